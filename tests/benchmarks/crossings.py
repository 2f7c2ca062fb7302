"""Expected against observed first crossings on real hourly series: python tests/benchmarks/crossings.py DATA [MODEL]

DATA holds networks/bridge_network.csv, networks/house_network.csv and networks/weather_network.csv, and in hourly/
the files structure_frequency.csv and victoria_demand.csv. docs/accuracy.md names their sources.

Each series is fitted to 60 days, and then absorbs each day without a new fit. The windows do not overlap. The limits
lie above and below the readings of the last 14 days, by 0, 10% and 30% of their range. The temperature is known.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from networks import read_network

from sktime_bdlm import AutoBDLM, SeasonalARBDLM, predict_first_crossing

TRAINING, RECENT, HOURS = 60 * 24, 14 * 24, 122 * 24
WINDOWS, MARGINS = {"day": 24, "week": 7 * 24}, (0.0, 0.1, 0.3)
MODELS = {"seasonal": SeasonalARBDLM(sp="1D", outliers="downweight"), "auto": AutoBDLM()}
FILES = {
    "bridge": ["networks/bridge_network.csv"],
    "others": [
        "networks/house_network.csv",
        "networks/weather_network.csv",
        "hourly/structure_frequency.csv",
        "hourly/victoria_demand.csv",
    ],
}


def series_of(path, most):
    sensors, X = read_network(path, HOURS)
    return [(y, X) for _, y in sensors.iloc[:, :most].items()]


def windows(model, y, X):
    """For each window and limit: its length, the margin, the predicted probability, and whether a reading crossed."""
    model = model.clone().fit(y[:TRAINING], X=X)
    for start in range(TRAINING, len(y) - 23, 24):
        recent = y[start - RECENT : start]
        for name, length in WINDOWS.items():
            later = y[start : start + length]
            if (start - TRAINING) % length or len(later) < length or not later.count():
                continue
            for side in (-1, 1):
                for margin in MARGINS:
                    limit = (side * recent).max() + margin * (recent.max() - recent.min())
                    table = predict_first_crossing(
                        model, later.index, X, resistance=limit, load_factor=side, n_paths=2000, random_state=0
                    )
                    yield name, margin, table["failure_probability"].iloc[-1], (side * later).max() > limit
        model.update(y[start : start + 24], X=X, update_params=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("model", nargs="?", choices=MODELS, default="seasonal")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    rows = [
        (group, *row)
        for group, names in FILES.items()
        for name in names
        for y, X in series_of(arguments.data / name, 10 if group == "bridge" else 3)
        for row in windows(MODELS[arguments.model], y, X)
    ]
    table = pd.DataFrame(rows, columns=["series", "window", "margin", "expected", "observed"]).assign(windows=1)
    for keys in (["series", "window", "margin"], ["series", "window"]):
        sums = table.groupby(keys)[["windows", "expected", "observed"]].sum()
        print(sums.assign(ratio=sums["expected"] / sums["observed"]).round(2), "\n")
