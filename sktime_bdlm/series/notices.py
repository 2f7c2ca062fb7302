"""Warnings about a user's data: whatever is skipped, carried forward or set aside, and times that look mistyped."""

from collections.abc import Iterable
from warnings import warn

import numpy as np

from sktime_bdlm._reports import collector, report
from sktime_bdlm._ties import matching_rows
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.track import FEWEST_TO_REFIT, Track

# Normal errors give 0.3% of outliers, the papers' rule 1%, and real sensors up to about 5%.
MANY_OUTLIERS = 0.07
# A gap of fewer steps than this is never taken for a mistyped time.
_SHORTEST_JUMP = 100

FAILED = "could not be forecast."
NEW = f"is new. Until it has {FEWEST_TO_REFIT} readings, each update that changes its rows fits it from scratch."
UNFITTED = "could not be fitted, so its paths are NaN."
ENDED = (
    "has had no reading for a long time, and may have ended (see get_ended_series). It is forecast as if it went on. "
    "To remove it, use drop_series."
)
FAR_BEHIND = (
    "is far behind the panel's latest reading, which follows a long gap. The horizon counts from that reading, so if "
    "its time is mistyped, fit again or load an earlier copy of the forecaster."
)
BEHIND_WITHOUT_X = (
    "is behind the other series, and X lacks a row for its forecast, which is NaN. If it has ended, use drop_series."
)


def warn_of(problems: Iterable[tuple[object, str]], category: type[Warning] = UserWarning) -> None:
    """Warn once for each distinct problem, naming the series that have it. An empty text is no problem."""
    if (held := collector()) is not None:
        held += [problem for _, problem in problems if problem]
        return
    for text in texts_of(problems):
        warn(text, category, stacklevel=3)


def texts_of(problems: Iterable[tuple[object, str]]) -> list[str]:
    """The text of one warning for each distinct problem."""
    series: dict[str, list[str]] = {}
    for name, problem in problems:
        if problem:
            series.setdefault(problem, []).append(repr(name))
    return [f"{_subject(names)} {problem}" for problem, names in series.items()]


def _subject(names: list[str]) -> str:
    """Some series' names as the singular subject of a sentence."""
    others = ", ".join(names[1:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
    return f"Series {names[0]} (and also {others})" if others else f"Series {names[0]}"


def _label(clock: Clock, time: float) -> object:
    return clock.labels_at(np.array([time]))[0]


def time_jump(clock: Clock, track: Track, ticks: Integers) -> str:
    """Whether new rows leave a gap longer than all the rest of the series."""
    is_new = not track.history
    ticks = ticks if is_new else np.append(track.cutoff, ticks)
    if ticks[-1] - ticks[0] < _SHORTEST_JUMP * clock.length or (is_new and len(ticks) < 10):
        return ""
    gaps = np.diff(ticks)
    at = int(gaps.argmax())
    span = ticks[-1] - (ticks[0] if is_new else clock.origin)
    if gaps[at] < _SHORTEST_JUMP * clock.length or gaps[at] <= span - gaps[at]:
        return ""
    before, after = clock.index(ticks[at : at + 2])
    return (
        f"jumps from {before} to {after}, which is longer than all its other data. The horizon counts from the latest "
        "time. So if a time is mistyped, correct it and fit again, or load an earlier copy of the forecaster."
    )


def warn_of_carried_X(count: int) -> None:
    """Warn if X is NaN at any readings."""
    if count:
        report(f"X is NaN at {count} reading(s) of y, so its last value is carried forward there.")


def after_update(before: Track | None, after: Track, was_estimated: bool) -> str:
    """Whether an update has added a series, or has added to a large share of outliers."""
    if before is None:
        return NEW
    if was_estimated or before.filter is None or after.filter is None:
        return ""
    if after.filter.outlier_share <= max(MANY_OUTLIERS, before.filter.outlier_share):
        return ""
    return (
        f"has had over {MANY_OUTLIERS:.0%} of its recent readings set aside as outliers (see outliers_). "
        "If they are real, update with update_params=True, or fit with outliers='keep'."
    )


def other_past_X(track: Track, times: Array, X: Array) -> str:
    """Whether X at some times up to the cutoff differs from the X that in-sample output rests on."""
    kept = track.rows
    kept = kept[np.flatnonzero(~np.isnan(kept.X).all(axis=1))]
    is_compared = (times >= kept.times.min(initial=np.inf)) & ~np.isnan(X).all(axis=1)
    times, X = times[is_compared], X[is_compared]
    if (np.isnan(X) | np.isclose(X, kept.X[matching_rows(kept.times, times)[0]], rtol=1e-6, atol=0)).all():
        return ""
    return (
        "is given other values of X than it recorded, at times up to its cutoff. They are ignored: in-sample output "
        "uses the recorded X, or its last value in a gap. For a scenario, fit to the earlier rows and forecast."
    )


def holidays_run_out(clock: Clock, track: Track, rows: Rows) -> str:
    """Whether some rows to forecast lie beyond the dates that the model's table of holidays covers."""
    last, dated = np.inf if track.filter is None else track.filter.holidays_known_until, clock.dated(0.0)
    if np.isinf(last) or dated is None or dated.first_days(rows.times[-1:])[0] <= last:
        return ""
    return (
        f"is forecast beyond {np.datetime64(int(last), 'D')}, where its known holidays end. Extend the table in "
        "holidays until each recurring holiday has a date after the last time to forecast, and fit again."
    )


def future_X(
    clock: Clock, columns: tuple[object, ...], track: Track, rows: Rows, is_backtest: bool = False
) -> list[str]:
    """What is doubtful about the regressors of some rows to forecast. A backtest's gaps are those of its data."""
    if track.filter is None or not columns:
        return []
    problems = []
    if not is_backtest and (missing := np.isnan(rows.X).any(axis=0)).any():
        problems.append(
            f"is forecast with NaN in column {columns[missing.argmax()]!r} of X. Its last value is carried forward, "
            "and the intervals do not allow for that. Fill in a forecast of it, or fit without it."
        )
    if (jumps := track.filter.jumps_in_X(rows)).any():
        row, column = np.argwhere(jumps)[0]
        problems.append(
            f"is forecast with {rows.X[row, column]:g} in column {columns[column]!r} of X at "
            f"{_label(clock, rows.times[row])}, far from its past values. The value is used as given. If it is wrong, "
            "correct it."
        )
    if not is_backtest and track.filter.looks_back_at_X and (absent := _first_absent(clock, track, rows)) is not None:
        problems.append(
            f"depends on earlier values of X, which has no row for {_label(clock, absent)}, so the last value of X is "
            "carried forward. Give X at every step up to fh. In evaluate or a grid search, give an fh with no gaps."
        )
    return problems


def _first_absent(clock: Clock, track: Track, rows: Rows) -> float | None:
    """The first time in a gap between rows of X, unless the training rows had such gaps as a rule."""
    times = np.append(clock.times(np.array([track.cutoff])), rows.times)
    gaps = np.diff(times)
    if gaps.max() < 1.5:
        return None
    past = np.diff(track.rows.times[-1000:])
    wide = np.flatnonzero(gaps >= 1.5 * max(np.quantile(past, 0.9) if len(past) else 1.0, 1.0))
    for gap in wide:
        steps = times[gap] + np.arange(1, min(round(gaps[gap]), _SHORTEST_JUMP))
        if len(absent := steps[~clock.is_closed(steps)]):
            return float(absent[0])
    return None
