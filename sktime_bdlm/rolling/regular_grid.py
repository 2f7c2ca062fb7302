"""Data in the form that other forecasters need: a row at every step, a frequency, and X beside y."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sktime_bdlm._limits import MAX_HORIZON
from sktime_bdlm._typing import Integers
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame, at_each_time

BEGINNING = int(np.iinfo(np.int64).min)


@dataclass(frozen=True)
class Feed:
    """y and X, to be handed over a stretch of time at a time."""

    clock: Clock
    y: Frame
    X: Frame | None
    is_regular: bool  # whether y has exactly one row for each series at each step

    @classmethod
    def of(cls, clock: Clock, y: Frame, X: Frame | None, after: int = BEGINNING, beyond: int = 0) -> Self:
        """The rows later than a tick. If y lies on a grid, X is padded to ``beyond`` steps past its end."""
        if y.index.nlevels > 1:
            y, X = pd.DataFrame(y), None if X is None else _for_each_instance(pd.DataFrame(X), y)
        y = _between(clock, y, after)
        ticks = np.unique(ticks_in(clock, y))
        first, numbers = (ticks[0], 0) if after == BEGINNING else (after, 1)
        span = round(float(np.diff(clock.positions(np.array([first, ticks[-1]])))[0]))
        grid = clock.shift(first, np.arange(numbers, min(span, MAX_HORIZON) + beyond + 1))
        is_regular = bool(y.index.is_unique and np.isin(ticks, grid).all())
        if X is not None:
            _check_covers(clock, X, y)
            X = _between(clock, X, after)
        if not is_regular:
            return cls(clock, y, None if X is None else _completed(X, _index(X, clock.index(ticks))), False)
        labels = clock.index(grid, regular=True)
        if X is not None:
            wanted = _index(X, labels)
            X = X.reindex(wanted) if X.index.is_unique and _is_on(clock, X, grid) else _completed(X, wanted)
        return cls(clock, y.reindex(_index(y, labels[: len(labels) - beyond])), X, True)

    def between(self, after: int, until: int) -> tuple[Frame, Frame | None]:
        """y and X later than one tick and up to another."""
        # Off the grid, some series of a panel have cutoffs before ``after`` and still need X from there on.
        is_staggered = not self.is_regular and self.y.index.nlevels > 1
        X = None if self.X is None else _between(self.clock, self.X, BEGINNING if is_staggered else after, until)
        return _between(self.clock, self.y, after, until), X


def has_gaps(*frames: Frame | None) -> bool:
    """Whether any value is missing."""
    return any(frame is not None and frame.isna().to_numpy().any() for frame in frames)


def ticks_in(clock: Clock, frame: Frame) -> Integers:
    """The tick of each row of a series or a panel."""
    return clock.ticks(frame.index.get_level_values(-1), "The data")


def interpolate_gaps(frame: Frame) -> Frame:
    """A frame with straight lines across its gaps, and its first and last values held to the ends."""
    if frame.index.nlevels > 1:
        outer = list(range(frame.index.nlevels - 1))
        return frame.groupby(level=outer).transform(lambda own: interpolate_gaps(own.droplevel(outer)).to_numpy())
    if frame.ndim == 2:
        return frame.apply(interpolate_gaps)
    return (frame.interpolate() if frame.dtype.kind == "f" else frame).ffill().bfill()


def _between(clock: Clock, frame: Frame, after: int, until: float = np.inf) -> Frame:
    ticks = ticks_in(clock, frame)
    rows = np.flatnonzero((ticks > after) & (ticks <= until))
    # Only a slice is sure to keep the frequency, which sktime reads anew at each update.
    return frame.iloc[slice(rows[0], rows[-1] + 1) if len(rows) and np.ptp(rows) == len(rows) - 1 else rows]


def _is_on(clock: Clock, frame: Frame, grid: Integers) -> bool:
    ticks = ticks_in(clock, frame)
    return bool(np.isin(ticks[ticks <= grid[-1]], grid).all())


def _index(frame: Frame, times: pd.Index) -> pd.Index:
    """Each instance of a frame at each of some times."""
    if frame.index.nlevels == 1:
        return times.rename(frame.index.name)
    outer = pd.MultiIndex.from_frame(frame.index.droplevel(-1).unique().to_frame())
    return at_each_time(outer, times).set_names(frame.index.names)


def _for_each_instance(X: pd.DataFrame, y: Frame) -> pd.DataFrame:
    """X with the outer levels of y, which sktime needs even if all series share it."""
    if X.index.nlevels > 1:
        return X
    return pd.concat(dict.fromkeys(y.index.droplevel(-1).unique(), X), names=y.index.names)


def _completed(frame: Frame, wanted: pd.Index) -> Frame:
    """A frame with a NaN row for each wanted label that it lacks."""
    absent = wanted[~wanted.isin(frame.index)]
    return pd.concat([frame, frame.iloc[:0].reindex(absent)]).sort_index(kind="stable") if len(absent) else frame


def _check_covers(clock: Clock, X: Frame, y: Frame) -> None:
    clock.ticks(X.index.get_level_values(-1), "X")
    needed = y.dropna(how="all").index
    if len(absent := needed[~needed.isin(X.index)]):
        raise ValueError(f"X has no row for {absent[0]}. Pass X for each reading, or fit without X.")
