"""The events that a user declares, from their labels to the filter of a series."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from sktime_bdlm._checks import as_list, check_choice, check_numbers, is_number
from sktime_bdlm._plain import register
from sktime_bdlm._reports import report
from sktime_bdlm._typing import Array
from sktime_bdlm.components.events import DATUM, IGNORE, LEVEL, SEASON, Event, is_ignored
from sktime_bdlm.estimation.training_data import JUMP, usual_gap, variance_of
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.masking import Ignoring
from sktime_bdlm.series.clock import Clock

# Until its first reading, a change of unknown size has a standard deviation of this share of a positive level.
# A vaguer one would raise the mean of a forecast that is skewed or floored.
_ANNOUNCED_CHANGE = 0.3
# From its first reading on, a new seasonal pattern may differ by this many of the series' standard deviations.
_NEW_SEASON = 3.0
# An event's base is the mean forecast over its first cycle, of at most so many readings.
_MOST_AVERAGED = 100


@dataclass(frozen=True)
class Intervention:
    """A known event, for a forecaster's ``interventions`` or its ``intervene``.

    Parameters
    ----------
    start : time label
        The first time that the event affects, in the past or the future, such as ``"2024-03-01"``.
    end : time label, optional
        The last such time. A partial date covers its whole period, as in a pandas slice: ``"2024-03"`` ends with
        March. By default the event is permanent.
    kind : "level", "season", "ignore" or "datum", default="level"
        - ``"level"``: the level jumps at ``start``, and back after ``end``.
        - ``"season"``: the seasonal pattern is learned again from ``start``, and once more after ``end``.
        - ``"ignore"``: the readings from ``start`` to ``end`` are treated as missing. Without ``end``, only the
          time or day that ``start`` names is ignored.
        - ``"datum"``: the zero point of the measurement moved, as when an instrument is replaced. Forecasts follow
          the shifted readings, but the reliability functions subtract the shift.
    series : label or list of labels, optional
        The names of the series of a panel to which the event applies. By default, all.
    size : float or (mean, std), optional
        What a ``"level"`` or ``"datum"`` event adds, in the units of y, if that is known ahead. A single number is
        taken as exact. By default the size is learned from the readings.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_bdlm import BDLM, Intervention, Trend
    >>> model = BDLM([("level", Trend())], obs_var=1.0, state_var=0.1).fit(pd.Series([10.0] * 20))
    >>> model.intervene(Intervention(21, 22, size=5)).predict(4).round(1).tolist()
    [10.0, 15.0, 15.0, 10.0]
    """

    start: Any
    end: Any = None
    _: KW_ONLY
    kind: str = LEVEL
    series: Any = None
    size: Any = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, (LEVEL, SEASON, IGNORE, DATUM))
        if len(as_list(self.start)) != 1 or len(as_list(self.end)) > 1:
            raise ValueError("An Intervention has one start and at most one end. For several events, give a list.")
        if self.size is not None and self.kind in (SEASON, IGNORE):
            raise ValueError(f"An intervention of the kind {self.kind!r} has no size. Leave size unset.")
        if self.series is not None and not as_list(self.series):
            raise ValueError("series is empty. Name at least one, or leave it unset for all.")
        self._moments()

    def _moments(self) -> Array:
        """The mean and the standard deviation of the size, of which the second is NaN if the size is unknown."""
        if self.size is None:
            return np.array([0.0, np.nan])
        moments = check_numbers("size", (self.size, 0) if is_number(self.size) else self.size)
        if moments.shape != (2,) or moments[1] < 0:
            raise ValueError(f"size must be a number, or (mean, std) with std at least 0, not {self.size!r:.60}.")
        return moments

    def _event(self, clock: Clock) -> Event:
        (start,), last = clock.times_of("interventions", self.start), self.end
        if last is None and self.kind == IGNORE:
            last = self.start
        end = np.inf if last is None else clock.end_of("interventions", last)
        if end < start:
            raise ValueError(f"An intervention ends at {self.end!r}, before its start at {self.start!r}. Swap them.")
        return Event(self.kind, float(start), end, *self._moments().tolist())


register("intervention", Intervention, lambda intervention: dict(vars(intervention)), Intervention)


def flattened(arguments: Iterable[Any]) -> list[Any]:
    """The arguments of ``intervene`` as one list. Each may be an intervention or a list of them."""
    return [one for given in arguments for one in (given if isinstance(given, list) else [given])]


def events_by_series(
    interventions: Any, clock: Clock, names: Collection[Any], skips_unknown: bool = False
) -> dict[Any, list[Event]]:
    """The events of each named series that has any, from some `Intervention` objects or plain times."""
    found: dict[Any, list[Event]] = {}
    for given in as_list(interventions):
        own = given if isinstance(given, Intervention) else Intervention(given)
        event = own._event(clock)
        # A tuple is the name of one series of a hierarchy.
        named = [own.series] if isinstance(own.series, tuple) else as_list(own.series)
        for name in named or names:
            if name in names:
                found.setdefault(name, []).append(event)
            elif not skips_unknown:
                raise ValueError(f"An intervention names the series {name!r}, but y has {list(names)!r:.100}.")
    return found


def merged(earlier: Iterable[Event], later: Iterable[Event]) -> tuple[Event, ...]:
    """Events in order of time. A later one replaces an earlier one of the same kind, start and end."""
    return tuple(sorted({event.key: event for event in (*earlier, *later)}.values(), key=lambda event: event.start))


def _with_numbers(event: Event, values: Array, base: float) -> Event:
    """An event with its base, and with the doubt about an unknown size measured by some readings."""
    event, spread = replace(event, base=base), np.sqrt(variance_of(values))
    if event.kind == SEASON:
        return replace(event, std=spread, late_std=_NEW_SEASON * spread)
    if not np.isnan(event.std):
        return event
    vague, is_positive = np.sqrt(JUMP) * spread, event.kind == LEVEL and values.min() >= 0 and base > 0
    return replace(event, std=min(vague, _ANNOUNCED_CHANGE * base) if is_positive else vague, late_std=vague)


def _for_filter(event: Event, before: Filter, later: Rows, seen: Rows) -> list[Event]:
    """What a filter takes for an event, given that filter just before it, the rows after that, and all readings."""
    gap, period = usual_gap(seen.times), min(before.periods, default=0)
    if event.kind == SEASON and not period:
        raise ValueError("An intervention of the kind 'season' needs a model with a season. Give the model sp.")
    times = event.start + gap * np.arange(np.clip(round(period / gap), 1, _MOST_AVERAGED))
    rows = later.with_gaps(times := times[event.covers(times)])
    if event.moves_level:  # an earlier statement of this event must not count towards its base
        before = before.with_events([replace(event, mean=0.0, std=0.0, late_std=1.0, base=1.0)])
    forecast = before.advance(rows[rows.times <= times[-1]].blank())[1]
    base = float(np.mean(forecast.mean()))
    values = seen.values if len(seen) > 1 else forecast.quantiles([0.01, 0.99]).ravel()
    event = _with_numbers(event, values, base if np.isfinite(base) else float(np.median(values)))
    if event.kind == LEVEL and event.base + event.mean < (floor := forecast.bounds()[:, 0].max()):
        report(
            f"An intervention's size of {event.mean:g} would take the usual reading of {event.base:.4g} below "
            f"{floor:g}, so the level falls only to that bound. For a closure or a shutdown, use a column of X, or "
            "the kind 'ignore'."
        )
        event = replace(event, mean=floor - event.base)
    return event.edges() if event.kind == SEASON else [event]


def _visible(events: Iterable[Event], first: float) -> Iterator[Event]:
    """The changes that some events bring after a first reading. Of an event that is under way, only the end shows."""
    for event in events:
        if event.kind != IGNORE and event.start > first:
            yield event
        elif event.kind != IGNORE and first <= event.end < np.inf:
            yield replace(event, start=event.after_end, end=np.inf, mean=-event.mean)


def _changed(current: Filter, events: Sequence[Event]) -> Filter:
    return current.with_events(events) if events else current


def tell(events: Sequence[Event], current: Filter, rows: Rows, seen: Rows, first: float) -> Callable[[Filter], Filter]:
    """A function that tells a filter of some events.

    ``rows`` follow the filter ``current``, and ``seen`` holds all kept readings. The filter begins at ``first``.
    """
    ignored, told, done = [event for event in events if event.kind == IGNORE], [], 0
    current = Ignoring.around(current.without_breaks(events), ignored)
    for event in merged((), _visible(events, first)):
        span = slice(done, done := int(np.searchsorted(rows.times, event.start)))
        current = current.absorb(rows[span])
        told += (own := _for_filter(event, current, rows[done:], seen))
        current = current.with_events(own)
    return lambda other: Ignoring.around(_changed(other.without_breaks(events), told), ignored)


def with_declared(build: Callable[[Rows], Filter], rows: Rows, events: Sequence[Event]) -> Filter:
    """The filter that is built from some rows, told of some events.

    Estimation sees no ignored reading, and learns from ``Rows.events`` where the series may jump.
    """
    if not events:
        return build(rows)
    usable = rows.with_values(np.where(is_ignored(events, rows.times), np.nan, rows.values))
    if not len(seen := usable.observed()):
        raise ValueError("Every reading lies in a period to ignore. Shorten that intervention.")
    rough = [_with_numbers(event, seen.values, float(np.median(seen.values))) for event in events]
    start = build(replace(usable, events=merged(rows.events, rough)).from_first_reading())
    known = start.event_sizes()
    return tell([event for event in events if event.key not in known], start, usable, seen, seen.times[0])(start)
