"""The parts that a linear model's signal is made of."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._typing import Array
from sktime_bdlm.base.ideas import Season, gathered, is_multiplicative, profile, seasons_of
from sktime_bdlm.estimation.training_data import usual_gap
from sktime_bdlm.filters.base import Parts
from sktime_bdlm.plotting.canvas import (
    BLUE,
    GUIDE,
    READINGS,
    RED,
    Axes,
    Panels,
    add_legend,
    as_text,
    matplotlib,
    panels,
)
from sktime_bdlm.plotting.profiles import draw_profile
from sktime_bdlm.plotting.selection import Fitted, fitted_series
from sktime_bdlm.plotting.timeline import Timeline
from sktime_bdlm.series.frames import Frame

# A component gets no panel if its largest effect is below this share of the largest swing of any other.
_NEGLIGIBLE = 0.02


def plot_components(
    forecaster: BaseForecaster, fh: Any = None, X: Frame | None = None, *, series: Any = None, ax: Any = None
) -> Panels:
    """Draw each component of a linear model in a panel of its own, with 1.96 standard deviations either side.

    A top panel shows the readings with the sum of the components, and a bottom panel shows the residuals.

    For `AutoBDLM` and `CountBDLM` related components are summed, with one panel for each group: the level, each
    seasonal pattern, the holidays, X and the short-term swings. A new figure also shows one cycle of each pattern,
    in per cent of the level if the model is multiplicative.

    Parameters
    ----------
    forecaster : fitted linear forecaster of this package
        It is not changed.
    fh : int, list or ForecastingHorizon, optional
        The times, as in ``predict_components``. By default they are the times of the stored readings, so gaps are
        left blank.
    X : pandas.DataFrame, optional
        The regressors at the times after the cutoff.
    series : label, optional
        The name of the series to draw from a panel.
    ax : array of matplotlib.axes.Axes, optional
        One for each column of ``predict_components``, or two more for the readings and the residuals. By default a new
        figure is made.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        ``ax`` if it was given, and otherwise the axes of the components. The remaining axes of a new figure are in
        that figure's ``axes``.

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
    single, clock, start, rows = fitted = fitted_series(forecaster, series, needs_rows=fh is None)
    if fh is None:
        timeline, parts = Timeline.of_steps(rows.times, clock), start.decompose(rows)
        readings, hidden, is_ignored = rows.values, np.isnan(rows.values), start.ignores(rows)
    else:
        means, variances = (single.predict_components(fh, X, variance=flag) for flag in (False, True))
        timeline = Timeline(means.index, clock)
        parts = {name: (means[name].to_numpy(), variances[name].to_numpy()) for name in means}
        by_time = pd.Series(rows.values).groupby(rows.times).mean()
        readings = by_time.reindex(clock.times(clock.ticks(means.index, "fh"))).to_numpy()
        hidden = is_ignored = np.zeros(len(means), dtype=bool)
    signal, seasons = np.where(hidden, np.nan, np.sum([mean for mean, _ in parts.values()], axis=0)), []
    with_data = np.isfinite(readings).any() if ax is None else np.size(ax) == len(parts) + 2
    if ax is None and single._has_overview:
        seasons = seasons_of(start, parts, clock)
        parts = _notable(gathered(parts, seasons))
        seasons = [season for season in seasons if season.name in parts]
    count = len(parts) + 2 * int(with_data)
    axes = _panels_above_profiles(count, seasons, fitted) if seasons else panels(ax, count)
    own = axes[1:-1] if with_data else axes
    for panel, (name, (mean, variance)) in zip(own, parts.items(), strict=True):
        draw_estimate(panel, timeline, np.where(hidden, np.nan, mean), special.ndtri(0.975) * np.sqrt(variance))
        panel.set_ylabel(as_text(name))
    if with_data:
        timeline.line(axes[0], readings, **READINGS)
        timeline.line(axes[0], signal, color=BLUE, linewidth=1, alpha=0.8, label="sum of the components")
        timeline.line(axes[-1], np.where(is_ignored, np.nan, readings - signal), **READINGS)
        if is_ignored.any():
            timeline.line(axes[0], np.where(is_ignored, readings, np.nan), color=RED, linewidth=1.2, label="ignored")
        axes[-1].axhline(0, **GUIDE)
        axes[0].set_ylabel("readings")
        axes[-1].set_ylabel("residuals")
        add_legend(axes[0])
    timeline.label(*axes)
    add_legend(own[0])
    return own if ax is None else axes


def _notable(parts: Parts) -> Parts:
    sizes = {name: np.nanmax(np.abs(mean)) for name, (mean, _) in parts.items()}
    sizes["level"] = np.nanmax(parts["level"][0]) - np.nanmin(parts["level"][0])
    least = _NEGLIGIBLE * max(sizes.values())
    return {name: part for name, part in parts.items() if name == "level" or sizes[name] > least}


def _panels_above_profiles(count: int, seasons: list[Season], fitted: Fitted) -> Panels:
    """The empty panels of a new figure, below which the seasons' profiles are drawn."""
    figure = matplotlib("pyplot").figure(figsize=(9, 1.5 * count + 2.4), layout="constrained")
    grid, (track,) = figure.add_gridspec(2, height_ratios=[1.5 * count, 1.8]), fitted.forecaster._panel.tracks.values()
    axes = np.ravel(grid[0].subgridspec(count, 1).subplots(sharex=True))
    last, gap = track.blank_rows(fitted.clock, np.zeros(1)), usual_gap(fitted.rows.observed().times)
    assert track.filter is not None
    is_relative = is_multiplicative(track.filter.describe())
    for ax, season in zip(np.ravel(grid[1].subgridspec(1, len(seasons)).subplots()), seasons, strict=True):
        times, effect, level = profile(track.filter, season, seasons, last, gap)
        in_per_cent = is_relative and bool(level.min() > 0)
        draw_profile(ax, season, fitted.clock, times, 100 * effect / level if in_per_cent else effect, in_per_cent)
    return axes


def draw_estimate(ax: Axes, timeline: Timeline, mean: Array, reach: Array, label: str = "±1.96 sd") -> None:
    """A line, and a band that reaches to either side of it."""
    timeline.line(ax, mean, color=BLUE, linewidth=1, label="mean")
    timeline.band(ax, mean - reach, mean + reach, color=BLUE, alpha=0.25, label=label)
