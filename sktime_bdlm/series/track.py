"""One series: its current filter, and the recent rows that in-sample output and re-estimation need."""

from collections.abc import Callable, Sequence
from dataclasses import field, replace

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._ties import ranks_in_ties
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.events import Event, is_ignored
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.distributions.stacked import join
from sktime_bdlm.filters.base import Filter, Outliers, Rows
from sktime_bdlm.filters.masking import Ignoring
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.interventions import merged, tell, with_declared
from sktime_bdlm.series.warm_up import naive_forecast, opening_of

# Parameters from fewer readings than this are rough.
FEWEST_TO_REFIT = 100

# Some one-step forecasts, and the readings that they were for.
Scored = tuple[Distribution, Array]


@value("track")
class Track:
    """Fitted state of one series: the filters before and after its kept rows, or None if it could not be fitted."""

    cutoff: int  # the tick of the latest row
    start: Filter | None = None  # before the kept rows
    filter: Filter | None = None  # after them
    history: tuple[Rows, ...] = ()  # in pieces that shrink by half, so that adding a row copies little
    forgotten: float = -np.inf  # the time of the latest row that is no longer kept
    outliers: Array = field(default_factory=lambda: np.empty(0))  # their times, as of the last estimation
    opening: Array | None = None  # what the warm-up is forecast from; format 1 has none
    events: tuple[Event, ...] = ()  # that the user declared
    is_young: bool = False  # whether it was first fitted in an update, and has under FEWEST_TO_REFIT readings
    has_news: bool = False  # whether its rows have changed since its parameters were learned
    last_forgotten: float = np.nan  # the time of the latest reading that is no longer kept; NaN in earlier releases

    @classmethod
    def blank(cls, cutoff: int, n_columns: int) -> "Track":
        """The track of a series that has had no row up to a cutoff, in a panel with some columns of X."""
        return cls(cutoff, history=(Rows(np.empty(0), np.empty(0), np.empty((0, n_columns))),))

    @property
    def rows(self) -> Rows:
        """The kept rows."""
        return Rows.join(self.history)

    @property
    def breaks(self) -> tuple[Event, ...]:
        """The events that were detected."""
        return () if self.filter is None else self.filter.breaks

    def rows_from(self, time: float) -> Rows:
        """The kept rows from a time on, at a cost that does not depend on the earlier ones."""
        return Rows.join([piece[np.searchsorted(piece.times, time) :] for piece in self.history])

    @property
    def last_reading(self) -> float:
        """The time of the latest reading."""
        return self.last_reading_before(np.inf)

    def last_reading_before(self, time: float) -> float:
        """The time of the latest kept reading before some time, or else of the latest that is no longer kept."""
        for piece in reversed(self.history):
            if len(times := piece.times[(piece.times < time) & ~np.isnan(piece.values)]):
                return float(times[-1])
        return self.last_forgotten if np.isfinite(self.last_forgotten) else self.forgotten

    @property
    def is_provisional(self) -> bool:
        """Whether new readings have this series fitted afresh: it has no model, or is young."""
        return self.start is None or self.is_young

    def unfitted(self) -> "Track":
        """This track with its rows and no model."""
        return replace(self, start=None, filter=None, is_young=len(self.rows.observed()) < FEWEST_TO_REFIT)

    def started(self, start: Filter) -> "Track":
        """This track with its kept rows filtered anew."""
        if not len(rows := self.rows):
            return replace(self, start=start, filter=start, outliers=self._outlier_times(rows, None))
        current, found = start.absorb_with_outliers(rows)
        return replace(self, start=start, filter=current, outliers=self._outlier_times(rows, found))

    def extended(self, rows: Rows, cutoff: int) -> "Track":
        """This track after some later rows."""
        pieces = [*self.history, rows.without_blanks()]
        while len(pieces) > 1 and 2 * len(pieces[-1]) >= len(pieces[-2]):
            pieces[-2:] = [Rows.join(pieces[-2:])]
        current = None if self.filter is None else self.filter.absorb(rows)
        return replace(self, cutoff=cutoff, filter=current, history=tuple(pieces), has_news=True)

    def rewritten(self, time: float, rows: Rows) -> "Track":
        """This track with other rows in place of its kept rows from a time on, and all kept rows filtered anew."""
        kept = self.rows
        kept = Rows.join([kept[kept.times < time], rows.without_blanks()])
        current = None if self.start is None or self.is_provisional else self.start.absorb(kept)
        return replace(self, filter=current, history=(kept,), has_news=True)

    def trimmed(self, max_history: int | None) -> "Track":
        """This track with no more than so many rows kept. A young series keeps all, to be fitted afresh from them."""
        excess = 0 if max_history is None or self.is_young else sum(map(len, self.history)) - max_history
        if excess <= 0:
            return self
        rows = self.rows
        start = None if self.start is None else self.start.absorb(rows[:excess])
        last = float(rows[:excess].observed().times.max(initial=np.fmax(self.last_forgotten, -np.inf)))
        kept = (Rows.join([rows[excess:]]),)
        return replace(self, start=start, history=kept, forgotten=float(rows.times[excess - 1]), last_forgotten=last)

    def rewound(self, time: float, cutoff: int) -> "Track":
        """This track as it stood before a time in its kept rows."""
        assert self.start is not None
        earlier = self.rows[self.rows.times < time]
        return replace(self, cutoff=cutoff, filter=self.start.absorb(earlier), history=(earlier,))

    def refitted(self, rebuild: Callable[[Filter, Rows], Filter]) -> "Track":
        """This track with its parameters learned again from the kept rows."""
        assert self.start is not None
        earlier = Ignoring.without_declared(self.start)
        start = with_declared(lambda rows: rebuild(earlier, rows), self.rows, self.events)
        return self if start is self.start else self.started(start)

    def told(self, events: Sequence[Event], now: float) -> "Track":
        """This track with further events, given the time of its cutoff. A past event has the rows filtered anew."""
        told = replace(self, events=merged(self.events, events))
        if self.start is None or self.filter is None:
            return told
        rows = self.rows
        seen = rows[~self.start.ignores(rows) & ~is_ignored(events, rows.times)].observed()
        if len(rows.observed()) and not len(seen) and np.isinf(self.forgotten):
            raise ValueError("Every reading lies in a period to ignore. Shorten that intervention.")
        if min(event.start for event in events) > now:
            change = tell(events, self.filter, rows[:0], seen, now)
            return replace(told, start=change(self.start), filter=change(self.filter))
        first = self.forgotten if np.isfinite(self.forgotten) else rows.times[0]
        return told.started(tell(events, self.start, rows, seen, first)(self.start))

    def is_excused(self, rows: Rows) -> Mask:
        """Which later readings no forecast is to be judged by: ignored ones, and the first after a vague jump."""
        excused, readings = np.zeros(len(rows), bool), np.flatnonzero(~np.isnan(rows.values))
        if not self.events or self.filter is None:
            return excused
        latest = self.rows.observed().times.max(initial=self.forgotten)
        starts = [event.start for event in self.events if event.moves_level and np.isnan(event.std)]
        firsts = np.searchsorted(rows.times[readings], [start for start in starts if start > latest])
        excused[readings[firsts[firsts < len(readings)]]] = True
        return excused | self.filter.ignores(rows)

    def was_excused(self) -> Mask:
        """`is_excused` for the kept rows."""
        rows = self.rows
        return replace(self, filter=self.start, history=(rows[:0],)).is_excused(rows)

    def outlier_times(self) -> Array:
        """When y or X was an outlier: in the kept rows, and in the training rows before those."""
        rows = self.rows
        return self._outlier_times(rows, None if self.start is None or not len(rows) else self.start.outliers(rows))

    def _outlier_times(self, rows: Rows, found: Outliers | None) -> Array:
        older = self.outliers[self.outliers <= self.forgotten]
        return older if found is None else np.append(older, rows.times[found.y | found.X.any(axis=1)])

    def scored(self) -> Scored:
        """The one-step forecasts of the kept readings that have one, and those readings."""
        if self.start is None or not len(rows := self.rows):
            return TMixture.unknown(0), np.empty(0)
        forecast = self.start.advance(rows)[1]
        usable = np.isfinite(rows.values - forecast.mean()) & ~self.start.ignores(rows)
        usable &= ~self.was_excused()
        return forecast[usable], rows.values[usable]

    def blank_rows(self, clock: Clock, steps: Array) -> Rows:
        """Rows to forecast some steps after the cutoff, in which the regressors keep their last values."""
        unknown = np.full((len(steps), 1 + self.history[0].X.shape[1]), np.nan)
        return Rows(clock.times(np.array([self.cutoff])) + steps, unknown[:, 0], unknown[:, 1:]).blank()

    def replay(self, times: Array) -> tuple[Rows, Integers]:
        """The kept rows, with a gap added at each of some times that has no row, and those times' positions."""
        rows = self.rows.with_gaps(times)
        return rows, np.searchsorted(rows.times, times)

    def in_sample(self, times: Array, X: Array | None = None) -> Distribution:
        """The forecast of each of some rising times from the readings before it, as far back as rows are kept.

        ``X`` stands in for the kept regressors in these forecasts, and times before the first reading then get one.
        """
        lost = int(np.sum(times <= self.forgotten))
        if self.start is None or lost == len(times):
            return TMixture.unknown(len(times))
        rows, positions = self.replay(times[lost:])
        if X is not None:
            rows, positions = _with_twins(rows, positions, X[lost:])
        readings = np.flatnonzero(~np.isnan(rows.values))
        if not len(readings) or self.start.skips_history:
            return join([TMixture.unknown(lost), self.start.advance(rows[: positions[-1] + 1])[1][positions]])
        # A gap is in the warm-up if the next reading is.
        upcoming = np.maximum(readings[np.minimum(np.searchsorted(readings, positions), len(readings) - 1)], positions)
        forecast = self.start.advance(rows[: upcoming[-1] + 1])[1]
        is_unknown = np.isnan(forecast[upcoming].mean() + forecast[positions].mean())
        is_early = is_unknown & ((positions >= readings[0]) | (X is not None))
        forecast = self._or_naive(forecast[positions], is_early, rows, times[lost:])
        return join([TMixture.unknown(lost), forecast]) if lost else forecast

    def _or_naive(self, forecast: Distribution, is_naive: Mask, rows: Rows, times: Array) -> Distribution:
        """A forecast of some times, with the naive one from some rows in its place at some of them."""
        if not is_naive.any() or self.start is None:
            return forecast
        naive = naive_forecast(rows.observed(), times, self.opening, self.start.describe())
        return join([forecast, naive])[np.arange(len(times)) + len(times) * is_naive]

    def _n_before_start(self, times: Array) -> int:
        """How many of some times are those of rows that are no longer kept, or come before the training period."""
        if np.isfinite(self.forgotten):
            return int(np.sum(times <= self.forgotten))
        return int(np.sum(times < self.rows.times.min(initial=np.inf)))

    def smoothed(self, rows: Rows, from_start: bool) -> Distribution:
        """The distribution of each missing reading in some rows, which follow the start or else the cutoff."""
        current = self.start if from_start else self.filter
        if current is None or self.filter is None:
            return TMixture.unknown(len(rows))
        n_early, parts = self._n_before_start(rows.times) if from_start else 0, []
        if np.isnan(rows.values[:n_early]).any():
            # The latest filter knows the seasons and the slope, which a vague prior would extrapolate wildly.
            parts.append(self.filter.as_prior_at(float(rows.times[0])).smoothed(rows)[:n_early])
        elif n_early:
            parts.append(TMixture.unknown(n_early))
        if n_early < len(rows):
            parts.append(current.smoothed(rows[n_early:]))
        found, seen = join(parts), rows.observed()
        # Before the first reading, that reading is the nearest.
        opening = np.array([seen.values[0], opening_of(seen)[1]]) if len(seen) else self.opening
        return replace(self, opening=opening)._or_naive(
            found, np.isnan(found.mean() + np.nan_to_num(rows.values)), rows, rows.times
        )


def _with_twins(rows: Rows, positions: Integers, X: Array) -> tuple[Rows, Integers]:
    """Some rows, with a blank twin before each position at which X is other than theirs, and where to forecast."""
    tied = np.minimum(positions + ranks_in_ties(positions), len(rows) - 1)
    positions = np.where(rows.times[tied] == rows.times[positions], tied, positions)
    differs = ((rows.X[positions] != X) & ~np.isnan(X)).any(axis=1)
    slots = positions[differs]
    fields = zip((rows.times, rows.values, rows.X), (rows.times[slots], np.nan, X[differs]), strict=True)
    times, values, regressors = (np.insert(kept, slots, twins, axis=0) for kept, twins in fields)
    moved = positions + np.searchsorted(np.sort(slots), positions, side="right")
    moved[differs] = slots + np.argsort(np.argsort(slots, kind="stable"))
    return Rows(times, values, regressors), moved


def one_step_forecasts(track: Track | None) -> tuple[Distribution, Array]:
    """`Track.scored`, or nothing for a series that no forecaster of ours is behind."""
    return (TMixture.unknown(0), np.empty(0)) if track is None else track.scored()
