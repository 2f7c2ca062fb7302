"""A folder of collections of series.

It holds sets.csv, with the columns set, freq, period and horizon, and for each set a file <set>.csv with the columns
series, time, y and any regressors.
"""

from typing import NamedTuple

import pandas as pd


class Case(NamedTuple):
    collection: str
    y: pd.Series
    X: pd.DataFrame | None
    horizon: int
    period: int
    key: str


def read_cases(folder, names, every=1):
    catalogue = pd.read_csv(folder / "sets.csv", index_col="set")
    for name, about in catalogue.loc[names or catalogue.index].iterrows():
        table = pd.read_csv(folder / f"{name}.csv", dtype={"series": str}, parse_dates=["time"])
        for key, frame in list(table.groupby("series", sort=False))[::every]:
            X = frame.drop(columns="series").set_index("time").asfreq(about["freq"]).astype(float)
            y = X.pop("y")
            yield Case(name, y, X if X.shape[1] else None, about["horizon"], about["period"], key)
