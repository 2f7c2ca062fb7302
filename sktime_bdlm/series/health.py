"""Whether a sensor is silent or frozen, judged by its own habits of gaps and repeats."""

from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.estimation.training_data import usual_gap
from sktime_bdlm.filters.base import Rows

OK, SILENT, FROZEN = "ok", "silent", "frozen"
# A gap or a run is unusual once the sensor's habits give it this chance, and never before this many readings.
_CHANCE, _SHORTEST = 1e-5, 3
# A gap or a run that the record holds this often is a habit, such as a night or a weekend.
_HABITUAL = 3
# With no record to go by, the limits are this many steps and readings.
_UNKNOWN = 24.0
# A block of this many readings flickers if it has at most so many values, and its range is under this share of that of
# nine in ten earlier blocks.
_BLOCK, _FLICKER_VALUES, _FLICKER = 24, 4, 0.03


class Habits(NamedTuple):
    """The longest gap in steps, and the longest run of one value in readings, that are nothing unusual."""

    longest_gap: float = np.nan
    longest_run: float = np.nan

    @classmethod
    def of(cls, rows: Rows | None) -> "Habits":
        """The habits that some rows show."""
        if rows is None or len(seen := rows.observed()) < 10:
            return cls(_UNKNOWN, _UNKNOWN)
        gap = usual_gap(seen.times)
        changes = np.flatnonzero(np.diff(seen.values))
        if not len(changes):
            return cls(gap * _longest_usual(np.diff(seen.times) / gap), np.inf)
        runs = np.diff(changes, prepend=-1, append=len(seen) - 1)
        return cls(gap * _longest_usual(np.diff(seen.times) / gap), _longest_usual(runs.astype(float)))


def _longest_usual(lengths: Array) -> float:
    """The limit for gaps or runs of some lengths, of which the rare longest ones may have been faults themselves."""
    lengths = np.sort(np.maximum(np.round(lengths), 1))
    habitual = lengths[-min(_HABITUAL, len(lengths))]
    extra = np.minimum(lengths[lengths > 1], 2 * habitual) - 1
    # The chance that a gap or a run starts, and that it goes on. Both are geometric, and start from a slight prior.
    starts = (len(extra) + 0.5) / (len(lengths) + 1)
    goes_on = max((extra.sum() - len(extra) + starts) / (extra.sum() + 1), starts if starts < 0.5 else 0.0)
    return float(max(1 + np.log(_CHANCE / starts) / np.log(goes_on), 1.5 * habitual, _SHORTEST))


def _is_same(values: Array, others: Array) -> Mask:
    """Equality to within the last digits, which a file rounds when it carries a reading over."""
    return np.isclose(values, others, rtol=1e-14, atol=0)


class Pulse(NamedTuple):
    """The latest reading."""

    heard: float = np.nan  # its time
    reading: float = np.nan
    repeats: float = 0.0  # the number of readings in a row that have had its value

    @classmethod
    def of(cls, rows: Rows | None, cutoff: float) -> "Pulse":
        """The pulse after some rows, or if they hold no reading, one from the cutoff."""
        if rows is None or not len(seen := rows.observed()):
            return cls(cutoff)
        count = np.argmax(np.append(~_is_same(seen.values[::-1], seen.values[-1]), True))
        return cls(float(seen.times[-1]), float(seen.values[-1]), float(count))


def check_health(times: Array, values: Array, habits: Habits, pulse: Pulse) -> tuple[Array, Array]:
    """Each row's health, and (rows, 3) the `Pulse` after it. A reading that ends a long silence says so too."""
    is_seen = ~np.isnan(values)
    readings = np.append(pulse.reading, values[is_seen])
    order = np.arange(len(readings))
    starts = np.maximum.accumulate(order * np.append(False, ~_is_same(readings[1:], readings[:-1])))
    repeats = order - starts + np.where(starts == 0, pulse.repeats, 1.0)
    heard, latest = np.append(pulse.heard, times[is_seen]), np.cumsum(is_seen)
    was_omitted = np.diff(times, prepend=pulse.heard) > habits.longest_gap
    is_silent = (times - heard[latest - is_seen] > habits.longest_gap) & (~is_seen | was_omitted)
    health = np.where(is_silent, SILENT, np.where(repeats[latest] > habits.longest_run, FROZEN, OK))
    return health, np.column_stack([heard, readings, repeats])[latest]


def ends_frozen(seen: Rows) -> bool:
    """Whether some readings end in a run of one value, or in a flicker, that the habits before cannot explain."""
    repeats = int(Pulse.of(seen, 0.0).repeats)
    if repeats > _SHORTEST and repeats > Habits.of(seen[: len(seen) - repeats + 1]).longest_run:
        return True
    if not 1 < len(np.unique(seen.values[-_BLOCK:])) <= _FLICKER_VALUES:
        return False
    ranges = np.ptp(seen.values[len(seen) % _BLOCK :].reshape(-1, _BLOCK), axis=1)
    lively = np.flatnonzero(ranges > ranges[-1:] / _FLICKER)
    return len(lively) >= _HABITUAL and len(lively) > 0.9 * (lively[-1] + 1)
