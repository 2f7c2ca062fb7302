"""Sums of real series: python tests/benchmarks/hierarchies.py FILE.csv ... [--joint] [--set NAME=VALUE,VALUE]

Each file has the columns group, series, time and y. `ReconciledBDLM` is fitted once, and forecasts six steps from eight
origins two steps apart. Each level's pinball loss is a ratio to that of `AutoBDLM` on each series alone. The coverage
is that of the 95% intervals, and then that of the central 95% of the paths.

With --joint, `JointBDLM` is fitted to the last 36 to 48 rows of 6 and of 18 series before each of six origins, and the
figure is the coverage of the central 90% of the paths' sums, over six steps.

--set scores other values of a constant: LEVEL_DISCOUNT or WIDENING, or with --joint PRIOR_SHARE.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sktime.transformations.hierarchical.aggregate import Aggregator

from sktime_bdlm import AutoBDLM, JointBDLM, ReconciledBDLM
from sktime_bdlm.hierarchy import reconciliation
from sktime_bdlm.joint import common_shock

HORIZON, DECILES, ENDS = 6, np.arange(1, 10) / 10, [0.025, 0.975]


def scores_by_level(forecaster, y):
    times = y.index.get_level_values("time")
    cutoffs = times.unique().sort_values()[-1 - HORIZON - 2 * np.arange(8)[::-1]]
    model, tables = forecaster.fit(y[times <= cutoffs[0]]), []
    for cutoff in cutoffs:
        model.update(y[times <= cutoff], update_params=False)
        quantiles = model.predict_quantiles(HORIZON, alpha=[ENDS[0], *DECILES, ENDS[1]])
        truth, paths = y["y"].reindex(quantiles.index), model.sample(HORIZON, n_paths=400, random_state=0)
        misses = truth.to_numpy()[:, None] - quantiles.to_numpy()[:, 1:-1]
        scores = {
            "pinball": np.maximum(DECILES * misses, (DECILES - 1) * misses).mean(axis=1),
            "coverage": truth.between(*quantiles.to_numpy().T[[0, -1]]),
            "paths": truth.between(*np.quantile(paths, ENDS, axis=1)),
        }
        tables.append(pd.DataFrame(scores))
    table = pd.concat(tables)
    heights = sum(table.index.get_level_values(level) == "__total" for level in ("group", "series"))
    return table.groupby(np.array(["bottom", "group", "total"])[heights]).mean()


def reconciled(bottom):
    y = Aggregator(flatten_single_levels=False).fit_transform(bottom)
    scores, alone = (scores_by_level(model, y) for model in (ReconciledBDLM(), AutoBDLM()))
    return scores.assign(pinball=scores["pinball"] / alone["pinball"], coverage_alone=alone["coverage"])


def joint(bottom):
    wide, covered = bottom["y"].unstack(["group", "series"]), {6: [], 18: []}
    for n_series, found in covered.items():
        for k, end in enumerate(np.linspace(36, len(wide) - HORIZON, 6).astype(int)):
            y = wide.sample(n_series, axis=1, random_state=n_series + k).set_axis(range(n_series), axis=1)
            paths = JointBDLM().fit(y[max(end - 48, 0) : end]).sample(HORIZON, random_state=0).groupby(level=-1).sum()
            found.append(y[end : end + HORIZON].sum(axis=1).between(*np.quantile(paths, [0.05, 0.95], axis=1)).mean())
    return pd.DataFrame(covered).mean().to_frame("coverage")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--joint", action="store_true")
    parser.add_argument("--set", default="=")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    score, module = (joint, common_shock) if arguments.joint else (reconciled, reconciliation)
    name, values = arguments.set.split("=")
    for value in values.split(","):
        if name:
            print(f"{name} = {value}, in place of {getattr(module, name)}")
            setattr(module, name, float(value))
        read = {"index_col": ["group", "series", "time"], "parse_dates": ["time"]}
        table = pd.concat({path.stem: score(pd.read_csv(path, **read).sort_index()) for path in arguments.files})
        print(table.round(3).to_string(), table.groupby(level=1).mean().round(3).to_string(), sep="\n")
