"""The forward pass. A forecast is the same pass over readings that are missing."""

import math
from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.kernels.discounting import Discounts, add_held_noise, hold_factor_noise, hold_noise
from sktime_bdlm.kernels.jit import allocating_kernel, kernel, step
from sktime_bdlm.kernels.observation import (
    DOF,
    FOLLOW,
    FULL_WEIGHT,
    KEEP,
    LAST_READING,
    LINK_SHIFT,
    NEGATIVE_BINOMIAL,
    NORMAL,
    SCALE,
    TIME,
    count_deviance,
    forecast_scale,
    judge,
    make_room,
    shock_share,
    track_usual_spread,
    track_variance,
    weigh_count,
    weigh_mixture,
)
from sktime_bdlm.kernels.steps import (
    Transition,
    add_outer,
    assign,
    dot,
    multiply,
    nearest,
    observe,
    transform_cov,
    transform_mean,
)

# The columns of a pass's output. SIGNAL_VAR is F'RF and SHIFT the variance added for a lasting shift;
# like every variance in a pass, they are in units of the tracked scale. TRUST is below 1 for an outlier.
MEAN, SIGNAL_VAR, FORECAST_SCALE, FORECAST_DOF, SCORE, INFORMATION, SHIFT, TRUST = range(8)
N_OUTPUTS = 8
# The columns of a shock, as in `Event`. Its variances are in the readings' units, and not in those of the tracked
# scale. The direction in which it moves the state takes all columns from DIRECTION on.
SHOCK_TIME, SHOCK_MEAN, SHOCK_VAR, LATE_VAR, MOVES_LEVEL, DIRECTION = range(6)


class System(NamedTuple):
    """All that defines a linear model, but F and V, which come with each row."""

    G: Transition
    step_noise: Array  # (n,) the diagonal of W on moving states, added each whole step
    time_noise: Array  # (n,) the diagonal of W on the others, added in proportion to elapsed time
    level: Array  # (n,) the direction in which the state moves when the level jumps
    jumps: Array  # (time, variance) of each jump of the level, in units of the tracked scale
    shocks: Array  # a row for each move of the state at an event
    mixture: Array  # (weight, mean, variance) of each error component; no rows for normal errors
    outliers: int
    recurring_error: float  # an error up to this size is no outlier
    explained: Array  # the rising times of readings that are no outliers, whatever their errors
    variance_discount: float
    least_scale: float  # of the tracked variance
    family: int  # of a reading. For counts, F'θ is the link and V the dispersion
    reversion: float  # as in `forecast_scale`
    usual_noise: float  # a reading with a smaller V than this says less about the tracked scale, in proportion
    slopes: Integers  # the states that learn little from a large error, which is more likely a shock than a turn


class State(NamedTuple):
    """The filter's state, which a pass updates in place."""

    m: Array
    C: Array
    held_noise: Array  # (n, n) the discount noise of each step until the next reading
    factor_noise: Array  # (n,) the same for cyclical factors, once a cycle
    scalars: Array  # indexed by the constants in `errors`


class Tape(NamedTuple):
    """Record of the forward pass, for the smoother. An array with no rows is not recorded."""

    gains: Array  # (rows, n) k = R F
    means: Array  # (rows, n) m after each row
    covs: Array  # (rows, n, n) C after each row
    watched: Integers  # the autoregressive states
    watched_means: Array  # (steps, watched) their means before each step
    watched_covs: Array  # (steps, watched, n) their rows of C before each step


NO_TAPE = Tape(
    np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0, 0)), np.empty(0, int), np.empty((0, 0)), np.empty((0, 0, 0))
)


@step
def _move_state(state: State, direction: Array, mean: float, variance: float) -> None:
    """Add a normal shock in some direction to the state (West and Harrison, section 11.2)."""
    for i in range(len(state.m)):
        state.m[i] += mean * direction[i]
    add_outer(state.C, direction, variance / state.scalars[SCALE])


@step
def _evolve(
    system: System, discounts: Discounts | None, state: State, time: float, tape: Tape, first: int, work: Array
) -> None:
    """Carry the state forward to a time: a = G m and R = G C G' + W, once for each step passed."""
    m, C, before = state.m, state.C, state.scalars[TIME]
    if time <= before:
        return
    if len(system.G.moving) or discounts is not None:
        for now in range(nearest(before), nearest(time)):
            for a in range(len(tape.watched)):
                i = tape.watched[a]
                tape.watched_means[now - first, a] = m[i]
                for j in range(len(m)):
                    tape.watched_covs[now - first, a, j] = C[i, j]
            transform_mean(system.G, m, work)
            transform_cov(system.G, C, work)
            for i in system.G.moving:
                C[i, i] += system.step_noise[i]
            if discounts is not None:
                add_held_noise(discounts, now + 1, state.held_noise, state.factor_noise, C)
    for i in range(len(m)):
        C[i, i] += (time - before) * system.time_noise[i]
    for jump in range(len(system.jumps)):
        if before < system.jumps[jump, 0] <= time:
            add_outer(C, system.level, system.jumps[jump, 1])
    for shock in range(len(system.shocks)):
        if before < system.shocks[shock, SHOCK_TIME] <= time:
            row = system.shocks[shock]
            _move_state(state, row[DIRECTION:], row[SHOCK_MEAN], row[SHOCK_VAR])
    state.scalars[TIME] = time


@step
def _admit_reading(system: System, state: State, F: Array, y: float) -> bool:
    """Give each shock since the last reading its late variance. Returns whether there was such a shock."""
    scalars, found = state.scalars, False
    for shock in range(len(system.shocks)):
        row = system.shocks[shock]
        if row[LATE_VAR] > 0.0 and scalars[LAST_READING] < row[SHOCK_TIME] <= scalars[TIME]:
            direction, found = row[DIRECTION:], True
            move, variance = 0.0, row[LATE_VAR]
            if row[MOVES_LEVEL] and dot(F, direction) != 0.0:
                move, variance = make_room(system.family, y, dot(F, state.m), variance)
            _move_state(state, direction, move, variance)
    return found


@step
def _holds(times: Array, time: float) -> bool:
    """Whether some rising times hold a time, to within rounding."""
    low, high = 0, len(times)
    while low < high:
        middle = (low + high) // 2
        if times[middle] < time - 1e-6:
            low = middle + 1
        else:
            high = middle
    return low < len(times) and times[low] <= time + 1e-6


@step
def _weigh_normal(
    system: System, scalars: Array, y: float, V: float, reach: float, tolerated: float, out: Array
) -> float:
    """`weigh` for normal or mixture errors. Returns the squared standardised error from which the scale learns."""
    mixture, e, Q = system.mixture, y - out[MEAN], out[SIGNAL_VAR] + V
    total = Q
    for j in range(len(mixture)):
        total += mixture[j, 0] * (mixture[j, 1] ** 2 / scalars[SCALE] + mixture[j, 2])
    z2 = e * e / (total * scalars[SCALE])
    if system.outliers == FOLLOW and len(mixture):
        # A wide component can explain any shift away, so errors are held against the commonest one.
        usual = 0
        for j in range(len(mixture)):
            usual = j if mixture[j, 0] > mixture[usual, 0] else usual
        z2 = (e - mixture[usual, 1]) ** 2 / ((Q + mixture[usual, 2]) * scalars[SCALE])
    trust, is_shift = judge(system.outliers, scalars, e, z2, tolerated)
    if is_shift:
        out[SHIFT] = e * e / scalars[SCALE]
        Q, z2 = Q + out[SHIFT] * reach**2, 1.0
    if trust < 1.0:
        information = trust / total
        score, z2 = e * information, min(z2, FULL_WEIGHT**2)
    elif len(mixture):
        score, information, z2 = weigh_mixture(mixture, e, Q, scalars[SCALE])
    else:
        information = 1.0 / Q
        score = e * information
    out[SCORE], out[INFORMATION], out[TRUST] = score, information, trust
    return z2


@step
def _weigh_count(system: System, scalars: Array, y: float, V: float, tolerated: float, out: Array) -> float:
    """The same for a count or a 0/1 reading. The tracked scale multiplies the link's variance and the dispersion V."""
    scale, trust, z2 = scalars[SCALE], 1.0, 1.0
    if system.family == NEGATIVE_BINOMIAL:
        rate, dispersion = math.exp(min(max(out[MEAN], -30.0), 36.0)), scale * (out[SIGNAL_VAR] + V)
        pearson = (y - rate) ** 2 / (rate + rate * rate * dispersion)
        is_plain = system.outliers == KEEP or abs(y - rate) <= tolerated
        deviance = 0.0 if is_plain else count_deviance(max(y, 0.0), rate, dispersion)
        trust, is_shift = judge(system.outliers, scalars, y - rate, deviance, tolerated)
        if is_shift:
            size = min(math.log((max(y, 0.0) + 0.5) / (rate + 0.5)) ** 2, LINK_SHIFT)
            out[SHIFT] = size * (1.0 / scale + out[SIGNAL_VAR])  # so that the level takes most of the change
            # The dispersion at one level says little about that at another.
            scalars[DOF] = 2.0 if scalars[DOF] < math.inf else math.inf
        elif trust == 1.0:
            # Only the share of the variance that is beyond the Poisson's says anything about the scale.
            z2 += rate * dispersion / (1.0 + rate * dispersion) * (min(pearson, 4 * FULL_WEIGHT**2) - 1.0)
    score, information = weigh_count(system.family, out[MEAN], scale * (out[SIGNAL_VAR] + out[SHIFT]), y, scale * V)
    out[SCORE], out[INFORMATION], out[TRUST] = trust * scale * score, trust * scale * information, trust
    return z2


@step
def tolerance(system: System, time: float, recurring_error: float) -> float:
    """The size up to which the error at some time is no outlier."""
    return math.inf if _holds(system.explained, time) else recurring_error


@step
def weigh(system: System, scalars: Array, y: float, V: float, reach: float, tolerated: float, out: Array) -> float:
    """Complete a row of ``out`` that holds the signal's moments, by the outlier rule.

    Returns the squared standardised error for `track`. The caller adds any SHIFT to the variance of the level, a unit
    of which moves the signal by ``reach``.
    """
    out[SHIFT] = 0.0
    if system.family == NORMAL:
        return _weigh_normal(system, scalars, y, V, reach, tolerated, out)
    return _weigh_count(system, scalars, y, V, tolerated, out)


@step
def track(system: System, scalars: Array, z2: float, noise_share: float, variance_discount: float) -> None:
    """Learn the scale from a reading, which says less if its V is only some share of the usual one."""
    if noise_share < 1.0:
        z2 = 1.0 + (z2 - 1.0) * noise_share
    track_variance(scalars, z2, variance_discount, system.least_scale)
    if not math.isinf(system.reversion):
        track_usual_spread(scalars, variance_discount)
    if len(scalars) > LAST_READING:
        scalars[LAST_READING] = scalars[TIME]


@kernel
def hold_discount_noise(system: System, discounts: Discounts, state: State, P: Array, work: Array) -> None:
    """Fix the discount noise at its value for the next step. ``P`` and ``work`` are (n, n) scratch."""
    for i in range(len(P)):
        assign(P[i], state.C[i])
    transform_cov(system.G, P, work)
    hold_noise(discounts, P, state.held_noise, work[0])


@kernel
def run_filter(
    system: System,
    discounts: Discounts | None,
    state: State,
    times: Array,
    F: Array,
    y: Array,
    V: Array,
    tape: Tape,
    out: Array,
    scratch: Array,
) -> None:
    """Filter rows in place: evolve to each time, forecast f = F'a, and observe y unless it is NaN.

    ``times``, ``y`` and ``V`` are (rows,) and ``F`` is (rows, n). Fills ``out`` (rows, N_OUTPUTS).
    ``scratch`` is (3, n, n). Without discounts, their code is not even compiled.
    """
    m, C, scalars = state.m, state.C, state.scalars
    work, P, k = scratch[0], scratch[1], scratch[2, 0]
    first = nearest(scalars[TIME])
    for t in range(len(times)):
        row, result = F[t], out[t]
        _evolve(system, discounts, state, times[t], tape, first, work)
        multiply(C, row, k)
        result[MEAN], result[SIGNAL_VAR] = dot(row, m), max(dot(row, k), 0.0)
        result[FORECAST_SCALE] = forecast_scale(scalars, scalars[TIME], system.reversion)
        result[FORECAST_DOF] = scalars[DOF]
        reach, f, signal_var = dot(row, system.level), result[MEAN], result[SIGNAL_VAR]
        if len(system.shocks) and not math.isnan(y[t]) and _admit_reading(system, state, row, y[t]):
            multiply(C, row, k)
            result[MEAN], result[SIGNAL_VAR] = dot(row, m), max(dot(row, k), 0.0)
        result[SCORE], result[INFORMATION], result[SHIFT], result[TRUST] = 0.0, 0.0, 0.0, 1.0
        if not math.isnan(y[t]):
            z2 = weigh(
                system, scalars, y[t], V[t], reach, tolerance(system, scalars[TIME], system.recurring_error), result
            )
            share = V[t] / system.usual_noise if V[t] < system.usual_noise else 1.0
            track(system, scalars, z2, share, system.variance_discount)
        result[MEAN], result[SIGNAL_VAR] = f, signal_var  # the forecast does not know the reading
        if result[SHIFT] != 0.0:
            add_outer(C, system.level, result[SHIFT])
            multiply(C, row, k)
        if result[INFORMATION] != 0.0:
            observe(m, C, k, result[SCORE], result[INFORMATION])
            for i in system.slopes:
                m[i] -= shock_share(y[t] - f, (signal_var + V[t]) * result[FORECAST_SCALE]) * result[SCORE] * k[i]
            if discounts is not None:
                hold_discount_noise(system, discounts, state, P, work)
                hold_factor_noise(discounts, times[t], row, C, state.factor_noise)
        if len(tape.gains):
            assign(tape.gains[t], k)
        if len(tape.means):
            assign(tape.means[t], m)
            for i in range(len(m)):
                assign(tape.covs[t, i], C[i])


@allocating_kernel
def run_rolling(
    system: System,
    discounts: Discounts | None,
    state: State,
    times: Array,
    F: Array,
    y: Array,
    V: Array,
    known: Integers,
    targets: Integers,
    F_ahead: Array,
    tape: Tape,
    out: Array,
    scratch: Array,
) -> None:
    """Forecast row ``targets[i]`` from the first ``known[i]`` rows, for each i, in one pass.

    Pairs are sorted by ``known`` and then by target. Fills ``out`` (pairs, N_OUTPUTS). ``F_ahead`` has no rows, or
    else each pair's own F.
    """
    ahead = State(state.m.copy(), state.C.copy(), state.held_noise, state.factor_noise, state.scalars.copy())
    passed = np.empty((len(times), N_OUTPUTS))
    missing = np.full(1, np.nan)
    done = 0
    for pair in range(len(known)):
        if known[pair] > done:
            new = slice(done, known[pair])
            run_filter(system, discounts, state, times[new], F[new], y[new], V[new], tape, passed, scratch)
            done = known[pair]
            assign(ahead.m, state.m)
            assign(ahead.scalars, state.scalars)
            for i in range(len(state.m)):
                assign(ahead.C[i], state.C[i])
        at = slice(targets[pair], targets[pair] + 1)
        design = F_ahead[pair : pair + 1] if len(F_ahead) else F[at]
        run_filter(system, discounts, ahead, times[at], design, missing, V[at], tape, out[pair:], scratch)
