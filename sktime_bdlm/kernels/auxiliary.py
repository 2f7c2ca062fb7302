"""The auxiliary residuals of a small structural model (de Jong and Penzer 1998), under many variances at once.

The state is a level, a slope and an AR(1). One backward pass gives, for every reading, the score and the information of
an outlier there, of a shock to the level, and of a shock to the slope.
"""

import math

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.jit import allocating_kernel, step

OUTLIER, SHIFT, BEND = range(3)
# The columns of a table of noise models. The first four are variances.
WHITE, LEVEL_NOISE, SLOPE_NOISE, AR_NOISE, AR_COEF = range(5)


@step
def _evolve(P: Array, gap: float, decay: float) -> None:
    """P ← G P G'."""
    for j in range(3):
        P[0, j] += gap * P[1, j]
        P[2, j] *= decay
    for i in range(3):
        P[i, 0] += gap * P[i, 1]
        P[i, 2] *= decay


@step
def _forward(
    model: Array,
    vague: Array,
    gaps: Array,
    shocks: Array,
    columns: Array,
    P: Array,
    m: Array,
    gains: Array,
    errors: Array,
) -> None:
    """Filter all columns with the same gains. ``gains`` (rows, 5) gets the gain, 1/Q and the decay of the AR(1)."""
    stationary = model[AR_NOISE] / (1.0 - model[AR_COEF] ** 2)
    P[0, 0], P[1, 1], P[2, 2] = 100 * vague[SHIFT], 100 * vague[BEND], stationary
    for t in range(len(gaps)):
        gap = gaps[t]
        decay = model[AR_COEF] if gap == 1.0 else model[AR_COEF] ** gap
        _evolve(P, gap, decay)
        P[0, 0] += gap * model[LEVEL_NOISE] + shocks[t, SHIFT] * vague[SHIFT]
        P[1, 1] += gap * model[SLOPE_NOISE] + shocks[t, BEND] * vague[BEND]
        P[2, 2] += stationary * (1.0 - decay * decay)
        k0, k1, k2 = P[0, 0] + P[0, 2], P[1, 0] + P[1, 2], P[2, 0] + P[2, 2]
        precision = 1.0 / (k0 + k2 + model[WHITE] + shocks[t, OUTLIER] * vague[OUTLIER])
        gain = gains[t]
        gain[0], gain[1], gain[2], gain[3], gain[4] = k0 * precision, k1 * precision, k2 * precision, precision, decay
        for i in range(3):
            P[i, 0] -= gain[i] * k0
            P[i, 1] -= gain[i] * k1
            P[i, 2] -= gain[i] * k2
        for j in range(len(m)):
            m[j, 0] += gap * m[j, 1]
            m[j, 2] *= decay
            errors[t, j] = columns[t, j] - m[j, 0] - m[j, 2]
            for i in range(3):
                m[j, i] += gain[i] * errors[t, j]


@step
def _backward(gaps: Array, gains: Array, errors: Array, N: Array, r: Array, g: Array, statistics: Array) -> None:
    """Fill (2, rows, 3) the score and the information of each kind of shock at each reading."""
    for t in range(len(gaps) - 1, -1, -1):
        gain, u, D = gains[t], errors[t] * gains[t, 3], gains[t, 3]
        for i in range(3):
            g[i] = N[i, 0] * gain[0] + N[i, 1] * gain[1] + N[i, 2] * gain[2]
            u -= gain[i] * r[i]
            D += gain[i] * g[i]
        for i in (0, 2):
            r[i] += u
            for j in range(3):
                N[i, j] -= g[j]
                N[j, i] -= g[j]
            N[i, 0] += D
            N[i, 2] += D
        statistics[0, t, OUTLIER], statistics[0, t, SHIFT], statistics[0, t, BEND] = u, r[0], r[1]
        statistics[1, t, OUTLIER], statistics[1, t, SHIFT], statistics[1, t, BEND] = D, N[0, 0], N[1, 1]
        r[1], r[2] = r[1] + gaps[t] * r[0], gain[4] * r[2]
        for j in range(3):
            N[1, j] += gaps[t] * N[0, j]
            N[2, j] *= gain[4]
        for i in range(3):
            N[i, 1] += gaps[t] * N[i, 0]
            N[i, 2] *= gain[4]


@allocating_kernel
def auxiliary_residuals(
    models: Array, vague: Array, gaps: Array, shocks: Array, columns: Array
) -> tuple[Array, Array, Array]:
    """The sums, the statistics of `_backward` and the standardised one-step errors under each noise model.

    ``columns`` holds the readings and one regressor. ``shocks`` (rows, 3) is 1 where a shock is allowed already, and
    ``vague`` (models, 3) holds the variance of each kind of shock. The sums are those of the squared standardised
    errors and of the logarithms of their variances, and the third column holds the regressor's coefficient.
    """
    n = len(gaps)
    sums, statistics = np.zeros((len(models), 3)), np.empty((len(models), 2, n, 3))
    gains, errors, residuals = np.empty((n, 5)), np.empty((n, 2)), np.empty((len(models), n))
    for model in range(len(models)):
        _forward(models[model], vague[model], gaps, shocks, columns, np.zeros((3, 3)), np.zeros((2, 3)), gains, errors)
        moment, energy = 0.0, 1e-300
        for t in range(n):
            moment += errors[t, 0] * errors[t, 1] * gains[t, 3]
            energy += errors[t, 1] ** 2 * gains[t, 3]
        for t in range(n):
            residuals[model, t] = errors[t, 0] - moment / energy * errors[t, 1]
            sums[model, 0] += residuals[model, t] ** 2 * gains[t, 3]
            sums[model, 1] -= math.log(gains[t, 3])
        sums[model, 2] = moment / energy
        _backward(gaps, gains, residuals[model], np.zeros((3, 3)), np.zeros(3), np.zeros(3), statistics[model])
        for t in range(n):
            residuals[model, t] *= math.sqrt(gains[t, 3])
    return sums, statistics, residuals
