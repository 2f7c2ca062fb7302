"""The tables that explain a fit: its components, its events, and the effects of X."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.base.ideas import scale_power, whole_effect
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.uncertain_x import first_linear
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.notices import warn_of
from sktime_bdlm.series.panel import Panel
from sktime_bdlm.series.track import Track

_COLUMNS = ["estimate", "std", "lower", "upper"]
HOLIDAY = "holiday="  # opens the name of a holiday's row
# The effect of a column of X holds at the mean of this many of the last readings.
_RECENT_READINGS = 12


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


def event_table(clock: Clock, track: Track, coverage: float) -> pd.DataFrame:
    """The table of ``get_interventions`` for one series."""
    events = sorted([*track.events, *track.breaks], key=lambda event: event.start)
    learned = {} if track.filter is None else track.filter.event_sizes()
    stated = [(event.mean + 0 * event.std, event.std**2) for event in events]  # NaN if unknown
    moments = [learned.get(e.key, own)[:2] if e.is_declared else own for e, own in zip(events, stated, strict=True)]
    size, variance = np.array(moments, float).reshape(-1, 2).T
    size[(variance == 0) & np.isnan([event.std for event in events])] = np.nan  # the filter began after the event
    reach = special.ndtri(0.5 + coverage / 2) * np.sqrt(variance)
    starts, ends = np.reshape([(event.start, event.end) for event in events], (-1, 2)).T
    if not (track.rows.times % 1).any():
        ends = np.maximum(np.floor(ends + 1e-9), starts)  # the last step that an end such as "2024-03" covers
    columns = {
        "start": clock.labels_at(starts),
        "end": pd.Series(clock.labels_at(ends[ends < np.inf]), np.flatnonzero(ends < np.inf)),
        "kind": np.array([event.kind for event in events], object),
        "declared": np.array([event.is_declared for event in events], bool),
    }
    return pd.DataFrame(columns | {"size": size, "lower": size - reach, "upper": size + reach}, range(len(events)))


def holiday_table(clock: Clock, track: Track, coverage: float) -> pd.DataFrame:
    """The effect of each holiday where it last has readings, and as ``base`` what those would have been without it."""
    assert track.start is not None
    rows, found, blocks = track.rows, {}, []
    is_read = ~np.isnan(rows.values) & ~track.start.ignores(rows)
    if np.isfinite(track.start.holidays_known_until):
        model = first_linear(track.start).model
        blocks = [block for block in model.blocks if block.marks_readings]
    parts = track.start.decompose(rows) if blocks and is_read.any() else {}
    for block in blocks if parts else ():
        (mean, variance), signal = parts[block.name], np.sum([mean for mean, _ in parts.values()], axis=0)
        day = max(clock.calendar()[0], 1.0)
        if "day_types" in parts:  # a holiday's likeness to a weekend is among the day types
            mean = mean + _beyond_the_weekday(rows.times, parts["day_types"][0], 7 * day)
        if "level" in parts:
            mean = whole_effect(mean, parts["level"][0], signal, scale_power(track.start.describe()))
        for name, is_holiday in block.holidays_at(rows.times - model.origin).items():
            if (chosen := is_holiday & is_read & ~np.isnan(mean)).any():
                chosen &= rows.times > rows.times[chosen][-1] - day
                found[HOLIDAY + name] = (
                    mean[chosen].mean(),
                    np.sqrt(variance[chosen]).mean(),
                    (signal - mean)[chosen].mean(),
                )
    estimate, std, base = np.reshape(list(found.values()), (-1, 3)).T
    reach = special.ndtri(0.5 + coverage / 2) * std
    table = np.column_stack([estimate, std, estimate - reach, estimate + reach, base])
    return pd.DataFrame(table, pd.Index(list(found), object, name="regressor"), [*_COLUMNS, "base"])


def _beyond_the_weekday(times: Array, values: Array, week: float) -> Array:
    """Values less their median at the same time of the four nearest other weeks."""
    others = np.array([np.interp(times + count * week, times, values, np.nan, np.nan) for count in (-2, -1, 1, 2)])
    return np.asarray(values - np.nanmedian(np.where(np.isnan(others).all(axis=0), values, others), axis=0))


def effect_table(panel: Panel, track: Track, coverage: float, signs: Any = 0) -> pd.DataFrame:
    """The present effects of X and of the holidays, and as ``base`` the usual reading to which each adds."""
    table, recent = coefficient_table(panel, track, coverage, False, signs), track.rows.observed()[-_RECENT_READINGS:]
    bases = []
    for name, effect in table["estimate"].items():
        values = np.unique((x := track.rows.X[:, panel.x_columns.index(name)])[~np.isnan(x)])
        # A switch's effect adds to the readings with the switch off.
        excess = np.nan_to_num(recent.X[:, panel.x_columns.index(name)] - values[0]) if len(values) == 2 else 0.0
        bases.append(np.mean(recent.values - effect * excess) if len(recent) else np.nan)
    table, holidays = table.assign(base=np.array(bases, float)), holiday_table(panel.clock, track, coverage)
    return pd.concat([table, holidays]) if len(holidays) else table


def coefficient_table(panel: Panel, track: Track, coverage: float, over_time: bool, signs: Any = 0) -> pd.DataFrame:
    """The table of ``get_coefficients`` for one fitted series, whose effects may have required signs."""
    assert track.start is not None
    n_columns, rows = len(panel.x_columns), track.rows
    if over_time and not len(rows.observed()):
        raise ValueError(
            "The forecaster keeps no readings, so it cannot give effects over time. Fit it with a larger max_history."
        )
    shown = np.flatnonzero(~np.isnan(rows.values)) if over_time else np.array([-1])
    moments: Array = np.empty((2, len(shown), 0))
    if n_columns:
        if not len(rows) or track.start.skips_history:
            rows = Rows.join([rows, track.blank_rows(panel.clock, np.ones(1))])
        moments = track.start.coefficients(rows, np.eye(n_columns), over_time)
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
