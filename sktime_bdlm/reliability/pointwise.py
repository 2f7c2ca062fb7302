"""Reliability at each time of a horizon, taken by itself."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._checks import check_choice
from sktime_bdlm.reliability.extremes import ExtrapolationWarning, Record, unsupported, with_hazard
from sktime_bdlm.reliability.gauge import check_gauge
from sktime_bdlm.reliability.limit_state import LimitState, columns_of_index
from sktime_bdlm.reliability.outlook import look_ahead
from sktime_bdlm.reliability.tails import exact_index, first_order_index
from sktime_bdlm.series.labels import keyed_table
from sktime_bdlm.series.notices import warn_of


def predict_reliability(
    forecaster: BaseForecaster,
    fh: Any,
    X: Any = None,
    *,
    resistance: Any,
    load_factor: Any = 1,
    dead_loads: Any = (),
    method: str = "exact",
) -> pd.DataFrame:
    """The reliability index and failure probability of each forecast reading.

    Failure is ``load_factor`` × reading + dead loads > resistance, where resistance and dead loads are
    normal and independent. Far tails are extrapolated, as an `ExtrapolationWarning` says, and the
    index does not replace an engineer's assessment.

    Parameters
    ----------
    forecaster : fitted sktime forecaster with intervals
        It is not changed. For a pipeline, the index is computed from forecast quantiles, which extend only to β =
        8.2.
    fh : int, list or ForecastingHorizon
        The times, as in ``predict``.
    X : pandas.DataFrame, optional
        The regressors at those times, which are taken as certain.
    resistance : (mean, std), or float
    load_factor : float, default=1
    dead_loads : list of (mean, std), default=()
        All three as in `fosm_index`. On a panel, each may be a dict with an entry for each series.
    method : "exact" or "fosm", default="exact"
        ``"exact"`` uses the whole predictive distribution. If the past one-step errors show that its tail is too
        light, the past outliers are modelled as additional transient loads with a generalised Pareto distribution.
        ``"fosm"`` uses only the forecast's mean and variance.

    Returns
    -------
    pandas.DataFrame
        ``beta`` and ``failure_probability``, which is Φ(−β). Indexed by time, and on a panel first by
        the series' key. Both are NaN for a series whose latest readings are stuck ("frozen"), and a warning names
        that series.

    Examples
    --------
    >>> from sktime_bdlm import CubicBDLM, predict_reliability
    >>> from sktime_bdlm.datasets import load_i39_stress
    >>> model = CubicBDLM.as_published().fit(load_i39_stress()[:70])
    >>> table = predict_reliability(model, 1, resistance=(60, 5), load_factor=1.15, method="fosm")
    >>> round(float(table.loc[71, "beta"]), 2)
    5.67
    """
    check_choice("method", method, ("exact", "fosm"))
    layout, outlooks = look_ahead(forecaster, fh, X)
    settings = {"resistance": resistance, "load_factor": load_factor, "dead_loads": dead_loads}
    betas, faults, doubts = [], [], []
    for key, outlook in outlooks.items():
        name = layout.name_of(key)
        state = LimitState.of_series(name, **settings).from_old_zero(*outlook.datum(layout.clock))
        is_frozen, fault = check_gauge(outlook.track, state.side, layout.clock)
        faults.append((name, fault))
        if is_frozen:
            betas.append(np.full(len(outlook.ticks), np.nan))
        elif method == "fosm":
            betas.append(first_order_index(outlook.law, state))
        else:
            shocks = (record := Record.of(outlook, state.side)).shocks()
            betas.append(with_hazard(exact_index(outlook.law, state), shocks.chances(outlook.law, state)))
            doubts.append((name, unsupported(betas[-1], record)))
    warn_of(faults)
    warn_of(doubts, ExtrapolationWarning)
    ticks = {key: outlook.ticks for key, outlook in outlooks.items()}
    return keyed_table(layout, ticks, columns_of_index(np.concatenate(betas)))
