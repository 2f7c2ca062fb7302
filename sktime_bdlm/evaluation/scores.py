"""Scores of several forecasters on the targets that they all forecast."""

from typing import Any
from warnings import warn

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.metrics import over_range

_DECILES = np.arange(1, 10) / 10
LEVELS = np.array([0.025, *_DECILES, 0.975])
_SCORES = ("mae", "rmse", "nrmsd", "pinball", "coverage", "width")


def score_together(truth: Array, forecasts: dict[Any, tuple[Array, Array]]) -> dict[Any, dict[str, float]]:
    """Score one series' point forecasts and quantiles at `LEVELS`, by name.

    A forecaster with no forecast at all gets NaN, and does not take every target away from the others.
    """
    observed = ~np.isnan(truth)
    made = {name: observed & np.isfinite(points) for name, (points, _) in forecasts.items()}
    made = {name: answered for name, answered in made.items() if answered.any()}
    shared = np.logical_and.reduce([observed, *made.values()])
    for name in forecasts:
        if name not in made and observed.any():
            warn(f"{name} made no forecast of a series, so its scores there are NaN.", stacklevel=3)
        elif name in made and (lost := int(np.sum(observed & ~made[name]))):
            warn(f"{name} has no forecast for {lost} target(s), which are left out for all forecasters.", stacklevel=3)
    return {
        name: _score(truth[shared], points[shared], quantiles[shared])
        if name in made and shared.any()
        else dict.fromkeys(_SCORES, np.nan) | {"n": 0}
        for name, (points, quantiles) in forecasts.items()
    }


def _score(truth: Array, points: Array, quantiles: Array) -> dict[str, float]:
    rmse = np.sqrt(np.mean((truth - points) ** 2))
    low, high, miss = quantiles[:, 0], quantiles[:, -1], truth[:, None] - quantiles[:, 1:-1]
    return {
        "mae": np.abs(truth - points).mean(),
        "rmse": rmse,
        "nrmsd": float(over_range(rmse, np.ptp(truth))),
        "pinball": np.maximum(_DECILES * miss, (_DECILES - 1) * miss).mean(),
        "coverage": np.where(np.isnan(high - low), np.nan, (low <= truth) & (truth <= high)).mean(),
        "width": (high - low).mean(),
        "n": len(truth),
    }
