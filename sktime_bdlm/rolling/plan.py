"""Which row of each series is forecast from which origin."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_bdlm._checks import as_list, check_count, is_number
from sktime_bdlm._limits import MAX_CELLS, MAX_HORIZON
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame, Stamped
from sktime_bdlm.series.layout import Key, Layout


class Pairs(NamedTuple):
    """The forecasts to make for one series, in order of origin and then of target."""

    origins: Integers  # ticks
    targets: Integers  # ticks
    rows: Integers  # each target's position among the new rows of y
    steps: Integers
    truth: Array


Plan = dict[Key, Pairs]


def steps_of(fh: Any, clock: Clock) -> Integers:
    """The rising steps of a relative horizon."""
    if is_number(fh):
        return np.arange(1, check_count("fh", fh, 1, MAX_HORIZON) + 1)
    lengths = as_list(fh.to_pandas() if isinstance(fh, ForecastingHorizon) else fh)
    is_absolute = isinstance(fh, ForecastingHorizon) and not fh.is_relative
    if is_absolute or not lengths or any(isinstance(length, pd.Timestamp | pd.Period) for length in lengths):
        raise ValueError("fh must count from each origin. Give a number of steps, a list of steps, or durations.")
    steps = np.unique([clock.to_steps("fh", length) for length in lengths])
    if (odd := (steps % 1 != 0) | (steps > MAX_HORIZON)).any():
        raise ValueError(
            f"fh reaches {steps[odd][0]:g} steps of {clock.step}. Give whole steps, up to {MAX_HORIZON:,}."
        )
    return steps.astype(int)


def make_plan(layout: Layout, y: Frame, steps: Integers, step_length: int) -> Plan:
    """Pair the origins of each series with its later rows that lie some steps ahead."""
    stride = check_count("step_length", step_length, 1)
    arrivals = layout.new_rows(y)
    if not arrivals:
        cutoff = layout.clock.index(np.array([layout.cutoff]))[0]
        raise ValueError(f"y has no rows after the cutoff, {cutoff}. Pass the rows that follow the training data.")
    return {key: _pair_up(new, layout.cutoffs[key], layout.clock, steps, stride) for key, new in arrivals.items()}


def _pair_up(new: Stamped, cutoff: int, clock: Clock, steps: Integers, stride: int) -> Pairs:
    origins = np.concatenate([[cutoff], np.unique(new.ticks)])[::stride]
    starts, times = clock.positions(origins), clock.positions(new.ticks)
    # Each run of consecutive steps reaches one run of rows from each origin.
    breaks = np.flatnonzero(np.diff(steps) > 1)
    lowest, highest = steps[np.r_[0, breaks + 1]], steps[np.r_[breaks, -1]]
    first = np.searchsorted(times, starts[:, None] + lowest - 0.5)
    if lowest[0] == 1:
        first[:, 0] = np.searchsorted(new.ticks, origins, side="right")
    counts = (np.searchsorted(times, starts[:, None] + highest + 0.5) - first).ravel()
    if (total := int(counts.sum())) > MAX_CELLS:
        raise ValueError(f"That makes {total:,} forecasts, and the limit is {MAX_CELLS:,}. Raise step_length.")
    origin, run = np.divmod(np.arange(len(counts)).repeat(counts), len(lowest))
    rows = np.arange(total) + (first.ravel() - np.cumsum(counts) + counts).repeat(counts)
    distances = np.floor(times[rows] - starts[origin] + 0.5).astype(int).clip(lowest[run], highest[run])
    return Pairs(origins[origin], new.ticks[rows], rows, distances, new.values[rows])
