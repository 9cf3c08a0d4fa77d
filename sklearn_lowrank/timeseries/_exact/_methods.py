"""What is done to each series, once the rank and the noise are settled.

A method is a small object that can be sent to other processes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.timeseries._exact._envelope import envelope_of
from sklearn_lowrank.timeseries._exact._likelihood import Start, maximum_likelihood
from sklearn_lowrank.timeseries._exact._problem import UNCONSTRAINED, Constraints, Problem, StopRule
from sklearn_lowrank.timeseries._exact._root_form import RootFit
from sklearn_lowrank.timeseries._exact._solution import Solution, solution, unchanged

Method = Callable[[Vector], Solution]

DEFAULT_STOP = StopRule(1000, 1e-8)


@dataclass(frozen=True)
class Noise:
    """An AR model, and an envelope or a word that describes one."""

    ar_coef: Vector
    scale: Vector | str | None
    estimated: bool = False

    def problem(self, series: Vector, constraints: Constraints = UNCONSTRAINED) -> Problem:
        return Problem(series, self.ar_coef, envelope_of(series, self.scale), constraints)


@dataclass(frozen=True)
class Likelihood:
    """The maximum-likelihood signal of a rank."""

    rank: int
    noise: Noise
    constraints: Constraints
    stop: StopRule = DEFAULT_STOP
    solver: str = "auto"
    init: Start = "auto"

    def __call__(self, series: Vector, found: RootFit | None = None) -> Solution:
        problem = self.noise.problem(series, self.constraints)
        if problem.n_observed <= 2 * self.rank:
            return unchanged(problem)
        estimate = maximum_likelihood(problem, self.rank, self.stop, self.solver, self.init, found)
        return replace(solution(estimate), ar_estimated=self.noise.estimated)
