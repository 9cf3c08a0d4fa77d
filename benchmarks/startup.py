"""The time to import the package and to make a first fit, with and without compiled kernels.

Run ``python -m benchmarks.startup``.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.harness import print_table

ESTIMATORS = [
    "HankelLowRankDenoiser(4)",
    "WeightedCadzow(4)",
    "ARNoiseCoordinateDescent()",
    "HankelRegressor()",
]
SCRIPT = """
import time, numpy, sklearn
series = numpy.sin(numpy.arange(1000)) + numpy.random.default_rng(0).normal(size=1000)
start = time.perf_counter()
import sklearn_lowrank
imported = time.perf_counter()
sklearn_lowrank.{estimator}.fit(*{data})
print(imported - start, time.perf_counter() - imported)
"""


def run(estimator: str, cache: str) -> list[float]:
    data = "[range(1000), series]" if "Regressor" in estimator else "[series]"
    script = SCRIPT.format(estimator=estimator, data=data)
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    return [float(word) for word in output.split()]


def rows() -> Iterator[list[object]]:
    for estimator in ESTIMATORS:
        with tempfile.TemporaryDirectory() as cache:
            first, *later = (run(estimator, cache) for _ in range(4))
        imports, fits = zip(*later, strict=True)
        yield [f"`{estimator}`", min(imports), first[1], min(fits)]


def main() -> None:
    header = ["Estimator", "Import, after `import sklearn`", "First fit ever", "In later processes"]
    print_table("Start-up, in seconds", header, rows())


if __name__ == "__main__":
    main()
