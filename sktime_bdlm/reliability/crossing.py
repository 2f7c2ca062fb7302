"""The probability of at least one failure within a horizon."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._checks import check_count, check_size
from sktime_bdlm._typing import Array
from sktime_bdlm.base.with_forecasts import generator
from sktime_bdlm.reliability.extremes import ExtrapolationWarning, Record, recorded_index, unsupported
from sktime_bdlm.reliability.limit_state import LimitState, columns_of_index
from sktime_bdlm.reliability.outlook import look_ahead
from sktime_bdlm.series.labels import keyed_table
from sktime_bdlm.series.notices import warn_of

# An estimate that rests on fewer paths than this gives way to the upper bound.
_FEWEST_PATHS = 10


def predict_first_crossing(
    forecaster: BaseForecaster,
    fh: Any,
    X: Any = None,
    *,
    resistance: Any,
    load_factor: Any = 1,
    dead_loads: Any = (),
    n_paths: int = 10_000,
    random_state: Any = None,
) -> pd.DataFrame:
    """The probability that some reading up to each time of a horizon fails, from joint paths.

    Resistance and dead loads are uncertain but constant over the horizon. Only the times in ``fh``
    count. Where failure is too rare for the paths to show, the result is the sum of the exact
    probabilities at single times, which errs on the safe side.

    Parameters
    ----------
    forecaster : fitted forecaster of this package, or a pipeline or search around one
        It is not changed. A pipeline must transform each time's reading by itself, as a logarithm does.
    fh : int, list or ForecastingHorizon
        The times, all after the cutoff.
    X : pandas.DataFrame, optional
    resistance : (mean, std), or float
    load_factor : float, default=1
    dead_loads : list of (mean, std), default=()
        All four as in `predict_reliability`.
    n_paths : int, default=10000
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    pandas.DataFrame
        ``beta`` and ``failure_probability`` up to each time, indexed as in `predict_reliability`, and
        ``standard_error``: that of the probability, or NaN where it is the bound.

    Examples
    --------
    >>> from sktime_bdlm import CubicBDLM, predict_first_crossing
    >>> from sktime_bdlm.datasets import load_i39_stress
    >>> model = CubicBDLM().fit(load_i39_stress())
    >>> table = predict_first_crossing(model, 30, resistance=(45, 3), random_state=0)
    >>> table["failure_probability"].is_monotonic_increasing
    True
    """
    n_paths, rng = check_count("n_paths", n_paths, 2), generator(random_state)
    layout, outlooks = look_ahead(forecaster, fh, X)
    settings = {"resistance": resistance, "load_factor": load_factor, "dead_loads": dead_loads}
    parts, doubts = [], []
    for key, outlook in outlooks.items():
        if outlook.ticks[0] <= layout.cutoffs[key]:
            first = layout.clock.index(outlook.ticks[:1])[0]
            raise ValueError(f"A first crossing needs times after the cutoff, but fh starts at {first}.")
        check_size(len(outlook.ticks) * n_paths)
        state = LimitState.of_series(layout.name_of(key), **settings).from_old_zero(*outlook.datum(layout.clock))
        single = recorded_index(outlook, record := Record.of(outlook.track), state)
        parts.append(_cross(outlook.sample(n_paths, rng), state, special.log_ndtr(-single)))
        doubts.append((layout.name_of(key), unsupported(single, record)))
    warn_of(doubts, ExtrapolationWarning)
    log_probability, error = np.hstack(parts)
    columns = columns_of_index(-special.ndtri_exp(log_probability)) | {"standard_error": error}
    return keyed_table(layout, {key: outlook.ticks for key, outlook in outlooks.items()}, columns)


def _cross(paths: Array, state: LimitState, log_single: Array) -> tuple[Array, Array]:
    """The log-probability of a failure up to each time and its standard error, given those at single times."""
    root_n = np.sqrt(paths.shape[1])
    # The capacity is integrated out of each path, which makes far rarer failures visible than drawing it would.
    fails = state.failure_given(paths)
    ever, count = np.maximum.accumulate(fails), np.cumsum(fails, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_sum = np.logaddexp.accumulate(log_single)
        # Failures that the single times show and the paths clearly miss lie in a tail that no path reached.
        missed = np.maximum(np.exp(log_sum) - count.mean(axis=1) - 4 * count.std(axis=1) / root_n, 0.0)
        is_resolved = ever.sum(axis=1) ** 2 / (ever**2).sum(axis=1) >= _FEWEST_PATHS
        estimate = np.where(is_resolved, np.log(ever.mean(axis=1) + missed), 0.0)
    estimate = np.clip(estimate, np.maximum.accumulate(log_single), np.minimum(log_sum, 0.0))
    # A later estimate bounds the earlier ones.
    estimate = np.fmin.accumulate(estimate[::-1])[::-1]
    return estimate, np.where(is_resolved, ever.std(axis=1) / root_n, np.nan)
