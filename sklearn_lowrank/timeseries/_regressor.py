"""A series as a function of time."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import check_is_fitted

from sklearn_lowrank._input._containers import column_labels, from_arrow
from sklearn_lowrank._input._parameters import Upgradable, atomic, check_option, is_auto
from sklearn_lowrank._input._targets import check_weights
from sklearn_lowrank._progress import showing_steps
from sklearn_lowrank._threads import one_thread
from sklearn_lowrank.linalg._types import Matrix, Vector
from sklearn_lowrank.timeseries._batch import (
    check_workers,
    map_series,
    sharing,
    warn_unconverged,
)
from sklearn_lowrank.timeseries._docs import documented
from sklearn_lowrank.timeseries._exogenous import (
    check_values,
    column_names,
    laid_out,
    n_columns,
    split_times,
    update,
    usable,
)
from sklearn_lowrank.timeseries._keys import (
    answer_by_key,
    attempt,
    key_names,
    split_keys,
    successes,
    take_rows,
)
from sklearn_lowrank.timeseries._model._packing import as_model
from sklearn_lowrank.timeseries._model._regressors import Regressors, as_rows
from sklearn_lowrank.timeseries._model._series_model import SeriesModel
from sklearn_lowrank.timeseries._model._tables import labelled
from sklearn_lowrank.timeseries._options import ModelOptions, within_bounds
from sklearn_lowrank.timeseries._period_search import warn_no_period, with_search_step
from sklearn_lowrank.timeseries._solvers.core.solution import Solution
from sklearn_lowrank.timeseries._solvers.diagnostics.misfit import diagnose_misfit
from sklearn_lowrank.timeseries._solvers.robust.fit import under_loss
from sklearn_lowrank.timeseries._time._clock import CLOCKS, clock_name
from sklearn_lowrank.timeseries._time._stamps import as_column
from sklearn_lowrank.timeseries._time._table import Table
from sklearn_lowrank.timeseries._validation import is_robust
from sklearn_lowrank.timeseries._warnings import calendar_peaks, warn_diagnostics

_FEWEST = 3  # observed points


@documented
class HankelRegressor(Upgradable, RegressorMixin, BaseEstimator):
    """Fill gaps and forecast, with time as the first feature and any regressors after it.

    The series is a trend, seasons and cycles in correlated noise. These modes are exact, as in
    `ARNoiseCoordinateDescent`, or they drift; by default the data decide. As a regressor it works
    with every splitter and scorer: a shuffled ``KFold`` tests gap filling, and ``TimeSeriesSplit``
    tests forecasts.

    Parameters
    ----------
    $rank $ar_order $drift $periods
    period_range : pair of numbers or durations, optional
        The shortest and the longest period to search for, in days or in the unit of numeric times.
        The longest may be None. The times are then fitted as they are, on no grid, with exact
        modes. Include the harmonics of a cycle that is not a sinusoid.
    box_cox : "auto", None or float, default="auto"
        The power of the scale on which drifting modes add up: 0 is the log, and None or 1 the data
        as they are. Others need positive data, for which "auto" averages over 1, 1/2 and 0.
    $loss $level_shifts $bounds $known_roots $damping
    time_step : "auto", None, number, duration or pandas frequency, default="auto"
        The step of the grid that the times lie on or near. None fits the times as they are, on no
        grid; "auto" does that if it finds none. The modes are then exact, and a number among the
        periods counts days, or the unit of numeric times.
    $clock
    by : column name or list of them, optional
        The columns of X that say which series a row belongs to, if X is a long table. Each series
        gets a model of its own, and time is the first of the other columns.
    $noise_scale $max_rank $max_ar_order $max_iter $tol $n_jobs $verbose

    Attributes
    ----------
    model_ : SeriesModel
        On the grid from the first time to the last. This and the next five need ``by=None``.
    coef_ : ndarray of shape (n_regressors,) or (n_targets, n_regressors)
        The effects of the columns after the first. ``model_.effects`` has their errors.
    rank_ : int
    ar_order_ : int
    $ar_coef_ $bic_table_
        Drifting modes, if chosen, have a row too.
    models_ : dict of SeriesModel
        Only with ``by``: the model of each key. For several columns, a key is a tuple.
    failures_ : dict of str
        Only with ``by``: the keys whose series could not be fitted or updated, with the reason.
    $clock_
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X has column names that are all text.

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

    _keys: tuple[Hashable, ...] = ()  # the columns of ``by``, as fitted
    _models: dict[Hashable, SeriesModel]  # by key; the one series of ``by=None`` has the key None

    def __init__(
        self,
        rank: int | str = "auto",
        ar_order: int | str = "auto",
        *,
        drift: bool | str = "auto",
        periods: Any = "auto",
        period_range: Any = None,
        box_cox: float | str | None = "auto",
        loss: str = "squared",
        level_shifts: bool | str = "auto",
        bounds: Any = "auto",
        known_roots: Any = None,
        damping: str = "free",
        time_step: Any = "auto",
        clock: str = "auto",
        by: Any = None,
        noise_scale: Any = None,
        max_rank: int = 30,
        max_ar_order: int = 5,
        max_iter: int = 200,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.rank = rank
        self.ar_order = ar_order
        self.drift = drift
        self.periods = periods
        self.period_range = period_range
        self.box_cox = box_cox
        self.loss = loss
        self.level_shifts = level_shifts
        self.bounds = bounds
        self.known_roots = known_roots
        self.damping = damping
        self.time_step = time_step
        self.clock = clock
        self.by = by
        self.noise_scale = noise_scale
        self.max_rank = max_rank
        self.max_ar_order = max_ar_order
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: Any, y: Any) -> Self:
        """Fit the signal and the noise.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, 1 + n_regressors)
            Times, in any order: numbers, datetimes, dates as text, periods or durations. On a grid,
            which may span up to 10 million points, absent times are gaps. A few times may repeat,
            and rows with neither a time nor a value are skipped. Further columns are regressors.
            The columns of ``by`` come on top of these.
        y : array-like of shape (n,) or (n, n_targets)
            NaN is a gap. Several columns are channels with common roots.

        Returns
        -------
        self
        """
        check_workers(self.n_jobs, self.verbose)
        check_option(self.clock, "clock", CLOCKS)
        for stale in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, stale)
        self._keys, self._models = () if self.by is None else key_names(self.by), {}
        if self.by is None:
            self._models[None], solution = self._fit_series(X, y, self.n_jobs, self.verbose)
            assert solution.selection is not None
            self.rank_, self.bic_table_ = solution.selection.rank, solution.selection.table
            self.ar_coef_, self.ar_order_ = self.model_.ar_coef, self.model_.ar_coef.size
            self.clock_ = clock_name(self.model_.grid)
            regressors, none = self.model_.regressors, np.empty((*solution.series.shape[:-1], 0))
            self.coef_, self.n_iter_ = regressors.coef if regressors else none, solution.n_iter
        else:
            self.failures_: dict[Hashable, str] = {}
            self.n_iter_ = 1
            self._take_in_by_key(X, y)
        self.n_features_in_ = n_columns(X)
        if labels := column_names(X):
            self.feature_names_in_ = np.array(labels, dtype=object)
        return self

    @atomic
    def partial_fit(self, X: Any, y: Any) -> Self:
        """Take in later points, so that forecasts start from them. The fitted parameters stay.

        A Kalman filter takes each point in at a cost that does not depend on the past. On an
        unfitted estimator this is `fit`, and with ``by`` a key that is new is fitted.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, 1 + n_regressors)
            Times on the fitted grid, after the last one so far. Those left out are gaps.
        y : array-like of shape (n,) or (n, n_targets)

        Returns
        -------
        self
        """
        if not hasattr(self, "_models"):
            return self.fit(X, y)
        self._check_columns(X)
        if self._keys:
            self._take_in_by_key(X, y)
        else:
            self._models = {None: update(self._models[None], X, y, is_robust(self.loss))}
        return self

    @property
    def model_(self) -> SeriesModel:
        """The model of the series."""
        if self._keys:
            raise AttributeError("With by, there is a model for each key: see models_.")
        check_is_fitted(self, "_models")
        return self._models[None]._with_all_points

    @property
    def models_(self) -> dict[Hashable, SeriesModel]:
        """The model of each key."""
        if not self._keys:
            raise AttributeError("models_ needs a fit with by. For one series, see model_.")
        return {key: model._with_all_points for key, model in self._models.items()}

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the signal plus the conditional mean of the noise.

        At a time that was observed, the noise is predicted from all the other points. Under white
        noise the prediction of exact modes is therefore the signal everywhere. On a Box-Cox
        scale it is the median.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, 1 + n_regressors)
            Times before, among or after those observed, and on their grid if they had one.
        return_std : bool, default=False

        Returns
        -------
        mean : ndarray of shape (n,)
        std : ndarray of shape (n,)
            Only with ``return_std``: the deviation of a value around the mean, from the noise and
            from the uncertainty of the parameters.
        """
        results = self._answer(X, partial(SeriesModel._moments, return_std=return_std))
        return tuple(results) if return_std else results[0]

    def predict_interval(self, X: Any, coverage: float = 0.95) -> tuple[Vector, Vector]:
        """Return the limits within which a value falls with some probability.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, 1 + n_regressors)
        coverage : float in (0, 1), default=0.95

        Returns
        -------
        lower, upper : ndarray of shape (n,)
            On a Box-Cox scale, the upper limit lies further from the prediction.
        """
        _, lower, upper = self._answer(X, partial(SeriesModel._interval, coverage=coverage))
        return lower, upper

    def forecast(
        self, steps: int, coverage: float = 0.95, *, regressors: Any = None
    ) -> pd.DataFrame:
        """Predict the times that follow the last one given to `fit` or `partial_fit`.

        Parameters
        ----------
        steps : int
        coverage : float in (0, 1), default=0.95
        regressors : array-like of shape (steps, n_regressors), optional
            Their future values, if the fit had any. With ``by``, a long table that has those
            columns too, and ``steps`` rows for each key.

        Returns
        -------
        forecast : DataFrame
            The columns "mean", "lower" and "upper", indexed by the future times. These keep to
            the hours and days of the past ones. Several targets are a second level of the columns.
            With ``by``, the keys are the first levels of the index.
        """
        check_is_fitted(self)
        if not self._keys:
            return _forecast(self._models[None], steps, coverage, regressors)
        future: dict[Hashable, Any] = {}
        if regressors is not None:
            groups, rest = split_keys(regressors, self._keys, "regressors")
            future = {key: take_rows(rest, rows) for key, rows in groups.items()}
        frames = {k: _forecast(m, steps, coverage, future.get(k)) for k, m in self._models.items()}
        return pd.concat(frames, names=[*self._keys, None])

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the coefficient of determination of the predictions, without the gaps of y.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, 1 + n_regressors)
        y : array-like of shape (n,)
        sample_weight : array-like of shape (n,), optional

        Returns
        -------
        score : float
        """
        from sklearn.metrics import r2_score  # slow to load

        X = from_arrow(X)
        count, scores = np.shape(X)[0], []
        values = check_values(y, count)
        weights = np.ones(count) if sample_weight is None else check_weights(sample_weight, count)
        if (rows := np.flatnonzero(~np.isnan(values).all(axis=0))).size < count:
            X, values, weights = _safe_indexing(X, rows), values[:, rows], weights[rows]
        predicted = np.atleast_2d(self.predict(X).T)
        if len(values) != len(predicted):
            raise ValueError(f"y has {len(values)} columns, and had {len(predicted)} in fit.")
        scored = ~np.isnan(values + predicted)
        for own, estimate, known in zip(values, predicted, scored, strict=True):
            scores.append(r2_score(own[known], estimate[known], sample_weight=weights[known]))
        return float(np.mean(scores))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "model_" in state:  # from before a model could be updated
            state = {"coef_": np.empty(0)} | state
            state["_models"] = {None: state.pop("model_")}
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = tags.input_tags.sparse = True
        return tags

    def _fit_series(
        self, X: Any, y: Any, n_jobs: int | None = None, verbose: int = 0
    ) -> tuple[SeriesModel, Solution]:
        """Fit one series or its channels. This sets nothing, so that workers can call it."""
        times, others = split_times(X)
        values, step = check_values(y, len(as_column(times))), self._time_step()
        table = Table.on_grid(values, times, time_step=step, anywhere=True, clock=self.clock)
        if len(values) > 1:
            table = replace(table, channels=column_labels(y) or tuple(range(len(values))))
        with one_thread, showing_steps(verbose), sharing(table.series.size, n_jobs):
            table = with_search_step(table, self.period_range, self.noise_scale)
            if others is None:
                solution, regressors = self._solve(table, None), None
            else:
                labels = column_names(X)[1:]
                solution, regressors = self._solve_with(table, values, others, labels)
        warn_unconverged(int(not solution.converged), 1)
        diagnostic = calendar_peaks(solution, table) or solution.diagnostic
        warn_diagnostics([diagnostic], table)
        if is_auto(self.rank) and diagnostic is None:
            warn_no_period(solution, table, self.period_range)
        return replace(as_model(solution, table), regressors=regressors), solution

    def _time_step(self) -> Any:
        """Return the step of the grid, or None to fit the times as they are."""
        if self.period_range is None:
            return self.time_step
        if self.time_step not in (None, "auto"):
            raise ValueError(
                f"period_range is for times on no grid, and does not go with "
                f"time_step={self.time_step!r}. Drop one of them."
            )
        return None

    def _options(self, table: Table, columns: Matrix | None) -> ModelOptions:
        own = ("loss", "bounds", "time_step", "clock", "by", "n_jobs", "verbose")
        given = {name: value for name, value in self.get_params().items() if name not in own}
        return ModelOptions.checked(table, columns=columns, **given)

    def _solve(self, table: Table, columns: Matrix | None) -> Solution:
        options = self._options(table, columns)
        if options.drift is not False and table.typical_count < _FEWEST:
            raise ValueError(
                f"y has {table.typical_count} sample(s) with a value, too few for a forecast, "
                f"which needs at least {_FEWEST}. Add data."
            )
        fit = under_loss(options, is_robust(self.loss))
        automatic = is_auto(self.rank) and is_auto(self.ar_order)
        solution = within_bounds(fit, self.bounds, table, automatic)(table.items[0])
        return diagnose_misfit(solution, self.max_rank if is_auto(self.rank) else None)

    def _solve_with(
        self, table: Table, values: Matrix, others: Any, labels: tuple[str, ...]
    ) -> tuple[Solution, Regressors]:
        rows = as_rows(others, "X", gaps=True)
        names = labels or tuple(f"x{k + 1}" for k in range(len(rows)))
        columns = laid_out(rows, names, values, table)
        known = self._options(table, columns).known
        used = usable(columns, names, table, known, is_auto(self.rank))
        solution = self._solve(table, columns[used] if used.any() else None)
        coef = np.zeros((*solution.series.shape[:-1], len(names)))
        coef[..., used] = 0.0 if solution.coef is None else solution.coef[..., : used.sum()]
        return solution, Regressors(names, columns.T.copy(), coef, used)

    def _take_in(self, job: tuple[SeriesModel | None, Any, Any]) -> tuple[SeriesModel, int]:
        """Return a key's model after its points, and the iterations that this took."""
        model, X, y = job
        if model is not None:
            return update(model, X, y, is_robust(self.loss)), 0
        model, solution = self._fit_series(X, y)
        return model, solution.n_iter

    def _take_in_by_key(self, X: Any, y: Any) -> None:
        """Fit or update the series of a long table, and keep those that succeed."""
        values = pd.DataFrame(check_values(y, len(X), empty=True).T, None, column_labels(y) or None)
        groups, X = split_keys(X, self._keys, skip=values.isna().all(axis=1).to_numpy())
        jobs = [(self._models.get(k), take_rows(X, r), values.iloc[r]) for k, r in groups.items()]
        job, jobs_array = partial(attempt, clone(self)._take_in), np.fromiter(jobs, object)
        attempts = dict(
            zip(groups, map_series(job, jobs_array, self.n_jobs, self.verbose), strict=True)
        )
        done = successes(attempts)
        self._models = self._models | {key: model for key, (model, _) in done.items()}
        self.n_iter_ = max(self.n_iter_, *(n_iter for _, n_iter in done.values()))
        failures = self.failures_ | {key: str(each.error) for key, each in attempts.items()}
        self.failures_ = {key: reason for key, reason in failures.items() if key not in done}

    def _answer(self, X: Any, ask: Callable[..., list[np.ndarray]]) -> list[np.ndarray]:
        """Ask each row's model about its time and its regressors."""
        check_is_fitted(self)
        self._check_columns(X)

        def answer(model: SeriesModel, rows: Any) -> list[np.ndarray]:
            times, regressors = split_times(rows)
            return ask(model, times, regressors=regressors)

        if not self._keys:
            return answer(self._models[None], X)
        return answer_by_key(*split_keys(X, self._keys), self._models, self.failures_, answer)

    def _check_columns(self, X: Any) -> None:
        if (count := n_columns(X)) != self.n_features_in_:
            raise ValueError(
                f"X has {count} features, but HankelRegressor is expecting {self.n_features_in_} "
                "features as input. Reshape your data: pass the times, and then the same "
                "regressors as in fit."
            )
        names = column_names(X)
        if names and names != (fitted := tuple(getattr(self, "feature_names_in_", names))):
            raise ValueError(
                f"The feature names differ: {names}, and {fitted} in fit. Rename them."
            )


def _forecast(model: SeriesModel, steps: int, coverage: float, regressors: Any) -> pd.DataFrame:
    times, names = model._ahead(steps), ["mean", "lower", "upper"]
    limits = model._interval(times, coverage, regressors)
    if model.channels is None:
        return pd.DataFrame(np.column_stack(limits), times, names)
    return pd.concat([labelled(each, times, model.channels) for each in limits], axis=1, keys=names)
