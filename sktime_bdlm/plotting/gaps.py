"""Readings with their gaps filled."""

from typing import Any

import pandas as pd

from sktime_bdlm.plotting.canvas import BLUE, READINGS, Axes, add_legend, panels
from sktime_bdlm.plotting.selection import by_series, check_table, in_time_order, readings_of, value_label
from sktime_bdlm.plotting.timeline import Timeline
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.layout import choose


def plot_gaps(table: pd.DataFrame, y: Frame, *, series: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the readings of a series, and the imputed values in its gaps with an uncertainty band.

    Parameters
    ----------
    table : pandas.DataFrame
        What `fill_gaps` returned. The band runs between its outermost quantiles, or else 1.96 standard
        deviations to either side.
    y : pandas.Series or pandas.DataFrame
        The readings around the gaps.
    series : label, optional
        The name of the series to draw from a panel.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime_bdlm import SeasonalARBDLM, fill_gaps
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> from sktime_bdlm.plotting import plot_gaps
    >>> y, _ = make_bridge_strain(240, missing=0.1)
    >>> plot_gaps(fill_gaps(SeasonalARBDLM().fit(y)), y).get_ylabel()
    'strain'
    """
    check_table(table, ["y_pred", "variance"], "fill_gaps")
    parts = by_series(table)
    series = next(iter(parts)) if series is None and len(parts) == 1 else series
    table, readings = in_time_order(choose(parts, series)), readings_of(y, series)
    both = table.reindex(table.index.union(readings.index.unique()))
    levels = sorted(float(name[1:]) for name in table if str(name).startswith("q"))
    if len(levels) > 1:
        low, high, label = both[f"q{levels[0]:g}"], both[f"q{levels[-1]:g}"], f"{100 * (levels[-1] - levels[0]):g}%"
    else:
        reach = 1.96 * both["variance"] ** 0.5
        low, high, label = both["y_pred"] - reach, both["y_pred"] + reach, "±1.96 sd"
    (axes,), timeline = panels(ax, 1), Timeline(both.index)
    Timeline(readings.index).line(axes, readings, **READINGS)
    timeline.line(axes, both["y_pred"], color=BLUE, linewidth=1.5, label="filled")
    timeline.band(axes, low, high, color=BLUE, alpha=0.25, label=label)
    timeline.label(axes)
    axes.set_ylabel(value_label(readings))
    add_legend(axes)
    return axes
