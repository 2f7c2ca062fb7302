"""The likelihood of one-step errors that may have heavy tails, and may come in clusters."""

import math

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.jit import allocating_kernel, kernel, step
from sktime_bdlm.kernels.lanes import WIDTH, Lanes, as_lanes, in_all_lanes, interleaved, store, sum_of_logs

# The degrees of freedom of the Student-t distributions that are tried, and the logarithms of their prior odds. One
# large error must not be enough to make a short series Cauchy's.
_TAILS = ((1.0, -3.0), (2.0, -2.0), (4.0, -1.0), (10.0, 0.0), (200.0, 0.0))
# In a cluster, the variance is this share of the usual one plus a mean of the squared errors that forgets at this rate.
_USUAL_SHARE, _FORGETTING = 0.3, 0.25
_ITERATIONS = 4


@step
def _student(squares: Lanes, dof: float, scale: Lanes, least_scale: Lanes, work: Lanes) -> Lanes:
    """The log-likelihood of some squared errors, with the squared scale improved by EM from a first guess."""
    for _ in range(_ITERATIONS):
        total = weights = in_all_lanes(0.0)
        for t in range(len(squares)):
            weight = 1.0 / (dof * scale + squares[t])
            total, weights = total + weight * squares[t], weights + weight
        scale = max(total / weights, least_scale)
    precision = 1.0 / (dof * scale)
    for t in range(len(squares)):
        work[t] = 1.0 + squares[t] * precision
    constant = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - 0.5 * math.log(math.pi * dof * scale)
    return float(len(squares)) * constant - 0.5 * (dof + 1) * sum_of_logs(work)


@kernel
def _best(errors: Array, variances: Array, scratch: Array, result: Array) -> None:
    """`robust_log_likelihoods` for eight interleaved sets of errors, which are overwritten by their squares."""
    steady, clustered, work = as_lanes(errors), as_lanes(scratch)[0], as_lanes(scratch)[1]
    usual, least = as_lanes(variances)[0], as_lanes(variances)[1]
    recent, best = usual, in_all_lanes(-math.inf)
    for t in range(len(steady)):
        steady[t] *= steady[t]
        work[t] = _USUAL_SHARE * usual + recent
        clustered[t] = steady[t] / work[t]
        recent += _FORGETTING * (steady[t] - recent)
    log_determinant = sum_of_logs(work)
    for dof, log_odds in _TAILS:
        best = max(best, log_odds + _student(steady, dof, usual, least, work))
        in_clusters = _student(clustered, dof, in_all_lanes(1.0), 0.5 * least / usual, work)
        best = max(best, log_odds + in_clusters - 0.5 * log_determinant)
    as_lanes(result)[0] = best


@allocating_kernel
def robust_log_likelihoods(errors: Array, variances: Array) -> Array:
    """The best penalised log-likelihood of each row of errors, if they are Student-t with a steady or a GARCH variance.

    ``variances`` (rows, 2) holds the usual and the least variance of each row.
    """
    results, result, scratch = np.empty((len(errors), 1)), np.empty((1, WIDTH)), np.empty((2, errors.shape[1], WIDTH))
    for first in range(0, len(errors), WIDTH):
        _best(interleaved(errors, first), interleaved(variances, first), scratch, result)
        store(result, results, first)
    return results[:, 0]
