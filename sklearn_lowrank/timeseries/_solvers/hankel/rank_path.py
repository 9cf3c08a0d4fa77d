"""The search for the global optimum: add roots greedily, then exchange them between ranks."""

import cmath
import math
from collections.abc import Callable, Iterator
from typing import Self

from sklearn_lowrank._threads import concurrently
from sklearn_lowrank.linalg._factors import Roots, cluster
from sklearn_lowrank.timeseries._solvers.core.esprit import esprit_beside
from sklearn_lowrank.timeseries._solvers.core.problem import Problem, StopRule
from sklearn_lowrank.timeseries._solvers.hankel.candidates import Candidate, scan
from sklearn_lowrank.timeseries._solvers.hankel.moves import (
    lie_apart,
    other_trend,
    reductions,
    splits,
)
from sklearn_lowrank.timeseries._solvers.hankel.root_form import ORTHOGONAL, RootFit, descend
from sklearn_lowrank.timeseries._solvers.hankel.stepping import step_work

Refit = Callable[[Problem, Roots, StopRule], RootFit]

# The thresholds below are round, heuristic values.
_MIN_GAIN_SHARE = 0.3  # a candidate is tried if its predicted gain is this share of the best one's
_AMBIGUOUS_SHARE = 0.7  # a step is ambiguous if an unused mode would gain this share of its gain
_RESOLVED_SHARE = 0.4  # the same share, for close modes that several channels may tell apart
_RESOLVING_CHANNELS = 3  # the number of channels that this needs
_ROUGH_STEPS = 40  # the most steps of a descent whose result is only compared with others
_ROUGH_GAIN = 0.01  # that descent stops when a step adds less log-likelihood for each root
_NEW_OPTIMUM = 0.05  # a fit that gains less log-likelihood is the known optimum, found again
_NOISE_GAIN = 3.0  # the most log-likelihood that refitting nearly known noise is taken to add
_TRIES = 2  # the candidates of a greedy step; an exchange tries twice as many
_MAX_EXCHANGES = 100  # the most moves in one round of exchanges
_EXCHANGE_WORK = 6e9  # the most operations in that round: some tens of seconds
_BATCH_WORK = 5e7  # from this value of rank^2 times the values, several modes are added at once
_BATCH_RANK = 8  # the most rank that is added at once
_MAX_ANGLE = 0.8 * math.pi  # radians per step, for irregular times; a root past pi would wrap
_NEARLY_EXACT = 1e-6  # a residual below this share of the sum of squares also gets an ESPRIT start


class RankPath:
    """The best fit known at each rank.

    ``refit`` descends from a start. If it fits the noise too, each fit has a problem of its own.
    """

    def __init__(self, problem: Problem, refit: Refit = descend) -> None:
        self._refit, self._noise_is_settled = refit, False
        self._lowest = len(problem.held)
        self.fits = {self._lowest: self.refit(problem, [])}
        self._candidates: dict[RootFit, list[Candidate]] = {}
        self._tried: set[tuple[RootFit, Candidate]] = set()
        self._varied: set[RootFit] = set()
        self._exchanged: set[tuple[RootFit, int]] = set()
        self._reached = self._lowest

    def best(self, rank: int) -> RootFit:
        """Return the best fit of at most this rank; of exact fits, the simplest."""
        best = self.fits[self._lowest]
        for lower in range(self._lowest + 1, rank + 1):
            fit = self.fits.get(lower)
            if fit and not best.is_exact and (fit.is_exact or fit.merit > best.merit):
                best = fit
        return best

    def rewound(self) -> Self:
        """Let `extend` start again from the lowest rank. It repeats no step that was tried."""
        self._reached = self._lowest
        return self

    def with_settled_noise(self) -> Self:
        """Take the noise to be nearly known: from now on, only competitive fits refit it."""
        self._noise_is_settled = True
        return self

    def refit(self, problem: Problem, roots: Roots) -> RootFit:
        """Descend from these free roots, far enough to compare the result with other fits."""
        stop = StopRule(_ROUGH_STEPS, math.sqrt(2 * _tolerance(roots) / problem.n_values))
        if self._noise_is_settled:
            fit = descend(problem, roots, stop)
            known, roots = self.fits.get(fit.rank), fit.free
            lead = fit.merit - known.merit if known else -math.inf
            if lead < -_NOISE_GAIN or abs(lead) < _NEW_OPTIMUM:
                return fit
        return self._refit(problem, roots, stop)

    def offer(self, problem: Problem, roots: Roots) -> None:
        """Descend from these free roots, and keep the result if it is the best of its rank."""
        self.keep(self.refit(problem, roots))

    def keep(self, fit: RootFit) -> None:
        """Keep a fit if it is the best of its rank."""
        known, margin = self.fits.get(fit.rank), max(_NEW_OPTIMUM, _tolerance(fit.free))
        if fit.merit > (known.merit + margin if known else -math.inf) and is_plausible(fit):
            self.fits[fit.rank] = fit

    def extend(self, rank: int) -> RootFit:
        """Reach a rank by greedy steps, passing over ranks that no good step leads to."""
        while self._reached < rank and not self.best(self._reached).is_exact:
            if rank - self._reached > _BATCH_RANK + 2 and self._add_batch(rank):
                continue
            self._reached += 1
            self._step_to(self._reached, selective=True)
            if self._reached not in self.fits and self._reached - 1 not in self.fits:
                self._step_to(self._reached, selective=False)
        if (best := self.best(rank)).rank < rank and not best.is_exact:
            self._step_to(rank, selective=False)
        return self.best(rank)

    def search(self, rank: int) -> RootFit:
        """Extend the path to a rank, and exchange roots if the greedy result is ambiguous."""
        fit = self.extend(rank)
        if rank > self._lowest and not fit.is_exact:
            apart = lie_apart(fit) or self._is_resolved(fit)
            if apart and self._has_runner_up(fit):
                self._exchange(rank - 2, rank)
            if not apart or self.best(rank) is not fit:
                if not fit.converged or fit.rss < _NEARLY_EXACT * fit.problem.norm**2:
                    self._offer_esprit(rank)
                self._exchange(rank - 2, min(rank + 2, (fit.problem.n_observed - 1) // 2))
        self._vary_trend(rank)
        return self._pruned(rank)

    def is_unambiguous(self, rank: int) -> bool:
        """Tell whether greedy steps reach a rank with modes that lie apart, and no runner-up."""
        fit = self.extend(rank)
        return rank <= self._lowest or (lie_apart(fit) and not self._has_runner_up(fit))

    def _is_resolved(self, fit: RootFit) -> bool:
        """Tell whether channels, which mix close modes in different ways, have told them apart."""
        several = fit.problem.n_channels >= _RESOLVING_CHANNELS
        return several and fit.converged and not self._has_runner_up(fit, _RESOLVED_SHARE)

    def _has_runner_up(self, fit: RootFit, share: float = _AMBIGUOUS_SHARE) -> bool:
        """Tell whether an unused mode would gain nearly as much as the last step did."""
        last_gain = 2 * (fit.loglik - self.best(max(fit.rank - 1, 0)).loglik)
        unused = max((candidate.gain for candidate in self._scan(fit)), default=0.0)
        return unused * fit.problem.n_values >= share * last_gain * fit.rss

    def _scan(self, fit: RootFit) -> list[Candidate]:
        if fit not in self._candidates:
            self._candidates[fit] = scan(fit.problem, fit.signal())
        return self._candidates[fit]

    def _add_batch(self, goal: int) -> bool:
        """On the way to a costly rank, add all the strong modes that lie apart from each other."""
        parent = self.best(self._reached)
        problem, roots = parent.problem, parent.free
        if goal**2 * problem.n_values < _BATCH_WORK or not (candidates := self._scan(parent)):
            return False
        chosen: list[Candidate] = []
        for candidate in candidates:
            strong = candidate.gain >= _MIN_GAIN_SHARE * candidates[0].gain
            if strong and len(roots) + candidate.rank <= len(parent.free) + _BATCH_RANK:
                some = [z for each in (*chosen, candidate) for z in each.roots]
                if len(cluster(some, problem.domain, ORTHOGONAL)) > len(chosen):
                    chosen, roots = [*chosen, candidate], roots + candidate.roots
        if len(chosen) > 1 and (rank := len(problem.held) + len(roots)) > self._reached:
            self.offer(problem, roots)
            if rank in self.fits:
                self._reached = rank
                return True
        return False

    def _step_to(self, rank: int, *, selective: bool, tries: int = _TRIES) -> None:
        starts = []
        for added in (2, 1):
            if parent := self.fits.get(rank - added):
                everything = self._scan(parent)
                suitable = [candidate for candidate in everything if candidate.rank == added]
                for candidate in suitable[:tries]:
                    bar = _MIN_GAIN_SHARE * (everything if selective else suitable)[0].gain
                    if candidate.gain >= bar and (parent, candidate) not in self._tried:
                        self._tried.add((parent, candidate))
                        starts.append((parent.problem, parent.free + candidate.roots))
        self._offer_all(starts)
        self._vary_trend(rank)

    def _offer_all(self, starts: list[tuple[Problem, Roots]]) -> None:
        for fit in concurrently(lambda start: self.refit(*start), starts) if starts else ():
            self.keep(fit)

    def _vary_trend(self, rank: int) -> None:
        if (fit := self.fits.get(rank)) and fit.problem.held and fit not in self._varied:
            if start := other_trend(fit):
                self.offer(*start)
            self._varied |= {fit, self.fits[rank]}

    def _offer_esprit(self, rank: int) -> None:
        fit = self.best(rank)
        if rank > len(fit.problem.held) and fit.problem.domain.times is None:
            self.offer(fit.problem, esprit_beside(fit.problem, fit.signal(), rank))

    def _exchange(self, low: int, high: int) -> None:
        """Add and remove roots between two ranks, until no fit among them improves."""
        low = max(low, 0)
        work = high * step_work(self.fits[self._lowest].problem, high)  # each root is tried in turn
        for _ in range(min(_MAX_EXCHANGES, int(_EXCHANGE_WORK / max(work, 1)))):
            moves = (
                (self.fits[rank], change)
                for rank in range(low, high + 1)
                for change in (1, -1, 2, -2)
                if rank in self.fits and max(low, 1) <= rank + change <= high
            )
            move = next((move for move in moves if move not in self._exchanged), None)
            if move is None or self.best(low).is_exact:
                return
            self._exchanged.add(move)
            fit, change = move
            if change < 0:
                self._offer_best(fit.problem, reductions(fit.free, -change, fit.problem.domain))
            elif not fit.is_exact:
                self._step_to(fit.rank + change, selective=False, tries=2 * _TRIES)
                self._offer_best(fit.problem, splits(fit.free, change, fit.problem.domain))

    def _offer_best(self, problem: Problem, starts: Iterator[Roots]) -> None:
        """Take two steps from each start, and follow the two most promising to the end."""
        chosen = list(starts)
        if len(chosen) > _TRIES:
            trials = concurrently(lambda roots: descend(problem, roots, StopRule(2, 0.0)), chosen)
            chosen = [trial.free for trial in sorted(trials, key=lambda trial: trial.rss)[:_TRIES]]
        self._offer_all([(problem, roots) for roots in chosen])

    def _pruned(self, rank: int) -> RootFit:
        """Drop roots from an exact fit for as long as it stays exact."""
        while (fit := self.best(rank)).is_exact and fit.free:
            self._offer_esprit(fit.rank)
            for removed in (1, 2):
                self._offer_best(fit.problem, reductions(fit.free, removed, fit.problem.domain))
            if self.best(rank).rank == fit.rank:
                break
        return self.best(rank)


def _tolerance(roots: Roots) -> float:
    """Return the log-likelihood that a rough descent may leave, which grows with its parameters."""
    return _ROUGH_GAIN * max(len(roots), 1)


def is_plausible(fit: RootFit) -> bool:
    """Tell whether a fit's frequencies are in range, and it is exact or bounded in the gaps."""
    problem = fit.problem
    if problem.domain.times is not None and any(
        abs(angle) > _MAX_ANGLE or not problem.constraints.allows(angle)
        for angle in map(cmath.phase, fit.free)
    ):
        return False
    return not problem.has_gaps or fit.is_exact or problem.stays_near(fit.signal())
