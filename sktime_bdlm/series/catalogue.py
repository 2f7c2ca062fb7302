"""The series of a panel that have fallen behind the others, or have ended."""

from collections.abc import Mapping

import numpy as np

from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.step import DAY
from sktime_bdlm.series.track import Track

# A report is often late by the first number of steps, and at most by the second. With steps longer than a day, the
# second number counts days.
USUAL_DELAY, _LONGEST_DELAY = 3, 20


def delays(tracks: Mapping[Key, Track], clock: Clock, confirmed: bool = False) -> dict[Key, float]:
    """The steps from each series' last reading, or from its last row if it has none, to the panel's latest reading.

    With ``confirmed``, one mistyped date leaves no series behind.
    """
    last = {key: track.last_reading for key, track in tracks.items()}
    fitted = {key: last[key] for key, track in tracks.items() if track.filter is not None}
    latest = _confirmed_time(tracks, fitted) if confirmed else max(fitted.values(), default=-np.inf)
    cutoffs = clock.times(np.array([track.cutoff for track in tracks.values()]))
    return {
        key: max(latest - (time if np.isfinite(time) else cutoff), 0.0)
        for (key, time), cutoff in zip(last.items(), cutoffs, strict=True)
    }


def _confirmed_time(tracks: Mapping[Key, Track], last: Mapping[Key, float]) -> float:
    """The latest reading's time, counted as at most a step after the reading before it in its series.

    Where a series keeps no rows to show that reading, the second latest series stands in.
    """
    runner_up = sorted([-np.inf, *last.values()])[-2]
    before = {key: tracks[key].last_reading_before(time) for key, time in last.items()}
    return max(min(time, (before[key] if before[key] < time else runner_up) + 1) for key, time in last.items())


def has_ended(track: Track, delay: float, clock: Clock) -> bool:
    """Whether a series has gone without a reading for longer than a report may be late, and than in any kept gap."""
    days = 1.0 if clock.duration is None else max(clock.duration / DAY, 1.0)
    if delay <= max(_LONGEST_DELAY / days, USUAL_DELAY):
        return False
    return bool(delay >= np.diff(track.rows.observed().times).max(initial=0))
