"""A filter that sees the logarithm of y, or further columns made from X."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.filters.base import Filter, Outliers, Rows

# Beyond this a logarithm's forecast would overflow when it is squared for a variance.
_LARGEST_LOG = 150.0


@value("transform")
class Transform:
    """What is done to rows before a filter sees them."""

    log: bool = False  # a reading that is not positive counts as missing
    knots: Array | None = None  # each column of X gains its distance from a knot, so the response can bend there

    def __call__(self, rows: Rows) -> Rows:
        values = np.log(np.where(rows.values > 0, rows.values, np.nan)) if self.log else rows.values
        X = rows.X if self.knots is None else np.hstack([rows.X, abs(rows.X - self.knots)])
        return Rows(rows.times, values, X, rows.planned_from)


@value("transformed_filter")
class TransformedFilter(Filter):
    """A filter of transformed rows. Forecasts of a logarithm come back by the delta method, about their median."""

    inner: Filter
    transform: Transform

    @property
    def looks_back_at_X(self) -> bool:
        return self.inner.looks_back_at_X

    @property
    def variance_memory(self) -> float:
        return self.inner.variance_memory

    @property
    def weighs_outliers(self) -> bool:
        return self.inner.weighs_outliers

    @property
    def outlier_share(self) -> float:
        return self.inner.outlier_share

    def outliers(self, rows: Rows) -> Outliers:
        y, X = self.inner.outliers(self.transform(rows))
        return Outliers(y | (self.transform.log & (rows.values <= 0)), X[:, : rows.X.shape[1]])

    def jumps_in_X(self, rows: Rows) -> Mask:
        return self.inner.jumps_in_X(self.transform(rows))[:, : rows.X.shape[1]]

    def _back(self, inner: Distribution) -> TMixture:
        forecast = TMixture.like(inner)
        if not self.transform.log:
            return forecast
        median = np.exp(np.clip(forecast.loc, -_LARGEST_LOG, _LARGEST_LOG))
        return replace(forecast, loc=median, scale=median * forecast.scale)

    def advance(self, rows: Rows) -> tuple[Self, TMixture]:
        inner, forecast = self.inner.advance(self.transform(rows))
        return replace(self, inner=inner), self._back(forecast)

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> TMixture:
        return self._back(self.inner.rolling_forecast(self.transform(rows), known, targets))

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        paths = self.inner.sample(self.transform(rows), n_paths, rng)
        if not self.transform.log:
            return paths
        median = self.forecast(rows).mean()[:, None]
        return median * (1 + paths - np.log(median))

    def decompose(self, rows: Rows) -> dict[str, tuple[Array, Array]]:
        """On a log scale the first component stands alone, and the others share the rest by their logarithms."""
        parts = self.inner.decompose(self.transform(rows))
        if not self.transform.log:
            return parts
        first, *others = parts
        level, rest = np.exp(parts[first][0]), sum((parts[name][0] for name in others), np.zeros(len(rows)))
        slope = level * np.where(rest == 0, 1.0, np.expm1(rest) / np.where(rest == 0, 1.0, rest))
        shared = {name: (slope * parts[name][0], slope**2 * parts[name][1]) for name in others}
        return {first: (level, level**2 * parts[first][1]), **shared}

    def describe(self) -> dict[str, Any]:
        return {"log": self.transform.log, **self.inner.describe()}
