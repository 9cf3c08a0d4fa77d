"""Fill the gaps of a series from the model that suits it best."""

import math
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_lowrank._input._parameters import atomic
from sklearn_lowrank.linalg._types import Mask, Matrix, Vector
from sklearn_lowrank.timeseries._base import TableTransformer
from sklearn_lowrank.timeseries._batch import check_workers, map_series, warn_unconverged
from sklearn_lowrank.timeseries._docs import documented
from sklearn_lowrank.timeseries._model import as_model
from sklearn_lowrank.timeseries._options import ModelOptions
from sklearn_lowrank.timeseries._time._spans import in_points
from sklearn_lowrank.timeseries._time._table import Table, read


@documented
class HankelImputer(TableTransformer):
    """Fill the gaps of one series, or of each series of a table, and leave the rest as it is.

    Each series gets a model of its own, chosen as `HankelRegressor` chooses it. So a gap is filled
    from the trend, the seasons and the neighbours on both sides.

    Parameters
    ----------
    max_gap : int or duration, optional
        The longest run of missing points to fill. A longer one stays NaN as a whole.
    $drift $periods $axis $n_jobs $verbose

    Attributes
    ----------
    $axis_
    n_features_in_ : int
    $feature_names_in_

    Notes
    -----
    `fit` learns only the layout of the table. A series is modelled when it is transformed, and only
    if it has a gap to fill. That uses its later points too, so cross-validate forecasts with the
    imputer inside each split.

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
        drift: bool | str = "auto",
        periods: Any = "auto",
        axis: int | str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.max_gap = max_gap
        self.drift = drift
        self.periods = periods
        self.axis = axis
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and learn which way time runs.

        Parameters
        ----------
        X : array-like of shape (N,), (n_series, N) or (N, n_series)
            One series, or a table of them: see ``axis``. NaN is a gap.
        y : ignored

        Returns
        -------
        self
        """
        table = read(self, X, self.axis, reset=True)
        self._filler(table, False)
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
        table = read(self, X, self.axis_, reset=False)
        results, failures = np.empty((1 + return_std, *table.series.shape)), 0
        fill = self._filler(table, return_std)
        for row, (own, converged) in enumerate(
            map_series(fill, table.series, self.n_jobs, self.verbose)
        ):
            results[:, row], failures = own, failures + (not converged)
        warn_unconverged(failures, len(table.series), "Look for spikes and jumps.")
        return [self._output(X, table, each) for each in results]

    def _filler(self, table: Table, return_std: bool) -> partial[tuple[Matrix, bool]]:
        check_workers(self.n_jobs, self.verbose)
        longest = (
            math.inf if self.max_gap is None else in_points(self.max_gap, "max_gap", table.grid)
        )
        wanted = np.zeros(table.length, bool)
        wanted[slice(None) if table.positions is None else table.positions] = True
        options = ModelOptions.checked(table, drift=self.drift, periods=self.periods)
        return partial(_fill, options, wanted, longest, return_std)


def _fill(
    options: ModelOptions, wanted: Mask, longest: float, return_std: bool, series: Vector
) -> tuple[Matrix, bool]:
    """Return a filled series and perhaps its deviations as rows, and whether the fit converged."""
    missing = np.isnan(series)
    rows = np.array([series, 0 * series][: 1 + return_std])
    runs = np.cumsum(~missing)  # the same number throughout a gap
    gaps = np.flatnonzero(missing & wanted & (np.bincount(runs, missing)[runs] <= longest))
    if not gaps.size:
        return rows, True
    if (count := int(runs[-1])) == 1:
        rows[:, gaps] = [[np.nanmax(series)], [np.inf]][: len(rows)]
        return rows, True
    model = as_model(options.solver(count, series.size)(series), None)
    rows[:, gaps] = model.predict(gaps, return_std=return_std)
    return rows, model.converged
