"""The extremes of fast readings, block by block."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_bdlm._checks import check_choice, check_count, is_number
from sktime_bdlm._limits import MAX_SPAN
from sktime_bdlm._typing import Integers
from sktime_bdlm.preprocessing.stream import StreamTransformer
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Stamped, time_labels

_CALENDAR_STARTS = (pd.offsets.MonthBegin, pd.offsets.QuarterBegin, pd.offsets.YearBegin)


class BlockExtremes(StreamTransformer):
    """Block maxima or minima: the extreme reading in each block of time, such as hourly maxima of 1 Hz strain.

    A block is labelled by its **end**, so no value depends on anything later than its label: 10:00
    stands for the readings from 09:00 up to, but not including, 10:00. Every finished block gets a row, which is
    NaN if too few of its readings are there. Omitted rows count as missing.

    A block that is still running at the last row is held back. If ``fit`` or ``update`` saw those
    rows, the next ``transform`` completes it, so the result does not depend on how a stream is split between calls.
    For this the rows of the last such call are kept, with one block before them.

    In a pipeline before a forecaster of this package, the forecasts are of the extremes and ``fh``
    counts blocks. Transform first, with no pipeline, for sktime's own forecasters, which cannot follow
    the change of step, and for a backtest, which would score against the raw readings.

    Parameters
    ----------
    block : int, str or Timedelta, default="1h"
        The length of a block: a number of steps, a duration, or ``"MS"``, ``"QS"`` or ``"YS"`` for
        calendar months, quarters or years. Blocks are counted from the midnight before the first
        reading in ``fit``, or from 0 on an integer index. With a time zone, blocks of whole days
        follow local midnight, and others count elapsed time. Periods become timestamps.
    extreme : "max" or "min", default="max"
        Which extreme to take.
    min_coverage : float, default=0.9
        The least share of a block's steps that must have a reading, since an incomplete block
        understates its extreme. At 0, one reading is enough.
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
    >>> from sktime_bdlm.preprocessing import BlockExtremes
    >>> strain = pd.Series(range(9000), pd.date_range("2024-06-03 09:00", periods=9000, freq="s"))
    >>> BlockExtremes("1h").fit_transform(strain)
    2024-06-03 10:00:00    3599.0
    2024-06-03 11:00:00    7199.0
    Freq: h, dtype: float64
    """

    def __init__(self, block: Any = "1h", *, extreme: str = "max", min_coverage: float = 0.9, step: Any = None) -> None:
        self.block = block
        self.extreme = extreme
        self.min_coverage = min_coverage
        self.step = step
        super().__init__()

    def _labelled(self, X: pd.DataFrame) -> pd.DataFrame:
        # A block's end is an instant, which a period cannot name.
        if not isinstance(labels := time_labels(X), pd.PeriodIndex):
            return X
        if X.index.nlevels == 1:
            return X.set_axis(labels.to_timestamp())
        return X.set_axis(X.index.remove_unused_levels().set_levels(labels.to_timestamp(), level=-1))

    def _configure(self) -> float:
        check_choice("extreme", self.extreme, ("max", "min"))
        if not (is_number(self.min_coverage) and 0 <= self.min_coverage <= 1):
            raise ValueError(f"min_coverage must be a share from 0 to 1, not {self.min_coverage!r:.60}.")
        clock = self._clock
        steps = clock.to_steps("block", self.block)
        if steps < 1:
            raise ValueError(f"block={self.block!r} is shorter than the step of X, {clock.step}. Lengthen it.")
        length = check_count("In steps, block", self.block, 1) * clock.step if is_number(self.block) else self.block
        self._blocks = _block_clock(clock, length)
        # Calendar blocks can be longer than their mean.
        return 2 * steps

    def _apply(self, readings: Stamped, n_earlier: int) -> pd.DataFrame:
        ticks, blocks = readings.ticks, self._blocks
        first = stop = 0
        if len(ticks):
            # A block is finished once the next reading is due in a later one.
            due = self._clock.shift(ticks[[max(n_earlier - 1, 0), -1]], np.array([min(n_earlier, 1), 1]))
            first, stop = self._numbers(due)
            if n_earlier:
                first = min(first, self._numbers(ticks[[n_earlier]])[0])
        if stop - first > MAX_SPAN:
            raise ValueError(f"X spans {stop - first:,} blocks, and the limit is {MAX_SPAN:,}. Check its dates.")
        numbers = np.arange(first, stop + 1)
        edges = blocks.shift(blocks.origin, numbers)

        table = pd.DataFrame(readings.values, ticks, self._columns)
        if not table.index.is_unique:  # readings that share a time cover only one step
            table = table.groupby(level=0).agg(self.extreme)
        groups = table.groupby(self._numbers(table.index.to_numpy()))
        expected = np.maximum(np.floor(np.diff(self._clock.positions(edges)).round(6)), 1)
        coverage = groups.count().reindex(numbers[:-1]).div(expected, axis=0)
        extremes = groups.agg(self.extreme).reindex(numbers[:-1]).where(coverage >= self.min_coverage)
        return extremes.set_axis(blocks.index(edges[1:], regular=True))

    def _numbers(self, ticks: Integers) -> Integers:
        """The blocks in which some ticks lie."""
        return np.floor(self._blocks.times(ticks)).astype(int)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{"block": 2}, {"block": 3, "extreme": "min", "min_coverage": 0}]


def _block_clock(clock: Clock, length: Any) -> Clock:
    """The clock whose steps are blocks, and whose origin is the start of one."""
    blocks = Clock.infer(clock.labels, length, [np.zeros(1, dtype=int)])
    if not isinstance(clock.labels, pd.DatetimeIndex):
        return blocks
    start = clock.index(np.array([clock.origin]))[0].tz_localize(None).normalize()
    if isinstance(blocks.step, _CALENDAR_STARTS):
        start = blocks.step.rollback(start)
    elif not isinstance(blocks.step, pd.Timedelta):
        raise ValueError(f"block must be a duration such as '1h', or 'MS', 'QS' or 'YS', not {length!r:.60}.")
    origin = pd.DatetimeIndex([start]).tz_localize(clock.labels.tz, ambiguous=[True], nonexistent="shift_forward")
    return Clock.infer(clock.labels, length, [clock.ticks(origin, "X")])
