"""Turn the parameters that choose between exact and drifting modes into a solver."""

import cmath
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_lowrank._input._parameters import check_real, is_auto
from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.timeseries._drift._choice import BestModel
from sklearn_lowrank.timeseries._drift._fit import DriftSearch
from sklearn_lowrank.timeseries._exact._joint import JointSearch
from sklearn_lowrank.timeseries._exact._problem import StopRule
from sklearn_lowrank.timeseries._parameters import (
    check_stop,
    fewest_points,
    orders_to_try,
    ranks_to_try,
)
from sklearn_lowrank.timeseries._time._spans import calendar_periods, in_points
from sklearn_lowrank.timeseries._time._table import Table

_LOWEST_POWER, _HIGHEST_POWER = -2, 3  # beyond these, a Box-Cox scale loses a series' digits


@dataclass(frozen=True)
class ModelOptions:
    """Checked parameters. ``drift`` is None where the data are to choose."""

    drift: bool | None
    search: DriftSearch
    scale: Vector | str | None
    stop: StopRule
    rank: Any
    ar_order: Any
    max_rank: Any
    max_ar_order: Any

    @classmethod
    def checked(
        cls,
        table: Table,
        *,
        drift: Any,
        periods: Any = "auto",
        box_cox: Any = "auto",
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
        scale, power = table.noise_scale(noise_scale), _check_power(box_cox, table)
        exact = [
            f"{k}={v!r}" for k, v in (("rank", rank), ("ar_order", ar_order)) if not is_auto(v)
        ]
        if exact and drifts:
            raise ValueError(
                f"drift=True does not go with {exact[0]}, which asks for exact modes. Leave the "
                "rank and the order at 'auto', or use drift=False."
            )
        drifts = False if exact else drifts
        if power not in (None, 1):
            if drifts is False or scale is not None:
                other = (*exact, "drift=False")[0] if drifts is False else "noise_scale"
                raise ValueError(
                    f"box_cox={box_cox!r} does not go with {other}. For noise that grows with the "
                    "level, use box_cox with drifting modes, or else noise_scale."
                )
            drifts = True
        stop = check_stop(max_iter, tol)
        search = DriftSearch(
            given=_check_periods(periods, table),
            calendar=calendar_periods(table.grid)
            if is_auto(periods) and drifts is not False
            else (),
            find_periods=periods is not None,
            power=power if scale is None else 1.0,
            max_iter=stop.max_iter,
        )
        return cls(drifts, search, scale, stop, rank, ar_order, max_rank, max_ar_order)

    def exact_search(self, count: int, length: int) -> JointSearch:
        """Return what to try for exact modes on ``count`` observed points."""
        roots = [cmath.exp(2j * cmath.pi / p) if p > 2 else -1 + 0j for p in self.search.given]
        known = tuple(dict.fromkeys(z for root in roots for z in (root, root.conjugate())))
        ranks = ranks_to_try(self.rank, self.max_rank, count, length, known)
        orders = orders_to_try(self.ar_order, self.max_ar_order, count, ranks.low)
        return JointSearch(ranks, orders, self.stop)

    def solver(self, count: int, length: int) -> BestModel:
        """Return the solver for a series of ``count`` observed points."""
        exact = self.exact_search(count, length)
        possible = count > 2 * exact.ranks.low
        if self.drift is False and not possible:
            least = (
                fewest_points(len(exact.ranks.known))
                if is_auto(self.rank)
                else 2 * exact.ranks.low + 1
            )
            raise ValueError(
                f"{count} observed values are too few for exact modes of rank={self.rank!r}, which "
                f"need at least {least}. Give a lower rank, let the modes drift, or add data."
            )
        drifting = None if self.drift is False else self.search
        return BestModel(self.scale, exact if possible and not self.drift else None, drifting)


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


def _check_periods(periods: Any, table: Table) -> tuple[float, ...]:
    """Return the periods that are given, in points."""
    if periods is None or is_auto(periods):
        return ()
    spans = list(periods) if np.iterable(periods) and not isinstance(periods, str) else [periods]
    points = [in_points(span, "periods", table.grid) for span in spans]
    for span, period in zip(spans, points, strict=True):
        if period < 2:
            raise ValueError(
                f"periods holds {span!r}, which is {period:g} points. A cycle needs at least two "
                "points in each period; for a series without seasons, use periods=None."
            )
    return tuple(sorted(set(points)))
