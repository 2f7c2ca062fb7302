"""The limit at which each kind of evidence raises false alarms at a given rate, if the model is right."""

import numpy as np
from scipy import optimize, special

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution

_STEPS = np.linspace(0, 40, 401)
_N_STATES = 100
# The threshold of a Bayes factor stays below 1, however many false alarms are allowed.
_LEAST_FACTOR_LIMIT = 0.01


def step_scores(gain: float) -> tuple[Array, Array]:
    """Rising evidence of a step, and the size that a normal score exceeds as often as normal errors give it."""
    # Both of two normals with correlation ρ exceed c with probability ∫ exp(−c²/2sin²θ) dθ/2π, up to π/4 + asin(ρ)/2.
    reach = np.pi / 4 + np.arctan(gain) / 2
    nodes, weights = np.polynomial.legendre.leggauss(32)
    exponents = -0.5 * (_STEPS[:, None] / np.sin(reach * (nodes + 1) / 2)) ** 2
    return _STEPS, -special.ndtri_exp(special.logsumexp(exponents, b=weights * reach / (2 * np.pi), axis=1))


def drift_limit(log_rate: float, allowance: float, scale: float) -> float:
    """The limit of a two-sided CUSUM, from Siegmund's approximation to its mean run length."""
    a = allowance / scale
    # With x = 2a(limit/scale + 1.166), each sum runs for (eˣ − x − 1)/2a² readings.
    x = log_target = np.log(4 * a**2) - log_rate
    for _ in range(50):
        x = np.logaddexp(log_target, np.log1p(max(x, 0.0)))
    return float(scale * max(x / (2 * a) - 1.166, 0.0))


def drift_log_rates(limits: Array, allowance: float, scale: float) -> Array:
    """The inverse of `drift_limit`."""
    a = allowance / scale
    x = 2 * a * (limits / scale + 1.166)
    return np.asarray(np.log(4 * a**2) - x - np.log1p(-(1 + x) * np.exp(-x)))


def factor_limit(rate: float, k: float, usual: Distribution) -> float:
    """The limit of −log L, for forecasts of some shape."""
    grid = usual.mean() + usual.std() * np.sinh(np.linspace(-12, 12, 8001))
    edges, middles = grid[::2], grid[1::2]
    repeated = usual[np.zeros(len(edges), dtype=int)]
    masses = np.diff(np.r_[0, special.ndtr(repeated.normal_score(edges)[1:-1]), 1])
    return max(sum_limit(rate, -repeated[1:].log_bayes_factor(middles, k), masses), _LEAST_FACTOR_LIMIT)


def sum_limit(rate: float, increments: Array, masses: Array) -> float:
    """The limit of the CUSUM Sₜ = xₜ + max(0, Sₜ₋₁), for independent x from a discrete distribution."""
    order = np.argsort(-increments)
    alone = float(np.interp(rate, np.cumsum(masses[order]), increments[order]))
    if alone <= 0:
        return alone

    def excess(limit: float) -> float:
        return np.log(rate * _mean_run(limit, increments, masses))

    # Sums only add alarms to those of single increments.
    low, high = alone / 2, 2 * alone
    while excess(high) < 0:
        low, high = high, 2 * high
    return alone if excess(low) > 0 else float(optimize.brentq(excess, low, high, rtol=1e-4))


def _mean_run(limit: float, increments: Array, masses: Array) -> float:
    """The mean number of readings to an alarm, from a Markov chain on a grid of sums (Brook and Evans)."""
    n = _N_STATES
    # An increment is shared between the two nearest moves, so that small ones keep their mean.
    move, share = np.divmod(np.clip(increments * (n - 0.5) / limit, -n, n) + n, 1)
    moves = sum(
        np.bincount(move.astype(int) + i, masses * part, 2 * n + 2) for i, part in enumerate([1 - share, share])
    )
    states = np.arange(n)
    chain = np.asarray(moves)[n + states - states[:, None]]
    chain[:, 0] = np.cumsum(moves)[n - states]
    # Where alarms are too rare for floating point, the system is singular but for this leak.
    return float(np.linalg.solve(np.eye(n) * (1 + 1e-13) - chain, np.ones(n))[0])
