"""Step 1: the faults, periods and features of a series, which are found once and serve every family."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.blocks import WallClock
from sktime_bdlm.components.calendar import DAY_OF_MONTH, DateBlock, HolidayBlock
from sktime_bdlm.components.events import STOP, Event, edges_of, is_ignored
from sktime_bdlm.components.holidays import Holidays
from sktime_bdlm.components.profiles import ClockedPeriod
from sktime_bdlm.components.regressors import Regressors, squared_sizes
from sktime_bdlm.components.specs import Component, Context, Fourier, Regression, Trend, check_periods
from sktime_bdlm.engine.periods import find_peaks, weigh_periods
from sktime_bdlm.engine.pooling import PooledPrior, phase_in
from sktime_bdlm.engine.prior import Covariates, ramp
from sktime_bdlm.estimation.screening import without_faults
from sktime_bdlm.estimation.training import FitSettings, Training
from sktime_bdlm.estimation.training_data import Sample, usual_gap
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.transformed import Transform
from sktime_bdlm.kernels.order_statistics import median
from sktime_bdlm.series.clock import Clock

# Half-lives, in readings or in hours. A factor of four apart, they can mimic any delay from one reading to a few dozen.
_HALFLIVES = np.array([2.0, 8.0, 32.0])
# The estimation window holds this many readings, or this many weeks if that is more, but no more than five weeks of
# minutes. The search for the variances costs most, and takes only the window's last readings.
_USUAL_WINDOW, _WEEKS, _LONGEST_WINDOW, _MOST_SEARCHED = 2000, 10, 50_400, 4032
# The size of a jump is taken from the medians of this many readings on either side.
_BESIDE_JUMP = 5
# The readings per year that a period suggests, if there are no dates.
_PACE_OF_PERIOD = {4.0: 4.0, 7.0: 365.0, 12.0: 12.0, 24.0: 8766.0, 52.0: 52.0}


class PriorScales(NamedTuple):
    """The user's factors on prior standard deviations."""

    level: float
    seasonal: float
    regression: float


@dataclass(frozen=True)
class Options:
    """What the user asked for, checked."""

    sp: Any
    trend: str
    holidays: Holidays | None
    outliers: str
    detects_breaks: bool
    window: int | str  # in readings, or "auto"
    prior_scales: PriorScales
    signs: Array  # for each column of X, the sign that its effect must have, or 0
    pooled: dict[str, PooledPrior] = field(default_factory=dict)  # by the name of the family

    @property
    def finds_periods(self) -> bool:
        """Whether the periods are left to the data."""
        return isinstance(self.sp, str) and self.sp == "auto"


@dataclass(frozen=True)
class Data:
    """One series, ready for estimation."""

    options: Options
    clock: Clock
    rows: Rows  # without the readings of episodes
    n_lead_in: int  # the readings of an episode that opens the series
    declared: tuple[Event, ...]
    breaks: tuple[Event, ...]  # that were detected
    knots: Transform  # gives each column of X that is not binary its distance from its median as a further column
    training: Training  # the screened rows
    regressors: Regressors | None  # the lags and moving averages of all those columns
    history: Sample  # the readings that are no faults, with all features
    sample: Sample  # the latest of those
    periods: dict[float, float]  # each period, with a weight from 0 to 1 for the cycles that the sample covers
    found: list[float]  # the periods that were given or pooled, or stand out in the spectrum
    gap: float  # the usual number of steps between readings
    readings_per_year: float
    covariates: Covariates
    least_scale: float  # of any forecast

    @property
    def faults(self) -> Array:
        """The times of the readings that screening set aside."""
        return self.rows.times[self.training.screening.faults]

    @property
    def edges(self) -> tuple[Event, ...]:
        """The jumps of the level, the slope and the season that estimation allows for."""
        return edges_of([*self.declared, *self.breaks])

    def without_jumps(self, values: Array) -> Array:
        """Values for the sample, with a rough estimate of each jump of the level taken out."""
        return _without_jumps(self.sample.times + self.training.origin, values, self.edges)

    def crosses_an_edge(self, starts: Array, ends: Array) -> Mask:
        """Which spans of time hold an edge."""
        edges = np.sort([edge.start for edge in self.edges])
        return np.asarray(np.searchsorted(edges, starts, "right") < np.searchsorted(edges, ends, "right"))

    @property
    def searched(self) -> slice:
        """The part of the sample by which the variances and the families are judged."""
        return slice(max(len(self.sample) - _MOST_SEARCHED, 0), None)

    @property
    def tempering(self) -> float:
        """The power of the likelihood of that part."""
        return self.covariates.tempering(min(len(self.sample), _MOST_SEARCHED))

    @property
    def phase(self) -> float:
        """The steps from the origin of the pooled priors' seasons to time 0."""
        return phase_in(self.options.pooled, self.clock)

    @property
    def bent(self) -> Integers:
        """The columns of X that have a knot."""
        return np.empty(0, int) if self.knots.bent is None else self.knots.bent

    @property
    def sources(self) -> Integers:
        """For each feature, the column of X that it comes from."""
        return np.resize(np.append(np.arange(self.rows.X.shape[1]), self.bent), self.sample.features.shape[1])

    def moving_averages(self, column: int) -> list[int]:
        """The features that are the moving averages of a column of X."""
        width = self.rows.X.shape[1] + len(self.bent)
        return list(range(column, self.sample.features.shape[1], width))[-len(_HALFLIVES) :]

    @property
    def feature_sizes(self) -> Array:
        """For each feature, the squared size of the column of X that it comes from, or 1 if that column is constant."""
        sizes = squared_sizes(self.sample.features[:, : self.rows.X.shape[1]])[self.sources]
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def changing_clock(self) -> WallClock | None:
        """The wall clock, if it changes for summer time within the readings or the year after them."""
        clock, calendar = self.training.wall_clock, self.clock.calendar()
        if clock is None or calendar[0] <= 1:
            return None
        times = np.linspace(0, self.sample.times[-1] + calendar[-1], 400).round()
        return clock if np.ptp(clock.on_the_wall(times) - times) > 1e-3 else None

    def cycle(self, period: float) -> ClockedPeriod:
        """A period on the wall clock, if that changes and the period is no longer than a week."""
        is_short = self.changing_clock is not None and period <= self.clock.calendar()[1]
        return ClockedPeriod(period, self.changing_clock if is_short else None)

    def holiday_block(self) -> HolidayBlock | None:
        """The block of the holidays, if any were given."""
        holidays = self.options.holidays
        return None if holidays is None else holidays.block(self.training.context(self.sample.times), [])


class _DaysOfTheMonth(Component):
    """Tells the screening that large readings on one day of most months are no faults."""

    marks_readings = True

    def block(self, context: Context, counts: Sequence[int]) -> DateBlock:
        assert context.clock is not None
        return DateBlock(context.clock, DAY_OF_MONTH + np.arange(32), state_var=np.zeros(32))


def prepare(
    rows: Rows, clock: Clock, options: Options, breaks: tuple[Event, ...] = (), keeps_runs: bool = False
) -> Data:
    """Screen the rows, find their periods, and build the features of X, given any breaks that were detected."""
    calendar, declared, (all_times, all_values) = (
        clock.calendar(),
        rows.events,
        (rows.observed().times, rows.observed().values),
    )
    stop = min((event.start for event in breaks if event.kind == STOP), default=np.inf)
    rows = rows.with_values(np.where(is_ignored(breaks, rows.times) | (rows.times >= stop), np.nan, rows.values))
    rows = rows.from_first_reading()
    n_lead_in, events = int(np.sum(all_times < rows.times[0])), (*declared, *breaks)
    seen = rows.observed() if options.outliers == "keep" else without_faults(rows, calendar)
    gap, span = usual_gap(seen.times), float(np.ptp(seen.times) + 1)
    window = _window(calendar, gap) if isinstance(options.window, str) else options.window
    if options.finds_periods:
        level = seen.with_values(_without_jumps(seen.times, seen.values, edges_of(events)))
        (peaks, usual), recent = find_peaks(level, calendar), seen.times[-window:]
        periods, found = weigh_periods(peaks, usual, calendar, options.pooled, gap, span, float(np.ptp(recent) + gap))
    else:
        found = check_periods(options.sp, clock.to_steps, span)
        periods = dict.fromkeys(sorted(found), 1.0)
    # These components only tell the screening what may explain a reading. 52 weeks stand for a moving date.
    recurrences = [*periods, *(52 * calendar[1] for year in calendar[2:] if year in periods and calendar[1] > 1)]
    components = {
        "level": Trend(),
        "seasonal": Fourier([period for period in recurrences if period <= span]),
        "regression": Regression(x_lags=[round(gap)]),
    } | ({} if options.holidays is None else {"holidays": options.holidays})
    if clock.dated(0.0) is not None and calendar[0] > gap and span > 90 * calendar[0]:
        components["days"] = _DaysOfTheMonth()
    # Whatever comes after a constant would be an outlier.
    outliers = options.outliers if np.ptp(seen.values) else "keep"
    settings = FitSettings(
        components,
        clock.to_steps,
        dated=clock.dated,
        outliers=outliers,
        keeps_runs=keeps_runs,
        events=events,
        window=window,
    )
    training, knots = Training(settings, rows), _knots(rows.X, options.signs)
    regressors, features = _features(training, knots, gap * _readings_per_hour(calendar, gap))
    history = replace(training.sample, features=features)
    sample = history[-window:]
    pace = calendar[-1] / gap if calendar else _guess_pace(min(periods, default=0.0), len(sample))
    fineness, within_day = np.log(np.clip(pace, 1, 365) / 12) / 3, ramp(np.log(pace / 366), 0, np.log(23))
    covariates = Covariates(float(fineness), within_day, 0.0, _sparsity(sample.values))
    # If nothing has varied since a lead-in, the step that ended it is all that shows how far the series can move.
    varying = sample.values if np.ptp(sample.values) or not n_lead_in else all_values
    least_scale = _least_scale(varying, [round(period / gap) for period in periods])
    return Data(
        options,
        clock,
        rows,
        n_lead_in,
        declared,
        breaks,
        knots,
        training,
        regressors,
        history,
        sample,
        periods,
        found,
        gap,
        pace,
        covariates,
        least_scale,
    )


def _window(calendar: list[float], gap: float) -> int:
    """The readings from which to estimate, if the user has not said."""
    return int(np.clip(_WEEKS * calendar[1] / gap, _USUAL_WINDOW, _LONGEST_WINDOW)) if calendar else _USUAL_WINDOW


def _readings_per_hour(calendar: list[float], gap: float) -> float:
    """The readings in an hour, held between 1 and 60. The half-lives of X count in units of so many readings."""
    return float(np.clip(calendar[0] / 24 / gap, 1, 60)) if calendar else 1.0


def _without_jumps(times: Array, values: Array, edges: Iterable[Event]) -> Array:
    for first in np.searchsorted(times, sorted(edge.start for edge in edges if edge.moves_level)).tolist():
        if 0 < first < len(times):
            jump = median(values[first:][:_BESIDE_JUMP]) - median(values[:first][-_BESIDE_JUMP:])
            values = values + jump * (np.arange(len(values)) < first)
    return values


def _least_scale(values: Array, lags: list[int]) -> float:
    """The spread below which no forecast may go, for readings that mostly repeat and then move by whole steps."""
    squares = np.diff(values) ** 2
    if not squares.any():
        return 0.0
    # Steps that the season explains are no sign of rounding.
    unexplained = min(np.mean((values[lag:] - values[:-lag]) ** 2) for lag in (1, *lags) if 0 < 2 * lag <= len(values))
    return float(np.sqrt(ramp(np.mean(squares == 0), 0.4, 0.6) * min(squares[squares > 0].min() / 12, unexplained)))


def _knots(X: Array, signs: Array) -> Transform:
    bent = np.flatnonzero(np.array([len(np.unique(x[~np.isnan(x)])) > 2 for x in X.T], bool) & (signs == 0))
    return replace(Transform(), knots=np.nanmedian(X[:, bent], axis=0), bent=bent) if len(bent) else Transform()


def _features(training: Training, knots: Transform, unit: float) -> tuple[Regressors | None, Array]:
    """The regressors before the first row, and the features of the readings that are no faults."""
    rows, screening = training.rows, training.screening
    if training.regressors is None:
        return None, training.sample.features
    X, confirmed = (knots(rows.with_X(part)).X for part in (rows.X, np.where(screening.confirmed_X, rows.X, np.nan)))
    regressors = Regressors.start(X, training.regressors.lags, unit * _HALFLIVES, centred=True).admitting(confirmed)
    if training.settings.screens:
        X = np.where(regressors.jumps(rows.times, X), np.nan, X)
    return regressors, regressors.advance(rows.times, X)[1][~np.isnan(rows.values) & ~screening.faults]


def _guess_pace(period: float, n_readings: int) -> float:
    """The readings per year of a series without dates. Short series tend to be quarterly, and long ones hourly."""
    return _PACE_OF_PERIOD.get(period, float(4 * (8766 / 4) ** ramp(np.log(n_readings), np.log(50), np.log(500))))


def _sparsity(values: Array) -> float:
    """From 0 to 1 with the share of readings that are zero after one that is not, among readings that follow such."""
    follows = values[1:][values[:-1] != 0]
    return ramp(np.mean(follows == 0), 0.1, 0.3) if len(follows) else 0.0
