"""Between steps 1 and 2: the breaks of a series, found in what a pilot fit leaves of it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.components.events import IGNORE, LEVEL, SEASON, SLOPE, STOP, Event, edges_of, is_ignored
from sktime_bdlm.engine.data import Data, Options, prepare
from sktime_bdlm.engine.estimator import fit_pilot, pilot_effects
from sktime_bdlm.engine.families import Normal
from sktime_bdlm.engine.scales import LOGGED, PLAIN, ROOT, Support
from sktime_bdlm.engine.structure import propose
from sktime_bdlm.engine.terms import Structure
from sktime_bdlm.estimation.season_changes import season_change
from sktime_bdlm.estimation.shock_search import FEWEST_READINGS, explain, recurs
from sktime_bdlm.estimation.shocks import EPISODE, Series
from sktime_bdlm.estimation.still_runs import still_runs
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.transformed import Transform
from sktime_bdlm.kernels.auxiliary import BEND, SHIFT
from sktime_bdlm.kernels.observation import LASTING
from sktime_bdlm.kernels.order_statistics import median
from sktime_bdlm.series.clock import Clock

# A break's base is the median of this many readings before it.
_BASE_READINGS = 12
# Errors below this share of the series' standard deviation count as that large. So a kink that no plot would show is
# no break, however smooth the series is.
_RESOLUTION = 0.03
# The model is told of a shift whose posterior log-odds exceed the first number, and leaves any other to its wandering
# level. A recent shift may yet prove to be an episode, and needs the second number over its age squared as well.
_CLEAR_LOG_ODDS, _DOUBT_OF_RECENT = 4.0, 100.0


def survey(rows: Rows, clock: Clock, options: Options) -> tuple[Data, Structure]:
    """A series prepared with its breaks, and the structure of its model."""
    data = prepare(rows, clock, options)
    if options.detects_breaks and (runs := tuple(_runs(data))):
        data = prepare(rows, clock, options, runs)
    structure = _structure(data)
    if not options.detects_breaks or len(data.sample) < FEWEST_READINGS or not np.ptp(data.sample.values):
        return data, structure
    # The breaks distort the first pilot fit, so they are looked for again in a fit that allows for them.
    if _alter_estimates(found := [replace(event, is_clear=True) for event in _breaks(data, structure, [])]):
        found = _breaks(data, structure, found)
    if not _alter_estimates(found):
        return replace(data, breaks=_joined([*data.breaks, *found], data.gap)), structure
    data = prepare(rows, clock, options, _joined([*data.breaks, *found], data.gap))
    return data, _structure(data)


def _alter_estimates(breaks: list[Event]) -> bool:
    return any(event.kind == IGNORE or event.edges() for event in breaks)


def _structure(data: Data) -> Structure:
    """The terms of all families. The square root lies between the other scales, so it serves for the pilot fit."""
    name = ROOT if data.sample.values.min() >= 0 and data.sample.values.any() else PLAIN
    return propose(data, lambda structure: fit_pilot(Normal(name, data, Support()), structure))


def _departure(kind: str, times: Array, values: Array, first: int, end: int) -> Event:
    """An event for some readings, with their mean departure from the readings around them."""
    around = np.append(values[:first][-_BASE_READINGS:], values[end:][:_BASE_READINGS])
    last, std = np.inf if kind == STOP else times[end - 1], np.std(around) / np.sqrt(len(around))
    return Event(
        kind,
        times[first],
        last,
        np.mean(values[first:end]) - np.mean(around),
        std,
        base=np.mean(around),
        is_declared=False,
    )


def _runs(data: Data) -> Iterator[Event]:
    """The runs of one value, and the runs of faults, that neither X nor a holiday marks."""
    screening, holidays = data.training.screening, data.holiday_block()
    is_read = ~np.isnan(data.rows.values) & ~np.isin(data.rows.values, screening.codes)
    seen, is_fault = data.rows[is_read], screening.faults[is_read]
    marks = (
        seen.X
        if holidays is None
        else np.column_stack([seen.X, holidays.is_holiday(seen.times - data.training.origin)])
    )
    edges = np.flatnonzero(np.diff(is_fault, prepend=False, append=False)).reshape(-1, 2)
    faulty = [(first, end) for first, end in edges.tolist() if end - first > LASTING and end < len(seen)]
    events = []
    for first, end in {*still_runs(seen.values), *faulty}:
        if first and _is_marked(marks, first, end):
            continue
        if len(seen) - end > LASTING:
            events.append(_departure(IGNORE, seen.times, seen.values, first, end))
        elif end == len(seen) and first > 1 and seen.values[-1] == 0 == seen.values.min():
            yield _departure(STOP, seen.times, seen.values, first, end)
    yield from _joined(events, data.gap)


def _is_marked(marks: Array, first: int, end: int) -> bool:
    """Whether some column has one value throughout a run of rows, which it seldom has elsewhere."""
    is_same = marks == marks[first]
    return bool(np.any(is_same[first:end].all(axis=0) & (np.delete(is_same, slice(first, end), 0).mean(axis=0) < 0.5)))


def _joined(events: list[Event], gap: float) -> tuple[Event, ...]:
    """Events in order of time, with episodes that touch made one."""
    joined = [event for event in events if event.kind != IGNORE]
    for event in sorted((event for event in events if event.kind == IGNORE), key=lambda event: event.start):
        if joined and (last := joined[-1]).kind == IGNORE and event.start <= last.end + 1.5 * gap:
            mean = np.average([last.mean, event.mean], weights=[own.end - own.start + gap for own in (last, event)])
            joined[-1] = replace(last, end=max(last.end, event.end), mean=float(mean))
        else:
            joined.append(event)
    return tuple(sorted(joined, key=lambda event: event.start))


def _evenest_scale(data: Data) -> str:
    """The scale on which the changes between readings are likeliest, as in Box and Cox's method with Laplace errors."""
    values, fits = data.sample.values, {}
    for name in [PLAIN, ROOT, LOGGED][: 1 + (values.min() >= 0) + (values.min() > 0)]:
        transform = Support().transform(name, values)
        slopes = transform.undo(transform.apply(np.maximum(values, transform.least) if name != PLAIN else values))[1]
        fits[name] = np.log(np.mean(np.abs(np.diff(transform.apply(values))))) + np.mean(np.log(slopes))
    return min(fits, key=lambda name: fits[name])


def _breaks(data: Data, structure: Structure, earlier: list[Event]) -> list[Event]:
    """The breaks in the sample, given a pilot fit that allows for those of an earlier search."""
    family = Normal(_evenest_scale(data), replace(data, breaks=(*data.breaks, *earlier)), Support())
    times, values, y = data.sample.times + data.training.origin, data.sample.values, family.linked
    # Short episodes stay in the pilot fit, since they may be the weekends of a new seasonal pattern.
    long = [event for event in earlier if event.end - event.start > min(data.periods, default=0)]
    is_episode, declared = is_ignored(long, times), edges_of(data.declared)
    effects, kept, events = pilot_effects(family, structure, is_episode), np.flatnonzero(~is_episode), []
    # Half the step between a coarse sensor's values, or between small counts, is no break either.
    step = np.ptp(family.transform.apply(median(values) + np.array([0, np.diff(np.unique(values)).min()])))
    least = float(max(_RESOLUTION * np.std(y), step / 2)) ** 2
    for period in () if any(edge.kind == SEASON for edge in declared) else data.periods:
        turns = data.cycle(period).turns(data.sample.times[kept])
        if change := season_change(turns, (y - effects)[kept], round(period / data.gap), least):
            y, largest = y - np.bincount(kept, change.effects, len(y)), max(change.effects, key=abs)
            events.append(_sized(SEASON, family.transform, times, values, kept[change.first], largest, change.std))
            break
    is_known = np.isin(np.arange(len(y)), np.searchsorted(times, [edge.start for edge in declared]))
    found = explain(Series.of((times - times[0]) / data.gap, y, effects, is_known, least))
    for shock in found.shocks:
        about = family.transform, times, values, shock.first
        if shock.kind == BEND:
            events.append(_sized(SLOPE, *about, *found.size(shock) / data.gap))
        elif any(recurs(found, shock, period / data.gap) for period in data.periods):
            continue
        elif shock.kind == SHIFT:
            needed = _CLEAR_LOG_ODDS + _DOUBT_OF_RECENT / (len(y) - shock.first) ** 2
            events.append(replace(_sized(LEVEL, *about, *found.size(shock)), is_clear=found.log_odds(shock) > needed))
        elif shock.kind == EPISODE and shock.end - shock.first > LASTING:
            events.append(_departure(IGNORE, times, values, shock.first, shock.end))
    return events


def _sized(kind: str, transform: Transform, times: Array, values: Array, first: int, mean: float, std: float) -> Event:
    """A lasting event from one reading on, whose size on some scale is converted at the level before it."""
    base = np.mean(transform.apply(values[:first][-_BASE_READINGS:]))
    (before, after), (_, slope) = transform.undo(np.array([base, base + mean]))
    return Event(kind, times[first], mean=after - before, std=slope * std, base=before, is_declared=False)
