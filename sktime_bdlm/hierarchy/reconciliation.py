"""Reconciliation at one time: means, spreads and draws of a hierarchy that add up.

Every bottom series and every total has a forecast from its own model. Weighted least squares makes the means add up,
as in MinT (Wickramasuriya, Athanasopoulos and Hyndman, 2019). The weights are those of bottom series whose errors
are perfectly correlated, so they need no estimated covariance. The spreads stay those of the own models.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu

from sktime_bdlm._typing import Array, Integers, Mask

# tests/benchmarks/hierarchies.py scores other values of the next two.
# Each level up, a model's error variance counts this many times less, since a sum shows its trend and season clearly.
LEVEL_DISCOUNT = 0.25
# A total's spread grows by this share for each year ahead, up to two years. Models of monthly and quarterly totals
# cover too little that far ahead, since a few years of history seldom show a turn of the business cycle.
WIDENING, _LONGEST_WIDENING = 0.25, 2.0
# The correlation between the errors of a total's parts, if the total has no model to say what it is.
_PRIOR_CORRELATION = 0.5
# A reconciled mean keeps at least this share of its distance from a bound.
_LEAST_SHARE = 0.1
# The rounds of reordering, after which the sums' quantiles hardly move.
_ROUNDS = 25


class Sums(NamedTuple):
    """Which bottom series make up each of some totals."""

    matrix: sparse.csr_array  # (totals, bottom series) of zeros and ones
    heights: Integers  # the number of index levels that each total sums over

    def rows(self, rows: Mask) -> "Sums":
        """Some of these totals."""
        return Sums(self.matrix[np.flatnonzero(rows)], self.heights[rows])

    def weights(self, of_parts: Array, of_totals: Array) -> Array:
        """The totals' weights, for bottom series whose weights are their spreads. A large weight moves far."""
        return LEVEL_DISCOUNT**self.heights * of_totals**2 / np.maximum(self.matrix @ of_parts, 1e-300)

    def solver(self, of_parts: Array, of_totals: Array) -> Callable[[Array], Array]:
        """The function from the totals' excess over the sums of their parts to the Lagrange multipliers."""
        system = self.matrix @ sparse.diags_array(of_parts) @ self.matrix.T
        ridge = 1e-12 * system.diagonal() + 1e-200  # for totals that are certain
        return splu(sparse.csc_array(system + sparse.diags_array(of_totals + ridge))).solve


def reconciled_means(sums: Sums, parts: Array, totals: Array) -> Array:
    """The bottom series' means, given the own forecasts as (4, series) means, spreads, lower and upper bounds."""
    mean, spread, lower, upper = parts
    reach, excess = sums.matrix @ spread, totals[0] - sums.matrix @ mean
    weights = _room(parts)
    # An excess beyond the sum of the parts' spreads means that the total's model has missed what a part's model
    # knows, such as a promotion. Such a total gives way.
    of_totals = (
        sums.weights(weights, _room(totals)) + reach * (excess / np.maximum(reach, 1e-3 * abs(excess) + 1e-300)) ** 4
    )
    least, most = (mean + (1 - _LEAST_SHARE) * (bound - mean) for bound in (lower, upper))
    while True:  # each round fixes the means that would pass a limit at that limit
        moved = mean + weights * (sums.matrix.T @ sums.solver(weights, of_totals)(totals[0] - sums.matrix @ mean))
        held = np.clip(moved, least, most)
        if not (is_out := (held != moved) & (weights > 0)).any():
            return held
        mean, weights = np.where(is_out, held, mean), np.where(is_out, 0.0, weights)


def _room(forecasts: Array) -> Array:
    """How far each mean may plausibly move: its spread, but less if a bound is near."""
    mean, spread, lower, upper = forecasts
    return spread / np.hypot(1, spread / np.maximum(np.minimum(mean - lower, upper - mean), 1e-150))


def total_spreads(sums: Sums, of_parts: Array, own: Array, years_ahead: Array) -> Array:
    """(totals, times) standard deviations: the totals' own, which may be NaN, within what their parts allow."""
    most, independent = sums.matrix @ of_parts, sums.matrix @ of_parts**2
    least = 2 * np.maximum.reduceat(of_parts[sums.matrix.indices], sums.matrix.indptr[:-1]) - most
    prior = np.sqrt((1 - _PRIOR_CORRELATION) * independent + _PRIOR_CORRELATION * most**2)
    widened = own * (1 + WIDENING * np.clip(years_ahead, 0, _LONGEST_WIDENING))
    return np.clip(np.where(np.isnan(own), prior, widened), least, most)


def reordered(sums: Sums, parts: Array, totals: Array, rng: np.random.Generator) -> Array:
    """The (series, draws) draws of the bottom series, each reordered so that the sums come near the totals' draws.

    A bottom series keeps its distribution exactly, with its bounds and its whole numbers. Only its correlation with
    the other series changes, to that which the spread of each total implies.
    """
    draws, n = np.vstack([parts, totals]), len(parts)
    in_order, spread = np.sort(draws, axis=1), draws.std(axis=1)
    weights = np.append(spread[:n], sums.weights(spread[:n], spread[n:]))
    solve = sums.solver(weights[:n], weights[n:])
    # The ranks follow continuous scores, since a small push would never change the order of two different counts.
    scores, normal = np.empty(draws.shape), special.ndtri((np.arange(draws.shape[1]) + 0.5) / draws.shape[1])
    np.put_along_axis(scores, np.lexsort([rng.random(draws.shape), draws]), np.outer(spread, normal), axis=1)
    for _ in range(_ROUNDS):
        multipliers = solve(draws[n:] - sums.matrix @ draws[:n])
        scores += weights[:, None] * np.vstack([sums.matrix.T @ multipliers, -multipliers])
        np.put_along_axis(draws, np.argsort(scores, axis=1), in_order, axis=1)
    return draws[:n]
