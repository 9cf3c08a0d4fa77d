"""Cadzow's iterations with weights."""

from typing import Any

from sklearn_lowrank._input._parameters import check_integer, check_option, check_real
from sklearn_lowrank.timeseries._base import SeriesTransformer
from sklearn_lowrank.timeseries._exact._methods import Cadzow, Noise
from sklearn_lowrank.timeseries._exact._solution import Solution
from sklearn_lowrank.timeseries._parameters import check_ar_coef, check_stop
from sklearn_lowrank.timeseries._time._table import Table


class WeightedCadzow(SeriesTransformer):
    """Approximate series by ones of finite rank, through the SVD of their trajectory matrices.

    This covers singular spectrum analysis (``alpha=1, max_iter=1``), Cadzow's classical method
    (``alpha=1``), and weights that bring its error close to that of `HankelLowRankDenoiser`.

    Parameters
    ----------
    rank : int or "auto", default="auto"
        A constant or an exponential has rank 1, a line or a sinusoid rank 2, and ranks add up.
        "auto" takes the one of least BIC, which is 0 if there is no signal.
    window : int, optional
        The rows of the trajectory matrix, more than the rank. By default half the series.
    alpha : float in (0, 1], default=0.1
        The least ratio of two right weights. A lower one is more accurate, and converges slower.
    weight_solver : {"qp", "box"}, default="qp"
        Find the weights by the exact quadratic program, or by its box form. An envelope always
        takes the box form.
    ar_coef : array-like of shape (p,), optional
        Known noise ``e[n] = ar_coef[0] * e[n - 1] + ... + innovation``. By default it is white.
    noise_scale : array-like of shape (N,), "trend" or "sqrt_trend", optional
        The noise's standard deviation at each point, up to a factor; or proportional to the level
        of the series, or to its square root.
    axis : {"auto", 0, 1}, default="auto"
        The axis of a table that time runs along. "auto" reads rows as series, unless there is one
        column or the index holds times.
    max_rank : int, default=30
        The highest rank that "auto" tries. It also stays within a quarter of the points.
    max_iter : int, default=1000
    tol : float, default=1e-6
        Stop when an iteration changes the series by less than this share of its variation.
    n_jobs : int, optional
        The joblib workers that share the series of a table.
    verbose : int, default=0
        Whether to show progress bars.

    Attributes
    ----------
    rank_ : int
    ar_coef_ : ndarray of shape (p,)
    window_ : int
    weights_ : ndarray of shape (N - window + 1,)
        The right weights of the first series, scaled to a largest value of one.
    axis_ : int
    model_ : SeriesModel
        Only after a fit to a single series. Its roots come from ESPRIT.
    bic_table_ : dict of ndarray
        The ``rank``, ``ar_order``, ``loglik`` and ``bic`` of all that was tried, and the
        corrected ``criterion`` that chose. Only if the rank was chosen.
    n_iter_ : int
        The iterations for the first series.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X has column names that are all text.

    Notes
    -----
    An iteration takes the trajectory matrix T to the nearest matrix of the rank, and that to the
    nearest Hankel matrix, both in the norm ``|C T diag(weights_)^(1/2)|``, where C whitens a window
    of noise. Gaps start from their maximum-likelihood prediction, and the rank is chosen by the
    BIC of maximum-likelihood fits.

    References
    ----------
    N. Zvonarev, "Structured approximations of time series", dissertation, chapter 4.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lowrank import WeightedCadzow
    >>> signal = 5 * np.sin(2 * np.pi * np.arange(200) / 6)
    >>> series = signal + np.random.default_rng(0).normal(size=200)
    >>> print(np.std(WeightedCadzow(rank=2).fit_transform(series) - signal) < 0.2)
    True
    """

    def __init__(
        self,
        rank: int | str = "auto",
        *,
        window: int | None = None,
        alpha: float = 0.1,
        weight_solver: str = "qp",
        ar_coef: Any = None,
        noise_scale: Any = None,
        axis: int | str = "auto",
        max_rank: int = 30,
        max_iter: int = 1000,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.rank = rank
        self.window = window
        self.alpha = alpha
        self.weight_solver = weight_solver
        self.ar_coef = ar_coef
        self.noise_scale = noise_scale
        self.axis = axis
        self.max_rank = max_rank
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _learn(self, table: Table) -> Solution:
        self.ar_coef_ = check_ar_coef(self.ar_coef)
        noise = Noise(self.ar_coef_, table.noise_scale(self.noise_scale))
        ladder = self._choose_rank(table, noise)
        method = self._method(table)
        self.window_, self.weights_ = (
            method.window,
            method.norm(noise.problem(table.series[0])).weights,
        )
        return method(table.series[0], ladder)

    def _ranks(self, table: Table) -> range:
        ranks = super()._ranks(table)
        if len(ranks) == 1:
            return ranks
        window = self._window(table.length)
        return ranks[: min(window, table.length - window + 1)]

    def _method(self, table: Table) -> Cadzow:
        window, length = self._window(table.length), table.length
        if length > 2 * self.rank_ and not self.rank_ < window <= length - self.rank_:
            raise ValueError(
                f"window={window} leaves nothing to remove at rank {self.rank_}. Use a window from "
                f"{self.rank_ + 1} to {length - self.rank_}."
            )
        return Cadzow(
            self.rank_,
            Noise(self.ar_coef_, table.noise_scale(self.noise_scale)),
            check_stop(self.max_iter, self.tol),
            window,
            check_real(self.alpha, "alpha", low=0, high=1, open_low=True),
            check_option(self.weight_solver, "weight_solver", ("qp", "box")),
        )

    def _window(self, length: int) -> int:
        if self.window is None:
            return (length + 1) // 2
        return check_integer(self.window, "window", low=1, high=length)
