"""The maximum-likelihood signal of a given rank under known noise."""

from dataclasses import replace

from sklearn_lowrank.linalg._factors import Roots
from sklearn_lowrank.linalg._recurrence import recurrence_of, recurrence_roots
from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.timeseries._exact._gauss_newton import gauss_newton
from sklearn_lowrank.timeseries._exact._problem import Estimate, Problem, StopRule
from sklearn_lowrank.timeseries._exact._root_form import RootFit, descend, project
from sklearn_lowrank.timeseries._exact._search import Ladder, is_plausible
from sklearn_lowrank.timeseries._exact._starts import cadzow_start, esprit, interpolated

SOLVERS = ("auto", "mgn", "vpgn")
STARTS = ("auto", "greedy", "cadzow", "esprit")


def maximum_likelihood(
    problem: Problem,
    rank: int,
    stop: StopRule,
    *,
    solver: str = "auto",
    init: str | Vector = "auto",
    ladder: Ladder | None = None,
) -> Estimate:
    """Find a start and descend from it. A ladder that is given saves climbing it again."""
    if not isinstance(init, str):
        roots, recurrence = recurrence_roots(init).tolist(), init
    else:
        roots = _start(ladder or Ladder(problem), problem, rank, init) if rank else []
        recurrence = None
    # An exact start leaves nothing to gain, and rounding it to a recurrence would lose digits.
    if solver == "auto" or not roots or project(problem, roots).is_exact:
        estimate = polish(problem, roots, stop).estimate()
    else:
        start = recurrence_of(roots) if recurrence is None else recurrence
        estimate = gauss_newton(problem, start, stop, vpgn=solver == "vpgn")
    # From a single start, the descent may have followed a mode that escapes inside a gap.
    gapped = problem.n_observed < problem.length and estimate.rss > problem.floor
    escaped = gapped and not problem.holds(estimate.signal)
    return replace(estimate, converged=False) if escaped else estimate


def polish(problem: Problem, roots: Roots, stop: StopRule) -> RootFit:
    """Descend to the optimum, unless it is one that runs wild inside a gap."""
    fit = descend(problem, roots, stop)
    if is_plausible(fit):
        return fit
    start = project(problem, roots)
    return start if is_plausible(start) else fit


def _start(ladder: Ladder, problem: Problem, rank: int, init: str) -> Roots:
    if init == "esprit":
        return esprit(interpolated(problem), rank)
    if init == "cadzow":
        return cadzow_start(interpolated(problem), rank, problem.noise.ar_coef)
    return (ladder.climb(rank) if init == "greedy" else ladder.search(rank)).roots
