"""The likelihood of one-step errors that may have heavy tails, and may come in clusters."""

import math

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.jit import allocating_kernel, step

# The degrees of freedom of the Student-t laws that are tried, and the logarithms of their prior odds. One large error
# must not be enough to make a short series Cauchy's.
_LAWS = ((1.0, -3.0), (2.0, -2.0), (4.0, -1.0), (10.0, 0.0), (200.0, 0.0))
# In a cluster, the variance is this share of the usual one plus a mean of the squared errors that forgets at this rate.
_USUAL_SHARE, _FORGETTING = 0.3, 0.25
_ITERATIONS = 4


@step
def _student(squares: Array, dof: float, scale: float, least_scale: float) -> float:
    """The log-likelihood of some squared errors, with the squared scale improved by EM from a first guess."""
    for _ in range(_ITERATIONS):
        total = weights = 0.0
        for square in squares:
            weight = 1.0 / (dof * scale + square)
            total, weights = total + weight * square, weights + weight
        scale = max(total / weights, least_scale)
    total = 0.0
    for square in squares:
        total += math.log(1.0 + square / (dof * scale))
    constant = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - 0.5 * math.log(math.pi * dof * scale)
    return len(squares) * constant - 0.5 * (dof + 1) * total


@allocating_kernel
def robust_log_likelihood(errors: Array, usual_variance: float, least_variance: float) -> float:
    """The best penalised log-likelihood of some errors under Student-t laws, with a steady or a GARCH variance."""
    steady, clustered, log_determinant = errors**2, np.empty(len(errors)), 0.0
    recent = usual_variance
    for t in range(len(errors)):
        variance = _USUAL_SHARE * usual_variance + recent
        clustered[t] = steady[t] / variance
        log_determinant += math.log(variance)
        recent += _FORGETTING * (steady[t] - recent)
    best, least_share = -math.inf, least_variance / usual_variance
    for dof, log_odds in _LAWS:
        best = max(best, log_odds + _student(steady, dof, usual_variance, least_variance))
        best = max(best, log_odds + _student(clustered, dof, 1.0, least_share / 2) - 0.5 * log_determinant)
    return best
