"""What can be read off a fitted sktime forecaster, even one that is not ours: its series, their cutoffs and step."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame, Instance, columns_of, split, time_labels
from sktime_bdlm.series.layout import Layout
from sktime_bdlm.series.panel import Panel

# The row or column label of sktime's table of copies, on an axis that it has not split.
_UNSPLIT = "forecasters"


class Member(NamedTuple):
    """A forecaster with the data that are its own."""

    forecaster: BaseForecaster
    prefix: Instance  # the outer labels, which its data have lost
    y: Frame
    X: Frame | None


def members(forecaster: BaseForecaster, y: Frame, X: Frame | None) -> Iterator[Member]:
    """The forecaster itself, or the copies that sktime fitted to the series of a panel.

    sktime would match those copies to new data by position, and give them all one cutoff.
    """
    if not getattr(forecaster, "_is_vectorized", False):
        yield Member(forecaster, (), y, X)
        return
    for label, row in forecaster.forecasters_.iterrows():
        prefix = () if label == _UNSPLIT else label if isinstance(label, tuple) else (label,)
        own_y, own_X = _under(y, prefix), None if X is None else _under(X, prefix)
        for column, copy in row.items():
            is_whole = column == _UNSPLIT or len(row) == 1
            if len(own_y) and (is_whole or column in columns_of(y)):
                yield Member(copy, prefix, own_y if is_whole or y.ndim == 1 else own_y[[column]], own_X)


def _under(frame: Frame, prefix: Instance) -> Frame:
    """The rows under some outer labels. A frame with only times serves every series."""
    for label in prefix if frame.index.nlevels > 1 else ():
        frame = frame[frame.index.get_level_values(0) == label].droplevel(0)
    return frame


def one_pass_panel(forecaster: BaseForecaster) -> Panel | None:
    """The fitted state of one of our forecasters, if one pass of its filters gives its rolling forecasts."""
    return forecaster._panel if isinstance(forecaster, FilterForecaster) and forecaster._panel.has_one_pass else None


def inner_forecaster(forecaster: Any) -> FilterForecaster | None:
    """One of our forecasters, if pipelines and searches lead down to one."""
    while forecaster is not None and not isinstance(forecaster, FilterForecaster):
        forecaster = getattr(forecaster, "best_forecaster_", None) or getattr(forecaster, "forecaster_", None)
    return forecaster


def inner_panel(forecaster: BaseForecaster) -> Panel | None:
    """The fitted state of `inner_forecaster`, if there is one."""
    return getattr(inner_forecaster(forecaster), "_panel", None)


def layout_of(forecaster: BaseForecaster, y: Frame) -> Layout:
    """The layout of a fitted forecaster. For one that is not ours, it covers the series of y."""
    if isinstance(forecaster, FilterForecaster):
        return forecaster._panel.layout
    split(y, "y")
    parts, cutoffs = list(members(forecaster, y, None)), {}
    clock = _clock_of(parts[0].forecaster if parts else forecaster, time_labels(y))
    for part in parts:
        cutoff, inner = int(clock.ticks(part.forecaster.cutoff, "The cutoff")[0]), inner_panel(part.forecaster)
        known = {} if inner is None else {instance: tick for (instance, _), tick in inner.layout.cutoffs.items()}
        for instance in split(part.y, "y", clock):
            for column in columns_of(part.y):
                cutoffs[part.prefix + instance, column] = known.get(instance, cutoff)
    return Layout(clock, tuple(y.index.names[:-1]), tuple(columns_of(y)), cutoffs)


def _clock_of(forecaster: BaseForecaster, times: pd.Index) -> Clock:
    if (inner := inner_panel(forecaster)) is not None:
        return inner.clock
    cutoff = forecaster.cutoff.rename(times.name)
    if isinstance(cutoff, pd.PeriodIndex):
        return Clock.infer(cutoff)
    if not isinstance(cutoff, pd.DatetimeIndex | pd.TimedeltaIndex):
        return Clock.infer(cutoff, times.step if isinstance(times, pd.RangeIndex) else 1)
    if cutoff.freq is not None:
        return Clock.infer(cutoff)
    Clock.infer(cutoff, "1s").ticks(times, "y")  # only to refuse labels of another kind
    return Clock.infer(cutoff.append(times[times > cutoff[0]]), getattr(times, "freq", None))
