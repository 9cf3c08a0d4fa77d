"""What a pulse or a step at each point would gain, in a regression whose noise model is fixed."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sklearn_lowrank.linalg._types import EPS, Mask, Vector
from sklearn_lowrank.timeseries._solvers.core.fixed import step_columns

#: The log-likelihood that the size of a pulse or a step costs, beside log n for its date. With
#: this value, about 2% of Gaussian series of any length from 20 to 1,000 points show one by chance.
SIZE_PENALTY = math.log(16)
#: A direction with less of its sum of squares left is lost to rounding.
SINGULAR = 1e-10


class NoiseModel(Protocol):
    """A whitening map, and the sums of squares that it gives a pulse and a step at each point."""

    observed: Mask

    def whiten(self, rows: np.ndarray, /) -> np.ndarray: ...
    def adjoint(self, rows: np.ndarray, /) -> np.ndarray: ...
    def pulse_squares(self) -> Vector: ...
    def step_squares(self) -> Vector: ...


class Scan(NamedTuple):
    """The log-likelihood that a pulse or a step at each point would gain, and the step's sign."""

    pulses: Vector
    steps: Vector
    signs: np.ndarray

    def true_steps(self) -> Vector:
        """Return the gain of each step, or 0 where a pulse on either side of it gains as much."""
        seen, bar = np.flatnonzero(self.pulses), self.pulses.copy()
        bar[seen[1:]] = np.maximum(bar[seen[1:]], bar[seen[:-1]])
        return np.where(self.steps > bar * (1 + math.sqrt(SINGULAR)), self.steps, 0.0)


def date_penalty(count: float) -> float:
    """Return the log-likelihood that a pulse or a step must gain among so many points."""
    return math.log(count) + SIZE_PENALTY


def orthonormalising(rows: np.ndarray) -> np.ndarray:
    """Return the weights that turn some rows into an orthonormal basis of their span."""
    sizes = np.abs(rows).max(axis=1, initial=0.0)
    sizes[sizes == 0] = 1.0
    scaled = rows / sizes[:, None]
    squares, directions = np.linalg.eigh(scaled @ scaled.conj().T)
    used = squares > SINGULAR * squares.max(initial=0)
    return (directions[:, used] / np.sqrt(squares[used])).conj().T / sizes


class Scanner:
    """Scans of a residual beside some rows, and beside steps at any dates.

    The noise's variance is estimated anew, as no less than ``floor**2``. The noise model may leave
    out the first points of the series.
    """

    def __init__(
        self, noise: NoiseModel, rows: np.ndarray, residual: np.ndarray, floor: float
    ) -> None:
        self._noise, self._floor, self._start = noise, floor, residual.size - noise.observed.size
        self._residual = noise.whiten(residual[self._start :])
        self._rows, self._steps = self._prepared(rows[:, self._start :]), dict[int, np.ndarray]()
        self._squares = np.array([noise.pulse_squares(), noise.step_squares()])

    def __call__(self, dates: Sequence[int]) -> Scan:
        noise, points = self._noise, self._start + np.arange(self._residual.size)
        for date in set(dates) - set(self._steps):
            self._steps[date] = self._prepared(step_columns([date], points))
        rows, weighted = np.concatenate(
            [self._rows, *(self._steps[date] for date in dates)], axis=1
        )
        basis = (weights := orthonormalising(rows)) @ rows
        residual = self._residual - basis.conj() @ self._residual @ basis
        count = max(int(noise.observed.sum()) - len(rows), 0)
        size = max(np.hypot.reduce(np.abs(residual)), self._floor * math.sqrt(count or 1))

        with_pulses = np.vstack([noise.adjoint(residual / size), weights @ weighted])
        with_steps = np.cumsum(with_pulses[:, ::-1], axis=1)[:, ::-1]
        statistics = np.zeros((2, points[-1] + 1), residual.dtype)
        for own, products, whole in zip(
            statistics, (with_pulses, with_steps), self._squares, strict=True
        ):
            left = whole - np.sum(np.abs(products[1:]) ** 2, axis=0)
            usable = noise.observed & (left > math.sqrt(SINGULAR) * whole) & (whole > 0)
            own[self._start :] = products[0] / np.sqrt(np.where(usable, left, np.inf))
        shares = np.minimum(np.abs(statistics) ** 2, 1 - EPS)
        pulses, steps = -np.log1p(-shares) * count / (1 if np.iscomplexobj(residual) else 2)
        return Scan(pulses, steps, np.sign(statistics[1]))

    def _prepared(self, rows: np.ndarray) -> np.ndarray:
        """Return the whitened rows, and the rows times the noise's precision."""
        return np.array([whitened := self._noise.whiten(rows), self._noise.adjoint(whitened)])
