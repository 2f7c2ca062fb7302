"""The part of the structure that tells days apart, for series with several readings a day."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import median_filter

from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.blocks import DayTypeBlock
from sktime_bdlm.components.calendar import HolidayBlock
from sktime_bdlm.components.workweek import DaysOffBlock, HolidayShapeBlock, Workweek
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.prior import ramp
from sktime_bdlm.engine.terms import Term, shrunk

# A daily profile needs this many readings a day.
_SHORTEST_DAY = 9
# The harmonics of the days off, and those of each single day of the week and of holidays.
_MOST_HARMONICS, _FEW_HARMONICS = 14, 4
# The prior variance of the share by which marked days resemble a weekend.
_DOUBT_OF_SHARE = 2.0


def day_length(data: Data) -> float:
    """The steps in a day if days may differ in their profile, and otherwise 0."""
    days = [period for period in data.periods if 7 * period in data.periods]
    if data.options.finds_periods:
        # Without dates, a day is a period whose week shows too, or else one of 24 steps.
        days = data.clock.calendar()[:1] or [*days, 24.0]
    return next((day for day in days if day in data.periods and day >= _SHORTEST_DAY * data.gap), 0.0)


def find_workweek(data: Data, holidays: HolidayBlock | None) -> Workweek | None:
    """The weekend and the holidays, if days have a profile. Any switch in X that lasts whole days may mark holidays."""
    if not (day := day_length(data)):
        return None
    # Holidays are rare, so all readings are used, and not only those of the estimation window.
    history, cycle, weeks = data.history, data.cycle(day), _weeks(data, day)
    times, recent = history.times, slice(-len(data.sample), None)
    values = history.values - median_filter(history.values, max(round(len(data.sample) / weeks), 1), mode="reflect")
    saturday = data.clock.until_saturday(data.training.origin)
    week = Workweek(cycle, _find_weekend(day * cycle.turns(times[recent]), values[recent], day, saturday, weeks))
    slots = cycle.slots(times, min(round(day / data.gap), 24))
    resemblance = partial(_resemblance, values, history.values, slots, week.is_weekend(times))
    switches, shares = [], []
    for column, x in enumerate(history.features[:, : data.rows.X.shape[1]].T):
        levels, durations = np.unique(x), np.diff(times[1:][np.diff(x) != 0])
        is_switch = len(levels) == 2 and 0 in levels and durations.min(initial=np.inf) > 0.9 * day
        if is_switch and not data.options.signs[column]:
            switches.append(column)
            shares.append(resemblance(x != 0, 0.0, data.options.prior_scales.regression) / levels.sum())
    week = replace(week, switches=np.array(switches, int), switch_shares=np.array(shares))
    if holidays is None:
        return week
    return replace(week, holidays=holidays, holiday_share=resemblance(holidays.is_holiday(times), 1.0, 1.0))


def day_types(data: Data, week: Workweek) -> list[Term]:
    """How days off depart from the usual profile, how each day of the week does, and how holidays do."""
    day, weeks, size = week.day, _weeks(data, week.day.period), 1 + 2 * _FEW_HARMONICS
    count = min(int((day.period / data.gap - 1) // 2), _MOST_HARMONICS)
    each_day = DayTypeBlock(day.period, week.saturday, _FEW_HARMONICS, day.clock, **shrunk("day_types", 7 * size))
    terms = [
        Term(DaysOffBlock(week, **shrunk("day_types", 1 + 2 * count)), weight=ramp(weeks, 0.5, 1.0)),
        Term(each_day, weight=ramp(weeks, 1.5, 2.5)),
    ]
    if week.holidays is not None and week.holidays.is_holiday(data.sample.times).any():
        terms.append(Term(HolidayShapeBlock(week.holidays, day, **shrunk("holidays", size - 1))))
    # The less the days themselves show a profile, the more evidence their types need.
    return [term._replace(weight=term.weight * data.periods[day.period]) for term in terms if term.weight]


def _weeks(data: Data, day: float) -> float:
    return float(np.ptp(data.sample.times) + data.gap) / (7 * day)


def _find_weekend(times: Array, values: Array, day: float, saturday: float | None, weeks: float) -> float:
    """The start of the two days whose own profile explains the most. With few weeks the calendar's has an advantage."""
    hours = np.floor((times - (saturday or 0.0)) / day * 24 + 1e-9).astype(int) % 168
    values = values - _profile(values, hours % 24, np.ones(len(values), bool))
    starts = (np.arange(168)[:, None] + np.arange(168)) % 168
    total, count = (
        np.add.reduceat(np.bincount(hours, weights, 168)[starts].reshape(168, 7, 24), [0, 2], axis=1)
        for weights in (values, None)
    )
    explained = np.sum(total**2 / np.maximum(count, 1), axis=(1, 2))
    explained[0] *= 1 + (saturday is not None) * 2 / weeks**2
    return (saturday or 0.0) + int(explained.argmax()) * day / 24


def _profile(values: Array, slots: Integers, chosen: Mask) -> Array:
    """For each reading, the mean of the chosen readings in its slot of the day."""
    sums, counts = (np.bincount(slots, part) for part in (values * chosen, chosen))
    return (sums / np.maximum(counts, 1))[slots]


def _resemblance(
    values: Array,
    readings: Array,
    slots: Integers,
    is_weekend: Mask,
    is_marked: Mask,
    default: float,
    prior_scale: float,
) -> float:
    """From 0 to 1, how far marked days have moved towards the weekend's profile. ``values`` are detrended readings.

    A promotion or a closure may raise or scale a day without changing its shape, so those two are fitted beside the
    share. Where they cannot be told from it, the share is the higher the nearer the days are to a weekend's level.
    If no working day has been marked, the share is the ``default``.
    """
    working, weekend = (_profile(values, slots, part & ~is_marked) for part in (~is_weekend, is_weekend))
    expected = np.where(is_weekend, weekend, working)
    departure, contrast = (values - expected)[is_marked], (weekend - expected)[is_marked]
    if not contrast.any() or is_marked.all():
        return default
    prior = max(1 - abs(float(departure @ contrast / (contrast @ contrast)) - 1), 0.0) * min(prior_scale, 1)
    rivals = np.column_stack([np.ones(len(values)), expected + readings - values])[is_marked]
    rivals[:, 1] /= np.abs(rivals[:, 1]).max() or 1.0
    departure, contrast = (part - rivals @ np.linalg.lstsq(rivals, part)[0] for part in (departure, contrast))
    # The errors of one day's readings are taken to move together.
    precision = np.var((values - expected)[~is_marked]) * (slots.max() + 1) / (_DOUBT_OF_SHARE * prior_scale**2)
    precision += np.finfo(float).tiny
    return float(np.clip((departure @ contrast + prior * precision) / (contrast @ contrast + precision), 0, 1))
