"""From timestamps to steps and back.

A label is first turned into a *tick*, a whole number that identifies it: microseconds since 1970,
a period's ordinal, or the integer itself. Its *time* is the number of steps since the origin.

Where business days leave out holidays, time can also count the days that are left out, as gaps, so that a week is
always five steps. Horizons count only the days that the index has.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import cached_property, lru_cache
from typing import Any, Self
from warnings import warn

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from pytz import InvalidTimeError

from sktime_bdlm._checks import as_list, check_count, check_positive
from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.series.step import DAY, infer_integer_step, infer_offset, offset_of

_CALENDAR = (DAY, 7 * DAY, 365.25 * DAY)


@value("clock")
class Clock:
    """Converter between a series' index labels and steps."""

    labels: pd.Index  # empty: it holds the labels' type, time zone and name
    origin: int
    length: int  # ticks in a step; on a calendar, their mean
    freq: Any = None  # the frequency that datetime labels get, as text where text can hold it
    on_calendar: bool = False  # whether steps follow ``freq`` on the wall clock, and so vary in length
    unit: str | None = None  # of the ticks of dates and durations; format 1 left it to the labels
    counts_closed_days: bool = False  # whether time counts the holidays that ``freq`` leaves out
    ends_weeks: bool = False  # whether dates with no frequency are taken for the last days of weeks

    @classmethod
    def infer(cls, index: pd.Index, step: Any = None, ticks: list[Integers] | None = None) -> Self:
        """The clock of an index, or of several series with ``ticks`` from that index."""
        ticks = ticks or [ticks_of(index, tick_unit(index))]
        labels, origin = index[:0], int(min(series[0] for series in ticks))
        gaps = np.concatenate([np.diff(series) for series in ticks])
        gaps = gaps[gaps > 0]
        if isinstance(index, pd.PeriodIndex):
            return cls(labels, origin, index.freq.n if step is None else _periods_in(step, index))
        if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
            if step is None:
                step = index.step if isinstance(index, pd.RangeIndex) else infer_integer_step(gaps)
            return cls(
                pd.Index([], dtype=int, name=index.name), origin, check_count("On an integer index, step", step, 1)
            )
        unit = tick_unit(index)
        offset = (
            _as_offset(step) if step is not None else index.freq or infer_offset(index, gaps, pd.Timedelta(1, unit))
        )
        has_holidays = isinstance(offset, pd.offsets.CustomBusinessDay) and offset.n == 1 and bool(offset.holidays)
        duration = _duration(_without_holidays(offset) if has_holidays else offset)
        is_fixed = isinstance(offset, pd.offsets.Tick | pd.offsets.Day | pd.offsets.Week)
        local_days = getattr(index, "tz", None) is not None and isinstance(offset, pd.offsets.Day | pd.offsets.Week)
        freq = offset.freqstr if is_fixed or _survives_as_text(offset) else offset
        if is_fixed and duration % pd.Timedelta(1, unit):
            raise ValueError(f"A step of {duration} is finer than the times, which are whole microseconds.")
        length = int(duration // pd.Timedelta(1, unit))
        # pandas would infer weeks that end on the labels, but by custom a Monday starts its week.
        is_weekly = step is None and index.freq is None and isinstance(offset, pd.offsets.Day) and offset.n % 7 == 0
        ends_weeks = is_weekly and isinstance(index, pd.DatetimeIndex) and bool(np.median(index.dayofweek) > 0)
        return cls(labels, origin, length, freq, local_days or not is_fixed, unit, has_holidays, ends_weeks)

    @property
    def _unit(self) -> str:
        return self.unit or ("ns" if getattr(self.labels, "unit", None) == "ns" else "us")

    @cached_property
    def _offset(self) -> Any:
        return to_offset(self.freq)

    @cached_property
    def _time_offset(self) -> Any:
        """The offset that time counts."""
        return _without_holidays(self._offset) if self.counts_closed_days else self._offset

    @cached_property
    def _origin_label(self) -> Any:
        return self.index(np.array([self.origin]))[0]

    @cached_property
    def duration(self) -> pd.Timedelta | None:
        """The mean length of a step, if the labels have units of time."""
        if isinstance(self.labels, pd.PeriodIndex):
            return _duration(self.labels.freq.base) * self.length
        return None if self.freq is None else pd.Timedelta(self.length, self._unit)

    @property
    def step(self) -> Any:
        """The step as users would state it."""
        offset = self.labels.freq.base * self.length if isinstance(self.labels, pd.PeriodIndex) else self._offset
        if offset is None:
            return self.length
        return self.duration if isinstance(offset, pd.offsets.Tick | pd.offsets.Day | pd.offsets.Week) else offset

    def ticks(self, index: pd.Index, name: str) -> Integers:
        """The ticks of labels, which must be of this clock's kind."""
        if _kind(index) != _kind(self.labels):
            raise TypeError(
                f"{name} has {_kind(index)} as times, but the training series has {_kind(self.labels)}. "
                "Use the same type of index throughout."
            )
        return ticks_of(index, self._unit)

    def times(self, ticks: Integers) -> Array:
        """Steps since the origin, as the models count them."""
        return self._count(ticks, self._time_offset)

    def positions(self, ticks: Integers) -> Array:
        """Steps since the origin, as a horizon counts them: `times` less the closed days."""
        return self._count(ticks, self._offset)

    def in_open_days(self) -> Self:
        """This clock with time counted as horizons are, in the days that the frequency has."""
        length = int(_duration(self._offset) // pd.Timedelta(1, self._unit))
        return replace(self, length=length, counts_closed_days=False)

    def is_closed(self, times: Array) -> Mask:
        """Which whole times are days that the frequency leaves out."""
        if not self.counts_closed_days:
            return np.zeros(len(times), bool)
        return ~np.is_busday(self.labels_at(times).tz_localize(None).to_numpy("M8[D]"), busdaycal=self._offset.calendar)

    def _count(self, ticks: Integers, offset: Any) -> Array:
        if not self.on_calendar or not len(ticks):
            return (ticks - self.origin) / self.length
        reach = float(np.abs(ticks - self.origin).max() / self.length)
        grid, steps = self._grid(offset, reach, ticks.min() < self.origin)
        return np.interp(ticks - self.origin, grid - self.origin, steps)

    def shift(self, ticks: Any, steps: Integers) -> Integers:
        """The ticks that lie some whole steps after others."""
        if not self.on_calendar:
            return ticks + steps * self.length
        times = self.positions(np.ravel(ticks)).reshape(np.shape(ticks)) + steps
        grid, numbers = self._grid(self._offset, float(np.abs(times).max()), times.min() < 0)
        below = np.searchsorted(numbers, times, side="right") - 1
        return grid[below] + np.round((times - numbers[below]) * (grid[below + 1] - grid[below])).astype(int)

    def _grid(self, offset: Any, reach: float, backward: bool) -> tuple[Integers, Array]:
        """The ticks and numbers of calendar steps, out to some steps from the origin."""
        count = int(1.25 ** np.ceil(np.log(1.1 * reach + 4) / np.log(1.25)))
        origin = self._origin_label
        try:
            return _calendar_grid(origin, str(origin.tz), offset, count if backward else 1, count, self._unit)
        except (OverflowError, ValueError) as error:
            raise ValueError(
                f"A time {reach:,.0f} steps from {origin} is beyond the calendar. Check the dates."
            ) from error

    def index(self, ticks: Integers, regular: bool = False) -> pd.Index:
        """The labels of some ticks. ``regular`` ones are a step apart, and get a frequency."""
        labels = self.labels
        if isinstance(labels, pd.PeriodIndex):
            return pd.PeriodIndex.from_ordinals(ticks, freq=labels.freq, name=labels.name)
        if self.freq is None:
            return pd.Index(ticks, name=labels.name)
        kind = "M8" if isinstance(labels, pd.DatetimeIndex) else "m8"
        index = type(labels)(np.asarray(ticks, dtype=np.int64).view(f"{kind}[{self._unit}]"), name=labels.name)
        with suppress(ValueError, OverflowError):  # the labels' own unit may be too coarse, or not reach so far
            if (
                labels.unit != self._unit
                and ((converted := index.as_unit(labels.unit)).as_unit(self._unit) == index).all()
            ):
                index = converted
        if getattr(labels, "tz", None) is not None:
            index = index.tz_localize("UTC").tz_convert(labels.tz)
        # The labels may lie off an anchored frequency, or in a change of the clocks, for which pytz has its own errors.
        with suppress(ValueError, InvalidTimeError):
            index.freq = self._offset if regular else None
        return index

    def labels_at(self, times: Array) -> pd.Index:
        """The labels of some times: the inverse of `times`."""
        if not len(times):
            return self.labels
        if not self.on_calendar:
            return self.index(self.origin + np.round(times * self.length).astype(int))
        grid, steps = self._grid(self._time_offset, float(np.abs(times).max()), times.min() < 0)
        return self.index(self.origin + np.round(np.interp(times, steps, grid - self.origin)).astype(int))

    def times_of(self, name: str, labels: Any) -> Array:
        """The times of labels that a user wrote, such as ``"2024-07-01"``."""
        like, labels = self.labels, as_list(labels)
        if not labels:
            return np.empty(0)
        try:
            if isinstance(like, pd.PeriodIndex):
                index = pd.PeriodIndex([pd.Period(label, like.freq) for label in labels], freq=like.freq)
            elif self.freq is None:
                index = pd.Index(np.array(labels).astype(int, casting="same_kind"))
            elif any(isinstance(label, int | float | np.number) for label in labels):
                raise TypeError
            else:
                index = type(like)(labels)
                if getattr(like, "tz", None) is not None and index.tz is None:
                    index = _localise(index, like.tz)
            if index.hasnans:
                raise ValueError
        except (TypeError, ValueError):
            raise ValueError(f"{name} must hold {_kind(like)}, like the index of y, not {labels!r:.60}.") from None
        return self.times(self.ticks(index, name))

    def end_of(self, name: str, label: Any) -> float:
        """The last time of a label that a user wrote. As in a pandas slice, ``"2024-07"`` lasts all of July."""
        (time,) = self.times_of(name, label)
        if isinstance(label, str) and ":" not in label and isinstance(self.labels, pd.DatetimeIndex | pd.PeriodIndex):
            (time,) = self.times_of(name, pd.Period(label).end_time.floor("s"))
        return float(time)

    def to_steps(self, name: str, length: Any) -> float:
        """A length of time, given in steps or as a duration, in steps."""
        if not isinstance(length, str | timedelta | np.timedelta64 | pd.DateOffset):
            return check_positive(name, length)
        if self.duration is None:
            raise ValueError(f"{name}={length!r} is not a number, but the index holds integers. Give it in steps.")
        steps = _duration(_as_offset(length, name)) / self.duration
        # Months and years have only a mean length, so a year must be rounded to twelve months.
        is_rough = not isinstance(self.step, pd.Timedelta) and steps < 60
        return float(round(steps) if abs(steps - round(steps)) < steps * (0.02 if is_rough else 1e-9) else steps)

    def check_reach(self, name: str, start: int, end: int, limit: int) -> None:
        """Refuse a time that is absurdly far ahead, as a mistyped year would be."""
        if (steps := (end - start) / self.length) > limit:
            raise ValueError(
                f"{name} reaches {steps:,.0f} steps ahead, to {self.index(np.array([end]))[0]}, and the "
                f"limit is {limit:,}. Check for a mistyped time, or use a longer step."
            )

    def check_freq(self, freq: Any) -> None:
        """Refuse a horizon that counts longer steps. Shorter ones only warn: a pipeline that resamples has them."""
        if freq is None or self.duration is None or isinstance(self.labels, pd.PeriodIndex):
            return
        ratio = _duration(_as_offset(freq, "The freq of fh")) / self.duration
        problem = f"fh counts steps of {freq}, but y has steps of {self.step}."
        if ratio > 1.02:
            raise ValueError(f"{problem} Leave out its freq, or give fh as times or durations.")
        if ratio < 0.98:
            warn(f"{problem} It is counted in those of y. To avoid that, give fh as times or durations.", stacklevel=2)

    def until_saturday(self, time: float) -> float | None:
        """The steps from a time to the start of its week's Saturday, if the labels are dates."""
        if self.duration is None or isinstance(self.labels, pd.TimedeltaIndex):
            return None
        label = self.index(np.array([self.origin + round(time * self.length)]))
        stamp = (label.to_timestamp() if isinstance(label, pd.PeriodIndex) else label.tz_localize(None))[0]
        return float((stamp.normalize() + (5 - stamp.dayofweek) * DAY - stamp) / self.duration)

    def phase(self) -> float:
        """The steps from a fixed origin to time 0, by which the seasons of different series are aligned."""
        if (dated := self.dated(0.0)) is None or self.duration is None:
            return self.origin / self.length
        days, length = float(dated.days_at(np.zeros(1))[0]), self.duration / DAY
        date = np.datetime64(int(days // 1), "D")
        if isinstance(self._offset, pd.offsets.BusinessDay) and self._offset.n == 1:
            weekmask = getattr(self._offset, "weekmask", None) or "1111100"
            return float(np.busday_count(np.datetime64(0, "D"), date, weekmask=weekmask))
        # A month or a quarter counts as one, whichever of its days labels it.
        if length > 29:
            return float(date.astype("M8[M]").astype(int) // round(length / 30.44))
        return days / length - self.time_of_day()

    def time_of_day(self) -> float:
        """The steps from midnight to time 0, if a step is whole days. Such a reading belongs to its date."""
        if (dated := self.dated(0.0)) is None or self.duration is None or self.duration % DAY:
            return 0.0
        return float(dated.days_at(np.zeros(1))[0] % 1 * (DAY / self.duration))

    def dated(self, origin: float) -> "DatedClock | None":
        """The dates of times that count from an origin, if the labels are dates."""
        return DatedClock(self, origin) if isinstance(self.labels, pd.DatetimeIndex | pd.PeriodIndex) else None

    def calendar(self) -> list[float]:
        """The lengths of a day, a week and a year in steps, if the labels have units of time."""
        return list(self._calendar)

    @cached_property
    def _calendar(self) -> tuple[float, ...]:
        return () if self.duration is None else tuple(self.to_steps("sp", length) for length in _CALENDAR)


def tick_unit(index: pd.Index) -> str:
    """Microseconds, unless some labels are finer. Nanoseconds reach only 292 years."""
    if getattr(index, "unit", None) != "ns":
        return "us"
    is_fine = isinstance(index.freq, pd.offsets.Nano) or (index.asi8 % 1000).any()
    return "ns" if is_fine else "us"


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.DatetimeIndex):
        return "dates without a time zone" if index.tz is None else "dates with a time zone"
    if isinstance(index, pd.PeriodIndex):
        return f"periods of {index.freqstr}"
    return "durations" if isinstance(index, pd.TimedeltaIndex) else "integers"


def ticks_of(index: pd.Index, unit: str) -> Integers:
    """The ticks of labels. ``unit`` applies to dates and durations."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return (index if index.unit == unit else index.as_unit(unit)).asi8
    return index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy(dtype=np.int64)


def _as_offset(length: Any, name: str = "step") -> Any:
    if isinstance(length, str) and re.fullmatch(r"\d*[MQY]", length):
        length += "E"  # which is all that pandas 3 takes for months, quarters and years
    parsers: tuple[Callable[[Any], Any], ...] = (_timedelta_offset, to_offset)
    for parse in parsers if isinstance(length, str | timedelta | np.timedelta64 | pd.DateOffset) else ():
        try:
            if (offset := parse(length)).n > 0:
                return offset
        except (TypeError, ValueError, AttributeError):
            continue
    raise ValueError(f"{name} must be a positive duration such as '1h' or '7D', not {length!r:.60}.")


def _timedelta_offset(length: Any) -> Any:
    if isinstance(length, str) and (length.endswith("MS") or not length[-1:].isalpha()):
        raise ValueError("pandas would read month starts as milliseconds, and bare numbers as nanoseconds")
    duration = pd.Timedelta(length)
    is_in_hours = isinstance(length, pd.offsets.Hour) or (isinstance(length, str) and re.fullmatch(r"\d+ ?h", length))
    return pd.offsets.Hour(duration // pd.Timedelta(hours=1)) if is_in_hours else offset_of(duration)


def _without_holidays(offset: pd.offsets.CustomBusinessDay) -> pd.offsets.CustomBusinessDay:
    return pd.offsets.CustomBusinessDay(weekmask=offset.weekmask)


def _survives_as_text(offset: Any) -> bool:
    try:
        return bool(to_offset(offset.freqstr) == offset)
    except ValueError:
        return False


@lru_cache
def _duration(offset: Any) -> pd.Timedelta:
    """An offset's length, or its mean length if that varies."""
    if isinstance(offset, pd.offsets.Tick | pd.offsets.Day):
        return pd.Timedelta(offset.nanos)
    first = pd.Timestamp("1970-01-01") + offset
    count = 240 if first + offset < first + 40 * DAY else 4
    return (first + count * offset - first) / count


def _periods_in(step: Any, index: pd.PeriodIndex) -> int:
    count = _duration(_as_offset(step)) / _duration(index.freq.base) if isinstance(step, str | timedelta) else step
    if isinstance(count, float) and abs(count - round(count)) < 0.02:
        count = round(count)
    return int(check_count(f"In periods of {index.freqstr}, step", count, 1))


@lru_cache(maxsize=64)
def _calendar_grid(
    origin: pd.Timestamp, zone: str, offset: Any, before: int, after: int, unit: str
) -> tuple[Integers, Array]:
    """``zone`` only keys the cache, for which equal instants in different zones are equal."""
    first = origin.tz_localize(None).as_unit(unit)
    first = first + 0 * offset if type(offset) is pd.DateOffset else offset.rollback(first)
    wall = pd.date_range(first - before * offset, periods=before + after + 1, freq=offset, unit=unit)
    return _localise(wall, origin.tz).asi8, np.arange(-before, after + 1.0)


def _localise(wall: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """Times of the wall clock in a zone. One that comes twice is the first, and one that is skipped is the next."""
    return wall.tz_localize(zone, ambiguous=np.ones(len(wall), dtype=bool), nonexistent="shift_forward")


@value("dated_clock")
class DatedClock:
    """A clock of dates as a `WallClock`, for a model whose times count from some origin."""

    clock: Clock
    origin: float

    def days_at(self, times: Array) -> Array:
        clock, times = self.clock, times + self.origin
        if isinstance(clock.labels, pd.DatetimeIndex) and clock.labels.tz is None and not clock.on_calendar:
            return (clock.origin + times * clock.length) / (DAY / pd.Timedelta(1, clock._unit))
        labels = clock.labels_at(times)
        wall = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels.tz_localize(None)
        return wall.as_unit("us").asi8 / (DAY / pd.Timedelta(1, "us"))

    def first_days(self, times: Array) -> Array:
        clock, offset = self.clock, self.clock._offset
        days = np.floor(self.days_at(times) + 1e-6)
        if type(offset) is pd.DateOffset and "months" in offset.kwds:  # a fixed day, which stands for its month
            earlier = (offset.n * offset.months - 1) * (clock._origin_label.day > 15)
            return (days.astype(int).astype("M8[D]").astype("M8[M]") - earlier).astype("M8[D]").astype(float)
        is_end = clock.ends_weeks or isinstance(offset, pd.offsets.Week) or type(offset).__name__.endswith("End")
        return np.floor(self.days_at(times - 1) + 1e-6) + 1 if is_end else days

    def on_the_wall(self, times: Array) -> Array:
        days = self.days_at(np.append(0.0, times))
        return np.round((days[1:] - days[0]) * (DAY / self.clock.duration), 6)
