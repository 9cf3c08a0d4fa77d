"""Names for the arrays that solvers and kernels exchange, and the limits of their numbers."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Complex: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)
#: Smaller values become zero, before they turn into slow subnormal numbers.
NEGLIGIBLE = 1e-100
