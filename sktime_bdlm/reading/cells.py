"""The cells of a delimited text file, under its header and by line number."""

import csv
import io
import re
from pathlib import Path

import pandas as pd

# Commas come after the others, since they may be decimal marks between them.
_SEPARATORS = "\t;|, "
_LINES_SAMPLED, _MOST_TITLES = 500, 3
_VALUE = re.compile(r"[-+−($€£ ]*[.,]?\d[^A-Za-z]*(?:[eETQM][-+]?\d.*|[AP]M|Z|UTC)?|.*\b\d{4}(?:\D.*)?", re.IGNORECASE)
_MONTH_FIRST = re.compile(r"(?:\d+[- ])?[A-Za-z]{3,9}[- ]\d.*")
TIME_NAME = re.compile(r"time|date|datum|stamp|period|month|quarter|year|week|\bday\b|^ds$|^t$|^step$", re.IGNORECASE)

Lines = dict[int, list[str]]


def refuse_first(cells: pd.Series, is_wrong: pd.Series, problem: str) -> None:
    """Name the line of the first wrong cell in a column, if there is one."""
    if is_wrong.any():
        line = is_wrong.idxmax()
        raise ValueError(f"Line {line} has {cells[line]!r:.40} in column {cells.name!r}, {problem}.")


def read_cells(path: Path, encoding: str | None) -> tuple[pd.DataFrame, dict[str, str], str]:
    """The cells as text with the line numbers as their index, any units from below the header, and the separator."""
    text = _decode(path, encoding)
    separator = _separator(text)
    lines = _split(text, separator)
    header_line, first_line = _find_header(lines, path)
    header, units = lines[header_line], next((lines[n] for n in range(header_line + 1, first_line) if n in lines), [])
    rows = {number: cells for number, cells in lines.items() if number >= first_line and cells != header}
    while _is_remark(rows[last := max(rows)]):
        del rows[last]
    width = max((j + 1 for j, name in enumerate(header) if name), default=0)
    if len(header) + 1 == len(rows[first_line]) and all(cells[-1] for cells in rows.values()) and _is_r_table(rows):
        header, width = ["", *header], width + 1  # R writes no name above its row names
    for number, cells in rows.items():
        if any(cells[width:]):
            raise ValueError(
                f"Line {number} has more cells than the header on line {header_line} has names. "
                f"Name the column, or put quotes around values that hold a {separator!r}."
            )
        if len(cells) < width:
            raise ValueError(f"Line {number} has {len(cells)} fields and not {width}. Mend or delete it.")
    table = pd.DataFrame([cells[:width] for cells in rows.values()], list(rows), header[:width], dtype=object)
    table = table.loc[:, (table.columns != "") | table.ne("").any().to_numpy()]
    if len(twice := table.columns[table.columns.duplicated()]):
        raise ValueError(f"Two columns on line {header_line} are called {twice[0]!r}. Rename one.")
    return table, dict(zip(header, units, strict=False)), separator


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    try:
        text = raw.decode(encoding or ("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except UnicodeDecodeError:
        if encoding is not None:
            raise
        text = raw.decode("cp1252", errors="replace")  # as Windows software writes °C
    if "\0" in text:
        raise ValueError(f"{path.name} is not a text file. Save it as CSV, or give its encoding as encoding=.")
    return text


def _split(text: str, separator: str) -> Lines:
    """The cells of each line that has any, and is no comment."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    lines: Lines = {}
    number = 1
    try:
        for row in reader:
            cells = [cell.strip().replace("\xa0", " ") for cell in row]
            if any(cells) and not (cells[0].startswith("#") and (lines or sum(map(bool, cells)) < 2 or cells[0][1:])):
                lines[number] = cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Line {number} cannot be read: {error}. Check its quotation marks.") from None
    return lines


def _separator(text: str) -> str:
    """The first separator that splits most lines."""
    sample = "\n".join(text.splitlines()[:_LINES_SAMPLED])
    for separator in _SEPARATORS:
        lines = _split(sample, separator).values()
        if 2 * sum(len(cells) > 1 for cells in lines) > len(lines):
            return separator
    return ","


def _is_data(cells: list[str]) -> bool:
    """Whether most of a line's cells are times or numbers, or it has two of them."""
    values = sum(bool(_VALUE.fullmatch(cell) or _MONTH_FIRST.fullmatch(cell)) for cell in cells)
    return values >= 2 or (values == 1 and bool(re.match(r"\d", cells[0])))


def _is_remark(cells: list[str]) -> bool:
    return sum(map(bool, cells)) == 1 and not cells[0][:1].isdigit() and bool(cells[0])


def _is_r_table(rows: Lines) -> bool:
    return [cells[0] for cells in rows.values()] == [str(k + 1) for k in range(len(rows))]


def _find_header(lines: Lines, path: Path) -> tuple[int, int]:
    """The numbers of the header's line and of the first line of data."""
    numbers = list(lines)[:_LINES_SAMPLED]
    rows = [n for n in numbers if len(lines[n]) > 1 and _is_row(lines[n])]
    if len(numbers) < 2 or not rows:
        raise ValueError(f"{path.name} needs a header and rows with a time and a reading, separated by commas.")
    names = [n for n in numbers if n not in rows and (sum(map(bool, lines[n])) > 1 or not lines[n][0])]
    # A title such as "Pier 3, 2019" looks like a row, but it stands above a header that names the time.
    timed = [n for n in names if _names_the_time(lines[n]) and sum(row < n for row in rows) <= _MOST_TITLES]
    first = next((n for n in rows if n > min(timed, default=0)), rows[0])
    if not (above := [n for n in names if n < first]):
        raise ValueError(f"Line {first} holds data. Add a header above it that names the columns.")
    wide = [n for n in above if sum(map(bool, lines[n])) >= sum(map(bool, lines[first])) - 1] or above
    named = [n for n in wide if n in timed]
    header = max(named, key=lambda n: (sum(map(bool, lines[n])), n)) if named else wide[-1]
    # Units may stand below the header, but a line with a value is data, however it is spoilt.
    below = (n for n in numbers if header < n < first and any(re.match(r"[-+]?\d[\d.,:/ -]*$", c) for c in lines[n]))
    return header, next(below, first)


def _names_the_time(cells: list[str]) -> bool:
    return not _is_setting(cells) and any(TIME_NAME.search(cell) for cell in cells)


def _is_setting(cells: list[str]) -> bool:
    """Whether a line above the header is like "Start time:, noon"."""
    return cells[0].endswith((":", "="))


def _is_row(cells: list[str]) -> bool:
    """Whether a line is data, and not a title, a setting or names that hold numbers."""
    if cells[0].startswith("TOA5") or _is_setting(cells) or _is_remark(cells) or not _is_data(cells):
        return False
    return not any(re.fullmatch(r"date|time|datetime|timestamp|ds", cell, re.IGNORECASE) for cell in cells)
