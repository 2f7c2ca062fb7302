"""A mixture of a forecast of counts and a continuous forecast that is rounded to a count."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution, Selection
from sktime_bdlm.distributions.counts import Discrete


@dataclass(frozen=True, eq=False)
class RoundedMixture(Discrete):
    """With probability ``share`` a draw from ``counts``, and otherwise the count nearest to a draw from ``other``.

    The mean and the variance are those before rounding.
    """

    counts: Distribution
    other: Distribution
    share: float

    def __getitem__(self, rows: Selection) -> "RoundedMixture":
        return RoundedMixture(self.counts[rows], self.other[rows], self.share)

    def __len__(self) -> int:
        return len(self.counts)

    def _mix(self, of_counts: Array, of_other: Array) -> Array:
        # The continuous model has no forecast for the first reading.
        return np.where(np.isnan(of_other), of_counts, self.share * of_counts + (1 - self.share) * of_other)

    def mean(self) -> Array:
        return self._mix(self.counts.mean(), np.maximum(self.other.mean(), 0))

    def variance(self) -> Array:
        counts, other = (part.variance() + (part.mean() - self.mean()) ** 2 for part in (self.counts, self.other))
        return self._mix(counts, other)

    def widened(self, variance: Array) -> "RoundedMixture":
        return RoundedMixture(self.counts.widened(variance), self.other.widened(variance), self.share)

    def tail(self, y: Array, upper: bool) -> Array:
        of_other = np.where(y < 0, float(upper), np.exp(self.other.log_tail(np.floor(y) + 0.5, upper)))
        return self._mix(np.exp(self.counts.log_tail(y, upper)), of_other)

    def log_density(self, y: Array) -> Array:
        """The log-probability of one whole number for each row."""
        around = y[:, None] - [0, 1]
        above, below = (np.abs(np.diff(self.tail(around, upper))[:, 0]) for upper in (True, False))
        with np.errstate(divide="ignore"):
            return np.log(np.where(y % 1 > 0, 0.0, np.where(y > self.mean(), above, below)))

    def quantiles(self, alpha: ArrayLike) -> Array:
        levels = np.asarray(alpha, dtype=float) * np.ones((len(self), 1))
        # A mixture's quantile lies between those of its parts.
        counts, other = self.counts.quantiles(levels), np.clip(np.round(self.other.quantiles(levels)), 0, 2.0**52)
        return self.bisect(levels, np.fmin(counts, other) - 1, np.fmax(counts, other))
