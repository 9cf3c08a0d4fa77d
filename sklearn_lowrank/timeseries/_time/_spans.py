"""Lengths of time as numbers of points: the user's periods, and those of the calendar."""

import datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sklearn_lowrank._input._parameters import check_real
from sklearn_lowrank.timeseries._time._calendars import DAY, YEAR
from sklearn_lowrank.timeseries._time._grid import TimeGrid, step_seconds

_WHOLE = 2e-4  # the relative error of a mean step, by which a whole period may be missed


def in_points(span: Any, name: str, grid: TimeGrid | None) -> float:
    """Return a number of points as it is, and a duration in the grid's mean steps."""
    if isinstance(span, Real) and not isinstance(span, np.timedelta64):
        return check_real(span, name, low=0)
    message = f"{name} holds {span!r}. Use a number of points, or a duration such as '7D' or '24h'."
    if not isinstance(span, str | datetime.timedelta | np.timedelta64):
        raise TypeError(message)
    try:
        seconds = pd.Timedelta(span) / pd.Timedelta(seconds=1)
    except ValueError:
        raise ValueError(message) from None
    if not seconds > 0:
        raise ValueError(message)
    if (step := step_seconds(grid)) is None:
        raise ValueError(
            f"{name} holds the duration {span!r}, but the data has no dates or durations as its "
            "times. Give a number of points."
        )
    return round(seconds / step, 9)


def calendar_periods(grid: TimeGrid | None) -> tuple[float, ...]:
    """Return the points in a day, a week and a year, of those that have at least two."""
    if (step := step_seconds(grid)) is None:
        return ()
    periods = (round(span / step, 9) for span in (DAY, 7 * DAY, YEAR))
    return tuple(
        float(round(p)) if abs(p - round(p)) < _WHOLE * p else p
        for p in periods
        if p > 2 * (1 - _WHOLE)
    )
