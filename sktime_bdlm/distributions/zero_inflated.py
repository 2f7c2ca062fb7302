"""A forecast that is zero unless a series resumes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.distributions.base import Distribution, Selection


@dataclass(frozen=True, eq=False)
class ZeroInflated(Distribution):
    """With each row's ``chance`` a draw from a distribution that is never negative, and otherwise zero."""

    other: Distribution
    chance: Array

    def __getitem__(self, rows: Selection) -> "ZeroInflated":
        return ZeroInflated(self.other[rows], self.chance[rows])

    def mean(self) -> Array:
        return self.chance * self.other.mean()

    def variance(self) -> Array:
        return self.chance * (self.other.variance() + (1 - self.chance) * self.other.mean() ** 2)

    def bounds(self) -> Array:
        return np.minimum(self.other.bounds(), [0.0, np.inf])

    def discrete_rows(self) -> Mask:
        return self.other.discrete_rows()

    def widened(self, variance: Array) -> "ZeroInflated":
        return ZeroInflated(self.other.widened(variance), self.chance)

    def robust_std(self) -> Array:
        return np.sqrt(self.variance())

    def quantiles(self, alpha: ArrayLike) -> Array:
        levels = 1 - (1 - np.asarray(alpha, dtype=float)) / self.chance[:, None]
        return np.where(levels > 0, np.maximum(self.other.quantiles(np.maximum(levels, 1e-12)), 0), 0.0)

    def log_density(self, y: Array) -> Array:
        """The log-density, or at zero the log-probability."""
        return np.where(y == 0, self.log_tail(np.zeros(len(y)), False), np.log(self.chance) + self.other.log_density(y))

    def log_tail(self, y: Array, upper: bool) -> Array:
        chance, has_zero = self.chance.reshape(-1, *[1] * (y.ndim - 1)), (y < 0) if upper else (y >= 0)
        of_other = np.log(chance) + self.other.log_tail(y, upper)
        return np.where(has_zero, np.logaddexp(np.log1p(-chance), of_other), of_other)

    def normal_score(self, y: Array) -> Array:
        """The normal score, which at zero counts half of that value's probability."""
        return np.where(y == 0, special.ndtri(self.cdf(np.zeros(len(y))) / 2), super().normal_score(y))
