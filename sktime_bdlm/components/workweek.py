"""Working days and days off, and the blocks whose shape over the day differs between them."""

from collections.abc import Sequence
from dataclasses import field

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.blocks import Block
from sktime_bdlm.components.calendar import HolidayBlock
from sktime_bdlm.components.profiles import ClockedPeriod, wave_variances

# The offset and this many harmonics share one prior variance, and any higher harmonics share another.
_SMOOTH_HARMONICS = 4


@value("workweek")
class Workweek:
    """Which days are off: the weekend, and holidays as far as they resemble a weekend."""

    day: ClockedPeriod
    saturday: float  # a time at which a weekend begins
    holidays: HolidayBlock | None = None
    holiday_share: float = 0.0  # from 0 to 1, how far those holidays resemble a weekend
    switches: Integers = field(default_factory=lambda: np.empty(0, int))  # the columns of X that mark whole days
    switch_shares: Array = field(default_factory=lambda: np.empty(0))  # the same share, per unit of each such column

    def is_weekend(self, times: Array) -> Mask:
        """Which times lie in a weekend."""
        return np.floor(self.day.turns(times) - self.saturday / self.day.period + 1e-9) % 7 < 2

    def days_off(self, times: Array, features: Array) -> Array:
        """From 0 on a working day to 1 on a day off."""
        shares = [self.is_weekend(times), *(features[:, self.switches] * self.switch_shares).T]
        if self.holidays is not None:
            shares.append(self.holiday_share * self.holidays.is_holiday(times))
        return np.clip(np.max(shares, axis=0), 0.0, 1.0)


class _WorkweekBlock(Block):
    """A block whose columns of F are linear in `Workweek.days_off`."""

    week: Workweek | None

    def _columns(self, times: Array, off: Array) -> Array:
        raise NotImplementedError

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        off = np.zeros(len(times)) if self.week is None else self.week.days_off(times, features)
        F[:, column : column + self.size] = self._columns(times, off[:, None])

    def mean_slopes(self, times: Array, features: Array, n_columns: int) -> Array:
        slopes = np.zeros((self.size, n_columns))
        if self.week is not None:
            contrast = np.mean(self._columns(times, np.ones(1)) - self._columns(times, np.zeros(1)), axis=0)
            slopes[:, self.week.switches] = np.outer(contrast, self.week.switch_shares)
        return slopes


@value("days_off")
class DaysOffBlock(_WorkweekBlock):
    """How a day off departs from a working day: an offset and harmonics."""

    week: Workweek

    def _columns(self, times: Array, off: Array) -> Array:
        return off * self.week.day.waves(times, self.size // 2)

    def prior_loadings(self) -> Array:
        is_smooth = np.arange(self.size) <= 2 * _SMOOTH_HARMONICS
        return wave_variances(self.size // 2) * np.array([part for part in (is_smooth, ~is_smooth) if part.any()])

    def repeats_after(self) -> Sequence[float]:
        return (7 * self.week.day.period,)


@value("edges")
class EdgeBlock(_WorkweekBlock):
    """A step at each of some phases, where a shape is too sharp for harmonics. Each falls back evenly over the cycle.

    With a workweek, the edges from ``n_slots`` on are those of days off, and the others those of working days.
    """

    cycle: ClockedPeriod
    n_slots: int
    edges: Integers
    week: Workweek | None = None

    def _columns(self, times: Array, off: Array) -> Array:
        since = (self.cycle.slots(times, self.n_slots)[:, None] - self.edges) % self.n_slots
        return (0.5 - (since + 0.5) / self.n_slots) * np.where(self.edges >= self.n_slots, off, 1 - off)

    def prior_loadings(self) -> Array:
        return np.eye(self.size)

    def repeats_after(self) -> Sequence[float]:
        return (self.cycle.period,)


@value("holiday_shape")
class HolidayShapeBlock(Block):
    """The harmonics of the day that holidays have beyond what they share with weekends."""

    holidays: HolidayBlock
    day: ClockedPeriod

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        waves = self.day.waves(times, self.size // 2)[:, 1:]
        F[:, column : column + self.size] = self.holidays.is_holiday(times)[:, None] * waves

    def prior_loadings(self) -> Array:
        return wave_variances(self.size // 2)[None, 1:]
