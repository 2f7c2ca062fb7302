"""Public holidays, or a user's own table of dates, as a component."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sktime_bdlm._typing import Integers
from sktime_bdlm.components.calendar import HolidayBlock
from sktime_bdlm.components.holiday_tables import WINDOWS, holiday_table, is_calendar, safe_from_cloning
from sktime_bdlm.components.specs import Component, Context

# Dates of one name that are fewer days apart than this are one holiday, such as a festival or a day in lieu.
_SHORTEST_RECURRENCE = 7


class Holidays(Component):
    """The effects of holidays, and of the day before and after each, with shrinkage priors.

    A holiday's effect is the sum of an effect common to all holidays and one specific to that holiday. So a holiday
    that is absent from the training data still gets the common effect. With steps longer than a day, a holiday
    counts in the week, month or quarter that contains it, and the steps before and after replace the days before
    and after. A forecast beyond the last known holiday date gives a warning.

    Parameters
    ----------
    country : str, calendar, mapping, pandas.Series or pandas.DataFrame
        A code of the ``holidays`` package, such as ``"US"`` or ``"DE-BY"``, which needs the
        ``holidays`` extra, or a calendar object of that package or of pandas. Or your own dates, past
        and future: a mapping or Series from dates to names, a list of dates, or a frame with a column of
        dates and one of names. As in Prophet, a frame's ``lower_window`` and ``upper_window`` give
        effects to further days before and after.

    Examples
    --------
    >>> from sktime_bdlm import BDLM, Holidays, Trend
    >>> fairs = Holidays({"2024-05-04": "fair", "2025-05-03": "fair"})
    >>> model = BDLM([("level", Trend()), ("fairs", fairs)])
    """

    state_var = 0.0
    marks_readings = True

    def __init__(self, country: Any):
        self.country = safe_from_cloning(country)
        super().__init__()

    def block(self, context: Context, counts: Sequence[int]) -> HolidayBlock:
        if (clock := context.clock) is None:
            raise ValueError("Holidays need dates, but y is indexed by integers or durations. Index it by date.")
        first, second, last = clock.days_at(np.array([0.0, 100.0, context.last_time]))
        table = holiday_table(self.country, range(1969 + int(first // 365.25), 1972 + int(last // 365.25)))
        kinds, names = pd.factorize(table["name"].to_numpy())
        days = table.index.to_numpy().astype("M8[D]").astype(int)
        # The day before and the day after always have effects, so a window adds only the days beyond them.
        further = sorted(
            (day + offset, (kind, offset))
            for day, kind, (lower, upper) in zip(days, kinds, table[WINDOWS].to_numpy(), strict=True)
            for offset in (*range(lower, -1), *range(2, upper + 1))
        )
        window_kinds, effects = pd.factorize(pd.Series([effect for _, effect in further], dtype=object))
        window_days = np.array([day for day, _ in further], int)
        fields = self._fields(3 * (1 + len(names)) + len(effects), shrink=True)
        reach = 1.0 if (second - first) / 100 < 2 else None
        # A calendar knows which of its holidays have been abolished, and lists whole years.
        year_end = (table.index[-1] + pd.offsets.YearEnd(0)).to_datetime64().astype("M8[D]").astype(int)
        until = int(year_end) if is_calendar(self.country) else _complete_until(days, kinds, last)
        return HolidayBlock(clock, days, kinds, tuple(names), reach, window_days, window_kinds, until, **fields)


def _complete_until(days: Integers, kinds: Integers, last_trained: float) -> int:
    """The day before the first on which a recurring holiday could be due again and is not listed.

    A holiday is due no sooner after its last date than it has ever recurred. One that was due in training has ended.
    """
    due = []
    for own in (days[kinds == kind] for kind in np.unique(kinds)):
        if len(gaps := np.diff(own)[np.diff(own) >= _SHORTEST_RECURRENCE]):
            due.append(int(own[-1] + gaps.min()))
    return min((day - 1 for day in due if day > last_trained), default=int(days[-1]))
