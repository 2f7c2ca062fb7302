"""Times from text, in the one order of day, month and year that the whole file allows."""

import re
from warnings import warn

import numpy as np
import pandas as pd

from sktime_bdlm.reading.cells import MONTH, is_date, name_first, refuse_first

_THREE_NUMBERS = r"^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d),?(.*)$"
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
# Dates are evenly spaced if the longest gap is at most the first multiple of the usual one, as after a long weekend.
# The wrong order of day and month leaves gaps of at least the second multiple.
_EVEN, _UNEVEN = 4, 20
# A file may hold regressors for the future, but hardly for more years than this.
_YEARS_AHEAD = 10
_FIRST_USUAL_YEAR = 1969  # of two-digit years, by the POSIX convention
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
    elif text.str.match(_THREE_NUMBERS).mean() > 0.5:
        times = _in_any_order(cells, text, in_utc)
    else:
        times = _unambiguous(text, in_utc)
    expected = time_format or "2024-06-01 13:00"
    refuse_first(
        cells, times.isna(), f"which is not a time like {expected}. Correct or delete it, or give time_format="
    )
    has_century = "%y" not in time_format if time_format else cells.str.contains(r"(?<![\d+])(?<!:\d\d.)\d{4}").any()
    return pd.DatetimeIndex(times if has_century else _in_their_century(cells, times), name=cells.name)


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
    if may_be_dates and ("date" in name or _unevenness(numbers) > _EVEN):
        problem = "which is taken for a count of steps. If it is a date, give time_format=, as in '%y%m%d' or '%d%m%y'"
        warn(name_first(cells, numbers.notna(), problem), stacklevel=5)
    return pd.Index(numbers.astype(np.int64))


def _unambiguous(text: pd.Series, in_utc: bool) -> pd.Series:
    """Times that start with their year or name their month, and NaT for any others."""
    if text.str.fullmatch(r"[A-Za-z]{3}[- ]\d\d").all():
        months = pd.to_datetime(text.str.replace(" ", "-"), format="%b-%y", errors="coerce")
        # Consecutive days with no year would be read as years, and then the months would come out of order.
        is_days = months.dt.month.nunique() > 1 and months.diff().abs().median() >= pd.Timedelta(days=365)
        refuse_first(
            text, months.notna() & is_days, "which may end in a day or a year. Give time_format=, as in '%b-%y'"
        )
        return months
    # A logger may write midnight as 24:00 of the day before.
    is_late = text.str.contains(r"[ T]24:00").astype(bool)
    text = text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    text = text.where(text.str.contains(r"\d"), "")  # pandas would take "today"
    times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=in_utc)
    if times.isna().any():
        is_clear = text.str.contains(rf"^\d{{4}}-\d\d?-\d|{MONTH}.*\d{{4}}|\d{{4}}.{MONTH}|\d.{MONTH}.\d", case=False)
        # dateutil would swap the day and month of an impossible date.
        is_clear &= ~text.str.match(r"\d{4}-(?:1[3-9]|[2-9]\d)")
        times = pd.to_datetime(text.where(is_clear | times.notna(), ""), format="mixed", errors="coerce", utc=in_utc)
    return times + pd.to_timedelta(is_late.astype(int), unit="D")


def _in_any_order(cells: pd.Series, text: pd.Series, in_utc: bool) -> pd.Series:
    """Times such as 25/11/2019, 11/25/2019 or 19-11-25."""
    first, mark, second, third, rest = (part for _, part in text.str.extract(_THREE_NUMBERS).fillna("").items())

    def as_dates(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
        if (is_short := year.str.len() == 2).any():
            year = year.mask(is_short, _full_years(year[is_short].astype(int)).astype(str))
        return _unambiguous(year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + rest, in_utc)

    day_first, month_first = as_dates(third, second, first), as_dates(third, first, second)
    times, is_settled = _day_or_month_first(day_first, month_first, (mark == ".").all())
    if (first.str.len() + third.str.len() == 4).all():
        year_first = as_dates(first, second, third)
        is_better = np.sign(np.subtract(_plausibility(year_first), _plausibility(times)))
        # Validity and order are evidence, but one slip can tip them, so the span must agree.
        evidence, compactness = (next((sign for sign in signs if sign), 0) for signs in (is_better[:2], is_better[2:]))
        if 2 * times.count() < year_first.count() or (evidence > 0 and compactness > 0):
            return year_first
        # Where nothing tells the orders apart, slashes and points put the year last by convention.
        if evidence > 0 or (evidence == 0 and compactness + (mark == "-").all() > 0):
            examples = "'%y-%m-%d' or '%d-%m-%y'".replace("-", mark.iloc[0])
            problem = f"which may start or end with the year. Give time_format=, as in {examples}"
            refuse_first(cells, year_first != times, problem)
    if not is_settled:
        problem = "which may start with the day or the month. Give time_format=, as in '%d/%m/%Y' or '%m/%d/%Y'"
        refuse_first(cells, day_first != month_first, problem)
    return times


def _day_or_month_first(day_first: pd.Series, month_first: pd.Series, has_points: bool) -> tuple[pd.Series, bool]:
    """The likelier of two readings of some dates, and whether the other is ruled out."""
    faults = day_first.isna().sum(), month_first.isna().sum()
    # Dates with points start with the day wherever they are used.
    if any(faults) or has_points:
        return day_first if faults[0] <= faults[1] else month_first, True
    even, uneven = sorted((day_first, month_first), key=_unevenness)
    return even, _unevenness(even) <= _EVEN and _unevenness(uneven) >= _UNEVEN


def _plausibility(times: pd.Series) -> tuple[int, bool, bool, int]:
    """How many dates are valid, whether they are in order, whether all begin or end a month, and minus their span."""
    valid = times.dropna().drop_duplicates()
    return (
        int(times.count()),
        valid.is_monotonic_increasing or valid.is_monotonic_decreasing,
        bool(valid.dt.is_month_start.all() or valid.dt.is_month_end.all()),
        -(valid.dt.year.max() - valid.dt.year.min()) if len(valid) else 0,
    )


def _unevenness(times: pd.Series) -> float:
    """The longest gap over the usual one."""
    gaps = times.drop_duplicates().sort_values().diff().dropna()
    return float(gaps.max() / gaps.median()) if len(gaps) else 1.0


def _full_years(years: pd.Series) -> pd.Series:
    """Years of which only two digits are known, in the shortest span that does not start far in the future."""
    distinct = np.unique(years.dropna() % 100)
    first, limit = distinct[np.diff(distinct, prepend=distinct[-1] - 100).argmax()], _latest_usual_year()
    first = limit - (limit - first) % 100
    return first + (years - first) % 100


def _latest_usual_year() -> int:
    return pd.Timestamp.now().year + _YEARS_AHEAD


def _in_their_century(cells: pd.Series, times: pd.Series) -> pd.Series:
    """Dates that were written with two-digit years, moved to their `_full_years`."""
    years = _full_years(times.dt.year)
    for shift in set(years - times.dt.year) - {0}:
        times = times.mask(years - times.dt.year == shift, times + pd.DateOffset(years=shift))
    if (is_unusual := ~years.between(_FIRST_USUAL_YEAR, _latest_usual_year())).any():
        problem = f"which is taken to be in {years[is_unusual].iloc[0]}. If that is wrong, write years with four digits"
        warn(name_first(cells, is_unusual, problem), stacklevel=5)
    return times
