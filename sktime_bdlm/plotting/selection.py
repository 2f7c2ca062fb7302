"""The one series that a plot shows, out of readings, a table or a forecaster."""

from copy import copy
from typing import Any, NamedTuple

import pandas as pd

from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.plotting.canvas import as_text
from sktime_bdlm.rolling.checks import check_fitted, check_frames
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame, split
from sktime_bdlm.series.layout import choose, series_name


class Fitted(NamedTuple):
    """One series of a forecaster of this package."""

    forecaster: FilterForecaster  # a copy that holds no other series
    clock: Clock
    start: Filter  # before the rows
    rows: Rows


def by_series(table: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    """A table's rows by the labels of its outer index levels, or under None if it has none."""
    if (depth := table.index.nlevels - 1) == 0:
        return {None: table}
    outer = list(range(depth))
    return {name: rows.droplevel(outer) for name, rows in table.groupby(level=outer if depth > 1 else 0, sort=False)}


def by_name(y: Frame) -> dict[Any, pd.Series]:
    """The series of some readings or forecasts, under the names that a forecaster's panel gives them."""
    frame, named = pd.DataFrame(y), {}
    for instance, rows in by_series(frame).items():
        outer = () if instance is None else instance if isinstance(instance, tuple) else (instance,)
        for column, values in rows.items():
            named[series_name((outer, column), frame.shape[1])] = values.astype(float)
    return named


def readings_of(y: Any, series: Any) -> pd.Series:
    """The checked readings of one series. A lone series is taken whatever it is called."""
    check_frames(y, None)
    if y.empty:
        raise ValueError("y is empty. Give at least one reading, or leave y unset.")
    split(y, "y")
    named = by_name(y)
    return choose(named, series if len(named) > 1 else None)


def value_label(values: pd.Series) -> str:
    """The name of an axis of readings. sktime calls an unnamed series 0."""
    return "Reading" if values.name in (None, 0) else as_text(values.name)


def check_table(table: Any, columns: list[str], source: str, name: str = "table") -> None:
    """Refuse anything but rows of what the function ``source`` returns."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"{name} must be the DataFrame that {source} returns, not {type(table).__name__}.")
    if missing := [column for column in columns if column not in table]:
        raise ValueError(f"{name} lacks the column {missing[0]!r}. Pass the table that {source} returns.")
    if table.empty:
        raise ValueError(f"{name} has no rows. Pass the table that {source} returns.")


def fitted_series(forecaster: Any, series: Any, needs_rows: bool = True) -> Fitted:
    """One series of a forecaster of this package, with the rows that it keeps."""
    check_fitted(forecaster)
    if not isinstance(forecaster, FilterForecaster):
        raise TypeError(
            f"This plot looks inside a forecaster of sktime_bdlm, which {type(forecaster).__name__} is not. "
            "From a pipeline pass its forecaster_, and from a search its best_forecaster_."
        )
    panel = forecaster._panel
    key = panel.key_of(series)
    track = panel.tracks[key]
    if track.start is None:
        raise ValueError(f"The series {series!r} could not be fitted. Pick another.")
    if needs_rows and not len(track.rows.observed()):
        raise ValueError("The forecaster keeps no readings to plot. Fit it with a larger max_history.")
    return Fitted(copy(forecaster)._keep_only(key, track), panel.clock, track.start, track.rows)


def in_time_order(table: pd.DataFrame) -> pd.DataFrame:
    """One series' table in order of time. One read back from a file may have text for times, which is an error."""
    table = table.sort_index(kind="stable")
    split(table[[]], "table")
    return table
