"""The series of a fitted forecaster, also when pipelines and searches stand around it."""

from typing import NamedTuple

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._typing import Integers
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.rolling.unwrap import inner_panel, members
from sktime_bdlm.series.frames import Frame, columns_of
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.panel import Panel
from sktime_bdlm.series.track import Track


class Source(NamedTuple):
    """The track behind one series, on the scale that a pipeline's transformers leave it on."""

    panel: Panel
    key: Key

    @property
    def track(self) -> Track:
        """The fitted state of the series."""
        return self.panel.tracks[self.key]

    def blank(self, ticks: Integers) -> Rows:
        """Rows with no readings, in which the regressors keep their last values."""
        count = len(ticks)
        unknown = np.full((count, len(self.panel.x_columns)), np.nan)
        return Rows(self.panel.clock.times(ticks), np.full(count, np.nan), unknown)


def sources(forecaster: BaseForecaster, y: Frame) -> dict[Key, Source]:
    """The source of each series of y that a forecaster of ours models."""
    if isinstance(forecaster, FilterForecaster):
        return {key: Source(forecaster._panel, key) for key in forecaster._panel.tracks}
    found = {}
    for member in members(forecaster, y, None):
        if (panel := inner_panel(member.forecaster)) is None:
            continue
        for instance, column in panel.tracks:
            # A transformer may have renamed a lone column.
            name = columns_of(member.y)[0] if len(panel.columns) == 1 else column
            found[member.prefix + instance, name] = Source(panel, (instance, column))
    return found
