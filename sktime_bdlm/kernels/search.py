"""The forward pass under many draws of the variances at once, for the importance sampler.

This is `run_filter` with the draws as the innermost loop, which the processor runs several at a time. Only the lower
triangle of each covariance matrix is kept. The level must be the first state. The states that G moves come first, then
those that only fade, and then the random walks.
"""

import math
from typing import Any

import numpy as np

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.kernels.filtering import (
    INFORMATION,
    LATE_VAR,
    MEAN,
    N_OUTPUTS,
    SCORE,
    SHIFT,
    SHOCK_TIME,
    SHOCK_VAR,
    SIGNAL_VAR,
    System,
    weigh,
)
from sktime_bdlm.kernels.jit import kernel, step
from sktime_bdlm.kernels.observation import DOF, SCALE, forecast_scale, make_room, shock_share
from sktime_bdlm.kernels.steps import EPSILON, Transition, assign, nearest


@step
def _move(G: Transition, values: Array, x: Array, work: Array) -> None:
    """x ← G x for (states, draws), where ``values`` (entries, draws) are the non-zero entries of each draw's G."""
    for a in range(len(G.moving)):
        for d in range(x.shape[1]):
            work[a, d] = 0.0
        for entry in range(G.starts[a], G.starts[a + 1]):
            source = G.columns[entry]
            for d in range(x.shape[1]):
                work[a, d] += values[entry, d] * x[source, d]
    for a in range(len(G.moving)):
        assign(x[a], work[a])


@step
def _step(G: Transition, values: Array, W: Array, m: Array, C: Array, work: Array) -> None:
    """One step of the moving states: a = G m and R = G C G' + W."""
    p = len(G.moving)
    _move(G, values, m, work)
    for i in range(p):
        for j in range(i):
            assign(C[j, i], C[i, j])
    for i in range(len(m)):
        _move(G, values, C[i], work)
    for i in range(p):
        for j in range(i):
            for d in range(m.shape[1]):
                C[i, j, d], C[j, i, d] = C[j, i, d], C[i, j, d]
    for i in range(p):
        _move(G, values, C[i], work)
        for d in range(m.shape[1]):
            C[i, i, d] += W[i, d]


@step
def _fade(first: int, end: int, persistence: Array, W: Array, m: Array, C: Array) -> None:
    """One step of the states from ``first`` to before ``end``, each of which is an AR(1)."""
    for i in range(first, end):
        for j in range(len(m)):
            entry = C[i, j] if j <= i else C[j, i]
            for d in range(len(persistence)):
                entry[d] *= persistence[d]
        for d in range(len(persistence)):
            m[i, d] *= persistence[d]
            C[i, i, d] = persistence[d] * C[i, i, d] + W[i, d]


@step
def _forecast(m: Array, C: Array, F: Array, k: Array, moments: Array) -> None:
    """k = C F, and the (2, draws) mean and variance of the signal."""
    n, n_draws = m.shape
    for i in range(n):
        for d in range(n_draws):
            k[i, d] = F[i] * C[i, i, d]
        for j in range(i):
            row, below, above, left, right = C[i, j], k[i], k[j], F[i], F[j]
            for d in range(n_draws):
                below[d] += right * row[d]
                above[d] += left * row[d]
    for d in range(n_draws):
        moments[0, d] = moments[1, d] = 0.0
    for i in range(n):
        weight = F[i]
        for d in range(n_draws):
            moments[0, d] += weight * m[i, d]
            moments[1, d] += weight * k[i, d]


@step
def _observe(m: Array, C: Array, k: Array, scores: Array, informations: Array, work: Array) -> None:
    """`observe` for each draw."""
    n, n_draws = m.shape
    for i in range(n):
        for d in range(n_draws):
            m[i, d] += scores[d] * k[i, d]
            C[i, i, d] *= 1.0 + n * EPSILON
            work[d] = informations[d] * k[i, d]
        for j in range(i + 1):
            row, gain = C[i, j], k[j]
            for d in range(n_draws):
                row[d] -= work[d] * gain[d]


@step
def _shock(family: int, shock: Array, y: float, f: Array, m: Array, C: Array, scalars: Array) -> None:
    """Apply a shock to the level of each draw, with hindsight of the first reading after it."""
    for d in range(len(f)):
        move, variance = 0.0, shock[SHOCK_VAR] + shock[LATE_VAR]
        if shock[LATE_VAR] > 0.0 and not math.isnan(y):
            move, variance = make_room(family, y, f[d], variance)
        m[0, d] += move
        C[0, 0, d] += variance / scalars[d, SCALE]


@step
def _look_ahead(m: Array, F: Array, power: Array, fade: Array, end: int, means: Array) -> None:
    """Each draw's mean of a later signal, from that row's F and the powers of G and of the persistence."""
    for d in range(len(means)):
        means[d] = 0.0
    for i in range(len(power)):
        for j in range(len(power) * (F[i] != 0.0)):
            for d in range(len(means)):
                means[d] += F[i] * power[i, j, d] * m[j, d]
    for i in range(len(power), len(m)):
        for d in range(len(means)):
            means[d] += F[i] * (fade[d] if i < end else 1.0) * m[i, d]


@kernel
def _run(
    system: System,
    times: Array,
    F: Array,
    y: Array,
    noise: Array,
    leads: Integers,
    n_fading: int,
    powers: Array,
    fades: Array,
    persistence: Array,
    G_values: Array,
    W: Array,
    settings: Array,
    m: Array,
    C: Array,
    scalars: Array,
    forecasts: Array,
    scratch: Array,
    out: Array,
) -> None:
    (n, n_draws), k, work, moments = m.shape, scratch[0], scratch[1], scratch[2]
    end = len(system.G.moving) + n_fading
    for t in range(len(times)):
        before = times[max(t - 1, 0)]
        for _ in range(nearest(before), nearest(times[t])):
            _step(system.G, G_values, W, m, C, work)
            _fade(len(system.G.moving), end, persistence, W, m, C)
        for i in range(end, n):
            for d in range(n_draws):
                C[i, i, d] += (times[t] - before) * W[i, d]
        for shock in range(len(system.shocks)):
            if before < system.shocks[shock, SHOCK_TIME] <= times[t]:
                _forecast(m, C, F[t], k, moments)
                _shock(system.family, system.shocks[shock], y[t], moments[0], m, C, scalars)
        _forecast(m, C, F[t], k, moments)
        for d in range(n_draws):
            V, discount, recurring = settings[d, 0] * noise[t], settings[d, 1], settings[d, 2]
            out[MEAN], out[SIGNAL_VAR] = moments[0, d], max(moments[1, d], 0.0)
            forecasts[0, t, d], forecasts[2, t, d] = out[MEAN], scalars[d, DOF]
            forecasts[1, t, d] = math.sqrt(
                (out[SIGNAL_VAR] + V) * forecast_scale(scalars[d], times[t], system.reversion)
            )
            weigh(system, scalars[d], times[t], y[t], V, settings[d, 0], 1.0, discount, recurring, out)
            C[0, 0, d] += out[SHIFT]
            k[0, d] += out[SHIFT]
            if len(system.slopes) and out[INFORMATION] != 0.0:
                share = shock_share(y[t] - out[MEAN], forecasts[1, t, d] ** 2)
                for i in system.slopes:
                    m[i, d] -= share * out[SCORE] * k[i, d]
            moments[0, d], moments[1, d] = out[SCORE], out[INFORMATION]
        _observe(m, C, k, moments[0], moments[1], work[0])
        turn = t % len(leads)
        if t + leads[turn] < len(times):
            _look_ahead(m, F[t + leads[turn]], powers[turn], fades[turn], end, forecasts[3, t])


def search_draws(
    system: System,
    rows: tuple[Array, ...],
    leads: Integers,
    n_fading: int,
    tables: tuple[Array, ...],
    states: tuple[Array, ...],
) -> tuple[Array, Array]:
    """(4, draws, rows) forecasts, and (draws, states) the last means of the states.

    ``rows`` holds the times, F, y and the factors on V. The forecasts are the one-step mean, scale and degrees of
    freedom, and the mean of a later row, for which the rows take ``leads`` in turn. ``tables`` holds for each draw the
    powers of G and of the persistence for each lead, the persistence, the non-zero entries of G, the diagonal of W,
    and the settings of `filter_draws`. The states stand at the first time. ``system`` holds only those that G moves.
    """
    *draws_last, m, C = (np.ascontiguousarray(np.moveaxis(part, 0, -1)) for part in (*tables[:-1], *states[:2]))
    forecasts, scratch = np.full((4, len(rows[0]), m.shape[1]), np.nan), np.empty((3, *m.shape))
    inputs: list[Any] = [system, *rows, leads, n_fading, *draws_last, tables[-1], m, C, states[2]]
    inputs += [forecasts, scratch, np.empty(N_OUTPUTS)]
    _run(*inputs)
    return forecasts.transpose(0, 2, 1), m.T
