"""Standardise a stream of rows from its own past, at a cost set by its non-zeros.

The recursion sees ``z = (x - center) / spread``, followed by a constant if there is an intercept.
The centres and spreads are renewed each time the number of rows has doubled. In between, a spread
is set when its column first moves, and widened when a value far exceeds those seen before. All
this depends on the rows alone, and not on how they are cut into chunks or stored.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from sklearn_lowrank._jit import kernel
from sklearn_lowrank.linalg._types import EPS, Indices, Matrix, Vector
from sklearn_lowrank.linear_model._kaczmarz._block import NEGLIGIBLE
from sklearn_lowrank.linear_model._kaczmarz._recursion import (
    NotFiniteError,
    Rows,
    Stack,
    read_only,
)

# A column is centred if its mean exceeds this many deviations. Over a ninth of it is then non-zero,
# so centring adds little to sparse rows. No column of counts can tie with an irrational bound.
_OFF_CENTER = 1 / math.e
# A difference from the centre of this relative size is rounding, not signal.
_ROUNDING = 8 * EPS
# A value may be this many times the largest before the last renewal without widening the spread.
_HEADROOM = 8.0

# What is kept for each column: its centre; its spread, 0 until it moves; the weighted sums of z and
# z^2; the largest |z| so far; and the largest allowed.
_CENTER, _SPREAD, _SUM, _SQUARES, _PEAK, _LIMIT = range(6)

_NO_WEIGHTS = read_only(np.empty(0))
_NO_RECORD = np.empty((0, 0))


@dataclass
class Scaling:
    """The coordinates that the recursion works in."""

    table: Matrix
    #: The value of the added column, or 0 without an intercept.
    constant: float
    adaptive: bool
    n_rows: int = 0
    weight: float = 0.0

    @classmethod
    def start(cls, first_row: Vector, *, intercept: bool, adaptive: bool) -> Self:
        """Return the coordinates for a stream that begins with a given row."""
        table = np.zeros((_LIMIT + 1, len(first_row)))
        table[_LIMIT] = _HEADROOM
        if not adaptive:
            table[_SPREAD] = 1.0
        elif intercept:
            table[_CENTER] = first_row
        return cls(table, float(intercept), adaptive)

    @property
    def width(self) -> int:
        """The number of columns that the recursion sees."""
        return self.table.shape[1] + (self.constant != 0)

    def transform(
        self, rows: Rows, weights: Vector | None = None, spreads: Matrix | None = None
    ) -> Rows:
        """Return standardised rows, and learn from them if they come with weights.

        For dense rows, ``spreads`` receives the spreads that each was divided by.
        """
        if not (self.adaptive or self.constant):
            if spreads is not None:
                spreads[:] = 1.0
            return rows
        weights = read_only(weights) if self.adaptive and weights is not None else _NO_WEIGHTS
        shared = weights, self.table, self.constant, self.weight
        if isinstance(rows, np.ndarray):
            result = np.empty((len(rows), self.width))
            record = _NO_RECORD if spreads is None else spreads
            self.weight = _scale_dense(read_only(rows), *shared, result, record)
        else:
            columns, starts = rows.indices.astype(np.intp), rows.indptr.astype(np.intp)
            values = read_only(rows.data)
            self.weight, *scaled = _scale_sparse(values, columns, starts, *shared)
            result = sparse.csr_array(tuple(scaled), shape=(rows.shape[0], self.width))
        self.n_rows += len(weights)
        return result

    def renew(self, estimates: list[Stack], rows: Matrix) -> None:
        """Adopt the statistics of all rows so far; rewrite estimates and rows to match."""
        if not np.isfinite(self.table).all():
            raise NotFiniteError
        moving = np.flatnonzero(self.table[_SPREAD] > 0)
        center, spread, sums, squares, peak, _ = self.table.take(moving, axis=1)
        mean, power = sums / self.weight, squares / self.weight
        if self.constant:
            variance = np.maximum(power - mean**2, EPS * power)
            average = center + spread * mean
            centered = np.abs(average) > _OFF_CENTER * spread * np.sqrt(variance)
            new_center = np.where(centered, average, 0.0)
        else:
            variance, new_center = power, center
        shift = (new_center - center) / spread
        stretch = np.where(variance > 0, np.sqrt(variance), 1.0)

        mean = (mean - shift) / stretch
        power = variance / stretch**2 + (mean**2 if self.constant else 0.0)
        sums, squares = self.weight * mean, self.weight * power
        peak = (peak + np.abs(shift)) / stretch
        self.table[:, moving] = new_center, spread * stretch, sums, squares, peak, _HEADROOM * peak
        rows[:, moving] = (rows[:, moving] - shift) / stretch
        if self.constant:
            # The constant must outweigh the means that were left in, or it converges slowly.
            old, self.constant = self.constant, math.sqrt(1 + mean @ mean)
            rows[:, -1] = self.constant
            for stack in estimates:
                stack[..., -1] = (old * stack[..., -1] + stack[..., moving] @ shift) / self.constant
        for stack in estimates:
            stack[..., moving] *= stretch

    def restore(self, estimate: Stack, spreads: Stack | None = None) -> tuple[Stack, Stack]:
        """Return the coefficients and intercepts of an estimate, in the units of the data."""
        if not (self.adaptive or self.constant):
            return estimate.copy(), np.zeros(estimate.shape[:-1])
        spreads = self.table[_SPREAD] if spreads is None else spreads
        # A column with no spread has never moved, so its estimate is zero.
        coef = estimate[..., : self.table.shape[1]] / np.maximum(spreads, NEGLIGIBLE)
        if not self.constant:
            return coef, np.zeros(estimate.shape[:-1])
        return coef, self.constant * estimate[..., -1] - coef @ self.table[_CENTER]


def next_doubling(count: int) -> int:
    """Return the least power of two above a count."""
    return 1 << count.bit_length()


def has_doubled(count: int) -> bool:
    """Tell whether a count is a power of two."""
    return count.bit_count() == 1


@kernel(inline=True)
def _deviation(value: float, center: float) -> float:
    deviation = value - center
    return 0.0 if abs(deviation) <= _ROUNDING * abs(center) + NEGLIGIBLE else deviation


@kernel(inline=True)
def _count(table: Matrix, j: int, z: float, weight: float) -> None:
    table[_SUM, j] += weight * z
    table[_SQUARES, j] += weight * z * z
    table[_PEAK, j] = max(table[_PEAK, j], abs(z))


@kernel()
def _widen(table: Matrix, j: int, size: float) -> None:
    """Make room in column ``j`` for a deviation of some size.

    The estimate is not rewritten, so the coefficient shrinks: what was learnt while the column
    barely moved is mostly noise.
    """
    if size > table[_LIMIT, j] * table[_SPREAD, j]:
        spread = size / table[_LIMIT, j] if table[_SPREAD, j] > 0 else size
        ratio = table[_SPREAD, j] / spread
        table[_SPREAD, j] = spread
        table[_SUM, j] *= ratio
        table[_SQUARES, j] *= ratio * ratio
        table[_PEAK, j] *= ratio


@kernel()
def _scale_dense(
    rows: Matrix,
    weights: Vector,
    table: Matrix,
    constant: float,
    weight: float,
    result: Matrix,
    spreads: Matrix,
) -> float:
    n_features = rows.shape[1]
    for n in range(len(rows)):
        n_wide = 0
        for j in range(n_features):
            deviation = _deviation(rows[n, j], table[_CENTER, j])
            n_wide += abs(deviation) > table[_LIMIT, j] * table[_SPREAD, j]
            result[n, j] = deviation / max(table[_SPREAD, j], NEGLIGIBLE)
        if len(weights):
            if n_wide:
                for j in range(n_features):
                    deviation = _deviation(rows[n, j], table[_CENTER, j])
                    _widen(table, j, abs(deviation))
                    result[n, j] = deviation / max(table[_SPREAD, j], NEGLIGIBLE)
            row_weight = weights[n]
            weight += row_weight
            for j in range(n_features):
                _count(table, j, result[n, j], row_weight)
        if constant:
            result[n, n_features] = constant
        if len(spreads):
            for j in range(n_features):
                spreads[n, j] = table[_SPREAD, j]
    return weight


@kernel()
def _scale_sparse(
    values: Vector,
    columns: Indices,
    starts: Indices,
    weights: Vector,
    table: Matrix,
    constant: float,
    weight: float,
) -> tuple[float, Vector, Indices, Indices]:
    # Each new row holds the centred columns, then its other non-zeros, then the constant.
    n_rows, n_features = len(starts) - 1, table.shape[1]
    slots, centered, n_centered = np.full(n_features, -1), np.full(n_features, 0), 0
    for j in range(n_features):
        if table[_CENTER, j] != 0:
            slots[j], centered[n_centered] = n_centered, j
            n_centered += 1
    capacity = len(values) + n_rows * (n_centered + 1)
    new_values, new_columns = np.zeros(capacity), np.full(capacity, 0)
    new_starts = np.full(n_rows + 1, 0)
    for n in range(n_rows):
        start = new_starts[n]
        stop = start + n_centered
        for k in range(n_centered):
            new_columns[start + k] = centered[k]
        for k in range(starts[n], starts[n + 1]):
            if slots[columns[k]] >= 0:
                new_values[start + slots[columns[k]]] = values[k]
            else:
                new_values[stop], new_columns[stop] = values[k], columns[k]
                stop += 1
        for k in range(start, stop):
            j = new_columns[k]
            deviation = _deviation(new_values[k], table[_CENTER, j])
            if len(weights) and abs(deviation) > table[_LIMIT, j] * table[_SPREAD, j]:
                _widen(table, j, abs(deviation))
            z = new_values[k] = deviation / max(table[_SPREAD, j], NEGLIGIBLE)
            if len(weights):
                _count(table, j, z, weights[n])
        if len(weights):
            weight += weights[n]
        if constant:
            new_values[stop], new_columns[stop] = constant, n_features
            stop += 1
        new_starts[n + 1] = stop
    return weight, new_values[: new_starts[-1]], new_columns[: new_starts[-1]], new_starts
