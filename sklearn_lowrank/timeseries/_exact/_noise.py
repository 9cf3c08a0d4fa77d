"""The exact maximum-likelihood AR model of residuals with gaps.

With the innovation variance at its optimum, the likelihood depends on the sum of squares of
``exp(log det / 2n) C e`` alone. Gauss-Newton minimises it over the inverse hyperbolic tangents of
the partial autocorrelations, so every iterate is stationary. A fit costs a few passes of the
whitening filter, where a general state-space model takes hundreds of slower ones.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_lowrank._jit import kernel
from sklearn_lowrank.linalg._autoregression import from_reflections
from sklearn_lowrank.linalg._innovations import Filter, irregular_steps, kalman_gains, whiten_rows
from sklearn_lowrank.linalg._types import Indices, Mask, Matrix, Vector
from sklearn_lowrank.timeseries._exact._problem import Problem

_DELTA = 1e-7  # of the finite differences
_MAX_STEPS = 50
_MAX_LOG_VARIANCE = np.log(1e10)  # of the process over its innovations; rounding rules beyond


class Residual:
    """What a signal leaves of a series, without the envelope."""

    def __init__(self, problem: Problem, signal: Vector, order: int) -> None:
        weight = problem.noise.filter.weight
        self.values = problem.residual(signal) * (weight if weight.size else 1.0)
        self.count = problem.n_observed
        self.is_rounding = bool(self.values @ self.values <= problem.floor)
        self._steps = irregular_steps(problem.observed, order)
        self._seen = problem.observed[self._steps]

    def linearise(self, angles: Vector) -> Matrix:
        """Return the derivatives of the scaled innovations as rows, then their values."""
        rows = np.empty((angles.size + 1, self.values.size))
        _linearise(angles, self._steps, self._seen, self.values, self.count, rows)
        return rows


def fit_noise(residuals: list[Residual], reflections: Vector, tol: float) -> Vector | None:
    """Return the AR coefficients that the residuals share, each with a variance of its own.

    The fit starts from some partial autocorrelations, never falls below them, and stops when a
    step would add less than ``tol`` to the log-likelihood. It returns None if the first would.
    """
    residuals = [residual for residual in residuals if not residual.is_rounding]
    if not residuals or not reflections.size:
        return None
    angles = start = np.arctanh(reflections)
    cost, gram = evaluate(residuals, angles)
    ridge = 1e-6 * np.eye(angles.size)  # far below the information in one point
    for _ in range(_MAX_STEPS):
        _, step, failed = dposv(gram[:-1, :-1] + ridge, -gram[:-1, -1])
        if failed:  # rounding has made the Hessian indefinite
            step = -gram[:-1, -1] / np.diag(gram[:-1, :-1] + ridge)
        step /= max(1.0, np.abs(step).max())
        while -step @ gram[:-1, -1] > 2 * tol:
            if 2 * np.log(np.cosh(angles + step)).sum() < _MAX_LOG_VARIANCE:
                trial = evaluate(residuals, angles + step)
                if trial[0] < cost:
                    break
            step /= 3
        else:
            break
        angles, (cost, gram) = angles + step, trial
    return None if angles is start else from_reflections(np.tanh(angles))


def evaluate(residuals: list[Residual], angles: Vector) -> tuple[float, Matrix]:
    """Return minus the log-likelihood, and its Hessian bordered by its gradient."""
    cost, gram = 0.0, np.zeros((angles.size + 1, angles.size + 1))
    for residual in residuals:
        rows = residual.linearise(angles)
        own = rows @ rows.T
        cost += residual.count * np.log(own[-1, -1]) / 2
        gram += residual.count * own / own[-1, -1]
    return cost, gram


@kernel()
def _linearise(
    angles: Vector, steps: Indices, seen: Mask, values: Vector, count: int, rows: Matrix
) -> None:
    order, reflections = angles.size, np.empty(angles.size)
    for k in range(order, -1, -1):
        for j in range(order):
            reflections[j] = np.tanh(angles[j] + (_DELTA if j == k else 0.0))
        coef, gain, precision = kalman_gains(reflections, seen)
        half_log_det = 0.0
        for value in precision:
            half_log_det -= np.log(value) if value > 0 else 0.0
        row, base, factor = rows[k], rows[order], np.exp(half_log_det / count)
        for n in range(values.size):
            row[n] = factor * values[n]
        whiten_rows(Filter(np.empty(0), coef, steps, gain, precision), rows[k : k + 1])
        for n in range(values.size if k < order else 0):
            row[n] = (row[n] - base[n]) / _DELTA
