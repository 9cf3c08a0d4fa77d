"""What the three transformers share: series in, series out."""

import warnings
from abc import ABCMeta, abstractmethod
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_lowrank._input._parameters import atomic, check_integer
from sklearn_lowrank.linalg._types import Matrix, Vector
from sklearn_lowrank.timeseries._batch import map_series, one_thread, progress, warn_unconverged
from sklearn_lowrank.timeseries._exact._methods import Method, Noise
from sklearn_lowrank.timeseries._exact._problem import Problem
from sklearn_lowrank.timeseries._exact._search import Ladder
from sklearn_lowrank.timeseries._exact._selection import OneOrder, Trial, select
from sklearn_lowrank.timeseries._exact._solution import Solution
from sklearn_lowrank.timeseries._model import SeriesModel, as_model
from sklearn_lowrank.timeseries._parameters import check_size, ranks_to_try
from sklearn_lowrank.timeseries._time._table import Table, like, read

# What series share is learned from evenly spaced ones, up to these sizes.
_SAMPLE_SERIES = 200
_SAMPLE_POINTS = 2_000_000


class _TableTransformer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator, metaclass=ABCMeta):
    """Tables in and out. scikit-learn wraps these methods for ``set_output``."""

    rank: Any
    max_rank: int
    axis: Any
    n_jobs: int | None
    verbose: int
    rank_: int
    _estimates_noise = False

    @abstractmethod
    def _learn(self, table: Table) -> Solution:
        """Set what the series share, and return the solution for the first."""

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
        table, first = self._fit(X)
        self._warn(table, int(not first.converged))
        return self

    @atomic
    def fit_transform(self, X: Any, y: Any = None) -> Any:
        table, first = self._fit(X)
        return self._signals(table, (first.signal, first.converged))

    def transform(self, X: Any) -> Any:
        table = self._read(X)
        model = self._own_model(table)
        return self._signals(table, (model.signal, model.converged) if model else None)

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
        models = [as_model(each, table.grid, self._estimates_noise) for each in solutions]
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
            known = np.flatnonzero(~np.isnan(series))
            mask[rng.permutation(known)[: min(max(known.size // 10, 1), known.size - 1)]] = True
        if not hidden.any():
            raise ValueError("score needs a series of at least two points, so as to hide one.")
        solve = partial(_prediction, self._method(table))
        rest = np.where(hidden, np.nan, table.series)
        predicted = np.array(list(map_series(solve, rest, self.n_jobs, self.verbose)))
        return -float(np.mean((predicted[hidden] - table.series[hidden]) ** 2))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _fit(self, X: Any) -> tuple[Table, Solution]:
        if self.n_jobs is not None and check_integer(self.n_jobs, "n_jobs", low=-(10**6)) == 0:
            raise ValueError("n_jobs=0 is not valid. Use a count, -1 for all cores, or None.")
        if not isinstance(self.verbose, bool):
            check_integer(self.verbose, "verbose", low=0)
        table = read(self, X, self.axis, reset=True)
        for stale in ("model_", "bic_table_"):
            self.__dict__.pop(stale, None)
        with one_thread():
            first = self._learn(table)
        self.axis_ = table.axis
        if not self._estimates_noise:
            self.n_iter_ = max(first.n_iter, 1)
        if len(table.series) == 1:
            self.model_ = as_model(first, table.grid, self._estimates_noise)
        return table, first

    def _read(self, X: Any) -> Table:
        check_is_fitted(self)
        table = read(self, X, self.axis_, reset=False)
        check_size(self.rank_, table.length)
        return table

    def _own_model(self, table: Table) -> SeriesModel | None:
        """Return the fitted model if the table is the series that it was fitted to."""
        model = getattr(self, "model_", None)
        same = model and np.array_equal(table.series, [model.series], equal_nan=True)
        return model if model and same and table.grid == model.grid else None

    def _signals(self, table: Table, first: tuple[Vector, bool] | None) -> Matrix:
        """Return all signals in the caller's shape. The first series may be solved already."""
        signals, failures, done = np.empty(table.series.shape), 0, int(first is not None)
        if first is not None:
            signals[0], failures = first[0], int(not first[1])
        if done < len(signals):
            solve = partial(_signal, self._method(table))
            results = map_series(solve, table.series[done:], self.n_jobs, self.verbose)
            for row, (signal, converged) in enumerate(results, done):
                signals[row], failures = signal, failures + (not converged)
        self._warn(table, failures)
        return table.restore(signals)

    def _warn(self, table: Table, failures: int) -> None:
        warn_unconverged(failures, len(table.series))
        counts = table.counts
        if short := np.count_nonzero(counts <= 2 * self.rank_):
            warnings.warn(
                f"{short} of {counts.size} series have at most 2 * rank = {2 * self.rank_} "
                "observed points, so they have that rank and come back unchanged. Lower it, or "
                "check that time runs along the right axis.",
                stacklevel=2,
            )

    def _ranks(self, table: Table) -> range:
        return ranks_to_try(self.rank, self.max_rank, table.typical_count, table.length)

    def _sample(self, table: Table, ranks: range, noise: Noise) -> list[Problem]:
        """Return the series to learn from: long enough for every rank, and not too many."""
        rows = np.flatnonzero(table.counts > 2 * ranks[-1])
        most = max(min(_SAMPLE_SERIES, _SAMPLE_POINTS // table.length), 1)
        rows = rows[np.linspace(0, rows.size - 1, min(most, rows.size)).astype(int)]
        return [noise.problem(table.series[row]) for row in rows]

    def _rank_progress(self, ranks: range) -> Any:
        return progress(ranks, self.verbose, "rank", len(ranks))

    def _choose_rank(self, table: Table, noise: Noise) -> Ladder | None:
        """Set ``rank_`` under known noise. Return the ladder climbed, if for a single series."""
        ranks = self._ranks(table)
        if len(ranks) == 1:
            self.rank_ = ranks[0]
            return None
        searches = [OneOrder(Ladder(problem)) for problem in self._sample(table, ranks, noise)]
        trials = select(searches, ranks, self._rank_progress)
        self.rank_, self.bic_table_ = trials[0].rank, bic_table(trials)
        return searches[0].ladder if len(table.series) == 1 else None


class _KeepsSeries:
    """Gives a single series back in its own container, whatever ``set_output`` says of tables."""

    def transform(self, X: Any) -> Any:
        """Return the signal of each series, under what was learned and on its own.

        Parameters
        ----------
        X : array-like of shape (N,), (n_series, N) or (N, n_series)

        Returns
        -------
        signals : the shape of X
            With gaps filled. A Series comes back as a Series; tables follow ``set_output``.
        """
        return like(X, super().transform(X))  # type: ignore[misc]

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Do `fit` and `transform`, and solve each series once.

        Parameters
        ----------
        X : array-like of shape (N,), (n_series, N) or (N, n_series)
        y : ignored

        Returns
        -------
        signals : the shape of X
        """
        return like(X, super().fit_transform(X))  # type: ignore[misc]


class SeriesTransformer(_KeepsSeries, _TableTransformer):
    """The base of the transformers."""


def bic_table(trials: list[Trial]) -> dict[str, np.ndarray]:
    """Return trials as columns, in the order of rank and AR order."""
    ordered = sorted(trials, key=lambda trial: (trial.rank, trial.ar_order))
    names = ("rank", "ar_order", "loglik", "bic", "criterion")
    return {name: np.array([getattr(trial, name) for trial in ordered]) for name in names}


def _signal(method: Method, series: Vector) -> tuple[Vector, bool]:
    solution = method(series)
    return solution.signal, solution.converged


def _prediction(method: Method, series: Vector) -> Vector:
    return method(series).prediction()
