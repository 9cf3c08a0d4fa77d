"""Symmetric banded matrices, held as ``bands[k, n] = W[n + k, n]``."""

import numpy as np
from scipy import sparse

from sklearn_lowrank._jit import kernel
from sklearn_lowrank.linalg._types import Indices, Matrix


def banded_product(bands: Matrix, rows: Matrix) -> Matrix:
    """Multiply a vector, or each row of a matrix, by W."""
    product = bands[0] * rows
    for k in range(1, len(bands)):
        product[..., k:] += bands[k, :-k] * rows[..., :-k]
        product[..., :-k] += bands[k, :-k] * rows[..., k:]
    return product


def banded_submatrix(bands: Matrix, kept: Indices) -> Matrix:
    """Return the bands of ``W[kept][:, kept]`` for increasing indices."""
    width = min(len(bands), kept.size)
    result = np.zeros((width, kept.size))
    for k in range(width):
        lags = kept[k:] - kept[: kept.size - k]
        near = np.flatnonzero(lags < len(bands))
        result[k, near] = bands[lags[near], kept[near]]
    return result


def to_sparse(bands: Matrix) -> sparse.csr_array:
    """Return W as a sparse matrix."""
    lower = sparse.dia_array((bands, -np.arange(len(bands))), shape=(bands.shape[1],) * 2)
    return sparse.csr_array(lower + sparse.triu(lower.T, 1))


@kernel()
def inverse_bands(cholesky: Matrix, count: int) -> Matrix:
    """Return the first bands of W^-1 from its lower Cholesky bands, by Takahashi's recursion."""
    width, size = cholesky.shape
    inverse = np.zeros((max(width, count), size))
    for n in range(size - 1, -1, -1):
        for k in range(min(len(inverse), size - n) - 1, -1, -1):
            total = 1 / cholesky[0, n] if k == 0 else 0.0
            for j in range(1, min(width, size - n)):
                total -= cholesky[j, n] * inverse[abs(k - j), n + min(k, j)]
            inverse[k, n] = total / cholesky[0, n]
    return inverse[:count]
