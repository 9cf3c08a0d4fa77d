import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_lowrank.linear_model import KaczmarzRegressor, kaczmarz_theory
from tests.reference.kaczmarz import rate_and_steady_error

STEADY_ERRORS = [
    ({}, 1.1111),
    ({"step_size": 0.75}, 0.6667),
    ({"memory": [0.5, 0.5]}, 0.5833),
    ({"memory": [0.5, 0.5], "correction_memory": [0.75, 0.25]}, 0.5803),
    ({"memory": [0.8, 0.2], "correction_memory": [0.3, 0.7]}, 0.8328),
]


def squared_errors(rng, setting, n_steps, noise):
    """Simulate the squared distance from true coefficients of length 1, in 20 dimensions."""
    truth, X = np.full(20, 20**-0.5), rng.standard_normal((n_steps, 20))
    model = KaczmarzRegressor(average=False, fit_intercept=False, **setting)
    path = model.track(X, X @ truth + noise * rng.standard_normal(n_steps)).coef
    return np.sum((path - truth) ** 2, axis=1)


@pytest.mark.parametrize(("setting", "expected"), STEADY_ERRORS)
def test_steady_error_matches_its_table_and_simulation(rng, setting, expected):
    assert kaczmarz_theory(20, **setting).steady_state_error == pytest.approx(expected, abs=5e-5)
    simulated = squared_errors(rng, setting, 200_000, noise=1.0)[500:].mean()
    assert simulated == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize("memory", [1, 2, 3, 4, 5])
def test_rate_and_learning_curve_match_simulation(rng, memory):
    runs = [squared_errors(rng, {"memory": memory}, 100, noise=0.0) for _ in range(400)]
    simulated = np.mean(runs, axis=0)
    theory = kaczmarz_theory(20, memory=memory, noise_variance=0, n_steps=100)
    assert_allclose(simulated, theory.learning_curve[1:], rtol=0.1)
    rate = (simulated[99] / simulated[19]) ** (1 / 80)
    assert 1 - rate == pytest.approx(1 - theory.rate, rel=0.03)


@pytest.mark.parametrize(("memory", "k"), list(enumerate([1, 8 / 9, 3 / 4, 0.64, 5 / 9], start=1)))
def test_rate_tends_to_the_published_value(memory, k):
    assert 1e6 * (1 - kaczmarz_theory(10**6, memory=memory).rate) == pytest.approx(k, rel=1e-5)


def test_agrees_with_the_kronecker_matrix_on_random_settings(rng):
    verdicts = set()
    for _ in range(60):
        n_features = int(rng.integers(3, 40))
        setting = {
            "step_size": rng.uniform(0.05, 4),
            "memory": rng.dirichlet(np.ones(rng.integers(1, 6))),
            "correction_memory": rng.dirichlet(np.ones(rng.integers(1, 6))),
        }
        theory = kaczmarz_theory(n_features, **setting)
        rate, error = rate_and_steady_error(n_features, **setting)
        assert theory.rate == pytest.approx(rate, rel=1e-10)
        assert theory.stable == (rate < 1)
        assert theory.steady_state_error == pytest.approx(error if rate < 1 else math.inf)
        verdicts.add(theory.stable)
    assert verdicts == {True, False}


def test_learning_curve_runs_from_the_initial_to_the_steady_error():
    theory = kaczmarz_theory(
        10, memory=3, noise_variance=2, feature_variance=8, initial_error=5, n_steps=600
    )
    assert theory.steady_state_error == pytest.approx(rate_and_steady_error(10, memory=3)[1] / 4)
    assert_allclose(theory.learning_curve[[0, -1]], [5, theory.steady_state_error])


@pytest.mark.parametrize("step_size", [2.0, 50.0, 1e200])
@pytest.mark.parametrize("n_features", [1, 3, 20])
def test_divergence_is_never_nan(n_features, step_size):
    theory = kaczmarz_theory(n_features, step_size=step_size, n_steps=500)
    assert not theory.stable
    assert theory.rate == pytest.approx(1 + step_size * (step_size - 2) / n_features)
    assert theory.steady_state_error == math.inf
    assert not np.isnan(theory.learning_curve).any()


def test_noise_is_unbounded_under_three_features():
    assert kaczmarz_theory(2).steady_state_error == math.inf
    assert kaczmarz_theory(2, noise_variance=0).steady_state_error == 0
    assert kaczmarz_theory(1).rate == 0


@pytest.mark.parametrize(
    "bad", [{"n_features": 0}, {"noise_variance": -1}, {"feature_variance": 0}, {"memory": [1, 1]}]
)
def test_impossible_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        kaczmarz_theory(**{"n_features": 5} | bad)
