"""Figures of a signal and its parts."""

from statistics import NormalDist
from typing import Any

import numpy as np

from sklearn_lowrank._input._parameters import check_integer, check_real
from sklearn_lowrank.plotting._canvas import abscissa, axes, label_times, model_of, new_axes

_CROWDED = 20_000  # points, among which the search for a legend's place takes seconds


def plot_signal(model: Any, *, forecast: int = 0, level: float = 0.95, ax: Any = None) -> Any:
    """Draw the data, the signal, the filled gaps and a forecast, with their intervals.

    Parameters
    ----------
    model : SeriesModel, or an estimator fitted to one series
    forecast : int, default=0
        The steps to forecast.
    level : float, default=0.95
        The probability of the pointwise intervals.
    ax : matplotlib Axes, optional

    Returns
    -------
    ax : matplotlib Axes
    """
    model, steps = model_of(model), check_integer(forecast, "forecast", low=0)
    level = check_real(level, "level", low=0, high=1, open_low=True, open_high=True)
    ax, factor = axes(ax, figsize=(9, 4)), NormalDist().inv_cdf((1 + level) / 2)

    def band(times: Any, mean: Any, low: Any, high: Any, color: str, name: str) -> None:
        ax.plot(times, mean, color=color, linewidth=1, label=f"{name}, {100 * level:g}% interval")
        ax.fill_between(times, low, high, color=color, alpha=0.25, linewidth=0)

    length, gaps = model.series.size, np.isnan(model.series)
    index = model._times(0, length + steps)
    times, margin = abscissa(index), factor * model.signal_std
    ax.plot(times[:length], model.series, ".", color="0.45", markersize=2.5, label="data")
    band(times[:length], model.signal, model.signal - margin, model.signal + margin, "C0", "signal")
    if gaps.any():
        ax.plot(times[:length][gaps], model.signal[gaps], "C3.", markersize=4, label="gaps")
    if steps:
        low, high = model.predict_interval(index[length:], level)
        band(times[length:], model.predict(index[length:]), low, high, "C1", "forecast")
    label_times(ax, model.times)
    ax.legend(loc="best" if length < _CROWDED else "upper left")
    return ax


def plot_components(model: Any, *, by: str = "kind", ax: Any = None) -> Any:
    """Draw the components of the signal, and the noise that it leaves.

    Parameters
    ----------
    model : SeriesModel, or an estimator fitted to one series
    by : {"kind", "mode"}, default="kind"
        As for `SeriesModel.components`.
    ax : matplotlib Axes or a sequence of them, optional
        One for all the curves, or one for each component and one for the noise.

    Returns
    -------
    ax : matplotlib Axes or an array of them
    """
    model = model_of(model)
    parts = model.components(by).assign(noise=model.series - model.signal)
    count = parts.shape[1]
    if ax is None:
        ax = new_axes(count, sharex=True, squeeze=False, figsize=(9, 0.6 + 1.4 * count))[:, 0]
    panels = np.ravel(ax)
    if panels.size not in (1, count):
        raise ValueError(f"ax holds {panels.size} axes. Pass one, or {count}: {list(parts)}.")
    for k, (name, values) in enumerate(parts.items()):
        panel = panels[k % panels.size]
        color = "0.45" if name == "noise" else f"C{k}"
        panel.plot(abscissa(parts.index), values.to_numpy(), color=color, linewidth=1, label=name)
        if panels.size == count:
            panel.set_ylabel(name)
    if panels.size < count:
        panels[0].legend()
    label_times(panels[-1], parts.index)
    return ax


def plot_roots(model: Any, *, ax: Any = None) -> Any:
    """Draw the roots beside the unit circle: those inside decay, and those outside grow.

    Parameters
    ----------
    model : SeriesModel, or an estimator fitted to one series
    ax : matplotlib Axes, optional

    Returns
    -------
    ax : matplotlib Axes
    """
    model, ax = model_of(model), axes(ax, figsize=(4.5, 4.5))
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    ax.plot(circle.real, circle.imag, color="0.7", linewidth=1)
    ax.plot(model.roots.real, model.roots.imag, "C0o", fillstyle="none", label="signal")
    if model.ar_coef.size:
        noise = np.roots(np.r_[1, -model.ar_coef])
        ax.plot(noise.real, noise.imag, "C1x", label="noise")
        ax.legend(loc="center", bbox_to_anchor=(0.5, 0.7))
    ax.set(xlabel="Real part", ylabel="Imaginary part", aspect="equal")
    return ax
