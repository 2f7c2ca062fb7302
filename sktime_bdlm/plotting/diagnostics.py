"""Whether one-step errors are as independent and as large as the forecasts said."""

from typing import Any

import numpy as np
from scipy import special, stats
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._typing import Array
from sktime_bdlm.plotting.canvas import BLUE, GUIDE, Axes, Panels, add_legend, count_along, panels, tame_errors
from sktime_bdlm.plotting.selection import choose, fitted_series
from sktime_bdlm.plotting.timeline import Timeline, in_steps
from sktime_bdlm.rolling.checks import check_frames, chosen
from sktime_bdlm.rolling.one_step import one_step
from sktime_bdlm.rolling.unwrap import layout_of
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame

_FEWEST_ERRORS, _MOST_LAGS = 10, 50
_COVERAGES = np.arange(1, 100) / 100
_Z95 = float(special.ndtri(0.975))
_CHANCE: dict[str, Any] = {"color": "0.85", "linewidth": 0, "label": "95% by chance"}


def plot_diagnostics(
    forecaster: BaseForecaster, y: Frame | None = None, X: Frame | None = None, *, series: Any = None, ax: Any = None
) -> Panels:
    """Draw the one-step errors over time, their autocorrelation, their quantiles and the intervals' coverage.

    Each error is shown as the standard normal value with the same tail probability. These are the quantile
    residuals. If the model is correct, they are independent and standard normal, whatever the shape of its
    forecasts.

    Parameters
    ----------
    forecaster : fitted sktime forecaster with intervals
        It is not changed. Without ``y`` it must be one of this package.
    y : pandas.Series or pandas.DataFrame, optional
        Readings that continue the training series, to check out of sample. By default the stored readings are
        checked, which is optimistic if the model was fitted to them.
    X : pandas.DataFrame, optional
        The regressors at the readings of ``y``.
    series : label, optional
        The name of the series to draw from a panel.
    ax : array of four matplotlib.axes.Axes, optional
        By default a new figure is made.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime_bdlm import SeasonalARBDLM
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> from sktime_bdlm.plotting import plot_diagnostics
    >>> y, _ = make_bridge_strain(400)
    >>> len(plot_diagnostics(SeasonalARBDLM().fit(y[:240]), y[240:]))
    4
    """
    clock, times, z = _in_sample(forecaster, series) if y is None else _out_of_sample(forecaster, y, X, series)
    scored = ~np.isnan(z)
    if scored.sum() < _FEWEST_ERRORS:
        raise ValueError(
            f"Diagnostics need {_FEWEST_ERRORS} readings with a forecast, and there are {scored.sum()}. "
            "Pass more readings from after the cutoff as y."
        )
    axes = panels(ax, 4, columns=2)
    _draw_errors(axes[0], Timeline.of_steps(times, clock), z)
    _draw_correlations(axes[1], times[scored], z[scored], in_steps(clock))
    _draw_quantiles(axes[2], z[scored])
    _draw_coverage(axes[3], z[scored])
    for panel in axes:
        add_legend(panel)
    return axes


def _in_sample(forecaster: BaseForecaster, series: Any) -> tuple[Clock, Array, Array]:
    _, clock, start, rows = fitted_series(forecaster, series)
    return clock, rows.times, start.advance(rows)[1].normal_score(rows.values)


def _out_of_sample(forecaster: BaseForecaster, y: Frame, X: Frame | None, series: Any) -> tuple[Clock, Array, Array]:
    forecaster = chosen(forecaster)
    check_frames(y, X)
    layout = layout_of(forecaster, y)
    if not (new := one_step(forecaster, layout, y, X, np.empty(0))):
        raise ValueError("y has no rows after the cutoff. Pass later readings, or leave y unset.")
    ticks, values, forecast, _ = choose({layout.name_of(key): readings for key, readings in new.items()}, series)
    return layout.clock, layout.clock.times(ticks), forecast.normal_score(values)


def _draw_errors(ax: Axes, timeline: Timeline, z: Array) -> None:
    timeline.line(ax, z, color=BLUE, linewidth=0.7)
    for limit in (-_Z95, _Z95):
        ax.axhline(limit, label="95% interval", **GUIDE)
    timeline.label(ax)
    tame_errors(ax, z)
    ax.set_ylabel("Error (normal score)")


def _draw_correlations(ax: Axes, times: Array, z: Array, unit: str) -> None:
    """Errors are paired by the time between them, so a gap does not shift the lags."""
    steps, first = np.unique(np.round(times - times[0]), return_index=True)
    z = z[first] - z[first].mean()
    lags = np.arange(1, np.clip(int(steps[-1]) // 4, 2, _MOST_LAGS) + 1)
    products = [z[np.isin(steps + lag, steps)] * z[np.isin(steps - lag, steps)] for lag in lags]
    counts = np.array([len(product) or np.nan for product in products])
    with np.errstate(invalid="ignore"):  # a constant series has no correlations
        correlations = np.array([product.sum() for product in products]) / counts / z.var()
    ax.bar(lags, 2 * _Z95 / np.sqrt(counts), width=1, bottom=-_Z95 / np.sqrt(counts), **_CHANCE)
    ax.vlines(lags, 0, correlations, color=BLUE)
    ax.plot(lags, correlations, ".", color=BLUE)
    ax.use_sticky_edges = False
    ax.set(xlabel=f"Lag ({unit})", ylabel="Autocorrelation")
    count_along(ax)


def _draw_quantiles(ax: Axes, z: Array) -> None:
    expected = special.ndtri((np.arange(len(z)) + 0.5) / len(z))
    ax.plot(expected, np.sort(z), ".", color=BLUE, markersize=4)
    ax.plot(expected, expected, label="calibrated", **GUIDE)
    tame_errors(ax, z)
    ax.set(xlabel="Standard normal quantile", ylabel="Error (normal score)")


def _draw_coverage(ax: Axes, z: Array) -> None:
    inside = np.searchsorted(np.sort(np.abs(z)), special.ndtri((1 + _COVERAGES) / 2), side="right") / len(z)
    low, high = np.array(stats.binom.interval(0.95, len(z), _COVERAGES)) / len(z)
    ax.plot(100 * _COVERAGES, 100 * inside, color=BLUE)
    ax.plot([0, 100], [0, 100], label="calibrated", **GUIDE)
    ax.fill_between(100 * _COVERAGES, 100 * low, 100 * high, **_CHANCE)
    ax.set(xlabel="Central interval (%)", ylabel="Readings inside (%)", yticks=range(0, 101, 20))
