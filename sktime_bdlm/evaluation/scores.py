"""Scores of several forecasters on the targets that they all forecast."""

from typing import Any
from warnings import warn

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.metrics import over_range

_DECILES = np.arange(1, 10) / 10
LEVELS = np.array([0.025, *_DECILES, 0.975])
# The CRPS is twice the pinball loss, integrated over the levels. These are evenly spaced in normal scores.
_NORMAL_SCORES = np.linspace(-3.6, 3.6, 49)
CRPS_LEVELS, _CRPS_WEIGHTS = special.ndtr(_NORMAL_SCORES), 2 * special.softmax(-(_NORMAL_SCORES**2) / 2)
NO_SCORES = dict.fromkeys(("mae", "rmse", "nrmsd", "pinball", "coverage", "width"), np.nan) | {"n": 0}


def shared_targets(truth: Array, points: dict[Any, Array]) -> tuple[Mask, list[Any]]:
    """The readings that all forecast, and the names to score on them.

    A forecaster with no forecast at all is left out, and does not take every target away from the others.
    """
    observed = ~np.isnan(truth)
    made = {name: observed & np.isfinite(means) for name, means in points.items()}
    made = {name: answered for name, answered in made.items() if answered.any()}
    shared = np.logical_and.reduce([observed, *made.values()])
    for name in points:
        if name not in made and observed.any():
            warn(f"{name} made no forecast of a series, so its scores there are NaN.", stacklevel=4)
        elif name in made and (lost := int(np.sum(observed & ~made[name]))):
            warn(f"{name} has no forecast for {lost} target(s), which are left out for all forecasters.", stacklevel=4)
    return shared, list(made) if shared.any() else []


def score_together(truth: Array, forecasts: dict[Any, tuple[Array, Array]]) -> dict[Any, dict[str, float]]:
    """Score one series' point forecasts and quantiles at `LEVELS`, by name."""
    shared, names = shared_targets(truth, {name: points for name, (points, _) in forecasts.items()})
    return {
        name: basic_scores(truth[shared], points[shared], quantiles[shared]) if name in names else dict(NO_SCORES)
        for name, (points, quantiles) in forecasts.items()
    }


def _pinball(truth: Array, quantiles: Array, levels: Array) -> Array:
    miss = truth[:, None] - quantiles
    return np.maximum(levels * miss, (levels - 1) * miss)


def decile_losses(truth: Array, quantiles: Array) -> Array:
    """Each forecast's mean pinball loss over the deciles, from its quantiles at `LEVELS`."""
    return _pinball(truth, quantiles[:, 1:-1], _DECILES).mean(axis=1)


def crps(truth: Array, quantiles: Array) -> float:
    """The mean continuous ranked probability score, from quantiles at `CRPS_LEVELS`."""
    return float(np.mean(_pinball(truth, quantiles, CRPS_LEVELS) @ _CRPS_WEIGHTS))


def naive_error(times: Array, values: Array, lag: int) -> float:
    """The mean absolute change between readings some steps apart, or for a lag of 1 between any two in a row."""
    earlier = np.minimum(np.searchsorted(times, times - lag - 0.5), len(times) - 1)
    changes = (values - values[earlier])[np.abs(times - lag - times[earlier]) < 0.5]
    if lag == 1 and 2 * len(changes) < len(times):
        changes = np.diff(values)
    return float(np.abs(changes).mean()) if changes.any() else np.nan


def basic_scores(truth: Array, points: Array, quantiles: Array) -> dict[str, float]:
    """The scores of point forecasts and of quantiles at `LEVELS`."""
    rmse = np.sqrt(np.mean((truth - points) ** 2))
    low, high = quantiles[:, 0], quantiles[:, -1]
    return {
        "mae": np.abs(truth - points).mean(),
        "rmse": rmse,
        "nrmsd": float(over_range(rmse, np.ptp(truth))),
        "pinball": decile_losses(truth, quantiles).mean(),
        "coverage": np.where(np.isnan(high - low), np.nan, (low <= truth) & (truth <= high)).mean(),
        "width": (high - low).mean(),
        "n": len(truth),
    }
