"""Step 2: the seasons, calendar effects and regressors that a series may have, for every step, length and family.

Every block has a shrinkage prior, so that it fades out unless the data support it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.components.blocks import Block, DayTypeBlock, FourierBlock, RegressionBlock, WallClock
from sktime_bdlm.components.calendar import DATE, MONTH, DateBlock, PhaseBlock, date_keys
from sktime_bdlm.engine.data import MOST_HARMONICS, Data
from sktime_bdlm.engine.prior import ramp
from sktime_bdlm.estimation.selection import select_columns, select_dummies
from sktime_bdlm.kernels.steps import nearest_steps

# The role of a block: whether its coefficients change over time, and whether it may be dropped.
EVOLVING, REGRESSION, REQUESTED, OPTIONAL = "evolving", "regression", "requested", "optional"
_YEAR = 365.25
_TURN_OF_THE_YEAR = DATE + np.concatenate([32 * 11 + np.arange(21, 31), [0, 1]])
# A period's harmonics share one prior variance if they are this few. Otherwise the lowest four have their own.
_FEW_HARMONICS = 12
# A daily profile needs this many readings a day.
_SHORTEST_DAY = 9
# For the sake of speed, a model holds at most this many lags, moving averages and knots of X.
_MOST_DERIVED = 16


class Term(NamedTuple):
    """A block of coefficients whose prior variances are to be learned."""

    block: Block
    role: str = OPTIONAL
    weight: float = 1.0  # from 0 to 1; the evidence that the block needs is inversely proportional to it

    @property
    def prior_var(self) -> Array:
        """The prior variance of each coefficient, which is zero until it is learned."""
        assert self.block.prior_var is not None
        return self.block.prior_var

    def with_prior(self, prior_var: Array) -> "Term":
        """This term with learned prior variances."""
        return self._replace(block=replace(self.block, prior_var=prior_var))


class Pilot(NamedTuple):
    """A first fit, which ranks the effects that are too many to hold."""

    residuals: Array
    innovations: Array  # the standardised one-step errors
    features: Array  # the same of each feature of X, under the same filter


def propose(data: Data, fit_pilot: Callable[[list[Term]], Pilot]) -> list[Term]:
    """The terms of the model, beside its trend and autoregression."""
    terms = _seasons(data) + _calendar(data)
    if (holidays := data.holiday_block()) is not None:
        terms.append(Term(replace(holidays, name="holidays"), REQUESTED))
    n_columns, features = data.rows.X.shape[1], np.arange(data.sample.features.shape[1])
    has_many, sharp = len(features) > n_columns + _MOST_DERIVED, _sharp_period(data)
    if not (has_many or sharp or _has_dates(data)):
        return terms + _regression(features)
    pilot = fit_pilot(terms + _regression(features[:n_columns]))
    if has_many:
        # The columns themselves are in the model anyway, so the others are ranked by what they add.
        own, others = pilot.features[:, :n_columns], pilot.features[:, n_columns:]
        if 2 * n_columns < len(own):
            others = others - own @ np.linalg.lstsq(own, others)[0]
        derived = n_columns + select_columns(pilot.innovations, others, _MOST_DERIVED)
        features = np.union1d(features[:n_columns], derived)
    return terms + _sharp_phases(data, sharp, pilot.residuals) + _dates(data, pilot.residuals) + _regression(features)


def _shrunk(name: str, size: int) -> dict[str, Any]:
    """The fields of a block whose variances are yet to be learned."""
    return {"name": name, "state_var": np.zeros(size), "prior_var": np.zeros(size)}


def _harmonics(name: str, period: float, multiples: Integers) -> FourierBlock:
    return FourierBlock((period,), (multiples,), **_shrunk(name, FourierBlock.count_states(period, multiples)))


def _regression(features: Integers) -> list[Term]:
    block = RegressionBlock(len(features), by_feature=True, features=features, **_shrunk("regression", len(features)))
    return [Term(block, REGRESSION)] if len(features) else []


def _changing_clock(data: Data) -> WallClock | None:
    """The wall clock, if it changes for summer time within the readings or the year after them."""
    clock, calendar = data.training.wall_clock, data.clock.calendar()
    if clock is None or calendar[0] <= 1:
        return None
    times = np.linspace(0, data.sample.times[-1] + calendar[-1], 400).round()
    return clock if np.ptp(clock.on_the_wall(times) - times) > 1e-3 else None


def _on_both_clocks(term: Term, clock: WallClock | None) -> list[Term]:
    """A term in elapsed time, and its twin on a wall clock that changes. Their prior variances decide between them."""
    return [term] if clock is None else [term, term._replace(block=term.block.following(clock))]


def _seasons(data: Data) -> list[Term]:
    """Harmonics of each period, of which those of the first period may change over time.

    A week of days that have a profile gets day types in place of harmonics.
    """
    terms: list[Term] = []
    periods, clock = dict(data.periods), _changing_clock(data)
    if day := _day(data):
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
                is_short = clock is not None and period <= data.clock.calendar()[1]
                terms += _on_both_clocks(
                    Term(_harmonics(label, period, part), role, weight), clock if is_short else None
                )
    return terms + (_day_types(data, day, clock) if day else [])


def _day(data: Data) -> float:
    """The steps in a day if days may differ in their profile, and otherwise 0."""
    days = [period for period in data.periods if 7 * period in data.periods]
    if data.options.finds_periods:
        # Without dates, a day is a period whose week shows too, or else one of 24 steps.
        days = data.clock.calendar()[:1] or [*days, 24.0]
    return next((day for day in days if day in data.periods and day >= _SHORTEST_DAY * data.gap), 0.0)


def _day_types(data: Data, day: float, clock: WallClock | None) -> list[Term]:
    """How the weekend's two days depart from the usual profile, and how each day of the week does."""
    times = data.sample.times if clock is None else clock.on_the_wall(data.sample.times)
    weeks = float(np.ptp(times) + data.gap) / (7 * day)
    saturday = _find_weekend(times, data.sample.values, day, data.clock.until_saturday(data.training.origin), weeks)
    terms = [
        Term(DayTypeBlock(day, saturday, count, clock, **_shrunk("day_types", n_days * (1 + 2 * count))), weight=weight)
        for n_days, count, weight in ((2, 4, ramp(weeks, 0.5, 1.0)), (7, 3, ramp(weeks, 1.5, 2.5)))
    ]
    return [term for term in terms if term.weight]


def _find_weekend(times: Array, values: Array, day: float, saturday: float | None, weeks: float) -> float:
    """The start of the two days whose own profile explains the most. With few weeks the calendar's has an advantage."""
    hours = np.floor((times - (saturday or 0.0)) / day * 24 + 1e-9).astype(int) % 168
    values = values - median_filter(values, max(round(len(values) / weeks), 1), mode="reflect")
    values = values - (np.bincount(hours % 24, values) / np.maximum(np.bincount(hours % 24), 1))[hours % 24]
    starts = (np.arange(168)[:, None] + np.arange(168)) % 168
    total, count = (
        np.add.reduceat(np.bincount(hours, weights, 168)[starts].reshape(168, 7, 24), [0, 2], axis=1)
        for weights in (values, None)
    )
    explained = np.sum(total**2 / np.maximum(count, 1), axis=(1, 2))
    explained[0] *= 1 + (saturday is not None) * 2 / weeks**2
    return (saturday or 0.0) + int(explained.argmax()) * day / 24


def _days_covered(data: Data) -> float:
    """The span of the sample in days, if a seasonal series has dates and a reading on most days, and otherwise 0."""
    clock, calendar = data.training.wall_clock, data.clock.calendar()
    if clock is None or not data.periods or data.gap > 1.5 * calendar[0]:
        return 0.0
    return float(np.ptp(clock.days_at(data.sample.times[[0, -1]])))


def _calendar(data: Data) -> list[Term]:
    """A shape over the month, the turn of the year, and an effect for each month."""
    if not (days := _days_covered(data)):
        return []
    clock, month = data.training.wall_clock, _YEAR / 12 * float(np.ptp(data.sample.times)) / days
    turn = DateBlock(clock, _TURN_OF_THE_YEAR, **_shrunk("turn of the year", len(_TURN_OF_THE_YEAR)))
    terms = [
        Term(_harmonics("day of month", month, np.arange(1, 5)), weight=ramp(days, 90, 150)),
        Term(turn, weight=ramp(days / _YEAR, 0.8, 1.0)),
        Term(DateBlock(clock, MONTH + np.arange(12), **_shrunk("months", 12)), weight=ramp(days / _YEAR, 1.6, 2.0)),
    ]
    return [term for term in terms if term.weight]


def _has_dates(data: Data) -> bool:
    """Whether a day of the month can have occurred twice."""
    return _days_covered(data) > _YEAR / 12 and data.covariates.sparsity < 1


def _dates(data: Data, residuals: Array) -> list[Term]:
    """Dummies for the days that stand out each month or each year."""
    if not _has_dates(data):
        return []
    clock = data.training.wall_clock
    days, slots = np.unique(np.floor(clock.days_at(data.sample.times) + 1e-6), return_inverse=True)
    keys = select_dummies(date_keys(days)[:, [0, 2, 3, 4]], np.bincount(slots, residuals) / np.bincount(slots))
    block = DateBlock(clock, keys, **_shrunk("recurring dates", len(keys)))
    return [Term(block, weight=1 - data.covariates.sparsity)] if len(keys) else []


def _sharp_period(data: Data) -> int:
    """The shortest whole period with more phases than its harmonics can follow and two cycles, or else 0."""
    periods = [period for period in data.periods if period % 1 == 0 and period != 7 * _day(data)]
    longest = np.ptp(data.sample.times) / 2
    return int(min((period for period in periods if 2 * MOST_HARMONICS * data.gap < period <= longest), default=0))


def _sharp_phases(data: Data, period: int, residuals: Array) -> list[Term]:
    """Dummies for the spikes and edges of a period's shape."""
    terms, times = [], data.sample.times
    for clock in dict.fromkeys([None, _changing_clock(data)]) if period else ():
        steps = (nearest_steps(times if clock is None else clock.on_the_wall(times)) % period)[:, None]
        # Harmonics smear a spike over its neighbours, so it shows more clearly in the readings themselves.
        phases = np.union1d(select_dummies(steps, residuals), select_dummies(steps, data.sample.values))
        if len(phases):
            terms.append(Term(PhaseBlock(period, phases, clock, **_shrunk("sharp phases", len(phases)))))
    return terms
