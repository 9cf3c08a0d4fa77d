"""The algebra of a stationary autoregression ``e[n] = sum_k coef[k] e[n - 1 - k] + innovation``.

Innovations have unit variance throughout.
"""

import numpy as np

from sklearn_lowrank._jit import kernel
from sklearn_lowrank.linalg._types import Matrix, Vector


def to_reflections(coef: Vector) -> Vector:
    """Return the partial autocorrelations, which all lie in (-1, 1) for a stationary process."""
    remaining, reflections = coef.tolist(), []
    while remaining:
        last = remaining.pop()
        if not abs(last) < 1:
            raise ValueError(
                f"The AR coefficients {coef.tolist()} are not stationary. All roots of "
                "1 - c[0] z - c[1] z^2 - ... must lie outside the unit circle."
            )
        reflections.append(last)
        pairs = zip(remaining, remaining[::-1], strict=True)
        remaining = [(value + last * mirror) / (1 - last * last) for value, mirror in pairs]
    return np.array(reflections[::-1], dtype=np.float64)


@kernel()
def levinson(reflections: Vector) -> tuple[Matrix, Vector, Vector]:
    """Return the best predictors from 0 to p past values, their errors, and the autocovariances.

    Row k of the predictors holds k coefficients, and leaves the error variance number k.
    """
    order = reflections.size
    predictors, variances = np.zeros((order + 1, order)), np.empty(order + 1)
    variances[order] = 1.0
    for k in range(order - 1, -1, -1):
        variances[k] = variances[k + 1] / (1 - reflections[k] * reflections[k])
    lags = np.zeros(order + 1)
    lags[0] = variances[0]
    for k in range(order):
        for j in range(k):
            predictors[k + 1, j] = predictors[k, j] - reflections[k] * predictors[k, k - 1 - j]
        predictors[k + 1, k] = reflections[k]
        for j in range(k + 1):
            lags[k + 1] += predictors[k + 1, j] * lags[k - j]
    return predictors, variances, lags


def from_reflections(reflections: Vector) -> Vector:
    """Return the coefficients that have these partial autocorrelations."""
    return levinson(reflections)[0][-1].copy()


def precision_bands(reflections: Vector, length: int) -> Matrix:
    """Return the inverse covariance W of ``length`` points as ``bands[k, n] = W[n + k, n]``."""
    order = min(reflections.size, length - 1)
    predictors, variances, _ = levinson(reflections)
    taps = np.zeros((order + 1, length))  # taps[lag, n] = C[n, n - lag], where W = C'C
    for n in range(order + 1):
        taps[: n + 1, n:] = np.r_[1.0, -predictors[n, :n]][:, None] / np.sqrt(variances[n])
    bands = np.zeros((order + 1, length))
    for k in range(order + 1):
        for lag in range(k, order + 1):
            bands[k, : length - lag] += taps[lag, lag:] * taps[lag - k, lag:]
    return bands
