"""The forward pass of the engine's model under many draws of its variances, eight draws at a time.

This is `run_filter` for the states that `draw_steps` describes. Most of the time goes on moving covariances through the
processor's cache, so a reading's update of C waits for the next row's pass over C.
"""

import math
from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.kernels.draw_steps import N_CORE, add_shock, move_mean, power, signal, signal_ahead, sweep
from sktime_bdlm.kernels.filtering import (
    DIRECTION,
    INFORMATION,
    LATE_VAR,
    MEAN,
    MOVES_LEVEL,
    N_OUTPUTS,
    SCORE,
    SHIFT,
    SHOCK_MEAN,
    SHOCK_TIME,
    SHOCK_VAR,
    SIGNAL_VAR,
    TRUST,
    System,
    tolerance,
    track,
    weigh,
)
from sktime_bdlm.kernels.jit import allocating_kernel, kernel, step
from sktime_bdlm.kernels.lanes import WIDTH, Lanes, aligned_zeros, as_lanes, in_all_lanes, interleaved, store
from sktime_bdlm.kernels.observation import DOF, LAST_READING, SCALE, TIME, forecast_scale, make_room, shock_share
from sktime_bdlm.kernels.steps import EPSILON, assign, dot, nearest

# What a pass gives for each row and draw. The first three are those of the one-step forecast. KEPT is the share of its
# information that the reading kept, and AHEAD the mean of a later row. The last three are as in `run_filter`.
LOC, SPREAD, DEGREES, KEPT, AHEAD, TRACKED_SCALE, OWN_SCORE, OWN_INFORMATION = range(8)
N_RESULTS = 8
NO_LEADS, NO_GAINS = np.empty((0, 2), np.int64), np.empty((0, 0))


class Draws(NamedTuple):
    """Some draws with their states, one draw in each row. A pass updates the last three in place."""

    G: Array  # (draws, 4) as `power` takes it
    W: Array  # (draws, states)
    settings: Array  # (draws, 3) V, the variance discount and the recurring error
    m: Array
    C: Array  # the lower triangles
    scalars: Array


class Inputs(NamedTuple):
    """The rows of a pass."""

    times: Array
    F: Array
    y: Array
    noise: Array  # the factors on V


class _Group(NamedTuple):
    """Up to eight draws, as in `Draws` but with a lane for each along the last axis, and scratch for a pass."""

    G: Array
    W: Array
    settings: Array
    m: Array
    C: Array
    scalars: Array
    vectors: Array  # (4, states, WIDTH)
    core: Array  # for `sweep`
    out: Array  # for `weigh`


@allocating_kernel
def _group(draws: Draws, first: int) -> _Group:
    """The group of the draws from ``first`` on."""
    return _Group(
        interleaved(draws.G, first),
        interleaved(draws.W, first),
        interleaved(draws.settings, first),
        interleaved(draws.m, first),
        interleaved(draws.C, first),
        interleaved(draws.scalars, first),
        aligned_zeros(4 * draws.m.shape[1]).reshape(4, -1, WIDTH),
        aligned_zeros(N_CORE**2).reshape(N_CORE, N_CORE, WIDTH),
        np.empty(N_OUTPUTS),
    )


@step
def _admit_reading(system: System, group: _Group, F: Array, y: float, k: Lanes, moves: Array) -> None:
    """Give each shock since the last reading its late variance. ``moves`` is (2, WIDTH) scratch."""
    m, C, scalars, shocks = as_lanes(group.m), as_lanes(group.C), group.scalars, system.shocks
    for shock in range(len(shocks)):
        row = shocks[shock]
        if row[LATE_VAR] > 0.0 and scalars[LAST_READING, 0] < row[SHOCK_TIME] <= scalars[TIME, 0]:
            as_lanes(moves)[0] = signal(F, m)
            for d in range(WIDTH):
                f, moves[0, d], moves[1, d] = moves[0, d], 0.0, row[LATE_VAR]
                if row[MOVES_LEVEL] and dot(row[DIRECTION:], F) != 0.0:
                    moves[0, d], moves[1, d] = make_room(system.family, y, f, row[LATE_VAR])
            add_shock(row[DIRECTION:], as_lanes(moves)[0], as_lanes(moves)[1] / as_lanes(scalars)[SCALE], F, m, C, k)


@step
def _weigh_each(system: System, group: _Group, y: float, noise: float, floats: Array) -> None:
    """`weigh` for each draw in turn, since the outlier rule branches.

    The rows of ``floats`` (5, WIDTH) bring the signal's mean and variance. They return the squared standardised error,
    and the SCORE, INFORMATION, SHIFT and TRUST.
    """
    out, least_tolerance = group.out, tolerance(system, group.scalars[TIME, 0], 0.0)
    for d in range(WIDTH):
        V, tolerated = noise * group.settings[0, d], least_tolerance + group.settings[2, d]
        out[MEAN], out[SIGNAL_VAR] = floats[0, d], floats[1, d]
        floats[0, d] = weigh(system, group.scalars[:, d], y, V, 1.0, tolerated, out)
        floats[1, d], floats[2, d], floats[3, d], floats[4, d] = out[SCORE], out[INFORMATION], out[SHIFT], out[TRUST]


@kernel
def _run(
    system: System, n_moving: int, inputs: Inputs, leads: Integers, gains: Array, group: _Group, results: Array
) -> None:
    """Filter the rows under one group, and fill (N_RESULTS, rows, WIDTH). The arguments are as in `filter_draws`."""
    (times, design, y, noise), shocks, floats = inputs, system.shocks, group.vectors[0]
    G, W, settings = as_lanes(group.G), as_lanes(group.W), as_lanes(group.settings)
    m, C, scalars = as_lanes(group.m), as_lanes(group.C), as_lanes(group.scalars)
    vectors, zero = as_lanes(group.vectors), in_all_lanes(0.0)
    lanes, k, gain, later = vectors[0], vectors[1], vectors[2], vectors[3]
    information, is_pending = zero, False
    for t in range(len(times) + 1):
        is_last = t == len(times)  # one more turn, in which no time passes, completes the last update
        if is_last and not is_pending:
            break
        F, before = design[t - is_last], group.scalars[TIME, 0]
        time, margin = max(times[t - is_last], before), 1.0 + is_pending * len(m) * EPSILON
        n_steps, scalars[TIME] = nearest(time) - nearest(before), in_all_lanes(time)
        move_mean(power(G, n_steps), n_moving, m)
        sweep(C, gain, information, margin, G, W, n_moving, n_steps, time - before, F, k, as_lanes(group.core))
        if is_last:
            break
        for shock in range(len(shocks)):
            if before < shocks[shock, SHOCK_TIME] <= time:
                row = shocks[shock]
                add_shock(row[DIRECTION:], in_all_lanes(row[SHOCK_MEAN]), row[SHOCK_VAR] / scalars[SCALE], F, m, C, k)
        f, signal_var, is_pending = signal(F, m), max(signal(F, k), 0.0), not math.isnan(y[t])
        lanes[0], lanes[1] = f, signal_var
        if is_pending and len(shocks):
            _admit_reading(system, group, F, y[t], k, floats)
            lanes[0], lanes[1] = signal(F, m), max(signal(F, k), 0.0)
            if len(leads):
                f, signal_var = lanes[0], lanes[1]
        result, scale = as_lanes(results)[:, t], forecast_scale(scalars, time, system.reversion)
        Q, score, information, trust = (signal_var + noise[t] * settings[0]) * scale, zero, zero, zero + 1.0
        result[LOC], result[SPREAD], result[DEGREES], result[TRACKED_SCALE] = f, math.sqrt(Q), scalars[DOF], scale
        if is_pending:
            _weigh_each(system, group, y[t], noise[t], floats)
            track(system, scalars, lanes[0], noise[t] if system.usual_noise else 1.0, settings[1])
            score, information, C[0], k[0], trust = lanes[1], lanes[2], C[0] + lanes[3], k[0] + lanes[3], lanes[4]
            for i in range(len(m)):
                gain[i] = k[i]
                m[i] += score * k[i]
            for i in system.slopes:
                m[i] -= shock_share(y[t] - f, Q) * score * k[i]
            for i in range(gains.shape[1]):
                gains[t, i] = group.vectors[1, i, 0] * floats[2, 0]
        result[OWN_SCORE], result[OWN_INFORMATION], result[KEPT], result[AHEAD] = score, information, trust, zero
        if len(leads) and t + leads[t % len(leads), 0] < len(times):
            assign(later, m)
            move_mean(power(G, leads[t % len(leads), 1]), n_moving, later)
            result[AHEAD] = signal(design[t + leads[t % len(leads), 0]], later)


@allocating_kernel
def filter_draws(system: System, n_moving: int, inputs: Inputs, leads: Integers, gains: Array, draws: Draws) -> Array:
    """The (N_RESULTS, rows, draws) results of filtering some rows, in place, under each draw.

    ``system`` gives the outlier rule, the shocks and the other settings that the draws share. ``leads`` is for the
    sampling of the variances, and otherwise `NO_LEADS`. The rows take its pairs in turn, each of which says how many
    rows and how many steps lie between a row and the one whose mean it forecasts. In that sampling, the forecast of the
    first reading after a shock also knows the size of the shock. For a single draw, ``gains`` (rows, states) gets the
    Kalman gain of each reading. Otherwise it is `NO_GAINS`.
    """
    results = np.empty((N_RESULTS, len(inputs.y), -(-len(draws.m) // WIDTH) * WIDTH))
    for first in range(0, len(draws.m), WIDTH):
        group = _group(draws, first)
        _run(system, n_moving, inputs, leads, gains, group, results[:, :, first : first + WIDTH])
        store(group.m, draws.m, first)
        store(group.C, draws.C, first)
        store(group.scalars, draws.scalars, first)
    return results[:, :, : len(draws.m)]


@kernel
def _forecast(system: System, n_moving: int, time: float, F: Array, noise: float, group: _Group, result: Array) -> None:
    """Fill (3, WIDTH) the LOC, SPREAD and DEGREES of a later reading, and leave the group's state as it is."""
    G, W, m, C = as_lanes(group.G), as_lanes(group.W), as_lanes(group.m), as_lanes(group.C)
    scalars, vectors, before = as_lanes(group.scalars), as_lanes(group.vectors), group.scalars[TIME, 0]
    time = max(time, before)
    n_steps = nearest(time) - nearest(before)
    mean, variance = signal_ahead(m, C, G, W, n_moving, n_steps, time - before, F, vectors[0], vectors[1])
    for shock in range(len(system.shocks)):
        if before < system.shocks[shock, SHOCK_TIME] <= time:
            # A shock moves only the level and random walks, which G leaves as they are.
            row = system.shocks[shock]
            reach = dot(row[DIRECTION:], F)
            mean, variance = mean + reach * row[SHOCK_MEAN], variance + reach**2 * row[SHOCK_VAR] / scalars[SCALE]
    Q = (max(variance, 0.0) + noise * as_lanes(group.settings)[0]) * forecast_scale(scalars, time, system.reversion)
    as_lanes(result)[LOC], as_lanes(result)[SPREAD], as_lanes(result)[DEGREES] = mean, math.sqrt(Q), scalars[DOF]


@allocating_kernel
def roll_draws(
    system: System, n_moving: int, inputs: Inputs, known: Integers, targets: Integers, draws: Draws
) -> Array:
    """The (3, pairs, draws) LOC, SPREAD and DEGREES for each pair of ``known`` and ``targets``, as in `run_rolling`."""
    # NO_LEADS and NO_GAINS would be read-only in a kernel, and `_run` would then be compiled a second time.
    (times, F, y, noise), no_leads, no_gains = inputs, np.empty((0, 2), np.int64), np.empty((0, 0))
    results, passed = np.empty((3, len(known), -(-len(draws.m) // WIDTH) * WIDTH)), np.empty((N_RESULTS, len(y), WIDTH))
    for first in range(0, len(draws.m), WIDTH):
        group, done = _group(draws, first), 0
        for pair, t in enumerate(targets):
            if known[pair] > done:
                new, done = slice(done, known[pair]), known[pair]
                rows = Inputs(times[new], F[new], y[new], noise[new])
                _run(system, n_moving, rows, no_leads, no_gains, group, passed[:, new])
            _forecast(system, n_moving, times[t], F[t], noise[t], group, results[:, pair, first : first + WIDTH])
    return results[:, :, : len(draws.m)]
