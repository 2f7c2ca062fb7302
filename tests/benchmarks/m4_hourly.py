"""Accuracy of AutoBDLM on the hourly series of the M4 competition, by the competition's measures.

    python tests/benchmarks/m4_hourly.py FOLDER [--every N]

FOLDER holds train.csv and test.csv in the competition's format: a header, and then a row for each series with its name
and its values. The series have no dates, so all start on an arbitrary Monday. OWA is relative to the competition's
Naive2 on the same series, all of which are taken to be seasonal.
"""

import harness  # noqa: F401
import numpy as np
import pandas as pd
from scoring import folder_parser
from statsmodels.tsa.seasonal import seasonal_decompose

from sktime_bdlm import AutoBDLM

PERIOD, MISS_RATE = 24, 0.05


def naive2(past, horizon):
    """The last seasonally adjusted value, times the seasonal factors of a classical decomposition."""
    factors = seasonal_decompose(past, "multiplicative", period=PERIOD).seasonal[-PERIOD:]
    return past[-1] / factors[-1] * np.resize(factors, horizon)


def scores(past, future):
    model = AutoBDLM().fit(pd.Series(past, pd.date_range("2020-01-06", periods=len(past), freq="h")))
    scale, record = np.abs(past[PERIOD:] - past[:-PERIOD]).mean(), {}
    for prefix, point in {"": model.predict(len(future)).to_numpy(), "Naive2 ": naive2(past, len(future))}.items():
        errors = np.abs(future - point)
        record[f"{prefix}sMAPE"] = 200 * np.mean(errors / (np.abs(future) + np.abs(point)))
        record[f"{prefix}MASE"] = errors.mean() / scale
    lower, upper = model.predict_interval(len(future), coverage=1 - MISS_RATE).to_numpy().T
    excess = np.abs(future - np.clip(future, lower, upper))
    return record | {"MSIS": np.mean(upper - lower + 2 / MISS_RATE * excess) / scale}


if __name__ == "__main__":
    options = folder_parser(__doc__, "series").parse_args()
    train, test = (pd.read_csv(options.folder / name, index_col=0).astype(float) for name in ("train.csv", "test.csv"))
    names = train.index[:: options.every]
    means = pd.DataFrame(
        scores(train.loc[name].dropna().to_numpy(), test.loc[name].to_numpy()) for name in names
    ).mean()
    means["OWA"] = np.mean([means[measure] / means[f"Naive2 {measure}"] for measure in ("sMAPE", "MASE")])
    print(f"{len(names)} series", means[["sMAPE", "MASE", "OWA", "MSIS"]].round(3).to_string(), sep="\n")
