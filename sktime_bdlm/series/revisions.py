"""Late and revised readings: rows up to a series' cutoff that an update sends again, with other values."""

from typing import NamedTuple
from warnings import warn

import numpy as np

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.components.events import is_ignored
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.series import notices
from sktime_bdlm.series.frames import Frame, Stamped, merge
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.panel import Panel
from sktime_bdlm.series.track import Track

_TOO_OLD = (
    "has readings from before its kept rows, which are skipped even if they are late or revised. "
    "To use them, fit again. To leave more time for revisions, raise max_history."
)
_SET_ASIDE = (
    "has late or revised readings at times that its fit set aside, or used only for its prior. They are kept, "
    "but they have no effect until you update with update_params=True, or fit again."
)


class Revised(NamedTuple):
    """A panel after the revisions in an update, and before the update's later rows."""

    panel: Panel
    since: dict[Key, float]  # the earliest time that changed, for each series that changed


def revise(panel: Panel, y: Frame, X: Frame | None, will_estimate: bool) -> Revised:
    """Put the values of y and X up to each series' cutoff into its kept rows, and filter those rows again.

    A NaN withdraws nothing, since a NaN means the same as an omitted row.
    """
    regressors, tracks, since, problems, has_news = panel.regressors(X), {}, {}, [], False
    for key, series in panel.layout.series_in(y):
        track, name = panel.tracks[key], panel.name_of(key)
        has_news |= bool(series.ticks[-1] > track.cutoff)
        if not track.history:
            continue
        readings, n_too_old = _within_kept_rows(panel, track, series)
        problems.append((name, _TOO_OLD if n_too_old else ""))
        given = regressors.get(key[0]) or regressors.get(())
        given = None if given is None else _within_kept_rows(panel, track, given)[0]
        first = min(part.ticks.min(initial=np.inf) for part in (readings, given) if part is not None)
        if np.isinf(first):
            continue
        rows, is_changed = _overwritten(track.rows_from(first), readings, given, panel.time_of(track.cutoff))
        if is_changed.any():
            changed = rows[is_changed]
            _check(panel, key, changed.observed(), given)
            tracks[key], since[key] = track.rewritten(first, rows), float(changed.times[0])
            problems.append((name, "" if will_estimate or _all_count(tracks[key], changed.observed()) else _SET_ASIDE))
    notices.warn_of(problems)
    if not (has_news or tracks or any(problem for _, problem in problems)):
        warn(
            f"No row of y is later than the cutoff, {panel.clock.index(np.array([panel.cutoff]))[0]}, or differs from "
            "a kept row, so nothing changes. If the cutoff is wrong, fit again or load an earlier copy.",
            stacklevel=2,
        )
    return Revised(panel.with_tracks(tracks), since)


def _within_kept_rows(panel: Panel, track: Track, given: Stamped) -> tuple[Stamped, int]:
    """The given rows that a track can take as revisions, stamped by their times, and the number of older values."""
    count = int(np.searchsorted(given.ticks, track.cutoff, side="right"))
    times = panel.clock.times(given.ticks[:count])
    # The filter before the kept rows cannot go back, but a series that has no filter yet can take any row.
    first = track.forgotten if np.isfinite(track.forgotten) or track.start is None else track.history[0].times[0]
    n_older = int(np.searchsorted(times, first, side="right" if first == track.forgotten else "left"))
    return Stamped(times[n_older:], given.values[n_older:count]), int(np.sum(~np.isnan(given.values[:n_older])))


def _overwritten(kept: Rows, readings: Stamped, X: Stamped | None, end: float) -> tuple[Rows, Mask]:
    """Kept rows with the given values of y and X in place of their own, and which of the resulting rows changed."""
    # Readings that share a time are matched to the kept rows at that time in order.
    ranks = np.arange(len(readings.ticks)) - np.searchsorted(readings.ticks, readings.ticks)
    is_late = np.searchsorted(kept.times, readings.ticks) + ranks >= np.searchsorted(
        kept.times, readings.ticks, "right"
    )
    before = kept.with_blanks(readings.ticks[is_late])
    if X is not None:
        before = before.with_gaps(np.append(X.ticks, end))
    values, regressors = np.full(len(before), np.nan), np.full(before.X.shape, np.nan)
    values[np.searchsorted(before.times, readings.ticks) + ranks] = readings.values
    if X is not None:
        regressors = merge(Stamped(before.times, values), X, -np.inf)[1]
    new_y, new_X = _differs(values, before.values), _differs(regressors, before.X)
    rows = Rows(before.times, np.where(new_y, values, before.values), np.where(new_X, regressors, before.X))
    return rows, new_y | new_X.any(axis=1)


def _differs(given: Array, kept: Array) -> Mask:
    return ~np.isnan(given) & (given != kept)


def _check(panel: Panel, key: Key, readings: Rows, X: Stamped | None) -> None:
    """Refuse revised readings that the series' model cannot take, or that have no row of X."""
    if (current := panel.tracks[key].start) is not None:
        current.check(readings)
    lacks_X = np.isnan(readings.X).all(axis=1) & ~np.isin(readings.times, [] if X is None else X.ticks)
    if panel.x_columns and lacks_X.any():
        label = panel.clock.labels_at(readings.times[lacks_X])[0]
        raise ValueError(f"X has no row for the late reading at {label} of {panel.name_of(key)!r}. Pass X for it.")
    notices.warn_of_carried_X(panel.count_carried(readings.X))


def _all_count(track: Track, readings: Rows) -> bool:
    """Whether a track's filter uses all of some revised readings, but for any that the user declared to be ignored."""
    if track.start is None:
        return True
    readings = readings[~is_ignored(track.events, readings.times)]
    passed_over = [readings.times[track.start.ignores(readings)]]
    if np.isin(readings.times, track.outliers).any():
        passed_over.append(np.intersect1d(track.outliers, track.outlier_times()))
    if track.start.skips_history:
        passed_over.append(track.rows.times[np.isnan(track.start.advance(track.rows)[1].mean())])
    return not np.isin(readings.times, np.concatenate(passed_over)).any()
