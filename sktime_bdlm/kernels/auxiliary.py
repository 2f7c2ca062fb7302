"""The auxiliary residuals of a small structural model (de Jong and Penzer 1998), under many variances at once.

The state is a level, a slope and an AR(1). One backward pass gives, for every reading, the score and the information of
an outlier there, of a shock to the level, and of a shock to the slope. Eight sets of variances are filtered at a time,
as `lanes`.
"""

import math

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.jit import allocating_kernel, kernel, step
from sktime_bdlm.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    as_lanes,
    in_all_lanes,
    interleaved,
    store,
    sum_of_logs,
)

OUTLIER, SHIFT, BEND = range(3)
# The columns of a table of noise models. The first four are variances.
WHITE, LEVEL_NOISE, SLOPE_NOISE, AR_NOISE, AR_COEF = range(5)
# The forward pass records the three gains of each reading, and then these.
_PRECISION, _DECAY, _ERROR, _X_ERROR = range(3, 7)
_RECORDED = 7


@step
def _forward(model: Lanes, vague: Lanes, gaps: Array, shocks: Array, columns: Array, record: Lanes) -> None:
    """Filter both columns with the same gains, and fill the ``record`` (rows, _RECORDED)."""
    zero, stationary = in_all_lanes(0.0), model[AR_NOISE] / (1.0 - model[AR_COEF] * model[AR_COEF])
    P00, P11, P22, P10, P20, P21 = 100.0 * vague[SHIFT], 100.0 * vague[BEND], stationary, zero, zero, zero
    y0 = y1 = y2 = x0 = x1 = x2 = zero  # the mean of the state, for the readings and for the regressor
    for t in range(len(gaps)):
        gap, row = gaps[t], record[t]
        decay = model[AR_COEF] if gap == 1.0 else math.pow(model[AR_COEF], gap)
        P00 += gap * (2.0 * P10 + gap * P11 + model[LEVEL_NOISE]) + shocks[t, SHIFT] * vague[SHIFT]
        P10, P20, P21 = P10 + gap * P11, decay * (P20 + gap * P21), decay * P21
        P11 += gap * model[SLOPE_NOISE] + shocks[t, BEND] * vague[BEND]
        P22 = decay * decay * P22 + stationary * (1.0 - decay * decay)
        k0, k1, k2 = P00 + P20, P10 + P21, P20 + P22
        precision = 1.0 / (k0 + k2 + model[WHITE] + shocks[t, OUTLIER] * vague[OUTLIER])
        g0, g1, g2 = k0 * precision, k1 * precision, k2 * precision
        P00, P10, P20 = P00 - g0 * k0, P10 - g1 * k0, P20 - g2 * k0
        P11, P21, P22 = P11 - g1 * k1, P21 - g2 * k1, P22 - g2 * k2
        y0, y2, x0, x2 = y0 + gap * y1, decay * y2, x0 + gap * x1, decay * x2
        of_y, of_x = columns[t, 0] - y0 - y2, columns[t, 1] - x0 - x2
        y0, y1, y2 = y0 + g0 * of_y, y1 + g1 * of_y, y2 + g2 * of_y
        x0, x1, x2 = x0 + g0 * of_x, x1 + g1 * of_x, x2 + g2 * of_x
        row[0], row[1], row[2], row[_PRECISION], row[_DECAY], row[_ERROR], row[_X_ERROR] = (
            g0,
            g1,
            g2,
            precision,
            decay,
            of_y,
            of_x,
        )


@step
def _backward(gaps: Array, record: Lanes, statistics: Lanes) -> None:
    """Fill (2, rows, 3) the score and the information of each kind of shock at each reading."""
    r0 = r1 = r2 = N00 = N10 = N20 = N11 = N21 = N22 = in_all_lanes(0.0)
    for t in range(len(gaps) - 1, -1, -1):
        gap, row = gaps[t], record[t]
        g0, g1, g2, decay = row[0], row[1], row[2], row[_DECAY]
        h0, h1, h2 = N00 * g0 + N10 * g1 + N20 * g2, N10 * g0 + N11 * g1 + N21 * g2, N20 * g0 + N21 * g1 + N22 * g2
        u = row[_ERROR] * row[_PRECISION] - g0 * r0 - g1 * r1 - g2 * r2
        D = row[_PRECISION] + g0 * h0 + g1 * h1 + g2 * h2
        r0, r2, N10, N21 = r0 + u, r2 + u, N10 - h1, N21 - h1
        N00, N20, N22 = N00 + D - 2.0 * h0, N20 + D - h0 - h2, N22 + D - 2.0 * h2
        statistics[0, t, OUTLIER], statistics[0, t, SHIFT], statistics[0, t, BEND] = u, r0, r1
        statistics[1, t, OUTLIER], statistics[1, t, SHIFT], statistics[1, t, BEND] = D, N00, N11
        r1, r2, N11 = r1 + gap * r0, decay * r2, N11 + gap * (2.0 * N10 + gap * N00)
        N10, N20, N21, N22 = N10 + gap * N00, decay * N20, decay * (N21 + gap * N20), decay * decay * N22


@kernel
def _smooth(
    model: Array,
    vague: Array,
    gaps: Array,
    shocks: Array,
    columns: Array,
    work: Array,
    sums: Array,
    statistics: Array,
    errors: Array,
) -> None:
    """`auxiliary_residuals` for eight interleaved models."""
    record = as_lanes(work)
    _forward(as_lanes(model), as_lanes(vague), gaps, shocks, columns, record)
    moment, energy, squares = in_all_lanes(0.0), in_all_lanes(1e-300), in_all_lanes(0.0)
    for t in range(len(gaps)):
        moment += record[t, _ERROR] * record[t, _X_ERROR] * record[t, _PRECISION]
        energy += record[t, _X_ERROR] * record[t, _X_ERROR] * record[t, _PRECISION]
    coef = moment / energy
    for t in range(len(gaps)):
        record[t, _ERROR] = error = record[t, _ERROR] - coef * record[t, _X_ERROR]
        squares += error * error * record[t, _PRECISION]
        as_lanes(errors)[t] = error * math.sqrt(record[t, _PRECISION])
    as_lanes(sums)[0], as_lanes(sums)[1], as_lanes(sums)[2] = squares, 0.0 - sum_of_logs(record[:, _PRECISION]), coef
    _backward(gaps, record, as_lanes(statistics))


@allocating_kernel
def auxiliary_residuals(
    models: Array, vague: Array, gaps: Array, shocks: Array, columns: Array
) -> tuple[Array, Array, Array]:
    """The sums, the statistics of `_backward` and the standardised one-step errors under each noise model.

    ``columns`` holds the readings and one regressor. ``shocks`` (rows, 3) is 1 where a shock is allowed already, and
    ``vague`` (models, 3) holds the variance of each kind of shock. The (models, 3) sums are those of the squared
    standardised errors and of the logarithms of their variances, and the third column holds the regressor's
    coefficient. In the other two results, model j is at position ``j // WIDTH`` of the first axis and ``j % WIDTH`` of
    the last.
    """
    n, n_groups = len(gaps), -(-len(models) // WIDTH)
    sums, own_sums, work = np.empty((len(models), 3)), np.empty((3, WIDTH)), aligned_zeros(n * _RECORDED)
    statistics, errors = np.empty((n_groups, 2, n, 3, WIDTH)), np.empty((n_groups, n, WIDTH))
    for group in range(n_groups):
        model, variances = interleaved(models, group * WIDTH), interleaved(vague, group * WIDTH)
        record = work.reshape(n, _RECORDED, WIDTH)
        _smooth(model, variances, gaps, shocks, columns, record, own_sums, statistics[group], errors[group])
        store(own_sums, sums, group * WIDTH)
    return sums, statistics, errors
