"""Is this reading normal? Bayes factors on one-step forecasts, as a table and as an sktime detector."""

from sktime_bdlm.monitoring.detector import BayesFactorDetector
from sktime_bdlm.monitoring.table import monitor

__all__ = ["BayesFactorDetector", "monitor"]
