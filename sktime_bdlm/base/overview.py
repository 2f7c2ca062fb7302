"""A fit in a dozen lines of plain words, with figures that a reader can check against the data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sktime_bdlm._checks import as_list
from sktime_bdlm._typing import Array
from sktime_bdlm.base.explanation import HOLIDAY, event_table
from sktime_bdlm.base.ideas import Season, is_multiplicative, length_in_words, profile, seasons_of
from sktime_bdlm.components.events import STOP
from sktime_bdlm.estimation.training_data import usual_gap
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.panel import Panel
from sktime_bdlm.series.track import Scored, Track

# The trend and the error are stated this many readings ahead, and X is held at its mean over so many.
_AHEAD = 12
_MOST_LISTED = 4
# A change of the level is stated if it exceeds this share of the width of the 80% interval at the same horizon.
_NOTABLE_CHANGE = 1 / 6
# A pattern is stated if its swing exceeds this share of that of the shorter one.
_NOTABLE_SEASON = 0.05
_EVENTS = {
    "level": "the level moves by {size} {when}",
    "datum": "the zero point of the measurement moves by {size} {when}",
    "slope": "the slope of the trend changes by {size} per step {when}",
    "season": "the seasonal pattern is learned again {when}",
    "ignore": "the readings {when} are ignored",
    "stop": "the readings are zero {when}, and are forecast to stay so",
}


def overview(
    panel: Panel, track: Track, facts: dict[str, Any], effects: pd.DataFrame, scored: Scored, outliers: Array
) -> list[str]:
    """The lines on data, trend, seasons, effects, events, outliers and expected error."""
    assert track.start is not None
    assert track.filter is not None
    clock, seen = panel.clock, track.rows.observed()
    gap = usual_gap(seen.times)
    ahead = track.blank_rows(clock, gap * np.array([1.0, _AHEAD, _AHEAD + 1]))
    forecast, span = track.filter.forecast(ahead[:2]), length_in_words(clock, _AHEAD * gap)
    bounds = forecast.quantiles([0.1, 0.9, 0.025, 0.975])
    # Rows that are not marked as planned get the components of the median, which do not rise with the spread.
    rows = Rows.join([track.rows, Rows(ahead.times, ahead.values, ahead.X)])
    parts = track.start.decompose(rows)
    seasons, in_per_cent = seasons_of(track.start, parts, clock), is_multiplicative(facts)
    now, later = parts["level"][0][[-3, -1]]
    level, change = _level_and_change(*_level(track, clock, seasons, gap), now, later, facts)
    trend = _trend(level, change, bounds[1, 1] - bounds[1, 0], span)
    is_stopped = any(event.kind == STOP for event in track.breaks)
    unchanged, at_mean = (", with X unchanged", ", with X at its recent mean") if panel.x_columns else ("", "")
    lines = [
        ("Data", _data(clock, seen)),
        ("Trend", "the series has stopped at zero" if is_stopped else trend + at_mean),
        ("Seasons", _seasons(track, clock, seasons, as_list(facts["sp"]), in_per_cent)),
        *_effects(effects, in_per_cent),
        *_events(event_table(clock, track, 0.95)),
        ("Outliers", _outliers(clock, outliers)),
        *_errors(scored),
        ("Next reading", _range(bounds[0]) + unchanged),
        (f"In {span}", _range(bounds[1]) + unchanged),
        *_limits(facts),
    ]
    return [f"  {label:<15} {text}" for label, text in lines]


def number(value: float) -> str:
    """A figure in three digits, or as a whole number if it has more."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value + 0.0:.3g}"


def _labels(clock: Clock, times: Array) -> list[str]:
    return list(clock.labels_at(times).astype(str))


def _data(clock: Clock, seen: Rows) -> str:
    if not len(seen):
        return "no readings are kept"
    first, last = _labels(clock, seen.times[[0, -1]])
    return f"{len(seen):,} readings, from {first} to {last}"


def _level(track: Track, clock: Clock, seasons: list[Season], gap: float) -> tuple[float, int]:
    """The mean forecast over the next short cycle, with X at its recent mean, and the readings in that cycle."""
    assert track.filter is not None
    period = max((own.period for own in seasons if own.period <= 7 * seasons[0].period), default=gap)
    count = max(round(period / gap), 1)
    ahead = track.blank_rows(clock, gap * np.arange(1.0, count + 1))
    recent = pd.DataFrame(track.rows.observed().X[-_AHEAD:]).mean().to_numpy()
    return float(np.mean(track.filter.advance(ahead.with_X(np.tile(recent, (count, 1))))[1].mean())), count


def _level_and_change(mean: float, count: int, now: float, later: float, facts: dict[str, Any]) -> tuple[float, float]:
    """The level at the next reading, and its change from there, within the bounds of the forecasts.

    ``mean`` is the mean forecast of the next ``count`` readings. ``now`` and ``later`` are the level component at the
    next reading and `_AHEAD` readings after that.
    """
    lowest, highest = facts.get("bounds", [-np.inf, np.inf])
    if facts.get("floor") == 0:
        lowest = max(lowest, 0)
    # The mean holds at the middle of its readings. These are the two times from that middle, in spans of `_AHEAD`.
    offsets = np.array([0, 1]) - (count - 1) / 2 / _AHEAD
    if is_multiplicative(facts) and min(now, later, mean) > 0:
        ends = mean * (np.clip(mean * later / now, lowest, highest) / mean) ** offsets
    else:
        ends = mean + (np.clip(mean + later - now, lowest, highest) - mean) * offsets
    level, then = np.clip(ends, lowest, highest)
    return level, then - level


def _trend(level: float, change: float, width: float, span: str) -> str:
    now = f"the level is about {number(level)}"
    if abs(change) <= max(_NOTABLE_CHANGE * width, 1e-3 * abs(level) * (width == 0)):
        return f"{now}, with no clear rise or fall in {span}"
    share = f" ({abs(change) / level:.1%})" if level > abs(change) else ""
    return f"{now}, and is expected to {'rise' if change > 0 else 'fall'} by {number(abs(change))}{share} in {span}"


def _seasons(track: Track, clock: Clock, seasons: list[Season], periods: list[float], in_per_cent: bool) -> str:
    assert track.filter is not None
    last, gap = track.blank_rows(clock, np.zeros(1)), usual_gap(track.rows.observed().times)
    texts, least = [], 0.0
    for season in seasons:
        # A reported period may be a harmonic of the model's, and a week's day types come with any daily pattern.
        if not any(round(season.period / period, 2) in range(1, 8) for period in periods):
            continue
        others = [own for own in seasons if own.period * 7 != season.period]
        _, effect, level = profile(track.filter, season, others, last, gap)
        if np.ptp(effect) > least:
            least, is_relative = _NOTABLE_SEASON * float(np.ptp(effect)), in_per_cent and level.min() > 0
            low, high = np.sort(effect / level if is_relative else effect)[[0, -1]]
            swing = f"{low:+.0%} to {high:+.0%}" if is_relative else f"{number(low)} to +{number(high)}"
            texts.append(f"every {length_in_words(clock, season.period).removeprefix('1 ')}, from {swing}")
    return f"a pattern repeats {'; and '.join(texts)}" if texts else "none was found"


def _effects(effects: pd.DataFrame, in_per_cent: bool) -> Iterator[tuple[str, str]]:
    if effects.empty:
        return
    is_holiday = effects.index.astype(str).str.startswith(HOLIDAY)
    clarity = (effects["estimate"] / effects["std"]).abs().sort_values(ascending=False)
    of_X = clarity.drop(effects.index[is_holiday])
    clear = of_X.index[of_X > 1.96]
    for name in clear[:_MOST_LISTED]:
        estimate, lower, upper, share = effects.loc[name, ["estimate", "lower", "upper", "per cent"]]
        change = f"{'raises' if estimate > 0 else 'lowers'} y by {number(abs(estimate))}"
        subject = name if "=" in str(name) else f"one more unit of {name}"  # a category is on or off
        low, high = sorted([abs(lower), abs(upper)])
        relative = f", or {abs(share):.3g}%" if in_per_cent and np.isfinite(share) else ""
        yield "Effect", f"{subject} {change} (between {number(low)} and {number(high)}){relative}"
    if len(clear) > _MOST_LISTED:
        yield "Effect", f"{len(clear) - _MOST_LISTED} more are clear, and are listed below"
    if len(unclear := of_X.index.drop(clear)):
        names = ", ".join(map(str, unclear[:8])) + ", and others" * (len(unclear) > 8)
        yield "No clear effect", f"{names} (in the long run, with other columns fixed; forecasts may still use them)"
    if is_holiday.any():
        holidays = effects[is_holiday & (clarity[effects.index] > 1.96)].sort_values(
            "estimate", key=abs, ascending=False
        )
        sizes = [
            f"{name.removeprefix(HOLIDAY)} {f'{share:+.0f}%' if in_per_cent and np.isfinite(share) else number(size)}"
            for name, size, share in holidays[["estimate", "per cent"]][: _MOST_LISTED - 1].itertuples()
        ]
        yield "Holidays", f"{', '.join(sizes) or 'none has a clear effect'} (all are listed below)"


def _events(table: pd.DataFrame) -> Iterator[tuple[str, str]]:
    starts, ends = (table[name].dropna().convert_dtypes().astype(str) for name in ("start", "end"))
    for row in table.index[-_MOST_LISTED:]:
        kind, is_declared, size = table.loc[row, ["kind", "declared", "size"]]
        when = f"from {starts[row]}" + (f" to {ends[row]}" if row in ends else " on")
        text = _EVENTS[kind].format(size=number(size) if np.isfinite(size) else "an unknown amount", when=when)
        yield "Declared event" if is_declared else "Detected break", text
    if len(table) > _MOST_LISTED:
        yield "Earlier events", f"{len(table) - _MOST_LISTED} more are listed below"


def _outliers(clock: Clock, times: Array) -> str:
    if not len(times):
        return "none"
    return f"{len(times):,} set aside, the latest at {_labels(clock, times[-1:])[0]} (see outliers_)"


def _errors(scored: Scored) -> Iterator[tuple[str, str]]:
    forecast, values = scored
    if len(values) >= 10:
        error = float(np.mean(np.abs(values - forecast.mean())))
        share = f" ({error / values.mean():.1%} of the mean)" if values.min() >= 0 and values.any() else ""
        yield "Past error", f"{number(error)} on average{share}, one reading ahead"


def _range(bounds: Array) -> str:
    """The 80% and the 95% interval, with enough digits to tell their ends apart."""
    digits = int(np.clip(2 - np.log10(np.ptp(bounds[2:]) or np.abs(bounds).max() or 1.0), 0, 12))
    texts = [f"{bound:,.{digits * bool((bounds % 1).any())}f}" for bound in bounds]
    return "{} to {} (80% interval), {} to {} (95% interval)".format(*texts)


def _limits(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    bounds = facts.get("bounds", [np.inf, np.inf])
    sides = zip(("above", "below"), bounds, strict=True)
    if limits := [f"at or {side} {bound:g}" for side, bound in sides if np.isfinite(bound)]:
        yield "Bounds", f"forecasts stay {' and '.join(limits)}, as given"
    if facts.get("floor") == 0 and bounds[0] != 0:
        yield "Floor", "no reading has been negative, so forecasts stay at or above zero"
