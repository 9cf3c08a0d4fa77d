"""The maximum-likelihood signal of a given rank."""

from typing import Any

from sklearn_lowrank._input._arrays import check_vector
from sklearn_lowrank._input._parameters import check_option
from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.timeseries._base import SeriesTransformer
from sklearn_lowrank.timeseries._exact._likelihood import SOLVERS, STARTS
from sklearn_lowrank.timeseries._exact._methods import Likelihood, Noise
from sklearn_lowrank.timeseries._exact._solution import Solution
from sklearn_lowrank.timeseries._parameters import (
    check_ar_coef,
    check_stop,
    ranks_to_try,
)
from sklearn_lowrank.timeseries._time._table import Table


class HankelLowRankDenoiser(SeriesTransformer):
    """Find the most likely signal of finite rank in white or known autoregressive noise.

    Signals of finite rank are the sums of polynomials, exponentials and damped sinusoids. Gaps are
    filled. If the noise is correlated in an unknown way, use `ARNoiseCoordinateDescent`.

    Parameters
    ----------
    rank : int or "auto", default="auto"
        A constant or an exponential has rank 1, a line or a sinusoid rank 2, and ranks add up.
        "auto" takes the one of least BIC, which is 0 if there is no signal.
    ar_coef : array-like of shape (p,), optional
        Known noise ``e[n] = ar_coef[0] * e[n - 1] + ... + innovation``. By default it is white.
    noise_scale : array-like of shape (N,), "trend" or "sqrt_trend", optional
        The noise's standard deviation at each point, up to a factor; or proportional to the level
        of the series, or to its square root.
    solver : {"auto", "mgn", "vpgn"}, default="auto"
        "auto" moves the roots themselves, and takes MGN steps for those that merge. The others
        are modified and variable-projection Gauss-Newton on the whole recurrence.
    init : {"auto", "greedy", "cadzow", "esprit"} or array-like of shape (rank + 1,), default="auto"
        The start. "auto" adds modes greedily, and then exchanges them unless the result is beyond
        doubt. An array holds the a of a recurrence ``sum_k a[k] * s[n + k] = 0``.
    axis : {"auto", 0, 1}, default="auto"
        The axis of a table that time runs along. "auto" reads rows as series, unless there is one
        column or the index holds times.
    max_rank : int, default=30
        The highest rank that "auto" tries. It also stays within a quarter of the points.
    max_iter : int, default=1000
        The most Gauss-Newton steps from the start.
    tol : float, default=1e-8
        Stop when a step would move the signal by less than this share of the residual.
    n_jobs : int, optional
        The joblib workers that share the series of a table.
    verbose : int, default=0
        Whether to show progress bars.

    Attributes
    ----------
    rank_ : int
    ar_coef_ : ndarray of shape (p,)
    axis_ : int
    model_ : SeriesModel
        Only after a fit to a single series.
    bic_table_ : dict of ndarray
        The ``rank``, ``ar_order``, ``loglik`` and ``bic`` of all that was tried, and the
        corrected ``criterion`` that chose. Only if the rank was chosen.
    n_iter_ : int
        The steps from the start, for the first series.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X has column names that are all text.

    Notes
    -----
    The signal s minimises ``(x - s)' W (x - s)`` over all series that obey some linear recurrence
    of order ``rank``, where W is the inverse covariance of the observed noise.

    References
    ----------
    N. Zvonarev, "Structured approximations of time series", dissertation, chapter 3.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lowrank import HankelLowRankDenoiser
    >>> signal = np.sin(2 * np.pi * np.arange(500) / 25)
    >>> series = signal + np.random.default_rng(0).normal(scale=0.5, size=500)
    >>> series[100:120] = np.nan
    >>> denoiser = HankelLowRankDenoiser()
    >>> print(np.abs(denoiser.fit_transform(series) - signal).max() < 0.15, denoiser.rank_)
    True 2
    """

    def __init__(
        self,
        rank: int | str = "auto",
        *,
        ar_coef: Any = None,
        noise_scale: Any = None,
        solver: str = "auto",
        init: Any = "auto",
        axis: int | str = "auto",
        max_rank: int = 30,
        max_iter: int = 1000,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.rank = rank
        self.ar_coef = ar_coef
        self.noise_scale = noise_scale
        self.solver = solver
        self.init = init
        self.axis = axis
        self.max_rank = max_rank
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _learn(self, table: Table) -> Solution:
        self.ar_coef_ = check_ar_coef(self.ar_coef)
        noise, options = Noise(self.ar_coef_, table.noise_scale(self.noise_scale)), self._options()
        ladder = self._choose_rank(table, noise)
        ladder = ladder if isinstance(self.init, str) and self.init == "auto" else None
        return Likelihood(self.rank_, noise, *options)(table.series[0], ladder)

    def _method(self, table: Table) -> Likelihood:
        noise = Noise(self.ar_coef_, table.noise_scale(self.noise_scale))
        return Likelihood(self.rank_, noise, *self._options())

    def _options(self) -> tuple[Any, str, str | Vector]:
        solver = check_option(self.solver, "solver", SOLVERS)
        return check_stop(self.max_iter, self.tol), solver, self._init()

    def _ranks(self, table: Table) -> range:
        ranks, init = super()._ranks(table), self._init()
        if isinstance(init, str):
            return ranks
        if self.rank not in ("auto", init.size - 1):
            raise ValueError(
                f"init has {init.size} coefficients. Pass rank + 1 = {ranks[0] + 1} of them."
            )
        return ranks_to_try(init.size - 1, self.max_rank, table.length, table.length)

    def _init(self) -> str | Vector:
        if isinstance(self.init, str):
            return check_option(self.init, "init", STARTS)
        init = check_vector(self.init, "init")
        if init.size < 2 or not init.any():
            raise ValueError(
                f"init={self.init!r} is not valid. Use two or more numbers, not all 0."
            )
        return init
