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
    State,
    System,
    Tape,
    run_filter,
)
from sktime_bdlm.kernels.jit import allocating_kernel
from sktime_bdlm.kernels.steps import Transition, assign


@allocating_kernel
def filter_draws(
    system: System,
    state: State,
    times: Array,
    F: Array,
    y: Array,
    tape: Tape,
    G_values: Array,
    step_noise: Array,
    time_noise: Array,
    prior_mean: Array,
    prior_var: Array,
    settings: Array,
) -> tuple[Array, Array]:
    """The one-step forecasts (draws, rows, 3: mean, scale, dof) and last state means (draws, n) under each draw.

    A draw is a row of each array from ``G_values`` on. ``settings`` holds V, the variance discount and the
    recurring error. ``system`` and ``state`` give all that the draws share.
    """
    n, G = len(state.m), system.G
    forecasts, ends = np.empty((len(settings), len(y), 3)), np.empty((len(settings), n))
    out, scratch, V = np.empty((len(y), N_OUTPUTS)), np.empty((3, n, n)), np.empty(len(y))
    for draw in range(len(settings)):
        drawn = System(
            Transition(G.moving, G.starts, G.columns, G_values[draw]),
            step_noise[draw],
            time_noise[draw],
            system.level,
            system.jumps,
            system.mixture,
            system.outliers,
            settings[draw, 2],
            system.explained,
            settings[draw, 1],
            system.least_scale,
            system.family,
        )
        current = State(
            prior_mean[draw].copy(), np.zeros((n, n)), state.held_noise, state.factor_noise, state.scalars.copy()
        )
        for i in range(n):
            current.C[i, i] = prior_var[draw, i]
        for t in range(len(y)):
            V[t] = settings[draw, 0]
        run_filter(drawn, None, current, times, F, y, V, tape, out, scratch)
        for t in range(len(y)):
            forecasts[draw, t, 0], forecasts[draw, t, 2] = out[t, MEAN], out[t, FORECAST_DOF]
            forecasts[draw, t, 1] = math.sqrt((out[t, SIGNAL_VAR] + V[t]) * out[t, FORECAST_SCALE])
        assign(ends[draw], current.m)
    return forecasts, ends
