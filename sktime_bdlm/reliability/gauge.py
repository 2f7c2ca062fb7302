"""Whether a gauge's latest readings still measure the load."""

import numpy as np

from sktime_bdlm.components.events import DATUM
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.kernels.observation import LASTING
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.health import ends_frozen
from sktime_bdlm.series.track import Track

_FROZEN = (
    "is frozen: its latest readings repeat one value for unusually long, so its index is NaN. To go on from the "
    "readings before them, declare the frozen period with Intervention(start, end, kind='ignore')."
)
# A jump is this many times the change between readings that one in a hundred exceeds.
_JUMP = 5.0
# A level is the median of up to this many readings.
_SPAN = 24


def check_gauge(track: Track | None, side: float, clock: Clock) -> tuple[bool, str]:
    """Whether a gauge is frozen, and any warning about it. ``side`` is the sign of the dangerous direction."""
    if track is None or track.start is None:
        return False, ""
    rows = track.rows
    if ends_frozen(seen := rows[~track.start.ignores(rows)].observed()):
        return True, _FROZEN
    if (time := _undeclared_jump(track, seen, side)) is None:
        return False, ""
    return False, (
        f"jumped away from its limit at {clock.labels_at(np.array([time]))[0]} and has stayed there, which raises its "
        "index. If the gauge was replaced or zeroed, declare that with Intervention(time, kind='datum'). If the load "
        "has truly fallen, declare it with Intervention(time)."
    )


def _undeclared_jump(track: Track, seen: Rows, side: float) -> float | None:
    """The time of the latest jump in the safe direction that no event explains, and that has not been undone."""
    if len(seen) <= 2 * LASTING or track.filter is None:
        return None
    values, is_declared = side * seen.values, np.zeros(len(seen) - 1, bool)
    sizes = track.filter.event_sizes()
    for event in (event for event in track.events if event.moves_level):
        is_declared |= np.diff(event.covers(seen.times))
        if event.kind == DATUM and event.key in sizes:
            values = values - side * sizes[event.key][0] * event.covers(seen.times)
    falls = -np.diff(values)
    least = _JUMP * np.quantile(np.abs(falls[falls != 0]), 0.99, method="lower") if falls.any() else np.inf
    for first in np.flatnonzero((falls > least) & ~is_declared)[::-1] + 1:
        before, after = np.median(values[:first][-_SPAN:]), values[first:]
        if before - max(np.median(after[:_SPAN]), np.median(after[-_SPAN:])) > falls[first - 1] / 2:
            return float(seen.times[first])
    return None
