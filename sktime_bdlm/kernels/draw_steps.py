"""The algebra of one Kalman step of the engine's model, for eight draws of its variances at once.

The states are a level, a damped slope and a drift, then an AR(2), then any AR(1) states that share one coefficient,
and then random walks. Every number is one of `lanes`. A covariance ``C`` is its lower triangle, row after row.
"""

from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.jit import step
from sktime_bdlm.kernels.lanes import Lanes, in_all_lanes

N_CORE = 5  # the states of the trend and the AR(2)


class Power(NamedTuple):
    """The entries of a power of G that are neither 0 nor 1."""

    steps: Lanes  # from the drift to the level
    gain: Lanes  # from the slope to the level
    damping: Lanes
    ar00: Lanes
    ar01: Lanes
    ar10: Lanes
    ar11: Lanes
    persistence: Lanes  # of the AR(1) states
    noise_steps: Lanes  # the variance that the AR(1) states gain, in units of their W


@step
def power(G: Lanes, count: int) -> Power:
    """G to some power. ``G`` holds the damping, the two coefficients of the AR(2), and that of the AR(1) states."""
    zero, one = in_all_lanes(0.0), in_all_lanes(1.0)
    P = Power(zero, zero, one, one, zero, zero, one, one, zero)
    for _ in range(count):
        P = Power(
            P.steps + 1.0,
            P.gain + G[0] * P.damping,
            G[0] * P.damping,
            G[1] * P.ar00 + G[2] * P.ar10,
            G[1] * P.ar01 + G[2] * P.ar11,
            P.ar00,
            P.ar01,
            G[3] * P.persistence,
            G[3] * G[3] * P.noise_steps + 1.0,
        )
    return P


@step
def move_core(P: Power, x: Lanes) -> None:
    """x ← P x, on the core states."""
    x[0], x[1] = x[0] + P.gain * x[1] + P.steps * x[2], P.damping * x[1]
    x[3], x[4] = P.ar00 * x[3] + P.ar01 * x[4], P.ar10 * x[3] + P.ar11 * x[4]


@step
def move_mean(P: Power, n_moving: int, m: Lanes) -> None:
    """m ← P m, where the AR(1) states end before ``n_moving``."""
    move_core(P, m)
    for i in range(N_CORE, n_moving):
        m[i] *= P.persistence


@step
def signal(F: Array, x: Lanes) -> Lanes:
    """F'x."""
    total = in_all_lanes(0.0)
    for i in range(len(F)):
        total += F[i] * x[i]
    return total


@step
def signal_ahead(
    m: Lanes, C: Lanes, G: Lanes, W: Lanes, n_moving: int, n_steps: int, elapsed: float, F: Array, u: Lanes, k: Lanes
) -> tuple[Lanes, Lanes]:
    """The mean and the variance of a later signal, from one reading of C. ``u`` and ``k`` are scratch.

    The signal is u'θ plus the noise of the steps between, where u is F times the power of G.
    """
    P, variance = power(G, n_steps), in_all_lanes(0.0)
    for i in range(len(F)):
        u[i], k[i] = F[i] * P.persistence if N_CORE <= i < n_moving else in_all_lanes(F[i]), in_all_lanes(0.0)
        if i >= N_CORE:
            variance += F[i] * F[i] * (P.noise_steps * W[i] if i < n_moving else elapsed * W[i])
    for _ in range(n_steps):
        for i in range(N_CORE):
            variance += u[i] * u[i] * W[i]
        u[1], u[2], u[3], u[4] = G[0] * (u[0] + u[1]), u[0] + u[2], G[1] * u[3] + u[4], G[2] * u[3]
    mean = in_all_lanes(0.0)
    for i in range(len(F)):
        row, weight = C[i * (i + 1) // 2 :], u[i]
        for j in range(i):
            k[j] += weight * row[j]
        mean, variance = mean + weight * m[i], variance + weight * weight * row[i]
    for i in range(len(F)):
        variance += 2.0 * u[i] * k[i]
    return mean, variance


@step
def add_shock(direction: Array, mean: Lanes, variance: Lanes, F: Array, m: Lanes, C: Lanes, k: Lanes) -> None:
    """Add a normal shock in some direction to the state, and keep k = C F up to date."""
    reach = 0.0
    for i in range(len(direction)):
        reach += F[i] * direction[i]
    for i in range(len(direction)):
        if direction[i] != 0.0:
            m[i] += direction[i] * mean
            k[i] += reach * direction[i] * variance
            for j in range(i + 1):
                C[i * (i + 1) // 2 + j] += direction[i] * direction[j] * variance


@step
def _sweep_columns(
    first: int, end: int, row: Lanes, factor: Lanes, weight: Lanes, gain: Lanes, F: Array, own: float, k: Lanes
) -> Lanes:
    """Update and scale some entries of a row of C, add their part of C F to k, and return their product with F."""
    total = in_all_lanes(0.0)
    for j in range(np.uintp(first), np.uintp(end)):
        row[j] = entry = factor * (row[j] - weight * gain[j])
        total += F[j] * entry
        k[j] += own * entry
    return total


@step
def sweep(
    C: Lanes,
    gain: Lanes,
    information: Lanes,
    margin: float,
    G: Lanes,
    W: Lanes,
    n_moving: int,
    n_steps: int,
    elapsed: float,
    F: Array,
    k: Lanes,
    core: Lanes,
) -> None:
    """Finish the last reading's update of C, evolve C, and write k = C F, all in one pass over C.

    The update is C ← C − information × gain gain', with the variances first multiplied by ``margin`` as in `observe`.
    The moving states then take ``n_steps``, and the random walks gain W times the ``elapsed`` time. ``core`` is
    (N_CORE, N_CORE) scratch.
    """
    one_step, P, one = power(G, 1), power(G, n_steps), in_all_lanes(1.0)
    for i in range(N_CORE):
        C[i * (i + 3) // 2] *= margin
        for j in range(i + 1):
            core[i, j] = core[j, i] = C[i * (i + 1) // 2 + j] - information * gain[i] * gain[j]
    for _ in range(n_steps):
        for i in range(N_CORE):
            move_core(one_step, core[i])
        for i in range(N_CORE):
            move_core(one_step, core[:, i])
            core[i, i] += W[i]
    for i in range(N_CORE):
        k[i] = in_all_lanes(0.0)
        for j in range(N_CORE):
            k[i] += F[j] * core[max(i, j), min(i, j)]
        for j in range(i + 1):
            C[i * (i + 1) // 2 + j] = core[i, j]
    for i in range(N_CORE, len(F)):
        at = np.uintp(i)  # an unsigned index spares each use a test for a negative one
        row, weight = C[i * (i + 1) // 2 :], information * gain[at]
        factor, noise = (P.persistence, P.noise_steps * W[at]) if i < n_moving else (one, elapsed * W[at])
        row[at] = factor * factor * (margin * row[at] - weight * gain[at]) + noise
        for j in range(N_CORE):
            row[j] = factor * (row[j] - weight * gain[j])
        move_core(P, row)
        total = F[at] * row[at]
        for j in range(N_CORE):
            total += F[j] * row[j]
            k[j] += F[at] * row[j]
        total += _sweep_columns(N_CORE, min(i, n_moving), row, factor * P.persistence, weight, gain, F, F[at], k)
        k[at] = total + _sweep_columns(n_moving, i, row, one, weight, gain, F, F[at], k)
