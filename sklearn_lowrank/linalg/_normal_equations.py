"""Least squares on the whitened series of factors, by Cholesky's factor of their Gram matrix.

The Gram matrix comes from `BlockRows`, with a correction for the points near gaps. Solving with it
squares the condition number, so the solution is refined once against its residual (the corrected
seminormal equations), and rows that are too nearly dependent for that are left to QR.
"""

import numpy as np
from scipy.linalg.lapack import dpocon, dpotrf, dtrtrs

from sklearn_lowrank.linalg._blocks import BlockRows, layout
from sklearn_lowrank.linalg._innovations import whiten_rows
from sklearn_lowrank.linalg._types import EPS, Matrix, Vector
from sklearn_lowrank.linalg._whitening import Whitener

# The thresholds below are round, heuristic values.
_MAX_CONDITION = 1e13  # of the Gram matrix; its weakest direction then keeps three digits
_MAX_CANCELLATION = 8  # the most that a sum of squares may shrink by subtraction
_MAX_ERROR = 1e-3  # unless its rounding error stays below this share of the tolerance
_CHUNK = 512  # the points whose rows are written at once, so that they stay in the cache


class NormalEquations:
    """The fit of some whitened targets, which are orthogonal to the orthonormal rows ``known``.

    The noise has no envelope. Its filter is the plain AR filter, except at *irregular* points: the
    head of the blocks, the gaps, and the points that follow a gap within the filter's order. A
    whitened series is split into one with zeros there, and its values at those that are observed.
    """

    def __init__(self, noise: Whitener, known: Matrix, targets: Matrix) -> None:
        own, order, self._length = noise.filter, noise.ar_coef.size, noise.length
        irregular, head = ~noise.observed, layout(noise.length, order)[0]
        irregular[:head] = irregular[own.steps] = True
        self._irregular = np.flatnonzero(irregular)
        self._written = self._irregular[noise.observed[self._irregular]]
        self._plain = own._replace(weight=own.weight[:0], steps=own.steps[:0])

        # The written points are whitened as one short series, with all that they depend on.
        reads = irregular & (noise.observed | (order > 0))
        reads[np.maximum(self._irregular[:, None] - np.arange(1, order + 1), 0)] = True
        self._read = np.flatnonzero(reads)
        self._kept = np.searchsorted(self._read, self._written)
        weight = own.weight[self._read] if own.weight.size else own.weight
        self._filter = own._replace(weight=weight, steps=np.searchsorted(self._read, own.steps))

        self._n_known, self._squares = len(known), np.vecdot(targets, targets)
        series = np.vstack([known, targets]) if len(known) else targets
        regular = np.where(irregular, 0.0, series) if irregular[head:].any() else series
        self._series = regular, series[:, self._written]

    def whitened(self, factors: np.ndarray, coef: Vector) -> tuple[BlockRows, Matrix]:
        """Return the rows after the plain filter, and the whitened rows at the written points."""
        rows = BlockRows(factors, coef, self._length, self._plain.coef.size)
        whiten_rows(self._filter, read := rows.at(self._read))
        rows.filter(self._plain)
        return rows, read[:, self._kept]

    def solve(self, factors: np.ndarray, coef: Vector, tol: float) -> tuple[Matrix, Vector] | None:
        """Return the R of the QR factorisation of ``[rows, targets]``, and the residual sums.

        The sums have a relative error well below ``tol``, or that of rounding. Return None if the
        rows are too nearly dependent.
        """
        (rows, written), rank, n_known = self.whitened(factors, coef), coef.size, self._n_known

        def products(regular: Matrix, rest: Matrix) -> Matrix:
            return (rows.products(regular) + rest @ written.T).T

        gram, moments = rows.gram() + written @ written.T, products(*self._series)
        sizes, overlaps = np.sqrt(gram.diagonal()), moments[:, :n_known]
        for first in range(rows.head, self._irregular.size, _CHUNK):
            replaced = rows.at(self._irregular[first : first + _CHUNK])
            gram -= replaced @ replaced.T
        if n_known:
            gram -= overlaps @ overlaps.T
        triangle, failed = dpotrf(gram / np.outer(sizes, sizes))
        if failed or not dpocon(triangle, 1.0)[0] * _MAX_CONDITION > 1:
            return None
        triangle *= sizes

        found = dtrtrs(triangle, moments[:, n_known:], trans=1)[0]
        amplitudes = dtrtrs(triangle[:rank, :rank], found[:rank])[0]
        sums = self._squares - np.vecdot(found.T, found.T)
        terms = self._squares + sizes[:rank] ** 2 @ amplitudes**2
        if not (terms < sums * max(_MAX_CANCELLATION, _MAX_ERROR * tol / EPS)).all():
            weights = np.ascontiguousarray(amplitudes.T)
            residual = regular, rest = rows.combine(weights), weights @ written[:rank]
            for part, series in zip(residual, self._series, strict=True):
                np.subtract(series[n_known:], part, out=part)
                if n_known:
                    part += weights @ overlaps[:rank] @ series[:n_known]
            regular[:, self._irregular] = 0.0
            found = dtrtrs(triangle, products(*residual), trans=1)[0]
            sums = np.vecdot(regular, regular) + np.vecdot(rest, rest) - np.vecdot(found.T, found.T)
            found += triangle[:, :rank] @ amplitudes
        return np.ascontiguousarray(np.hstack([triangle, found])), sums
