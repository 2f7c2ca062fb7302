"""Step 2: the seasons, calendar effects and regressors that a series may have, for every step, length and family.

Every block has a shrinkage prior, so that it fades out unless the data support it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.components.blocks import FourierBlock, RegressionBlock, WallClock
from sktime_bdlm.components.calendar import DATE, MONTH, YEAR, DateBlock, MonthLengthBlock, date_keys
from sktime_bdlm.components.profiles import ClockedPeriod, DeviationBlock
from sktime_bdlm.components.responses import ResponseBlock
from sktime_bdlm.components.workweek import EdgeBlock, Workweek
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.days import day_length, day_types, find_workweek
from sktime_bdlm.engine.periods import MOST_HARMONICS
from sktime_bdlm.engine.prior import ramp
from sktime_bdlm.engine.terms import EVOLVING, OPTIONAL, REGRESSION, REQUESTED, Structure, Term, shrunk
from sktime_bdlm.estimation.selection import select_columns, select_dummies

_TURN_OF_THE_YEAR = DATE + np.concatenate([32 * 11 + np.arange(21, 31), [0, 1]])
# A period's harmonics share one prior variance if they are this few. Otherwise the lowest four have their own.
_FEW_HARMONICS = 12
# The harmonics of a passing deviation from the season, and those by which an effect of X varies over the day.
_DEVIATING_HARMONICS, _RESPONSE_HARMONICS = 5, 3
# A deviation more than doubles the time and the memory of a small model. It is left out if the doubt about it would
# shrink its prior variance to less than this share.
_NEGLIGIBLE_DEVIATION = 0.05
# For the sake of speed, a model holds at most this many lags, moving averages and knots of X, and curves for this
# many of its columns.
_MOST_DERIVED, _MOST_CURVED = 16, 2
# The quantiles of a feature at which its effect may bend, and those at which the bend may vary over the day.
_BENDS, _DAILY_BENDS = [0.15, 0.35, 0.65, 0.85], [0.3, 0.7]


class Pilot(NamedTuple):
    """A first fit, which ranks the effects that are too many to hold."""

    residuals: Array
    innovations: Array  # the standardised one-step errors
    features: Array  # the same of each feature of X, under the same filter
    effects: Array  # the coefficient of each column of X


def propose(data: Data, fit_pilot: Callable[[Structure], Pilot]) -> Structure:
    """The structure of the model."""
    holidays = data.holiday_block()
    week, deviation = find_workweek(data, holidays), _deviation(data)
    terms = _seasons(data) + ([] if week is None else day_types(data, week)) + _edges(data, week) + _calendar(data)
    if holidays is not None:
        terms.append(Term(replace(holidays, name="holidays"), REQUESTED))
    n_columns = data.rows.X.shape[1]
    features: Integers = np.arange(data.sample.features.shape[1])
    curved, has_many = data.bent, len(features) > n_columns + _MOST_DERIVED
    if has_many or _has_dates(data):
        pilot = fit_pilot(Structure(terms + _regression(features[:n_columns]), deviation))
        terms += _dates(data, pilot.residuals)
        if has_many:
            features, curved = _best_features(pilot), curved[_most_telling(pilot, curved)]
    return Structure(terms + _curves(data, curved, week) + _regression(features), deviation)


def _best_features(pilot: Pilot) -> Integers:
    """The columns of X, which are in the model anyway, and the other features that add most to them."""
    own, others = np.hsplit(pilot.features, [n_columns := len(pilot.effects)])
    if 2 * n_columns < len(own):
        others = others - own @ np.linalg.lstsq(own, others)[0]
    return np.union1d(np.arange(n_columns), n_columns + select_columns(pilot.innovations, others, _MOST_DERIVED))


def _most_telling(pilot: Pilot, bent: Integers) -> Integers:
    """The positions among the bent columns of those that explain most, by their slope and their knot together."""
    knots = pilot.features[:, len(pilot.effects) + np.arange(len(bent))]
    explained = np.sum((pilot.features[:, bent] * pilot.effects[bent]) ** 2, axis=0)
    explained += (pilot.innovations @ knots) ** 2 / np.maximum(np.sum(knots**2, axis=0), np.finfo(float).tiny)
    return np.sort(np.argsort(-explained)[:_MOST_CURVED])


def _harmonics(name: str, period: float, multiples: Integers) -> FourierBlock:
    return FourierBlock((period,), (multiples,), **shrunk(name, FourierBlock.count_states(period, multiples)))


def _regression(features: Integers) -> list[Term]:
    block = RegressionBlock(len(features), by_feature=True, features=features, **shrunk("regression", len(features)))
    return [Term(block, REGRESSION)] if len(features) else []


def _on_both_clocks(term: Term, clock: WallClock | None) -> list[Term]:
    """A term in elapsed time, and its twin on a wall clock that changes. Their prior variances decide between them."""
    return [term] if clock is None else [term, term._replace(block=term.block.following(clock))]


def _seasons(data: Data) -> list[Term]:
    """Harmonics of each period, of which those of the first period may change over time.

    A week of days that have a profile gets day types in place of harmonics.
    """
    terms: list[Term] = []
    periods = dict(data.periods)
    if day := day_length(data):
        periods.pop(7 * day, None)
    for period, weight in periods.items():
        multiples = np.arange(1, max(min(int(period / data.gap // 2), MOST_HARMONICS), 1) + 1)
        # A harmonic with a whole number of cycles in a shorter period belongs to that period.
        cycles = np.outer(multiples, [other / period for other in periods if other < period])
        multiples = multiples[(np.abs(cycles - cycles.round()) > 1e-9).all(axis=1)]
        is_first = period == next(iter(periods))
        name = "seasonal" if is_first else f"seasonal {period:.4g}"
        is_smooth = multiples <= (_FEW_HARMONICS if multiples.max(initial=0) <= _FEW_HARMONICS else 4)
        for label, part, role in (
            (name, multiples[is_smooth], EVOLVING if is_first else OPTIONAL),
            (f"{name}, detail", multiples[~is_smooth], OPTIONAL),
        ):
            if len(part):
                terms += _on_both_clocks(Term(_harmonics(label, period, part), role, weight), data.cycle(period).clock)
    return terms


def _deviation(data: Data) -> Term | None:
    """Passing deviations from the shape of the first period. They take several cycles to tell from the noise."""
    period, weight = next(iter(data.periods.items()), (1.0, 0.0))
    weight *= ramp(len(data.sample) * data.gap / period, 3, 6) * ramp(len(data.sample), 100, 300)
    if weight**2 < _NEGLIGIBLE_DEVIATION:
        return None
    multiples = np.arange(min(int(period / data.gap // 2), _DEVIATING_HARMONICS) + 1)
    fields = shrunk("seasonal deviation", FourierBlock.count_states(period, multiples))
    return Term(DeviationBlock((period,), (multiples,), data.cycle(period).clock, **fields), weight=weight)


def _curves(data: Data, columns: Integers, week: Workweek | None) -> list[Term]:
    """Bends in the response to some columns of X.

    Where days have a profile, the response to those columns' moving averages may bend too. All of these, and the
    response to a switch, may vary over the day.
    """
    weight, features = ramp(len(data.sample), 50, 250), data.sample.features
    blocks, line = [], np.array([np.nan])

    def add(feature: int, knots: Array, cycle: ClockedPeriod | None) -> None:
        size = len(knots) * (1 if cycle is None else 2 * _RESPONSE_HARMONICS)
        blocks.append(ResponseBlock(feature, knots, cycle, **shrunk("regression", size)))

    for column in columns.tolist():
        for feature in [column] if week is None else [column, *data.moving_averages(column)]:
            add(feature, np.unique(np.quantile(features[:, feature], _BENDS)), None)
            if week is not None:
                add(feature, line, week.day)
                add(feature, np.unique(np.quantile(features[:, feature], _DAILY_BENDS)), week.day)
    if week is not None:
        for column in week.switches.tolist():
            add(column, line, week.day)
    return [Term(block, weight=weight) for block in blocks if weight]


def _days_covered(data: Data) -> float:
    """The span of the sample in days, if a seasonal series has dates and a reading on most days, and otherwise 0."""
    clock, calendar = data.training.wall_clock, data.clock.calendar()
    if clock is None or not data.periods or data.gap > 1.5 * calendar[0]:
        return 0.0
    return float(np.ptp(clock.days_at(data.sample.times[[0, -1]])))


def _calendar(data: Data) -> list[Term]:
    """A shape over the month, the turn of the year and an effect for each month, or for months their length."""
    if not (days := _days_covered(data)):
        return _month_length(data)
    clock, month = data.training.wall_clock, YEAR / 12 * float(np.ptp(data.sample.times)) / days
    turn = DateBlock(clock, _TURN_OF_THE_YEAR, **shrunk("turn of the year", len(_TURN_OF_THE_YEAR)))
    terms = [
        Term(_harmonics("day of month", month, np.arange(1, 5)), weight=ramp(days, 90, 150)),
        Term(turn, weight=ramp(days / YEAR, 0.8, 1.0)),
        Term(DateBlock(clock, MONTH + np.arange(12), **shrunk("months", 12)), weight=ramp(days / YEAR, 1.6, 2.0)),
    ]
    return [term for term in terms if term.weight]


def _month_length(data: Data) -> list[Term]:
    """The number of days in each step, if steps are months."""
    clock = data.training.wall_clock
    if clock is None or round(data.clock.calendar()[-1], 1) != 12:
        return []
    # A year has only one very short month, so the effect takes about two years to show.
    weight = ramp(len(data.sample), 6, 24)
    return [Term(MonthLengthBlock(clock, **shrunk("month length", 1)), weight=weight)] if weight else []


def _has_dates(data: Data) -> bool:
    """Whether a day of the month can have occurred twice."""
    return _days_covered(data) > YEAR / 12 and data.covariates.sparsity < 1


def _dates(data: Data, residuals: Array) -> list[Term]:
    """Dummies for the days that stand out each month or each year."""
    if not _has_dates(data):
        return []
    clock = data.training.wall_clock
    days, slots = np.unique(np.floor(clock.days_at(data.sample.times) + 1e-6), return_inverse=True)
    keys = select_dummies(date_keys(days)[:, [0, 2, 3, 4]], np.bincount(slots, residuals) / np.bincount(slots))
    block = DateBlock(clock, keys, **shrunk("recurring dates", len(keys)))
    return [Term(block, weight=1 - data.covariates.sparsity)] if len(keys) else []


def _sharp_period(data: Data) -> float:
    """The shortest whole period with more phases than its harmonics can follow and two cycles, or else 0."""
    periods = [period for period in data.periods if period % 1 == 0 and period != 7 * day_length(data)]
    longest = np.ptp(data.sample.times) / 2
    return float(min((period for period in periods if 2 * MOST_HARMONICS * data.gap < period <= longest), default=0))


def _edges(data: Data, week: Workweek | None) -> list[Term]:
    """Steps for the spikes and edges of a period's shape, which stand out among the changes between readings."""
    if not (period := _sharp_period(data)):
        return []
    terms, times, count = [], data.sample.times, round(period / data.gap)
    changes, is_next = np.diff(data.sample.values), np.diff(times) < 1.5 * data.gap
    for cycle in (ClockedPeriod(period), data.cycle(period))[: 1 + (data.cycle(period).clock is not None)]:
        slots, gate = cycle.slots(times, count), week if week is not None and week.day.period == period else None
        if gate is not None:
            slots += count * (gate.days_off(times, data.sample.features) > 0.5)
        if is_next.any() and len(edges := select_dummies(slots[1:][is_next, None], changes[is_next])):
            terms.append(Term(EdgeBlock(cycle, count, edges, gate, **shrunk("sharp phases", len(edges)))))
    return terms
