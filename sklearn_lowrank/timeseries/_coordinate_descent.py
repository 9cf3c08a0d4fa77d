"""A signal of finite rank in autoregressive noise that is not known."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_lowrank._input._parameters import check_integer
from sklearn_lowrank.timeseries._base import SeriesTransformer, bic_table
from sklearn_lowrank.timeseries._batch import warn_unconverged
from sklearn_lowrank.timeseries._exact._joint import fit_jointly
from sklearn_lowrank.timeseries._exact._methods import Likelihood, Noise
from sklearn_lowrank.timeseries._exact._solution import Solution, solution
from sklearn_lowrank.timeseries._parameters import (
    MAX_AR_ORDER,
    check_ar_coef,
    check_choice,
    check_stop,
)
from sklearn_lowrank.timeseries._time._table import Table


class ARNoiseCoordinateDescent(SeriesTransformer):
    """Find a signal of finite rank together with the autoregressive noise around it.

    This is the transformer for real series, whose noise is seldom white. The series of a table
    share the rank and the AR coefficients; each has its own signal and noise level.

    Parameters
    ----------
    rank : int or "auto", default="auto"
        A constant or an exponential has rank 1, a line or a sinusoid rank 2, and ranks add up.
        "auto" takes the one of least BIC, which is 0 if there is no signal.
    ar_order : int or "auto", default="auto"
        The order of the noise; 0 is white. "auto" takes the one of least BIC.
    noise_scale : array-like of shape (N,), "trend" or "sqrt_trend", optional
        The noise's standard deviation at each point, up to a factor; or proportional to the level
        of the series, or to its square root.
    ar_init : array-like of shape (p,), optional
        A guess at the AR coefficients. The signals that it leads to are tried beside the others.
    axis : {"auto", 0, 1}, default="auto"
        The axis of a table that time runs along. "auto" reads rows as series, unless there is one
        column or the index holds times.
    max_rank : int, default=30
        The highest rank that "auto" tries. It also stays within a quarter of the points.
    max_ar_order : int, default=5
        The highest order that "auto" tries. It also stays within a tenth of the points.
    max_iter : int, default=200
        The most alternations between the signal and the noise.
    tol : float, default=1e-6
        Stop when an alternation adds less than this to the log-likelihood of a series.
    n_jobs : int, optional
        The joblib workers that share the series of a table.
    verbose : int, default=0
        Whether to show progress bars.

    Attributes
    ----------
    rank_ : int
    ar_order_ : int
    ar_coef_ : ndarray of shape (p,)
        The noise follows ``e[n] = ar_coef_[0] * e[n - 1] + ... + innovation``, and is stationary.
    axis_ : int
    model_ : SeriesModel
        Only after a fit to a single series.
    bic_table_ : dict of ndarray
        The ``rank``, ``ar_order``, ``loglik`` and ``bic`` of all that was tried, and the
        corrected ``criterion`` that chose. For a table, these are sums over up to 12 of its series.
    loglik_history_ : ndarray of shape (n_iter,)
        The log-likelihood after each alternation at the chosen rank and order. It never falls.
    n_iter_ : int
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X has column names that are all text.

    Notes
    -----
    The fit alternates between the maximum-likelihood signal under the current noise and the exact
    maximum-likelihood AR model of the residual. The rank r and the order p minimise
    ``BIC = -2 loglik + (2 r + p) log N``, corrected for short series and for fits whose forecasts
    their parameters' errors would rule.

    References
    ----------
    N. Zvonarev, "Structured approximations of time series", dissertation, section 5.4.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sklearn_lowrank import ARNoiseCoordinateDescent
    >>> noise = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=400))
    >>> series = 3 * np.sin(2 * np.pi * np.arange(400) / 12) + noise
    >>> fitted = ARNoiseCoordinateDescent().fit(series)
    >>> fitted.rank_, fitted.ar_coef_.round(1)
    (2, array([0.7]))
    """

    _estimates_noise = True

    def __init__(
        self,
        rank: int | str = "auto",
        ar_order: int | str = "auto",
        *,
        noise_scale: Any = None,
        ar_init: Any = None,
        axis: int | str = "auto",
        max_rank: int = 30,
        max_ar_order: int = 5,
        max_iter: int = 200,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.rank = rank
        self.ar_order = ar_order
        self.noise_scale = noise_scale
        self.ar_init = ar_init
        self.axis = axis
        self.max_rank = max_rank
        self.max_ar_order = max_ar_order
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _learn(self, table: Table) -> Solution:
        ranks, orders = self._ranks(table), self._orders(table)
        stop, ar_init = check_stop(self.max_iter, self.tol), self._ar_init(orders)
        problems = self._sample(
            table, ranks, Noise(np.empty(0), table.noise_scale(self.noise_scale))
        )
        if not problems:  # all series are too short, and come back unchanged
            self.rank_, self.ar_order_, self.ar_coef_ = ranks[0], orders[0], np.zeros(orders[0])
            self.bic_table_, self.loglik_history_, self.n_iter_ = bic_table([]), np.empty(0), 1
            return self._method(table)(table.series[0])

        joint = fit_jointly(problems, ranks, orders, ar_init, stop, self._rank_progress)
        first, converged = joint.descent.fits[0], joint.descent.converged
        self.rank_, self.ar_order_ = joint.trials[0].rank, joint.trials[0].ar_order
        self.ar_coef_ = first.problem.noise.ar_coef
        self.bic_table_ = bic_table(joint.trials)
        self.loglik_history_ = np.array(joint.descent.history)
        self.n_iter_ = self.loglik_history_.size
        if len(table.series) == 1:
            return solution(replace(first.estimate(), converged=converged and first.converged))
        warn_unconverged(int(not converged), 1)
        return self._method(table)(table.series[0])

    def _method(self, table: Table) -> Likelihood:
        return Likelihood(self.rank_, Noise(self.ar_coef_, table.noise_scale(self.noise_scale)))

    def _orders(self, table: Table) -> range:
        order = check_choice(self.ar_order, "ar_order", MAX_AR_ORDER)
        top = check_integer(self.max_ar_order, "max_ar_order", low=0, high=MAX_AR_ORDER)
        count = table.typical_count
        if order is None:
            return range(min(top, count // 10) + 1)
        if order >= count > 2 * self._ranks(table)[0]:
            raise ValueError(f"ar_order={order} is too high for {count} points. Use a lower one.")
        return range(order, order + 1)

    def _ar_init(self, orders: range) -> np.ndarray | None:
        if self.ar_init is None:
            return None
        ar_init = check_ar_coef(self.ar_init, "ar_init")
        if self.ar_order not in ("auto", ar_init.size):
            raise ValueError(
                f"ar_init has {ar_init.size} coefficients. ar_order needs {orders[0]}."
            )
        return ar_init
