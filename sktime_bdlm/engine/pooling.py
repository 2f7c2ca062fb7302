"""Priors that the series of a panel share, by one step of empirical Bayes from their separate fits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.filters.average import Average
from sktime_bdlm.filters.base import Filter
from sktime_bdlm.filters.linear import LinearFilter
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.filters.transformed import Wrapper
from sktime_bdlm.series.clock import Clock

# The usual prior counts as this many series.
_USUAL_SERIES = 3.0
# For a drift or an effect of X, this many readings count as a cycle.
_CYCLE_OF_OTHERS = 6
_PARAMETER = "parameter "
# Effects are divided by a level that is adjusted for the season or for X, so the level keeps at least this share.
LEAST_LEVEL_SHARE = 0.2


def _shared_states(model: LinearModel, n_columns: int) -> Iterator[tuple[str, Integers, Array]]:
    """The states that are pooled: a name, their positions, and each one's frequency (0 if it is not periodic)."""
    for block, states in zip(model.blocks, model.slices, strict=True):
        positions, periods = np.arange(states.start, states.stop), block.repeats_after()
        if block.name == "level":
            yield "drift", positions[2:], np.zeros(1)
        elif block.name == "seasonal":
            on_wall = "" if getattr(block, "clock", None) is None else " on the wall clock"
            yield (
                f"season {periods[0]:g} {block.size}{on_wall}",
                positions,
                (np.arange(block.size) // 2 + 1) / periods[0],
            )
        elif block.holds_slopes:
            yield f"regression {n_columns}", positions[:n_columns], np.zeros(n_columns)


def _rotated(amplitudes: Array, frequencies: Array, steps: float) -> Array:
    """The cosine and sine amplitudes of harmonics, for an origin some steps later."""
    partners = np.append(amplitudes, 0.0)[np.arange(len(amplitudes)) ^ 1] * (-1.0) ** np.arange(len(amplitudes))
    return np.cos(2 * np.pi * frequencies * steps) * amplitudes + np.sin(2 * np.pi * frequencies * steps) * partners


def parameter_moments(standardised: dict[str, float]) -> dict[str, Array]:
    """One series' entries in `PooledPrior.moments` for its parameters."""
    return {_PARAMETER + name: np.array([[1.0], [z], [z * z]]) for name, z in standardised.items()}


@value("reference_x")
class ReferenceX:
    """The values of X at which every series' level is measured, so that effects are shares of comparable levels.

    A promotion that doubles sales adds 100% to the level without the promotion, but is 50% of the level with it.
    """

    values: Array  # (columns,)
    extents: Array  # (columns, 2) the range to which a series' medians are clipped in `departures`

    @classmethod
    def of(cls, averages: Sequence[Average]) -> Self | None:
        """The reference for some series: in each column, the median of the series' medians."""
        members = [next(iter(average.members.values())) for average in averages]
        regressors = [member.regressors for member in members if isinstance(member, LinearFilter)]
        seen = [np.column_stack([own.centres, own.extents]) for own in regressors if own and own.extents is not None]
        if not seen:
            return None
        medians, lows, highs = np.array([part[: averages[0].n_columns] for part in seen]).T
        values, usual_low = np.quantile([medians, lows], 0.5, axis=2, method="lower")
        # A column has a common scale if most series have the same minimum, as with a switch. The prices of different
        # products do not, so their extents shrink to the reference and every departure is zero.
        is_shared = np.mean(lows == usual_low[:, None], axis=1) > 0.5
        return cls(values, np.where(is_shared, [lows.min(axis=1), highs.max(axis=1)], values).T)

    def departures(self, medians: Array) -> Array:
        """A series' medians of X less the reference, or 0 for a column on which the series keeps its own median."""
        return np.asarray(np.clip(medians[: len(self.values)], *self.extents.T) - self.values)


@value("pooled_prior")
class PooledPrior:
    """The moments of the parameters and effects of several series' models in one family, as sums over the series."""

    n_series: int
    moments: dict[str, Array]  # (3, states) the count, and the first and second moments in each series' unit
    counts_time_of_day: bool = False  # whether phases count a daily reading's time of day, as the earliest pools did
    reference: ReferenceX | None = None  # None without X, and in the pools of earlier releases

    @classmethod
    def of(cls, average: Average, phase: float, reference: ReferenceX | None) -> Self:
        """The contribution of one series, whose time 0 lies ``phase`` steps after a common origin."""
        members = [member for member in average.members.values() if isinstance(member, LinearFilter)]
        means, variances = (
            np.array([member.state.m for member in members]),
            np.array([np.diag(member.state.C) * member.scale for member in members]),
        )
        mean, model, moments = average.weights @ means, members[0].model, parameter_moments(average.standardised)
        variance = average.weights @ (variances + (means - mean) ** 2)
        regressors, level = members[0].regressors, average.level_at_median_X
        for name, states, frequencies in _shared_states(model, average.n_columns):
            unit = average.unit
            if name.startswith("regression") and reference and regressors and level is not None:
                at_reference = level - float(mean[states] @ reference.departures(regressors.centres))
                unit = max(at_reference, LEAST_LEVEL_SHARE * unit)
            relative = _rotated(mean[states] / unit, frequencies, -(phase + model.origin))
            moments[name] = np.array([np.ones(len(states)), relative, relative**2 + variance[states] / unit**2])
        return cls(1, moments, reference=reference)

    def __add__(self, other: "PooledPrior") -> "PooledPrior":
        both = {name: sums + other.moments[name] for name, sums in self.moments.items() if name in other.moments}
        moments = self.moments | other.moments | both
        return replace(self, n_series=self.n_series + other.n_series, moments=moments, reference=other.reference)

    def with_columns(self, positions: list[int]) -> "PooledPrior":
        """The same for series whose regressors are those at some positions, in that order."""
        moments = {name: sums for name, sums in self.moments.items() if not name.startswith("regression")}
        for name in self.moments.keys() - moments.keys() if positions else ():
            moments[f"regression {len(positions)}"] = self.moments[name][:, positions]
        old = self.reference
        reference = ReferenceX(old.values[positions], old.extents[positions]) if old and positions else None
        return replace(self, moments=moments, reference=reference)

    def without_parameters(self) -> "PooledPrior":
        """The effects alone, for another family."""
        return replace(self, moments={name: sums for name, sums in self.moments.items() if _PARAMETER not in name})

    def parameter(self, name: str) -> float:
        """The series' mean of a standardised parameter, shrunk towards the usual prior's zero."""
        count, total, _ = self.moments.get(_PARAMETER + name, np.zeros((3, 1)))[:, 0]
        return float(total / (count + _USUAL_SERIES))

    def has_season(self, period: float) -> bool:
        """Whether most of the series have a season of some period."""
        return any(
            name.startswith(f"season {period:g} ") and 2 * sums[0, 0] > self.n_series
            for name, sums in self.moments.items()
        )

    def apply(
        self,
        model: LinearModel,
        means: Array,
        variances: Array,
        share_errors: Array,
        log_spreads: Array,
        series_unit: float,
        unit_of_X: float,
        n_columns: int,
        phase: float,
        n_readings: int,
    ) -> None:
        """Write the shared priors into (draws, states) means and variances.

        The effects of X are multiplied by ``unit_of_X``, and the season and the drift by ``series_unit``.
        A new series takes the pool's means and variances. From two cycles on it keeps its own variances, and is
        shrunk towards the pool's mean more strongly when the between-series variance is small. Each draw varies that
        mean by a relative error, and the pool's variance by a log-factor.
        """
        for name, states, frequencies in _shared_states(model, n_columns):
            if name not in self.moments or not variances[:, states].any():
                continue
            counts, sums, sums_of_squares = self.moments[name]
            unit = unit_of_X if name.startswith("regression") else series_unit
            count, mean, squares = counts[0], sums / counts, sums_of_squares / counts
            trust, spread = count / (count + _USUAL_SERIES), np.maximum(squares - mean**2, 0)
            if is_seasonal := frequencies.any():
                # The cosine and the sine of a harmonic share a variance, which a rotation then leaves alone.
                spread = (spread + spread[np.minimum(np.arange(len(spread)) ^ 1, len(spread) - 1)]) / 2
            novelty = np.clip(2 - n_readings * (frequencies[0] if is_seasonal else 1 / _CYCLE_OF_OTHERS), 0, 1)
            agreement = mean @ mean / squares.sum() if is_seasonal else mean**2 / squares
            # A mean on which all agree needs few series, and is taken whole by every draw.
            shares = np.maximum(1 + np.sqrt(np.maximum(1 - agreement, 0)) * share_errors[:, None], 0)
            shares *= (novelty + (1 - novelty) * agreement) * count / (count + _USUAL_SERIES * (1 - agreement))
            means[:, states] = shares * unit * _rotated(mean, frequencies, phase + model.origin)
            pooled = unit**2 * spread * np.exp(log_spreads)[:, None]
            variances[:, states] = pooled ** (trust * novelty) * variances[:, states] ** (1 - trust * novelty)


def phase_in(priors: dict[str, PooledPrior], clock: Clock) -> float:
    """The steps from the origin of some priors' seasons to a clock's time 0."""
    return clock.phase() + clock.time_of_day() * any(prior.counts_time_of_day for prior in priors.values())


def averages_in(current: Filter, name: str = "") -> Iterator[tuple[str, Average]]:
    """The averaged models inside a filter, under their members' names."""
    inner: Any = current.unstacked()
    if isinstance(inner, Average):
        yield name, inner
    elif isinstance(inner, Wrapper):
        yield from averages_in(inner.inner, name)
    else:
        for label, member in getattr(inner, "members", {}).items():
            yield from averages_in(member, label)
