"""Checks of y and X that name the cause of trouble, and their split into series of plain arrays."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_integer_dtype, is_numeric_dtype

from sktime_bdlm._limits import MAX_VALUE
from sktime_bdlm._ties import matching_rows
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.series.clock import Clock, tick_unit, ticks_of

Frame: TypeAlias = pd.Series | pd.DataFrame
Instance = tuple[Any, ...]  # a series' labels in the outer levels of a MultiIndex; () if there are none

LONG_TABLE = (
    "If y is a long table, with a column of series and one of times, pass it to sktime_bdlm.forecast_frame, or make "
    "those columns the index of a pandas frame with set_index([series, time]).sort_index()."
)


class Stamped(NamedTuple):
    """Values in order of time."""

    ticks: Integers
    values: Array

    def after(self, tick: int) -> "Stamped":
        """The rows later than a tick."""
        first = np.searchsorted(self.ticks, tick, side="right")
        return Stamped(self.ticks[first:], self.values[first:])


def time_labels(frame: Frame) -> pd.Index:
    """The index of a series, or the distinct times of a panel."""
    index = frame.index
    return index.remove_unused_levels().levels[-1] if isinstance(index, pd.MultiIndex) else index


def at_each_time(outer: pd.MultiIndex, times: pd.Index) -> pd.MultiIndex:
    """Each of some instances at each of some times."""
    codes = [
        *(level_codes.repeat(len(times)) for level_codes in outer.codes),
        np.tile(np.arange(len(times)), len(outer)),
    ]
    return pd.MultiIndex([*outer.levels, times], codes, names=[*outer.names, times.name])


def relabel(frame: Frame, times: pd.Index) -> Frame:
    """A frame whose distinct times are replaced by others."""
    if frame.index.nlevels == 1:
        return frame.set_axis(times)
    return frame.set_axis(frame.index.remove_unused_levels().set_levels(times, level=-1))


def columns_of(frame: Frame) -> list[Any]:
    """The names of the columns. As in sktime, an unnamed series is column 0."""
    if isinstance(frame, pd.Series):
        return [0 if frame.name is None else frame.name]
    return list(frame.columns)


def split(frame: Frame, name: str, clock: Clock | None = None) -> dict[Instance, Stamped]:
    """Check a frame, and return the ticks and the (rows, columns) values of each of its instances."""
    index = frame.index
    is_panel = isinstance(index, pd.MultiIndex)
    labels = index.levels[-1] if is_panel else index
    if not (isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex) or is_integer_dtype(labels)):
        raise TypeError(
            f"The index of {name} has type {labels.dtype}, but it must hold dates, periods or integers. "
            "Convert it, for example with pd.to_datetime."
        )
    if labels.hasnans or (is_panel and min(codes.min(initial=0) for codes in index.codes) < 0):
        raise ValueError(f"The index of {name} has missing labels (NaT or NaN). Drop those rows.")
    values = _numbers(frame, name)
    ticks = ticks_of(labels, tick_unit(time_labels(frame))) if clock is None else clock.ticks(labels, name)
    if not is_panel:
        return {(): _in_order(Stamped(ticks, values), name, index)}
    sizes = [len(level) for level in index.levels[:-1]]
    groups = pd.factorize(np.ravel_multi_index(index.codes[:-1], sizes))[0]
    order = np.argsort(groups, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else []
    names = index[[rows[0] for rows in members]]
    return {
        label[:-1]: _in_order(Stamped(ticks[index.codes[-1][rows]], values[rows]), name, index, rows)
        for label, rows in zip(names, members, strict=True)
    }


def _numbers(frame: Frame, name: str) -> Array:
    """The values as floats, with NaN where they are missing."""
    columns = columns_of(frame)
    if len(set(columns)) < len(columns):
        raise ValueError(f"{name} has several columns of one name. Give each its own.")
    for column, dtype in zip(columns, [frame.dtype] if frame.ndim == 1 else frame.dtypes, strict=True):
        if not is_numeric_dtype(dtype) or is_complex_dtype(dtype):
            cells = frame if frame.ndim == 1 else frame[column]
            texts = [cell for cell in cells if isinstance(cell, str)]
            example = f", such as {texts[0]!r}" if texts else ""
            raise TypeError(
                f"Column {column!r} of {name} has type {dtype}: text or categorical values{example} are not "
                "supported. Convert it to numbers, for example with pd.to_numeric(..., errors='coerce')."
                + (f" {LONG_TABLE}" if name == "y" and len(columns) > 1 else "")
            )
    values = frame.to_numpy(dtype=float, na_value=np.nan).reshape(len(frame), len(columns))
    if np.isinf(values).any():
        first = frame.index[np.isinf(values).any(axis=1).argmax()]
        raise ValueError(f"{name} is infinite at {first}. Replace infinite values by NaN.")
    if len(values) and (largest := np.fmax.reduce(np.abs(values), axis=None, initial=0.0)) > MAX_VALUE:
        raise ValueError(
            f"{name} reaches {largest:.3g}, and beyond {MAX_VALUE:g} its variances would overflow. Change its units, "
            "or replace such values by NaN if they are errors in the data."
        )
    return values


def _in_order(series: Stamped, name: str, index: pd.Index, rows: Integers | None = None) -> Stamped:
    backward = np.flatnonzero(series.ticks[1:] < series.ticks[:-1])
    if len(backward):
        first = index[backward[0] + 1 if rows is None else rows[backward[0] + 1]]
        raise ValueError(
            f"{name} is not sorted by time: it steps back at {first}. Use sort_index(kind='stable'), "
            "or tz_localize(..., ambiguous='infer') if a clock change repeats an hour."
        )
    return series


def merge(readings: Stamped, X: Stamped, after: int) -> tuple[Stamped, Array, Integers]:
    """Add a gap for each time of X between ``after`` and the last reading, since lags need those too.

    Returns the merged rows, X at those rows (NaN where it has none), and the readings' positions.
    """
    X = X.after(after)
    count = np.searchsorted(X.ticks, readings.ticks[-1], side="right")
    if count == len(readings.ticks) and (X.ticks[:count] == readings.ticks).all():
        return readings, np.array(X.values[:count], order="C"), np.arange(count)
    extra = np.setdiff1d(X.ticks[:count], readings.ticks)
    slots = np.searchsorted(readings.ticks, extra)
    merged = Stamped(np.insert(readings.ticks, slots, extra), np.insert(readings.values, slots, np.nan))
    regressors = np.full((len(merged.ticks), X.values.shape[1]), np.nan)
    positions, has_row = matching_rows(X.ticks, merged.ticks)
    regressors[has_row] = X.values[positions[has_row]]
    return merged, regressors, np.arange(len(readings.ticks)) + np.searchsorted(extra, readings.ticks)
