"""The monitor's sequential tests: a cumulative Bayes factor, a two-reading step test and a CUSUM for drift."""

import math
from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.kernels.jit import allocating_kernel, step
from sktime_bdlm.kernels.observation import FULL_WEIGHT, LASTING

KINDS = ("", "outlier", "change")
NORMAL, OUTLIER, CHANGE = range(3)

# The CUSUMs are log Bayes factors, up to a factor, for errors biased by twice the allowance. Errors
# are clipped, so that a few spikes cannot pass for a drift.
ALLOWANCE, CLIP = 0.15, 2.5
# An error of this many standard deviations always alarms. The Bayes factor cannot see to that: under
# Student-t forecasts it has a floor, which may lie above the threshold.
GROSS = 15.0


class Limits(NamedTuple):
    """How much evidence of each kind raises an alarm."""

    log_threshold: float
    step_limit: float
    drift_limit: float


class Recent(NamedTuple):
    """What is remembered of the latest reading, in the data's units."""

    error: float = 0.0  # less the echo
    std: float = 0.0
    echo: float = 0.0  # how far earlier spikes may still be pulling the forecast


class Run(NamedTuple):
    """The evidence since the last alarm."""

    log_factor: float = 0.0  # log min(1, L)
    length: float = 0.0
    rise: float = 0.0
    fall: float = 0.0


@step
def _less_echo(error: float, echo: float) -> float:
    """An error less the part that a pull of up to ``echo`` on the forecast would explain."""
    return error + min(max(-error, min(echo, 0.0)), max(echo, 0.0))


@allocating_kernel
def find_steps(errors: Array, stds: Array, gain: float, memory: float, recent: Recent) -> tuple[Array, Array, Array]:
    """Each row's standardised error less the echo of spikes, its evidence of a step, and `Recent` after it.

    The forecast follows a share ``gain`` of an error, so it hides a step and rebounds from a spike.
    Adding that share back measures a reading against the forecast from before the last one. A step
    leaves both readings on one side, and its evidence is the lesser of their standardised distances.
    ``memory`` is the number of readings that the forecaster's tracked variance rests on.
    """
    last, last_std, echo = recent
    z, steps, after = np.full(len(errors), np.nan), np.zeros(len(errors)), np.empty((len(errors), 3))
    for t in range(len(errors)):
        if not math.isnan(errors[t]):
            second = _less_echo(errors[t], echo) + gain * last
            if last != 0.0 and second / last > 0.5:
                first = abs(last) / last_std
                # A gap rightly widens the forecast, but the step's own pull on a tracked variance must not hide it.
                std = max(stds[t] / math.sqrt(1.0 + first**2 / memory), last_std)
                steps[t] = min(first, abs(second) / (std * math.sqrt(1.0 + gain**2)))
            elif abs(last) > FULL_WEIGHT * last_std:
                echo += gain * last
            last, last_std = _less_echo(errors[t], echo), stds[t]
            z[t] = last / last_std
            # Autoregressions follow an error at once, but forget it more slowly than their gain suggests.
            echo *= max(1.0 - gain, 0.5)
        after[t, 0], after[t, 1], after[t, 2] = last, last_std, echo
    return z, steps, after


@allocating_kernel
def give_verdicts(
    log_factors: Array, z: Array, steps: Array, outside: Mask, limits: Limits, run: Run
) -> tuple[Array, Array]:
    """For each row: log L, the run length and the kind of alarm; and `Run` after it.

    Lₜ = Hₜ min(1, Lₜ₋₁). If ``outside`` is not empty, it says which rows are alarms, and the evidence
    only decides their kind.
    """
    carried, length, rise, fall = run
    verdicts, after = np.empty((len(z), 3)), np.empty((len(z), 4))
    for t in range(len(z)):
        total, kind = carried, NORMAL
        if not math.isnan(z[t]):
            total, length = carried + log_factors[t], length + 1.0 if carried < 0.0 else 1.0
            clipped = min(max(z[t], -CLIP), CLIP)
            rise, fall = max(rise + clipped - ALLOWANCE, 0.0), max(fall - clipped - ALLOWANCE, 0.0)
            has_moved = steps[t] > limits.step_limit or max(rise, fall) > limits.drift_limit
            # Two errors on opposite sides are a spike and its rebound.
            took_a_run = total < limits.log_threshold <= log_factors[t] and (steps[t] > 0.0 or length >= LASTING)
            if outside[t] if len(outside) else has_moved or total < limits.log_threshold or abs(z[t]) > GROSS:
                kind = CHANGE if has_moved or took_a_run else OUTLIER
            if has_moved and kind == CHANGE:
                rise = fall = 0.0
        verdicts[t, 0], verdicts[t, 1], verdicts[t, 2] = total, length, kind
        carried, length = (min(total, 0.0), length) if kind == NORMAL else (0.0, 0.0)
        after[t, 0], after[t, 1], after[t, 2], after[t, 3] = carried, length, rise, fall
    return verdicts, after
