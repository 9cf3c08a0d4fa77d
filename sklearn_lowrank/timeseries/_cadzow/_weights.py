"""Right weights R that make Cadzow's norm resemble the likelihood's.

Point n of the series gets the weight ``conv(1_L, R)[n]``, which equal weights make a triangle.
Both problems flatten it subject to ``min R >= alpha max R``.
"""

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from sklearn_lowrank.linalg._types import Indices, Matrix, Vector

_COARSEST = 48  # weights in the smallest problem of the multilevel start
_DENSE = 100  # free weights up to which a dense solve is the faster


def right_weights(
    length: int, window: int, alpha: float, envelope: Vector | None, *, box: bool = False
) -> Vector:
    """Return the weights, scaled to a largest value of one. An envelope takes the box form."""
    if envelope is None and not box:
        weights = qp_weights(length, window, alpha)
    else:
        variance = np.ones(length) if envelope is None else (envelope / envelope.max()) ** 2
        weights = box_weights(variance, window, alpha)
    return weights / weights.max()


def spread(weights: Vector, window: int) -> Vector:
    """Return ``conv(1_L, weights)`` by running sums."""
    total = np.cumsum(weights)
    result = np.concatenate([total, np.full(window - 1, total[-1])])
    result[window:] -= total[:-1]
    return result


def gather(series: Vector, window: int) -> Vector:
    """Return the sum over each window: the adjoint of `spread`."""
    total = np.cumsum(series)
    result = total[window - 1 :].copy()
    result[1:] -= total[:-window]
    return result


def qp_weights(length: int, window: int, alpha: float) -> Vector:
    """Minimise ``|conv(1_L, R) - 1|^2 / 2`` exactly, by an active-set method."""
    count = length - window + 1
    shape = np.ones(count)
    if alpha < 1 and count > 1 and window > 1:
        shape = _active_set(_first_guess(count, window, alpha), window, alpha)
    return shape * _fit(shape, window)[0]


def _first_guess(count: int, window: int, alpha: float) -> Vector:
    """Stretch the solution of a smaller problem, since active sets change a little at a time.

    The solution rings with the period of the window. Many periods are cut to a quarter, and the
    middle one is repeated; a few periods are sampled more coarsely.
    """
    if count > 32 * window:
        periods = 3 * count // (4 * window)
        small = qp_weights(count - periods * window + window - 1, window, alpha)
        middle = (small.size - window) // 2
        shape = np.insert(small, middle, np.tile(small[middle : middle + window], periods))
    elif count > _COARSEST and window > 6:
        small_window = round(window / 3)
        small_count = round(count * small_window / window)
        small = qp_weights(small_count + small_window - 1, small_window, alpha)
        shape = small[(2 * np.arange(count) + 1) * small_count // (2 * count)]
    else:
        shape = np.ones(count)
    return _snap(shape / shape.max(), alpha)


def box_weights(variance: Vector, window: int, alpha: float) -> Vector:
    """Minimise ``|c variance conv(1_L, R) - 1|^2 / 2`` over ``alpha <= R <= 1`` by L-BFGS-B."""
    count = variance.size - window + 1
    if alpha == 1:
        return np.ones(count)

    def objective(shape: Vector) -> tuple[float, Vector]:
        multiple, misfit = _fit(shape, window, variance)
        return float(misfit @ misfit) / 2, multiple * gather(variance * misfit, window)

    guess = qp_weights(variance.size, window, alpha) / gather(variance, window)
    start = np.clip(guess / guess.max(), alpha, 1)
    options = {"maxiter": 200, "ftol": 1e-10, "gtol": 0}
    bounds = optimize.Bounds(alpha, 1)
    return optimize.minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    ).x


def _fit(shape: Vector, window: int, variance: Vector | float = 1.0) -> tuple[float, Vector]:
    """Return the best multiple c of a shape, and the misfit ``c variance conv(1_L, shape) - 1``."""
    weights = variance * spread(shape, window)
    multiple = weights.sum() / (weights @ weights)
    return multiple, multiple * weights - 1


def _snap(shape: Vector, alpha: float) -> Vector:
    """Clip a shape to its bounds, and put on them what rounding alone keeps off."""
    shape[shape < alpha * (1 + 1e-12)] = alpha
    shape[shape > 1 - 1e-12] = 1
    return shape


def _active_set(shape: Vector, window: int, alpha: float) -> Vector:
    """Descend over ``alpha <= shape <= 1`` by projected Newton steps, one face at a time."""
    tolerance = 1e-11 * window + 1e-14 * shape.size
    free = (alpha < shape) & (shape < 1)
    multiple, misfit = _fit(shape, window)
    settled, retreats, push = not free.any(), 0, np.zeros(shape.size)
    for _ in range(100 + 10 * shape.size):
        if settled:
            push = np.where(shape == 1, 1, -1) * gather(misfit, window) * ~free
            if push.max() <= tolerance:
                break
            free, retreats = free | (push > tolerance), 0
        indices = np.flatnonzero(free)
        step, growth = _face_step(shape, indices, misfit / multiple, window)

        here = shape[indices]
        blocked = np.where(step > 0, here == 1, here == alpha) & (step != 0)
        if blocked.any():
            free[indices[blocked]], settled = False, False
            retreats += 1
            if retreats > 2:  # a long run retreats one weight at a time: keep its stronger half
                released = indices[~blocked & ((here == 1) | (here == alpha))]
                free[released[np.argsort(push[released])[: released.size // 2]]] = False
            continue
        # Along the straight line in R, the shape moves by t step / (1 + t growth).
        room = np.where(step > 0, 1 - here, here - alpha)
        speed = np.abs(step) - growth * room
        safe = 1 / max(np.max(speed / np.maximum(room, 1e-300), initial=1.0), 1.0)
        for t in (1.0, 0.5, 0.25, 0.1, 0.02, safe):
            if t >= safe and 1 + t * growth > 0:
                shape[indices] = _snap(here + t * step / (1 + t * growth), alpha)
                trial = _fit(shape, window)
                if t == safe or trial[1] @ trial[1] < misfit @ misfit:
                    break
        multiple, misfit = trial
        free, settled = (alpha < shape) & (shape < 1), safe == 1
    return shape


def _face_step(shape: Vector, free: Indices, misfit: Vector, window: int) -> tuple[Vector, float]:
    """Return the best move of the free weights, and relative growth of all weights together."""
    weights = spread(shape, window)
    pulls = np.column_stack([gather(misfit, window)[free], gather(weights, window)[free]])
    if free.size == shape.size:
        return -_solve_free(free, window, pulls)[:, 0], 0.0
    step, response = _solve_free(free, window, pulls).T
    remainder = shape.copy()
    remainder[free] -= response
    direction = spread(remainder, window)
    growth = -float(direction @ misfit / (direction @ direction))
    return -step - growth * response, growth


def _solve_free(free: Indices, window: int, pulls: Matrix) -> Matrix:
    """Solve with the Hessian ``max(L - |i - j|, 0)`` of the free weights.

    In terms of their running sum s, each point's weight is a difference of two entries of s, and
    so the Hessian is a sparse graph Laplacian.
    """
    if free.size <= _DENSE:
        return np.linalg.solve(np.maximum(window - np.abs(free[:, None] - free), 0.0), pulls)
    edges = np.union1d(free, free + window)
    ends = [np.searchsorted(free, edges[:-1] - lag, side="right") for lag in (0, window)]
    signs = np.sqrt(np.diff(edges)) * [[1], [-1]]
    rows = np.tile(np.arange(edges.size - 1), 2)
    incidence = sparse.csc_array((signs.ravel(), (rows, np.ravel(ends))))[:, 1:]
    laplacian = (incidence.T @ incidence).tocsc()
    sums = splu(laplacian, "MMD_AT_PLUS_A", 0.0).solve(-np.diff(pulls, axis=0, append=0))
    return np.diff(sums, axis=0, prepend=0)
