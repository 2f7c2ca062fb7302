"""Text and categorical columns of X, as a column of zeros and ones for each category but the commonest."""

from typing import Any
from warnings import warn

import numpy as np
import pandas as pd
from pandas.api.types import is_object_dtype, is_string_dtype

from sktime_bdlm.series.frames import Frame

_MOST_CATEGORIES = 100


def categories_of(X: Frame) -> dict[Any, tuple[Any, ...]]:
    """The categories of each column that has any, commonest first."""
    found = {}
    for name, column in pd.DataFrame(X).items():
        if not isinstance(column.dtype, pd.CategoricalDtype):
            if not (is_object_dtype(column) or is_string_dtype(column)):
                continue
            # Numbers with a stray word among them are numbers, and get the error that says so.
            if pd.to_numeric(column.dropna().astype(str), errors="coerce").notna().mean() > 0.5:
                continue
        counts = column.astype(object).value_counts()
        if len(counts) > _MOST_CATEGORIES:
            raise ValueError(
                f"Column {name!r} of X has {len(counts):,} categories, and the limit is {_MOST_CATEGORIES}. "
                "Group the rare ones, convert it to numbers, or drop it."
            )
        if len(counts):
            found[name] = tuple(str(label) if isinstance(label, str) else label for label in counts.index)
    return found


def encode(X: Frame, categories: dict[Any, tuple[Any, ...]]) -> Frame:
    """X with its categories as columns. A missing one is NaN in all of them, and an unseen one warns."""
    if not categories:
        return X
    frame, columns = pd.DataFrame(X), {}
    if missing := [name for name in categories if name not in frame]:
        raise ValueError(f"X lacks the column {missing[0]!r}, which the model was fitted with.")
    for name, column in frame.items():
        if name not in categories:
            columns[name] = column.array
            continue
        known, is_missing = categories[name], column.isna().to_numpy()
        codes = pd.Index(known, dtype=object).get_indexer(column.astype(object))
        if (is_unseen := (codes < 0) & ~is_missing).any():
            warn(
                f"Column {name!r} of X has the category {str(column[is_unseen].iloc[0])!r}, which training lacked. "
                f"It is taken for the commonest, {known[0]!r}. Fit again once it has readings.",
                stacklevel=2,
            )
        # A lone category still gets a column, so that X keeps one.
        for code in range(len(known) > 1, len(known)):
            columns[f"{name}={known[code]}"] = np.where(is_missing, np.nan, np.maximum(codes, 0) == code)
    return pd.DataFrame(columns, index=frame.index)
