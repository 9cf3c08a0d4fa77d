"""Refuse a request that no design can meet, and say why."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from sklearn_lowrank.linalg._conditioning import Conditioning, diagnose
from sklearn_lowrank.linalg._types import Indices, Matrix

_NAMED_COLUMNS = 20


def _listed(names: Sequence[Hashable]) -> str:
    more = f" and {len(names) - _NAMED_COLUMNS} more" if len(names) > _NAMED_COLUMNS else ""
    return ", ".join(map(repr, names[:_NAMED_COLUMNS])) + more


def check_fixed(fixed: Any, n_candidates: int, replicates: bool) -> Indices:
    """Return the positions of the fixed rows."""
    given = np.atleast_1d([] if fixed is None else fixed)
    if given.size == 0:
        return np.empty(0, dtype=np.intp)
    if given.ndim != 1 or given.dtype.kind not in "biu":
        raise TypeError(
            f"fixed holds {given.dtype} values in the shape {given.shape}. Pass a list of row "
            "positions or a boolean mask; X.index.get_indexer turns labels into positions."
        )
    if given.dtype.kind == "b":
        if len(given) != n_candidates:
            raise ValueError(
                f"The mask fixed has {len(given)} entries. Pass one for each of the "
                f"{n_candidates} candidates."
            )
        return np.flatnonzero(given)
    if len(outside := given[(given < 0) | (given >= n_candidates)]):
        raise ValueError(
            f"fixed names row {outside[0]}, which is not among the candidates. Use positions "
            f"from 0 to {n_candidates - 1}."
        )
    positions = np.sort(given).astype(np.intp)
    if not replicates and len(repeated := positions[1:][np.diff(positions) == 0]):
        raise ValueError(
            f"fixed names row {repeated[0]} more than once. Name it once, or set replicates=True."
        )
    return positions


def check_span(report: Conditioning) -> None:
    """Refuse candidates of which no choice can determine the model."""
    m = len(report.columns)
    if report.rank < m:
        raise ValueError(
            f"The candidates cannot span the model: X, of {report.n_rows} sample(s) and {m} "
            f"feature(s), has rank {report.rank}. The linearly dependent columns are "
            f"{_listed(report.dependent_columns)}. Drop {m - report.rank} of them, or add "
            "candidates that tell them apart. Powers of a factor far from zero can be dependent "
            "through rounding alone: code it from -1 to 1 first."
        )


def check_runs(
    n_runs: int,
    fewest: int,
    table: Matrix,
    fixed: Indices,
    names: tuple[Hashable, ...],
    replicates: bool,
) -> None:
    """Refuse a number of runs that the candidates cannot supply, or too small for the model."""
    if n_runs > len(table) and not replicates:
        raise ValueError(
            f"n_runs={n_runs} is more than the {len(table)} candidates. Lower it, or set "
            "replicates=True."
        )
    if n_runs < len(fixed):
        raise ValueError(
            f"n_runs={n_runs} is less than the {len(fixed)} fixed rows, which it includes. Use at "
            f"least {fewest}."
        )
    if n_runs < fewest:
        dependent = diagnose(table[fixed], names).dependent_columns if len(fixed) else ()
        where = f"the {len(fixed)} fixed rows" if len(fixed) else "so few rows"
        raise ValueError(
            f"n_runs={n_runs} is too few to determine {len(names)} coefficients: in {where} the "
            f"columns {_listed(dependent or names)} are linearly dependent. Use at least "
            f"{fewest} runs, or drop columns."
        )
