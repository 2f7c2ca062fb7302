"""The forecast of a count: a negative binomial, mixed with a hurdle form of one."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution, Selection

# The least value of each component: a zero, a plain count, and the size of a sale beyond a hurdle.
_LEAST = np.array([0.0, 0.0, 1.0])


class Discrete(Distribution):
    """A distribution of counts, whose scores and quantiles follow from its tail probabilities."""

    is_discrete = True

    @abstractmethod
    def tail(self, y: Array, upper: bool) -> Array:
        """P(Y > y), or else P(Y ≤ y), for (rows, any number) values."""

    def log_tail(self, y: Array, upper: bool) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.tail(y.reshape(len(y), -1), upper)).reshape(y.shape)

    def bisect(self, levels: Array, low: Array, high: Array) -> Array:
        """(rows, levels) the quantiles, each of which is above ``low`` and at most ``high``."""
        while (high - low > 1).any():
            middle = np.ceil((low + high) / 2)
            is_enough = self.tail(middle, upper=False) >= levels
            low, high = np.where(is_enough, low, np.minimum(middle, high - 1)), np.where(is_enough, middle, high)
        return high + 0.0  # which turns −0 into 0

    def robust_std(self) -> Array:
        return self.std()

    def normal_score(self, y: Array) -> Array:
        """The normal score of the mid-probability, which counts half of that of y itself."""
        around = np.maximum(np.round(y), 0)[:, None] - [0, 1]
        above, below = (np.maximum(self.tail(around, upper).mean(axis=1), 1e-300) for upper in (True, False))
        return np.where(above < below, -1.0, 1.0) * special.ndtri(np.minimum(above, below))

    def errors(self, y: Array) -> Array:
        return self.normal_score(y) * self.std()

    def log_bayes_factor(self, y: Array, k: float) -> Array:
        return np.log(k) - self.normal_score(y) ** 2 * (1 - k**-2) / 2


@dataclass(frozen=True, eq=False)
class Counts(Discrete):
    """For each row, a mixture of zero, a negative binomial, and one more than a negative binomial.

    Each has the variance rate + dispersion × rate². The fields are (rows, 3), and the first rate is zero.
    """

    weight: Array
    rate: Array
    dispersion: Array

    @classmethod
    def concatenate(cls, parts: Sequence["Counts"]) -> "Counts":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, rows: Selection) -> "Counts":
        return Counts(self.weight[rows], self.rate[rows], self.dispersion[rows])

    def mean(self) -> Array:
        return np.sum(self.weight * (_LEAST + self.rate), axis=1)

    def variance(self) -> Array:
        between = (_LEAST + self.rate - self.mean()[:, None]) ** 2
        return np.sum(self.weight * (self.rate + self.dispersion * self.rate**2 + between), axis=1)

    def widened(self, variance: Array) -> "Counts":
        added = variance / np.maximum(np.sum(self.weight * self.rate**2, axis=1), 1e-12)
        return Counts(self.weight, self.rate, self.dispersion + added[:, None])

    def _shape(self) -> tuple[Array, Array]:
        """(rows, 1, 3) the size r, and the share rate / (r + rate). A Poisson is one with a very large r."""
        size = 1 / np.maximum(self.dispersion, 1e-7 / np.maximum(self.rate, 1))
        return size[:, None], (self.rate / (size + self.rate))[:, None]

    def tail(self, y: Array, upper: bool) -> Array:
        (size, share), count = self._shape(), np.floor(y)[..., None] - _LEAST + 1
        tail = (special.betainc if upper else special.betaincc)(np.maximum(count, 1), size, share)
        return np.sum(self.weight[:, None] * np.where(count < 1, float(upper), tail), axis=2)

    def log_density(self, y: Array) -> Array:
        """The log-probability of one whole number for each row."""
        (size, share), count = self._shape(), y[:, None, None] - _LEAST
        whole = np.maximum(count, 0)
        terms = (
            size * np.log1p(-share)
            + special.xlogy(whole, share)
            - np.log(whole + size)
            - special.betaln(size, whole + 1)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = np.where((count < 0) | (count % 1 > 0), -np.inf, terms) + np.log(self.weight[:, None])
            return np.logaddexp.reduce(terms[:, 0], axis=1)

    def quantiles(self, alpha: ArrayLike) -> Array:
        levels = np.asarray(alpha, dtype=float) * np.ones((len(self.rate), 1))
        # By Cantelli's inequality, the quantile lies between these.
        mean, std, odds = self.mean()[:, None], self.std()[:, None], np.clip(levels, 1e-15, 1 - 1e-15)
        odds = np.sqrt(odds / (1 - odds))
        low, high = np.maximum(np.floor(mean - std / odds), 0) - 1, np.minimum(np.ceil(mean + std * odds), 2.0**52)
        return self.bisect(levels, low, high)
