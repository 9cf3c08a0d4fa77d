"""The posterior of a structure's parameters: its mode, its curvature, and draws from it.

Parameters are standardised: their prior has mean zero and unit variance.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import linalg

from sklearn_lowrank._progress import report_step
from sklearn_lowrank.linalg._triangular import inverse_root, least_squares
from sklearn_lowrank.linalg._types import Matrix, Vector
from sklearn_lowrank.timeseries._solvers.structural.filter import System, innovations, is_regular
from sklearn_lowrank.timeseries._solvers.structural.smoother import Smoother
from sklearn_lowrank.timeseries._solvers.structural.structure import Season, Structure

# The thresholds below are round, heuristic values.
_DELTA = 1e-4  # the step of the finite differences
_MIN_GAIN = 0.01  # stop when a step would add less to the log posterior
_MIN_PROGRESS = 0.01  # or less than this share of what the fit lacks to be of any use
_MAX_RADIUS = 1.5  # the longest step, in prior standard deviations
_MAX_FILTER_WORK = 3e6  # the most operations for a filter that runs some hundred times
_STEP_WORK = 1000  # a step of that filter takes as long as this many, however few the states
_DRAWS = 32  # the fewest importance samples


@dataclass(frozen=True)
class Observed:
    """A series that starts with an observation, and the relative variance of its white noise.

    It may include a regression on known ``columns``.
    """

    series: Vector
    envelope: Vector
    columns: Matrix | None = None

    def whitened(self, systems: System) -> Matrix:
        """Return the standardised errors of the columns and the series, under the first system."""
        assert self.columns is not None
        rows = np.vstack([self.columns, self.series])
        with np.errstate(invalid="ignore"):  # extreme parameters can lose a variance to rounding
            if not is_regular(self.series, self.envelope):
                return Smoother(systems.member(0), self.series, self.envelope).whiten(rows)
            filtered = (innovations(systems.member(slice(1)), row, self.envelope) for row in rows)
            return np.vstack([errors / np.sqrt(variances) for errors, variances in filtered])

    def regression(self, systems: System) -> tuple[Vector, Matrix]:
        """Return the columns' coefficients under the first system, and a covariance root."""
        rows = self.whitened(systems)
        if not np.isfinite(rows).all():
            return np.zeros(len(rows) - 1), np.zeros((len(rows) - 1,) * 2)
        return least_squares(rows[:-1], rows[-1]), inverse_root(rows[:-1])

    def adjusted(self, systems: System) -> "Observed":
        """Return the series without the fitted regression."""
        if self.columns is None:
            return self
        return Observed(self.series - self.regression(systems)[0] @ self.columns, self.envelope)

    def logliks(self, systems: System) -> Vector:
        return _logliks(*innovations(systems, self.adjusted(systems).series, self.envelope))


@dataclass(frozen=True)
class Posterior:
    """The Laplace approximation, and the standardised prediction errors at its mode."""

    structure: Structure
    mode: Vector
    precision: Matrix
    loglik: float
    errors: Vector
    n_iter: int
    converged: bool

    @property
    def evidence(self) -> float:
        """The log probability of the data under the structure."""
        return self.loglik - (self.mode @ self.mode + np.linalg.slogdet(self.precision)[1]) / 2

    def scatter(self) -> tuple[Matrix, Vector]:
        """Return the mode and points around it, with their log density up to a constant."""
        normals, factor = _normals(self.mode.size), np.linalg.cholesky(self.precision)
        points = self.mode + linalg.solve_triangular(factor.T, normals.T).T
        return points, -np.sum(normals**2, axis=1) / 2

    def sample(self, data: Observed) -> tuple[System, Vector]:
        """Return the mode, then draws, with importance weights. Long series get only the mode."""
        if self.structure.work(data.series.size) > _MAX_FILTER_WORK / 10:
            return self.structure.systems(self.mode[None]), np.ones(1)
        points, densities = self.scatter()
        systems = self.structure.systems(points)
        logs = data.logliks(systems) - np.sum(points**2, axis=1) / 2 - densities
        weights = np.exp(logs - logs.max())
        weights = np.minimum(weights, weights.mean() * np.sqrt(weights.size))  # truncated weights
        return systems, weights / weights.sum()


def fit_posterior(
    seasons: tuple[Season, ...],
    data: Observed,
    start: Vector,
    max_iter: int,
    *,
    drifts: bool = True,
    bar: float = -np.inf,
) -> Posterior:
    """Find the mode. The leading parameters begin at ``start``, and the others at zero.

    A fit whose evidence stays below ``bar`` will not be used, so it need not be as accurate.
    """
    series, structure = data.series, Structure(seasons, data.series, drifts=drifts)
    start = np.concatenate([start, np.zeros(structure.n_parameters - start.size)])
    work = max(structure.work(series.size), _STEP_WORK * series.size)
    fills = work > _MAX_FILTER_WORK and np.isnan(series).any()
    return (_ascend_filled if fills else _ascend)(structure, data, start, max_iter, bar)


def _ascend_filled(
    structure: Structure, data: Observed, start: Vector, max_iter: int, bar: float
) -> Posterior:
    """Fill the gaps, since the filter is then far faster, and alternate with the ascent.

    The first round takes their conditional mean, and the others conditional draws, which are as
    rough as the data. As in EM, a round leaves about the gaps' share of what it gained.
    """
    gaps = np.isnan(data.series)
    for rough in (False, True, True):
        systems = structure.systems(start[None])
        system, series = systems.member(0), data.adjusted(systems).series
        draw = _simulate(system, data.envelope) if rough else 0.0
        smoother = Smoother(system, series - draw, data.envelope)
        variances = smoother.variance[None, ~gaps][:, 1:]
        exact = _logliks(smoother.whiten(series)[~gaps][1:] * np.sqrt(variances), variances)[0]
        mean = smoother.parts(0 * structure.groups)[0]
        filled = Observed(np.where(gaps, draw + mean, series), data.envelope)
        added = filled.logliks(systems)[0] - exact  # by the values in the gaps
        fit = _ascend(structure, filled, start, max_iter, bar + added)
        start, loglik = fit.mode, fit.loglik - added
        left = gaps.mean() * abs(loglik - exact)
        if left < _MIN_PROGRESS * (bar - loglik):
            return replace(fit, loglik=loglik)
        if rough and left < _MIN_GAIN:
            break
    errors, variances = innovations(structure.systems(start[None]), series, data.envelope)
    return replace(fit, loglik=_logliks(errors, variances)[0], errors=(errors / variances**0.5)[0])


def _ascend(
    structure: Structure, data: Observed, start: Vector, max_iter: int, bar: float
) -> Posterior:
    """Take Fisher's scoring steps within a trust region."""
    probes = np.vstack([np.zeros(start.size), _DELTA * np.eye(start.size)])

    def at(point: Vector, least: float = -np.inf) -> tuple[float, Vector, Posterior] | None:
        """Return the log posterior, its gradient and the approximation, if it is high enough."""
        systems = structure.systems(point + probes)
        adjusted = data.adjusted(systems).series, data.envelope
        errors, variances = innovations(systems.member(slice(1)), *adjusted)
        if not (height := (loglik := _logliks(errors, variances)[0]) - point @ point / 2) > least:
            return None
        moved, changed = innovations(systems.member(slice(1, None)), *adjusted)
        if not np.isfinite(logliks := _logliks(moved, changed)).all():
            return None
        deviations = np.sqrt(variances[0])
        shifts, ratios = (moved - errors) / deviations, changed / variances - 1
        precision = np.eye(point.size) + (shifts @ shifts.T + ratios @ ratios.T / 2) / _DELTA**2
        fit = Posterior(structure, point, precision, loglik, errors[0] / deviations, 0, False)
        return height, (logliks - loglik) / _DELTA - point, fit

    first = at(start) or at(0 * start)
    assert first is not None  # the prior's centre has noise of the data's own size
    (height, gradient, best), radius = first, _MAX_RADIUS
    for n_iter in range(1, max_iter + 1):
        report_step(f"Drifting modes, seasons: {len(structure.seasons)}")
        step = _bounded_step(best.precision, gradient, radius)
        gain = step @ gradient - step @ best.precision @ step / 2
        if gain < max(_MIN_GAIN, _MIN_PROGRESS * (bar - height)):
            return replace(best, n_iter=n_iter, converged=True)
        if trial := at(best.mode + step, height):
            (height, gradient, best), radius = trial, min(2 * radius, _MAX_RADIUS)
        else:
            radius = float(np.linalg.norm(step)) / 3
    return replace(best, n_iter=max_iter)


def _bounded_step(precision: Matrix, gradient: Vector, radius: float) -> Vector:
    """Return Newton's step, damped by Hebden's iteration until it is about as short as a radius."""
    values, vectors = np.linalg.eigh(precision)
    rotated, values = gradient @ vectors, np.maximum(values, 1.0)
    while (length := np.linalg.norm(step := rotated / values)) > 1.1 * radius:
        values = values + length**2 / (step @ (step / values)) * (length / radius - 1)
    return vectors @ step


def _logliks(errors: Matrix, variances: Matrix) -> Vector:
    with np.errstate(all="ignore"):  # extreme parameters can lose a variance to rounding
        logliks = -np.sum(np.log(2 * np.pi * variances) + errors**2 / variances, axis=1) / 2
    return np.where(np.isfinite(logliks), logliks, -np.inf)


@lru_cache(maxsize=32)
def _normals(size: int) -> Matrix:
    """Return zero, then pairs of opposite points whose covariance is the identity."""
    half = np.random.default_rng(0).standard_normal((max(_DRAWS // 2, size), size))
    half = np.linalg.qr(half)[0] * np.sqrt(len(half))
    return np.vstack([np.zeros(size), half, -half])


def _simulate(system: System, envelope: Vector) -> Vector:
    """Return a seeded simulation of the system, from a state of zero."""
    from scipy.signal import lfilter  # slow to load

    rng = np.random.default_rng(0)
    total = np.sqrt(system.obs_var * envelope) * rng.standard_normal(envelope.size)
    blocks = zip(system.transition.reshape(4, -1).T, np.diagonal(system.state_cov), strict=True)
    for (a, b, c, d), variances in blocks:
        first, second = np.sqrt(variances)[:, None] * rng.standard_normal((2, envelope.size))
        poles = [1, -a - d, a * d - b * c]
        total += lfilter([1, -d], poles, first) + lfilter([0, b], poles, second)
    return total
