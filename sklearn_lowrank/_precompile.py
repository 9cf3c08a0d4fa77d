"""Compile the kernels ahead of their first use."""

import warnings

import numpy as np

from sklearn_lowrank.design import OptimalDesignSelector
from sklearn_lowrank.linear_model import KaczmarzRegressor
from sklearn_lowrank.timeseries import (
    ARNoiseCoordinateDescent,
    HankelImputer,
    HankelLowRankDenoiser,
    HankelRegressor,
    SingularSpectrum,
    WeightedCadzow,
)


def precompile() -> None:
    """Compile the package's inner loops now, so that later fits need not wait for that.

    This fits each kind of estimator to a little data, and takes about a minute the first time.
    Call it when you build an image or set up a cluster. Later processes load the compiled code from
    numba's cache, provided that they run on the same kind of processor.
    """
    with warnings.catch_warnings(action="ignore"):
        _fit_series()
        _fit_tables()


def _fit_series() -> None:
    rng, points = np.random.default_rng(0), np.arange(120)
    series = 5 + np.sin(points / 2) + rng.normal(0, 0.1, points.size)
    gapped = np.where(points % 17 == 5, np.nan, series)
    for values in series, gapped:
        ARNoiseCoordinateDescent(3, 1).fit(values).model_.summary()
        ARNoiseCoordinateDescent(3, 1, causal=True).fit_transform(values)
        HankelLowRankDenoiser(3, solver="mgn", loss="robust").fit(values)
        HankelRegressor().fit(points, values).forecast(2)
        WeightedCadzow(3, causal=True).fit_transform(values)
        SingularSpectrum().fit_transform(values)
    SingularSpectrum(1000, 4).fit(np.tile(series, 30))
    HankelLowRankDenoiser(3).fit(np.tile(series, 300))
    HankelImputer().fit(gapped).impute(gapped)
    HankelRegressor(4, 1, known_roots=[1, 1]).fit(points + rng.random(120), series).predict([121.0])


def _fit_tables() -> None:
    from scipy import sparse

    X = np.random.default_rng(0).normal(size=(40, 3))
    for table in X, sparse.csr_array(X):
        for options in {}, {"regularization": "auto"}, {"memory": 2}, {"block_size": 2}:
            KaczmarzRegressor(**options).fit(table, X[:, 0]).track(table, X[:, 0])
    OptimalDesignSelector(6, n_best=2).fit(X)
