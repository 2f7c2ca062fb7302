"""Drawing against time, so that gaps stay open and lone values show."""

from datetime import UTC
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.plotting.canvas import Axes, as_text, count_along, matplotlib
from sktime_bdlm.series.clock import Clock

# Rows further apart than this many steps have an omitted row between them.
_GAP = 1.5
# By the unit of the ticks, from years to seconds. Each day names its month, where matplotlib would name only the last.
_DATE_FORMATS = {
    "formats": ["%Y", "%b", "%d\n%b", "%H:%M", "%H:%M", "%S.%f"],
    "zero_formats": ["", "%Y", "%d\n%b", "%d\n%b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"],
}


class Timeline:
    """The positions of some rising times, with a slot for NaN wherever rows were omitted."""

    def __init__(self, index: pd.Index, clock: Clock | None = None) -> None:
        self.index, self.positions = index, _positions(index)
        if clock is None and index.nunique() > 1:
            clock = Clock.infer(index)
        times = np.zeros(len(index)) if clock is None else clock.positions(clock.ticks(index, "y"))
        self._breaks = np.flatnonzero(np.diff(times) > _GAP) + 1
        self._x = np.insert(self.positions, self._breaks, self.positions[self._breaks])

    @classmethod
    def of_steps(cls, times: Array, clock: Clock) -> Self:
        """The timeline of times that a filter counts in steps."""
        return cls(clock.labels_at(np.asarray(times)), clock)

    def _opened(self, values: ArrayLike) -> Array:
        return np.insert(np.asarray(values, dtype=float), self._breaks, np.nan)

    def line(self, ax: Axes, values: ArrayLike, **look: Any) -> None:
        """A line that breaks at gaps, with a dot for each value that has no neighbour."""
        y = self._opened(values)
        lone = _lone(y)
        if lone.any():
            look |= {"marker": ".", "markersize": 4, "markevery": lone}
        ax.plot(self._x, y, **look)

    def band(self, ax: Axes, low: ArrayLike, high: ArrayLike, **look: Any) -> None:
        """A band that breaks at gaps, with a bar for each interval that has no neighbour."""
        low, high = self._opened(low), self._opened(high)
        ax.fill_between(self._x, low, high, linewidth=0, **look)
        if (lone := _lone(high - low)).any():
            look.pop("label", None)
            ax.vlines(self._x[lone], low[lone], high[lone], linewidth=3, **look)

    def label(self, *axes: Axes) -> None:
        """Give some axes readable times in the data's own zone, and name the time on the last."""
        index, zone = self.index, getattr(self.index, "tz", None)
        for ax in axes:
            if self.positions.dtype.kind == "M":
                dates = matplotlib("dates")
                locator = dates.AutoDateLocator(zone or UTC, minticks=3, maxticks=9)
                ax.xaxis.set_major_locator(locator)
                ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone or UTC, **_DATE_FORMATS))
            elif self.positions.dtype.kind != "f":
                count_along(ax)
            # A gap at either end holds no data, so autoscaling would leave it out.
            ends = ax.convert_xunits(self.positions[[0, -1]])
            ax.update_datalim(np.column_stack([ends, [0, 0]]), updatey=False)
            ax.autoscale_view(scaley=False)
        unit = "hours" if isinstance(index, pd.TimedeltaIndex) else zone
        name = "Time" if index.name in (None, "time") else as_text(index.name)
        axes[-1].set_xlabel(f"{name} ({unit})" if unit else name)


def in_steps(clock: Clock) -> str:
    """The unit of a length of time, such as ``"steps of 10 min"``."""
    if isinstance(step := clock.step, pd.Timedelta):
        unit = next((unit for unit in ("day", "h", "min") if not step % pd.Timedelta(1, unit)), "s")
        count = step / pd.Timedelta(1, unit)
        return f"steps of {count:g} {'days' if unit == 'day' and count > 1 else unit}"
    return "steps"


def _positions(index: pd.Index) -> np.ndarray:
    """Plain arrays, which need none of the converters that pandas would register with matplotlib."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.TimedeltaIndex):
        index = index / pd.Timedelta(hours=1)
    return (index if getattr(index, "tz", None) is None else index.tz_convert(None)).to_numpy()


def _lone(values: Array) -> Mask:
    present = np.pad(np.isfinite(values), 1)
    return present[1:-1] & ~present[:-2] & ~present[2:]
