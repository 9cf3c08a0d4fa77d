"""The fitted model of one series."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sklearn_lowrank._input._parameters import check_integer, check_option, check_real
from sklearn_lowrank.linalg._hankel import lagged_products
from sklearn_lowrank.linalg._recurrence import recurrence_of
from sklearn_lowrank.linalg._types import Complex, Indices, Vector
from sklearn_lowrank.timeseries._batch import one_thread
from sklearn_lowrank.timeseries._drift._modes import DriftingModes
from sklearn_lowrank.timeseries._exact._problem import Constraints, Problem, bic
from sklearn_lowrank.timeseries._exact._solution import Solution
from sklearn_lowrank.timeseries._inference._drifting import DriftInference
from sklearn_lowrank.timeseries._inference._exact import ExactInference
from sklearn_lowrank.timeseries._inference._modes import QUANTITIES, Component
from sklearn_lowrank.timeseries._inference._summary import as_html, as_text, describe
from sklearn_lowrank.timeseries._parameters import MAX_LENGTH
from sklearn_lowrank.timeseries._time._grid import TimeGrid, as_index


class LjungBox(NamedTuple):
    """The result of `SeriesModel.ljung_box`."""

    statistic: float
    pvalue: float
    lags: int


@dataclass(frozen=True, eq=False, repr=False)
class SeriesModel:
    """A series as a signal of exact or drifting modes, plus autoregressive noise.

    Estimators make these: see their ``model_`` and ``decompose``. Arrays are in time order, with
    one value for each of `times`; an absent time is a gap.

    Attributes
    ----------
    series : ndarray of shape (N,)
        The data, with NaN in gaps.
    signal : ndarray of shape (N,)
    roots : complex ndarray of shape (rank,)
        The signal is a sum of their powers, times polynomials where they repeat.
    ar_coef : ndarray of shape (p,)
        The noise follows ``e[n] = ar_coef[0] * e[n - 1] + ... + innovation``.
    noise_scale : ndarray of shape (N,) or None
        The envelope that multiplies that noise.
    noise_std : float
        The maximum-likelihood deviation of the innovations, before the envelope.
    loglik : float
        The exact Gaussian log-likelihood of the observed points.
    converged : bool
    ar_estimated : bool
        Whether ``ar_coef`` was estimated, and so adds to the uncertainty of forecasts.
    grid : TimeGrid or None
        The times, if the data had any.
    held_roots : tuple of complex
        Those of the roots that were not estimated, such as the 1 of a level.
    rank_estimated : bool
        Whether the rank was chosen from the data. Slow growth is then forecast for no longer
        than the length of the series.
    drift : DriftingModes or None
        The state-space form, if the modes drift. The signal is then its conditional mean, and
        ``roots`` move it between its random steps. The noise has a white part too, ``noise_std`` is
        the usual error of a one-step forecast, and ``loglik`` is given the first observed point.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lowrank import HankelLowRankDenoiser
    >>> series = 3 * np.cos(2 * np.pi * np.arange(48) / 12)
    >>> model = HankelLowRankDenoiser().fit(series).model_
    >>> model.modes[["component", "period", "amplitude"]].round(6)
      component  period  amplitude
    0   cycle_1    12.0        3.0
    >>> model.forecast(3).round(3)
    array([3.   , 2.598, 1.5  ])
    """

    series: Vector
    signal: Vector
    roots: Complex
    ar_coef: Vector
    noise_scale: Vector | None
    noise_std: float
    loglik: float
    converged: bool
    ar_estimated: bool = False
    grid: TimeGrid | None = None
    held_roots: tuple[complex, ...] = ()
    rank_estimated: bool = False
    drift: DriftingModes | None = None

    @property
    def rank(self) -> int:
        """The number of roots: less than was asked for if fewer explain the series exactly."""
        return self.roots.size

    @property
    def n_observed(self) -> int:
        """The number of points that are not gaps."""
        return int(np.count_nonzero(~np.isnan(self.series)))

    @property
    def times(self) -> pd.Index:
        """The time of each point, or its position if the data had no times."""
        return self._times(0, self.series.size)

    @property
    def recurrence(self) -> Vector:
        """The a with ``sum_k a[k] * signal[n + k] = 0``, scaled so that its largest entry is -1."""
        return recurrence_of(self.roots)

    @property
    def bic(self) -> float:
        """``-2 loglik + (2 rank + p) log(n_observed)``; the lower, the better."""
        return bic(self.loglik, self.rank, self.ar_coef.size, self.n_observed)

    @property
    def signal_std(self) -> Vector:
        """The standard error of the signal at each point, to first order in the noise."""
        return self._inference.signal_std()

    @property
    def residuals(self) -> Vector:
        """The whitened residuals, with NaN in gaps: independent, of deviation `noise_std`."""
        return self._inference.residuals()

    @property
    def modes(self) -> pd.DataFrame:
        """A row for each term of the signal, trends first, then cycles by strength.

        A term is ``amplitude * n**degree * exp(-damping * n) * cos(2 pi n / period + phase)``,
        where n counts points from 0. Columns that end in ``_std`` are standard errors, and
        ``component`` names the column of `components` that holds the term. Roots that the data
        cannot tell apart are read as one repeated root, so that a polynomial trend has a row for
        each degree. Drifting modes are described at the last point, from which n then counts; the
        harmonics of a season share a component.
        """
        numbers = [*QUANTITIES, *(f"{name}_std" for name in QUANTITIES)]
        rows = [
            (name, degree, *values, *errors)
            for name, part in self._components.items()
            for degree, values, errors in zip(part.degrees, part.values, part.errors, strict=True)
        ]
        modes = pd.DataFrame(rows, columns=["component", "degree", *numbers])
        return modes.astype({"degree": int} | dict.fromkeys(numbers, float))

    def components(self, by: str = "mode") -> pd.DataFrame:
        """Split the signal into columns that sum to it.

        Parameters
        ----------
        by : {"mode", "kind"}, default="mode"
            A column for each component of `modes`, or the two columns "trend" and "cycles". A
            cycle longer than the series counts as trend.

        Returns
        -------
        components : DataFrame
            Indexed by `times`. If the signal is not quite of its rank, as after a few Cadzow
            iterations, the column "remainder" holds what the modes leave.
        """
        check_option(by, "by", ("mode", "kind"))
        zero = np.zeros(self.signal.size)
        columns = {"trend": zero, "cycles": zero} if by == "kind" else {}
        for name, part in self._components.items():
            key = name if by == "mode" else "trend" if part.is_trend else "cycles"
            columns[key] = columns.get(key, zero) + part.series
        remainder = self.signal - sum(columns.values(), zero)
        if np.abs(remainder).max() > 1e-10 * np.abs(self.signal).max():
            columns["remainder"] = remainder
        return pd.DataFrame(columns, index=self.times)

    def forecast(self, steps: int, *, return_std: bool = False) -> Any:
        """Predict the next values: the signal plus the conditional mean of the noise.

        A mode that grows fast and is visible only in the last few points is let decay.

        Parameters
        ----------
        steps : int
        return_std : bool, default=False

        Returns
        -------
        mean : ndarray or Series of shape (steps,)
            A Series if the data had times.
        std : ndarray or Series of shape (steps,)
            Only with ``return_std``: the deviation of the future value around the mean, from the
            noise and from the uncertainty of the parameters.
        """
        start = self.series.size
        positions = np.arange(start, start + check_integer(steps, "steps", low=1, high=10**7))
        results: list[Any] = self._answer(
            partial(self._inference.predict, return_std=return_std), positions
        )
        if self.grid is not None:
            results = [pd.Series(values, self.grid.times(positions)) for values in results]
        return tuple(results) if return_std else results[0]

    def predict(self, times: Any, *, return_std: bool = False) -> Any:
        """Predict the value at any times from all the other points.

        Parameters
        ----------
        times : array-like of shape (n,)
            On the grid: before, among or after `times`. Positions, if the data had no times.
        return_std : bool, default=False

        Returns
        -------
        mean : ndarray of shape (n,)
        std : ndarray of shape (n,)
            Only with ``return_std``: the deviation of the value around the mean.
        """
        ask = partial(self._inference.predict, return_std=return_std)
        results = self._answer(ask, self._positions(times))
        return tuple(results) if return_std else results[0]

    def predict_interval(self, times: Any, coverage: float = 0.95) -> tuple[Vector, Vector]:
        """Return the limits within which the value at each time falls with some probability.

        Parameters
        ----------
        times : array-like of shape (n,)
            As for `predict`.
        coverage : float in (0, 1), default=0.95

        Returns
        -------
        lower, upper : ndarray of shape (n,)
        """
        coverage = check_real(coverage, "coverage", low=0, high=1, open_low=True, open_high=True)
        normals = special.ndtri((1 - coverage) / 2) * np.array([1, -1])
        ask = partial(self._inference.quantiles, normals=normals)
        lower, upper = self._answer(ask, self._positions(times))
        return lower, upper

    def ljung_box(self, lags: int | None = None) -> LjungBox:
        """Test the whitened residuals for autocorrelation. A small p-value says some is left.

        Parameters
        ----------
        lags : int, optional
            By default the AR order plus a fifth of the points, or plus 20 if that is less.

        Returns
        -------
        result : named tuple of ``statistic``, ``pvalue`` and ``lags``
        """
        fitted, count = self.ar_coef.size if self.ar_estimated else 0, self.n_observed
        lags = min(fitted + min(max(count // 5, 1), 20), count - 1) if lags is None else lags
        lags = check_integer(lags, "lags", low=fitted + 1, high=count - 1)
        residuals = self.residuals[~np.isnan(self.series)] / self.noise_std
        if not np.ptp(residuals) > 1e-6:
            return LjungBox(0.0, 1.0, lags)
        sums = lagged_products(residuals - residuals.mean(), lags)
        terms = (sums[1:] / sums[0]) ** 2 / (count - np.arange(1, lags + 1))
        statistic = float(count * (count + 2) * terms.sum())
        return LjungBox(statistic, float(special.chdtrc(lags - fitted, statistic)), lags)

    def summary(self) -> str:
        """Return a report of the fit, the noise and the modes."""
        return as_text(self._facts(), self.modes, self.drift is not None)

    def __repr__(self) -> str:
        return (
            f"SeriesModel(points={self.series.size}, rank={self.rank}, "
            f"ar_order={self.ar_coef.size}, noise_std={self.noise_std:.4g}, bic={self.bic:.1f}"
            f"{'' if self.drift is None else f', drift={self.drift}'})"
        )

    def _repr_html_(self) -> str:
        return as_html(self._facts(), self.modes, self.drift is not None)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _facts(self) -> dict[str, str]:
        coef = ", ".join(f"{value:.3f}" for value in self.ar_coef)
        envelope = "" if self.noise_scale is None else ", times an envelope"
        facts = {
            "Model": describe(self.drift),
            "Points": f"{self.series.size} ({self.series.size - self.n_observed} missing)",
            "Rank": f"{self.rank}{'' if self.converged else ' (not converged)'}",
            "Noise": f"AR({self.ar_coef.size}): {coef}" if coef else "white",
            "Innovation deviation": f"{self.noise_std:.4g}{envelope}",
            "Log-likelihood": f"{self.loglik:.2f}",
            "BIC": f"{self.bic:.2f}",
        }
        if self.n_observed > self.ar_coef.size + 1:
            test = self.ljung_box()
            facts["Ljung-Box p-value"] = f"{test.pvalue:.3g} at {test.lags} lags"
        return facts

    def _times(self, start: int, stop: int) -> pd.Index:
        positions = pd.RangeIndex(start, stop)
        return positions if self.grid is None else self.grid.times(positions)

    def _positions(self, times: Any) -> Indices:
        grid = self.grid or TimeGrid("integers", ())
        positions = grid.positions(times)
        if (far := (positions >= MAX_LENGTH) | (positions < self.series.size - MAX_LENGTH)).any():
            raise ValueError(
                f"The time {as_index(times)[far][0]} lies beyond the limit of {MAX_LENGTH:,} grid "
                "points. Ask for times nearer to the data."
            )
        return positions

    def _answer(self, ask: Callable[[Indices], Any], positions: Indices) -> Any:
        if not self.rank and self.signal.any():
            raise ValueError(
                f"A series of {self.n_observed} points is too short for its rank, and has no model "
                "to predict from. Lower the rank, or add data."
            )
        with one_thread:
            return ask(positions)

    @cached_property
    def _inference(self) -> ExactInference | DriftInference:
        if self.drift is not None:
            return DriftInference(self.drift, self.series, self.noise_scale)
        constraints = Constraints(self.held_roots, self.rank_estimated)
        problem = Problem(self.series, self.ar_coef, self.noise_scale, constraints)
        return ExactInference(problem, self.signal, self.roots.tolist(), self.ar_estimated)

    @cached_property
    def _components(self) -> dict[str, Component]:
        parts = self._inference.components()
        trends = sum(part.is_trend for part in parts)
        return {
            f"trend_{k}" if part.is_trend else f"cycle_{k - trends}": part
            for k, part in enumerate(parts, 1)
        }


def as_model(solution: Solution, grid: TimeGrid | None) -> SeriesModel:
    """Return a solver's result as a model that shares no array with the caller."""
    return SeriesModel(
        series=solution.series.copy(),
        signal=solution.signal.copy(),
        roots=np.array(solution.roots, dtype=np.complex128),
        ar_coef=solution.ar_coef.copy(),
        noise_scale=None if solution.envelope is None else solution.envelope.copy(),
        noise_std=solution.noise_std,
        loglik=solution.loglik,
        converged=solution.converged,
        ar_estimated=solution.ar_estimated,
        grid=grid,
        held_roots=solution.constraints.held,
        rank_estimated=solution.constraints.wary,
        drift=solution.drift,
    )
