"""Rolling forecasts of our own forecasters, in one pass of each series' filter."""

import numpy as np

from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.rolling.plan import Plan
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.panel import Panel


def rolling_forecasts(panel: Panel, y: Frame, X: Frame | None, plan: Plan) -> dict[Key, Distribution]:
    """The distribution of each planned forecast."""
    forecasts: dict[Key, Distribution] = {}
    for new in panel.arrivals(y, X):
        current, pairs = panel.tracks[new.key].filter, plan[new.key]
        if current is None or not len(pairs.rows):
            forecasts[new.key] = TMixture.unknown(len(pairs.rows))
            continue
        panel.check_future(new.key, new.rows, is_backtest=True)
        known = np.concatenate([[0], new.positions + 1])[np.searchsorted(new.ticks, pairs.origins, side="right")]
        forecasts[new.key] = current.rolling_forecast(new.rows, known, new.positions[pairs.rows])
    return forecasts
