"""Written dates, in the one order of day, month and year that the whole file allows, and in the right century."""

from warnings import warn

import numpy as np
import pandas as pd

from sktime_bdlm.reading.cells import MONTH, name_first, refuse_first

_THREE_NUMBERS = r"^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d),?(.*)$"
# Dates are evenly spaced if the longest gap is at most the first multiple of the usual one, as after a long weekend.
# The wrong order of day and month leaves gaps of at least the second multiple.
_EVEN, _UNEVEN = 4, 20
# A file may hold regressors for the future, but hardly for more years than this.
_YEARS_AHEAD = 10
_FIRST_USUAL_YEAR = 1969  # of two-digit years, by the POSIX convention


def parse_dates(cells: pd.Series, text: pd.Series, in_utc: bool) -> pd.Series:
    """The dates in ``text``, which is ``cells`` tidied, with NaT for any that cannot be read."""
    if text.str.match(_THREE_NUMBERS).mean() > 0.5:
        return _in_any_order(cells, text, in_utc)
    return _unambiguous(text, in_utc)


def is_evenly_spaced(times: pd.Series) -> bool:
    """Whether no gap between some dates or numbers is much longer than the usual gap."""
    return _unevenness(times) <= _EVEN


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
    return even, is_evenly_spaced(even) and _unevenness(uneven) >= _UNEVEN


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


def in_their_century(cells: pd.Series, times: pd.Series) -> pd.Series:
    """Dates that were written with two-digit years, moved to their `_full_years`."""
    years = _full_years(times.dt.year)
    for shift in set(years - times.dt.year) - {0}:
        times = times.mask(years - times.dt.year == shift, times + pd.DateOffset(years=shift))
    if (is_unusual := ~years.between(_FIRST_USUAL_YEAR, _latest_usual_year())).any():
        problem = f"which is taken to be in {years[is_unusual].iloc[0]}. If that is wrong, write years with four digits"
        warn(name_first(cells, is_unusual, problem), stacklevel=5)
    return times
