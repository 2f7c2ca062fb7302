"""The spread and the shape of the combined forecast: a prior, updated by a backtest on the series itself."""

from dataclasses import replace

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.components.events import IGNORE, LEVEL
from sktime_bdlm.distributions.skewed import SHAPE_LEVELS
from sktime_bdlm.engine.backtest import Backtest
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.families import Normal, recent_level
from sktime_bdlm.filters.quantile_average import QuantileAverage
from sktime_bdlm.kernels.order_statistics import weighted_quantiles

# The horizons, in readings, at which weights and spread are tabulated.
HORIZONS = 2.0 ** np.arange(10)
# Real forecasts err with heavy tails. This is the prior's 1/dof, and it counts as so many errors. Five is the least
# whole dof with a finite kurtosis, without which the variance of simulated paths would hardly converge.
_USUAL_TAIL, _TAIL_ERRORS = 1 / 5, 100
# Errors after the training period have heavier tails than those within it, by this much of 1/dof.
_EXTRA_TAIL = 0.06
# The largest 1/dof. Three is the least whole dof with a finite variance.
_HEAVIEST_TAIL = 1 / 3
# The ratio of two quantiles of the errors' sizes gives 1/dof, and is steadier than a likelihood when a few are wild.
_SIZE_LEVELS, _TAILS = np.array([0.8, 0.975]), np.linspace(0.01, 0.3, 30)
_SIZE_RATIOS = np.divide(*special.stdtrit(1 / _TAILS, (1 + _SIZE_LEVELS[::-1, None]) / 2))
# The stretch is the geometric mean of those that these intervals need, so no few errors decide it.
_COVERAGES = np.array([0.6, 0.7, 0.8, 0.9])
# The variances were fitted to the backtest's readings. Later errors are larger, as if by this many parameters.
_OPTIMISM = 30.0
# The intervals by which a rare jump is matched to a scale.
_BREAK_COVERAGES = np.array([0.8, 0.9, 0.95])


def prior_calibration(data: Data, errors: Array, noise_factors: Array) -> tuple[Array, float]:
    """The factor on the members' scale at `HORIZONS`, and the degrees of freedom.

    A long series whose standardised one-step ``errors`` have light tails gets lighter ones, and a short series gets
    heavier ones. The 80% interval keeps its width. Errors in the quiet phases of the season count for less.
    """
    prior, sizes, tail = data.covariates, np.abs(errors), _USUAL_TAIL
    stretch = np.exp(prior.mean("stretch") + prior.mean("stretch growth") * np.log(np.minimum(HORIZONS, 64)))
    stretch *= 1 + 6 / (1 + len(sizes)) ** 2
    weights = np.minimum(noise_factors, 1) ** 2
    bulk, extreme = weighted_quantiles(sizes, weights, _SIZE_LEVELS) if len(sizes) else (0.0, 0.0)
    if bulk > 0:
        trust = len(sizes) / (len(sizes) + _TAIL_ERRORS)
        tail += trust * min(np.interp(extreme / bulk, _SIZE_RATIOS, _TAILS) + _EXTRA_TAIL - tail, 0)
    # A Student-t is a normal whose log-variance has a variance of about 2/dof. Estimating the scale with ν degrees
    # of freedom adds 2/ν to that variance.
    tail = min(tail + 1 / (Normal.first_dof + len(sizes)), _HEAVIEST_TAIL)
    return stretch * special.stdtrit(1 / _USUAL_TAIL, 0.9) / special.stdtrit(1 / tail, 0.9), float(1 / tail)


def calibrated(average: QuantileAverage, test: Backtest, data: Data) -> QuantileAverage:
    """The average with its stretch and its shape moved towards those that its errors in a backtest call for.

    A wide forecast costs more when it is wrong, so each error is weighted by the width of its forecast.
    """
    tested, rows = replace(test.start, log_weights=average.log_weights), test.rows
    forecast = tested.combine_rolling(test.forecasts, rows, test.known, test.targets)
    scores, widths = forecast.normal_score(test.readings), forecast.robust_std()
    errors = -np.sign(scores) * special.stdtrit(average.dof, special.ndtr(-np.minimum(np.abs(scores), 8)))
    is_clear = np.isfinite(errors) & (widths > 0)
    changes, standardised, reaches = [], [], special.stdtrit(average.dof, (1 + _COVERAGES) / 2)
    for position, is_there in test.by_horizon().items():
        if (chosen := is_there & is_clear).sum() > 1:
            # Errors of overlapping forecasts are not independent.
            count = test.n_readings / np.sqrt(HORIZONS[position])
            weights = np.minimum(widths[chosen], np.quantile(widths[chosen], 0.9))
            ratios = weighted_quantiles(np.abs(errors[chosen]), weights, _COVERAGES) / reaches
            needed = np.exp(np.log(np.maximum(ratios, 0.1)).mean())
            trust = count / (count + np.exp(data.covariates.mean("backtest doubt")))
            changes.append((position, trust * np.log(needed * np.sqrt(1 + _OPTIMISM / count))))
            standardised.append([errors[chosen] / needed, weights / weights.mean()])
    if not changes:
        return average
    stretch = average.stretch * np.exp(np.interp(np.arange(len(HORIZONS)), *np.transpose(changes)))
    trust = test.n_readings / (test.n_readings + np.exp(data.covariates.mean("shape doubt")))
    errors, weights = np.hstack(standardised)
    return replace(average, stretch=stretch, shape=_shape(errors, weights, average.dof, trust))


def break_spread(data: Data, dof: float) -> Array:
    """What future breaks add to the scale of a forecast at `HORIZONS`, if the history has had several.

    One break may be a single event, so their rate counts only the others. The scale is that of a Student-t whose
    intervals are on average as wide as those of a jump that occurs with the probability of a break.
    """
    breaks = [
        event
        for event in data.breaks
        if event.kind in (LEVEL, IGNORE)
        and event.is_clear
        and event.start > data.sample.times[0] + data.training.origin
    ]
    if len(breaks) < 2:
        return np.empty(0)
    span, lengths = np.ptp(data.sample.times), np.array([event.end - event.start + data.gap for event in breaks])
    # An episode only matters to a forecast while it lasts.
    expected = np.minimum(data.gap * HORIZONS[:, None], lengths).sum(axis=1) / span * (1 - 1 / len(breaks))
    beyond = (1 - _BREAK_COVERAGES) / np.maximum(-np.expm1(-expected), 1e-300)[:, None]
    reaches = -special.ndtri(np.minimum(beyond, 1) / 2) * np.sqrt(np.maximum(expected, 1))[:, None]
    # A break of a positive series is smaller now if the series has since shrunk.
    now = recent_level(data.sample.values) if data.sample.values.min() >= 0 else np.inf
    size = np.median([abs(e.mean) * (now / e.base if e.base > now else 1.0) for e in breaks]) / special.ndtri(0.75)
    return np.asarray(size * np.mean(reaches / special.stdtrit(dof, (1 + _BREAK_COVERAGES) / 2), axis=1))


def _shape(errors: Array, weights: Array, dof: float, trust: float) -> Array:
    """The quantiles at `SHAPE_LEVELS` of a Student-t, moved by some share towards those of standardised errors."""
    usual, found = special.stdtrit(dof, SHAPE_LEVELS), weighted_quantiles(errors, weights, SHAPE_LEVELS)
    # The 95% interval must cover narrow forecasts as often as wide ones.
    low, high = np.quantile(errors, SHAPE_LEVELS[[0, -1]])
    found[0], found[-1] = min(found[0], low), max(found[-1], high)
    # A past bias says little about the future, so only the skew is kept: the winsorised mean stays at zero.
    found -= np.average(np.clip(errors, found[0], found[-1]), weights=weights)
    shape = usual + trust * (found - usual)
    # A calm history does not rule out a shock, so the tails never get lighter than the Student-t's.
    shape[0], shape[-1] = (
        min(shape[0], shape[1] + usual[0] - usual[1]),
        max(shape[-1], shape[-2] + usual[-1] - usual[-2]),
    )
    return np.asarray(shape)
