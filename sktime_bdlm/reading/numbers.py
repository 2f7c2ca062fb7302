"""Numbers from text, with the decimal mark that the whole file shows."""

from warnings import warn

import numpy as np
import pandas as pd

from sktime_bdlm.reading.cells import name_first, refuse_first

_MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none", "-", "--", "–", "—", "?", ".", "<na>", "inf", "-inf"}
_NUMBER = r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?"


def is_missing(cells: pd.Series) -> pd.Series:
    """Which cells of a column of numbers say that there is no value. Loggers write INF for a reading out of range."""
    return cells.str.lower().isin(_MISSING)


def _bare(cells: pd.Series) -> pd.Series:
    """The cells that have a value, without currency and per cent signs, or spaces between thousands."""
    bare = cells[~is_missing(cells)]
    if (is_odd := ~bare.str.fullmatch(_NUMBER).astype(bool)).any():
        odd = bare[is_odd].str.replace(r"\s*[$€£¥%]\s*|(?<=\d)[ '’\u202f](?=\d{3}(?!\d))", "", regex=True)
        bare = bare.mask(is_odd, odd.str.replace(r"^[−–](.*)|^\((.*)\)$|(.*\d)-$", r"-\1\2\3", regex=True))
    return bare


def holds_numbers(cells: pd.Series) -> bool:
    """Whether a column is one of numbers, even if some cells are spoilt."""
    bare = _bare(cells[~is_missing(cells)].iloc[:2000])
    return bool(len(bare)) and bare.str.match(r"[-+<>]?[.,]?\d").mean() >= 0.5 * (len(bare) > 3) + 1e-9


def _pattern(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}"
    return rf"[-+]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"


def decimal_mark(table: pd.DataFrame, separator: str) -> str:
    """The mark under which most cells are numbers. If either will do and it matters, that is an error."""
    bare = {name: _bare(cells) for name, cells in table.items()}
    marked = {name: cells[cells.str.contains("[.,]").astype(bool)] for name, cells in bare.items()}
    fits = {mark: {name: cells.str.fullmatch(_pattern(mark)) for name, cells in marked.items()} for mark in ".,"}
    points, commas = (sum(map(np.count_nonzero, fits[mark].values())) for mark in ".,")
    if points != commas:
        return "." if points > commas else ","
    problem = "where the mark may be for decimals or thousands. Give decimal='.' or decimal=','"
    doubts = []
    for name, cells in marked.items():
        either, has_comma = (fits["."][name] & fits[","][name]).astype(bool), cells.str.contains(",").astype(bool)
        are_all_marked = len(cells) == len(bare[name])
        if separator == ",":
            # A file with commas between its cells has decimal points, unless all its fractions are in quotes.
            refuse_first(cells, either & has_comma & are_all_marked, problem)
        else:
            refuse_first(cells, either & (has_comma | (separator == ";") | (not are_all_marked)), problem)
            doubts += [name_first(cells, either, problem)] if either.any() else []
    if doubts:  # three decimals in every cell are likelier than thousands in every cell
        warn(f"{doubts[0]} It is taken for a decimal point.", stacklevel=3)
    return "."


def parse_numbers(cells: pd.Series, decimal: str, cure: str) -> pd.Series:
    """A column as floats, with NaN where it has no value."""
    bare = _bare(cells)
    problem = f"which is not a number with the decimal mark {decimal!r}. Correct it{cure} or leave it empty"
    refuse_first(cells, ~bare.str.fullmatch(_pattern(decimal)).astype(bool), problem)
    numbers = bare.str.replace("," if decimal == "." else ".", "").str.replace(",", ".").astype(float)
    refuse_first(cells, np.isinf(numbers), "which is too large. Correct it")
    return numbers.reindex(cells.index)
