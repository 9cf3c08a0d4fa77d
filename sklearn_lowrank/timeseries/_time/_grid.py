"""Place times on a regular grid, and get them back from it.

A calendar counts time in whole ticks. A time belongs to a calendar if its tick leads back to it.
"""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_lowrank._input._containers import is_instance
from sklearn_lowrank.linalg._types import Indices, Mask
from sklearn_lowrank.timeseries._parameters import MAX_LENGTH
from sklearn_lowrank.timeseries._time._calendars import CALENDARS, Calendar, calendars_for

_SPARSEST = 20  # grid points between typical neighbours, beyond which times count as irregular
_REMEDY = "Round the times to their grid, or resample the series."


@dataclass(frozen=True)
class TimeGrid:
    """The regular times of a series. Position 0 is its first point.

    Estimators make these; the attributes are for storage, and not meant to be set by hand.

    Attributes
    ----------
    calendar : str
        How time is counted, for example in "business days" or "months".
    details : tuple
        What else the calendar needs, such as the time zone.
    origin, step : int
        The first point and the spacing, in the calendar's ticks.
    """

    calendar: str
    details: tuple[Any, ...]
    origin: int = 0
    step: int = 1

    def times(self, positions: Any) -> pd.Index:
        """Return the times at some integer positions."""
        return self._calendar.times(self.origin + self.step * np.asarray(positions, np.int64))

    def positions(self, times: Any) -> Indices:
        """Return the position of each time; a time off the grid is an error."""
        index = as_index(times)
        if not self._calendar.accepts(index):
            raise ValueError(
                f"The time {index[0]} is not of the kind that was fitted, such as "
                f"{self.times([0])[0]}. Pass times of the same type, with a time zone or without."
            )
        ticks, valid = self._calendar.locate(index)
        valid &= (ticks - self.origin) % self.step == 0
        if not valid.all():
            raise self._off_grid(index[~valid][0])
        return (ticks - self.origin) // self.step

    @property
    def _calendar(self) -> Calendar:
        return CALENDARS[self.calendar](*self.details)

    def _off_grid(self, time: object) -> ValueError:
        first, second = self.times([0, 1])
        return ValueError(f"The time {time} is off the grid {first}, {second}, ... {_REMEDY}")


def step_seconds(grid: TimeGrid | None) -> float | None:
    """Return the mean time between two points, if there are times and they are not numbers."""
    tick = None if grid is None else grid._calendar.tick_seconds()
    return None if grid is None or tick is None else tick * grid.step


def as_index(times: Any) -> pd.Index:
    """Return one column of numbers, dates, periods or durations as an index of a plain dtype."""
    if is_instance(times, "polars", "DataFrame") and times.width == 1:
        times = times.to_series()
    if is_instance(times, "polars", "Series"):
        times = times.to_list() if times.dtype.is_temporal() else times.to_numpy()
    if isinstance(times, pd.DataFrame) and times.shape[1] == 1:
        times = times.iloc[:, 0]
    if not isinstance(times, pd.Series | pd.Index):
        masked = np.ma.is_masked(times)
        times = np.asarray(times)
        if times.ndim not in (1, 2) or times.shape[1:] not in ((), (1,)):
            raise ValueError(f"The times have the shape {times.shape}. Pass one column of times.")
        times = np.full(len(times), np.nan) if masked else times.ravel()
    index = pd.Index(times)
    if not len(index) or index.hasnans:
        raise ValueError("The times are empty, or one is missing. Give every value its time.")
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return index
    if not isinstance(index.dtype, np.dtype) or index.dtype == object:
        index = pd.Index(index.tolist())
    if isinstance(index[0], datetime.date) and index.dtype == object:
        return pd.to_datetime(index, utc=getattr(index[0], "tzinfo", None) is not None)
    if index.dtype.kind in "iuf":
        if not np.isfinite(index).all():
            raise ValueError("The times hold infinity. Give every value a finite time.")
        return index.astype(np.float64 if index.dtype.kind == "f" else np.int64)
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        raise ValueError(
            f"The time {index[0]!r} is neither a number nor a date. Convert text with "
            "pandas.to_datetime or pandas.to_numeric."
        )
    return index


def place(times: Any) -> tuple[TimeGrid, Indices]:
    """Return the coarsest grid that holds some times, in any order, and their positions."""
    index = as_index(times)
    if index.has_duplicates:
        raise ValueError(
            f"The time {index[index.duplicated()][0]} occurs more than once. Average or drop the "
            "repeated rows."
        )
    ordered = index if index.is_monotonic_increasing else index.sort_values()
    whole, partial = [], []
    for calendar in calendars_for(ordered):
        ticks, valid = calendar.locate(ordered)
        grid = TimeGrid(calendar.name, calendar.details)
        if valid.all() and np.diff(ticks).all():
            whole.append(_Layout.of(grid, ticks, valid, int(np.gcd.reduce(np.diff(ticks))) or 1))
            if whole[-1].length == len(ordered):
                return whole[-1].grid, whole[-1].grid.positions(index)
        if (steps := np.diff(np.unique(ticks[valid]))).size:
            partial.append(_Layout.of(grid, ticks, valid, _commonest(steps)))

    best = min(whole, key=lambda layout: layout.length, default=None)
    usual = max(partial, key=lambda layout: layout.holds.sum() ** 2 / layout.length, default=None)
    if usual and not usual.holds.all() and (best is None or _is_spurious(best, usual)):
        raise usual.grid._off_grid(ordered[~usual.holds][0])
    if best is None:
        raise ValueError(f"The times from {ordered[0]} on lie on no regular grid. {_REMEDY}")
    positions = best.grid.positions(index)
    if best.length > MAX_LENGTH:
        raise ValueError(
            f"The times from {ordered[0]} to {ordered[-1]} span {best.length:,} grid points, and "
            f"the limit is {MAX_LENGTH:,}. Look for a stray time, or resample the series."
        )
    return best.grid, positions


@dataclass(frozen=True)
class _Layout:
    """A grid, the times that it holds, its points from the first to the last, and their spacing."""

    grid: TimeGrid
    holds: Mask
    length: int
    spacing: float

    @classmethod
    def of(cls, grid: TimeGrid, ticks: Indices, valid: Mask, step: int) -> "_Layout":
        holds = valid & (ticks % step == _commonest(ticks[valid] % step))
        held = ticks[holds]
        spacing = np.median(np.diff(held)) / step if held.size > 1 else 1.0
        length = (int(held[-1]) - int(held[0])) // step + 1
        return cls(replace(grid, origin=int(held[0]), step=step), holds, length, float(spacing))


def _is_spurious(fine: _Layout, coarse: _Layout) -> bool:
    """Tell whether a fine grid is there only to hold jitter, or a few stray times."""
    count, strays = fine.holds.size, np.count_nonzero(~coarse.holds)
    ratio = fine.spacing / coarse.spacing
    by_chance = (count - strays - 1) * np.log(ratio) < np.log(20 * count) * strays
    few_strays = ratio > 1.9 and strays <= 1 + count / 10 and not by_chance
    return fine.spacing > _SPARSEST or bool(few_strays)


def _commonest(values: np.ndarray) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])
