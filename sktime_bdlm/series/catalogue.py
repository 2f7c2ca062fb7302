"""The series of a panel that have fallen behind the others, or have ended."""

from collections.abc import Mapping

import numpy as np

from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.step import DAY
from sktime_bdlm.series.track import Track

# A report may be late by this many steps. With steps longer than a day it is this many days, but at least three steps.
_LONGEST_DELAY, _FEWEST_STEPS = 20, 3


def delays(tracks: Mapping[Key, Track]) -> dict[Key, float]:
    """The steps from each fitted series' last reading to the latest reading of any series."""
    last = {key: track.last_reading for key, track in tracks.items() if track.filter is not None}
    latest = max(last.values(), default=0.0)
    return {key: latest - time for key, time in last.items()}


def has_ended(track: Track, delay: float, clock: Clock) -> bool:
    """Whether a series has gone without a reading for longer than a report may be late, and than in any earlier gap."""
    days = 1.0 if clock.duration is None else max(clock.duration / DAY, 1.0)
    if delay <= max(_LONGEST_DELAY / days, _FEWEST_STEPS):
        return False
    return bool(delay >= np.diff(track.rows.observed().times).max(initial=0))
