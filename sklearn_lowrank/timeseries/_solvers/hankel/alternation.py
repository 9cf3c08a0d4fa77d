"""Coordinate descent on the signal and its AR noise: Zvonarev's Algorithm 5.4.1."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_lowrank.linalg._autoregression import from_reflections
from sklearn_lowrank.linalg._factors import Roots
from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.timeseries._solvers.core.problem import Problem, StopRule
from sklearn_lowrank.timeseries._solvers.hankel.likelihood import polish
from sklearn_lowrank.timeseries._solvers.hankel.noise import fit_noise, residuals_of
from sklearn_lowrank.timeseries._solvers.hankel.root_form import RootFit, descend

_ROUGH_STOP = StopRule(6, 0.05)  # round values, accurate enough to compare fits
_START_REFLECTION = 0.01  # not zero, which is a saddle point if gaps hide every odd lag


@dataclass(frozen=True)
class Alternation:
    """The last fits, which share their noise, and the total log-likelihood after each round."""

    fits: list[RootFit]
    history: list[float]
    converged: bool


def alternate(fits: list[RootFit], stop: StopRule, signal_stop: StopRule) -> Alternation:
    """Refit the noise, then the signals, until the log-likelihood gains less than ``stop.tol``."""
    history = [sum(fit.loglik for fit in fits)]
    if not fits[0].problem.ar_order:
        return Alternation(fits, history, True)
    for _ in range(stop.max_iter):
        ar_coef = shared_noise(fits, fits[0].problem.noise.reflections, stop.tol * len(fits))
        if ar_coef is None:
            return Alternation(fits, history, True)
        trials = [polish(f.problem.with_noise(ar_coef), f.free, signal_stop) for f in fits]
        gain = sum(fit.loglik for fit in trials) - history[-1]
        if gain > 0:
            fits = trials
            history.append(history[-1] + gain)
        if not gain > stop.tol * len(fits):
            return Alternation(fits, history, True)
    return Alternation(fits, history, False)


def descend_jointly(problem: Problem, roots: Roots, stop: StopRule) -> RootFit:
    """Alternate just far enough to compare the result with other fits."""
    gain = max(_ROUGH_STOP.tol, stop.tol**2 * problem.n_values / 2)  # no finer than the descent
    return alternate([descend(problem, roots, stop)], replace(_ROUGH_STOP, tol=gain), stop).fits[0]


def shared_noise(fits: list[RootFit], reflections: Vector, tol: float) -> Vector | None:
    """Fit one AR model to all residuals from this start. Return None if it does not improve."""
    residuals = (residuals_of(fit.problem, fit.signal(), reflections.size) for fit in fits)
    return fit_noise([each for own in residuals for each in own], reflections, tol)


def noise_of_orders(fit: RootFit, orders: Sequence[int]) -> Iterator[Problem]:
    """Yield the problem under the best AR model of each rising order, for a fit's residual."""
    residuals, reflections = residuals_of(fit.problem, fit.signal(), orders[-1]), np.empty(0)
    for order in orders:
        start = np.array([*reflections, *[_START_REFLECTION] * (order - reflections.size)])
        ar_coef = fit_noise(residuals, start, _ROUGH_STOP.tol)
        problem = fit.problem.with_noise(from_reflections(start) if ar_coef is None else ar_coef)
        reflections = problem.noise.reflections
        yield problem
