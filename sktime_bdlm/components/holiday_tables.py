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


def safe_from_cloning(holidays: Any) -> Any:
    """A parameter as it is stored. sktime would clone a calendar of the ``holidays`` package as a plain dict.

    Such a dict holds only the years that were loaded, so the calendar goes behind a mapping that is no dict.
    """
    return ChainMap(holidays) if _is_calendar(holidays) else holidays


def _is_calendar(given: Any) -> bool:
    return isinstance(given, dict) and hasattr(given, "get_list")


def holiday_table(given: Any, years: range) -> pd.DataFrame:
    """The columns ``name`` and `WINDOWS` by rising date. ``years`` are those of the training data."""
    given = given.maps[0] if isinstance(given, ChainMap) and len(given.maps) == 1 else given
    windows: dict[str, Any] = dict.fromkeys(WINDOWS, 0)
    if isinstance(given, str):
        given = list(_country_holidays(given, years))
    elif _is_calendar(given):
        given = _calendar_holidays(given, years)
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
    dates = pd.DatetimeIndex([pd.Timestamp(day).tz_localize(None) for day, _ in given])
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
    language = "en_US" if "en_US" in given.supported_languages else given.default_language
    loaded = sorted(given.years)
    # Dates that the user has added or removed differ from what the calendar gives for the same years.
    unedited = _reloaded(given, given.language, loaded)
    calendar = _reloaded(given, language, [*loaded, *years] if given.expand else loaded)
    with quiet(UserWarning):  # a calendar may warn that it knows only some holidays of the far future
        for year in range(years[-1] + 1, years[-1] + _YEARS_AHEAD) if given.expand else ():
            calendar.get(f"{year}-01-01")
    pairs = []
    for day in sorted({*calendar, *given}):
        source = calendar if dict.get(given, day) == dict.get(unedited, day) else given
        # A holiday that is moved off a weekend is still that holiday.
        pairs += [(day, re.sub(r" \(.*\)", "", name)) for name in source.get_list(day)]
    return pairs


def _reloaded(given: Any, language: str | None, years: list[int]) -> Any:
    """A copy of a calendar that has loaded some years afresh, in some language."""
    blank = copy(given)
    blank.clear()
    vars(blank).update(language=language, years=set(), expand=True)
    calendar = deepcopy(blank)  # a copy takes up its language as it is made
    for year in years:
        calendar.get(f"{year}-01-01")
    return calendar


def _frame_holidays(frame: pd.DataFrame) -> list[tuple[Any, Any]]:
    """The dates and names in a frame. The dates may be its index."""
    if not any(_holds_dates(column) for _, column in frame.items()):
        frame = frame.reset_index()
    dates = [name for name, column in frame.items() if _holds_dates(column)] or list(frame)
    names = ["holiday"] if "holiday" in frame else [name for name in frame if name not in dates]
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
