"""The parts that a linear model's signal is made of."""

from typing import Any

import numpy as np
from scipy import special
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm.plotting.canvas import BLUE, Panels, add_legend, as_text, panels
from sktime_bdlm.plotting.selection import fitted_series
from sktime_bdlm.plotting.timeline import Timeline
from sktime_bdlm.series.frames import Frame


def plot_components(
    forecaster: BaseForecaster, fh: Any = None, X: Frame | None = None, *, series: Any = None, ax: Any = None
) -> Panels:
    """Draw each component of a linear model in a panel of its own, with 1.96 standard deviations either side.

    Parameters
    ----------
    forecaster : fitted linear forecaster of this package
        It is not changed.
    fh : int, list or ForecastingHorizon, optional
        The times, as in ``predict_components``. By default those of the kept readings, so gaps stay open.
    X : pandas.DataFrame, optional
        The regressors at the times after the cutoff.
    series : label, optional
        Which series of a panel to draw.
    ax : array of matplotlib.axes.Axes, optional
        One for each component. By default a new figure is made.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime_bdlm import BDLM, Fourier, Trend
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> from sktime_bdlm.plotting import plot_components
    >>> y, _ = make_bridge_strain(240)
    >>> model = BDLM([("level", Trend()), ("daily", Fourier(24, 2))]).fit(y)
    >>> [ax.get_ylabel() for ax in plot_components(model)]
    ['level', 'daily']
    """
    single, clock, start, rows = fitted_series(forecaster, series, needs_rows=fh is None)
    if fh is None:
        timeline, parts = Timeline.of_steps(rows.times, clock), start.decompose(rows)
        hidden = np.isnan(rows.values)
    else:
        means, variances = (single.predict_components(fh, X, variance=flag) for flag in (False, True))
        timeline = Timeline(means.index, clock)
        parts = {name: (means[name].to_numpy(), variances[name].to_numpy()) for name in means}
        hidden = np.zeros(len(means), dtype=bool)

    axes = panels(ax, len(parts))
    for panel, (name, (mean, variance)) in zip(axes, parts.items(), strict=True):
        mean, reach = np.where(hidden, np.nan, mean), special.ndtri(0.975) * np.sqrt(variance)
        timeline.line(panel, mean, color=BLUE, linewidth=1, label="mean")
        timeline.band(panel, mean - reach, mean + reach, color=BLUE, alpha=0.25, label="±1.96 sd")
        panel.set_ylabel(as_text(name))
    timeline.label(*axes)
    add_legend(axes[0])
    return axes
