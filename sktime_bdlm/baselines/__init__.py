"""Standard benchmark models, as forecasters that use new observations without retraining."""

from sktime_bdlm.baselines.ar import ARBaseline
from sktime_bdlm.baselines.lstm import LSTMBaseline
from sktime_bdlm.baselines.regression import RegressionBaseline
from sktime_bdlm.baselines.sarima import SARIMABaseline

__all__ = ["ARBaseline", "LSTMBaseline", "RegressionBaseline", "SARIMABaseline"]
