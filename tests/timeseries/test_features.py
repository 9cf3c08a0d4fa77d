import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, get_task_stream
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lowrank import ModeFeatures
from tests.timeseries.signals import with_gaps

N = np.arange(200)


def mode(frequency, damping, amplitude, phase=0.7):
    return amplitude * np.exp(-damping * N) * np.cos(2 * np.pi * frequency * N + phase)


FAST, SLOW, ABSENT = [0.3, 0.01, 2], [0.05, 0.002, 0.5], [0, 0, 0]


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        (7 + mode(*SLOW) + mode(*FAST), [*FAST, *SLOW, 7, 0]),
        (mode(*SLOW, phase=-2), [*SLOW, *ABSENT, 0, 0]),
        (with_gaps(mode(*FAST), [5, 6, 199]), [*FAST, *ABSENT, 0, 0]),
        (3 - 4 * np.exp(-0.05 * N), [0, 0.05, -4, *ABSENT, 3, 0]),
        (mode(0.1, -0.01, 1), [0.1, -0.01, np.exp(1.99), *ABSENT, 0, 0]),
        (10 - N / 199 * 8 + mode(*SLOW), [0, 0, -4, *SLOW, 6, 0]),
        (2 * (-0.99) ** N, [0.5, -np.log(0.99), 2, *ABSENT, 0, 0]),
        (np.full(200, -2.0), [*ABSENT, *ABSENT, -2, 0]),
        (np.zeros(200), [0] * 8),
        (np.array([1.0, np.nan, 3.0]), [*ABSENT, *ABSENT, 2, 1]),
    ],
)
def test_known_modes_come_in_their_columns(series, expected):
    assert_allclose(ModeFeatures(2).fit_transform(series), [expected], atol=1e-7)


def test_order_by_frequency_puts_absent_modes_last():
    row = ModeFeatures(3, order="frequency").fit_transform(mode(*SLOW) + mode(*FAST))
    assert_allclose(row, [[*SLOW, *FAST, *ABSENT, 0, 0]], atol=1e-7)


def test_noise_gives_no_spare_modes(rng):
    rows = ModeFeatures(3).fit_transform(4 + mode(*FAST) + 0.2 * rng.normal(size=(20, 200)))
    assert_allclose(rows.mean(axis=0)[[0, 1, 2, 9, 10]], [*FAST, 4, 0.2], rtol=0.03)
    assert rows[:, 3:9].any(axis=1).sum() <= 1


def test_a_level_that_sags_a_little_stays_in_its_column(rng):
    series = 8 * np.exp(-2e-4 * N) + mode(*FAST) + 0.2 * rng.normal(size=(5, 200))
    rows = ModeFeatures(1).fit_transform(series)
    assert_allclose(rows[:, [0, 2, 3]], [[0.3, 2, 7.84]] * 5, rtol=0.08)


@pytest.mark.parametrize("position", [0, -1])
def test_a_spike_at_an_end_is_noise_but_a_fast_decay_is_a_mode(position, rng):
    series = mode(*SLOW) + 0.1 * rng.normal(size=200)
    decay = ModeFeatures(2).fit_transform(series + 30 * np.exp(-2.0 * N))[0]
    assert_allclose(decay[:3], [0, 2, 30], rtol=0.05)
    series[position] += 30
    assert_allclose(ModeFeatures(2).fit_transform(series)[0, :6], SLOW + ABSENT, atol=0.03)


def test_awkward_series_give_features_of_their_own_size(rng):
    shapes = [N == 199, N == 0, N > 100, N**2 / 4e4, np.sin(N**2 / 300), abs(N - 90) / 100]
    table = np.array(shapes) + np.array([0, 0.01])[:, None, None] * rng.normal(size=(6, 200))
    assert np.abs(ModeFeatures().fit_transform(table.reshape(-1, 200))).max() < 100


def test_a_row_depends_neither_on_its_batch_nor_on_the_workers(rng):
    table = np.array([mode(*FAST), 1e6 * mode(*SLOW), 0 * N]) + 0.1 * rng.normal(size=(3, 200))
    expected = ModeFeatures().fit_transform(table)
    assert_array_equal(ModeFeatures().fit(table[:1]).transform(table[::-1]), expected[::-1])
    assert_array_equal(ModeFeatures(n_jobs=2).fit_transform(table), expected)
    options = {"processes": False, "n_workers": 2, "dashboard_address": None}
    with Client(host="127.0.0.1", protocol="tcp", **options) as client:
        with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
            assert_array_equal(ModeFeatures().fit_transform(table), expected)
        assert stream.data


def test_dated_columns_become_named_rows():
    days = pd.date_range("2020", periods=200)
    frame = pd.DataFrame({"bell": mode(*FAST), "gong": mode(*SLOW)}, days)
    rows = ModeFeatures(1).set_output(transform="pandas").fit_transform(frame)
    assert list(rows) == ["frequency_1", "damping_1", "amplitude_1", "level", "noise_std"]
    assert_allclose(rows.loc["gong"], [*SLOW, 0, 0], atol=1e-7)
    one = ModeFeatures(1).set_output(transform="pandas").fit_transform(frame["gong"])
    assert_array_equal(one, rows.loc[["gong"]])


def test_a_pipeline_tells_dampings_apart(rng):
    kinds = np.arange(40) % 2
    rings = [mode(rng.uniform(0.1, 0.3), 0.02 + 0.01 * k, 1, rng.uniform(0, 6)) for k in kinds]
    pipeline = make_pipeline(ModeFeatures(1), StandardScaler(), LogisticRegression())
    table = rings + 0.05 * rng.normal(size=(40, 200))
    assert cross_val_score(pipeline, table, kinds, cv=2).mean() > 0.9
