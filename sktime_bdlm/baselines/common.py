"""What several baselines need: periods, readings on whole steps, and a filter with known parameters."""

from dataclasses import replace
from typing import Any

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import Block, TrendBlock
from sktime_bdlm.components.regressors import Regressors
from sktime_bdlm.components.specs import check_periods
from sktime_bdlm.estimation.periods import find_periods
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.linear import LinearFilter, initial_state
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.kernels.steps import nearest_steps
from sktime_bdlm.series.clock import Clock

# No error variance is taken for less than this share of the readings' own, however exact the fit.
LEAST_NOISE = 1e-9
# Fewer readings than this are too few to estimate any dynamics from.
FEWEST_READINGS = 10


def periods_of(sp: Any, rows: Rows, clock: Clock) -> list[float]:
    """The periods that ``sp`` asks for, in steps. Those that are found come strongest first."""
    if isinstance(sp, str) and sp == "auto":
        seen = rows.observed()
        return find_periods(seen.times, seen.values, clock.calendar())
    return check_periods(sp, clock.to_steps, float(np.ptp(rows.times)) + 1)


def centred_regressors(rows: Rows, lag: int = 0) -> Regressors:
    """Each column of X less its mean at the readings, and then the same at a lag if one is given."""
    lags = np.array([lag] if lag else [], dtype=float)
    plain = Regressors.start(rows.X, lags, np.empty(0), centred=False)
    carried = plain.advance(rows.times, rows.X)[1][~np.isnan(rows.values), : rows.X.shape[1]]
    # A constant column must come out as exact zeros.
    return replace(plain, centres=carried[0] + (carried - carried[0]).mean(axis=0))


def sizes_of(features: Array) -> Array:
    """Each column's root mean square, or infinity if it is all zeros, so that dividing by it drops the column."""
    sizes = np.sqrt(np.mean(features**2, axis=0))
    return np.where(sizes > 0, sizes, np.inf)


def on_steps(times: Array, values: Array) -> tuple[Array, float]:
    """The mean value at each step from the first time to the last, and the variance within steps."""
    steps = nearest_steps(times) - nearest_steps(times[:1])
    counts = np.bincount(steps)
    means = np.bincount(steps, values) / np.where(counts > 0, counts, np.nan)
    return means, float(np.sum((values - means[steps]) ** 2)) / max(len(steps) - int(np.count_nonzero(counts)), 1)


def start_filter(
    rows: Rows,
    mean: float,
    blocks: list[Block],
    m: Array,
    C: Array,
    *,
    scale: float,
    obs_var: float,
    dof: float = np.inf,
    **fields: Any,
) -> LinearFilter:
    """The filter before some rows, of a constant mean and some blocks. All variances are in units of ``scale``.

    ``m`` and ``C`` are the prior of the mean's departure from its given value, and then of the blocks.
    """
    scaled = (replace(block, state_var=scale * block.state_var) for block in blocks)
    model = LinearModel((TrendBlock(name="mean", state_var=np.zeros(1)), *scaled), scale * obs_var, offset=mean)
    first = float(rows.times[0])
    return LinearFilter(model, initial_state(model, m, scale * C, first, dof), begin=first, **fields)
