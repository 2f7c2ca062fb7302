"""Quantiles of short vectors, for which NumPy's own spend nearly all their time on checks."""

import numpy as np

from sktime_bdlm._typing import Array


def quantile(values: Array, level: float) -> float:
    """`numpy.quantile` of a vector without NaN. An empty one gives NaN."""
    if not len(values):
        return np.nan
    ordered, position = np.sort(values), level * (len(values) - 1)
    low, share = ordered[int(position)], position % 1
    return float(low + share * (ordered[int(position) + 1] - low) if share else low)


def median(values: Array) -> float:
    """`numpy.median` of a vector without NaN."""
    return quantile(values, 0.5)
