"""Times from text, with the order of day and month that the whole file shows."""

import re

import numpy as np
import pandas as pd

from sktime_bdlm.reading.cells import refuse_first

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY_AND_MONTH = r"^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d),?(.*)$"
_ZONE = r"(?<=\d:\d\d)(?::\d\d(?:\.\d+)?)? ?(Z|UTC|GMT|[+-]\d\d:?(?:\d\d)?)$"
_DATE = "|".join(
    [
        r"\d{4}[-/.]\d\d?(?:[-/.]\d|$)|\d{8}T\d",  # 2019-11-25
        r"\d\d?([-/.]) ?\d\d?\1 ?\d\d|\d\d?/\d{4}$",  # 25/11/2019
        r"\d{4}[- ]?[QMW]\d|Q\d[- ]\d{4}",  # 2019 Q4
        rf"(?:\w+,? )?(?:\d+\w*[- .]*)?{_MONTH}[-., ]*\d|\d{{4}}[- ]{_MONTH}",  # 25 Nov 2019
    ]
)
_REWRITES = (
    (r"^(\d\d?)/(\d{4})$", r"\2-\1"),
    (r"^Q(\d)[- ](\d{4})$", r"\2Q\1"),
    (r"^(\d{4})[- ]?M(\d\d?)$", r"\1-\2"),
    (r"^(\d{4})[/.](\d\d?)[/.](\d)", r"\1-\2-\3"),
    (r" ?(?:UTC|GMT)$", "Z"),
)
# Digits alone, in a column whose name says that they are times.
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SPREADSHEET_DAYS = (20_000, 80_000)  # since 1899-12-30, so from 1954 to 2119
CLOCK_TIME = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[APap][Mm])?(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))?"


def holds_dates(cells: pd.Series) -> bool:
    """Whether a column is one of dates, even if some cells are spoilt."""
    sample = cells[cells != ""].iloc[:200]
    is_date = sample.str.match(_DATE, flags=re.IGNORECASE) & ~sample.str.fullmatch(r"\d+\.\d+")
    return bool(len(sample)) and is_date.mean() > 0.5


def parse_times(cells: pd.Series, time_format: str | None) -> pd.Index:
    """A column as dates or as whole numbers."""
    refuse_first(cells, cells == "", "where a time should be. Fill it in or delete the line")
    if time_format is None and cells.str.fullmatch(r"-?\d+(?:[.,]\d+)?").mean() > 0.5:
        return _from_numbers(cells)
    text = cells
    for pattern, replacement in _REWRITES if time_format is None else ():
        text = text.str.replace(pattern, replacement, regex=True)
    zones = text.str.extract(_ZONE)[0]
    refuse_first(cells, zones.isna() != zones.isna().iloc[0], "but all times must have a time zone, or none")
    in_utc = zones.nunique() > 1
    if time_format is not None:
        times = pd.to_datetime(text, format=time_format, errors="coerce", utc=in_utc)
    elif text.str.match(_DAY_AND_MONTH).mean() > 0.5:
        times = _in_either_order(cells, text, in_utc)
    else:
        times = _unambiguous(text, in_utc)
    expected = time_format or "2024-06-01 13:00"
    refuse_first(cells, times.isna(), f"which is not a time like {expected}. Correct it, or give time_format=")
    return pd.DatetimeIndex(times)


def _from_numbers(cells: pd.Series) -> pd.Index:
    """Dates in digits, seconds since 1970 or a spreadsheet's days if the column's name says so, and else steps."""
    numbers, name = pd.to_numeric(cells.str.replace(",", "."), errors="coerce"), str(cells.name).lower()
    refuse_first(cells, numbers.isna(), "which is not a time like the others. Correct it")
    if (length := int(cells.str.len().median())) in _COMPACT and cells.str.match("19|20").all():
        times = pd.to_datetime(cells, format=_COMPACT[length], errors="coerce")
        if times.notna().all():
            return pd.DatetimeIndex(times)
    if re.search("time|date|stamp|epoch", name):
        for unit, per_second in (("s", 1), ("ms", 1000)):
            if numbers.between(5e8 * per_second, 5e9 * per_second).all():
                return pd.DatetimeIndex(pd.to_datetime(numbers, unit=unit, utc=True))
        if numbers.between(*_SPREADSHEET_DAYS).all() and ("date" in name or (numbers % 1).any()):
            return pd.DatetimeIndex(pd.to_datetime(numbers, unit="D", origin="1899-12-30")).round("s")
    refuse_first(cells, numbers % 1 != 0, "but a time must be a date or a whole number. Convert it, or give time=")
    return pd.Index(numbers.astype(np.int64))


def _unambiguous(text: pd.Series, in_utc: bool) -> pd.Series:
    """Times that start with their year or name their month, and NaT for any others."""
    if len(quarters := text.str.extract(r"^(\d{4})[- ]?Q([1-4])$").dropna()):
        text = (quarters[0] + "-" + (3 * quarters[1].astype(int) - 2).astype(str)).reindex(text.index, fill_value="")
    if text.str.fullmatch(r"\d{4}-?W\d\d").any():
        return pd.to_datetime(text.str.replace("-", "") + "1", format="%GW%V%u", errors="coerce")
    if text.str.fullmatch(r"[A-Za-z]{3}-\d\d").all():
        return pd.to_datetime(text, format="%b-%y", errors="coerce")
    # A logger may write midnight as 24:00 of the day before.
    is_late = text.str.contains(r"[ T]24:00").astype(bool)
    text = text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    text = text.where(text.str.contains(r"\d"), "")  # pandas would take "today"
    times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=in_utc)
    if times.isna().any():
        is_clear = text.str.contains(
            rf"^\d{{4}}-\d\d?-\d|{_MONTH}.*\d{{4}}|\d{{4}}.{_MONTH}|\d.{_MONTH}.\d", case=False
        )
        # dateutil would swap the day and month of an impossible date.
        is_clear &= ~text.str.match(r"\d{4}-(?:1[3-9]|[2-9]\d)")
        times = pd.to_datetime(text.where(is_clear | times.notna(), ""), format="mixed", errors="coerce", utc=in_utc)
    return times + pd.to_timedelta(is_late.astype(int), unit="D")


def _in_either_order(cells: pd.Series, text: pd.Series, in_utc: bool) -> pd.Series:
    """Times such as 25/11/2019 or 11/25/2019."""
    first, mark, second, year, rest = (part for _, part in text.str.extract(_DAY_AND_MONTH).fillna("").items())
    year = year.mask(year.str.len() == 2, year.lt("69").map({True: "20", False: "19"}) + year)
    day_first, month_first = (
        _unambiguous(year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + rest, in_utc)
        for day, month in ((first, second), (second, first))
    )
    faults = day_first.isna().sum(), month_first.isna().sum()
    # Dates with points start with the day wherever they are used.
    if faults[0] != faults[1] or faults[0] or (mark == ".").all() or day_first.equals(month_first):
        return day_first if faults[0] <= faults[1] else month_first
    (even, times), (uneven, _) = sorted(((_unevenness(t), t) for t in (day_first, month_first)), key=lambda p: p[0])
    if even > 4 or uneven < 20:
        problem = "which may start with the day or the month. Give time_format=, as in '%d/%m/%Y' or '%m/%d/%Y'"
        refuse_first(cells, day_first != month_first, problem)
    return times


def _unevenness(times: pd.Series) -> float:
    """The longest gap over the usual one."""
    gaps = times.drop_duplicates().sort_values().diff().dropna()
    return float(gaps.max() / gaps.median()) if len(gaps) else 1.0
