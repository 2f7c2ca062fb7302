"""The average of the quantiles of Student-t forecasts on the plain, square-root and log scales."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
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
# A floored forecast keeps at least this share of the mean that it would have if it were only cut off at the floor.
_LEAST_MEAN = 0.3
# The levels at which a backtest can move the quantiles.
SHAPE_LEVELS = np.array([0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975])
# Moments are sums over these normal scores.
_SCORES = np.linspace(-4.5, 4.5, 61)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)


def _expect(values: Array | Mask) -> Array:
    """Each row's mean over `_SCORES`. A matrix product would round a row by its position among the others."""
    return np.sum(values * _WEIGHTS, axis=1)


def _shift_to_keep_mean(values: Array) -> Array:
    """For each row of values at `_SCORES`, the d with which max(values − d, 0) has their mean, by Newton's method."""
    # A mean at or below zero would leave no spread at all.
    target, shift = np.maximum(_expect(values), _LEAST_MEAN * _expect(np.maximum(values, 0))), np.zeros(len(values))
    for _ in range(12):
        excess = np.maximum(values - shift[:, None], 0)
        shift += (_expect(excess) - target) / np.maximum(_expect(excess > 0), 1e-12)
    return shift


@dataclass(frozen=True, eq=False)
class Skewed(Distribution):
    """Y = origin + h(r(T)) for a Student-t T, where h(t) = Σ wₛ gₛ(μₛ + σₛ t) and g undoes each of the three scales.

    The piecewise linear r gives T the shape that a backtest found. A floored row is origin + max(h − d, 0), where the
    shift d keeps the mean, so that a floor does not inflate totals. Below a ceiling the log scale is a logit, and the
    other two are cut off as at a floor. Densities and normal scores ignore both, so a reading on or beyond either
    is no surprise in itself.
    """

    weight: Array  # (rows, 3)
    loc: Array
    scale: Array
    dof: Array  # (rows,)
    floored: Mask
    origin: Array
    ceiling: Array
    shape: Array  # (rows, knots) r at the quantiles `SHAPE_LEVELS` of T, or no columns if r(T) = T

    @classmethod
    def of(
        cls,
        weight: Array,
        loc: Array,
        scale: Array,
        dof: Array | float,
        floored: Mask,
        origin: Array | float = 0.0,
        ceiling: Array | float = np.inf,
        shape: ArrayLike = (),
    ) -> "Skewed":
        """The distribution from fields of which ``dof`` and the last three may be the same for all rows."""
        dofs, origins, ceilings = (np.full(len(loc), field) for field in (dof, origin, ceiling))
        return cls(weight, loc, scale, dofs, floored, origins, ceilings, np.tile(shape, (len(loc), 1)))

    @classmethod
    def concatenate(cls, parts: Sequence["Skewed"]) -> "Skewed | None":
        if len({part.shape.shape[1] for part in parts}) > 1:
            return None
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, rows: Selection) -> "Skewed":
        return Skewed(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.dof)

    @property
    def _width(self) -> Array:
        return (self.ceiling - self.origin)[:, None]

    def _undone(self, t: Array) -> tuple[Array, Array]:
        """h and its slope, at (rows, any number) values."""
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
                if np.isfinite(self.ceiling).any():
                    value, rise = value / (1 + value / self._width), rise / (1 + value / self._width) ** 2
            total, slope = total + weight * value, slope + weight * scale * rise
        return total, slope

    def _reshaped(self, t: Array, inverse: bool = False) -> tuple[Array, Array]:
        """r or its inverse, and the slope of that, at (rows, any number) values."""
        if not self.shape.size:
            return t, np.ones(1)
        knots = self._standard(SHAPE_LEVELS)
        return _through(t, self.shape, knots) if inverse else _through(t, knots, self.shape)

    def _curve(self, t: Array) -> tuple[Array, Array]:
        """h(r(t)) and its slope."""
        reshaped, steepness = self._reshaped(t)
        total, slope = self._undone(reshaped)
        return total, slope * steepness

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
        centre, slope = self._undone(np.zeros((len(self), 1)))
        values, shift = self._curve(t)[0], np.zeros(len(self))
        if len(rows := np.flatnonzero(self.floored & (values[:, 0] < 0))):
            shift[rows] = _shift_to_keep_mean(values[rows])
        if len(rows := np.flatnonzero(values[:, -1] > self._width[:, 0])):
            shift[rows] -= _shift_to_keep_mean(self._width[rows] - values[rows])
        values = np.clip(values - shift[:, None], np.where(self.floored, 0, -np.inf)[:, None], self._width)
        mean = centre[:, 0] + _expect(values - centre)
        # The sum misses the far tails of T, whose share of its variance is known.
        missed = 1 / (1 - 2 / self.dof) - _expect(t**2)
        missed *= np.mean(self._reshaped(t[:, [0, -1]])[1] ** 2, axis=-1) * (values[:, -1] < self._width[:, 0])
        variance = _expect((values - mean[:, None]) ** 2) + missed * slope[:, 0] ** 2
        return np.array([shift, self.origin + mean, variance])

    def mean(self) -> Array:
        return self._summary[1]

    def variance(self) -> Array:
        return self._summary[2]

    def bounds(self) -> Array:
        return np.column_stack([np.where(self.floored, self.origin, -np.inf), self.ceiling])

    def widened(self, variance: Array) -> "Skewed":
        slope = self._undone(np.zeros((len(self), 1)))[1][:, 0]
        factor = np.sqrt(1 + variance * (1 - 2 / self.dof) / np.maximum(slope, 1e-150) ** 2)
        return replace(self, scale=self.scale * factor[:, None])

    def quantiles(self, alpha: ArrayLike) -> Array:
        t = np.clip(self._standard(np.asarray(alpha, dtype=float)), -1e100, 1e100)
        values = self._curve(t)[0] + (self.origin - self._summary[0])[:, None]
        return np.clip(values, *self.bounds().T[:, :, None])

    def _invert(self, y: Array) -> Array:
        """The T that gives each of (rows, any number) values, by bisection on its inverse sinh."""
        target = y + (self._summary[0] - self.origin)[:, None]
        middle, half = np.zeros(y.shape), 32.0
        for _ in range(56):
            middle, half = middle + np.where(self._undone(np.sinh(middle))[0] < target, half, -half), half / 2
        return np.where(np.isnan(target + self.loc[:, :1]), np.nan, self._reshaped(np.sinh(middle), inverse=True)[0])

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
        lowest, highest = self.bounds().T[:, :, None]
        tail = np.where(table < lowest, 0.0 if upper else -np.inf, tail)
        return np.where(table >= highest, -np.inf if upper else 0.0, tail).reshape(y.shape)

    def simplified(self) -> Distribution:
        """The same as a Student-t, if no row is transformed, reshaped or bounded."""
        if np.isfinite(self.bounds()).any() or self.shape.size or np.nan_to_num(self.weight[:, ROOT:]).any():
            return self
        return TMixture.of(self.origin + self.loc[:, PLAIN], self.scale[:, PLAIN], self.dof)


def _through(x: Array, knots: Array, values: Array) -> tuple[Array, Array]:
    """The piecewise linear function through each row's rising knots and values, and its slope, at (rows, any) x.

    Beyond the outer knots, the function goes on along the line from the middle knot.
    """
    middle, rows = [knots.shape[1] // 2], np.arange(len(x))[:, None]
    tails = (values[:, [0, -1]] - values[:, middle]) / (knots[:, [0, -1]] - knots[:, middle])
    pieces = sum(x > knot[:, None] for knot in knots.T)
    slopes = np.column_stack([tails[:, 0], np.diff(values) / np.diff(knots), tails[:, 1]])[rows, pieces]
    starts = np.maximum(pieces - 1, 0)
    return values[rows, starts] + slopes * (x - knots[rows, starts]), slopes


def student_t(loc: Array, scale: ArrayLike, dof: float, bounds: Array) -> Distribution:
    """A Student-t for each row, held within (rows, 2) bounds that may be infinite."""
    (weights, locs, scales), floored = np.zeros((3, len(loc), 3)), np.isfinite(bounds[:, 0])
    origin = np.where(floored, bounds[:, 0], 0.0)
    weights[:, PLAIN], locs[:, PLAIN], scales[:, PLAIN] = 1.0, loc - origin, scale
    return Skewed.of(weights, locs, scales, dof, floored, origin, bounds[:, 1]).simplified()
