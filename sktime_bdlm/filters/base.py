"""What every kind of filter can do."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.filters.predictive import Predictive


@value("rows")
class Rows:
    """Readings in order of time. A row with a NaN value is a gap, or a time to forecast."""

    times: Array  # in steps
    values: Array
    X: Array  # (rows, columns), with no columns if there are no regressors

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Integers | Mask) -> "Rows":
        return Rows(self.times[rows], self.values[rows], self.X[rows])

    @staticmethod
    def join(parts: Sequence["Rows"]) -> "Rows":
        """One set of rows after another, in new arrays."""
        return Rows(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("times", "values", "X")))

    def pieces(self, length: int) -> Iterator["Rows"]:
        """These rows in runs of at most some length."""
        length = max(length, 1)
        return iter([self]) if 0 < len(self) <= length else (self[i : i + length] for i in range(0, len(self), length))

    def with_values(self, values: Array) -> "Rows":
        """The same times and regressors with other readings."""
        return Rows(self.times, values, self.X)

    def blank(self) -> "Rows":
        """The same times and regressors with no readings."""
        return self.with_values(np.full(len(self), np.nan))

    def observed(self) -> "Rows":
        """The rows that hold a reading."""
        return self[~np.isnan(self.values)]


class Filter(ABC):
    """All that is known about one series at one time. No method changes it."""

    @abstractmethod
    def advance(self, rows: Rows) -> tuple[Self, Predictive]:
        """The filter after some later rows, and each row's forecast from the rows before it."""

    @abstractmethod
    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        """(rows, n_paths) joint draws of the readings at some later rows."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """What was learned, by parameter name. ``n_parameters`` counts for the AIC."""

    @property
    def looks_back_at_X(self) -> bool:
        """Whether a forecast depends on X at earlier times, through lags or means."""
        return False

    @property
    def variance_memory(self) -> float:
        """The number of readings that a tracked variance rests on; infinite if the variance is fixed."""
        return np.inf

    def absorb(self, rows: Rows) -> Self:
        """The filter after some later rows, in memory that does not grow with them."""
        current = self
        for piece in rows.pieces(50_000):
            current = current.advance(piece)[0]
        return current

    def forecast(self, rows: Rows) -> Predictive:
        """The distribution of each later row, given no more readings."""
        return self.advance(rows.blank())[1]

    def roll(self, rows: Rows, known: Integers, targets: Integers) -> Predictive:
        """Forecast row ``targets[i]`` from the first ``known[i]`` rows, for pairs sorted by both."""
        current, done, forecasts = self, 0, []
        origins, starts = np.unique(known, return_index=True)
        for origin, wanted in zip(origins, np.split(targets, starts[1:]), strict=True):
            current, done = current.absorb(rows[done:origin]), origin
            forecasts.append(current.forecast(rows[origin : wanted[-1] + 1])[wanted - origin])
        return Predictive.join(forecasts)

    def covariance(self, rows: Rows) -> Array:
        """The covariance between later readings, with correlations from 10,000 fixed sample paths."""
        spread = np.sqrt(self.forecast(rows).variance())
        return np.corrcoef(self.sample(rows, 10_000, np.random.default_rng(0))) * np.outer(spread, spread)

    def decompose(self, rows: Rows) -> dict[str, tuple[Array, Array]]:
        """Each component's mean and variance at each row, given all the rows."""
        raise TypeError("Only linear models have components, and this one is not linear.")
