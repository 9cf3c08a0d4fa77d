"""Fit drifting modes, and return them as a solution."""

import math

from sklearn_lowrank.linalg._types import Matrix, Vector
from sklearn_lowrank.timeseries._solvers.core.constraints import UNCONSTRAINED
from sklearn_lowrank.timeseries._solvers.core.solution import Solution
from sklearn_lowrank.timeseries._solvers.structural.fit import DriftSearch, fit_drifting
from sklearn_lowrank.timeseries._solvers.structural.inference import relative_variance
from sklearn_lowrank.timeseries._solvers.structural.members import (
    ar_coefficients,
    member,
    signal_roots,
)
from sklearn_lowrank.timeseries._solvers.structural.regression import (
    EffectsInference,
    drift_inference,
)


def drifting_solution(
    series: Vector, envelope: Vector | None, search: DriftSearch, columns: Matrix | None
) -> tuple[Solution, Vector]:
    """Return the solution, and the log density of each observation after the first."""
    fit = fit_drifting(series, relative_variance(envelope, series.size), search, columns)
    inference = drift_inference(fit.modes, series, envelope, columns)
    lead, signal, logliks = member(fit.modes, 0), inference.signal(), inference.logliks()
    coef, penalty = None, fit.penalty
    if columns is not None and isinstance(inference, EffectsInference):
        coef, signal = inference.coef, signal + inference.coef @ columns
        penalty += coef.size * math.log(logliks.size + 1) / 2
    solution = Solution(
        series=series,
        signal=signal,
        roots=signal_roots(lead),
        ar_coef=ar_coefficients(lead),
        envelope=envelope,
        noise_std=inference.noise_std(),
        loglik=float(logliks.sum()),
        n_iter=fit.n_iter,
        converged=fit.converged,
        constraints=UNCONSTRAINED,
        ar_estimated=True,
        drift=fit.modes,
        columns=columns,
        coef=coef,
        penalty=penalty - float(logliks.mean()),  # the first point counts as an average one
        innovations=inference.residuals(),
        additive=fit.additive,
    )
    return solution, logliks
