"""A drift detector's findings, as the columns of its table."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.onsets import (
    DEPARTURE,
    DRIFT,
    EXPECTED_SCORE,
    LOG_FACTOR,
    ONSET,
    SIZE,
    SLOPE_STD,
    STEP,
)
from sktime_bdlm.monitoring.drift_watch import Findings, Watch
from sktime_bdlm.series.clock import Clock

# The odds, before any evidence, that one kind of change has begun within the detector's memory.
_PRIOR_ODDS = 0.05


def drift_columns(found: Findings, times: Array, watch: Watch, clock: Clock, steps_per_unit: float) -> dict[str, Any]:
    """The columns of ``predict_drift``, with slopes for some number of steps."""
    out, (gains, gain_scores, gain_onsets) = found.onsets, found.gains.T
    spread = 1 + EXPECTED_SCORE**2
    factors = np.column_stack(
        [out[:, LOG_FACTOR : LOG_FACTOR + 2], ((1 - 1 / spread) * gain_scores**2 - np.log(spread)) / 2]
    )
    is_gain = found.is_gain
    is_known = is_gain | ~np.isnan(factors[:, DRIFT])
    kinds = [is_gain, is_known & (factors[:, STEP] > factors[:, DRIFT]), is_known]
    onsets = np.select(kinds, [gain_onsets, out[:, ONSET + STEP], out[:, ONSET + DRIFT]], np.nan) + watch.model.origin
    labels = pd.Series(clock.labels_at(onsets[is_known]), np.flatnonzero(is_known)).reindex(range(len(out)))
    slope, reach = out[:, [SIZE + DRIFT, SLOPE_STD]].T * steps_per_unit * [[1], [special.ndtri(0.975)]]
    log_odds = special.logsumexp(np.where(np.isnan(factors), -np.inf, factors), axis=1) + np.log(_PRIOR_ODDS)
    return {
        "alarm": found.alarms,
        "probability": np.where(is_known, special.expit(log_odds), np.nan),
        "kind": np.select(kinds, ["gain", "step", "drift"], ""),
        "onset": labels.array,
        "slope": slope,
        "slope_lower": slope - reach,
        "slope_upper": slope + reach,
        "step": out[:, SIZE + STEP],
        "departure": out[:, DEPARTURE] - watch.level,
        "gain": gains,
        "size": np.select(kinds, [gains, out[:, SIZE + STEP], out[:, SIZE + DRIFT] * (times - onsets)], np.nan),
        "new_episode": found.begins,
    }
