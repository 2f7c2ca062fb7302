"""A Kalman filter with a bank of onsets, at each of which a drift or a step may have begun.

A change leaves a known trace in the filter's errors, however far the filter follows it. So one filter serves all
onsets, and each needs only the sums of a regression on its trace (Willsky and Jones, 1976).
"""

import math
from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.kernels.jit import allocating_kernel, step
from sktime_bdlm.kernels.steps import (
    Transition,
    add_outer,
    dot,
    multiply,
    nearest,
    observe,
    transform_cov,
    transform_mean,
)

DRIFT, STEP = range(2)
# The columns of the output: the reading less all but the level and the noise; for each kind of change, the largest
# score, the log Bayes factor, the likeliest onset and the size; the standard error of the slope; and 1 if a step has
# just been accepted.
DEPARTURE, SCORE, LOG_FACTOR, ONSET, SIZE, SLOPE_STD, ACCEPTED, N_OUTPUTS = 0, 1, 3, 5, 7, 9, 10, 11
# Positions in `Onsets.clock`: the peak of the highest score, the number of readings at that peak, and the number of
# readings when the score was last too low to hold an alarm.
PEAK, PEAK_COUNT, CALM_COUNT, N_CLOCK = 2, 3, 4, 5
N_SLOTS, N_RECENT = 96, 7
# Each doubling of their age halves the onsets, so that they are at most an eighth of their age apart.
_PER_DOUBLING = 8
# A lone error counts as at most this many standard deviations, and a change must last this many readings.
CLIP, YOUNGEST = 2.5, 8
# A change is expected to be this many times its own standard error.
EXPECTED_SCORE = 5.0
# An alarm stands until the evidence falls to this share of the limit.
RELEASE = 0.8
# The best drift reaches about 0.87 of a true step's score, and a true drift outscores any step. A step is clearly the
# better explanation if the drift's share is below this number.
_CLEARLY_LESS = 0.96
# A disturbance has passed once the highest score has fallen to this share of its peak.
_PASSED = 0.7


class Onsets(NamedTuple):
    """The state of the filter and its onsets, which a pass updates in place."""

    m: Array
    C: Array
    clock: Array  # (N_CLOCK,) the time, the number of readings so far, and the three entries from `PEAK` on
    errors: Array  # (N_RECENT,) the latest, in any order
    births: Integers  # (slots,) the number of readings before each onset, or −1 for a free slot
    onsets: Array  # (slots,) their times
    followed: Array  # (slots, kinds, n) how far a change of one has moved the state
    sums: Array  # (slots, kinds, 2) the score and the information of the change's size


@step
def _spacing(age: int) -> int:
    spacing = 1
    while 2 * spacing * _PER_DOUBLING <= age:
        spacing *= 2
    return spacing


@step
def _leader(bank: Onsets, kind: int) -> tuple[int, float]:
    """The onset with the largest score for one kind of change, and that score's size."""
    leader, largest = -1, 0.0
    for i in range(len(bank.births)):
        if bank.births[i] >= 0 and bank.sums[i, kind, 0] ** 2 > largest**2 * bank.sums[i, kind, 1]:
            leader, largest = i, abs(bank.sums[i, kind, 0]) / math.sqrt(bank.sums[i, kind, 1])
    return leader, largest


@step
def _tamed(bank: Onsets, error: float, std: float) -> float:
    """An error clipped, or taken for none if it is a spike. One that most of the latest errors bear out stands."""
    count, support = len(bank.errors), 0
    bank.errors[int(bank.clock[1]) % count] = error
    for other in bank.errors:
        support += other * error > error * error / 2
    if 2 * support > count:
        return error
    return 0.0 if abs(error) > 2 * CLIP * std else min(max(error, -CLIP * std), CLIP * std)


@step
def _drop_onsets(bank: Onsets, count: int) -> None:
    """Forget the onsets from before some number of readings."""
    bank.clock[PEAK] = 0.0
    for i in range(len(bank.births)):
        if bank.births[i] < count:
            bank.births[i] = -1


@step
def _accept_step(bank: Onsets, onset: int) -> None:
    """Move a step into the level, out of the other states that have followed it, and drop all onsets."""
    score, information, missed = bank.sums[onset, STEP, 0], bank.sums[onset, STEP, 1], bank.followed[onset, STEP]
    missed[0] -= 1.0
    for j in range(len(bank.m)):
        bank.m[j] -= missed[j] * score / information
    add_outer(bank.C, missed, 1.0 / information)
    bank.C[0, 0] += (score / information) ** 2  # it may not have been a clean step
    _drop_onsets(bank, int(bank.clock[1]))


@step
def _has_passed(bank: Onsets, score: float, settling: int, limit: float) -> bool:
    """Follow the highest score, and say whether its alarm was that of a passing disturbance.

    The score of a lasting change grows. The score of a disturbance peaks within ``settling`` readings, and falls.
    """
    clock, has_passed = bank.clock, False
    if score >= clock[PEAK]:
        clock[PEAK], clock[PEAK_COUNT] = score, clock[1]
    elif score < _PASSED * clock[PEAK]:
        has_passed = clock[PEAK] > limit and clock[PEAK_COUNT] - clock[CALM_COUNT] < settling
        clock[PEAK] = 0.0
    if score < RELEASE * limit:
        clock[CALM_COUNT] = clock[1]
    return has_passed


@step
def _renew(bank: Onsets, time: float, settling: int, oldest: int, limits: Array) -> bool:
    """Thin the onsets, add a new one, and say whether a step was accepted.

    The leading onset of each kind is kept for as long as its score is over that kind's limit. A step is accepted once
    it is ``settling`` readings old, if it explains the readings clearly better than any drift.
    """
    count, free = int(bank.clock[1]), 0
    (drift, drift_score), (jump, step_score) = _leader(bank, DRIFT), _leader(bank, STEP)
    if _has_passed(bank, max(drift_score, step_score), settling, limits[STEP]):
        _drop_onsets(bank, int(bank.clock[PEAK_COUNT]))
        drift_score = step_score = 0.0
    is_step = step_score > limits[STEP]
    is_settled = is_step and count - bank.births[jump] > settling and drift_score < _CLEARLY_LESS * step_score
    if is_settled:
        _accept_step(bank, jump)
    drift = drift if drift_score > RELEASE * limits[DRIFT] else -1
    for i in range(len(bank.births)):
        age = count - bank.births[i]
        is_kept = i == drift or (i == jump and (is_step or age <= oldest))
        if bank.births[i] < 0 or (not is_kept and (age > oldest or bank.births[i] % _spacing(age) > 0)):
            bank.births[i], free = -1, i
    bank.births[free], bank.onsets[free] = count, time
    for kind in range(2):
        bank.sums[free, kind, 0] = bank.sums[free, kind, 1] = 0.0
        for j in range(len(bank.m)):
            bank.followed[free, kind, j] = 0.0
    bank.clock[1] += 1.0
    return bool(is_settled)


@step
def _weigh_onsets(bank: Onsets, kind: int, spread: float, out: Array) -> None:
    """Write the evidence for one kind of change. ``spread`` is that of the scores when nothing changes."""
    share = EXPECTED_SCORE**2 / (1 + EXPECTED_SCORE**2)
    largest, prior, total, mean, square, best = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for is_summing in (False, True):
        for i in range(len(bank.births)):
            age, information = int(bank.clock[1]) - bank.births[i], bank.sums[i, kind, 1]
            if bank.births[i] < 0 or age < YOUNGEST or information <= 0.0:
                continue
            score, size = bank.sums[i, kind, 0] / math.sqrt(information) / spread, bank.sums[i, kind, 0] / information
            largest = max(largest, abs(score))
            if is_summing:
                weight = _spacing(age) * math.exp(share * (score**2 - largest**2) / 2)
                # The true onset may lie anywhere between this one and the next.
                variance = spread**2 / information + (size * _spacing(age) / age) ** 2 / 4
                prior, total = prior + _spacing(age), total + weight
                mean, square = mean + weight * size, square + weight * (size**2 + variance)
                if weight > best:
                    best, out[ONSET + kind] = weight, bank.onsets[i]
    if total > 0.0:
        out[SCORE + kind], out[SIZE + kind] = largest, mean / total
        out[LOG_FACTOR + kind] = math.log(total / prior) + share * largest**2 / 2 + math.log(1 - share) / 2
        if kind == DRIFT:
            out[SLOPE_STD] = math.sqrt(max(square / total - (mean / total) ** 2, 0.0))


@allocating_kernel
def run_onsets(
    G: Transition,
    step_noise: Array,
    bank: Onsets,
    times: Array,
    F: Array,
    y: Array,
    V: Array,
    spreads: Array,
    oldest: int,
    limit: float,
    settling: int,
) -> Array:
    """Filter rows in place, and return (rows, N_OUTPUTS), with NaN where y is. State 0 is the level.

    An onset is dropped after ``oldest`` readings, unless it is in alarm. A step is accepted after ``settling``.
    """
    m, C, n = bank.m, bank.C, len(bank.m)
    out, work, k = np.full((len(y), N_OUTPUTS), np.nan), np.empty((n, n)), np.empty(n)
    limits, held = limit * spreads, np.empty(n)
    for t in range(len(y)):
        before = bank.clock[0]
        if math.isnan(y[t]):
            continue
        for _ in range(nearest(before), nearest(times[t])):
            transform_mean(G, m, work)
            transform_cov(G, C, work)
            for j in G.moving:
                C[j, j] += step_noise[j]
            for i in range(len(bank.births)):
                for kind in range(2 * (bank.births[i] >= 0)):
                    transform_mean(G, bank.followed[i, kind], work)
        out[t, ACCEPTED] = _renew(bank, before, settling, oldest, limits)
        bank.clock[0] = times[t]
        multiply(C, F[t], k)
        Q, error = dot(F[t], k) + V[t], y[t] - dot(F[t], m)
        out[t, DEPARTURE] = error + m[0]
        for j in G.moving:
            out[t, DEPARTURE] += F[t, j] * m[j]
        error = _tamed(bank, error, math.sqrt(Q))
        # A large error is evidence of a change, so it updates only the first and quickest autoregression. ``held`` is
        # the part of k that belongs to the other states, whose update is taken back below.
        for j in range(n):
            held[j] = k[j] if abs(error) > CLIP * math.sqrt(Q) else 0.0
        held[G.moving[0]] = 0.0
        for i in range(len(bank.births)):
            for kind in range(2 * (bank.births[i] >= 0)):
                followed = bank.followed[i, kind]
                trace = (times[t] - bank.onsets[i] if kind == DRIFT else 1.0) - dot(F[t], followed)
                bank.sums[i, kind, 0] += trace * error / Q
                bank.sums[i, kind, 1] += trace * trace / Q
                for j in range(n):
                    followed[j] += (k[j] - held[j]) * trace / Q
        observe(m, C, k, error / Q, 1.0 / Q)
        if held[0] != 0.0:
            observe(m, C, held, -error / Q, -1.0 / Q)
        for kind in range(2):
            _weigh_onsets(bank, kind, spreads[DRIFT], out[t])
        out[t, SCORE + STEP] *= spreads[DRIFT] / spreads[STEP]
    return out
