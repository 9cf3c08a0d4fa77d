"""Fitted estimators as each format stored them. Add a folder for a new format; never rewrite one.

Run ``python -m tests.stored FOLDER`` under the lowest supported dependencies.
"""

import numpy as np
import pandas as pd

import sklearn_lowrank as sl
from sklearn_lowrank.linear_model import LagFeatures
from tests.estimators import ROWS, TABLE, TARGET

DAYS = pd.date_range("2024-03-01", periods=ROWS + 5, freq="B", tz="Europe/Berlin")
FRAME = pd.DataFrame(TABLE, columns=list("abc"))
SERIES = pd.Series(TABLE[:, 0] + 300, pd.period_range("2001-01", periods=ROWS, freq="M")).drop(
    "2002-01"
)

SPIKED = TABLE[:, 1] + 900 * (np.arange(ROWS) == 30)
STEP = pd.DataFrame({"day": DAYS, "step": np.arange(ROWS + 5) >= 40})
JITTER = np.random.default_rng(0).uniform(-1, 1, ROWS + 5)
TIMES = {
    "jittered": pd.Timestamp("2024-03-01") + pd.to_timedelta(np.arange(ROWS + 5) + JITTER / 9, "s"),
    "scattered": np.cumsum(1.1 + JITTER),
    "holidays": pd.bdate_range("2024-12-02", periods=ROWS + 5, freq="C", holidays=["2024-12-25"]),
    "step": STEP,
    "robust": DAYS,
    "channels": DAYS,
}
COMPLEX = TABLE[:, 0] + 1j * np.round(100 * np.cos(0.5 * np.arange(ROWS) + 1))


def fit_recorded():
    """The fits whose state holds bad values, knowledge, regressors, channels or loose times."""

    def fit(name, y, *arguments, **options):
        return sl.HankelRegressor(*arguments, **options).fit(TIMES[name][:ROWS], y)

    times = TIMES["scattered"][:ROWS]
    known = {"periods": [4 * np.pi], "known_roots": [1], "damping": "decay"}
    return {
        "recorded_jittered": fit("jittered", TABLE[:, 1], 2, 1),
        "recorded_scattered": fit("scattered", 90 * np.sin(times) + 9 * JITTER[5:], 2, 1),
        "recorded_holidays": fit("holidays", TABLE[:, 1], 2, 0),
        "recorded_step": fit("step", TABLE[:, 1] + 80 * STEP.step[:ROWS], drift=True),
        "recorded_robust": fit("robust", SPIKED, 2, 1, loss="robust"),
        "recorded_channels": fit("channels", FRAME, 6, 0),
        "known": sl.HankelLowRankDenoiser(**known).fit(SERIES),
        "joint": sl.WeightedCadzow(6, common_roots=True).fit(FRAME.set_index(DAYS[:ROWS])),
        "complex": sl.ARNoiseCoordinateDescent(2, 1, allow_complex=True).fit(COMPLEX),
    }


def fit_carried():
    """The fits whose state goes on to new rows, or holds shifts, bounds or several series."""
    dated, weekly = FRAME.set_index(DAYS[:ROWS]), TABLE[:, 1] + 200
    long = pd.DataFrame({"key": np.repeat(["a", "b"], ROWS), "day": np.tile(range(ROWS), 2)})
    causal = {
        "exact": sl.ARNoiseCoordinateDescent(3, 1, causal=True),
        "drifting": sl.ARNoiseCoordinateDescent(drift=True, causal=True, output="innovation"),
        "cadzow": sl.WeightedCadzow(3, causal=True),
        "imputer": sl.HankelImputer(causal=True),
    }
    early, late = (DAYS[:40], weekly[:40]), (DAYS[40:ROWS], weekly[40:])
    return {f"causal_{k}": e.fit(dated[:40]).partial_fit(dated[40:]) for k, e in causal.items()} | {
        "carried_exact": sl.HankelRegressor(3, 1).fit(*early).partial_fit(*late),
        "carried_drifting": sl.HankelRegressor(drift=True).fit(*early).partial_fit(*late),
        "carried_shift": sl.HankelRegressor().fit(DAYS[:ROWS], weekly + 900 * STEP.step[:ROWS]),
        "carried_bounds": sl.HankelRegressor().fit(
            DAYS[:ROWS], weekly * (DAYS[:ROWS].day_of_week < 4)
        ),
        "keys": sl.HankelRegressor(3, 0, by="key").fit(long, TABLE[:, :2].T.ravel()),
    }


def fit_all():
    return (
        fit_recorded()
        | fit_carried()
        | {
            "denoiser": sl.HankelLowRankDenoiser(ar_coef=[0.2]).fit(SERIES),
            "cadzow": sl.WeightedCadzow(3).fit(SERIES),
            "coordinate_descent": sl.ARNoiseCoordinateDescent(3, 1, noise_scale="trend").fit(
                SERIES
            ),
            "regressor": sl.HankelRegressor(2, 1).fit(DAYS[:ROWS], TABLE[:, 1]),
            "drifting_regressor": sl.HankelRegressor(drift=True).fit(
                DAYS[:ROWS], TABLE[:, 1] + 200
            ),
            "drifting_descent": sl.ARNoiseCoordinateDescent(drift=True).fit(SERIES),
            "imputer": sl.HankelImputer(max_gap=3).fit(FRAME.set_index(DAYS[:ROWS])),
            "spectrum": sl.SingularSpectrum(12, 6).fit(SERIES),
            "ambient": sl.AmbientModes(6, window=4).fit(FRAME.set_index(DAYS[:ROWS])),
            "features_level": sl.ModeFeatures(1, axis=0).fit(FRAME),
            "segments": sl.HankelLowRankDenoiser(segment="auto").fit(SERIES),
            "field": sl.HankelFieldDenoiser().fit(FRAME),
            "kaczmarz": sl.KaczmarzRegressor(memory=2).partial_fit(FRAME, TARGET),
            "kaczmarz_moments": sl.KaczmarzRegressor().partial_fit(FRAME, TARGET),
            "kaczmarz_damped": sl.KaczmarzRegressor(regularization="auto").partial_fit(
                FRAME, TARGET
            ),
            "kaczmarz_forgetting": sl.KaczmarzRegressor(forgetting=0.9).fit(FRAME, TARGET),
            "lags": LagFeatures(3).fit(FRAME),
            "tikhonov": sl.PolyhedralTikhonovRegressor(1.0).fit(FRAME, TARGET),
            "detector": sl.ChebyshevOutlierDetector(0.2).fit(FRAME),
            "selector": sl.OptimalDesignSelector(6).fit(FRAME),
            "tikhonov_tolerances": sl.PolyhedralTikhonovRegressor(
                x_tolerance=1, y_tolerance=40
            ).fit(FRAME, TARGET),
            "detector_conformal": sl.ChebyshevOutlierDetector(0.2, bound="conformal").fit(FRAME),
            "selector_best": sl.OptimalDesignSelector(6, criterion="I", n_best=2).fit(FRAME),
        }
    )


def exercise(name, fitted):
    """Use all of an estimator's state, and return the numbers that come out."""
    if name.startswith("kaczmarz"):
        results = [fitted.predict(FRAME), fitted.partial_fit(FRAME, TARGET).predict(FRAME)]
    elif name == "lags":
        results = [fitted.partial_transform(FRAME), fitted.partial_transform(FRAME)]
    elif name.startswith("tikhonov"):
        results = [fitted.predict(FRAME), *fitted.corrected_system(FRAME, TARGET)]
    elif name.startswith("detector"):
        results = [
            fitted.tail_probability(3 * FRAME),
            fitted.partial_fit(FRAME).score_samples(FRAME),
        ]
    elif name.startswith("causal"):
        later = FRAME[:5].mask(np.eye(5, 3, dtype=bool)).set_index(DAYS[ROWS:])
        results = [np.nan_to_num(fitted.transform(later)), fitted.partial_fit(later).n_features_in_]
    elif name.startswith("carried"):
        results = [fitted.forecast(5), fitted.model_.level_shifts]
        results.append(fitted.partial_fit(DAYS[ROWS : ROWS + 2], [190, 210]).forecast(3))
    elif name == "keys":
        results = [fitted.forecast(3)]
    elif name == "segments":
        results = [fitted.transform(SERIES[:60]), fitted.segment_modes(SERIES).rms]
    elif name == "imputer":
        results = fitted.impute(FRAME.set_index(DAYS[:ROWS]).mask(np.eye(ROWS, 3, -5, bool)))
    elif name == "spectrum":
        future = fitted.forecast(3, [0, 1, 2])
        results = [future, future.index.month, fitted.reconstruct(), fitted.transform(SERIES[:60])]
    elif name == "ambient":
        results = [fitted.resonances("W"), fitted.mode_shapes_.real, fitted.mode_shapes_.imag]
    elif name in ("features", "features_level", "field"):
        results = [fitted.transform(FRAME)]
    elif name == "selector":
        results = [fitted.indices_, fitted.score(FRAME), fitted.conditioning_.error_bound(1)]
    elif name == "selector_best":
        results = [fitted.best_indices_, fitted.best_values_, fitted.score(FRAME)]
    elif name.startswith("recorded"):
        model = fitted.model_
        results = [*fitted.predict(TIMES[name.removeprefix("recorded_")], True), fitted.coef_]
        results += [model.outliers, model.modes_in().frequency, model.effects.coef_std]
    elif name == "joint":
        results = [fitted.model_.forecast(3), fitted.transform(FRAME[:60])]
    elif name == "complex":
        values = np.r_[fitted.model_.forecast(3), fitted.transform(COMPLEX[:60])]
        results = [values.real, values.imag, fitted.model_.signal_std]
    else:
        model = fitted.model_
        mean, std = model.forecast(3, return_std=True)
        results = [mean, std, mean.index.month, model.signal_std, model.components(), model.bic]
        results.append(
            fitted.predict(DAYS) if name.endswith("regressor") else fitted.transform(SERIES[:60])
        )
    return np.concatenate([np.ravel(result) for result in results])
