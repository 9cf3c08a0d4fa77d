"""The outlier detector."""

import math
import warnings
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import check_random_state
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_lowrank._input._arrays import check_finite, check_point, column_names, finite_array
from sklearn_lowrank._input._containers import is_instance, only_numbers
from sklearn_lowrank._input._parameters import atomic, check_flag, check_option, check_real
from sklearn_lowrank.linalg._types import Mask, Matrix, Vector
from sklearn_lowrank.outliers._covariance import nominal_axes
from sklearn_lowrank.outliers._metric import Metric
from sklearn_lowrank.outliers._moments import Moments, moments_of
from sklearn_lowrank.outliers._robust import find_bulk
from sklearn_lowrank.outliers._rules import (
    Rule,
    Settings,
    fit_rule,
    masking_caveat,
    reach_caveat,
    tail_probability,
)


def _can_stream(detector: "ChebyshevOutlierDetector") -> bool:
    if detector.robust or detector.bound == "conformal":
        raise AttributeError(
            "robust=True and bound='conformal' need all the rows at once. Use fit instead."
        )
    return True


class ChebyshevOutlierDetector(OutlierMixin, BaseEstimator):
    """Flag far rows, with a false alarm rate that holds for any distribution.

    No share of the data is forced to be outliers: on clean data the default flags few rows or
    none. The price is that it flags only very far ones. ``bound="conformal"`` finds many more.

    Parameters
    ----------
    false_alarm_rate : float, default=0.05
        The largest allowed probability of flagging a new, ordinary row, in (0, 1).
    bound : {"auto", "finite_sample", "moments", "conformal"}, default="auto"
        How the radius is set; see Notes. "auto" is "finite_sample" if ``center``, ``metric``,
        ``max_shift`` and ``robust`` have their defaults, and "moments" otherwise.
    center : float or array-like of shape (n_features,), default=None
        The set point that distances are measured from; the mean by default.
    metric : {"mahalanobis", "euclidean"} or array-like, default="mahalanobis"
        How distance is measured. An array is a nominal covariance K, or its diagonal, and gives
        ``sqrt((x - center)' K^-1 (x - center))``.
    max_shift : float, default=0.0
        How far the mean may drift after fitting, in any direction, as measured by ``metric``.
    robust : bool, default=False
        Whether to set aside the gross outliers among the training rows.
    calibration_size : float, default=0.5
        The share of the rows that ``bound="conformal"`` holds out to set the radius.
    random_state : int, RandomState instance or None, default=0
        Chooses the rows that ``bound="conformal"`` holds out.

    Attributes
    ----------
    bound_ : str
        The bound in use.
    radius_ : float
        Rows farther than this from ``center_`` are outliers. It is infinite, with a warning, if
        there are too few rows for the rate.
    offset_ : float
        ``-radius_``, so that ``decision_function = score_samples - offset_``.
    center_ : ndarray of shape (n_features,)
        The point that distances are measured from.
    location_ : ndarray of shape (n_features,)
        The estimated mean.
    covariance_ : ndarray of shape (n_features, n_features)
        The estimated covariance, with the divisor ``n - 1``.
    support_ : ndarray of shape (n_samples,) or None
        Marks the rows behind these estimates with ``robust=True`` or ``bound="conformal"``.
        Otherwise all rows are used, and it is None.
    n_samples_seen_ : int
        The number of rows behind these estimates.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if they are all strings.

    See Also
    --------
    sklearn_lowrank.outliers.chebyshev_bound : The bound behind ``bound="moments"``.

    Notes
    -----
    "finite_sample" and "conformal" keep the rate for a new row that is exchangeable with the
    training rows (independent and from the same distribution, say), even with no finite moments.
    The probability is over the training rows too: one fitted detector may exceed the rate.
    They need about ``n_features / rate`` and ``1 / (rate * calibration_size)`` rows.

    "moments" keeps the rate for every distribution whose covariance is ``covariance_`` and whose
    mean is within ``max_shift`` of ``location_``. It does not allow for errors in these estimates.

    With ``robust=True`` the rate refers to rows like those kept, and is not guaranteed: a far
    group is flagged even if it is ordinary, and so is a very heavy tail in a small sample.

    With the Mahalanobis metric, a row that leaves the span of the training rows, by changing a
    constant column for example, has the distance 1e150.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lowrank.outliers import ChebyshevOutlierDetector
    >>> X = np.random.default_rng(0).lognormal(size=(1000, 2))
    >>> detector = ChebyshevOutlierDetector(false_alarm_rate=0.05).fit(X)
    >>> detector.predict([[1, 5], [30, 1]])
    array([ 1, -1])
    >>> detector.tail_probability([[1, 5], [30, 1]]).round(2)
    array([0.63, 0.01])
    """

    def __init__(
        self,
        false_alarm_rate: float = 0.05,
        *,
        bound: str = "auto",
        center: ArrayLike | None = None,
        metric: str | ArrayLike = "mahalanobis",
        max_shift: float = 0.0,
        robust: bool = False,
        calibration_size: float = 0.5,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.false_alarm_rate = false_alarm_rate
        self.bound = bound
        self.center = center
        self.metric = metric
        self.max_shift = max_shift
        self.robust = robust
        self.calibration_size = calibration_size
        self.random_state = random_state

    @atomic
    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Estimate the moments and set the radius.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Ordinary rows; with ``robust=True``, mostly ordinary ones.
        y : ignored

        Returns
        -------
        self
        """
        self._fit(self._rows(X, reset=True, least=2))
        return self

    @available_if(_can_stream)
    @atomic
    def partial_fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Add rows to those seen so far, in memory that does not grow.

        Batches may be of any size. While there are too few rows, it is ``predict`` that warns.
        This method is absent with ``robust=True`` or ``bound="conformal"``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            More ordinary rows.
        y : ignored

        Returns
        -------
        self
        """
        earlier = Moments(**self._moments) if hasattr(self, "_moments") else None
        rows = self._rows(X, reset=earlier is None)
        settings, moments = self._settings(), moments_of(rows, earlier)
        self._store(moments, *fit_rule(moments, rows[:0], settings), settings)
        self.support_: Mask | None = None
        return self

    @atomic
    def fit_predict(self, X: ArrayLike, y: Any = None) -> NDArray[np.int_]:
        """Fit on some rows and label them, with a warning if outliers are masking themselves.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to search for outliers.
        y : ignored

        Returns
        -------
        ndarray of shape (n_samples,)
            -1 for an outlier and 1 for an inlier.
        """
        rows = self._rows(X, reset=True, least=2)
        settings = self._fit(rows)
        metric, moments = Metric(**self._metric), Moments(**self._moments)
        flagged = metric.distance(rows) > self.radius_
        if not settings.robust and self.radius_ < math.inf:
            caveat = masking_caveat(rows, flagged, settings)
            if caveat := caveat or reach_caveat(metric, moments, self.radius_, settings):
                warnings.warn(caveat, stacklevel=3)
        return np.where(flagged, -1, 1)

    def predict(self, X: ArrayLike) -> NDArray[np.int_]:
        """Label rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
            -1 for an outlier and 1 for an inlier.
        """
        return np.where(self.decision_function(X) < 0, -1, 1)

    def decision_function(self, X: ArrayLike) -> Vector:
        """Return how far inside the radius each row lies.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
            Negative for outliers.
        """
        scores = self.score_samples(X)
        if self._caveat:
            warnings.warn(self._caveat, stacklevel=2)
        return scores - self.offset_

    def score_samples(self, X: ArrayLike) -> Vector:
        """Return minus each row's distance from ``center_``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
            The lower, the more abnormal.
        """
        check_is_fitted(self)
        return -Metric(**self._metric).distance(self._rows(X, reset=False))

    def tail_probability(self, X: ArrayLike) -> Vector:
        """Bound the probability that an ordinary row lies as far out as each of these.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
            Conservative p-values. Outliers are the rows with at most ``false_alarm_rate``.
        """
        distance = -self.score_samples(X)
        if self._caveat:
            warnings.warn(self._caveat, stacklevel=2)
        return tail_probability(self._bound, self._terms, distance)

    def _rows(self, X: Any, *, reset: bool, least: int = 1) -> Matrix:
        checks = {"dtype": np.float64, "ensure_all_finite": False, "ensure_min_samples": least}
        rows = validate_data(self, only_numbers(X), reset=reset, **checks)
        return check_finite(rows, column_names(X, rows), "X")

    def _fit(self, rows: Matrix) -> Settings:
        settings = self._settings()
        support, held_out = np.ones(len(rows), dtype=bool), rows[:0]
        random = check_random_state(self.random_state)
        if settings.bound == "conformal":
            size = min(math.ceil(settings.calibration_size * len(rows)), len(rows) - 1)
            support = random.permutation(len(rows)) >= size
            held_out = rows[~support]
        if settings.robust:
            support[support] = find_bulk(rows[support], settings.axes, settings.rate)
        self.support_ = support if settings.robust or len(held_out) else None
        moments = moments_of(rows if support.all() else rows[support])
        metric, rule = fit_rule(moments, held_out, settings)
        if rule.bound is None:
            raise ValueError(rule.caveat)
        self._store(moments, metric, rule, settings)
        if rule.caveat:
            warnings.warn(rule.caveat, stacklevel=4)
        if rule.radius < math.inf:  # only a detector that cannot flag keeps on saying so
            self._caveat = ""
        return settings

    def _store(self, moments: Moments, metric: Metric, rule: Rule, settings: Settings) -> None:
        self.location_, self.covariance_ = moments.mean, moments.covariance
        self.n_samples_seen_, self.center_ = moments.count, metric.center.copy()
        self.bound_, self.radius_, self.offset_ = settings.bound, rule.radius, -rule.radius
        # Dictionaries, so that a pickle names no private class.
        self._moments: dict[str, Any] = asdict(moments)
        self._metric = asdict(metric)
        self._bound, self._terms, self._caveat = rule.bound, rule.terms, rule.caveat

    def _settings(self) -> Settings:
        max_shift = check_real(self.max_shift, "max_shift", low=0)
        robust = check_flag(self.robust, "robust")
        center, axes = self._center(), self._axes()
        plain = center is None and axes is None and not max_shift and not robust
        bound = check_option(self.bound, "bound", ("auto", "finite_sample", "moments", "conformal"))
        if bound == "finite_sample" and not plain:
            raise ValueError(
                "bound='finite_sample' holds only for the default center, metric, max_shift and "
                "robust. Restore them, or use bound='moments'."
            )
        if bound == "conformal" and max_shift:
            raise ValueError(
                f"bound='conformal' cannot allow for max_shift={max_shift:g}. Use bound='moments'."
            )
        return Settings(
            rate=_check_share(self.false_alarm_rate, "false_alarm_rate"),
            bound=bound if bound != "auto" else "finite_sample" if plain else "moments",
            automatic=bound == "auto",
            center=center,
            axes=axes,
            max_shift=max_shift,
            robust=robust,
            calibration_size=_check_share(self.calibration_size, "calibration_size"),
        )

    def _center(self) -> Vector | None:
        if self.center is None:
            return None
        return check_point(self._aligned(self.center, "center"), "center", self.n_features_in_)

    def _axes(self) -> Matrix | None:
        if not isinstance(self.metric, str):
            return nominal_axes(self._aligned(self.metric, "metric"), "metric", self.n_features_in_)
        metric = check_option(self.metric, "metric", ("mahalanobis", "euclidean"))
        return np.eye(self.n_features_in_) if metric == "euclidean" else None

    def _aligned(self, values: Any, name: str) -> Vector:
        """Return a parameter as an array, in the order of the columns if it is labelled."""
        names = list(getattr(self, "feature_names_in_", ()))
        if not names or not is_instance(values, "pandas", "Series", "DataFrame"):
            return finite_array(values, name)
        for axis, labels in enumerate(values.axes):
            if labels.inferred_type != "string":
                continue
            if sorted(labels) != sorted(names):
                raise ValueError(
                    f"{name} is labelled {list(labels)}, but the columns of X are {names}. Use "
                    "the same labels, or pass an array."
                )
            values = values.reindex(names, axis=axis)
        return finite_array(values, name)


def _check_share(value: object, name: str) -> float:
    return check_real(value, name, low=0, high=1, open_low=True, open_high=True)
