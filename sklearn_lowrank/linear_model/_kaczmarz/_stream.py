"""The state of a Kaczmarz fit, and how rows pass through it."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from sklearn_lowrank.linalg._types import Indices, Matrix, Vector
from sklearn_lowrank.linear_model._kaczmarz._block import NEGLIGIBLE
from sklearn_lowrank.linear_model._kaczmarz._recursion import (
    NotFiniteError,
    Rows,
    Stack,
    recur,
)
from sklearn_lowrank.linear_model._kaczmarz._rule import Rule
from sklearn_lowrank.linear_model._kaczmarz._scaling import (
    Scaling,
    has_doubled,
    next_doubling,
)

# Rows are converted and standardised in segments of about this many values, which fit in cache.
_SEGMENT = 2**18
# A compiled call does no more than about this many operations, so that Ctrl-C is soon heard.
_WORK = 2**28


@dataclass
class Stream:
    """All that the recursion carries from one row to the next.

    Methods change it in place. ``average`` is False, True for the last half to three quarters of
    the estimates, or the number of the first estimate to average.
    """

    scaling: Scaling
    #: The last estimates, newest first, of shape (targets, memory, columns).
    past: Stack
    #: The sums of earlier estimates since the last doubling of the steps, and in the one before.
    totals: Stack
    #: The standardised rows and their targets and weights, for the next block; oldest first.
    recent: tuple[Matrix, Matrix, Vector]
    counts: tuple[int, int] = (0, 0)
    n_steps: int = 0
    peak_weight: float = 0.0
    peak_target: float = 0.0
    #: Whether any row has been long enough to learn from.
    moved: bool = False

    @classmethod
    def start(cls, X: Rows, level: Vector, intercept: bool, standardize: bool) -> Self:
        """Begin with zero coefficients; on centred rows, with the intercepts at ``level``."""
        first_row = take(X, slice(1), densely=True)[0]
        scaling = Scaling.start(first_row, intercept=intercept, adaptive=standardize)
        shape = len(level), scaling.width
        past = np.zeros((shape[0], 1, shape[1]))
        if scaling.adaptive and scaling.constant:
            past[:, 0, -1] = level
        recent = np.empty((0, shape[1])), np.empty((0, shape[0])), np.empty(0)
        return cls(scaling, past, np.zeros((2, *shape)), recent)

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        """Return a stream that can go on from a saved one without changing it."""
        stream = cls(**saved)
        stream.scaling = Scaling(**saved["scaling"])
        if stream.scaling.adaptive or stream.scaling.constant:
            stream.scaling.table = np.array(stream.scaling.table)
        stream.past, stream.totals = np.array(stream.past), np.array(stream.totals)
        return stream

    def save(self) -> dict[str, Any]:
        """Return the state as plain arrays and numbers."""
        return {**vars(self), "scaling": vars(self.scaling)}

    def model(self) -> tuple[Matrix, Vector]:
        """Return the coefficients and intercepts."""
        estimate = self.past[:, 0]
        if count := sum(self.counts):
            estimate = (self.totals[0] + self.totals[1] + estimate) / (count + 1)
        coef, intercept = self.scaling.restore(estimate)
        # An intercept depends on all its coefficients.
        if not math.isfinite((intercept if self.scaling.constant else coef).sum()):
            raise NotFiniteError
        return coef, intercept

    def restart_average(self) -> None:
        """Forget the average, and begin its burn-in again."""
        self.totals[:], self.counts, self.n_steps = 0.0, (0, 0), 0

    def relative(self, weights: Vector | None, n_rows: int) -> Vector:
        """Return each weight as a share of the largest so far."""
        if weights is None:
            self.peak_weight = max(self.peak_weight, 1.0)
            return repeated(1 / self.peak_weight, n_rows)
        peaks = np.maximum(np.maximum.accumulate(weights), self.peak_weight)
        self.peak_weight = float(peaks[-1])
        return np.maximum(weights / peaks, NEGLIGIBLE)

    def survey(self, X: Rows, weights: Vector) -> None:
        """Learn the scaling from a whole table before any step is taken on it."""
        start, size = 0, segment_size(X)
        while self.scaling.adaptive and start < len(weights):
            stop = start + min(size, _until_doubling(self.scaling.n_rows))
            self.scaling.transform(take(X, slice(start, stop)), weights[start:stop])
            if has_doubled(self.scaling.n_rows) or stop >= len(weights):
                self._renew()
            start = stop

    def feed(
        self,
        X: Rows,
        targets: Matrix,
        shares: Vector,
        rule: Rule,
        average: int,
        *,
        order: Indices | None = None,
        weights: Vector | None = None,
        path: tuple[Stack, Matrix] | None = None,
    ) -> float:
        """Take a step for each row, or for each in ``order``; return the largest error.

        ``shares`` shorten the steps. If there are ``weights`` the scaling learns along the way.
        ``path`` receives the coefficients and intercepts after each step.
        """
        self._adopt(rule, average)
        learning = weights is not None and self.scaling.adaptive
        n_rows = len(shares if order is None else order)
        start, worst, size = 0, 0.0, segment_size(X, densely=path is not None)
        if not rule.is_plain:
            size = min(size, max(_WORK // self._step_cost(rule, _SEGMENT // size + 1), 8))
        while start < n_rows:
            room = min(size, n_rows - start, self._open_window(average))
            if learning:
                if has_doubled(self.scaling.n_rows):
                    self._renew()
                room = min(room, _until_doubling(self.scaling.n_rows))
            span = slice(start, start + room)
            chosen = span if order is None else order[span]
            rows = take(X, chosen, densely=path is not None)
            spreads = None if path is None else np.empty(rows.shape)
            rows = self.scaling.transform(
                rows, None if weights is None else weights[chosen], spreads
            )
            averaging = 0 < average <= self.n_steps
            segment = rows, targets[chosen], shares[chosen]
            if path is None or spreads is None:
                worst = max(worst, self._step(*segment, rule, averaging, None))
            else:
                error, estimates = self._trace(*segment, rule, averaging)
                path[0][span], path[1][span] = self.scaling.restore(estimates, spreads[:, None])
                worst = max(worst, error)
            start += room
        return worst

    def _step_cost(self, rule: Rule, row_size: int) -> int:
        """Estimate the operations in a step, for rows that store ``row_size`` values."""
        n_targets, depth, width = self.past.shape
        block = rule.block_size
        return block * (n_targets * depth * row_size + block + min(block, width) ** 2)

    def _adopt(self, rule: Rule, average: int) -> None:
        """Follow any change of settings since the last rows."""
        depth = len(rule.memory)
        if self.past.shape[1] != depth:
            self.past = self.past.take(np.arange(depth), axis=1, mode="clip")
        if any(self.counts) and not 0 < average <= self.n_steps:
            self.totals[:], self.counts = 0.0, (0, 0)

    def _open_window(self, average: int) -> int:
        """Drop old estimates from the average if it is time; return the steps to its next event."""
        if average is not True:
            return average - self.n_steps if average > self.n_steps else _SEGMENT
        if has_doubled(self.n_steps):
            self.totals[1], self.totals[0] = self.totals[0], 0.0
            self.counts = 0, self.counts[0]
        return _until_doubling(self.n_steps)

    def _renew(self) -> None:
        rows = self.recent[0].copy()
        self.scaling.renew([self.past, self.totals], rows)
        self.recent = rows, *self.recent[1:]

    def _step(
        self,
        rows: Rows,
        targets: Matrix,
        shares: Vector,
        rule: Rule,
        averaging: bool,
        path: Stack | None,
    ) -> float:
        n_rows = len(shares)
        if rule.block_size > 1 or len(self.recent[2]):
            rows, targets, shares = self._join_recent(rows, targets, shares, rule.block_size - 1)
        total = self.totals[0] if averaging else None
        energy, errors, worst = recur(
            rows, targets, shares, len(shares) - n_rows, rule, self.past, total, path
        )
        if not math.isfinite(energy + errors):
            raise NotFiniteError
        self.moved = self.moved or energy > NEGLIGIBLE * len(shares)
        self.n_steps += n_rows
        self.counts = self.counts[0] + averaging * n_rows, self.counts[1]
        return worst

    def _trace(
        self, rows: Matrix, targets: Matrix, shares: Vector, rule: Rule, averaging: bool
    ) -> tuple[float, Stack]:
        """Step, and return also the estimate that would be reported after each row."""
        path = np.empty((len(rows), *self.totals.shape[1:]))
        before, count = self.totals.sum(axis=0) + self.past[:, 0], sum(self.counts) + 1
        worst = self._step(rows, targets, shares, rule, averaging, path)
        if averaging:
            counts = count + np.arange(1, len(rows) + 1)
            path = (before + path.cumsum(axis=0)) / counts[:, None, None]
        return worst, path

    def _join_recent(
        self, rows: Rows, targets: Matrix, shares: Vector, n_kept: int
    ) -> tuple[Rows, Matrix, Vector]:
        """Put the last rows in front of new ones, and remember the last of those."""
        old_rows, old_targets, old_shares = self.recent
        if isinstance(rows, np.ndarray):
            rows = np.concatenate([old_rows, rows])
        else:
            rows = sparse.vstack([sparse.csr_array(old_rows), rows], format="csr")
        targets = np.concatenate([old_targets, targets])
        shares = np.concatenate([old_shares, shares])
        last = slice(max(len(shares) - n_kept, 0), None)
        self.recent = (
            take(rows, last, densely=True).copy(),
            targets[last].copy(),
            shares[last].copy(),
        )
        return rows, targets, shares


def take(X: Rows, chosen: slice | Indices, *, densely: bool = False) -> Rows:
    """Return some rows as the kernels want them; a slice of a C-ordered array is not copied."""
    if isinstance(X, np.ndarray):
        rows = X[chosen] if isinstance(chosen, slice) else X.take(chosen, axis=0)
        return np.ascontiguousarray(rows, dtype=np.float64)
    return X[chosen].toarray() if densely else X[chosen]


def segment_size(X: Rows, *, densely: bool = False) -> int:
    """Return how many rows to handle at a time."""
    n_rows, n_features = X.shape
    if densely or isinstance(X, np.ndarray):
        return max(_SEGMENT // n_features, 16)
    # A segment ends with work on every column, so it must hold more non-zeros than that.
    return max(max(_SEGMENT, 4 * n_features) * n_rows // (X.nnz + n_rows), 16)


def repeated(value: float, count: int) -> Vector:
    """Return a vector of equal values that takes no memory, faster than ``np.broadcast_to``."""
    return np.ndarray(count, buffer=np.array(value), strides=(0,))


def _until_doubling(count: int) -> int:
    return next_doubling(count) - count
