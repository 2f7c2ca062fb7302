"""Refit the engine's prior, sktime_bdlm/engine/prior.csv, to collections of series.

    python tests/benchmarks/refit_prior.py FOLDER [--sets NAME ...] [--columns NAME ...] [--iterations N] [--write]

FOLDER has the layout that folders.py describes. The last `horizon` rows of each series are forecast. The loss is the
pinball loss over the deciles, scaled by the series' seasonal naive error, and every set counts alike.

The search starts from the current table, and is an evolution strategy: in each iteration every other series is fitted
under a random change of the table and under the opposite change. A cell moves only as far as its slope is significant.
The other series are held out. The table is printed, and with --write it replaces the package's.
"""

import argparse
import warnings
from pathlib import Path

import harness  # noqa: F401
import numpy as np
import pandas as pd
from folders import read_cases
from joblib import Parallel, delayed

from sktime_bdlm import AutoBDLM
from sktime_bdlm.engine import prior

DECILES = np.arange(1, 10) / 10
# The standard deviation of a cell's random change. Rows that are exponents or act on all forecasts get a smaller one.
CHANGE, SMALL_CHANGE = 0.6, 0.08
SENSITIVE = ["curvature", "persistence reach", "spread", "tempering decay", "stretch", "stretch growth"]


def loss(case, table):
    warnings.simplefilter("ignore")
    prior.TABLE.update(zip(table.index, table.to_numpy().tolist(), strict=True))
    past, future = case.y.iloc[: -case.horizon], case.y.to_numpy()[-case.horizon :]
    quantiles = AutoBDLM().fit(past, X=case.X).predict_quantiles(case.horizon, X=case.X, alpha=DECILES.tolist())
    miss = future[:, None] - quantiles.to_numpy()
    return np.nanmean(np.maximum(DECILES * miss, (DECILES - 1) * miss)) / past.diff(case.period).abs().mean()


def losses(cases, tables):
    found = Parallel(n_jobs=-1)(delayed(loss)(*pair) for pair in zip(cases, tables, strict=True))
    return pd.Series(found, [case.collection for case in cases])


def improved(table, cases, columns, rng):
    """The table after one iteration."""
    sizes = np.outer(np.where(table.index.isin(SENSITIVE), SMALL_CHANGE, CHANGE), table.columns.isin(columns))
    sizes[:, -1] *= table["std"] / 3  # which keeps a constant's at zero, and the others positive
    signs = rng.choice([-1.0, 1.0], (len(cases), *table.shape))
    up, down = (losses(cases, [table + side * sizes * sign for sign in signs]) for side in (1, -1))
    gains = (down - up) / (up + down).groupby(level=0).transform("sum")
    # Clipping keeps a few wild series from deciding.
    gains = gains.clip(*gains.abs().quantile(0.95) * np.array([-1, 1])).to_numpy()
    t = np.tensordot(gains, signs, 1) / np.linalg.norm(gains)
    return table + sizes * np.clip(0.5 * t * np.maximum(1 - 4 / t**2, 0), -1, 1)


if __name__ == "__main__":
    start = pd.read_csv(prior.PATH, index_col="name", dtype={"name": str}).astype(float)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", default=[], help="the sets to use (default: all)")
    parser.add_argument("--columns", nargs="+", choices=start.columns, default=start.columns, help="(default: all)")
    parser.add_argument("--iterations", type=int, default=8)
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    everything, table, rng = list(read_cases(options.folder, options.sets)), start, np.random.default_rng(0)
    for _ in range(options.iterations):
        table = improved(table, everything[::2], options.columns, rng)
    table = table.round(2) + 0.0
    before, after = (losses(everything, [version] * len(everything)) for version in (start, table))
    halves = {"fitted": slice(0, None, 2), "held out": slice(1, None, 2)}
    ratios = {
        name: after[half].groupby(level=0).sum() / before[half].groupby(level=0).sum() for name, half in halves.items()
    }
    print(table.to_string(), "\nThe loss as a ratio to that before", pd.DataFrame(ratios).round(3), sep="\n")
    if options.write:
        table.to_csv(prior.PATH, float_format="%g", lineterminator="\n")
