"""Save each kind of estimator that has no file in the current format yet: python tests/saved/make.py

Given the name of a new folder, such as ``format2_b671dd6`` for a release, it saves every kind there.

A file holds a fitted estimator, later readings, and its output after them. Later releases must open
the file and continue in the same way, so no file is ever replaced.
"""

import gzip
import pickle
import sys
from pathlib import Path
from typing import Any, NamedTuple

FOLDER = Path(__file__).parent
sys.path.insert(0, str(FOLDER.parent))

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from sktime.detection.base import BaseDetector  # noqa: E402
from zoo import (  # noqa: E402
    ALL,
    COUNTS,
    LOAD_HOLIDAYS,
    OPTIONAL,
    make,
    quantiles,
    simulate,
    simulate_load,
    simulate_sales,
    simulate_totals,
    simulate_traffic,
)

import sktime_bdlm as bdlm  # noqa: E402
from sktime_bdlm import BDLM, AutoBDLM  # noqa: E402
from sktime_bdlm.base.saving import FORMAT  # noqa: E402

N_LATER = 20  # the last rows of a file's data, which follow the training rows
FAIRS = dict.fromkeys(pd.date_range("2010-01-31", "2026-01-01", freq="97D").strftime("%Y-%m-%d"), "fair")

EVENTS = [
    bdlm.Intervention("2024-01-02 04:00", "2024-01-02 08:00", kind="ignore"),
    bdlm.Intervention(pd.Timestamp("2024-01-03 14:00"), "2024-01-04 03:00", size=(5, 2)),
    bdlm.Intervention("2024-01-03 18:00"),
]


class Kind(NamedTuple):
    """An estimator, the layout of its index, and its y and X."""

    estimator: Any
    layout: str = "hours"
    series: Any = simulate(80)


def data(layout, values, x):
    """The same numbers under each kind of index that is saved in its own way."""
    start, frequency = {
        "half_hours": ("2024-01-01", {"freq": "30min"}),
        "quarter_hours": ("2024-01-01", {"freq": "15min"}),
        "local_hours": ("2024-03-18", {"freq": "h", "tz": "Europe/Berlin"}),
        "days": ("2022-01-03", {"freq": "D"}),
        "local_days": ("2024-02-01", {"freq": "D", "tz": "Europe/Berlin"}),
        "trading_days": ("2024-01-02", {"freq": pd.offsets.CustomBusinessDay(holidays=["2024-02-19", "2024-04-19"])}),
        "month_ends": ("2010-01-31", {"freq": "ME"}),
        "thirtieths": ("2010-01-30", {"freq": pd.DateOffset(months=1, day=30), "unit": "ns"}),
    }.get(layout, ("2024-01-01", {"freq": "h"}))
    index = {
        "months": pd.period_range("2010-01", periods=len(x), freq="M"),
        "elapsed": pd.timedelta_range(0, periods=len(x), freq="h"),
        "panel": pd.RangeIndex(len(x)),
    }.get(layout, pd.date_range(start, periods=len(x), **frequency))
    y, X = pd.Series(values, index, name="strain"), pd.DataFrame({"temperature": x}, index)
    if layout == "long":
        y = pd.concat({"a": y, "b": 2 * y}, names=["gauge", "time"]).sort_index(level="time").to_frame()
    return (y.to_frame().assign(twice=2 * y) if layout == "panel" else y), X


def before(y, X, n_rows):
    """The rows of y that come before the last ``n_rows`` times of X."""
    return y[y.index.get_level_values(-1) < X.index[-n_rows]]


def read(path):
    """The record in a file."""
    return pickle.loads(gzip.decompress(path.read_bytes()))


def train(estimator, y, X):
    if estimator.is_fitted:
        return estimator
    if isinstance(estimator, BaseDetector):
        return estimator.fit(X.assign(strain=y).iloc[:-N_LATER])
    return estimator.fit(before(y, X, N_LATER), X=X, fh=2)


def carry_on(estimator, y, X):
    """After some more readings: a forecaster's in-sample and later quantiles, or a detector's later scores."""
    if isinstance(estimator, BaseDetector):
        frame = X.assign(strain=y)
        return estimator.update(frame.iloc[-N_LATER:-7]).transform_scores(frame.iloc[-7:]).to_numpy()
    return quantiles(estimator.update(before(y, X, 7), X=X, update_params=False), [-30, 1, 7], X)


def kinds():
    """What is saved, by name. Together these hold every tag of the saved format."""
    found = {name: Kind(make(name)) for name in ALL | COUNTS | OPTIONAL}
    for layout in ("local_days", "thirtieths", "months", "panel", "elapsed"):
        found[layout] = Kind(make("seasonal_ar", max_history=45), layout)
    y, X = simulate(500)
    remembers = {"remember_data": True}
    return (
        found
        | {
            "auto_logged": Kind(AutoBDLM(log=True)),
            "auto_averaged": Kind(AutoBDLM(holidays={"2024-03-08": "fair", "2024-04-15": "fair"}), "local_days"),
            "holidays_by_month": Kind(AutoBDLM(holidays=FAIRS), "months"),
            "holiday_windows": Kind(
                AutoBDLM(holidays=pd.DataFrame({"ds": list(FAIRS), "upper_window": 3})), "month_ends"
            ),
            "trading_days": Kind(make("seasonal_ar", sp=5), "trading_days"),
            "auto_daily": Kind(AutoBDLM(), "days", simulate_sales(722)),  # ends on Christmas Day
            "auto_counts": Kind(AutoBDLM(), "days", simulate_sales(120, usual=2)),
            "auto_hourly": Kind(AutoBDLM(), "hours", simulate_traffic(480)),  # ends on a Saturday
            "auto_sharp": Kind(AutoBDLM(48), "half_hours", (y + 60 * (np.arange(500) % 48 == 19), X)),
            "auto_of_format1": Kind(pickle.loads(read(FOLDER / "format1/auto.pickle.gz")["saved"])),
            "auto_error_codes": Kind(AutoBDLM(), "hours", (y.mask(np.isin(np.arange(500), [50, 300, 485]), -9999), X)),
            "auto_wall_clock": Kind(AutoBDLM(), "local_hours", simulate_traffic(480)),
            "auto_mixed_counts": Kind(AutoBDLM(), "days", simulate_sales(120, usual=60)),
            "auto_load": Kind(AutoBDLM(holidays=LOAD_HOLIDAYS), "quarter_hours", simulate_load(96 * 19, "15min")),
            "auto_month_length": Kind(AutoBDLM(sp=None), "months", simulate_totals(80)),
            "auto_constrained": Kind(
                AutoBDLM(bounds=(30, 70), monotonic_cst={"temperature": 1}, level_prior_scale=0.5)
            ),
            "count_robust": Kind(bdlm.CountBDLM(outliers="downweight"), "days", simulate_sales(120, usual=2)),
            "pooled_parameters": Kind(AutoBDLM(pool=True), "panel"),
            "pooled_reference": Kind(AutoBDLM(pool=True), "panel"),
            "pooled": Kind(AutoBDLM(pool=True), "panel"),
            "relative_error": Kind(bdlm.LinearGrowthBDLM(obs_cv=0.02)),
            "joint": Kind(bdlm.JointBDLM(make("bdlm")), "panel"),
            "forecast_x": Kind(make("seasonal_ar", forecast_X=True)),
            "stochastic_cycle": Kind(BDLM([("level", bdlm.Trend()), ("cycle", bdlm.StochasticCycle(6))])),
            "dated_settings": Kind(
                make("seasonal_ar", sp=pd.Timedelta("6h"), interventions=[y.index[30]]).set_config(**remembers)
            ),
            "period_settings": Kind(make("seasonal_ar", interventions=[pd.Period("2012-01")]), "months"),
            "events": Kind(make("seasonal_ar", interventions=EVENTS)),
            "auto_events": Kind(AutoBDLM(interventions=EVENTS), "hours", (y[:80] + 40 * (np.arange(80) >= 15), X[:80])),
            "auto_stopped": Kind(AutoBDLM(), "hours", (y[:80] * ((np.arange(80) < 45) | (np.arange(80) > 75)), X[:80])),
            "joint_events": Kind(
                bdlm.JointBDLM(make("bdlm"), interventions=[bdlm.Intervention(65, series="twice")]), "panel"
            ),
            "reconciled": Kind(bdlm.ReconciledBDLM(make("bdlm")), "long"),
            "long": Kind(make("seasonal_ar").set_config(**remembers), "long"),
            "bayes_factor_detector": Kind(bdlm.BayesFactorDetector(make("seasonal_ar"), target="strain")),
            "drift_detector_of_the_engine": Kind(
                bdlm.DriftDetector("strain", episodes=True)
                .fit(X.assign(strain=y)[:400])
                .update(X.assign(strain=y)[:480])
                .intervene(y.index[440]),
                "hours",
                (y, X),
            ),
            "bayes_factor_episodes": Kind(
                bdlm.BayesFactorDetector(make("seasonal_ar"), "strain", false_alarm_rate=0.01, episodes=True)
                .fit(X.assign(strain=y)[:400])
                .update(X.assign(strain=y)[:480]),
                "hours",
                (y, X),
            ),
            "drift_detector": Kind(bdlm.DriftDetector("strain"), "hours", (y, X.drop(X.index[-5]).reindex(X.index))),
        }
    )


if __name__ == "__main__":
    folder = FOLDER / (sys.argv[1] if sys.argv[1:] else f"format{FORMAT}")
    folder.mkdir(exist_ok=True)
    for name, (estimator, layout, series) in kinds().items():
        if not any(FOLDER.glob(f"{folder.name}*/{name}.pickle.gz")):
            numbers = [frame.to_numpy().ravel().tolist() for frame in series]
            y, X = data(layout, *numbers)
            saved = pickle.dumps(train(estimator, y, X), protocol=4)
            record = {"saved": saved, "data": (layout, *numbers), "expected": carry_on(estimator, y, X).tolist()}
            (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(record, protocol=4), mtime=0))
