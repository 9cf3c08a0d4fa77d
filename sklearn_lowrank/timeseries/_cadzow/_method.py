"""What `WeightedCadzow` does to each series."""

from dataclasses import dataclass, field

import numpy as np

from sklearn_lowrank.linalg._factors import Roots
from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.timeseries._cadzow._iteration import CadzowResult, MatrixNorm, cadzow
from sklearn_lowrank.timeseries._cadzow._weights import right_weights
from sklearn_lowrank.timeseries._exact._likelihood import maximum_likelihood
from sklearn_lowrank.timeseries._exact._methods import Noise
from sklearn_lowrank.timeseries._exact._problem import Constraints, Estimate, Problem, StopRule
from sklearn_lowrank.timeseries._exact._root_form import RootFit
from sklearn_lowrank.timeseries._exact._solution import Solution, solution, unchanged
from sklearn_lowrank.timeseries._exact._starts import interpolated, shift_roots
from sklearn_lowrank.timeseries._parameters import check_window

_FILL_STOP = StopRule(100, 1e-4)  # the values in gaps are only a start
_START_STOP = StopRule(10, 1e-3)  # the roots settle long before the series does


@dataclass(frozen=True)
class Cadzow:
    """Cadzow's approximation. Gaps start from their maximum-likelihood prediction."""

    rank: int
    noise: Noise
    constraints: Constraints
    stop: StopRule
    window: int
    alpha: float
    weight_solver: str
    _last: dict[bytes | None, MatrixNorm] = field(default_factory=dict)

    def __call__(self, series: Vector, found: RootFit | None = None) -> Solution:
        problem = self.noise.problem(series, self.constraints)
        if problem.n_observed <= 2 * self.rank:
            return unchanged(problem)
        if self.rank:
            filled = series if problem.n_observed == series.size else self._fill(problem, found)
            result = cadzow(filled / problem.unit, self.rank, self.norm(problem), self.stop)
        else:
            result = CadzowResult(np.zeros(series.size), np.empty((0, 2)), 1, True)
        signal = result.signal[problem.span]
        roots = shift_roots(result.row_space)
        converged = result.converged or self.stop.max_iter == 1  # which asks for SSA
        free, rss = problem.holding(()), problem.rss(signal)
        estimate = Estimate(free, signal, roots, rss, result.n_iter, converged)
        return solution(estimate, result.signal * problem.unit)

    def norm(self, problem: Problem) -> MatrixNorm:
        """Return the norm, which series share unless each has an envelope of its own."""
        key = None if problem.envelope is None else problem.envelope.tobytes()
        if (norm := self._last.get(key)) is None:
            length, box = problem.original.size, self.weight_solver == "box"
            weights = right_weights(length, self.window, self.alpha, problem.envelope, box=box)
            norm = MatrixNorm(self.window, weights, self.noise.ar_coef)
            self._last.clear()
            self._last[key] = norm
        return norm

    def _fill(self, problem: Problem, found: RootFit | None) -> Vector:
        series = problem.original
        fit = maximum_likelihood(problem, self.rank, _FILL_STOP, found=found)
        return np.where(np.isnan(series), solution(fit).prediction(), series)


def cadzow_start(problem: Problem, rank: int) -> Roots:
    """Return the roots of Cadzow's approximation.

    ESPRIT reads them off. The last singular vector of the matrix with ``rank + 1`` rows holds
    the same recurrence in the limit, but needs many more iterations and digits to reveal it.
    """
    window = check_window(None, problem.length)
    norm = MatrixNorm(window, np.ones(problem.length - window + 1), problem.noise.ar_coef)
    return shift_roots(cadzow(interpolated(problem), rank, norm, _START_STOP).row_space)
