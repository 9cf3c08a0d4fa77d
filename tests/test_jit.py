import os
import subprocess
import sys

import numba
import numpy as np

from sklearn_lowrank._jit import kernel


@kernel()
def square(value):
    return value * value


@kernel()
def sum_of_squares(values):
    total = 0.0
    for value in values:
        total += square(value)
    return total


def test_kernels_call_each_other():
    assert sum_of_squares(np.arange(4.0)) == 14


def test_kernel_compiles_without_a_writable_cache(monkeypatch):
    njit = numba.njit

    def read_only(function, cache=False, **options):
        if cache:
            raise RuntimeError("cannot cache function: no locator available")
        return njit(function, **options)

    monkeypatch.setattr(numba, "njit", read_only)
    assert kernel()(square.__wrapped__)(3.0) == 9


def test_the_last_digits_do_not_depend_on_what_was_compiled_before(tmp_path):
    def run(statement, **environment):
        prelude = "import numpy as np, sklearn_lowrank as sl; x = np.sin(np.arange(80.0) ** 2); "
        command = [sys.executable, "-c", prelude + statement]
        return subprocess.check_output(command, env=os.environ | environment)

    fit = "print(sl.HankelLowRankDenoiser(2).fit_transform(x).tolist())"
    run("sl.linalg._triangular.triangular_factor(x)", NUMBA_CACHE_DIR=str(tmp_path))
    assert run(fit, NUMBA_CACHE_DIR=str(tmp_path)) == run(fit)
