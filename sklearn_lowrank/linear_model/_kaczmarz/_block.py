"""The small semidefinite system that projects on several rows at once."""

from typing import TypeAlias

import numpy as np

from sklearn_lowrank._jit import kernel
from sklearn_lowrank.linalg._types import Indices, Matrix, Vector

#: A row adds nothing to a block if no more than this share of its squared length is new.
_DEPENDENT = 1e-13
#: A squared length below this is taken for zero, since dividing by it could overflow.
NEGLIGIBLE = 1e-290

#: The Gram matrix of the block, its factor, a basis of the factor's rows, and the pivots.
Workspace: TypeAlias = tuple[Matrix, Matrix, Matrix, Indices]


def workspace(size: int) -> Workspace:
    """Allocate room for blocks of up to ``size`` rows."""
    gram, factor = np.zeros((2, size, size))
    return gram, factor, np.zeros((size + 1, size)), np.zeros(size, dtype=np.intp)


@kernel()
def solve_block(block: Workspace, size: int, residuals: Matrix) -> None:
    """Replace each target's residuals by multipliers of the rows, as the pseudo-inverse would."""
    gram, factor, basis, pivots = block
    rank = _factorize(gram, size, factor, basis, pivots)
    for t in range(len(residuals)):
        _solve(factor, basis, pivots, rank, size, residuals[t])


@kernel()
def _factorize(gram: Matrix, size: int, factor: Matrix, basis: Matrix, pivots: Indices) -> int:
    """Write the leading block of a Gram matrix as ``F' F``, by pivoted Cholesky; return its rank.

    If the rank is below ``size``, ``basis`` receives an orthonormal basis of the rows of ``F``.
    """
    rank = 0
    while rank < size:
        pivot, best = -1, _DEPENDENT * size
        for i in range(size):
            left = gram[i, i]
            for k in range(rank):
                left -= factor[k, i] * factor[k, i]
            if gram[i, i] > NEGLIGIBLE and left > best * gram[i, i]:
                pivot, best = i, left / gram[i, i]
        if pivot < 0:
            _orthonormalize(factor, rank, size, basis)
            break
        inverse = 1 / np.sqrt(best * gram[pivot, pivot])
        for i in range(size):
            entry = gram[pivot, i]
            for k in range(rank):
                entry -= factor[k, pivot] * factor[k, i]
            factor[rank, i] = entry * inverse
        pivots[rank] = pivot
        rank += 1
    return rank


@kernel()
def _solve(
    factor: Matrix, basis: Matrix, pivots: Indices, rank: int, size: int, values: Vector
) -> None:
    work = basis[-1]
    if rank < size:  # dependent rows may disagree: keep the part that a step can explain
        for k in range(rank):
            work[k] = _inner(basis[k], values, size)
        for i in range(size):
            values[i] = _inner(basis[:, i], work, rank)
    for k in range(rank):
        work[k] = (values[pivots[k]] - _inner(factor[:, pivots[k]], work, k)) / factor[k, pivots[k]]
    for i in range(size):
        values[i] = 0.0
    for k in range(rank - 1, -1, -1):
        values[pivots[k]] = (work[k] - _inner(factor[k], values, size)) / factor[k, pivots[k]]


@kernel()
def _orthonormalize(factor: Matrix, rank: int, size: int, basis: Matrix) -> None:
    for k in range(rank):
        for i in range(size):
            basis[k, i] = factor[k, i]
        for earlier in range(k):
            overlap = _inner(basis[earlier], basis[k], size)
            for i in range(size):
                basis[k, i] -= overlap * basis[earlier, i]
        length = np.sqrt(_inner(basis[k], basis[k], size))
        for i in range(size):
            basis[k, i] /= length


@kernel()
def _inner(left: Vector, right: Vector, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total
