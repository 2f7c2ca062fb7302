"""Is this reading normal? Bayes factors on one-step forecasts, slow drifts, and the health of sensors."""

from sktime_bdlm.monitoring.detector import BayesFactorDetector
from sktime_bdlm.monitoring.drift_detector import DriftDetector
from sktime_bdlm.monitoring.table import monitor

__all__ = ["BayesFactorDetector", "DriftDetector", "monitor"]
