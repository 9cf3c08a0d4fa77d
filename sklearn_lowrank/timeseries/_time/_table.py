"""Read the caller's data as series on a regular grid, and give results back in its shape."""

import datetime
import re
import sys
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from sklearn_lowrank._input._containers import is_instance, only_numbers
from sklearn_lowrank.linalg._types import Indices, Matrix, Vector
from sklearn_lowrank.timeseries._parameters import check_noise_scale
from sklearn_lowrank.timeseries._time._grid import TimeGrid, place

_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d.*)?)?")
_TEXT_DATE = re.compile(r"\d{1,4}([./-])\d{1,2}\1\d{1,4}\b")
_TIMES = (datetime.date, datetime.timedelta, pd.Period)
# What series share is learned from evenly spaced ones, up to these sizes.
_SAMPLE_SERIES, _SAMPLE_POINTS = 200, 2_000_000


@dataclass(frozen=True)
class Table:
    """Series as rows, in time order, with NaN for gaps and for absent times."""

    series: Matrix
    axis: int = 1
    grid: TimeGrid | None = None
    positions: Indices | None = None  # of the caller's points, unless they are all, in order

    @classmethod
    def on_grid(cls, values: Matrix, times: Any, axis: int = 1) -> "Table":
        """Lay out rows whose points belong to some times."""
        grid, positions = place(times)
        if np.array_equal(positions, np.arange(positions.size)):
            return cls(values, axis, grid)
        series = np.full((len(values), positions.max() + 1), np.nan)
        series[:, positions] = values
        return cls(series, axis, grid, positions)

    @property
    def length(self) -> int:
        return self.series.shape[1]

    @cached_property
    def counts(self) -> Indices:
        """The number of observed points in each series."""
        return self.length - np.isnan(self.series).sum(axis=1)

    @property
    def typical_count(self) -> int:
        return int(np.sort(self.counts)[self.counts.size // 2])

    def sample(self, rank: int) -> list[Vector]:
        """Return the series to learn from: long enough for a rank, and not too many."""
        rows = np.flatnonzero(self.counts > 2 * rank)
        most = min(_SAMPLE_SERIES, max(_SAMPLE_POINTS // self.length, 1), rows.size)
        return [self.series[row] for row in rows[np.linspace(0, rows.size - 1, most).astype(int)]]

    def noise_scale(self, value: Any) -> Vector | str | None:
        """Check the parameter, and carry values for the caller's points over to the grid."""
        if self.positions is None:
            return check_noise_scale(value, self.length)
        scale = check_noise_scale(value, self.positions.size)
        if not isinstance(scale, np.ndarray):
            return scale
        order = np.argsort(self.positions)
        return np.interp(np.arange(self.length), self.positions[order], scale[order])

    def restore(self, signals: Matrix) -> Matrix:
        """Return one value for each of the caller's."""
        signals = signals if self.positions is None else signals[:, self.positions]
        return signals if self.axis == 1 else signals.T


def read(estimator: Any, X: Any, axis: Any, *, reset: bool) -> Table:
    """Validate data for an estimator. ``axis`` is the one that time runs along, or "auto"."""
    if isinstance(axis, bool) or axis not in ("auto", 0, 1):
        raise ValueError(f"axis={axis!r} is not valid. Use 'auto', 0 or 1.")
    labels = X.axes if isinstance(X, pd.Series | pd.DataFrame) else []
    X = only_numbers(X)
    flat = isinstance(X, np.ndarray) and X.ndim == 1
    if flat and (reset or estimator.n_features_in_ == 1):
        X, axis = X[:, None], 0
    # check_array takes as long as a short fit, so an array that it would pass goes around it.
    plain = type(X) is np.ndarray and X.dtype == np.float64 and X.ndim == 2 and X.size > 0
    options = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}
    with np.errstate(invalid="ignore", over="ignore"):  # its test for infinity sums the values
        valid = plain and not np.isinf(X).any()
        values = validate_data(estimator, X, reset=reset, skip_check_array=valid, **options)
    if axis == "auto":
        dated = bool(labels) and _as_times(labels[0]) is not None
        axis = 0 if dated or values.shape[1] == 1 else 1
        if axis == 1:
            _warn_if_tall(*values.shape)

    values = np.ascontiguousarray(values if axis == 1 else values.T)
    if (empty := np.isnan(values).all(axis=1)).any():
        which = f"{('Column', 'Row')[axis]} {empty.argmax()} of X" if len(values) > 1 else "X"
        raise ValueError(f"{which} holds only missing values. A series needs at least one number.")
    if labels and (times := _as_times(labels[axis])) is not None:
        return Table.on_grid(values, times, int(axis))
    if labels:
        _warn_if_misleading(labels[axis])
    return Table(values, int(axis))


def is_flat(X: Any) -> bool:
    """Tell whether the caller's data has one dimension."""
    return len(X.shape if hasattr(X, "shape") else np.asarray(X).shape) == 1


def like(X: Any, values: Vector) -> Any:
    """Return the result for a single series in the container that the series came in."""
    if isinstance(X, pd.Series):
        return pd.Series(values, index=X.index, name=X.name)
    if is_instance(X, "polars", "Series"):
        return sys.modules["polars"].Series(X.name, values)
    return values


def _as_times(labels: pd.Index) -> pd.Index | None:
    """Return labels that are dates or durations, also if they are written as ISO text."""
    first = labels[0]
    if isinstance(first, str) and _ISO_DATE.fullmatch(first):
        parsed = pd.to_datetime(labels, format="ISO8601", errors="coerce", utc=len(first) > 19)
        return None if parsed.hasnans else parsed
    return labels if isinstance(first, _TIMES) or first is pd.NaT else None


def _warn_if_tall(rows: int, columns: int) -> None:
    if columns < 20 and rows >= 10 * columns:
        warnings.warn(
            f"X is read as {rows:,} series of only {columns} points, one to a row. If time runs "
            "down the rows, pass axis=0; pass axis=1 to silence this warning.",
            stacklevel=2,
        )


def _warn_if_misleading(labels: pd.Index) -> None:
    """Point out an index that is not read as times, but suggests another order or spacing."""
    if problem := _doubt_about(labels):
        warnings.warn(
            f"The index {problem}, but the values are read in their order, as evenly spaced. To "
            "have it count, make it a date index, or sort it and reindex so that missing points "
            "are NaN. Otherwise reset it.",
            stacklevel=2,
        )


def _doubt_about(labels: pd.Index) -> str | None:
    if isinstance(labels[0], str) and _TEXT_DATE.match(labels[0]):
        return f"holds dates as text, such as {labels[0]!r}"
    if isinstance(labels, pd.RangeIndex) or labels.dtype.kind not in "iuf" or len(labels) < 3:
        return None
    steps = np.diff(labels.to_numpy(np.float64, na_value=np.nan))
    if (steps < 0).all():
        return "runs backwards"
    if (steps > 0).all() and (jumps := np.abs(steps / np.median(steps) - 1) > 0.1).any():
        return f"is unevenly spaced after {labels[jumps.argmax()]}"
    return None
