"""Each new reading against its one-step forecast."""

from typing import NamedTuple

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.tabulated import GRID
from sktime_bdlm.rolling.plan import Pairs
from sktime_bdlm.rolling.unwrap import one_pass_panel
from sktime_bdlm.rolling.update_loop import run_loops
from sktime_bdlm.series.frames import Frame, Stamped
from sktime_bdlm.series.layout import Key, Layout
from sktime_bdlm.series.panel import Arrival, Panel


class Readings(NamedTuple):
    """The new rows of one series, each with its forecast from the rows before it."""

    ticks: Integers
    values: Array
    forecast: Distribution
    alone: Distribution | None = None  # from its own past, if the forecast also rests on other series at its time


def one_step(
    forecaster: BaseForecaster, layout: Layout, y: Frame, X: Frame | None, levels: Array
) -> dict[Key, Readings]:
    """What is new in y, by series. The forecasts give quantiles at ``levels`` at least."""
    if (panel := one_pass_panel(forecaster)) is not None:
        return _filtered(panel, panel.arrivals(y, X))
    plan = {key: _from_the_time_before(new, layout.cutoffs[key]) for key, new in layout.new_rows(y).items()}
    forecasts = run_loops(type(forecaster).__name__, forecaster, layout, y, X, plan, np.union1d(GRID, levels))
    return {key: Readings(pairs.targets, pairs.truth, forecasts[key]) for key, pairs in plan.items()}


def _filtered(panel: Panel, arrivals: list[Arrival]) -> dict[Key, Readings]:
    rows = {new.key: new.rows for new in arrivals}
    versions = [version for version in (panel.given_others(rows), panel.one_step(rows)) if version is not None]
    values = {key: np.where(panel.tracks[key].is_excused(own), np.nan, own.values) for key, own in rows.items()}
    return {
        key: Readings(ticks, values[key][positions], *(version[key][positions] for version in versions))
        for key, ticks, _, positions in arrivals
    }


def _from_the_time_before(new: Stamped, cutoff: int) -> Pairs:
    origins = np.concatenate([[cutoff], new.ticks])[np.searchsorted(new.ticks, new.ticks)]
    return Pairs(origins, new.ticks, np.arange(len(origins)), np.ones_like(origins), new.values)
