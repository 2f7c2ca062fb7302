"""A forecast with its fan of intervals."""

from copy import deepcopy
from typing import Any

from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._checks import as_list, is_number
from sktime_bdlm.plotting.canvas import BLUE, READINGS, Axes, add_legend, matplotlib, panels
from sktime_bdlm.plotting.selection import by_name, readings_of, value_label
from sktime_bdlm.plotting.timeline import Timeline
from sktime_bdlm.rolling.checks import check_fitted
from sktime_bdlm.rolling.unwrap import layout_of
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.layout import choose


def plot_forecast(
    forecaster: BaseForecaster,
    fh: Any = None,
    X: Frame | None = None,
    *,
    y: Frame | None = None,
    coverage: Any = (0.5, 0.8, 0.95),
    series: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forecast inside a fan of central intervals.

    Parameters
    ----------
    forecaster : fitted sktime forecaster
        It is not changed. One without intervals gets only a line.
    fh : int, list or ForecastingHorizon
        The times, as in ``predict``.
    X : pandas.DataFrame, optional
        The regressors at those times.
    y : pandas.Series or pandas.DataFrame, optional
        Readings to draw too, from before the cutoff or after it. The forecast does not use them.
    coverage : float or list of float, default=(0.5, 0.8, 0.95)
        The probability of each prediction interval.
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
    >>> from sktime_bdlm.plotting import plot_forecast
    >>> y, _ = make_bridge_strain(240)
    >>> plot_forecast(SeasonalARBDLM().fit(y), 48, y=y[-72:]).get_ylabel()
    'strain'
    """
    check_fitted(forecaster)
    if not all(is_number(level) and 0 < level < 1 for level in as_list(coverage)):
        raise ValueError(f"coverage must be a probability between 0 and 1, or a list of them, not {coverage!r:.60}.")
    levels = sorted(set(as_list(coverage)), reverse=True) if forecaster.get_tag("capability:pred_int") else []
    forecaster = deepcopy(forecaster)  # predicting stores the horizon
    points = forecaster.predict(fh, X)
    if not isinstance(points, Frame):
        raise TypeError("The forecaster was fitted to data without times. Fit it to a pandas Series or DataFrame.")
    mean, clock = choose(by_name(points), series), layout_of(forecaster, points).clock
    intervals = forecaster.predict_interval(fh, X, coverage=levels) if levels else None
    timeline = Timeline(mean.index, clock)
    readings = None if y is None else readings_of(y, series)
    past = timeline if readings is None else Timeline(readings.index, clock)

    (axes,) = panels(ax, 1)
    if readings is not None:
        past.line(axes, readings, zorder=3, **READINGS)
        past.label(axes)
    timeline.line(axes, mean, color=BLUE, linewidth=1.8, label="forecast")
    for rank, level in enumerate(levels, start=1):
        assert intervals is not None
        sides = (intervals.xs((level, side), axis=1, level=(1, 2)) for side in ("lower", "upper"))
        low, high = (choose(by_name(side), series) for side in sides)
        timeline.band(
            axes, low, high, color=_tint(0.06 + 0.42 * rank / len(levels)), zorder=1, label=f"{100 * level:g}%"
        )
    timeline.label(axes)
    axes.set_ylabel(value_label(mean))
    add_legend(axes)
    return axes


def _tint(strength: float) -> tuple[float, ...]:
    """An opaque blue, so that nested bands look as they do in the legend."""
    return tuple(1 - strength * (1 - part) for part in matplotlib("colors").to_rgb(BLUE))
