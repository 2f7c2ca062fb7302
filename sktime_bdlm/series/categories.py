"""Text and categorical columns of X, as a column of zeros and ones for each category but the commonest."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_object_dtype, is_string_dtype

from sktime_bdlm._reports import report
from sktime_bdlm.series.frames import Frame

Categories = dict[Any, tuple[Any, ...]]  # by column, commonest first

_MOST_CATEGORIES = 100


def categories_of(X: Frame) -> Categories:
    """The categories of each column that has any."""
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


def dummy_names(columns: Iterable[Any], categories: Categories) -> dict[Any, tuple[str, ...]]:
    """For each column of categories, the names of its dummies, such as "store=b". A name that is taken gets a prime."""
    taken, names = set(columns), {}
    for column, known in categories.items():
        found = []
        # A lone category still gets a column, so that X keeps one.
        for category in known[len(known) > 1 :]:
            name = f"{column}={category}"
            while name in taken:
                name += "′"
            taken.add(name)
            found.append(name)
        names[column] = tuple(found)
    return names


def encode(X: Frame, categories: Categories, dummies: dict[Any, tuple[str, ...]]) -> Frame:
    """X with its categories as columns. A missing one is NaN in all of them, and an unseen one warns."""
    if not categories:
        return X
    frame, columns = pd.DataFrame(X), dict[Any, Any]()
    if missing := [name for name in categories if name not in frame]:
        raise ValueError(f"X lacks the column {missing[0]!r}, which the model was fitted with.")
    if frame.columns.has_duplicates:
        raise ValueError("X has several columns of one name. Give each its own.")
    for name, column in frame.items():
        if name not in categories:
            columns.setdefault(name, column.array)  # a column that training lacked must not replace a dummy
            continue
        known, is_missing = categories[name], column.isna().to_numpy()
        codes = pd.Index(known, dtype=object).get_indexer(column.astype(object))
        if (is_unseen := (codes < 0) & ~is_missing).any():
            report(
                f"Column {name!r} of X has the category {str(column[is_unseen].iloc[0])!r}, which training lacked. It "
                f"is treated as the most frequent category, {known[0]!r}. Fit again once it has readings."
            )
        for code, dummy in enumerate(dummies[name], len(known) > 1):
            columns[dummy] = np.where(is_missing, np.nan, np.maximum(codes, 0) == code)
    return pd.DataFrame(columns, index=frame.index)
