"""The one-step errors of many columns under the gains of one filter of the engine's model."""

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.draw_steps import move_mean, power, signal
from sktime_bdlm.kernels.jit import allocating_kernel, kernel
from sktime_bdlm.kernels.lanes import WIDTH, as_lanes, interleaved
from sktime_bdlm.kernels.steps import assign, nearest


@kernel
def _filter_columns(G: Array, times: Array, F: Array, gains: Array, means: Array, columns: Array) -> None:
    """Replace (rows, groups, WIDTH) columns by their errors. ``means`` (groups, states, WIDTH) start at zero."""
    for t in range(len(times)):
        P = power(as_lanes(G), nearest(times[t]) - nearest(times[max(t - 1, 0)]))
        for group in range(len(means)):
            m = as_lanes(means)[group]
            move_mean(P, len(m), m)
            as_lanes(columns)[t, group] = error = as_lanes(columns)[t, group] - signal(F[t, : len(m)], m)
            for i in range(len(m)):
                m[i] += gains[t, i] * error


@allocating_kernel
def whiten(G: Array, n_moving: int, times: Array, F: Array, gains: Array, columns: Array) -> Array:
    """The one-step errors of (rows, any number) columns. ``G`` is one row, as in `Draws`, and no other state learns."""
    n_groups = -(-columns.shape[1] // WIDTH)
    padded, means = np.zeros((len(times), n_groups * WIDTH)), np.zeros((n_groups, n_moving, WIDTH))
    for t in range(len(times)):
        assign(padded[t], columns[t])
    _filter_columns(interleaved(G, 0), times, F, gains, means, padded.reshape(len(times), n_groups, WIDTH))
    return padded[:, : columns.shape[1]]
