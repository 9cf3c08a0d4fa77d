"""Check the parameters of the series estimators, and turn them into what the solvers take."""

import cmath
import math
from collections import Counter
from typing import Any

import numpy as np

from sklearn_lowrank._input._arrays import check_vector
from sklearn_lowrank._input._parameters import check_integer, check_option, check_real, is_auto
from sklearn_lowrank.linalg._autoregression import to_reflections
from sklearn_lowrank.linalg._factors import Roots, on_circle
from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.timeseries._solvers.core.constraints import (
    DAMPINGS,
    UNCONSTRAINED,
    Constraints,
)
from sklearn_lowrank.timeseries._solvers.core.limits import (
    MAX_AR_ORDER,
    MAX_RANK,
    MAX_SIZE,
    check_size,
)
from sklearn_lowrank.timeseries._solvers.core.problem import StopRule
from sklearn_lowrank.timeseries._solvers.core.setting import TREND_POWERS
from sklearn_lowrank.timeseries._solvers.hankel.rank_selection import Ranks
from sklearn_lowrank.timeseries._time._grid import steps_per_point
from sklearn_lowrank.timeseries._time._spans import in_points
from sklearn_lowrank.timeseries._time._table import Table

_DIGITS = 13  # two roots that agree in these decimals are the same
_ROUNDING = 10.0**-_DIGITS
_LARGEST = 1e8  # factor in one step

_SHORTEST = 8  # points that a rank can be chosen from
_POINTS_PER_RANK, _POINTS_PER_ORDER = 4, 10  # the fewest that "auto" allows


def check_ar_coef(value: Any, name: str = "ar_coef") -> Vector:
    """Return the coefficients of a stationary autoregression; none stand for white noise."""
    if value is None:
        return np.empty(0)
    coef = check_vector(value, name)
    if coef.size > MAX_AR_ORDER:
        raise ValueError(f"{name} has {coef.size} entries. Use at most {MAX_AR_ORDER}.")
    try:
        to_reflections(coef)
    except ValueError as error:
        raise ValueError(f"{name} is not valid. {error}") from None
    return coef


def check_noise_scale(value: Any, length: int) -> Vector | str | None:
    """Return None, a word, or one positive standard deviation for each of ``length`` points."""
    if value is None or isinstance(value, str):
        return None if value is None else check_option(value, "noise_scale", TREND_POWERS)
    scale = check_vector(value, "noise_scale")
    if scale.size != length:
        raise ValueError(
            f"noise_scale has {scale.size} values, and the series has {length} points. Pass one "
            "standard deviation per point, or 'trend' or 'sqrt_trend', which suit any length."
        )
    if not scale.min() > 1e-50 * scale.max():
        raise ValueError(
            f"noise_scale holds {scale.min():g}. Use positive standard deviations, within a "
            "factor 1e50 of each other."
        )
    return scale


def noise_scale_of(table: Table, value: Any) -> Vector | str | None:
    """Check the parameter, and carry values for the caller's points over to the grid."""
    if value is None:
        return None
    if isinstance(value, str):
        word = check_noise_scale(value, 0)
        if table.channels is not None or np.iscomplexobj(table.series) or table.steps is not None:
            raise ValueError(
                f"noise_scale={value!r} follows the level of one real series on a grid. With "
                "common_roots, allow_complex or times on no grid, pass a deviation per point."
            )
        return word
    if table.rows is not None:
        raise ValueError("noise_scale cannot be an array for a long table. Unstack the series.")
    if table.positions is None:
        return check_noise_scale(value, table.length)
    return table.spread(np.asarray(check_noise_scale(value, table.positions.size)))


def check_stop(max_iter: Any, tol: Any) -> StopRule:
    return StopRule(check_integer(max_iter, "max_iter", low=1), check_real(tol, "tol", low=0))


def check_window(window: Any, length: int, rank: int = 0) -> int:
    """Return the rows of a trajectory matrix that has room for a rank; by default, half."""
    window = (length + 1) // 2 if window is None else window
    return check_integer(window, "window", low=rank + 1, high=length - rank)


def check_choice(value: Any, name: str, high: int) -> int | None:
    """Return a count, or None for "auto"."""
    if isinstance(value, str):
        if value == "auto":
            return None
        raise ValueError(f"{name}={value!r} is not known. Use 'auto' or an integer.")
    return check_integer(value, name, low=0, high=high)


def is_robust(loss: Any) -> bool:
    return check_option(loss, "loss", ("squared", "robust")) == "robust"


def ranks_to_try(
    rank: Any, max_rank: Any, n_observed: int, length: int, known: Constraints = UNCONSTRAINED
) -> Ranks:
    """Return the rank that is given, or those that a series of this size can choose from."""
    given, low = check_choice(rank, "rank", MAX_RANK), len(known.held)
    top = min(check_integer(max_rank, "max_rank", low=1, high=MAX_RANK), MAX_SIZE // length)
    if given is None and n_observed >= fewest_points(low):
        check_size(low, length)
        high = max(min(top, n_observed // _POINTS_PER_RANK), low + 1)
        return Ranks(low, high, top, known)
    if given is not None and given < low:
        raise ValueError(
            f"rank={given} has no room for the periods and known_roots, which take {low}. Raise it."
        )
    given = max((n_observed + 1) // 2, low) if given is None else given
    check_size(given, length)
    return Ranks(given, given, given, known)


def fewest_points(n_known: int) -> int:
    """Return the points from which a rank can be chosen, beside some known roots."""
    return _SHORTEST + 2 * n_known


def orders_to_try(order: Any, max_order: Any, n_observed: int, rank: int) -> range:
    """Return the AR order that is given, or those that a series of this size can choose from."""
    given = check_choice(order, "ar_order", MAX_AR_ORDER)
    top = check_integer(max_order, "max_ar_order", low=0, high=MAX_AR_ORDER)
    if given is None:
        return range(min(top, n_observed // _POINTS_PER_ORDER) + 1)
    if given >= n_observed > 2 * rank:
        raise ValueError(f"ar_order={given} is too high for {n_observed} points. Use a lower one.")
    return range(given, given + 1)


def check_known(table: Table, periods: Any, known_roots: Any, damping: Any) -> Constraints:
    """Return the roots to hold, in the table's steps, and the damping of the others."""
    damping = check_option(damping, "damping", DAMPINGS)
    if periods is None and known_roots is None:
        return Constraints(damping=damping)
    if is_auto(periods):
        raise ValueError("periods='auto' is not valid here: with None, all periods are searched.")
    is_complex, scale = np.iscomplexobj(table.series), steps_per_point(table.grid)
    cycles = [cmath.exp(2j * cmath.pi / period) for period in check_periods(periods, table)]
    given = [z if scale == 1 else z ** (1 / scale) for z in _check_roots(known_roots, table)]
    held = _completed(given, not is_complex, cycles)
    return Constraints(held, False, damping, held.count(1))


def check_periods(periods: Any, table: Table) -> tuple[float, ...]:
    """Return the periods that are given, in the table's steps."""
    if periods is None or is_auto(periods):
        return ()
    spans = list(periods) if np.iterable(periods) and not isinstance(periods, str) else [periods]
    points = [in_points(span, "periods", table.grid) for span in spans]
    for span, period in zip(spans, points, strict=True):
        if period < 2 and table.steps is not None:
            raise ValueError(f"periods holds {span!r}, which is too short for these times to show.")
        if period < 2:
            raise ValueError(
                f"periods holds {span!r}, which is {period:g} points. A cycle needs at least two "
                "points in each period; for a series without seasons, use periods=None."
            )
    return tuple(sorted(set(points)))


def check_period_range(value: Any, table: Table) -> tuple[float, float]:
    """Return the shortest and the longest period, in the table's steps."""
    if isinstance(value, str) or not np.iterable(value) or len(list(value)) != 2:
        raise TypeError(f"period_range={value!r} is not valid. Use None or (shortest, longest).")
    low, high = (
        math.inf
        if span is None or span == math.inf
        else in_points(span, "period_range", table.grid)
        for span in value
    )
    if not 0 < low < high:
        raise ValueError(f"period_range={value!r} is not valid. Use 0 < shortest < longest.")
    return low, high


def _check_roots(value: Any, table: Table) -> Roots:
    roots = np.atleast_1d([] if value is None else value)
    valid = roots.dtype.kind in "iufc" and roots.ndim == 1
    if not valid or not np.all((np.abs(roots) > 1 / _LARGEST) & (np.abs(roots) < _LARGEST)):
        raise ValueError(
            f"known_roots={value!r} is not valid. Use a list of finite numbers other than 0, such "
            "as [1] for a level, [1, 1] for a line, or [exp(-1 / time)] for a decay."
        )
    return roots.astype(complex).tolist()


def _completed(roots: Roots, paired: bool, cycles: Roots) -> tuple[complex, ...]:
    """Return the roots, with the conjugates that a real series needs, and the cycles they lack."""
    exact: dict[complex, complex] = {}

    def key(root: complex) -> complex:
        root = complex(root.real) if abs(root.imag) < _ROUNDING else root
        root = on_circle(root) if abs(abs(root) - 1) < _ROUNDING else root
        rounded = complex(round(root.real, _DIGITS), round(abs(root.imag), _DIGITS))
        upper = exact.setdefault(rounded, complex(root.real, abs(root.imag)))
        return upper.conjugate() if root.imag < 0 else upper

    counts = Counter(map(key, roots))
    counts |= Counter({key(z) for root in cycles for z in (root, root.conjugate())})
    if paired:
        counts |= Counter({z.conjugate() if z.imag else z: count for z, count in counts.items()})
    return tuple(sorted(counts.elements(), key=lambda z: (z != 1, -z.real, -z.imag)))
