"""A forecaster turned back in time, so that it can judge readings from its training period."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm.rolling.unwrap import inner_forecaster, inner_panel
from sktime_bdlm.series.track import Track


def rewound(forecaster: BaseForecaster, times: pd.Index) -> BaseForecaster:
    """A copy with the same parameters and one series, which stands before as many of some times as it can."""
    if (panel := inner_panel(forecaster)) is None:
        return forecaster
    ((key, track),) = panel.tracks.items()
    clock, rows, ticks = panel.clock, track.rows, panel.clock.ticks(times, "X")
    ticks = ticks[clock.times(ticks) >= rows.times.min(initial=np.inf)][:1]
    if track.start is None or not len(ticks) or ticks[0] > track.cutoff:
        return forecaster
    earlier = rows[rows.times < clock.times(ticks)[0]]
    cutoff = int(ticks[0]) - 1
    track = Track(cutoff, track.start, track.start.absorb(earlier), (earlier,), track.forgotten)
    copy = deepcopy(forecaster)
    inner = inner_forecaster(copy)
    assert inner is not None
    inner._panel = replace(panel, tracks={key: track}, cutoff=cutoff)
    return copy
