"""The series of factors on a long grid, held in memory that grows with the root of its length.

One block of points has the same rows as the next, up to a power of the matrix that shifts the
factors' states, and an AR filter commutes with that shift. So the rows of one block and the powers
stand for all rows. Their products with a series then cost a matrix product, whose work for each
point is linear in the rank.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sklearn_lowrank._jit import REORDER_SUMS, kernel
from sklearn_lowrank.linalg._factors import Domain
from sklearn_lowrank.linalg._innovations import Filter, whiten_rows
from sklearn_lowrank.linalg._rows import tangent_rows, unpack
from sklearn_lowrank.linalg._types import NEGLIGIBLE, Complex, Indices, Mask, Matrix, Vector

# The thresholds below are round values, near which the times of the alternatives meet.
_POINTS_PER_ROW = 10  # blocks are used from this many points per row
_MIN_WORK = 2e6  # and from this many operations of the plain factorisation
_ASPECT = 4  # the least size of a block, over the number of blocks


def is_long(length: int, n_rows: int) -> bool:
    """Tell whether blocks are faster than writing all the rows."""
    return length > _POINTS_PER_ROW * n_rows and length * n_rows * (n_rows + 8) > _MIN_WORK


def layout(length: int, order: int) -> tuple[int, int, int]:
    """Return the points before the first block, at least ``order``, the blocks and their size."""
    count = 2 ** max(math.isqrt(length // _ASPECT).bit_length() - 1, 0)
    size = (length - order) // count
    return length - count * size, count, size


class Shifts(NamedTuple):
    """The powers of the matrix that moves each row one block away from where it starts.

    A power joins only the rows of one factor, so its row i has ``widths[i]`` entries. They lie in
    the columns ``links[i]``.
    """

    powers: np.ndarray
    links: np.ndarray
    widths: Indices
    backward: Mask  # the rows that start from the last block


class BlockRows:
    """The result of `tangent_rows`, as a head of a few points and then blocks of equal size.

    A table holds the head and one block. Each block is a power of the shift times that one.
    """

    def __init__(self, factors: np.ndarray, coef: Vector, length: int, order: int = 0) -> None:
        self.head, self._count, self._size = layout(length, order)
        self._table = tangent_rows(factors, coef, Domain(self.head + self._size))
        self._block = self._table[:, self.head :]
        self._shifts = Shifts(*_shifts(factors, coef, self._size, self._count))

    def filter(self, plain: Filter) -> None:
        """Apply an AR filter that has no irregular steps. The head is then of no more use."""
        whiten_rows(plain, self._table)

    def at(self, points: Indices) -> Matrix:
        """Return the rows at some rising points."""
        return _gather(self._shifts, self._table, self.head, points)

    def combine(self, weights: Matrix) -> Matrix:
        """Return ``weights @ rows`` for the rows of the space, which are the leading half."""
        states, rank = _spread(self._shifts, weights), weights.shape[1]
        series = np.empty((len(weights), self.head + self._count * self._size))
        series[:, : self.head] = states[:, 0] @ self._table[:rank, : self.head]
        np.matmul(states, self._block[:rank], out=self._blocks(series))
        return series

    def products(self, series: Matrix) -> Matrix:
        """Return ``series @ rows.T`` without the head."""
        return _collect(self._shifts, self._blocks(series) @ self._block.T)

    def gram(self) -> Matrix:
        """Return ``rows @ rows.T`` without the head."""
        return _doubled(self._shifts, self._block @ self._block.T)

    def compress(self, series: Matrix) -> tuple[Matrix, Matrix, Vector]:
        """Return short rows and series that have the inner products of these, without the head.

        The series lose a part that is orthogonal to all rows; its sum of squares comes third. Only
        orthogonal maps are applied, so nearly dependent rows lose no digits.
        """
        rows, lost, short = self._block, np.zeros(len(series)), self._blocks(series)
        powers, links, _, backward = self._shifts
        for level in range(self._count.bit_length() - 1):  # each level joins pairs of blocks
            basis, triangle = linalg.qr(rows.T, mode="economic", check_finite=False)
            pieces, short = short, short @ basis
            lost += np.sum((short @ basis.T - pieces) ** 2, axis=(1, 2))
            pair = triangle.T, np.einsum("ik,ikj->ij", powers[2**level], triangle.T[links])
            rows = np.where(backward[:, None], np.hstack(pair[::-1]), np.hstack(pair))
            short = short.reshape(len(series), -1, rows.shape[1])
        return rows, short[:, 0], lost

    def _blocks(self, series: Matrix) -> np.ndarray:
        return series[:, self.head :].reshape(len(series), self._count, self._size)


@kernel()
def _shifts(factors: np.ndarray, coef: Vector, size: int, count: int) -> tuple[np.ndarray, ...]:
    """Return the fields of `Shifts` for so many blocks of some size."""
    start, rank, most = 0, coef.size, 0
    for factor in factors:
        most = max(most, factor.degree * (4 if factor.paired else 2))
    powers, links = np.zeros((count, 2 * rank, most)), np.zeros((2 * rank, most), np.uintp)
    widths, backward = np.empty(2 * rank, np.intp), np.empty(2 * rank, np.bool_)
    for factor in factors:
        degree, parts = factor.degree, 2 if factor.paired else 1
        b, own = unpack(coef, start, degree, factor.paired), degree * parts
        each = _block_powers(factor.centre, factor.width, b, factor.steady, size, count)
        for k in range(2 * own):
            row = start + k // own * rank + k % own
            widths[row], backward[row] = own if k < own else 2 * own, factor.backward
            for j in range(2 * own):
                links[row, j] = start + j // own * rank + j % own
            turn, i = -1j if k % parts else 1 + 0j, k // parts  # Im z = Re(-i z)
            for m in range(count):
                for j in range(2 * degree):
                    entry = turn * each[m, i, j]
                    powers[m, row, parts * j + parts - 1] = -entry.imag
                    powers[m, row, parts * j] = entry.real
        start += own
    return powers, links, widths, backward


@kernel(inline=True)
def _block_powers(
    centre: complex, width: float, b: Complex, steady: bool, size: int, count: int
) -> np.ndarray:
    """Return the powers 0, size, 2 size... of a factor's shift, centre + width `generator`."""
    degree, states = b.size, 2 * b.size
    stack = np.zeros((count + 3, states, states), np.complex128)
    shift, stride, spare = count, count + 1, count + 2
    stack[shift, -1, 0] = width
    for i in range(states):
        stack[0, i, i], stack[stride, i, i], stack[shift, i, i] = 1.0, 1.0, centre
        if (i + 1) % degree:
            stack[shift, i, i + 1] = width
        else:
            for k in range(degree):
                stack[shift, i, i + 1 - degree + k] -= width * b[k]
        stack[shift, i, i] *= 1 / abs(stack[shift, i, i]) if steady else 1.0
    while size:  # by repeated squaring
        if size % 2:
            _multiply(stack, stride, shift, spare)
            stride, spare = spare, stride
        _multiply(stack, shift, shift, spare)
        shift, spare, size = spare, shift, size // 2
    for m in range(1, count):
        _multiply(stack, stride, m - 1, m)
    return stack


@kernel()
def _multiply(stack: np.ndarray, left: int, right: int, result: int) -> None:
    """Replace one matrix of a stack by the product of two others."""
    for i in range(stack.shape[1]):
        for j in range(stack.shape[1]):
            total = 0j
            for k in range(stack.shape[1]):
                total += stack[left, i, k] * stack[right, k, j]
            stack[result, i, j] = total if abs(total.real) + abs(total.imag) > NEGLIGIBLE else 0j


@kernel(fastmath=REORDER_SUMS)
def _doubled(shifts: Shifts, gram: Matrix) -> Matrix:
    """Turn the Gram matrix of one block into that of two, four and so on, in place."""
    powers, links, widths, backward = shifts
    size, span = len(gram), 1
    while span < len(powers):
        moved, turned = np.zeros((size, size)), np.zeros((size, size))  # S G, and its transpose
        for i in range(size):
            for k in range(widths[i]):
                factor, link = powers[span, i, k], links[i, k]
                for j in range(size):
                    moved[i, j] += factor * gram[link, j]
        for i in range(size):
            for j in range(size):
                turned[i, j] = moved[j, i]
        for i in range(size):
            for k in range(widths[i]):
                factor, link = powers[span, i, k], links[i, k]
                for j in range(size):
                    gram[i, j] += factor * turned[link, j]
            for j in range(size):  # of two rows that run against each other, one moves at a time
                if backward[i] != backward[j]:
                    gram[i, j] = moved[i, j] + turned[i, j]
        span *= 2
    return gram


@kernel()
def _gather(shifts: Shifts, table: Matrix, head: int, points: Indices) -> Matrix:
    powers, links, widths, backward = shifts
    rows, size, stop = np.zeros((len(table), points.size)), table.shape[1] - head, 0
    for m in range(len(powers)):
        first = stop
        while stop < points.size and points[stop] < head + (m + 1) * size:
            stop += 1
        for i in range(len(table) if stop > first else 0):
            for k in range(widths[i]):
                factor = powers[-1 - m if backward[i] else m, i, k]
                for n in range(np.uintp(first), np.uintp(stop)):
                    rows[i, n] += factor * table[links[i, k], np.uintp(points[n] - m * size)]
    return rows


@kernel()
def _spread(shifts: Shifts, weights: Matrix) -> np.ndarray:
    """Return, for each block, the weights on the table that give its part of ``weights @ rows``."""
    powers, links, widths, backward = shifts
    states = np.zeros((len(weights), len(powers), weights.shape[1]))
    for c in range(len(weights)):
        for m in range(len(powers)):
            for i in range(weights.shape[1]):
                own = len(powers) - 1 - m if backward[i] else m
                for k in range(widths[i]):
                    states[c, m, links[i, k]] += weights[c, i] * powers[own, i, k]
    return states


@kernel()
def _collect(shifts: Shifts, products: np.ndarray) -> Matrix:
    """Sum the products of blocks with the table into products with the rows."""
    powers, links, widths, backward = shifts
    total = np.zeros((len(products), len(links)))
    for c in range(len(products)):
        for m in range(len(powers)):
            for i in range(len(links)):
                own = len(powers) - 1 - m if backward[i] else m
                for k in range(widths[i]):
                    total[c, i] += powers[own, i, k] * products[c, m, links[i, k]]
    return total
