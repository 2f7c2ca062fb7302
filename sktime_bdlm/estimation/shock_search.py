"""The greedy search for the likeliest `Explanation` of a series.

Shocks are proposed as if the noise were normal, which is quick. They are kept only if noise with heavy tails and
clusters does not explain the readings as well.
"""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from sktime_bdlm._typing import Array
from sktime_bdlm.estimation.shocks import EPISODE, Explanation, Series, Shock
from sktime_bdlm.kernels.auxiliary import OUTLIER
from sktime_bdlm.kernels.observation import LASTING
from sktime_bdlm.kernels.order_statistics import median, quantile

FEWEST_READINGS = 8
# The search goes on past its best result for this many steps, since the two edges of a dip may only count together.
_PATIENCE = 2
# For the sake of speed, an explanation holds at most this many shocks.
MOST_SHOCKS = 30
# An episode may end where its departure has fallen to one of these shares of the largest.
_RETURNS = (0.5, 0.15, 0.05)
# An episode counts as ended once the series has been back for this share of its length.
_LEAST_AFTERMATH = 0.25
# The level beside an episode is the median of this many readings.
_BASELINE = 2 * LASTING
# An episode is this many times as deep as the third deepest of the series' other excursions. So the third of a kind
# is still an episode, and a series that often strays as far has none.
_DEEPER, _RECURRENCES = 1.5, 3
# This share of the effects of the seasons and X counts as straying too, since large effects are seldom fitted exactly.
_MISFIT = 0.25
# An edge of a season is this many times the median change between readings, which normal noise never reaches.
_EDGE = 8.0

_BY_NORMAL, _BY_ROBUST = attrgetter("log_posterior"), attrgetter("robust_log_posterior")


def explain(series: Series) -> Explanation:
    """The likeliest shocks that the search finds, in a series of at least `FEWEST_READINGS`."""
    best = Explanation(series)
    for _ in range(2):
        before, best = best, _with_episodes(_with_more_shocks(best))
        if best is before:
            break
    if all(shock.kind == OUTLIER for shock in best.shocks):
        return best
    best = _pruned(_pruned(best))
    outliers = tuple(shock for shock in best.shocks if shock.kind == OUTLIER)
    # If the effects are fitted badly, they themselves make the shocks that the readings seem to have.
    bare = Explanation(series._replace(columns=series.columns * [1, 0])).with_shocks(outliers)
    return max(best.with_shocks(outliers), bare, best, key=_BY_ROBUST)


def recurs(found: Explanation, shock: Shock, period: float) -> bool:
    """Whether a shift or an episode is a misfit of the season.

    It is if its like occurs a cycle earlier or later. A shift also is if those cycles have a larger edge at its phase.
    """
    times, n_before = found.series.times, min(shock.first, LASTING)
    around = times[shock.first - n_before : max(shock.end, shock.first + LASTING)]
    lag = period * np.ceil((times[shock.end - 1] - times[shock.first] + 1) / period)
    steps, edges = [], []
    for moved in (around, around - lag, around + lag):
        before, after = np.split(np.interp(moved, times, found.adjusted, np.nan, np.nan), [n_before])
        after = after[~np.isnan(after)]
        steps.append(after.mean() - before.mean() if len(after) else np.nan)
        readings = np.interp(
            moved[0] - 1 + np.arange(2 * LASTING + 1), times, found.series.columns[:, 0], np.nan, np.nan
        )
        edges.append(np.abs(np.diff(readings)).max())
    # Three times the median change between readings is about three standard errors of such a step.
    noise, usual = 3 * median(np.abs(np.diff(found.adjusted))), median(np.abs(np.diff(found.series.columns[:, 0])))
    has_twin = np.any(np.sign(steps[0]) * np.array(steps[1:]) > max(abs(steps[0]) / 2, noise))
    return bool(has_twin or (shock.kind != EPISODE and np.fmin(*edges[1:]) > max(abs(steps[0]), _EDGE * usual)))


def _with_more_shocks(best: Explanation) -> Explanation:
    current, misses = best, 0
    while misses <= _PATIENCE and len(current.shocks) < min(len(best.series.times) // 4, MOST_SHOCKS):
        current = current.extended()
        best, misses = (current, 0) if current.log_posterior > best.log_posterior else (best, misses + 1)
    return best


def _pruned(best: Explanation) -> Explanation:
    """An explanation in which each break in turn was dropped or moved, where that is better."""
    for shock in best.shocks[::-1]:
        if shock.kind != OUTLIER:
            without = best.without(shock)
            best = max(without, max(best, without.extended(), key=_BY_NORMAL), key=_BY_ROBUST)
    return best


def _with_episodes(best: Explanation) -> Explanation:
    """An explanation in which episodes that begin or end at a shock replace the shocks within them."""
    for shock in sorted(best.shocks, key=attrgetter("first")):
        if shock in best.shocks:
            edges = {shock.first, shock.end} if shock.kind in (EPISODE, OUTLIER) else {shock.first}
            spans = sorted({span for edge in edges for span in _spans(best, edge)})
            best = max(
                [best, *(_with_episode(best, *span) for span in spans if _stands_out(best, *span))], key=_BY_NORMAL
            )
    return best


def _with_episode(found: Explanation, first: int, end: int) -> Explanation:
    touched = [own for own in found.shocks if own.kind == EPISODE and own.first <= end and own.end >= first]
    first, end = min([first, *(own.first for own in touched)]), max([end, *(own.end for own in touched)])
    episode, others = Shock(EPISODE, first, end), [own for own in found.shocks if not first <= own.first <= end]
    n_left = found.is_used[:first].sum() + found.is_used[end:].sum()
    has_ended = len(found.is_used) - end >= _LEAST_AFTERMATH * (end - first)
    if (
        episode in found.shocks
        or found.series.known[first : end + 1].any()
        or 2 * n_left < len(found.is_used)
        or not has_ended
    ):
        return found
    return found.with_shocks((*others, episode))


def _spans(found: Explanation, edge: int) -> Iterator[tuple[int, int]]:
    """The spans that begin or end at a position, and at whose other end the series is back at its level."""
    values, is_used, longest = found.adjusted, found.is_used, len(found.adjusted) // 3
    for length in _lengths(values[:edge][is_used[:edge]], values[edge:], longest):
        yield edge, edge + length
    for length in _lengths(values[edge:][is_used[edge:]][::-1], values[:edge][::-1], longest):
        yield edge - length, edge


def _lengths(before: Array, later: Array, longest: int) -> Iterator[int]:
    """The lengths after which some later readings may be said to have returned to the level of the earlier ones."""
    if len(before) < LASTING or len(later) < 2 + LASTING:
        return
    departures = later[: longest + _BASELINE] - median(before[-_BASELINE:])
    departures *= np.sign(departures[0])
    for share in _RETURNS:
        length = 1 + int(np.argmax(np.cumsum(departures - share * np.maximum.accumulate(departures))))
        if 2 <= length <= min(longest, len(later) - LASTING):
            yield length


def _stands_out(found: Explanation, first: int, end: int) -> bool:
    """Whether most readings of a span lie further from those around it than the series strays at other times."""
    values, length = found.adjusted, end - first
    ends = median(values[:first][-_BASELINE:]), median(values[end:][:_BASELINE])
    depth = abs(median(values[first:end] - np.linspace(*ends, length)))
    others = np.delete(values + _MISFIT * found.series.columns[:, 1], slice(first, end))
    lag = min(length + LASTING, len(others) // 3)
    strays = np.abs(others[lag:-lag] - (others[: -2 * lag] + others[2 * lag :]) / 2)
    if depth <= _DEEPER * max(quantile(strays, 0.75), 2 * np.sqrt(found.series.least_variance)):
        return False
    sustained = median_filter(strays, length | 1)
    excursions = np.unique(sustained[sustained == maximum_filter1d(sustained, 4 * lag + 1)])
    return len(excursions) < _RECURRENCES or bool(depth > _DEEPER * excursions[-_RECURRENCES])
