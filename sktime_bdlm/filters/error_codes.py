"""A filter that passes over a logger's error codes."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.filters.base import Filter, Labels, Outliers, Parts, Rows
from sktime_bdlm.filters.transformed import Wrapper


@value("without_codes")
class WithoutCodes(Wrapper):
    """Treats as missing, and reports as outliers, the values that training showed to be error codes.

    A run of codes would otherwise look like a lasting shift of level.
    """

    inner: Filter
    codes: Array

    def _masked(self, rows: Rows) -> Rows:
        return rows.with_values(np.where(np.isin(rows.values, self.codes), np.nan, rows.values))

    def check(self, rows: Rows) -> None:
        self.inner.check(self._masked(rows))

    def outliers(self, rows: Rows) -> Outliers:
        y, X = self.inner.outliers(self._masked(rows))
        return Outliers(y | np.isin(rows.values, self.codes), X)

    def jumps_in_X(self, rows: Rows) -> Mask:
        return self.inner.jumps_in_X(rows)

    def advance(self, rows: Rows) -> tuple[Self, Distribution]:
        inner, forecast = self.inner.advance(self._masked(rows))
        return replace(self, inner=inner), forecast

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> Distribution:
        return self.inner.rolling_forecast(self._masked(rows), known, targets)

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        return self.inner.sample(rows, n_paths, rng)

    def smoothed(self, rows: Rows) -> Distribution:
        return self.inner.smoothed(self._masked(rows))

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        return self.inner.decompose(self._masked(rows), x_labels)

    def coefficients(self, rows: Rows, shifts: Array) -> Array:
        return self.inner.coefficients(self._masked(rows), shifts)

    def describe(self) -> dict[str, Any]:
        return self.inner.describe() | {"error_codes": self.codes.tolist()}
