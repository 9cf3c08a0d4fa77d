"""Exact or drifting: fit what may win, and compare the evidence on the same observations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sklearn_lowrank.linalg._types import EPS, Vector
from sklearn_lowrank.timeseries._drift._fit import DriftFit, DriftSearch, fit_drifting
from sklearn_lowrank.timeseries._drift._holdout import forecasts_well
from sklearn_lowrank.timeseries._drift._modes import ar_coefficients, member, signal_roots
from sklearn_lowrank.timeseries._exact._envelope import envelope_of
from sklearn_lowrank.timeseries._exact._joint import JointSearch, fit_jointly, sketch
from sklearn_lowrank.timeseries._exact._problem import UNCONSTRAINED, Problem, bic
from sklearn_lowrank.timeseries._exact._selection import Progress, Trial, bic_table
from sklearn_lowrank.timeseries._exact._solution import Solution, unchanged
from sklearn_lowrank.timeseries._inference._drifting import DriftInference, relative_variance

_SKETCHED, _LONGER = 2000, 8  # observations in the first sketch, and the factor to the next
_SLACK = 2.5  # the log evidence that the full search may find beyond a sketch
# BIC flatters exact modes, and a short series cannot show that its modes keep still. So they must
# lead by _LEAD for each factor e by which they would narrow a far forecast's interval, within
# _STAKES; and from _SHORT points on by less and less. Tuned on M1 and on simulations.
_LEAD, _STAKES, _SHORT = 13.0, (1.0, 2.0), 120
_HOPELESS = 1e6  # stands for a margin of minus infinity in the table
_NO_STAKES = 0.2
_SPIKE = math.e  # a mode that changes by more in one step may only be fitting a stray point
_FAR_SHARE = 4  # that forecast is a quarter of the points ahead


@dataclass(frozen=True)
class Choice:
    """The model of a series, and the columns of all that was tried."""

    solution: Solution
    table: dict[str, np.ndarray]
    rank: int


@dataclass(frozen=True)
class BestModel:
    """Fit exact modes, drifting ones, or whichever the data prefer if both are given."""

    scale: Vector | str | None
    exact: JointSearch | None
    drifting: DriftSearch | None

    def __call__(self, series: Vector) -> Solution:
        if np.count_nonzero(~np.isnan(series)) < 2:
            return unchanged(Problem(series, np.empty(0)))
        return self.choose(series).solution

    def choose(self, series: Vector, progress: Progress = iter) -> Choice:
        envelope = envelope_of(series, self.scale)
        if self.drifting is None:
            return self._exact(series, envelope, progress)[0]
        first = self._sketch(series, envelope, _SKETCHED, progress) if self.exact else []
        if first and first[0].fits[0].problem.original is series and _is_settled(first[0]):
            return self._exact(series, envelope, progress)[0]

        fit = fit_drifting(series, relative_variance(envelope, series.size), self.drifting)
        inference = DriftInference(fit.modes, series, envelope)
        trials, size, margin = first, _SKETCHED, 0.0
        count = np.count_nonzero(~np.isnan(series))
        # The full search is slow, most of all where it loses. So ever longer sketches go first.
        while trials and (margin := _margin(trials[0], fit, inference)) > -_SLACK:
            if (size := size * _LONGER) < count:
                trials = self._sketch(series, envelope, size, progress)
                continue
            choice, trials = self._exact(series, envelope, progress)
            if (margin := _margin(trials[0], fit, inference)) > 0:
                if margin == math.inf or forecasts_well(trials[0].fits[0], fit.modes, inference):
                    return choice
                margin = -margin
            break
        solution = _solution(series, envelope, fit, inference)
        same = [trial for trial in trials if trial.fits[0].problem.original is series]
        return Choice(solution, table_of(solution, same, margin), len(solution.roots))

    def _sketch(
        self, series: Vector, envelope: Vector | None, count: int, progress: Progress
    ) -> list[Trial]:
        """Sketch the exact fit to the last ``count`` observations."""
        assert self.exact is not None
        if (known := np.flatnonzero(~np.isnan(series))).size > count:
            series = series[known[-count] :]
            envelope = None if envelope is None else envelope[known[-count] :]
        return sketch(series, envelope, self.exact, progress)

    def _exact(
        self, series: Vector, envelope: Vector | None, progress: Progress
    ) -> tuple[Choice, list[Trial]]:
        assert self.exact is not None
        joint = fit_jointly([series], envelope, self.exact, progress)
        assert joint.first is not None
        solution = replace(joint.first, n_iter=len(joint.history))
        return Choice(solution, bic_table(joint.trials), joint.rank), joint.trials


def _is_settled(trial: Trial) -> bool:
    """Tell whether a fit leaves no noise, and has no mode that bursts or that only gaps show."""
    exact = trial.fits[0]
    bursts = any(abs(root) > _SPIKE for root in exact.roots)
    return exact.is_exact and not bursts and exact.problem.stays_near(exact.signal())


def _margin(trial: Trial, fit: DriftFit, inference: DriftInference) -> float:
    """Return the log evidence that exact modes have to spare, on the points of their trial."""
    exact, problem = trial.fits[0], trial.fits[0].problem
    count = problem.n_observed
    if _is_settled(trial):
        return math.inf
    if not problem.stays_near(exact.signal()):
        return -math.inf
    if problem.original is not inference.series:
        inference = DriftInference(fit.modes, problem.original, problem.envelope)
    one_point = trial.loglik / count  # the likelihood of drifting modes leaves out the first
    lead = -trial.criterion / 2 - one_point - (inference.logliks().sum() - fit.charge)
    if not exact.roots:  # noise around zero has no modes that could wander
        stakes = _NO_STAKES
    elif lead < 0:  # they lose whatever the stakes
        stakes = _STAKES[0]
    elif any(not 1 / _SPIKE < abs(root) < _SPIKE for root in exact.roots):
        stakes = _STAKES[1]
    else:
        far = problem.span.stop + min(count, _SKETCHED) // _FAR_SHARE
        noise = np.std((problem.series - exact.signal())[problem.observed]) + EPS
        ratio = inference.predict(np.array([far]), True)[1][0] / problem.unit / noise
        stakes = np.clip(math.log(ratio + EPS), *_STAKES)
    return float(lead - _LEAD * stakes * min(_SHORT / count, 1))


def _solution(
    series: Vector, envelope: Vector | None, fit: DriftFit, inference: DriftInference
) -> Solution:
    lead = member(fit.modes, 0)
    return Solution(
        series=series,
        signal=inference.signal(),
        roots=signal_roots(lead),
        ar_coef=ar_coefficients(lead),
        envelope=envelope,
        noise_std=inference.noise_std(),
        loglik=float(inference.logliks().sum()),
        n_iter=fit.n_iter,
        converged=fit.converged,
        constraints=UNCONSTRAINED,
        ar_estimated=True,
        drift=fit.modes,
    )


def table_of(
    solution: Solution, trials: Sequence[Trial] = (), margin: float = 0.0
) -> dict[str, np.ndarray]:
    """Return the exact trials, with a row for the drifting model on their criterion's scale."""
    rank, order = len(solution.roots), solution.ar_coef.size
    plain = bic(solution.loglik, rank, order, int(np.count_nonzero(~np.isnan(solution.series))))
    criterion = trials[0].criterion + 2 * max(margin, -_HOPELESS) if trials else plain
    others = [trial for trial in trials if (trial.rank, trial.ar_order) != (rank, order)]
    return bic_table([*others, Trial(criterion, rank, order, solution.loglik, plain, [])])
