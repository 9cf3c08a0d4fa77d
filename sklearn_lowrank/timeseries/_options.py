"""The options that choose a model for one series, checked together and turned into its method."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sklearn_lowrank._input._parameters import check_real, is_auto
from sklearn_lowrank.linalg._types import Matrix, Vector
from sklearn_lowrank.timeseries._solvers.bounds import Bounded
from sklearn_lowrank.timeseries._solvers.core.constraints import (
    Constraints,
)
from sklearn_lowrank.timeseries._solvers.core.fixed import UNBOUNDED
from sklearn_lowrank.timeseries._solvers.core.problem import StopRule
from sklearn_lowrank.timeseries._solvers.core.setting import Setting
from sklearn_lowrank.timeseries._solvers.core.solution import Method, Solution
from sklearn_lowrank.timeseries._solvers.hankel.joint import JointSearch
from sklearn_lowrank.timeseries._solvers.robust.shifts import Shifted
from sklearn_lowrank.timeseries._solvers.selection import BestModel
from sklearn_lowrank.timeseries._solvers.structural.fit import DriftSearch
from sklearn_lowrank.timeseries._time._spans import calendar_periods
from sklearn_lowrank.timeseries._time._table import Table
from sklearn_lowrank.timeseries._validation import (
    check_known,
    check_period_range,
    check_periods,
    check_stop,
    fewest_points,
    noise_scale_of,
    orders_to_try,
    ranks_to_try,
)

_LOWEST_POWER, _HIGHEST_POWER = -2, 3  # beyond these, a Box-Cox scale loses a series' digits


@dataclass(frozen=True)
class ModelOptions:
    """Checked parameters, and the method that they describe.

    ``drift`` is None where the data are to choose.
    """

    drift: bool | None
    search: DriftSearch
    setting: Setting
    known: Constraints
    stop: StopRule
    rank: Any
    ar_order: Any
    max_rank: Any
    max_ar_order: Any
    level_shifts: bool = False
    ar_init: Vector | None = None

    @classmethod
    def checked(
        cls,
        table: Table,
        *,
        drift: Any,
        columns: Matrix | None = None,
        periods: Any = "auto",
        period_range: Any = None,
        known_roots: Any = None,
        damping: Any = "free",
        box_cox: Any = "auto",
        level_shifts: Any = False,
        rank: Any = "auto",
        ar_order: Any = "auto",
        noise_scale: Any = None,
        max_rank: Any = 30,
        max_ar_order: Any = 5,
        max_iter: Any = 200,
        tol: Any = 1e-6,
    ) -> Self:
        if not is_auto(drift) and not isinstance(drift, bool | np.bool_):
            raise ValueError(f"drift={drift!r} is not valid. Use 'auto', True or False.")
        drifts = None if is_auto(drift) else bool(drift)
        scale, power = noise_scale_of(table, noise_scale), _check_power(box_cox, table)
        known = check_known(table, None if is_auto(periods) else periods, known_roots, damping)
        if period_range is not None:
            shortest, longest = check_period_range(period_range, table)
            known = known._replace(angles=(2 * math.pi / longest, 2 * math.pi / shortest))
        causes = {
            "period_range": period_range is not None,
            f"rank={rank!r}": not is_auto(rank),
            f"ar_order={ar_order!r}": not is_auto(ar_order),
            "known_roots": known_roots is not None and np.size(known_roots) > 0,
            "damping='none'": known.damping == "none",
            "channels with common_roots": table.channels is not None,
            "complex values (allow_complex)": np.iscomplexobj(table.series),
            "times on no grid (see time_step)": table.steps is not None,
        }
        exact = [cause for cause, applies in causes.items() if applies]
        if exact and drifts:
            raise ValueError(
                f"drift=True does not go with {exact[0]}, which asks for exact modes. Drop that, "
                "or use drift=False."
            )
        drifts = False if exact else drifts
        additive = ["noise_scale"] * (scale is not None) + ["regressors"] * (columns is not None)
        if power not in (None, 1):
            if drifts is False or additive:
                other = (*exact, "drift=False")[0] if drifts is False else additive[0]
                raise ValueError(
                    f"box_cox={box_cox!r} does not go with {other}. For noise that grows with the "
                    "level, use box_cox with drifting modes, or else noise_scale."
                )
            drifts = True
        stop = check_stop(max_iter, tol)
        search = DriftSearch(
            given=check_periods(periods, table),
            calendar=calendar_periods(table.grid)
            if is_auto(periods) and drifts is not False
            else (),
            find_periods=periods is not None,
            power=1.0 if additive else power,
            max_iter=stop.max_iter,
        )
        setting = Setting(scale=scale, columns=columns, times=table.steps)
        shifts = _check_level_shifts(
            level_shifts, table, power, is_auto(rank) and is_auto(ar_order)
        )
        return cls(
            drifts, search, setting, known, stop, rank, ar_order, max_rank, max_ar_order, shifts
        )

    def __call__(self, series: np.ndarray) -> Solution:
        """Choose and fit the model of one series, or of its channels."""
        if self.level_shifts:
            return Shifted(replace(self, level_shifts=False), self.drift is False)(series)
        count = np.count_nonzero(~np.isnan(np.atleast_2d(series)).all(axis=0))
        return self.solver(int(count), series.shape[-1])(series)

    def exact_search(self, count: int, length: int) -> JointSearch:
        """Return what to try for exact modes on ``count`` observed points."""
        spare = count - (0 if self.setting.columns is None else len(self.setting.columns))
        ranks = ranks_to_try(self.rank, self.max_rank, spare, length, self.known)
        orders = orders_to_try(self.ar_order, self.max_ar_order, count, ranks.low)
        if self.setting.times is not None:
            orders = _spaced_orders(orders, self.ar_order)
        return JointSearch(ranks, orders, self.stop, self.ar_init)

    def solver(self, count: int, length: int) -> BestModel:
        """Return the solver for a series of ``count`` observed points."""
        exact = self.exact_search(count, length)
        columns = 0 if self.setting.columns is None else len(self.setting.columns)
        possible = count > 2 * exact.ranks.low + columns
        if self.drift is False and not possible:
            least = (
                fewest_points(len(self.known.held))
                if is_auto(self.rank)
                else 2 * exact.ranks.low + 1
            )
            raise ValueError(
                f"{count} observed values are too few for exact modes of rank={self.rank!r}, which "
                f"need at least {least + columns}. Give a lower rank, add data, or let the "
                "modes of one real series on a grid drift."
            )
        search = replace(self.search, power=1.0) if columns else self.search
        drifting = None if self.drift is False else search
        return BestModel(self.setting, exact if possible and not self.drift else None, drifting)


def _check_level_shifts(value: Any, table: Table, power: float | None, automatic: bool) -> bool:
    if not is_auto(value) and not isinstance(value, bool | np.bool_):
        raise ValueError(f"level_shifts={value!r} is not valid. Use 'auto', True or False.")
    obstacles = {
        "several channels": table.channels is not None,
        "complex values": np.iscomplexobj(table.series),
        f"box_cox={power}": power not in (None, 1),
    }
    obstacle = next(filter(obstacles.__getitem__, obstacles), None)
    if obstacle and value and not is_auto(value):
        raise ValueError(f"level_shifts=True does not go with {obstacle}. Drop one of the two.")
    return automatic and not obstacle if is_auto(value) else bool(value)


def within_bounds(method: Method, bounds: Any, table: Table, automatic: bool = True) -> Method:
    """Check the parameter, and give it to a method. "auto" needs an ``automatic`` model."""
    if bounds is None or (is_auto(bounds) and not automatic):
        return method
    if is_auto(bounds):
        return Bounded(method, None, table.steps is None)
    if isinstance(bounds, str) or not np.iterable(bounds) or len(pair := list(bounds)) != 2:
        raise ValueError(f"bounds={bounds!r} is not valid. Use 'auto', None or (low, high).")
    low, high = (
        free if value is None or value == free else check_real(value, "bounds")
        for value, free in zip(pair, UNBOUNDED, strict=True)
    )
    if low >= high:
        raise ValueError(f"bounds={bounds!r} leaves no room. Put the lower bound first.")
    return Bounded(method, (low, high), table.steps is None)


def _spaced_orders(orders: range, given: Any) -> range:
    """Return the parameters of noise on no grid: none, its time, or its time and a white share."""
    if orders[0] > 1:
        raise ValueError(
            f"ar_order={given!r} does not go with times on no grid, where the noise has order 0 or "
            "1. Use one of those, or give a time_step."
        )
    return range(orders[0], 3 if orders[-1] else 1)


def _check_power(box_cox: Any, table: Table) -> float | None:
    """Return the power of the scale, or None for "auto"."""
    if is_auto(box_cox):
        return None
    if isinstance(box_cox, str):
        raise ValueError(f"box_cox={box_cox!r} is not known. Use 'auto', None or a number.")
    power = 1 if box_cox is None else box_cox
    power = check_real(power, "box_cox", low=_LOWEST_POWER, high=_HIGHEST_POWER)
    if power != 1 and (least := np.nanmin(table.series)) <= 0:
        raise ValueError(
            f"box_cox={box_cox!r} needs positive data, and the series holds {least:g}. Use "
            "box_cox='auto' or None."
        )
    return power
