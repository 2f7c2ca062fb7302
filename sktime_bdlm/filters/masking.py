"""Filters that treat some readings as missing: a logger's error codes, and periods that carry no information."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.events import IGNORE, LEVEL, Event, edges_of, is_ignored, unexplained
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.stacked import join
from sktime_bdlm.filters.base import Filter, Labels, Outliers, Parts, Rows
from sktime_bdlm.filters.transformed import Wrapper


class Masking(Wrapper):
    """A filter whose inner filter does not see some of the readings."""

    def _is_masked(self, rows: Rows) -> Mask:
        raise NotImplementedError

    def _masked(self, rows: Rows) -> Rows:
        return rows.with_values(np.where(self._is_masked(rows), np.nan, rows.values))

    def _after(self: Any, rows: Rows, inner: Filter) -> Any:
        """This filter after some rows, given the inner one after them."""
        return replace(self, inner=inner)

    def check(self, rows: Rows) -> None:
        self.inner.check(self._masked(rows))

    def outliers(self, rows: Rows) -> Outliers:
        return self.absorb_with_outliers(rows)[1]

    def absorb_with_outliers(self, rows: Rows) -> tuple[Self, Outliers]:
        inner, found = self.inner.absorb_with_outliers(self._masked(rows))
        return self._after(rows, inner), found

    def jumps_in_X(self, rows: Rows) -> Mask:
        return self.inner.jumps_in_X(rows)

    def advance(self, rows: Rows) -> tuple[Self, Distribution]:
        inner, forecast = self.inner.advance(self._masked(rows))
        return self._after(rows, inner), forecast

    def absorb(self, rows: Rows) -> Self:
        return self._after(rows, self.inner.absorb(self._masked(rows)))

    def forecast(self, rows: Rows) -> Distribution:
        return self.inner.forecast(rows)

    def covariance(self, rows: Rows) -> Array:
        return self.inner.covariance(rows)

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> Distribution:
        return self.inner.rolling_forecast(self._masked(rows), known, targets)

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        return self.inner.sample(rows, n_paths, rng)

    def smoothed(self, rows: Rows) -> Distribution:
        return self.inner.smoothed(self._masked(rows))

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        return self.inner.decompose(self._masked(rows), x_labels)

    def coefficients(self, rows: Rows, shifts: Array, over_time: bool) -> Array:
        return self.inner.coefficients(self._masked(rows), shifts, over_time)

    def describe(self) -> dict[str, Any]:
        return self.inner.describe()


@value("without_codes")
class WithoutCodes(Masking):
    """Treats as missing, and reports as outliers, the values that training showed to be error codes.

    A run of codes would otherwise look like a lasting shift of level.
    """

    inner: Filter
    codes: Array

    def _is_masked(self, rows: Rows) -> Mask:
        return np.isin(rows.values, self.codes)

    def absorb_with_outliers(self, rows: Rows) -> tuple[Self, Outliers]:
        after, (y, X) = super().absorb_with_outliers(rows)
        return after, Outliers(y | self._is_masked(rows), X)

    def describe(self) -> dict[str, Any]:
        return self.inner.describe() | {"error_codes": self.codes.tolist()}


@value("ignoring")
class Ignoring(Masking):
    """Treats as missing the readings in some periods, and holds the record of the breaks that were detected."""

    inner: Filter
    events: tuple[Event, ...]

    @staticmethod
    def around(inner: Filter, declared: Sequence[Event]) -> Filter:
        """A filter that also passes over some declared periods."""
        if not declared:
            return inner
        bare = Ignoring.without_declared(inner)
        earlier = inner.events if isinstance(inner, Ignoring) and bare is not inner else ()
        return Ignoring(bare, (*earlier, *declared))

    @staticmethod
    def without_declared(current: Filter) -> Filter:
        """Undo `around`."""
        return current.inner if isinstance(current, Ignoring) and current.events[0].is_declared else current

    @property
    def breaks(self) -> tuple[Event, ...]:
        return (*self.inner.breaks, *(event for event in self.events if not event.is_declared))

    def _is_masked(self, rows: Rows) -> Mask:
        return is_ignored(self.events, rows.times)

    def without_breaks(self, declared: Sequence[Event]) -> Filter:
        inner = self.inner.without_breaks(declared)
        kept = self.events if self.events[0].is_declared else unexplained(self.events, declared)
        if dropped := edges_of(event for event in self.events if event not in kept):
            inner = inner.with_events([replace(edge, std=0.0, late_std=0.0) for edge in dropped])
        return Ignoring(inner, kept) if kept else inner

    def smoothed(self, rows: Rows) -> Distribution:
        """The readings of a detected episode were real, so a gap among them is filled from them."""
        usual, episodes = (
            super().smoothed(rows),
            [own for own in self.events if own.kind == IGNORE and not own.is_declared],
        )
        if not (is_within := is_ignored(episodes, rows.times) & np.isnan(rows.values)).any():
            return usual
        following = self.inner.with_events(edges_of(replace(episode, kind=LEVEL) for episode in episodes))
        return join([usual, following.smoothed(rows)])[np.arange(len(rows)) + len(rows) * is_within]

    def ignores(self, rows: Rows) -> Mask:
        return self._is_masked(rows) | self.inner.ignores(rows)
