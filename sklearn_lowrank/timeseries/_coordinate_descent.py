"""A signal of finite rank in autoregressive noise that is not known."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_lowrank._input._parameters import check_flag, is_auto
from sklearn_lowrank.timeseries._base import SeriesTransformer
from sklearn_lowrank.timeseries._docs import documented
from sklearn_lowrank.timeseries._options import ModelOptions
from sklearn_lowrank.timeseries._solvers.core.constraints import Constraints
from sklearn_lowrank.timeseries._solvers.core.setting import Setting
from sklearn_lowrank.timeseries._solvers.core.solution import Method, Selection, Solution
from sklearn_lowrank.timeseries._solvers.diagnostics.misfit import diagnose_misfit
from sklearn_lowrank.timeseries._solvers.hankel.joint import fit_jointly
from sklearn_lowrank.timeseries._solvers.hankel.methods import Likelihood
from sklearn_lowrank.timeseries._solvers.hankel.rank_selection import bic_table
from sklearn_lowrank.timeseries._solvers.robust.shifts import Shifted, without_shifts
from sklearn_lowrank.timeseries._time._table import Table
from sklearn_lowrank.timeseries._validation import (
    check_ar_coef,
    check_known,
    is_robust,
    noise_scale_of,
)


@documented
class ARNoiseCoordinateDescent(SeriesTransformer):
    """Find a signal of finite rank together with the autoregressive noise around it.

    This is the transformer for real series, whose noise is seldom white; if their trend or seasons
    wander, set ``drift=True``. The series of a table share the rank and the AR coefficients; each
    has its own signal and noise level.

    Parameters
    ----------
    $rank $ar_order $noise_scale
    ar_init : array-like of shape (p,), optional
        A guess at the AR coefficients. The signals that it leads to are tried beside the others.
    drift : bool, optional
        Whether the trend and the seasons take small random steps, as in `HankelRegressor`. Each
        series then has its own modes and noise, and the attributes describe the first. By
        default the modes are exact. With ``causal=True`` they have to be extrapolated, so the data
        choose by default, unless a rank or an order is given. ``model_.drift`` tells the choice.
    level_shifts : bool, default=False
        Whether to search each series for lasting steps in its level, which become part of the
        signal: see `SeriesModel.level_shifts`.
    $loss $held_periods $known_roots $damping
    $causal $output $time_step $clock $common_roots $allow_complex
    $axis $max_rank $max_ar_order $max_iter $tol $n_jobs $verbose

    Attributes
    ----------
    rank_ : int
    ar_order_ : int
    $ar_coef_ $axis_ $clock_ $model_ $bic_table_
    loglik_history_ : ndarray of shape (n_iter,)
        The log-likelihood after each alternation at the chosen rank and order. It never falls.
    n_iter_ : int
    n_features_in_ : int
    $feature_names_in_

    Notes
    -----
    The fit alternates between the maximum-likelihood signal under the current noise and the exact
    maximum-likelihood AR model of the residual. The rank r and the order p minimise
    ``BIC = -2 loglik + (2 r + p) log N``, corrected for short series and for fits whose forecasts
    their parameters' errors would rule.

    References
    ----------
    N. Zvonarev's dissertation on Hankel low-rank approximation (in Russian), section 5.4.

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

    _drifts = False  # whether the modes of a series may drift, as fitted

    def __init__(
        self,
        rank: int | str = "auto",
        ar_order: int | str = "auto",
        *,
        noise_scale: Any = None,
        ar_init: Any = None,
        drift: bool | None = None,
        level_shifts: bool = False,
        loss: str = "squared",
        periods: Any = None,
        known_roots: Any = None,
        damping: str = "free",
        causal: bool | None = None,
        output: str = "signal",
        time_step: Any = "auto",
        clock: str = "auto",
        common_roots: bool = False,
        allow_complex: bool = False,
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
        self.drift = drift
        self.level_shifts = level_shifts
        self.loss = loss
        self.periods = periods
        self.known_roots = known_roots
        self.damping = damping
        self.causal = causal
        self.output = output
        self.time_step = time_step
        self.clock = clock
        self.common_roots = common_roots
        self.allow_complex = allow_complex
        self.axis = axis
        self.max_rank = max_rank
        self.max_ar_order = max_ar_order
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _learn(self, table: Table) -> Solution:
        options = self._options(table)
        search = options.exact_search(table.typical_count, table.length)
        options = replace(options, ar_init=self._ar_init(search.orders))
        search, sample = replace(search, ar_init=options.ar_init), table.sample(search.ranks.top)
        alone = options.level_shifts and sample and len(table.items) == 1
        if alone or options.drift is not False:
            first = options(table.items[0])
            nothing = Selection(0, options.known, bic_table([]), [first.loglik])
            return replace(first, selection=first.selection or nothing)
        setting = replace(options.setting, estimated=True)
        if sample:
            if options.level_shifts:
                sample = [without_shifts(options(series)) for series in sample]
            first, _ = fit_jointly(sample, setting, search)
            if len(table.items) == 1:
                return first
            selection, ar_coef = first.selection, first.ar_coef
        else:
            selection = Selection(search.ranks.low, options.known, bic_table([]))
            ar_coef = np.zeros(search.orders[0])
        assert selection is not None
        method = Likelihood(
            selection.rank, replace(setting, ar_coef=ar_coef), selection.constraints
        )
        return replace(self._with_shifts(method)(table.items[0]), selection=selection)

    def _store(self, table: Table, first: Solution) -> None:
        super()._store(table, first)
        assert first.selection is not None
        self.ar_order_, self._drifts = first.ar_coef.size, self._options(table).drift is not False
        self.loglik_history_ = np.array(first.selection.history)
        if not self._drifts:
            self.n_iter_ = max(self.loglik_history_.size, 1)

    def _method(self, table: Table) -> Method:
        if self._drifts:
            return self._options(table)
        setting = Setting(self.ar_coef_, noise_scale_of(table, self.noise_scale), estimated=True)
        return self._with_shifts(Likelihood(self.rank_, setting, self._learned(table)))

    def _with_shifts(self, method: Likelihood) -> Method:
        return Shifted(method) if self.level_shifts else method

    def _checked(self, first: Solution) -> Solution:
        return diagnose_misfit(first, self.max_rank if is_auto(self.rank) else None)

    def _is_robust(self) -> bool:
        return is_robust(self.loss)

    def _known(self, table: Table) -> Constraints:
        return check_known(table, self.periods, self.known_roots, self.damping)

    def _options(self, table: Table) -> ModelOptions:
        drift: bool | str = "auto" if self.causal and self.ar_init is None else False
        drift = drift if self.drift is None else check_flag(self.drift, "drift")
        names = ("rank", "ar_order", "noise_scale", "known_roots", "damping", "max_rank")
        given = {name: getattr(self, name) for name in (*names, "max_ar_order", "max_iter", "tol")}
        periods = "auto" if self.periods is None else self.periods
        given["level_shifts"] = check_flag(self.level_shifts, "level_shifts")
        return ModelOptions.checked(table, drift=drift, periods=periods, **given)

    def _least_rank(self) -> int:
        return 0 if self._drifts else self.rank_

    def _ar_init(self, orders: range) -> np.ndarray | None:
        if self.ar_init is None:
            return None
        ar_init = check_ar_coef(self.ar_init, "ar_init")
        if self.drift:
            raise ValueError(
                "ar_init guides exact modes, and does not go with drift=True. Drop it."
            )
        if self.ar_order not in ("auto", ar_init.size):
            raise ValueError(
                f"ar_init has {ar_init.size} coefficients. ar_order needs {orders[0]}."
            )
        return ar_init
