"""The combination of models on the plain, square-root and log scales, by averaging their quantiles."""

from collections.abc import Sequence
from dataclasses import field, replace
from itertools import compress
from typing import Any, Self

import numpy as np
from scipy import special

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.events import DATUM, Event
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.distributions.skewed import LOG, PLAIN, ROOT, Skewed
from sktime_bdlm.filters.bank import Ensemble, average_components, by_majority
from sktime_bdlm.filters.base import Filter, Labels, Outliers, Parts, Rows

NO_FLOOR, FIXED_FLOOR, FLOOR_UNTIL_NEGATIVE = "none", "fixed", "until negative"
# A member whose log-spread exceeds the weighted mean by this much keeps 1/e of its weight.
_WIDER = 0.4


@value("quantile_average")
class QuantileAverage(Ensemble):
    """A weighted average of the quantiles of one `TransformedFilter` for each scale (Vincentization).

    The weights and the spread depend on the horizon, which is the time since the last reading. A gap in the
    readings therefore counts as a longer horizon.
    """

    members: dict[str, Any]
    horizons: Array  # at which the next two are known; between them they are interpolated
    log_weights: Array  # (horizons, members)
    stretch: Array  # (horizons,) from the members' spread to the forecast's scale
    dof: float
    least_scale: float
    floor: str
    faults: Array  # the times of training readings that lift no floor
    report: dict[str, Any]
    last: float = -np.inf  # the time of the last reading
    was_negative: bool = False
    shape: Array = field(default_factory=lambda: np.empty(0))  # as in `Skewed`
    origin: float = 0.0  # of the scales, and of any floor. A reading below it counts as negative
    bounds: tuple[float, float] = (-np.inf, np.inf)  # that the user gave
    # Whether weights and spread take no account of where the members' forecasts lie. Only then is the average sure to
    # move with X in the direction in which all members do.
    is_monotonic: bool = False
    break_spread: Array = field(default_factory=lambda: np.empty(0))  # (horizons,) that future breaks add to the scale

    @property
    def present_weights(self) -> Array:
        return self._shares(np.ones(1), np.array([self.was_negative]))[0]

    def with_events(self, events: Sequence[Event]) -> Any:
        # Once the zero moves, it is no floor, and no origin for a root or a logarithm. Nor can a logarithm follow a
        # fall below the least reading that it tells apart.
        has_datum = any(event.kind == DATUM for event in events)
        lowest = min((event.base + event.mean for event in events if event.mean < 0), default=np.inf) - self.origin
        leasts = np.array([member.transform.least for member in self.members.values()])
        is_lost = (self._kinds != PLAIN) & (has_datum | ((self._kinds == LOG) & (lowest < leasts)))
        is_kept = ~is_lost | (PLAIN not in self._kinds)
        floor = NO_FLOOR if has_datum and self.floor != FIXED_FLOOR and PLAIN in self._kinds else self.floor
        members = dict(compress(self.members.items(), is_kept))
        told = replace(self, members=members, log_weights=self.log_weights[:, is_kept], floor=floor)
        return Ensemble.with_events(told, events)

    def check(self, rows: Rows) -> None:
        check_within(rows.values[~np.isin(rows.times, self.faults)], self.bounds)

    def _history(self, rows: Rows) -> tuple[Array, Mask]:
        """The time of the last reading and whether any has been negative, before each row and after the last."""
        is_negative = (rows.values < self.origin) & (self.floor != FIXED_FLOOR)
        if len(self.faults):
            is_negative[is_negative] = ~np.isin(rows.times[is_negative], self.faults)
        last = np.concatenate([[self.last], np.where(np.isnan(rows.values), -np.inf, rows.times)])
        return np.maximum.accumulate(last), np.logical_or.accumulate(np.concatenate([[self.was_negative], is_negative]))

    def _at(self, horizons: Array, table: Array) -> Array:
        return np.interp(np.log(np.maximum(horizons, 1.0)), np.log(self.horizons), table)

    @property
    def _kinds(self) -> Integers:
        return np.array([member.transform.kind for member in self.members.values()])

    def _shares(self, horizons: Array, negative: Mask, log_factors: Array | float = 0.0) -> Array:
        """(rows, members) weights. Once a reading has been negative, only the plain scale can follow the series."""
        log_weights = log_factors + np.array([self._at(horizons, column) for column in self.log_weights.T]).T
        if negative.any() and PLAIN in self._kinds:
            log_weights[negative[:, None] & (self._kinds != PLAIN)] = -np.inf
        return special.softmax(log_weights, axis=1)

    def _average(self, forecasts: list[Distribution], horizons: Array, negative: Mask) -> Distribution:
        near, kinds, floored = list(map(TMixture.like, forecasts)), self._kinds, ~negative & (self.floor != NO_FLOOR)
        pairs = zip(self.members.values(), near, strict=True)
        locs, scales = np.stack([member.transform.on_scale(forecast) for member, forecast in pairs], axis=-1)
        locs[:, kinds == PLAIN] -= self.origin
        # The slope of the square root's inverse is taken over the forecast's width, since it vanishes at zero.
        spreads = np.hstack([forecast.scale for forecast in near])
        spreads = np.where(kinds == ROOT, 2 * scales * np.hypot(locs, scales), spreads)
        # A member loses weight as it leaves the data's range: if its median is below the floor or above the ceiling,
        # or if it is much wider than the others.
        depths = np.where(floored[:, None] & (kinds != LOG), np.fmin(locs / scales, 0), 0.0)
        width = self.bounds[1] - self.origin
        tops = np.choose(kinds, [width, np.sqrt(width), np.inf])
        log_factors = 2 * special.log_ndtr(depths + np.fmin((tops - locs) / scales, 0))
        locs, log_spreads = np.minimum(locs, tops), np.nan_to_num(np.log(spreads))
        usual = np.sum(self._shares(horizons, negative, log_factors) * log_spreads, axis=1, keepdims=True)
        log_factors -= (np.maximum(log_spreads - usual, 0) / _WIDER) ** 2
        shares = self._shares(horizons, negative, 0.0 if self.is_monotonic else log_factors)
        medians = np.minimum(np.hstack([forecast.loc for forecast in near]) - self.origin, width) * (depths == 0)
        centre = medians[:, 0] + np.sum(shares * (medians - medians[:, :1]), axis=1)
        stretch, within = self._at(horizons, self.stretch), np.sum(shares * spreads, axis=1)
        between = np.sum(shares * (medians - centre[:, None]) ** 2, axis=1) * (not self.is_monotonic)
        breaks = self._at(horizons, self.break_spread) if len(self.break_spread) else 0.0
        extra = (
            np.maximum(np.hypot(stretch * np.sqrt(within**2 + between), breaks), self.least_scale) - stretch * within
        )
        weight, loc, scale = np.zeros((3, len(horizons), 3))
        weight[:, kinds], loc[:, kinds], scale[:, kinds] = shares, locs * (depths == 0), scales * stretch[:, None]
        # The members' disagreement and the least scale are in the readings' units, so they widen the plain scale alone,
        # however small its weight. On the other scales they would be squared or exponentiated.
        weight[:, PLAIN] = np.maximum(weight[:, PLAIN], 1e-12)
        scale[:, PLAIN] += extra / weight[:, PLAIN]
        loc[np.isnan(centre)] = np.nan
        return Skewed.of(weight, loc, scale, self.dof, floored, self.origin, self.bounds[1], self.shape).simplified()

    def _after(self, rows: Rows, members: dict[str, Filter]) -> Self:
        last, negative = self._history(rows)
        return replace(self, members=members, last=float(last[-1]), was_negative=bool(negative[-1]))

    def absorb(self, rows: Rows) -> Self:
        return self._after(rows, {name: member.absorb(rows) for name, member in self.members.items()})

    def absorb_with_outliers(self, rows: Rows) -> tuple[Self, Outliers]:
        members, votes = zip(*(member.absorb_with_outliers(rows) for member in self.members.values()), strict=True)
        return self._after(rows, dict(zip(self.members, members, strict=True))), by_majority(votes)

    def advance(self, rows: Rows) -> tuple[Self, Distribution]:
        advanced = {name: member.advance(rows) for name, member in self.members.items()}
        last, negative = self._history(rows)
        # The reading that lifts the floor is not held against it.
        forecast = self._average([forecast for _, forecast in advanced.values()], rows.times - last[:-1], negative[1:])
        return self._after(rows, {name: member for name, (member, _) in advanced.items()}), forecast

    def as_prior_at(self, time: float) -> Filter:
        return Ensemble.as_prior_at(replace(self, last=time - 1), time)

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> Distribution:
        forecasts = [member.rolling_forecast(rows, known, targets) for member in self.members.values()]
        return self.combine_rolling(forecasts, rows, known, targets)

    def combine_rolling(
        self, forecasts: list[Distribution], rows: Rows, known: Integers, targets: Integers
    ) -> Distribution:
        """`rolling_forecast`, given what each member's `rolling_forecast` returned."""
        last, negative = self._history(rows)
        return self._average(forecasts, rows.times[targets] - last[known], negative[known])

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        """Each path takes its ranks from a path of one member, and its marginal distributions from the average."""
        shares = self._shares(rows.times - self.last, np.full(len(rows), self.was_negative)).mean(axis=0)
        levels = []
        for member, count in zip(self.members.values(), rng.multinomial(n_paths, shares), strict=True):
            marginal = TMixture.like(member.forecast(rows))
            errors = (member.sample(rows, count, rng) - marginal.loc) / marginal.scale
            levels.append(special.stdtr(marginal.dof, errors))
        return self.forecast(rows).quantiles(np.hstack(levels))[:, rng.permutation(n_paths)]

    def smoothed(self, rows: Rows) -> Distribution:
        last, negative = self._history(rows)
        upcoming = np.minimum.accumulate(np.where(np.isnan(rows.values), np.inf, rows.times)[::-1])[::-1]
        distances = np.minimum(rows.times - last[:-1], upcoming - rows.times)
        forecasts = [member.smoothed(rows) for member in self.members.values()]
        return self._average(forecasts, distances, negative[-1].repeat(len(rows)))

    def weights_after(self, rows: Rows) -> Array:
        return self._shares(np.ones(1), self._history(rows)[1][-1:])[0]

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        """The members' components are of their medians. In forecasts the level also takes the step to the mean."""
        last, negative = self._history(rows)
        shares = self._shares(rows.times - last[-1], negative[-1].repeat(len(rows)))
        parts = average_components([member.decompose(rows, x_labels) for member in self.members.values()], shares)
        if (first := int(np.searchsorted(rows.times, rows.planned_from))) < len(rows):
            forecast = self.absorb(rows[:first]).advance(rows[first:])[1]
            parts["level"][0][first:] += forecast.mean() - sum(mean[first:] for mean, _ in parts.values())
        return parts

    def describe(self) -> dict[str, Any]:
        members = {name: member.describe() for name, member in self.members.items()}
        return {
            **self.report,
            "horizons": self.horizons,
            "weights": self._shares(self.horizons, np.full(len(self.horizons), self.was_negative)),
            "stretch": self.stretch,
            "dof": self.dof,
            "members": members,
            "n_parameters": sum(facts["n_parameters"] for facts in members.values()),
            "aic": np.nan,  # no likelihood was maximised
            "converged": all(facts["converged"] for facts in members.values()),
            "floor": None if self.floor == NO_FLOOR or self.was_negative else self.origin,
        } | ({"bounds": self.bounds} if np.isfinite(self.bounds).any() else {})


def check_within(values: Array, bounds: tuple[float, float]) -> None:
    """Refuse readings outside the bounds."""
    if (outside := (values < bounds[0]) | (values > bounds[1])).any():
        raise ValueError(
            f"y has {outside.sum():,} reading(s) outside the bounds ({bounds[0]:g}, {bounds[1]:g}), of which the first "
            f"is {values[outside][0]:.10g}. "
            "Widen the bounds, clip y to them, or make faults NaN."
        )
