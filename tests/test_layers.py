"""Imports point one way: estimator, solver, linalg. Those for typing alone count too."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "sklearn_lowrank"
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
SERIES = "sklearn_lowrank.timeseries"

#: A module may import those of its own line, and of the lines below it.
LAYERS = [
    "sklearn_lowrank.plotting",
    SERIES,
    f"{SERIES}._base",
    f"{SERIES}._validation",
    f"{SERIES}._model",
    f"{SERIES}._time",
    f"{SERIES}._solvers.robust",
    f"{SERIES}._solvers",
    f"{SERIES}._solvers.segments",
    f"{SERIES}._solvers.hankel",
    f"{SERIES}._solvers.structural",
    f"{SERIES}._solvers.cadzow",
    f"{SERIES}._solvers.ssa",
    f"{SERIES}._solvers.subspace",
    f"{SERIES}._solvers.core",
    "sklearn_lowrank.linalg",
    "sklearn_lowrank._input",
]
#: What the base class builds on, among the estimators' files.
BESIDE_VALIDATION = {
    f"{SERIES}.{name}"
    for name in ("_batch", "_causal", "_options", "_scoring", "_transformer", "_warnings")
}
FAMILIES = ("timeseries", "linear_model", "outliers", "design")


@cache
def imports(module):
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in FILES else node.module for name in names}
    return found


def reached(module):
    """Return all that a module imports, itself or through others of the package."""
    found, waiting = set(), [module]
    while waiting:
        new = imports(waiting.pop()) - found
        found |= new
        waiting += new & set(FILES)
    return found


def depth(module):
    module = f"{SERIES}._validation" if module in BESIDE_VALIDATION else module
    within = [layer for layer in LAYERS if f"{module}.".startswith(f"{layer}.")]
    return LAYERS.index(max(within, key=len)) if within else None


def test_there_is_no_circle_of_imports():
    TopologicalSorter({module: imports(module) for module in FILES}).prepare()


def test_imports_point_down_the_layers():
    upwards = [
        (module, other)
        for module in FILES
        for other in imports(module)
        if None not in (depth(module), depth(other)) and depth(other) < depth(module)
    ]
    assert not upwards


def test_solvers_know_neither_pandas_nor_scikit_learn():
    solvers = [m for m in FILES if m.startswith((f"{SERIES}._solvers", "sklearn_lowrank.linalg"))]
    libraries = {(m, other.split(".")[0]) for m in solvers for other in reached(m)}
    assert not [pair for pair in libraries if pair[1] in ("pandas", "sklearn")]


@pytest.mark.parametrize("folder", [*FAMILIES, "linalg", "_input"])
def test_no_family_imports_another(folder):
    own = [module for module in FILES if module.startswith(f"sklearn_lowrank.{folder}")]
    used = {other.split(".")[1] for m in own for other in imports(m) & set(FILES)}
    assert not used & set(FAMILIES) - {folder}
