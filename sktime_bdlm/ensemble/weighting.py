"""A blend's weights and spread, from a backtest of its members on the training rows."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.ensemble.blend import Blend
from sktime_bdlm.estimation.training_data import rounding_variance, usual_gap, variance_of
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.linear import LinearFilter
from sktime_bdlm.filters.transformed import TransformedFilter
from sktime_bdlm.kernels.filtering import SHIFT, SIGNAL_VAR
from sktime_bdlm.kernels.observation import LASTING

# The backtest leaves the first quarter of the readings for the members to settle.
# It thins its origins to about so many.
_MOST_ORIGINS = 600
# Estimates from few errors are drawn to neutral values, as if by this many more errors.
_NEUTRAL_ERRORS, _NEUTRAL_DOF = 10.0, 5.0
# Weights fall with this power of the error: a member that errs by 6% more counts about half as much.
_POWER = 12.0
# A shift of this many standard deviations is an event of its own.
_FAR = 10.0
# The members and their weights were fitted to the backtest's own readings. Later errors are larger,
# about as if this many parameters had been fitted, and their tails heavier, by this much of 1/dof.
_OPTIMISM, _EXTRA_TAIL = 5.0, 0.05


def _pairs(rows: Rows, faults: Array, horizons: Array) -> tuple[Integers, Integers, Integers]:
    """For each origin and horizon with a reading near it: the rows known, that reading, and which horizon."""
    readings = np.flatnonzero(~np.isnan(rows.values) & ~np.isin(rows.times, faults))
    origins = readings[max(len(readings) // 4, 3) :]
    # A stride that shares no factor with the usual periods visits all their phases.
    origins = origins[:: next((stride for stride in (1, 5, 11, 23) if len(origins) <= _MOST_ORIGINS * stride), 97)]
    times = rows.times[readings]
    wanted = rows.times[origins, None] + horizons
    slack = np.maximum(0.15 * horizons, 0.5 * usual_gap(times))
    after = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
    nearest = np.where(wanted - times[after - 1] < times[after] - wanted, after - 1, after)
    origin, position = np.nonzero((np.abs(times[nearest] - wanted) <= slack) & (readings[nearest] > origins[:, None]))
    return origins[origin] + 1, readings[nearest[origin, position]], position


def _by_horizon(values: Array, positions: Integers, size: int) -> list[Array]:
    return [values[positions == position] for position in range(size)]


def neutral_blend(kind: type[Blend], members: dict[str, Filter], values: Array, **fields: Any) -> Any:
    """A blend of equal weights, which stands before the first of some readings."""
    count = len(members)
    defaults = {
        "horizons": np.ones(1),
        "log_weights": np.zeros((1, count)),
        "stretch": np.ones(1),
        "dof": _NEUTRAL_DOF,
        "least_scale": np.sqrt(rounding_variance(values)),
        "usual_errors": np.full(count, np.sqrt(variance_of(values))),
        "recent_errors": np.ones(count),
        "agility": 0.0,
        "last": -np.inf,
    }
    return kind(members, **defaults | fields)


def weigh_by_backtest(neutral: Blend, rows: Rows, longest: float, window: int) -> Blend:
    """A blend that stands before the rows, weighted by its members' errors on the last ``window`` readings.

    Horizons are tested up to about ``longest`` steps.
    """
    older = np.flatnonzero(~np.isnan(rows.values))[:-window]
    first = older[-1] + 1 if len(older) else 0
    tested = replace(neutral, members={name: member.absorb(rows[:first]) for name, member in neutral.members.items()})
    return replace(_weighted(tested, rows[first:], longest), members=neutral.members)


def _lone_shifts(member: TransformedFilter, rows: Rows) -> Array:
    """When the level jumped by far, unless that happens often enough to belong in the intervals."""
    assert isinstance(member.inner, LinearFilter)
    out = member.inner.run(member.transform(rows))[2]
    times = rows.times[out[:, SHIFT] > _FAR**2 * (out[:, SIGNAL_VAR] + member.inner.model.obs_var)]
    return times if len(times) <= 1 else np.empty(0)


def _weighted(neutral: Blend, rows: Rows, longest: float) -> Blend:
    members: dict[str, Any] = neutral.members
    plainest = next(iter(members.values()))
    if rows.X.shape[1]:
        rows = rows.with_X(np.where(plainest.outliers(rows).X, np.nan, rows.X))
    seen = rows.observed()
    gap = usual_gap(seen.times)
    reach = max(min(longest, (seen.times[-1] - seen.times[0]) / 4) / gap, 1)
    horizons = gap * np.unique(np.round(np.geomspace(1, reach, 10)))
    known, targets, positions = _pairs(rows, plainest.inner.ignored, horizons)
    for shift in _lone_shifts(plainest, rows):
        # A shift is accepted at its third reading.
        is_clear = (rows.times[targets] < shift - (LASTING - 0.5) * gap) | (rows.times[known - 1] >= shift)
        known, targets, positions = known[is_clear], targets[is_clear], positions[is_clear]
    if not len(known):
        return neutral
    forecasts = [member.rolling_forecast(rows, known, targets) for member in members.values()]
    errors = np.column_stack([np.abs(rows.values[targets] - forecast.mean()) for forecast in forecasts])
    scored = np.isfinite(errors).all(axis=1)
    if not scored.any():
        return neutral
    present, positions = np.unique(positions[scored], return_inverse=True)
    horizons, counts = horizons[present], np.bincount(positions)
    least = 1e-9 * np.sqrt(variance_of(seen.values))
    mean_errors = (
        np.array([absolute.mean(axis=0) for absolute in _by_horizon(errors[scored], positions, len(horizons))]) + least
    )
    # Half of the evidence is the horizon's own, and half is from all horizons, which steadies the long ones.
    losses = (np.log(mean_errors) + np.log(mean_errors).mean(axis=0)) / 2
    power = _POWER * counts[0] / (counts[0] + _NEUTRAL_ERRORS)
    weighted = replace(
        neutral,
        horizons=horizons,
        log_weights=-power * (losses - losses.min(axis=1, keepdims=True)),
        stretch=np.ones(len(horizons)),
        usual_errors=mean_errors[0],
        agility=power / 2,
    )
    forecast = weighted.combine_rolling(forecasts, rows, known, targets)[scored]
    return _calibrated(weighted, forecast, rows.values[targets[scored]], positions, gap)


def _calibrated(weighted: Blend, forecast: Distribution, truth: Array, positions: Integers, gap: float) -> Blend:
    """The blend with the tails, and at each horizon the width, that its errors in the backtest call for."""
    standardised = -special.stdtrit(weighted.dof, special.ndtr(-np.abs(forecast.normal_score(truth))))
    sizes = _by_horizon(standardised, positions, len(weighted.horizons))
    # Errors of overlapping forecasts are not independent.
    counts = np.array([len(at_horizon) for at_horizon in sizes]) / np.sqrt(weighted.horizons / gap)
    trust = counts / (counts + _NEUTRAL_ERRORS)
    pooled = np.concatenate([at_horizon / np.maximum(np.quantile(at_horizon, 0.8), 1e-9) for at_horizon in sizes])
    # The ratio of two quantiles gives 1/dof, and is steadier than a likelihood when a few errors are wild.
    tails = np.linspace(0.01, 0.3, 30)
    ratios = special.stdtrit(1 / tails, 0.9875) / special.stdtrit(1 / tails, 0.9)
    tail = trust[0] * np.interp(np.quantile(pooled, 0.975), ratios, tails) + (1 - trust[0]) / _NEUTRAL_DOF
    dof = 1 / min(tail + _EXTRA_TAIL, 0.3)
    levels = np.array([0.8, 0.95])
    needed = np.array(
        [np.mean(np.quantile(at_horizon, levels) / special.stdtrit(dof, (1 + levels) / 2)) for at_horizon in sizes]
    )
    stretch = np.maximum(needed, 0.1) ** trust * np.sqrt(1 + _OPTIMISM / counts)
    return replace(weighted, stretch=stretch, dof=float(dof))
