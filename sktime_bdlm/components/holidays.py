"""Public holidays, or a user's own table of dates, as a component."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sktime_bdlm._checks import require
from sktime_bdlm.components.calendar import HolidayBlock
from sktime_bdlm.components.specs import Component, Context

# A country's holidays are looked up this far beyond the training data.
_YEARS_AHEAD = 50


class Holidays(Component):
    """Shrunk effects of each holiday, and of the day before and after it.

    The holidays share one effect, so that one which the training data lack still gets the usual
    one, and each adds its own. With steps longer than a day, the neighbours are steps.

    Parameters
    ----------
    country : str, mapping, pandas.Series or pandas.DataFrame
        A code of the ``holidays`` package, such as ``"US"`` or ``"DE-BY"``, which needs the
        ``holidays`` extra. Or your own, past and future: a mapping or Series from dates to names,
        a frame with a column of dates and one of names, or a list of dates.

    Examples
    --------
    >>> from sktime_bdlm import BDLM, Holidays, Trend
    >>> fairs = Holidays({"2024-05-04": "fair", "2025-05-03": "fair"})
    >>> model = BDLM([("level", Trend()), ("fairs", fairs)])
    """

    state_var = 0.0
    marks_readings = True

    def __init__(self, country: Any):
        self.country = country
        super().__init__()

    def block(self, context: Context, counts: Sequence[int]) -> HolidayBlock:
        if (clock := context.clock) is None:
            raise ValueError("Holidays need dates, but y is indexed by integers or durations. Index it by date.")
        first, second, last = clock.days_at(np.array([0.0, 100.0, context.last_time]))
        table = _table(self.country, range(1969 + int(first // 365.25), 1971 + int(last // 365.25) + _YEARS_AHEAD))
        kinds, names = pd.factorize(table.to_numpy())
        days = table.index.to_numpy().astype("M8[D]").astype(int)
        fields = self._fields(3 * (1 + len(names)), shrink=True)
        reach = (second - first) / 100
        return HolidayBlock(clock, days, kinds, tuple(names), 1.0 if reach < 2 else round(reach), **fields)


def _table(given: Any, years: range) -> pd.Series:
    """Names by rising date."""
    if isinstance(given, str):
        country, _, region = given.partition("-")
        try:
            found = require("holidays", "holidays").country_holidays(country, subdiv=region or None, years=years)
        except NotImplementedError:
            raise ValueError(f"The holidays package knows no {given!r}. Give a code such as 'US' or 'DE-BY'.") from None
        # A holiday that is moved off a weekend is still that holiday.
        given = [(day, re.sub(r" \(.*\)", "", name)) for day in found for name in found.get_list(day)]
    elif isinstance(given, pd.DataFrame):
        frame = given.reset_index() if given.shape[1] == 1 and not _holds_dates(given.iloc[:, 0]) else given
        columns = sorted((column for _, column in frame.items()), key=lambda column: not _holds_dates(column))
        given = list(zip(columns[0], columns[1] if len(columns) > 1 else ["holiday"] * len(frame), strict=True))
    elif isinstance(given, Mapping | pd.Series) and not (isinstance(given, pd.Series) and _holds_dates(given)):
        given = list(given.items())
    elif np.iterable(given):
        given = [entry if isinstance(entry, tuple) else (entry, "holiday") for entry in given]
    if not (isinstance(given, list) and given and _holds_dates([day for day, _ in given])):
        raise ValueError(f"holidays must be a country code, or a table of dates and names, not {given!r:.60}.")
    dates = pd.DatetimeIndex([pd.Timestamp(day).tz_localize(None) for day, _ in given])
    return pd.Series([str(name) for _, name in given], dates, dtype=object).sort_index(kind="stable")


def _holds_dates(cells: Any) -> bool:
    try:
        return all(not np.isreal(cell) or hasattr(cell, "year") for cell in cells if not isinstance(cell, str)) and all(
            pd.Timestamp(cell).year > 1000 for cell in cells
        )
    except (TypeError, ValueError):
        return False
