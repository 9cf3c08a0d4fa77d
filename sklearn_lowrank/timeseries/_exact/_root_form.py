"""Gauss-Newton on the roots: the fast path.

Roots that are apart are parameters themselves. Roots that merge form a factor, and its
coefficients take the modified Gauss-Newton step of that short recurrence. One QR factorisation of
the whitened ``[space, rest of the tangent space, series]`` gives the amplitudes, the objective
and the step. A trust region keeps weak modes from jumping while strong ones converge at full
speed.
"""

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from sklearn_lowrank._jit import interruptible, kernel
from sklearn_lowrank.linalg._factors import (
    FactorTable,
    Roots,
    cluster,
    factorise,
    free_directions,
    roots_of,
    tabulate,
    write_rows,
    write_sensitivity,
)
from sklearn_lowrank.linalg._innovations import Filter, whiten_rows
from sklearn_lowrank.linalg._triangular import back_substitute, triangularise
from sklearn_lowrank.linalg._types import EPS, Indices, Matrix, Vector
from sklearn_lowrank.timeseries._exact._problem import Estimate, Problem, StopRule

# The roots are grouped anew after this many steps, or once a coefficient has moved this far.
_STEPS_PER_GROUPING = 12
_REACH = 3.0
_POOR, _GOOD = 0.25, 0.75  # shares of the predicted gain at which the radius shrinks and grows
_NO_FACTORS = tabulate([])
_LONG_STEP = 1e8  # operations: a few hundredths of a second
_RIDGE = 1e-14  # keeps amplitudes finite where gaps hide a mode


@dataclass(eq=False)
class RootFit:
    """The projection of a series on the space of some roots."""

    problem: Problem
    free: Roots  # the problem holds the others
    rss: float
    table: FactorTable
    coef: Vector
    amplitudes: Vector
    n_iter: int
    converged: bool

    def __post_init__(self) -> None:
        problem = self.problem
        self.roots = [*problem.held, *self.free]
        self.rank = len(self.roots)
        self.loglik = self.merit = problem.loglik(self.rss)
        # Fits are compared by their merit, in which a held root saves a parameter.
        if problem.held or problem.band < math.pi:
            saved = problem.penalty(self.rank, 0) - problem.penalty(self.rank, len(problem.held))
            self.merit += saved / 2 - problem.alias_charge(self.free)
        self.is_exact = self.rss <= problem.floor  # rounding explains the whole residual

    def signal(self) -> Vector:
        """Return the fitted series."""
        if not self.roots:
            return np.zeros(self.problem.length)
        rows = np.empty((2 * self.rank, self.problem.length))
        write_rows(self.table, self.coef, rows)
        return self.amplitudes @ rows[: self.rank]

    def estimate(self) -> Estimate:
        """Return the fit as a solver's result."""
        signal = self.signal()
        return Estimate(self.problem, signal, self.roots, self.rss, self.n_iter, self.converged)


def project(problem: Problem, roots: Roots) -> RootFit:
    """Fit the amplitudes alone."""
    return descend(problem, roots, StopRule(0, 0.0))


def descend(problem: Problem, roots: Roots, stop: StopRule) -> RootFit:
    """Minimise the whitened residual from these free roots, until steps are small beside it."""
    held, length = problem.held, problem.length
    if not roots and not held:
        rss = float(problem.whitened @ problem.whitened)
        return RootFit(problem, [], rss, _NO_FACTORS, np.empty(0), np.empty(0), 0, True)
    rows = np.empty((2 * (len(held) + len(roots)) + 1, length))
    data = problem.noise.filter, problem.known, problem.whitened, rows
    n_iter, earlier, rounding = 0, np.inf, EPS * problem.norm
    while True:
        factors, coef = factorise(cluster([*held, *roots], length), length, held)
        amplitudes = np.zeros(coef.size)
        budget = np.array([min(_STEPS_PER_GROUPING, stop.max_iter - n_iter)])
        directions = free_directions(factors) if held else _identity(coef.size)
        table = tabulate(factors)
        task = table, coef, directions, amplitudes, *data, budget, stop.tol, rounding
        if rows.size * len(rows) > _LONG_STEP:
            cancel = partial(budget.fill, 0)
            rss, steps, converged = interruptible(partial(_minimise, *task), cancel)
        else:
            rss, steps, converged = _minimise(*task)
        n_iter += steps
        if steps:
            roots = roots_of(factors, coef)
        if converged or not steps or n_iter >= stop.max_iter:
            converged = (
                converged or earlier - rss <= stop.tol * rss
            )  # it creeps along a flat valley
            rss = max(rss - _RIDGE**2 * float(amplitudes @ amplitudes), 0.0)
            return RootFit(problem, roots, rss, table, coef, amplitudes, n_iter, converged)
        earlier = rss


@cache
def _identity(size: int) -> Matrix:
    return np.eye(size)


@kernel()
def _minimise(
    factors: FactorTable,
    coef: Vector,
    directions: Matrix,
    amplitudes: Vector,
    noise: Filter,
    known: Matrix,
    whitened: Vector,
    rows: Matrix,
    budget: Indices,
    tol: float,
    rounding: float,
) -> tuple[float, int, bool]:
    """Move ``coef`` in place, along some directions, for at most ``budget[0]`` steps.

    Another thread may lower that budget. Return the objective, the steps tried and whether it
    converged.
    """
    rank, free = coef.size, len(directions)
    origin, trial, step = coef.copy(), coef.copy(), np.zeros(free)
    triangle, system = np.empty((2 * rank + 1, 2 * rank + 1)), np.empty((free + 1, rank))
    rss = removable = np.inf
    radius, predicted, length = 2.0, 0.0, 0.0
    for steps in range(budget[0] + 1):
        trial_rss, trial_removable = _factorise(
            factors, trial, noise, known, whitened, rows, triangle
        )

        # Where rounding hides the gain, steps are taken for as long as they shrink.
        flat = steps > 0 and predicted <= 16 * rounding * np.sqrt(rss)
        accept = trial_removable < removable if flat else trial_rss < rss
        if not accept and (flat or steps == 0):
            return rss, steps, flat
        if steps and not flat:
            if not rss - trial_rss > _POOR * predicted:
                radius = length / (2 if accept else 4)
            elif rss - trial_rss > _GOOD * predicted:
                radius = min(max(radius, 2 * length), _REACH)

        moved = 0.0
        if accept:
            rss, removable = trial_rss, trial_removable
            for k in range(rank):
                coef[k] = trial[k]
                moved = max(moved, abs(coef[k] - origin[k]))
            back_substitute(triangle, amplitudes)
            _linearise(factors, coef, directions, amplitudes, triangle, system)
        predicted, length = _bounded_step(system, radius, step)
        if not predicted > tol * tol * rss + rounding * rounding:
            return rss, steps, True
        if moved > _REACH or steps >= budget[0]:
            break
        for k in range(rank):
            trial[k] = coef[k]
            for j in range(free):
                trial[k] += step[j] * directions[j, k]
    return rss, steps, False


@kernel(inline=True)
def _factorise(
    factors: FactorTable,
    coef: Vector,
    noise: Filter,
    known: Matrix,
    whitened: Vector,
    rows: Matrix,
    triangle: Matrix,
) -> tuple[float, float]:
    """Return the objective, and the part of it that lies in the tangent space."""
    rank = coef.size
    write_rows(factors, coef, rows)
    whiten_rows(noise, rows[: 2 * rank])
    for k in range(len(known)):
        for j in range(2 * rank):
            overlap = 0.0
            for n in range(whitened.size):
                overlap += known[k, n] * rows[j, n]
            for n in range(whitened.size):
                rows[j, n] -= overlap * known[k, n]
    last = rows[2 * rank]
    for n in range(whitened.size):
        last[n] = whitened[n]
    for j in range(2 * rank + 1):
        for k in range(2 * rank + 1):
            triangle[j, k] = _RIDGE if j == k and j < rank else 0.0
    triangularise(rows, triangle)
    removable = 0.0
    for j in range(rank, 2 * rank):
        removable += triangle[j, -1] ** 2
    return removable + triangle[-1, -1] ** 2, removable


@kernel(inline=True)
def _linearise(
    factors: FactorTable,
    coef: Vector,
    directions: Matrix,
    amplitudes: Vector,
    triangle: Matrix,
    system: Matrix,
) -> None:
    """Write the Jacobian's columns, then the residual, as rows in the tangent space's basis."""
    rank = coef.size
    sensitivity = np.zeros((rank, rank))
    write_sensitivity(factors, coef, amplitudes, sensitivity)
    for j in range(rank):
        for d in range(len(directions)):
            system[d, j] = 0.0
        for k in range(rank):
            total = 0.0
            for i in range(j, rank):
                total += triangle[rank + j, rank + i] * sensitivity[k, i]
            for d in range(len(directions)):
                system[d, j] += directions[d, k] * total
        system[-1, j] = triangle[rank + j, -1]


@kernel()
def _bounded_step(system: Matrix, radius: float, step: Vector) -> tuple[float, float]:
    """Solve the linearised problem within a radius. Return the predicted gain and the length.

    The damping that gives this radius is found by Hebden's iteration, which rises to it.
    """
    rank = step.size
    triangle, image = np.empty((rank + 1, rank + 1)), np.empty(rank)
    damping, length = 1e-60, 0.0
    for _ in range(30):
        for j in range(rank + 1):
            for k in range(rank + 1):
                triangle[j, k] = np.sqrt(damping) if j == k else 0.0
        triangularise(system.copy(), triangle)
        back_substitute(triangle, step)
        square, curvature, gain = 0.0, 0.0, 0.0
        for j in range(rank):
            total = step[j]
            for i in range(j):
                total -= triangle[i, j] * image[i]
            image[j] = total / triangle[j, j]
            square += step[j] ** 2
            curvature += image[j] ** 2
            gain += triangle[j, rank] ** 2 + damping * step[j] ** 2
        length = np.sqrt(square)
        if not length > 1.1 * radius:
            break
        damping += square / curvature * (length - radius) / radius
    return gain, length
