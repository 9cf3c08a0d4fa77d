"""The filter and the smoother against a dense Gaussian density, and against statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.structural import UnobservedComponents

from sklearn_lowrank.timeseries._solvers.structural.filter import System, run_filter
from sklearn_lowrank.timeseries._solvers.structural.posterior import Observed, fit_posterior
from sklearn_lowrank.timeseries._solvers.structural.smoother import Smoother
from sklearn_lowrank.timeseries._solvers.structural.structure import Season, Structure
from tests.reference import drift as dense
from tests.timeseries.signals import wandering, with_gaps

SEASONS = Season(4, (1, 2)), Season(13.7, (1, 3), 0.01), Season(9, (1,), 0.2, is_cycle=True)
GAPS = [1, 20, 21, 22, 23, 40, 58, 59]


@pytest.fixture(params=["plain", "gaps", "envelope"])
def data(request, rng):
    series = with_gaps(wandering(rng, 60, 4), GAPS if request.param == "gaps" else [])
    return Observed(series, np.linspace(0.2, 3, 60) if request.param == "envelope" else np.ones(60))


@pytest.fixture
def structure(data):
    return Structure(SEASONS, data.series)


@pytest.fixture
def systems(structure, rng):
    return structure.systems(rng.normal(size=(3, structure.n_parameters)))


def test_the_likelihood_is_the_dense_density(data, systems):
    covs = [dense.covariance(systems.member(k), data.envelope) for k in range(3)]
    assert_allclose(
        data.logliks(systems), [dense.log_density(data.series, c) for c in covs], rtol=1e-9
    )


def test_the_likelihood_is_the_same_backwards(data, systems):
    known = slice(np.flatnonzero(~np.isnan(data.series))[-1], None, -1)
    backwards = Observed(data.series[known].copy(), data.envelope[known].copy())
    assert_allclose(backwards.logliks(systems), data.logliks(systems), rtol=1e-9)


def test_components_and_the_signal_are_conditional_moments(data, structure, systems):
    system, series, groups = systems.member(0), data.series, structure.groups
    blocks, cov = dense.block_covariances(system, 60), dense.covariance(system, data.envelope)
    for group, part in enumerate(Smoother(system, series, data.envelope).parts(groups)):
        expected = dense.krige(series, cov, blocks[groups == group].sum(axis=0), group == 0)[0]
        assert_allclose(part, expected, atol=1e-8)
    expected = dense.krige(series, cov, blocks[:-1].sum(axis=0))[1]
    variance = Smoother(system, series, data.envelope, signal=True).signal_variance()
    assert_allclose(variance, expected, rtol=1e-7)


def test_each_value_is_predicted_from_all_the_others(data, systems):
    system = systems.member(1)
    cov = dense.covariance(system, data.envelope)
    expected = [np.array(dense.krige(with_gaps(data.series, n), cov, cov))[:, n] for n in range(60)]
    assert_allclose(Smoother(system, data.series, data.envelope).values().T, expected, rtol=1e-7)


def test_other_rows_are_whitened_by_the_dense_precision(data, systems):
    system, seen = systems.member(1), ~np.isnan(data.series)
    differences = np.diff(np.eye(60)[seen], axis=0)
    cov = differences @ dense.covariance(system, data.envelope) @ differences.T
    precision, steps = differences.T @ np.linalg.solve(cov, differences), np.tri(60).T
    smoother, tol = Smoother(system, data.series, data.envelope), 1e-8 * precision.max()
    assert_allclose(smoother.adjoint(smoother.whiten(np.eye(60))), precision, atol=tol)
    assert_allclose(smoother.pulse_squares(), np.diag(precision), atol=tol)
    assert_allclose(smoother.step_squares(), np.diag(steps @ precision @ steps.T), atol=tol)


@pytest.mark.parametrize("cut", [1, 2, 6, 11, 16, 17, 31, 53])
def test_the_filter_goes_on_from_where_it_stopped(cut, data, systems):
    system, series, envelope = systems.member(2), data.series, data.envelope
    first = run_filter(system, series[:cut], envelope[:cut])
    second = run_filter(system, series[cut - 1 :], envelope[cut - 1 :], after=first)
    assert_allclose(second.mean[1:], run_filter(system, series, envelope).mean[cut:])


def test_a_trend_and_a_cycle_are_smoothed_as_by_statsmodels(rng):
    series = with_gaps(wandering(rng, 60, 9), GAPS)
    noise, level, cycle, angle, modulus, ar, rho = 0.5, 0.3, 0.2, 0.7, 0.9, 0.4, 0.6
    options = {"cycle": True, "damped_cycle": True, "stochastic_cycle": True, "autoregressive": 1}
    model = UnobservedComponents(series, "lldtrend", **options)
    parameters = [noise, level, cycle, ar, angle, modulus, rho]
    model.update(parameters)
    stationary = [cycle / (1 - modulus**2)] * 2 + [ar / (1 - rho**2)]
    model.ssm.initialize_known(np.zeros(5), np.diag([1e9, 2.0, *stationary]))
    expected = model.ssm.smooth()

    cos, sin = modulus * np.cos(angle), modulus * np.sin(angle)
    transition = np.dstack([[[1, 1], [0, 1]], [[cos, -sin], [sin, cos]], np.diag([rho, 0])])
    steps = np.dstack([np.diag(pair) for pair in ([level, 0], [cycle, cycle], [ar, 0])])
    start = np.dstack([np.diag(pair) for pair in ([0, 2.0], stationary[:2], [stationary[2], 0])])
    system = System(transition, steps, start, np.float64(noise))
    parts = Smoother(system, series, np.ones(60)).parts(np.arange(3))
    assert_allclose(parts, expected.smoothed_state[[0, 2, 4]], atol=1e-5)
    loglik = Observed(series, np.ones(60)).logliks(System(*(m[None] for m in system)))
    assert loglik[0] == pytest.approx(expected.llf_obs[1:].sum(), abs=1e-5)


def test_both_filters_agree_over_a_long_series_with_many_states(rng):
    series, seasons = wandering(rng, 20_000, 24), (Season(24, tuple(range(1, 13))),)
    structure = Structure(seasons, series)
    systems = structure.systems(np.full((1, structure.n_parameters), -1.0))
    plain, gapped = (Observed(s, np.ones(s.size)) for s in (series, np.r_[series, np.nan]))
    assert gapped.logliks(systems) == pytest.approx(plain.logliks(systems), rel=1e-9)


def test_the_fit_ends_at_the_mode(data):
    fit = fit_posterior(SEASONS[:1], data, np.empty(0), 200)
    points = fit.mode + 0.3 * np.vstack(
        [np.eye(fit.mode.size), -np.eye(fit.mode.size), 0 * fit.mode]
    )
    heights = data.logliks(fit.structure.systems(points)) - np.sum(points**2, axis=1) / 2
    assert fit.converged
    assert heights.max() < heights[-1] + 0.05


@pytest.mark.parametrize("gaps", [[], range(100, 3500, 50)], ids=["plain", "filled gaps"])
def test_only_a_fit_that_cannot_reach_its_bar_ends_early(rng, gaps):
    data = Observed(with_gaps(wandering(rng, 3500, 4), list(gaps)), np.ones(3500))
    full = fit_posterior(SEASONS[:1], data, np.empty(0), 200)
    winner = fit_posterior(SEASONS[:1], data, np.empty(0), 200, bar=full.evidence - 1)
    loser = fit_posterior(SEASONS[:1], data, np.empty(0), 200, bar=full.evidence + 2000)
    assert winner.evidence == pytest.approx(full.evidence, abs=0.1)
    assert full.loglik == pytest.approx(data.logliks(full.structure.systems(full.mode[None]))[0])
    assert full.evidence - 200 < loser.evidence < full.evidence - 0.1
