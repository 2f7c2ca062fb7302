"""Placebo tests: the analysis of an effect, repeated in earlier windows in which nothing happened."""

import numpy as np
import pandas as pd
from scipy import special
from sktime.forecasting.base import ForecastingHorizon

from sktime_bdlm._quiet import quiet
from sktime_bdlm._typing import Array
from sktime_bdlm.base.forecaster import FilterForecaster

_MOST_WINDOWS, _WINDOWS_PER_FIT, _N_PATHS = 20, 7, 1000
# A placebo's model learns from at least this share of the earlier rows, and this many.
_LEAST_SHARE, _FEWEST_ROWS = 1 / 3, 12
# The model's own spread counts as this many windows, divided by the number of independent placebo windows.
_PRIOR_WINDOWS = 2.0


def horizon_of(y: pd.Series) -> ForecastingHorizon:
    """The times of some readings, as a horizon."""
    return ForecastingHorizon(y.index, is_relative=False)


def placebo_table(
    forecaster: FilterForecaster,
    y: pd.Series,
    X: pd.DataFrame | None,
    length: int,
    levels: Array,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The total effect in windows of some length, each estimated from the rows before it alone."""
    first, last = max(int(_LEAST_SHARE * len(y)), _FEWEST_ROWS), len(y) - length
    stride = max(-(-length // 2), (last - first) // (_MOST_WINDOWS - 1))
    model, done, rows = None, 0, []
    with quiet(UserWarning):  # the main fit gives the same warnings
        for start in range(last, first - 1, -stride)[:_MOST_WINDOWS][::-1]:
            window = y.iloc[start : start + length]
            if window.isna().all() or y.iloc[:start].count() < _FEWEST_ROWS:
                continue
            if model is None or len(rows) % _WINDOWS_PER_FIT == 0:
                model = forecaster.clone().fit(y.iloc[:start], X=X)
            else:
                model.update(y.iloc[done:start], X=X, update_params=False)
            paths, done = model.sample(horizon_of(window), X, _N_PATHS, rng), start
            effects = window.sum() - paths[window.notna().to_numpy()].sum().to_numpy()
            lower, upper = np.quantile(effects, levels)
            z = effects.mean() / effects.std() if effects.std() else 0.0
            rows.append((*window.index[[0, -1]], effects.mean(), lower, upper, z, not lower <= 0 <= upper))
    return pd.DataFrame(rows, columns=["start", "end", "estimate", "lower", "upper", "z", "shows_effect"])


def interval_factor(placebo: pd.DataFrame, y: pd.Series, length: int, levels: Array) -> float:
    """The factor on the width of the model's interval that the placebos' errors call for.

    The variance of their standardised errors has a conjugate prior about 1, so the error of a total is Student-t.
    """
    if placebo.empty:
        return 1.0
    # Overlapping windows count for less: their squared errors correlate as the square of their common share.
    starts = y.index.get_indexer(placebo["start"])
    count = len(starts) ** 2 / np.sum(np.maximum(1 - np.abs(starts[:, None] - starts) / length, 0) ** 2)
    prior = _PRIOR_WINDOWS / count
    scale = np.sqrt((prior + count * np.mean(placebo["z"] ** 2)) / (prior + count))
    return float(scale * special.stdtrit(prior + count, levels[1]) / special.ndtri(levels[1]))
