"""Regression with bounded errors in X and y."""

import math
import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_lowrank._input._containers import is_instance, only_numbers
from sklearn_lowrank._input._parameters import (
    atomic,
    check_flag,
    check_integer,
    check_option,
    check_real,
)
from sklearn_lowrank.linalg._norms import ORDER, induced_norm, norm
from sklearn_lowrank.linalg._types import Matrix, Vector
from sklearn_lowrank.linear_model._tikhonov._problem import Problem
from sklearn_lowrank.linear_model._tikhonov._solver import correct_system, solve_tikhonov


class PolyhedralTikhonovRegressor(RegressorMixin, BaseEstimator):
    """Linear regression with bounded errors in X and y, solved to the global optimum.

    Of all exactly consistent systems within ``matrix_error`` of X and ``target_error`` of y, this
    takes the one whose coefficients are smallest. The errors take the place of a penalty:
    :func:`errors_from_tolerances` derives them from the tolerance of each reading.

    Parameters
    ----------
    matrix_error : float, default=0.0
        The bound on the error of X, in the matrix norm induced from ``coef_norm`` to
        ``residual_norm``.
    target_error : float or "auto", default="auto"
        The bound on the error of y, in ``residual_norm``. "auto" is the least norm that the
        residual can have, which is always feasible. With ``matrix_error=0`` it gives the least
        absolute deviations, least squares or minimax fit, and a larger ``matrix_error`` shrinks it.
    coef_norm : {"linf", "l1", "l2"}, default="linf"
        The norm to minimise. "l1" favours sparse coefficients, and "linf" equal ones.
    residual_norm : {"l1", "linf", "l2"}, default="l1"
        The norm of the error of y. "l1" suits a few gross errors, and "linf" errors of one size in
        every sample. Either both norms are "l2", or neither is.
    fit_intercept : bool, default=True
        Whether to fit an intercept. It is not part of the norm, and its column has no error.
    solver : {"auto", "enumerate"}, default="auto"
        "auto" solves one convex program, and searches only if that does not prove the optimum.
        "enumerate" is the method of [1]_, with two programs for each feature, and needs
        ``coef_norm="linf"``.
    max_time : float or None, default=60.0
        The seconds allowed for the search that follows if the convex program is not enough. With
        ``coef_norm="l1"`` it can take exponential time. At the limit, the best feasible point is
        kept, with a ``ConvergenceWarning``. None sets no limit.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients. They are zero if y is within ``target_error`` of a constant.
    intercept_ : float
        The intercept, or 0.0 if none is fitted.
    objective_ : float
        The norm of ``coef_``.
    lower_bound_ : float
        No feasible coefficients have a smaller norm than this.
    is_optimal_ : bool
        Whether ``lower_bound_`` meets ``objective_``, which proves the global optimum.
    target_error_ : float
        The bound on the error of y that was used.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the features, if X had names that are all strings.

    See Also
    --------
    errors_from_tolerances : Turn tolerances per cell into the two errors.

    Notes
    -----
    With :math:`\\varphi` for ``coef_norm``, :math:`\\psi` for ``residual_norm``, :math:`\\mu` for
    ``matrix_error`` and :math:`\\delta` for ``target_error``, the problem is

    .. math:: \\min_{w, c} \\varphi(w) \\quad \\text{subject to} \\quad
              \\psi(y - Xw - c) \\le \\mu \\varphi(w) + \\delta.

    It is not convex. Like any penalty, the norm depends on the units of the features.

    References
    ----------
    .. [1] V. I. Erokhin, V. V. Volkov and M. N. Khvostov, "Modification of the A. N. Tikhonov's
       method for solving approximate systems of linear algebraic equations for non-Euclidean
       norms", 2018.

    Examples
    --------
    >>> from sklearn_lowrank.linear_model import PolyhedralTikhonovRegressor
    >>> X = [[1, 1.1], [1, 0.9], [1, 1], [2, 2.1]]
    >>> y = [1, 1, 1.6, 1.7]
    >>> model = PolyhedralTikhonovRegressor(0.3, 0.01, fit_intercept=False).fit(X, y)
    >>> round(model.objective_, 6), model.is_optimal_
    (3.936364, True)
    >>> X1, y1 = model.corrected_system(X, y)
    >>> bool(abs(model.predict(X1) - y1).max() < 1e-12)
    True
    """

    def __init__(
        self,
        matrix_error: float = 0.0,
        target_error: float | str = "auto",
        *,
        coef_norm: str = "linf",
        residual_norm: str = "l1",
        fit_intercept: bool = True,
        solver: str = "auto",
        max_time: float | None = 60.0,
    ) -> None:
        self.matrix_error = matrix_error
        self.target_error = target_error
        self.coef_norm = coef_norm
        self.residual_norm = residual_norm
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.max_time = max_time

    @atomic
    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Find the smallest coefficients that the errors allow.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The measured features.
        y : array-like of shape (n_samples,)
            The measured target.

        Returns
        -------
        self : PolyhedralTikhonovRegressor
            The fitted estimator.

        Raises
        ------
        ValueError
            If the errors are too small for the data. The message gives a ``target_error`` that
            would do.
        """
        auto_target = isinstance(self.target_error, str)
        if auto_target and self.target_error != "auto":
            raise ValueError(
                f"target_error={self.target_error!r} is not known. Use 'auto' or a number."
            )
        target_error = 0.0 if auto_target else check_real(self.target_error, "target_error", low=0)
        enumerate_faces = check_option(self.solver, "solver", ("auto", "enumerate")) == "enumerate"
        max_time = math.inf
        if self.max_time is not None:
            max_time = check_real(self.max_time, "max_time", low=0)
        problem = self._problem(X, y, target_error, reset=True)
        if enumerate_faces and problem.coef_norm != "linf":
            raise ValueError(
                f"solver='enumerate' needs coef_norm='linf', not {self.coef_norm!r}. "
                "Use solver='auto'."
            )

        result = solve_tikhonov(
            problem, auto_target=auto_target, enumerate_faces=enumerate_faces, max_time=max_time
        )
        if not result.optimal:
            remedy = "Rounding prevents the proof: look for extreme values in X and y."
            if result.timed_out:
                remedy = f"Raise max_time={self.max_time} or target_error."
            warnings.warn(
                f"The fit is feasible, but not proven optimal: its coefficients have norm "
                f"{result.objective:.9g}, and the lower bound is {result.lower_bound:.9g}. "
                f"{remedy}",
                ConvergenceWarning,
                stacklevel=3,
            )
        self.coef_ = result.coef
        self.intercept_ = result.intercept
        self.objective_ = result.objective
        self.lower_bound_ = result.lower_bound
        self.is_optimal_ = result.optimal
        self.target_error_ = result.target_error
        return self

    def predict(self, X: ArrayLike) -> Vector:
        """Predict the target.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features.

        Returns
        -------
        y : ndarray of shape (n_samples,)
            ``X @ coef_ + intercept_``.
        """
        check_is_fitted(self)
        features = validate_data(
            self, only_numbers(X), accept_sparse="csr", dtype=np.float64, reset=False
        )
        return np.asarray(features @ self.coef_ + self.intercept_)

    def corrected_system(self, X: ArrayLike, y: ArrayLike) -> tuple[Any, Any]:
        """Return data within the errors of X and y that the model fits exactly.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The features that were passed to ``fit``.
        y : array-like of shape (n_samples,)
            The target that was passed to ``fit``.

        Returns
        -------
        X1 : {ndarray, data frame, CSR array} of shape (n_samples, n_features)
            X plus a matrix of rank one, whose induced norm is at most ``matrix_error``. It is
            a frame, or sparse, if X is.
        y1 : {ndarray, Series} of shape (n_samples,)
            ``X1 @ coef_ + intercept_``, which is within ``target_error_`` of y.
        """
        check_is_fitted(self)
        problem = self._problem(X, y, self.target_error_, reset=False)
        X1, y1 = correct_system(problem, self.coef_, self.intercept_)
        return _labelled_like(X, X1), _labelled_like(y, y1)

    def _problem(self, X: ArrayLike, y: ArrayLike, target_error: float, *, reset: bool) -> Problem:
        _check_norms(self.coef_norm, self.residual_norm)
        matrix_error = check_real(self.matrix_error, "matrix_error", low=0)
        fit_intercept = check_flag(self.fit_intercept, "fit_intercept")
        A, b = validate_data(
            self,
            only_numbers(X),
            only_numbers(y, "y"),
            accept_sparse="csr",
            dtype=np.float64,
            order="C",
            y_numeric=True,
            reset=reset,
        )
        if sparse.issparse(A):
            A = sparse.csr_array(A, copy=True)
            A.sum_duplicates()
        b = np.array(b, dtype=np.float64)
        return Problem(
            A, b, matrix_error, target_error, self.coef_norm, self.residual_norm, fit_intercept
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def errors_from_tolerances(
    shape: tuple[int, int],
    X_tolerance: ArrayLike,
    y_tolerance: ArrayLike,
    *,
    coef_norm: str = "linf",
    residual_norm: str = "l1",
) -> dict[str, Any]:
    """Turn the tolerance of each reading into parameters of PolyhedralTikhonovRegressor.

    The two errors are the least that cover every set of readings within their tolerances.

    Parameters
    ----------
    shape : tuple of (n_samples, n_features)
        The shape of the X that will be fitted.
    X_tolerance : float or array-like of shape (n_features,) or (n_samples, n_features)
        The largest absolute error in X: for all cells, for each feature or for each cell.
    y_tolerance : float or array-like of shape (n_samples,)
        The largest absolute error in y: for all samples or for each.
    coef_norm : {"linf", "l1", "l2"}, default="linf"
        The estimator's norm of the coefficients.
    residual_norm : {"l1", "linf", "l2"}, default="l1"
        The estimator's norm of the residual.

    Returns
    -------
    parameters : dict
        ``matrix_error`` and ``target_error``, with the ``coef_norm`` and ``residual_norm`` that
        they hold for.

    Examples
    --------
    >>> from sklearn_lowrank.linear_model import PolyhedralTikhonovRegressor, errors_from_tolerances
    >>> errors = errors_from_tolerances((100, 4), 0.05, 0.5, residual_norm="linf")
    >>> errors
    {'matrix_error': 0.2, 'target_error': 0.5, 'coef_norm': 'linf', 'residual_norm': 'linf'}
    >>> PolyhedralTikhonovRegressor(**errors)
    PolyhedralTikhonovRegressor(matrix_error=0.2, residual_norm='linf',
                                target_error=0.5)
    """
    _check_norms(coef_norm, residual_norm)
    if not isinstance(shape, tuple | list) or len(shape) != 2:
        raise TypeError("shape must be the pair (n_samples, n_features). Pass X.shape.")
    n_samples = check_integer(shape[0], "shape[0]", low=1)
    n_features = check_integer(shape[1], "shape[1]", low=1)
    cells = _tolerances(X_tolerance, "X_tolerance", (n_samples, n_features))
    targets = _tolerances(y_tolerance, "y_tolerance", (n_samples,))
    return {
        "matrix_error": induced_norm(cells, coef_norm, residual_norm),
        "target_error": norm(targets, residual_norm),
        "coef_norm": coef_norm,
        "residual_norm": residual_norm,
    }


def _tolerances(tolerance: ArrayLike, name: str, shape: tuple[int, ...]) -> Matrix:
    values = np.asarray(only_numbers(tolerance, name), dtype=np.float64)
    wrong = values[~(np.isfinite(values) & (values >= 0))]
    if wrong.size:
        raise ValueError(f"{name} holds {wrong[0]}. Use finite numbers of at least 0.")
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {values.shape}. Use one number, or an array that broadcasts to "
            f"shape {shape}."
        ) from None


def _labelled_like(data: Any, values: Any) -> Any:
    if is_instance(data, "pandas", "DataFrame"):
        return type(data)(values, index=data.index, columns=data.columns)
    if is_instance(data, "pandas", "Series"):
        return type(data)(values, index=data.index, name=data.name)
    if is_instance(data, "polars", "DataFrame"):
        return type(data)(values, schema=data.columns, orient="row")
    if is_instance(data, "polars", "Series"):
        return type(data)(data.name, values)
    return values


def _check_norms(coef_norm: str, residual_norm: str) -> None:
    check_option(coef_norm, "coef_norm", ORDER)
    check_option(residual_norm, "residual_norm", ORDER)
    if (coef_norm == "l2") != (residual_norm == "l2"):
        raise ValueError(
            f"coef_norm={coef_norm!r} with residual_norm={residual_norm!r} is not supported. "
            "Use 'l2' for both, or 'l1' or 'linf' for each."
        )
