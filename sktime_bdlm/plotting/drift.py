"""The chart of a drift detector's table."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_bdlm.plotting.canvas import BLUE, GUIDE, READINGS, RED, Panels, add_legend, panels
from sktime_bdlm.plotting.components import draw_estimate
from sktime_bdlm.plotting.selection import check_table, in_time_order
from sktime_bdlm.plotting.timeline import Timeline


def plot_drift(table: pd.DataFrame, *, ax: Any = None) -> Panels:
    """Draw the departures from the baseline with the alarms, the probability of a change, and the slope.

    Parameters
    ----------
    table : pandas.DataFrame
        What ``DriftDetector.predict_drift`` returned.
    ax : array of matplotlib.axes.Axes, optional
        Three. By default a new figure is made.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime_bdlm import DriftDetector
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> from sktime_bdlm.plotting import plot_drift
    >>> y, _ = make_bridge_strain(400)
    >>> len(plot_drift(DriftDetector().fit(y[:300]).predict_drift(y[300:])))
    3
    """
    check_table(table, ["alarm", "probability", "slope", "slope_upper", "departure"], "predict_drift")
    table = in_time_order(table)
    timeline, axes = Timeline(table.index), panels(ax, 3)
    timeline.line(axes[0], table["departure"], **READINGS | {"label": "departure"})
    if table["alarm"].any():
        timeline.line(axes[0], table["departure"].where(table["alarm"]), color=RED, linewidth=1.5, label="alarm")
    timeline.line(axes[1], table["probability"], color=BLUE, linewidth=1)
    slope = table["slope"].to_numpy()
    draw_estimate(axes[2], timeline, slope, table["slope_upper"].to_numpy() - slope, "95% interval")
    for panel, name in zip(axes, ["Departure", "Probability\nof a change", "Slope,\nif a drift"], strict=True):
        panel.set_ylabel(name)
    for panel in axes[::2]:
        panel.axhline(0, **GUIDE)
        add_legend(panel)
    axes[1].set_ylim(np.array([-0.05, 1.05]))
    timeline.label(*axes)
    return axes
