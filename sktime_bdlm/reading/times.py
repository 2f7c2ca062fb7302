"""A column of times: written dates, numbered periods, or numbers."""

import re
from warnings import warn

import numpy as np
import pandas as pd

from sktime_bdlm.reading.cells import is_date, name_first, refuse_first
from sktime_bdlm.reading.dates import in_their_century, is_evenly_spaced, parse_dates

_YEAR_AND_NUMBER = r"^(\d{4})([-/ ]?)([QMW]?)(\d\d?)$"  # 2019 Q4, 2019-11, 201948
_ZONE = r"(?<=\d:\d\d)(?::\d\d(?:\.\d+)?)? ?(Z|UTC|GMT|[+-]\d\d:?(?:\d\d)?)$"
_REWRITES = (
    (r"^(\d\d?)/(\d{4})$", r"\2-\1"),
    (r"^Q(\d)[- ](\d{4})$", r"\2Q\1"),
    (r"^(\d{4})[/.](\d\d?)[/.](\d)", r"\1-\2-\3"),
    (r" ?(?:UTC|GMT)$", "Z"),
    # dateutil would reverse the sign of an offset such as GMT+1.
    (r"(?:UTC|GMT)([+-])(\d)(?!\d)", r"GMT\g<1>0\2"),
    (r" ?(?:UTC|GMT)([+-][\d:]+).*$", r"\1"),
)
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SPREADSHEET_DAYS = (20_000, 80_000)  # since 1899-12-30, so from 1954 to 2119
_STEP_NAMES = ("t", "step", "record", "index")


def holds_dates(cells: pd.Series) -> bool:
    """Whether a column is one of dates, even if some cells are spoilt."""
    sample = cells[cells != ""].iloc[:200]
    return 2 * sum(map(is_date, sample)) > len(sample)


def parse_times(cells: pd.Series, time_format: str | None) -> pd.Index:
    """A column as dates or as whole numbers."""
    refuse_first(cells, cells == "", "where a time should be. Fill it in or delete the line")
    text = cells
    for pattern, replacement in _REWRITES if time_format is None else ():
        text = text.str.replace(pattern, replacement, regex=True)
    text = _without_range_ends(text)
    zones = text.str.extract(_ZONE)[0]
    refuse_first(cells, zones.isna() != zones.isna().iloc[0], "but all times must have a time zone, or none")
    in_utc = zones.nunique() > 1
    if time_format is not None:
        times = _as_formatted(text, time_format, in_utc)
    elif (periods := _numbered_periods(text)) is not None:
        times = periods
    elif cells.str.fullmatch(r"-?\d+(?:[.,]\d+)?").mean() > 0.5:
        return _from_numbers(cells)
    else:
        times = parse_dates(cells, text, in_utc)
    expected = time_format or "2024-06-01 13:00"
    refuse_first(
        cells, times.isna(), f"which is not a time like {expected}. Correct or delete it, or give time_format="
    )
    has_century = "%y" not in time_format if time_format else cells.str.contains(r"(?<![\d+])(?<!:\d\d.)\d{4}").any()
    return pd.DatetimeIndex(times if has_century else in_their_century(cells, times), name=cells.name)


def _without_range_ends(text: pd.Series) -> pd.Series:
    """Ranges such as 09:00-10:00 as their starts. Unlike an offset from UTC, the end moves with the start."""
    fields = text.str.extract(r"(?<![\d:])(\d\d?):(\d\d) ?- ?(\d\d?):(\d\d)$").astype(float).to_numpy()
    starts, lengths = fields @ [60, 1, 0, 0], fields @ [-60, -1, 60, 1] % 1440
    are_ranges = np.ptp(starts) > 0 and np.ptp(lengths) == 0
    return text.str.replace(r" ?- ?\d\d?:\d\d$", "", regex=True) if are_ranges else text


def _as_formatted(text: pd.Series, time_format: str, in_utc: bool) -> pd.Series:
    """Times in a given format. A numbered week with no weekday is labelled by its first day."""
    if re.search("%[UVW]", time_format) and not re.search("%[aAuw]", time_format):
        text, time_format = text + (" 0" if "%U" in time_format else " 1"), time_format + " %w"
    return pd.to_datetime(text, format=time_format, errors="coerce", utc=in_utc)


def period_starts(year: pd.Series, number: pd.Series, unit: str) -> pd.Series:
    """The first day of each year's numbered quarter ("Q"), month ("M") or ISO week ("W"), or NaT if there is none."""
    if unit == "W":
        january_4 = pd.to_datetime(year.astype(str) + "-01-04", format="%Y-%m-%d", errors="coerce")  # in week 1
        mondays = january_4 + pd.to_timedelta(7 * (number - 1) - january_4.dt.dayofweek, unit="D")
        return mondays.where((mondays + pd.Timedelta(days=3)).dt.year == year)
    month = 3 * number - 2 if unit == "Q" else number
    return pd.to_datetime(year.astype(str) + "-" + month.astype(str), format="%Y-%m", errors="coerce")


def _numbered_periods(text: pd.Series) -> pd.Series | None:
    """Quarters, months or weeks, if the cells are a year and a number. A letter or the column's name tells which."""
    if 2 * len(fields := text.str.extract(_YEAR_AND_NUMBER).dropna()) <= len(text):
        return None
    year, number, name = fields[0].astype(int), fields[3].astype(int), str(text.name).lower()
    is_weeks = re.search("week|wk|^kw$|woche", name) and "month" not in name
    # A name counts only if the numbers agree with it: months start again after 12, and quarters after 4.
    named = "W" if is_weeks and (year.nunique() == 1 or number.max() > 12) else ""
    named = "Q" if re.search("quarter|qtr", name) and number.max() <= 4 else named
    if (fields[1] + fields[2] == "").all():
        has_its_digits = (fields[3].str.len() == 2).all() or named == "Q"
        is_in_range = number.between(0 if named else 1, 12 if name in _STEP_NAMES else 53).all()
        if not (has_its_digits and is_in_range and year.between(1900, 2099).all()):
            return None
    if len(year.unique()) > 1 and (number == (year + 1) % 100).all():
        refuse_first(text, text.notna(), "which looks like a financial year. Write each as one year, such as 2008")
    unit = fields[2].iloc[0] or named or "M"
    starts = period_starts(year, number, unit).where(fields[2] == fields[2].iloc[0]).reindex(text.index)
    kind = {"Q": "quarter", "M": "month", "W": "ISO week"}[unit]
    refuse_first(text, starts.isna(), f"which is no {kind}. Correct it, or give time_format=, as in '%G%V' for weeks")
    return starts


def _from_numbers(cells: pd.Series) -> pd.Index:
    """Dates in digits, seconds since 1970 or a spreadsheet's days if the column's name says so, and else steps."""
    numbers, name = pd.to_numeric(cells.str.replace(",", "."), errors="coerce"), str(cells.name).lower()
    refuse_first(cells, numbers.isna(), "which is not a time like the others. Correct it")
    if (length := int(cells.str.len().median())) in _COMPACT and cells.str.match("19|20").mean() > 0.5:
        times = pd.to_datetime(cells.where(cells.str.len() == length), format=_COMPACT[length], errors="coerce")
        if times.notna().mean() > 0.5:
            refuse_first(cells, times.isna(), f"which is not a time like {_COMPACT[length]}. Correct it")
            return pd.DatetimeIndex(times)
    if re.search("time|date|stamp|epoch|^ts$", name):
        for unit, per_second in (("s", 1), ("ms", 1000)):
            if numbers.between(5e8 * per_second, 5e9 * per_second).all():
                return pd.DatetimeIndex(pd.to_datetime(numbers, unit=unit, utc=True))
        if numbers.between(*_SPREADSHEET_DAYS).all() and ("date" in name or (numbers % 1).any()):
            return pd.DatetimeIndex(pd.to_datetime(numbers, unit="D", origin="1899-12-30")).round("s")
    refuse_first(cells, numbers % 1 != 0, "but a time must be a date or a whole number. Give time_format= or time=")
    may_be_dates = cells.str.len().min() > 4 and name not in _STEP_NAMES
    if may_be_dates and ("date" in name or not is_evenly_spaced(numbers)):
        problem = "which is taken for a count of steps. If it is a date, give time_format=, as in '%y%m%d' or '%d%m%y'"
        warn(name_first(cells, numbers.notna(), problem), stacklevel=5)
    return pd.Index(numbers.astype(np.int64))
