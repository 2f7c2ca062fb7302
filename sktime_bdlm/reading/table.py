"""A file as the y and X of a forecaster."""

import re
import unicodedata
from pathlib import Path
from typing import Any
from warnings import warn

import pandas as pd

from sktime_bdlm._checks import as_list, check_choice, check_count
from sktime_bdlm.reading import roles
from sktime_bdlm.reading.cells import CLOCK_TIME, name_first
from sktime_bdlm.reading.files import read_source
from sktime_bdlm.reading.header import find_table
from sktime_bdlm.reading.numbers import decimal_mark, holds_numbers, is_missing, parse_numbers
from sktime_bdlm.reading.times import holds_dates

_TARGET_NAMES = ("y", "target")
_CALENDAR_NAMES = ("year", "quarter", "month", "week", "weekday", "day", "hour", "minute", "time")
_MOST_CATEGORIES = 100


def read_series(
    path: str | Path,
    target: Any = None,
    *,
    time: Any = None,
    series: Any = None,
    regressors: Any = None,
    time_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    sheet_name: str | int | None = None,
) -> tuple[pd.Series | pd.DataFrame, pd.DataFrame | None]:
    """Read a CSV file, a logger's file such as Campbell's TOA5, a workbook or a Parquet file as y and X.

    The separator, the header, the decimal mark and the order of day and month are taken from the whole
    file. If the file leaves any of these ambiguous, or a cell cannot be read, an error names the line. Names of
    columns may be given in any letter case.

    Parameters
    ----------
    path : str or Path
        Its extension tells the format and any compression. Workbooks and Parquet need the ``files`` extra.
    target : str or list of str, optional
        The column or columns of readings. By default one called ``y`` or ``target``, or else the first
        that holds numbers and is not a time column, with a warning if there are others.
    time : str or list of str, optional
        The column of dates or whole numbers. By default it is found. A time of day or an hour in another
        column is added to it, and columns of years and months or weeks are put together.
    series : str or list of str, optional
        The columns that hold the series identifiers in a long-format file. Here ``series`` names columns, and does
        not select a series. By default such columns are looked for if the times repeat.
    regressors : str or list of str, optional
        The columns of X. By default all others with numbers or categories, except a column of row numbers. A
        warning names any other text that is left out.
    time_format : str, optional
        Such as ``"%d/%m/%Y %H:%M"``.
    decimal : "." or ",", optional
    encoding : str, optional
        By default UTF-8, UTF-16 with a byte order mark, or else Windows-1252.
    header_line : int, optional
        The number of the line that names the columns, counted from 1 as in an editor. By default it is found.
    sheet_name : str or int, optional
        The sheet of a workbook, by name or by position from 0. By default the first, with a warning if
        there are others.

    Returns
    -------
    y : pandas.Series, or pandas.DataFrame for several targets
        In order of time, with NaN for missing readings. A long file gives a panel, with the series' names
        first in the index. ``y.attrs["unit"]`` holds any unit from below the header, or for several
        targets a dict of units by column.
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
    header_line = None if header_line is None else check_count("header_line", header_line, 1)
    source = read_source(Path(path), encoding, sheet_name, decimal or ".")
    cells, units = find_table(source.lines, header_line or source.header_line, time_format)
    asked = {"target": target, "time": time, "series": series, "regressors": regressors}
    named = {role: [roles.find_column(cells, name, role) for name in as_list(names)] for role, names in asked.items()}
    free = cells.drop(columns=[*named["target"], *named["series"]])
    times, taken = roles.take_times(free, named["time"], time_format)
    times = times.tz_convert(source.zones[taken[0]]) if taken[0] in source.zones else times
    counters = [name for name in roles.counters(free) if name not in taken]
    free = free.drop(columns=[*taken, *counters])
    keys = named["series"] if series is not None else roles.series_columns(free, times)
    free = free.drop(columns=keys, errors="ignore")
    targets = list(dict.fromkeys(named["target"])) or [_target(free, named["regressors"], list(cells))]
    others = named["regressors"] if regressors is not None else _regressors(free.drop(columns=targets, errors="ignore"))
    numeric = [*targets, *(name for name in others if _is_numeric(cells[name]))]
    decimal = decimal or decimal_mark(cells[numeric], source.separator)
    table = cells[[*keys, *others]].mask(cells[[*keys, *others]] == "")
    for name in numeric:
        table[name] = parse_numbers(cells[name], decimal, "" if name in targets else ", give regressors= without it,")
    for name in table.columns.difference(numeric):
        _warn_of_near_twins(table[name].dropna())
    if empty := [name for name in targets if table[name].isna().all()]:
        raise ValueError(f"Column {empty[0]!r} has no readings. Name another with target=.")
    # A logger that is read twice repeats its rows with their record numbers.
    is_new = ~cells.duplicated().to_numpy() | ("record" not in map(str.lower, counters))
    table = _indexed(table[is_new], times[is_new].rename(times.name or None), keys)
    y, X = table[targets if len(targets) > 1 else targets[0]].copy(), table.drop(columns=targets)
    if known := {name: units[name] for name in targets if units.get(name)}:
        y.attrs["unit"] = known if len(targets) > 1 else known[targets[0]]
    return y, X.infer_objects() if X.shape[1] else None


def _is_numeric(cells: pd.Series) -> bool:
    return holds_numbers(cells) and not holds_dates(cells) and not cells.iloc[:50].str.fullmatch(CLOCK_TIME).any()


def _target(table: pd.DataFrame, regressors: list[str], columns: list[str]) -> str:
    numeric = [name for name, cells in table.items() if _is_numeric(cells)]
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
        text = cells[cells != ""]
        is_categories = 2 * len(text) > len(cells) and 1 < text.nunique() <= min(len(text) / 2, _MOST_CATEGORIES)
        if _is_numeric(cells) or (is_categories and not holds_dates(cells) and not is_missing(cells).all()):
            names.append(name)
        elif text.nunique() > 1 or 0 < len(text) < len(cells):
            left_out.append(name)
    if left_out:
        warn(f"The text in {', '.join(map(repr, left_out))} is left out of X. Choose with regressors=.", stacklevel=3)
    return names


def _warn_of_near_twins(names: pd.Series) -> None:
    """Warn of names that differ only in letter case, character width or surrounding punctuation."""
    first: dict[str, str] = {}
    for name in names.value_counts().index:
        bare = re.sub(r"^[#\s]+|[.,;:!\s]+$", "", unicodedata.normalize("NFKC", name).casefold())
        if (twin := first.setdefault(bare, name)) != name:
            problem = f"which is kept apart from {twin!r}. If the two are the same, correct it"
            warn(name_first(names, names == name, problem), stacklevel=3)
            return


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
