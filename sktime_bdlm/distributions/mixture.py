"""The forecast of a linear or particle filter: for each row, a mixture of Student-t or normal components."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize.elementwise import find_root

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.distributions.base import Distribution, Selection

_FIELDS = ("weight", "loc", "scale", "dof")


@dataclass(frozen=True, eq=False)
class TMixture(Distribution):
    """Four arrays of shape (rows, components). Infinite ``dof`` is normal; a NaN ``loc`` is no forecast."""

    weight: Array
    loc: Array
    scale: Array
    dof: Array

    @classmethod
    def of(cls, loc: Array, scale: ArrayLike, dof: ArrayLike = np.inf, weight: ArrayLike = 1.0) -> "TMixture":
        """Build from arrays that broadcast to (rows, components), or to (rows,) for one component."""
        fields = np.empty((4, *np.broadcast(weight, loc, scale, dof).shape))
        fields[0], fields[1], fields[2], fields[3] = weight, loc, scale, dof
        return cls(*(fields if fields.ndim == 3 else fields[..., None]))

    @classmethod
    def like(cls, forecast: Distribution) -> "TMixture":
        """A forecast as a mixture: itself if it is one, and otherwise the normal with its mean and spread."""
        components = forecast.student_components()
        return cls.of(forecast.mean(), forecast.std()) if components is None else cls(*components)

    @classmethod
    def unknown(cls, n_rows: int) -> "TMixture":
        """No forecast for any row."""
        return cls.of(np.full(n_rows, np.nan), np.nan)

    @classmethod
    def concatenate(cls, parts: Sequence["TMixture"]) -> "TMixture":
        width = max(part.loc.shape[1] for part in parts)
        padded = [part._widen(width) for part in parts]
        return cls(*(np.concatenate([getattr(part, name) for part in padded]) for name in _FIELDS))

    @classmethod
    def mix(cls, forecasts: Sequence[Distribution], weights: Array) -> "TMixture":
        """The mixture of several distributions of the same rows, under (rows, parts) weights."""
        parts = [cls.like(forecast) for forecast in forecasts]
        weight = np.hstack([part.weight * share[:, None] for part, share in zip(parts, weights.T, strict=True)])
        return cls(weight, *(np.hstack([getattr(part, name) for part in parts]) for name in _FIELDS[1:]))

    def _widen(self, width: int) -> "TMixture":
        """Pad with weightless copies of the first component."""
        present = self.loc.shape[1]
        if present == width:
            return self
        columns = np.arange(width) % present
        weight = self.weight[:, columns] * (np.arange(width) < present)
        return TMixture(weight, self.loc[:, columns], self.scale[:, columns], self.dof[:, columns])

    def __len__(self) -> int:
        return len(self.loc)

    def __getitem__(self, rows: Selection) -> "TMixture":
        return TMixture(self.weight[rows], self.loc[rows], self.scale[rows], self.dof[rows])

    def mean(self) -> Array:
        return self.loc[:, 0] + (self.weight * (self.loc - self.loc[:, :1])).sum(axis=1)

    def variance(self) -> Array:
        """The variance of each row, which is infinite at two degrees of freedom or fewer."""
        with np.errstate(divide="ignore", invalid="ignore"):
            within = self.scale**2 / np.maximum(1 - 2 / self.dof, 0)
            terms = self.weight * (within + (self.loc - self.mean()[:, None]) ** 2)
        return np.where(self.weight == 0, 0.0, terms).sum(axis=1)

    def widened(self, variance: Array) -> "TMixture":
        added = variance[:, None] * np.maximum(1 - 2 / self.dof, 1 / 3)
        return TMixture(self.weight, self.loc, np.sqrt(self.scale**2 + added), self.dof)

    def log_density(self, y: Array) -> Array:
        z = (y[:, None] - self.loc) / self.scale
        return self._log_sum(_standard_log_density(self.dof, z) - np.log(self.scale))

    def cdf(self, y: Array) -> Array:
        return (self.weight * _standard_cdf(self.dof, (y[:, None] - self.loc) / self.scale)).sum(axis=1)

    def log_tail(self, y: Array, upper: bool) -> Array:
        if y.ndim == 2:
            return self[np.arange(len(y)).repeat(y.shape[1])].log_tail(y.ravel(), upper).reshape(y.shape)
        z = (self.loc - y[:, None]) / (self.scale if upper else -self.scale)
        with np.errstate(divide="ignore"):
            return self._log_sum(np.where(np.isinf(self.dof), special.log_ndtr(z), np.log(_standard_cdf(self.dof, z))))

    def student_components(self) -> tuple[Array, Array, Array, Array]:
        return self.weight, self.loc, self.scale, self.dof

    def _log_sum(self, terms: Array) -> Array:
        if terms.shape[1] == 1:
            return terms[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.logaddexp.reduce(terms + np.log(self.weight), axis=1)

    def distance_to(self, y: Array) -> Array:
        z = (y[:, None] - self.loc) / self.scale
        tails = 2 * np.exp(_standard_log_density(self.dof, z)) * (1 + z**2 / self.dof) / (1 - 1 / self.dof)
        return (self.weight * self.scale * (z * (2 * _standard_cdf(self.dof, z) - 1) + tails)).sum(axis=1)

    def distance_within(self) -> Array:
        """E|Y − Y'| for two independent draws from each row, as the integral of 2 F (1 − F).

        Each component puts the edges of some panels at its own scale, so narrow ones are not missed.
        """
        edges = self.loc[..., None] + self.scale[..., None] * np.sinh(np.linspace(-10, 10, 21))
        edges = np.sort(edges.reshape(len(self), -1), axis=1)
        nodes, weights = np.polynomial.legendre.leggauss(8)
        total = np.zeros(len(self))
        for low, high in zip(edges.T[:-1], edges.T[1:], strict=True):
            for node, weight in zip(nodes, weights, strict=True):
                below = self.cdf(low + (high - low) * (node + 1) / 2)
                total += (high - low) * weight * below * (1 - below)
        return total

    def quantiles(self, alpha: ArrayLike) -> Array:
        levels = np.asarray(alpha, dtype=float)
        if levels.ndim == 1:
            # Student-t quantiles are slow, and few degrees of freedom are distinct.
            distinct, position = np.unique(self.dof, return_inverse=True)
            standard = _standard_quantile(distinct[:, None], levels)[position.reshape(self.dof.shape)]
        else:
            standard = _standard_quantile(self.dof[..., None], levels[:, None])
        by_component = self.loc[..., None] + self.scale[..., None] * standard
        if by_component.shape[1] == 1:
            return by_component[:, 0]
        return self._solve(
            np.broadcast_to(levels, by_component[:, 0].shape), by_component.min(axis=1), by_component.max(axis=1)
        )

    def _solve(self, levels: Array, lowest: Array, highest: Array) -> Array:
        """A mixture's quantiles, which lie between those of its components."""
        result = lowest.copy()
        rows, columns = np.nonzero(np.isfinite(lowest) & (highest > lowest))
        low, width = lowest[rows, columns], highest[rows, columns] - lowest[rows, columns]

        def excess(share: Array, row: Integers, low: Array, width: Array, level: Array) -> Array:
            shifted = self[row.astype(int)]
            z = (low[:, None] - shifted.loc + (share * width)[:, None]) / shifted.scale
            # Upper levels use the upper tail, where probabilities near one keep their digits.
            side = np.where(level > 0.5, -1.0, 1.0)
            tail = (shifted.weight * _standard_cdf(shifted.dof, side[:, None] * z)).sum(axis=1)
            return side * (
                special.ndtri(np.clip(tail, 1e-300, 1 - 1e-16)) - special.ndtri(np.minimum(level, 1 - level))
            )

        if len(rows):
            arguments = (rows, low, width, levels[rows, columns])
            found = find_root(excess, (-0.01, 1.01), args=arguments, tolerances={"xatol": 1e-14, "fatol": 1e-11})
            # A bracket fails only when it is as narrow as rounding, and then any point in it will do.
            result[rows, columns] = low + width * np.nan_to_num(found.x, nan=0.5)
        return result


def _standard_log_density(dof: Array, z: Array) -> Array:
    result = -0.5 * (z**2 + np.log(2 * np.pi))
    if (heavy := np.isfinite(dof)).any():
        dof = dof[heavy]
        result[heavy] = -0.5 * ((dof + 1) * np.log1p(z[heavy] ** 2 / dof) + np.log(dof)) - special.betaln(0.5, dof / 2)
    return result


def _standard_cdf(dof: Array, z: Array) -> Array:
    return special.ndtr(z) if np.isinf(dof).all() else special.stdtr(dof, z)


def _standard_quantile(dof: Array, levels: Array) -> Array:
    inside = (levels > 0) & (levels < 1) & np.isfinite(dof)
    return np.where(inside, special.stdtrit(dof, levels), special.ndtri(levels))
