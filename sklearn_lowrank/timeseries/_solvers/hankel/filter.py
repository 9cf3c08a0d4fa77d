"""The Kalman filter of exact modes in autoregressive noise.

The modes have no state noise, so this is recursive least squares on their amplitudes, with the last
values of the noise as further states. Each estimated root counts twice. That adds the derivative
of its mode to the states, and so corrects an error in its frequency or damping to first order.

First order is enough over a few times the fitted length, but not for ever. So after twice that
length the filter has a fading memory, in which older values weigh exponentially less.

The covariance is kept as a square root, since its scales span the signal-to-noise ratio squared.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from sklearn_lowrank._jit import kernel
from sklearn_lowrank.linalg._autoregression import levinson, to_reflections
from sklearn_lowrank.linalg._factors import Domain, Roots, cluster, companion, factorise, split
from sklearn_lowrank.linalg._types import EPS, NEGLIGIBLE, Mask, Matrix, Vector
from sklearn_lowrank.timeseries._solvers.core.causal import Estimates
from sklearn_lowrank.timeseries._solvers.hankel.uncertainty import Inference

# The time constant of the fading memory, over the fitted length N. The end of a line then has the
# variance 5 / N, about the 4 / N that it has in least squares on the fitted points.
_MEMORY = 0.25


class ExactFilter(NamedTuple):
    """A filter of ``(values - centre) / unit``. The noise's states follow those of the modes."""

    transition: np.ndarray
    reading: Vector  # the signal is this sum of the modes' states
    noise_std: float  # of the innovations
    centre: complex
    unit: float
    limit: float  # a value whose standardised error is larger is rejected
    n_fitted: int
    n_seen: int
    state: np.ndarray
    #: Independent errors of the state, as rows. The last ones move the states of the noise alone.
    errors: np.ndarray

    def run(self, values: np.ndarray, ignored: Mask, envelope: Vector) -> tuple[Estimates, Self]:
        n_seen = self.n_seen + values.size
        after = self._replace(n_seen=n_seen, state=self.state.copy(), errors=self.errors.copy())
        fades = np.arange(self.n_seen, n_seen) >= 2 * self.n_fitted
        inflation = np.where(fades, math.exp(0.5 / (_MEMORY * self.n_fitted)), 1.0)
        scaled = ((values - self.centre) / self.unit).astype(self.state.dtype)
        signal, prediction = np.empty((2, values.size), scaled.dtype)
        deviation, rejected = np.empty(values.size), ignored.copy()
        model = self.transition, self.reading, self.noise_std, self.limit
        results = signal, prediction, deviation, rejected
        _filter(*model, scaled, np.array(envelope), inflation, after.state, after.errors, *results)
        innovation = (scaled - prediction) / deviation
        signal, prediction = (self.centre + self.unit * each for each in (signal, prediction))
        return Estimates(signal, prediction, self.unit * deviation, innovation, rejected), after


def exact_filters(fit: Inference, limit: float = math.inf) -> list[ExactFilter]:
    """Return a filter for each channel of a fit, before its first point.

    The prior of the amplitudes is weak: they may be as large as the data. If a level is held, they
    are measured from the data's mean, so that adding a constant to the data adds it to the signal.
    """
    problem = fit.problem
    roots = fit.expansion.continued_roots()
    modes, reading = _modal_form(
        [*roots, *(z for z in roots if z not in problem.held)], problem.domain
    )
    noise, stationary = _autoregressive_form(problem.noise.ar_coef)
    transition = linalg.block_diag(modes, noise).astype(problem.series.dtype)
    series = np.atleast_2d(fit.signal + problem.residual(fit.signal))
    units = np.ravel(problem.unit).tolist()
    filters = []
    for values, seen, unit, deviation in zip(
        series, np.atleast_2d(problem.observed), units, fit.deviations(problem), strict=True
    ):
        centre = values[seen].mean() if 1 in problem.held else 0.0
        size = float(np.abs(values[seen] - centre).max()) or 1.0
        # Without noise, the innovations would be rounding errors divided by rounding errors.
        noise_std = max(float(deviation) / size, math.sqrt(EPS)) / problem.envelope_unit
        errors = np.zeros((len(transition) + 1, len(transition)), transition.dtype)
        errors[:-1] = linalg.block_diag(np.eye(reading.size), noise_std * stationary)
        state = np.zeros(len(transition), transition.dtype)
        model = transition, reading, noise_std, centre * unit, size * unit, limit
        filters.append(ExactFilter(*model, problem.original.shape[-1], 0, state, errors))
    return filters


def _modal_form(roots: Roots, domain: Domain) -> tuple[np.ndarray, Vector]:
    """Return a transition and a reading whose series are those of some roots.

    Each factor has a block, whose states are ``d^k s`` for its part s of the signal.
    """
    factors, coef = factorise(cluster(roots, domain), domain)
    blocks: list[np.ndarray] = []
    for factor, b in zip(factors, split(factors, coef), strict=True):
        block = factor.centre * np.eye(b.size) + factor.width * companion(b)
        block = np.linalg.inv(block) if factor.backward else block
        if not domain.is_complex:
            turn = np.block([[block.real, -block.imag], [block.imag, block.real]])
            block = turn if factor.paired else block.real
        blocks.append(block)
    reading = np.array([float(k == 0) for block in blocks for k in range(len(block))])
    return linalg.block_diag(np.empty((0, 0)), *blocks), reading


def _autoregressive_form(ar_coef: Vector) -> tuple[Matrix, Matrix]:
    """Return the transition of the last values, and their independent stationary errors."""
    ar_coef = ar_coef if ar_coef.size else np.zeros(1)
    transition = np.eye(ar_coef.size, k=-1)
    transition[0] = ar_coef
    autocovariance = levinson(to_reflections(ar_coef))[2][: ar_coef.size]
    variances, directions = np.linalg.eigh(linalg.toeplitz(autocovariance))
    return transition, np.sqrt(np.abs(variances))[:, None] * directions.T


@kernel()
def _filter(
    transition: np.ndarray,
    reading: Vector,
    noise_std: float,
    limit: float,
    values: np.ndarray,
    envelope: Vector,
    inflation: Vector,
    state: np.ndarray,
    errors: np.ndarray,
    signal: np.ndarray,
    prediction: np.ndarray,
    deviation: Vector,
    rejected: Mask,
) -> None:
    """Advance the state and its errors over the values, in place.

    Each step writes the innovation of the noise into the spare last row of ``errors``, and
    rotations of the rows empty it again. At an observed point they first gather in it all that
    the value reveals.
    """
    n_modes, size = reading.size, state.size
    rows, columns = np.nonzero(transition)
    moved, effects = np.empty_like(state), np.empty(size + 1, state.dtype)
    for n in range(values.size):
        for k in range(size + 1):
            vector = errors[k] if k < size else state
            for i in range(size):
                moved[i] = 0.0
            for entry in range(rows.size):
                row, column = rows[entry], columns[entry]
                moved[row] += transition[row, column] * vector[column]
            for i in range(size):
                vector[i] = moved[i] if abs(moved[i]) > NEGLIGIBLE else 0.0
        for i in range(size):
            errors[size, i] = noise_std if i == n_modes else 0.0

        variance = 0.0
        for k in range(size + 1):
            effects[k] = _read(reading, errors[k]) + envelope[n] * errors[k, n_modes]
            variance += abs(effects[k]) ** 2
        prediction[n] = _read(reading, state) + envelope[n] * state[n_modes]
        deviation[n] = np.sqrt(variance)
        innovation = (values[n] - prediction[n]) / deviation[n]
        rejected[n] |= abs(innovation) > limit

        if rejected[n] or innovation != innovation:
            for i in range(n_modes, size):
                for k in range(i + 1, size + 1):
                    _rotate(errors[i], errors[k], errors[i, i], errors[k, i])
        else:
            for k in range(size - 1, -1, -1):  # the noise's rows go first, and so keep their zeros
                effects[size] = _rotate(errors[size], errors[k], effects[size], effects[k])
            for i in range(size):
                state[i] += innovation * errors[size, i]
                for k in range(n_modes):
                    errors[k, i] *= inflation[n]
        signal[n] = _read(reading, state)


@kernel()
def _read(reading: Vector, state: np.ndarray) -> complex:
    total = 0 * state[0]
    for i in range(reading.size):
        total += reading[i] * state[i]
    return total


@kernel()
def _rotate(first: np.ndarray, second: np.ndarray, a: complex, b: complex) -> float:
    """Apply to two rows the Givens rotation that takes (a, b) to (r, 0), and return r."""
    r = np.sqrt(abs(a) ** 2 + abs(b) ** 2)
    if r:
        c, s = a / r, b / r
        for i in range(first.size):
            x, y = first[i], second[i]
            first[i], second[i] = np.conj(c) * x + np.conj(s) * y, c * y - s * x
    return r
