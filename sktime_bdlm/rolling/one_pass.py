"""Rolling forecasts of our own forecasters, in one pass of each series' filter."""

import numpy as np

from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.rolling.plan import Plan
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.panel import Panel, Rolled


def rolling_forecasts(panel: Panel, y: Frame, X: Frame | None, plan: Plan) -> dict[Key, Distribution]:
    """The distribution of each planned forecast."""
    asked = {}
    for new in panel.arrivals(y, X):
        if len((pairs := plan[new.key]).rows):
            panel.check_future(new.key, new.rows, is_backtest=True)
        known = np.concatenate([[0], new.positions + 1])[np.searchsorted(new.ticks, pairs.origins, side="right")]
        asked[new.key] = Rolled(new.rows, panel.clock.times(pairs.origins), known, new.positions[pairs.rows])
    return panel.rolling_forecasts(asked)
