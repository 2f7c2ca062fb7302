"""How strongly a reading answers to what explained it in the reference period."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.signal import lfilter

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array

# The half-life of the running regression is this many times that of a swing, and at least so many readings.
_WINDOW, _SHORTEST_WINDOW = 4.0, 12.0
# After an event, the usual gain is learned again from this many half-lives.
_RELEARNING = 4
# The reference period was fitted, and so shows too steady a gain. This standard deviation adds to what it shows.
_LEAST_SPREAD = 0.07
# Gains are compared by their logarithms, and a lower one than this, or one of the wrong sign, counts as this one.
_LEAST_GAIN = 0.1
# No swing counts for more than one of this many times the usual size, since a fault in X may have caused it.
_LARGEST_SWING = 2.0
# The spread is this quantile of the absolute log-gains in the reference period, over that of a standard normal.
_QUANTILE, _SCORE = 0.99, 2.576


class Gains(NamedTuple):
    """The gain at each of some readings."""

    factors: Array  # 1 if nothing has changed
    scores: Array  # their distances from 1, in standard deviations
    onsets: Array  # the last time at which the score was below 1


@value("gain_watch")
class GainWatch:
    """A running regression of the residuals' swings on those of the reference model's signal.

    A swing is an exponentially discounted sum of changes, which is a high-pass filter. A drift hardly shows in the
    swings, and the change that a step or a spike brings is clipped.
    """

    life: float  # the half-life of a swing, in readings
    usual_change: float  # of the residuals
    last: Array  # the signal and the residual at the latest reading
    swings: Array  # of both
    recent: Array  # the discounted sums of the swings' products with the signal's swing
    baseline: Array  # the same sums for the usual gain, without a discount
    to_learn: int = 0  # the readings that the baseline still takes
    usual_energy: float = 0.0  # the mean of the first recent sum
    spread: float = np.inf  # of the logarithm of the gain when nothing changes
    onset: float = 0.0

    @classmethod
    def fitted(cls, times: Array, signal: Array, residuals: Array, life: float) -> Self:
        """The watch that stands before some reference readings, and has learned from them."""
        usual = float(np.quantile(np.abs(np.diff(residuals)), 0.95))
        blank = cls(max(life, 1.0), usual, np.full(2, np.nan), np.zeros(2), np.zeros(2), np.zeros(2), len(times))
        weights = np.ones(len(times))
        baseline = blank.advance(times, signal, residuals, weights)[0].baseline
        usual_sums = baseline / len(times) / (1 - blank._discount)
        watch = replace(blank, recent=usual_sums, baseline=baseline, to_learn=0)
        watch = replace(watch, usual_energy=float(usual_sums[0]), spread=1.0)
        scores = np.nan_to_num(watch.advance(times, signal, residuals, weights)[1].scores)
        return replace(watch, spread=float(np.hypot(np.quantile(scores, _QUANTILE) / _SCORE, _LEAST_SPREAD)))

    @property
    def _window(self) -> float:
        return max(_WINDOW * self.life, _SHORTEST_WINDOW)

    @property
    def _discount(self) -> float:
        return float(0.5 ** (1 / self._window))

    def restarted(self) -> Self:
        """This watch with the usual gain to be learned from the next readings."""
        zeros, count = np.zeros(2), round(_RELEARNING * self._window)
        return replace(self, last=zeros + np.nan, swings=zeros, recent=zeros, baseline=zeros, to_learn=count)

    def advance(self, times: Array, signal: Array, residuals: Array, weights: Array) -> tuple[Self, Gains]:
        """The watch after some later readings, and their gains. ``weights`` are below 1 where X is in doubt."""
        values = np.column_stack([signal, residuals])
        changes = np.nan_to_num(np.diff(values, axis=0, prepend=self.last[None]))
        # No gain between −1 and 3 moves a residual by more than twice the signal's change.
        reach = self.usual_change + 2 * np.abs(changes[:, 0])
        changes[:, 1] = np.clip(changes[:, 1], -reach, reach)
        swings = _discounted(changes * weights[:, None], 0.5 ** (1 / self.life), self.swings)
        products = swings * swings[:, :1]
        if most := _LARGEST_SWING**2 * self.usual_energy * (1 - self._discount):
            products *= most / np.maximum(products[:, :1], most)
        recent = _discounted(products, self._discount, self.recent)
        baseline = self.baseline + np.cumsum(products * (np.arange(len(times)) < self.to_learn)[:, None], axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            factors = (1 + recent[:, 1] / recent[:, 0]) / (1 + baseline[:, 1] / baseline[:, 0])
            # Half of the gain's usual variance is taken to be noise, which grows when the signal is calm.
            scores = np.abs(np.log(np.maximum(factors, _LEAST_GAIN))) / self.spread
            scores /= np.sqrt((1 + self.usual_energy / recent[:, 0]) / 2)
        onsets = np.maximum.accumulate(np.where(scores > 1, self.onset, times))
        after = replace(self, last=values[-1], swings=swings[-1], recent=recent[-1], baseline=baseline[-1])
        after = replace(after, to_learn=max(self.to_learn - len(times), 0), onset=float(onsets[-1]))
        return after, Gains(factors, scores, onsets)


def _discounted(terms: Array, discount: float, start: Array) -> Array:
    """The running sums Sₜ = xₜ + discount × Sₜ₋₁ of (rows, columns) terms."""
    return np.asarray(lfilter([1.0], [1.0, -discount], terms, axis=0, zi=discount * start[None])[0])
