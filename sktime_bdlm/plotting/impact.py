"""The effect of an event: the counterfactual, and the pointwise and cumulative differences from it."""

from typing import Any

import pandas as pd

from sktime_bdlm.evaluation.impact import CausalImpact
from sktime_bdlm.plotting.canvas import BLUE, GUIDE, READINGS, Panels, add_legend, panels
from sktime_bdlm.plotting.selection import value_label
from sktime_bdlm.plotting.timeline import Timeline

# The plot opens this many lengths of the window before it.
_WINDOWS_BEFORE = 4


def plot_impact(impact: CausalImpact, *, ax: Any = None) -> Panels:
    """Draw the readings beside their counterfactual, the effect at each time, and the cumulative effect.

    Parameters
    ----------
    impact : the result of ``causal_impact``
    ax : array of three matplotlib.axes.Axes, optional
        By default a new figure is made.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime_bdlm import SeasonalARBDLM, causal_impact
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> from sktime_bdlm.plotting import plot_impact
    >>> y, X = make_bridge_strain(300)
    >>> impact = causal_impact(SeasonalARBDLM(), y, X, start=y.index[276], random_state=0)
    >>> [ax.get_ylabel() for ax in plot_impact(impact)[1:]]
    ['Effect', 'Cumulative effect']
    """
    if not isinstance(impact, CausalImpact):
        raise TypeError(f"impact must be the result of causal_impact, not {type(impact).__name__}.")
    table, clock, axes = impact.table, impact.forecaster._panel.clock, panels(ax, 3)
    readings = pd.concat([impact.before.iloc[-_WINDOWS_BEFORE * max(len(table), 10) :], table["observed"]])
    whole, window = Timeline(readings.index, clock), Timeline(table.index, clock)
    whole.line(axes[0], readings, zorder=3, **READINGS)
    names = {"counterfactual": value_label(impact.before), "effect": "Effect", "cumulative_effect": "Cumulative effect"}
    for panel, (name, label) in zip(axes, names.items(), strict=True):
        window.line(panel, table[name], color=BLUE, linewidth=1.5, label="without the event")
        bounds = table[f"{name}_lower"], table[f"{name}_upper"]
        window.band(panel, *bounds, color=BLUE, alpha=0.25, label=f"{100 * impact.coverage:g}% interval")
        panel.axvline(window.positions[0], **GUIDE)
        panel.set_ylabel(label)
    for panel in axes[1:]:
        panel.axhline(0, **GUIDE)
    whole.label(*axes)
    add_legend(axes[0])
    return axes
