"""The spread and the tails of the combined forecast: a prior, updated by a backtest on the series itself."""

from dataclasses import replace

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.families import Normal
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.quantile_average import QuantileAverage
from sktime_bdlm.kernels.observation import LASTING

# The horizons, in readings, at which weights and spread are tabulated.
HORIZONS = 2.0 ** np.arange(10)
# Real forecasts err with heavy tails. This is the prior's 1/dof, and it counts as so many errors. Five is the least
# whole dof with a finite kurtosis, without which the variance of simulated paths would hardly converge.
_USUAL_TAIL, _TAIL_ERRORS = 1 / 5, 100
# Errors after the training period have heavier tails than those within it, by this much of 1/dof.
_EXTRA_TAIL = 0.06
# The largest 1/dof. Three is the least whole dof with a finite variance.
_HEAVIEST_TAIL = 1 / 3
# The backtest leaves this many readings for the filter to settle, and thins its origins to about so many.
_BURN_IN, _MOST_ORIGINS = 130, 300
# It reaches this many readings ahead, or two of the shortest period if that is more.
_REACH = 48
# The variances were fitted to the backtest's readings. Later errors are larger, as if by this many parameters.
_OPTIMISM = 12.0


def prior_calibration(data: Data, errors: Array) -> tuple[Array, float]:
    """The factor on the members' scale at `HORIZONS`, and the degrees of freedom.

    A long series whose standardised one-step ``errors`` have light tails gets lighter ones, and a short series gets
    heavier ones. The 80% interval keeps its width.
    """
    prior, sizes, tail = data.covariates, np.abs(errors), _USUAL_TAIL
    stretch = np.exp(prior.mean("stretch") + prior.mean("stretch growth") * np.log(np.minimum(HORIZONS, 64)))
    stretch *= 1 + 6 / (1 + len(sizes)) ** 2
    if len(sizes) and (bulk := np.quantile(sizes, 0.8)) > 0:
        # The ratio of two quantiles gives 1/dof, and is steadier than a likelihood when a few errors are wild.
        tails, trust = np.linspace(0.01, 0.3, 30), len(sizes) / (len(sizes) + _TAIL_ERRORS)
        ratios = special.stdtrit(1 / tails, 0.9875) / special.stdtrit(1 / tails, 0.9)
        tail += trust * min(np.interp(np.quantile(sizes, 0.975) / bulk, ratios, tails) + _EXTRA_TAIL - tail, 0)
    # A Student-t is a normal whose log-variance has a variance of about 2/dof. Estimating the scale with ν degrees
    # of freedom adds 2/ν to that variance.
    tail = min(tail + 1 / (Normal.first_dof + len(sizes)), _HEAVIEST_TAIL)
    return stretch * special.stdtrit(1 / _USUAL_TAIL, 0.9) / special.stdtrit(1 / tail, 0.9), float(1 / tail)


def backtested(average: QuantileAverage, data: Data) -> QuantileAverage:
    """The average with its stretch moved towards the one that its errors in the training period call for."""
    times = data.sample.times + data.training.origin
    if len(times) <= _BURN_IN + 1:
        return average
    first = int(np.searchsorted(data.rows.times, times[0]))
    rows, tested = data.rows[first:], average.absorb(data.rows[:first])
    if rows.X.shape[1]:
        rows = rows.with_X(np.where(tested.jumps_in_X(rows), np.nan, rows.X))
    reach = min(max(_REACH * data.gap, 2 * min(data.periods, default=0)), np.ptp(times) / 4)
    known, targets, positions = _pairs(rows, times, data.gap, average.horizons[average.horizons <= reach])
    if not len(known):
        return average
    scores = tested.rolling_forecast(rows, known, targets).normal_score(rows.values[targets])
    sizes = -special.stdtrit(average.dof, special.ndtr(-np.minimum(np.abs(scores), 8)))
    # One shift of level spoils every forecast across it, and is a single event. So the worst one is left out.
    worst = rows.times[targets[np.argmax(np.where(positions == 0, sizes, 0))]]
    is_clear = (rows.times[targets] < worst - LASTING * data.gap) | (rows.times[known - 1] > worst + LASTING * data.gap)
    levels, changes = np.array([0.8, 0.95]), []
    for position in range(positions.max() + 1):
        errors = sizes[(positions == position) & is_clear]
        if len(errors) > 1:
            # Errors of overlapping forecasts are not independent.
            count = max(len(times) - _BURN_IN, 1) / np.sqrt(HORIZONS[position])
            needed = np.max(np.quantile(errors, levels) / special.stdtrit(average.dof, (1 + levels) / 2))
            trust = count / (count + np.exp(data.covariates.mean("backtest doubt")))
            changes.append((position, trust * np.log(max(needed, 0.1) * np.sqrt(1 + _OPTIMISM / count))))
    if not changes:
        return average
    return replace(
        average, stretch=average.stretch * np.exp(np.interp(np.arange(len(HORIZONS)), *np.transpose(changes)))
    )


def _pairs(rows: Rows, times: Array, gap: float, horizons: Array) -> tuple[Integers, Integers, Integers]:
    """For each origin and horizon with a reading near its target: the rows known, that reading, and which horizon."""
    readings = np.flatnonzero(np.isin(rows.times, times) & ~np.isnan(rows.values))
    origins, times = readings[_BURN_IN:], rows.times[readings]
    # A stride that shares no factor with the usual periods visits all their phases.
    stride = next((stride for stride in (1, 5, 11, 23) if len(origins) <= _MOST_ORIGINS * stride), 97)
    origins = origins[::-stride][::-1]
    wanted = rows.times[origins, None] + horizons
    after = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
    nearest = np.where(wanted - times[after - 1] < times[after] - wanted, after - 1, after)
    is_near = np.abs(times[nearest] - wanted) <= np.maximum(0.15 * horizons, 0.5 * gap)
    origin, position = np.nonzero(is_near & (readings[nearest] > origins[:, None]))
    return origins[origin] + 1, readings[nearest[origin, position]], position
