"""The step that some times lie on. A few stray ones do not change it."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from sktime_bdlm._typing import Integers, Mask

DAY = pd.Timedelta(days=1)
# This share of the gaps between times may be off the grid. One stray time puts two gaps off it.
_STRAY_SHARE = 0.1
# Monthly readings may be this many days early or late, as when the usual day is a Sunday.
_DAYS_OFF = 3


def _nearly_all(flags: Mask) -> bool:
    """Whether flags are true but for a few strays."""
    return bool(np.sum(~flags) <= (max(_STRAY_SHARE * len(flags), 2) if len(flags) >= 10 else 0))


def _common_grid(gaps: Integers) -> int:
    """The longest step of which nearly all gaps are multiples."""
    distinct, counts = np.unique(gaps, return_counts=True)
    grids = np.gcd.accumulate(distinct[np.argsort(-counts, kind="stable")])
    return next((int(grid) for grid in np.unique(grids)[::-1] if _nearly_all(gaps % grid == 0)), 1)


def infer_integer_step(gaps: Integers) -> int:
    """The grid that some integers lie on, unless that is only the resolution of a clock, as with Unix seconds."""
    grid = _common_grid(gaps)
    return round(np.median(gaps)) if len(gaps) and np.quantile(gaps, 0.25) > 100 * grid else grid


def infer_offset(index: pd.Index, gaps: Integers, tick: pd.Timedelta) -> Any:
    """The grid that some stamps lie on, or else their median gap. ``gaps`` are in units of ``tick``."""
    if not len(gaps):
        raise ValueError("One time cannot show the length of a step. Give step, or an index with a frequency.")
    if isinstance(index, pd.DatetimeIndex):
        wall = index.tz_localize(None).unique().sort_values()
        hours = wall - wall.normalize()
        # Whole days that ignore a change of the clocks are elapsed time.
        if hours.nunique() > 1 and not (gaps % (DAY // tick)).any() and index.tz is not None:
            return pd.offsets.Hour(_common_grid(gaps) * tick // pd.Timedelta(hours=1))
        if _nearly_all(np.asarray(hours == hours.value_counts().idxmax())) and (found := _infer_calendar(wall)):
            return found
    grid, median = _common_grid(gaps) * tick, np.median(gaps) * tick
    # A grid much finer than the usual gap is only the resolution of a jittering clock.
    if 4 * grid >= np.quantile(gaps, 0.25) * tick:
        return to_offset(grid)
    round_gaps = (median.round(unit) for unit in ("D", "h", "min", "s", "ms", "us"))
    return offset_of(next((gap for gap in round_gaps if abs(gap - median) <= median / 400), median))


def offset_of(duration: pd.Timedelta) -> Any:
    """A duration as an offset. Whole days are days of the calendar."""
    return pd.offsets.Day(duration // DAY) if duration % DAY == pd.Timedelta(0) else to_offset(duration)


def _infer_calendar(wall: pd.DatetimeIndex) -> Any:
    """The calendar frequency of stamps that have one time of day, or None."""
    wall = wall.normalize().unique()
    days = np.diff(wall.to_numpy().astype("M8[D]")).astype(int)
    if not len(days):
        return None
    if _nearly_all(days >= 25) and (months := _infer_months(wall)):
        return months
    # Holidays aside, business days fill five days in seven.
    if np.mean(wall.dayofweek >= 5) < 0.01 and days.sum() >= 7 and len(days) > 0.5 * days.sum():
        return pd.offsets.BDay()
    return pd.offsets.Day(_common_grid(days))


def _infer_months(dates: pd.DatetimeIndex) -> Any:
    """The frequency of dates that keep to one day of the month, or None."""
    gaps = np.diff(12 * dates.year + dates.month)
    if not gaps.any():
        return None
    months, day = _common_grid(gaps[gaps > 0]), int(np.bincount(dates.day).argmax())
    is_last = np.asarray(dates.day == dates.days_in_month)
    if _nearly_all(is_last):
        return pd.offsets.MonthEnd(months)
    # A short month ends before the 30th.
    day = max(day, dates.day.max()) if day == 28 and is_last[dates.day == 28].all() else day
    off = np.abs(np.asarray(dates.day - np.minimum(day, dates.days_in_month)))
    if off.any() and len(dates) > 2 and (freq := pd.infer_freq(dates)):
        return to_offset(freq)
    is_weekly = (dates.dayofweek == dates.dayofweek[0]).all()
    if not (_nearly_all(off == 0) or (off.max() <= _DAYS_OFF and not is_weekly)):
        return None
    return pd.offsets.MonthBegin(months) if day == 1 else pd.DateOffset(months=months, day=int(day))
