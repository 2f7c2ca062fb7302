"""Plots of forecasters and of their tables. They need the ``plot`` extra, which is imported on first use."""

from sktime_bdlm.plotting.coefficients import plot_coefficients
from sktime_bdlm.plotting.comparison import plot_comparison
from sktime_bdlm.plotting.components import plot_components
from sktime_bdlm.plotting.diagnostics import plot_diagnostics
from sktime_bdlm.plotting.drift import plot_drift
from sktime_bdlm.plotting.forecast import plot_forecast
from sktime_bdlm.plotting.gaps import plot_gaps
from sktime_bdlm.plotting.impact import plot_impact
from sktime_bdlm.plotting.monitoring import plot_monitoring
from sktime_bdlm.plotting.network import plot_network
from sktime_bdlm.plotting.reliability import plot_reliability
from sktime_bdlm.plotting.spectrum import plot_spectrum
from sktime_bdlm.plotting.weights import plot_weights

__all__ = [
    "plot_coefficients",
    "plot_comparison",
    "plot_components",
    "plot_diagnostics",
    "plot_drift",
    "plot_forecast",
    "plot_gaps",
    "plot_impact",
    "plot_monitoring",
    "plot_network",
    "plot_reliability",
    "plot_spectrum",
    "plot_weights",
]
