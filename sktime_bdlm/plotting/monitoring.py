"""The chart of a table of verdicts."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_bdlm.plotting.canvas import BLUE, GUIDE, ORANGE, READINGS, RED, Panels, add_legend, panels, tame_errors
from sktime_bdlm.plotting.selection import by_series, check_table, in_time_order, readings_of, value_label
from sktime_bdlm.plotting.timeline import Timeline
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.layout import choose

_ALARMS = {"outlier": {"marker": "o", "color": ORANGE}, "change": {"marker": "^", "color": RED}}
# One fault can take the Bayes factor down by hundreds of orders, so its axis ends this far below the threshold.
_DEPTH = 1e-3


def plot_monitoring(table: pd.DataFrame, *, y: Frame | None = None, series: Any = None, ax: Any = None) -> Panels:
    """Draw the standardised errors with their alarms, above the cumulative Bayes factor with its threshold.

    Parameters
    ----------
    table : pandas.DataFrame
        What `monitor` returned.
    y : pandas.Series or pandas.DataFrame, optional
        The readings. Those in the table's span are drawn with their forecasts, in a further panel on top.
    series : label, optional
        The name of the series to draw from a panel.
    ax : array of matplotlib.axes.Axes, optional
        Two, or three with ``y``. By default a new figure is made.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime_bdlm import SeasonalARBDLM, monitor
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> from sktime_bdlm.plotting import plot_monitoring
    >>> y, _ = make_bridge_strain(300)
    >>> table = monitor(SeasonalARBDLM().fit(y[:240]), y[240:])
    >>> len(plot_monitoring(table, y=y))
    3
    """
    check_table(table, ["y_pred", "z", "cumulative_bayes_factor", "kind", "threshold"], "monitor")
    table = in_time_order(choose(by_series(table), series))
    timeline, z = Timeline(table.index), table["z"].to_numpy()
    readings = None if y is None else _within(readings_of(y, series), table.index)

    axes = panels(ax, 2 if readings is None else 3)
    errors, evidence = axes[-2:]
    if readings is not None:
        Timeline(readings.index).line(axes[0], readings, zorder=3, **READINGS)
        timeline.line(axes[0], table["y_pred"], color=BLUE, linewidth=1.5, alpha=0.7, label="forecast")
        axes[0].set_ylabel(value_label(readings))

    timeline.line(errors, z, color=BLUE, linewidth=0.9)
    for kind, look in _ALARMS.items():
        if (raised := (table["kind"] == kind).to_numpy()).any():
            errors.plot(timeline.positions[raised], z[raised], linestyle="", markeredgecolor="k", label=kind, **look)
    tame_errors(errors, z)
    errors.set(ylabel="Error (sd)", ymargin=0.12)

    factors = table["cumulative_bayes_factor"].where(~np.isnan(z))
    floor = _DEPTH * table["threshold"].where(table["threshold"] > 0, _DEPTH).min()
    timeline.line(evidence, factors.clip(lower=floor), color=BLUE, linewidth=0.9)
    evidence.plot(timeline.positions, table["threshold"].to_numpy(), drawstyle="steps-post", label="threshold", **GUIDE)
    evidence.set(yscale="log", ylabel="Cumulative\nBayes factor")
    timeline.label(*axes)
    for panel in axes:
        add_legend(panel)
    return axes


def _within(readings: pd.Series, times: pd.Index) -> pd.Series:
    try:
        if len(inside := readings[(readings.index >= times[0]) & (readings.index <= times[-1])]):
            return inside
    except TypeError:  # times of another kind
        pass
    raise ValueError(f"y has no rows from {times[0]} to {times[-1]}. Pass the readings that were monitored.")
