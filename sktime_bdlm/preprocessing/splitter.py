"""Slow and fast strain, by a moving average over time."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_bdlm._checks import check_choice
from sktime_bdlm._limits import MAX_SPAN
from sktime_bdlm.preprocessing.stream import StreamTransformer
from sktime_bdlm.series.frames import Stamped

# Times are rounded to this many parts of a step, each of which poses as a nanosecond.
_PARTS_OF_STEP = 1_000_000


class StrainSplitter(StreamTransformer):
    """Split strain into a slow part, its moving average, and a fast part, the remainder.

    Temperature drives the slow part, and traffic and wind drive the fast part. The average is over the readings in
    a window of time, so an omitted row is treated like a NaN row. Both parts are NaN where the reading is NaN. At
    the start and after a long gap the window holds few readings, and fast strain is understated.

    A ``transform`` of later rows continues from those that ``fit`` and ``update`` saw, so the result does not
    depend on how a stream is split between calls. For this the rows of the last such call are kept, with one window
    before them.

    In a pipeline before a forecaster, choose one part. The forecasts are of that part and not of the
    total, so transform first for a backtest, which would score them against the total.

    Parameters
    ----------
    window : int, str or Timedelta, default="10min"
        The length of the window, in steps or as a duration.
    part : "slow", "fast" or "both", default="slow"
        What to return. ``"both"`` gives the columns ``slow`` and ``fast``, or for several gauges
        ``<gauge>__slow`` and ``<gauge>__fast``.
    center : bool, default=False
        By default the window ends at the reading, so slow strain lags by half a window. True
        averages all readings within half a window on either side. That **looks ahead**: it makes a backtest
        optimistic, and the last rows of each call differ from those that a single call on all the data would give.
    step : int, str or Timedelta, optional
        The time between readings. By default the index's frequency, else the grid that the times
        lie on, else their median gap.

    Attributes
    ----------
    step_ : int, Timedelta or offset
        The time between readings, fixed at fit.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_bdlm.preprocessing import StrainSplitter
    >>> strain = pd.Series([1.0, 3.0, 2.0, 10.0, 3.0])
    >>> StrainSplitter(window=3, part="both").fit(strain[:3]).transform(strain[3:])
       slow  fast
    3   5.0   5.0
    4   5.0  -2.0
    """

    _tags = {"transform-returns-same-time-index": True}

    def __init__(self, window: Any = "10min", *, part: str = "slow", center: bool = False, step: Any = None) -> None:
        self.window = window
        self.part = part
        self.center = center
        self.step = step
        super().__init__()

    def _configure(self) -> float:
        check_choice("part", self.part, ("slow", "fast", "both"))
        check_choice("center", self.center, (True, False))
        self._steps = self._clock.to_steps("window", self.window)
        if not 2 <= self._steps <= MAX_SPAN:
            raise ValueError(
                f"window must cover from 2 to {MAX_SPAN:,} steps of X, but {self.window!r} covers {self._steps:.3g}."
            )
        return self._steps

    def _apply(self, readings: Stamped, n_earlier: int) -> pd.DataFrame:
        # pandas rolls over gaps only on a time index, so steps pose as durations for every kind of label.
        elapsed = np.round(self._clock.times(readings.ticks) * _PARTS_OF_STEP).astype("m8[ns]")
        window = pd.Timedelta(round(self._steps * _PARTS_OF_STEP), "ns")
        total = pd.DataFrame(readings.values, elapsed, self._columns)
        rolling = total.rolling(window, center=bool(self.center), closed="both" if self.center else "right")
        slow = rolling.mean().where(total.notna().to_numpy())
        parts = {"slow": slow, "fast": total - slow}
        if self.part != "both":
            return parts[self.part].iloc[n_earlier:]
        both = pd.concat(parts, axis=1).iloc[n_earlier:]
        return both.set_axis([f"{gauge}__{part}" if total.shape[1] > 1 else part for part, gauge in both], axis=1)

    def _transform(self, X: pd.DataFrame, y: Any = None) -> pd.DataFrame:
        result = super()._transform(X)
        if X.index.nlevels > 1:  # the rows of a panel's series may alternate
            grouped = np.argsort(X.index.droplevel(-1).factorize()[0], kind="stable")
            result = result.iloc[np.argsort(grouped)]
        return result.set_axis(X.index)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{"window": 3}, {"window": 4, "part": "both", "center": True}]
