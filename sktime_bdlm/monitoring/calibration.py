"""From a user's settings and a series' training errors to the limits of its alarms."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special, stats

from sktime_bdlm._checks import is_number
from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.estimation.training_data import usual_gap
from sktime_bdlm.monitoring.evidence import ALLOWANCE, CLIP, Limits, Recent, find_steps
from sktime_bdlm.monitoring.rates import Tail, drift_limit, step_scores, sum_limit
from sktime_bdlm.monitoring.wander import unknown_wander
from sktime_bdlm.rolling.sources import Source
from sktime_bdlm.series.track import one_step_forecasts

# The shares of a false alarm rate that go to the cumulative Bayes factor, to steps and to drifts.
_FACTOR_SHARE, _STEP_SHARE, _DRIFT_SHARE = 0.2, 0.2, 0.6
# Under a fixed threshold, steps and drifts each add this share to its false alarms on single readings.
_ADDED_SHARE = 0.1
# The gain is measured on an error of this many standard deviations, since robust filters follow large ones less.
_PROBE = 5.0
# A drift shows over about this many readings, so their sums tell how noisy its evidence is.
_BLOCK = 12
_CLIPPED_STD = float(np.sqrt(stats.chi2.cdf(CLIP**2, 3) + CLIP**2 * stats.chi2.sf(CLIP**2, 1)))


@dataclass(frozen=True)
class Rule:
    """The settings of `monitor`."""

    k: float
    threshold: float
    false_alarm_rate: float | None
    coverage: float | None

    @classmethod
    def checked(cls, k: Any, threshold: Any, false_alarm_rate: Any, coverage: Any) -> Self:
        """The rule of some settings, or an error that says what is allowed."""
        if not (is_number(k) and 1 < k < np.inf):
            raise ValueError(f"k must be a number above 1, as the alternative is k times wider, not {k!r:.60}.")
        if not (is_number(threshold) and 0 < threshold < 1):
            raise ValueError(f"threshold must be a Bayes factor between 0 and 1, not {threshold!r:.60}.")
        if not (false_alarm_rate is None or (is_number(false_alarm_rate) and 1e-9 <= false_alarm_rate <= 0.2)):
            raise ValueError(
                f"false_alarm_rate must be a share of the readings, from 1e-9 to 0.2, not {false_alarm_rate!r:.60}."
            )
        if not (coverage is None or (is_number(coverage) and 0 < coverage < 1)):
            raise ValueError(f"coverage must be a probability between 0 and 1, such as 0.997, not {coverage!r:.60}.")
        if false_alarm_rate is not None and coverage is not None:
            raise ValueError("false_alarm_rate and coverage both decide the alarms. Give only one.")
        return cls(float(k), float(threshold), false_alarm_rate, coverage)

    def levels(self) -> Array:
        """The levels of the ends of the interval, if alarms come from one."""
        return np.empty(0) if self.coverage is None else 0.5 + np.array([-0.5, 0.5]) * self.coverage


def probe(source: Source | None) -> tuple[float, Distribution]:
    """The share of a large error that the next forecast follows, and a forecast of the usual shape.

    The gain is NaN for a series that could not be fitted, and 0 for a forecaster that is not ours.
    """
    normal = TMixture.of(np.zeros(1), 1.0)
    if source is None or source.track.filter is None:
        return 0.0 if source is None else np.nan, normal
    current = source.track.filter
    rows = source.blank(source.panel.clock.shift(source.track.cutoff, np.arange(1, 4)))
    # A first reading just as forecast ends any run of outliers, after which the filter would accept a jump.
    current = current.absorb(rows[:1].with_values(current.forecast(rows[:1]).mean()))
    usual = current.forecast(rows[1:2])
    error = _PROBE * usual.std()
    if not error[0] > 0:
        return 0.0, normal
    low, high = (
        current.advance(rows[1:].with_values(np.append(usual.mean() + signed, np.nan)))[1].mean()[1]
        for signed in (-error, error)
    )
    return max(float((high - low) / (2 * error[0])), 0.0), usual


def variance_memory(source: Source | None) -> float:
    """The number of readings that a series' tracked variance rests on; infinite if it has none."""
    return np.inf if source is None or source.track.filter is None else source.track.filter.variance_memory


def fixed_limits(rule: Rule, gain: float) -> Limits:
    """The threshold as given, with limits for steps and drifts that add a little to its false alarms."""
    size = np.sqrt(2 * np.log(rule.k / rule.threshold) / (1 - rule.k**-2))
    log_rate = np.log(2 * _ADDED_SHARE) + special.log_ndtr(-size)
    steps, scores = step_scores(gain)
    step_limit = np.interp(-special.ndtri_exp(log_rate - np.log(2)), scores, steps)
    return Limits(float(np.log(rule.threshold)), float(step_limit), drift_limit(log_rate, ALLOWANCE, _CLIPPED_STD))


def learned_limits(rate: float, k: float, gain: float, usual: Distribution, source: Source | None) -> Limits:
    """The limits that together give false alarms at some rate, if errors stay like those in training."""
    forecast, y = one_step_forecasts(None) if source is None else source.panel.scored(source.key)
    z, evidence, _ = find_steps(forecast.errors(y), forecast.std(), gain, variance_memory(source), Recent())
    steps, scores = step_scores(gain)
    step_size = Tail.of(np.interp(evidence, steps, scores)).size(_STEP_SHARE * rate)
    limits = Limits(
        -sum_limit(_FACTOR_SHARE * rate, *_factor_law(usual, k, Tail.of(forecast.normal_score(y)))),
        float(np.interp(step_size, scores, steps)),
        drift_limit(np.log(_DRIFT_SHARE * rate), ALLOWANCE, max(_drift_scale(z), _unknown_wander(source))),
    )
    if source is None or not usual.is_discrete:
        return limits
    # The scores of counts are narrow and skewed, so their record may widen the limits but not narrow them.
    threshold, step, drift = learned_limits(rate, k, gain, TMixture.of(np.zeros(1), 1.0), None)
    return Limits(min(limits.log_threshold, threshold), max(limits.step_limit, step), max(limits.drift_limit, drift))


def _unknown_wander(source: Source | None) -> float:
    """`_drift_scale` for a level that moves as much as it may, or 0 if its variance is well known."""
    if source is None or source.track.filter is None:
        return 0.0
    steps = round(usual_gap(source.track.rows.observed().times)) * np.arange(1, 501)
    added = unknown_wander(source.track, source.track.blank_rows(source.panel.clock, steps.astype(float)))
    return float(np.sqrt(_CLIPPED_STD**2 + added)) if added else 0.0


def _factor_law(usual: Distribution, k: float, tail: Tail) -> tuple[Array, Array]:
    """The values of −log H on a fine grid of errors, and their probabilities."""
    grid = usual.mean() + usual.std() * np.sinh(np.linspace(-12, 12, 8001))
    edges, middles = grid[::2], grid[1::2]
    repeated = usual[np.zeros(len(edges), dtype=int)]
    return -repeated[1:].log_bayes_factor(middles, k), tail.masses(repeated.normal_score(edges))


def _drift_scale(z: Array) -> float:
    """The spread per reading of sums of clipped errors, which grows if the errors come in waves."""
    count = len(z) // _BLOCK
    if count < 5:
        return _CLIPPED_STD
    variance = np.mean(np.convolve(np.clip(z, -CLIP, CLIP), np.ones(_BLOCK), "valid") ** 2) / _BLOCK
    # Overlapping sums are worth half as many again as separate ones.
    low, high = np.array(stats.chi2.interval(0.95, 1.5 * count)) / (1.5 * count)
    return _CLIPPED_STD if variance == 0 or low < variance / _CLIPPED_STD**2 < high else float(np.sqrt(variance))
