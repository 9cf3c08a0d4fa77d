"""Choose the rank, and the order of the noise, by BIC.

Plain BIC lets a short series spend half its points on parameters. So its penalty for k parameters
is raised by the small-sample factor ``n / (n - k - 1)``. Where the noise is
fitted too, a fit also pays if its forecast would be ruled by the errors of its parameters.

An automatic search holds a level throughout, so that a constant added to the data changes none of
its choices. At the end the level is dropped if it is small and not worth its parameter.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sklearn_lowrank.linalg._factors import Roots
from sklearn_lowrank.linalg._types import EPS, Vector
from sklearn_lowrank.timeseries._exact._alternation import descend_jointly, noise_of_orders
from sklearn_lowrank.timeseries._exact._cycles import exact_cycle
from sklearn_lowrank.timeseries._exact._problem import (
    LEVEL,
    LINE,
    Constraints,
    Problem,
    bic,
)
from sklearn_lowrank.timeseries._exact._root_form import RootFit, project
from sklearn_lowrank.timeseries._exact._search import Ladder, is_plausible
from sklearn_lowrank.timeseries._inference._uncertainty import Inference

#: Wraps the ranks that a search runs through, for example in a progress bar.
Progress = Callable[[range], Iterable[int]]

_SMALL_LEVEL = 0.75  # of the data's deviation: a signal may leave no more of a level to the noise
_PATIENCE = 4  # ranks without a better BIC, after which a search ends
_CONTENDER = 12.0  # a fit this near to the best BIC is worth more work
_HOPELESS = 60.0  # and one this far from it is not even projected
_LEVERAGE_RATE = 40.0  # charged for each factor e of a forecast's variance
_HORIZON_SHARE, _LEAST_HORIZON = 8, 4  # that forecast spans an eighth of the series
_MOST_FOR_LEVERAGE = 60.0  # real growth gains far more than this in likelihood


class Ranks(NamedTuple):
    """The ranks to choose from, and the highest for a series that it fits exactly."""

    low: int
    high: int
    limit: int
    known: tuple[complex, ...] = ()  # roots that every rank includes

    @property
    def automatic(self) -> bool:
        return self.low < self.high

    @property
    def top(self) -> int:
        """The highest rank that a search climbs to: it holds a level that may yet be dropped."""
        return self.high + self.automatic

    @property
    def constraints(self) -> Constraints:
        """What a search starts from."""
        constraints = Constraints(self.known, self.automatic)
        return constraints.with_trend(LEVEL) if self.automatic else constraints


class Trial(NamedTuple):
    """One row of the table of what was tried, summed over the series, and the fit of each."""

    criterion: float
    rank: int
    ar_order: int
    loglik: float
    bic: float
    fits: list[RootFit]

    @property
    def constraints(self) -> Constraints:
        """What holds for other series under this choice. Their own search finds any line."""
        constraints = self.fits[0].problem.constraints
        return constraints.with_trend(LEVEL) if constraints.trend == LINE else constraints


class OneOrder:
    """The search of one series at one AR order, such as that of its known noise."""

    def __init__(self, ladder: Ladder) -> None:
        self.ladder = ladder
        self._order = ladder.best(0).problem.noise.ar_coef.size

    def reach(self, rank: int) -> dict[int, RootFit]:
        """Return the best fit of at most this rank, by AR order."""
        return {self._order: self.ladder.climb(rank)}

    def refine(self, rank: int, order: int) -> None:
        """Look harder for the best fit of one rank."""
        self.ladder.search(rank)

    def best(self, rank: int, order: int) -> RootFit:
        return self.ladder.best(rank)

    def without_level(self, fit: RootFit) -> RootFit:
        return self.ladder.refit(fit.problem.with_trend(0), fit.free)

    def surcharge(self, fit: RootFit) -> float:
        """Return what a fit pays beyond its parameters."""
        return 0.0

    def may_improve(self, rank: int, remaining: int) -> bool:
        """Tell whether higher ranks hold promise although the best BIC has stopped falling."""
        return False


class UnknownNoise:
    """The search of one series over several AR orders.

    Flexible noise can pass for signal, and hide it from a greedy step. So white noise, the lowest
    orders and the leading one each climb a ladder, and the roots they find are tried at all orders.
    """

    def __init__(
        self,
        problem: Problem,
        orders: Sequence[int],
        ar_init: Vector | None,
        begun: Ladder | None = None,
    ) -> None:
        """Take over a ladder that was ``begun`` at the last order."""
        self._orders = list(orders)
        self._scouts = [order for order in (0, 1, 2) if order <= orders[-1]]
        every = sorted({*orders, *self._scouts})
        starts = noise_of_orders(project(problem, []), every)
        self._ladders = {
            order: begun.rewound()
            if begun and order == every[-1]
            else Ladder(start, descend_jointly)
            for order, start in zip(every, starts, strict=True)
        }
        self._guide = None if ar_init is None else Ladder(problem.with_noise(ar_init))
        self._reached = 0
        self._surcharges: dict[RootFit, float] = {}

    def reach(self, rank: int) -> dict[int, RootFit]:
        """Return the best fit of at most this rank, by AR order."""
        for step in range(self._reached + 1, rank + 1):
            leader = min(self._orders, key=lambda order: corrected_bic(self.best(step - 1, order)))
            climbers = [self._ladders[order] for order in sorted({*self._scouts, leader})]
            for ladder in [*climbers, self._guide] if self._guide else climbers:
                if (fit := ladder.climb(step)).rank == step:
                    self._share(fit)
            self._reached = step
        return {order: self.best(rank, order) for order in self._orders}

    def refine(self, rank: int, order: int) -> None:
        """Look harder for the best fit of one rank and order."""
        ladder = self._ladders[order]
        known = set(ladder.fits.values())
        ladder.search(rank)
        for fit in [fit for fit in ladder.fits.values() if fit not in known]:
            self._share(fit)

    def best(self, rank: int, order: int) -> RootFit:
        return self._ladders[order].best(rank)

    def without_level(self, fit: RootFit) -> RootFit:
        return self._ladders[fit.problem.noise.ar_coef.size].refit(
            fit.problem.with_trend(0), fit.free
        )

    def surcharge(self, fit: RootFit) -> float:
        """Return what a fit pays if its errors more than double the variance of a forecast."""
        if fit not in self._surcharges:
            self._surcharges[fit] = min(
                _LEVERAGE_RATE * math.log(max((1 + _leverage(fit)) / 2, 1)), _MOST_FOR_LEVERAGE
            )
        return self._surcharges[fit]

    def may_improve(self, rank: int, remaining: int) -> bool:
        """Tell whether a ladder that lags behind would take the lead at its present pace."""
        lead = min(
            corrected_bic(fit)
            for order in self._orders
            for fit in self._ladders[order].fits.values()
        )
        for order in self._scouts:
            now, then = (
                corrected_bic(self.best(r, order)) for r in (rank, max(rank - _PATIENCE, 0))
            )
            if now - (then - now) * min(remaining / _PATIENCE, 2) < lead and now < then:
                return True
        return False

    def _share(self, fit: RootFit) -> None:
        """Try a fit's roots at every order, and descend from them where they look promising."""
        signal, orders = fit.signal(), list(self._ladders)
        problems = list(noise_of_orders(fit, orders))
        scores = [_corrected(p, p.loglik(p.rss(signal)), fit.rank, fit.free) for p in problems]
        wanted = min(s for s, order in zip(scores, orders, strict=True) if order in self._orders)
        for order, problem, score in zip(orders, problems, scores, strict=True):
            ladder = self._ladders[order]
            known = ladder.fits.get(fit.rank)
            if known is fit or (known and score > corrected_bic(known) + _HOPELESS):
                continue
            if score <= wanted + _CONTENDER:
                ladder.offer(problem, fit.free)
            elif not known or score < corrected_bic(known):
                ladder.keep(project(problem, fit.free))


Search = OneOrder | UnknownNoise


def select(
    searches: Sequence[Search], ranks: Ranks, progress: Progress = iter, *, refine: bool = True
) -> list[Trial]:
    """Climb until the BIC, summed over the series, stops falling. Return the trials, best first."""
    if cycle := _short_cycle(searches, ranks):
        return [cycle]
    cells = _climb(searches, range(ranks.low + ranks.automatic, ranks.top + 1), progress)
    refined = set()
    while True:
        trials = [_trial(searches, *cell, surcharged=len(cells) > 1) for cell in cells]
        trials.sort(key=_order_of_merit)
        leader = trials[0].rank, trials[0].ar_order
        if not refine or leader in refined or len(searches) > 1:  # a sum of many is robust as it is
            break
        refined.add(leader)
        searches[0].refine(*leader)
    if not ranks.automatic:
        return trials
    bare = [
        _without_level(searches, t) for t in trials if t is trials[0] or t.rank == ranks.low + 1
    ]
    best: dict[tuple[int, int], Trial] = {}
    for trial in sorted([*trials, *filter(None, bare)], key=_order_of_merit):
        best.setdefault((trial.rank, trial.ar_order), trial)
    return [trial for trial in best.values() if trial.rank <= ranks.high]


def _climb(searches: Sequence[Search], ranks: range, progress: Progress) -> list[tuple[int, int]]:
    """Return the ranks and orders that were reached."""
    cells: list[tuple[int, int]] = []
    best, best_rank = np.inf, 0
    for rank in progress(ranks):
        reached = [search.reach(rank) for search in searches]
        cells += [(rank, order) for order in reached[0]]
        score = min(_trial(searches, rank, order).criterion for order in reached[0])
        if score < best:
            best, best_rank = score, rank
        if rank >= best_rank + _PATIENCE and not any(
            search.may_improve(rank, ranks[-1] - rank) for search in searches
        ):
            break
    return cells


def _short_cycle(searches: Sequence[Search], ranks: Ranks) -> Trial | None:
    """Return exact fits of a rank beyond the search's reach, if each series has one."""
    if ranks.limit <= ranks.high or ranks.known:
        return None
    fits = []
    for search in searches:
        order, start = min(search.reach(0).items())
        if not (fit := exact_cycle(start.problem, ranks.limit)):
            return None
        fits.append(fit)
    rank = max(fit.rank for fit in fits)
    if rank <= ranks.high:
        return None
    trial = _trial(searches, rank, order, fits)
    return trial._replace(criterion=trial.bic)


def _without_level(searches: Sequence[Search], trial: Trial) -> Trial | None:
    """Return a trial with its level dropped, unless that is part of a line.

    Noise with a root near 1 can take over any level for the price of one point's variance. So a
    fit that leaves its noise off centre pays what that would cost in white noise.
    """
    if any(fit.problem.constraints.trend != LEVEL for fit in trial.fits):
        return None
    fits = [search.without_level(fit) for search, fit in zip(searches, trial.fits, strict=True)]
    bare = _trial(searches, trial.rank - 1, trial.ar_order, fits, surcharged=True)
    charge = 0.0
    for fit in fits:
        values = fit.problem.series[fit.problem.observed]
        offset = abs(np.mean(values - fit.signal()[fit.problem.observed]))
        if not fit.is_exact and offset > _SMALL_LEVEL * (spread := max(values.std(), EPS)):
            charge += values.size * math.log1p((offset / spread) ** 2)
    if charge:
        charge += max(trial.criterion - bare.criterion, 0.0)
    return (
        bare._replace(criterion=bare.criterion + charge) if all(map(is_plausible, fits)) else None
    )


def _trial(
    searches: Sequence[Search],
    rank: int,
    order: int,
    fits: list[RootFit] | None = None,
    *,
    surcharged: bool = False,
) -> Trial:
    fits = fits or [search.best(rank, order) for search in searches]
    criterion = loglik = plain = 0.0
    for search, fit in zip(searches, fits, strict=True):
        loglik += fit.loglik
        plain += bic(fit.loglik, rank, order, fit.problem.n_observed)
        criterion += _corrected(fit.problem, fit.loglik, rank, fit.free)
        criterion += search.surcharge(fit) if surcharged else 0.0
    return Trial(criterion, rank, order, loglik, plain, fits)


def _order_of_merit(trial: Trial) -> tuple[float, int, int]:
    return trial.criterion, trial.rank, trial.ar_order


def _corrected(problem: Problem, loglik: float, rank: int, free: Roots) -> float:
    count, n = problem.n_parameters(rank), problem.n_observed
    return 2 * (problem.alias_charge(free) - loglik) + count * math.log(n) * n / max(
        n - count - 1, 1
    )


def corrected_bic(fit: RootFit) -> float:
    return _corrected(fit.problem, fit.loglik, fit.rank, fit.free)


def _leverage(fit: RootFit) -> float:
    """Return the leverage of a forecast over an eighth of the series' length."""
    if not fit.roots or fit.is_exact:
        return 0.0
    problem = fit.problem
    signal = np.zeros(problem.original.size)
    signal[problem.span] = fit.signal() * problem.unit
    try:
        return Inference(problem, signal, fit.roots, False).leverage(
            max(problem.length // _HORIZON_SHARE, _LEAST_HORIZON)
        )
    except ValueError:  # the forecast overflows
        return math.inf


def bic_table(trials: list[Trial]) -> dict[str, np.ndarray]:
    """Return trials as columns, in the order of rank and AR order."""
    ordered = sorted(trials, key=lambda trial: (trial.rank, trial.ar_order))
    names = ("rank", "ar_order", "loglik", "bic", "criterion")
    return {name: np.array([getattr(trial, name) for trial in ordered]) for name in names}
