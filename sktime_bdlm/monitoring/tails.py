"""The tail of a test's evidence, as the training readings show it."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from sktime_bdlm._typing import Array

# The next five numbers were chosen by trial. tests/benchmarks/alarm_rates.py measures their effect.
# The tail is fitted to the peaks of this share of the readings, but to no more than so many.
_TAIL_SHARE, _MOST_PEAKS = 0.02, 200
# Half of the prior lies on the standard normal. In the other half, the reciprocal of the degrees of freedom is
# exponential with the first mean, and the logarithm of the scale is Student-t with the second as its scale.
_HEAVINESS, _SCALE_DOUBT = 0.07, 0.25
# One later reading in n passes the largest of n earlier ones. This share of such readings is taken to be wild, with a
# Pareto tail of index 1, however light the tail has been so far.
_WILD_SHARE = 0.05
# The grid of the posterior: reciprocal degrees of freedom, and log-scales before they are divided by √peaks.
_SHAPES, _SCALES = np.append(1e-6, np.linspace(0.02, 1, 25))[:, None], np.linspace(-2, 2, 41)


class Tail(NamedTuple):
    """A mixture of Student-t laws for scores that would be standard normal if the model were right."""

    weights: Array = np.ones(1)
    scales: Array = np.ones(1)
    dofs: Array = np.full(1, np.inf)
    largest: float = 0.0  # of the scores
    wild: float = 0.0  # the chance of a wild score beyond that

    @classmethod
    def of(cls, peaks: Array, n_readings: int) -> "Tail":
        """The posterior predictive law, from the censored likelihood of the largest peaks among some readings."""
        peaks, count = np.sort(np.minimum(peaks, 1e6)), int(min(len(peaks) // 2, _TAIL_SHARE * n_readings, _MOST_PEAKS))
        if count < 1 or (cut := peaks[-count - 1]) <= 0:
            return cls()
        # For each shape, the grid of scales surrounds the one that puts the right share of scores beyond the cut.
        steps = _SCALES / np.sqrt(count + 1)
        scales = cut / stats.t.isf((count + 0.5) / n_readings / 2, 1 / _SHAPES) * np.exp(steps)
        log_prior = special.log_softmax(-_SHAPES / _HEAVINESS) + np.log(steps[1] - steps[0])
        log_prior = np.append(log_prior + stats.t.logpdf(np.log(scales), 3, scale=_SCALE_DOUBT), 0.0)
        scales, dofs = np.append(scales, 1.0), np.append(np.broadcast_to(1 / _SHAPES, scales.shape), 1e6)
        fits = stats.t.logpdf(peaks[-count:, None], dofs, scale=scales).sum(axis=0)
        with np.errstate(divide="ignore"):
            fits += (n_readings - count) * np.log1p(-2 * special.stdtr(dofs, -cut / scales))
        weights = special.softmax(fits + log_prior)
        kept = weights > 1e-7
        return cls(weights[kept], scales[kept], dofs[kept], float(peaks[-1]), _WILD_SHARE / n_readings)

    def size(self, rate: float, reach: float) -> float:
        """The size that a share of the scores exceed, and at least that for the standard normal.

        Wild scores are taken to end at ``reach`` times the largest so far.
        """

        def excess(log_size: float) -> float:
            size = np.exp(log_size)
            usual = 2 * self.weights @ special.stdtr(self.dofs, -size / self.scales)
            return float(usual + self.wild * min(self.largest / size, 1.0) * (size < reach * self.largest) - rate)

        least = np.log(-special.ndtri(rate / 2))
        return float(np.exp(optimize.brentq(excess, least, 60, xtol=1e-9) if excess(least) > 0 else least))
