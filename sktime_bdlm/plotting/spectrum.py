"""The power spectrum in which periods are looked for."""

from typing import Any

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._checks import as_list
from sktime_bdlm.estimation.periods import Spectrum
from sktime_bdlm.filters.bank import Bank
from sktime_bdlm.filters.base import Filter
from sktime_bdlm.filters.linear import LinearFilter
from sktime_bdlm.filters.masking import Ignoring
from sktime_bdlm.plotting.canvas import BLUE, GUIDE, RED, Axes, add_legend, panels
from sktime_bdlm.plotting.selection import fitted_series
from sktime_bdlm.plotting.timeline import in_steps

_FEWEST_READINGS = 12


def plot_spectrum(forecaster: BaseForecaster, *, series: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the periodogram of the stored readings against period, and mark the periods that the model uses.

    As in the search for periods, gaps are interpolated and a linear trend is removed first.

    Parameters
    ----------
    forecaster : fitted forecaster of this package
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
    >>> from sktime_bdlm import SeasonalARBDLM
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> from sktime_bdlm.plotting import plot_spectrum
    >>> y, _ = make_bridge_strain(240)
    >>> plot_spectrum(SeasonalARBDLM().fit(y)).get_xlabel()
    'Period (steps of 1 h)'
    """
    _, clock, start, rows = fitted_series(forecaster, series)
    rows = rows.observed()
    if len(np.unique(np.round(rows.times))) < _FEWEST_READINGS:
        raise ValueError(f"A spectrum needs readings at {_FEWEST_READINGS} steps or more. Fit to a longer series.")
    spectrum = Spectrum(rows.times, rows.values)
    if spectrum.is_flat:
        raise ValueError("The readings lie on a straight line, which has no spectrum.")
    shown = spectrum.frequencies * spectrum.span >= 1
    periods, power = 1 / spectrum.frequencies[shown], spectrum.strength[shown] / spectrum.length
    needed = power / spectrum.ratio[shown] * spectrum.threshold(spectrum.length)

    (axes,) = panels(ax, 1)
    axes.loglog(periods, power, color=BLUE, linewidth=0.8, label="power")
    axes.plot(periods, needed, label="limit of noise", **GUIDE)
    for period in sorted(_periods(start)):
        look = {"color": RED, "linewidth": 4, "alpha": 0.45, "zorder": 1, "label": f"sp = {period:.4g}"}
        axes.vlines(period, power.min(), max(power.max(), needed.max()), **look)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel=f"Period ({in_steps(clock)})", ylabel="Power")
    add_legend(axes)
    return axes


def _periods(start: Filter) -> set[float]:
    """The periods of all members and components, of which ``sp_`` reports only the first's."""
    if isinstance(start := Ignoring.without_declared(start), Bank):
        return {period for member in start.members.values() for period in _periods(member)}
    parts = start.model.blocks if isinstance(start, LinearFilter) else [start]
    return {float(period) for part in parts for period in as_list(part.describe().get("sp"))}
