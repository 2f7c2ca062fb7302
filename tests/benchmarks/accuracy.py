"""Forecast accuracy on a folder of CSV files, as ratios to SARIMA.

    python tests/benchmarks/accuracy.py FOLDER [--ablate]

Each file has a header, and then time, the reading and any regressors. It is cut into windows of 720
rows to train on and 480 to test on. With parameters fixed, each model forecasts 1 to 24 steps ahead
from every fifth test row, with the regressors known and their gaps interpolated.
"""

import argparse
import warnings
from pathlib import Path
from unittest.mock import patch

import harness  # noqa: F401
import numpy as np
import pandas as pd

import sktime_bdlm as bdlm
from sktime_bdlm.baselines import SARIMABaseline
from sktime_bdlm.ensemble.candidates import candidates

N_TRAIN, N_TEST = 720, 480
MODELS = {
    "SARIMA": SARIMABaseline(),
    "AutoBDLM": bdlm.AutoBDLM(),
    "AutoBDLM, X forecast": bdlm.AutoBDLM(forecast_X=True),
    "SeasonalARBDLM": bdlm.SeasonalARBDLM(),
}
ABLATED = ["level", "slope", "smooth", "every day", "bent response", "no lags", "drift", "logged"]


def windows(folder, most):
    for path in sorted(folder.glob("*.csv")):
        table = pd.concat(bdlm.read_series(path), axis=1)
        for start in range(0, len(table) - N_TRAIN - N_TEST + 1, N_TRAIN + N_TEST)[:most]:
            window = table.iloc[start : start + N_TRAIN + N_TEST]
            X = window.iloc[:, 1:].interpolate(limit_direction="both").dropna(axis=1)
            yield f"{path.stem} from row {start}", window.iloc[:, 0], X if X.shape[1] else None


def scores(models, y, X):
    return bdlm.compare(models, y, X, initial_window=N_TRAIN, fh=24, step_length=5, progress=False)


def without(word, y, X):
    """AutoBDLM's scores without the candidates whose names hold a word."""

    def fewer(*arguments):
        return {name: candidate for name, candidate in candidates(*arguments).items() if word not in name}

    with patch("sktime_bdlm.forecasters.auto.candidates", fewer):
        return scores({f"without {word}": bdlm.AutoBDLM()}, y, X)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--windows", type=int, default=2, help="at most this many from each file (default: 2)")
    parser.add_argument(
        "--ablate", action="store_true", help="compare AutoBDLM with itself less each kind of candidate"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    models, tables = {"AutoBDLM": MODELS["AutoBDLM"]} if options.ablate else MODELS, {}
    for case, y, X in windows(options.folder, options.windows):
        tables[case] = pd.concat([scores(models, y, X), *(without(word, y, X) for word in ABLATED if options.ablate)])
        tables[case][["mae", "pinball"]] /= tables[case][["mae", "pinball"]].iloc[0]
    if not tables:
        parser.error(f"{options.folder} has no CSV file of {N_TRAIN + N_TEST} rows or more.")
    table = pd.concat(tables)
    print(table["pinball"].unstack(sort=False).round(2).to_string(), end="\n\n")
    by_model = table.groupby(level=1, sort=False)
    summary = by_model[["mae", "pinball"]].agg(lambda ratios: np.exp(np.log(ratios).mean()))
    print(summary.assign(worst=by_model["pinball"].max()).join(by_model[["coverage", "fit_seconds"]].mean()).round(3))
