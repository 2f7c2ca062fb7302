"""Is this reading normal? Bayes factors on one-step forecasts, slow drifts, change points, and sensors' health."""

from sktime_bdlm.monitoring.change_points import ChangePointDetector
from sktime_bdlm.monitoring.detector import BayesFactorDetector
from sktime_bdlm.monitoring.drift_detector import DriftDetector
from sktime_bdlm.monitoring.episodes import alarm_episodes
from sktime_bdlm.monitoring.table import monitor

__all__ = ["BayesFactorDetector", "ChangePointDetector", "DriftDetector", "alarm_episodes", "monitor"]
