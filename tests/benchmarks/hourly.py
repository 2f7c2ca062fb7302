"""Accuracy of our forecasters on hourly monitoring series, as ratios to SARIMAX's.

    python tests/benchmarks/hourly.py FOLDER [--models NAME ...] [--every N]

FOLDER holds:

- hourly/<series>.csv, with a row for each hour and the columns time, y and, if it was measured, temperature.
- cases.csv, with the columns series, start (a row number), n_train, n_test and stride.
- peers.csv, with other models' scores in the columns model, case, mae_1, pinball, cover95_1, cover95_1_24 and
  cover80_1_24. A case is named <series>@<start>+<n_train>, and one model must be SARIMAX.

A model is fitted to the training rows of a case. With its parameters fixed, it then forecasts 1 to 24 hours ahead from
every stride-th test row that has 24 hours left. The temperature is interpolated and known ahead.
"""

import harness  # noqa: F401
import pandas as pd
from scoring import ALPHA, QUANTILE_COLUMNS, folder_parser, geometric_mean, quantile_scores

import sktime_bdlm as bdlm

HORIZON = 24
ERRORS, COVERAGES = ["mae_1", "pinball"], ["cover95_1", "cover95_1_24", "cover80_1_24"]
MODELS = {
    "auto": bdlm.AutoBDLM(),
    "auto_forecast_X": bdlm.AutoBDLM(forecast_X=True),
    "seasonal_ar_downweight": bdlm.SeasonalARBDLM(outliers="downweight"),
    "combined": bdlm.CombinedBDLM(),
    "seasonal_ar": bdlm.SeasonalARBDLM(),
    "cyclical": bdlm.CyclicalBDLM(),
    "fourier": bdlm.FourierBDLM(),
    "fourier_published": bdlm.FourierBDLM.as_published(sp=24),
    "cyclical_published": bdlm.CyclicalBDLM.as_published(sp=24),
}


def read_case(folder, case):
    table = pd.read_csv(folder / "hourly" / f"{case.series}.csv", index_col="time")
    table.index = (
        pd.RangeIndex(len(table)) if table.index.dtype.kind == "i" else pd.DatetimeIndex(table.index, freq="h")
    )
    X = table.iloc[case.start : case.start + case.n_train + case.n_test].copy()
    y = X.pop("y")
    return y, X.interpolate(limit_direction="both") if X.shape[1] else None


def scores(model, case, y, X):
    model = model.clone().fit(y.iloc[: case.n_train], X=None if X is None else X.iloc[: case.n_train])
    table = bdlm.backtest(model, y, X, fh=HORIZON, alpha=ALPHA, step_length=case.stride)
    table = table[table["cutoff"] < y.index[-HORIZON]].dropna(subset="y_true").reset_index()
    table = table.join(quantile_scores(table["y_true"], table[QUANTILE_COLUMNS]))
    first = table[table["step"] == 1]
    return {
        "case": f"{case.series}@{case.start}+{case.n_train}",
        "mae_1": (first["y_true"] - first["y_pred"]).abs().mean(),
        "pinball": table["pinball"].mean(),
        "cover95_1": first["cover95"].mean(),
        "cover95_1_24": table["cover95"].mean(),
        "cover80_1_24": table["cover80"].mean(),
    }


if __name__ == "__main__":
    parser = folder_parser(__doc__, "case")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS), help="by default, all")
    options = parser.parse_args()
    ours = pd.DataFrame(
        {"model": name, **scores(MODELS[name], case, *read_case(options.folder, case))}
        for case in pd.read_csv(options.folder / "cases.csv")[:: options.every].itertuples()
        for name in options.models
    )
    peers = pd.read_csv(options.folder / "peers.csv")
    table = pd.concat([ours, peers[peers["case"].isin(ours["case"])]]).set_index(["model", "case"])
    table[ERRORS] = table[ERRORS].div(table.loc["SARIMAX", ERRORS], level="case")
    by_model = table.groupby("model")
    summary = by_model[ERRORS].agg(geometric_mean).assign(worst_case=by_model["pinball"].max())
    print(summary.join(by_model[COVERAGES].mean()).sort_values("pinball").round(3).to_string())

    name = options.models[0]
    by_case = table["pinball"].unstack("model")[[name, *peers["model"].unique()]]
    print("\nPinball loss of each case, as a ratio to SARIMAX's", by_case.round(2).to_string(), sep="\n")
    defeats = by_case.drop(columns=name).lt(by_case[name], axis=0).sum()
    print(
        f"\nCases out of {len(by_case)} in which {name} loses to each peer", defeats.to_string(header=False), sep="\n"
    )
