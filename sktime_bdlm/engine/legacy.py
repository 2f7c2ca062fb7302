"""The arithmetic that only forecasters saved by earlier releases need, so that they continue as they did.

No fit creates these values. Estimating such a forecaster's parameters again gives it the current engine.
"""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any, Self

import numpy as np
from scipy import special

from sktime_bdlm._plain import register_reader, value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.blocks import Block, WallClock
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.distributions.skewed import PLAIN, Skewed
from sktime_bdlm.engine.pooling import PooledPrior, parameter_moments
from sktime_bdlm.filters.bank import Ensemble, average_components
from sktime_bdlm.filters.base import Filter, Labels, Parts, Rows
from sktime_bdlm.kernels.fading import accumulate_fading
from sktime_bdlm.kernels.steps import nearest_steps

# Recent errors have a half-life of this many readings: long enough to tell members apart by more than luck.
_DECAY = 0.5 ** (1 / 72)


@value("blend")
class Blend(Ensemble):
    """A weighted average of filters, whose forecast is one Student-t.

    A member's weight falls with a power of its mean absolute error at that horizon, times its
    recent one-step error relative to the usual. So one that stops working soon stops counting. The
    horizon is the time since the last reading, which makes gaps and horizons one thing.
    """

    members: dict[str, Filter]
    horizons: Array  # at which the next two are known; between them they are interpolated
    log_weights: Array  # (horizons, members)
    stretch: Array  # (horizons,) from the members' spread to the forecast's scale
    dof: float
    least_scale: float
    usual_errors: Array  # (members,) mean absolute one-step errors in training
    recent_errors: Array  # (members,) their exponential mean, as a share of the usual
    agility: float  # the power of the recent errors in the weights
    last: float  # the time of the last reading
    report: dict[str, Any]

    def _pass(self, rows: Rows) -> tuple[Self, list[Distribution], Array, Array]:
        """The blend after some rows and its members' forecasts.

        Also the time of the last reading and the recent errors, before each row and after the last.
        """
        advanced = {name: member.advance(rows) for name, member in self.members.items()}
        forecasts = [forecast for _, forecast in advanced.values()]
        errors = np.column_stack([np.abs(rows.values - forecast.mean()) for forecast in forecasts]) / self.usual_errors
        counts = np.isfinite(errors).all(axis=1)
        # A reading that all members miss by far is a fault, and must not blot out the other readings.
        errors = errors[counts] / np.maximum(errors[counts].min(axis=1, keepdims=True) / 3, 1)
        recent = accumulate_fading(np.vstack([self.recent_errors, (1 - _DECAY) * errors]), _DECAY)
        last = np.maximum.accumulate(np.append(self.last, np.where(np.isnan(rows.values), -np.inf, rows.times)))
        members = {name: member for name, (member, _) in advanced.items()}
        after = replace(self, members=members, recent_errors=recent[-1].copy(), last=float(last[-1]))
        return after, forecasts, last, recent[np.append(0, np.cumsum(counts))]

    def as_prior_at(self, time: float) -> Filter:
        return Ensemble.as_prior_at(replace(self, last=time - 1), time)

    def _at(self, horizons: Array, table: Array) -> Array:
        return np.interp(np.log(np.maximum(horizons, 1.0)), np.log(self.horizons), table)

    def shares(self, horizons: Array, recent_errors: Array) -> Array:
        """(rows, members) the weights at some horizons."""
        log_weights = np.column_stack([self._at(horizons, column) for column in self.log_weights.T])
        return special.softmax(log_weights - self.agility * np.log(np.maximum(recent_errors, 1e-6)), axis=1)

    def _combine(self, forecasts: list[Distribution], horizons: Array, recent_errors: Array) -> TMixture:
        shares = self.shares(horizons, recent_errors)
        means = np.column_stack([forecast.mean() for forecast in forecasts])
        mean = means[:, 0] + np.sum(shares * (means - means[:, :1]), axis=1)
        mean_scale = np.sum(shares * np.hstack([TMixture.like(forecast).scale for forecast in forecasts]), axis=1)
        spread = np.sqrt(mean_scale**2 + np.sum(shares * (means - mean[:, None]) ** 2, axis=1))
        return TMixture.of(mean, np.maximum(spread * self._at(horizons, self.stretch), self.least_scale), self.dof)

    def advance(self, rows: Rows) -> tuple[Self, Distribution]:
        after, forecasts, last, recent = self._pass(rows)
        return after, self._combine(forecasts, rows.times - last[:-1], recent[:-1])

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> Distribution:
        return self.combine_rolling(
            [member.rolling_forecast(rows, known, targets) for member in self.members.values()], rows, known, targets
        )

    def combine_rolling(
        self, forecasts: list[Distribution], rows: Rows, known: Integers, targets: Integers
    ) -> Distribution:
        """`rolling_forecast`, given what each member's `rolling_forecast` returned."""
        _, _, last, recent = self._pass(rows[: max(known[-1], 1)])
        return self._combine(forecasts, rows.times[targets] - last[known], recent[known])

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        """Each path takes its course from one member, and its margins from the blend."""
        counts = rng.multinomial(n_paths, self.shares(rows.times - self.last, self.recent_errors).mean(axis=0))
        levels = []
        for member, count in zip(self.members.values(), counts, strict=True):
            marginal = TMixture.like(member.forecast(rows))
            levels.append(
                special.stdtr(marginal.dof, (member.sample(rows, count, rng) - marginal.loc) / marginal.scale)
            )
        return self.forecast(rows).quantiles(np.hstack(levels))[:, rng.permutation(n_paths)]

    def _smoothed_members(self, rows: Rows) -> tuple[list[Distribution], Array, Array]:
        """The members' smoothed distributions, each row's distance from the nearest reading, and the recent errors."""
        _, _, last, recent = self._pass(rows)
        upcoming = np.minimum.accumulate(np.where(np.isnan(rows.values), np.inf, rows.times)[::-1])[::-1]
        distances = np.minimum(rows.times - last[:-1], upcoming - rows.times)
        return [member.smoothed(rows) for member in self.members.values()], distances, recent[:-1]

    def smoothed(self, rows: Rows) -> Distribution:
        return self._combine(*self._smoothed_members(rows))

    def weights_after(self, rows: Rows) -> Array:
        return self.shares(np.ones(1), self.absorb(rows).recent_errors)[0]

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        after = self._pass(rows)[0]
        shares = after.shares(rows.times - after.last, after.recent_errors)
        return average_components([member.decompose(rows, x_labels) for member in self.members.values()], shares)

    def describe(self) -> dict[str, Any]:
        members = {name: member.describe() for name, member in self.members.items()}
        return {
            **self.report,
            "horizons": self.horizons,
            "weights": self.shares(self.horizons, self.recent_errors),
            "stretch": self.stretch,
            "dof": self.dof,
            "members": members,
            "n_parameters": sum(facts["n_parameters"] for facts in members.values()),
            "aic": np.nan,  # the members share their readings, and a backtest set the weights
            "converged": all(facts["converged"] for facts in members.values()),
        }


@value("quantile_blend")
class QuantileBlend(Blend):
    """A `Blend` of transformed filters, with a floor at zero that a negative reading may lift."""

    members: dict[str, Any]
    floor: str = "none"  # or "fixed", or "until negative"
    faults: Array = field(default_factory=lambda: np.empty(0))  # the times of training readings that lift no floor
    was_negative: bool = False

    def _negative(self, rows: Rows) -> Mask:
        """Whether a reading has been negative, before each row and after the last."""
        is_negative = (rows.values < 0) & (self.floor != "fixed")
        is_negative[is_negative] = ~np.isin(rows.times[is_negative], self.faults)
        return np.logical_or.accumulate(np.append(self.was_negative, is_negative))

    def _without_scales_left(self, shares: Array, negative: Mask) -> Array:
        """(rows, members) shares. Once a reading has been negative, only the plain scale can follow the series."""
        is_plain = np.array([member.transform.kind == PLAIN for member in self.members.values()])
        if not (negative.any() and is_plain.any()):
            return shares
        shares = np.where(~negative[:, None] | is_plain, shares + 1e-300, 0.0)
        return shares / shares.sum(axis=1, keepdims=True)

    def _average(self, forecasts: list[Distribution], horizons: Array, recent_errors: Array, negative: Mask) -> Skewed:
        shares = self._without_scales_left(self.shares(horizons, recent_errors), negative)
        stretch = self._at(horizons, self.stretch)
        transforms, near = [member.transform for member in self.members.values()], list(map(TMixture.like, forecasts))
        kinds = np.array([transform.kind for transform in transforms])
        medians = np.hstack([forecast.loc for forecast in near])
        centre = medians[:, 0] + np.sum(shares * (medians - medians[:, :1]), axis=1)
        # The members' disagreement widens each of them by one factor.
        within = np.sum(shares * np.hstack([forecast.scale for forecast in near]), axis=1)
        between = np.sum(shares * (medians - centre[:, None]) ** 2, axis=1)
        widening = np.maximum(stretch * np.sqrt(within**2 + between), self.least_scale) / within
        weight, loc, scale = np.zeros((3, len(horizons), 3))
        for kind in np.unique(kinds):
            among = np.flatnonzero(kinds == kind)
            weight[:, kind] = shares[:, among].sum(axis=1)
            relative = (shares[:, among] + 1e-300) / (weight[:, kind, None] + 1e-300 * len(among))
            locs, scales = np.stack([transforms[i].on_scale(near[i]) for i in among], axis=-1)
            loc[:, kind] = locs[:, 0] + np.sum(relative * (locs - locs[:, :1]), axis=1)
            scale[:, kind] = widening * np.sum(relative * scales, axis=1)
        loc[np.isnan(centre)] = np.nan
        dof = np.full(len(horizons), self.dof)
        return Skewed.of(weight, loc, scale, dof, ~negative & (self.floor != "none"))

    def advance(self, rows: Rows) -> tuple[Self, Distribution]:
        after, forecasts, last, recent = self._pass(rows)
        # The reading that lifts the floor is not held against it.
        forecast = self._average(forecasts, rows.times - last[:-1], recent[:-1], self._negative(rows)[1:]).simplified()
        return after, forecast

    def _pass(self, rows: Rows) -> tuple[Self, list[Distribution], Array, Array]:
        after, forecasts, last, recent = super()._pass(rows)
        return replace(after, was_negative=bool(self._negative(rows)[-1])), forecasts, last, recent

    def absorb(self, rows: Rows) -> Self:
        current = self
        for piece in rows.pieces(50_000):
            current = current._pass(piece)[0]
        return current

    def combine_rolling(
        self, forecasts: list[Distribution], rows: Rows, known: Integers, targets: Integers
    ) -> Distribution:
        _, _, last, recent = self._pass(rows[: max(known[-1], 1)])
        negative = self._negative(rows)[known]
        return self._average(forecasts, rows.times[targets] - last[known], recent[known], negative).simplified()

    def smoothed(self, rows: Rows) -> Distribution:
        return self._average(*self._smoothed_members(rows), self._negative(rows)[-1].repeat(len(rows))).simplified()

    def weights_after(self, rows: Rows) -> Array:
        return self._without_scales_left(super().weights_after(rows)[None], self._negative(rows)[-1:])[0]

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        """The members' components are of their medians. In forecasts the level also takes the step to the mean."""
        parts, ahead = super().decompose(rows, x_labels), rows.times >= rows.planned_from
        if ahead.any():
            level = next(iter(parts.values()))[0]
            level[ahead] += (self.advance(rows)[1].mean() - sum(mean for mean, _ in parts.values()))[ahead]
        return parts

    def describe(self) -> dict[str, Any]:
        facts: dict[str, Any] = super().describe() | {
            "floor": None if self.floor == "none" or self.was_negative else 0.0
        }
        return facts | {"weights": self._without_scales_left(facts["weights"], np.array([self.was_negative]))}


@value("phases")
class PhaseBlock(Block):
    """One effect for each of some phases of a period, which earlier releases had in place of an `EdgeBlock`."""

    period: int
    phases: Integers
    clock: WallClock | None = None  # if the period follows the wall clock

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        steps = nearest_steps(times if self.clock is None else self.clock.on_the_wall(times))
        F[:, column : column + self.size] = (steps % self.period)[:, None] == self.phases

    def repeats_after(self) -> Sequence[float]:
        return (float(self.period),)


def _read_shared_prior(
    n_series: int, draws: Array, moments: dict[str, Array], counts_time_of_day: bool = True
) -> PooledPrior:
    """A pool of format 2, whose ``draws`` sums the series' posterior weights over 128 × 12 Sobol points."""
    from scipy.stats import qmc  # slow to import

    means = draws @ special.ndtri(qmc.Sobol(12, seed=0).random(len(draws))) / n_series
    # These eight coordinates meant the same in every family.
    names = ("level", "autoregression", "slope", "damping", "drift", "persistence", "season", "season spread")
    parameters = {
        name: n_series * sums for name, sums in parameter_moments(dict(zip(names, means[1:9], strict=True))).items()
    }
    return PooledPrior(n_series, moments | parameters, counts_time_of_day)


register_reader("shared_prior", _read_shared_prior)
