"""Bayesian dynamic linear models as sktime forecasters."""

from sktime_bdlm import datasets, metrics
from sktime_bdlm.components import Autoregressive, Cycle, Fourier, Regression, Trend
from sktime_bdlm.evaluation import backtest, compare
from sktime_bdlm.forecasters.bdlm import BDLM
from sktime_bdlm.forecasters.cyclical import CyclicalBDLM
from sktime_bdlm.forecasters.seasonal_ar import SeasonalARBDLM
from sktime_bdlm.metrics import NRMSD

__all__ = [
    "BDLM",
    "NRMSD",
    "Autoregressive",
    "Cycle",
    "CyclicalBDLM",
    "Fourier",
    "Regression",
    "SeasonalARBDLM",
    "Trend",
    "backtest",
    "compare",
    "datasets",
    "metrics",
]
