"""Each new reading against its one-step forecast."""

from typing import NamedTuple

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.distributions.mixture import Predictive
from sktime_bdlm.distributions.tabulated import GRID, Tabulated
from sktime_bdlm.rolling.plan import Pairs
from sktime_bdlm.rolling.update_loop import run_loops
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.panel import Arrival, Key, Panel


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


def normal_score(forecast: Predictive | Tabulated, y: Array) -> Array:
    """The standard normal value with the same tail probability as y has under its forecast."""
    return forecast.curve().score(y) if isinstance(forecast, Tabulated) else forecast.normal_score(y)
