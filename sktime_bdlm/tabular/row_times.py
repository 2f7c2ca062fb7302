"""The time of each row of a scikit-learn X."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_integer_dtype, is_numeric_dtype

_DATED = pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex


def dated_index(data: Any) -> pd.Index | None:
    """The index of a pandas object, if it holds dates, periods or durations."""
    index = data.index if isinstance(data, pd.Series | pd.DataFrame) else None
    return index if isinstance(index, _DATED) else None


def take_times(table: pd.DataFrame, time: Any, has_index: bool) -> tuple[pd.Index | None, pd.DataFrame]:
    """The times of the rows, if the table tells them, and its other columns."""
    if time is None:
        if has_index and not (isinstance(table.index, _DATED) or is_integer_dtype(table.index)):
            raise ValueError(
                "The index of X must hold the times of one series, as dates, periods or integers. "
                "Convert it with pd.to_datetime, or name a column of times with time=."
            )
        return table.index if has_index else None, table
    if time not in table.columns:
        if not (isinstance(time, int) and -table.shape[1] <= time < table.shape[1]):
            raise ValueError(
                f"time={time!r} is not among the columns of X, {list(table)!r:.80}. After a transformer, call "
                "set_output(transform='pandas') on the pipeline, or give the column's position."
            )
        time = table.columns[time]
    return _as_times(table[time]), table.drop(columns=time)


def _as_times(column: pd.Series) -> pd.Index:
    times = pd.Index(column.infer_objects())
    if times.hasnans:
        raise ValueError(f"The time column {column.name!r} has missing values. Drop those rows.")
    if isinstance(times, _DATED):
        return times
    if is_numeric_dtype(times):
        if (times % 1 == 0).all():
            return pd.Index(times.to_numpy(np.int64), name=times.name)
    elif infer_dtype(times) in ("string", "date", "datetime", "categorical"):
        try:
            return pd.DatetimeIndex(pd.to_datetime(times.astype(object), format="ISO8601"))
        except ValueError:
            pass
    raise ValueError(
        f"The time column {column.name!r} must hold dates or whole numbers, and it starts with {column.iloc[0]}. "
        "Convert it with pd.to_datetime, and keep it away from scalers."
    )
