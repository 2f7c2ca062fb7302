"""The components of the engine's models, gathered into the few ideas that a reader knows: the trend, each season, X."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.filters.base import Filter, Parts, Rows
from sktime_bdlm.filters.uncertain_x import first_linear
from sktime_bdlm.series.clock import Clock

SHORT_TERM = "short-term swings"
_DAYS = {"year": 365.25, "quarter": 365.25 / 4, "month": 365.25 / 12, "week": 7, "day": 1, "hour": 1 / 24}
_NAMES = {"year": "yearly", "quarter": "quarterly", "month": "monthly", "week": "weekly", "day": "daily"}
# The blocks that read the calendar, with the days after which each repeats.
_OF_CALENDAR = {"day of month": _DAYS["month"]} | dict.fromkeys(
    ("months", "month length", "turn of the year"), _DAYS["year"]
)
_POWERS = {"logged": 0.0, "counts": 0.0, "square root": 0.5}  # of the families
_MOST_PROFILE_POINTS, _MOST_POINTS_IN_MEAN = 400, 14


class Season(NamedTuple):
    """A repeating pattern."""

    name: str  # such as "weekly pattern"
    period: float
    parts: list[str]  # the components that make it up


def length_in_words(clock: Clock, steps: float) -> str:
    """Some steps in the longest unit that they are a whole number of."""
    days = np.nan if clock.duration is None else steps * clock.duration / pd.Timedelta(days=1)
    for unit, length in _DAYS.items():
        if days / length > 0.9 and abs(days / length - (count := round(days / length))) < 0.005:
            return f"{count} {unit}{'s' * (count > 1)}"
    return f"{steps:.4g} steps"


def scale_power(facts: dict[str, Any]) -> float:
    """The power of y to which a model's effects add, on average: 1 for y itself, and 0 for its logarithm.

    ``facts`` is the result of the model's `Filter.describe`.
    """
    if "hurdle_share" in facts:
        return 0.0
    if facts.get("floor") != 0:
        return 1.0
    return float(np.asarray(facts["weights"])[0] @ [_POWERS.get(name, 1.0) for name in facts["members"]])


def is_multiplicative(facts: dict[str, Any]) -> bool:
    """Whether a model's effects are nearer to shares of its level than to fixed amounts."""
    return scale_power(facts) <= 0.5


def whole_effect(part: Array, level: Array, signal: Array, power: float) -> Array:
    """What the signal would lose without one part. On a curved scale, the parts only share out their joint effect."""
    is_curved = (level > 0) & (signal > 0) & ~np.isclose(signal, level) & (power < 1)
    low, high = (special.boxcox(np.where(is_curved, own, 1.0), power) for own in (level, signal))
    without = special.inv_boxcox(high - part * (high - low) / np.where(is_curved, signal - level, 1.0), power)
    return np.where(is_curved & np.isfinite(without), signal - without, part)


def seasons_of(start: Filter, parts: Parts, clock: Clock) -> list[Season]:
    """The patterns among some components, shortest first."""
    repeats = {block.name: own[0] for block in first_linear(start).model.blocks if (own := block.repeats_after())}
    day = np.nan if clock.duration is None else pd.Timedelta(days=1) / clock.duration
    found: dict[str, Season] = {}
    for name in parts:
        stem = name.removesuffix(", detail")
        if name in _OF_CALENDAR:
            period = _OF_CALENDAR[name] * day
        elif stem in ("seasonal", "sharp phases", "day_types"):
            period = repeats.get(stem, repeats.get("seasonal", 1.0) * (7 if stem == "day_types" else 1))
        elif stem.startswith("seasonal ") and stem[9].isdigit():
            period = repeats.get(stem, float(stem[9:]))
        else:
            continue
        words = length_in_words(clock, period)
        label = f"{_NAMES[words[2:]]} pattern" if words[:2] == "1 " and words[2:] in _NAMES else f"cycle of {words}"
        found.setdefault(label, Season(label, period, [])).parts.append(name)
    return sorted(found.values(), key=lambda season: season.period)


def gathered(parts: Parts, seasons: list[Season]) -> Parts:
    """Components summed by idea. The variances are summed too, which leaves out the covariances."""
    labels = {name: season.name for season in seasons for name in season.parts}
    labels |= dict.fromkeys(("autoregression", "seasonal deviation"), SHORT_TERM)
    order, sums = ["level", *(season.name for season in seasons)], dict[Any, Array]()
    for name in sorted(parts, key=lambda name: labels.get(name) == SHORT_TERM):
        label = labels.get(name, name)
        sums[label] = sums.get(label, 0.0) + np.array(parts[name])
    return {label: (sums[label][0], sums[label][1]) for label in dict.fromkeys([*order, *sums])}


def profile(
    current: Filter, season: Season, seasons: list[Season], last: Rows, gap: float
) -> tuple[Array, Array, Array]:
    """The times of the next cycle after a last row, a season's effect at each, and the level that it adds to.

    The profile of a week includes that of its days. A longer one is a mean over each of the shorter cycles within it.
    """
    shorter = [own for own in seasons if own.period <= season.period]
    names = [name for own in shorter if own is season or season.period == 7 * own.period for name in own.parts]
    inner = max((own.period for own in shorter if _MOST_POINTS_IN_MEAN * own.period < season.period), default=gap)
    count = max(round(season.period / inner), 2)
    starts = inner * np.arange(0, count, -(-count // _MOST_PROFILE_POINTS))
    offsets = np.unique(np.round(np.linspace(1, inner / gap, _MOST_POINTS_IN_MEAN)))
    times = (last.times[-1] + starts[:, None] + gap * offsets).ravel()
    # With no X and no plan, the components are those of the medians, and the regressors keep their last values.
    parts = current.decompose(Rows(times, np.full(len(times), np.nan), np.full((len(times), last.X.shape[1]), np.nan)))
    effect = sum((parts[name][0] for name in names if name in parts), np.zeros(len(times)))
    signal = np.sum([mean for mean, _ in parts.values()], axis=0)
    effect = whole_effect(effect, parts["level"][0], signal, scale_power(current.describe()))
    effect, level = (own.reshape(len(starts), -1).mean(axis=1) for own in (effect, signal - effect))
    return times[len(offsets) // 2 :: len(offsets)], effect - effect.mean(), level + effect.mean()
