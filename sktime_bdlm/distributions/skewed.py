"""The average of the quantiles of Student-t forecasts on the plain, square-root and log scales."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.distributions.base import Distribution, Selection
from sktime_bdlm.distributions.mixture import TMixture

PLAIN, ROOT, LOG = range(3)

# The exponential of a Student-t has no mean. So it goes on straight from this many scales above its median,
# or from a factor of e⁴ if that is nearer.
_STRAIGHT_FROM = 3.2
# Moments are sums over these normal scores.
_SCORES = np.linspace(-4.5, 4.5, 61)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)


def _expect(values: Array | Mask) -> Array:
    """Each row's mean over `_SCORES`. A matrix product would round a row by its position among the others."""
    return np.sum(values * _WEIGHTS, axis=1)


@dataclass(frozen=True, eq=False)
class Skewed(Distribution):
    """Y = h(T) for a Student-t T, where h(t) = Σ wₛ gₛ(μₛ + σₛ t) and g undoes each of the three scales.

    A floored row is max(h(T) − d, 0). The shift d keeps the mean, so that a floor does not inflate totals.
    Densities and normal scores ignore the floor, so a reading on or below it is no surprise in itself.
    """

    weight: Array  # (rows, 3)
    loc: Array
    scale: Array
    dof: Array  # (rows,)
    floored: Mask

    @classmethod
    def concatenate(cls, parts: Sequence["Skewed"]) -> "Skewed":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, rows: Selection) -> "Skewed":
        return Skewed(self.weight[rows], self.loc[rows], self.scale[rows], self.dof[rows], self.floored[rows])

    def __len__(self) -> int:
        return len(self.dof)

    def _curve(self, t: Array) -> tuple[Array, Array]:
        """h and its slope, at (rows, any number) values of T."""
        total, slope = np.zeros((2, len(self), t.shape[1]))
        for kind in np.flatnonzero(self.weight.any(axis=0)):
            weight, loc, scale = (field[:, kind, None] for field in (self.weight, self.loc, self.scale))
            value, rise = loc + scale * t, np.ones(1)
            if kind == ROOT:
                value, rise = value * np.abs(value), 2 * np.abs(value)
            elif kind == LOG:
                bend = np.minimum(_STRAIGHT_FROM * scale, 4.0)
                rise = np.exp(loc + np.minimum(scale * t, bend))
                value = rise * (1 + np.maximum(scale * t - bend, 0))
            total, slope = total + weight * value, slope + weight * scale * rise
        return total, slope

    def _standard(self, levels: Array) -> Array:
        """(rows, levels) quantiles of T."""
        return TMixture.of(np.zeros(len(self)), 1.0, self.dof).quantiles(levels)

    @cached_property
    def _summary(self) -> Array:
        """(3, rows) the shift, the mean and the variance."""
        pieces = [self[first : first + 5000]._summarise() for first in range(0, max(len(self), 1), 5000)]
        return np.hstack(pieces)

    def _summarise(self) -> Array:
        t = self._standard(special.ndtr(_SCORES))
        centre, slope = self._curve(np.zeros((len(self), 1)))
        values, shift = self._curve(t)[0], np.zeros(len(self))
        if len(rows := np.flatnonzero(self.floored & (values[:, 0] < 0))):
            low = values[rows]
            # A mean at or below zero would leave no spread at all.
            target = np.maximum(_expect(low), 0.1 * _expect(np.maximum(low, 0)))
            for _ in range(12):
                excess = np.maximum(low - shift[rows, None], 0)
                shift[rows] += (_expect(excess) - target) / np.maximum(_expect(excess > 0), 1e-12)
            values[rows] = np.maximum(low - shift[rows, None], 0)
        mean = centre[:, 0] + _expect(values - centre)
        # The sum misses the far tails of T, whose share of its variance is known.
        missed = 1 / (1 - 2 / self.dof) - _expect(t**2)
        return np.array([shift, mean, _expect((values - mean[:, None]) ** 2) + missed * slope[:, 0] ** 2])

    def mean(self) -> Array:
        return self._summary[1]

    def variance(self) -> Array:
        return self._summary[2]

    def floored_rows(self) -> Mask:
        return self.floored

    def widened(self, variance: Array) -> "Skewed":
        slope = self._curve(np.zeros((len(self), 1)))[1][:, 0]
        factor = np.sqrt(1 + variance * (1 - 2 / self.dof) / np.maximum(slope, 1e-150) ** 2)
        return Skewed(self.weight, self.loc, self.scale * factor[:, None], self.dof, self.floored)

    def quantiles(self, alpha: ArrayLike) -> Array:
        t = np.clip(self._standard(np.asarray(alpha, dtype=float)), -1e100, 1e100)
        values = self._curve(t)[0] - self._summary[0][:, None]
        return np.where(self.floored[:, None], np.maximum(values, 0), values)

    def _invert(self, y: Array) -> Array:
        """The T that gives each of (rows, any number) values, by bisection on its inverse sinh."""
        target = y + self._summary[0][:, None]
        middle, half = np.zeros(y.shape), 32.0
        for _ in range(56):
            middle, half = middle + np.where(self._curve(np.sinh(middle))[0] < target, half, -half), half / 2
        return np.where(np.isnan(target + self.loc[:, :1]), np.nan, np.sinh(middle))

    def _latent(self) -> TMixture:
        return TMixture.of(np.zeros(len(self)), 1.0, self.dof)

    def log_density(self, y: Array) -> Array:
        t = self._invert(y[:, None])
        return self._latent().log_density(t[:, 0]) - np.log(np.maximum(self._curve(t)[1][:, 0], np.finfo(float).tiny))

    def normal_score(self, y: Array) -> Array:
        return self._latent().normal_score(self._invert(y[:, None])[:, 0])

    def log_tail(self, y: Array, upper: bool) -> Array:
        table = y.reshape(len(y), -1)
        tail = self._latent().log_tail(self._invert(table), upper)
        return np.where(self.floored[:, None] & (table < 0), 0.0 if upper else -np.inf, tail).reshape(y.shape)

    def simplified(self) -> Distribution:
        """The same as a Student-t, if no row is transformed or floored."""
        if self.floored.any() or np.nan_to_num(self.weight[:, ROOT:]).any():
            return self
        return TMixture.of(self.loc[:, PLAIN], self.scale[:, PLAIN], self.dof)


def student_t(loc: Array, scale: ArrayLike, dof: float, floored: Mask) -> Distribution:
    """A Student-t for each row, of which some are held at or above zero."""
    weights, locs, scales = np.zeros((3, len(loc), 3))
    weights[:, PLAIN], locs[:, PLAIN], scales[:, PLAIN] = 1.0, loc, scale
    return Skewed(weights, locs, scales, np.full(len(loc), dof), floored).simplified()
