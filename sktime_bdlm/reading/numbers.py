"""Numbers from text, with the decimal mark that the whole file shows."""

import numpy as np
import pandas as pd

from sktime_bdlm.reading.cells import refuse_first

_MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none", "-", "--", "–", "—", "?", ".", "<na>", "inf", "-inf"}
_NUMBER = r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?"


def is_missing(cells: pd.Series) -> pd.Series:
    """Which cells say that there is no value. Loggers write INF for a reading out of range."""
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
    votes, doubts = {".": 0, ",": 0}, []
    for _, cells in table.items():
        bare = _bare(cells)
        marked = bare[bare.str.contains("[.,]").astype(bool)]
        fits = {mark: marked.str.fullmatch(_pattern(mark)).astype(bool) for mark in votes}
        votes = {mark: count + int(fits[mark].sum()) for mark, count in votes.items()}
        doubtful = fits["."] & fits[","]
        if separator != ";":
            # A file with decimal commas has semicolons, or quotes around all its fractions.
            doubtful &= marked.str.contains(",").astype(bool) & (separator != "," or len(marked) == len(bare))
        doubts.append((cells, doubtful))
    for cells, doubtful in doubts if votes["."] == votes[","] else ():
        refuse_first(
            cells, doubtful, "where the mark may be for decimals or thousands. Give decimal='.' or decimal=','"
        )
    return "," if votes[","] > votes["."] else "."


def parse_numbers(cells: pd.Series, decimal: str, cure: str) -> pd.Series:
    """A column as floats, with NaN where it has no value."""
    bare = _bare(cells)
    problem = f"which is not a number with the decimal mark {decimal!r}. Correct it{cure} or leave it empty"
    refuse_first(cells, ~bare.str.fullmatch(_pattern(decimal)).astype(bool), problem)
    numbers = bare.str.replace("," if decimal == "." else ".", "").str.replace(",", ".").astype(float)
    refuse_first(cells, np.isinf(numbers), "which is too large. Correct it")
    return numbers.reindex(cells.index)
