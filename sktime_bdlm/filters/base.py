"""The interface of a filter, and the rows of data that it reads."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.events import Event, EventKey
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.stacked import join

# The share of outliers among recent readings remembers about 200 of them.
_SHARE_DECAY = 0.995

Parts = dict[Any, tuple[Array, Array]]  # the means and variances of components, by name
Sizes = dict[EventKey, Array]  # the mean and the variance of the size of each declared event, and its base
Labels = Sequence[Any] | None


@value("rows")
class Rows:
    """Readings in order of time. A row with a NaN value is a gap, or a time to forecast."""

    times: Array  # in steps
    values: Array
    X: Array  # (rows, columns), with no columns if there are no regressors
    planned_from: float = np.inf  # from this time on, X is the user's plan or scenario, and is never screened
    x_names: tuple[Any, ...] = ()  # of the columns of X, only in the rows that a filter is built from
    # (origins, steps, columns) X for the next rows as each origin expects it; only for `Filter.rolling_forecast`
    scenarios: Array | None = None
    x_sources: tuple[Any, ...] = ()  # for each of ``x_names``, the user's column, which differs only for a dummy
    events: tuple[Event, ...] = ()  # that the user declared, only in the rows that a filter is built from

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Integers | Mask) -> "Rows":
        return Rows(self.times[rows], self.values[rows], self.X[rows], self.planned_from)

    @staticmethod
    def join(parts: Sequence["Rows"]) -> "Rows":
        """One set of rows after another, in new arrays."""
        times, values, X = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("times", "values", "X")
        )
        return Rows(times, values, X, min(part.planned_from for part in parts))

    def pieces(self, length: int) -> Iterator["Rows"]:
        """These rows in runs of at most some length."""
        length = max(length, 1)
        return iter([self]) if 0 < len(self) <= length else (self[i : i + length] for i in range(0, len(self), length))

    def with_values(self, values: Array) -> "Rows":
        """The same times and regressors with other readings."""
        return replace(self, values=values)

    def with_X(self, X: Array) -> "Rows":
        """The same times and readings with other regressors."""
        return replace(self, X=X)

    def with_blanks(self, times: Array) -> "Rows":
        """These rows in order with one more of NaN at each of some times, after any that is there."""
        blanks = Rows(times, np.full(len(times), np.nan), np.full((len(times), self.X.shape[1]), np.nan))
        both = Rows.join([self, blanks])
        return both[np.argsort(both.times, kind="stable")]

    def with_gaps(self, times: Array) -> "Rows":
        """These rows in order with one of NaN at each of some times that has none."""
        return self.with_blanks(np.setdiff1d(times, self.times))

    def without_blanks(self) -> "Rows":
        """The rows that hold a reading or a value of X."""
        return self[~(np.isnan(self.values) & np.isnan(self.X).all(axis=1))]

    def blank(self) -> "Rows":
        """The same times and regressors as rows to forecast."""
        return Rows(self.times, np.full(len(self), np.nan), self.X, float(self.times[0]) if len(self) else np.inf)

    def from_first_reading(self) -> "Rows":
        """These rows without the gaps before the first reading."""
        kept = self[int(np.argmax(~np.isnan(self.values))) :]
        return replace(self, times=kept.times, values=kept.values, X=kept.X)

    def observed(self) -> "Rows":
        """The rows that hold a reading."""
        return self[~np.isnan(self.values)]


class Outliers(NamedTuple):
    """Outlier flags for y and X in some rows."""

    y: Mask  # readings that are weighed down or rejected
    X: Mask  # (rows, columns) values that are passed over


def fade_share(share: float | Array, is_outlier: Mask) -> Array:
    """An exponentially weighted share of outliers after more readings, which run along the last axis."""
    count = is_outlier.shape[-1]
    if not is_outlier.any():
        return np.asarray(share * _SHARE_DECAY**count)
    weights = (1 - _SHARE_DECAY) * _SHARE_DECAY ** np.arange(count)[::-1]
    return np.asarray(share * _SHARE_DECAY**count + is_outlier @ weights)


class Filter(ABC):
    """Immutable state of a model of one series at one time."""

    @abstractmethod
    def advance(self, rows: Rows) -> tuple[Self, Distribution]:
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

    @property
    def weighs_outliers(self) -> bool:
        """Whether the user asked for outliers to be weighed down or rejected."""
        return False

    @property
    def skips_history(self) -> bool:
        """Whether the training readings only set the prior, and so have no forecasts."""
        return False

    @property
    def outlier_share(self) -> float:
        """The share of recent readings that were outliers."""
        return 0.0

    @property
    def holidays_known_until(self) -> float:
        """The last day, counted from 1970, up to which the model's holidays are known; infinite if it has none."""
        return np.inf

    @property
    def periods(self) -> set[float]:
        """The periods of all seasonal components, in steps."""
        return set()

    @property
    def breaks(self) -> tuple[Event, ...]:
        """The events that were detected in the training readings."""
        return ()

    def with_events(self, events: Sequence[Event]) -> "Filter":
        """This filter told of some changes of the level or the season. One that has begun by now has no effect."""
        raise TypeError("This model has no level or season to intervene in. It only takes the kind 'ignore'.")

    def without_breaks(self, declared: Sequence[Event]) -> "Filter":
        """This filter without the detected breaks that some declared events supersede."""
        return self

    def event_sizes(self) -> Sizes:
        """What the readings so far say of the declared events that move the level."""
        return {}

    def ignores(self, rows: Rows) -> Mask:
        """Which of some later rows lie in a period that carries no information."""
        return np.zeros(len(rows), bool)

    def unstacked(self) -> "Filter":
        """This filter with an object for each member, if it holds them in arrays."""
        return self

    def as_prior_at(self, time: float) -> "Filter":
        """This filter as a prior for rows from an earlier time on: its states are kept, but its level is diffuse."""
        raise TypeError("Only linear models can be taken back to an earlier time, and this one is not linear.")

    def check(self, rows: Rows) -> None:  # noqa: B027
        """Refuse a user's later rows, if this kind of model cannot take them."""

    def outliers(self, rows: Rows) -> Outliers:
        """The outliers among some later rows."""
        return Outliers(np.zeros(len(rows), bool), np.zeros(rows.X.shape, bool))

    def absorb_with_outliers(self, rows: Rows) -> tuple[Self, Outliers]:
        """`absorb` and `outliers` together, which some filters do in one pass."""
        return self.absorb(rows), self.outliers(rows)

    def jumps_in_X(self, rows: Rows) -> Mask:
        """(rows, columns) the values of X in some later rows that are far from all that came before."""
        return np.zeros(rows.X.shape, bool)

    def absorb(self, rows: Rows) -> Self:
        """The filter after some later rows, in memory that does not grow with them."""
        current = self
        for piece in rows.pieces(50_000):
            current = current.advance(piece)[0]
        return current

    def forecast(self, rows: Rows) -> Distribution:
        """The distribution of each later row, given no more readings."""
        return self.advance(rows.blank())[1]

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> Distribution:
        """Forecast row ``targets[i]`` from the first ``known[i]`` rows, for pairs sorted by both."""
        current, done, forecasts = self, 0, []
        origins, starts = np.unique(known, return_index=True)
        for origin, wanted in zip(origins, np.split(targets, starts[1:]), strict=True):
            current, done = current.absorb(rows[done:origin]), origin
            forecasts.append(current.forecast(rows[origin : wanted[-1] + 1])[wanted - origin])
        return join(forecasts)

    def covariance(self, rows: Rows) -> Array:
        """The covariance between later readings, with correlations from 10,000 fixed sample paths."""
        spread = np.sqrt(self.forecast(rows).variance())
        return np.corrcoef(self.sample(rows, 10_000, np.random.default_rng(0))) * np.outer(spread, spread)

    def smoothed(self, rows: Rows) -> Distribution:
        """The distribution of each missing reading in some later rows, given all the others."""
        raise TypeError("Only linear models can fill gaps, and this one is not linear.")

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        """Each component's mean and variance at each row, given all the rows.

        With a label for each column of X, each label and each period is a part of its own.
        """
        raise TypeError("Only linear models have components, and this one is not linear.")

    def coefficients(self, rows: Rows, shifts: Array, over_time: bool) -> Array:
        """(2, rows, shifts) the mean and variance of the settled effects of some (columns, shifts) changes of X.

        They are given all the rows. Both are zero for a change that the model does not read. Without
        ``over_time``, only the last row is computed, which needs no smoothing, and the others are NaN.
        """
        raise TypeError("Only linear models have coefficients, and this one is not linear.")
