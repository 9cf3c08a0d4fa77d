"""What a method returns for a series, on all the caller's points and in the caller's unit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from sklearn_lowrank.linalg._factors import Roots
from sklearn_lowrank.linalg._noise import noise_model
from sklearn_lowrank.linalg._types import Indices, Mask, Matrix, Vector
from sklearn_lowrank.timeseries._solvers.core.constraints import Constraints
from sklearn_lowrank.timeseries._solvers.core.fixed import UNBOUNDED, Bounds, Fixed
from sklearn_lowrank.timeseries._solvers.core.modes import DriftingModes

#: Fits one series. It is a small object that can be sent to other processes.
Method = Callable[[np.ndarray], "Solution"]


@dataclass(frozen=True)
class Selection:
    """The rank and constraints chosen for one series or several, with the table of candidates."""

    rank: int
    constraints: Constraints
    table: dict[str, np.ndarray] | None = None
    history: list[float] = field(default_factory=list)  # the log-likelihood after each round
    converged: bool = True
    method: Method | None = None  # set if it caches work that all the series can reuse


class AdditiveFit(Protocol):
    """A fit on the data's own scale, which has less log evidence than one on a Box-Cox scale."""

    @property
    def deficit(self) -> float: ...
    def gain(self, columns: Matrix) -> float: ...


class Diagnostic(NamedTuple):
    """A sign of a misspecified model: one of the kinds that `warn_diagnostics` words."""

    kind: str
    position: int  # of the worst spike, the shift, the onset or the first event


@dataclass(frozen=True)
class Solution:
    """A series, its signal and the model of its noise. Channels are rows."""

    series: np.ndarray
    signal: np.ndarray  # includes the effect of any known columns
    roots: Roots
    ar_coef: Vector
    envelope: Vector | None
    noise_std: Any
    loglik: float
    n_iter: int
    converged: bool
    constraints: Constraints
    ar_estimated: bool = False
    drift: DriftingModes | None = None
    columns: Matrix | None = None
    coef: np.ndarray | None = None  # of the columns
    times: Vector | None = None
    outliers: Mask | None = None  # the points that the fit treated as missing
    penalty: float = 0.0  # for its complexity and its prior odds, in log-likelihood
    subspace: Matrix | None = None  # of Cadzow's method: rows that span the signal's windows
    selection: Selection | None = None
    diagnostic: Diagnostic | None = None
    innovations: Vector | None = None  # the one-step errors of drifting modes
    additive: AdditiveFit | None = None  # set if those chose another scale
    spikes: Indices | None = None  # the points that a diagnostic or the robust loss found
    #: The first point of each new level, if any were searched for. Their columns go last.
    shifts: tuple[int, ...] | None = None
    recent_change: float = 0.0  # the size of a change at the end, which may or may not last
    zero_phases: tuple[bool, ...] = (False,)  # over one period; the fit took them for gaps
    bounds: Bounds = UNBOUNDED
    positive: bool = False  # whether the data are positive, and nothing says that results must be

    @property
    def free_roots(self) -> Roots:
        """The roots that were searched for, and not held."""
        return [z for z in self.roots if z not in self.constraints.held]

    def kept_series(self) -> np.ndarray:
        """Return the series with NaN in place of the outliers."""
        return (
            self.series if self.outliers is None else np.where(self.outliers, np.nan, self.series)
        )

    def effects(self) -> np.ndarray | float:
        """Return the part of the signal that the columns explain."""
        return 0.0 if self.coef is None or self.columns is None else self.coef @ self.columns

    def fixed(self) -> Fixed:
        shifts, sizes = np.array(self.shifts or (), np.intp), np.empty(0)
        if self.shifts and self.coef is not None:
            sizes = self.coef[-shifts.size :]
        positions = shifts if self.times is None else self.times[shifts]
        return Fixed(
            tuple(positions.tolist()), tuple(sizes.tolist()), self.zero_phases, self.bounds
        )

    def prediction(self) -> np.ndarray:
        """Return the signal of exact modes, plus what the other points predict of the noise."""
        residuals = np.atleast_2d(self.series - self.signal)
        informative = ~np.isnan(residuals) & (True if self.outliers is None else ~self.outliers)
        noise = [
            noise_model(self.ar_coef, seen, self.envelope, self.times).expected(residual)
            for residual, seen in zip(residuals, informative, strict=True)
        ]
        return self.signal + np.reshape(noise, self.signal.shape)


def pad(values: np.ndarray, ends: tuple[int, int], **options: Any) -> np.ndarray:
    """Pad the last axis."""
    return np.pad(values, [*[(0, 0)] * (values.ndim - 1), ends], **options)
