"""Each new reading against its one-step forecast."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.evaluation.loop import run_loops
from sktime_bdlm.evaluation.plan import Pairs
from sktime_bdlm.evaluation.tabulated import GRID, Tabulated
from sktime_bdlm.filters.predictive import Predictive
from sktime_bdlm.forecasters.base import FilterForecaster
from sktime_bdlm.forecasters.inputs import Frame
from sktime_bdlm.forecasters.panel import Arrival, Key, Panel
from sktime_bdlm.monitoring.curve import Curve


class Readings(NamedTuple):
    """The new rows of one series, each with its forecast from the rows before it."""

    ticks: Integers
    values: Array
    forecast: Predictive | Tabulated


def one_step(
    forecaster: BaseForecaster, layout: Panel, y: Frame, X: Frame | None, levels: Array
) -> dict[Key, Readings]:
    """What is new in y, by series. The forecasts give quantiles at ``levels`` at least."""
    if isinstance(forecaster, FilterForecaster):
        return {new.key: _filtered(layout, new) for new in layout.arrivals(y, X)}
    plan = {new.key: _from_the_time_before(new, layout.tracks[new.key].cutoff) for new in layout.arrivals(y, None)}
    forecasts = run_loops(type(forecaster).__name__, forecaster, layout, y, X, plan, np.union1d(GRID, levels))
    return {key: Readings(pairs.targets, pairs.truth, forecasts[key]) for key, pairs in plan.items()}


def _filtered(panel: Panel, new: Arrival) -> Readings:
    current = panel.tracks[new.key].filter
    forecast = Predictive.unknown(len(new.rows)) if current is None else current.advance(new.rows)[1]
    return Readings(new.ticks, new.rows.values[new.positions], forecast[new.positions])


def _from_the_time_before(new: Arrival, cutoff: int) -> Pairs:
    origins = np.concatenate([[cutoff], new.ticks])[np.searchsorted(new.ticks, new.ticks)]
    return Pairs(origins, new.ticks, np.arange(len(origins)), np.ones_like(origins), new.rows.values)


def spread(forecast: Predictive | Tabulated) -> Array:
    """Each row's standard deviation, or if that is infinite, half the width of its central 68%."""
    std = np.sqrt(forecast.variance())
    if isinstance(forecast, Predictive) and (unbounded := np.isinf(std)).any():
        std[unbounded] = np.diff(forecast[unbounded].quantiles(special.ndtr([-1.0, 1.0])))[:, 0] / 2
    elif isinstance(forecast, Tabulated) and (cut_off := np.isnan(std)).any():
        std[cut_off] = np.sqrt(_curve(forecast).moments()[1][cut_off])
    return std


def log_bayes_factor(forecast: Predictive | Tabulated, y: Array, k: float) -> Array:
    """log H = log p(e) − log(p(e/k)/k), for the forecast against one that is k times as wide."""
    mean = forecast.mean()
    if isinstance(forecast, Tabulated):
        # Density needs a whole row of rising quantiles, which not every inverse transform gives.
        scores = np.broadcast_to(special.ndtri(forecast.levels), forecast.table.shape)
        forecast = replace(forecast, table=np.sort(_curve(forecast).at(scores), axis=1))
    return np.log(k) + forecast.log_density(y) - forecast.log_density(mean + (y - mean) / k)


def normal_score(forecast: Predictive, y: Array) -> Array:
    """The standard normal value with the same tail probability as y has under its forecast."""
    above, below = forecast.log_survival(y), replace(forecast, loc=-forecast.loc).log_survival(-y)
    return np.where(above < below, -1.0, 1.0) * special.ndtri_exp(np.minimum(above, below))


def _curve(forecast: Tabulated) -> Curve:
    return Curve(special.ndtri(forecast.levels), forecast.table)
