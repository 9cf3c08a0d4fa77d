"""The time of default fits to real records, in plain SSAs of the same length.

Run ``python -m benchmarks.real_records``. The tide and the beam are those of `benchmarks.files`.
The row of MSTL needs the extra ``forecasts``.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import pandas as pd

from benchmarks import files
from benchmarks.forecast_peers import usual_peer
from benchmarks.harness import cpu_seconds, print_table
from benchmarks.public_series import public_series
from benchmarks.timeseries import white, yardstick
from sklearn_lowrank import ARNoiseCoordinateDescent, HankelRegressor


def rows() -> Iterator[list[object]]:
    demand = next(public_series()).series
    cases = [
        ("Half-hourly demand", HankelRegressor(), demand),
        ("Half-hourly demand", HankelRegressor(level_shifts=False), demand),
    ]
    if files.has("can1998.dtf", "case1.mat"):
        tide, beam = files.tide()[:6552], pd.Series(files.hammer_test()[1])
        cases += [
            ("Hourly tide", HankelRegressor(), tide),
            ("Hourly tide", HankelRegressor(drift=False, level_shifts=False), tide),
            ("A hammer test", ARNoiseCoordinateDescent(), beam),
        ]
    for name, estimator, series in cases:
        data = (series.index, series) if isinstance(estimator, HankelRegressor) else (series,)
        seconds = cpu_seconds(partial(estimator.fit, *data))
        unit, loglik = cpu_seconds(partial(yardstick, white(series.size))), estimator.model_.loglik
        yield [name, f"`{estimator}`", seconds, round(seconds / unit), f"{loglik:,.0f}"]
    if find_spec("statsforecast"):
        seconds = cpu_seconds(partial(usual_peer, demand.to_numpy(), (48, 336), 96))
        yield ["Half-hourly demand", "MSTL, told the periods", seconds, "", ""]


def main() -> None:
    warnings.filterwarnings("ignore", "The series has")
    print_table("Real records", ["Record", "Call", "Seconds", "In SSAs", "Log-likelihood"], rows())


if __name__ == "__main__":
    main()
