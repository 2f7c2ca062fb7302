"""The coherent forecast of a hierarchy over some times, from the forecast of each series' own model."""

from typing import NamedTuple, Self

import numpy as np

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.rescaled import Rescaling
from sktime_bdlm.distributions.skewed import student_t
from sktime_bdlm.distributions.stacked import join
from sktime_bdlm.hierarchy.reconciliation import Sums, reconciled_draws, reconciled_means, total_spreads

# The degrees of freedom of a total that has no forecast of its own.
_DOF = 6.0
# A forecast has mass at a bound if one of these quantiles lies there.
_EXTREMES = [0.001, 0.999]


class Coherent(NamedTuple):
    """Forecasts of the bottom series and then of the totals, with the times of each series in one run of rows."""

    own: Distribution
    rescaling: Rescaling  # that makes the means add up
    sums: Sums
    has_model: Mask  # (series, times) where ``own`` is the forecast of the series' own model

    @classmethod
    def of(cls, own: Distribution, sums: Sums, years_ahead: Array) -> Self:
        """The reconciliation of some forecasts. A total leaves out any part whose forecast is NaN."""
        n = sums.matrix.shape[1]
        moments = np.array([own.mean(), own.std(), *own.bounds().T]).reshape(4, -1, len(years_ahead))
        has_model: Mask = np.isfinite(moments[0] + moments[1])
        # A total's model is of all its parts, so it says nothing of a sum that lacks one.
        has_model[n:] &= sums.matrix @ ~has_model[:n] == 0
        parts = np.where(has_model[:n], moments[:, :n], 0.0)
        means = _means(sums, parts, moments[:, n:], has_model)
        factors = Rescaling.of(own, means.ravel()).factor.reshape(means.shape)
        spreads = np.where(has_model, factors * moments[1], np.nan)
        wanted = np.vstack([spreads[:n], total_spreads(sums, np.nan_to_num(spreads[:n]), spreads[n:], years_ahead)])
        bounds = np.column_stack([np.vstack([side, sums.matrix @ side]).ravel() for side in parts[2:]])
        if len(lacks := np.flatnonzero(~has_model[n:]) + n * len(years_ahead)):
            scales = np.maximum(wanted.ravel()[lacks], 1e-150) * np.sqrt(1 - 2 / _DOF)
            rows = np.arange(means.size)
            rows[lacks] = means.size + np.arange(len(lacks))
            own = join([own, student_t(means.ravel()[lacks], scales, _DOF, bounds[lacks])])[rows]
        stretch = np.where(spreads > 0, np.maximum(wanted / np.maximum(spreads, 1e-300), 1e-9), 1.0).ravel()
        if len(narrowed := np.flatnonzero(stretch < 1)):
            # Narrowing would rule out a value at a bound, such as no sales on a day when the shops may be closed.
            stretch[narrowed[(own[narrowed].quantiles(_EXTREMES) == own[narrowed].bounds()).any(axis=1)]] = 1.0
        rescaling = Rescaling.of(own, means.ravel()).stretched(means.ravel(), stretch)
        return cls(own, rescaling._replace(lower=bounds[:, 0], upper=bounds[:, 1]), sums, has_model)

    def forecast(self) -> Distribution:
        """The distribution of each series at each time."""
        return self.rescaling.of_forecast(self.own)

    def reconcile_paths(self, paths: Array, rng: np.random.Generator) -> None:
        """Turn (series, times, paths) independent paths of the own models into coherent ones, in place.

        Each series keeps the persistence of its own paths, so sums over time have the right spread at every level.
        """
        (n_series, n_times, n_paths), matrix = paths.shape, self.sums.matrix
        n, is_unknown = matrix.shape[1], np.isnan(self.rescaling.offset).reshape(n_series, n_times)
        for t in range(n_times):
            rows = np.arange(n_series) * n_times + t
            draws = np.nan_to_num(self.rescaling.rows(rows).of_draws(paths[:, t], rng))
            # A total with no model takes the order of its paths, and so their persistence, from the sum of its parts.
            if len(lacks := np.flatnonzero(~self.has_model[n:, t])):
                ranks = (matrix[lacks] @ draws[:n]).argsort(axis=1).argsort(axis=1)
                draws[n + lacks] = np.nan_to_num(self.own[rows[n + lacks]].quantiles((ranks + 0.5) / n_paths))
            if n < n_series:
                parts = self.rescaling.rows(rows[:n])
                bounds = np.array([parts.lower, parts.upper])
                draws = parts.rounded(reconciled_draws(self.sums, draws[:n], draws[n:], bounds, rng), rng)
            paths[:n, t] = draws
            paths[n:, t] = matrix @ paths[:n, t]
        paths[is_unknown] = np.nan


def _means(sums: Sums, parts: Array, totals: Array, has_model: Mask) -> Array:
    """(series, times) means that add up, from the (4, series, times) moments that `reconciled_means` takes."""
    n, means = parts.shape[1], parts[0].copy()
    for t, modelled in enumerate(has_model[n:].T):
        if modelled.any():
            means[:, t] = reconciled_means(sums.rows(modelled), parts[:, :, t], totals[:, modelled, t])
    is_known = np.vstack([has_model[:n], sums.matrix @ has_model[:n] > 0])
    return np.where(is_known, np.vstack([means, sums.matrix @ means]), np.nan)
