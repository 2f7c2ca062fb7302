"""The probability of at least one failure within a horizon."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._checks import check_count, check_size
from sktime_bdlm._typing import Array
from sktime_bdlm.base.with_forecasts import generator
from sktime_bdlm.reliability.extremes import ExtrapolationWarning, Record, unsupported, with_hazard
from sktime_bdlm.reliability.gauge import check_gauge
from sktime_bdlm.reliability.limit_state import LimitState, columns_of_index
from sktime_bdlm.reliability.outlook import look_ahead
from sktime_bdlm.reliability.tails import exact_index
from sktime_bdlm.series.labels import keyed_table
from sktime_bdlm.series.notices import warn_of

# An estimate that rests on fewer paths than this gives way to the upper bound.
_FEWEST_PATHS = 10
# No bound exceeds the upper confidence limit, at this level, of the share of paths that fail.
_CONFIDENCE = 0.999


def predict_first_crossing(
    forecaster: BaseForecaster,
    fh: Any,
    X: Any = None,
    *,
    resistance: Any,
    load_factor: Any = 1,
    dead_loads: Any = (),
    n_paths: int = 10_000,
    random_state: Any = None,
) -> pd.DataFrame:
    """The first-passage probability: the chance of at least one failure up to each time, from sampled paths.

    Resistance and dead loads are uncertain but constant over the horizon. Only the times in ``fh``
    count. If past outliers show that the forecast's tail is too light, simulated outliers are added to the paths,
    at the rate at which clusters of outliers have occurred. Where failure is too rare to estimate from the paths,
    the result is an upper bound, and ``is_bound`` is True.

    Parameters
    ----------
    forecaster : fitted forecaster of this package, or a pipeline or search around one
        It is not changed. A pipeline must transform each time's reading by itself, as a logarithm does.
    fh : int, list or ForecastingHorizon
        The times, all after the cutoff.
    X : pandas.DataFrame, optional
    resistance : (mean, std), or float
    load_factor : float, default=1
    dead_loads : list of (mean, std), default=()
        All four as in `predict_reliability`.
    n_paths : int, default=10000
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    pandas.DataFrame
        Indexed as in `predict_reliability`.

        - ``beta`` and ``failure_probability``: for failure up to each time. Both are NaN for a series whose latest
          readings are stuck ("frozen"), and a warning names that series.
        - ``standard_error``: the sampling error of the probability, or NaN for a bound. It says nothing of how
          well the model fits.
        - ``is_bound``: whether the probability is only an upper bound, so that β is a lower bound.

    Examples
    --------
    >>> from sktime_bdlm import CubicBDLM, predict_first_crossing
    >>> from sktime_bdlm.datasets import load_i39_stress
    >>> model = CubicBDLM().fit(load_i39_stress())
    >>> table = predict_first_crossing(model, 30, resistance=(45, 3), random_state=0)
    >>> table["failure_probability"].is_monotonic_increasing
    True
    """
    n_paths, rng = check_count("n_paths", n_paths, 2), generator(random_state)
    layout, outlooks = look_ahead(forecaster, fh, X)
    settings = {"resistance": resistance, "load_factor": load_factor, "dead_loads": dead_loads}
    parts, faults, doubts = [], [], []
    for key, outlook in outlooks.items():
        if outlook.ticks[0] <= layout.cutoffs[key]:
            first = layout.clock.index(outlook.ticks[:1])[0]
            raise ValueError(f"A first crossing needs times after the cutoff, but fh starts at {first}.")
        check_size(len(outlook.ticks) * n_paths)
        name = layout.name_of(key)
        state = LimitState.of_series(name, **settings).from_old_zero(*outlook.datum(layout.clock))
        is_frozen, fault = check_gauge(outlook.track, state.side, layout.clock)
        faults.append((name, fault))
        if is_frozen:
            parts.append(np.full((2, len(outlook.ticks)), np.nan))
            continue
        record, own = Record.of(outlook, state.side), exact_index(outlook.law, state)
        shocks, peaks = record.shocks(), record.shocks(by_cluster=outlook.is_unbroken(layout.clock))
        single, of_paths = (with_hazard(own, kind.chances(outlook.law, state)) for kind in (shocks, peaks))
        paths = outlook.sample(n_paths, rng) + state.side * peaks.draw(len(own), n_paths, rng)
        # A count model's paths have heavier far tails than its forecast, so they overstate the repeated failures.
        subtracts_repeats = not outlook.law.discrete_rows().any()
        log_probability, error = _cross(paths, state, special.log_ndtr(-of_paths), subtracts_repeats)
        parts.append(np.array([np.maximum(log_probability, np.maximum.accumulate(special.log_ndtr(-single))), error]))
        doubts.append((name, unsupported(single, record)))
    warn_of(faults)
    warn_of(doubts, ExtrapolationWarning)
    log_probability, error = np.hstack(parts)
    is_bound = np.isnan(error) & ~np.isnan(log_probability)
    columns = columns_of_index(-special.ndtri_exp(log_probability)) | {"standard_error": error, "is_bound": is_bound}
    return keyed_table(layout, {key: outlook.ticks for key, outlook in outlooks.items()}, columns)


def _cross(paths: Array, state: LimitState, log_single: Array, subtracts_repeats: bool) -> tuple[Array, Array]:
    """The log-probability of a failure up to each time, and its standard error or NaN for an upper bound.

    ``log_single`` holds the exact log-probabilities with which the paths fail at single times. With
    ``subtracts_repeats``, a bound is lowered by the failures that the paths show to be repeats.
    """
    n_paths = paths.shape[1]
    # The capacity is integrated out of each path, which makes far rarer failures visible than drawing it would.
    fails = state.failure_given(paths)
    ever, count = np.maximum.accumulate(fails), np.cumsum(fails, axis=0)
    mean, error = ever.mean(axis=1), ever.std(axis=1) / np.sqrt(n_paths)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_sum = np.logaddexp.accumulate(log_single)
        # Failures that the single times show and the paths clearly miss lie in a tail that no path reached.
        missed = np.maximum(np.exp(log_sum) - count.mean(axis=1) - _margin(count), 0.0)
        is_resolved = ever.sum(axis=1) ** 2 / (ever**2).sum(axis=1) >= _FEWEST_PATHS
        bound = _log_upper_bound(ever, count, log_sum) if subtracts_repeats else log_sum
        estimate = np.where(is_resolved, np.log(mean + missed), bound)
    most = special.gammaincinv(n_paths * mean + 1, _CONFIDENCE) / n_paths
    estimate = np.minimum(np.minimum(estimate, log_sum), np.log(np.minimum(most, 1.0)))
    # A later estimate bounds the earlier ones.
    estimate = np.where(np.isnan(estimate), np.nan, np.fmin.accumulate(estimate[::-1])[::-1])
    return estimate, np.where(is_resolved & (missed <= error), error, np.nan)


def _log_upper_bound(ever: Array, count: Array, log_sum: Array) -> Array:
    """The logarithm of Boole's bound, the sum of the probabilities at single times, less the repeated failures.

    Boole's bound also counts each failure after a path's first. The number of those repeats is estimated without the
    few paths that fail most, which can only lower the estimate. If the remaining paths fail more often than Boole's
    bound allows, the paths do not follow the forecast, and nothing is subtracted.
    """
    is_usual = np.ones(ever.shape[1], bool)
    is_usual[np.argsort(ever[-1])[-_FEWEST_PATHS:]] = False
    repeats, failures = (count - ever) * is_usual, count * is_usual
    least_repeats, least_failures = (part.mean(axis=1) - _margin(part) for part in (repeats, failures))
    bound = np.maximum(np.exp(log_sum) - least_repeats, (ever * is_usual).mean(axis=1))
    return np.where((least_repeats > 0) & (least_failures <= np.exp(log_sum)), np.log(bound), log_sum)


def _margin(values: Array) -> Array:
    """Four standard errors of the mean of each row."""
    return np.asarray(4 * values.std(axis=1) / np.sqrt(values.shape[1]))
