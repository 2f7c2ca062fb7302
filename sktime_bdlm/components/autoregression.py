"""Stationary autoregressions: their parametrisation and their covariance, with derivatives."""

from functools import cache

import numpy as np

from sktime_bdlm._typing import Array


def from_partial(partial: Array) -> tuple[Array, Array]:
    """Coefficients and their Jacobian from partial autocorrelations, by the Durbin–Levinson recursion.

    The autoregression is stationary exactly when each partial autocorrelation is inside (−1, 1).
    """
    coef, jacobian = partial.copy(), np.eye(len(partial))
    for k in range(1, len(partial)):
        jacobian[:k] -= partial[k] * jacobian[k - 1 :: -1]
        jacobian[:k, k] = -coef[k - 1 :: -1]
        coef[:k] -= partial[k] * coef[k - 1 :: -1]
    return coef, jacobian


def to_partial(coef: Array) -> Array:
    """Undo `from_partial`."""
    partial = coef.copy()
    for k in range(len(coef) - 1, 0, -1):
        partial[:k] = (partial[:k] + partial[k] * partial[k - 1 :: -1]) / (1 - partial[k] ** 2)
    return partial


@cache
def _diagonals(order: int) -> Array:
    """(order, order, order) the matrices with ones on one lower diagonal each."""
    return np.array([np.eye(order, k=-k) for k in range(order)])


def _factors(coef: Array) -> tuple[Array, Array]:
    """Triangular Toeplitz A and B such that A A' − B B' is the stationary precision (Gohberg–Semencul)."""
    diagonals = _diagonals(len(coef)).T
    return (diagonals @ np.concatenate([[1.0], -coef[:-1]])).T, (diagonals @ coef[::-1]).T


def stationary_cov(coef: Array) -> Array:
    """The covariance of as many successive values as there are lags, for innovations of variance one."""
    A, B = _factors(coef)
    cov = np.linalg.inv(A @ A.T - B @ B.T)
    return (cov + cov.T) / 2


def stationary_cov_gradient(coef: Array, cov: Array, cov_gradient: Array) -> Array:
    """Carry a gradient with respect to ``cov = stationary_cov(coef)`` back to the coefficients."""
    A, B = _factors(coef)
    diagonals = _diagonals(len(coef)).reshape(len(coef), -1)
    outer = 2 * cov @ cov_gradient @ cov
    gradient = (diagonals @ (outer @ B).ravel())[::-1]
    gradient[:-1] += diagonals[1:] @ (outer @ A).ravel()
    return gradient
