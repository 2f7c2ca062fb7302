"""The roles of a long table's columns, and the step that its series share."""

from typing import Any, NamedTuple, Self
from warnings import warn

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype, is_integer_dtype, is_numeric_dtype, is_string_dtype

from sktime_bdlm._checks import as_list
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.layout import Layout

# The step is inferred from this many series.
_N_SAMPLED = 30


class Columns(NamedTuple):
    """The names of the columns that a forecast reads."""

    series: Any
    time: Any
    target: Any
    regressors: list[Any]
    known_ahead: list[Any]  # the regressors that ``future`` holds

    @classmethod
    def of(cls, frame: Any, future: Any, series: Any, time: Any, target: Any, forecast_X: Any) -> Self:
        """The checked roles in a pandas or dask frame. Its regressors are those that are given or forecast ahead."""
        roles = {"series": series, "time": time, "target": target}
        for role, name in roles.items():
            if isinstance(name, list):
                raise TypeError(f"{role} must name one column. Join {name!r:.100} into one, for example as text.")
            if list(frame.columns).count(name) != 1 or list(roles.values()).count(name) != 1:
                raise ValueError(
                    f"{role}={name!r} must name a column of its own, but the frame has {list(frame.columns)!r:.200}. "
                    "If it is in the index, use reset_index()."
                )
        if not is_numeric_dtype(frame.dtypes[target]):
            raise TypeError(
                f"Column {target!r} has type {frame.dtypes[target]}. Convert it to numbers, such as floats."
            )
        if future is not None and time not in future.columns:
            raise ValueError(f"future lacks the column {time!r}. Give the time of each row of regressors.")
        others = [name for name in frame.columns if name not in roles.values()]
        ahead = [] if future is None else [name for name in future.columns if name not in roles.values()]
        if future is not None and not ahead:
            raise ValueError("future has no regressor. Leave it out, since fh alone says which times to forecast.")
        if unknown := [name for name in ahead if name not in others]:
            raise ValueError(f"future has the column {unknown[0]!r}, which the frame lacks. Add it there, or drop it.")
        forecast = others if forecast_X is True else as_list(forecast_X or None)
        if unused := [name for name in others if name not in (*ahead, *forecast)]:
            warn(
                f"The columns {unused!r:.200} are not used. To use them as regressors, give their coming values in "
                "future. To silence this warning, drop them.",
                stacklevel=3,
            )
        return cls(series, time, target, [name for name in others if name not in unused], ahead)

    def with_times(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table whose times are of a type that an index can hold."""
        times = table[self.time]
        if is_float_dtype(times):
            raise TypeError(f"Column {self.time!r} has type {times.dtype}. Convert it to dates or whole numbers.")
        if is_integer_dtype(times) or isinstance(times.dtype, pd.PeriodDtype) or times.dtype.kind == "m":
            return table
        try:
            return table.assign(**{self.time: pd.to_datetime(times, format="ISO8601").astype(time_type(times.dtype))})
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Column {self.time!r} must hold times, or text such as '2024-07-31 12:00' with no time zone. "
                "Convert it first, for example with pd.to_datetime."
            ) from error

    def sample(self, table: pd.DataFrame) -> pd.DataFrame:
        """The labels and times of the series whose labels have the least hashes.

        The samples of a table's parts hold the sample of the whole, however the table is split or ordered.
        """
        hashes = pd.util.hash_pandas_object(table[self.series], index=False).to_numpy()
        return table.loc[np.isin(hashes, np.unique(hashes)[:_N_SAMPLED]), [self.series, self.time]]

    def clock(self, table: pd.DataFrame, step: Any) -> Clock:
        """The clock that all the series of a table share, with the step that is stated or else inferred."""
        sample = self.sample(table).dropna().sort_values(self.time)
        if sample.empty:
            raise ValueError("The frame has no row with a series and a time. Give at least one.")
        return Layout.before(sample.set_index([self.series, self.time]).assign(y=0.0), step).clock


def time_type(dtype: Any) -> Any:
    """The type that a column of times has in pandas' own form. Text and plain dates become times with no zone."""
    if is_string_dtype(dtype) or isinstance(dtype, pd.CategoricalDtype):
        return np.dtype("M8[us]")
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind == "M":
        zone = getattr(dtype.pyarrow_dtype, "tz", None)
        return np.dtype("M8[us]") if zone is None else pd.DatetimeTZDtype("us", zone)
    return dtype
