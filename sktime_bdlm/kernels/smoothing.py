"""The backward pass, which gives smoothed states, the likelihood's gradient and EM's expectations.

All three come from r and N, the gradient and the negative Hessian of the later readings'
log-density with respect to the state's mean (Durbin and Koopman, sections 4.4 and 7.3). Given a
state (m, C), the smoothed one is (m + C r, C − C N C). No matrix is inverted.
"""

from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.kernels.filtering import INFORMATION, SCORE, Tape
from sktime_bdlm.kernels.jit import allocating_kernel, kernel, step
from sktime_bdlm.kernels.steps import Transition, dot, multiply, nearest, transform_cov, transform_mean


class Gradient(NamedTuple):
    """Sums that `run_gradient` adds to."""

    obs_var: Array  # (rows,) with respect to each row's V
    step_noise: Array  # (n,)
    time_noise: Array  # (n,)
    coef: Array  # (watched,) with respect to the autoregressive coefficient on each watched state
    moments: Array  # (watched, watched) the sum over steps of E[θ θ' | all readings]; skipped if empty


@step
def _unobserve(r: Array, N: Array, F: Array, k: Array, score: float, information: float, g: Array) -> float:
    """Move (r, N) from after a reading to before it. Returns the derivative with respect to its V."""
    n = len(r)
    multiply(N, k, g)
    u = score - information * dot(k, r)
    D = information + information * information * dot(k, g)
    for i in range(n):
        r[i] += u * F[i]
        g[i] = 0.5 * D * F[i] - information * g[i]
    for i in range(n):
        left, right = F[i], g[i]
        for j in range(n):
            N[i, j] += left * g[j] + right * F[j]
    return 0.5 * (u * u - D)


@allocating_kernel
def run_smoother(
    G_transposed: Transition,
    start: float,
    times: Array,
    F: Array,
    out: Array,
    tape: Tape,
    r: Array,
    N: Array,
    loadings: Array,
) -> Array:
    """The smoothed means and variances (2, rows, p) of the linear combinations ``loadings`` (rows, p, n) of the state.

    Each combination costs O(n²) a row, where the whole covariance would cost O(n³). Carries (r, N) back to ``start``.
    """
    work, g, moments = N.copy(), r.copy(), np.empty((2, len(times), loadings.shape[1]))
    for t in range(len(times) - 1, -1, -1):
        for j in range(loadings.shape[1]):
            multiply(tape.covs[t], loadings[t, j], g)
            multiply(N, g, work[0])
            moments[0, t, j] = dot(loadings[t, j], tape.means[t]) + dot(g, r)
            moments[1, t, j] = dot(loadings[t, j], g) - dot(work[0], g)
        _unobserve(r, N, F[t], tape.gains[t], out[t, SCORE], out[t, INFORMATION], g)
        for _ in range(nearest(max(times[t - 1], start) if t else start), nearest(times[t])):
            transform_mean(G_transposed, r, work)
            transform_cov(G_transposed, N, work)
    return moments


@step
def _add_moments(moments: Array, tape: Tape, now: int, r: Array, N: Array, g: Array) -> None:
    """Add the smoothed second moments of the watched states before a step."""
    means, covs = tape.watched_means[now], tape.watched_covs[now]
    for a in range(len(means)):
        means[a] += dot(covs[a], r)
        multiply(N, covs[a], g)
        for b in range(a + 1):
            moments[a, b] += means[a] * means[b] + covs[a, tape.watched[b]] - dot(g, covs[b])
            moments[b, a] = moments[a, b]


@kernel
def run_gradient(
    G_transposed: Transition,
    leaders: Integers,
    times: Array,
    F: Array,
    out: Array,
    tape: Tape,
    r: Array,
    N: Array,
    gradient: Gradient,
    scratch: Array,
) -> None:
    """Differentiate the log-likelihood of a pass that began at ``times[0]``, in O(n²) a step.

    At each step ∂ℓ/∂W = (r r' − N)/2 and ∂ℓ/∂G = r m' + (r r' − N) G C. Only the entries of G that
    are autoregressive coefficients are wanted: watched state a has its own in row ``leaders[a]``.
    (r, N) start at zero and end at the prior, for which ∂ℓ/∂R₁ = (r r' − N)/2.
    """
    work, g = scratch[0], scratch[1, 0]
    first = nearest(times[0])
    for t in range(len(times) - 1, -1, -1):
        gradient.obs_var[t] = _unobserve(r, N, F[t], tape.gains[t], out[t, SCORE], out[t, INFORMATION], g)
        before = times[max(t - 1, 0)]
        for i in range(len(r)):
            gradient.time_noise[i] += 0.5 * (times[t] - before) * (r[i] * r[i] - N[i, i])
        if not len(G_transposed.moving):
            continue
        for now in range(nearest(times[t]) - first - 1, nearest(before) - first - 1, -1):
            for i in G_transposed.moving:
                gradient.step_noise[i] += 0.5 * (r[i] * r[i] - N[i, i])
            for a in range(len(leaders)):
                i = leaders[a]
                if i == tape.watched[a]:
                    for j in range(len(r)):
                        g[j] = r[i] * r[j] - N[i, j]
                    transform_mean(G_transposed, g, work)
                gradient.coef[a] += r[i] * tape.watched_means[now, a] + dot(g, tape.watched_covs[now, a])
            transform_mean(G_transposed, r, work)
            transform_cov(G_transposed, N, work)
            if len(gradient.moments):
                _add_moments(gradient.moments, tape, now, r, N, g)
