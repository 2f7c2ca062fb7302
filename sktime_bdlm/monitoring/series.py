"""The series of a fitted forecaster, also when pipelines and searches stand around it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.evaluation.foreign import inner_panel, members
from sktime_bdlm.evaluation.plan import key_columns
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.forecasters.base import FilterForecaster
from sktime_bdlm.forecasters.inputs import Frame, columns_of
from sktime_bdlm.forecasters.panel import Key, Panel
from sktime_bdlm.forecasters.track import Track


class Source(NamedTuple):
    """The track behind one series, on the scale that a pipeline's transformers leave it on."""

    panel: Panel
    track: Track

    def blank(self, ticks: Integers) -> Rows:
        """Rows with no readings, in which the regressors keep their last values."""
        count = len(ticks)
        unknown = np.full((count, len(self.panel.x_columns)), np.nan)
        return Rows(self.panel.clock.times(ticks), np.full(count, np.nan), unknown)


def chosen(forecaster: Any) -> BaseForecaster:
    """A fitted forecaster with intervals, or the one that a search chose, which does all its work."""
    name = type(forecaster).__name__
    if not isinstance(forecaster, BaseForecaster):
        raise TypeError(f"forecaster must be a fitted sktime forecaster, not {name}.")
    forecaster.check_is_fitted()
    if (best := getattr(forecaster, "best_forecaster_", None)) is not None:
        return chosen(best)
    if not forecaster.get_tag("capability:pred_int"):
        raise TypeError(f"{name} does not say how uncertain its forecasts are. Use a forecaster with intervals.")
    return forecaster


def sources(forecaster: BaseForecaster, y: Frame) -> dict[Key, Source]:
    """The source of each series of y that a forecaster of ours models."""
    if isinstance(forecaster, FilterForecaster):
        return {key: Source(forecaster._panel, track) for key, track in forecaster._panel.tracks.items()}
    found = {}
    for member in members(forecaster, y, None):
        if (panel := inner_panel(member.forecaster)) is None:
            continue
        for (instance, column), track in panel.tracks.items():
            # A transformer may have renamed a lone column.
            name = columns_of(member.y)[0] if len(panel.columns) == 1 else column
            found[member.prefix + instance, name] = Source(panel, track)
    return found


def keyed_table(layout: Panel, ticks: Mapping[Key, Integers], columns: Mapping[str, Array]) -> pd.DataFrame:
    """A table of one series after another, indexed by time and on a panel first by the series' key."""
    index = layout.clock.index(np.concatenate(list(ticks.values())))
    keys = key_columns(layout, list(ticks))
    if not keys.empty:
        keys = keys.iloc[np.arange(len(keys)).repeat([len(own) for own in ticks.values()])]
        index = pd.MultiIndex.from_arrays([*(pd.Index(own) for _, own in keys.items()), index])
    return pd.DataFrame(columns, index=index)
