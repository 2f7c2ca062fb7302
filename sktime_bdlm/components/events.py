"""Events in a series: what they are in steps and numbers, and the state that holds the size of one."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.components.blocks import Block
from sktime_bdlm.kernels.observation import LASTING

LEVEL, SEASON, IGNORE, DATUM, SLOPE, STOP = "level", "season", "ignore", "datum", "slope", "stop"
# Times that differ by less than this many steps are the same time.
_ROUNDING = 1e-9

EventKey = tuple[str, float, float]


@value("event")
class Event:
    """A declared or detected event. Its numbers are in the units of y, until a filter converts them to its scale."""

    kind: str
    start: float
    end: float = np.inf  # the last time that the event covers
    mean: float = 0.0  # of the size, as forecasts across the start expect it
    std: float = 0.0
    # The further standard deviation that the size gets when the first reading arrives. A size that is unknown can
    # thus be learned without prejudice, and yet no forecast carries a vague prior.
    late_std: float = 0.0
    base: float = 0.0  # the usual reading without the event, at which a size is converted to another scale
    is_declared: bool = True
    is_clear: bool = True  # a detected break that is not clear is only reported

    @property
    def key(self) -> EventKey:
        """What makes two events the same one."""
        return self.kind, self.start, self.end

    @property
    def moves_level(self) -> bool:
        """Whether the event adds its size to the readings."""
        return self.kind in (LEVEL, DATUM)

    @property
    def is_temporary(self) -> bool:
        """Whether the event has an end."""
        return self.end < np.inf

    @property
    def after_end(self) -> float:
        """The first time that the event no longer covers."""
        return self.end + 2 * _ROUNDING * max(abs(self.end), 1)

    def covers(self, times: Array) -> Mask:
        """Which times lie from the start to the end."""
        return (times >= self.start - _ROUNDING) & (times <= self.end + _ROUNDING)

    def explains(self, times: Array) -> Mask:
        """Which times have readings that may stand far from their neighbours because of this event."""
        return self.covers(times) & self.moves_level & (self.is_temporary | (times < self.start + 2 * LASTING))

    def supersedes(self, found: "Event") -> bool:
        """Whether this declared event accounts for a detected break, whose place may be off by a few steps."""
        if found.kind == SLOPE or (found.kind == SEASON) != (self.kind == SEASON):
            return False
        if self.kind == IGNORE:  # the series may well come back at another level
            return self.start <= found.start and (found.end if found.kind == IGNORE else found.start) <= self.end
        return self.start - LASTING <= found.start <= (self.end if self.is_temporary else self.start) + LASTING

    def edges(self) -> list["Event"]:
        """Lasting events of an unknown size that stand for this one while parameters are estimated."""
        if self.kind in (IGNORE, STOP, SLOPE) or not self.is_clear:
            return []
        times = [self.start, self.after_end] if self.is_temporary else [self.start]
        std, late_std = float(np.hypot(self.mean, self.std)), self.late_std
        if self.moves_level:
            std, late_std = 0.0, float(np.hypot(std, late_std))
        return [Event(self.kind, time, std=std, late_std=late_std, base=self.base, is_declared=False) for time in times]

    def announced(self) -> "Event":
        """This event with all doubt about its size applied at its start."""
        return replace(self, std=float(np.hypot(self.std, self.late_std)), late_std=0.0)


def edges_of(events: Iterable[Event]) -> tuple[Event, ...]:
    """The `Event.edges` of some events."""
    return tuple(edge for event in events for edge in event.edges())


def unexplained(breaks: Iterable[Event], declared: Sequence[Event]) -> tuple[Event, ...]:
    """The detected breaks that no declared event supersedes."""
    return tuple(found for found in breaks if not any(event.supersedes(found) for event in declared))


def is_explained(events: Iterable[Event], times: Array) -> Mask:
    """Which times some event `Event.explains`."""
    return np.any([np.zeros(len(times), bool), *(event.explains(times) for event in events)], axis=0)


def is_ignored(events: Iterable[Event], times: Array) -> Mask:
    """Which times lie in a period whose readings carry no information."""
    covered = (event.covers(times) for event in events if event.kind == IGNORE)
    return np.any([np.zeros(len(times), bool), *covered], axis=0)


@value("event_size")
class EventBlock(Block):
    """One state, which is zero until a declared event starts and is the event's size from then on.

    The state of a temporary event adds to the signal while the event lasts. A lasting event moves the level, and its
    state only records by how much.
    """

    event: Event
    origin: float  # of the model's times

    @property
    def n_stated(self) -> int:
        return 0

    @property
    def enters_signal(self) -> bool:
        return self.event.is_temporary

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        F[:, column] = self.event.covers(times + self.origin) & self.enters_signal

    def sized_event(self) -> Event:
        return self.event
