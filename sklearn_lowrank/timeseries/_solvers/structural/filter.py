"""The Kalman filter of a sum of independent modes. It knows only their matrices.

Each mode is a block of two states. A value is the sum of the first states of all blocks, plus
white noise. The first state of the first block is a level with a diffuse prior. The first value
determines it, so that value must be observed, and it is left out of the likelihood.

Of B blocks, the first states are numbered 0 to B - 1 and the second ones B to 2 B - 1. Loops over
the blocks then run through adjacent memory.
"""

from typing import NamedTuple

import numpy as np

from sklearn_lowrank._jit import REORDER_SUMS, kernel
from sklearn_lowrank.linalg._types import NEGLIGIBLE, Matrix, Vector
from sklearn_lowrank.timeseries._solvers.structural.blocks import (
    accumulated,
    add_blocks,
    add_multiple,
    add_terms,
    advance,
    advance_rows,
    end_panel,
    inner,
    powers_of,
)

_MAX_FAST_HORIZON = 64  # forecasts up to this round horizon use the differences, at a squared cost
_LANES = 32  # a compiled loop takes this many blocks at once, and is slow on a remainder


class System(NamedTuple):
    """Arrays of shape (2, 2, B), and a variance. An extra first axis holds several systems."""

    transition: np.ndarray
    state_cov: np.ndarray  # the covariance of the state disturbance
    initial_cov: np.ndarray  # the covariance of the initial state: stationary, except for levels
    obs_var: np.ndarray  # the variance of the white observation noise

    def member(self, index: int | list[int] | slice) -> "System":
        return System(*(matrices[index] for matrices in self))


class Filtered(NamedTuple):
    """The prediction of each value from those before it, and the state after the last."""

    mean: Vector
    variance: Vector
    signal: Vector  # all blocks but the last, given the value too
    state: Vector
    covariance: Matrix


def run_filter(
    system: System,
    series: Vector,
    envelope: Vector,
    *,
    after: tuple[np.ndarray, ...] = (),
    cross: np.ndarray | None = None,
    limit: float = np.inf,
) -> Filtered:
    """Filter a series whose white noise has the variance ``system.obs_var * envelope``.

    To go on ``after`` an earlier run, or its state and covariance, repeat its last point as the
    first. ``cross``, of shape (1 or 2, N, 2 B), gets the covariance of the predicted state with the
    value, and then with the first state of the last block. A value more than ``limit`` deviations
    from its prediction counts as a gap.
    """
    obs_var = system.obs_var * envelope
    if after:
        state = after[-2].copy(), after[-1].copy()
    else:
        state = first_state(system, series[0], obs_var[0])
    mean, variance, signal = np.empty((3, series.size))
    result = Filtered(mean, variance, signal, *state)
    cross = np.empty((0, 0, 0)) if cross is None else cross
    powers, blocks = powers_of(system.transition, series.size), system.transition.shape[2]
    designs = np.zeros((max(len(cross), 1), 2 * blocks))
    designs[0, :blocks] = designs[1:, blocks - 1] = 1
    added = accumulated(powers, system.state_cov)
    _filter(powers, added, designs, obs_var, series, limit, cross, *result)
    return result


def first_state(system: System, value: float, obs_var: float) -> tuple[Vector, Matrix]:
    """Return the state's mean and covariance given the first value, under a diffuse level."""
    blocks = system.initial_cov.shape[2]
    state, covariance = np.zeros(2 * blocks), np.zeros((2 * blocks, 2 * blocks))
    add_blocks(system.initial_cov, covariance)
    covariance[0] = covariance[:, 0] = -system.initial_cov[0].ravel()
    state[0], covariance[0, 0] = value, obs_var + system.initial_cov[0, 0].sum()
    return state, covariance


def is_regular(series: Vector, envelope: Vector) -> bool:
    """Tell whether a series' differences are stationary, so that the fast filter applies."""
    return not np.isnan(series).any() and bool((envelope == 1).all())


def innovations(systems: System, series: Vector, envelope: Vector) -> tuple[Matrix, Matrix]:
    """Return, for several systems, the prediction error and its variance at observed points."""
    observed = np.flatnonzero(~np.isnan(series))[1:]
    errors, variances = np.empty((2, len(systems.obs_var), observed.size))
    if is_regular(series, envelope):
        _filter_differences(*systems, np.diff(series), errors, variances, np.empty((0, 0, 0)))
        return errors, variances
    for k in range(len(errors)):
        filtered = run_filter(systems.member(k), series, envelope)
        errors[k], variances[k] = (series - filtered.mean)[observed], filtered.variance[observed]
    return errors, variances


def predictions(
    system: System, series: Vector, envelope: Vector, cross: np.ndarray
) -> tuple[Vector, Vector]:
    """Return the mean and the variance that `run_filter` gives, and write its ``cross``."""
    if len(cross) > 1 or not is_regular(series, envelope):
        return run_filter(system, series, envelope, cross=cross)[:2]
    (errors, variances), blocks = np.empty((2, 1, series.size - 1)), system.transition.shape[2]
    systems = System(*(np.asarray(matrices)[None] for matrices in system))
    _filter_differences(*systems, np.diff(series), errors, variances, cross[:, 1:])
    # Differences do not see the level, which has all the variance that the other states leave.
    later = cross[0, 1:]
    later[:, 0] += variances[0] - system.obs_var - later[:, :blocks].sum(axis=1)
    mean, variance = run_filter(system, series[:1], envelope[:1], cross=cross[:, :1])[:2]
    return np.r_[mean, series[1:] - errors[0]], np.r_[variance, variances[0]]


def forecasts(systems: System, series: Vector, envelope: Vector) -> np.ndarray:
    """Return each system's forecast means and variances, up to the length of ``envelope``."""
    count, steps = len(systems.obs_var), envelope.size - series.size
    if steps > _MAX_FAST_HORIZON or not is_regular(series, envelope):
        extended = np.r_[series, np.full(steps, np.nan)]
        runs = (run_filter(systems.member(k), extended, envelope) for k in range(count))
        return np.array([[run.mean[-steps:], run.variance[-steps:]] for run in runs])
    differences, blocks = np.r_[np.diff(series), np.zeros(steps)], systems.transition.shape[-1]
    errors, variances = np.empty((2, count, differences.size))
    cross = np.empty((count, steps, 2 * blocks))
    _filter_differences(*systems, differences, errors, variances, cross)
    # responses[k, i, j] is what the error at step i adds to the difference at step j.
    designs = np.zeros((steps, count, 2, blocks))
    designs[0] = systems.transition[:, 0] - [[1], [0]]
    for lag in range(1, steps):
        designs[lag] = np.sum(designs[lag - 1, :, :, None] * systems.transition, axis=1)
    by_lag = cross @ designs.reshape(steps, count, -1).transpose(1, 2, 0)
    by_lag[..., 0] -= systems.obs_var[:, None]
    by_lag /= variances[:, -steps:, None]
    lags = np.arange(steps) - np.arange(steps)[:, None]
    responses = np.where(lags > 0, np.take_along_axis(by_lag, (lags - 1)[None], 2), lags == 0)
    # The filter saw future differences of zero. Undoing their errors gives the mean.
    sums = np.cumsum(responses, axis=2)
    mean = series[-1] - np.einsum("ki,kij->kj", errors[:, -steps:], sums)
    return np.stack([mean, np.einsum("ki,kij->kj", variances[:, -steps:], sums**2)], axis=1)


@kernel()
def _filter(
    powers: np.ndarray,
    added: np.ndarray,
    designs: Matrix,
    obs_var: Vector,
    series: Vector,
    limit: float,
    cross: np.ndarray,
    mean: Vector,
    variance: Vector,
    signal: Vector,
    state: Vector,
    covariance: Matrix,
) -> None:
    """Within a panel, ``covariance`` stays that of its first step, and the gains are kept aside."""
    steps, (count, size), blocks = len(powers) - 1, designs.shape, powers.shape[3]
    probes, disturbed = np.empty((steps * count, size)), np.empty((steps * count, size))
    for row in range(steps * count):
        j, k = divmod(row, count)
        for i in range(size):
            probes[row, i] = powers[j, 0, i // blocks, i % blocks] * designs[k, i % blocks]
            disturbed[row, i] = added[j, i // blocks, 0, i % blocks] * designs[k, i % blocks]
    gains, weights = np.zeros((steps, size)), np.zeros(steps)

    for first in range(0, series.size, steps):
        images, used = np.dot(probes, covariance), 0
        for n in range(first, min(first + steps, series.size)):
            for k in range(count):
                row = (n - first) * count + k
                advance(powers[n - first], images[row])
                add_multiple(images[row], 1.0, disturbed[row])
                add_terms(gains[:used], weights, designs[k], images[row])
                for i in range(size if len(cross) else 0):
                    cross[k, n, i] = images[row, i]
            gain = images[(n - first) * count]
            mean[n], variance[n] = inner(designs[0], state), obs_var[n] + inner(designs[0], gain)
            if n and abs(series[n] - mean[n]) <= limit * np.sqrt(abs(variance[n])):  # NaN fails too
                add_multiple(state, (series[n] - mean[n]) / variance[n], gain)
                for i in range(size):
                    gains[used, i] = gain[i]
                weights[used], used = -1 / variance[n], used + 1
            signal[n] = inner(designs[0, : blocks - 1], state)
            if n < series.size - 1:
                advance(powers[1], state)
                advance_rows(powers[1], gains[:used])
        taken = min(steps, series.size - 1 - first)
        end_panel(first // steps, powers[taken], gains[:used], weights, covariance)
        add_blocks(added[taken], covariance)


@kernel(fastmath=REORDER_SUMS)
def _filter_differences(
    transitions: np.ndarray,
    state_covs: np.ndarray,
    initial_covs: np.ndarray,
    obs_vars: Vector,
    differences: Vector,
    errors: Matrix,
    variances: Matrix,
    cross: np.ndarray,
) -> None:
    """Filter a series without gaps, at a cost that is linear in the number of states.

    Its differences are stationary, with the autocovariance ``c' T^(k - 1) g`` at lags k > 0. The
    state's covariance then changes by a matrix of rank one at each step, and Chandrasekhar's
    recursion follows that change alone. The white noise is one more state, with T = 0. For the last
    few steps, ``cross`` gets the covariance of the state with the prediction error.
    """
    blocks = transitions.shape[3]
    padded = -(-blocks // _LANES) * _LANES
    transition, state = np.zeros((2, 2, padded)), np.zeros((2, padded))
    gain, change = np.zeros((2, padded)), np.zeros((2, padded))
    for k in range(len(obs_vars)):
        variance, prediction, overlap = 2 * obs_vars[k], 0.0, -obs_vars[k]
        for i in range(blocks):
            for j in range(4):
                transition[j // 2, j % 2, i] = transitions[k, j // 2, j % 2, i]
            a, b = transition[0, 0, i], transition[0, 1, i]
            c, d = transition[1, 0, i], transition[1, 1, i]
            upper = initial_covs[k, 0, 0, i] * (a - 1) + initial_covs[k, 0, 1, i] * b
            lower = initial_covs[k, 1, 0, i] * (a - 1) + initial_covs[k, 1, 1, i] * b
            variance += (a - 1) * upper + b * lower + state_covs[k, 0, 0, i]
            gain[0, i] = change[0, i] = a * upper + b * lower + state_covs[k, 0, 0, i]
            gain[1, i] = change[1, i] = c * upper + d * lower + state_covs[k, 1, 0, i]
            state[0, i] = state[1, i] = 0.0
            overlap += (a - 1) * change[0, i] + b * change[1, i]

        for n in range(differences.size):
            errors[k, n], variances[k, n] = differences[n] - prediction, variance
            error, reflection = errors[k, n] / variance, overlap / variance
            step = n + cross.shape[1] - differences.size
            for i in range(blocks if step >= 0 else 0):
                cross[k, step, i], cross[k, step, blocks + i] = gain[0, i], gain[1, i]
            variance -= reflection * overlap
            prediction, overlap = -error * obs_vars[k], reflection * obs_vars[k]
            for i in range(padded):
                a, b = transition[0, 0, i], transition[0, 1, i]
                c, d = transition[1, 0, i], transition[1, 1, i]
                first, second = gain[0, i], gain[1, i]
                upper = a * state[0, i] + b * state[1, i] + error * first
                lower = c * state[0, i] + d * state[1, i] + error * second
                state[0, i], state[1, i] = upper, lower
                prediction += (a - 1) * upper + b * lower
                upper, lower = (
                    a * change[0, i] + b * change[1, i],
                    c * change[0, i] + d * change[1, i],
                )
                gain[0, i], gain[1, i] = first - reflection * upper, second - reflection * lower
                upper, lower = upper - reflection * first, lower - reflection * second
                change[0, i] = upper if abs(upper) > NEGLIGIBLE else 0.0
                change[1, i] = lower if abs(lower) > NEGLIGIBLE else 0.0
                overlap += (a - 1) * upper + b * lower
