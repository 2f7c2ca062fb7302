"""The lines of a text file, a workbook or a Parquet file, as cells of text."""

import csv
import io
import re
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from warnings import warn

import pandas as pd
from charset_normalizer import from_bytes
from pandas.io.common import get_handle

from sktime_bdlm.reading.cells import is_value

Lines = dict[int, list[str]]  # the cells of each line that has any, by its number from 1

LINES_SAMPLED = 500
# The first megabyte is judged whole, since one name may be all that is not ASCII. The default threshold of 0.2
# for implausible text rejects German and Portuguese names, and one of 0.5 accepts Chinese text as Windows-1252.
_DECODING: dict[str, Any] = {
    "cp_isolation": ["utf_8", "utf_16", "cp1252"],
    "steps": 1,
    "chunk_size": 2**20,
    "threshold": 0.4,
}
# Commas come after the others, since they may be decimal marks between them.
_SEPARATORS = "\t;|, "
_WORKBOOKS, _PARQUET = (".xlsx", ".xlsm", ".xls", ".ods"), (".parquet", ".pq")


class Source(NamedTuple):
    """The lines of a file, and what its format says about them."""

    lines: Lines
    separator: str = ""  # only a text file has one
    header_line: int | None = None
    zones: dict[str, Any] = {}  # the time zone of each column that has one


def read_source(path: Path, encoding: str | None, sheet_name: str | int | None, decimal: str) -> Source:
    """Read a file by its extension. Numbers that are stored as numbers are written with the mark ``decimal``."""
    suffix = path.suffix.lower()
    if sheet_name is not None and suffix not in _WORKBOOKS:
        raise ValueError(f"{path.name} is not a workbook, so leave sheet_name unset.")
    if encoding is not None and suffix in _WORKBOOKS + _PARQUET:
        raise ValueError(f"{path.name} is not a text file, so leave encoding unset.")
    if suffix in _WORKBOOKS:
        return Source(_as_lines(_read_sheet(path, sheet_name), decimal))
    if suffix in _PARQUET:
        frame = pd.read_parquet(path)
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
        zones = {str(name): column.dt.tz for name, column in frame.select_dtypes("datetimetz").items()}
        return Source({1: [_tidy(str(name)) for name in frame]} | _as_lines(frame, decimal, 2), "", 1, zones)
    physical = io.StringIO(_decode(path, encoding), newline=None).readlines()
    separator = _separator(physical[:LINES_SAMPLED])
    return Source(_split(physical, separator), separator)


def _read_sheet(path: Path, sheet_name: str | int | None) -> pd.DataFrame:
    with pd.ExcelFile(path) as book:
        if sheet_name is None and len(names := book.sheet_names) > 1:
            warn(f"Only the first of the sheets {names} is read. Choose with sheet_name=.", stacklevel=4)
        sheet = book.parse(sheet_name or 0, header=None, dtype=object, keep_default_na=False)
    return sheet.loc[:, sheet.ne("").any()]


def _as_lines(frame: pd.DataFrame, decimal: str, first_line: int = 1) -> Lines:
    def text(cell: Any) -> str:
        if isinstance(cell, float):
            # A fourth decimal shows that the mark is not one for thousands, as it may be in a cell of text.
            return re.sub(r"\.\d{3}(?!\d)", r"\g<0>0", str(cell).removesuffix(".0")).replace(".", decimal)
        return _tidy(str(cell.start_time if isinstance(cell, pd.Period) else cell).removesuffix(" 00:00:00"))

    rows = frame.astype(object).where(frame.notna(), "").itertuples(index=False)
    return {number: cells for number, row in enumerate(rows, first_line) if any(cells := list(map(text, row)))}


def _decode(path: Path, encoding: str | None) -> str:
    with get_handle(path, "rb", compression="infer", is_text=False) as opened:
        raw = opened.handle.read()
    if encoding is not None:
        return raw.decode(encoding).removeprefix("\ufeff")
    matches = from_bytes(raw, **_DECODING)
    # Nearly any bytes are valid in Windows-1252, so that encoding comes last.
    best = min(matches, key=lambda match: match.encoding == "cp1252", default=None)
    if best is None or "\0" in str(best):
        raise ValueError(
            f"{path.name} is not a text file, or its encoding is not recognised. "
            "Give its encoding, as in encoding='cp1252' or 'cp1251', or save it as CSV in UTF-8."
        )
    return str(best)


def _tidy(cell: str) -> str:
    """A cell without padding, and with one spelling for each accented letter."""
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell.strip().replace("\xa0", " "))


def _separator(physical: list[str]) -> str:
    """The first separator that splits most lines."""
    sample = [line for line in physical if line.strip()]
    sample = [line for line in sample if not line.startswith("#")] or sample
    for separator in _SEPARATORS:
        with suppress(csv.Error):  # an unclosed quotation mark, which `_split` reports with its line
            widths = [len(row) for row in csv.reader(sample, delimiter=separator, skipinitialspace=True)]
            if 2 * sum(width > 1 for width in widths) > len(widths):
                return separator
    return ","


def _split(physical: list[str], separator: str) -> Lines:
    """The cells of each line. A quotation mark that would swallow later rows is an error."""
    # Only an unclosed quotation mark reads on into the added empty line.
    reader = csv.reader([*physical, "\n"], delimiter=separator, skipinitialspace=True)
    lines: Lines = {}
    number = 1
    try:
        for row in reader:
            spanned = physical[number - 1 : reader.line_num]
            if (row and reader.line_num > len(physical)) or _are_rows(spanned, separator, len(row)):
                raise csv.Error("a quotation mark opens there, and is not closed in that row")
            if any(cells := list(map(_tidy, row))):
                lines[number] = cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Line {number} cannot be read: {error}. Check its quotation marks.") from None
    return lines


def _are_rows(spanned: list[str], separator: str, width: int) -> bool:
    """Whether the lines of one record are rows themselves: two are complete, and hold a value in the same column."""
    if len(spanned) < 2:
        return False
    complete = [cells for line in spanned if len(cells := line.split(separator)) >= width]
    return any(sum(is_value(cell.strip(' "\n')) for cell in column) > 1 for column in zip(*complete, strict=False))
