"""The search's changes to a set of roots. For a real series, they keep conjugate pairs whole."""

import cmath
import math
from collections.abc import Iterator

from sklearn_lowrank.linalg._factors import Roots, cluster
from sklearn_lowrank.timeseries._exact._problem import LEVEL, LINE, Problem
from sklearn_lowrank.timeseries._exact._root_form import RootFit

_ORTHOGONAL = 3.0  # the reach, as `cluster` counts it, beyond which modes hardly interact
_LINE_LIKE = 10.0  # an exponential with fewer factors e over the series may be a noisy line


def lie_apart(fit: RootFit) -> bool:
    """Tell whether the modes are nearly orthogonal, so that greedy steps can be trusted."""
    roots = [*dict.fromkeys(fit.problem.held), *fit.free]
    groups = cluster(roots, fit.problem.length, _ORTHOGONAL)
    return fit.converged and len(groups) == sum(root.imag >= 0 for root in roots)


def splits(roots: Roots, added: int, length: int) -> Iterator[Roots]:
    """Yield the ways to double a real root (``added=1``) or a pair, which scans cannot see."""
    for root in roots:
        if root.imag == 0 and added == 1:
            yield [*roots, root]
        elif root.imag > 0 and added == 2:
            twin = root * cmath.exp(1j / length)
            yield [*roots, twin, twin.conjugate()]


def reductions(roots: Roots, removed: int) -> Iterator[Roots]:
    """Yield the ways to lose a pair (``removed=2``), or one real degree of freedom."""
    for index, root in enumerate(roots):
        rest = roots[:index] + roots[index + 1 :]
        if root.imag == 0 and removed == 1:
            yield rest
        elif root.imag > 0:
            rest.remove(root.conjugate())
            if removed == 2:
                yield rest
            elif abs(root.real) > 4 * root.imag:  # a slow cycle, which a real root can replace
                yield [*rest, complex(math.copysign(abs(root), root.real))]


def other_trend(fit: RootFit) -> tuple[Problem, Roots] | None:
    """Return a line in place of a held level and a slow exponential, or the other way round."""
    problem = fit.problem
    if problem.constraints.trend == LINE:
        return problem.with_trend(LEVEL), [*fit.free, 1 + 0j]
    slowest = min((z for z in fit.free if not z.imag), key=lambda z: abs(z - 1), default=math.inf)
    if problem.constraints.trend != LEVEL or abs(slowest - 1) * problem.length >= _LINE_LIKE:
        return None
    rest = list(fit.free)
    rest.remove(slowest)
    return problem.with_trend(LINE), rest
