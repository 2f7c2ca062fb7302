"""Between steps 1 and 2: the breaks of a series, found in what a pilot fit leaves of it."""

from dataclasses import replace

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.components.events import IGNORE, LEVEL, SEASON, SLOPE, STOP, Event, edges_of, is_ignored, unexplained
from sktime_bdlm.engine.data import Data, Options, prepare
from sktime_bdlm.engine.estimator import fit_pilot, pilot_effects
from sktime_bdlm.engine.families import Normal
from sktime_bdlm.engine.scales import LOGGED, PLAIN, ROOT, Support
from sktime_bdlm.engine.structure import propose
from sktime_bdlm.engine.terms import Structure
from sktime_bdlm.estimation.season_changes import season_change
from sktime_bdlm.estimation.shock_search import FEWEST_READINGS, explain, recurs
from sktime_bdlm.estimation.shocks import EPISODE, Explanation, Series, Shock
from sktime_bdlm.estimation.still_runs import still_runs
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.stopped import STRAY_SHARE
from sktime_bdlm.filters.transformed import Transform
from sktime_bdlm.kernels.auxiliary import BEND, OUTLIER, SHIFT
from sktime_bdlm.kernels.observation import LASTING
from sktime_bdlm.kernels.order_statistics import median
from sktime_bdlm.series.clock import Clock

# A break's base is the mean of this many readings before it, which are whole cycles of monthly and hourly data.
_BASE_READINGS = 24
# Errors below this share of the series' standard deviation count as that large. So a kink that no plot would show is
# no break, however smooth the series is.
_RESOLUTION = 0.03
# The model is told of a shift whose posterior log-odds exceed the first number, and leaves any other to its wandering
# level. A recent shift may yet prove to be an episode, and needs the second number over its age squared as well.
_CLEAR_LOG_ODDS, _DOUBT_OF_RECENT = 4.0, 100.0
# If a series has since ranged over less than this share of a shift, that shift stands however rough the readings are.
_NOTABLE_TURMOIL = 0.2


def survey(rows: Rows, clock: Clock, options: Options) -> tuple[Data, Structure]:
    """A series prepared with its breaks, and the structure of its model."""
    data = prepare(rows, clock, options, keeps_runs=options.detects_breaks)
    if not options.detects_breaks:
        return data, _structure(data)
    if runs := _runs(data):
        data = prepare(rows, clock, options, runs, keeps_runs=True)
    structure, found = _structure(data), list[Event]()
    if len(data.sample) >= FEWEST_READINGS and np.ptp(data.sample.values):
        found = [replace(event, is_clear=True) for event in _breaks(data, structure, [])]
    if _alter_estimates(found):
        # The breaks distort the first pilot fit, so they are looked for again in a fit that allows for them.
        found = _breaks(data, structure, found)
    breaks = _joined([*data.breaks, *found], data.gap)
    if not (_alter_estimates(found) or data.training.screening.sustained.any()):
        return replace(data, breaks=breaks), structure
    data = prepare(rows, clock, options, breaks)
    return data, _structure(data)


def _alter_estimates(breaks: list[Event]) -> bool:
    return any(event.kind == IGNORE or event.edges() for event in breaks)


def _structure(data: Data) -> Structure:
    """The terms of all families. The square root lies between the other scales, so it serves for the pilot fit."""
    name = ROOT if data.sample.values.min() >= 0 and data.sample.values.any() else PLAIN
    return propose(data, lambda structure: fit_pilot(Normal(name, data, Support()), structure))


def _departure(kind: str, times: Array, values: Array, first: int, end: int) -> Event:
    """An event for some readings, with their mean departure from the readings before them, or else after them."""
    sides = [side for side in (values[:first][-_BASE_READINGS:], values[end:][:_BASE_READINGS]) if len(side)]
    base, last = float(sides[0].mean()), np.inf if kind == STOP else times[end - 1]
    std = np.hypot(sides[0].std() / np.sqrt(len(sides[0])), (sides[-1].mean() - base) / 2)
    return Event(kind, times[first], last, float(values[first:end].mean()) - base, std, base=base, is_declared=False)


def _runs(data: Data) -> tuple[Event, ...]:
    """The improbable runs of one value that neither X nor a holiday nor a declared event marks."""
    screening, holidays = data.training.screening, data.holiday_block()
    is_read = ~np.isnan(data.rows.values) & ~np.isin(data.rows.values, screening.codes)
    seen, events = data.rows[is_read], []
    marks = [seen.X] if holidays is None else [seen.X, holidays.is_holiday(seen.times - data.training.origin)]
    for first, end in still_runs(seen.values):
        if first and _is_marked(np.column_stack(marks), first, end):
            continue
        if is_stop := first > 1 and seen.values[first] == 0 == seen.values.min():
            least = STRAY_SHARE * seen.values[:first][-_BASE_READINGS:].mean()
            end += int(np.argmax(np.append(seen.values[end:] > least, True)))
        if is_stop and end == len(seen):
            events.append(_departure(STOP, seen.times, seen.values, first, end))
            break
        if len(seen) - end > LASTING:
            events.append(_departure(IGNORE, seen.times, seen.values, first, end))
    return _joined(list(unexplained(events, data.declared)), data.gap)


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
    step = np.ptp(family.transform.apply(median(values) + np.array([0, _flicker(values)])))
    least = float(max(_RESOLUTION * np.std(y), step / 2)) ** 2
    for period in () if any(edge.kind == SEASON for edge in declared) else data.periods:
        turns = data.cycle(period).turns(data.sample.times[kept])
        if change := season_change(turns, (y - effects)[kept], round(period / data.gap), least):
            y, largest = y - np.bincount(kept, change.effects, len(y)), max(change.effects, key=abs)
            events.append(
                _sized(
                    SEASON,
                    family.transform,
                    times[kept[change.first]],
                    values[kept[: change.first]],
                    largest,
                    change.std,
                )
            )
            break
    is_known = np.isin(np.arange(len(y)), np.searchsorted(times, [edge.start for edge in declared]))
    found = explain(Series.of((times - times[0]) / data.gap, y, effects, is_known, least))
    turbulent = [shock.first for shock in found.shocks if shock.kind == SHIFT and _is_turbulent(found, shock)]
    for shock in found.shocks:
        about = family.transform, times[shock.first], values[: shock.first][found.is_used[: shock.first]]
        if shock.kind == BEND:
            events.append(_sized(SLOPE, *about, *found.size(shock) / data.gap))
        elif shock.kind == OUTLIER or any(recurs(found, shock, period / data.gap) for period in data.periods):
            continue
        elif shock.kind == SHIFT:
            needed = _CLEAR_LOG_ODDS + _DOUBT_OF_RECENT / (len(y) - shock.first) ** 2
            is_clear = shock.first not in turbulent and found.log_odds(shock) > needed
            events.append(replace(_sized(LEVEL, *about, *found.size(shock)), is_clear=is_clear))
        elif shock.kind == EPISODE and shock.end - shock.first > LASTING and shock.end not in turbulent:
            events.append(_departure(IGNORE, times, values, shock.first, shock.end))
    return list(unexplained(events, data.declared))


def _is_turbulent(found: Explanation, shift: Shock) -> bool:
    """Whether the series has moved more since a recent shift than it used to, by a notable share of that shift."""
    before, since = found.adjusted[: shift.first][found.is_used[: shift.first]], found.adjusted[shift.first :]
    is_notable = np.ptp(since) * found.series.unit > _NOTABLE_TURMOIL * abs(found.size(shift)[0])
    if len(since) > _BASE_READINGS or len(before) < FEWEST_READINGS or not is_notable:
        return False
    # The mean of k absolute normal values has a standard error of 0.75/√k of itself.
    is_rough = np.abs(np.diff(since)).mean() > np.abs(np.diff(before)).mean() * (1 + 2 / np.sqrt(len(since) - 1))
    lag = min(len(since) - 1, len(before) // 2)
    return bool(is_rough or abs(since[-1] - since[0]) > 3 * np.sqrt(np.mean((before[lag:] - before[:-lag]) ** 2)))


def _flicker(values: Array) -> float:
    """The least change that is soon followed by another, as with a coarse sensor or small counts. It is no break."""
    changes = np.flatnonzero(np.diff(values))
    brief = changes[:-1][np.diff(changes) < LASTING]
    return float(np.abs(np.diff(values))[brief].min()) if len(brief) else 0.0


def _sized(kind: str, transform: Transform, start: float, before: Array, mean: float, std: float) -> Event:
    """A lasting event, whose size on some scale is converted at the level of the readings before it."""
    base = transform.apply(before[-_BASE_READINGS:].mean(keepdims=True))[0]
    (usual, after), (_, slope) = transform.undo(np.array([base, base + mean]))
    return Event(kind, start, mean=after - usual, std=slope * std, base=usual, is_declared=False)
