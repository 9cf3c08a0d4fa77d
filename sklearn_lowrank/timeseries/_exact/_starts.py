"""Roots from the singular vectors of a trajectory matrix."""

import numpy as np

from sklearn_lowrank.linalg import HankelOperator, truncated_svd
from sklearn_lowrank.linalg._factors import Roots
from sklearn_lowrank.linalg._types import Matrix, Vector
from sklearn_lowrank.timeseries._cadzow._iteration import MatrixNorm, cadzow
from sklearn_lowrank.timeseries._exact._problem import Problem, StopRule


def interpolated(problem: Problem) -> Vector:
    """Return the series with straight lines across its gaps."""
    known = np.flatnonzero(problem.observed)
    return np.interp(np.arange(problem.length), known, problem.series[known])


def esprit(series: Vector, rank: int, *, tol: float = 1e-3) -> Roots:
    """Return the eigenvalues of the shift of the leading singular vectors.

    Directions that rounding alone explains are left out, so there may be fewer than ``rank``.
    """
    window = max(series.size // 2, rank + 1)
    left, values, _ = truncated_svd(HankelOperator(series, window), rank, tol=tol, max_iter=16)
    return shift_roots(left.T[values > 1e-13 * values[0]])


def shift_roots(rows: Matrix) -> Roots:
    """Return the eigenvalues of the shift by one point, within the span of some rows."""
    shift = np.linalg.lstsq(rows.T[:-1], rows.T[1:])[0]
    return np.linalg.eigvals(shift).astype(complex).tolist()


def cadzow_start(series: Vector, rank: int, ar_coef: Vector) -> Roots:
    """Return the roots of Cadzow's approximation.

    ESPRIT reads them off. The last singular vector of the matrix with ``rank + 1`` rows holds
    the same recurrence in the limit, but needs many more iterations and digits to reveal it.
    """
    window = (series.size + 1) // 2
    norm = MatrixNorm(window, np.ones(series.size - window + 1), ar_coef)
    return shift_roots(cadzow(series, rank, norm, StopRule(10, 1e-3)).row_space)
