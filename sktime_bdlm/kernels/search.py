"""The forward pass under many draws of the variances at once, for the importance sampler.

This is `run_filter` with the draws as the innermost loop, which the processor runs several at a time. Only the lower
triangle of each covariance matrix is kept. The level must be the first state, and the moving states must come first.
"""

import math

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.filtering import INFORMATION, MEAN, N_OUTPUTS, SCORE, SHIFT, SIGNAL_VAR, System, weigh
from sktime_bdlm.kernels.jit import kernel, step
from sktime_bdlm.kernels.observation import DOF, SCALE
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
def _look_ahead(m: Array, F_moving: Array, F: Array, means: Array) -> None:
    """Each draw's mean of a later signal, from that row's F, and (moving states, draws) F' times a power of G."""
    for d in range(len(means)):
        means[d] = 0.0
    for i in range(len(m)):
        for d in range(len(means)):
            means[d] += (F_moving[i, d] if i < len(F_moving) else F[i]) * m[i, d]


@kernel
def _run(
    system: System,
    times: Array,
    F: Array,
    y: Array,
    lead: int,
    F_lead: Array,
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
    for t in range(len(times)):
        before = times[max(t - 1, 0)]
        for _ in range(nearest(before), nearest(times[t])):
            _step(system.G, G_values, W, m, C, work)
        for i in range(len(system.G.moving), n):
            for d in range(n_draws):
                C[i, i, d] += (times[t] - before) * W[i, d]
        for jump in range(len(system.jumps)):
            for d in range(n_draws * (before < system.jumps[jump, 0] <= times[t])):
                C[0, 0, d] += system.jumps[jump, 1]
        _forecast(m, C, F[t], k, moments)
        for d in range(n_draws):
            V, discount, recurring = settings[d, 0], settings[d, 1], settings[d, 2]
            out[MEAN], out[SIGNAL_VAR] = moments[0, d], max(moments[1, d], 0.0)
            forecasts[0, t, d], forecasts[2, t, d] = out[MEAN], scalars[d, DOF]
            forecasts[1, t, d] = math.sqrt((out[SIGNAL_VAR] + V) * scalars[d, SCALE])
            weigh(system, scalars[d], times[t], y[t], V, 1.0, discount, recurring, out)
            C[0, 0, d] += out[SHIFT]
            k[0, d] += out[SHIFT]
            moments[0, d], moments[1, d] = out[SCORE], out[INFORMATION]
        _observe(m, C, k, moments[0], moments[1], work[0])
        if t + lead < len(times):
            _look_ahead(m, F_lead, F[t + lead], forecasts[3, t + lead])


def search_draws(
    system: System, times: Array, F: Array, y: Array, lead: int, tables: tuple[Array, ...], states: tuple[Array, ...]
) -> tuple[Array, Array]:
    """(4, draws, rows) forecasts, and (draws, states) the last means of the states.

    The forecasts are the one-step mean, scale and degrees of freedom, and the mean from ``lead`` rows before.
    ``tables`` holds for each draw the moving states' loadings on that mean, the non-zero entries of G, the diagonal of
    W, and the settings of `filter_draws`. The states stand at the first time. ``system`` may hold only the moving ones.
    """
    F_lead, G_values, W, m, C = (np.ascontiguousarray(part.T) for part in (*tables[:3], *states[:2]))
    forecasts, scratch, out = np.full((4, len(y), m.shape[1]), np.nan), np.empty((3, *m.shape)), np.empty(N_OUTPUTS)
    _run(system, times, F, y, lead, F_lead, G_values, W, tables[3], m, C, states[2], forecasts, scratch, out)
    return forecasts.transpose(0, 2, 1), m.T
