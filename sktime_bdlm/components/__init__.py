"""The parts from which a linear model is put together."""

from sktime_bdlm.components.holidays import Holidays
from sktime_bdlm.components.specs import Autoregressive, Cycle, Fourier, Regression, Trend
from sktime_bdlm.components.stochastic_cycle import StochasticCycle

__all__ = ["Autoregressive", "Cycle", "Fourier", "Holidays", "Regression", "StochasticCycle", "Trend"]
