"""Rolling forecasts of our own forecasters, in one pass of each series' filter."""

import numpy as np

from sktime_bdlm.distributions.mixture import Predictive
from sktime_bdlm.rolling.plan import Plan
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.panel import Key, Panel


def roll_filters(panel: Panel, y: Frame, X: Frame | None, plan: Plan) -> dict[Key, Predictive]:
    """The distribution of each planned forecast."""
    forecasts = {}
    for new in panel.arrivals(y, X):
        current, pairs = panel.tracks[new.key].filter, plan[new.key]
        if current is None or not len(pairs.rows):
            forecasts[new.key] = Predictive.unknown(len(pairs.rows))
            continue
        panel.check_future(new.key, new.rows, is_backtest=True)
        known = np.concatenate([[0], new.positions + 1])[np.searchsorted(new.ticks, pairs.origins, side="right")]
        forecasts[new.key] = current.roll(new.rows, known, new.positions[pairs.rows])
    return forecasts
