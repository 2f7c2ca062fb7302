"""Ridge regression whose penalties are learned by MacKay's (1992) fixed point."""

import math
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.kernels.jit import allocating_kernel
from sktime_bdlm.kernels.steps import dot

# The ratio of a coefficient's prior variance to its sampling variance below which it counts as zero.
_VANISHED = 1e-3
# This factor on the diagonal of X'X exceeds its rounding errors, so collinear columns still have a Cholesky factor.
_MARGIN = 1 + 1e-12


def _lapack(name: str, n_arguments: int) -> Any:
    """One of SciPy's LAPACK routines, for kernels. It is linked by name, since an address could not be cached."""
    add_symbol(f"sktime_bdlm_{name}", get_cython_function_address("scipy.linalg.cython_lapack", name))
    return types.ExternalFunction(f"sktime_bdlm_{name}", types.void(*[types.voidptr] * n_arguments))


_dpotrf, _dtrtri = _lapack("dpotrf", 5), _lapack("dtrtri", 6)


@allocating_kernel
def _invert_root(A: Array) -> None:
    """Replace the upper triangle of a positive definite A by that of the U for which A⁻¹ = U U'."""
    # LAPACK reads an array by columns, so its lower triangle is the upper one here.
    lower, not_unit = np.full(1, ord("L"), np.uint8), np.full(1, ord("N"), np.uint8)
    n, status = np.full(1, len(A), np.int32), np.zeros(1, np.int32)
    _dpotrf(lower.ctypes, n.ctypes, A.ctypes, n.ctypes, status.ctypes)
    if status[0]:
        raise np.linalg.LinAlgError("The regression on the seasons and the regressors has no Cholesky factor.")
    _dtrtri(lower.ctypes, not_unit.ctypes, n.ctypes, A.ctypes, n.ctypes, status.ctypes)


@allocating_kernel
def learn_penalties(
    y: Array,
    gram: Array,
    moment: Array,
    groups: Integers,
    shapes: Array,
    hurdles: Array,
    variances: Array,
    least_scale: float,
    n_iterations: int,
) -> tuple[Array, Array, float]:
    """The coefficients, how far the data determine each, and the variance of the noise.

    For a design X, ``gram`` is X'X and ``moment`` is X'y.
    Coefficient j has the prior variance ``variances[groups[j]] * shapes[j]``, and ``variances`` is updated in place.
    A group's variance goes to zero unless the mean of its squared t-statistics exceeds its entry in ``hurdles``. With
    a hurdle of 1 the fixed point maximises the marginal likelihood.
    """
    energy, coef, determined = dot(y, y), np.zeros(len(gram)), np.zeros(len(gram))
    scale, active = max(energy / len(y) / 4, least_scale), np.empty(len(gram), np.int64)
    for _ in range(n_iterations):
        # A coefficient whose prior variance has all but vanished is left out, which saves most of the work.
        n = 0
        for j in range(len(gram)):
            coef[j] = determined[j] = 0.0
            if variances[groups[j]] * shapes[j] * gram[j, j] > _VANISHED * scale:
                active[n], n = j, n + 1
        root, scaled, standard, U = np.empty(n), np.empty(n), np.empty(n), np.empty((n, n))
        for a in range(n):
            root[a] = math.sqrt(variances[groups[active[a]]] * shapes[active[a]] / scale)
            scaled[a] = root[a] * moment[active[a]]
        for a in range(n):
            for b in range(a, n):
                U[a, b] = root[a] * gram[active[a], active[b]] * root[b]
            U[a, a] = _MARGIN * U[a, a] + 1.0
        if n:
            _invert_root(U)
        half = np.zeros(n)
        for a in range(n):
            for b in range(a, n):
                half[b] += U[a, b] * scaled[a]
        sums, used = np.zeros((2, len(variances))), 0.0
        for a in range(n):
            j, row = active[a], U[a, a:]
            standard[a] = dot(row, half[a:])
            coef[j], determined[j] = root[a] * standard[a], max(1.0 - dot(row, row), 0.0)
            sums[0, groups[j]] += standard[a] ** 2 / scale
            sums[1, groups[j]] += determined[j]
            used += determined[j]
        for group in range(len(variances)):
            # A group about which the data say nothing keeps its first variance.
            variances[group] *= (sums[0, group] + 1e-12) / (hurdles[group] * sums[1, group] + 1e-12)
        squares = energy - dot(scaled, standard) - dot(standard, standard)
        scale = max(squares / max(len(y) - 1 - used, 1.0), 1e-9 * energy / len(y), least_scale)
    return coef, determined, scale
