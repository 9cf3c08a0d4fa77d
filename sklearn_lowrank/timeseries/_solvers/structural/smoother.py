"""The Kalman smoother, which conditions each point on all values in a backward pass.

The pass follows the gradient r and the negative Hessian N of the later values' log-likelihood by
the predicted state: the disturbance smoother of Durbin and Koopman (2012), chapter 4. The last
block is the correlated part of the noise, and the others are the signal.
"""

from functools import cached_property

import numpy as np

from sklearn_lowrank._jit import kernel
from sklearn_lowrank.linalg._types import Indices, Matrix, Vector
from sklearn_lowrank.timeseries._solvers.structural.blocks import (
    add_multiple,
    add_terms,
    advance,
    advance_rows,
    end_panel,
    inner,
    powers_of,
    transposed,
)
from sklearn_lowrank.timeseries._solvers.structural.filter import System, first_state, predictions

_NOTHING = np.empty((0, 0))


class Smoother:
    """A series under one system. The filter's gains also serve other rows with the same gaps.

    As a model of noise, it whitens such rows at a cost that is linear in the number of states.
    """

    def __init__(
        self, system: System, series: Vector, envelope: Vector, *, signal: bool = False
    ) -> None:
        """With ``signal``, it keeps what `signal_variance` needs, in twice the memory."""
        self._system, self._series, self._first_var = system, series, system.obs_var * envelope[0]
        self._cross = np.empty((1 + signal, series.size, 2 * system.transition.shape[2]))
        self.mean, self.variance = predictions(system, series, envelope, self._cross)
        self.observed = ~np.isnan(series)
        self._precision = np.where(self.observed, 1 / self.variance, 0.0)
        self._precision[0] = 0.0  # the first value only sets the level

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """Return the standardised one-step errors of each row, with 0 at the start and in gaps."""
        errors = np.atleast_2d(np.where(self.observed, rows - rows[..., :1], 0.0))
        for row in errors:
            _innovate(self._system.transition, self._cross[0], self._precision, row)
        return errors.reshape(rows.shape) * np.sqrt(self._precision)

    def adjoint(self, rows: np.ndarray) -> np.ndarray:
        """Apply the transpose of `whiten`."""
        result = np.atleast_2d(rows) * np.sqrt(self._precision)
        for row in result:
            row[:] = self._backward(row)[0]
        result[:, 0] = -result.sum(axis=1)
        return result.reshape(rows.shape)

    def pulse_squares(self) -> Vector:
        """Return the sum of squares of a whitened pulse at each point."""
        squares = self._precision * (1 + self._precision * self._quadratics[0])
        squares[0] = self._quadratics[1, 0]
        return squares

    def step_squares(self) -> Vector:
        """Return the sum of squares of a whitened step at each point."""
        return np.r_[0.0, self._quadratics[1, 1:]]

    def parts(self, groups: Indices) -> Matrix:
        """Return the conditional mean of each group of blocks; block i belongs to ``groups[i]``.

        To save memory this overwrites the gains, so the smoother answers nothing more.
        """
        system, gradients = self._system, self._cross[0]
        self._backward(self._scores, gradients)
        del self._cross
        state, covariance = first_state(system, self._series[0], self._first_var)
        parts, state = (
            np.zeros((groups.max() + 1, len(gradients))),
            state + covariance @ gradients[0],
        )
        _rebuild(system.transition, system.state_cov, state, gradients, groups, parts)
        return parts

    def values(self) -> Matrix:
        """Return the mean and the variance of each value, given all the other observed ones."""
        errors, shifts = self._backward(self._scores)
        errors[0] = -errors.sum()
        squares = self.pulse_squares()
        with np.errstate(all="ignore"):
            own = self._series - errors / squares, 1 / squares
        in_gaps = self.mean + shifts, self.variance - self._quadratics[0]
        return np.where(self.observed, own, in_gaps)

    def signal_variance(self) -> Vector:
        """Return the conditional variance of the signal."""
        of_value, of_noise = self._cross[..., : self._cross.shape[2] // 2 - 1].sum(axis=2)
        return np.maximum(of_value - of_noise - self._quadratics[2], 0.0)

    @cached_property
    def _scores(self) -> Vector:
        return np.nan_to_num(self._series - self.mean) * self._precision

    def _backward(self, scores: Vector, gradients: Matrix = _NOTHING) -> Matrix:
        result, backwards = np.empty((2, scores.size)), transposed(self._system.transition)
        _smooth(backwards, self._cross[0], self._precision, scores, result, gradients)
        return result

    @cached_property
    def _quadratics(self) -> Matrix:
        powers = powers_of(self._system.transition, self._series.size)
        result = np.empty((1 + len(self._cross), self._series.size))
        _smooth_hessian(powers, transposed(powers), self._cross, self._precision, result)
        return result


@kernel()
def _innovate(transition: np.ndarray, gains: Matrix, precision: Vector, row: Vector) -> None:
    """Replace values by their one-step errors, from a state of zero."""
    state, ones = np.zeros(gains.shape[1]), np.ones(transition.shape[2])
    for n in range(row.size):
        row[n] -= inner(ones, state)
        add_multiple(state, row[n] * precision[n], gains[n])
        advance(transition, state)


@kernel()
def _smooth(
    backwards: np.ndarray,
    gains: Matrix,
    precision: Vector,
    scores: Vector,
    result: Matrix,
    gradients: Matrix,
) -> None:
    """Write the smoothing errors, what later values add to each prediction, and if asked for, r."""
    gradient = np.zeros(gains.shape[1])
    for n in range(scores.size - 1, -1, -1):
        advance(backwards, gradient)
        result[1, n] = inner(gains[n], gradient)
        result[0, n] = error = scores[n] - precision[n] * result[1, n]
        for i in range(backwards.shape[2]):
            gradient[i] += error
        for i in range(gradients.shape[1]):
            gradients[n, i] = gradient[i]


@kernel()
def _smooth_hessian(
    powers: np.ndarray, backwards: np.ndarray, cross: np.ndarray, precision: Vector, result: Matrix
) -> None:
    """Write three quadratic forms in N, the last only if ``cross`` has two layers.

    They are those of the gain before a value enters N, and then of the level and of the state's
    covariance with the signal.
    """
    steps, blocks, (count, length, size) = len(powers) - 1, powers.shape[3], cross.shape
    hessian, probes, own = np.zeros((size, size)), np.zeros((steps * count, size)), np.empty(size)
    terms, weights = np.zeros((2 * steps, size)), np.zeros(2 * steps)
    for done in range(0, length, steps):
        taken, used = min(steps, length - done), 0
        for row in range(taken * count):
            j, k = divmod(row, count)
            _write_probe(cross, k, length - 1 - done - j, probes[row])
            advance(powers[j], probes[row])
        images = np.dot(probes, hessian)
        for j in range(taken):
            n = length - 1 - done - j
            for k in range(count):
                image = images[j * count + k]
                _write_probe(cross, k, n, own)
                advance(backwards[j], image)
                add_terms(terms[:used], weights, own, image)
                result[2 * k, n] = square = inner(own, image)
                if k == 0 and precision[n]:  # the value's part of N, as a difference of squares
                    factor = 1 / (1 + precision[n] * square)
                    for i in range(size):
                        terms[used, i] = image[i]
                        terms[used + 1, i] = (i < blocks) - factor * image[i]
                    weights[used], weights[used + 1] = (
                        -precision[n] * factor,
                        precision[n] / factor,
                    )
                    used += 2
            result[1, n] = hessian[0, 0]
            for i in range(used):
                result[1, n] += weights[i] * terms[i, 0] ** 2
            advance_rows(backwards[1], terms[:used])
        end_panel(done // steps, backwards[taken], terms[:used], weights, hessian)


@kernel(inline=True)
def _write_probe(cross: np.ndarray, k: int, n: int, probe: Vector) -> None:
    """Write the state's covariance with a value, or for k = 1 with its signal."""
    for i in range(probe.size):
        probe[i] = cross[0, n, i] - k * cross[k, n, i]


@kernel()
def _rebuild(
    transition: np.ndarray,
    state_cov: np.ndarray,
    state: Vector,
    gradients: Matrix,
    groups: Indices,
    parts: Matrix,
) -> None:
    """Run the smoothed first state forwards, with each disturbance at its conditional mean."""
    blocks = groups.size
    for n in range(len(gradients)):
        if n:
            advance(transition, state)
            advance(state_cov, gradients[n])
            add_multiple(state, 1.0, gradients[n])
        for i in range(blocks):
            parts[groups[i], n] += state[i]
