"""Forecast accuracy on a folder of CSV files, as ratios to SARIMA.

    python tests/benchmarks/accuracy.py FOLDER [--windows N]

Each file has a header, and then time, the reading and any regressors. It is cut into windows of 720
rows to train on and 480 to test on. With parameters fixed, each model forecasts 1 to 24 steps ahead
from every fifth test row, with the regressors known and their gaps interpolated.
"""

import argparse
import warnings
from pathlib import Path

import harness  # noqa: F401
import numpy as np
import pandas as pd

import sktime_bdlm as bdlm
from sktime_bdlm.baselines import SARIMABaseline

N_TRAIN, N_TEST = 720, 480
MODELS = {
    "SARIMA": SARIMABaseline(),
    "AutoBDLM": bdlm.AutoBDLM(),
    "AutoBDLM, X forecast": bdlm.AutoBDLM(forecast_X=True),
    "SeasonalARBDLM": bdlm.SeasonalARBDLM(),
}


def windows(folder, most):
    for path in sorted(folder.glob("*.csv")):
        table = pd.concat(bdlm.read_series(path), axis=1)
        for start in range(0, len(table) - N_TRAIN - N_TEST + 1, N_TRAIN + N_TEST)[:most]:
            window = table.iloc[start : start + N_TRAIN + N_TEST]
            X = window.iloc[:, 1:].interpolate(limit_direction="both").dropna(axis=1)
            yield f"{path.stem} from row {start}", window.iloc[:, 0], X if X.shape[1] else None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--windows", type=int, default=2, help="at most this many from each file (default: 2)")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    tables = {}
    for case, y, X in windows(options.folder, options.windows):
        tables[case] = bdlm.compare(MODELS, y, X, initial_window=N_TRAIN, fh=24, step_length=5, progress=False)
        tables[case][["mae", "pinball"]] /= tables[case][["mae", "pinball"]].iloc[0]
    if not tables:
        parser.error(f"{options.folder} has no CSV file of {N_TRAIN + N_TEST} rows or more.")
    table = pd.concat(tables)
    print(table["pinball"].unstack(sort=False).round(2).to_string(), end="\n\n")
    by_model = table.groupby(level=1, sort=False)
    summary = by_model[["mae", "pinball"]].agg(lambda ratios: np.exp(np.log(ratios).mean()))
    print(summary.assign(worst=by_model["pinball"].max()).join(by_model[["coverage", "fit_seconds"]].mean()).round(3))
