"""Accuracy of AutoBDLM on collections of series, with rolling origins.

    python tests/benchmarks/kinds.py FOLDER [--sets NAME ...]

FOLDER has the layout that folders.py describes. Each series is forecast from four origins, the last of which lies
`horizon` rows before its end. They are a horizon apart, or a period if that is one to two horizons. The model is fitted
at the first origin and then only updated, and regressors are known ahead. The loss is twice the pinball loss over the
deciles, scaled by the seasonal naive error before the origin.

FOLDER may also hold peers.csv, with other models' losses in the columns model, set, series and pinball. There a series
is named with its origin's number, from NAME/0 to NAME/3. Our loss is then also given as a ratio to each model's.
"""

import argparse
import warnings
from pathlib import Path
from time import process_time

import harness  # noqa: F401
import numpy as np
import pandas as pd
from folders import read_cases

from sktime_bdlm import AutoBDLM

N_ORIGINS = 4
DECILES = np.arange(1, 10) / 10


def scores(case):
    """One record for each origin that has readings to forecast."""
    stride = case.period if case.horizon < case.period <= 2 * case.horizon else case.horizon
    ends = len(case.y) - case.horizon - stride * np.arange(N_ORIGINS - 1, -1, -1)
    started = process_time()
    model = AutoBDLM().fit(case.y.iloc[: ends[0]], X=case.X)
    seconds = process_time() - started
    for number, end in enumerate(ends):
        if number:
            model.update(case.y.iloc[end - stride : end], X=case.X, update_params=False)
        future = case.y.iloc[end : end + case.horizon].dropna()
        if len(future):
            table = model.predict_quantiles(case.horizon, X=case.X, alpha=[0.025, *DECILES.tolist(), 0.975])
            misses = future.to_numpy()[:, None] - table.loc[future.index].to_numpy()
            pinball = np.maximum(DECILES * misses[:, 1:-1], (DECILES - 1) * misses[:, 1:-1]).mean()
            yield {
                "set": case.collection,
                "series": f"{case.key}/{number}",
                "loss": 2 * pinball / case.y.iloc[:end].diff(case.period).abs().mean(),
                "95% coverage": np.mean((misses[:, 0] >= 0) & (misses[:, -1] <= 0)),
                "seconds to fit": seconds,
            }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", help="by default, all")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    ours = pd.DataFrame(record for case in read_cases(options.folder, options.sets) for record in scores(case))
    table = ours.drop(columns="series").groupby("set", sort=False).mean()
    if (path := options.folder / "peers.csv").exists():
        peers = pd.read_csv(path, dtype={"series": str}).merge(ours[["set", "series"]])
        ratios = peers.pivot_table("pinball", "set", "model").rdiv(table["loss"], axis=0).add_prefix("ratio to ")
        table = table.join(ratios)
        table.loc["geometric mean"] = np.exp(np.log(ratios).mean())
    print(table.round(3).to_string(na_rep=""))
