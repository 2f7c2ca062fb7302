"""Fitting and forecasting the series of a pandas table, one at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bdlm._reports import collected
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.base.batches import map_series
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.rolling.plan import steps_of
from sktime_bdlm.rolling.regular_grid import Feed
from sktime_bdlm.series import notices
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.tables.columns import Columns, time_type

_REPEATED = "has several rows for one time, which count as separate readings. If they are parts of one, add them up."
_NO_HISTORY = "is in future but not in the frame, and gets no forecast."
_OTHER_STEP = (
    "has its rows at another spacing than the table's step, in which it is forecast. Add any omitted zeros, give "
    "each frequency a table of its own, or state the forecaster's step."
)

# A series' name, its rows, and the rows of X ahead. Both are indexed by time.
Item = tuple[Any, pd.DataFrame, pd.DataFrame | None]


@dataclass(frozen=True)
class Job:
    """What to forecast, for any part of a table that holds whole series."""

    forecaster: BaseForecaster
    columns: Columns
    fh: Any
    levels: list[float]

    @property
    def outputs(self) -> list[str]:
        """The names of the columns of forecasts."""
        return ["y_pred", *(f"q{level:g}" for level in self.levels)]

    def clock(self, table: pd.DataFrame) -> Clock:
        """The clock of all series, from a table or from its sample."""
        return self.columns.clock(self.columns.with_times(table), self._stated_step)

    @property
    def _stated_step(self) -> Any:
        return self.forecaster.step if isinstance(self.forecaster, FilterForecaster) else None

    def empty(self, dtypes: Any) -> pd.DataFrame:
        """A result with no rows, for a table whose columns have some types."""
        series, time = self.columns[:2]
        types = {series: dtypes[series], time: time_type(dtypes[time])} | dict.fromkeys(self.outputs, float)
        return pd.DataFrame({name: pd.Series([], dtype=dtype) for name, dtype in types.items()})

    def run(self, table: pd.DataFrame, future: pd.DataFrame | None, clock: Clock) -> tuple[pd.DataFrame, list[str]]:
        """The forecasts of a table's series in order of their names, and the texts of any warnings."""
        (series, time), empty = self.columns[:2], self.empty(table.dtypes)
        table = self.columns.with_times(table)
        if (is_blank := table[[series, time]].isna().any()).any():
            raise ValueError(f"Column {is_blank.idxmax()!r} has missing values. Fill them in, or drop those rows.")
        named = [] if future is None or series not in future else future[series]
        problems = [(name, _NO_HISTORY) for name in pd.Index(named).unique().difference(table[series], sort=False)]
        if table.empty:
            return empty, notices.texts_of(problems)
        steps, names, ticks, values = steps_of(self.fh, clock), [], [], []
        work, count = partial(self._forecast, clock, steps), table[series].nunique()
        for name, own_ticks, own_values, own_problems in map_series(
            work, self._items(table, future), count, self.forecaster.get_config()
        ):
            names.append(name)
            ticks.append(own_ticks)
            values.append(own_values)
            problems += [(name, problem) for problem in own_problems]
        labels = {series: pd.Series(names).repeat(len(steps)).array, time: clock.index(np.concatenate(ticks))}
        result = pd.DataFrame(labels | dict(zip(self.outputs, np.vstack(values).T, strict=True)))
        if is_integer_dtype(kind := empty.dtypes[time]) and result[time].max() > np.iinfo(kind.type).max:
            raise ValueError(f"The times of the forecasts are too large for {kind}. Convert {time!r} to int64.")
        return result.astype(empty.dtypes), notices.texts_of(problems)

    def _items(self, table: pd.DataFrame, future: pd.DataFrame | None) -> Iterator[Item]:
        series, time, target, regressors, known_ahead = self.columns
        # Sorting by value too makes the result independent of the order of rows that share a time.
        table = table.sort_values([time, target]).set_index(time)
        ahead, positions = None, None
        if known_ahead and future is not None:
            future = self.columns.with_times(future).sort_values(time).set_index(time)
            ahead = future[known_ahead]
            positions = future.groupby(series, observed=True).indices if series in future else None
        for name, rows in table.groupby(series, observed=True)[[target, *regressors]]:
            yield name, rows, ahead if ahead is None or positions is None else ahead.iloc[positions.get(name, [])]

    def _forecast(self, clock: Clock, steps: Integers, item: Item) -> tuple[Any, Integers, Array, list[str]]:
        """A series' name, the ticks of its forecasts, (steps, outputs) values, and what a user should hear of it."""
        name, rows, ahead = item
        ticks = clock.shift(clock.ticks(rows.index[-1:], "The frame")[0], steps)
        y, X = rows[self.columns.target], rows[self.columns.regressors] if self.columns.regressors else None
        with collected() as problems:
            problems += [] if rows.index.is_unique else [_REPEATED]
            problems += [_OTHER_STEP] * (self._stated_step is None and _has_another_step(clock, rows.index))
            try:
                if ahead is not None and ahead.empty:
                    raise ValueError("future must have rows for this series, under a name of the same type.")
                if ahead is not None and not ahead.index.is_unique:
                    raise ValueError(
                        "future must have one row for each time, but has several. Drop any repeated rows, or add the "
                        f"column {self.columns.series!r} if the rows are those of different series."
                    )
                by_kind = self._of_ours if isinstance(self.forecaster, FilterForecaster) else self._of_another
                values = by_kind(clock, y, X, ahead, steps, ticks)
            except Exception as error:  # whatever one series does to a forecaster must not lose the others
                values = np.full((len(steps), len(self.outputs)), np.nan)
                problems.append(f"{notices.FAILED} {type(error).__name__}: {error}")
        return name, ticks, values, problems

    def _of_ours(self, clock: Clock, y: pd.Series, X: Any, ahead: Any, steps: Integers, ticks: Integers) -> Array:
        model = self.forecaster.clone().set_config(progress=False)
        # A short series does not show its step. set_params would also discard pretrained priors.
        model.step = _as_parameter(clock)
        forecast = model.fit(y, X=X)._panel.forecast(ticks, ahead)
        return np.column_stack([forecast.mean(), *(forecast.quantiles(self.levels).T if self.levels else ())])

    def _of_another(self, clock: Clock, y: pd.Series, X: Any, ahead: Any, steps: Integers, ticks: Integers) -> Array:
        feed, fh = Feed.of(clock, y, X), ForecastingHorizon(steps)
        model = self.forecaster.clone().fit(feed.y, X=feed.X, fh=fh)
        if ahead is not None:
            ahead = ahead.loc[clock.index(clock.shift(clock.ticks(y.index[-1:], "y")[0], 1 + np.arange(steps[-1])))]
        quantiles = model.predict_quantiles(X=ahead, alpha=self.levels).to_numpy().T if self.levels else ()
        return np.column_stack([model.predict(X=ahead), *quantiles])


def _has_another_step(clock: Clock, times: pd.Index) -> bool:
    """Whether a series of several rows has no two of them a step apart, or has most of them much closer."""
    gaps = np.diff(clock.positions(clock.ticks(times.unique(), "The frame")))
    return len(gaps) > 2 and bool(gaps.min() > 1.5 or np.median(gaps) < 0.5)


def _as_parameter(clock: Clock) -> Any:
    """The value of a forecaster's ``step`` that gives it the steps of a clock."""
    if clock.freq is None:
        return clock.length
    return pd.offsets.Week(clock.step.days // 7) if clock.ends_weeks else clock.step
