"""A blend that averages its members' quantiles, so that forecasts from a transformed scale stay skewed."""

from dataclasses import field, replace
from typing import Any, Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.distributions.skewed import PLAIN, Skewed
from sktime_bdlm.ensemble.blend import Blend
from sktime_bdlm.filters.base import Labels, Parts, Rows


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
        return Skewed(weight, loc, scale, dof, ~negative & (self.floor != "none"))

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
