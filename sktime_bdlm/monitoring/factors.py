"""The size of an error under its forecast: in standard deviations, and as a Bayes factor."""

from dataclasses import replace

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.mixture import Predictive
from sktime_bdlm.distributions.tabulated import Tabulated


def spread(forecast: Predictive | Tabulated) -> Array:
    """Each row's standard deviation, or if that is infinite, half the width of its central 68%."""
    std = np.sqrt(forecast.variance())
    if isinstance(forecast, Predictive) and (unbounded := np.isinf(std)).any():
        std[unbounded] = np.diff(forecast[unbounded].quantiles(special.ndtr([-1.0, 1.0])))[:, 0] / 2
    elif isinstance(forecast, Tabulated) and (cut_off := np.isnan(std)).any():
        std[cut_off] = np.sqrt(forecast.curve().moments()[1][cut_off])
    return std


def log_bayes_factor(forecast: Predictive | Tabulated, y: Array, k: float) -> Array:
    """log H = log p(e) − log(p(e/k)/k), for the forecast against one that is k times as wide."""
    mean = forecast.mean()
    if isinstance(forecast, Tabulated):
        # Density needs a whole row of rising quantiles, which not every inverse transform gives.
        scores = np.broadcast_to(special.ndtri(forecast.levels), forecast.table.shape)
        forecast = replace(forecast, table=np.sort(forecast.curve().at(scores), axis=1))
    return np.log(k) + forecast.log_density(y) - forecast.log_density(mean + (y - mean) / k)
