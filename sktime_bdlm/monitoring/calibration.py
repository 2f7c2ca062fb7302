"""From a user's settings and a series' training errors to the limits of its alarms."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from scipy import special, stats
from scipy.ndimage import maximum_filter1d

from sktime_bdlm._checks import is_number
from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.estimation.training_data import usual_gap
from sktime_bdlm.monitoring.evidence import ALLOWANCE, CALM, CLIP, GROSS, Basis, Limits, Recent, excursions, find_steps
from sktime_bdlm.monitoring.rates import drift_limit, drift_log_rates, factor_limit, step_scores
from sktime_bdlm.monitoring.tails import Tail
from sktime_bdlm.monitoring.wander import unknown_wander
from sktime_bdlm.rolling.sources import Source
from sktime_bdlm.series.track import one_step_forecasts

# The shares of a false alarm rate that the tests get. They add to more than 1, since the Bayes factor and the two
# tests of a single error mostly flag the same readings.
_SHARES = Limits(factor_limit=0.2, step_limit=0.2, drift_limit=0.5, error_limit=0.2, size_limit=0.2)
# Under a fixed threshold, steps and drifts each add this share to its false alarms on single readings.
_ADDED_SHARE = 0.1
# The gain is measured on an error of this many standard deviations, since robust filters follow large ones less.
_PROBE = 5.0
# An error is a fault if it is this many times as large as any other in training, or over so many standard deviations.
_FAULT, _ABSURD = 4.0, 100.0
# The allowance for wild readings raises a limit to at most this many times the test's largest value in training: the
# first number for single errors, and the second for the other tests. Otherwise a very low rate would never alarm.
_SINGLE_REACH, _REACH = 3.0, 2.0
_CLIPPED_STD = float(np.sqrt(stats.chi2.cdf(CLIP**2, 3) + CLIP**2 * stats.chi2.sf(CLIP**2, 1)))
_NORMAL = TMixture.of(np.zeros(1), 1.0)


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
    if source is None or source.track.filter is None:
        return 0.0 if source is None else np.nan, _NORMAL
    current = source.track.filter
    rows = source.blank(source.panel.clock.shift(source.track.cutoff, np.arange(1, 4)))
    # A first reading just as forecast ends any run of outliers, after which the filter would accept a jump.
    current = current.absorb(rows[:1].with_values(current.forecast(rows[:1]).mean()))
    usual = current.forecast(rows[1:2])
    error = _PROBE * usual.std()
    if not error[0] > 0:
        return 0.0, _NORMAL
    low, high = (
        current.advance(rows[1:].with_values(np.append(usual.mean() + signed, np.nan)))[1].mean()[1]
        for signed in (-error, error)
    )
    return max(float((high - low) / (2 * error[0])), 0.0), usual


def reach_and_memory(source: Source | None) -> tuple[float, float]:
    """The arguments of `find_steps` that describe a series' filter. A robust one follows a wild error least."""
    if source is None or (current := source.track.filter) is None:
        return np.inf, np.inf
    return _PROBE if current.weighs_outliers else np.inf, current.variance_memory


def fixed_limits(rule: Rule, gain: float) -> Limits:
    """The threshold as given, with limits for steps and drifts that add a little to its false alarms."""
    size = np.sqrt(2 * np.log(rule.k / rule.threshold) / (1 - rule.k**-2))
    log_rate = np.log(_ADDED_SHARE) + _log_rate(size)
    drift = drift_limit(log_rate, ALLOWANCE, _CLIPPED_STD)
    return Limits(-float(np.log(rule.threshold)), _step_limit(_score(log_rate), gain), drift, GROSS, GROSS)


@lru_cache(maxsize=64)
def _normal_factor_limit(rate: float, k: float) -> float:
    return factor_limit(rate, k, _NORMAL)


def normal_limits(rate: float, k: float, gain: float) -> Limits:
    """The limits that together give false alarms at some rate, if errors are independent and normal."""
    factor, step, drift, error, size = rate * np.array(_SHARES)
    return Limits(
        _normal_factor_limit(factor, k),
        _step_limit(_score(np.log(step)), gain),
        drift_limit(np.log(drift), ALLOWANCE, _CLIPPED_STD),
        *_score(np.log([error, size])).tolist(),
    )


def learned_limits(basis: Basis, source: Source | None, judges_sizes: bool) -> tuple[Basis, Limits]:
    """A basis with its gross error and its variance, and the limits for errors like those in training."""
    gain, rates = float(np.nan_to_num(basis.gain)), Limits(*basis.rate * np.array(_SHARES))
    forecast, y = one_step_forecasts(None) if source is None else source.panel.scored(source.key)
    z, steps, _ = find_steps(
        forecast.errors(y), forecast.std(), np.zeros(len(y), bool), gain, *reach_and_memory(source), Recent()
    )
    log_factors = forecast.log_bayes_factor(y, basis.k)
    is_usable = np.isfinite(z + log_factors)
    is_usable[is_usable] = ~_is_fault(np.abs(z[is_usable]))
    z, steps, log_factors, errors = (part[is_usable] for part in (z, steps, log_factors, np.abs(y - forecast.mean())))
    n, usual, normal = len(z), probe(source)[1], normal_limits(basis.rate, basis.k, gain)

    # L is a likelihood ratio, so under the model each unit of −log L makes an alarm e times rarer.
    own = factor_limit(rates.factor_limit, basis.k, _NORMAL if usual.is_discrete else usual)
    offset = own + np.log(rates.factor_limit)
    factor = offset - _log_rate(Tail.of(_score(offset - excursions(-log_factors)), n).size(rates.factor_limit, _REACH))

    # Two wild errors may follow each other by chance, even if none did in training.
    error_tail = Tail.of(np.abs(z), n)
    step = _step_limit(Tail.of(np.interp(steps, *step_scores(gain)), n).size(rates.step_limit, _REACH), gain)
    step = max(step, error_tail.size(float(np.exp(_log_rate(normal.step_limit))), _REACH))

    sums = np.concatenate([excursions(side * np.clip(z, -CLIP, CLIP) - ALLOWANCE) for side in (-1, 1)])
    score = Tail.of(_score(drift_log_rates(sums, ALLOWANCE, _CLIPPED_STD)), n).size(rates.drift_limit, _REACH)
    drift = max(
        drift_limit(_log_rate(score), ALLOWANCE, _CLIPPED_STD),
        drift_limit(np.log(rates.drift_limit), ALLOWANCE, _drift_scale(source)),
    )

    variance = float(np.mean(np.minimum(errors, np.quantile(errors, 0.99)) ** 2)) if n and judges_sizes else 0.0
    size = Tail.of(errors / np.sqrt(variance or np.inf), n).size(rates.size_limit, _SINGLE_REACH)
    basis = basis._replace(
        gross=float(np.clip(_FAULT * np.abs(z).max(initial=0), GROSS, 2 * _ABSURD)), variance=variance or np.inf
    )
    return basis, Limits(float(factor), step, drift, error_tail.size(rates.error_limit, _SINGLE_REACH), size)


def _is_fault(sizes: Array) -> Mask:
    """The readings near an absurd error, or near the largest other error if that is gross and stands alone."""
    width = 2 * int(CALM) - 1
    is_absurd = maximum_filter1d(sizes, width) > _ABSURD if len(sizes) else sizes > 0
    sizes = np.where(is_absurd, 0.0, sizes)
    is_near = np.abs(np.arange(len(sizes)) - (sizes.argmax() if len(sizes) else 0)) < CALM
    return is_absurd | (is_near & (sizes.max(initial=0) > max(GROSS, _FAULT * sizes[~is_near].max(initial=0))))


def _score(log_rate: Any) -> Any:
    """The size that a share of standard normal values exceed."""
    return -special.ndtri_exp(np.minimum(log_rate, 0.0) - np.log(2))


def _log_rate(score: float) -> float:
    """The inverse of `_score`."""
    return float(np.log(2) + special.log_ndtr(-score))


def _step_limit(score: float, gain: float) -> float:
    steps, scores = step_scores(gain)
    return float(np.interp(score, scores, steps))


def _drift_scale(source: Source | None) -> float:
    """The spread per reading of sums of clipped errors, if the level moves as much as the training readings allow."""
    if source is None or source.track.filter is None:
        return _CLIPPED_STD
    steps = round(usual_gap(source.track.rows.observed().times)) * np.arange(1, 501)
    added = unknown_wander(source.track, source.track.blank_rows(source.panel.clock, steps.astype(float)))
    return float(np.sqrt(_CLIPPED_STD**2 + added))
