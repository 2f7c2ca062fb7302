"""A filter that sees the logarithm of y, or further columns made from X."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.events import Event
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.distributions.skewed import LOG, PLAIN, ROOT
from sktime_bdlm.filters.base import Filter, Labels, Outliers, Parts, Rows, Sizes
from sktime_bdlm.kernels.observation import LINK_SHIFT

# Beyond this a logarithm's forecast would overflow when it is squared for a variance.
_LARGEST_LOG = 150.0
# A distance from a bound of less than this share of the bound would be lost in rounding.
_RESOLVED = 1e-11
# The current level includes the mean effect of X over this many rows.
_RECENT_ROWS = 12


@value("transform")
class Transform:
    """What is done to rows before a filter sees them."""

    log: bool = False  # a reading that is not positive counts as missing
    knots: Array | None = None  # each column of X gains its distance from a knot, so the response can bend there
    root: bool = False  # the square root, with the sign of the reading
    least: float = 0.0  # if above zero, a logarithm takes a smaller reading for this one, and not as missing
    bent: Integers | None = None  # the columns that have knots, if not all
    origin: float = 0.0  # from which the root and the logarithm measure a reading
    width: float = np.inf  # from there to a ceiling, which makes the logarithm a logit

    @property
    def kind(self) -> int:
        """The scale, as `Skewed` numbers them."""
        return LOG if self.log else ROOT if self.root else PLAIN

    def __call__(self, rows: Rows) -> Rows:
        values, X = self.apply(rows.values), self._bend(rows.X)
        return Rows(rows.times, values, X, rows.planned_from, scenarios=self._bend(rows.scenarios))

    def apply(self, values: Array) -> Array:
        """Readings on this transform's scale."""
        if self.log:
            return self._logarithm(values - self.origin) - self._log_room(values)
        return np.sign(values - self.origin) * np.sqrt(np.abs(values - self.origin)) if self.root else values

    def _logarithm(self, distances: Array) -> Array:
        return np.log(np.maximum(distances, self.least) if self.least else np.where(distances > 0, distances, np.nan))

    def _log_room(self, values: Array) -> Array | float:
        """The logarithm of the share of the width that lies above each reading."""
        return self._logarithm(self.origin + self.width - values) - np.log(self.width) if self.width < np.inf else 0.0

    def _bend(self, X: Any) -> Any:
        if self.knots is None or X is None:
            return X
        return np.concatenate([X, abs((X if self.bent is None else X[..., self.bent]) - self.knots)], axis=-1)

    def undo(self, values: Array) -> tuple[Array, Array]:
        """Transformed values in the readings' units, and the derivative of that."""
        if self.log:
            # The result must differ from the origin and the ceiling by more than rounding, to have an inverse.
            size = abs(self.origin) + (self.width if self.width < np.inf else 0.0)
            least = max(_RESOLVED * abs(self.origin), np.exp(-_LARGEST_LOG))
            most = min(self.width**2 / (_RESOLVED * size), np.exp(_LARGEST_LOG)) if size else np.exp(_LARGEST_LOG)
            odds = np.exp(np.clip(values, np.log(least), np.log(most)))
            return self.origin + odds / (1 + odds / self.width), odds / (1 + odds / self.width) ** 2
        if self.root:
            return self.origin + values * np.abs(values), 2 * np.maximum(np.abs(values), 1e-60)
        return values, np.ones_like(values)

    def event(self, event: Event) -> Event:
        """An event with its size on this scale, such that it holds at the event's base."""
        if self.kind == PLAIN:
            return event
        after = event.base + event.mean
        points = np.array([event.base, after, after + event.std, after + event.late_std])
        base, after, *others = replace(self, least=self.least or np.exp(-_LARGEST_LOG)).apply(points).tolist()
        std, late_std = (min(other - after, LINK_SHIFT**0.5 if self.log else np.inf) for other in others)
        return replace(event, mean=after - base, std=std, late_std=late_std, base=base)

    def sizes(self, sizes: Sizes) -> Sizes:
        """The sizes of events on this scale, in the readings' units."""
        converted = {}
        for key, (mean, variance, base) in sizes.items():
            (before, after), (_, slope) = self.undo(np.array([base, base + mean]))
            converted[key] = np.array([after - before, slope**2 * variance, before])
        return converted

    def labels(self, x_labels: Labels) -> Labels:
        """The labels of the transformed columns of X. A bend has that of its column."""
        if x_labels is None or self.knots is None:
            return x_labels
        return [*x_labels, *(x_labels if self.bent is None else [x_labels[j] for j in self.bent])]

    def shifts(self, shifts: Array, X: Array) -> Array:
        """(transformed columns, shifts) the mean change, over some rows of X, that some changes of X bring."""
        if self.knots is None:
            return shifts
        bent = np.arange(X.shape[1]) if self.bent is None else self.bent
        sides = np.sign(X[:, bent] - self.knots)
        mean_sides = np.nansum(sides, axis=0) / np.maximum(np.isfinite(sides).sum(axis=0), 1)
        return np.vstack([shifts, mean_sides[:, None] * shifts[bent]])

    def share_out(self, parts: Parts) -> Parts:
        """Components in the readings' units. The first stands alone, and the others share the rest."""
        if self.kind == PLAIN:
            return parts
        first, *others = parts
        (level, rise), rest = (
            self.undo(parts[first][0]),
            sum((parts[name][0] for name in others), np.zeros_like(parts[first][0])),
        )
        is_small = np.abs(rest) < 1e-9 * np.abs(parts[first][0]) + 1e-300
        slope = np.where(is_small, rise, (self.undo(parts[first][0] + rest)[0] - level) / np.where(is_small, 1.0, rest))
        shared = {name: (slope * parts[name][0], slope**2 * parts[name][1]) for name in others}
        return {first: (level, rise**2 * parts[first][1]), **shared}

    def on_scale(self, forecast: TMixture) -> Array:
        """(2, rows) the location and scale that a `TransformedFilter`'s forecast had before it came back."""
        loc = replace(self, least=0.0).apply(forecast.loc[:, 0])
        return np.array([loc, forecast.scale[:, 0] / self.undo(loc)[1]])


class Wrapper(Filter):
    """A filter around another, whose settings it shares."""

    inner: Filter

    @property
    def looks_back_at_X(self) -> bool:
        return self.inner.looks_back_at_X

    @property
    def variance_memory(self) -> float:
        return self.inner.variance_memory

    @property
    def weighs_outliers(self) -> bool:
        return self.inner.weighs_outliers

    @property
    def skips_history(self) -> bool:
        return self.inner.skips_history

    @property
    def outlier_share(self) -> float:
        return self.inner.outlier_share

    @property
    def holidays_known_until(self) -> float:
        return self.inner.holidays_known_until

    def as_prior_at(self: Any, time: float) -> Filter:
        return replace(self, inner=self.inner.as_prior_at(time))

    @property
    def periods(self) -> set[float]:
        return self.inner.periods

    @property
    def breaks(self) -> tuple[Event, ...]:
        return self.inner.breaks

    def with_events(self: Any, events: Sequence[Event]) -> Filter:
        return replace(self, inner=self.inner.with_events(events))

    def without_breaks(self: Any, declared: Sequence[Event]) -> Filter:
        return replace(self, inner=self.inner.without_breaks(declared))

    def event_sizes(self) -> Sizes:
        return self.inner.event_sizes()

    def ignores(self, rows: Rows) -> Mask:
        return self.inner.ignores(rows)


@value("transformed_filter")
class TransformedFilter(Wrapper):
    """A filter of transformed rows. Forecasts of a logarithm come back by the delta method, about their median."""

    inner: Filter
    transform: Transform

    def as_prior_at(self, time: float) -> Filter:
        # Earlier readings may be far below the least of training, and must not be raised to it.
        return replace(self, inner=self.inner.as_prior_at(time), transform=replace(self.transform, least=0.0))

    def with_events(self, events: Sequence[Event]) -> Filter:
        return super().with_events(list(map(self.transform.event, events)))

    def event_sizes(self) -> Sizes:
        return self.transform.sizes(self.inner.event_sizes())

    def outliers(self, rows: Rows) -> Outliers:
        return self.absorb_with_outliers(rows)[1]

    def absorb_with_outliers(self, rows: Rows) -> tuple[Self, Outliers]:
        inner, (y, X) = self.inner.absorb_with_outliers(seen := self.transform(rows))
        is_lost = np.isnan(seen.values) & ~np.isnan(rows.values)
        return replace(self, inner=inner), Outliers(y | is_lost, X[:, : rows.X.shape[1]])

    def jumps_in_X(self, rows: Rows) -> Mask:
        return self.inner.jumps_in_X(self.transform(rows))[:, : rows.X.shape[1]]

    def _back(self, inner: Distribution) -> TMixture:
        forecast = TMixture.like(inner)
        median, slope = self.transform.undo(forecast.loc)
        return replace(forecast, loc=median, scale=slope * forecast.scale)

    def absorb(self, rows: Rows) -> Self:
        return replace(self, inner=self.inner.absorb(self.transform(rows)))

    def advance(self, rows: Rows) -> tuple[Self, TMixture]:
        inner, forecast = self.inner.advance(self.transform(rows))
        return replace(self, inner=inner), self._back(forecast)

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> TMixture:
        return self._back(self.inner.rolling_forecast(self.transform(rows), known, targets))

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        paths = self.inner.sample(self.transform(rows), n_paths, rng)
        if self.transform.kind == PLAIN:
            return paths
        centre = self.inner.forecast(self.transform(rows)).mean()[:, None]
        median, slope = self.transform.undo(centre)
        return median + slope * (paths - centre)

    def smoothed(self, rows: Rows) -> TMixture:
        return self._back(self.inner.smoothed(self.transform(rows)))

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        return self.transform.share_out(self.inner.decompose(self.transform(rows), self.transform.labels(x_labels)))

    def coefficients(self, rows: Rows, shifts: Array, over_time: bool) -> Array:
        seen, shifts = self.transform(rows), self.transform.shifts(shifts, rows.X)
        if self.transform.kind == PLAIN:
            return self.inner.coefficients(seen, shifts, over_time)
        return coefficients_through(self.transform.undo, self.inner, seen, shifts, over_time)[0]

    def describe(self) -> dict[str, Any]:
        return {"log": self.transform.log, **self.inner.describe()}


def coefficients_through(
    undo: Callable[[Array], tuple[Array, Array]], inner: Filter, rows: Rows, shifts: Array, over_time: bool
) -> tuple[Array, Array]:
    """A filter's `coefficients` on the scale that ``undo`` leads to, and (rows, 1) the levels at which they hold.

    ``undo`` gives values and slopes. For a column with two values, the slope is that of the chord between them.
    """
    (mean, variance), parts = inner.coefficients(rows, shifts, over_time), inner.decompose(rows)
    of_X = sum((parts[name][0] for name in ("regression", "other regressors") if name in parts), np.zeros(len(rows)))
    base = (parts["level"][0] + _recent_mean(of_X))[:, None]
    level, slope = undo(base)
    effect, rise = slope * mean, slope * np.ones_like(mean)
    for j, x in enumerate(rows.X[:, np.abs(shifts).argmax(axis=0)].T):
        if len(values := np.unique(x[~np.isnan(x)])) == 2:
            low, high = (base[:, 0] + mean[:, j] * _recent_mean(value - x) for value in values)
            effect[:, j], rise[:, j] = (undo(high)[0] - undo(low)[0]) / np.ptp(values), undo(high)[1]
    return np.array([effect, rise**2 * variance]), level


def _recent_mean(values: Array) -> Array:
    """The mean of each value and some before it, where they are not NaN."""
    window = np.ones(_RECENT_ROWS)
    sums, counts = (np.convolve(part, window)[: len(values)] for part in (np.nan_to_num(values), ~np.isnan(values)))
    return sums / np.maximum(counts, 1)
