"""Late and revised readings: rows up to a series' cutoff that an update sends again, with other values."""

from typing import NamedTuple
from warnings import warn

import numpy as np
import pandas as pd

from sktime_bdlm._ties import counts_at, matching_rows, ranks_in_ties
from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.components.events import is_ignored
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.series import notices
from sktime_bdlm.series.frames import Frame, Stamped, columns_of
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.panel import Panel, X_of
from sktime_bdlm.series.track import Track

_TOO_OLD = (
    "has readings from before its kept rows, which begin at its first reading or where max_history ends. They are "
    "skipped, even if they are late or revised. To use them, fit again."
)
_RENAMED = "is given values up to its cutoff in a column of another name. They are skipped. To revise it, use its name."
_TIED = (
    "is given a new value at a time that has several readings. The value is skipped, since it is not clear which "
    "reading it revises. Send all the readings of that time."
)
_FROM_A_TRANSFORMER = (
    "is given late or revised values by a pipeline's transformers. They are skipped, since a transformer that uses "
    "earlier rows, such as a differencer, gets the first rows of each call wrong. To revise the data of a pipeline, "
    "fit it again."
)
_SET_ASIDE = (
    "has late or revised readings at times that its fit passed over, for example as outliers. The new values are "
    "kept, but they have no effect until you update with update_params=True, or fit again."
)


class Timed(NamedTuple):
    """Given values of y or X, with their times in steps."""

    times: Array
    values: Array


class Revised(NamedTuple):
    """A panel after the revisions in an update, and before the update's later rows."""

    panel: Panel
    keys: list[Key]  # of the series whose kept rows changed, or that are due to be estimated again


def revise(panel: Panel, y: Frame, X: Frame | None, will_estimate: bool, is_transformed: bool) -> Revised:
    """Put the values of y and X up to each series' cutoff into its kept rows, and filter those rows again.

    A NaN withdraws nothing, since a NaN means the same as an omitted row. Values that are the output of a pipeline's
    transformers change nothing either.
    """
    regressors, given = panel.regressors(X), dict(panel.layout.series_in(y))
    nothing, tracks, problems = Stamped(np.empty(0, int), np.empty(0)), {}, list[tuple[object, str]]()
    # A lone column stands for the panel's lone column whatever its name, but it must not overwrite that column.
    is_renamed = not {0, *panel.columns} >= set(columns_of(y)) and panel.columns != (0,)
    for key, track in panel.given_tracks.items() if regressors else ((key, panel.tracks[key]) for key in given):
        if track.history:
            revised, found = _revised(
                panel, key, given.get(key, nothing), X_of(key, regressors), is_renamed, is_transformed
            )
            if revised is not None:
                tracks[key], changed = revised
                found += [_SET_ASIDE] * (not will_estimate and not _all_count(tracks[key], changed))
            elif will_estimate and track.has_news and key in given and given[key].ticks[-1] <= track.cutoff:
                tracks[key] = track  # an earlier update absorbed its rows without learning from them
            problems += [(panel.name_of(key), problem) for problem in found]
    notices.warn_of(problems)
    if not (tracks or problems or any(own.ticks[-1] > panel.tracks[key].cutoff for key, own in given.items())):
        warn(
            f"No row of y is later than the cutoff, {panel.clock.index(np.array([panel.cutoff]))[0]}, or differs from "
            "a kept row, so nothing changes.",
            stacklevel=2,
        )
    return Revised(panel.with_tracks(tracks), list(tracks))


def is_counted_anew(panel: Panel, y: Frame) -> bool:
    """Whether y counts from 0 as the training rows did, and yet holds mostly other readings."""
    if not (panel.clock.duration is None and panel.clock.origin == 0 and isinstance(y.index, pd.RangeIndex)):
        return False
    if not y.index.equals(pd.RangeIndex(len(y))):
        return False
    counts = np.zeros(3)
    for key, (ticks, values) in panel.layout.series_in(y, may_be_new=True):
        if key in panel.tracks:
            seen = ticks <= panel.tracks[key].cutoff
            counts += _count_same(panel.tracks[key], panel.clock.times(ticks[seen]), values[seen])
    n_same, n_other, n_in_gaps = counts
    # Readings in gaps are late ones only if some other reading shows that the numbers have their old meaning.
    return bool(n_same < n_other or (n_in_gaps and not n_same))


def _count_same(track: Track, times: Array, values: Array) -> tuple[int, int, int]:
    """Of some readings within the kept rows: how many equal a kept reading, differ from one, and lie in gaps."""
    known = ~np.isnan(values) & (times > track.forgotten)
    times, values = times[known], values[known]
    if not len(times) or not track.history or not len(kept := track.rows_from(times[0]).observed()):
        return 0, 0, len(times)
    match, is_kept = matching_rows(kept.times, times)
    n_same = int(np.sum(is_kept & np.isclose(kept.values[match], values, rtol=1e-6, atol=0)))
    return n_same, int(is_kept.sum()) - n_same, int((~is_kept).sum())


def _revised(
    panel: Panel, key: Key, y: Stamped, given_X: Stamped | None, is_renamed: bool, is_transformed: bool
) -> tuple[tuple[Track, Rows] | None, list[str]]:
    """A series' revised track and its changed readings, if anything changed, and what a user should hear."""
    track = panel.tracks[key]
    readings, n_too_old = _within_kept_rows(panel, track, y)
    all_X = None if given_X is None else _within_kept_rows(panel, track, given_X)[0]
    X = None if all_X is None else _unconfirmed(track, all_X, readings)
    problems = [_TOO_OLD] * bool(n_too_old)
    if np.isinf(first := min(part.times.min(initial=np.inf) for part in (readings, X) if part is not None)):
        return None, problems
    kept = track.rows_from(first)
    is_skipped = is_renamed | (
        counts_at(readings.times, readings.times) < counts_at(kept.observed().times, readings.times)
    )
    if is_skipped.any():
        is_new = ~np.isin(readings.times + 1j * readings.values, kept.times + 1j * kept.values)
        problems += [_RENAMED if is_renamed else _TIED] * bool((is_skipped & is_new & ~np.isnan(readings.values)).any())
        readings = Timed(readings.times[~is_skipped], readings.values[~is_skipped])
    # A moving sum comes out a little different from each starting row.
    rows, is_changed = _overwritten(kept, readings, X, 1e-9 if is_transformed else 0.0)
    if is_transformed:
        return None, problems + [_FROM_A_TRANSFORMER] * bool(is_changed.any())
    if not is_changed.any():
        return None, problems
    changed = rows[is_changed].observed()
    _check(panel, key, changed, all_X)
    return (track.rewritten(first, rows), changed), problems


def _unconfirmed(track: Track, X: Timed, readings: Timed) -> Timed:
    """X without the leading rows that tell a track nothing. Streams often send all of X with each reading.

    Those are the rows from before the series' first reading, and the rows that the track keeps just as they are.
    """
    if np.isinf(track.forgotten):
        first = min(times.min(initial=np.inf) for times in (readings.times, *(own.times[:1] for own in track.history)))
        X = Timed(*(part[np.searchsorted(X.times, first) :] for part in X))
    for piece in track.history:
        times, values = X.times[: len(piece)], X.values[: len(piece)]
        is_cut_between_times = len(X.times) == len(times) or not len(times) or X.times[len(times)] > times[-1]
        if not (is_cut_between_times and np.array_equal(times, piece.times) and values.tobytes() == piece.X.tobytes()):
            break
        X = Timed(X.times[len(piece) :], X.values[len(piece) :])
    return X


def _within_kept_rows(panel: Panel, track: Track, given: Stamped) -> tuple[Timed, int]:
    """The given rows that a track can take as revisions, and the number of older values."""
    count = int(np.searchsorted(given.ticks, track.cutoff, side="right"))
    times = panel.clock.times(given.ticks[:count])
    if np.isfinite(track.forgotten) or track.is_provisional:
        n_older = int(np.searchsorted(times, track.forgotten, side="right"))
    else:  # the filter before the kept rows cannot go back
        n_older = int(np.searchsorted(times, track.history[0].times[0]))
    return Timed(times[n_older:], given.values[n_older:count]), int(np.sum(~np.isnan(given.values[:n_older])))


def _overwritten(kept: Rows, readings: Timed, X: Timed | None, rtol: float) -> tuple[Rows, Mask]:
    """Kept rows with the given values of y and X in place of their own, and which of the resulting rows changed."""
    before = kept.with_blanks(readings.times[ranks_in_ties(readings.times) >= counts_at(kept.times, readings.times)])
    if X is not None:
        before = before.with_gaps(X.times)
    values, regressors = np.full(len(before), np.nan), np.full(before.X.shape, np.nan)
    values[np.searchsorted(before.times, readings.times) + ranks_in_ties(readings.times)] = readings.values
    if X is not None:
        positions, has_row = matching_rows(X.times, before.times)
        regressors[has_row] = X.values[positions[has_row]]
    new_y, new_X = _differs(values, before.values, rtol), _differs(regressors, before.X, rtol)
    rows = Rows(before.times, np.where(new_y, values, before.values), np.where(new_X, regressors, before.X))
    return rows, new_y | new_X.any(axis=1)


def _differs(given: Array, kept: Array, rtol: float) -> Mask:
    return ~np.isnan(given) & ~(np.abs(given - kept) <= rtol * np.abs(kept))


def _check(panel: Panel, key: Key, readings: Rows, X: Timed | None) -> None:
    """Refuse revised readings that the series' model cannot take, or that have no row of X."""
    if (current := panel.tracks[key].start) is not None:
        current.check(readings)
    lacks_X = np.isnan(readings.X).all(axis=1) & ~np.isin(readings.times, [] if X is None else X.times)
    if panel.x_columns and lacks_X.any():
        label = panel.clock.labels_at(readings.times[lacks_X])[0]
        raise ValueError(f"X has no row for the late reading at {label} of {panel.name_of(key)!r}. Pass X for it.")
    notices.warn_of_carried_X(panel.count_carried(readings.X))


def _all_count(track: Track, readings: Rows) -> bool:
    """Whether a track's filter uses all of some revised readings, but for any that the user declared to be ignored."""
    if track.start is None or track.is_provisional:
        return True
    readings = readings[~is_ignored(track.events, readings.times)]
    passed_over = [readings.times[track.start.ignores(readings)]]
    if np.isin(readings.times, track.outliers).any():
        passed_over.append(np.intersect1d(track.outliers, track.outlier_times()))
    if track.start.skips_history:
        passed_over.append(track.rows.times[np.isnan(track.start.advance(track.rows)[1].mean())])
    return not np.isin(readings.times, np.concatenate(passed_over)).any()
