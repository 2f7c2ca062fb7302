"""The rows of `compare` for one series."""

from typing import Any

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.evaluation import scores
from sktime_bdlm.evaluation.differences import mean_with_interval
from sktime_bdlm.evaluation.sktime_metrics import apply_metric
from sktime_bdlm.rolling.plan import Pairs
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Stamped

_DIFFERENCES = {loss: [f"{loss}_diff{end}" for end in ("", "_lower", "_upper")] for loss in ("mae", "pinball")}
LATER_COLUMNS = ["mase", "crps", *_DIFFERENCES["mae"], *_DIFFERENCES["pinball"]]


def score_series(
    forecasts: dict[Any, Distribution], pairs: Pairs, y: Stamped, cutoff: int, clock: Clock, sp: int, metrics: Any
) -> dict[Any, dict[str, float]]:
    """Each forecaster's scores on the targets that all forecast. ``y`` is the whole series."""
    shared, names = scores.shared_targets(pairs.truth, {name: law.mean() for name, law in forecasts.items()})
    table = {name: dict(scores.NO_SCORES) for name in forecasts}
    if not names:
        return table
    ticks, values = y.ticks[~np.isnan(y.values)], y.values[~np.isnan(y.values)]
    truth, origins, is_training = pairs.truth[shared], pairs.origins[shared], ticks <= cutoff
    scale = scores.naive_error(clock.times(ticks[is_training]), values[is_training], sp)
    naive = values[np.searchsorted(ticks, origins, side="right") - 1]
    losses: dict[str, dict[Any, Array]] = {"mae": {}, "pinball": {}}
    for name in names:
        forecast, row = forecasts[name][shared], table[name]
        points, quantiles = forecast.mean(), forecast.quantiles(scores.LEVELS)
        losses["mae"][name], losses["pinball"][name] = np.abs(truth - points), scores.decile_losses(truth, quantiles)
        row |= scores.basic_scores(truth, points, quantiles)
        row |= {"mase": row["mae"] / scale, "crps": scores.crps(truth, forecast.quantiles(scores.CRPS_LEVELS))}
        for column, metric in metrics.items():
            row[column] = apply_metric(metric, truth, forecast, values[is_training], naive)
    starts = clock.times(np.unique(origins))
    overlap = pairs.steps[shared].max() / np.median(np.diff(starts)) if len(starts) > 1 else 1.0
    for loss, by_name in losses.items():
        best = min(by_name.values(), key=lambda each: np.nan_to_num(each.mean(), nan=np.inf))
        for name, each in by_name.items():
            table[name] |= dict(zip(_DIFFERENCES[loss], mean_with_interval(each - best, origins, overlap), strict=True))
    return table
