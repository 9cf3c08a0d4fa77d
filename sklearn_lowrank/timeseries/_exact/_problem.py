"""A series with its noise model, as every solver takes it, and what a solver gives back."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from sklearn_lowrank.linalg import Whitener
from sklearn_lowrank.linalg._factors import Roots
from sklearn_lowrank.linalg._types import EPS, Vector

_STRAY = 2  # ranges of the data that a signal may leave it by, inside a gap


@dataclass(frozen=True)
class StopRule:
    """Stop when a step moves the signal by less than ``tol``, relative to a solver's yardstick."""

    max_iter: int
    tol: float


class Problem:
    """A series from its first observation to its last, scaled to a largest value of one.

    Gaps at the ends carry no information, and a mode anchored in one could not be determined.
    """

    def __init__(self, series: Vector, ar_coef: Vector, envelope: Vector | None = None) -> None:
        self.original, self.envelope = series, envelope
        observed = ~np.isnan(series)
        self.span = slice(int(observed.argmax()), series.size - int(observed[::-1].argmax()))
        self.observed = observed[self.span]
        self.length = self.observed.size
        self.n_observed = int(np.count_nonzero(self.observed))

        self.series = np.where(self.observed, series[self.span], 0.0)
        self.unit = float(np.abs(self.series).max()) or 1.0
        self.series /= self.unit

        self.envelope_unit = 1.0 if envelope is None else float(envelope[self.span].max())
        scale = None if envelope is None else envelope[self.span] / self.envelope_unit
        self.noise = Whitener(self.length, ar_coef, scale=scale, observed=self.observed)
        self.whitened = self.noise.whiten(self.series)

        #: The norm of the series before the AR filter, which rounding errors are relative to.
        self.norm = float(np.linalg.norm(self.series if scale is None else self.series / scale))
        #: A residual sum of squares that rounding alone explains; z^n multiplies the error of z.
        self.floor = max((EPS * (64 + self.length / 4) * self.norm) ** 2, EPS**4)

    @property
    def ends(self) -> tuple[int, int]:
        """The gaps that were cut from the start and from the end."""
        return self.span.start, self.original.size - self.span.stop

    def with_noise(self, ar_coef: Vector) -> "Problem":
        """Return the same problem under another AR model."""
        other = copy.copy(self)
        other.noise = Whitener(self.length, ar_coef, scale=self.noise.scale, observed=self.observed)
        other.whitened = other.noise.whiten(self.series)
        return other

    def rss(self, signal: Vector) -> float:
        """Return the whitened residual sum of squares."""
        residual = self.noise.whiten(self.series - signal)
        return float(residual @ residual)

    def holds(self, signal: Vector) -> bool:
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
        log_std = math.log(max(rss, self.floor) / self.n_observed) / 2 + math.log(self.unit)
        return -self.n_observed * (log_std + math.log(2 * math.pi * math.e) / 2) - (
            self.noise.log_det / 2
        )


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
