"""Gaps in public series, beside statsmodels' structural smoother and linear interpolation.

Run ``python -m benchmarks.gaps``.
"""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.harness import print_table
from benchmarks.public_series import Public, public_series
from sklearn_lowrank import HankelImputer

POINTS = 1200  # from the end of each series; the peer takes minutes on more
SHARE, RUN = 0.1, 6
HARMONICS = 10  # that the peer gives to a period above 24


def hidden(length: int, run: int, seed: int) -> np.ndarray:
    """Return a mask of runs that cover about a tenth of a series, and neither of its ends."""
    starts = np.random.default_rng(seed).choice(
        length - run - 1, round(SHARE * length / run), False
    )
    mask = np.zeros(length, bool)
    mask[(1 + starts[:, None] + np.arange(run)).ravel()] = True
    return mask


def structural(series: pd.Series, periods: tuple[int, ...]) -> np.ndarray:
    """Smooth with a local linear trend and stochastic seasons."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    short = next((period for period in periods if period <= 24), None)
    long = [{"period": period, "harmonics": HARMONICS} for period in periods if period != short]
    centre, unit = series.mean(), series.std()
    values = ((series - centre) / unit).to_numpy()
    with warnings.catch_warnings(action="ignore"):
        model = UnobservedComponents(values, "lltrend", seasonal=short, freq_seasonal=long or None)
        states = model.fit(disp=False).smoothed_state
    return centre + unit * (model.ssm["design"] @ states)[0]


def compare(case: Public, run: int) -> list[float]:
    """Return the root mean squared error over each peer's, and the coverage of two deviations."""
    truth, squares, covered = case.series.iloc[-POINTS:], np.zeros(3), []
    for seed in range(min(POINTS // len(truth), 5)):  # short series are tried more often
        gaps = hidden(len(truth), run, seed)
        series = truth.mask(gaps)
        filled, std = HankelImputer().fit(series).impute(series)
        fills = filled, structural(series, case.periods), series.interpolate()
        squares += [np.sum((fill - truth)[gaps] ** 2) for fill in fills]
        covered.append(((filled - truth).abs() <= 1.96 * std)[gaps].mean())
    return [*np.sqrt(squares[0] / squares[1:]), float(np.mean(covered))]


def rows(series: Iterable[Public]) -> Iterator[list[object]]:
    cases = list(series)
    jobs = (delayed(compare)(case, run) for case in cases for run in (1, RUN))
    results = np.reshape(Parallel(-1)(jobs), (len(cases), 2, 3))
    for case, own in zip(cases, results, strict=True):
        yield [
            case.name,
            *(f"{ratio:.2f}" for ratio in own[:, :2].T.flat),
            f"{own[:, 2].mean():.0%}",
        ]
    means = (f"**{ratio:.2f}**" for ratio in np.exp(np.log(results[..., :2]).mean(axis=0)).T.flat)
    yield ["**Geometric mean**", *means, f"{results[..., 2].mean():.0%}"]


def main() -> None:
    header = [
        "Series",
        "Smoother, single",
        "Smoother, runs",
        "Line, single",
        "Line, runs",
        "Coverage",
    ]
    print_table("Error in gaps over that of each peer", header, rows(public_series()))


if __name__ == "__main__":
    main()
