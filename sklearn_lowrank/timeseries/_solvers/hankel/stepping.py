"""The descent on the roots, driven from Python, for problems that `minimise` does not cover.

These have channels with different gaps, complex values, irregular times, or so many points that
factorising in blocks is faster.
"""

import numpy as np

from sklearn_lowrank.linalg._blocks import is_long
from sklearn_lowrank.linalg._innovations import Filter
from sklearn_lowrank.linalg._normal_equations import NormalEquations
from sklearn_lowrank.linalg._rows import as_complex, tangent_rows
from sklearn_lowrank.linalg._types import Matrix, Vector
from sklearn_lowrank.timeseries._solvers.core.problem import Group, Problem
from sklearn_lowrank.timeseries._solvers.hankel.trust_region import (
    GO_ON,
    Descent,
    assess,
    decide,
    fold,
)

_BLOCK_WORK = 150  # a rough count of the operations on blocks, over rank^3
_GAP_ROWS = 60  # blocks are faster from about this many rows, even if all points are irregular
_NOTHING = np.empty((0, 0))
_WHITE = Filter(np.empty(0), np.empty(0), np.empty(0, np.intp), _NOTHING, np.empty(0), np.empty(0))


def takes_blocks(problem: Problem, n_rows: int) -> bool:
    """Tell whether the rows are to be held as blocks."""
    if problem.domain.times is not None or problem.envelope is not None:
        return False
    return is_long(problem.length, n_rows) and _GAP_ROWS * _irregular_share(problem) < n_rows


def step_work(problem: Problem, rank: int) -> float:
    """Return about what one step costs at a rank, in products of two rows at a point."""
    written: float = problem.length
    if takes_blocks(problem, 2 * rank):
        written = min(written, _BLOCK_WORK * rank + written * _irregular_share(problem))
    return rank * (problem.n_values + rank * len(problem.groups) * written)


def _irregular_share(problem: Problem) -> float:
    """Return the share of the points in gaps or just after them, whose rows must be written."""
    if not problem.has_gaps:
        return 0.0
    noise = problem.noise
    return (noise.filter.steps.size or np.count_nonzero(~noise.observed)) / problem.length


def step_through(problem: Problem, descent: Descent, factors: np.ndarray) -> int:
    """Do what `minimise` does. ``descent`` has the channels in the order of their groups."""
    coef, is_complex, status = descent.coef[1], problem.domain.is_complex, GO_ON
    tol = float(descent.state["tol"][0]) ** 2
    blocks = takes_blocks(problem, 2 * coef.size)
    solvers = [_Solver(group, is_complex, blocks) for group in problem.groups]
    while status == GO_ON:
        rows, first = None, 0
        for solver in solvers:
            if not (solved := solver.by_blocks(factors, coef, tol)):
                rows = tangent_rows(factors, coef, problem.domain) if rows is None else rows
                solved = solver.by_rows(rows)
            triangle, sums = _joined(*solved) if is_complex else solved
            assess(descent, factors, triangle, sums, first)
            first += sums.size
        status = decide(descent)
    return status


class _Solver:
    """The triangle and the residual sums of one group, as `fold` writes them."""

    def __init__(self, group: Group, is_complex: bool, blocks: bool) -> None:
        self._filter, self._known, own = group.noise.filter, group.known, group.whitened
        self._targets = own = np.vstack([own.real, own.imag]) if is_complex else own
        self._equations = NormalEquations(group.noise, group.known, own) if blocks else None

    def by_rows(self, rows: Matrix) -> tuple[Matrix, Vector]:
        return _folded(rows, self._targets, self._filter, self._known)

    def by_blocks(
        self, factors: np.ndarray, coef: Vector, tol: float
    ) -> tuple[Matrix, Vector] | None:
        """Use Cholesky, or QR if that loses too much. QR in blocks takes no gaps or columns."""
        if self._equations is None:
            return None
        with np.errstate(all="ignore"):  # a trial may overflow, and is then refused
            solved = self._equations.solve(factors, coef, tol)
            if solved or self._filter.weight.size or len(self._known):
                return solved
            rows, head = self._equations.whitened(factors, coef)
            short, targets, lost = rows.compress(self._targets)
        targets = np.hstack([self._targets[:, : rows.head], targets])
        triangle, sums = _folded(np.hstack([head, short]), targets)
        return triangle, sums + lost


def _folded(
    rows: Matrix, targets: Matrix, noise: Filter = _WHITE, known: Matrix = _NOTHING
) -> tuple[Matrix, Vector]:
    both = np.empty((len(rows) + len(targets), rows.shape[1]))
    both[: len(rows)] = rows
    triangle, sums = np.empty((len(rows), len(both))), np.empty(len(targets))
    fold(noise, known, targets, both, triangle, sums)
    return triangle, sums


def _joined(triangle: Matrix, sums: Vector) -> tuple[Matrix, Vector]:
    """Give the real and the imaginary part of each channel one complex amplitude for each root."""
    count, channels = len(triangle), sums.size // 2
    rows, real, imag = triangle.T[:count], triangle.T[count:-channels], triangle.T[-channels:]
    targets = np.ascontiguousarray(real + 1j * imag)
    triangle, more = _folded(as_complex(rows).view(float), targets.view(float))
    return triangle, more + sums[:channels] + sums[channels:]
