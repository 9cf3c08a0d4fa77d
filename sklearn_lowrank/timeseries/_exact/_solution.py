"""Solvers' results on all the caller's points, and in the caller's unit."""

from dataclasses import dataclass

import numpy as np

from sklearn_lowrank.linalg import Whitener
from sklearn_lowrank.linalg._factors import Roots
from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.timeseries._drift._modes import DriftingModes
from sklearn_lowrank.timeseries._exact._problem import Constraints, Estimate, Problem
from sklearn_lowrank.timeseries._exact._starts import interpolated
from sklearn_lowrank.timeseries._inference._expansion import Expansion


@dataclass(frozen=True)
class Solution:
    """A series, its signal and the model of its noise."""

    series: Vector
    signal: Vector
    roots: Roots
    ar_coef: Vector
    envelope: Vector | None
    noise_std: float
    loglik: float
    n_iter: int
    converged: bool
    constraints: Constraints
    ar_estimated: bool = False
    drift: DriftingModes | None = None

    def prediction(self) -> Vector:
        """Return the series, with the signal plus the noise's conditional mean in its gaps."""
        observed = ~np.isnan(self.series)
        noise = Whitener(observed.size, self.ar_coef, scale=self.envelope, observed=observed)
        return self.signal + noise.fill(self.series - self.signal)


def solution(estimate: Estimate, signal: Vector | None = None) -> Solution:
    """Return an estimate as a solution; its signal is continued into any gaps at the ends."""
    problem = estimate.problem
    return Solution(
        series=problem.original,
        signal=_continued(estimate) if signal is None else signal,
        roots=estimate.roots,
        ar_coef=problem.noise.ar_coef,
        envelope=problem.envelope,
        noise_std=problem.noise_std(estimate.rss),
        loglik=problem.loglik(estimate.rss),
        n_iter=estimate.n_iter,
        converged=estimate.converged,
        constraints=problem.constraints,
    )


def unchanged(problem: Problem) -> Solution:
    """Return a series too short to denoise as it is, with straight lines across its gaps."""
    estimate = Estimate(problem.holding(()), interpolated(problem), [], 0.0, 0, True)
    filled = np.pad(estimate.signal * problem.unit, problem.ends, mode="edge")
    return solution(estimate, np.where(np.isnan(problem.original), filled, problem.original))


def expand(problem: Problem, signal: Vector, roots: Roots) -> Expansion:
    """Return the expansion of a signal, with the noise level that its residual shows."""
    rss = problem.rss(signal)
    noise_std = np.sqrt(max(rss, problem.floor) / problem.n_observed)
    wary = problem.constraints.wary and rss > problem.floor
    return Expansion(signal, roots, problem.noise, noise_std, problem.held, wary)


def _continued(estimate: Estimate) -> Vector:
    problem, signal = estimate.problem, estimate.signal
    before, after = problem.ends
    if before or after:
        expansion = expand(problem, signal, estimate.roots)
        head, tail = (expansion.series(expansion.outside(count)) for count in (-before, after))
        signal = np.concatenate([head, signal, tail])
    signal = signal * problem.unit
    if estimate.rss <= problem.floor:  # the series is of this rank, and is nearer than its fit
        return np.where(np.isnan(problem.original), signal, problem.original)
    return signal
