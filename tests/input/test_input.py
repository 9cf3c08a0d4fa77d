import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from sklearn_lowrank._input._containers import only_numbers
from sklearn_lowrank._input._parameters import atomic, check_integer, check_real

WITH_GAP = {
    "list": [1, None, 3],
    "masked": np.ma.array([1, 2, 3], mask=[False, True, False]),
    "nullable": pd.Series([1, pd.NA, 3], dtype="Int64"),
    "arrow": pd.DataFrame({"a": pd.Series([1, None, 3], dtype="float64[pyarrow]")}),
    "object": pd.DataFrame({"a": [1, pd.NA, 3.0]}, dtype=object),
    "polars series": pl.Series([1, None, 3]),
    "polars frame": pl.DataFrame({"a": [1, None, 3]}),
}


@pytest.mark.parametrize("data", WITH_GAP.values(), ids=WITH_GAP)
def test_missing_values_become_nan(data):
    assert_array_equal(np.ravel(only_numbers(data)), [1, np.nan, 3])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([1.0, "n/a"], "text 'n/a'"),
        (np.array(["1.5", "2"]), "text '1.5'"),
        (pd.DataFrame({"a": [1, 2], "b": ["1,5", "2"]}), "Column 'b' of X holds the text '1,5'"),
        (pl.DataFrame({"b": ["1,5", "2"]}), "Column 'b' of X holds the text '1,5'"),
        (pd.DataFrame({"day": pd.date_range("2020", periods=2)}), "'day'.*2020-01-01.*set_index"),
        ([[1, 2], [3]], "differ in length"),
    ],
)
def test_what_is_not_a_number_is_named(data, message):
    with pytest.raises(ValueError, match=message):
        only_numbers(data)


def test_numeric_arrays_are_not_copied():
    data = np.ones((3, 2), dtype=np.float32)
    assert only_numbers(data) is data


@pytest.mark.parametrize("value", [np.nan, np.inf, 0, 1.5, "1", True])
def test_real_parameter_outside_its_interval(value):
    with pytest.raises((ValueError, TypeError), match=r"alpha=.*\(0, 1\]"):
        check_real(value, "alpha", low=0, high=1, open_low=True)


@pytest.mark.parametrize("value", [0, 2.0, True, None])
def test_integer_parameter_outside_its_range(value):
    with pytest.raises((ValueError, TypeError), match="integer of at least 1"):
        check_integer(value, "max_iter", low=1)


def test_interrupted_fit_is_undone():
    class Estimator:
        @atomic
        def fit(self):
            self.old_, self.new_ = 2, 2
            raise KeyboardInterrupt

    estimator = Estimator()
    estimator.old_ = 1
    with pytest.raises(KeyboardInterrupt):
        estimator.fit()
    assert vars(estimator) == {"old_": 1}
