"""The table of a fitted forecaster's rolling forecasts."""

from collections.abc import Mapping
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.tabulated import GRID
from sktime_bdlm.rolling.checks import check_fitted, check_frames, check_levels
from sktime_bdlm.rolling.one_pass import rolling_forecasts
from sktime_bdlm.rolling.plan import Plan, make_plan, steps_of
from sktime_bdlm.rolling.unwrap import layout_of, one_pass_panel
from sktime_bdlm.rolling.update_loop import run_loops
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.labels import key_columns
from sktime_bdlm.series.layout import Key, Layout

Forecasts = Mapping[Key, Distribution]


def backtest(
    forecaster: BaseForecaster,
    y: Frame,
    X: Frame | None = None,
    fh: Any = 1,
    alpha: Any = None,
    *,
    step_length: int = 1,
) -> pd.DataFrame:
    """Make rolling-origin forecasts from the cutoff and from each later time of y, with the parameters fixed.

    The forecasters of this package need only one pass of their filter. `ReconciledBDLM` and forecasters from other
    packages are copied and run in a loop of ``update`` and ``predict``. A warning says if such a forecaster ignores
    the new readings or cannot handle missing values.

    Parameters
    ----------
    forecaster : fitted sktime forecaster
        It is not changed.
    y : pandas.Series or pandas.DataFrame
        Readings that continue the training series or panel. Rows up to the cutoff are skipped.
    X : pandas.DataFrame, optional
        The regressors at those readings, which are taken as known in advance.
    fh : int, list, duration or relative ForecastingHorizon, default=1
        The steps ahead. A whole number n means steps 1 to n.
    alpha : float or list of float, optional
        The levels of the quantiles to report.
    step_length : int, default=1
        With a value n, only every nth origin is used. The model is still updated with all readings.

    Returns
    -------
    pandas.DataFrame
        A row for each origin and each later row of y within ``fh`` of it, NaN rows included. The columns are
        ``cutoff``, ``time``, ``step``, ``y_true``, ``y_pred``, ``variance``, ``log_density``, and one such as
        ``q0.05`` for each level. ``step`` is the horizon, rounded to whole steps and at least 1. On a panel, the
        table starts with the outer levels of the index of y. If y has several columns, their names follow in a
        column that is called ``variable`` if y has a MultiIndex, and ``series`` otherwise.

        For other forecasters, variance and density are worked out from their quantiles, which a
        pipeline transforms correctly. Both are NaN if the forecaster gives no quantiles.

    Examples
    --------
    >>> from sktime_bdlm import CyclicalBDLM, backtest
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, _ = make_bridge_strain(250)
    >>> table = backtest(CyclicalBDLM(sp=24).fit(y[:240]), y[240:], fh=2, alpha=0.9)
    >>> list(table)
    ['cutoff', 'time', 'step', 'y_true', 'y_pred', 'variance', 'log_density', 'q0.9']
    >>> len(table)
    19
    """
    check_fitted(forecaster)
    check_frames(y, X)
    levels = check_levels(alpha)
    layout = layout_of(forecaster, y)
    plan = make_plan(layout, y, steps_of(fh, layout.clock), step_length)
    if not any(len(pairs.rows) for pairs in plan.values()):
        warn(
            f"The table is empty: no row of y lies within fh={fh!r:.40} of an earlier one, in steps of "
            f"{layout.clock.step}. Give a longer fh, or fit with a longer step.",
            stacklevel=2,
        )
    forecasts = forecast_plan(type(forecaster).__name__, forecaster, layout, y, X, plan, np.union1d(GRID, levels))
    return _table(layout, plan, forecasts, levels)


def forecast_plan(
    name: Any,
    forecaster: BaseForecaster,
    layout: Layout,
    y: Frame,
    X: Frame | None,
    plan: Plan,
    levels: Array,
    *,
    may_refit: bool = False,
) -> Forecasts:
    """The planned forecasts of any fitted forecaster, which give quantiles at the rising ``levels`` at least."""
    if (panel := one_pass_panel(forecaster)) is not None:
        return rolling_forecasts(panel, y, X, plan)
    return run_loops(name, forecaster, layout, y, X, plan, levels, may_refit=may_refit)


def _table(layout: Layout, plan: Plan, forecasts: Forecasts, levels: list[float]) -> pd.DataFrame:
    origins, targets, _, steps, truth = map(np.concatenate, zip(*plan.values(), strict=True))
    outputs = []
    for key, pairs in plan.items():
        forecast = forecasts[key]
        quantiles = forecast.quantiles(levels).T if levels else ()
        outputs.append([forecast.mean(), forecast.variance(), forecast.log_density(pairs.truth), *quantiles])
    names = ["y_pred", "variance", "log_density", *(f"q{level:g}" for level in levels)]
    columns = {"cutoff": layout.clock.index(origins), "time": layout.clock.index(targets), "step": steps}
    table = pd.DataFrame(columns | {"y_true": truth} | dict(zip(names, np.hstack(outputs), strict=True)))
    keys = key_columns(layout, list(plan))
    if keys.empty:
        return table
    series = np.arange(len(plan)).repeat([len(pairs.rows) for pairs in plan.values()])
    return pd.concat([keys.iloc[series].reset_index(drop=True), table], axis=1)
