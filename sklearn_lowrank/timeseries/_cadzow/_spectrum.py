"""The diagnostics of singular spectrum analysis."""

import numpy as np

from sklearn_lowrank.linalg import HankelOperator, diagonal_average, truncated_svd
from sklearn_lowrank.linalg._types import Matrix, Vector
from sklearn_lowrank.timeseries._cadzow._weights import spread


def singular_spectrum(series: Vector, window: int, count: int) -> tuple[Vector, Matrix]:
    """Return the leading singular values, and the w-correlations of their elementary series.

    Each point is weighted by how often it occurs in the trajectory matrix.
    """
    left, values, right = truncated_svd(HankelOperator(series, window), count, tol=1e-6)
    parts = np.array([diagonal_average(left[:, [k]], right[:, [k]]) for k in range(count)])
    parts *= np.sqrt(spread(np.ones(len(right)), window))
    parts /= np.maximum(np.linalg.norm(parts, axis=1, keepdims=True), 1e-300)
    return values, parts @ parts.T
