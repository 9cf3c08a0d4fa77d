"""Level shifts of unknown date, beside a fit that is told the date and a dense scan."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import nile

from sklearn_lowrank import (
    ARNoiseCoordinateDescent,
    HankelImputer,
    HankelLowRankDenoiser,
    HankelRegressor,
)
from sklearn_lowrank.plotting import plot_signal
from sklearn_lowrank.timeseries._solvers.core.constraints import Constraints
from sklearn_lowrank.timeseries._solvers.core.setting import Setting
from sklearn_lowrank.timeseries._solvers.diagnostics.residuals import AuxiliaryResiduals
from sklearn_lowrank.timeseries._solvers.hankel.methods import Likelihood
from sklearn_lowrank.timeseries._solvers.selection import BestModel
from tests.timeseries.signals import ar_noise, rms, with_gaps

pytestmark = pytest.mark.filterwarnings("error")

N = np.arange(120)
CYCLE = 50.5 + 5 * np.sin(2 * np.pi * N / 7)
DAYS = pd.date_range("2024", periods=N.size)


@pytest.mark.parametrize("ar_coef", [[], [0.6, -0.2]])
def test_the_scan_gives_the_gains_of_refits_with_each_column(ar_coef, rng):
    series = with_gaps(3 + ar_noise(rng, 30, ar_coef), [7, 8, 20])

    def fit(*column):
        setting = Setting(np.array(ar_coef), columns=np.array(column, float) if column else None)
        return Likelihood(1, setting, Constraints((1 + 0j,), known_trend=1))(series)

    plain, seen, n = fit(), ~np.isnan(series), np.arange(30)
    scan, points = AuxiliaryResiduals(plain).scan(series, seen), n[seen][1:]
    for gains, compare in (scan.pulses, np.equal), (scan.steps, np.greater_equal):
        expected = [fit(compare(n, k)).loglik - plain.loglik for k in points]
        assert_allclose(gains[points], np.array(expected) * 26 / 27, atol=1e-8)  # one level


@pytest.mark.parametrize("options", [{"drift": True}, {"rank": 3, "ar_order": 1}], ids=str)
def test_a_step_is_dated_and_sized_as_by_a_fit_that_is_told(options, rng):
    for date, size in (20, 6), (64, -6), (108, 6):
        y = CYCLE + ar_noise(rng, N.size, [0.3]) + size * (date <= N)
        own = HankelRegressor(level_shifts=True, **options).fit(N, y).model_
        told = HankelRegressor(level_shifts=False, **options).fit(np.c_[N, date <= N], y).model_
        assert list(own.level_shifts.index) == [date]
        assert_allclose(own.level_shifts, told.effects, rtol=1e-6)
        assert_allclose(own.forecast(9), told.forecast(9, regressors=np.ones(9)), rtol=1e-6)


def test_steps_in_gaps_are_not_taken_for_persistent_noise(rng):
    n, dates = np.arange(1500), [400, 700, 900, 1150]
    y = 70 * (n[:, None] >= dates) @ [1, -1, 1, -1] + ar_noise(rng, 1500, [0.4], 5)
    y = with_gaps(y, np.ravel(np.subtract.outer(dates, np.arange(1, 120))))
    fitted = HankelRegressor(2, known_roots=[1, 1], level_shifts=True).fit(n, y)
    assert list(fitted.model_.level_shifts.index) == dates


def test_the_nile_drops_in_1899():
    data = nile.load_pandas().data
    shifts = (
        HankelRegressor(1, 0, level_shifts=True).fit(data.year, data.volume).model_.level_shifts
    )
    assert list(shifts.index) == [1899]
    assert shifts["size"].iloc[0] == pytest.approx(-248, abs=60)


def test_clean_series_seldom_get_a_step(rng):
    table = [*(CYCLE + rng.normal(size=(10, 120))), *rng.normal(size=(20, 120)).cumsum(axis=1)]
    fits = [HankelRegressor(drift=True, bounds=None).fit(N, y).model_ for y in table]
    assert sum(len(fit.level_shifts) for fit in fits) <= 2


@pytest.mark.parametrize("loss", ["squared", "robust"])
def test_a_step_is_no_spike_and_shows_in_every_result(loss, rng):
    y = pd.Series(CYCLE + rng.normal(size=120) + 100 * (N >= 106), DAYS)
    model = pickle.loads(pickle.dumps(HankelRegressor(loss=loss).fit(DAYS, y))).model_
    assert list(model.level_shifts.index) == [DAYS[106]]
    assert not model.outliers.any()
    assert rms(model.forecast(7) - 100 - CYCLE[1:8]) < 1
    assert "2024-04-16" in model.summary()
    assert_allclose(model.components().sum(axis=1), model.signal)
    assert model.components()["level shifts"].iloc[-1] == pytest.approx(100, abs=2)
    assert "level shifts" in plot_signal(model).get_legend_handles_labels()[1]


def test_a_spike_is_no_step_beside_a_step(rng):
    y = CYCLE + rng.normal(size=120) + 20 * (N >= 70) + 30 * np.isin(N, [30, 95])
    model = HankelRegressor(loss="robust").fit(N, y).model_
    assert list(model.level_shifts.index) == [70]
    assert list(np.flatnonzero(model.outliers)) == [30, 95]


@pytest.mark.parametrize(
    "values", [[0] * 21 + [40, 55, 48], [10] * 21 + [12] * 3, [10] * 23 + [12]]
)
def test_the_interval_after_a_recent_change_covers_both_outcomes(values):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The series has spikes")  # one last value may be one
        first = HankelRegressor().fit(N[:24], values).forecast(1).iloc[0]
    assert first["lower"] <= values[0] < values[-1] <= first["upper"]


def test_transformers_and_updates_keep_the_step(rng):
    clean = CYCLE + 9 * (N >= 50)
    y = clean + 0.5 * rng.normal(size=120)
    descent = ARNoiseCoordinateDescent(3, 0, level_shifts=True)
    assert rms(descent.fit_transform(y) - clean) < 0.2
    assert rms(descent.set_params(causal=True).fit(y[:100]).transform(y[100:]) - clean[100:]) < 0.3
    assert rms(HankelImputer().fit_transform(with_gaps(y, slice(53, 70))) - y) < 0.3
    updated = HankelRegressor().fit(N[:90], y[:90]).partial_fit(N[90:110], y[90:110])
    assert rms(updated.predict(N[110:]) - clean[110:]) < 0.3


def test_a_model_without_steps_names_them_and_the_advice_helps(rng):
    clean = CYCLE + 60 * (N >= 60)
    y = clean + rng.normal(size=120)
    with pytest.warns(UserWarning, match="shift of its level at point 60.*level_shifts=True"):
        before = ARNoiseCoordinateDescent(3, 1).fit_transform(y)
    after = ARNoiseCoordinateDescent(3, 1, level_shifts=True).fit_transform(y)
    assert rms(after - clean) < 0.1 * rms(before - clean)


def test_a_spike_that_changes_little_gives_no_warning(rng):
    n = np.arange(2000)
    HankelLowRankDenoiser(2).fit(np.sin(n / 3) + rng.normal(size=2000) + 9 * (n == 900))


def test_peaks_at_month_ends_name_regressors_and_the_advice_helps(rng):
    days = pd.date_range("2021", periods=400)
    X = pd.DataFrame({"day": days, "end": days.is_month_end})
    y = 100 + 80 * X["end"] + rng.normal(0, 3, 400)
    with pytest.warns(UserWarning, match="same day of the month.*regressor"):
        HankelRegressor(periods=None).fit(days, y)
    assert HankelRegressor(periods=None).fit(X, y).coef_ == pytest.approx([80], abs=3)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [({}, np.c_[CYCLE, N], "several channels"), ({"box_cox": 0}, CYCLE, "box_cox")],
)
def test_combinations_that_are_refused(options, y, message):
    with pytest.raises(ValueError, match=f"level_shifts=True does not go with {message}"):
        HankelRegressor(level_shifts=True, **options).fit(N, y)


@pytest.mark.parametrize("date", [60, 90, 108])
def test_a_step_is_found_although_the_log_scale_would_hide_it(date, rng):
    for _ in range(3):
        y = 10 + rng.normal(size=N.size) + 990 * (date <= N)
        with warnings.catch_warnings(action="ignore"):  # of the step
            without = HankelRegressor(drift=True, level_shifts=False).fit(N, y).model_
        assert without.drift.powers[0] < 1
        assert list(HankelRegressor().fit(N, y).model_.level_shifts.index) == [date]


def test_steps_that_cannot_repay_the_scale_are_not_fitted(rng, monkeypatch):
    fits, call = [], BestModel.__call__
    monkeypatch.setattr(BestModel, "__call__", lambda *args: fits.append(0) or call(*args))
    for _ in range(5):
        y = np.exp(N / 20 + rng.normal(0, 0.05, N.size) + 0.5 * (N >= 10))
        assert HankelRegressor().fit(N, y).model_.drift.powers[0] == 0
    assert len(fits) == 5
