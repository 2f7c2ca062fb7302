"""The labels by which a table tells the series of a panel apart."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.series.layout import Key, Layout


def key_columns(layout: Layout, keys: list[Key]) -> pd.DataFrame:
    """The labels that tell some series apart: a row for each, and no columns for a single series."""
    names = [f"level_{i}" if name is None else name for i, name in enumerate(layout.levels)]
    table = pd.DataFrame([instance for instance, _ in keys], columns=names)
    if len(layout.columns) > 1:
        table["variable" if names else "series"] = [column for _, column in keys]
    return table


def keyed_table(layout: Layout, ticks: Mapping[Key, Integers], columns: Mapping[str, Array]) -> pd.DataFrame:
    """A table of one series after another, indexed by time and on a panel first by the series' key."""
    index = layout.clock.index(np.concatenate(list(ticks.values())))
    keys = key_columns(layout, list(ticks))
    if not keys.empty:
        keys = keys.iloc[np.arange(len(keys)).repeat([len(part) for part in ticks.values()])]
        index = pd.MultiIndex.from_arrays([*(pd.Index(part) for _, part in keys.items()), index])
    return pd.DataFrame(columns, index=index)
