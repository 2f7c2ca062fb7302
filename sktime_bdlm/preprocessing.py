"""Transformers from raw readings to the series that the models forecast."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.transformations.base import BaseTransformer

from sktime_bdlm._checks import check_choice, check_count, is_number
from sktime_bdlm._limits import MAX_SPAN
from sktime_bdlm._typing import Integers
from sktime_bdlm.forecasters.clock import Clock
from sktime_bdlm.forecasters.inputs import Instance, Stamped, split, time_labels
from sktime_bdlm.forecasters.saving import load_state, save_state

__all__ = ["BlockExtremes", "StrainSplitter"]

_CALENDAR_STARTS = (pd.offsets.MonthBegin, pd.offsets.QuarterBegin, pd.offsets.YearBegin)
_PARTS_OF_STEP = 1_000_000


class _StreamTransformer(BaseTransformer):
    """A transformer that looks back some steps, into the readings of the last ``fit`` or ``update`` if need be.

    A pipeline calls ``update`` and then ``transform`` on the same rows, so those rows are kept
    together with the ones that they look back to. Panels are handled here because sktime would pair
    their series by position and not by name.
    """

    _tags = {
        "authors": "sktime_bdlm developers",
        "maintainers": "sktime_bdlm developers",
        "X_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "fit_is_empty": False,
        "skip-inverse-transform": True,
        "capability:missing_values": True,
        "capability:categorical_in_X": False,
    }

    step: Any

    def __post_init__(self) -> None:
        self._seen: dict[Instance, Stamped] = {}

    def _configure(self) -> float:
        """Check the parameters against the clock, and return the most steps that a result looks back."""
        raise NotImplementedError

    def _apply(self, readings: Stamped, n_earlier: int) -> pd.DataFrame:
        """Transform one series, of which the first rows are only there to look back to."""
        raise NotImplementedError

    def _check_X_y(self, X: Any = None, y: Any = None, return_metadata: bool = False) -> Any:
        """Replace sktime's long refusal by one that names the cause."""
        if isinstance(X, pd.Series) and X.index.nlevels > 1:
            X = X.to_frame()
        try:
            if X is None:
                raise TypeError
            return super()._check_X_y(X=X, y=y, return_metadata=return_metadata)
        except TypeError:
            if isinstance(X, pd.Series | pd.DataFrame):
                split(X, "X")
            raise TypeError(
                f"X must be a pandas Series or DataFrame of numbers, or another of sktime's containers of time "
                f"series, and this {type(X).__name__} is not. In a panel, give each series and time one row."
            ) from None

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        if X.empty:
            raise ValueError("X is empty. Give at least one reading.")
        X = self._labelled(X)
        self._columns = X.columns
        self._clock = Clock.infer(time_labels(X), self.step, [own.ticks for own in split(X, "X").values()])
        self.step_ = self._clock.step
        self._reach = int(np.ceil(self._configure()))
        return self._update(X)

    def update(self, X: Any, y: Any = None, update_params: bool = True) -> Self:
        """Remember the rows of X that are later than those seen, so that the next ones can continue from them.

        Parameters
        ----------
        X : time series
            New readings. In a panel they may be of some series only.
        y : ignored
        update_params : ignored
            Nothing is estimated, and a stream needs the readings remembered either way.

        Returns
        -------
        self
        """
        return super().update(X, y, update_params=True)

    def _update(self, X: pd.DataFrame, y: Any = None) -> Self:
        seen = dict(self._seen)
        for key, given in self._split(X).items():
            old = seen.get(key, _rows(given, slice(0)))
            new = given.after(old.ticks[-1]) if len(old.ticks) else given
            if len(new.ticks):
                seen[key] = _joined(self._within_reach(old, given.ticks[0]), new)
        self._seen = seen
        return self

    def _transform(self, X: pd.DataFrame, y: Any = None) -> pd.DataFrame:
        results = {}
        for key, given in self._split(X).items():
            earlier = _rows(given, slice(0))
            if key in self._seen and len(given.ticks):
                old = self._within_reach(self._seen[key], given.ticks[0])
                earlier = _rows(old, slice(np.searchsorted(old.ticks, given.ticks[0])))
            results[key] = self._apply(_joined(earlier, given), len(earlier.ticks))
        if X.index.nlevels == 1:
            return results[()]
        return pd.concat(results, names=X.index.names) if results else X

    def _labelled(self, X: pd.DataFrame) -> pd.DataFrame:
        """X with the kind of time labels that the transformer works in."""
        return X

    def _split(self, X: pd.DataFrame) -> dict[Instance, Stamped]:
        if set(X.columns) != set(self._columns):
            raise ValueError(
                f"X has the columns {list(X.columns)!r:.80}, but fit saw {list(self._columns)!r:.80}. "
                "Use the same names, or fit again."
            )
        X = X if X.columns.equals(self._columns) else X[self._columns]
        return split(self._labelled(X), "X", self._clock)

    def _within_reach(self, readings: Stamped, tick: int) -> Stamped:
        """Drop what a result at ``tick`` cannot look back to, but for one row that shows where a gap began."""
        limit = self._clock.shift(np.array([tick]), np.array([-self._reach]))[0]
        return _rows(readings, slice(max(np.searchsorted(readings.ticks, limit) - 1, 0), None))

    def __getstate__(self) -> dict[str, Any]:
        return save_state(self.__dict__ | {"_seen": {key: tuple(own) for key, own in self._seen.items()}})

    def __setstate__(self, saved: dict[str, Any]) -> None:
        load_state(self, saved)
        self._seen = {key: Stamped(*own) for key, own in self._seen.items()}


class BlockExtremes(_StreamTransformer):
    """The greatest or least reading in each block of time, such as hourly maxima of 1 Hz strain.

    A block is labelled by its **end**, so no value depends on anything later than its label: 10:00
    stands for the readings from 09:00 up to, but without, 10:00. Every finished block gets a row,
    which is NaN if too few of its readings are there. Omitted rows count as missing.

    A block that is still running at the last row is held back. If ``fit`` or ``update`` saw those
    rows, the next ``transform`` completes it, so a stream cut anywhere gives the blocks of one pass.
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
        expected = np.maximum(np.floor(np.diff(self._clock.times(edges)).round(6)), 1)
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


class StrainSplitter(_StreamTransformer):
    """Slow strain, the moving average that temperature drives, and fast strain, the rest, from traffic and wind.

    The average is over the readings that lie in a window of time, so omitted rows and NaN rows are
    alike, and both parts are NaN where the reading is. At the start and after a long gap the window
    holds few readings, and fast strain is understated.

    A ``transform`` of later rows continues from those that ``fit`` and ``update`` saw, so a stream
    cut anywhere gives the result of one pass. For this the rows of the last such call are kept, with
    one window before them.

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
        averages all readings within half a window on either side. That **looks ahead**: it flatters
        a backtest, and the end of each chunk differs from one pass.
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


def _rows(readings: Stamped, rows: slice) -> Stamped:
    return Stamped(readings.ticks[rows], readings.values[rows])


def _joined(first: Stamped, second: Stamped) -> Stamped:
    return Stamped(np.concatenate([first.ticks, second.ticks]), np.concatenate([first.values, second.values]))
