"""A model's report, as text and as HTML."""

from html import escape

import pandas as pd

from sklearn_lowrank.timeseries._drift._modes import DriftingModes
from sklearn_lowrank.timeseries._inference._modes import QUANTITIES

_TERM = "amplitude * n^degree * exp(-damping * n) * cos(2 pi n / period + phase)"
_LISTED = 6  # harmonics of a season, which may have a hundred
_FROM_END = f",\nwith n from the last point, and up to {_LISTED} harmonics of each season"


class _Report(str):
    """Text that shows its line breaks at a prompt too."""

    def __repr__(self) -> str:
        return str(self)


def describe(drift: DriftingModes | None) -> str:
    """Say which model was chosen."""
    if drift is None:
        return "exact modes"
    periods = ", ".join(f"{period:.5g}" for period in drift.periods)
    scale = {1: "", 0: ", on the log scale"}.get(
        drift.powers[0], f", Box-Cox power {drift.powers[0]:g}"
    )
    return f"drifting modes: a trend{f' and periods of {periods}' if periods else ''}{scale}"


def as_text(facts: dict[str, str], modes: pd.DataFrame, drifting: bool) -> str:
    width = max(map(len, facts))
    lines = [f"{name:{width}}  {value}" for name, value in facts.items()]
    if len(modes):
        lines += [
            "",
            f"Modes: {_TERM}{_FROM_END * drifting}",
            _with_errors(modes).to_string(index=False),
        ]
    return _Report("\n".join(lines))


def as_html(facts: dict[str, str], modes: pd.DataFrame, drifting: bool) -> str:
    rows = "".join(f"<tr><th>{escape(k)}</th><td>{escape(v)}</td></tr>" for k, v in facts.items())
    table = (
        f"<p>{_TERM}{_FROM_END * drifting}</p>{_with_errors(modes).to_html(index=False)}"
        if len(modes)
        else ""
    )
    return f"<div><strong>SeriesModel</strong><table>{rows}</table>{table}</div>"


def _with_errors(modes: pd.DataFrame) -> pd.DataFrame:
    modes = modes[(modes.groupby("component").cumcount() < _LISTED) | (modes["degree"] > 0)]
    cells = {
        name: [
            f"{value:.5g} +/- {error:.2g}" if error else f"{value:.5g}"
            for value, error in zip(modes[name], modes[f"{name}_std"], strict=True)
        ]
        for name in QUANTITIES
    }
    return modes[["component", "degree"]].assign(**cells)
