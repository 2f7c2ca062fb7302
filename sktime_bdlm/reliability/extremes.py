"""A series' own one-step errors, against which the tail of its forecast is checked."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.observation import FULL_WEIGHT
from sktime_bdlm.reliability.outlook import Outlook
from sktime_bdlm.reliability.shocks import NO_SHOCKS, Shocks, cluster_peaks
from sktime_bdlm.series.track import one_step_forecasts

# The forecast's own tail stands unless this share of the errors, the largest, reject it at this level.
_TAIL_SHARE, _SIGNIFICANCE = 0.03, 0.002


class ExtrapolationWarning(UserWarning):
    """A warning that a reliability index rests on extrapolating the tail far beyond the observed readings."""


class Record(NamedTuple):
    """The one-step errors of a series' kept readings, outliers included. Positive errors are the dangerous ones."""

    errors: Array
    threshold: float  # beyond which an error of a usual forecast is an outlier
    scores: Array  # standard normal if the forecasts were right

    @classmethod
    def of(cls, outlook: Outlook, side: float) -> "Record":
        """The record behind an outlook, in the units of its forecast. A forecaster from another library has none."""
        forecast, y = one_step_forecasts(outlook.track)
        if not len(y):
            return cls(y, 0.0, y)
        outlier = FULL_WEIGHT * np.median(forecast.robust_std()) * np.array([-1.0, 1.0])
        errors, outlier = side * outlook.in_own_units(y - forecast.mean()), side * outlook.in_own_units(outlier)
        return cls(errors, float(outlier.max()), np.sign(outlier[1]) * forecast.normal_score(y))

    @property
    def supported_index(self) -> float:
        """The index of an event ten times rarer than the record is long."""
        return float(-special.ndtri(0.1 / max(len(self.errors), 1)))

    @property
    def rejects_tail(self) -> bool:
        """Whether some of the largest errors are more than the forecasts allow."""
        count = len(self.scores)
        chances = special.ndtr(-np.sort(self.scores)[::-1][: max(int(_TAIL_SHARE * count), 1)])
        return bool(count and stats.binom.sf(np.arange(len(chances)), count, chances).min() < _SIGNIFICANCE / 5)

    def shocks(self, by_cluster: bool = False) -> Shocks:
        """The outliers, or the peaks of their clusters, as shocks, unless the forecasts' own tails explain them."""
        outliers = np.flatnonzero((self.errors > self.threshold) & (self.scores > FULL_WEIGHT))
        if not (len(outliers) and self.threshold > 0 and self.rejects_tail):
            return NO_SHOCKS
        sizes = self.errors[outliers]
        return Shocks.of(cluster_peaks(sizes, outliers) if by_cluster else sizes, self.threshold, len(self.errors))


def with_hazard(beta: Array, hazard: Array) -> Array:
    """Indices after a further chance of failure, which applies where there was no failure before."""
    return np.minimum(beta, np.where(hazard > 0, special.ndtri_exp(special.log_ndtr(beta) + np.log1p(-hazard)), beta))


def unsupported(beta: Array, record: Record) -> str:
    """What a user should hear if an index rests on the assumed shape of the tails alone."""
    if not (beta > record.supported_index).any():
        return ""
    if not len(record.errors):
        return (
            "has no kept readings against which to check the tail of its forecast, so its reliability index rests on "
            "the model alone."
        )
    count = float(f"{len(record.errors):.1g}")
    return (
        f"has an index above {record.supported_index:.1f}, which is more than about {count:,.0f} readings can "
        "support. Beyond that value, the reliability index rests on the assumed shape of the tails."
    )
