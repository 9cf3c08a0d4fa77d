"""Turn the caller's containers into numbers, without importing their libraries."""

import datetime
import math
import sys
from typing import Any

import numpy as np
from scipy import sparse

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def is_instance(value: object, library: str, *classes: str) -> bool:
    """Tell whether a value is of one of a library's classes, without importing the library."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, c) for c in classes))


def only_numbers(data: Any, name: str = "X") -> Any:
    """Refuse text and dates, and turn every kind of missing value into NaN.

    This goes before scikit-learn's ``validate_data`` or ``check_array``, which would parse text,
    read dates as numbers and ignore a mask. Frames stay frames, so that they keep their column
    names. Numeric arrays and sparse matrices pass through without a copy.
    """
    if data is None or sparse.issparse(data):
        return data
    if is_instance(data, "pandas", "DataFrame"):
        return _pandas_numbers(data, name)
    if is_instance(data, "polars", "DataFrame"):
        for column in data.iter_columns():
            if not column.dtype.is_numeric():
                _array_numbers(
                    np.array(column.to_list(), dtype=object), f"Column {column.name!r} of {name}"
                )
        return data.cast(sys.modules["polars"].Float64)
    if isinstance(data, np.ma.MaskedArray):
        filled = np.where(np.ma.getmaskarray(data), np.nan, _array_numbers(data.filled(0), name))
        return np.asarray(filled)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(
            f"The rows of {name} differ in length. Pass a rectangular table."
        ) from error
    if array.dtype.kind in "US":  # NumPy has turned any numbers beside the text into text too
        array = np.asarray(data, dtype=object)
    return _array_numbers(array, name)


def _pandas_numbers(frame: Any, name: str) -> Any:
    if all(isinstance(kind, np.dtype) and kind.kind in "biufc" for kind in set(frame.dtypes)):
        return frame
    columns = [
        _array_numbers(np.asarray(column), f"Column {label!r} of {name}")
        for label, column in frame.items()
    ]
    return type(frame)(np.column_stack(columns), index=frame.index, columns=frame.columns)


def _array_numbers(array: np.ndarray, name: str) -> np.ndarray:
    if array.dtype.kind in "biufc":
        return array
    values = [_number(value, name) for value in array.flat]
    return np.array(values, dtype=np.float64).reshape(array.shape)


def _number(value: Any, name: str) -> float:
    if value is None or value is getattr(sys.modules.get("pandas"), "NA", None):
        return math.nan
    if isinstance(value, str | bytes):
        raise ValueError(
            f"{name} holds the text {str(value)!r}, and only numbers can be used. Convert it "
            "first, for example with the decimal= and na_values= options of pandas.read_csv."
        )
    if isinstance(value, _TIMES) or is_instance(value, "pandas", "Period"):
        raise ValueError(
            f"{name} holds the date or time {value}, and only numbers can be used. Drop it, or "
            "make it the index with DataFrame.set_index."
        )
    return float(value)
