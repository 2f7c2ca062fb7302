"""A fit in a dozen lines of plain words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sktime_bdlm._checks import as_list
from sktime_bdlm._typing import Array
from sktime_bdlm.estimation.training_data import usual_gap
from sktime_bdlm.filters.base import Parts, Rows
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.panel import Panel
from sktime_bdlm.series.track import Scored, Track

# The trend and the error are stated this many readings ahead.
_AHEAD = 12
_MOST_LISTED = 4
_DAYS = {"year": 365.25, "quarter": 365.25 / 4, "month": 365.25 / 12, "week": 7, "day": 1, "hour": 1 / 24}
_CALENDAR_PARTS = {
    "day_types": "weekends",
    "holidays": "holidays",
    "day of month": "the day of the month",
    "months": "the month",
    "month length": "the length of the month",
    "turn of the year": "the turn of the year",
    "recurring dates": "recurring dates",
}


def overview(
    panel: Panel, track: Track, facts: dict[str, Any], effects: pd.DataFrame, scored: Scored, outliers: Array
) -> list[str]:
    """The lines on data, trend, seasons, effects, outliers and expected error."""
    assert track.start is not None
    assert track.filter is not None
    clock, seen = panel.clock, track.rows.observed()
    gap = usual_gap(seen.times)
    ahead = track.blank_rows(clock, gap * np.array([1.0, _AHEAD, _AHEAD + 1]))
    rows = Rows.join([track.rows, ahead])
    parts, low_and_high = track.start.decompose(rows), track.filter.forecast(ahead[:2]).quantiles([0.1, 0.9])
    reach, span = np.diff(low_and_high)[:, 0] / 2, _length(clock, _AHEAD * gap)
    lines = [
        ("Data", _data(clock, seen)),
        ("Trend", _trend(parts, reach[0], span)),
        *_seasons(clock, rows, parts, as_list(facts["sp"])),
        *_calendar(parts, reach[0]),
        *_effects(effects),
        ("Outliers", _outliers(clock, outliers)),
        *_errors(scored),
        (
            "Expected error",
            f"4 in 5 readings within ±{_number(reach[0])} next time, and ±{_number(reach[1])} in {span}",
        ),
    ]
    if any(np.isfinite(bounds := facts.get("bounds", []))):
        limits = [
            f"at or {side} {bound:g}"
            for side, bound in zip(("above", "below"), bounds, strict=True)
            if np.isfinite(bound)
        ]
        lines.append(("Bounds", f"forecasts stay {' and '.join(limits)}, as given"))
    if facts.get("floor") == 0 and facts.get("bounds", [None])[0] != 0:
        lines.append(("Floor", "no reading has been negative, so forecasts stay at or above zero"))
    return [f"  {label:<15} {text}" for label, text in lines]


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"


def _length(clock: Clock, steps: float) -> str:
    """Some steps in the longest unit that they are a whole number of."""
    days = np.nan if clock.duration is None else steps * clock.duration / pd.Timedelta(days=1)
    for unit, length in _DAYS.items():
        if days / length > 0.9 and abs(days / length - (count := round(days / length))) < 0.005:
            return f"{count} {unit}{'s' * (count > 1)}"
    return f"{steps:.4g} steps"


def _labels(clock: Clock, times: np.ndarray) -> list[str]:
    return list(clock.labels_at(times).astype(str))


def _data(clock: Clock, seen: Rows) -> str:
    if not len(seen):
        return "no readings are kept"
    first, last = _labels(clock, seen.times[[0, -1]])
    return f"{len(seen):,} readings, from {first} to {last}"


def _trend(parts: Parts, noise: float, span: str) -> str:
    now, _, later = parts["level"][0][-3:]
    level, change = f"the level is about {_number(now)}", later - now
    if abs(change) <= noise / 4:
        return f"{level}, and is expected to change little in {span}"
    share = f" ({abs(change) / now:.1%})" if now > abs(change) else ""
    return f"{level}, and is expected to {'rise' if change > 0 else 'fall'} by {_number(abs(change))}{share} in {span}"


def _seasons(clock: Clock, rows: Rows, parts: Parts, periods: list[float]) -> Iterator[tuple[str, str]]:
    seasonal = [mean for name, (mean, _) in parts.items() if name.startswith(("seasonal", "sharp"))]
    if periods and seasonal:
        lengths = " and every ".join(_length(clock, period).removeprefix("1 ") for period in periods)
        last_cycle = np.sum(seasonal, axis=0)[rows.times > rows.planned_from - max(periods) - 1]
        swing = _number(np.nanmax(last_cycle) - np.nanmin(last_cycle))
        yield "Seasons", f"a pattern repeats every {lengths}, with {swing} between its low and its high"
    else:
        yield "Seasons", "none was found"


def _calendar(parts: Parts, noise: float) -> Iterator[tuple[str, str]]:
    sizes = {name: np.nanmax(np.abs(parts[name][0])) for name in _CALENDAR_PARTS if name in parts}
    if clear := [f"{_CALENDAR_PARTS[name]} (up to {_number(size)})" for name, size in sizes.items() if size > noise]:
        yield "Calendar", f"allows for {', '.join(clear)}"


def _effects(effects: pd.DataFrame) -> Iterator[tuple[str, str]]:
    if effects.empty:
        return
    clarity = (effects["estimate"] / effects["std"]).abs().sort_values(ascending=False)
    clear = clarity.index[clarity > 1.96]
    for name in clear[:_MOST_LISTED]:
        estimate, _, lower, upper = effects.loc[name]
        change = f"{'adds' if estimate > 0 else 'takes off'} {_number(abs(estimate))}"
        low, high = sorted([abs(lower), abs(upper)])
        yield "Effect", f"one more unit of {name} {change} (between {_number(low)} and {_number(high)})"
    if len(clear) > _MOST_LISTED:
        yield "Effect", f"{len(clear) - _MOST_LISTED} more are clear, and are listed below"
    if len(unclear := clarity.index.drop(clear)):
        yield "No clear effect", ", ".join(map(str, unclear[:8])) + ", and others" * (len(unclear) > 8)


def _outliers(clock: Clock, times: Array) -> str:
    if not len(times):
        return "none"
    return f"{len(times):,} set aside, the latest at {_labels(clock, times[-1:])[0]} (see outliers_)"


def _errors(scored: Scored) -> Iterator[tuple[str, str]]:
    forecast, values = scored
    if len(values) >= 10:
        error = float(np.mean(np.abs(values - forecast.mean())))
        share = f" ({error / values.mean():.1%} of the mean)" if values.min() >= 0 and values.any() else ""
        yield "Past error", f"{_number(error)} on average{share}, one reading ahead"
