"""What drifting modes imply for a series: its signal, components, errors and predictions.

The filter starts at an observation. The model is the same in either direction of time, so whatever
lies before the first one comes from the series reversed.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from sklearn_lowrank.linalg._types import Indices, Matrix, Vector
from sklearn_lowrank.timeseries._solvers.core.modes import Component, DriftingModes
from sklearn_lowrank.timeseries._solvers.structural.filter import (
    Filtered,
    forecasts,
    innovations,
    run_filter,
)
from sklearn_lowrank.timeseries._solvers.structural.members import member, rotations
from sklearn_lowrank.timeseries._solvers.structural.scales import scale_of
from sklearn_lowrank.timeseries._solvers.structural.smoother import Smoother

# A short history understates a series' variability. Intervals from n points are widened by the
# factor 1 + _WIDENING / n, which was tuned on the M1 competition.
_WIDENING = 8.0
_CHUNK_MOMENTS = 100_000  # the most moments computed at once; a round bound on memory
_CAP_FACTOR = 3.0  # a round cap on a scale's quantile, over the scales' median or the largest value
_Z_95 = 1.96  # the normal quantile that turns a skewed 95% interval into a standard deviation


def relative_variance(envelope: Vector | None, length: int) -> Vector:
    """Return the factor of the white noise's variance at each point."""
    return np.ones(length) if envelope is None else (envelope / envelope.mean()) ** 2


class DriftInference:
    """A series under its fitted modes. Results are in the caller's unit."""

    def __init__(self, modes: DriftingModes, series: Vector, envelope: Vector | None) -> None:
        self._modes, self.series = modes, series
        self._envelope = relative_variance(envelope, series.size)
        self._known = np.flatnonzero(~np.isnan(series))
        self._span = slice(self._known[0], self._known[-1] + 1)
        self._lead, self._scale = member(modes, 0), scale_of(modes, modes.powers[0])

    def signal(self) -> Vector:
        """Return the conditional mean of all but the noise."""
        is_noise = (self._modes.groups == self._modes.groups[-1]).astype(np.intp)
        return self._scale.backward(self._everywhere(partial(Smoother.parts, groups=is_noise))[0])

    def signal_std(self) -> Vector:
        variance = self._everywhere(Smoother.signal_variance, signal=True)
        return np.sqrt(variance) * self._scale.slope(self.signal())

    def logliks(self) -> Vector:
        """Return the log density of each observation after the first, given those before it."""
        errors, deviations = self._innovations
        return -(errors**2 + math.log(2 * math.pi)) / 2 - np.log(deviations)

    def noise_std(self) -> float:
        """Return the median standard deviation of the one-step prediction errors."""
        return float(np.median(self._innovations[1]))

    def residuals(self) -> Vector:
        """Return the standardised one-step errors times `noise_std`. The first is 0."""
        residuals = np.full(self.series.size, np.nan)
        residuals[self._known] = np.r_[0, self._innovations[0]] * self.noise_std()
        return residuals

    def leave_one_out(self, values: Vector) -> tuple[Vector, Vector]:
        """Return the leave-one-out residuals of some values, and their standard deviations.

        Both are on the first member's scale. A value outside its domain has an infinite residual.
        """
        mean, variance = self._moments([0], np.arange(values.size))[0]
        with np.errstate(all="ignore"):
            errors = self._scale.forward(values) - mean
        errors[np.isnan(errors) & ~np.isnan(values)] = np.inf
        return errors * self._modes.unit, np.sqrt(np.abs(variance)) * self._modes.unit

    def as_noise(self) -> tuple[Smoother, Vector]:
        """Return the first member's smoother, from the first observation on, and its series."""
        series, start = self._scale.forward(self.series), self._span.start
        return Smoother(self._lead, series[start:], self._envelope[start:]), series

    def predict(
        self, positions: Indices, return_std: bool, columns: Matrix | None = None
    ) -> list[Vector]:
        """Return the prediction at any positions given all other points, and its deviation."""
        centre, low, high = self.quantiles(positions, np.array([0, -_Z_95, _Z_95]), columns)
        return [centre, (high - low) / (2 * _Z_95)] if return_std else [centre]

    def quantiles(
        self, positions: Indices, normals: Vector, columns: Matrix | None = None
    ) -> Matrix:
        """Return a row for each standard normal quantile: the scales' own quantiles, averaged."""
        modes, result = self._modes, np.empty((normals.size, positions.size))
        inside = (self._span.start <= positions) & (positions < self._span.stop)
        for weights, own in zip(modes.weights, (inside, ~inside), strict=True):
            if own.any():
                moments = partial(self._moments, positions=positions[own])
                sizes = int(own.sum()), normals, self._known.size
                result[:, own] = averaged_quantiles(modes, weights, moments, *sizes)
        return result

    def components(self) -> list[Component]:
        """Return the trend, then the seasons by strength, with their modes at the last point.

        On another scale, each season is what it adds to those before it.
        """
        parts = self._everywhere(partial(Smoother.parts, groups=self._modes.groups))[:-1]
        order = [0, *(1 + np.argsort(-parts[1:].std(axis=1), kind="stable"))]
        sums = self._scale.backward(np.cumsum(parts[order], axis=0))
        end = self._at_end()
        slope = float(self._scale.slope(sums[0, -1]))
        tables = [
            self._trend(end, sums[0, -1], slope),
            *(self._season(end, k, slope) for k in order[1:]),
        ]
        shares = np.diff(sums, axis=0, prepend=0.0)
        return [
            Component(share, k == 0, *table, degrees=[0, 1] if k == 0 else [0] * len(table[0]))
            for k, share, table in zip(order, shares, tables, strict=True)
        ]

    def _trend(self, end: Filtered, level: float, slope: float) -> tuple[Matrix, Matrix]:
        """Return the table rows of the level and of its slope."""
        values, errors = np.zeros((2, 2, 4))
        design = np.kron(np.eye(2), self._modes.groups == 0)
        values[:, 0], values[:, 2] = np.inf, [level, design[1] @ end.state * slope]
        errors[:, 2] = np.sqrt(np.abs(np.diag(design @ end.covariance @ design.T))) * slope
        return values, errors

    def _season(self, end: Filtered, group: int, slope: float) -> tuple[Matrix, Matrix]:
        """Return a row for each harmonic, the strongest first."""
        rows, roots = [], rotations(self._lead.transition)
        for block in np.flatnonzero(self._modes.groups == group):
            own, root = [block, block + roots.size], roots[block]
            state = complex(*end.state[own] * [1, np.sign(root.imag)])
            along = np.array([state.real, state.imag * np.sign(root.imag)]) / (abs(state) or 1.0)
            turn = np.array([along, [-along[1], along[0]]])
            covariance = turn @ end.covariance[np.ix_(own, own)] @ turn.T
            size_std, side_std = np.sqrt(np.abs(np.diag(covariance)))
            damping_std, angle_std = self._modes.exponent_std[:, block]
            period, damping = 2 * math.pi / abs(np.angle(root)), -math.log(abs(root) or 1e-300)
            phase_std = min(side_std / (abs(state) + 1e-300), math.pi) if root.imag else 0.0
            rows.append([
                (period, angle_std * period**2 / (2 * math.pi)),
                (damping, damping_std),
                (abs(state) * slope, size_std * slope),
                (np.angle(state), phase_std),
            ])  # fmt: skip
        values, errors = np.array(sorted(rows, key=lambda row: -row[2][0])).transpose(2, 0, 1)
        return values, errors

    @cached_property
    def _innovations(self) -> tuple[Vector, Vector]:
        """The standardised errors, and their deviations."""
        errors, variances = innovations(member(self._modes, [0]), *self._observed(0))
        deviations, values = np.sqrt(variances[0]), self.series[self._known[1:]]
        return errors[0] / deviations, deviations * self._scale.slope(values)

    def _moments(self, members: list[int], positions: Indices) -> np.ndarray:
        """Return the mean and variance at some positions, for members of one scale and on it."""
        moments, span = np.empty((len(members), 2, positions.size)), self._span
        data = self._observed(members[0])
        if (inside := (span.start <= positions) & (positions < span.stop)).any():
            for own, k in zip(moments, members, strict=True):
                smoothed = Smoother(member(self._modes, k), *data).values()
                own[:, inside] = smoothed[:, positions[inside] - span.start]
        for direction, distance in (1, positions - span.stop), (-1, span.start - 1 - positions):
            if (beyond := distance >= 0).any():
                edge, systems = (
                    self._known[-1 if direction > 0 else 0],
                    member(self._modes, members),
                )
                steps = edge + direction * np.arange(1, distance.max() + 2)
                envelope = np.r_[data[1][::direction], self._envelope.take(steps, mode="clip")]
                ahead = forecasts(systems, data[0][::direction], envelope)
                moments[..., beyond] = ahead[..., distance[beyond]]
        return moments

    def _at_end(self) -> Filtered:
        """Filter up to the last point under the first member."""
        start = self._span.start
        return run_filter(
            self._lead, self._scale.forward(self.series[start:]), self._envelope[start:]
        )

    def _observed(self, k: int) -> tuple[Vector, Vector]:
        scale = scale_of(self._modes, self._modes.powers[k])
        return scale.forward(self.series[self._span]), self._envelope[self._span]

    def _everywhere(self, ask: Callable[[Smoother], Matrix], *, signal: bool = False) -> Matrix:
        """Run a smoother under the first member, over the gaps at both ends too."""
        data, span = (self._scale.forward(self.series), self._envelope), self._span

        def smoothed(part: slice) -> Matrix:
            return ask(Smoother(self._lead, *(each[part].copy() for each in data), signal=signal))

        result = smoothed(slice(span.start, None))
        if not span.start:
            return result
        backwards = smoothed(slice(span.stop - 1, None, -1))
        return np.concatenate([backwards[..., ::-1][..., : span.start], result], axis=-1)


def averaged_quantiles(
    modes: DriftingModes,
    weights: Vector,
    moments: Callable[[list[int]], np.ndarray],
    n_points: int,
    normals: Vector,
    n_observed: int,
) -> Matrix:
    """Average the quantiles of the scales. On each, the members make one normal distribution.

    ``moments`` gives the means and variances at the points for some members of one scale.
    """
    values, shares, chunk = [], [], max(_CHUNK_MOMENTS // n_points, 1)
    for power in np.unique(modes.powers[weights > 0]):
        total, (mean, square) = 0.0, np.zeros((2, n_points))
        members = np.flatnonzero(weights * (modes.powers == power))
        for some in np.split(members, range(chunk, members.size, chunk)):  # Chan's running moments
            means, variances = moments(some.tolist()).swapaxes(0, 1)
            share = weights[some].sum()
            own = _weighted_sum(weights[some], means) / share
            total, change = total + share, own - mean
            mean += share / total * change
            square += _weighted_sum(weights[some], variances + (means - own) ** 2)
            square += share * change * (own - mean)
        std, scale = np.sqrt(np.abs(square) / total), scale_of(modes, power)
        values.append(scale.backward(mean + std * (1 + _WIDENING / n_observed) * normals[:, None]))
        if modes.offset:  # data with zeros are mostly demand, whose median is far below its mean
            values[-1][normals == 0] = scale.expected(mean, std)
        shares.append(total)
    return _average(np.array(values), np.array(shares), modes.unit)


def _average(values: np.ndarray, shares: Vector, largest: float) -> Matrix:
    """Average the scales along the first axis, capped so that none can blow up the result."""
    order = np.argsort(values, axis=0)
    middle = np.argmax(np.cumsum(shares[order], axis=0) >= 0.5, axis=0)
    median = np.take_along_axis(np.sort(values, axis=0), middle[None], 0)
    return _weighted_sum(shares, np.minimum(values, _CAP_FACTOR * np.maximum(median, largest)))


def _weighted_sum(weights: Vector, values: np.ndarray) -> np.ndarray:
    """Sum over the first axis. BLAS would round each position by its place among the others."""
    return np.sum(weights * values.T, axis=-1).T
