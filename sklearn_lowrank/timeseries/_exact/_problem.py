"""A series with all that is assumed of it, as every solver takes it, and what one gives back."""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_lowrank.linalg import Whitener
from sklearn_lowrank.linalg._factors import Roots
from sklearn_lowrank.linalg._sampling import highest_angle
from sklearn_lowrank.linalg._triangular import inverse_root
from sklearn_lowrank.linalg._types import EPS, Matrix, Vector

_STRAY = 2  # ranges of the data that a signal may leave it by, inside a gap
# The log-likelihood, for each point, by which a cycle must beat its slower alias. Less will not do:
# on a lattice that starts anew each year, an alias can imitate the shape of a season.
_ALIAS_ODDS = 1.0


@dataclass(frozen=True)
class StopRule:
    """Stop when a step moves the signal by less than ``tol``, relative to a solver's yardstick."""

    max_iter: int
    tol: float


class Constraints(NamedTuple):
    """What is assumed of a signal besides its rank."""

    held: tuple[complex, ...] = ()  # roots that count towards the rank, and that no solver moves
    wary: bool = False  # whether slow growth is trusted for only as long as it was seen

    @property
    def trend(self) -> int:
        """The held roots at 1: one for a level, and two for a line."""
        return self.held.count(1)

    def with_trend(self, count: int) -> "Constraints":
        return self._replace(held=(1 + 0j,) * count + tuple(z for z in self.held if z != 1))


UNCONSTRAINED = Constraints()
LEVEL, LINE = 1, 2  # values of `Constraints.trend`


class Problem:
    """A series from its first observation to its last, scaled to a largest value of one.

    Gaps at the ends carry no information, and a mode anchored in one could not be determined.

    ``columns`` are known series, as rows, that any multiple of may be added to the signal. They
    are projected out once for each noise model.

    Only this class, `descend`, `scan` and the starts look at values. The search and the selection
    know a series by its counts, its likelihood and its roots.
    """

    def __init__(
        self,
        series: Vector,
        ar_coef: Vector,
        envelope: Vector | None = None,
        constraints: Constraints = UNCONSTRAINED,
        columns: Matrix | None = None,
    ) -> None:
        self.original, self.envelope, self.constraints = series, envelope, constraints
        self.held, observed = constraints.held, ~np.isnan(series)
        self.span = slice(int(observed.argmax()), series.size - int(observed[::-1].argmax()))
        self.observed = observed[self.span]
        self.length = self.observed.size
        self.n_observed = int(np.count_nonzero(self.observed))
        self.band = highest_angle(self.observed) if self.n_observed < self.length else math.pi

        self.series = np.where(self.observed, series[self.span], 0.0)
        self.unit = float(np.abs(self.series).max()) or 1.0
        self.series /= self.unit

        self.envelope_unit = 1.0 if envelope is None else float(envelope[self.span].max())
        scale = None if envelope is None else envelope[self.span] / self.envelope_unit
        self.columns = (
            np.empty((0, self.length)) if columns is None else columns[:, self.span].copy()
        )
        self._whiten(ar_coef, scale)

        #: The norm of the series before the AR filter, which rounding errors are relative to.
        self.norm = float(np.linalg.norm(self.series if scale is None else self.series / scale))
        #: A residual sum of squares that rounding alone explains; z^n multiplies the error of z.
        self.floor = max((EPS * (64 + self.length / 4) * self.norm) ** 2, EPS**4)

    @property
    def ends(self) -> tuple[int, int]:
        """The gaps that were cut from the start and from the end."""
        return self.span.start, self.original.size - self.span.stop

    @property
    def ar_order(self) -> int:
        return self.noise.ar_coef.size

    def holding(self, roots: tuple[complex, ...]) -> "Problem":
        """Return the same problem with other roots held."""
        other = copy.copy(self)
        other.held, other.constraints = roots, self.constraints._replace(held=roots)
        return other

    def with_trend(self, count: int) -> "Problem":
        return self.holding(self.constraints.with_trend(count).held)

    def penalty(self, rank: int, n_held: int) -> float:
        """Return BIC's for the amplitudes, the free roots, the known columns and the noise.

        It has a small-sample factor, or a short series would spend half its points on parameters.
        """
        count, n = 2 * rank - n_held + len(self.columns) + self.ar_order, self.n_observed
        return count * math.log(n) * n / max(n - count - 1, 1)

    def alias_charge(self, roots: Roots) -> float:
        """Return the log-likelihood that roots must make up for having slower aliases."""
        if self.band == math.pi:
            return 0.0
        highest = self.band + 2 * math.pi / self.length
        aliased = sum(z.imag >= 0 and abs(np.angle(z)) > highest for z in roots)
        return _ALIAS_ODDS * self.n_observed * aliased

    def with_noise(self, ar_coef: Vector) -> "Problem":
        """Return the same problem under another AR model."""
        other = copy.copy(self)
        other._whiten(ar_coef, self.noise.scale)
        return other

    def reweighted(self, weights: Vector) -> "Problem":
        """Return the problem with each point's precision multiplied; a weight of 0 makes a gap."""
        kept, columns = weights > 0, np.pad(self.columns, ((0, 0), self.ends))
        envelope = (1.0 if self.envelope is None else self.envelope) / np.where(
            kept, weights, 1
        ) ** 0.5
        series = np.where(kept, self.original, np.nan)
        return Problem(series, self.noise.ar_coef, envelope, self.constraints, columns)

    def residual(self, signal: Vector) -> Vector:
        """Return what a signal and the best multiples of the known columns leave of the series."""
        residual = self.series - signal
        if len(self.columns):
            residual -= self.known @ self.noise.whiten(residual) @ self._combinations @ self.columns
        return residual

    def rss(self, signal: Vector) -> float:
        """Return the whitened residual sum of squares."""
        residual = self.noise.whiten(self.residual(signal))
        return float(residual @ residual)

    def level_left(self, signal: Vector) -> float:
        """Return the size of the residual's mean, in deviations of the series."""
        spread = max(self.series[self.observed].std(), EPS)
        return abs(float(self.residual(signal)[self.observed].mean())) / spread

    def stays_near(self, signal: Vector) -> bool:
        """Tell whether a signal stays near the data in gaps, where the likelihood cannot see it."""
        known, filled = self.series[self.observed], signal[~self.observed]
        low, high = known.min(), known.max()
        margin = _STRAY * (high - low)
        return bool(np.all((min(low, 0) - margin <= filled) & (filled <= max(high, 0) + margin)))

    def noise_std(self, rss: float) -> float:
        """Return the maximum-likelihood innovation deviation, in the caller's units."""
        return math.sqrt(max(rss, self.floor) / self.n_observed) * self.unit / self.envelope_unit

    def loglik(self, rss: float) -> float:
        """Return the exact Gaussian log-likelihood of the caller's series at that deviation."""
        return self._loglik_at_one - self.n_observed * math.log(max(rss, self.floor)) / 2

    @cached_property
    def _loglik_at_one(self) -> float:
        point = math.log(self.unit) + math.log(2 * math.pi * math.e / self.n_observed) / 2
        return -self.n_observed * point - self.noise.log_det / 2

    def _whiten(self, ar_coef: Vector, scale: Vector | None) -> None:
        """Set the noise, an orthonormal basis of the whitened columns, and what they leave."""
        self.noise = Whitener(self.length, ar_coef, scale=scale, observed=self.observed)
        vars(self).pop("_loglik_at_one", None)  # a copy has its original's
        self.whitened, self.known = self.noise.whiten(self.series), self.columns
        if len(self.columns):
            self._combinations = inverse_root(whitened := self.noise.whiten(self.columns))
            self.known = self._combinations @ whitened
            self.whitened -= self.known @ self.whitened @ self.known


@dataclass(frozen=True)
class Estimate:
    """A solver's result, on the points and in the unit of its problem."""

    problem: Problem
    signal: Vector
    roots: Roots
    rss: float
    n_iter: int
    converged: bool


def bic(loglik: float, rank: int, ar_order: int, n_observed: int) -> float:
    """Return the Bayesian information criterion: each root counts twice, with its amplitude."""
    return -2 * loglik + (2 * rank + ar_order) * math.log(n_observed)
