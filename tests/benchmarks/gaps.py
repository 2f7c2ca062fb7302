"""Accuracy of JointBDLM's fill_gaps in outages of sensor networks, as ratios to a dynamic factor smoother's.

    python tests/benchmarks/gaps.py FOLDER [--networks NAME ...] [--every N]

FOLDER holds files <network>.csv as networks.py describes them, and peers.csv with other models' scores in the columns
model, network, outage, case, pinball and cover95. A case is named <sensor>@<origin>, and one model must be
DynamicFactorMQ.

The model is fitted to the 720 hours before each origin. Then one sensor's observations are hidden for a day or a week,
and two more days follow. In a third outage, the sensor whose hourly changes correlate best with it is hidden as well.
Half of the sensors are tested at each origin. Outages that hide fewer than 12 observations are skipped.
"""

import harness  # noqa: F401
import numpy as np
import pandas as pd
from networks import read_network
from scoring import ALPHA, QUANTILE_COLUMNS, folder_parser, geometric_mean, quantile_scores

from sktime_bdlm import JointBDLM, fill_gaps

ORIGINS, N_TRAIN, N_AFTER = (1000, 1700, 2400), 720, 48
OUTAGES = {"day": (24, 1), "week": (168, 1), "week, two dark": (168, 2)}  # hours, and sensors hidden
KEYS = ["network", "outage", "case"]


def scores(y, X, origin, sensors):
    """One record for each outage that starts at the origin."""
    past = y.iloc[origin - N_TRAIN : origin]
    model, correlations = JointBDLM().fit(past, X=X), past.diff().corr().abs()
    for sensor in sensors:
        pair = [sensor, correlations[sensor].drop(sensor).idxmax()]
        for outage, (hours, n_hidden) in OUTAGES.items():
            hidden = y[sensor].iloc[origin : origin + hours].dropna()
            if len(hidden) >= 12:
                later = y.iloc[origin : origin + hours + N_AFTER].copy()
                later.loc[later.index[:hours], pair[:n_hidden]] = np.nan
                filled = fill_gaps(model, later, X, alpha=ALPHA).loc[sensor].loc[hidden.index]
                means = quantile_scores(hidden, filled[QUANTILE_COLUMNS]).mean()
                yield {"outage": outage, "case": f"{sensor}@{origin}", **means}


if __name__ == "__main__":
    parser = folder_parser(__doc__, "origin and sensor")
    parser.add_argument("--networks", nargs="+", help="by default, all in peers.csv")
    options = parser.parse_args()
    peers, records = pd.read_csv(options.folder / "peers.csv"), []
    for network in options.networks or peers["network"].unique():
        y, X = read_network(options.folder / f"{network}.csv")
        for number, origin in list(enumerate(ORIGINS))[:: options.every]:
            sensors = y.columns[number % 2 :: 2 * options.every]
            records += [{"network": network, **record} for record in scores(y, X, origin, sensors)]
    ours = pd.DataFrame(records).assign(model="JointBDLM")
    table = pd.concat([ours, peers.merge(ours[KEYS])])
    losses = table.pivot_table("pinball", KEYS, "model")
    ratios = losses.div(losses["DynamicFactorMQ"], axis=0)
    summary = ratios.groupby("network").agg(geometric_mean).T
    summary = summary.assign(all=geometric_mean(ratios), cover95=table.groupby("model")["cover95"].mean())
    print(f"Geometric means over {len(ours)} outages", summary.round(3).to_string(), sep="\n")
