"""sktime's ``update_predict``, in one pass where the parameters stay fixed."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from sktime_bdlm._limits import MAX_CELLS
from sktime_bdlm._sktime import format_moving_cutoff
from sktime_bdlm._typing import Integers
from sktime_bdlm.series.frames import Frame, Stamped
from sktime_bdlm.series.panel import Panel


def predict_moving_cutoff(
    forecaster: Any, y: Frame, cv: Any, X: Frame | None, update_params: bool, absorb: bool
) -> Frame:
    """Forecast from the end of each of a splitter's windows. If not ``absorb``, the forecaster may be left behind."""
    fh = cv.get_fh()
    if not update_params and (ends := _window_ends(forecaster._panel, y, cv)) is not None:
        forecasts = _in_one_pass(forecaster._panel, y, X, ends, fh.to_numpy())
        if absorb:
            forecaster.update(y.iloc[: ends[-1]], X=X, update_params=False)
        return forecasts
    forecasts, cutoffs = [], []
    for window, _ in cv.split(y):
        panel = forecaster._panel
        end = panel.clock.ticks(y.index.get_level_values(-1)[window], "y").max() if len(window) else None
        if end is not None and end < panel.cutoff:
            raise ValueError(
                f"A window of y ends before the cutoff, {forecaster.cutoff[0]}, and a forecaster cannot go back. "
                "Give update_predict only later rows, or fit to fewer."
            )
        if end is not None and end > min(track.cutoff for track in panel.tracks.values()):
            forecaster.update(y.iloc[window], X=X, update_params=update_params)
        forecasts.append(forecaster.predict(fh=fh, X=X))
        cutoffs.append(forecaster.cutoff)
    return format_moving_cutoff(forecasts, cutoffs)


def _window_ends(panel: Panel, y: Frame, cv: Any) -> Integers | None:
    """How many rows of y are known at each cutoff, if the windows skip no row of one new, evenly spaced series."""
    if type(cv) not in (ExpandingWindowSplitter, SlidingWindowSplitter) or len(panel.tracks) > 1 or panel.levels:
        return None
    steps, lengths = cv.get_fh().to_numpy(), (cv.window_length, cv.step_length)
    if not all(isinstance(length, int) for length in lengths) or steps.dtype.kind != "i" or steps[0] < 1:
        return None
    ticks = panel.clock.ticks(y.index, "y")
    if ticks[0] <= panel.cutoff or (np.diff(panel.clock.positions(ticks)) != 1).any():
        return None
    ends = cv.get_cutoffs(y) + 1
    skips = isinstance(cv, SlidingWindowSplitter) and max(cv.step_length, ends[0]) > cv.window_length
    return None if skips or ends[-1] < 1 else ends


def _in_one_pass(panel: Panel, y: Frame, X: Frame | None, ends: Integers, steps: Integers) -> Frame:
    clock, (arrival,) = panel.clock, panel.arrivals(y.iloc[: ends[-1]], X)
    cutoffs = np.concatenate([[panel.cutoff], arrival.ticks])[ends]
    targets = clock.shift(cutoffs[:, None], steps)
    times, slots = np.unique(targets, return_inverse=True)
    ticks = np.union1d(arrival.ticks, times)
    values = np.full(len(ticks), np.nan)
    values[np.searchsorted(ticks, arrival.ticks)] = arrival.rows.values[arrival.positions]
    rows, positions = panel.align(arrival.key, Stamped(ticks, values), panel.regressors(X), times)
    known = np.searchsorted(rows.times, clock.times(cutoffs), side="right").repeat(len(steps))
    current = panel.tracks[arrival.key].filter
    assert current is not None
    means = current.rolling_forecast(rows, known, positions[np.searchsorted(ticks, targets.ravel())]).mean()

    index = clock.index(times, regular=bool((np.diff(clock.positions(times)) == 1).all()))
    if len(steps) == 1:
        return pd.Series(means, index, name=y.name) if y.ndim == 1 else pd.DataFrame(means, index, y.columns)
    if len(times) * len(cutoffs) > MAX_CELLS:
        raise ValueError(
            "update_predict gives a column for each cutoff, and that table would be too large here. Use backtest."
        )
    table = np.full((len(times), len(cutoffs)), np.nan)
    table[slots.ravel(), np.arange(len(cutoffs)).repeat(len(steps))] = means
    columns = clock.index(cutoffs).rename(None)
    return pd.DataFrame(table, index, columns if y.ndim == 1 else pd.MultiIndex.from_product([columns, y.columns]))
