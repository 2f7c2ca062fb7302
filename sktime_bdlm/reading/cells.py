"""What the text of a cell looks like, and the error that names a wrong cell."""

import re
from contextlib import suppress
from datetime import datetime

import pandas as pd

MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
DATE = "|".join(
    [
        r"\d{4}[-/]\d\d?$|\d{4}[-/.]\d\d?[-/.]\d|\d{8}T\d",  # 2019-11-25
        r"\d\d?([-/.]) ?\d\d?\1 ?\d\d|\d\d?/\d{4}$",  # 25/11/2019
        r"\d{4}[- ]?[QMW]\d|Q\d[- ]\d{4}",  # 2019 Q4
        rf"(?:{_WEEKDAY},? )?(?:\d+\w*[- .]*)?{MONTH}[-., ]*\d|\d{{4}}[- ]{MONTH}",  # 25 Nov 2019
    ]
)
CLOCK_TIME = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[APap][Mm])?(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))?"
TIME_NAME = re.compile(r"time|date|datum|stamp|period|month|quarter|year|week|\bday\b|^ds$|^t$|^step$", re.IGNORECASE)
_FIGURES = re.compile(r"[^\w#]*\d[\W\d]*(?:[eE][-+]?\d+)?")  # digits, with no letter but an exponent's


def is_date(cell: str, time_format: str | None = None) -> bool:
    """Whether a cell has the form of a date, valid or not, or else is a time in a given format."""
    with suppress(ValueError):
        if time_format is not None and datetime.strptime(cell, time_format):
            return True
    return bool(re.match(DATE, cell, re.IGNORECASE))


def is_value(cell: str) -> bool:
    """Whether a cell has the form of a number or a date, and so is no name."""
    return bool(_FIGURES.fullmatch(cell)) or is_date(cell)


def refuse_first(cells: pd.Series, is_wrong: pd.Series, problem: str) -> None:
    """Name the line of the first wrong cell in a column, if there is one."""
    if is_wrong.any():
        raise ValueError(name_first(cells, is_wrong, problem))


def name_first(cells: pd.Series, is_wrong: pd.Series, problem: str) -> str:
    """A sentence about the first wrong cell in a column that is indexed by line number."""
    line = is_wrong.idxmax()
    return f"Line {line} has {cells[line]!r:.40} in column {cells.name!r}, {problem}."
