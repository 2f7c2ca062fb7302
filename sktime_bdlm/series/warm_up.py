"""Forecasts for the first readings, at which a model has seen too little to make its own."""

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.skewed import Skewed
from sktime_bdlm.estimation.training_data import variance_of
from sktime_bdlm.filters.base import Rows

# The spread is that of this many first readings, and the tails are heavy.
_FIRST_READINGS, _DOF = 1000, 4.0


def naive_forecast(seen: Rows, times: Array, is_floored: bool) -> Distribution:
    """The reading before each time, give or take the spread of the whole series.

    Where there is none before, the median of the next three stands in, as an estimated first state would.
    """
    before = np.searchsorted(seen.times, times) - 1
    first = np.median(seen.values[1:4] if len(seen) > 1 else seen.values)
    weight, loc, scale = np.zeros((3, len(times), 3))
    weight[:, 0], loc[:, 0] = 1.0, np.where(before < 0, first, seen.values[before])
    scale[:, 0] = np.sqrt(2 * variance_of(seen.values[:_FIRST_READINGS]))
    return Skewed(weight, loc, scale, np.full(len(times), _DOF), np.full(len(times), is_floored)).simplified()
