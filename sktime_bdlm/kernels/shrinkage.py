"""Ridge regression whose penalties are learned by MacKay's (1992) fixed point."""

import math

import numpy as np

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.kernels.jit import allocating_kernel, step
from sktime_bdlm.kernels.steps import assign, dot, multiply, nearest


@step
def _invert(A: Array) -> None:
    """A ← A⁻¹ by Gauss–Jordan elimination, for a positive definite A, which needs no pivoting."""
    n = len(A)
    for k in range(n):
        pivot, A[k, k], top = 1.0 / A[k, k], 1.0, A[k]
        for j in range(n):
            top[j] *= pivot
        for i in range(n):
            if i != k:
                factor, A[i, k], row = A[i, k], 0.0, A[i]
                for j in range(n):
                    row[j] -= factor * top[j]


@allocating_kernel
def learn_penalties(
    y: Array,
    X: Array,
    gram: Array,
    groups: Integers,
    shapes: Array,
    hurdles: Array,
    variances: Array,
    n_iterations: int,
) -> tuple[Array, Array, float]:
    """The coefficients, how far the data determine each, and the variance of the noise.

    Coefficient j has the prior variance ``variances[groups[j]] * shapes[j]``, and ``variances`` is updated in place.
    A group's variance goes to zero unless the mean of its squared t-statistics exceeds its entry in ``hurdles``. With
    a hurdle of 1 the fixed point maximises the marginal likelihood.
    """
    n, energy = len(gram), dot(y, y) / len(y)
    moment, root, standard, coef, determined = np.zeros(n), np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    inverse, scale = np.empty((n, n)), max(energy / 4, 1e-12)
    for t in range(len(y)):
        for j in range(n):
            moment[j] += X[t, j] * y[t]
    for _ in range(n_iterations):
        for j in range(n):
            root[j] = math.sqrt(variances[groups[j]] * shapes[j] / scale)
            coef[j] = root[j] * moment[j]
        for i in range(n):
            for j in range(n):
                inverse[i, j] = root[i] * gram[i, j] * root[j]
            inverse[i, i] += 1.0
        _invert(inverse)
        multiply(inverse, coef, standard)
        sums, used = np.zeros((3, len(variances))), 0.0
        for j in range(n):
            coef[j], determined[j] = root[j] * standard[j], max(1.0 - inverse[j, j], 0.0)
            sums[0, groups[j]] += standard[j] ** 2 / scale
            sums[1, groups[j]] += determined[j]
            sums[2, groups[j]] += gram[j, j]
            used += determined[j]
        for group in range(len(variances)):
            # A group about which the data say nothing keeps the variance of the readings.
            if sums[2, group] > 0.0:
                variances[group] *= (sums[0, group] + 1e-9) / (hurdles[group] * sums[1, group] + 1e-9)
        squares = 0.0
        for t in range(len(y)):
            squares += (y[t] - dot(X[t], coef)) ** 2
        scale = max(squares / max(len(y) - 1 - used, 1.0), 1e-9 * energy, 1e-12)
    return coef, determined, scale


@allocating_kernel
def whiten(G: Array, times: Array, F: Array, gains: Array, columns: Array, errors: Array) -> None:
    """Write the one-step errors of (rows, any number) columns under one filter, whose gains they all share."""
    n, width = len(G), columns.shape[1]
    means = np.zeros((n, width))
    for t in range(len(times)):
        for _ in range(nearest(times[max(t - 1, 0)]), nearest(times[t])):
            moved = np.zeros((n, width))
            for i in range(n):
                for k in range(n):
                    for j in range(width * (G[i, k] != 0.0)):
                        moved[i, j] += G[i, k] * means[k, j]
            means = moved
        assign(errors[t], columns[t])
        for i in range(n):
            for j in range(width):
                errors[t, j] -= F[t, i] * means[i, j]
        for i in range(n):
            for j in range(width):
                means[i, j] += gains[t, i] * errors[t, j]
