"""The weights of a mixture: by horizon, over time, or fixed."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm.filters.bank import Bank
from sktime_bdlm.filters.masking import Ignoring
from sktime_bdlm.filters.uncertain_x import UncertainX
from sktime_bdlm.plotting.canvas import BLUE, Axes, add_legend, count_along, panels, style
from sktime_bdlm.plotting.selection import fitted_series
from sktime_bdlm.plotting.timeline import Timeline, in_steps


def plot_weights(forecaster: BaseForecaster, *, series: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the weight that each member of a mixture has in the forecast.

    Weights that depend on the horizon are drawn against it. Weights that are updated at each reading, as in
    `CombinedBDLM` and under a mixture prior, are drawn over time. A mixture of errors gets a bar for each normal.

    Parameters
    ----------
    forecaster : fitted forecaster of this package, with a mixture
        It is not changed.
    series : label, optional
        The name of the series to draw from a panel.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime_bdlm import CombinedBDLM
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> from sktime_bdlm.plotting import plot_weights
    >>> y, _ = make_bridge_strain(240)
    >>> [line.get_label() for line in plot_weights(CombinedBDLM().fit(y)).lines]
    ['seasonal_ar', 'cyclical']
    """
    single, clock, start, _ = fitted_series(forecaster, series, needs_rows=False)
    start = Ignoring.without_declared(start)
    start = start.inner if isinstance(start, UncertainX) else start
    weights = getattr(single, "weights_", None)
    if isinstance(weights, pd.DataFrame):
        (axes,) = panels(ax, 1)
        for number, (name, path) in enumerate(weights.items()):
            axes.plot(weights.index.to_numpy(), path.to_numpy(), label=str(name), **style(number, marked=True))
        axes.set_xlabel(f"Horizon ({in_steps(clock)})")
        count_along(axes)
    elif isinstance(start, Bank):
        rows = fitted_series(forecaster, series).rows
        timeline = Timeline.of_steps(rows.times, clock)
        shares = np.where(np.isnan(rows.values), np.nan, start.weights_over(rows).T)
        (axes,) = panels(ax, 1)
        for number, (name, path) in enumerate(zip(start.members, shares, strict=True)):
            timeline.line(axes, path, label=name, **style(number))
        timeline.label(axes)
    elif weights is not None:
        laws = zip(single.means_, np.sqrt(single.variances_), strict=True)
        axes = _draw_bars(ax, weights, [f"mean {mean:.3g}\nsd {std:.3g}" for mean, std in laws])
    elif getattr(single, "n_components_", None) == 1:
        axes = _draw_bars(ax, [1.0], ["the only one"])
    else:
        raise ValueError(f"This {type(forecaster).__name__} has no mixture. Use CombinedBDLM or GaussianMixtureBDLM.")
    axes.update_datalim([(0, 0), (0, 1.05)], updatex=False)
    axes.autoscale_view()
    axes.set(ylabel="Weight", yticks=np.linspace(0, 1, 6))
    add_legend(axes)
    return axes


def _draw_bars(ax: Axes | None, weights: Any, names: list[str]) -> Axes:
    (axes,) = panels(ax, 1)
    axes.bar_label(axes.bar(range(len(names)), weights, width=0.6, color=BLUE, tick_label=names), fmt="%.3g")
    axes.set_xlabel("Normal component")
    return axes
