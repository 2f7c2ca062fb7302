"""Whether a gauge's latest readings still measure the load."""

from collections.abc import Iterator

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.components.events import DATUM
from sktime_bdlm.estimation.screening import robust_scale
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.kernels.observation import LASTING
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.health import Habits, ends_frozen
from sktime_bdlm.series.track import Track

_FROZEN = (
    "is frozen: its latest readings have almost stopped changing, so its reliability index is NaN. To go on from the "
    "readings before them, declare the frozen period with Intervention(start, end, kind='ignore')."
)
# A jump begins with an error of this many usual standard deviations.
_SUDDEN = 5.0
# The readings after a jump lie this many standard deviations from what was forecast before it.
_JUMP = 6.0
# A level is the median of up to this many readings.
_SPAN = 24


def check_gauge(track: Track | None, side: float, clock: Clock) -> tuple[bool, str]:
    """Whether a gauge is frozen, and any warning about it. ``side`` is the sign of the dangerous direction."""
    if track is None or track.start is None or not len(rows := track.rows):
        return False, ""
    if ends_frozen(seen := rows[~track.start.ignores(rows)].observed()):
        return True, _FROZEN
    if jumps := [time for time, size in _jumps(track, side) if _has_stayed(track, seen, time, side * size)]:
        return False, (
            f"jumped away from its limit at {clock.labels_at(np.array(jumps[:1]))[0]} and has stayed there, which "
            "raises its index. No declared event covers that jump. If the gauge was replaced or zeroed, give its first "
            "settled reading as Intervention(time, kind='datum'), and any readings in between as kind='ignore'. "
            "If the load has truly fallen, declare Intervention(time)."
        )
    last = seen.times[-1:] if len(seen) else np.array([track.last_reading])
    if np.isfinite(last[0]) and clock.times(np.array([track.cutoff]))[0] - last[0] > Habits.of(seen).longest_gap:
        return False, f"is silent, so its reliability index uses no readings since {clock.labels_at(last)[0]}."
    return False, ""


def _jumps(track: Track, side: float) -> Iterator[tuple[float, float]]:
    """The time and the size of each sudden fall towards safety that the next readings bear out."""
    current, rows, done = track.start, track.rows, 0
    assert current is not None
    forecast = current.advance(rows)[1]
    errors = side * (rows.values - forecast.mean())
    errors[track.was_excused()] = np.nan
    if not len(readings := np.flatnonzero(~np.isnan(errors))):
        return
    # A jump among the training readings inflates the fitted variances, but not a robust scale of the errors.
    stated = np.median(forecast[readings].robust_std())
    observed = robust_scale(errors[readings])
    share = observed / stated if 0 < observed < stated else 1.0
    is_sudden = errors[readings] < -_SUDDEN * share * stated
    edges = np.array([time for event in track.events if event.moves_level for time in (event.start, event.after_end)])
    for first in np.flatnonzero(is_sudden & ~np.append(False, is_sudden[:-1])):
        later = readings[first:][:_SPAN]
        later = later[rows.times[later] < edges[edges > rows.times[later[0]]].min(initial=np.inf)]
        if len(later) >= LASTING:
            current, done = current.absorb(rows[done : later[0]]), later[0]
            expected = current.forecast(rows[done : later[-1] + 1])[later - done]
            size = float(np.median(side * (expected.mean() - rows.values[later])))
            if size > _JUMP * share * np.median(expected.robust_std()):
                yield float(rows.times[done]), size


def _has_stayed(track: Track, seen: Rows, time: float, fall: float) -> bool:
    """Whether over half of a fall at some time remains in the latest readings, measured from the old zero."""
    values: Array = seen.values
    sizes = {} if track.filter is None else track.filter.event_sizes()
    for event in (event for event in track.events if event.kind == DATUM and event.key in sizes):
        values = values - sizes[event.key][0] * event.covers(seen.times)
    before, after = values[seen.times < time][-_SPAN:], values[seen.times >= time][-_SPAN:]
    return bool(len(before) and (np.median(before) - np.median(after)) / fall > 0.5)
