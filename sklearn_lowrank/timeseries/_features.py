"""The modes of each series, as features for a classifier or a regressor."""

import math
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_lowrank._input._parameters import atomic, check_integer, check_option
from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.timeseries._batch import check_workers, map_series, warn_unconverged
from sklearn_lowrank.timeseries._docs import documented
from sklearn_lowrank.timeseries._model._packing import as_model
from sklearn_lowrank.timeseries._model._series_model import SeriesModel
from sklearn_lowrank.timeseries._solvers.core.limits import MAX_RANK, check_size
from sklearn_lowrank.timeseries._solvers.core.setting import Setting
from sklearn_lowrank.timeseries._solvers.hankel.methods import Likelihood
from sklearn_lowrank.timeseries._solvers.hankel.orders import OneOrder
from sklearn_lowrank.timeseries._solvers.hankel.rank_path import RankPath
from sklearn_lowrank.timeseries._solvers.hankel.rank_selection import select
from sklearn_lowrank.timeseries._time._long import time_level
from sklearn_lowrank.timeseries._time._reading import read
from sklearn_lowrank.timeseries._time._table import Table
from sklearn_lowrank.timeseries._transformer import TableTransformer
from sklearn_lowrank.timeseries._validation import ranks_to_try

_ORDERS = ("strength", "frequency")
_FAST_GROWTH = 100  # factors e over the series, beyond which the amplitude at point 0 may underflow
_SPIKE = 9  # noise variances: a mode with less energy beside its largest point has no known damping


class _Mode(NamedTuple):
    frequency: float = 0.0
    damping: float = 0.0
    amplitude: float = 0.0


@documented
class ModeFeatures(TableTransformer):
    """Describe each series by the frequencies, dampings and amplitudes of its strongest modes.

    `transform` gives a row for each series: ``frequency_1``, ``damping_1``, ``amplitude_1`` and so
    on for each mode, then ``level`` and ``noise_std``. Each series is fitted on its own, by maximum
    likelihood, with a constant level and as many modes as BIC finds in it. The columns of the modes
    that it lacks hold 0.

    Parameters
    ----------
    n_modes : int, default=3
        The modes to report. A damped sinusoid is one, and so is a plain decay or a line.
    order : {"strength", "frequency"}, default="strength"
        Mode 1 is the one with the most energy, or the slowest of those reported. Use "frequency"
        if all series have the same modes, at strengths that vary.
    $time_step $axis $n_jobs $verbose

    Attributes
    ----------
    $axis_
    n_features_in_ : int
    $feature_names_in_

    Notes
    -----
    A mode is ``amplitude * exp(-damping * n) * cos(2 pi frequency n + phase)``, with the frequency
    in cycles per point. Its n counts from where it is largest: the first observed point, or the
    last if it grows. The phase is left out, so that features do not depend on when a recording
    starts. At frequency 0 the amplitude has a sign; a line has damping 0 and half its rise. A
    mode that stands out at one point only counts as noise.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lowrank import ModeFeatures
    >>> n = np.arange(100)
    >>> rows = [5 + 2 * np.exp(-0.03 * n) * np.cos(2 * np.pi * f * n) for f in (0.1, 0.25)]
    >>> ModeFeatures(1).set_output(transform="pandas").fit_transform(rows).round(3)
       frequency_1  damping_1  amplitude_1  level  noise_std
    0         0.10       0.03          2.0    5.0        0.0
    1         0.25       0.03          2.0    5.0        0.0
    """

    _keeps_level = False  # for older pickles, whose classifiers were trained without it

    def __init__(
        self,
        n_modes: int = 3,
        *,
        order: str = "strength",
        time_step: Any = "auto",
        axis: int | str = "auto",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_modes = n_modes
        self.order = order
        self.time_step = time_step
        self.axis = axis
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the shape of the table. Nothing is learned from its values.

        Parameters
        ----------
        X : array-like of shape (N,), (n_series, N) or (N, n_series)
            One series, or a table of them: see ``axis``. NaN is a gap.
        y : ignored

        Returns
        -------
        self
        """
        check_workers(self.n_jobs, self.verbose)
        check_integer(self.n_modes, "n_modes", low=1, high=(MAX_RANK - 1) // 2)
        check_option(self.order, "order", _ORDERS)
        self.axis_ = read(self, X, self.axis, reset=True, time_step=self.time_step).axis
        self._keeps_level = True
        return self

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that `transform` gives.

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the names that were fitted.

        Returns
        -------
        names : ndarray of str of shape (3 * n_modes + 2,)
        """
        OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        names = [f"{name}_{k + 1}" for k in range(self.n_modes) for name in _Mode._fields]
        return np.array([*names, "level", "noise_std"], dtype=object)

    def _transform(self, X: Any) -> Any:
        check_is_fitted(self)
        table = read(self, X, self.axis_, reset=False, time_step=self.time_step)
        check_size(2 * self.n_modes + 1, table.length)
        solve = partial(_features, self.n_modes, self.order, self._keeps_level)
        rows, converged = zip(
            *map_series(solve, table.series, self.n_jobs, self.verbose), strict=True
        )
        warn_unconverged(converged.count(False), len(rows), "Lower n_modes.")
        values = np.array(rows)
        if table.axis == 0:
            names = _series_names(X, table)
            X = values if names is None else pd.DataFrame(index=names)
        return self._output(X, Table(values), values)


def _series_names(X: Any, table: Table) -> pd.Index | None:
    """Return the labels of series that run down the rows: columns, or a long table's keys."""
    if table.rows is None:
        return X.columns if isinstance(X, pd.DataFrame) else None
    keys = X.index.droplevel(time_level(X.index)).dropna().unique()
    if len(keys) == len(table.series):
        return keys
    return pd.DataFrame(0, keys, X.columns).stack(future_stack=True).index


def _fit_modes(series: Vector, max_rank: int, keeps_level: bool) -> SeriesModel | None:
    """Return the fit of least BIC in white noise, unless the series is too short to choose one.

    Unless the level is kept, a slow exponential may take its place. That is then the strongest
    mode, and moves the others to columns that mean something else in the next series.
    """
    ranks = ranks_to_try("auto", max_rank, int(np.count_nonzero(~np.isnan(series))), series.size)
    if not ranks.automatic:
        return None
    white, ranks = Setting(), ranks._replace(keeps_level=keeps_level)
    best = select([OneOrder(RankPath(white.problem(series, ranks.constraints)))], ranks)[0]
    return as_model(Likelihood(best.rank, white, best.constraints)(series, best.fits[0]))


def _features(
    n_modes: int, order: str, keeps_level: bool, series: Vector
) -> tuple[list[float], bool]:
    """Return the row of a series, and whether its fit converged."""
    observed, unit = np.flatnonzero(~np.isnan(series)), float(np.nanmax(np.abs(series))) or 1.0
    series = series[observed[0] : observed[-1] + 1] / unit
    model = _fit_modes(series, 2 * n_modes + 1, keeps_level)
    found = [] if model is None else _modes(model)
    rest = series - sum(part for _, part in found)
    modes = [mode for mode, _ in sorted(found, key=lambda pair: -pair[1] @ pair[1])[:n_modes]]
    modes = (sorted(modes) if order == "frequency" else modes) + [_Mode()] * (n_modes - len(modes))
    row = [value for mode in modes for value in mode._replace(amplitude=mode.amplitude * unit)]
    row += [np.nanmean(rest) * unit, np.nanstd(rest) * unit]
    return row, model is None or model.converged


def _modes(model: SeriesModel) -> list[tuple[_Mode, Vector]]:
    """Return each mode with its series. A constant or a spike is none; a line loses its mean."""
    parts, modes = model.components(), []
    terms = {term.component: term for term in model.modes.itertuples()}  # of the highest degree
    for name, term in terms.items():
        part, is_polynomial = parts[name].to_numpy(), term.period == math.inf and not term.damping
        if is_polynomial and not term.degree:
            continue
        part = part - part.mean() if is_polynomial else part
        if part @ part - np.max(part**2) <= _SPIKE * model.noise_std**2:
            continue
        sign = math.copysign(1, term.amplitude) if term.period == math.inf else 1
        modes.append((_Mode(1 / term.period, term.damping, sign * _height(part, term)), part))
    return modes


def _height(part: Vector, term: Any) -> float:
    """Return the largest value of a mode's envelope."""
    growth = max(-term.damping, 0) * (part.size - 1)
    if term.degree or growth > _FAST_GROWTH:
        return float(np.abs(part).max())
    return abs(term.amplitude) * math.exp(growth)
