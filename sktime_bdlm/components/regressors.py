"""From the columns of X to the features that a regression reads, with a memory across calls."""

from dataclasses import replace
from typing import Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.design import carry_regressor

# Times closer than this many steps are the same time.
_SAME_TIME = 1e-6


@value("regressors")
class Regressors:
    """Each column of X, its lags and its exponential means. A missing value carries the last one."""

    lags: Array
    decays: Array
    largest_jumps: Array  # (columns,) a larger jump in one step is taken for a sensor fault
    centres: Array  # (columns,) subtracted from every feature
    memory: Array  # (columns, 2 + decays) as `carry_regressor` keeps it
    recent_times: Array  # as far back as the longest lag reaches
    recent_values: Array

    @classmethod
    def start(cls, X: Array, lags: Array, halflives: Array, *, centred: bool, screened: bool) -> Self:
        """Set up from the training rows. Before its first value, a column stands at its median."""
        medians = np.nanmedian(X, axis=0)
        jumps = np.array([_largest_jump(x) if screened else np.inf for x in X.T])
        memory = np.column_stack([np.full(len(medians), -np.inf), *[medians] * (1 + len(halflives))])
        first = np.where(np.isfinite(X[0]) & (np.abs(X[0] - medians) <= jumps), X[0], medians)
        centres = medians if centred else np.zeros_like(medians)
        return cls(lags, 0.5 ** (1 / halflives), jumps, centres, memory, np.array([-np.inf]), first[None])

    def advance(self, times: Array, X: Array) -> tuple[Self, Array]:
        """The features of some rows, and the regressors that remember those rows."""
        memory = self.memory.copy()
        carried = np.empty((X.shape[1], len(times), 1 + len(self.decays)))
        for column, out in enumerate(carried):
            x = np.ascontiguousarray(X[:, column])
            carry_regressor(times, x, self.largest_jumps[column], self.decays, memory[column], out)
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
        return replace(self, memory=memory, recent_times=recent_times, recent_values=recent_values), features


def _largest_jump(x: Array) -> float:
    """Twice a regressor's usual range. Switches and pulses, which have no usual range, are not screened."""
    low, lower, upper, high = np.nanquantile(x, [0.05, 0.25, 0.75, 0.95])
    return 2.0 * float(high - low) if upper > lower else np.inf
