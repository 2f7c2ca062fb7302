"""DriftDetector on real gauges, with and without faults: python tests/benchmarks/slow_drift.py NETWORK.csv

The file has a time column, a column of hourly microstrain for each gauge, and one named temperature. The reference
period is 60 days, with the temperature as the only other column. Each fault begins ten days later.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from networks import read_network

from sktime_bdlm import DriftDetector, alarm_episodes

REFERENCE, ONSET, WEEK = 60 * 24, 70 * 24, 7 * 24


def measure(y, X):
    detector, hours = DriftDetector("y").fit(X.assign(y=y)[:REFERENCE]), np.arange(len(y)) - ONSET

    def watch(readings):
        return detector.predict_drift(X.assign(y=readings)[REFERENCE:]).dropna(subset="departure")

    clean, drifting = watch(y), watch(y + 5 * np.maximum(hours, 0) / 24)
    halved = watch(y.where(hours < 0, (y + y[:ONSET].mean()) / 2))[y.index[ONSET] :]
    reported = halved.index[halved["alarm"] & (halved["kind"] == "gain")]
    return {
        "episodes as recorded": len(alarm_episodes(clean)),
        "in alarm as recorded": clean["alarm"].mean(),
        "last week in alarm, 5 a day": drifting["alarm"][-WEEK:].mean(),
        "days to a halved gain": (reported.min() - y.index[ONSET]) / pd.Timedelta("1D"),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    gauges, X = read_network(parser.parse_args().network)
    warnings.simplefilter("ignore", UserWarning)
    print(pd.DataFrame({name: measure(y, X) for name, y in gauges.items()}).T.round(2).to_string())
