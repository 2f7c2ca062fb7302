"""Episodes on real gauges, against the rate asked for: python tests/benchmarks/alarm_rates.py NETWORK.csv

The file has a time column, a column of hourly microstrain for each gauge, and one named temperature. The gauges are
fitted to 30 or 60 days and watched for the rest, once as recorded, and once with 3,000 µε added to every 100th reading.
"""

import argparse
import warnings

import pandas as pd
from networks import read_network

from sktime_bdlm import AutoBDLM, SeasonalARBDLM, alarm_episodes, monitor

MODELS = {"SeasonalARBDLM": SeasonalARBDLM(sp="1D", outliers="downweight"), "AutoBDLM": AutoBDLM()}
SPIKE, EVERY = 3000, 100


def measure(model, y, X, rate):
    table, is_spike = monitor(model, y, X, false_alarm_rate=rate), y.notna() & (y.notna().cumsum() % EVERY == 0)
    spiked = monitor(model, y + SPIKE * is_spike, X, false_alarm_rate=rate)["alarm"].unstack(0)[y.columns]
    return {
        "allowed": (rate or float("nan")) * table["z"].count(),
        "episodes": len(alarm_episodes(table)),
        "alarms": table["alarm"].sum(),
        "weeks": len(y) / 168,
        "spikes": is_spike.sum().sum(),
        "spikes that alarm": (spiked & is_spike).sum().sum(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    (y, X), rows = read_network(parser.parse_args().network), {}
    warnings.simplefilter("ignore", UserWarning)
    for name, template in MODELS.items():
        for days in (30, 60):
            model = template.clone().fit(y[: 24 * days], X=X)
            for rate in (None, 1e-3, 1e-4):
                rows[name, days, str(rate)] = measure(model, y[24 * days :], X, rate)
    print(pd.DataFrame(rows).T.round(1).to_string())
