"""Fill the gaps of a series from the model that suits it best."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_lowrank._input._parameters import atomic, check_flag, check_option, is_auto
from sklearn_lowrank._input._warn import warn
from sklearn_lowrank.linalg._types import Mask
from sklearn_lowrank.timeseries._batch import check_workers, map_series, warn_unconverged
from sklearn_lowrank.timeseries._causal import CausalMixin
from sklearn_lowrank.timeseries._docs import documented
from sklearn_lowrank.timeseries._model._packing import as_model
from sklearn_lowrank.timeseries._model._series_model import NEGATIVE
from sklearn_lowrank.timeseries._options import ModelOptions, within_bounds
from sklearn_lowrank.timeseries._solvers.core.solution import Diagnostic, Method
from sklearn_lowrank.timeseries._solvers.robust.fit import under_loss
from sklearn_lowrank.timeseries._time._reading import read
from sklearn_lowrank.timeseries._time._spans import in_points
from sklearn_lowrank.timeseries._time._table import Table
from sklearn_lowrank.timeseries._transformer import TableTransformer
from sklearn_lowrank.timeseries._validation import is_robust
from sklearn_lowrank.timeseries._warnings import warn_diagnostics

#: The filled values and perhaps their deviations, whether the fit converged, and any doubt of it.
_Fill = tuple[np.ndarray, bool, Diagnostic | None]

_REMEDY = "Look for spikes and jumps."


@documented
class HankelImputer(CausalMixin, TableTransformer):
    """Fill the gaps of one series, or of each series of a table, and leave the rest as it is.

    Each series gets a model of its own, chosen as `HankelRegressor` chooses it. So a gap is filled
    from the trend, the seasons and the neighbours on both sides.

    Parameters
    ----------
    max_gap : int or duration, optional
        The longest run of missing points to fill. A longer one stays NaN as a whole.
    limit_area : {None, "inside"}, default=None
        "inside" fills only between the first and the last observed value of a series.
    $drift $periods $loss
        Observed values stay as they are under either.
    $level_shifts $bounds
    $causal $time_step $clock
    common_roots : bool, default=False
        Whether the series of a table are channels of one system, with the same exact modes. The
        others then carry a channel across a long gap.
    $axis $n_jobs $verbose

    Attributes
    ----------
    $axis_ $clock_
    n_features_in_ : int
    $feature_names_in_

    Notes
    -----
    By default `fit` learns only the layout of the table. A series is modelled when it is
    transformed, and only if it has a gap to fill. That uses its later points too. With
    ``causal=True``, `fit` models every series, and a gap gets its forecast from the earlier rows.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lowrank import HankelImputer
    >>> series = 10 + np.tile([0.0, 3, 1, -4], 10) + np.random.default_rng(0).normal(0, 0.1, 40)
    >>> series[13:16] = np.nan
    >>> filled, std = HankelImputer().fit(series).impute(series)
    >>> filled[13:16].round(), std[12:17].round(1)
    (array([13., 11.,  6.]), array([0. , 0.1, 0.1, 0.1, 0. ]))
    """

    def __init__(
        self,
        *,
        max_gap: Any = None,
        limit_area: str | None = None,
        drift: bool | str = "auto",
        periods: Any = "auto",
        loss: str = "squared",
        level_shifts: bool | str = "auto",
        bounds: Any = "auto",
        causal: bool | None = None,
        time_step: Any = "auto",
        clock: str = "auto",
        common_roots: bool = False,
        axis: int | str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.max_gap = max_gap
        self.limit_area = limit_area
        self.drift = drift
        self.periods = periods
        self.loss = loss
        self.level_shifts = level_shifts
        self.bounds = bounds
        self.causal = causal
        self.time_step = time_step
        self.clock = clock
        self.common_roots = common_roots
        self.axis = axis
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn which way time runs, and with ``causal=True`` the model of each series.

        Parameters
        ----------
        X : array-like of shape (N,), (n_series, N) or (N, n_series)
            One series, or a table of them: see ``axis``. NaN is a gap.
        y : ignored

        Returns
        -------
        self
        """
        table = self._table(X, self._time_axis(), reset=True)
        self._remember(X, table, values=bool(self.causal))
        self._filler(table, False)
        if self.causal:
            fits = list(map_series(self._method(table), table.items, self.n_jobs, self.verbose))
            self._start_filters(table, fits)
            warn_unconverged(sum(not fit.converged for fit in fits), len(fits), _REMEDY)
            warn_diagnostics([fit.diagnostic for fit in fits], table)
        self.axis_ = table.axis
        return self

    def impute(self, X: Any) -> tuple[Any, Any]:
        """Return the series with their gaps at the conditional mean, and its deviations.

        Parameters
        ----------
        X : array-like of shape (N,), (n_series, N) or (N, n_series)

        Returns
        -------
        filled, std : the shape of X
            The deviation is 0 at observed points, NaN where a gap stays, and infinite in a series
            of only one observed point.
        """
        filled, std = self._impute(X, True)
        return filled, std

    def _transform(self, X: Any) -> Any:
        return self._impute(X, False)[0]

    def _impute(self, X: Any, return_std: bool) -> list[Any]:
        check_is_fitted(self)
        if self.causal:
            table, estimates = self._filtered(X)
            gaps = np.isnan(table.series)
            filled = np.where(gaps, estimates.prediction, table.series)
            self._warn_of_negatives(table, filled)
            return self._outputs(X, table, filled, gaps * estimates.deviation)
        if isinstance(X, pd.Series | pd.DataFrame) and X.isna().any(axis=None):
            self._warn_of_look_ahead(X)
        table = self._table(X, self.axis_, reset=False)
        wanted = table.covered()
        if self.limit_area is not None:
            seen = ~np.isnan(table.series)
            wanted &= (seen.cumsum(axis=1) > 0) & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
        jobs = np.stack([table.items, wanted.reshape(table.items.shape)], axis=1)
        fills = map_series(self._filler(table, return_std), jobs, self.n_jobs, self.verbose)
        results, converged, diagnostics = zip(*fills, strict=True)
        warn_unconverged(converged.count(False), len(jobs), _REMEDY)
        warn_diagnostics(diagnostics, table)
        filled, *std = np.stack(results, 1).reshape(-1, *wanted.shape)
        self._warn_of_negatives(table, filled)
        return self._outputs(X, table, filled, *std)

    def _outputs(self, X: Any, table: Table, filled: np.ndarray, *std: np.ndarray) -> list[Any]:
        """Return the caller's values, of which each replicate keeps its own, and any deviations."""
        gaps = np.isnan(given := table.given())
        results = [np.where(gaps, table.restore(filled), given)]
        results += [np.where(gaps, table.restore(each), 0.0) for each in std]
        return [self._in_container(X, each) for each in results]

    def _warn_of_negatives(self, table: Table, filled: np.ndarray) -> None:
        positive = ~(table.series <= 0).any(axis=1)
        if is_auto(self.bounds) and (filled[positive] < 0).any():
            warn(f"{NEGATIVE} To fill nothing beyond the ends, pass limit_area='inside'.")

    def _table(self, X: Any, axis: Any, *, reset: bool) -> Table:
        common = check_flag(self.common_roots, "common_roots")
        return read(self, X, axis, reset=reset, time_step=self.time_step, common_roots=common)

    def _filler(self, table: Table, return_std: bool) -> partial[_Fill]:
        check_workers(self.n_jobs, self.verbose)
        longest = (
            math.inf if self.max_gap is None else in_points(self.max_gap, "max_gap", table.grid)
        )
        if self.limit_area is not None:
            check_option(self.limit_area, "limit_area", ("inside",))
        return partial(_fill, self._method(table), longest, return_std)

    def _method(self, table: Table) -> Method:
        options = ModelOptions.checked(
            table, drift=self.drift, periods=self.periods, level_shifts=self.level_shifts
        )
        return within_bounds(under_loss(options, self._is_robust()), self.bounds, table)

    def _is_robust(self) -> bool:
        return is_robust(self.loss)


def _fill(method: Method, longest: float, return_std: bool, job: np.ndarray) -> _Fill:
    """Fill a series, or its channels. A job holds them, and then which points the caller has."""
    series, wanted = job
    results = np.array([series, 0 * series][: 1 + return_std])
    gaps = _short_gaps(np.isnan(series), longest) & wanted.astype(bool)
    if not gaps.any():
        return results, True, None
    if np.count_nonzero(~np.isnan(series)) == 1:
        results[:, gaps] = [[np.nanmax(series)], [np.inf]][: len(results)]
        return results, True, None
    solution, positions = method(series), np.flatnonzero(np.atleast_2d(gaps).any(axis=0))
    model = as_model(replace(solution, positive=False))  # the table warns once for all its series
    predicted = model.predict(positions, return_std=return_std)
    for result, values in zip(results, predicted if return_std else [predicted], strict=True):
        result[gaps] = values.T[gaps[..., positions]]
    return results, solution.converged, solution.diagnostic


def _short_gaps(missing: Mask, longest: float) -> Mask:
    if missing.ndim > 1:
        return np.array([_short_gaps(row, longest) for row in missing])
    runs = np.cumsum(~missing)  # the same number throughout a gap
    return missing & (np.bincount(runs, missing)[runs] <= longest)
