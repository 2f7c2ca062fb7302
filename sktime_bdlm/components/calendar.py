"""Effects of dates: holidays, days that stand out each year or month, and sharp phases of a period."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.components.blocks import Block, WallClock
from sktime_bdlm.kernels.steps import nearest_steps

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


@value("phases")
class PhaseBlock(Block):
    """One effect for each of some phases of a period, where its shape is too sharp for harmonics."""

    period: int
    phases: Integers
    clock: WallClock | None = None  # if the period follows the wall clock

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        steps = nearest_steps(times if self.clock is None else self.clock.on_the_wall(times))
        F[:, column : column + self.size] = (steps % self.period)[:, None] == self.phases

    def repeats_after(self) -> Sequence[float]:
        return (self.period,)


@value("holidays")
class HolidayBlock(Block):
    """For the step before a holiday, its own and the next: one effect that all holidays share, and one by name."""

    marks_readings = True

    clock: WallClock
    days: Integers  # since 1970, rising
    kinds: Integers  # of each day, as positions in ``names``
    names: tuple[str, ...]
    reach: float  # the days that a step covers, and at least one

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        days = np.floor(self.clock.days_at(times) + 1e-6)
        effects = np.zeros((len(times), 3, 1 + len(self.names)))
        for position, offset in enumerate((0, 1, -1)):
            first, end = (np.searchsorted(self.days, days + (offset + edge) * self.reach - 0.5) for edge in (0, 1))
            for extra in range((end - first).max(initial=0)):
                rows = np.flatnonzero(first + extra < end)
                effects[rows, position, 1 + self.kinds[first[rows] + extra]] = effects[rows, position, 0] = 1.0
        F[:, column : column + self.size] = effects.reshape(len(times), -1)

    def prior_loadings(self) -> Array:
        shared = np.eye(1, 1 + len(self.names))[0]
        return np.array([np.kron(days, part) for days in ([1, 0, 0], [0, 1, 1]) for part in (shared, 1 - shared)])

    def describe(self) -> dict[str, Any]:
        return {"holiday_names": list(self.names)}
