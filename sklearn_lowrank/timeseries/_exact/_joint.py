"""The signals and their shared AR noise, when neither the rank nor the noise need be known."""

from dataclasses import dataclass

import numpy as np

from sklearn_lowrank.linalg._autoregression import from_reflections
from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.timeseries._exact._alternation import (
    Alternation,
    alternate,
    descend_jointly,
    noise_of_orders,
    shared_noise,
)
from sklearn_lowrank.timeseries._exact._likelihood import polish
from sklearn_lowrank.timeseries._exact._methods import DEFAULT_STOP
from sklearn_lowrank.timeseries._exact._problem import Problem, StopRule
from sklearn_lowrank.timeseries._exact._root_form import project
from sklearn_lowrank.timeseries._exact._search import Ladder
from sklearn_lowrank.timeseries._exact._selection import (
    OneOrder,
    Progress,
    Trial,
    UnknownNoise,
    select,
)

_PILOTS = 12  # series that search the whole grid of ranks and orders


@dataclass(frozen=True)
class JointFit:
    """What was tried, best first, and the descent at the best rank and order."""

    trials: list[Trial]
    descent: Alternation


def fit_jointly(
    problems: list[Problem],
    ranks: range,
    orders: range,
    ar_init: Vector | None,
    stop: StopRule,
    progress: Progress = iter,
) -> JointFit:
    """Choose the rank and the order on a few series, then descend on all with one AR model."""
    pilots = problems[:: -(-len(problems) // _PILOTS)]
    settled = len(ranks) == len(orders) == 1 and ar_init is None
    searches = [
        (settled and _direct(problem, ranks[0], orders[0]))
        or UnknownNoise(problem, orders, ar_init)
        for problem in pilots
    ]
    trials = select(searches, ranks, progress)
    rank, order = trials[0].rank, trials[0].ar_order
    fits = [search.best(rank, order) for search in searches]
    if len(problems) > 1:
        typical = np.median([fit.problem.noise.reflections for fit in fits], axis=0)
        ar_coef = shared_noise(fits, typical, 0.01)
        ar_coef = from_reflections(typical) if ar_coef is None else ar_coef
        found = dict(zip(pilots, fits, strict=True))
        fits = []
        for problem in problems:
            ladder = Ladder(shared := problem.with_noise(ar_coef))
            if problem in found:
                ladder.offer(shared, found[problem].roots)
            fits.append(ladder.search(rank))
    fits = [polish(fit.problem, fit.roots, DEFAULT_STOP) for fit in fits]
    return JointFit(trials, alternate(fits, stop, DEFAULT_STOP))


def _direct(problem: Problem, rank: int, order: int) -> OneOrder | None:
    """Return the search at this order alone, if that leaves no doubt."""
    ladder = Ladder(next(noise_of_orders(project(problem, []), [order])), descend_jointly)
    return OneOrder(ladder) if ladder.is_beyond_doubt(rank) else None
