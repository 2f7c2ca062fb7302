"""The paths of a regression's coefficients."""

from typing import Any

from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._checks import as_list
from sktime_bdlm.plotting.canvas import GUIDE, Panels, add_legend, as_text, panels
from sktime_bdlm.plotting.components import draw_estimate
from sktime_bdlm.plotting.selection import by_series, fitted_series
from sktime_bdlm.plotting.timeline import Timeline

_MOST_PANELS = 12


def plot_coefficients(
    forecaster: BaseForecaster, coverage: float = 0.95, *, columns: Any = None, series: Any = None, ax: Any = None
) -> Panels:
    """Draw how the effect of each column of X has changed over time, as ``get_coefficients`` gives it.

    Parameters
    ----------
    forecaster : fitted linear forecaster of this package
        It is not changed.
    coverage : float, default=0.95
        The probability of the credible band around each effect.
    columns : column name or list of them, optional
        Which effects to draw. By default all, if there are at most twelve.
    series : label, optional
        The name of the series to draw from a panel.
    ax : array of matplotlib.axes.Axes, optional
        One for each effect. By default a new figure is made.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime_bdlm import SeasonalARBDLM
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> from sktime_bdlm.plotting import plot_coefficients
    >>> y, X = make_bridge_strain(240)
    >>> [ax.get_ylabel() for ax in plot_coefficients(SeasonalARBDLM().fit(y, X=X))]
    ['temperature']
    """
    single, clock, _, _ = fitted_series(forecaster, series)
    if not (paths := by_series(single.get_coefficients(coverage, over_time=True))):
        raise ValueError("The forecaster has no coefficients. Fit it with X.")
    names = as_list(columns) or list(paths)
    if any(name not in paths for name in names) or (columns is None and len(names) > _MOST_PANELS):
        raise ValueError(f"Give columns as up to {_MOST_PANELS} of {list(paths)!r:.150}.")
    axes = panels(ax, len(names))
    for panel, name in zip(axes, names, strict=True):
        timeline, mean = Timeline(paths[name].index, clock), paths[name]["estimate"].to_numpy()
        draw_estimate(panel, timeline, mean, paths[name]["upper"].to_numpy() - mean, f"{100 * coverage:g}% interval")
        panel.axhline(0, **GUIDE)
        panel.set_ylabel(as_text(name))
    timeline.label(*axes)
    add_legend(axes[0])
    return axes
