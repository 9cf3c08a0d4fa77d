"""The fitted state of a model whose modes drift."""

from dataclasses import dataclass

import numpy as np

from sklearn_lowrank.linalg._factors import Roots
from sklearn_lowrank.linalg._types import Indices, Matrix, Vector
from sklearn_lowrank.timeseries._drift._filter import System
from sklearn_lowrank.timeseries._drift._structure import TREND_BLOCKS

_ON_AXIS = 1e-12  # the sine of a half turn, as it is rounded


@dataclass(frozen=True, eq=False, repr=False)
class DriftingModes:
    """State-space models of one series, which stand for the posterior of their parameters.

    Estimators make these: see ``SeriesModel.drift``. The first member is the most probable one,
    which gives the signal and the modes; predictions average all of them. A member has blocks of
    two states, and a value is the sum of their first states plus white noise.

    Attributes
    ----------
    periods : ndarray of shape (n_seasons,)
        Of the seasons and the cycles, in points.
    powers : ndarray of shape (n_members,)
        A member describes ``((series / unit)**power - 1) / power``, which is the log for 0.
    unit : float
    weights : ndarray of shape (2, n_members)
        For predictions between observed points, and for those beyond them.
    transition, steps, start : ndarray of shape (n_members, 2, 2, n_blocks)
        Each block's transition, and the covariances of its random step and of its first state.
    noise : ndarray of shape (n_members,)
        The variance of the white noise.
    groups : ndarray of int of shape (n_blocks,)
        0 for the trend, k for ``periods[k - 1]``, and one more for the AR noise.
    exponent_std : ndarray of shape (2, n_blocks)
        The standard errors of each block's damping and of its angle.
    """

    periods: Vector
    powers: Vector
    unit: float
    weights: Matrix
    transition: np.ndarray
    steps: np.ndarray
    start: np.ndarray
    noise: Vector
    groups: Indices
    exponent_std: Matrix

    def __repr__(self) -> str:
        return f"DriftingModes(periods={self.periods.round(2).tolist()}, power={self.powers[0]:g})"


def member(modes: DriftingModes, index: int) -> System:
    return System(modes.transition, modes.steps, modes.start, modes.noise).member(index)


def rotations(transition: np.ndarray) -> np.ndarray:
    """Return each block's root as if it were a rotation, which those of the harmonics are."""
    sines = transition[..., 1, 0, :]
    return transition[..., 0, 0, :] + 1j * np.where(np.abs(sines) > _ON_AXIS, sines, 0.0)


def signal_roots(system: System) -> Roots:
    """Return the roots that the signal has between its steps. The two levels count as one."""
    roots = [1 + 0j, *map(complex, system.transition[1, 1, :TREND_BLOCKS])]
    for root in rotations(system.transition)[TREND_BLOCKS:-1].tolist():
        roots += [root, root.conjugate()] if root.imag else [root]
    return roots


def ar_coefficients(system: System) -> Vector:
    first, second = np.diag(system.transition[..., -1])
    return np.array([first + second, -first * second])
