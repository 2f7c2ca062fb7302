"""Save each kind of forecaster that has no file in the current format yet: python tests/saved/make.py

A file holds a fitted forecaster, later readings, and what it forecast after them. Later releases must
open it and continue in the same way, so no file is ever replaced.
"""

import gzip
import pickle
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
sys.path.insert(0, str(FOLDER.parent))

import pandas as pd  # noqa: E402
from zoo import ALL, COUNTS, OPTIONAL, make, quantiles, simulate  # noqa: E402

from sktime_bdlm import AutoBDLM, JointBDLM, LinearGrowthBDLM  # noqa: E402
from sktime_bdlm.base.saving import FORMAT  # noqa: E402

N_TRAIN = 60


def data(layout, values, x):
    """The same numbers under each kind of index that is saved in its own way."""
    index = {
        "hours": pd.date_range("2024-01-01", periods=len(x), freq="h"),
        "local_days": pd.date_range("2024-02-01", periods=len(x), freq="D", tz="Europe/Berlin"),
        "thirtieths": pd.date_range("2010-01-30", periods=len(x), freq=pd.DateOffset(months=1, day=30), unit="ns"),
        "months": pd.period_range("2010-01", periods=len(x), freq="M"),
        "panel": pd.RangeIndex(len(x)),
    }[layout]
    y, X = pd.Series(values, index, name="strain"), pd.DataFrame({"temperature": x}, index)
    return (y.to_frame().assign(twice=2 * y) if layout == "panel" else y), X


def carry_on(forecaster, y, X):
    """In-sample and later quantiles, after some more readings."""
    return quantiles(forecaster.update(y.iloc[:-7], X=X, update_params=False), [-30, 1, 7], X)


if __name__ == "__main__":
    kinds = {name: (make(name), "hours") for name in ALL | COUNTS | OPTIONAL}
    kinds |= {
        layout: (make("seasonal_ar", max_history=45), layout)
        for layout in ("local_days", "thirtieths", "months", "panel")
    }
    kinds |= {"auto_logged": (AutoBDLM(log=True), "hours"), "relative_error": (LinearGrowthBDLM(obs_cv=0.02), "hours")}
    kinds |= {"auto_averaged": (AutoBDLM(holidays={"2024-03-08": "fair", "2024-04-15": "fair"}), "local_days")}
    kinds |= {"pooled": (AutoBDLM(pool=True), "panel")}
    kinds |= {
        "joint": (JointBDLM(make("bdlm")), "panel"),
        "forecast_x": (make("seasonal_ar", forecast_X=True), "hours"),
    }
    strain, temperature = (frame.to_numpy().ravel().tolist() for frame in simulate(80))
    for name, (forecaster, layout) in kinds.items():
        if not (path := FOLDER / f"format{FORMAT}" / f"{name}.pickle.gz").exists():
            y, X = data(layout, strain, temperature)
            saved = pickle.dumps(forecaster.fit(y.iloc[:N_TRAIN], X=X, fh=2), protocol=4)
            record = {
                "saved": saved,
                "data": (layout, strain, temperature),
                "expected": carry_on(forecaster, y, X).tolist(),
            }
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(gzip.compress(pickle.dumps(record, protocol=4), mtime=0))
