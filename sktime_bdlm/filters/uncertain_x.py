"""A filter whose future regressors are themselves forecast."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.linalg import toeplitz

from sktime_bdlm._plain import value
from sktime_bdlm._ties import ranks_in_ties
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.filters.base import Filter, Labels, Outliers, Parts, Rows
from sktime_bdlm.filters.linear import LinearFilter
from sktime_bdlm.filters.transformed import Wrapper
from sktime_bdlm.kernels.observation import TIME
from sktime_bdlm.kernels.steps import nearest_steps

# The errors of X at all steps of a horizon have one covariance matrix, which limits the horizon.
_LONGEST = 3000
# Paths get their margins by rank, among at least this many.
_FEWEST_PATHS = 2000


def column_rows(rows: Rows, column: int) -> Rows:
    """One column of X as the readings of its own model."""
    return Rows(rows.times, np.ascontiguousarray(rows.X[:, column]), rows.X[:, :0])


def with_gaps_forecast(rows: Rows, x_filters: dict[int, Filter]) -> tuple[Rows, dict[int, Filter]]:
    """Some rows with each missing value of some columns forecast from those before it, and the filters after them."""
    X, after = rows.X.copy(), {}
    is_empty = np.isnan(rows.values) & np.isnan(X).all(axis=1)  # and so the same as an omitted row
    for column, current in x_filters.items():
        if (missing := np.isnan(X[:, column]) & ~is_empty).any():
            after[column], forecast = current.advance(column_rows(rows, column))
            X[missing, column] = forecast[missing].mean()
        else:
            after[column] = current.absorb(column_rows(rows, column))
    return rows.with_X(X), after


@value("uncertain_x")
class UncertainX(Wrapper):
    """A filter of y, and one for each column of X whose future is unknown.

    A forecast is that of y at the forecasts of X, with the variance that their errors bring through all lags. Rows
    with readings are judged with X as it was recorded.
    """

    inner: Filter
    x_filters: dict[int, Filter]  # by column
    settled: dict[int, LinearFilter]  # as they stood after training, for the correlation of their errors over time
    correlation: Array  # between the errors of those filters at one time
    x_names: tuple[Any, ...]
    last: float  # the time of the latest row

    def check(self, rows: Rows) -> None:
        self.inner.check(rows)

    def _recorded(self, rows: Rows) -> Rows:
        return with_gaps_forecast(rows, self.x_filters)[0]

    def outliers(self, rows: Rows) -> Outliers:
        return self.inner.outliers(self._recorded(rows))

    def jumps_in_X(self, rows: Rows) -> Mask:
        return self.inner.jumps_in_X(rows) & ~np.isin(np.arange(rows.X.shape[1]), list(self.x_filters))

    def absorb(self, rows: Rows) -> Self:
        if not len(rows):
            return self
        filled, x_filters = with_gaps_forecast(rows, self.x_filters)
        return replace(self, inner=self.inner.absorb(filled), x_filters=x_filters, last=float(rows.times[-1]))

    def advance(self, rows: Rows) -> tuple[Self, Distribution]:
        filled, x_filters = with_gaps_forecast(rows, self.x_filters)
        inner, forecast = self.inner.advance(filled)
        return replace(self, inner=inner, x_filters=x_filters, last=float(rows.times[-1])), forecast

    def _plan(self, rows: Rows) -> tuple[Rows, Integers, list[Distribution]]:
        """A row for each step up to some later rows, with X forecast; where those rows are; and those forecasts."""
        if (reach := rows.times[-1] - self.last) > _LONGEST:
            raise ValueError(f"With forecast_X, fh can reach {_LONGEST:,} steps, not {reach:,.0f}. Use a longer step.")
        offsets = np.setdiff1d(np.arange(1.0, np.floor(reach + 0.5)), nearest_steps(rows.times - self.last))
        plan, forecasts = rows.with_gaps(self.last + offsets).blank(), []
        for column, current in self.x_filters.items():
            forecasts.append(current.forecast(column_rows(plan, column)))
            plan.X[:, column] = forecasts[-1].mean()
        return plan, np.searchsorted(plan.times, rows.times) + ranks_in_ties(rows.times), forecasts

    def _roots(self, steps: Array) -> list[Array]:
        """For each column, the Cholesky factor of the correlation between its errors some steps ahead."""
        roots = []
        for settled in self.settled.values():
            times = settled.model.origin + settled.state.scalars[TIME] + steps
            cov = settled.covariance(Rows(times, np.full(len(steps), np.nan), np.empty((len(steps), 0))))
            std = np.sqrt(np.diag(cov))
            roots.append(np.linalg.cholesky(cov / np.outer(std, std) + 1e-10 * np.eye(len(cov))))
        return roots

    def _loadings(self, rises: Array, stds: Array, roots: list[Array]) -> Array:
        """(steps, any number) how far each of some independent standard errors in X moves each forecast.

        For (columns, steps) ``stds`` of X, ``rises`` is the response of y to a lasting rise by the first of them.
        That gives its response to a rise at any single step.
        """
        effects = [
            toeplitz(np.diff(rise, prepend=0.0) / std[0], np.zeros(len(std))) * std @ root
            for rise, std, root in zip(rises, stds, roots, strict=True)
        ]
        return np.einsum("cts,cd->tds", np.array(effects), np.linalg.cholesky(self.correlation)).reshape(
            len(stds[0]), -1
        )

    def _propagate(self, rows: Rows) -> tuple[Rows, Integers, Distribution, Array]:
        """The plan, and for the rows: their positions in it, their forecast from it, and their `_loadings`."""
        plan, positions, x_forecasts = self._plan(rows)
        forecast, stds = self.inner.forecast(plan), np.array([x.std() for x in x_forecasts])
        shifts = np.eye(plan.X.shape[1])[list(self.x_filters)] * stds[:, :1]
        rises = (
            np.array([self.inner.forecast(plan.with_X(plan.X + shift)).mean() for shift in shifts]) - forecast.mean()
        )
        loadings = self._loadings(rises, stds, self._roots(plan.times - self.last))
        return plan, positions, forecast[positions], loadings[positions]

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> Distribution:
        steps = np.append(0, rows.times - self.last)
        slots = nearest_steps(steps)
        reach = int(np.max(slots[targets + 1] - slots[known]))
        is_on_grid = np.allclose(steps, slots, rtol=0, atol=1e-6) and (np.diff(slots) > 0).all()
        if not is_on_grid or reach > _LONGEST or slots[-1] > 100 * len(slots):
            return Filter.rolling_forecast(self, rows, known, targets)
        table = np.full((slots[-1] + reach, 1 + rows.X.shape[1]), np.nan)
        table[slots[1:] - 1] = np.column_stack([rows.values, rows.X])
        grid = Rows(self.last + np.arange(1.0, len(table) + 1), table[:, 0].copy(), table[:, 1:])
        origins, origin = np.unique(slots[known], return_inverse=True)
        ahead = origins[:, None] + np.arange(reach)
        pairs, scenarios, stds = (origins.repeat(reach), ahead.ravel()), grid.X[ahead], []
        for column, current in self.x_filters.items():
            x = current.rolling_forecast(column_rows(grid, column), *pairs)
            scenarios[..., column] = x.mean().reshape(ahead.shape)
            stds.append(x.std().reshape(ahead.shape))
        grid, rises = self._recorded(grid), []
        forecast = self.inner.rolling_forecast(replace(grid, scenarios=scenarios), *pairs)
        for column, std in zip(self.x_filters, stds, strict=True):
            raised = replace(grid, scenarios=scenarios + std[:, :1, None] * (np.arange(grid.X.shape[1]) == column))
            rises.append((self.inner.rolling_forecast(raised, *pairs).mean() - forecast.mean()).reshape(ahead.shape))
        roots, by_origin = self._roots(np.arange(1.0, reach + 1)), np.stack([rises, stds]).transpose(2, 0, 1, 3)
        variances = np.ravel([np.sum(self._loadings(rise, std, roots) ** 2, axis=1) for rise, std in by_origin])
        wanted = origin * reach + slots[targets + 1] - slots[known] - 1
        return forecast[wanted].widened(variances[wanted])

    def forecast(self, rows: Rows) -> Distribution:
        _, _, forecast, loadings = self._propagate(rows)
        return forecast.widened(np.sum(loadings**2, axis=1))

    def covariance(self, rows: Rows) -> Array:
        plan, positions, _, loadings = self._propagate(rows)
        result = self.inner.covariance(plan)[np.ix_(positions, positions)] + loadings @ loadings.T
        np.fill_diagonal(result, self.forecast(rows).variance())
        return result

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        plan, positions, _, loadings = self._propagate(rows)
        count = max(n_paths, _FEWEST_PATHS)
        paths = self.inner.sample(plan, count, rng)[positions]
        paths = paths + loadings @ rng.standard_normal((loadings.shape[1], count))
        ranks = paths.argsort(axis=1).argsort(axis=1)[:, :n_paths]
        return self.forecast(rows).quantiles((ranks + rng.random(ranks.shape)) / count)

    def smoothed(self, rows: Rows) -> Distribution:
        X, unsure = rows.X.copy(), []
        for column, current in self.x_filters.items():
            if (missing := np.isnan(X[:, column])).any():
                x = current.smoothed(column_rows(rows, column))
                X[missing, column] = x.mean()[missing]
                unsure.append(np.nan_to_num(np.outer(x.std() * missing, np.arange(X.shape[1]) == column)))
        found = self.inner.smoothed(rows.with_X(X))
        changes = [self.inner.smoothed(rows.with_X(X + shift)).mean() - found.mean() for shift in unsure]
        return found.widened(np.sum(np.square(changes), axis=0)) if changes else found

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        first = int(np.searchsorted(rows.times, rows.planned_from))
        if first == len(rows):
            return self.inner.decompose(self._recorded(rows), x_labels)
        plan, positions, forecast, loadings = self.absorb(rows[:first])._propagate(rows[first:])
        parts = self.inner.decompose(Rows.join([self._recorded(rows[:first]), plan]), x_labels)
        wanted = np.append(np.arange(first), first + positions)
        parts = {name: (mean[wanted], variance[wanted]) for name, (mean, variance) in parts.items()}
        variance = np.sum(loadings**2, axis=1)
        if "regression" in parts:
            parts["regression"][1][first:] += variance
        # On a skewed scale the errors of X also raise the mean. The level takes that rise, as it takes that of skew.
        next(iter(parts.values()))[0][first:] += forecast.widened(variance).mean() - forecast.mean()
        return parts

    def coefficients(self, rows: Rows, shifts: Array, over_time: bool) -> Array:
        return self.inner.coefficients(self._recorded(rows), shifts, over_time)

    def describe(self) -> dict[str, Any]:
        return self.inner.describe() | {"forecast_X": [self.x_names[column] for column in self.x_filters]}


def first_linear(current: Any) -> LinearFilter:
    """A filter itself if it is linear, and otherwise the first linear one inside it."""
    while not isinstance(current, LinearFilter):
        current = current.unstacked()
        current = getattr(current, "inner", None) or next(iter(current.members.values()))
    return current
