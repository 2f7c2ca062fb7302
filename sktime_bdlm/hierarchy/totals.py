"""The readings, regressors and events of a total, from those of its parts.

A total is modelled like for like: its whole history is the sum of the series that it holds today. So a launch or a
gap in one part makes no jump in the total.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.components.events import Event, EventKey, is_ignored
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.series.interventions import merged
from sktime_bdlm.series.track import Track

# A total is missing at a time at which more than this share of its size is carried over from other times.
_MOST_CARRIED = 0.2
# The usual size of a part is its mean over this many readings, which span a day of hours or two years of months.
_N_RECENT = 24
# The standard deviation of a coming jump of unknown size, as a share of the size of the part that jumps.
_UNKNOWN_JUMP = 0.5


def summed_rows(parts: Sequence[Track], since: float) -> Rows:
    """A total's rows from a time on. A part with no reading at some time counts with its previous one, or its first."""
    recent = [track.rows_from(since) for track in parts]
    rows = with_mean_X(recent)
    total, size, carried = np.zeros((3, len(rows)))
    for track, own in zip(parts, recent, strict=True):
        seen = _usable(track, own)
        if not np.isin(rows.times, seen.times).all():
            seen = _usable(track, track.rows)
        if len(seen):
            latest = np.maximum(np.searchsorted(seen.times, rows.times, side="right") - 1, 0)
            values, is_carried = seen.values[latest], seen.times[latest] != rows.times
            # A zero that is carried over, as from a closed day or a slow first day, may stand for a large reading.
            known_by = np.where(rows.times < seen.times[0], min(_N_RECENT, len(seen)) - 1, latest)
            sizes = np.maximum(np.abs(values), is_carried * _recent_sizes(seen.values, known_by))
            total, size, carried = total + values, size + sizes, carried + is_carried * sizes
    return rows.with_values(np.where(carried > _MOST_CARRIED * size, np.nan, total))


def _recent_sizes(values: Array, positions: Integers) -> Array:
    """The mean absolute value of the latest readings up to each of some positions."""
    sums, firsts = np.append(0.0, np.cumsum(np.abs(values))), np.maximum(positions + 1 - _N_RECENT, 0)
    return np.asarray((sums[positions + 1] - sums[firsts]) / (positions + 1 - firsts))


def _usable(track: Track, rows: Rows) -> Rows:
    return rows[~is_ignored(track.events, rows.times)].observed()


def with_mean_X(parts: Sequence[Rows]) -> Rows:
    """Rows with no readings at all the times of some parts, with the mean of the parts' X."""
    times = np.unique(np.concatenate([own.times for own in parts]))
    sums, counts = np.zeros((2, len(times), parts[0].X.shape[1]))
    for own in parts if sums.size else ():
        slots = np.searchsorted(times, own.times)
        sums[slots] += np.nan_to_num(own.X)
        counts[slots] += ~np.isnan(own.X)
    return Rows(times, np.full(len(times), np.nan), sums / np.where(counts > 0, counts, np.nan))


def summed_events(parts: Sequence[Track]) -> tuple[Event, ...]:
    """The declared jumps of some parts, as jumps of their total."""
    sums: dict[EventKey, Event] = {}
    for track in parts:
        for event in (event for event in track.events if event.moves_level):
            mean, std = _size(track, event)
            earlier = sums.get(event.key, replace(event, mean=0.0, std=0.0))
            sums[event.key] = replace(event, mean=earlier.mean + mean, std=earlier.std + std)
    return merged((), sums.values())


def _size(track: Track, event: Event) -> tuple[float, float]:
    """The mean and the standard deviation of a jump: as the readings show it, or else as it was declared."""
    assert track.filter is not None
    if (known := track.filter.event_sizes().get(event.key)) is not None:
        return float(known[0]), float(np.sqrt(known[1]))
    values: Array = track.rows.observed().values
    return event.mean, _UNKNOWN_JUMP * float(np.sqrt(np.mean(values**2))) if np.isnan(event.std) else event.std
