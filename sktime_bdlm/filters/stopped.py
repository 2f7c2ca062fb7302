"""A filter of a series that has stood at zero for an unusually long time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.events import IGNORE, Event, unexplained
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.stacked import join
from sktime_bdlm.distributions.zero_inflated import ZeroInflated
from sktime_bdlm.filters.base import Filter, Labels, Parts, Rows
from sktime_bdlm.filters.masking import Masking

# A stop is as likely to be final as to be a pause. A quarter of all pauses last longer than this many readings.
_USUAL_PAUSE = 5.0
# A reading below this share of the level before a stop is a stray one, and no resumption.
STRAY_SHARE = 0.1


@value("stopped")
class Stopped(Masking):
    """Forecasts zero, but for a chance that the series resumes. Once it does, forecasts go on as before the stop.

    The inner filter passes over the zeros, so that it keeps the level and the season for the day of a resumption.
    """

    inner: Filter
    stop: Event
    gap: float  # the usual number of steps between readings
    last: float = -np.inf  # the time of the latest reading
    resumed: float = np.inf  # the time of the resumption, once that is seen or declared

    @property
    def breaks(self) -> tuple[Event, ...]:
        ended = replace(self.stop, kind=IGNORE, end=self.resumed - self.gap)
        return (*self.inner.breaks, self.stop if np.isinf(self.resumed) else ended)

    def without_breaks(self, declared: Sequence[Event]) -> Filter:
        if not unexplained([self.stop], declared):
            return self.inner.without_breaks(declared)
        relaunches = [event for event in declared if event.moves_level and self.stop.start < event.start < self.resumed]
        if any(not np.isnan(event.std) for event in relaunches):
            raise ValueError(
                "The series has stopped at zero, so there is no level for a size to add to. Leave size unset to say "
                "when it resumes. Or declare the zeros to be ignored, and give the size as a change from the old level."
            )
        resumed = min((event.start for event in relaunches), default=self.resumed)
        return replace(self, inner=self.inner.without_breaks(declared), resumed=resumed)

    def _resumption(self, rows: Rows) -> float:
        is_running = (rows.times >= self.stop.start) & (np.abs(rows.values) > STRAY_SHARE * self.stop.base)
        return float(rows.times[is_running].min(initial=self.resumed))

    def _is_masked(self, rows: Rows) -> Mask:
        return (rows.times >= self.stop.start) & (rows.times < self._resumption(rows))

    def _latest(self, rows: Rows) -> Array:
        """The time of the latest reading before each row, and after the last."""
        return np.maximum.accumulate(np.append(self.last, np.where(np.isnan(rows.values), -np.inf, rows.times)))

    def _chances(self, rows: Rows, known: Integers, targets: Integers) -> Array:
        """The probability that the series is running at each target, given the rows known."""
        latest = self._latest(rows)[known]
        is_stopped = (
            (latest >= self.stop.start) & (latest < self._resumption(rows)) & (rows.times[targets] < self.resumed)
        )
        latest = np.where(is_stopped, latest, self.stop.start)
        length, ahead = (
            (latest - self.stop.start) / self.gap + 1,
            np.maximum((rows.times[targets] - latest) / self.gap, 1),
        )
        # A pause that has lasted some time is as likely as not to last as long again.
        return np.where(is_stopped, ahead / (ahead + length) / (1 + (1 + length / _USUAL_PAUSE) ** 2), 1.0)

    def _row_chances(self, rows: Rows) -> Array:
        return self._chances(rows, np.arange(len(rows)), np.arange(len(rows)))

    def _after(self, rows: Rows, inner: Filter) -> Self:
        return replace(self, inner=inner, last=float(self._latest(rows)[-1]), resumed=self._resumption(rows))

    def advance(self, rows: Rows) -> tuple[Self, Distribution]:
        after, forecast = super().advance(rows)
        return after, _inflated(forecast, self._row_chances(rows))

    def forecast(self, rows: Rows) -> Distribution:
        return _inflated(super().forecast(rows), self._row_chances(rows.blank()))

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> Distribution:
        return _inflated(super().rolling_forecast(rows, known, targets), self._chances(rows, known, targets))

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        paths = super().sample(rows, n_paths, rng)
        return np.where(rng.random(n_paths) < self._row_chances(rows.blank())[:, None], paths, 0.0)

    def covariance(self, rows: Rows) -> Array:
        return Filter.covariance(self, rows)

    def smoothed(self, rows: Rows) -> Distribution:
        return _inflated(super().smoothed(rows), self._row_chances(rows))

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        parts = super().decompose(rows, x_labels)
        shares = np.where(np.isnan(rows.values), self._row_chances(rows), ~self._is_masked(rows))
        return {name: (shares * mean, shares**2 * variance) for name, (mean, variance) in parts.items()}


def _inflated(forecast: Distribution, chances: Array) -> Distribution:
    if not (is_stopped := chances < 1).any():
        return forecast
    inflated = ZeroInflated(forecast[is_stopped], chances[is_stopped])
    return join([forecast, inflated])[
        np.where(is_stopped, len(chances) + np.cumsum(is_stopped) - 1, np.arange(len(chances)))
    ]
