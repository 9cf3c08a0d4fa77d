"""statsforecast's methods. It pins an older pandas, so it needs an environment of its own."""

import warnings

import numpy as np

#: A mean and the limits of its 95% interval, as rows.
Forecast = np.ndarray

_LONGEST_FOR_ETS = 24


def forecast_with(method: str, past: np.ndarray, period: object, steps: int) -> Forecast:
    from statsforecast import models

    with warnings.catch_warnings(action="ignore"):
        model = getattr(models, method)(season_length=period)
        result = model.forecast(np.asarray(past, float), steps, level=[95])
    return np.array([result[key] for key in ("mean", "lo-95", "hi-95")])


def usual_peer(past: np.ndarray, periods: tuple[int, ...], steps: int) -> Forecast:
    """Forecast by AutoETS, or by MSTL where there are long periods or several."""
    if len(periods) > 1 or max(periods, default=1) > _LONGEST_FOR_ETS:
        return forecast_with("MSTL", past, list(periods), steps)
    return forecast_with("AutoETS", past, max(periods, default=1), steps)
