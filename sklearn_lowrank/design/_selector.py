"""The estimator that chooses rows from a table of candidates."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_random_state
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_lowrank._input._arrays import check_finite, column_names
from sklearn_lowrank._input._containers import is_instance, only_numbers
from sklearn_lowrank._input._parameters import atomic, check_flag, check_integer, check_option
from sklearn_lowrank.design._candidates import merge
from sklearn_lowrank.design._checks import check_fixed, check_runs, check_span
from sklearn_lowrank.design._problem import pose, prediction_variance
from sklearn_lowrank.design._search import search
from sklearn_lowrank.linalg._conditioning import diagnose
from sklearn_lowrank.linalg._types import Indices, Matrix

#: The field of `Conditioning` that each criterion optimises.
_CRITERIA = {"D": "log_det", "A": "trace_inverse", "E": "min_eigenvalue", "C": "cond"}
_WORRYING_GAP = 1e-3


class OptimalDesignSelector(BaseEstimator):
    r"""Choose the measurements that determine a linear model best.

    Each row of the table of candidates is a measurement that could be made, and each column a
    term of the model. The table is used as it is: add a column of ones for an intercept, as
    :class:`~sklearn.preprocessing.PolynomialFeatures` does.

    Parameters
    ----------
    n_runs : int, default=None
        The number of rows to choose, the fixed ones included. None takes the fewest that
        determine the model: one for each column, unless fixed rows repeat each other.
    criterion : {"D", "A", "E", "C"}, default="D"
        What to optimise, for the matrix ``A`` of chosen rows.

        - "D": the greatest determinant of ``A'A``, which gives the smallest confidence region.
          It alone does not depend on the units of the columns.
        - "A": the least trace of its inverse, the total variance of the coefficients.
        - "E": its greatest least eigenvalue, the best precision in the worst direction.
        - "C": the least condition number of ``A`` in the Frobenius norm, which bounds the
          relative error of the coefficients, systematic or not.
    replicates : bool, default=False
        Whether a row may be chosen more than once.
    n_init : int, default=10
        The number of random starts. The time is proportional to it.
    random_state : int, RandomState instance or None, default=0
        Seeds the search. None draws from NumPy's global generator.

    Attributes
    ----------
    indices_ : ndarray of shape (n_runs,)
        The positions of the chosen rows in increasing order, replicates repeated.
    design_ : ndarray of shape (n_runs, n_features)
        The chosen rows.
    criterion_value_ : float
        Under D the logarithm of the determinant, under A the trace of the inverse, under E the
        least eigenvalue and under C the condition number.
    conditioning_ : sklearn_lowrank.linalg.Conditioning
        The diagnostics of the chosen rows.
    weights_ : ndarray of shape (n_candidates,) or None
        Under D and A, each candidate's share of the runs in the optimal approximate design, which
        may take fractions of a run. It keeps the fixed rows, and without replicates no share is
        above ``1 / n_runs``. None under E and C.
    efficiency_bound_ : float or None
        Under D and A, a proven lower bound on the efficiency of the chosen rows against the best
        possible choice. 1 proves them optimal. None under E and C.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if the candidates had names that are all strings.

    See Also
    --------
    sklearn_lowrank.linalg.conditioning : The diagnostics of any matrix.

    Notes
    -----
    On a small table every design is tried. Otherwise the search is Fedorov's exchange with a tabu
    list, started from random roundings of the approximate design. The problem is NP-hard, so that
    result need not be the optimum. The efficiency of a design :math:`A` with :math:`m` columns
    against the optimum :math:`B` is

    .. math::
        \left(\frac{\det A^T A}{\det B^T B}\right)^{1/m} \text{ under D,} \qquad
        \frac{\operatorname{tr} (B^T B)^{-1}}{\operatorname{tr} (A^T A)^{-1}} \text{ under A.}

    Examples
    --------
    A parabola is best measured at the ends and in the middle.

    >>> import numpy as np
    >>> from sklearn_lowrank.design import OptimalDesignSelector
    >>> levels = np.linspace(-1, 1, 21)
    >>> selector = OptimalDesignSelector(6, replicates=True).fit(np.vander(levels, 3))
    >>> levels[selector.indices_]
    array([-1., -1.,  0.,  0.,  1.,  1.])
    >>> round(selector.efficiency_bound_, 4)
    1.0
    """

    # The table of candidates takes the place of X, and is no metadata to route.
    __metadata_request__fit: ClassVar = {"candidates": UNUSED}

    def __init__(
        self,
        n_runs: int | None = None,
        *,
        criterion: str = "D",
        replicates: bool = False,
        n_init: int = 10,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.n_runs = n_runs
        self.criterion = criterion
        self.replicates = replicates
        self.n_init = n_init
        self.random_state = random_state

    @atomic
    def fit(self, candidates: Any, y: Any = None, fixed: Any = None) -> Self:
        """Choose the rows.

        Parameters
        ----------
        candidates : array-like of shape (n_candidates, n_features)
            The candidates. A sparse matrix is made dense.
        y : ignored
            The choice does not depend on what is measured.
        fixed : array-like of int or bool, default=None
            Rows that are already measured and must stay, as positions from 0 or as a mask.

        Returns
        -------
        self : OptimalDesignSelector
            The fitted selector.
        """
        criterion = check_option(self.criterion, "criterion", _CRITERIA)
        replicates = check_flag(self.replicates, "replicates")
        n_init = check_integer(self.n_init, "n_init", low=1)
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31 - 1))
        table = self._validate(candidates, reset=True)
        names = column_names(candidates, table)
        fixed = check_fixed(fixed, len(table), replicates)
        check_span(diagnose(table, names))

        n_runs = None if self.n_runs is None else check_integer(self.n_runs, "n_runs", low=1)
        candidates = merge(table, fixed, n_runs or len(names), replicates)
        problem = pose(criterion, candidates.rows, candidates.capacity, candidates.n_fixed)
        fewest = len(fixed) + len(names) - len(problem.fixed)
        n_runs = n_runs or fewest
        check_runs(n_runs, fewest, table, fixed, names, replicates)
        solution = search(problem, n_runs - len(fixed), n_init, rng)

        self.indices_ = np.sort(np.concatenate([fixed, candidates.indices(solution.design)]))
        self.design_ = table[self.indices_]
        self.conditioning_ = diagnose(self.design_, names)
        self.criterion_value_ = getattr(self.conditioning_, _CRITERIA[criterion])
        self.efficiency_bound_ = solution.efficiency
        self.weights_ = None
        if solution.relaxation is not None:
            runs = candidates.spread(solution.relaxation.weights)
            self.weights_ = (runs + np.bincount(fixed, minlength=len(table))) / n_runs
            if solution.relaxation.gap > _WORRYING_GAP:
                warnings.warn(
                    f"weights_ may be {solution.relaxation.gap:.2%} short of the optimal "
                    "approximate design, so efficiency_bound_ holds but may be loose. Columns of "
                    "very different sizes cause this: code each factor from -1 to 1.",
                    ConvergenceWarning,
                    stacklevel=3,
                )
        return self

    def fit_resample(self, candidates: Any, y: Any = None, fixed: Any = None) -> tuple[Any, Any]:
        """Choose the rows, and return them.

        Parameters
        ----------
        candidates : array-like of shape (n_candidates, n_features)
            The candidates.
        y : array-like of shape (n_candidates, ...), default=None
            Anything that goes with them, such as responses, labels or the factors' settings.
        fixed : array-like of int or bool, default=None
            Rows that are already measured and must stay, as positions from 0 or as a mask.

        Returns
        -------
        X_chosen : array-like of shape (n_runs, n_features)
            The chosen rows of ``candidates``. A data frame keeps its type, columns and index.
        y_chosen : array-like of shape (n_runs, ...) or None
            The same rows of ``y``.
        """
        if y is not None and _length(y) != _length(candidates):
            raise ValueError(
                f"y has {_length(y)} rows for {_length(candidates)} candidates. Pass one for each, "
                "with NaN where nothing is measured yet."
            )
        indices = self.fit(candidates, fixed=fixed).indices_
        return _take(candidates, indices), None if y is None else _take(y, indices)

    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the mean variance of the design's predictions at some rows.

        It is in units of one measurement's variance, and compares designs across criteria.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows at which the model is to predict.
        y : ignored
            The variance does not depend on what is measured.

        Returns
        -------
        float
            Minus the mean of ``x' inv(A'A) x``. Greater is better.
        """
        check_is_fitted(self)
        return -prediction_variance(self.design_, self._validate(X, reset=False))

    def _validate(self, X: Any, *, reset: bool) -> Matrix:
        numbers = only_numbers(X.toarray() if sparse.issparse(X) else X)
        table = validate_data(
            self, numbers, reset=reset, dtype=np.float64, order="C", ensure_all_finite=False
        )
        return check_finite(table, column_names(X, table), "X")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _length(data: Any) -> int:
    return int(data.shape[0] if sparse.issparse(data) else len(data))


def _take(data: Any, indices: Indices) -> Any:
    """Return some rows of a table or a column, in the same kind of container."""
    if is_instance(data, "pandas", "DataFrame", "Series"):
        return data.iloc[indices]
    if is_instance(data, "polars", "DataFrame", "Series"):
        return data[indices]
    return (data.tocsr() if sparse.issparse(data) else np.asanyarray(data))[indices]
