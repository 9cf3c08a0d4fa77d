import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lowrank import HankelImputer, HankelRegressor
from tests.timeseries.signals import two_cycles, wandering, with_gaps

HOURS = pd.date_range("2024", periods=400, freq="h")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [HankelImputer()],
    expected_failed_checks=lambda _: {"check_fit1d": "A 1-D array is one series."},
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_gaps_get_the_prediction_and_the_rest_stays(rng):
    gaps = np.isin(np.arange(400), [0, 50, 51, 52, 399])
    series = pd.Series(wandering(rng, 400, 24), HOURS, name="load").mask(gaps)
    filled, std = HankelImputer().fit(series).impute(series)
    pd.testing.assert_series_equal(filled.mask(gaps), series, check_exact=True)
    assert (std[~gaps] == 0).all()
    expected = HankelRegressor().fit(HOURS, series).predict(HOURS[gaps], return_std=True)
    assert_allclose([filled[gaps], std[gaps]], expected)


@pytest.mark.parametrize(("periods", "most"), [((), 1.02), ((24,), 0.5)])
def test_it_beats_straight_lines_and_knows_its_error(periods, most, rng):
    truth = wandering(rng, 1500, *periods)
    gaps = np.repeat(rng.random(300) < 0.2, 5) & (np.arange(1500) % 1499 > 0)
    series = pd.Series(truth).mask(gaps)
    filled, std = HankelImputer().fit(series).impute(series)
    assert rms((filled - truth)[gaps]) < most * rms((series.interpolate() - truth)[gaps])
    assert rms(((filled - truth) / std)[gaps]) == pytest.approx(1, abs=0.15)


def test_a_signal_without_noise_is_filled_exactly():
    filled = HankelImputer().fit_transform(with_gaps(two_cycles(100), np.r_[0:3, 40:60, 99]))
    assert_allclose(filled, two_cycles(100), atol=1e-9)


@pytest.mark.parametrize("max_gap", [3, "3h", pd.Timedelta(minutes=200)])
def test_a_gap_over_the_limit_stays_whole(max_gap, rng):
    series = pd.Series(with_gaps(wandering(rng, 60), np.r_[0:4, 10:13, 20:22, 57:60]), HOURS[:60])
    series = series.drop(HOURS[22:24])  # absent times lengthen a gap
    filled, std = HankelImputer(max_gap=max_gap).fit(series).impute(series)
    assert_array_equal(np.flatnonzero(filled.isna()), [0, 1, 2, 3, 20, 21])
    assert std.isna().equals(filled.isna())


def test_each_series_of_a_table_is_filled_on_its_own(rng):
    columns = {"a": wandering(rng, 90, 7), "b": 1e-6 * two_cycles(90), "c": rng.normal(size=90)}
    frame = pd.DataFrame(columns, HOURS[:90]).mask(rng.random((90, 3)) < [0.1, 0.1, 0])
    filled = HankelImputer(n_jobs=2).set_output(transform="pandas").fit_transform(frame)
    pd.testing.assert_frame_equal(
        filled, frame.apply(HankelImputer().fit_transform), check_exact=True
    )


def test_series_of_one_or_two_points():
    table = np.array([[np.nan, 4, np.nan, np.nan], [1, np.nan, np.nan, 4]])
    filled, std = HankelImputer(axis=1).fit(table).impute(table)
    assert_allclose(filled, [[4, 4, 4, 4], [1, 2, 3, 4]], atol=0.5)
    assert_array_equal(np.isinf(std), np.isnan(table) * [[True], [False]])


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_one_series_keeps_its_container(output):
    series = pd.Series(with_gaps(two_cycles(40), [9]), HOURS[:40], name="a")
    imputer = HankelImputer().set_output(transform=output)
    for result in (
        imputer.fit_transform(series),
        imputer.transform(series),
        imputer.impute(series)[0],
    ):
        pd.testing.assert_series_equal(result, series.fillna(two_cycles(40)[9]))
