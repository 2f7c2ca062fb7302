"""Which columns of a file hold the time, and which the names of its series."""

import re
from itertools import combinations
from typing import Any

import pandas as pd

from sktime_bdlm.reading.cells import TIME_NAME, refuse_first
from sktime_bdlm.reading.numbers import holds_numbers
from sktime_bdlm.reading.times import CLOCK_TIME, holds_dates, parse_times

_COUNTER = re.compile(r"|#|unnamed: ?0|index|record|row|no\.?|nr\.?|id", re.IGNORECASE)
_KEY = re.compile(r"(?:.*[_ ])?(?:id|no)|series|store|item|sku|product|sensor|gauge|station|site|dept", re.IGNORECASE)
_PARTS = {"year": "year|yr", "quarter": "quarter|qtr", "month": "month|mnth", "day": "day"}
_PARTS |= {"hour": "hours?|hr|hour[_ ]?(?:ending|of[_ ]day)", "minute": "minute"}


def find_column(table: pd.DataFrame, wanted: Any, role: str) -> str:
    """The column that a user names, in any letter case unless several differ only in that."""
    same = [name for name in table if name.casefold() == str(wanted).strip().casefold()]
    if wanted in same or len(same) == 1:
        return wanted if wanted in same else same[0]
    raise ValueError(f"The file has no column {wanted!r} for {role}=. Its columns are {', '.join(table):.150}.")


def _is_whole(cells: pd.Series) -> bool:
    return bool(cells.str.fullmatch(r"-?\d{1,18}").all())


def counters(table: pd.DataFrame) -> list[str]:
    """The columns that only number the rows, as a pandas index or a logger's RECORD does."""
    return [
        name
        for name, cells in table.items()
        if _COUNTER.fullmatch(name) and _is_whole(cells) and (name.lower() != "id" or cells.is_unique)
    ]


def take_times(table: pd.DataFrame, time: str | None, time_format: str | None) -> tuple[pd.Index, list[str]]:
    """The time of each row, and the columns that it was put together from."""
    parts = {part: name for part, rule in _PARTS.items() for name in table if re.fullmatch(rule, name, re.IGNORECASE)}
    if time is None:
        dated = [name for name, cells in table.items() if holds_dates(cells)]
        if len(dated) > 1:
            raise ValueError(f"The columns {dated[0]!r} and {dated[1]!r} both hold dates. Name one with time=.")
        if not dated and "year" in parts and parts.keys() & {"month", "quarter"}:
            return _from_parts(table, parts)
        named = [name for name in table if TIME_NAME.search(name) and not table[name].str.fullmatch(CLOCK_TIME).any()]
        if not (dated or named or time_format or _numbers_the_rows(table.iloc[:, 0])):
            raise ValueError(f"None of the columns {', '.join(table):.100} looks like times. Name one with time=.")
        time = (dated or named or list(table))[0]
    cells, used = table[time], [time]
    is_date_only = not cells.str.contains(":").any()
    clocks = [name for name, other in table.items() if name != time and other.str.fullmatch(CLOCK_TIME).mean() > 0.5]
    if is_date_only and clocks and (cells.duplicated().any() or TIME_NAME.search(clocks[0])):
        has_clock = time_format is None or re.search("%[HI]", time_format)
        if has_clock and not _is_whole(cells):
            return parse_times((cells + " " + table[clocks[0]]).rename(time), time_format), [time, clocks[0]]
        refuse_first(table[clocks[0]], ~table[clocks[0]].str.fullmatch(r"[\d:.]+"), "which is not a time like 13:00")
        padded = table[clocks[0]].str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True)
        return parse_times(cells, time_format) + pd.TimedeltaIndex(padded), [time, clocks[0]]
    times = parse_times(cells, time_format)
    if isinstance(times, pd.DatetimeIndex) and (times == times.normalize()).all() and times.has_duplicates:
        times, used = _with_hours(times, table, parts, used)
    return times, used


def _numbers_the_rows(cells: pd.Series) -> bool:
    return _is_whole(cells) and cells.astype("int64").is_monotonic_increasing and cells.is_unique


def _whole(cells: pd.Series, least: int, most: int) -> pd.Series:
    numbers = pd.to_numeric(cells.str.lstrip("Qq"), errors="coerce")
    is_wrong = ~numbers.between(least, most) | (numbers % 1 != 0)
    refuse_first(cells, is_wrong, f"which is not a whole number from {least} to {most}. Correct it")
    return numbers.astype(int)


def _with_hours(
    days: pd.DatetimeIndex, table: pd.DataFrame, parts: dict[str, str], used: list[str]
) -> tuple[pd.DatetimeIndex, list[str]]:
    """Days with the columns of hours and minutes added. Hour 24 is the midnight that ends a day."""
    for part, most, unit in (("hour", 24, "h"), ("minute", 59, "min")):
        if part in parts and "hour" in parts:
            days = days + pd.to_timedelta(_whole(table[parts[part]], 0, most).to_numpy(), unit=unit)
            used = [*used, parts[part]]
    return days, used


def _from_parts(table: pd.DataFrame, parts: dict[str, str]) -> tuple[pd.Index, list[str]]:
    """Times from columns such as year, month and day."""
    year = _whole(table[parts["year"]], 1700, 2250)
    if "month" in parts:
        cells = table[parts["month"]]
        names = pd.to_datetime(cells.str[:3], format="%b", errors="coerce")
        month = names.dt.month if names.notna().all() else _whole(cells, 1, 12)
    else:
        month = 3 * _whole(table[parts["quarter"]], 1, 4) - 2
    day = _whole(table[parts["day"]], 1, 31) if "day" in parts else 1
    days = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    refuse_first(table[parts.get("day", parts["year"])], days.isna(), "which that month does not have. Correct it")
    used = [name for part, name in parts.items() if part not in ("hour", "minute")]
    return _with_hours(pd.DatetimeIndex(days, name="time"), table, parts, used)


def series_columns(table: pd.DataFrame, times: pd.Index) -> list[str]:
    """The fewest columns of names or ids that tell apart the rows that share a time."""
    if times.duplicated(keep=False).mean() < 0.5:
        return []
    names = [name for name, cells in table.items() if _KEY.fullmatch(name) or not holds_numbers(cells)]
    names = [name for name in names if 1 < table[name].nunique() <= len(table) / 2 and table[name].ne("").all()]
    keyed = table.set_axis(times).rename_axis("\0").reset_index()
    for count in (1, 2, 3):
        for keys in combinations(names[:8], count):
            # A few repeats, as from a change of the clocks, do not count against a key.
            if keyed.duplicated(["\0", *keys]).mean() < 0.02:
                return list(keys)
    return []
