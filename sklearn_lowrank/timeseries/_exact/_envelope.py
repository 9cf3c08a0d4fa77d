"""A noise envelope that follows the level of the series."""

import numpy as np

from sklearn_lowrank.linalg import HankelOperator, diagonal_average, truncated_svd
from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.timeseries._exact._problem import Problem
from sklearn_lowrank.timeseries._exact._starts import interpolated

#: The power of the trend that the noise's deviation is proportional to.
TREND_POWERS = {"trend": 1.0, "sqrt_trend": 0.5}
_WINDOWS = 5  # in a series: long enough to average its seasons, short enough to follow its level


def envelope_of(series: Vector, noise_scale: Vector | str | None) -> Vector | None:
    """Return the envelope that is given, or that a word describes."""
    return _trend_envelope(series, noise_scale) if isinstance(noise_scale, str) else noise_scale


def _trend_envelope(series: Vector, kind: str) -> Vector:
    """Return a power of the first SSA component, for a window of a fifth of the series."""
    problem = Problem(series, np.empty(0))
    filled = interpolated(problem)
    left, values, right = truncated_svd(HankelOperator(filled, max(filled.size // _WINDOWS, 1)), 1)
    trend = diagonal_average(left * values, right)
    if not (trend * np.sign(trend.sum())).min() > 0:
        raise ValueError(
            f"noise_scale={kind!r} needs a series whose level stays on one side of zero, and this "
            "one's does not. Use noise_scale=None, or pass one standard deviation per point."
        )
    return np.pad(np.abs(trend) * problem.unit, problem.ends, mode="edge") ** TREND_POWERS[kind]
