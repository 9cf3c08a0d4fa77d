"""Fit drifting modes to a series: find its seasons, then weight its Box-Cox scales."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from sklearn_lowrank.linalg._triangular import least_squares, triangular_factor
from sklearn_lowrank.linalg._types import EPS, Matrix, Vector
from sklearn_lowrank.timeseries._solvers.core.modes import DriftingModes
from sklearn_lowrank.timeseries._solvers.structural.filter import System
from sklearn_lowrank.timeseries._solvers.structural.members import rotations
from sklearn_lowrank.timeseries._solvers.structural.posterior import (
    Observed,
    Posterior,
    fit_posterior,
)
from sklearn_lowrank.timeseries._solvers.structural.scales import (
    PRIOR_ODDS,
    Scale,
    scales_to_try,
)
from sklearn_lowrank.timeseries._solvers.structural.seasons import Spectrum
from sklearn_lowrank.timeseries._solvers.structural.structure import Season

# The limits below are round, heuristic values.
_FIT_POINTS = 20_000  # the parameters are fitted to this many last observations
_FIT_PERIODS = 2.3  # or to this many repeats of the longest period, if that is more
_MAX_HARMONICS = 120  # in all seasons together; the filter's cost grows with their square
_MAX_STATES = 100_000_000  # summed over all points; the smoother holds 8 or 16 bytes for each
_MAX_SEASONS = 8  # the search stops at this many seasons and cycles
_MAX_CYCLES = 2  # and at this many cycles
_MIN_SEARCH_POINTS = 8  # no periods are searched for in fewer observations
_MIN_WEIGHT = 0.02  # drops a scale of less weight, and a draw of less than this times the mean
# The thresholds below were tuned on the M1, M3 and Tourism competitions and on simulations.
_SHORT_PERIOD = 53  # a calendar season up to this period is tried from one repeat on
_CALENDAR_REPEATS = 1.2  # a longer one needs this many repeats
_SHORT_SEASON_LOG_ODDS = 3.0  # favours a short calendar season, which its prior shrinks if absent
_FEW_REPEATS = 20  # but only below this many repeats, which can hardly show it
# No scale is the true one, so a scale is weighted by the evidence of only so many average points.
_GAP_POINTS = 5  # in gaps, where a curved scale overshoots
_FORECAST_POINTS = 50  # in forecasts
_TEMPERED_POINTS = 1000  # beyond this many observations, that evidence grows in proportion
_POWER_ONE_LOG_ODDS = 3.0  # the log evidence that another scale must gain to give the signal
# A prior on the log of the drift cannot make it zero, so the forecast is averaged with that of a
# model without drift. Shorter series are mostly yearly and do drift; longer ones settle the matter.
_NO_DRIFT_LENGTHS = range(45, 500)  # the numbers of observations at which this is done
_NO_DRIFT_LOG_ODDS = -1.2  # the log prior odds of that model


@dataclass(frozen=True)
class DriftSearch:
    """The periods that the user gives and that the calendar suggests, and what to search for."""

    given: tuple[float, ...] = ()
    calendar: tuple[float, ...] = ()
    find_periods: bool = True
    power: float | None = None  # of the Box-Cox scale; None averages over several
    max_iter: int = 200


@dataclass(frozen=True)
class Additive:
    """The fit on the data's own scale, where another scale has won. Regressors need this one."""

    data: Observed
    systems: System
    deficit: float  # in log evidence

    def gain(self, columns: Matrix) -> float:
        """Return the log-likelihood that regressors add, if the noise changes only in size."""
        known = np.flatnonzero(~np.isnan(self.data.series))
        series, envelope = self.data.series[known[0] :], self.data.envelope[known[0] :]
        rows = Observed(series, envelope, columns[:, known[0] :]).whitened(self.systems)
        left, whole = triangular_factor(rows)[-1, -1], np.linalg.norm(rows[-1])
        return known.size * math.log(whole / max(left, EPS * whole))


@dataclass(frozen=True)
class DriftFit:
    """The modes, and the penalty that turns the first member's log-likelihood into its evidence."""

    modes: DriftingModes
    penalty: float
    n_iter: int
    converged: bool
    additive: Additive | None


def fit_drifting(
    series: Vector, envelope: Vector, search: DriftSearch, columns: Matrix | None = None
) -> DriftFit:
    """Fit the last part of a series of two or more observations. ``envelope`` holds variances.

    Known ``columns`` need the power 1, since their effects add up on the data's own scale.
    """
    if columns is not None:  # a large regression effect must not set the unit of the priors
        changes = np.diff(np.vstack([columns, series])[:, ~np.isnan(series)])
        changes -= changes.mean(axis=1, keepdims=True)
        series = series - least_squares(changes[:-1], changes[-1]) @ columns
    scales = scales_to_try(series, search.power)
    most = min(_MAX_HARMONICS, _MAX_STATES // (2 * series.size))
    longest = max((p for p in (*search.given, *search.calendar) if p < series.size), default=0)
    known = np.flatnonzero(~np.isnan(series))[-max(_FIT_POINTS, int(_FIT_PERIODS * longest)) :]
    span = slice(known[0], known[-1] + 1)
    whole, series, columns = series, series[span], None if columns is None else columns[:, span]

    data = [Observed(scale.forward(series), envelope[span], columns) for scale in scales]
    first, penalty = _find_seasons(data[0], search, most)
    seasons = first.structure.seasons
    fits, jacobians = [first], np.array([scale.log_jacobian(series) for scale in scales])
    margin = -math.log(_MIN_WEIGHT) / _tempering(_GAP_POINTS, known.size)  # ends any weight
    for own, jacobian in zip(data[1:], jacobians[1:], strict=True):
        bar = first.evidence + jacobians[0] - jacobian - margin
        fits.append(fit_posterior(seasons, own, first.mode, search.max_iter, bar=bar))
    evidence = [fit.evidence for fit in fits] + jacobians
    shares = _shares(scales, evidence, known.size)
    lead = int(np.argmax(evidence + [_POWER_ONE_LOG_ODDS * (scale.power == 1) for scale in scales]))

    best, members = fits[lead], []
    for k in sorted(range(len(scales)), key=lambda k: k != lead):
        if k == lead or shares[k].any():
            systems, weights = fits[k].sample(data[k])
            powers = np.full(weights.size, scales[k].power)
            members.append((powers, np.outer(weights, shares[k]), *systems))
    if known.size in _NO_DRIFT_LENGTHS:
        flat = fit_posterior(seasons, data[lead], best.mode, search.max_iter, drifts=False)
        gain = _tempering(_FORECAST_POINTS, known.size) * (flat.evidence - best.evidence)
        odds = np.array([[0, np.exp(_NO_DRIFT_LOG_ODDS + gain)]])
        members.append(
            (np.array([scales[lead].power]), odds, *flat.structure.systems(flat.mode[None]))
        )
    modes = _as_modes(best, scales[0], *map(np.concatenate, zip(*members, strict=True)))
    additive = None
    for k, scale in enumerate(scales):
        if scale.power == 1 and k != lead:
            own, deficit = Observed(scale.forward(whole), envelope), evidence[lead] - evidence[k]
            additive = Additive(own, fits[k].structure.systems(fits[k].mode[None]), deficit)
    penalty += best.loglik - best.evidence
    return DriftFit(modes, penalty, best.n_iter, best.converged, additive)


def _find_seasons(data: Observed, search: DriftSearch, most: int) -> tuple[Posterior, float]:
    """Add one season at a time while the evidence rises. Return the fit and the total penalty."""
    length, observed = data.series.size, np.flatnonzero(~np.isnan(data.series))

    def spectrum(fit: Posterior) -> Spectrum:
        errors = np.full(length, np.nan)
        errors[observed[1:]] = fit.errors
        return Spectrum(errors[1:], fit.structure.seasons, most)

    def adding(fit: Posterior, season: Season, bar: float = -np.inf) -> Posterior:
        # A fit that lacks the main season has distorted parameters, and is a poor warm start.
        seasons = fit.structure.seasons
        warm = seasons and (season.is_cycle or season.period > seasons[0].period)
        start = fit.mode if warm else np.empty(0)
        return fit_posterior((*seasons, season), data, start, search.max_iter, bar=bar)

    fit, penalties = fit_posterior((), data, np.empty(0), search.max_iter), 0.0
    for period in sorted(search.given):
        fit = adding(fit, spectrum(fit).season(period, wanted=True))
    for period in search.calendar:
        short = period <= _SHORT_PERIOD
        if length > (period + 1 if short else _CALENDAR_REPEATS * period):
            log_odds = _SHORT_SEASON_LOG_ODDS if short and length < _FEW_REPEATS * period else 0.0
            if (season := spectrum(fit).season(period)).harmonics:
                trial = adding(fit, season, bar := fit.evidence - log_odds)
                fit = trial if trial.evidence > bar else fit

    searching = search.find_periods and observed.size >= _MIN_SEARCH_POINTS
    while searching and len(seasons := fit.structure.seasons) < _MAX_SEASONS:
        proposals = spectrum(fit).proposals(cycles=sum(s.is_cycle for s in seasons) < _MAX_CYCLES)
        best, penalty = fit, 0.0
        for season, own in sorted(proposals, key=lambda each: len(each.season.harmonics)):
            trial = adding(fit, season, bar := best.evidence - penalty + own)
            best, penalty = (trial, own) if trial.evidence > bar else (best, penalty)
        searching, fit, penalties = best is not fit, best, penalties + penalty
    return fit, penalties


def _tempering(points: int, count: int) -> float:
    """Return the factor of a log evidence that leaves that of so many points."""
    return min(points / min(count, _TEMPERED_POINTS), 1.0)


def _shares(scales: list[Scale], evidence: Vector, count: int) -> Matrix:
    """Return a row for each scale: its weight in a prediction within the data, and beyond."""
    if len(scales) == 1:
        return np.ones((1, 2))
    within = _tempering(_GAP_POINTS, count) * evidence
    beyond = _tempering(_FORECAST_POINTS, count) * evidence + [PRIOR_ODDS[s.power] for s in scales]
    shares = softmax(np.column_stack([within, beyond]), axis=0)
    return np.where(shares > _MIN_WEIGHT, shares, 0.0)


def _as_modes(
    best: Posterior, scale: Scale, powers: Vector, weights: Matrix, *systems: np.ndarray
) -> DriftingModes:
    weights = weights / weights.sum(axis=0)
    kept = weights.max(axis=1) > _MIN_WEIGHT * weights.mean()
    kept[0] = True
    structure = best.structure
    roots = rotations(structure.systems(best.scatter()[0]).transition)
    exponents = np.log(np.where(roots, roots, 1e-300))
    angles = np.abs(exponents.imag)
    firsts = np.searchsorted(structure.groups, np.arange(len(structure.seasons)) + 1)
    periods = [
        2 * np.pi * season.harmonics[0] / angles[0, block]
        if season.log_period_std
        else season.period
        for season, block in zip(structure.seasons, firsts, strict=True)
    ]
    weights = weights[kept]
    transition, state_cov, initial_cov, obs_var = (matrices[kept] for matrices in systems)
    return DriftingModes(
        periods=np.array(periods, float),
        powers=powers[kept],
        unit=scale.unit,
        offset=scale.offset,
        weights=(weights / weights.sum(axis=0)).T,
        transition=transition,
        steps=state_cov,
        start=initial_cov,
        noise=obs_var,
        groups=structure.groups,
        exponent_std=np.array([exponents.real, angles]).std(axis=1).round(14),
    )
