"""BayesFactorDetector on files of the Numenta Anomaly Benchmark, by its standard score (Lavin and Ahmad 2015).

    python tests/benchmarks/anomalies.py FOLDER [--every N]

FOLDER holds the benchmark's CSV files, with a time and a value in each row, and anomalies.json. There, "windows" maps
each file's name to the [first time, last time] of its anomalies, and "peers" maps other detectors to the sum of their
published raw scores on those files. The peers are not shown for a subset.

The detector is fitted to the benchmark's probationary period, which is the first 15% of a file and at most 750 rows.
"""

import json

import harness  # noqa: F401
import numpy as np
import pandas as pd
from scoring import folder_parser

from sktime_bdlm import AutoBDLM, BayesFactorDetector

RATE, FALSE_ALARM_COST = 1e-3, 0.11


def sigmoid(position):
    """The benchmark's weight of an alarm, whose position is counted in window lengths from the end of a window."""
    return -np.tanh(2.5 * position)


def raw_score(alarms, windows):
    """A window's first alarm earns up to 1, and a missed window costs 1. False alarms cost less just after a window."""
    total, false_weights = 0.0, np.full(len(alarms), -1.0)
    for first, last in sorted(windows):
        later, inside = alarms > last, (alarms >= first) & (alarms <= last)
        total += sigmoid((alarms[inside][0] - last - 1) / (last + 1 - first)) / sigmoid(-1) if inside.any() else -1
        false_weights[inside] = 0
        false_weights[later] = sigmoid((alarms[later] - last) / (last - first))
    return total + FALSE_ALARM_COST * false_weights.sum()


def scores(path, spans):
    y = pd.read_csv(path, index_col=0, parse_dates=True)
    n_train = min(int(0.15 * len(y)), 750)
    detector = BayesFactorDetector(AutoBDLM(), false_alarm_rate=RATE, episodes=True).fit(y.iloc[:n_train])
    alarms = n_train + detector.predict(y.iloc[n_train:])["ilocs"].to_numpy(int)
    windows = [np.flatnonzero(y.index.to_series().between(*span))[[0, -1]].tolist() for span in spans]
    return {
        "anomalies": len(windows),
        "raw score": raw_score(alarms, windows),
        "episodes": len(alarms),
        "episodes that the rate allows": RATE * (len(y) - n_train),
    }


if __name__ == "__main__":
    options = folder_parser(__doc__, "file").parse_args()
    labels = json.loads((options.folder / "anomalies.json").read_text())
    files = list(labels["windows"].items())[:: options.every]
    table = pd.DataFrame({name: scores(options.folder / name, spans) for name, spans in files}).T
    table.loc["all"] = table.sum()
    raw = pd.Series({"ours": table.loc["all", "raw score"]} | (labels["peers"] if options.every == 1 else {}))
    standard = 100 * (raw + table.loc["all", "anomalies"]) / (2 * table.loc["all", "anomalies"])
    print(table.round(1).to_string(), "\nStandard score", standard.round(1).to_string(), sep="\n")
