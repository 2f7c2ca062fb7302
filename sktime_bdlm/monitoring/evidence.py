"""The monitor's sequential tests: single errors, a cumulative Bayes factor, a two-reading step test and a CUSUM."""

import math
from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.kernels.jit import allocating_kernel, step
from sktime_bdlm.kernels.observation import FULL_WEIGHT, LASTING

KINDS = ("", "outlier", "change")
NORMAL, OUTLIER, CHANGE = range(3)
# The tests, as positions in `Limits`.
FACTOR, STEP, DRIFT, ERROR, SIZE = range(5)

# The CUSUMs are log Bayes factors, up to a factor, for errors biased by twice the allowance. Errors
# are clipped, so that a few spikes cannot pass for a drift.
ALLOWANCE, CLIP = 0.15, 2.5
# An error of this many standard deviations is gross, unless the training errors came near it. The Bayes factor cannot
# see to that: under Student-t forecasts it has a floor, which may lie above the threshold.
GROSS = 15.0
# An episode ends after this many readings without an alarm.
CALM = 24.0
# An error of this many times the episode's largest begins a new episode.
_ESCALATION = 4.0
# The limits move once the episodes are this many more, or fewer, than the rate allows. So two faults move nothing.
_SLACK = 2.0
# A limit then rises to the evidence that passed it, but by a factor between these two.
_LEAST_RISE, _MOST_RISE = 1.15, 2.0
# Or it falls by this share of the way, in logarithms, to the limit for normal errors.
_FALL = 1 / 3
# The long-run variance of the errors remembers this many readings.
_LONG_RUN = 1000.0
# Only an error beyond this many standard deviations is judged by its size, since a gap rightly widens the forecast.
_NOTABLE = 2.0


class Limits(NamedTuple):
    """How much evidence of each kind raises an alarm."""

    factor_limit: float = np.nan  # of −log L
    step_limit: float = np.nan
    drift_limit: float = np.nan
    error_limit: float = np.nan  # in standard deviations of the forecast
    size_limit: float = np.nan  # in long-run standard deviations, which a rough spell does not inflate


class Basis(NamedTuple):
    """What the limits rest on."""

    gain: float = np.nan
    k: float = np.nan
    rate: float = np.nan  # NaN if the limits are fixed
    gross: float = GROSS  # a larger error always alarms, and teaches the limits nothing
    variance: float = np.inf  # of the training errors; infinite if sizes are not judged


class Recent(NamedTuple):
    """What is remembered of the latest reading, in the data's units."""

    error: float = 0.0  # less the echo
    std: float = 0.0
    echo: float = 0.0  # how far earlier spikes may still be pulling the forecast


class Run(NamedTuple):
    """The evidence since the last alarm, and the episode of that alarm."""

    log_factor: float = 0.0  # log min(1, L)
    length: float = 0.0
    rise: float = 0.0
    fall: float = 0.0
    calm: float = CALM  # the readings since the alarm
    peak: float = 0.0  # the episode's largest error, in standard deviations


class Account(NamedTuple):
    """What the stream has shown of its errors."""

    excess: float = 0.0  # the episodes beyond those that the rate allows
    long_run: float = 0.0  # the variance of the errors


class Evidence(NamedTuple):
    """What each of some rows brings to the tests."""

    log_factors: Array
    z: Array  # NaN in a gap
    steps: Array
    errors: Array  # in the data's units
    restarts: Mask  # where a declared event has begun since the row before
    outside: Mask  # if not empty, these rows are the alarms, and the evidence only decides their kind


@step
def _less_echo(error: float, echo: float) -> float:
    """An error less the part that a pull of up to ``echo`` on the forecast would explain."""
    return error + min(max(-error, min(echo, 0.0)), max(echo, 0.0))


@allocating_kernel
def find_steps(
    errors: Array, stds: Array, restarts: Mask, gain: float, reach: float, memory: float, recent: Recent
) -> tuple[Array, Array, Array]:
    """Each row's standardised error less the echo of spikes, its evidence of a step, and `Recent` after it.

    The forecast follows a share ``gain`` of an error, so it hides a step and rebounds from a spike.
    Adding that share back measures a reading against the forecast from before the last one. A step
    leaves both readings on one side, and its evidence is the lesser of their standardised distances.
    An error of over ``reach`` standard deviations pulls no further than one of that size.
    ``memory`` is the number of readings that the forecaster's tracked variance rests on.
    """
    last, last_std, echo = recent
    z, steps, after = np.full(len(errors), np.nan), np.zeros(len(errors)), np.empty((len(errors), 3))
    for t in range(len(errors)):
        if restarts[t]:
            last = last_std = echo = 0.0
        if not math.isnan(errors[t]):
            pull = gain * math.copysign(min(abs(last), reach * last_std), last) if last != 0.0 else 0.0
            second = _less_echo(errors[t], echo) + pull
            if last != 0.0 and second / last > 0.5:
                first = abs(last) / last_std
                # A gap rightly widens the forecast, but the step's own pull on a tracked variance must not hide it.
                std = max(stds[t] / math.sqrt(1.0 + first**2 / memory), last_std)
                steps[t] = min(first, abs(second) / (std * math.sqrt(1.0 + gain**2)))
            elif abs(last) > FULL_WEIGHT * last_std:
                echo += pull
            last, last_std = _less_echo(errors[t], echo), stds[t]
            z[t] = last / last_std
            # Autoregressions follow an error at once, but forget it more slowly than their gain suggests.
            echo *= max(1.0 - gain, 0.5)
        after[t, 0], after[t, 1], after[t, 2] = last, last_std, echo
    return z, steps, after


@step
def _learn(limits: Array, least: Array, ratios: Array, excess: float) -> float:
    """Move the limits in place if the episodes are too many or too few, and return the excess that remains."""
    if excess > _SLACK:
        for j in range(len(limits)):
            if ratios[j] > 1.0:
                limits[j] *= min(max(ratios[j], _LEAST_RISE), _MOST_RISE)
        return _SLACK
    if excess < -_SLACK:
        for j in range(len(limits)):
            limits[j] *= min(least[j] / limits[j], 1.0) ** _FALL
        return excess + 1.0
    return excess


@allocating_kernel
def give_verdicts(
    evidence: Evidence, basis: Basis, first: Limits, least: Array, run: Run, account: Account
) -> tuple[Array, Array]:
    """For each row: log L, the run length, the kind of alarm, whether an episode begins, and the limit of −log L.

    The second result holds `Limits`, `Run` and `Account` after each row. Lₜ = Hₜ min(1, Lₜ₋₁). Under a rate the limits
    learn, and fall no lower than ``least``.
    """
    log_factors, z, steps, errors, restarts, outside = evidence
    (carried, length, rise, fall, calm, peak), (excess, long_run), limits = run, account, np.array(first)
    verdicts, after, ratios = np.empty((len(z), 5)), np.empty((len(z), 13)), np.empty(5)
    for t in range(len(z)):
        if restarts[t]:
            carried, length, rise, fall, calm, peak = 0.0, 0.0, 0.0, 0.0, CALM, 0.0
        total, kind, begins, verdicts[t, 4] = carried, NORMAL, False, limits[FACTOR]
        if not math.isnan(z[t]):
            total, length = carried + log_factors[t], length + 1.0 if carried < 0.0 else 1.0
            clipped, abs_z, variance = min(max(z[t], -CLIP), CLIP), abs(z[t]), max(long_run, basis.variance)
            rise, fall = max(rise + clipped - ALLOWANCE, 0.0), max(fall - clipped - ALLOWANCE, 0.0)
            ratios[FACTOR], ratios[STEP], ratios[DRIFT], ratios[ERROR] = -total, steps[t], max(rise, fall), abs_z
            ratios[SIZE] = abs(errors[t]) / math.sqrt(variance) if abs_z > _NOTABLE else 0.0
            ratios /= limits
            has_moved = ratios[STEP] > 1.0 or ratios[DRIFT] > 1.0
            # Two errors on opposite sides are a spike and its rebound, and so is an error that the echo explains.
            is_run = (steps[t] > 0.0 or length >= LASTING) and abs_z > 1.0
            took_a_run = is_run and total < -limits[FACTOR] <= log_factors[t]
            if outside[t] if len(outside) else ratios.max() > 1.0 or abs_z > basis.gross:
                kind = CHANGE if has_moved or took_a_run else OUTLIER
                begins = calm >= CALM or abs_z > _ESCALATION * peak
                calm, peak = 0.0, max(abs_z, FULL_WEIGHT if begins else peak)
            else:
                calm = min(calm + 1.0, CALM)
            if has_moved and kind == CHANGE:
                rise = fall = 0.0
            if basis.rate > 0.0:
                # A tail that is heavier than was thought passes the limit narrowly, and a fault by far.
                is_ordinary = abs_z <= min(basis.gross, _MOST_RISE * limits[ERROR])
                excess += (begins and is_ordinary) - basis.rate * (calm >= CALM)
                excess = _learn(limits, least, ratios, excess)
                long_run += (min(errors[t] ** 2, FULL_WEIGHT**2 * variance) - long_run) / _LONG_RUN
        verdicts[t, 0], verdicts[t, 1], verdicts[t, 2], verdicts[t, 3] = total, length, kind, begins
        carried, length = (min(total, 0.0), length) if kind == NORMAL else (0.0, 0.0)
        after[t, :5] = limits
        for j, number in enumerate((carried, length, rise, fall, calm, peak, excess, long_run)):
            after[t, 5 + j] = number
    return verdicts, after


@allocating_kernel
def excursions(increments: Array) -> Array:
    """The peak of each excursion above zero of the sum Sₜ = xₜ + max(0, Sₜ₋₁)."""
    peaks, count, total = np.zeros(len(increments)), 0, 0.0
    for increment in increments:
        count += total <= 0.0 < increment
        total = max(total, 0.0) + increment
        if total > 0.0:
            peaks[count - 1] = max(peaks[count - 1], total)
    return peaks[:count]
