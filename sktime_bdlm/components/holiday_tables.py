"""The forms in which users give holidays, as one table of dates, names and windows."""

import re
from collections import ChainMap
from collections.abc import Mapping
from copy import copy, deepcopy
from functools import lru_cache
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd
from pandas.tseries.holiday import AbstractHolidayCalendar

from sktime_bdlm._checks import require
from sktime_bdlm._quiet import quiet

WINDOWS = ["lower_window", "upper_window"]  # as in Prophet: the days before (not above 0) and after a holiday
# A calendar is asked for this many years beyond the training data.
_YEARS_AHEAD = 50
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\2\d")


def safe_from_cloning(holidays: Any) -> Any:
    """A parameter as it is stored. sktime would clone a calendar of the ``holidays`` package as a plain dict.

    Such a dict holds only the years that were loaded, so the calendar goes behind a mapping that is no dict.
    """
    if not _is_from_package(holidays):
        return holidays
    # A sum of calendars cannot always be copied, so its parts stand for it. One that was edited is a finished table.
    parts = getattr(holidays, "holidays", [holidays])
    return ChainMap(*parts) if set(holidays) == set().union(*parts) else dict(holidays)


def _is_from_package(given: Any) -> bool:
    return isinstance(given, dict) and hasattr(given, "get_list")


def is_calendar(given: Any) -> bool:
    """Whether holidays, as they are stored, come from a calendar's rules and not from a user's list."""
    is_wrapped = isinstance(given, ChainMap) and all(map(_is_from_package, given.maps))
    return is_wrapped or isinstance(given, str | AbstractHolidayCalendar)


def holiday_table(given: Any, years: range) -> pd.DataFrame:
    """The columns ``name`` and `WINDOWS` by rising date. ``years`` are those of the training data."""
    windows: dict[str, Any] = dict.fromkeys(WINDOWS, 0)
    if isinstance(given, str):
        given = list(_country_holidays(given, years))
    elif is_calendar(given) and isinstance(given, ChainMap):
        given = [pair for part in given.maps for pair in _calendar_holidays(part, years)]
    elif isinstance(given, AbstractHolidayCalendar):
        given = list(given.holidays(str(years[0]), f"{years[-1] + _YEARS_AHEAD}-12-31", return_name=True).items())
    elif isinstance(given, pd.DataFrame):
        windows |= {name: _window(given[name]) for name in WINDOWS if name in given}
        given = _frame_holidays(given.drop(columns=WINDOWS, errors="ignore"))
    elif isinstance(given, Mapping | pd.Series) and not (isinstance(given, pd.Series) and _holds_dates(given)):
        given = list(given.items())
    elif np.iterable(given):
        given = [entry if isinstance(entry, tuple) else (entry, "holiday") for entry in given]
    if not (isinstance(given, list) and given and _holds_dates([day for day, _ in given])):
        raise ValueError(f"holidays must be a country code, or a table of dates and names, not {given!r:.60}.")
    dates = _as_dates([day for day, _ in given])
    return pd.DataFrame({"name": [str(name) for _, name in given], **windows}, dates).sort_index(kind="stable")


@lru_cache(maxsize=32)
def _country_holidays(code: str, years: range) -> tuple[tuple[Any, str], ...]:
    country, _, region = code.partition("-")
    try:
        calendar = require("holidays", "holidays").country_holidays(country, subdiv=region or None)
    except NotImplementedError:
        raise ValueError(f"The holidays package knows no {code!r}. Give a code such as 'US' or 'DE-BY'.") from None
    return tuple(_calendar_holidays(calendar, years))


def _calendar_holidays(given: Any, years: range) -> list[tuple[Any, str]]:
    """The dates and English names of a calendar of the ``holidays`` package, which is left as it is.

    Names decide which dates share an effect, and by default they follow the locale.
    """
    loaded = sorted(given.years)
    # Dates that the user has added or removed differ from what the calendar gives for the same years.
    unedited = _reloaded(given, loaded, in_english=False)
    calendar = _reloaded(given, [*loaded, *years] if given.expand else loaded, in_english=True)
    with quiet(UserWarning):  # a calendar may warn that it knows only some holidays of the far future
        for year in range(years[-1] + 1, years[-1] + _YEARS_AHEAD) if given.expand else ():
            calendar.get(f"{year}-01-01")
    pairs = []
    for day in sorted({*calendar, *given}):
        source = calendar if dict.get(given, day) == dict.get(unedited, day) else given
        # A holiday that is moved off a weekend is still that holiday.
        pairs += [(day, re.sub(r" \(.*\)", "", name)) for name in source.get_list(day)]
    return pairs


def _reloaded(given: Any, years: list[int], in_english: bool) -> Any:
    """A copy of a calendar that has loaded some years afresh."""
    blank = copy(given)
    blank.clear()
    vars(blank).update(years=set(), expand=True)
    if in_english:
        vars(blank)["language"] = "en_US" if "en_US" in given.supported_languages else given.default_language
    calendar = deepcopy(blank)  # a copy takes up its language as it is made
    for year in years:
        calendar.get(f"{year}-01-01")
    return calendar


def _as_dates(days: list[Any]) -> pd.DatetimeIndex:
    """Dates without a zone. All that are written like 04/05/2024 get the same order of day and month."""
    written = {day: found for day in days if isinstance(day, str) and (found := _DAY_AND_MONTH.match(day))}
    day_first = any(found[2] == "." or int(found[1]) > 12 for found in written.values())
    if written and not day_first and all(int(found[3]) <= 12 for found in written.values()):
        warn(
            f"The holiday {next(iter(written))} is read with its month first. Write dates as 2024-05-04.", stacklevel=2
        )
    parsed = (pd.to_datetime(day, dayfirst=day_first) if day in written else pd.Timestamp(day) for day in days)
    return pd.DatetimeIndex([day.tz_localize(None) for day in parsed])


def _frame_holidays(frame: pd.DataFrame) -> list[tuple[Any, Any]]:
    """The dates and names in a frame. The dates may be its index."""
    if not any(_holds_dates(column) for _, column in frame.items()):
        frame = frame.reset_index()
    dates = [name for name, column in frame.items() if _holds_dates(column)] or list(frame)
    names = sorted((name for name in frame if name not in dates), key=lambda name: name != "holiday")
    if ignored := [name for name in frame if name not in dates[:1] + names[:1]]:
        warn(f"The column(s) {ignored} of holidays have no effect. Drop them.", stacklevel=2)
    return list(zip(frame[dates[0]], frame[names[0]] if names else ["holiday"] * len(frame), strict=True))


def _window(column: pd.Series) -> np.ndarray:
    days, sign = (
        pd.to_numeric(column.fillna(0), errors="coerce").to_numpy(float),
        -1 if column.name == WINDOWS[0] else 1,
    )
    if not ((days % 1 == 0) & (sign * days >= 0) & (sign * days <= 366)).all():
        raise ValueError(f"The column {column.name!r} of holidays must hold whole days from 0 to {sign * 366}.")
    return days.astype(int)


def _holds_dates(cells: Any) -> bool:
    try:
        return all(not np.isreal(cell) or hasattr(cell, "year") for cell in cells if not isinstance(cell, str)) and all(
            pd.Timestamp(cell).year > 1000 for cell in cells
        )
    except (TypeError, ValueError):
        return False
