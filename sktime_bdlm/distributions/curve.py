"""The tails of a forecast that is known only by its quantiles, as a pipeline's is."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.interpolate import make_interp_spline

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution, Selection


@dataclass(frozen=True, eq=False)
class Curve(Distribution):
    """Straight lines between quantiles against their normal scores, so the tails beyond them are normal."""

    scores: Array  # (levels,) rising
    table: Array  # (rows, levels); falling where a transformer reverses the order, NaN where it has no inverse

    def _rows(self) -> Iterator[tuple[int, Array, Array]]:
        """Each row that has a spread: its position, its rising quantiles, and their scores."""
        for row, quantiles in enumerate(self.table):
            known = np.isfinite(quantiles)
            values, first = np.unique(quantiles[known], return_index=True)
            if len(values) > 1:
                yield row, values, self.scores[known][first]

    def _score(self, y: Array) -> Array:
        """The normal score of the probability below y, which has one value or one row of them for each row."""
        result = np.full(y.shape, np.nan)
        for row, values, scores in self._rows():
            result[row] = np.sign(scores[-1] - scores[0]) * _along(values, scores, y[row])
        return result

    def at(self, scores: Array) -> Array:
        """The values at (rows, any number) scores of the forecast before it was transformed."""
        result = np.full(scores.shape, np.nan)
        for row, values, known_scores in self._rows():
            order = np.argsort(known_scores)
            result[row] = _along(known_scores[order], values[order], scores[row])
        return result

    def __getitem__(self, rows: Selection) -> "Curve":
        return Curve(self.scores, self.table[rows])

    def __len__(self) -> int:
        return len(self.table)

    def mean(self) -> Array:
        return self._moments()[0]

    def variance(self) -> Array:
        return self._moments()[1]

    def quantiles(self, alpha: ArrayLike) -> Array:
        scores = special.ndtri(alpha) * np.ones((len(self), 1))
        rising, falling = self.at(scores), self.at(-scores)
        return np.where(scores > 0, np.maximum(rising, falling), np.minimum(rising, falling))

    def normal_score(self, y: Array) -> Array:
        return self._score(y)

    def log_tail(self, y: Array, upper: bool) -> Array:
        return special.log_ndtr(-self._score(y) if upper else self._score(y))

    def log_density(self, y: Array) -> Array:
        step = 1e-6 * self.robust_std()
        slope = (self._score(y + step) - self._score(y - step)) / (2 * step)
        return np.log(slope) - 0.5 * (self._score(y) ** 2 + np.log(2 * np.pi))

    def _moments(self) -> tuple[Array, Array]:
        """The mean and variance of each row."""
        weights = special.softmax(np.log(np.gradient(self.scores)) - self.scores**2 / 2)
        values = self.at(np.broadcast_to(self.scores, self.table.shape))
        mean = values @ weights
        return mean, (values - mean[:, None]) ** 2 @ weights


def _along(x: Array, y: Array, points: Array) -> Array:
    return make_interp_spline(x, y, k=1)(points)
