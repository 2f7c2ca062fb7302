"""Filtering one series under many sets of variances, in one compiled call."""

import math

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.filtering import (
    FORECAST_DOF,
    FORECAST_SCALE,
    MEAN,
    N_OUTPUTS,
    SIGNAL_VAR,
    TRUST,
    State,
    System,
    Tape,
    run_filter,
)
from sktime_bdlm.kernels.jit import allocating_kernel
from sktime_bdlm.kernels.steps import Transition


@allocating_kernel
def filter_draws(
    system: System,
    times: Array,
    F: Array,
    y: Array,
    noise: Array,
    tape: Tape,
    G_values: Array,
    step_noise: Array,
    time_noise: Array,
    settings: Array,
    means: Array,
    covs: Array,
    scalars: Array,
) -> Array:
    """The one-step forecasts (draws, rows, 4: mean, scale, dof, trust) under each draw.

    A draw is a row of each array from ``G_values`` on, and its state in the last three is updated in place.
    ``settings`` holds V, the variance discount and the recurring error, and ``noise`` each row's factor on V.
    ``system`` gives all that the draws share.
    """
    n, G, no_noise = means.shape[1], system.G, np.empty((0, 0))
    forecasts = np.empty((len(settings), len(y), 4))
    out, scratch, V = np.empty((len(y), N_OUTPUTS)), np.empty((3, n, n)), np.empty(len(y))
    for draw in range(len(settings)):
        drawn = System(
            Transition(G.moving, G.starts, G.columns, G_values[draw]),
            step_noise[draw],
            time_noise[draw],
            system.level,
            system.jumps,
            system.shocks,
            system.mixture,
            system.outliers,
            settings[draw, 2],
            system.explained,
            settings[draw, 1],
            system.least_scale,
            system.family,
            system.reversion,
            settings[draw, 0],
            system.slopes,
        )
        current = State(means[draw], covs[draw], no_noise, np.empty(0), scalars[draw])
        for t in range(len(y)):
            V[t] = settings[draw, 0] * noise[t]
        run_filter(drawn, None, current, times, F, y, V, tape, out, scratch)
        for t in range(len(y)):
            forecasts[draw, t, 0], forecasts[draw, t, 2] = out[t, MEAN], out[t, FORECAST_DOF]
            forecasts[draw, t, 1] = math.sqrt((out[t, SIGNAL_VAR] + V[t]) * out[t, FORECAST_SCALE])
            forecasts[draw, t, 3] = out[t, TRUST]
    return forecasts
