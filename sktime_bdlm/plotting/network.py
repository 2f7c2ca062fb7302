"""The alarms and the health of a whole network."""

import pandas as pd

from sktime_bdlm.plotting.canvas import ORANGE, RED, SKY, Axes, add_legend, as_text, panels
from sktime_bdlm.plotting.selection import by_series, check_table, in_time_order
from sktime_bdlm.plotting.timeline import Timeline

_HEALTH = {"ok": ("0.85", 2), "silent": ("0.25", 9), "frozen": (SKY, 9)}
_ALARMS = {"outlier": ("o", ORANGE), "change": ("^", RED)}


def plot_network(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a timeline for each series, with its alarms and the times when it had no readings or was stuck.

    Parameters
    ----------
    table : pandas.DataFrame
        What `monitor` returned, or several of its tables joined in any order.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime_bdlm import SeasonalARBDLM, monitor
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> from sktime_bdlm.plotting import plot_network
    >>> y = make_bridge_strain(300)[0].to_frame("north").assign(south=lambda frame: 2 * frame["north"])
    >>> ax = plot_network(monitor(SeasonalARBDLM().fit(y[:240]), y[240:]))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['north', 'south']
    """
    check_table(table, ["kind", "health"], "monitor")
    lanes, (axes,) = by_series(table), panels(ax, 1)
    if ax is None:
        axes.figure.set_figheight(max(2.5, 1.2 + 0.25 * len(lanes)))
    for lane, rows in enumerate(map(in_time_order, lanes.values())):
        times = Timeline(rows.index).positions
        for health, (colour, size) in _HEALTH.items():
            if len(when := times[rows["health"] == health]):
                axes.plot(when, [lane] * len(when), "|", color=colour, markersize=size, markeredgewidth=2, label=health)
        for kind, (marker, colour) in _ALARMS.items():
            if len(when := times[rows["kind"] == kind]):
                axes.plot(when, [lane] * len(when), marker, color=colour, markeredgecolor="k", label=kind)
    axes.set_yticks(range(len(lanes)), ["" if name is None else as_text(name) for name in lanes])
    axes.set_ylim(len(lanes) - 0.4, -1.2 - len(lanes) / 25)
    Timeline(table.index.get_level_values(-1).unique().sort_values()).label(axes)
    add_legend(axes)
    return axes
