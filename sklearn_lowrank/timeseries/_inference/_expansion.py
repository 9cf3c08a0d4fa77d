"""A signal as a sum over its factors, continued beyond the data.

The best likelihood sometimes holds a root that grows fast and fits only the last few points.
Nothing supports that growth outside the data, so such a factor is continued with its growth
turned into decay. The same holds, backwards, at the start of the series.

Slow growth may be a beat or a swing that the series is too short to show. So a *wary* expansion
continues it for the length of the series, and holds it from there on. For a cycle whose growth is
within its error, that is a small part of the length.
"""

from functools import cached_property

import numpy as np

from sklearn_lowrank.linalg import Whitener
from sklearn_lowrank.linalg._factors import (
    Factor,
    Roots,
    cluster,
    companion,
    factorise,
    free_directions,
    split,
    tangent_rows,
)
from sklearn_lowrank.linalg._triangular import inverse_root, least_squares
from sklearn_lowrank.linalg._types import EPS, Matrix, Vector

_SLOW = 3.0  # growth by up to this many factors e over the series is that of a trend
_SEEN_CYCLE, _SEEN_TREND = 3.0, 2.5  # the factors e above the noise that prove faster growth
_SEEN_POINTS, _LASTING_POINTS = 12, 8  # fewer points above the noise are a burst
_SEEN_SHARE = 8  # and to a wary expansion, so is a cycle in less than this part of the series
_SIGNIFICANT = 3.0  # standard errors
_CANCELLED = 1.5  # a factor this much larger than the signal is cancelled by others
_SPIKE = 1e3  # growth in one step, beyond which a factor has no shape to continue


class Expansion:
    """The tangent space at a signal, and the signal's amplitudes in it.

    A factor counts as visible where it exceeds the innovations of the noise, of size ``noise_std``.
    """

    def __init__(
        self,
        signal: Vector,
        roots: Roots,
        noise: Whitener,
        noise_std: float,
        held: tuple[complex, ...],
        wary: bool,
    ) -> None:
        self.length, self.rank = signal.size, len(roots)
        self.groups = cluster(roots, self.length)
        self._factors, self._coef = factorise(self.groups, self.length, held)
        self._wary, self._directions = wary, _tangent_directions(self._factors) if held else None
        self._noise, self._noise_std, self._peak = noise, noise_std, np.abs(signal).max()
        self._rows = tangent_rows(self._factors, self._coef, self.length)
        self._amplitudes = least_squares(self._rows[: self.rank], signal)
        ends = np.cumsum([0, *(factor.rank for factor in self._factors)])
        self._slices = list(map(slice, ends[:-1], ends[1:]))

    def rows(self, before: int = 0, after: int = 0) -> Matrix:
        """Return rows that span the space and then its tangent space, continued on both sides."""
        inside = self._without_held(self._rows)
        if not before and not after:
            return inside
        return np.hstack([self.outside(-before), inside, self.outside(after)])

    def series(self, rows: Matrix) -> Vector:
        """Return the signal at the points of some rows."""
        return self._amplitudes @ rows[: self.rank]

    def parts(self, rows: Matrix) -> list[Vector]:
        """Return the share of each group of roots at the points of some rows."""
        return [self._amplitudes[own] @ rows[own] for own in self._slices]

    def outside(self, count: int) -> Matrix:
        """Return the rows at ``count`` points after the data, or before it if negative."""
        ahead = count > 0
        result = np.empty((2, self.rank, abs(count)))
        edge = self._rows[:, -1 if ahead else 0].reshape(2, self.rank)
        coefs, parts = split(self._factors, self._coef), self.parts(self._rows)
        for index, own in enumerate(self._slices if count else []):
            factor, state = self._factors[index], edge[:, own].flatten()
            step, later = self._steps(factor, coefs[index], self.groups[index], parts[index], ahead)
            first = abs(count) if later is None else self._trusted(index, abs(count))
            states = _orbit(step, state.view(complex) if factor.paired else state, first)
            if later is not None and first < abs(count):
                states = np.vstack([states, _orbit(later, states[-1], abs(count) - first)])
            result[:, own] = states.view(float).T.reshape(2, factor.rank, -1)
        if not np.abs(result).max(initial=0) < 1e100:
            raise ValueError(
                f"The signal grows beyond all measure within {abs(count)} steps of the data. "
                "Ask for times nearer to it."
            )
        rows = self._without_held(result.reshape(2 * self.rank, abs(count)))
        return rows if ahead else rows[:, ::-1]

    def _trusted(self, index: int, count: int) -> int:
        """Return for how many of ``count`` steps a factor's slow growth goes on."""
        factor, short = self._factors[index], max(self.length // _SEEN_SHARE, 1)
        if count <= short or not factor.paired:
            return min(count, self.length)
        if factor.degree > 1 or factor.held:
            return short
        # The rows of v have the weight -amplitude * (change of the root) / width.
        own = self._slices[index]
        skipped = sum(len(each.held) * (1 + each.paired) for each in self._factors[:index])
        error = np.linalg.norm(self._errors[:, self.rank + own.start - skipped]) * factor.width
        size = np.linalg.norm(self._amplitudes[own]) * (1 - abs(factor.centre))
        return min(count, self.length) if size > _SIGNIFICANT * error else short

    @cached_property
    def _errors(self) -> Matrix:
        """Independent errors of the weights on `rows`."""
        return inverse_root(self._noise.whiten(self.rows())) * self._noise_std

    def _without_held(self, rows: Matrix) -> Matrix:
        """Leave out the part of the tangent space that only a move of held roots would reach."""
        if self._directions is None:
            return rows
        return np.vstack([rows[: self.rank], self._directions @ rows[self.rank :]])

    def _steps(
        self, factor: Factor, coef: np.ndarray, roots: Roots, part: Vector, ahead: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the matrix that moves a factor's state one point away from the data.

        If another one is to take over later, return that too.
        """
        shift = np.kron(np.eye(2), companion(coef))
        shift[-1, 0] += 1
        centre = factor.centre if factor.paired else factor.centre.real
        identity = np.eye(len(shift), dtype=shift.dtype)
        step = centre * identity + factor.width * shift

        moduli = np.maximum(np.abs(roots), EPS)
        growth = moduli.max() if ahead else 1 / moduli.min()
        oscillates = factor.paired or factor.centre.real < 0
        brake = self._brake(growth, part, oscillates)
        if brake < 1 and (not oscillates or growth > _SPIKE):
            return identity / growth, None
        step = brake * (np.linalg.inv(step) if ahead == factor.backward else step)
        if self._wary and 0 < np.log(growth) * self.length <= _SLOW:
            return step, step / growth if oscillates else identity
        return step, None

    def _brake(self, growth: float, part: Vector, oscillates: bool) -> float:
        """Return the multiplier of each step that lets growth go on, stops it or reverses it.

        It goes on if it is slow, or has been seen to multiply the factor well above the noise.
        """
        rate = np.log(growth)
        if rate * self.length <= _SLOW:
            return 1.0
        if oscillates and np.abs(part).max() > _CANCELLED * self._peak:
            return 0.5 / growth  # others cancel it within the data, and will not beyond
        envelope = 1.0 if self._noise.scale is None else self._noise.scale
        visible = np.count_nonzero(np.abs(part) > self._noise_std * envelope)
        lasting = visible >= min(max(self.length / 4, _LASTING_POINTS), self.length - 1)
        proven = rate * visible >= (_SEEN_CYCLE if oscillates else _SEEN_TREND)
        enough = max(_SEEN_POINTS, self._wary * oscillates * self.length / _SEEN_SHARE)
        seen = proven and (visible >= enough or lasting)
        if seen or (lasting and not oscillates):
            return 1.0
        return 1 / growth if lasting else 1 / growth**2


def _tangent_directions(factors: list[Factor]) -> Matrix:
    """Return `free_directions` as weights on rows: ``Re(c v)`` has ``-Im(c)`` on ``Im(v)``."""
    signs = [
        [1, -1] * factor.degree if factor.paired else [1] * factor.degree for factor in factors
    ]
    return free_directions(factors) * np.concatenate(signs)


def _orbit(step: np.ndarray, state: np.ndarray, count: int) -> np.ndarray:
    """Return ``step^k @ state`` for k from 1 to ``count``, as rows, by repeated squaring."""
    states = np.empty((count, state.size), state.dtype)
    states[0], done = step @ state, 1
    with np.errstate(all="ignore"):  # the caller looks for overflow
        while done < count:
            block = states[done : 2 * done]
            block[:] = states[: len(block)] @ step.T
            step, done = step @ step, 2 * done
    return states
