"""The algebra of one Kalman step, done in place on a mean ``m`` (n,) and a covariance ``C`` (n, n).

Levels, harmonics, cyclical factors and regression coefficients all stand still in the state, and
their dependence on time sits in F. G therefore differs from the identity only on the few *moving*
states of a polynomial trend or an autoregression, and no function here costs more than O(n²).
"""

from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.kernels.jit import step

EPSILON = float(np.finfo(float).eps)


class Transition(NamedTuple):
    """The rows of G for the moving states, in compressed sparse row form."""

    moving: Integers
    starts: Integers
    columns: Integers
    values: Array


def compress(G: Array) -> Transition:
    """Keep the non-zero entries of the rows of G that belong to moving states."""
    differs = np.eye(len(G)) != G
    moving = np.flatnonzero(differs.any(axis=0) | differs.any(axis=1))
    entries = G[moving] != 0
    entries[:, 0] |= ~entries.any(axis=1)  # the loops count on an entry in every row
    rows, columns = np.nonzero(entries)
    starts = np.searchsorted(rows, np.arange(len(moving) + 1))
    # Unsigned indices spare the loops a test for negative ones.
    return Transition(moving.astype(np.uintp), starts, columns.astype(np.uintp), G[moving[rows], columns])


def nearest_steps(times: Array) -> Integers:
    """The whole step nearest to each time."""
    return np.floor(times + 0.5).astype(int)


@step
def nearest(time: float) -> int:
    """The same for one time, inside a kernel."""
    return int(np.floor(time + 0.5))


@step
def dot(u: Array, v: Array) -> float:
    """u'v."""
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


@step
def assign(target: Array, source: Array) -> None:
    """Copy a vector. Numba takes seconds to compile the slice assignment that this replaces."""
    for i in range(len(source)):
        target[i] = source[i]


@step
def multiply(C: Array, F: Array, product: Array) -> None:
    """product ← C F, for symmetric C."""
    n = len(F)
    for j in range(n):
        product[j] = 0.0
    for i in range(n):
        weight = F[i]
        if weight != 0.0:
            for j in range(n):
                product[j] += weight * C[i, j]


@step
def add_outer(C: Array, u: Array, weight: float) -> None:
    """C ← C + weight u u', which stays exactly symmetric."""
    n = len(u)
    for i in range(n):
        left = u[i]
        for j in range(n):
            C[i, j] += weight * (left * u[j])


@step
def transform_mean(G: Transition, m: Array, work: Array) -> None:
    """m ← G m. ``work`` is (n, n) scratch."""
    moving, starts, columns, values = G
    for a in range(len(moving)):
        total = 0.0
        for entry in range(starts[a], starts[a + 1]):
            total += values[entry] * m[columns[entry]]
        work[0, a] = total
    for a in range(len(moving)):
        m[moving[a]] = work[0, a]


@step
def transform_cov(G: Transition, C: Array, work: Array) -> None:
    """C ← G C G', touching only the rows and columns of moving states. ``work`` is (n, n) scratch."""
    moving, starts, columns, values = G
    n, k = len(C), len(moving)
    for a in range(k):
        value, row = values[starts[a]], columns[starts[a]]
        for j in range(n):
            work[a, j] = value * C[row, j]
        for entry in range(starts[a] + 1, starts[a + 1]):
            value, row = values[entry], columns[entry]
            for j in range(n):
                work[a, j] += value * C[row, j]
    for a in range(k):
        i = moving[a]
        for j in range(n):
            C[i, j] = C[j, i] = work[a, j]
    for b in range(k):
        j = moving[b]
        if starts[b + 1] == starts[b] + 1:
            value, column = values[starts[b]], columns[starts[b]]
            for a in range(b + 1):
                C[moving[a], j] = C[j, moving[a]] = value * work[a, column]
            continue
        for a in range(b + 1):
            total = 0.0
            for entry in range(starts[b], starts[b + 1]):
                total += values[entry] * work[a, columns[entry]]
            C[moving[a], j] = C[j, moving[a]] = total


@step
def observe(m: Array, C: Array, k: Array, score: float, information: float) -> None:
    """Turn a prior (a, R) into the posterior: m = a + score k, C = R − information k k', for k = R F.

    A normal reading has score e/Q and information 1/Q (West and Harrison, theorem 4.1). A mixture
    or a downweighted reading differs only in those two numbers.

    Each variance is first raised by the rounding error that the subtraction can make, which keeps
    C positive semidefinite when a vague prior meets a precise reading.
    """
    n = len(m)
    for i in range(n):
        m[i] += score * k[i]
        C[i, i] *= 1.0 + n * EPSILON
    add_outer(C, k, -information)
