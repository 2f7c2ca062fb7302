"""The periods that a model gets, each with a weight for the evidence that the series has it."""

import numpy as np

from sktime_bdlm.engine.pooling import PooledPrior
from sktime_bdlm.engine.prior import ramp
from sktime_bdlm.estimation.periods import find_periods, is_harmonic, merged_periods, period_evidence
from sktime_bdlm.filters.base import Rows

MOST_HARMONICS = 26
# The days of a week, the months of a year and the hours of a day.
_USUAL_PERIODS = [7.0, 12.0, 24.0]


def find_peaks(seen: Rows, calendar: list[float]) -> tuple[list[float], dict[float, float]]:
    """The periods that stand out in the spectrum of the readings, or of what X leaves of them.

    A series without dates is also tested for the periods of the usual calendars. Those that only this test finds come
    second, with weights from 0 to 1 for their evidence.
    """
    versions = [seen.values]
    if 0 < 4 * seen.X.shape[1] < len(seen):
        X = np.nan_to_num(seen.X - np.nanmedian(seen.X, axis=0))
        X /= np.maximum(np.abs(X).max(axis=0), np.finfo(float).tiny)
        versions.append(seen.values - X @ np.linalg.lstsq(np.diff(X, axis=0), np.diff(seen.values))[0])
    peaks = merged_periods([find_periods(seen.times, values, calendar) for values in versions])
    usual = {} if calendar else period_evidence(seen.times, versions[-1], _USUAL_PERIODS)
    added = merged_periods([peaks, list(usual)])[len(peaks) :]
    return peaks, {period: ramp(usual[period], 1.0, 2.5) for period in added}


def weigh_periods(
    peaks: list[float],
    usual: dict[float, float],
    calendar: list[float],
    pools: dict[str, PooledPrior],
    gap: float,
    span: float,
    window_span: float,
) -> tuple[dict[float, float], list[float]]:
    """The model's periods with their weights, and the spectrum's peaks and the pool's periods among them."""
    # The filter learns a period from all rows, but only the estimation window can bear out one that has no peak.
    cycles = {period: (span if period in peaks else window_span) / period for period in calendar if period >= 2 * gap}
    periods = {period: ramp(count, 1.0, 1.4) for period, count in cycles.items()} | usual
    pooled = [period for period in calendar if any(pool.has_season(period) for pool in pools.values())]
    confirmed, found = [*peaks, *pooled, *usual], []
    for peak in peaks:
        whole = [period for period, weight in periods.items() if weight == 1 and period / peak < MOST_HARMONICS + 0.5]
        holders = [period for period in whole if is_harmonic(1 / peak, period, span)][:1]
        if peak not in calendar and not holders:
            # A series with dates seldom has another period than the calendar's, so that takes more cycles.
            periods[peak] = ramp(span / peak, 3.0, 7.0) if calendar else 1.0
        confirmed += holders
        found += [peak] * bool(holders or periods.get(peak))
    # The more cycles the spectrum has seen without a peak, the less likely is a period.
    periods |= {
        period: weight * (1 - 0.75 * ramp(span / period, 3, 12))
        for period, weight in periods.items()
        if period not in confirmed
    }
    periods |= dict.fromkeys(pooled, 1.0)
    return {period: weight for period, weight in periods.items() if weight > 0}, list(dict.fromkeys(found + pooled))
