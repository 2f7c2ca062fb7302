"""How much more the errors would wander if the level's variance were as large as the training readings allow."""

from dataclasses import replace

import numpy as np

from sktime_bdlm.estimation.level_variance import level_variance, upper_limit, with_level_variance
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.linear import LinearFilter
from sktime_bdlm.series.track import Track

# The limit is this far below the peak of the log-likelihood, which is two standard errors.
_DROP = 2.0
# A level that moves up to this many times as much as was learned adds few alarms.
_HARMLESS = 2.0
# A drift alarm builds up over about this many readings.
_SPAN = 60
_MOST_READINGS = 2000


def unknown_wander(track: Track, later: Rows) -> float:
    """The variance, for each reading, that this would add to a sum of standardised errors.

    ``later`` are blank rows after the cutoff. A combination of models gives 0, since its members differ already.
    """
    start, current = track.start, track.filter
    if not isinstance(start, LinearFilter) or not isinstance(current, LinearFilter):
        return 0.0
    if (variance := level_variance(start.model)) is None or len((rows := track.rows).observed()) < _SPAN:
        return 0.0
    start, rows = start.absorb(rows[:-_MOST_READINGS]), rows[-_MOST_READINGS:]

    def height(other: float) -> float:
        forecast = replace(start, model=with_level_variance(start.model, other)).advance(rows)[1]
        return float(np.nansum(np.maximum(forecast.log_density(rows.values) - usual, -8.0)))

    usual = start.advance(rows)[1].log_density(rows.values)
    calm = current.forecast(later)
    std = float(calm.std()[0])
    excess = current.scale * (
        upper_limit(height, variance, (std / len(rows)) ** 2 / current.scale, _DROP) - _HARMLESS * variance
    )
    # The errors that a small step of the level leaves, while the filter catches up with it.
    stepped = calm.mean() + 0.1 * std
    response = (stepped - current.advance(later.with_values(stepped))[1].mean()) / (0.1 * std**2)
    sums = np.convolve(np.nan_to_num(response), np.ones(_SPAN))
    return float(max(excess, 0.0) * (sums @ sums) / _SPAN)
