"""Effects of dates: holidays, days that stand out each year or month, and the length of the month."""

from dataclasses import field
from typing import Any

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.blocks import Block, WallClock

YEAR = 365.25
# Each kind of date has its own range of keys.
DAY_OF_MONTH, MONTH, DATE, NTH_WEEKDAY, LAST_WEEKDAY = 0, 100, 1000, 2000, 3000


def date_keys(days: Array) -> Integers:
    """(rows, kinds) what each day since 1970 is in the calendar: the 25th, in December, a fourth Thursday."""
    dates = np.floor(days + 1e-6).astype(int).astype("M8[D]")
    months = dates.astype("M8[M]")
    month, day, weekday = months.astype(int) % 12, (dates - months).astype(int), dates.astype(int) % 7
    days_left = ((months + 1) - dates).astype(int) - 1
    # Weekdays are counted from the Thursday before, so that the Friday after a fourth Thursday has one key.
    return np.column_stack(
        [
            DAY_OF_MONTH + np.where(days_left == 0, 31, day),
            MONTH + month,
            DATE + 32 * month + day,
            NTH_WEEKDAY + 50 * month + 7 * ((day - (weekday < 4) * weekday) // 7 + 1) + weekday,
            np.where(days_left < 7, LAST_WEEKDAY + 7 * month + weekday, -1),
        ]
    )


@value("date_effects")
class DateBlock(Block):
    """One effect for each of some `date_keys`."""

    clock: WallClock
    keys: Integers

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        F[:, column : column + self.size] = (date_keys(self.clock.days_at(times))[..., None] == self.keys).any(axis=1)


@value("month_length")
class MonthLengthBlock(Block):
    """The effect on a monthly total of each day by which its month is longer than the mean."""

    clock: WallClock

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        F[:, column] = self.clock.first_days(times + 1) - self.clock.first_days(times) - YEAR / 12


@value("holidays")
class HolidayBlock(Block):
    """For a holiday's step and the steps beside it: one effect that all holidays share, and one by name.

    Each further day of a holiday's window has one more effect.
    """

    marks_readings = True

    clock: WallClock
    days: Integers  # since 1970, rising
    kinds: Integers  # of each day, as positions in ``names``
    names: tuple[str, ...]
    reach: float | None  # the days that a step covers from its label on, or None for the clock's own periods
    window_days: Integers = field(default_factory=lambda: np.empty(0, int))  # rising
    window_kinds: Integers = field(default_factory=lambda: np.empty(0, int))  # as positions among the further effects
    complete_until: int | None = None  # the last day before a holiday that is not listed may be due

    def _first_days(self, times: Array, steps: int) -> Array:
        """The first day of the step that lies some steps after each time."""
        if self.reach is None:
            return self.clock.first_days(times + steps)
        return np.floor(self.clock.days_at(times) + 1e-6) + steps * self.reach

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        edges, parts = {steps: self._first_days(times, steps) for steps in (-1, 0, 1, 2)}, []
        for steps in (0, 1, -1):
            by_name = _indicators(self.days, self.kinds, len(self.names), edges[steps], edges[steps + 1])
            parts += [by_name.any(axis=1), by_name]
        parts.append(_indicators(self.window_days, self.window_kinds, self._n_further, edges[0], edges[1]))
        F[:, column : column + self.size] = np.column_stack(parts)

    def holidays_at(self, times: Array) -> dict[str, Mask]:
        edges = self._first_days(times, 0), self._first_days(times, 1)
        return dict(zip(self.names, _indicators(self.days, self.kinds, len(self.names), *edges).T, strict=True))

    def is_holiday(self, times: Array) -> Mask:
        """Which times lie in a holiday's own step."""
        return np.any([np.zeros(len(times), bool), *self.holidays_at(times).values()], axis=0)

    @property
    def _n_further(self) -> int:
        return self.size - 3 * (1 + len(self.names))

    def prior_loadings(self) -> Array:
        shared = np.eye(1, 1 + len(self.names))[0]
        groups = [np.kron(days, part) for days in ([1, 0, 0], [0, 1, 1]) for part in (shared, 1 - shared)]
        # The days of a window share the prior variance of the named neighbours.
        return np.column_stack([groups, np.outer([0, 0, 0, 1], np.ones(self._n_further))])

    def known_until(self) -> float:
        return float(self.days[-1] if self.complete_until is None else self.complete_until)

    def describe(self) -> dict[str, Any]:
        return {"holiday_names": list(self.names)}


def _indicators(days: Integers, kinds: Integers, n_kinds: int, starts: Array, ends: Array) -> Mask:
    """(rows, kinds) whether a day of each kind lies in each row's range of days, which excludes its end."""
    first, end = np.searchsorted(days, starts - 0.5), np.searchsorted(days, ends - 0.5)
    found = np.zeros((len(starts), n_kinds), bool)
    for extra in range((end - first).max(initial=0)):
        rows = np.flatnonzero(first + extra < end)
        found[rows, kinds[first[rows] + extra]] = True
    return found
