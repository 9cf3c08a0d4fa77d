"""Level shifts of unknown date.

Steps are chosen under a fitted model, and the model is fitted again with them as regressors, for as
long as the evidence rises.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sklearn_lowrank.timeseries._solvers.core.fixed import step_columns, with_steps
from sklearn_lowrank.timeseries._solvers.core.solution import Solution
from sklearn_lowrank.timeseries._solvers.diagnostics.residuals import AuxiliaryResiduals
from sklearn_lowrank.timeseries._solvers.diagnostics.scan import Scan, date_penalty
from sklearn_lowrank.timeseries._solvers.selection import PRIOR_ODDS
from sklearn_lowrank.timeseries._solvers.structural.scales import is_intermittent

Dates = tuple[int, ...]

# The values below are round, and not tuned.
#: A change within this many last points may be a level shift or a burst.
RECENT = 3
#: The points that a fit must keep beyond its parameters.
SPARE = 8
_MAX_SHIFTS = 20
# A model that lacks a step has absorbed a part of it. So a step is fitted if the scan promises this
# share of the gain that it needs. Lower shares found no more steps in simulations.
_PROMISE = 0.7


@dataclass(frozen=True)
class Shifted:
    """A method that also finds level shifts. It must be a dataclass with a ``setting``.

    AR noise that is fitted without them can take several shifts for its own persistence, so that
    none gains enough alone. If they are ``masked`` so, those under white noise are tried first.
    """

    method: Any
    masked: bool = False

    def __call__(self, series: np.ndarray) -> Solution:
        setting = self.method.setting

        def fit_with(shifts: Dates) -> _Steps:
            columns = with_steps(setting.columns, shifts, np.arange(series.size))
            method = replace(self.method, setting=replace(setting, columns=columns))
            return _Steps(replace(method(series), shifts=shifts))

        def better(best: _Steps, dates: Dates) -> _Steps:
            """Refit with some dates, and again while the fit moves them, unless it is hopeless."""
            if not dates or dates == best.dates or not best.repay_scale(dates):
                return best
            trial, bar = fit_with(dates), evidence(best.fit) + prior_odds
            while evidence(trial.fit) + trial.penalty * len(trial.dates) > bar:
                if not (dates := trial.redated(trial.dates)) or dates == trial.dates:
                    break
                if evidence((moved := fit_with(dates)).fit) <= evidence(trial.fit):
                    break
                trial = moved
            return trial if evidence(trial.fit) > bar else best

        best = _Steps(replace(self.method(series), shifts=()))
        prior_odds = PRIOR_ODDS if is_intermittent(series) else 0.0  # in favour of a constant rate
        if self.masked and best.fit.ar_coef.size:
            best = better(best, _Steps(replace(best.fit, ar_coef=np.empty(0))).extended(1.0))
        while (trial := better(best, best.extended(_PROMISE))) is not best:
            best = trial
        return replace(best.fit, recent_change=best.recent_change())


class _Steps:
    """The choice of steps under a fit, whose noise model stays as it is."""

    def __init__(self, fit: Solution) -> None:
        self.fit, self.dates, self._seen = fit, fit.shifts or (), ~np.isnan(fit.series)
        self.penalty = date_penalty(self._seen.sum())
        used = 0 if fit.columns is None else len(fit.columns) - len(self.dates)
        used += 2 * len(fit.roots) if fit.drift is None else 0
        self._room = min(self._seen.sum() - used - SPARE, _MAX_SHIFTS)

    def extended(self, promise: float) -> Dates:
        """Add steps one by one. The first need gain only a share of its penalty."""
        dates = self.dates
        while len(dates) < self._room:
            if (gains := self._scan(dates).true_steps()).max() <= promise * self.penalty:
                break
            dates, promise = tuple(sorted([*dates, int(gains.argmax())])), 1.0
        return self.redated(dates) if len(dates) > len(self.dates) + 1 else dates

    def redated(self, dates: Dates) -> Dates:
        """Move each step in turn to its best date between its neighbours, or drop it."""
        done: Dates = ()
        for k in range(1, len(dates) + 1):
            first, stop = max(done, default=0) + 1, min(dates[k:], default=self._seen.size)
            gains = self._scan(done + dates[k:]).true_steps()[first:stop]
            done += (first + int(gains.argmax()),) * bool(gains.max() > self.penalty)
        return done

    def repay_scale(self, dates: Dates) -> bool:
        """Tell whether steps, which need the data's own scale, may gain what that scale loses."""
        if (additive := self.fit.additive) is None:
            return True
        gain = additive.gain(step_columns(dates, np.arange(self._seen.size)))
        return gain > _PROMISE * (additive.deficit + self.penalty * len(dates))

    def recent_change(self) -> float:
        """Return the size of a jump at the last point, or of a shift in the last few, or else 0."""
        fit, known = self.fit, np.flatnonzero(self._seen)
        if self._room > 0 and self._scan(self.dates).pulses[known[-1]] > self.penalty:
            return float(abs(fit.series[known[-1]] - fit.series[known[-2]]))
        if self.dates and fit.coef is not None and self.dates[-1] >= known[-RECENT]:
            return float(abs(fit.coef[-1]))
        return 0.0

    @cached_property
    def _scan(self) -> Callable[[Dates], Scan]:
        return lru_cache(2)(AuxiliaryResiduals(self.fit).scanner(self.fit.series, self._seen))


def evidence(fit: Solution) -> float:
    """Return the approximate log marginal likelihood of a fit, with the dates of its shifts."""
    count = int(np.count_nonzero(~np.isnan(fit.series)))
    unpaid = date_penalty(count) - math.log(count) / 2  # the penalty holds BIC's for a column
    return fit.loglik - fit.penalty - unpaid * len(fit.shifts or ())


def without_shifts(fit: Solution) -> np.ndarray:
    """Return a fit's series, as it would be had its level never shifted."""
    return fit.series - fit.fixed().levels(
        np.arange(fit.series.size) if fit.times is None else fit.times
    )
