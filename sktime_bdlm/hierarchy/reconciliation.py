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
# Each level up, a model's error variance is multiplied by this, since a sum shows its trend and season clearly.
LEVEL_DISCOUNT = 0.25
# A total's spread grows by this share for each year ahead, up to two years. Models of monthly and quarterly totals
# cover too little that far ahead, since a few years of history seldom show a turn of the business cycle.
WIDENING, _LONGEST_WIDENING = 0.25, 2.0
# The correlation between the errors of a total's parts, if the total has no model to say what it is.
_PRIOR_CORRELATION = 0.5
# A reconciled mean keeps at least this share of its distance from a bound.
_LEAST_SHARE = 0.1
# The rounds after which the quantiles of the paths' sums hardly move.
_REORDERINGS, _PROJECTIONS = 25, 8


class Sums(NamedTuple):
    """Which bottom series make up each of some totals."""

    matrix: sparse.csr_array  # (totals, bottom series) of zeros and ones
    heights: Integers  # the number of index levels that each total sums over

    def rows(self, rows: Mask) -> "Sums":
        """Some of these totals."""
        return Sums(self.matrix[np.flatnonzero(rows)], self.heights[rows])

    def weights(self, of_parts: Array, of_totals: Array, of_aggregates: float = 1.0) -> tuple[Array, Array]:
        """The weights of the bottom series and of the totals, given their spreads. A large weight moves far.

        A bottom series with fewer totals above it than others have stands for the totals that it lacks, and is weighed
        as they would be. ``of_aggregates`` multiplies its weight, and the weights of the totals.
        """
        depths = self.matrix.sum(axis=0)
        lacking = depths.max() - depths
        totals = LEVEL_DISCOUNT**self.heights * of_totals**2 / np.maximum(self.matrix @ of_parts, 1e-300)
        return of_parts * LEVEL_DISCOUNT**lacking * of_aggregates ** (lacking > 0), of_aggregates * totals

    def solver(self, of_parts: Array, of_totals: Array) -> Callable[[Array], Array]:
        """The function from the totals' excess over the sums of their parts to the Lagrange multipliers."""
        system = self.matrix @ sparse.diags_array(of_parts) @ self.matrix.T
        ridge = 1e-12 * system.diagonal() + 1e-200  # for totals that are certain
        return splu(sparse.csc_array(system + sparse.diags_array(of_totals + ridge))).solve


def reconciled_means(sums: Sums, parts: Array, totals: Array) -> Array:
    """The bottom series' means, given the own forecasts as (4, series) means, spreads, lower and upper bounds."""
    mean, spread, lower, upper = parts
    reach, excess = sums.matrix @ spread, totals[0] - sums.matrix @ mean
    weights, of_totals = sums.weights(_room(parts), _room(totals))
    # An excess beyond the sum of the parts' spreads means that the total's model has missed what a part's model
    # knows, such as a promotion. Its variance is raised, so that the parts prevail.
    of_totals += reach * (excess / np.maximum(reach, 1e-3 * abs(excess) + 1e-300)) ** 4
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


def reconciled_draws(sums: Sums, parts: Array, totals: Array, bounds: Array, rng: np.random.Generator) -> Array:
    """(series, draws) draws of the bottom series whose sums follow the totals' draws, within (2, series) bounds.

    Reordering gives the bottom series the correlation that the totals imply, and keeps the distribution of each.
    Where the own forecasts conflict, no order will do, and a projection as for the means removes what remains.
    """
    draws, n = np.vstack([parts, totals]), len(parts)
    spread = draws.std(axis=1)
    # The totals' spreads are already those that they should have, so their draws move far less than their means.
    of_totals = np.minimum(spread[n:], sums.matrix @ spread[:n])
    weights = np.concatenate(sums.weights(spread[:n], of_totals, LEVEL_DISCOUNT**2))
    solve = sums.solver(weights[:n], weights[n:])

    def moves() -> Array:
        excess = draws[n:] - sums.matrix @ draws[:n]
        multipliers = solve(excess - excess.mean(axis=1, keepdims=True))
        return weights[:, None] * np.vstack([sums.matrix.T @ multipliers, -multipliers])

    # The ranks follow continuous scores, since a small push would never change the order of two different counts.
    scores, normal = np.empty(draws.shape), special.ndtri((np.arange(draws.shape[1]) + 0.5) / draws.shape[1])
    np.put_along_axis(scores, np.lexsort([rng.random(draws.shape), draws]), np.outer(spread, normal), axis=1)
    in_order = np.sort(draws, axis=1)
    for _ in range(_REORDERINGS):
        scores += moves()
        np.put_along_axis(draws, np.argsort(scores, axis=1), in_order, axis=1)
    (lower, upper), means = bounds[:, :, None], parts.mean(axis=1, keepdims=True)
    for _ in range(_PROJECTIONS):
        # A draw moves less as it nears a bound, so a zero stays a zero.
        step, room = moves(), np.minimum(draws[:n] - lower, upper - draws[:n])
        step[:n] *= np.minimum(room / np.maximum(spread[:n, None], 1e-150), 1)
        draws += step
        draws[:n] = _with_means(np.clip(draws[:n], lower, upper), means, lower, upper)
    return draws[:n]


def _with_means(draws: Array, means: Array, lower: Array, upper: Array) -> Array:
    """Draws that are scaled from their lower bounds to have some means, if they have such bounds."""
    floor = np.where(np.isfinite(lower), lower, 0.0)
    heights = draws.mean(axis=1, keepdims=True) - floor
    factor = np.divide(means - floor, heights, out=np.ones(means.shape), where=np.isfinite(lower) & (heights > 0))
    return np.clip(floor + factor * (draws - floor), lower, upper)
