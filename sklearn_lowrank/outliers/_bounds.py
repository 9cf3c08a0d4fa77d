"""Probability bounds that need only a mean and a covariance."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtr

from sklearn_lowrank._input._arrays import check_lengths, check_point, finite_array, real_array
from sklearn_lowrank._input._parameters import check_integer, check_option, check_real
from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.outliers import _closed_forms
from sklearn_lowrank.outliers._covariance import check_covariance, nominal_axes
from sklearn_lowrank.outliers._worst_case import (
    Spectrum,
    inside_probability,
    least_radius,
    outside_probability,
)

_METHODS: dict[str, _closed_forms.Bound] = {
    "exact": outside_probability,
    "markov": _closed_forms.markov,
    "upper": _closed_forms.upper,
    "lower": _closed_forms.lower,
    "mixture": _closed_forms.mixture,
}


def chebyshev_bound(
    radius: ArrayLike,
    mean: ArrayLike,
    cov: ArrayLike,
    *,
    method: str = "exact",
    center: ArrayLike | None = None,
    metric: ArrayLike | None = None,
) -> Vector:
    """Bound the probability that a random vector falls outside a ball or an ellipsoid.

    Parameters
    ----------
    radius : float or array-like
        The radii t.
    mean : float or array-like of shape (n,)
        The mean of the vector. One number stands for all its entries.
    cov : float or array-like of shape (n,) or (n, n)
        Its covariance, which may be singular: one variance, a diagonal or the whole matrix.
    method : {"exact", "markov", "upper", "lower", "mixture"}, default="exact"
        - "exact": the supremum over all distributions with these moments, Theorem 1 of [1]_.
        - "markov", "upper": the looser bounds (4) and (34) of [1]_.
        - "lower": (27), an estimate of "exact" from below. It does not bound the probability.
        - "mixture": (33), which holds only for normal vectors with a random covariance.
    center : float or array-like of shape (n,), default=None
        The centre c of the region; the origin by default.
    metric : float or array-like of shape (n,) or (n, n), default=None
        A positive definite K that makes the region the ellipsoid ``(x - c)' K^-1 (x - c) < t**2``.

    Returns
    -------
    float or ndarray of the shape of radius
        The bound on ``P(|X - c| >= t)``.

    Notes
    -----
    For a ball about the origin, mean m and covariance R, the exact bound P is 1 unless
    ``eta = t**2 - tr R - |m|**2`` is positive, and then::

        P / (1 - P) = min over 0 <= xi < eta of (tr R + m' R (R + xi I)^-1 m) / (eta - xi)

    After one eigendecomposition, each radius costs O(n).

    References
    ----------
    .. [1] A. S. Arkhipov and K. V. Semenikhin, "A multivariate Chebyshev bound of the Selberg
       form" (in Russian), Avtomatika i Telemekhanika, 2022. doi:10.31857/S0005231022080037

    Examples
    --------
    >>> from sklearn_lowrank.outliers import chebyshev_bound
    >>> mean, cov = [3, 0], [[1, 0.5], [0.5, 2]]
    >>> chebyshev_bound([3, 5, 10], mean, cov).round(3)
    array([1.   , 0.341, 0.046])
    >>> chebyshev_bound([3, 5, 10], mean, cov, method="markov").round(3)
    array([1.  , 0.48, 0.12])
    """
    bound = _METHODS[check_option(method, "method", _METHODS)]
    return _each(bound, _spectrum(mean, cov, center, metric), check_lengths(radius, "radius"))


def chebyshev_radius(
    probability: ArrayLike,
    mean: ArrayLike,
    cov: ArrayLike,
    *,
    center: ArrayLike | None = None,
    metric: ArrayLike | None = None,
) -> Vector:
    """Return the least radius that no distribution exceeds with more than a given probability.

    This inverts the exact :func:`chebyshev_bound`.

    Parameters
    ----------
    probability : float or array-like
        The allowed probabilities of falling outside, in (0, 1).
    mean, cov, center, metric
        As in :func:`chebyshev_bound`.

    Returns
    -------
    float or ndarray of the shape of probability
        The radii.

    Examples
    --------
    >>> from sklearn_lowrank.outliers import chebyshev_radius
    >>> chebyshev_radius([0.2, 0.1], mean=2, cov=1).round(6)
    array([4., 5.])
    """
    levels = real_array(probability, "probability")
    if (invalid := levels[(levels <= 0) | (levels >= 1)]).size:
        raise ValueError(f"probability holds {invalid[0]:g}. Use numbers in (0, 1).")
    return _each(least_radius, _spectrum(mean, cov, center, metric), levels)


def selberg_bound(
    radius: ArrayLike, shift: ArrayLike, std: ArrayLike = 1.0, n_features: int = 1
) -> Vector:
    """Return the exact :func:`chebyshev_bound` for uncorrelated entries of equal variance.

    It grows with the shift, so it also covers every smaller one. The arrays broadcast.

    Parameters
    ----------
    radius : float or array-like
        The radii of the ball.
    shift : float or array-like
        The distance from the centre of the ball to the mean.
    std : float or array-like, default=1.0
        The standard deviation of each entry.
    n_features : int, default=1
        The number of entries. With one, this is Selberg's inequality.

    Returns
    -------
    float or ndarray
        The supremum of ``P(|X| >= radius)``.

    Notes
    -----
    With radius t, shift r, deviation s and ``p = (n s**2 + r**2) / t**2``, the bound is
    ``min(p, 1)`` if ``p >= r**2 / (r**2 + s**2)``, and otherwise::

        (n s)**2 / ((n s)**2 + (t sqrt(p + n (1 - p)) - r)**2)

    Examples
    --------
    >>> from sklearn_lowrank.outliers import selberg_bound
    >>> print(selberg_bound(10, shift=3, n_features=5).round(6))
    0.071109
    """
    return _closed_forms.selberg(
        check_lengths(radius, "radius"),
        check_lengths(finite_array(shift, "shift"), "shift"),
        check_lengths(finite_array(std, "std"), "std"),
        check_integer(n_features, "n_features", low=1),
    )[()]


def marshall_olkin_bound(
    radius: ArrayLike,
    mean: ArrayLike,
    cov: ArrayLike,
    *,
    center: ArrayLike | None = None,
    metric: ArrayLike | None = None,
) -> Vector:
    """Bound the probability that a random vector falls inside a ball or an ellipsoid.

    Parameters
    ----------
    radius, mean, cov, center, metric
        As in :func:`chebyshev_bound`.

    Returns
    -------
    float or ndarray of the shape of radius
        The supremum of ``P(|X - center| <= radius)`` over all distributions with these moments.

    Notes
    -----
    It is ``1 / (1 + d**2)``, where d is the Mahalanobis distance from the mean to the region.

    Examples
    --------
    >>> from sklearn_lowrank.outliers import marshall_olkin_bound
    >>> marshall_olkin_bound([2, 3, 5], mean=[3, 4], cov=1).round(6)
    array([0.1, 0.2, 1. ])
    """
    spectrum = _spectrum(mean, cov, center, metric)
    return _each(inside_probability, spectrum, check_lengths(radius, "radius"))


def ellipsoid_coverage(
    radius: ArrayLike, bias: ArrayLike, cov: ArrayLike, *, metric: ArrayLike | None = None
) -> Vector:
    """Return the guaranteed coverage of a confidence ellipsoid about a biased estimate.

    Parameters
    ----------
    radius : float or array-like
        The sizes t of the ellipsoid ``(x - estimate)' K^-1 (x - estimate) <= t**2``.
    bias : float or array-like of shape (n,)
        The mean error of the estimate.
    cov : float or array-like of shape (n,) or (n, n)
        The true covariance of the estimate.
    metric : float or array-like of shape (n,) or (n, n), default=None
        The nominal covariance K on which the ellipsoid was built; the identity by default.

    Returns
    -------
    float or ndarray of the shape of radius
        The least probability, over all distributions, that the ellipsoid holds the true value.

    Examples
    --------
    >>> from sklearn_lowrank.outliers import ellipsoid_coverage
    >>> print(ellipsoid_coverage(4, bias=1, cov=0.25, metric=0.25).round(6))
    0.8
    """
    spectrum = _spectrum(bias, cov, None, metric, name="bias")
    return 1 - _each(outside_probability, spectrum, check_lengths(radius, "radius"))


def ball_test_errors(
    radius: ArrayLike,
    shift: float,
    std: float,
    n_features: int = 1,
    *,
    null_std: float = 1.0,
) -> tuple[Vector, Vector]:
    """Return the two error rates of a test against an alternative known only by its moments.

    Under the null hypothesis X is normal with mean 0 and covariance ``null_std**2 I``. Under the
    alternative it has any distribution with covariance ``std**2 I`` and a mean of norm ``shift``.
    The test rejects the null hypothesis when X falls *inside* the ball, which is useful when
    ``shift**2 + n_features * std**2 < radius**2 < n_features * null_std**2``.

    Parameters
    ----------
    radius : float or array-like
        The radii of the ball.
    shift : float
        The norm of the mean under the alternative.
    std : float
        The standard deviation of each entry under the alternative.
    n_features : int, default=1
        The number of entries.
    null_std : float, default=1.0
        The standard deviation of each entry under the null hypothesis.

    Returns
    -------
    type_1 : float or ndarray of the shape of radius
        The probability of rejecting a true null hypothesis.
    type_2 : float or ndarray of the shape of radius
        The largest probability of missing the alternative.

    Examples
    --------
    >>> from sklearn_lowrank.outliers import ball_test_errors
    >>> type_1, type_2 = ball_test_errors(9, shift=2.1, std=0.3, n_features=100)
    >>> print(type_1.round(3), type_2.round(3))
    0.082 0.123
    """
    shift, std = check_real(shift, "shift", low=0), check_real(std, "std", low=0)
    null_std = check_real(null_std, "null_std", low=0, open_low=True)
    type_2 = selberg_bound(radius, shift, std, n_features)
    with np.errstate(over="ignore"):  # an infinite square gives the right limit
        return chdtr(n_features, (check_lengths(radius, "radius") / null_std) ** 2), type_2


def _spectrum(
    mean: ArrayLike,
    cov: ArrayLike,
    center: ArrayLike | None,
    metric: ArrayLike | None,
    name: str = "mean",
) -> Spectrum:
    """Check the moments, and map the region to a ball about the origin."""
    mean, cov = finite_array(mean, name), finite_array(cov, "cov")
    center = None if center is None else finite_array(center, "center")
    metric = None if metric is None else finite_array(metric, "metric")
    arrays = (cov, mean, center, metric)
    size = next((array.shape[-1] for array in arrays if array is not None and array.ndim), 1)
    mean, cov = check_point(mean, name, size), check_covariance(cov, "cov", size)
    if center is not None:
        mean = mean - check_point(center, "center", size)
    if metric is None:
        return Spectrum.of(mean, cov)
    axes = nominal_axes(metric, "metric", size)
    return Spectrum.of(mean @ axes, axes.T @ cov @ axes)


def _each(function: _closed_forms.Bound, spectrum: Spectrum, values: Vector) -> Vector:
    """Apply a function of vectors to a number or to an array of any shape."""
    return function(spectrum, values.ravel()).reshape(values.shape)[()]
