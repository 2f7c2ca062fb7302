"""The interface of a forecast distribution. All outputs, scores, alarms and plots are read through it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sktime_bdlm._typing import Array, Integers, Mask

Selection = slice | Integers | Mask


class Distribution(ABC):
    """One marginal distribution for each of some rows. A row with a NaN mean has no forecast.

    A subclass writes the six abstract methods. Only `widened`, which ``forecast_X`` needs, does not follow from
    those six. CONTRIBUTING.md says what bounded and discrete distributions must override.
    """

    is_discrete: ClassVar[bool] = False

    @abstractmethod
    def __getitem__(self, rows: Selection) -> Self:
        """The distributions of some rows."""

    @abstractmethod
    def mean(self) -> Array:
        """The point forecast of each row."""

    @abstractmethod
    def variance(self) -> Array:
        """The variance of each row."""

    @abstractmethod
    def quantiles(self, alpha: ArrayLike) -> Array:
        """(rows, levels) quantiles, for levels that all rows share or for (rows, levels) of them."""

    @abstractmethod
    def log_density(self, y: Array) -> Array:
        """The log-density of one value for each row."""

    @abstractmethod
    def log_tail(self, y: Array, upper: bool) -> Array:
        """log P(Y > y), or else log P(Y ≤ y), accurate far into the tail. ``y`` is (rows,) or (rows, any number)."""

    @classmethod
    def concatenate(cls, parts: Sequence[Any]) -> "Distribution | None":
        """The rows of several distributions of this class as one of it, if the class can do that."""
        return None

    def student_components(self) -> tuple[Array, Array, Array, Array] | None:
        """(rows, components) weights, locations, scales and degrees of freedom, if this is a Student-t mixture."""
        return None

    def widened(self, variance: Array) -> "Distribution":
        """This distribution with an independent error of some variance added to each row, in its own shape."""
        raise NotImplementedError

    def bounds(self) -> Array:
        """(rows, 2) the least and the greatest value of each row, which may be infinite."""
        return np.where(self.discrete_rows()[:, None], [0.0, np.inf], [-np.inf, np.inf])

    def discrete_rows(self) -> Mask:
        """Which rows are distributions of whole numbers."""
        return np.full(len(self), self.is_discrete)

    def everywhere(self) -> "Distribution":
        """This distribution in a form that has quantiles at any level."""
        return self

    def __len__(self) -> int:
        return len(self.mean())

    def cdf(self, y: Array) -> Array:
        """The probability of at most one value, for each row."""
        return np.exp(self.log_tail(y, upper=False))

    def log_survival(self, y: Array) -> Array:
        """The log-probability of exceeding one value, for each row."""
        return self.log_tail(y, upper=True)

    def normal_score(self, y: Array) -> Array:
        """The standard normal value with the same tail probability as one value in each row."""
        above, below = self.log_tail(y, upper=True), self.log_tail(y, upper=False)
        return np.where(above < below, -1.0, 1.0) * special.ndtri_exp(np.minimum(above, below))

    def errors(self, y: Array) -> Array:
        """How far one value in each row is from its forecast, in a form that `std` standardises."""
        return y - self.mean()

    def robust_std(self) -> Array:
        """Half the width of each row's central 68%."""
        return np.diff(self.quantiles(special.ndtr([-1.0, 1.0])))[:, 0] / 2

    def std(self) -> Array:
        """Each row's standard deviation, or `robust_std` where that is infinite."""
        std = np.sqrt(self.variance())
        if (unbounded := np.isinf(std)).any():
            std[unbounded] = self[unbounded].robust_std()
        return std

    def log_bayes_factor(self, y: Array, k: float) -> Array:
        """log H = log p(e) − log(p(e/k)/k), for the forecast against one that is k times as wide."""
        mean = self.mean()
        return np.log(k) + self.log_density(y) - self.log_density(mean + (y - mean) / k)

    def distance_to(self, y: Array) -> Array:
        """E|Y − y| for one value y in each row. The CRPS is this less half of `distance_within`."""
        levels, weights = _quadrature()
        return np.abs(self.quantiles(levels) - y[:, None]) @ weights

    def distance_within(self) -> Array:
        """E|Y − Y'| for two independent draws from each row."""
        levels, weights = _quadrature()
        return self.quantiles(levels) @ (2 * (2 * levels - 1) * weights)


def _quadrature() -> tuple[Array, Array]:
    """Levels and weights for an integral over a quantile function, evenly spaced in normal scores."""
    scores = np.linspace(-6, 6, 601)
    return special.ndtr(scores), special.softmax(-(scores**2) / 2)
