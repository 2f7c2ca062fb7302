"""The tail that a series' own one-step errors show, for where it is heavier than the forecast's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.curve import Curve
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.reliability.limit_state import LimitState
from sktime_bdlm.reliability.outlook import Outlook
from sktime_bdlm.reliability.tails import exact_index
from sktime_bdlm.series.track import Track, one_step_forecasts

# The tail is fitted to this share of the errors, but to no fewer and no more than so many.
_TAIL_SHARE, _FEWEST, _MOST = 0.03, 5, 200
# The forecast's own tail stands unless the errors reject it at this level.
_SIGNIFICANCE = 0.002
# A fitted tail says nothing of the bulk, so it lowers no index below this one, which is that of one reading in ten.
_THRESHOLD = float(-special.ndtri(0.1))


class ExtrapolationWarning(UserWarning):
    """A reliability index lies beyond what the readings can support."""


class Peaks(NamedTuple):
    """A Student-t law whose upper tail fits some errors over a threshold. Far out, it is a Pareto tail."""

    scale: float
    dof: float

    @classmethod
    def of(cls, errors: Array) -> "Peaks | None":
        """Censored maximum-likelihood fit to the largest errors."""
        count = int(np.clip(_TAIL_SHARE * len(errors), _FEWEST, _MOST))
        largest = np.sort(errors)[-count - 1 :]
        if len(errors) <= 2 * count or largest[-1] <= 0:
            return None
        cut = max(largest[0], 0.5 * largest[largest > 0].min())
        largest = largest[largest > cut] / cut
        if not len(largest):
            return None

        def misfit(point: Array) -> float:
            scale, dof = np.exp(point[0]), 1 / point[1]
            density = -(dof + 1) / 2 * np.log1p((largest / scale) ** 2 / dof) - special.betaln(0.5, dof / 2)
            below = (len(errors) - len(largest)) * np.log1p(-special.stdtr(dof, -1 / scale))
            return float(len(largest) * np.log(scale * np.sqrt(dof)) - density.sum() - below)

        best = optimize.minimize(misfit, [-1.0, 0.4], bounds=[(-10, 5), (0.02, 2)]).x
        return cls(float(cut * np.exp(best[0])), float(1 / best[1]))


class Record(NamedTuple):
    """The one-step errors of a series' kept readings, outliers included."""

    errors: Array
    scales: Array  # of their forecasts
    scores: Array  # standard normal if the forecasts were right
    usual: Distribution  # the last of the forecasts

    @classmethod
    def of(cls, track: Track | None) -> "Record":
        """The record of a track. A forecaster from another library has none."""
        forecast, y = one_step_forecasts(track)
        return cls(y - forecast.mean(), forecast.robust_std(), forecast.normal_score(y), forecast[-1:])

    @property
    def supported_index(self) -> float:
        """The index of an event ten times rarer than the record is long."""
        return float(-special.ndtri(0.1 / max(len(self.errors), 1)))

    def rejects_tail(self, side: float) -> bool:
        """Whether some of the largest errors on one side are more than the forecasts allow."""
        count = len(self.scores)
        chances = special.ndtr(-np.sort(side * self.scores)[::-1][: max(int(_TAIL_SHARE * count), 1)])
        return bool(count and stats.binom.sf(np.arange(len(chances)), count, chances).min() < _SIGNIFICANCE / 5)

    def laws(self, outlook: Outlook, side: float) -> Iterator[Distribution]:
        """A forecast with the recorded tail in place of its own, on each side where that is needed."""
        if outlook.transform is not None:
            yield from self._rescored(outlook.transform)
        elif self.rejects_tail(side):
            forecast, scales = outlook.law, outlook.law.robust_std()
            # Errors at one step are the least that later ones can be.
            growth = np.maximum(scales / max(self.scales[-1], np.median(self.scales)), 1.0)
            for peaks, is_relative in self._peaks(side):
                yield TMixture.of(forecast.mean(), peaks.scale * (scales if is_relative else growth), peaks.dof)

    def _peaks(self, side: float) -> Iterator[tuple[Peaks, bool]]:
        """The tails of the errors relative to their forecasts' scales, and as they are.

        Large errors may grow with a tracked variance, as in a storm, or ignore it, as an impact does.
        """
        for errors, is_relative in ((self.errors / self.scales, True), (self.errors, False)):
            if peaks := Peaks.of(side * errors):
                yield peaks, is_relative

    def _rescored(self, curve: Curve) -> Iterator[Curve]:
        """A pipeline's quantiles, each with the probability that the record gives it."""
        if not (sides := [side for side in (-1.0, 1.0) if self.rejects_tail(side)]):
            return
        # A heavy tail reaches far beyond the quantiles, so they go on in straight lines.
        errors = Curve(curve.scores, self.usual.quantiles(special.ndtr(curve.scores)) - self.usual.mean())
        beyond = curve.scores[-1] * 1.3 ** np.arange(1, 40)
        scores = np.concatenate([-beyond[::-1], curve.scores, beyond])
        sizes, table = np.abs(errors.at(scores[None])[0]), curve.at(np.tile(scores, (len(curve.table), 1)))
        for side in sides:
            for peaks, is_relative in self._peaks(side):
                unit = peaks.scale * (self.scales[-1] if is_relative else 1.0)
                recorded = -special.ndtri(special.stdtr(peaks.dof, -sizes / unit))
                scores = np.where(side * scores > 0, side * np.minimum(side * scores, recorded), scores)
        yield Curve(scores, table)


def recorded_index(outlook: Outlook, record: Record, state: LimitState) -> Array:
    """β of each row, from the heavier of the forecast's tail and the record's."""
    beta = exact_index(outlook.law, state)
    for law in record.laws(outlook, np.sign(state.factor)):
        beta = np.minimum(beta, np.maximum(exact_index(law, state), _THRESHOLD))
    return beta


def unsupported(beta: Array, record: Record) -> str:
    """What a user should hear if an index rests on the assumed shape of the tails alone."""
    if not (beta > record.supported_index).any():
        return ""
    if not len(record.errors):
        return "has no kept readings against which to check its tail, so its index rests on the model alone."
    count = float(f"{len(record.errors):.1g}")
    return (
        f"has an index above {record.supported_index:.1f}, which is more than some {count:,.0f} readings can support. "
        "Beyond that, it rests on the assumed shape of the tails."
    )
