"""Forecasts of a series' own training readings, from many origins and at several horizons."""

from typing import NamedTuple

import numpy as np
from scipy import constants

from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.engine.data import Data
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.quantile_average import QuantileAverage
from sktime_bdlm.kernels.observation import LASTING

# The backtest leaves this many readings for the filter to settle, and thins its origins to about so many.
_BURN_IN, _MOST_ORIGINS = 130, 300
# It reaches this many readings ahead, or two of the shortest period if that is more.
_REACH = 48


class Backtest(NamedTuple):
    """Pairs of an origin and a later reading, with each member's forecast."""

    start: QuantileAverage  # before the rows
    rows: Rows
    known: Integers  # the number of rows that each origin knows
    targets: Integers  # the row that it forecasts
    positions: Integers  # of the horizon among those of the average
    forecasts: list[Distribution]
    n_readings: int  # that the origins were drawn from

    @property
    def readings(self) -> Array:
        """The reading of each pair."""
        return self.rows.values[self.targets]

    def by_horizon(self) -> dict[int, Mask]:
        """The pairs at each position of a horizon."""
        return {position: self.positions == position for position in np.unique(self.positions).tolist()}


def run_backtest(average: QuantileAverage, data: Data) -> Backtest | None:
    """The backtest of an average's members, or None if the series is too short for one."""
    times = data.sample.times + data.training.origin
    if len(times) <= _BURN_IN + 1:
        return None
    first = int(np.searchsorted(data.rows.times, times[0]))
    rows, start = data.rows[first:], average.absorb(data.rows[:first])
    if rows.X.shape[1]:
        # A jump may show only in a column's distance from its knot.
        member = next(iter(start.members.values()))
        is_jump, of_knots = np.hsplit(member.inner.jumps_in_X(member.transform(rows)), [rows.X.shape[1]])
        is_jump[:, data.bent] |= of_knots
        rows = rows.with_X(np.where(is_jump, np.nan, rows.X))
    reach = min(max(_REACH * data.gap, 2 * min(data.periods, default=0)), np.ptp(times) / 4)
    known, targets, positions = _pairs(rows, times, data.gap, average.horizons[average.horizons <= reach])
    # A forecast across a break says nothing of the usual errors, and future breaks are allowed for separately.
    is_usual = ~data.crosses_an_edge(rows.times[known - 1] - LASTING * data.gap, rows.times[targets])
    known, targets, positions = known[is_usual], targets[is_usual], positions[is_usual]
    if not len(known):
        return None
    forecasts = [member.rolling_forecast(rows, known, targets) for member in start.members.values()]
    return Backtest(start, rows, known, targets, positions, forecasts, len(times) - _BURN_IN)


def _pairs(rows: Rows, times: Array, gap: float, horizons: Array) -> tuple[Integers, Integers, Integers]:
    """For each origin and horizon with a reading near its target: the rows known, that reading, and which horizon."""
    readings = np.flatnonzero(np.isin(rows.times, times) & ~np.isnan(rows.values))
    origins, times = readings[_BURN_IN:], rows.times[readings]
    # Multiples of the golden ratio pick origins evenly, and favour no phase of any period.
    origins = origins[np.arange(len(origins))[::-1] * constants.golden % 1 < _MOST_ORIGINS / len(origins)]
    wanted = rows.times[origins, None] + horizons
    after = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
    nearest = np.where(wanted - times[after - 1] < times[after] - wanted, after - 1, after)
    is_near = np.abs(times[nearest] - wanted) <= np.maximum(0.15 * horizons, 0.5 * gap)
    origin, position = np.nonzero(is_near & (readings[nearest] > origins[:, None]))
    return origins[origin] + 1, readings[nearest[origin, position]], position
