"""A series as a function of time."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from sklearn_lowrank._input._containers import only_numbers
from sklearn_lowrank._input._parameters import atomic
from sklearn_lowrank.timeseries._batch import (
    check_workers,
    one_thread,
    rank_progress,
    warn_unconverged,
)
from sklearn_lowrank.timeseries._docs import documented
from sklearn_lowrank.timeseries._exact._joint import JointSearch, fit_jointly
from sklearn_lowrank.timeseries._exact._selection import bic_table
from sklearn_lowrank.timeseries._model import as_model
from sklearn_lowrank.timeseries._parameters import (
    MAX_LENGTH,
    SHORTEST,
    check_stop,
    orders_to_try,
    ranks_to_try,
)
from sklearn_lowrank.timeseries._time._grid import as_index
from sklearn_lowrank.timeseries._time._table import Table


@documented
class HankelRegressor(RegressorMixin, BaseEstimator):
    """Fill gaps and forecast, with time as the only feature.

    The model is that of `ARNoiseCoordinateDescent`. As a regressor it works with every splitter
    and scorer: a shuffled ``KFold`` tests gap filling, and ``TimeSeriesSplit`` tests forecasts.

    Parameters
    ----------
    $rank $ar_order $noise_scale $max_rank $max_ar_order $max_iter $tol $verbose

    Attributes
    ----------
    model_ : SeriesModel
        On the grid from the first time to the last.
    rank_ : int
    ar_order_ : int
    $ar_coef_ $bic_table_
    n_iter_ : int
    n_features_in_ : int
        Always 1.
    feature_names_in_ : ndarray of str
        Only if the times are a table whose column has a name.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_lowrank import HankelRegressor
    >>> months = pd.period_range("2015-01", "2024-12", freq="M")
    >>> y = 10 + 2 * np.cos(2 * np.pi * np.arange(120) / 12)
    >>> y += np.random.default_rng(0).normal(scale=0.1, size=120)
    >>> regressor = HankelRegressor().fit(months, y)
    >>> mean, std = regressor.predict(pd.PeriodIndex(["2025-01", "2025-07"], freq="M"), True)
    >>> mean.round(), std.round(1)
    (array([12.,  8.]), array([0.1, 0.1]))
    """

    def __init__(
        self,
        rank: int | str = "auto",
        ar_order: int | str = "auto",
        *,
        noise_scale: Any = None,
        max_rank: int = 30,
        max_ar_order: int = 5,
        max_iter: int = 200,
        tol: float = 1e-6,
        verbose: int = 0,
    ) -> None:
        self.rank = rank
        self.ar_order = ar_order
        self.noise_scale = noise_scale
        self.max_rank = max_rank
        self.max_ar_order = max_ar_order
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose

    @atomic
    def fit(self, X: Any, y: Any) -> Self:
        """Fit the signal and the noise.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, 1)
            Distinct times on a regular grid, in any order: integers, floats, datetimes, periods or
            durations. Absent times are gaps. The grid may span up to 10 million points.
        y : array-like of shape (n,)
            NaN is a gap.

        Returns
        -------
        self
        """
        times, values = as_index(X), _check_values(y)
        if len(times) != values.size:
            raise ValueError(
                f"There are {len(times)} times for {values.size} values. Pass one each."
            )
        table = Table.on_grid(values[None], times)
        count = table.typical_count
        ranks = ranks_to_try(self.rank, self.max_rank, count, table.length)
        if count <= 2 * ranks.low:
            raise ValueError(
                f"{count} observed values are too few for rank={self.rank!r}, which needs at least "
                f"{SHORTEST if self.rank == 'auto' else 2 * ranks.low + 1}. Give a lower rank, or "
                "add data."
            )
        check_workers(None, self.verbose)
        orders = orders_to_try(self.ar_order, self.max_ar_order, count, ranks.low)
        search = JointSearch(ranks, orders, check_stop(self.max_iter, self.tol))
        scale = table.noise_scale(self.noise_scale)
        with one_thread:
            joint = fit_jointly([table.series[0]], scale, search, rank_progress(self.verbose))
        assert joint.first is not None
        warn_unconverged(int(not joint.first.converged), 1)

        self.model_ = as_model(joint.first, table.grid)
        self.rank_, self.ar_order_, self.ar_coef_ = joint.rank, joint.ar_coef.size, joint.ar_coef
        self.bic_table_, self.n_iter_ = bic_table(joint.trials), len(joint.history)
        self.n_features_in_ = 1
        self.__dict__.pop("feature_names_in_", None)
        if name := _column_name(X):
            self.feature_names_in_ = np.array([name], dtype=object)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the signal plus the conditional mean of the noise.

        At a time that was observed, the noise is predicted from all the other points. Under white
        noise the prediction is therefore the signal everywhere.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, 1)
            Times on the fitted grid: before, among or after those observed.
        return_std : bool, default=False

        Returns
        -------
        mean : ndarray of shape (n,)
        std : ndarray of shape (n,)
            Only with ``return_std``: the deviation of a value around the mean, from the noise and
            from the uncertainty of the parameters.
        """
        check_is_fitted(self)
        assert self.model_.grid is not None
        times, name = as_index(X), _column_name(X)
        if name and name not in (names := getattr(self, "feature_names_in_", [name])):
            raise ValueError(
                f"The feature names differ: {name!r}, and {names[0]!r} in fit. Rename it."
            )
        positions = self.model_.grid.positions(times)
        far = (positions >= MAX_LENGTH) | (positions < self.model_.series.size - MAX_LENGTH)
        if far.any():
            raise ValueError(
                f"The time {times[far][0]} lies beyond the limit of {MAX_LENGTH:,} grid points. "
                "Ask for times nearer to the data."
            )
        with one_thread:
            results = self.model_._predict(positions, return_std)
        return tuple(results) if return_std else results[0]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array, tags.input_tags.two_d_array = True, False
        return tags


def _column_name(X: Any) -> str | None:
    name = next(iter(getattr(X, "columns", [])), None)
    return name if isinstance(name, str) else None


def _check_values(y: Any) -> np.ndarray:
    if y is None:
        raise ValueError("HankelRegressor requires y to be passed, but the target y is None.")
    options = {"dtype": np.float64, "ensure_2d": False, "ensure_all_finite": "allow-nan"}
    values = column_or_1d(check_array(only_numbers(y, "y"), input_name="y", **options))
    if np.isnan(values).all():
        raise ValueError("y holds only missing values. A series needs at least one number.")
    return values
