"""Gauss-Newton on the roots: the fast path.

Roots that are apart are parameters themselves. Roots that merge form a factor, and its
coefficients take the modified Gauss-Newton step of that short recurrence. Where the damping is
bounded, a root that crosses the unit circle is pinned to it for the rest of the descent.
"""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from sklearn_lowrank._jit import interruptible
from sklearn_lowrank._progress import report_step
from sklearn_lowrank.linalg._blocks import BlockRows, is_long
from sklearn_lowrank.linalg._factors import (
    Domain,
    Roots,
    cluster,
    factorise,
    free_directions,
    on_circle,
    roots_of,
    steady_factors,
    tabulate,
)
from sklearn_lowrank.linalg._rows import as_complex, tangent_rows
from sklearn_lowrank.linalg._types import EPS, Matrix, Vector
from sklearn_lowrank.timeseries._solvers.core.problem import Estimate, Problem, StopRule
from sklearn_lowrank.timeseries._solvers.hankel.stepping import step_through, takes_blocks
from sklearn_lowrank.timeseries._solvers.hankel.trust_region import (
    CONVERGED,
    RIDGE,
    Descent,
    minimise,
)

# The thresholds below are round, heuristic values.
ORTHOGONAL = 3.0  # the distance, in the unit of `cluster`, beyond which modes hardly interact
_STEPS_PER_GROUPING = 12  # the roots are clustered again after at most this many steps
_LONG_STEP = 1e8  # a step of more operations, some hundredths of a second, is made interruptible
_TANGENT_TOL = 1e-3  # the tangent describes a move along the unit circle up to this size
_NO_FACTORS = tabulate([])


@dataclass(eq=False)
class RootFit:
    """The projection of a series on the space of some roots."""

    problem: Problem
    free: Roots  # the roots other than the problem's held ones
    sums: Any  # the whitened residual sum of squares of each channel
    table: np.ndarray
    coef: Vector
    amplitudes: np.ndarray
    n_iter: int
    converged: bool

    def __post_init__(self) -> None:
        problem = self.problem
        self.roots = [*problem.held, *self.free]
        self.rank, self.rss = len(self.roots), problem.pooled(self.sums)
        self.loglik = self.merit = problem.loglik(self.rss)
        # Fits are compared by `merit`: the log-likelihood, adjusted for held roots and aliases.
        if problem.held or problem.band < math.pi:
            saved = problem.penalty(self.rank, 0) - problem.penalty(self.rank, len(problem.held))
            self.merit += saved / 2 - problem.alias_penalty(self.free)
        self.is_exact = self.rss <= problem.floor  # rounding explains the whole residual

    def signal(self) -> np.ndarray:
        """Return the fitted series, without the known columns."""
        domain, count = self.problem.domain, self.coef.size
        if not count:
            return np.zeros_like(self.problem.series)
        if domain.times is None and not domain.is_complex and is_long(domain.length, 2 * count):
            weights = np.array(self.amplitudes, order="C", ndmin=2)
            signal = BlockRows(self.table, self.coef, domain.length).combine(weights)
            return signal.reshape(self.problem.series.shape)
        rows = tangent_rows(self.table, self.coef, domain)[:count]
        return self.amplitudes @ (as_complex(rows) if domain.is_complex else rows)

    def estimate(self) -> Estimate:
        """Return the fit as a solver's result."""
        signal = self.signal()
        return Estimate(self.problem, signal, self.roots, self.rss, self.n_iter, self.converged)


def project(problem: Problem, roots: Roots) -> RootFit:
    """Fit the amplitudes alone."""
    return descend(problem, roots, StopRule(0, 0.0))


def descend(problem: Problem, roots: Roots, stop: StopRule) -> RootFit:
    """Minimise the whitened residual from these free roots, until steps are small beside it."""
    if not roots and not problem.held:
        nothing, whole = np.empty(0), problem.whitened
        sums = np.vdot(whole, whole).real if problem.series.ndim == 1 else problem.sums(np.zeros(1))
        return RootFit(problem, [], sums, _NO_FACTORS, nothing, nothing, 0, True)
    if problem.constraints.damping == "free":
        return _descend(problem, roots, [], stop)
    if problem.constraints.damping == "none":
        return _descend(problem, [], [on_circle(z) for z in roots], stop)
    roots = [on_circle(z) if abs(z) > 1 else z for z in roots]
    fits = [_descend(problem, roots, [], stop)]
    # Pinning a root midway can end above the start, so then try pinning it from the start.
    if stop.max_iter and any(map(_is_on_circle, fits[0].free)):
        inside = [z for z in roots if not _is_on_circle(z)]
        if fits[0].rss > _descend(problem, roots, [], StopRule(0, 0.0)).rss:
            fits.append(_descend(problem, inside, [z for z in roots if _is_on_circle(z)], stop))
    return min(fits, key=lambda fit: fit.rss)


def _descend(problem: Problem, loose: Roots, pinned: Roots, stop: StopRule) -> RootFit:
    domain, n_iter, earlier = problem.domain, 0, np.inf
    order: Any = slice(None)
    if len(problem.groups) > 1:
        order = np.concatenate([group.channels for group in problem.groups])
    while True:
        report_step(f"Exact modes of rank {len(problem.held) + len(loose) + len(pinned)}")
        held, fixed, steady = problem.held, pinned, pinned
        if pinned:
            fixed = [z for z in pinned if not z.imag and not domain.is_complex]
            held, steady = (*held, *fixed), [z for z in pinned if z not in fixed]
        factors, coef = factorise(cluster([*held, *loose], domain), domain, held)
        if steady:
            turning = steady_factors(steady, domain)
            factors, coef = factors + turning, np.r_[coef, np.zeros(2 * len(turning))]
        directions = free_directions(factors, domain) if held or steady else _identity(coef.size)
        budget = min(_STEPS_PER_GROUPING, stop.max_iter - n_iter)
        limits = stop.tol, EPS * problem.norm, problem.floor, budget
        descent = Descent.start(coef, directions, problem.shares[order], *limits)
        table = tabulate(factors)
        converged = _run(problem, descent, table) == CONVERGED
        (rss, *_, steps, _), coef = descent.state.item(), descent.coef[0]
        n_iter += int(steps)
        if steps:
            roots = roots_of(factors, coef, domain)
            loose, pinned = roots[: len(loose)], fixed + roots[len(loose) :]
            if problem.constraints.damping == "decay" and any(abs(z) > 1 for z in loose):
                loose, crossed = _pin(loose, domain)
                pinned += crossed
                continue
            converged &= not steady or np.abs(coef[-2 * len(turning) :]).max() < _TANGENT_TOL
        if converged or not steps or n_iter >= stop.max_iter:
            break
        earlier = rss

    converged = converged or earlier - rss <= stop.tol * rss  # the objective has stalled
    if problem.series.ndim == 1:
        amplitudes = descent.found[0, 0, :-2]
        sums: Any = max(rss - RIDGE**2 * float(amplitudes @ amplitudes), 0.0)
    else:
        found = np.empty_like(descent.found[0])
        found[order] = descent.found[0]
        amplitudes = found[:, :-2]
        sums = np.maximum(found[:, -2] - RIDGE**2 * np.vecdot(amplitudes, amplitudes), 0.0)
        sums += 0.0 if rss < np.inf else np.inf
    return RootFit(problem, loose + pinned, sums, table, coef, amplitudes, n_iter, bool(converged))


def _run(problem: Problem, descent: Descent, table: np.ndarray) -> int:
    """Take the steps of one grouping, in a way that lets Ctrl-C through."""
    domain, group, count = problem.domain, problem.groups[0], 2 * descent.coef.shape[1]
    if takes_blocks(problem, count):
        return step_through(problem, descent, table)
    if len(problem.groups) == 1 and not domain.is_complex and domain.times is None:
        rows = np.empty((count + problem.n_channels, problem.length))
        job = partial(
            minimise, descent, table, group.noise.filter, group.known, group.whitened, rows
        )
    else:
        job = partial(step_through, problem, descent, table)
    if problem.length * count * (count + problem.n_channels) > _LONG_STEP:
        return interruptible(job, partial(descent.state["budget"].fill, 0))
    return job()


def _pin(roots: Roots, domain: Domain) -> tuple[Roots, Roots]:
    """Return the free roots, with none growing, and the pinned: the largest of each close group."""
    loose, pinned = [on_circle(z) if abs(z) > 1 else z for z in roots], []
    for group in cluster(roots, domain, ORTHOGONAL):
        if abs(worst := max(group, key=abs)) > 1:
            for root in domain.completed(worst):
                loose.remove(on_circle(root))
                pinned.append(on_circle(root))
    return loose, pinned


def _is_on_circle(root: complex) -> bool:
    return abs(root) > 1 - 4 * EPS


@cache
def _identity(size: int) -> Matrix:
    return np.eye(size)
