"""A model's report, as text and as HTML."""

from html import escape

import pandas as pd

from sklearn_lowrank.timeseries._inference._modes import QUANTITIES

_TERM = "amplitude * n^degree * exp(-damping * n) * cos(2 pi n / period + phase)"


class _Report(str):
    """Text that shows its line breaks at a prompt too."""

    def __repr__(self) -> str:
        return str(self)


def as_text(facts: dict[str, str], modes: pd.DataFrame) -> str:
    width = max(map(len, facts))
    lines = [f"{name:{width}}  {value}" for name, value in facts.items()]
    if len(modes):
        lines += ["", f"Modes: {_TERM}", _with_errors(modes).to_string(index=False)]
    return _Report("\n".join(lines))


def as_html(facts: dict[str, str], modes: pd.DataFrame) -> str:
    rows = "".join(f"<tr><th>{escape(k)}</th><td>{escape(v)}</td></tr>" for k, v in facts.items())
    table = f"<p>{_TERM}</p>{_with_errors(modes).to_html(index=False)}" if len(modes) else ""
    return f"<div><strong>SeriesModel</strong><table>{rows}</table>{table}</div>"


def _with_errors(modes: pd.DataFrame) -> pd.DataFrame:
    cells = {
        name: [
            f"{value:.5g} +/- {error:.2g}" if error else f"{value:.5g}"
            for value, error in zip(modes[name], modes[f"{name}_std"], strict=True)
        ]
        for name in QUANTITIES
    }
    return modes[["component", "degree"]].assign(**cells)
