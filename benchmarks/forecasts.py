"""Forecasts of public series of different kinds, beside AutoETS, or MSTL for long periods.

Run ``python -m benchmarks.forecasts`` in an environment with the extra ``forecasts``.
"""

from collections.abc import Iterator

import numpy as np
from joblib import Parallel, delayed

from benchmarks.forecast_peers import usual_peer
from benchmarks.harness import print_table
from benchmarks.public_series import Public, public_series
from sklearn_lowrank import HankelRegressor


def compare(case: Public) -> list[float]:
    """Return the mean absolute error over the peer's, with dates and without, and the coverage."""
    errors, covered = np.zeros(3), []
    for end in case.origins():
        past, future = case.series.iloc[:end], case.series.to_numpy()[end : end + case.horizon]
        dated, plain = (
            HankelRegressor().fit(times, past).forecast(case.horizon).to_numpy().T
            for times in (past.index, np.arange(end))
        )
        peer = usual_peer(past.to_numpy(), case.periods, case.horizon)
        errors += [np.abs(forecast[0] - future).mean() for forecast in (dated, plain, peer)]
        covered.append((dated[1] <= future) & (future <= dated[2]))
    return [*(errors[:2] / errors[2]), float(np.mean(covered))]


def rows() -> Iterator[list[object]]:
    cases = list(public_series())
    results = np.array(Parallel(-1)(delayed(compare)(case) for case in cases))
    for case, (dated, plain, covered) in zip(cases, results, strict=True):
        size = f"{len(case.series):,}"
        yield [case.name, size, case.horizon, f"{dated:.2f}", f"{plain:.2f}", f"{covered:.0%}"]
    means = (f"**{ratio:.2f}**" for ratio in np.exp(np.log(results[:, :2]).mean(axis=0)))
    yield ["**Geometric mean**", "", "", *means, f"{results[:, 2].mean():.0%}"]


def main() -> None:
    header = ["Series", "Points", "Steps", "With dates", "Without", "Coverage"]
    print_table("Error over that of AutoETS or MSTL, from six origins", header, rows())


if __name__ == "__main__":
    main()
