"""One cycle of each season, against the hours, the weekdays or the months."""

import calendar

import numpy as np
import pandas as pd

from sktime_bdlm._typing import Array
from sktime_bdlm.base.ideas import Season
from sktime_bdlm.plotting.canvas import BLUE, GUIDE, Axes, count_along
from sktime_bdlm.series.clock import Clock

# A profile of up to this many readings gets a dot for each.
_FEW_POINTS = 31


def draw_profile(ax: Axes, season: Season, clock: Clock, times: Array, effect: Array, in_per_cent: bool) -> None:
    """A season's effect at the times of one cycle, in the order of the calendar."""
    labels = clock.labels_at(times)
    labels = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    kind = season.name.removesuffix(" pattern") if isinstance(labels, pd.DatetimeIndex) else ""
    if kind == "daily":
        positions = labels.hour + labels.minute / 60
        ax.set_xticks(range(0, 25, 6), [f"{hour}:00" for hour in range(0, 25, 6)])
    elif kind == "weekly":
        positions = labels.dayofweek + (labels.hour + labels.minute / 60) / 24
        ax.set_xticks(range(7), list(calendar.day_abbr))
    elif kind == "yearly":
        positions = labels.month + (labels.day - 1) / labels.days_in_month * (len(times) > 12)
        ax.set_xticks(range(1, 13, 2), calendar.month_abbr[1::2])
    else:
        positions = labels.day if kind == "monthly" else times % season.period
        count_along(ax)
    order = np.argsort(positions)
    ax.plot(np.asarray(positions)[order], effect[order], color=BLUE, marker="." if len(times) <= _FEW_POINTS else "")
    ax.axhline(0, **GUIDE)
    ax.set_title(f"{season.name.replace('pattern', 'profile')}", fontsize="medium")
    ax.set_ylabel("per cent of the level" if in_per_cent else "effect")
