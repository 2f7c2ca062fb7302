"""A file as the y and X of a forecaster."""

from pathlib import Path
from typing import Any
from warnings import warn

import pandas as pd

from sktime_bdlm._checks import as_list, check_choice
from sktime_bdlm.reading import roles
from sktime_bdlm.reading.cells import read_cells
from sktime_bdlm.reading.numbers import decimal_mark, holds_numbers, is_missing, parse_numbers
from sktime_bdlm.reading.times import CLOCK_TIME, holds_dates

_TARGET_NAMES = ("y", "target")
_CALENDAR_NAMES = ("year", "quarter", "month", "week", "weekday", "day", "hour", "minute", "time")
_MOST_CATEGORIES = 100


def read_series(
    path: str | Path,
    target: str | None = None,
    *,
    time: str | None = None,
    series: Any = None,
    regressors: Any = None,
    time_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[pd.Series, pd.DataFrame | None]:
    """Read a CSV file, or a logger's file such as Campbell's TOA5, as y and X.

    The separator, the header, the decimal mark and the order of day and month are taken from the whole
    file. What it leaves ambiguous, and any cell that cannot be read, is an error that names the line.
    Names of columns may be given in any letter case.

    Parameters
    ----------
    path : str or Path
    target : str, optional
        The column of readings. By default one called ``y`` or ``target``, or else the first that
        holds numbers and is no part of the time, with a warning if there are others.
    time : str, optional
        The column of dates or whole numbers. By default it is found. A time of day or an hour in another
        column is added to it, and columns of years and months are put together.
    series : str or list of str, optional
        The columns that name the series of a long file. By default they are found if the times repeat.
    regressors : str or list of str, optional
        The columns of X. By default all others with numbers or categories, but for a count of the rows.
        A warning names any other text that is left out.
    time_format : str, optional
        Such as ``"%d/%m/%Y %H:%M"``.
    decimal : "." or ",", optional
    encoding : str, optional
        By default UTF-8, UTF-16 with a byte order mark, or else Windows-1252.

    Returns
    -------
    y : pandas.Series
        In order of time, with NaN for missing readings. A long file gives a panel, with the series' names
        first in the index. ``y.attrs["unit"]`` holds any unit from below the header.
    X : pandas.DataFrame or None
        With the same index.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from sktime_bdlm import read_series
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "sales.csv").write_text("Sales;Day\\n1,5;25.11.2019\\n2,25;26.11.2019")
    ...     y, X = read_series(Path(folder, "sales.csv"), "sales")
    >>> y.tolist(), str(y.index[0].date())
    ([1.5, 2.25], '2019-11-25')
    """
    check_choice("decimal", decimal, (None, ".", ","))
    cells, units, separator = read_cells(Path(path), encoding)
    asked = {"target": target, "time": time, "series": series, "regressors": regressors}
    named = {role: [roles.find_column(cells, name, role) for name in as_list(names)] for role, names in asked.items()}
    free = cells.drop(columns=[*named["target"], *named["series"]])
    times, taken = roles.take_times(free, next(iter(named["time"]), None), time_format)
    counters = [name for name in roles.counters(free) if name not in taken]
    free = free.drop(columns=[*taken, *counters])
    keys = named["series"] if series is not None else roles.series_columns(free, times)
    free = free.drop(columns=keys, errors="ignore")
    numeric = [name for name, column in free.items() if _is_numeric(column)]
    target = named["target"][0] if named["target"] else _target(numeric, named["regressors"], list(cells))
    others = named["regressors"] if regressors is not None else _regressors(free.drop(columns=target, errors="ignore"))
    numeric = [target, *(name for name in others if _is_numeric(cells[name]))]
    decimal = decimal or decimal_mark(cells[numeric], separator)
    table = cells[[*keys, *others]].mask(cells[[*keys, *others]] == "")
    for name in numeric:
        table[name] = parse_numbers(cells[name], decimal, "" if name == target else ", give regressors= without it,")
    if table[target].isna().all():
        raise ValueError(f"Column {target!r} has no readings. Name another with target=.")
    # A logger that is read twice repeats its rows with their numbers.
    is_new = ~cells.duplicated().to_numpy() | (not counters)
    table = _indexed(table[is_new], times[is_new].rename(times.name or None), keys)
    y = table.pop(target)
    if units.get(target):
        y.attrs["unit"] = units[target]
    return y, table.infer_objects() if table.shape[1] else None


def _is_numeric(cells: pd.Series) -> bool:
    return holds_numbers(cells) and not holds_dates(cells) and not cells.iloc[:50].str.fullmatch(CLOCK_TIME).any()


def _target(numeric: list[str], regressors: list[str], columns: list[str]) -> str:
    names = [name for name in numeric if name not in regressors and name.lower() not in _CALENDAR_NAMES]
    if not names:
        raise ValueError(f"None of the columns {', '.join(columns):.100} holds readings. Name one with target=.")
    if named := [name for name in names if name.lower() in _TARGET_NAMES]:
        return named[0]
    if len(names) > 1:
        warn(
            f"The first column of numbers, {names[0]!r}, is taken for the readings. Choose with target=.", stacklevel=3
        )
    return names[0]


def _regressors(table: pd.DataFrame) -> list[str]:
    """The columns of numbers or categories. Text that never changes tells nothing, and other text warns."""
    names, left_out = [], []
    for name, cells in table.items():
        text = cells[~is_missing(cells)]
        is_categories = 2 * len(text) > len(cells) and 1 < text.nunique() <= min(len(text) / 2, _MOST_CATEGORIES)
        if _is_numeric(cells) or (is_categories and not holds_dates(cells)):
            names.append(name)
        elif text.nunique() > 1 or 0 < len(text) < len(cells):
            left_out.append(name)
    if left_out:
        warn(f"The text in {', '.join(map(repr, left_out))} is left out of X. Choose with regressors=.", stacklevel=3)
    return names


def _indexed(table: pd.DataFrame, times: pd.Index, keys: list[str]) -> pd.DataFrame:
    """A table by line number as one by series and time, in order."""
    lines = table.index
    for key in keys:
        if table[key].isna().any():
            raise ValueError(f"Line {table[key].isna().idxmax()} has no name in column {key!r}. Fill it in.")
        if table[key].str.fullmatch(r"0|[1-9]\d{0,17}").all():
            table = table.astype({key: "int64"})
    table = table.set_index([*keys, times]) if keys else table.set_axis(times)
    if (repeated := table.index.duplicated()).any():
        warn(
            f"Line {lines[repeated][0]} has the time of an earlier line, as do {repeated.sum() - 1} more. All are "
            "kept, as readings that share a time. If they belong to several series, name that column with series=.",
            stacklevel=3,
        )
    return table.sort_index(kind="stable")
