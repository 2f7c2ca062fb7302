"""Bayesian dynamic linear models as sktime forecasters."""

from sktime_bdlm.components import Autoregressive, Cycle, Fourier, Regression, Trend
from sktime_bdlm.forecasters.bdlm import BDLM
from sktime_bdlm.forecasters.cyclical import CyclicalBDLM
from sktime_bdlm.forecasters.seasonal_ar import SeasonalARBDLM

__all__ = [
    "BDLM",
    "Autoregressive",
    "Cycle",
    "CyclicalBDLM",
    "Fourier",
    "Regression",
    "SeasonalARBDLM",
    "Trend",
]
