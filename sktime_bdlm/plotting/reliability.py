"""The reliability index over time."""

from typing import Any

import pandas as pd

from sktime_bdlm._checks import check_positive
from sktime_bdlm.plotting.canvas import GUIDE, Axes, add_legend, panels, style
from sktime_bdlm.plotting.selection import by_series, check_table, in_time_order
from sktime_bdlm.plotting.timeline import Timeline
from sktime_bdlm.series.layout import choose

_MOST_NAMED = 12


def plot_reliability(
    table: pd.DataFrame, *, target: float | None = None, series: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw the reliability index β over time. An infinite index leaves a gap, as NaN does.

    Parameters
    ----------
    table : pandas.DataFrame
        What `predict_reliability`, `predict_first_crossing` or `system_reliability` returned. Join
        several with ``pd.concat({name: table, ...})``.
    target : float, optional
        The least acceptable β, which is drawn as a horizontal line.
    series : label, optional
        The name of the series to draw from a panel. By default all are, with a legend if there are at most twelve.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime_bdlm import CubicBDLM, predict_reliability
    >>> from sktime_bdlm.datasets import load_i39_stress
    >>> from sktime_bdlm.plotting import plot_reliability
    >>> table = predict_reliability(CubicBDLM().fit(load_i39_stress()), 10, resistance=(60, 5))
    >>> plot_reliability(table, target=3.5).get_ylabel()
    'Reliability index β'
    """
    check_table(table, ["beta"], "predict_reliability")
    target = None if target is None else check_positive("target", target)
    parts = by_series(table) if series is None else {series: choose(by_series(table), series)}
    parts = {name: in_time_order(part) for name, part in parts.items()}

    (axes,) = panels(ax, 1)
    for number, (name, part) in enumerate(parts.items()):
        timeline = Timeline(part.index)
        label = None if name is None or len(parts) > _MOST_NAMED else str(name)
        timeline.line(axes, part["beta"], label=label, **style(number))
        timeline.label(axes)
    if target is not None:
        axes.axhline(target, label=f"target {target:g}", **GUIDE)
    axes.set_ylabel("Reliability index β")
    add_legend(axes)
    return axes
