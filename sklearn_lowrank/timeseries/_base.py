"""What the transformers share: series in, series out."""

import warnings
from abc import ABCMeta, abstractmethod
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_lowrank._input._parameters import Upgradable, atomic
from sklearn_lowrank.linalg._types import Matrix, Vector
from sklearn_lowrank.timeseries._batch import (
    check_workers,
    map_series,
    one_thread,
    rank_progress,
    warn_unconverged,
)
from sklearn_lowrank.timeseries._exact._methods import Method, Noise
from sklearn_lowrank.timeseries._exact._orders import OneOrder
from sklearn_lowrank.timeseries._exact._root_form import RootFit
from sklearn_lowrank.timeseries._exact._search import Ladder
from sklearn_lowrank.timeseries._exact._selection import Ranks, bic_table, select
from sklearn_lowrank.timeseries._exact._solution import Solution
from sklearn_lowrank.timeseries._model import SeriesModel, as_model
from sklearn_lowrank.timeseries._parameters import check_size
from sklearn_lowrank.timeseries._time._table import Table, is_flat, like, read

_HIDE_ONE_IN = 10  # of the points that `score` predicts
#: Keeps scikit-learn from making a table of what a class's ``transform`` returns.
_UNWRAPPED: dict[str, Any] = {"auto_wrap_output_keys": None}


class _SetOutput(TransformerMixin):
    """scikit-learn wraps any ``transform``, so that tables come back as ``set_output`` says."""

    def transform(self, X: Any, values: Matrix) -> Any:
        return values


class TableTransformer(
    Upgradable,
    OneToOneFeatureMixin,
    TransformerMixin,
    BaseEstimator,
    metaclass=ABCMeta,
    **_UNWRAPPED,
):
    """A transformer that takes gaps, and gives a single series back in its own container."""

    @atomic
    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Do `fit` and `transform`, and solve each series once.

        Parameters
        ----------
        X : array-like of shape (N,), (n_series, N) or (N, n_series)
        y : ignored

        Returns
        -------
        result : the shape of X
        """
        return self._fit_transform(X)

    def transform(self, X: Any) -> Any:
        """Return the result for each series, under what was learned and on its own.

        Parameters
        ----------
        X : array-like of shape (N,), (n_series, N) or (N, n_series)

        Returns
        -------
        result : the shape of X
            The signals, or from an imputer the data; either way with gaps filled. A Series comes
            back as a Series; tables follow ``set_output``.
        """
        return self._transform(X)

    @abstractmethod
    def _transform(self, X: Any) -> Any:
        """Return the result of `transform`, which scikit-learn must not wrap."""

    def _fit_transform(self, X: Any) -> Any:
        return self.fit(X)._transform(X)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _output(self, X: Any, table: Table, series: Matrix) -> Any:
        values = table.restore(series)
        flat = values.shape[1] == 1 and is_flat(X)
        return like(X, values[:, 0]) if flat else _SetOutput.transform(self, X, values)


class SeriesTransformer(TableTransformer):
    """The base of the transformers that learn a rank, and return signals."""

    axis: Any
    n_jobs: int | None
    verbose: int
    rank_: int
    _constraints: tuple[Any, ...] = ()  # the fields of `Constraints`, stored as a plain tuple

    @abstractmethod
    def _learn(self, table: Table) -> tuple[Method, Solution]:
        """Set what the series share. Return the method for them, and its result for the first."""

    @abstractmethod
    def _method(self, table: Table) -> Method:
        """Return what the fitted estimator does to each series of a table."""

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the rank, and whatever else the series share.

        Parameters
        ----------
        X : array-like of shape (N,), (n_series, N) or (N, n_series)
            One series, or a table of them: see ``axis``. NaN is a gap.
        y : ignored

        Returns
        -------
        self
        """
        table, _, first = self._fit(X)
        self._warn(table, int(not first.converged))
        return self

    def decompose(self, X: Any) -> list[SeriesModel]:
        """Model each series under what was learned.

        Parameters
        ----------
        X : array-like of shape (N,), (n_series, N) or (N, n_series)

        Returns
        -------
        models : list of SeriesModel
            One for each series.
        """
        table = self._read(X)
        if own := self._own_model(table):
            return [own]
        solutions = map_series(self._method(table), table.series, self.n_jobs, self.verbose)
        models = [as_model(each, table.grid) for each in solutions]
        self._warn(table, sum(not model.converged for model in models))
        return models

    def score(self, X: Any, y: Any = None) -> float:
        """Hide a seeded tenth of each series, and predict it from the rest.

        Parameters
        ----------
        X : array-like of shape (N,), (n_series, N) or (N, n_series)
        y : ignored

        Returns
        -------
        score : float
            Minus the mean squared error, on the hidden points, of the signal plus the conditional
            mean of the noise.
        """
        table, rng = self._read(X), np.random.default_rng(0)
        hidden = np.zeros(table.series.shape, bool)
        for mask, series in zip(hidden, table.series, strict=True):
            known = rng.permutation(np.flatnonzero(~np.isnan(series)))
            mask[known[: min(max(known.size // _HIDE_ONE_IN, 1), known.size - 1)]] = True
        if not hidden.any():
            raise ValueError("score needs a series of at least two points, so as to hide one.")
        solve = partial(_prediction, self._method(table))
        rest = np.where(hidden, np.nan, table.series)
        predicted = np.array(list(map_series(solve, rest, self.n_jobs, self.verbose)))
        return -float(np.mean((predicted[hidden] - table.series[hidden]) ** 2))

    def _transform(self, X: Any) -> Any:
        table = self._read(X)
        return self._signals(X, table, self._method(table), self._own_model(table))

    def _fit_transform(self, X: Any) -> Any:
        return self._signals(X, *self._fit(X))

    def _fit(self, X: Any) -> tuple[Table, Method, Solution]:
        check_workers(self.n_jobs, self.verbose)
        table = read(self, X, self.axis, reset=True)
        for stale in ("model_", "bic_table_"):
            self.__dict__.pop(stale, None)
        with one_thread:
            method, first = self._learn(table)
        self.axis_ = table.axis
        if len(table.series) == 1:
            self.model_ = as_model(first, table.grid)
        return table, method, first

    def _read(self, X: Any) -> Table:
        check_is_fitted(self)
        table = read(self, X, self.axis_, reset=False)
        check_size(self._least_rank(), table.length)
        return table

    def _own_model(self, table: Table) -> SeriesModel | None:
        """Return the fitted model if the table is the series that it was fitted to."""
        model = getattr(self, "model_", None)
        same = model and np.array_equal(table.series, [model.series], equal_nan=True)
        return model if model and same and table.grid == model.grid else None

    def _signals(
        self, X: Any, table: Table, method: Method, first: Solution | SeriesModel | None
    ) -> Any:
        """Return all signals in the caller's container. The first series may be solved already."""
        signals, failures, done = np.empty(table.series.shape), 0, int(first is not None)
        if first is not None:
            signals[0], failures = first.signal, int(not first.converged)
        if done < len(signals):
            solve = partial(_signal, method)
            results = map_series(solve, table.series[done:], self.n_jobs, self.verbose)
            for row, (signal, converged) in enumerate(results, done):
                signals[row], failures = signal, failures + (not converged)
        self._warn(table, failures)
        return self._output(X, table, signals)

    def _warn(self, table: Table, failures: int) -> None:
        warn_unconverged(failures, len(table.series))
        if short := np.count_nonzero(table.counts <= 2 * self._least_rank()):
            warnings.warn(
                f"{short} of {len(table.series)} series have at most 2 * rank = "
                f"{2 * self._least_rank()} observed points, so they have that rank and come back "
                "unchanged. Lower it, or check that time runs along the right axis.",
                stacklevel=2,
            )

    def _least_rank(self) -> int:
        """Return the rank that each series is fitted at, or the least that it can be."""
        return self.rank_

    def _choose_rank(self, table: Table, ranks: Ranks, noise: Noise) -> RootFit | None:
        """Set ``rank_`` under known noise. Return the fit that chose it, if of a single series."""
        self.rank_, self._constraints = ranks.low, ()
        if not ranks.automatic:
            return None
        problems = [noise.problem(row, ranks.constraints) for row in table.sample(ranks.top)]
        searches = [OneOrder(Ladder(problem)) for problem in problems]
        trials = select(searches, ranks, rank_progress(self.verbose))
        self.rank_, self.bic_table_ = trials[0].rank, bic_table(trials)
        self._constraints = tuple(trials[0].constraints)
        return trials[0].fits[0] if len(table.series) == 1 else None


def _signal(method: Method, series: Vector) -> tuple[Vector, bool]:
    solution = method(series)
    return solution.signal, solution.converged


def _prediction(method: Method, series: Vector) -> Vector:
    solution = method(series)
    if solution.drift is None:
        return solution.prediction()
    return as_model(solution, None).predict(np.arange(series.size))
