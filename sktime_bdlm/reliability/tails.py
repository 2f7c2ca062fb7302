"""The index of a forecast against a normal capacity, from its true tail. Probabilities stay in logs."""

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.reliability.limit_state import LimitState

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SCORES = np.linspace(-8, 8, 17)
_ROWS_AT_ONCE = 500


def first_order_index(law: Distribution, state: LimitState) -> Array:
    """β of each row from its first two moments."""
    return state.beta(law.mean(), np.sqrt(law.variance()))


def exact_index(law: Distribution, state: LimitState) -> Array:
    """β = −Φ⁻¹(P(failure)) of each row."""
    # The smaller of the two tails is the one that keeps its digits.
    sides = np.where(state.factor * law.quantiles([0.5])[:, 0] > state.mean, -1.0, 1.0)
    log_tails = np.empty(len(sides))
    for side in (-1.0, 1.0):
        chosen = np.flatnonzero(sides == side)
        for first in range(0, len(chosen), _ROWS_AT_ONCE):
            rows = chosen[first : first + _ROWS_AT_ONCE]
            log_tails[rows] = _log_probability(law[rows], state, side)
    return -sides * special.ndtri_exp(log_tails)


def _log_probability(law: Distribution, state: LimitState, side: float) -> Array:
    """log P(Z > std × r) = log ∫ φ(r) P(Z > std × r) dr, for Z = ±(load − mean capacity) and a standard normal r."""
    is_upper, limit = bool(side * state.factor > 0), np.full(len(law), state.mean / state.factor)
    if state.std == 0:
        return law.log_tail(limit, is_upper)
    if (components := law.student_components()) is not None and np.isinf(components[3]).all():
        weight, loc, scale, dof = components
        return TMixture(weight, loc, np.hypot(scale, state.std / state.factor), dof).log_tail(limit, is_upper)
    excess = side * (state.factor * law.quantiles(special.ndtr(_SCORES)) - state.mean)
    edges = _edges(np.sort(excess, axis=1) / state.std)
    half = np.diff(edges)[..., None] / 2
    r = (edges[:, :-1, None] + half * (1 + _NODES)).reshape(len(law), -1)
    log_above = law.log_tail(limit[:, None] + side * state.std / state.factor * r, is_upper)
    weights = (half * _WEIGHTS).reshape(r.shape) / np.sqrt(2 * np.pi)
    return special.logsumexp(log_above - r**2 / 2, b=weights, axis=1)


def _edges(quantiles: Array) -> Array:
    """The edges of panels in r, given the forecast's quantiles at `_SCORES` in the same units.

    Either law may be far narrower than the other, so both give edges. More surround the likeliest
    point of failure, which at a large index lies beyond both.
    """
    below, median, above = np.hsplit(quantiles[:, len(_SCORES) // 2 + np.arange(-1, 2)], 3)
    spread = (above - below) / 2
    likeliest, width = median / (1 + spread**2), spread / np.hypot(1, spread)
    around = np.broadcast_to(np.linspace(-12, 8, 21), (len(quantiles), 21))
    on_the_way = likeliest * np.linspace(0, 1, 9)
    return np.sort(np.hstack([quantiles, around, likeliest + width * _SCORES, on_the_way]), axis=1)
