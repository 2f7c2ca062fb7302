"""Which columns of a file hold the time, and which the names of its series."""

import re
import unicodedata
from itertools import combinations
from typing import Any

import pandas as pd

from sktime_bdlm.reading.cells import CLOCK_TIME, TIME_NAME, is_value, refuse_first
from sktime_bdlm.reading.times import holds_dates, parse_times, period_starts

_COUNTER = re.compile(r"|#|unnamed: ?0|record", re.IGNORECASE)
_MAYBE_COUNTER = re.compile(r"index|row|no\.?|nr\.?|id", re.IGNORECASE)  # or a price index, or nitric oxide
_KEY = re.compile(r"(?:.*[_ ])?(?:id|no)|series|store|item|sku|product|sensor|gauge|station|site|dept", re.IGNORECASE)
_TIME_PART = re.compile(r"period|time|month|quarter|week|day|hour|am.?pm", re.IGNORECASE)
_MOST_WEEKS_IN_A_QUARTER = 14
_PARTS = {"year": "year|yr", "quarter": "quarter|qtr", "month": "month|mnth", "week": "week|wk", "day": "day"}
_PARTS |= {"hour": "hours?|hr|hour[_ ]?(?:ending|of[_ ]day)", "minute": "minute"}


def find_column(table: pd.DataFrame, wanted: Any, role: str) -> str:
    """The column that a user names, in any letter case unless several differ only in that."""
    wanted = unicodedata.normalize("NFC", str(wanted).strip())
    same = [name for name in table if name.casefold() == wanted.casefold()]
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
        if name == "RECORD"
        or (_is_whole(cells) and (_COUNTER.fullmatch(name) or (_MAYBE_COUNTER.fullmatch(name) and _counts(cells))))
    ]


def _counts(cells: pd.Series) -> bool:
    """Whether whole numbers never repeat, or mostly rise by one."""
    return cells.is_unique or (cells.astype("int64").diff() == 1).mean() > 0.5


def take_times(table: pd.DataFrame, named: list[str], time_format: str | None) -> tuple[pd.Index, list[str]]:
    """The time of each row, and the columns that it was put together from, which include any that were named."""
    if clashes := [name for name in named if name not in table]:
        raise ValueError(f"Column {clashes[0]!r} is given for time=, and also for target= or series=. Choose one.")
    if len(named) < 2:
        return _find_times(table, next(iter(named), None), time_format)
    times, used = _find_times(table[named], None, time_format)
    if unused := [name for name in named if name not in used]:
        raise ValueError(f"Column {unused[0]!r} cannot be added to the times in {used[0]!r}. Leave it out of time=.")
    return times, used


def _find_times(table: pd.DataFrame, time: str | None, time_format: str | None) -> tuple[pd.Index, list[str]]:
    parts = {part: name for part, rule in _PARTS.items() for name in table if re.fullmatch(rule, name, re.IGNORECASE)}
    if time is None:
        dated = [name for name, cells in table.items() if holds_dates(cells)]
        if len(dated) > 1:
            raise ValueError(f"The columns {dated[0]!r} and {dated[1]!r} both hold dates. Name one with time=.")
        if not dated and "year" in parts and parts.keys() & {"month", "quarter", "week"}:
            return _from_parts(table, parts)
        named = [name for name in table if TIME_NAME.search(name) and not table[name].str.fullmatch(CLOCK_TIME).any()]
        if not (dated or named or time_format or _numbers_the_rows(table.iloc[:, 0])):
            raise ValueError(f"None of the columns {', '.join(table):.100} looks like times. Name one with time=.")
        time = (dated or list(filter(TIME_NAME.fullmatch, named)) or named or list(table))[0]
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
    # Beside a month or a quarter, weeks are those of the year only if a quarter could not hold so many.
    if (
        "week" in parts
        and "day" not in parts
        and (not parts.keys() & {"month", "quarter"} or table[parts["week"]].nunique() > _MOST_WEEKS_IN_A_QUARTER)
    ):
        mondays = period_starts(year, _whole(table[parts["week"]], 1, 53), "W")
        refuse_first(table[parts["week"]], mondays.isna(), "which is no ISO week of that year. Correct it")
        used = [parts[part] for part in ("year", "quarter", "month", "week") if part in parts]
        return pd.DatetimeIndex(mondays, name="time"), used
    if "month" in parts:
        cells = table[parts["month"]]
        names = pd.to_datetime(cells.str[:3], format="%b", errors="coerce")
        month = names.dt.month if names.notna().all() else _whole(cells, 1, 12)
    else:
        month = 3 * _whole(table[parts["quarter"]], 1, 4) - 2
    day = _whole(table[parts["day"]], 1, 31) if "day" in parts else 1
    days = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    refuse_first(table[parts.get("day", parts["year"])], days.isna(), "which that month does not have. Correct it")
    used = [name for part, name in parts.items() if part not in ("week", "hour", "minute")]
    return _with_hours(pd.DatetimeIndex(days, name="time"), table, parts, used)


def _are_values(cells: pd.Series) -> bool:
    """Whether a column holds numbers or dates, and not names."""
    distinct = cells.drop_duplicates().iloc[:200]
    return 2 * sum(map(is_value, distinct)) >= len(distinct)


def series_columns(table: pd.DataFrame, times: pd.Index) -> list[str]:
    """The fewest columns of names or ids that tell apart the rows that share a time."""
    if times.duplicated(keep=False).mean() < 0.5:
        return []
    names = [name for name, cells in table.items() if _KEY.fullmatch(name) or not _are_values(cells)]
    names = [name for name in names if not _TIME_PART.fullmatch(name)]
    names = [name for name in names if 1 < table[name].nunique() <= len(table) / 2 and table[name].ne("").all()]
    keyed = table.set_axis(times).rename_axis("\0").reset_index()
    for count in (1, 2, 3):
        for keys in combinations(names[:8], count):
            # A few repeats, as from a change of the clocks, do not count against a key.
            if keyed.duplicated(["\0", *keys]).mean() < 0.02:
                return list(keys)
    return []
