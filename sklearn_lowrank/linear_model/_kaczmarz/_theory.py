"""The exact learning curve of the Kaczmarz recursion on Gaussian rows."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from sklearn_lowrank._input._parameters import check_integer, check_real
from sklearn_lowrank.linalg._types import Vector
from sklearn_lowrank.linear_model._kaczmarz._input import check_rule
from sklearn_lowrank.linear_model._kaczmarz._rule import (
    contraction_rate,
    error_curve,
    is_stable,
    steady_error,
)


@dataclass(frozen=True, eq=False)
class KaczmarzTheory:
    """How the expected squared distance from the true coefficients behaves.

    Attributes
    ----------
    rate : float
        The factor by which each step multiplies it without noise, in the long run.
    steady_state_error : float
        Its limit. Infinite if the recursion diverges, or with noise and under three features.
    stable : bool
        Whether the rate is below 1.
    learning_curve : ndarray of shape (n_steps + 1,)
        Its value before the first step and after each.
    """

    rate: float
    steady_state_error: float
    stable: bool
    learning_curve: Vector


def kaczmarz_theory(
    n_features: int,
    *,
    step_size: float = 1.0,
    memory: int | ArrayLike = 1,
    correction_memory: int | ArrayLike | None = None,
    noise_variance: float = 1.0,
    feature_variance: float = 1.0,
    initial_error: float = 1.0,
    n_steps: int = 0,
) -> KaczmarzTheory:
    """Compute the contraction rate and steady-state error of the Kaczmarz recursion.

    The results are exact for independent Gaussian rows with uncorrelated features of mean zero
    and equal variance, without averaging, an intercept, blocks or regularisation.

    Parameters
    ----------
    n_features : int
        The number of features.
    step_size, memory, correction_memory
        As in :class:`KaczmarzRegressor`. Settings that diverge are allowed.
    noise_variance : float, default=1.0
        The variance of the noise in the target.
    feature_variance : float, default=1.0
        The variance of each feature.
    initial_error : float, default=1.0
        The squared length of the true coefficients, where the learning curve starts.
    n_steps : int, default=0
        The number of steps in the learning curve.

    Returns
    -------
    KaczmarzTheory
        The rate, the steady-state error and the learning curve.

    Examples
    --------
    Averaging two past estimates halves the error, and converges a ninth more slowly.

    >>> from sklearn_lowrank.linear_model import kaczmarz_theory
    >>> for memory in (1, 2):
    ...     theory = kaczmarz_theory(20, memory=memory)
    ...     print(f"{theory.rate:.4f} {theory.steady_state_error:.4f}")
    0.9500 1.1111
    0.9556 0.5833
    """
    rule = check_rule(step_size, memory, correction_memory)
    n_features = check_integer(n_features, "n_features", low=1)
    noise = check_real(noise_variance, "noise_variance", low=0)
    noise_ratio = noise / check_real(feature_variance, "feature_variance", low=0, open_low=True)
    initial_error = check_real(initial_error, "initial_error", low=0)
    n_steps = check_integer(n_steps, "n_steps", low=0)
    return KaczmarzTheory(
        rate=contraction_rate(rule, n_features),
        steady_state_error=steady_error(rule, n_features, noise_ratio),
        stable=is_stable(rule, n_features),
        learning_curve=error_curve(rule, n_features, noise_ratio, initial_error, n_steps),
    )
