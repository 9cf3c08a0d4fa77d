"""Predictions from a fitted model, and their uncertainty to first order.

The error of the signal is the noise projected on the tangent space, so its covariance is
``variance * T' (T W T')^-1 T`` for any rows T that span that space.

The fitted signal absorbs some noise, so maximum likelihood underrates both the noise's size and its
correlation. Variances are therefore averaged around the restricted maximum likelihood.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import optimize

from sklearn_lowrank.linalg import Whitener
from sklearn_lowrank.linalg._autoregression import from_reflections
from sklearn_lowrank.linalg._factors import Roots
from sklearn_lowrank.linalg._triangular import inverse_root, triangular_factor
from sklearn_lowrank.linalg._types import Matrix, Vector
from sklearn_lowrank.timeseries._exact._noise import Residual, evaluate
from sklearn_lowrank.timeseries._exact._problem import Problem
from sklearn_lowrank.timeseries._exact._solution import expand

_DELTA = 1e-6  # of the finite differences in the AR parameters


class Inference:
    """A fit at its optimum. Results cover the series, and ``before`` and ``after`` more points."""

    def __init__(self, problem: Problem, signal: Vector, roots: Roots, ar_estimated: bool) -> None:
        self.problem = problem
        self._signal = signal / problem.unit
        self.signal = self._signal[problem.span]
        self.expansion = expand(problem, self.signal, roots)
        self._n_ar = problem.noise.ar_coef.size if ar_estimated else 0

    @cached_property
    def restricted(self) -> Problem:
        """The problem under the AR model of greatest restricted likelihood."""
        if not len(self._ar_errors) or not self.expansion.rank:
            return self.problem
        rows = np.vstack([self.expansion.rows(), self.problem.series - self.signal])
        powers = np.r_[np.ones(len(rows) - 1), self.problem.n_observed + 1 - len(rows)]

        def problem_at(errors: Vector) -> Problem:
            return self.problem.with_noise(_moved(self.problem.noise, errors @ self._ar_errors))

        def cost(errors: Vector) -> float:
            noise = problem_at(errors).noise
            diagonal = np.abs(np.diag(triangular_factor(noise.whiten(rows))))
            return float(powers @ np.log(diagonal + 1e-150)) + noise.log_det / 2

        options = {"eps": 1e-3, "gtol": 0.02, "ftol": 0, "maxiter": 10}
        start, bounds = np.zeros(self._n_ar), optimize.Bounds(-3, 3)
        return problem_at(optimize.minimize(cost, start, bounds=bounds, options=options).x)

    def innovation_variance(self, problem: Problem) -> float:
        """Return its posterior mean under an AR model, in the problem's unit."""
        freedom = problem.n_observed - (2 * self.expansion.rank - len(problem.held)) - self._n_ar
        return max(problem.rss(self.signal), problem.floor) / max(freedom - 2, 1)

    def averaged(self, unit_variance: Callable[[Problem], Vector]) -> Vector:
        """Average, over the plausible AR models, a variance that is given for unit innovations."""

        def variance(problem: Problem) -> Vector:
            return self.innovation_variance(problem) * unit_variance(problem)

        centre = self.restricted
        result = middle = variance(centre)
        for error in self._ar_errors:
            low, high = (centre.with_noise(_moved(centre.noise, s * error)) for s in (-1, 1))
            result = result + (variance(low) + variance(high)) / 2 - middle
        return np.maximum(result, middle)

    def rows(self, before: int = 0, after: int = 0) -> Matrix:
        """Return the rows of the tangent space."""
        head, tail = self.problem.ends
        return self.expansion.rows(before + head, after + tail)

    def signal_std(self) -> Vector:
        """Return the standard error of the signal, in the caller's unit."""
        variance = self.averaged(partial(self._error_variance, self.rows()))
        return np.sqrt(variance) * self.problem.unit

    def moments(self, before: int, after: int, return_std: bool) -> tuple[Vector, Vector | None]:
        """Return the mean of each point given all the others, and its deviation if asked for."""
        rows = self.rows(before, after)
        signal = self.expansion.series(rows)
        signal[before : before + self._signal.size] = self._signal
        series = np.pad(self.problem.original, (before, after), constant_values=np.nan)
        residual = series / self.problem.unit - signal
        noise = self._noise(self.problem.noise.ar_coef, series, (before, after))
        expected = _expected(noise, residual)
        mean = (signal + expected) * self.problem.unit
        if not return_std:
            return mean, None

        def unit_variance(problem: Problem) -> Vector:
            other = self._noise(problem.noise.ar_coef, series, (before, after))
            variance = other.fill_variance()
            variance[other.observed] = 1 / other.precision_diagonal()[other.observed]
            return variance + self._error_variance(rows - _expected(other, rows), problem)

        variance = self.averaged(unit_variance)
        for error in self._ar_errors:
            other = self._noise(_moved(noise, _DELTA * error), series, (before, after))
            variance += ((_expected(other, residual) - expected) / _DELTA) ** 2
        return mean, np.sqrt(variance) * self.problem.unit

    def leverage(self, steps: int) -> float:
        """Return the variance that the signal adds to a forecast, over that of the noise."""
        series = np.pad(self.problem.original, (0, steps), constant_values=np.nan)
        noise = self._noise(self.problem.noise.ar_coef, series, (0, steps))
        end = self.problem.span.stop
        errors = self._error_variance(self.expansion.outside(steps), self.problem)
        return float(errors.sum() / noise.fill_variance()[end : end + steps].sum())

    def _noise(self, ar_coef: Vector, series: Vector, ends: tuple[int, int]) -> Whitener:
        scale = self.problem.envelope
        if scale is not None:
            scale = np.pad(scale / self.problem.envelope_unit, ends, mode="edge")
        return Whitener(series.size, ar_coef, scale=scale, observed=~np.isnan(series))

    def _error_variance(self, rows: Matrix, problem: Problem) -> Vector:
        errors = inverse_root(problem.noise.whiten(self.expansion.rows())) @ rows
        return np.einsum("ij,ij->j", errors, errors)

    @cached_property
    def _ar_errors(self) -> Matrix:
        """Independent errors of one deviation each, in the coordinates that the AR fit uses."""
        residual = Residual(self.problem, self.signal, self._n_ar)
        if not self._n_ar or residual.is_rounding:
            return np.empty((0, 0))
        information = evaluate([residual], np.arctanh(self.problem.noise.reflections))[1][:-1, :-1]
        values, vectors = np.linalg.eigh(information)
        return vectors.T / np.sqrt(np.maximum(values, 1.0))[:, None]


def _moved(noise: Whitener, step: Vector) -> Vector:
    """Return the AR coefficients after a step in the coordinates that the AR fit uses."""
    return from_reflections(np.tanh(np.arctanh(noise.reflections) + step))


def _expected(noise: Whitener, values: Matrix) -> Matrix:
    """Return the conditional mean of the noise at each point, given all other observed points."""
    result = noise.fill(values)
    if not noise.ar_coef.size:
        return np.zeros_like(result)
    surprise = noise.adjoint(noise.whiten(values))[..., noise.observed]
    result[..., noise.observed] -= surprise / noise.precision_diagonal()[noise.observed]
    return result
