"""Each new reading against its one-step forecast."""

from typing import NamedTuple

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.distributions.tabulated import GRID
from sktime_bdlm.rolling.plan import Pairs
from sktime_bdlm.rolling.update_loop import run_loops
from sktime_bdlm.series.frames import Frame, Stamped
from sktime_bdlm.series.layout import Key, Layout
from sktime_bdlm.series.panel import Arrival, Panel


class Readings(NamedTuple):
    """The new rows of one series, each with its forecast from the rows before it."""

    ticks: Integers
    values: Array
    forecast: Distribution


def one_step(
    forecaster: BaseForecaster, layout: Layout, y: Frame, X: Frame | None, levels: Array
) -> dict[Key, Readings]:
    """What is new in y, by series. The forecasts give quantiles at ``levels`` at least."""
    if isinstance(forecaster, FilterForecaster):
        return {new.key: _filtered(forecaster._panel, new) for new in forecaster._panel.arrivals(y, X)}
    plan = {key: _from_the_time_before(new, layout.cutoffs[key]) for key, new in layout.new_rows(y).items()}
    forecasts = run_loops(type(forecaster).__name__, forecaster, layout, y, X, plan, np.union1d(GRID, levels))
    return {key: Readings(pairs.targets, pairs.truth, forecasts[key]) for key, pairs in plan.items()}


def _filtered(panel: Panel, new: Arrival) -> Readings:
    current = panel.tracks[new.key].filter
    forecast = TMixture.unknown(len(new.rows)) if current is None else current.advance(new.rows)[1]
    return Readings(new.ticks, new.rows.values[new.positions], forecast[new.positions])


def _from_the_time_before(new: Stamped, cutoff: int) -> Pairs:
    origins = np.concatenate([[cutoff], new.ticks])[np.searchsorted(new.ticks, new.ticks)]
    return Pairs(origins, new.ticks, np.arange(len(origins)), np.ones_like(origins), new.values)
