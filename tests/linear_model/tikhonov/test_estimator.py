"""The estimator's interface, its input contract and the helper for tolerances."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_lowrank.linear_model import PolyhedralTikhonovRegressor, errors_from_tolerances
from tests.reference.tikhonov import ORDER, PAIRS, example_1


@pytest.fixture(params=PAIRS, ids="-".join)
def norms(request):
    return dict(zip(["coef_norm", "residual_norm"], request.param, strict=True))


@pytest.fixture
def data(rng):
    X = rng.integers(-9, 10, (30, 3)).astype(float)
    return X, X @ [2, -1, 3] + rng.integers(-2, 3, 30)


@parametrize_with_checks(
    [
        PolyhedralTikhonovRegressor(),
        PolyhedralTikhonovRegressor(0.01, coef_norm="l1", residual_norm="linf"),
        PolyhedralTikhonovRegressor(0.01, coef_norm="l2", residual_norm="l2"),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.ma.masked_array,
        read_only,
        lambda a: a.astype(np.int8),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(object),
        lambda a: np.repeat(a, 2, axis=0)[::2],
        lambda a: (pd.DataFrame if a.ndim == 2 else pd.Series)(a).astype("Int64"),
        lambda a: (pd.DataFrame if a.ndim == 2 else pd.Series)(a).astype("double[pyarrow]"),
        lambda a: (pl.DataFrame if a.ndim == 2 else pl.Series)(a),
    ],
)
def test_containers_give_the_same_fit(convert, data):
    expected = PolyhedralTikhonovRegressor(0.5).fit(*data).coef_
    assert_array_equal(PolyhedralTikhonovRegressor(0.5).fit(*map(convert, data)).coef_, expected)


@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_sparse_data_give_the_same_fit_and_correction(container, norms, data):
    X, y = data
    X[:20, 0] = 0
    model = PolyhedralTikhonovRegressor(0.5, **norms)
    X1, y1 = model.fit(X, y).corrected_system(X, y)
    expected = model.coef_
    S1, z1 = model.fit(container(X), y).corrected_system(container(X), y)
    assert_allclose(model.coef_, expected)
    assert_allclose(S1.toarray(), X1, atol=1e-12)
    assert_allclose(z1, y1)


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e100, 1e100), (1e-100, 1e100), (1, 1e-100)])
def test_units_scale_the_answer(x_unit, y_unit, norms):
    X, y, _ = example_1()  # its optimum is not unique, so ties must also fall the same way
    model = PolyhedralTikhonovRegressor(0.05, 1, **norms).fit(X, y)
    scaled = PolyhedralTikhonovRegressor(0.05 * x_unit, y_unit, **norms).fit(X * x_unit, y * y_unit)
    assert_allclose(scaled.coef_ * x_unit / y_unit, model.coef_, atol=1e-10)
    assert scaled.intercept_ / y_unit == pytest.approx(model.intercept_)


def test_shifts_change_only_the_intercept(norms, data):
    X, y = data
    model = PolyhedralTikhonovRegressor(0.5, **norms).fit(X, y)
    shifted = PolyhedralTikhonovRegressor(0.5, **norms).fit(X + 1e9, y - 1e6)
    assert_allclose(shifted.coef_, model.coef_)
    assert_allclose(shifted.predict(X + 1e9) + 1e6, model.predict(X), atol=1e-5)


def test_ties_fall_the_same_way_in_any_order_of_rows(norms, rng):
    X, y, _ = example_1()
    model = PolyhedralTikhonovRegressor(0.05, 1, fit_intercept=False, **norms)
    first = model.fit(X, y).coef_
    assert_array_equal(model.fit(X, y).coef_, first)
    order = rng.permutation(len(y))
    assert_allclose(model.fit(X[order], y[order]).coef_, first, atol=1e-10)


def test_the_corrected_system_keeps_labels(data):
    model = PolyhedralTikhonovRegressor(0.5)
    X = pd.DataFrame(data[0], index=np.arange(30)[::-1], columns=list("abc"))
    y = pd.Series(data[1], index=X.index, name="yield")
    X1, y1 = model.fit(X, y).corrected_system(X, y)
    pd.testing.assert_series_equal(y1, (X1 @ model.coef_ + model.intercept_).rename("yield"))
    P1, z1 = model.corrected_system(pl.from_pandas(X), pl.from_pandas(y))
    assert (P1.columns, z1.name) == (list("abc"), "yield")
    assert_allclose(model.predict(P1), z1)


def test_other_data_cannot_be_corrected(data):
    X, y = data
    with pytest.raises(ValueError, match="that the model was fitted on"):
        PolyhedralTikhonovRegressor().fit(X, y).corrected_system(X, y[::-1])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"matrix_error": -1}, "matrix_error=-1"),
        ({"matrix_error": "auto"}, "matrix_error='auto'"),
        ({"target_error": np.nan}, "target_error=nan"),
        ({"target_error": "least"}, "target_error='least'"),
        ({"target_error": 1e-6}, "errors are too small"),
        ({"coef_norm": "l0"}, "coef_norm='l0'"),
        ({"coef_norm": "l2"}, "'l2' for both"),
        ({"residual_norm": "l2"}, "'l2' for both"),
        ({"solver": "enumerate", "coef_norm": "l1"}, "needs coef_norm='linf'"),
        ({"fit_intercept": "no"}, "fit_intercept='no'"),
        ({"max_time": -1}, "max_time=-1"),
    ],
)
def test_a_refused_fit_names_the_cause_and_changes_nothing(parameters, message, data):
    X, y = data
    model = PolyhedralTikhonovRegressor().fit(X, y)
    before = model.predict(X)
    with pytest.raises((TypeError, ValueError), match=message):
        model.set_params(**parameters).fit(X[:, :2], y)
    assert_array_equal(model.predict(X), before)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["1,5", "2", "3"], "text '1,5'"),
        (pd.date_range("2020-01-01", periods=3), "date or time"),
        (pd.array([1, None, 3], dtype="Int64"), "NaN"),
        ([1, np.inf, 3], "infinity"),
    ],
)
def test_unusable_cells_are_refused(column, message):
    frame = pd.DataFrame({"good": [1, 2, 4], "bad": column})
    with pytest.raises(ValueError, match=message):
        PolyhedralTikhonovRegressor().fit(frame, frame["good"])
    with pytest.raises(ValueError, match=message):
        PolyhedralTikhonovRegressor().fit(frame[["good"]], frame["bad"])


@pytest.mark.parametrize("X", [np.zeros((4, 2)), np.ones((4, 2)), np.ones((1, 2))])
def test_features_without_variation_give_a_constant(X, norms):
    y = np.array([1.0, 3.0, 2.0, 2.0])[: len(X)]
    model = PolyhedralTikhonovRegressor(**norms).fit(X, y)
    assert not model.coef_.any()
    assert model.intercept_ == pytest.approx(y.mean())


def test_grid_search_tunes_both_errors():
    pipeline = make_pipeline(StandardScaler(), PolyhedralTikhonovRegressor())
    grid = {
        "polyhedraltikhonovregressor__matrix_error": [0, 10],
        "polyhedraltikhonovregressor__target_error": ["auto", 15_000, 1e6],
    }
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise")
    search.fit(*load_diabetes(return_X_y=True))
    assert search.best_score_ > 0.45
    assert search.cv_results_["mean_test_score"].min() < 0


def test_tolerances_give_the_worst_error_over_all_signs(norms, rng):
    cells, targets = rng.random((3, 2)), rng.random(3)
    errors = errors_from_tolerances((3, 2), cells, targets, **norms)
    phi, psi = ORDER[norms["coef_norm"]], ORDER[norms["residual_norm"]]
    angles = np.linspace(0, np.pi, 4001)
    sphere = np.array([np.cos(angles), np.sin(angles)])
    sphere /= np.linalg.norm(sphere, phi, axis=0)
    worst = max(
        np.linalg.norm(cells * np.reshape(signs, (3, 2)) @ sphere, psi, axis=0).max()
        for signs in itertools.product([-1, 1], repeat=6)
    )
    assert errors["matrix_error"] == pytest.approx(worst)
    assert errors["target_error"] == pytest.approx(np.linalg.norm(targets, psi))


def test_true_tolerances_bound_the_norm_by_the_true_one(norms, rng):
    X, coef, tolerance = rng.standard_normal((50, 3)), np.array([2, -1, 3]), [0.05, 0, 0.01]
    y = X @ coef + rng.choice([-0.1, 0.1], 50)
    X += rng.choice([-1, 1], X.shape) * tolerance
    errors = errors_from_tolerances(X.shape, tolerance, 0.1, **norms)
    model = PolyhedralTikhonovRegressor(**errors).fit(X, y)
    assert model.objective_ <= np.linalg.norm(coef, ORDER[norms["coef_norm"]])
    assert_allclose(model.coef_, coef, atol=0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((5, 2)), 0.1, 0.1), r"Pass X\.shape"),
        (((5, 2), -0.1, 0.1), "X_tolerance holds -0.1"),
        (((5, 2), 0.1, np.nan), "y_tolerance holds nan"),
        (((5, 2), 0.1, None), "y_tolerance holds nan"),
        (((5, 2), [0.1] * 5, 0.1), r"X_tolerance has shape \(5,\)"),
    ],
)
def test_impossible_tolerances_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        errors_from_tolerances(*arguments)
