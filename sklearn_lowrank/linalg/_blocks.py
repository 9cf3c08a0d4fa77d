"""The series of factors on a long grid, held in memory that grows with the root of its length.

One block of points has the same rows as the next, up to a power of the matrix that shifts the
factors' states, and an AR filter commutes with that shift. So the rows of one block and the powers
stand for all rows. Their products with a series then cost a matrix product, whose work for each
point is linear in the rank.
"""

import math

import numpy as np
from scipy import linalg

from sklearn_lowrank._jit import REORDER_SUMS, kernel
from sklearn_lowrank.linalg._factors import Domain
from sklearn_lowrank.linalg._innovations import Filter, whiten_rows
from sklearn_lowrank.linalg._rows import NEGLIGIBLE, tangent_rows, unpack
from sklearn_lowrank.linalg._types import Indices, Matrix, Vector

# The thresholds below are round values, near which the times of the alternatives meet.
_POINTS_PER_ROW = 20  # blocks are used from this many points per row
_MIN_WORK = 2e6  # and from this many operations of the plain factorisation
_ASPECT = 16  # the points in a block, over the number of blocks


def is_long(length: int, n_rows: int) -> bool:
    """Tell whether blocks are faster than writing all the rows."""
    return length > _POINTS_PER_ROW * n_rows and length * n_rows * (n_rows + 8) > _MIN_WORK


def layout(length: int, order: int) -> tuple[int, int, int]:
    """Return the points before the first block, at least ``order``, the blocks and their size."""
    count = max(math.isqrt(length // _ASPECT), 1)
    size = (length - order) // count
    return length - count * size, count, size


class BlockRows:
    """The result of `tangent_rows`, as a head of a few points and then blocks of equal size.

    Block m is ``moves[m] @ table``. A move joins only the rows of one factor, so its row i is held
    as the few entries in the columns ``links[i]``. ``table`` also has the head, before its block.
    """

    def __init__(self, factors: np.ndarray, coef: Vector, length: int, order: int = 0) -> None:
        self.head, self._count, self._size = layout(length, order)
        self._table = tangent_rows(factors, coef, Domain(self.head + self._size))
        width = 2 * max(degree * (1 + paired) for _, _, degree, paired, *_ in factors.tolist())
        shift, self._links = (np.zeros((2 * coef.size, width), kind) for kind in (float, np.uintp))
        backward = np.empty(2 * coef.size, bool)
        _write_shift(factors, coef, shift, self._links, backward)
        self._moves = _moves(shift, self._links, backward, self._size, self._count)

    def filter(self, plain: Filter) -> None:
        """Apply an AR filter that has no irregular steps. The head is then of no more use."""
        whiten_rows(plain, self._table)

    def at(self, points: Indices) -> Matrix:
        """Return the rows at some rising points."""
        rows = np.zeros((len(self._table), points.size))
        _gather(self._moves, self._links, self._table, self.head, points, rows)
        return rows

    def combine(self, weights: Matrix) -> Matrix:
        """Return ``weights @ rows`` for the leading rows."""
        (n_series, count), head = weights.shape, self.head
        states = np.zeros((n_series, self._count, len(self._table)))
        _spread(self._moves, self._links, weights, states)
        series = np.empty((n_series, head + self._count * self._size))
        series[:, :head] = states[:, 0, :count] @ self._table[:count, :head]
        np.matmul(states[..., :count], self._table[:count, head:], out=self._blocks(series))
        return series

    def products(self, series: Matrix) -> Matrix:
        """Return ``series @ rows.T`` without the head."""
        return _collect(self._moves, self._links, self._blocks(series) @ self._block.T)

    def gram(self) -> Matrix:
        """Return ``rows @ rows.T`` without the head."""
        return _congruences(self._moves, self._links, self._block @ self._block.T)

    def compress(self, series: Matrix) -> tuple[Matrix, Matrix, Vector]:
        """Return short rows and series that have the inner products of these, without the head.

        The series lose a part that is orthogonal to all rows; its sum of squares comes third. Only
        orthogonal maps are applied, so nearly dependent rows lose no digits.
        """
        basis, triangle = linalg.qr(self._block.T, mode="economic", check_finite=False)
        short = (blocks := self._blocks(series)) @ basis
        lost = (short @ basis.T - blocks).reshape(len(series), -1)
        rows = np.einsum("mik,ikj->imj", self._moves, triangle.T[self._links])
        return rows.reshape(len(rows), -1), short.reshape(len(series), -1), np.vecdot(lost, lost)

    @property
    def _block(self) -> Matrix:
        return self._table[:, self.head :]

    def _blocks(self, series: Matrix) -> np.ndarray:
        return series[:, self.head :].reshape(len(series), self._count, self._size)


@kernel()
def _write_shift(
    factors: np.ndarray, coef: Vector, shift: Matrix, links: np.ndarray, backward: np.ndarray
) -> None:
    """Write the matrix that moves each row one point from its start: centre + width generator."""
    start, rank = 0, coef.size
    for factor in factors:
        degree, parts = factor.degree, 2 if factor.paired else 1
        b, size = unpack(coef, start, degree, factor.paired), degree * parts
        for i in range(2 * degree):
            row = start + i // degree * rank + i % degree * parts
            for j in range(2 * degree):
                entry = factor.centre * (i == j) + factor.width * (i == 2 * degree - 1 and j == 0)
                if i // degree == j // degree:
                    last = i % degree == degree - 1
                    entry += factor.width * (-b[j % degree] if last else 0j + (j == i + 1))
                entry *= 1 / abs(entry) if factor.steady and i == j else 1.0
                shift[row, parts * j] = entry.real
                if factor.paired:
                    shift[row, 2 * j + 1] = -entry.imag
                    shift[row + 1, 2 * j], shift[row + 1, 2 * j + 1] = entry.imag, entry.real
            for own in range(row, row + parts):
                backward[own] = factor.backward
                for k in range(2 * size):
                    links[own, k] = start + k // size * rank + k % size
        start += size


@kernel()
def _moves(
    shift: Matrix, links: np.ndarray, backward: np.ndarray, size: int, count: int
) -> np.ndarray:
    """Return the powers of the shift by whole blocks; backward rows count from the last block."""
    (n_rows, width), digits = shift.shape, int(np.log2(size)) + 1
    moves, powers = np.zeros((count, n_rows, width)), np.zeros((2 * digits + 1, n_rows, width))
    for i in range(n_rows):
        own = 0
        while links[i, own] != i:
            own += 1
        moves[0, i, own] = powers[0, i, own] = 1.0
    last = 0
    for digit in range(digits - 1, -1, -1):  # the power for one block, by repeated squaring
        _add_product(powers[last], links, powers[last], powers[last + 1])
        last += 1
        if size >> digit & 1:
            _add_product(shift, links, powers[last], powers[last + 1])
            last += 1
    for m in range(1, count):
        _add_product(powers[last], links, moves[m - 1], moves[m])
    for i in range(n_rows):
        for m in range(count // 2 if backward[i] else 0):
            for k in range(width):
                moves[m, i, k], moves[-1 - m, i, k] = moves[-1 - m, i, k], moves[m, i, k]
    return moves


@kernel(fastmath=REORDER_SUMS)
def _add_product(move: Matrix, links: np.ndarray, matrix: Matrix, total: Matrix) -> None:
    """Add ``move @ matrix`` to the total. This also multiplies two moves."""
    for i in range(len(move)):
        for k in range(0, move.shape[1], 2):
            first, second = move[i, k], move[i, k + 1]
            if abs(first) + abs(second) > NEGLIGIBLE:
                upper, lower = links[i, k], links[i, k + 1]
                for j in range(matrix.shape[1]):
                    total[i, j] += first * matrix[upper, j] + second * matrix[lower, j]


@kernel()
def _congruences(moves: np.ndarray, links: np.ndarray, gram: Matrix) -> Matrix:
    """Return the sum of ``move @ gram @ move.T``."""
    total, half, turned = np.zeros_like(gram), np.zeros_like(gram), np.empty_like(gram)
    for m in range(len(moves)):
        _add_product(moves[m], links, gram, half)
        for i in range(len(gram)):
            for j in range(len(gram)):
                turned[j, i], half[i, j] = half[i, j], 0.0
        _add_product(moves[m], links, turned, total)
    return total


@kernel()
def _gather(
    moves: np.ndarray, links: np.ndarray, table: Matrix, head: int, points: Indices, rows: Matrix
) -> None:
    size, stop = table.shape[1] - head, 0
    for m in range(len(moves)):
        first = stop
        while stop < points.size and points[stop] < head + (m + 1) * size:
            stop += 1
        for i in range(len(table) if stop > first else 0):
            target, own = rows[i, first:stop], points[first:stop]
            for k in range(links.shape[1]):
                factor = moves[m, i, k]
                if abs(factor) > NEGLIGIBLE:
                    source = table[links[i, k]]
                    for n in range(own.size):
                        target[n] += factor * source[np.uintp(own[n] - m * size)]


@kernel()
def _spread(moves: np.ndarray, links: np.ndarray, weights: Matrix, states: np.ndarray) -> None:
    """Write ``weights @ move`` for each block."""
    for c in range(len(weights)):
        for m in range(len(moves)):
            for i in range(weights.shape[1]):
                for k in range(links.shape[1]):
                    if abs(moves[m, i, k]) > NEGLIGIBLE:
                        states[c, m, links[i, k]] += weights[c, i] * moves[m, i, k]


@kernel(fastmath=REORDER_SUMS)
def _collect(moves: np.ndarray, links: np.ndarray, states: np.ndarray) -> Matrix:
    """Return the sum of ``state @ move.T`` over the blocks."""
    total = np.zeros((len(states), len(links)))
    for c in range(len(states)):
        for m in range(len(moves)):
            for i in range(len(links)):
                for k in range(links.shape[1]):
                    total[c, i] += moves[m, i, k] * states[c, m, links[i, k]]
    return total
