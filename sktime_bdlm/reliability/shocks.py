"""The large errors that a forecast leaves out, as clusters of peaks over a threshold (Davison and Smith, 1990)."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.reliability.limit_state import LimitState

# The prior mean and standard deviation of the tail's shape. A shape of 0 is an exponential tail, and one of 0.5 has no
# variance. Shapes below 0 are excluded, since they would put an end to the possible loads.
_SHAPE, _SHAPE_STD = 0.3, 0.2
# The excess over the threshold is expected to be this share of the threshold, to within a factor of e.
_EXCESS = 0.5
_SCORES = np.linspace(-8, 8, 81)


class Shocks(NamedTuple):
    """Passing loads that add to a forecast. Their sizes follow a generalised Pareto distribution over a threshold."""

    rate: float  # the share of readings that have one
    threshold: float
    scale: float
    shape: float

    @classmethod
    def of(cls, sizes: Array, threshold: float, n_readings: int) -> "Shocks":
        """The predictive law, given the sizes of some shocks among a number of readings."""
        excess = sizes / threshold - 1

        def misfit(point: Array) -> float:
            log_scale, shape = point
            prior = ((log_scale - np.log(_EXCESS)) ** 2 + ((shape - _SHAPE) / _SHAPE_STD) ** 2) / 2
            return float(prior + np.sum(log_scale + (1 + 1 / shape) * np.log1p(shape * excess / np.exp(log_scale))))

        start = [np.log(np.median(excess) + _EXCESS), _SHAPE]
        log_scale, shape = optimize.minimize(misfit, start, bounds=[(-10, 50), (0.01, 2)]).x
        # Doubt about the scale thickens the tail. For an exponential tail and n sizes, it adds 1/n to the shape.
        shape += 1 / (len(sizes) + 1)
        return cls(len(sizes) / n_readings, threshold, threshold * np.exp(log_scale), shape)

    @property
    def _sizes(self) -> stats.rv_continuous:
        return stats.genpareto(self.shape, self.threshold, self.scale)

    def chances(self, law: Distribution, state: LimitState) -> Array:
        """The probability that a shock comes and makes a reading fail, given that the reading alone does not."""
        if not self.rate:
            return np.zeros(len(law))
        loads = np.sort(state.factor * law.quantiles(special.ndtr(_SCORES)), axis=1)
        median = loads[:, len(_SCORES) // 2, None]
        # The quantiles of the load and of the capacity add in squares, which is exact for a normal forecast.
        margins = state.mean - median - np.sign(_SCORES) * np.hypot(loads - median, state.std * _SCORES)
        weights = stats.norm.pdf(_SCORES) * (margins > 0)
        total = np.maximum(weights.sum(axis=1), np.finfo(float).tiny)
        return self.rate * np.asarray(np.sum(weights * self._sizes.sf(margins / abs(state.factor)), axis=1) / total)

    def draw(self, n_rows: int, n_paths: int, rng: np.random.Generator) -> Array:
        """(rows, n_paths) the sizes of the shocks, and zeros where there is none."""
        sizes = np.zeros((n_rows, n_paths))
        is_hit = rng.random(sizes.shape) < self.rate
        sizes[is_hit] = self._sizes.isf(1 - rng.random(is_hit.sum()))
        return sizes


NO_SHOCKS = Shocks(0.0, 1.0, 1.0, _SHAPE)


def extremal_index(positions: Integers) -> float:
    """The reciprocal of the mean size of a cluster, by the intervals estimator of Ferro and Segers (2003)."""
    gaps = np.diff(positions).astype(float)
    if gaps.max(initial=0) <= 2:
        return 1 / len(positions)
    return float(np.clip(2 * np.mean(gaps - 1) ** 2 / np.mean((gaps - 1) * (gaps - 2)), 1 / len(positions), 1))


def cluster_peaks(sizes: Array, positions: Integers) -> Array:
    """The largest size in each cluster. The extremal index says how many of the longest gaps divide clusters."""
    n_clusters = max(round(extremal_index(positions) * len(positions)), 1)
    firsts = np.sort(np.argsort(-np.diff(positions), kind="stable")[: n_clusters - 1]) + 1
    return np.maximum.reduceat(sizes, np.append(0, firsts))
