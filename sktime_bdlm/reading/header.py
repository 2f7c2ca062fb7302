"""The table in the lines of a file: its header, its units and its rows."""

import re
from collections import Counter
from functools import partial
from itertools import islice, takewhile
from typing import NamedTuple
from warnings import warn

import pandas as pd

from sktime_bdlm.reading.cells import TIME_NAME, is_date, is_value
from sktime_bdlm.reading.files import LINES_SAMPLED, Lines

_PLAIN_TIME_NAME = re.compile(r"date|time|datetime|timestamp|ds|t", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"[-+]?\d[\d.,:/ -]*$")
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")


class _Marker(NamedTuple):
    """The column by which a row of data is recognised: the first of dates, or else the first of numbers."""

    position: int
    holds_dates: bool
    time_format: str | None

    def cell(self, cells: list[str]) -> str:
        return cells[self.position] if self.position < len(cells) else ""

    def is_row(self, cells: list[str]) -> bool:
        return is_date(self.cell(cells), self.time_format) if self.holds_dates else is_value(self.cell(cells))


def find_table(lines: Lines, header_line: int | None, time_format: str | None) -> tuple[pd.DataFrame, dict[str, str]]:
    """The cells as text with the line numbers as their index, and any units from below the header."""
    sample = dict(islice(lines.items(), LINES_SAMPLED))
    marker = _marker([cells for cells in sample.values() if len(cells) > 1], time_format)
    logger = next((n for n, cells in sample.items() if cells[0] == "TOA5"), None)
    if header_line is None:
        # Campbell's header has four lines: the logger, the names, the units, and how each column was processed.
        header_line = (
            _find_header(sample, marker) if logger is None else min((n for n in lines if n > logger), default=0)
        )
    if header_line not in lines:
        raise ValueError(f"Line {header_line} is empty. Give the number of the line of names as header_line=.")
    below = (n for n in lines if n > header_line)
    if logger is None:
        # A line with a time or a plain number is data, however it is spoilt.
        above_data = takewhile(
            lambda n: not (marker.is_row(lines[n]) or any(map(_PLAIN_NUMBER.match, lines[n]))), below
        )
        units = [n for n in above_data if not _is_comment(lines[n])]
    else:
        units = [n for n in islice(below, 2) if not marker.is_row(lines[n])]
    header = lines[header_line]
    table = _as_table(header, header_line, _rows_after(max([header_line, *units]), lines, marker))
    return table, dict(zip(header, lines[units[0]], strict=False)) if units else {}


def _marker(lines: list[list[str]], time_format: str | None) -> _Marker:
    dates, values = (
        Counter(j for cells in lines for j, cell in enumerate(cells) if test(cell))
        for test in (partial(is_date, time_format=time_format), is_value)
    )
    for holds_dates, counts in ((True, dates), (False, values)):
        if common := [j for j, count in counts.items() if 2 * count > max((dates | values).values())]:
            return _Marker(min(common), holds_dates, time_format)
    raise ValueError("The file needs a header and rows with a time and a reading, separated by commas.")


def _is_comment(cells: list[str]) -> bool:
    """Whether a line that is no row of data is a comment. A lone # is the name of a column."""
    return cells[0].startswith("#") and (cells[0] != "#" or not any(cells[1:]))


def _is_setting(cells: list[str]) -> bool:
    """Whether a line above the header is like "Start time:, noon"."""
    return cells[0].endswith((":", "="))


def _is_remark(cells: list[str], marker: _Marker) -> bool:
    """Whether a last line is one cell of words, and not a row whose readings are missing or cut off."""
    return not any(cells[1:]) and not cells[0][0].isdigit() and (len(cells) == 1 or not marker.is_row(cells))


def _find_header(lines: Lines, marker: _Marker) -> int:
    """The line of names: of the full lines above the first typical row, the last that best names the time."""
    shapes = {n: tuple(map(is_value, cells)) for n, cells in lines.items() if len(cells) > 1 and marker.is_row(cells)}
    shapes = {n: shape for n, shape in shapes.items() if not _is_setting(lines[n])} or shapes
    # Of equally common shapes, that of the later rows is typical, since titles come first.
    typical = Counter(reversed(shapes.values())).most_common(1)[0][0]
    first = next(n for n, shape in shapes.items() if shape == typical)
    names = [n for n in lines if n < first and n not in shapes and len(lines[n]) > 1 and not _is_comment(lines[n])]
    if not names:
        raise ValueError(f"Line {min(shapes)} holds data. Add a header above it, or give the header as header_line=.")

    def merit(number: int) -> tuple[bool, ...]:
        cells = lines[number]
        return (
            not _is_setting(cells),
            sum(map(bool, cells)) >= sum(map(bool, lines[first])) - 1 and any(cells[1:]),
            any(map(_PLAIN_TIME_NAME.fullmatch, cells)),
            not any(map(is_value, cells)),
            bool(TIME_NAME.search(marker.cell(cells) if marker.holds_dates else " ".join(cells))),
        )

    header = max(reversed(names), key=merit)
    if header - 1 in names and merit(header - 1) == merit(header):
        warn(
            f"Line {header} is taken for the header, and not line {header - 1}. Choose with header_line=.", stacklevel=4
        )
    if skipped := [n for n in shapes if n < header and len(lines[n]) == len(typical) and not _is_comment(lines[n])]:
        warn(
            f"Line {skipped[0]} looks like data, but is skipped, since it stands above the header on line {header}. "
            "If it is data, move it below the header. If not, confirm the header with header_line=.",
            stacklevel=4,
        )
    return header


def _rows_after(last_line: int, lines: Lines, marker: _Marker) -> Lines:
    """The lines below the header, less comments, a closing remark, and the repeated headers of joined files."""
    headers = {tuple(cells) for n, cells in lines.items() if n <= last_line and not marker.is_row(cells)}
    rows = {n: cells for n, cells in lines.items() if n > last_line and tuple(cells) not in headers}
    marked = {n: cells for n, cells in rows.items() if cells[0].startswith("#")}
    names = {cells[0] for cells in marked.values() if marker.is_row(cells)}  # such as "#12 Mall"
    comments = [n for n, cells in marked.items() if not (cells[0] in names or _SPREADSHEET_ERROR.match(cells[0]))]
    if doubtful := [n for n in comments if any(map(is_value, rows[n][1:]))]:
        warn(f"Line(s) {str(doubtful)[1:-1]:.100} hold values, but are skipped as comments.", stacklevel=4)
    for number in comments:
        del rows[number]
    while rows and _is_remark(rows[next(reversed(rows))], marker):
        rows.popitem()
    if not rows:
        raise ValueError(f"The file needs a header and rows, but has no row below line {last_line}.")
    return rows


def _as_table(header: list[str], header_line: int, rows: Lines) -> pd.DataFrame:
    width = max(j + 1 for j, name in enumerate(header) if name)
    if all(len(cells) == len(header) + 1 and cells[0] == str(k) for k, cells in enumerate(rows.values(), 1)) and any(
        cells[-1] for cells in rows.values()
    ):
        header, width = ["", *header], width + 1  # R writes no name above its row names
    for number, cells in rows.items():
        if any(cells[width:]):
            raise ValueError(
                f"Line {number} has more cells than the header on line {header_line} has names. "
                "Name the column, or put quotes around values that hold the separator."
            )
        if len(cells) < width:
            raise ValueError(f"Line {number} has {len(cells)} fields and not {width}. Mend or delete it.")
    table = pd.DataFrame([cells[:width] for cells in rows.values()], list(rows), header[:width], dtype=object)
    table = table.loc[:, (table.columns != "") | table.ne("").any().to_numpy()]
    if len(twice := table.columns[table.columns.duplicated()]):
        raise ValueError(f"Two columns on line {header_line} are called {twice[0]!r}. Rename one.")
    return table
