"""From the columns of X to the features that a regression reads, with a memory across calls."""

from dataclasses import replace
from typing import Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.kernels.design import carry_regressor, find_jumps

# Times closer than this many steps are the same time.
_SAME_TIME = 1e-6


@value("regressors")
class Regressors:
    """Each column of X, its lags and its exponential means. A missing value carries the last one."""

    lags: Array
    decays: Array
    largest_jumps: Array  # (columns,) a larger jump in one step may be a sensor fault
    centres: Array  # (columns,) subtracted from every feature
    memory: Array  # (columns, 2 + decays) as `carry_regressor` keeps it
    recent_times: Array  # as far back as the longest lag reaches
    recent_values: Array
    extents: Array | None = None  # (columns, 2) the least and greatest values so far; format 1 has none

    @classmethod
    def start(cls, X: Array, lags: Array, halflives: Array, *, centred: bool) -> Self:
        """Set up from the training rows. Before its first value, a column stands at its median."""
        medians = np.nanmedian(X, axis=0)
        jumps = np.array([_largest_jump(x[~np.isnan(x)]) for x in X.T])
        memory = np.column_stack([np.full(len(medians), -np.inf), *[medians] * (1 + len(halflives))])
        first = np.where(np.isfinite(X[0]) & (np.abs(X[0] - medians) <= jumps), X[0], medians)
        centres = medians if centred else np.zeros_like(medians)
        extents = np.column_stack([medians, medians])
        return cls(lags, 0.5 ** (1 / halflives), jumps, centres, memory, np.array([-np.inf]), first[None], extents)

    def advance(self, times: Array, X: Array) -> tuple[Self, Array]:
        """The features of some rows, and the regressors that remember those rows."""
        memory = self.memory.copy()
        carried = np.empty((X.shape[1], len(times), 1 + len(self.decays)))
        for column, out in enumerate(carried):
            x = np.ascontiguousarray(X[:, column])
            carry_regressor(times, x, self.decays, memory[column], out)
        current, *means = carried.T
        recent_times, recent_values, lagged = self.recent_times, self.recent_values, []
        if len(self.lags) and len(times):
            recent_times = np.concatenate([recent_times, times])
            recent_values = np.concatenate([recent_values, current])
            # Half a step of slack finds the nearest reading when stamps jitter.
            rows = [np.searchsorted(recent_times, times - lag + 0.5 - _SAME_TIME) - 1 for lag in self.lags]
            lagged = [recent_values[row] for row in rows]
            oldest = min(row[-1] for row in rows)
            recent_times, recent_values = recent_times[oldest:].copy(), recent_values[oldest:].copy()
        features = np.hstack([copy - self.centres for copy in (current, *lagged, *means)])
        after = replace(self, memory=memory, recent_times=recent_times, recent_values=recent_values)
        return after.admitting(X), features

    def admitting(self, X: Array) -> Self:
        """These regressors with some values, of which any may be NaN, counted as seen."""
        if self.extents is None or not len(X):
            return self
        low, high = np.fmin(self.extents[:, 0], np.fmin.reduce(X)), np.fmax(self.extents[:, 1], np.fmax.reduce(X))
        return replace(self, extents=np.column_stack([low, high]))

    def jumps(self, times: Array, X: Array) -> Mask:
        """(rows, columns) the values of some later rows that are far from all before them."""
        flags = np.empty((X.shape[1], len(times)), dtype=bool)
        for column, out in enumerate(flags):
            memory = self.memory[column]
            extent = np.full(2, np.nan) if self.extents is None else self.extents[column]
            find_jumps(times, np.ascontiguousarray(X[:, column]), self.largest_jumps[column], memory, extent, out)
        return flags.T

    def effect_of(self, changes: Array) -> Array:
        """How the features of some rows change with their own values of X."""
        shares = np.concatenate([[1.0], np.zeros(len(self.lags)), 1 - self.decays])
        return np.hstack([share * changes for share in shares])

    def response_to(self, changes: Array) -> Array:
        """How the features of rows a step apart change with (any number, rows, columns) changes of X."""
        lags = [np.pad(changes, [(0, 0), (int(lag), 0), (0, 0)])[:, : changes.shape[1]] for lag in self.lags]
        means = [np.empty_like(changes) for _ in self.decays]
        for mean, decay in zip(means, self.decays, strict=True):
            for t in range(changes.shape[1]):
                mean[:, t] = (1 - decay) * changes[:, t] + (decay * mean[:, t - 1] if t else 0.0)
        return np.concatenate([changes, *lags, *means], axis=2)


def _largest_jump(x: Array) -> float:
    """Twice a regressor's usual range, or for switches and pulses ten times their usual height."""
    low, lower, median, upper, high = np.quantile(x, [0.05, 0.25, 0.5, 0.75, 0.95])
    if upper > lower:
        return 2.0 * float(high - low)
    heights = np.abs(x - median)
    return 10.0 * float(np.quantile(heights[heights > 0], 0.5, method="lower")) if heights.any() else np.inf


def squared_sizes(features: Array) -> Array:
    """The mean square of each column. A switch that is seldom on has a small one, and is measured by its height."""
    return np.asarray(np.maximum(np.mean(features**2, axis=0), np.max(features**2, axis=0) / 9))
