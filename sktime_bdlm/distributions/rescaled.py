"""Forecasts that are shifted and scaled to a new mean and spread. They keep their bounds, and counts stay whole."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.distributions.base import Distribution, Selection
from sktime_bdlm.distributions.counts import Discrete
from sktime_bdlm.distributions.stacked import join

# A probability of a rescaled count sums over 1 / factor of the original counts, so tiny factors are not rounded.
_LEAST_FACTOR = 0.01


class Rescaling(NamedTuple):
    """For each row, the map from y to offset + factor × y, held between two bounds."""

    offset: Array
    factor: Array
    lower: Array
    upper: Array
    is_count: Mask

    @classmethod
    def of(cls, forecast: Distribution, mean: Array) -> Self:
        """The map that gives a forecast another mean. It scales the distance to a bound, or else it only shifts."""
        old, (lower, upper) = forecast.mean(), forecast.bounds().T
        # Scaling from the upper bound is needed only where scaling from the lower one could pass it.
        anchor = np.where(np.isfinite(upper) & ((mean > old) | np.isinf(lower)), upper, lower)
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = (mean - anchor) / (old - anchor)
        factor = np.where(np.isfinite(factor) & (factor > 0), factor, 1.0)
        is_scaled = (anchor == 0) & (factor != 1)
        return cls(np.where(is_scaled, 0.0, mean - factor * old), factor, lower, upper, forecast.discrete_rows())

    def stretched(self, mean: Array, stretch: Array) -> Self:
        """This map followed by a stretch about some means."""
        return self._replace(offset=mean + stretch * (self.offset - mean), factor=stretch * self.factor)

    def rows(self, rows: Selection) -> "Rescaling":
        """The maps of some rows."""
        return Rescaling._make(field[rows] for field in self)

    @property
    def is_rounded(self) -> Mask:
        """Which rows are rounded to whole numbers again."""
        return self.is_count & (self.factor >= _LEAST_FACTOR)

    def apply(self, values: Array) -> Array:
        """The map at (rows, any number) values, with no rounding."""
        return np.clip(self.offset[:, None] + self.factor[:, None] * values, self.lower[:, None], self.upper[:, None])

    def undo(self, y: Array) -> Array:
        """The inverse of the map at (rows, any number) values, with no regard to the bounds."""
        return (y - self.offset[:, None]) / self.factor[:, None]

    def of_draws(self, draws: Array, rng: np.random.Generator) -> Array:
        """Draws from the rescaled forecast, given (rows, any number) draws from the original."""
        return self.rounded(self.apply(draws), rng)

    def rounded(self, values: Array, rng: np.random.Generator) -> Array:
        """(rows, any number) values, with those of counts rounded up or down at random, so that their mean stays."""
        return np.where(self.is_rounded[:, None], np.floor(values + rng.random(values.shape)), values)

    def of_forecast(self, forecast: Distribution) -> Distribution:
        """The rescaled forecast."""
        groups = {Rescaled: np.flatnonzero(~self.is_rounded), RescaledCounts: np.flatnonzero(self.is_rounded)}
        parts = [kind(forecast[rows], self.rows(rows)) for kind, rows in groups.items() if len(rows)]
        return join(parts)[np.argsort(np.concatenate(list(groups.values())))]


@dataclass(frozen=True, eq=False)
class Rescaled(Distribution):
    """A continuous forecast under a `Rescaling`. The moments ignore any mass that the bounds cut off."""

    original: Distribution
    rescaling: Rescaling

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(self.original[rows], self.rescaling.rows(rows))

    def mean(self) -> Array:
        return self.rescaling.offset + self.rescaling.factor * self.original.mean()

    def variance(self) -> Array:
        return self.rescaling.factor**2 * self.original.variance()

    def bounds(self) -> Array:
        return np.column_stack([self.rescaling.lower, self.rescaling.upper])

    def quantiles(self, alpha: ArrayLike) -> Array:
        return self.rescaling.apply(self.original.quantiles(alpha))

    def log_density(self, y: Array) -> Array:
        return self.original.log_density(self.rescaling.undo(y[:, None])[:, 0]) - np.log(self.rescaling.factor)

    def log_tail(self, y: Array, upper: bool) -> Array:
        table, (lowest, highest) = y.reshape(len(y), -1), self.bounds().T[:, :, None]
        tail = self.original.log_tail(self.rescaling.undo(table), upper)
        tail = np.where(table < lowest, 0.0 if upper else -np.inf, tail)
        return np.where(table >= highest, -np.inf if upper else 0.0, tail).reshape(y.shape)


class RescaledCounts(Discrete, Rescaled):
    """A forecast of counts under a `Rescaling`, with stochastic rounding: 2.3 becomes 3 three times in ten, or else 2.

    Such rounding keeps the mean. The variance leaves out what it adds, which is at most a quarter.
    """

    def tail(self, y: Array, upper: bool) -> Array:
        # The probability of at most j is the mean of the unrounded distribution function from j to j + 1.
        start, end = self.rescaling.undo(np.floor(y)), self.rescaling.undo(np.floor(y) + 1)
        total = np.zeros(y.shape)
        for step in range(int(np.ceil(1 / self.rescaling.factor.min(initial=1.0))) + 1):
            count = np.floor(start) + step
            overlap = np.maximum(np.minimum(count + 1, end) - np.maximum(count, start), 0)
            total += overlap * np.exp(self.original.log_tail(count, upper))
        return np.where(y < 0, float(upper), np.minimum(total * self.rescaling.factor[:, None], 1.0))

    def quantiles(self, alpha: ArrayLike) -> Array:
        below = np.floor(super().quantiles(alpha))
        return below + (self.tail(below, upper=False) < np.asarray(alpha))

    def log_density(self, y: Array) -> Array:
        around = np.round(y)[:, None] - [1, 0]
        above, below = self.tail(around, upper=True), self.tail(around, upper=False)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(np.where(above[:, 0] < 0.5, -np.diff(above)[:, 0], np.diff(below)[:, 0]), 0))
