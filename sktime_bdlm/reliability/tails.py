"""The index of a forecast against a normal capacity, from its true tail. Probabilities stay in logs."""

from dataclasses import replace

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.curve import Curve
from sktime_bdlm.distributions.mixture import Predictive
from sktime_bdlm.reliability.limit_state import LimitState

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SCORES = np.linspace(-8, 8, 17)
_ROWS_AT_ONCE = 500


def first_order_index(law: Predictive | Curve, state: LimitState) -> Array:
    """β of each row from its first two moments."""
    mean, variance = law.moments() if isinstance(law, Curve) else (law.mean(), law.variance())
    return state.beta(mean, np.sqrt(variance))


def exact_index(law: Predictive | Curve, state: LimitState) -> Array:
    """β = −Φ⁻¹(P(failure)) of each row."""
    # The smaller of the two tails is the one that keeps its digits.
    side = np.where(state.factor * _quantiles(law, np.zeros(1))[:, 0] > state.mean, -1.0, 1.0)
    log_tails = []
    for first in range(0, len(side), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        excess = _excess(law, rows, side[rows, None], state)
        log_tails.append(_log_probability_above(excess, state.std, len(side[rows])))
    return -side * special.ndtri_exp(np.concatenate(log_tails))


def _excess(law: Predictive | Curve, rows: slice, side: Array, state: LimitState) -> Predictive | Curve:
    """The law of ±(load − mean capacity) in some rows."""
    if isinstance(law, Curve):
        return replace(law, table=side * (state.factor * law.table[rows] - state.mean))
    law = law[rows]
    return replace(law, loc=side * (state.factor * law.loc - state.mean), scale=abs(state.factor) * law.scale)


def _quantiles(law: Predictive | Curve, scores: Array) -> Array:
    """(rows, scores) rising quantiles, at scores that are symmetric about 0."""
    if isinstance(law, Curve):
        return np.sort(law.at(np.tile(scores, (len(law.table), 1))), axis=1)
    return law.quantiles(special.ndtr(scores))


def _log_probability_above(law: Predictive | Curve, std: float, n_rows: int) -> Array:
    """log P(Y > std × r) for a standard normal r, which is log ∫ φ(r) P(Y > std × r) dr."""
    if std == 0:
        return law.log_survival(np.zeros(n_rows))
    if isinstance(law, Predictive) and np.isinf(law.dof).all():
        return replace(law, scale=np.hypot(law.scale, std)).log_survival(np.zeros(n_rows))
    edges = _edges(_quantiles(law, _SCORES) / std)
    half = np.diff(edges)[..., None] / 2
    r = (edges[:, :-1, None] + half * (1 + _NODES)).reshape(n_rows, -1)
    if isinstance(law, Curve):
        log_above = law.log_survival(std * r)
    else:
        log_above = law[np.arange(n_rows).repeat(r.shape[1])].log_survival(std * r.ravel()).reshape(r.shape)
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
