"""Channels with common roots, and complex series, beside a dense optimiser."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from sklearn.multioutput import MultiOutputRegressor
from statsmodels.datasets import macrodata

from sklearn_lowrank import (
    ARNoiseCoordinateDescent,
    HankelImputer,
    HankelLowRankDenoiser,
    HankelRegressor,
    WeightedCadzow,
)
from tests.reference import hankel as dense
from tests.timeseries.signals import ar_noise, rms, with_gaps

N = np.arange(160)
EXPONENTS = np.array([-0.004 + 0.5j, -0.01 - 1.1j])
KINDS = [HankelLowRankDenoiser, ARNoiseCoordinateDescent, WeightedCadzow]
BOTH = {"common_roots": True, "allow_complex": True}


def draw(rng, count, is_complex, ar_coef=(), std=0.1, n=N):
    """Return signals and series. Channels differ in unit and in noise level."""
    sizes = rng.uniform(1, 2, (count, 2)) * np.exp(7j * rng.random((count, 2)))
    signal = sizes @ np.exp(
        np.outer(EXPONENTS * N.size / n.size, n).real + np.outer(EXPONENTS, n).imag * 1j
    )
    noise = ar_noise(rng, signal.shape, ar_coef, std) + 1j * ar_noise(
        rng, signal.shape, ar_coef, std
    )
    units, levels = 1e3 ** np.arange(count)[:, None], 1 + np.arange(count)[:, None] % 3
    pair = units * signal, units * (signal + levels * noise)
    return pair if is_complex else (pair[0].real, pair[1].real)


def dense_fit(series, ar_coef):
    """Maximise the likelihood over the exponents, with a noise level for each channel."""
    cov = dense.covariance(N.size, ar_coef)

    def fit(x):
        basis = np.exp(np.outer(N, x.view(complex)))
        basis = basis if np.iscomplexobj(series) else np.hstack([basis.real, basis.imag])
        cost, signals = 0.0, []
        for row, seen, whitener in zip(series, ~np.isnan(series), whiteners, strict=True):
            coef, rss = np.linalg.lstsq(whitener @ basis[seen], whitener @ row[seen])[:2]
            cost, signals = cost + seen.sum() * np.log(rss[0]), [*signals, basis @ coef]
        return cost, np.array(signals)

    whiteners = [np.linalg.inv(np.linalg.cholesky(cov[np.ix_(s, s)])) for s in ~np.isnan(series)]
    best = optimize.minimize(lambda x: fit(x / 1e3)[0], 1e3 * EXPONENTS.view(float), jac="3-point")
    return fit(best.x / 1e3)[1]


@pytest.mark.parametrize(("count", "is_complex"), [(3, False), (1, True), (3, True)])
@pytest.mark.parametrize("ar_coef", [[], [0.6]])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_fit_is_the_most_likely_one(rng, count, is_complex, ar_coef, gaps):
    series = draw(rng, count, is_complex, ar_coef)[1]
    series[0, : 30 * gaps], series[-1, 70 : 70 + 9 * gaps] = np.nan, np.nan
    estimator = HankelLowRankDenoiser(2 if is_complex else 4, ar_coef=ar_coef, **BOTH)
    units = np.nanmax(np.abs(series), axis=1, keepdims=True)
    assert_allclose(
        estimator.fit_transform(series) / units, dense_fit(series, ar_coef) / units, atol=1e-5
    )


@pytest.mark.parametrize(("count", "is_complex"), [(4, False), (1, True), (3, True)])
@pytest.mark.parametrize("kind", KINDS)
def test_each_transformer_finds_the_rank_and_the_roots(rng, kind, count, is_complex):
    signal, series = draw(rng, count, is_complex)
    series[0, 40:50] = np.nan
    fitted = kind(**BOTH)
    units = np.abs(signal).max(axis=1, keepdims=True)
    assert rms((fitted.fit_transform(series) - signal) / units) < 0.02
    assert fitted.rank_ == (2 if is_complex else 4)
    roots = fitted.model_.roots
    assert np.abs(roots[:, None] - np.exp(EXPONENTS)).min(axis=0).max() < 2e-3
    assert_allclose(
        pickle.loads(pickle.dumps(fitted)).transform(2 * series),
        2 * fitted.transform(series),
        rtol=1e-4,
    )
    assert fitted.score(series) < 0


@pytest.mark.parametrize("is_complex", [False, True])
def test_one_ssa_of_channels_side_by_side(rng, is_complex):
    series = draw(rng, 1, is_complex)[1][0]
    rank, options = 2 if is_complex else 4, {"alpha": 1, "max_iter": 1, "window": 50, "tol": 1e-12}
    left, values, right = np.linalg.svd(np.array([series[k : k + 111] for k in range(50)]))
    nearest = np.fliplr((left[:, :rank] * values[:rank]) @ right[:rank])
    expected = np.array([nearest.diagonal(110 - n).mean() for n in N])
    result = WeightedCadzow(rank, **options, **BOTH).fit_transform([series, -3 * series])
    assert_allclose(result, [expected, -3 * expected], atol=1e-7)


def test_channels_keep_their_names_and_show_the_shape_of_each_mode(rng):
    shape, times = np.array([1, -2, 0.5]), pd.date_range("2024", periods=160, freq="10ms")
    signal = np.outer(np.exp(-N / 99) * np.cos(0.5 * N), shape)
    frame = pd.DataFrame(signal + rng.normal(0, [0.01, 0.1, 0.01], (160, 3)), times, list("xyz"))
    fitted = HankelLowRankDenoiser(common_roots=True).fit(frame)
    model, modes = fitted.model_, fitted.model_.modes
    assert modes.channel.tolist() == list("xyz")
    assert_allclose(modes.amplitude * np.cos(modes.phase), shape, rtol=0.03)
    assert_allclose(model.noise_std, [0.01, 0.1, 0.01], rtol=0.15)
    assert model.modes_in("s").frequency.item() == pytest.approx(25 / np.pi, rel=1e-3)
    assert_allclose(model.components()["y"].sum(axis=1), model.signal[:, 1])
    assert list(model.forecast(5, return_std=True)[1]) == list("xyz")
    assert model.residuals.shape == model.signal_std.shape == model.outliers.shape == (160, 3)
    assert model.ljung_box().pvalue > 0.01
    assert "3 channels" in model.summary()
    assert "channels=3" in repr(model)
    assert len(fitted.decompose(frame + 1e-3)) == 1


@pytest.mark.parametrize("is_complex", [False, True])
def test_errors_match_the_scatter(rng, is_complex):
    signal, scores, misses = draw(rng, 2, is_complex)[0], [], []
    for _ in range(60):
        noise = np.subtract(*draw(rng, 2, is_complex, [0.5]))
        fitted = ARNoiseCoordinateDescent(2 if is_complex else 4, 1, **BOTH)
        model = fitted.fit((signal + noise)[:, :150]).model_
        modes = model.modes_in().sort_values("period", key=abs, ascending=False)
        truth = EXPONENTS.imag / (2 * np.pi)
        scores.append(
            (modes.frequency - (truth if is_complex else abs(truth))) / modes.frequency_std
        )
        mean, std = model.forecast(10, return_std=True)
        inside = (model.signal - signal.T[:150]) / model.signal_std
        misses.append([rms(inside.real), rms((((signal + noise).T[150:] - mean) / std).real)])
    assert rms(np.array(scores)) == pytest.approx(1, abs=0.2)
    assert_allclose(np.sqrt(np.mean(np.square(misses), axis=0)), 1, atol=0.12)


@pytest.mark.parametrize("is_complex", [False, True])
def test_with_spikes_known_roots_and_bounded_damping(rng, is_complex):
    signal, series = (each / 1e3 ** np.arange(3)[:, None] + 4 for each in draw(rng, 3, is_complex))
    bad = rng.random(series.shape) < 0.05
    options = {"loss": "robust", "known_roots": [1], "damping": "decay"}
    model = HankelLowRankDenoiser(**options, **BOTH).fit(series + 20 * bad).model_
    assert_array_equal(model.outliers.T, bad)
    assert rms(model.signal.T - signal) < 0.07
    assert 1 in model.roots


def test_a_stuck_channel_does_not_rule_the_others(rng):
    signal, series = draw(rng, 2, False)
    for kind in KINDS:
        result = kind(4, common_roots=True).fit_transform([*series, np.zeros(160)])
        assert rms(result[0] - signal[0]) < 0.04


def test_the_imputer_carries_a_channel_across_a_long_gap(rng):
    signal, series = draw(rng, 3, False)
    series[0, 40:] = np.nan
    filled, std = HankelImputer(common_roots=True).fit(series).impute(series)
    assert_array_equal(filled[1:], series[1:])
    assert rms((filled - signal)[0, 40:]) < 0.08
    assert_allclose(std[0, 40:], 0.12, rtol=0.4)


def test_a_shock_that_channels_share_is_no_growing_mode():
    table = macrodata.load_pandas().data[["realgdp", "realcons"]]  # these end in a recession
    quarters = pd.period_range("1959Q1", periods=len(table) + 1, freq="Q")
    for regressor in HankelRegressor(), MultiOutputRegressor(HankelRegressor()):
        following = regressor.fit(quarters[:-1], table).predict(quarters[-1:])
        assert_allclose(following, table[-1:], rtol=0.015)


def test_the_regressor_takes_several_targets(rng):
    signal, series = (
        pd.DataFrame(each.T + np.outer(N > 60, [1, 2e3]), columns=["u", "v"])
        for each in draw(rng, 2, False)
    )
    X = np.column_stack([N, N > 60])
    fitted = HankelRegressor().fit(X[:140], series[:140].assign(u=with_gaps(series.u[:140], 5)))
    assert_allclose(fitted.coef_, [[1], [2e3]], rtol=0.05)
    assert fitted.score(X[140:], signal[140:]) > 0.98
    forecast = fitted.forecast(20, regressors=np.ones(20))
    assert_allclose(forecast["mean"][["u", "v"]], fitted.predict(X[140:]))
    assert fitted.model_.effects.shape == (2, 2)


@pytest.mark.parametrize("missing", [0, 0.03])
@pytest.mark.parametrize(("count", "is_complex"), [(1, False), (2, False), (1, True)])
def test_a_long_fit_in_blocks_is_the_plain_one(rng, monkeypatch, count, is_complex, missing):
    n = np.arange(40_000)
    series = draw(rng, count, is_complex, [0.5], n=n)[1] + np.exp(n / 20_000) * (
        1 + np.cos(0.2 * n) * 1j * is_complex
    )
    estimator = HankelLowRankDenoiser(5, ar_coef=[0.5], **BOTH)
    series = series if is_complex else series.real
    series = np.where(rng.random(series.shape) < missing, np.nan, series)
    blocks = estimator.fit_transform(series)
    monkeypatch.setattr("sklearn_lowrank.linalg._blocks._MIN_WORK", np.inf)
    assert_allclose(blocks, estimator.fit_transform(series), atol=1e-7 * np.abs(blocks).max())


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        *((kind(), "allow_complex=True") for kind in KINDS),
        (HankelLowRankDenoiser(2, solver="mgn", **BOTH), "does not go with common_roots"),
        (HankelLowRankDenoiser(noise_scale="trend", **BOTH), "noise_scale='trend'"),
        (ARNoiseCoordinateDescent(drift=True, **BOTH), "drift=True does not go with channels"),
    ],
)
def test_what_cannot_be_is_refused_by_name(rng, estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(draw(rng, 2, True)[1])
