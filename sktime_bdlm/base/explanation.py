"""The tables that explain a fit: its components, and the effects of X."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.notices import warn_of
from sktime_bdlm.series.panel import Panel
from sktime_bdlm.series.track import Track

_COLUMNS = ["estimate", "std", "lower", "upper"]


def component_table(
    panel: Panel, key: Key, ticks: Integers, labels: pd.Index, X: Frame | None, *, variance: bool, detail: bool
) -> pd.DataFrame:
    """The table of ``predict_components``."""
    track, times = panel.tracks[key], panel.clock.times(ticks)
    source, is_kept, is_ahead = track.filter, times > track.forgotten, ticks > track.cutoff
    pieces, regressors = [], panel.regressors(X, is_future=True)
    warn_of([panel.past_X_problem(key, ticks[~is_ahead], regressors)])
    if (is_kept & ~is_ahead).any():
        source, pieces = track.start, [track.replay(times[is_kept & ~is_ahead])[0]]
    if is_ahead.any():
        pieces.append(panel.future(key, ticks[is_ahead], regressors)[0])
    if source is None or not pieces:
        raise ValueError(f"fh lies before the {len(track.rows)} rows that max_history keeps.")
    rows = Rows.join(pieces)
    positions = np.searchsorted(rows.times, times)
    parts = source.decompose(rows, panel.x_columns if detail else None)
    columns = {name: np.where(is_kept, moments[variance][positions], np.nan) for name, moments in parts.items()}
    return pd.DataFrame(columns, index=labels)


def coefficient_table(panel: Panel, track: Track, coverage: float, over_time: bool, signs: Any = 0) -> pd.DataFrame:
    """The table of ``get_coefficients`` for one fitted series, whose effects may have required signs."""
    assert track.start is not None
    n_columns, rows = len(panel.x_columns), track.rows
    if over_time and not len(rows.observed()):
        raise ValueError("The forecaster keeps no readings, so effects have no path. Fit it with a larger max_history.")
    shown = np.flatnonzero(~np.isnan(rows.values)) if over_time else np.array([-1])
    moments: Array = np.empty((2, len(shown), 0))
    if n_columns:
        if not len(rows) or track.start.skips_history:
            rows = Rows.join([rows, track.blank_rows(panel.clock, np.ones(1))])
        moments = track.start.coefficients(rows, np.eye(n_columns))
        moments = moments[:, shown]
    is_read = (np.nan_to_num(moments) != 0).any(axis=(0, 1))
    names = pd.Index([name for name, read in zip(panel.x_columns, is_read, strict=True) if read], name="regressor")
    mean, std = moments[0][:, is_read].T.ravel(), np.sqrt(moments[1][:, is_read].T.ravel())
    reach = special.ndtri(0.5 + coverage / 2) * std
    if over_time:
        names = pd.MultiIndex.from_product([names, panel.clock.labels_at(rows.times[shown])])
    signs = (signs * np.ones(n_columns))[is_read].repeat(len(shown))
    lower, upper = np.clip(
        [mean - reach, mean + reach], np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)
    )
    return pd.DataFrame(np.column_stack([mean, std, lower, upper]), names, _COLUMNS)
