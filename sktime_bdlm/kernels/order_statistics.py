"""Quantiles of short vectors, for which NumPy's own spend nearly all their time on checks."""

import numpy as np

from sktime_bdlm._typing import Array


def quantile(values: Array, level: float) -> float:
    """`numpy.quantile` of a vector without NaN. An empty one gives NaN."""
    if not len(values):
        return np.nan
    ordered, position = values.copy(), level * (len(values) - 1)
    ordered.sort()
    low, share = float(ordered[int(position)]), position % 1
    return low + share * (float(ordered[int(position) + 1]) - low) if share else low


def median(values: Array) -> float:
    """`numpy.median` of a vector without NaN."""
    return quantile(values, 0.5)


def weighted_quantiles(values: Array, weights: Array, levels: Array) -> Array:
    """`numpy.quantile` with weights, which inverts the distribution function, for levels above zero."""
    order = values.argsort()
    totals = weights[order].cumsum()
    return values[order[(totals / totals[-1]).searchsorted(levels)]]
