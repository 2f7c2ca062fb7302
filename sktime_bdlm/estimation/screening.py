"""Which large readings are part of the series, and which are faults that estimation must not see.

Size only makes a reading a suspect. It is cleared if X marks it, if it comes back with the season,
or if readings like it are frequent. The fitted model has the last word on the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.kernels.observation import FULL_WEIGHT
from sktime_bdlm.kernels.order_statistics import median, quantile

# Fewer readings than this cannot show what is usual.
_FEWEST_READINGS = 10
# A suspect is this many times the series' usual range (its 10% to 90% quantiles) from its neighbours.
_SUSPECT_RANGES = 5.0
# Two deviations are alike unless one is this many times the other.
_ALIKE = 4.0
# Large errors are frequent from this many separate episodes on, and from this share of the readings.
_FEWEST_EPISODES, _FREQUENT_SHARE = 5, 0.02
# Setting them aside does harm if it would move the mean by this many standard deviations, or the total
# of a series that is never negative by this share.
_HARMFUL_BIAS, _HARMFUL_SHARE = 0.5, 0.05
# Below this many standard deviations a reading needs no explanation: a filter can learn from it as it is.
_STANDS_OUT = 6.0
# No season explains a repeated exact value that lies this many standard deviations out, as −9999 does.
_ABSURD = 300.0


@dataclass(frozen=True)
class Screening:
    """The verdict on some rows."""

    faults: Mask  # readings that nothing explains, and so large that they would set every scale
    explained: Mask  # large readings that X or the season accounts for
    confirmed_X: Mask  # (rows, columns) unusual values of X to which y responds
    sustained: Mask  # the faults that are no codes and are like their neighbours, and so may be an episode
    recurring_error: float = 0.0  # errors up to this size are frequent, and so are no outliers
    codes: tuple[float, ...] = ()  # the values that a logger writes when it fails

    @classmethod
    def clear(cls, rows: Rows) -> "Screening":
        """Nothing found."""
        return cls(
            np.zeros(len(rows), bool),
            np.zeros(len(rows), bool),
            np.zeros(rows.X.shape, bool),
            np.zeros(len(rows), bool),
        )


def screen(
    rows: Rows, periods: Sequence[float] = (), lags: Sequence[float] = (), marks: Array | None = None
) -> Screening:
    """Screen the rows for a model with some periods, which reads X at some lags (0 is the same time).

    ``marks`` holds further (rows, any number) switches that the model has, such as holidays.
    """
    found, seen = Screening.clear(rows), np.flatnonzero(~np.isnan(rows.values))
    if len(seen) < _FEWEST_READINGS:
        return found
    times, values = rows.times[seen], rows.values[seen]
    deviations = _deviations(values)
    codes = _find_codes(values, deviations[1])
    is_absurd = codes & (np.abs(deviations[1]) > _ABSURD * robust_scale(deviations[1]))
    for deviation in deviations:
        is_large = np.abs(deviation) > _STANDS_OUT * robust_scale(deviation)
        for period in periods if is_large.any() else ():
            found.explained[seen] |= _returns_with(period, times, deviation, is_large) & ~is_absurd
    for lag in lags:
        source = np.maximum(np.searchsorted(rows.times, times - lag + 0.499) - 1, 0) if lag else seen
        for column, x in enumerate(rows.X[source].T):
            for marked, explained in _responses(x, values, deviations, codes):
                found.confirmed_X[source[marked], column] = True
                found.explained[seen[explained]] = True
    for switch in () if marks is None else marks[seen].T:
        for _, explained in _responses(switch, values, deviations, codes):
            found.explained[seen[explained]] = True
    unexplained = ~found.explained[seen]
    recurring = recurring_size(deviations[1][unexplained], values[unexplained])
    low, high = np.sort(values)[[round(level * (len(values) - 1)) for level in (0.1, 0.9)]]
    size = np.abs(deviations).max(axis=0)
    is_suspect = size > _SUSPECT_RANGES * (high - low) if high > low or recurring else False
    found.faults[seen] = is_suspect & unexplained & ((size > recurring) | codes)
    if not found.faults.any():
        return replace(found, recurring_error=recurring)
    # A recurring fault with no other value near it is an error code, unless it is zero, which may be a real reading.
    distinct, counts = np.unique(values[found.faults[seen] & codes & (values != 0)], return_counts=True)
    # The running medians follow a run of codes at the end, but the same value elsewhere gives the run away.
    found.faults[seen] |= np.isin(values, distinct[counts > 1])
    is_level = np.abs(deviations[0]) < size / 2
    found.sustained[seen] = found.faults[seen] & is_level & ~np.isin(values, distinct[counts > 1])
    return replace(found, recurring_error=recurring, codes=tuple(distinct[counts > 1]))


def without_faults(rows: Rows, calendar: Sequence[float] = ()) -> Rows:
    """The readings in which to look for periods. Large ones stay if they are evenly spaced, or marked by X."""
    seen = rows.observed()
    faults = screen(seen, calendar, [0]).faults
    if faults.any() and len(spacings := np.diff(seen.times[_episode_starts(faults)])) >= 2:
        lag = median(spacings[1:] + spacings[:-1])  # two large readings to a cycle are evenly spaced too
        faults = screen(seen, [*calendar, median(spacings), float(lag)], [0]).faults
    return seen[~faults]


def recurring_size(errors: Array, values: Array) -> float:
    """The size up to which large errors are part of the series' distribution, or zero if they are not.

    They are if most readings are one value, as with intermittent sales. They also are if they are
    frequent and so one-sided that a forecast without them would be biased.
    """
    if len(values) < _FEWEST_READINGS:
        return 0.0
    if _is_mostly_tied(values):
        departures = np.abs(values - median(values))
        return usual_departure(departures[~_find_codes(values, departures)])
    errors = errors - median(errors)
    scale = robust_scale(errors)
    is_large = (np.abs(errors) > FULL_WEIGHT * scale) & ~_find_codes(values, errors)
    if len(_episode_starts(is_large)) < max(_FEWEST_EPISODES, _FREQUENT_SHARE * len(errors)):
        return 0.0
    large = errors[is_large]
    limit = usual_departure(np.abs(large))
    # The cap keeps a few wild errors from passing for a bias.
    cap = 2 * median(np.abs(large))
    bias = np.clip(large[np.abs(large) <= limit], -cap, cap).sum() / len(errors)
    is_harmful = abs(bias) > _HARMFUL_BIAS * scale or (values.min() >= 0 and abs(bias) > _HARMFUL_SHARE * values.mean())
    return limit if is_harmful else 0.0


def usual_departure(sizes: Array) -> float:
    """The largest size that is like some others: from their median up, until the next is far larger."""
    sizes = np.sort(sizes[sizes > 0])
    sizes = sizes[(len(sizes) - 1) // 2 :]
    if not len(sizes):
        return 0.0
    breaks = np.flatnonzero(sizes[1:] > _ALIKE * sizes[:-1])
    return _ALIKE * float(sizes[breaks[0] if len(breaks) else -1])


def _deviations(values: Array) -> Array:
    """(2, readings) distances from a short running median, and from a long one that runs cannot carry off."""
    near = median_filter(values, 7, mode="mirror")
    far = median_filter(near, min(len(values) // 4, 500) | 1, mode="nearest")
    return np.array([values - near, values - far])


def robust_scale(deviations: Array) -> float:
    """A standard deviation that a quarter of the values may be wild for."""
    return quantile(np.abs(deviations), 0.75) / 1.15


def _is_mostly_tied(values: Array) -> bool:
    return bool(np.mean(values == median(values)) > 0.5)


def _episode_starts(flags: Mask) -> Integers:
    """Where each run of true values begins."""
    return np.flatnonzero(flags & ~np.append(False, flags[:-1]))


def _find_codes(values: Array, deviations: Array) -> Mask:
    """Readings that look like a logger's code: one exact value, repeated, with no other near it."""
    if np.diff(np.sort(values)).all():
        return np.zeros(len(values), bool)
    distinct, position, counts = np.unique(values, return_inverse=True, return_counts=True)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    size = np.abs(deviations)
    is_code = (counts[position] >= 2) & (np.minimum(gaps[1:], gaps[:-1])[position] > size / 2)
    if not _is_mostly_tied(values):
        return is_code & (size > _STANDS_OUT * robust_scale(deviations))
    # Among tied readings the nearest other values are counts or packs, however exactly they repeat.
    others = np.abs(distinct - median(values))
    return is_code & (np.abs(values - median(values)) > _ABSURD * others[others > 0].min(initial=np.inf))


def _returns_with(period: float, times: Array, deviations: Array, is_large: Mask) -> Mask:
    """Those of the large deviations that are alike at the same phase of most of the nearest cycles."""
    episodes, large = np.cumsum(~is_large), np.flatnonzero(is_large)
    wanted = times[large, None] + period * np.array([-3, -2, -1, 1, 2, 3])
    after = np.clip(np.searchsorted(times, wanted), 1, len(times) - 1)
    others = np.stack([after - 1, after])
    # A period that is not a whole number of steps falls between two readings, and either may hold the peak.
    is_there = np.abs(times[others] - wanted) < 0.999
    ratios = deviations[others] / deviations[large, None]
    is_alike = (ratios > 1 / _ALIKE) & (ratios < _ALIKE) & is_large[others]
    hits = (is_there & is_alike & (episodes[others] != episodes[large, None])).any(axis=0).sum(axis=1)
    returns = is_large.copy()
    returns[large] = 3 * hits >= 2 * np.maximum(is_there.any(axis=0).sum(axis=1), 1)
    return returns


def _alike_groups(deviations: Array) -> Iterator[Mask]:
    """The large deviations, in groups of one sign and of like size."""
    least = FULL_WEIGHT * robust_scale(deviations)
    for signed in (deviations, -deviations):
        sizes = np.sort(signed[signed > least])
        for group in np.split(sizes, np.flatnonzero(sizes[1:] > _ALIKE * sizes[:-1]) + 1) if len(sizes) else ():
            yield (signed >= group[0]) & (signed <= group[-1])


def _responses(x: Array, values: Array, deviations: Array, codes: Mask) -> Iterator[tuple[Mask, Mask]]:
    """For each group of unusual values of a regressor to which y responds: the group, and y's large readings in it."""
    if not (known := ~np.isnan(x)).any():
        return
    x_deviations = _deviations(np.where(known, x, median(x[known]))) * known
    for dx, dy in zip(x_deviations, deviations, strict=True):
        x_scale, y_scale = robust_scale(dx), robust_scale(dy)
        for group in _alike_groups(dx):
            n_episodes = len(_episode_starts(group))
            slope = median(dy[group] / dx[group])
            if abs(median(dy[group])) * np.sqrt(n_episodes) <= 5 * y_scale:
                continue
            # A logger that fails writes one code in every column. A switch has no other values than 0 and 1.
            if np.mean(x[group] == values[group]) > 0.5 and (x_scale or abs(x[group]).max() > 1):
                continue
            # At this slope the ordinary values of X would move y far more than it moves.
            is_too_steep = abs(slope) * x_scale > 5 * y_scale
            if is_too_steep and (n_episodes < 3 or codes[group].any()):
                continue
            if abs(slope) < _least_slope(dx, dy) / 10:
                continue
            is_large = group & (np.abs(dy) > _STANDS_OUT * y_scale)
            expected = slope * dx
            yield group, is_large & (dy * expected > 0) & (np.abs(dy) < 10 * np.abs(expected))


def _least_slope(dx: Array, dy: Array) -> float:
    """The least size of y's response to x that their ordinary deviations allow."""
    x_scale, y_scale = robust_scale(dx), robust_scale(dy)
    ordinary = (np.abs(dx) < FULL_WEIGHT * x_scale) & (np.abs(dy) < FULL_WEIGHT * y_scale)
    if not (energy := dx[ordinary] @ dx[ordinary]):
        return 0.0
    return float(abs(dx[ordinary] @ dy[ordinary]) / energy - 3 * y_scale / np.sqrt(energy))
