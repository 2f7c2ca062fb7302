"""A forecaster turned back in time, so that it can judge readings from its training period."""

from copy import deepcopy

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm.rolling.unwrap import inner_forecaster, inner_panel


def rewound(forecaster: BaseForecaster, times: pd.Index) -> BaseForecaster:
    """A copy with the same parameters and one series, which stands before as many of some times as it can."""
    if (panel := inner_panel(forecaster)) is None:
        return forecaster
    ((key, track),) = panel.tracks.items()
    clock, rows, ticks = panel.clock, track.rows, panel.clock.ticks(times, "X")
    ticks = ticks[clock.times(ticks) >= rows.times.min(initial=np.inf)][:1]
    if track.start is None or not len(ticks) or ticks[0] > track.cutoff:
        return forecaster
    copy = deepcopy(forecaster)
    inner = inner_forecaster(copy)
    assert inner is not None
    inner._keep_only(key, track.rewound(clock.times(ticks)[0], int(ticks[0]) - 1))
    return copy
