"""Forecasts for the first readings, at which a model has seen too little to make its own."""

from typing import Any

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.skewed import student_t
from sktime_bdlm.estimation.training_data import variance_of
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.kernels.order_statistics import median

# The spread is that of this many first readings, and the tails are heavy.
_FIRST_READINGS, _DOF = 1000, 4.0


def opening_of(seen: Rows) -> Array:
    """A first state and a spread. Like the other parameters, they are estimated from the training readings."""
    first = median(seen.values[1:4] if len(seen) > 1 else seen.values)
    return np.array([first, np.sqrt(2 * variance_of(seen.values[:_FIRST_READINGS]))])


def naive_forecast(seen: Rows, times: Array, opening: Array | None, facts: dict[str, Any]) -> Distribution:
    """The reading before each time, or else the first state, give or take the spread of the whole series.

    It keeps to any floor and bounds among the ``facts`` that the model describes.
    """
    before, (first, spread) = np.searchsorted(seen.times, times) - 1, opening_of(seen) if opening is None else opening
    loc = np.where(before < 0, first, np.append(seen.values, 0)[before])
    bounds = [-np.inf if facts.get("floor") is None else facts["floor"], facts.get("bounds", [np.inf])[-1]]
    return student_t(loc, spread, _DOF, np.tile(bounds, (len(times), 1)))
