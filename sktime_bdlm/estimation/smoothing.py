"""The papers' five-point cubic smoothing. It looks ahead, so it only serves to set priors."""

import numpy as np
from scipy.signal import savgol_filter

from sktime_bdlm._typing import Array

# The papers do not give the number of passes. Ten reproduces the prior printed in the cubic paper.
_PASSES = 10


def smooth(values: Array) -> Array:
    """Pass a Savitzky–Golay filter of window 5 and degree 3 over some readings, ten times."""
    if len(values) < 5:
        raise ValueError(f"Smoothing needs at least 5 readings, but there are {len(values)}.")
    smoothed = values - values[0]
    for _ in range(_PASSES):
        smoothed = savgol_filter(smoothed, 5, 3, mode="interp")
    return smoothed + values[0]


def smoothing_variance(values: Array) -> float:
    """The variance of readings about their smoothed values."""
    return float(np.var(values - smooth(values), ddof=1))
