"""Which modes a model has, the priors of their parameters, and the matrices that these give.

The blocks are, in order: the level with a drift that changes slowly; a second level with a slope
that soon decays; a rotation for each harmonic (a damped trigonometric seasonal, or a stochastic
cycle); and AR(2) noise. All but the levels are stationary, so the model does not depend on where a
series starts or on the direction of time.
"""

import math
from typing import NamedTuple

import numpy as np

from sklearn_lowrank._jit import kernel
from sklearn_lowrank.linalg._types import Indices, Matrix, Vector
from sklearn_lowrank.timeseries._solvers.structural.filter import System

#: The blocks that precede the harmonics.
TREND_BLOCKS = 2

# Gaussian priors: the centre, its change for each factor e in the number of points, the deviation.
# They were tuned on the M1 competition and on simulations. Sizes are logs of deviations, in the
# unit of `_unit`, and roots are logits.
_PRIORS = {
    "white noise": (-1.4, -0.2, 2.0),
    "step of the level": (-0.1, 0.0, 1.2),
    "slope": (-2.4, -0.8, 1.2),
    "drift": (-0.5, -2.0, 1.0),
    "AR noise": (-1.0, 0.0, 1.5),
    "change of the drift": (-7.0, 2.0, 1.8),  # the log of its damping over the whole series
    "root of the slope": (1.1, -0.2, 1.0),
    "first root of the noise": (0.6, 0.0, 1.2),
    "second root of the noise": (-2.5, 0.0, 1.5),
}
_N_COMMON = len(_PRIORS)
_N_SIZES = 5  # the first priors above are of sizes
_TYPICAL_POINTS = 40  # the number of points at which those centres hold
_POINTS_RANGE = 20, 120  # outside this range of points, they stop changing
_SEASON_SIZE = -0.2, 1.6  # the centre and deviation for the size of a season's first harmonic
_FALL = 1.25, 0.6  # for the exponent f, where harmonic j has a variance proportional to j^-f
_SEASON_DAMPING = -4.3, 1.9  # for the log of a season's damping over one period
_CYCLE_DAMPING = -0.7, 1.2  # and for that of a cycle
# The limits below are round, heuristic values.
_SMALLEST = -7.0  # sizes and logits are clipped here, before rounding dominates the filter
_LARGEST = 12.0  # their upper limit
_LEAST_SHARE = 1e-3  # the least share of the differences' variance that a season is taken to leave
_MIN_DIFFERENCES = 6  # the seasonal differences that `_unit` needs in order to use them


class Season(NamedTuple):
    """Harmonics of one period. A cycle, unlike a season, soon loses its phase."""

    period: float
    harmonics: tuple[int, ...]
    log_period_std: float = 0.0  # the prior deviation of the log of the period
    is_cycle: bool = False

    def priors(self) -> list[tuple[float, float]]:
        """Return those of the size, the fall, the damping and the change of the frequency."""
        fall = _FALL if len(self.harmonics) > 1 else (0.0, 0.0)
        damping = _CYCLE_DAMPING if self.is_cycle else _SEASON_DAMPING
        return [_SEASON_SIZE, fall, damping, (0.0, self.log_period_std)]


class Structure:
    """The map from standard normal parameters to systems. The trend's and the noise's go first."""

    def __init__(self, seasons: tuple[Season, ...], series: Vector, *, drifts: bool = True) -> None:
        self.seasons, self._length, self._drifts = seasons, series.size, drifts
        known = np.flatnonzero(~np.isnan(series))
        self._spacing = float(np.median(np.diff(known)))  # the unit of time of the priors
        self._variance = _unit(series, seasons) ** 2

        amount = math.log(np.clip(known.size, *_POINTS_RANGE) / _TYPICAL_POINTS)
        priors = [(centre + change * amount, spread) for centre, change, spread in _PRIORS.values()]
        priors += [prior for season in seasons for prior in season.priors()]
        self._centre, deviations = np.array(priors).T
        self._basis = np.diag(deviations)[deviations > 0]
        self.n_parameters = len(self._basis)

        self._owner = np.repeat(np.arange(len(seasons)), [len(s.harmonics) for s in seasons])
        self._harmonics = np.array([j for season in seasons for j in season.harmonics], float)
        self._periods = np.array([season.period for season in seasons], float)[self._owner]
        #: For each block: 0 for the trend, then a number for each season, and one for the noise.
        self.groups: Indices = np.array([*[0] * TREND_BLOCKS, *self._owner + 1, len(seasons) + 1])

    def work(self, length: int) -> int:
        """Return about how many operations the filter takes on a series with gaps."""
        return length * (2 * self.groups.size) ** 2

    def systems(self, points: Matrix) -> System:
        """Return a system for each row of parameters."""
        shape = len(points), 2, 2, self.groups.size
        systems = System(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.empty(len(points)))
        values, unit = self._centre + points @ self._basis, self._variance
        _write_trend_and_noise(values, unit, self._spacing, self._length, self._drifts, *systems)
        _write_seasons(values, unit, self._owner, self._harmonics, self._periods, *systems[:3])
        return systems


@kernel()
def _write_trend_and_noise(
    values: Matrix,
    unit: float,
    spacing: float,
    length: int,
    drifts: bool,
    transition: np.ndarray,
    state_cov: np.ndarray,
    initial_cov: np.ndarray,
    obs_var: Vector,
) -> None:
    """Write the first two blocks and the last, for each row of values in the order of `_PRIORS`."""
    own = np.empty(_N_COMMON)
    for k in range(len(values)):
        for j in range(_N_COMMON):
            value = min(max(values[k, j], _SMALLEST), _LARGEST)
            if j < _N_SIZES:
                own[j] = math.exp(2 * value) * unit
            elif j == _N_SIZES:
                own[j] = math.exp(-math.exp(value) / length)
            else:
                own[j] = (1 + math.exp(-value)) ** (-1 / spacing)
        obs_var[k], level, slope, drift, ar, lasting, decay, first, second = own

        state_cov[k, 0, 0, 0] = level / spacing
        for i, (root, variance) in enumerate(((lasting, drifts * drift), (decay, slope))):
            transition[k, 0, 0, i], transition[k, 0, 1, i], transition[k, 1, 1, i] = 1.0, 1.0, root
            initial_cov[k, 1, 1, i] = variance / spacing**2
            state_cov[k, 1, 1, i] = variance / spacing**2 * (1 - root**2)

        # The noise is an AR(1) that is driven by another one, of the variance `drive`.
        overlap = second / (1 - first * second)
        drive = ar * (1 - first**2) / (1 + 2 * first * overlap)
        transition[k, 0, 0, -1], transition[k, 0, 1, -1], transition[k, 1, 1, -1] = first, 1, second
        initial_cov[k, 0, 0, -1], initial_cov[k, 1, 1, -1] = ar, drive
        initial_cov[k, 0, 1, -1] = initial_cov[k, 1, 0, -1] = drive * overlap
        state_cov[k, 1, 1, -1] = drive * (1 - second**2)


@kernel()
def _write_seasons(
    values: Matrix,
    unit: float,
    owner: Indices,
    harmonics: Vector,
    periods: Vector,
    transition: np.ndarray,
    state_cov: np.ndarray,
    initial_cov: np.ndarray,
) -> None:
    """Write a damped rotation for each harmonic, from the values of `Season.priors`."""
    for k in range(len(values)):
        for j in range(owner.size):
            first, i = _N_COMMON + 4 * owner[j], TREND_BLOCKS + j
            size, fall, damping, shift = values[k, first : first + 4]
            variance = unit * math.exp(min(2 * size - fall * math.log(harmonics[j]), 2 * _LARGEST))
            modulus = math.exp(-math.exp(min(damping, _LARGEST)) / periods[j])
            angle = 2 * math.pi * harmonics[j] / periods[j] * np.exp(shift)
            transition[k, 0, 0, i] = transition[k, 1, 1, i] = modulus * np.cos(angle)
            transition[k, 1, 0, i] = modulus * np.sin(angle)
            transition[k, 0, 1, i] = -transition[k, 1, 0, i]
            initial_cov[k, 0, 0, i] = initial_cov[k, 1, 1, i] = variance
            state_cov[k, 0, 0, i] = state_cov[k, 1, 1, i] = variance * (1 - modulus**2)


def _unit(series: Vector, seasons: tuple[Season, ...]) -> float:
    """Return the deviation of the changes between observed points, without the strongest season.

    A part of their mean is added, so that a few points on a line do not give a unit of zero.
    """
    changes, differences = np.diff(series[~np.isnan(series)]), np.diff(series)
    variances = [changes.var()]
    for lag in (round(season.period) for season in seasons):
        again = differences[lag:] - differences[:-lag]
        if np.count_nonzero(~np.isnan(again)) >= _MIN_DIFFERENCES:
            variances.append(max(np.nanvar(again) / 2, _LEAST_SHARE * variances[0]))
    return math.sqrt(min(variances) + changes.mean() ** 2 / changes.size / 2) or 1.0
