"""Products with a transition that consists of independent blocks of two states.

The filter and the smoother each carry a symmetric matrix M, which every step replaces by ``T M T'``
plus terms of rank one. Doing that step by step is bound by memory. So, as in a blocked Cholesky
factorisation, the terms of a *panel* of steps are kept aside, and BLAS applies them together.
"""

import numpy as np

from sklearn_lowrank._jit import REORDER_SUMS, kernel
from sklearn_lowrank.linalg._types import NEGLIGIBLE, Matrix, Vector

_PANEL = 16  # the steps in a panel; of the powers of 2, the fastest for 20 to 100 states
_PANELS_PER_CLEANING = 16  # between removals of the asymmetry that rounding builds up; round


def transposed(transition: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(transition.swapaxes(-3, -2))


@kernel()
def powers_of(transition: np.ndarray, length: int) -> np.ndarray:
    """Return the powers of a transition from 0 to the steps in a panel of a series."""
    powers = np.zeros((min(_PANEL, length) + 1, 2, 2, transition.shape[2]))
    for j, row, column, i in np.ndindex(powers.shape):
        if j == 0:
            powers[j, row, column, i] = row == column
        for k in range(2 if j else 0):
            powers[j, row, column, i] += transition[row, k, i] * powers[j - 1, k, column, i]
    return powers


@kernel()
def accumulated(powers: np.ndarray, state_cov: np.ndarray) -> np.ndarray:
    """Return what the disturbances add to the state's covariance in each number of steps."""
    added = np.zeros_like(powers)
    for j, row, column, i in np.ndindex(powers[1:].shape):
        total = added[j, row, column, i]
        for a, b in np.ndindex(2, 2):
            total += powers[j, row, a, i] * state_cov[a, b, i] * powers[j, column, b, i]
        added[j + 1, row, column, i] = total
    return added


@kernel(inline=True)
def advance(transition: np.ndarray, state: Vector) -> None:
    """Multiply a state by the transition, in place."""
    blocks = transition.shape[2]
    upper, lower = state[:blocks], state[blocks:]
    for j in range(blocks):
        first, second = upper[j], lower[j]
        upper[j] = transition[0, 0, j] * first + transition[0, 1, j] * second
        lower[j] = transition[1, 0, j] * first + transition[1, 1, j] * second


@kernel()
def advance_rows(transition: np.ndarray, rows: Matrix) -> None:
    for i in range(len(rows)):
        advance(transition, rows[i])


@kernel(inline=True)
def add_multiple(target: Vector, factor: float, source: Vector) -> None:
    for j in range(source.size):
        target[j] += factor * source[j]


@kernel(fastmath=REORDER_SUMS)
def inner(first: Vector, second: Vector) -> float:
    total = 0.0
    for j in range(first.size):
        total += first[j] * second[j]
    return total


@kernel()
def add_blocks(blocks: np.ndarray, matrix: Matrix) -> None:
    count = blocks.shape[2]
    for row in range(2):
        for column in range(2):
            for i in range(count):
                matrix[row * count + i, column * count + i] += blocks[row, column, i]


@kernel()
def add_terms(rows: Matrix, weights: Vector, probe: Vector, image: Vector) -> None:
    """Add the product of a vector with the sum of the terms ``weight * row row'``."""
    for i in range(len(rows)):
        add_multiple(image, weights[i] * inner(rows[i], probe), rows[i])


@kernel()
def end_panel(panel: int, power: np.ndarray, rows: Matrix, weights: Vector, matrix: Matrix) -> None:
    """Replace M by ``power M power'`` plus the terms ``weight * row row'``."""
    blocks, scaled = power.shape[2], np.zeros_like(rows)
    for i in range(len(rows)):
        add_multiple(scaled[i], weights[i], rows[i])
    terms = np.dot(scaled.T, rows)
    for i in range(blocks):
        upper, lower = matrix[i], matrix[blocks + i]
        a, b, c, d = power[0, 0, i], power[0, 1, i], power[1, 0, i], power[1, 1, i]
        for j in range(2 * blocks):
            upper[j], lower[j] = a * upper[j] + b * lower[j], c * upper[j] + d * lower[j]
        for k in i, blocks + i:
            advance(power, matrix[k])
            add_multiple(matrix[k], 1.0, terms[k])
    for i in range(0 if panel % _PANELS_PER_CLEANING else len(matrix)):
        for j in range(i + 1):
            value = (matrix[i, j] + matrix[j, i]) / 2
            matrix[i, j] = matrix[j, i] = value if abs(value) > NEGLIGIBLE else 0.0
