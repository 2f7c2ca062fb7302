"""Accuracy of AutoBDLM on collections of series, from one forecast origin or several.

    python tests/benchmarks/kinds.py FOLDER [--origins N] [--sets NAME ...] [--every N]

FOLDER has the layout that folders.py describes. The last origin of a series lies `horizon` rows before its end. Origins
are a horizon apart, or a period if that is one to two horizons. The model is fitted at the first origin and then only
updated, and regressors are known ahead. The loss is twice the pinball loss over the deciles, scaled by the seasonal
naive error before the origin. If sets.csv has a column named kind, the sets whose kind is "counts" are left out of the
last row, since an interval of whole numbers covers more than its nominal level.

FOLDER may also hold peers.csv, with other models' scores in the columns model, set, series, pinball and cover95. With
several origins, a series is named there with the origin's number: NAME/0, NAME/1 and so on. Our loss is then also given
as a ratio to each model's.
"""

import harness  # noqa: F401
import numpy as np
import pandas as pd
from folders import read_cases
from scoring import ALPHA, folder_parser, geometric_mean, quantile_scores

from sktime_bdlm import AutoBDLM


def scores(case, n_origins):
    """One record for each origin that has observations to forecast."""
    stride = case.period if case.horizon < case.period <= 2 * case.horizon else case.horizon
    ends = len(case.y) - case.horizon - stride * np.arange(n_origins - 1, -1, -1)
    model = AutoBDLM().fit(case.y.iloc[: ends[0]], X=case.X)
    for number, end in enumerate(ends):
        if number:
            model.update(case.y.iloc[end - stride : end], X=case.X, update_params=False)
        future = case.y.iloc[end : end + case.horizon].dropna()
        if len(future):
            quantiles = model.predict_quantiles(case.horizon, X=case.X, alpha=ALPHA)
            means = quantile_scores(future, quantiles.loc[future.index]).mean()
            yield {
                "set": case.collection,
                "series": f"{case.key}/{number}" if n_origins > 1 else case.key,
                "pinball": 2 * means["pinball"] / case.y.iloc[:end].diff(case.period).abs().mean(),
                "cover95": means["cover95"],
            }


def show(title, table, mean, counts):
    """Print a table with a row for each set, and the mean of the sets that are not counts."""
    others = table.drop(counts, errors="ignore")
    table = pd.concat([table, mean(others).to_frame(f"mean of {len(others)} sets").T])
    print(title, table.round(3).to_string(), "", sep="\n")


if __name__ == "__main__":
    parser = folder_parser(__doc__, "series of a set")
    parser.add_argument("--origins", type=int, default=4, help="(default: 4)")
    parser.add_argument("--sets", nargs="+", help="by default, all")
    options = parser.parse_args()
    cases = read_cases(options.folder, options.sets, options.every)
    records = pd.DataFrame(record for case in cases for record in scores(case, options.origins)).assign(
        model="AutoBDLM"
    )
    if (path := options.folder / "peers.csv").exists():
        peers = pd.read_csv(path, dtype={"series": str}).merge(records[["set", "series"]])
        if peers.empty:
            print(f"{path} has none of these series. Was it measured with another number of origins?\n")
        records = pd.concat([records, peers])
    losses, coverage = (records.pivot_table(name, "set", "model", sort=False) for name in ("pinball", "cover95"))
    catalogue = pd.read_csv(options.folder / "sets.csv", index_col="set")
    counts = catalogue.index[catalogue["kind"] == "counts"] if "kind" in catalogue else []
    ours = losses.pop("AutoBDLM")
    ratios = losses.rdiv(ours, axis=0).assign(**{"our loss": ours})
    show("Our loss as a ratio to each peer's, with geometric means", ratios, geometric_mean, counts)
    show("Coverage of the 95% intervals", coverage, pd.DataFrame.mean, counts)
