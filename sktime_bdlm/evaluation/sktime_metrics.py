"""sktime's metrics, applied to all the forecasts of a backtest at once."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_bdlm._checks import as_list, require
from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.tabulated import GRID


def named_metrics(scoring: Any) -> dict[str, Any]:
    """The metrics by the names of their columns."""
    named: dict[str, Any] = {}
    for metric in as_list(scoring):
        if isinstance(metric, type) or not (hasattr(metric, "get_tag") and hasattr(metric, "evaluate")):
            raise TypeError(
                f"scoring must be an sktime metric such as MeanAbsoluteError(), or a list of them, not {metric!r:.60}. "
                "Wrap a function with make_forecasting_scorer."
            )
        name = metric.name
        named[f"{name}_{len(named) + 1}" if name in named else name] = metric
    return named


def _kind(metric: Any) -> str:
    return metric.get_tag("scitype:y_pred", "pred", raise_error=False)


def _coverages(metric: Any) -> list[float]:
    return as_list(getattr(metric, "coverage", None)) or [0.9]


def levels_of(metric: Any) -> Array:
    """The levels of the quantiles that a metric reads: its own, or else those that sktime's evaluate gives it."""
    if _kind(metric) == "pred_quantiles":
        return np.array(as_list(getattr(metric, "alpha", None)) or [0.05, 0.95])
    if _kind(metric) == "pred_interval":
        return np.ravel([[0.5 - coverage / 2, 0.5 + coverage / 2] for coverage in _coverages(metric)])
    return GRID if _kind(metric) == "pred_proba" else np.empty(0)


def apply_metric(metric: Any, truth: Array, forecast: Distribution, training: Array, naive: Array) -> float:
    """A metric's value. Scaled ones get the training readings, and relative ones the naive forecasts."""
    index, levels, kind = pd.RangeIndex(len(training), len(training) + len(truth)), levels_of(metric), _kind(metric)
    y_true, quantiles = pd.DataFrame(truth, index), forecast.quantiles(levels) if len(levels) else np.zeros(1)
    if np.isnan(quantiles).all():
        return np.nan
    if kind == "pred_proba":
        require("skpro", "proba")
        from sktime_bdlm.base.to_skpro import to_skpro

        y_pred = to_skpro(forecast.everywhere(), index, y_true.columns)
    elif kind == "pred_quantiles":
        y_pred = pd.DataFrame(quantiles, index, pd.MultiIndex.from_product([[0], levels]))
    elif kind == "pred_interval":
        columns = pd.MultiIndex.from_product([[0], _coverages(metric), ["lower", "upper"]])
        y_pred = pd.DataFrame(quantiles, index, columns)
    else:
        y_pred = pd.DataFrame(forecast.mean(), index)
    extras = {"y_train": pd.DataFrame(training), "y_pred_benchmark": pd.DataFrame(naive, index)}
    return float(np.mean(metric(y_true, y_pred, **(extras if kind == "pred" else {}))))
