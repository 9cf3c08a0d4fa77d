"""What is done to each series, once the rank and the noise are settled.

A method is a small object that can be sent to other processes.
"""

from dataclasses import dataclass, field

import numpy as np

from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.timeseries._cadzow._iteration import CadzowResult, MatrixNorm, cadzow
from sklearn_lowrank.timeseries._cadzow._weights import right_weights
from sklearn_lowrank.timeseries._exact._envelope import envelope_of
from sklearn_lowrank.timeseries._exact._likelihood import maximum_likelihood
from sklearn_lowrank.timeseries._exact._problem import Estimate, Problem, StopRule
from sklearn_lowrank.timeseries._exact._search import Ladder
from sklearn_lowrank.timeseries._exact._solution import Solution, solution, unchanged
from sklearn_lowrank.timeseries._exact._starts import shift_roots

DEFAULT_STOP = StopRule(1000, 1e-8)


@dataclass(frozen=True)
class Noise:
    """An AR model, and an envelope or a word that describes one."""

    ar_coef: Vector
    scale: Vector | str | None

    def problem(self, series: Vector) -> Problem:
        return Problem(series, self.ar_coef, envelope_of(series, self.scale))


@dataclass(frozen=True)
class Likelihood:
    """The maximum-likelihood signal of a rank."""

    rank: int
    noise: Noise
    stop: StopRule = DEFAULT_STOP
    solver: str = "auto"
    init: str | Vector = "auto"

    def __call__(self, series: Vector, ladder: Ladder | None = None) -> Solution:
        problem = self.noise.problem(series)
        if problem.n_observed <= 2 * self.rank:
            return unchanged(problem)
        return solution(
            maximum_likelihood(
                problem, self.rank, self.stop, solver=self.solver, init=self.init, ladder=ladder
            )
        )


@dataclass(frozen=True)
class Cadzow:
    """Cadzow's approximation. Gaps start from their maximum-likelihood prediction."""

    rank: int
    noise: Noise
    stop: StopRule
    window: int
    alpha: float
    weight_solver: str
    _norms: list[MatrixNorm] = field(default_factory=list)

    def __call__(self, series: Vector, ladder: Ladder | None = None) -> Solution:
        problem = self.noise.problem(series)
        if problem.n_observed <= 2 * self.rank:
            return unchanged(problem)
        if self.rank:
            filled = series if problem.n_observed == series.size else self._fill(problem, ladder)
            result = cadzow(filled / problem.unit, self.rank, self.norm(problem), self.stop)
        else:
            result = CadzowResult(np.zeros(series.size), np.empty((0, 2)), 1, True)
        signal = result.signal[problem.span]
        roots = shift_roots(result.row_space)
        converged = result.converged or self.stop.max_iter == 1  # which asks for SSA
        estimate = Estimate(problem, signal, roots, problem.rss(signal), result.n_iter, converged)
        return solution(estimate, result.signal * problem.unit)

    def norm(self, problem: Problem) -> MatrixNorm:
        """Return the norm, which series share unless each has an envelope of its own."""
        if not self._norms or isinstance(self.noise.scale, str):
            length, box = problem.original.size, self.weight_solver == "box"
            weights = right_weights(length, self.window, self.alpha, problem.envelope, box=box)
            self._norms[:] = [MatrixNorm(self.window, weights, self.noise.ar_coef)]
        return self._norms[0]

    def _fill(self, problem: Problem, ladder: Ladder | None) -> Vector:
        series = problem.original
        fit = maximum_likelihood(problem, self.rank, StopRule(100, 1e-4), ladder=ladder)
        return np.where(np.isnan(series), solution(fit).prediction(), series)


Method = Likelihood | Cadzow
