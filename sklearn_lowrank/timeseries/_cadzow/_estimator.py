"""Cadzow's iterations with weights."""

from typing import Any

from sklearn_lowrank._input._parameters import check_option, check_real
from sklearn_lowrank.timeseries._base import SeriesTransformer
from sklearn_lowrank.timeseries._cadzow._method import Cadzow
from sklearn_lowrank.timeseries._docs import documented
from sklearn_lowrank.timeseries._exact._methods import Noise
from sklearn_lowrank.timeseries._exact._problem import Constraints
from sklearn_lowrank.timeseries._exact._solution import Solution
from sklearn_lowrank.timeseries._parameters import (
    check_ar_coef,
    check_stop,
    check_window,
    ranks_to_try,
)
from sklearn_lowrank.timeseries._time._table import Table


@documented
class WeightedCadzow(SeriesTransformer):
    """Approximate series by ones of finite rank, through the SVD of their trajectory matrices.

    This covers singular spectrum analysis (``alpha=1, max_iter=1``), Cadzow's classical method
    (``alpha=1``), and weights that bring its error close to that of `HankelLowRankDenoiser`.

    Parameters
    ----------
    $rank
    window : int, optional
        The rows of the trajectory matrix, more than the rank. By default half the series.
    alpha : float in (0, 1], default=0.1
        The least ratio of two right weights. A lower one is more accurate, and converges slower.
    weight_solver : {"qp", "box"}, default="qp"
        Find the weights by the exact quadratic program, or by its box form. An envelope always
        takes the box form.
    $ar_coef $noise_scale $axis $max_rank
    max_iter : int, default=1000
    tol : float, default=1e-6
        Stop when an iteration changes the series by less than this share of its variation.
    $n_jobs $verbose

    Attributes
    ----------
    rank_ : int
    $ar_coef_
    window_ : int
    weights_ : ndarray of shape (N - window + 1,)
        The right weights of the first series, scaled to a largest value of one.
    $axis_ $model_ $bic_table_
    n_iter_ : int
        The iterations for the first series.
    n_features_in_ : int
    $feature_names_in_

    Notes
    -----
    An iteration takes the trajectory matrix T to the nearest matrix of the rank, and that to the
    nearest Hankel matrix, both in the norm ``|C T diag(weights_)^(1/2)|``, where C whitens a window
    of noise. Gaps start from their maximum-likelihood prediction, and the rank is chosen by the
    BIC of maximum-likelihood fits. The roots of ``model_`` come from ESPRIT.

    References
    ----------
    N. Zvonarev's dissertation on Hankel low-rank approximation (in Russian), chapter 4.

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

    def _learn(self, table: Table) -> tuple[Cadzow, Solution]:
        self.ar_coef_ = check_ar_coef(self.ar_coef)
        noise = Noise(self.ar_coef_, table.noise_scale(self.noise_scale))
        ranks = ranks_to_try(self.rank, self.max_rank, table.typical_count, table.length)
        self.window_ = check_window(self.window, table.length)
        room = min(self.window_, table.length - self.window_ + 1) - 1
        if ranks.automatic:
            ranks = ranks._replace(high=min(ranks.high, room), limit=min(ranks.limit, room))
        found = self._choose_rank(table, ranks, noise)
        method = self._method(table)
        first = method(table.series[0], found)
        self.weights_ = method.norm(noise.problem(table.series[0])).weights
        self.n_iter_ = max(first.n_iter, 1)
        return method, first

    def _method(self, table: Table) -> Cadzow:
        window, length = check_window(self.window, table.length), table.length
        if length > 2 * self.rank_ and not self.rank_ < window <= length - self.rank_:
            raise ValueError(
                f"window={window} leaves nothing to remove at rank {self.rank_}. Use a window from "
                f"{self.rank_ + 1} to {length - self.rank_}."
            )
        return Cadzow(
            self.rank_,
            Noise(self.ar_coef_, table.noise_scale(self.noise_scale)),
            Constraints(*self._constraints),
            check_stop(self.max_iter, self.tol),
            window,
            check_real(self.alpha, "alpha", low=0, high=1, open_low=True),
            check_option(self.weight_solver, "weight_solver", ("qp", "box")),
        )
