"""Roots from the singular vectors of a trajectory matrix."""

import numpy as np

from sklearn_lowrank.linalg import HankelOperator, truncated_svd
from sklearn_lowrank.linalg._factors import Roots
from sklearn_lowrank.linalg._types import Matrix, Vector
from sklearn_lowrank.timeseries._exact._problem import Problem

#: A singular value below this share of the largest is rounding error.
ROUNDING = 1e-13


def interpolated(problem: Problem) -> Vector:
    """Return the series with straight lines across its gaps."""
    known = np.flatnonzero(problem.observed)
    return np.interp(np.arange(problem.length), known, problem.series[known])


def esprit(series: Vector, rank: int, *, tol: float = 1e-3) -> Roots:
    """Return the eigenvalues of the shift of the leading singular vectors.

    Directions that rounding alone explains are left out, so there may be fewer than ``rank``.
    """
    window = max(series.size // 2, rank + 1)
    left, values, _ = truncated_svd(HankelOperator(series, window), rank, tol=tol, max_iter=16)
    return shift_roots(left.T[values > ROUNDING * values[0]])


def shift_roots(rows: Matrix) -> Roots:
    """Return the eigenvalues of the shift by one point, within the span of some rows."""
    shift = np.linalg.lstsq(rows.T[:-1], rows.T[1:])[0]
    return np.linalg.eigvals(shift).astype(complex).tolist()


def esprit_start(problem: Problem, rank: int) -> Roots:
    return esprit(interpolated(problem), rank)


def esprit_beside(problem: Problem, signal: Vector, rank: int) -> Roots:
    """Return the roots that ESPRIT adds to the held ones, with a signal in the gaps."""
    filled = signal + problem.observed * problem.residual(signal)
    rest = np.convolve(filled, np.poly(problem.held).real, "valid") if problem.held else filled
    return esprit(rest, rank - len(problem.held))
