"""The parts from which a linear model is put together."""

from sktime_bdlm.components.specs import Autoregressive, Cycle, Fourier, Regression, Trend

__all__ = ["Autoregressive", "Cycle", "Fourier", "Regression", "Trend"]
