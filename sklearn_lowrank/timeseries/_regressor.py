"""A series as a function of time."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from sklearn_lowrank._input._arrays import check_weights
from sklearn_lowrank._input._containers import only_numbers
from sklearn_lowrank._input._parameters import Upgradable, atomic, check_integer
from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.timeseries._batch import (
    check_workers,
    one_thread,
    rank_progress,
    warn_unconverged,
)
from sklearn_lowrank.timeseries._docs import documented
from sklearn_lowrank.timeseries._model import SeriesModel, as_model
from sklearn_lowrank.timeseries._options import ModelOptions
from sklearn_lowrank.timeseries._parameters import MAX_LENGTH
from sklearn_lowrank.timeseries._time._grid import as_index
from sklearn_lowrank.timeseries._time._table import Table

_FEWEST = 3  # observed points


@documented
class HankelRegressor(Upgradable, RegressorMixin, BaseEstimator):
    """Fill gaps and forecast, with time as the only feature.

    The series is a trend, seasons and cycles in correlated noise. These modes are exact, as in
    `ARNoiseCoordinateDescent`, or they drift; by default the data decide. As a regressor it works
    with every splitter and scorer: a shuffled ``KFold`` tests gap filling, and ``TimeSeriesSplit``
    tests forecasts.

    Parameters
    ----------
    $rank $ar_order $drift $periods
    box_cox : "auto", None or float, default="auto"
        The power of the scale on which drifting modes add up: 0 is the log, and None or 1 the data
        as they are. Others need positive data, for which "auto" averages over 1, 1/2 and 0.
    $noise_scale $max_rank $max_ar_order $max_iter $tol $verbose

    Attributes
    ----------
    model_ : SeriesModel
        On the grid from the first time to the last.
    rank_ : int
    ar_order_ : int
    $ar_coef_ $bic_table_
        Drifting modes, if chosen, have a row too.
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
        drift: bool | str = "auto",
        periods: Any = "auto",
        box_cox: float | str | None = "auto",
        noise_scale: Any = None,
        max_rank: int = 30,
        max_ar_order: int = 5,
        max_iter: int = 200,
        tol: float = 1e-6,
        verbose: int = 0,
    ) -> None:
        self.rank = rank
        self.ar_order = ar_order
        self.drift = drift
        self.periods = periods
        self.box_cox = box_cox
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
        times = as_index(X)
        table = Table.on_grid(_check_values(y, len(times))[None], times)
        check_workers(None, self.verbose)
        options = {name: value for name, value in self.get_params().items() if name != "verbose"}
        solver = ModelOptions.checked(table, **options).solver(table.typical_count, table.length)
        if solver.drifting and table.typical_count < _FEWEST:
            raise ValueError(
                f"{table.typical_count} observed values are too few for a forecast, which needs at "
                f"least {_FEWEST}. Add data."
            )
        with one_thread:
            choice = solver.choose(table.series[0], rank_progress(self.verbose))
        warn_unconverged(int(not choice.solution.converged), 1)

        self.model_, self.ar_coef_ = as_model(choice.solution, table.grid), choice.solution.ar_coef
        self.rank_, self.ar_order_, self.bic_table_ = choice.rank, self.ar_coef_.size, choice.table
        self.n_iter_, self.n_features_in_ = choice.solution.n_iter, 1
        self.__dict__.pop("feature_names_in_", None)
        if name := _column_name(X):
            self.feature_names_in_ = np.array([name], dtype=object)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the signal plus the conditional mean of the noise.

        At a time that was observed, the noise is predicted from all the other points. Under white
        noise the prediction of exact modes is therefore the signal everywhere. On a Box-Cox
        scale it is the median.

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
        return self._model_for(X).predict(X, return_std=return_std)

    def predict_interval(self, X: Any, coverage: float = 0.95) -> tuple[Vector, Vector]:
        """Return the limits within which a value falls with some probability.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, 1)
            Times on the fitted grid.
        coverage : float in (0, 1), default=0.95

        Returns
        -------
        lower, upper : ndarray of shape (n,)
            On a Box-Cox scale, the upper limit lies further from the prediction.
        """
        return self._model_for(X).predict_interval(X, coverage)

    def forecast(self, steps: int, coverage: float = 0.95) -> pd.DataFrame:
        """Predict the times that follow the last one given to `fit`.

        Parameters
        ----------
        steps : int
        coverage : float in (0, 1), default=0.95

        Returns
        -------
        forecast : DataFrame
            The columns "mean", "lower" and "upper", indexed by the future times.
        """
        check_is_fitted(self)
        assert self.model_.grid is not None
        ahead = np.arange(check_integer(steps, "steps", low=1, high=MAX_LENGTH))
        times = self.model_.grid.times(self.model_.series.size + ahead)
        lower, upper = self.model_.predict_interval(times, coverage)
        return pd.DataFrame(
            {"mean": self.model_.predict(times), "lower": lower, "upper": upper}, times
        )

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the coefficient of determination of the predictions, without the gaps of y.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, 1)
        y : array-like of shape (n,)
        sample_weight : array-like of shape (n,), optional

        Returns
        -------
        score : float
        """
        from sklearn.metrics import r2_score  # slow to load

        predicted = self.predict(X)
        values = _check_values(y, predicted.size)
        known = ~np.isnan(values)
        weights = None if sample_weight is None else check_weights(sample_weight, known.size)[known]
        return float(r2_score(values[known], predicted[known], sample_weight=weights))

    def _model_for(self, X: Any) -> SeriesModel:
        check_is_fitted(self)
        name = _column_name(X)
        if name and name not in (names := getattr(self, "feature_names_in_", [name])):
            raise ValueError(
                f"The feature names differ: {name!r}, and {names[0]!r} in fit. Rename it."
            )
        return self.model_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array, tags.input_tags.two_d_array = True, False
        return tags


def _column_name(X: Any) -> str | None:
    name = next(iter(getattr(X, "columns", [])), None)
    return name if isinstance(name, str) else None


def _check_values(y: Any, count: int) -> np.ndarray:
    if y is None:
        raise ValueError("HankelRegressor requires y to be passed, but the target y is None.")
    options = {"dtype": np.float64, "ensure_2d": False, "ensure_all_finite": "allow-nan"}
    values = column_or_1d(check_array(only_numbers(y, "y"), input_name="y", **options))
    if values.size != count:
        raise ValueError(f"There are {count} times for {values.size} values. Pass one each.")
    if np.isnan(values).all():
        raise ValueError("y holds only missing values. A series needs at least one number.")
    return values
