"""Reliability on real gauges: python tests/benchmarks/network_safety.py NETWORK.csv

The file has a time column, a column of hourly microstrain for each gauge, and one named temperature.
Each gauge is fitted to 60 days with the temperature, which is taken as known. Then each night
the model absorbs a day and assesses the next. A reading lies beyond an index if a fixed limit at that
reading would have had a larger one.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from networks import read_network

from sktime_bdlm import SeasonalARBDLM, predict_reliability

TRAINING_HOURS, INDEX = 60 * 24, 3.5


def n_beyond(model, day, X, side):
    """How many of a day's readings lie beyond the index, upwards or downwards."""

    def betas(fh, reading):
        return predict_reliability(model, fh, X, resistance=side * reading, load_factor=side)["beta"]

    # Only a reading beyond the forecast's own quantile can be, since added shocks never raise an index.
    edge = model.predict_quantiles(day.index, X, alpha=0.5 + side * 0.499).iloc[:, 0]
    suspects = day[side * (day - edge) > 0]
    return sum(betas(day.index, reading)[time] > INDEX for time, reading in suspects.items())


def assess(y, X):
    model = SeasonalARBDLM(sp="1D", outliers="downweight", max_history=24 * 90).fit(y[:TRAINING_HOURS], X=X)
    counts = dict.fromkeys(["readings", "above", "below"], 0)
    for first in range(TRAINING_HOURS, len(y) - 23, 24):
        day = y.iloc[first : first + 24]
        counts["readings"] += day.count()
        counts["above"] += n_beyond(model, day, X, 1)
        counts["below"] += n_beyond(model, day, X, -1)
        model.update(day, X=X, update_params=False)
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    gauges, X = read_network(parser.parse_args().network)
    warnings.simplefilter("ignore", UserWarning)
    table = pd.DataFrame({name: assess(y, X) for name, y in gauges.items()}).T
    print(table, table.sum().to_string(), sep="\n")
    print(
        "Share beyond, above and below:", np.round(table[["above", "below"]].sum() / table["readings"].sum(), 5).values
    )
