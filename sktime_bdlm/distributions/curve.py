"""The tails of a forecast that is known only by its quantiles, as a pipeline's is."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from sktime_bdlm._typing import Array


@dataclass(frozen=True, eq=False)
class Curve:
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

    def score(self, y: Array) -> Array:
        """The normal score of the probability below y, which has one value or one row of them for each row."""
        result = np.full(y.shape, np.nan)
        for row, values, scores in self._rows():
            result[row] = np.sign(scores[-1] - scores[0]) * _along(values, scores, y[row])
        return result

    def at(self, scores: Array) -> Array:
        """The values at (rows, any number) scores of the forecast before it was transformed."""
        result = np.full(scores.shape, np.nan)
        for row, values, own in self._rows():
            order = np.argsort(own)
            result[row] = _along(own[order], values[order], scores[row])
        return result

    def log_survival(self, y: Array) -> Array:
        """The log-probability of exceeding y."""
        return special.log_ndtr(-self.score(y))

    def moments(self) -> tuple[Array, Array]:
        """The mean and variance of each row."""
        weights = special.softmax(np.log(np.gradient(self.scores)) - self.scores**2 / 2)
        values = self.at(np.broadcast_to(self.scores, self.table.shape))
        mean = values @ weights
        return mean, (values - mean[:, None]) ** 2 @ weights


def _along(x: Array, y: Array, points: Array) -> Array:
    return make_interp_spline(x, y, k=1)(points)
