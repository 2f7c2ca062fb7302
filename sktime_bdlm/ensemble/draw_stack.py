"""An `Average` of the draws of one model, held in arrays and filtered in one compiled call."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.ensemble.average import Average, student_like
from sktime_bdlm.filters.base import Filter, Labels, Outliers, Parts, Rows, fade_share
from sktime_bdlm.filters.linear import LinearFilter
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.filters.transformed import Wrapper
from sktime_bdlm.kernels.draws import filter_draws
from sktime_bdlm.kernels.filtering import NO_TAPE, State
from sktime_bdlm.kernels.observation import fresh_scalars


@value("draw_table")
class DrawTable:
    """What differs between the draws of a model that starts with a drifting trend and an AR(1). A row is a draw."""

    damping: Array
    ar_coef: Array
    W: Array  # (draws, states)
    prior_var: Array  # (draws, states)
    settings: Array  # (draws, 3) V, the variance discount and the recurring error

    def first_states(self, means: Array, time: float, dof: float) -> tuple[Array, Array, Array]:
        """The means, covariances and scalars before any reading."""
        covs = self.prior_var[:, :, None] * np.eye(means.shape[1])
        return means.copy(), covs, np.tile(fresh_scalars(time, dof), (len(means), 1))

    def run(self, model: LinearModel, times: Array, F: Array, y: Array, states: tuple[Array, ...]) -> Array:
        """`filter_draws`, where ``model`` is that of any draw."""
        system = model.system
        moving, starts, columns, _ = system.G
        G = np.empty((len(self.W), 4, 4))
        G[:] = model.G[:4, :4]
        G[:, 0, 1], G[:, 1, 1], G[:, 3, 3] = self.damping, self.damping, self.ar_coef
        G_values, is_moving = G[:, moving.repeat(starts[1:] - starts[:-1]), columns], np.arange(model.size) < 4
        tables = np.ascontiguousarray(G_values), self.W * is_moving, self.W * ~is_moving, self.settings
        return filter_draws(system, times, F, y, NO_TAPE, *tables, *states)

    def model(self, like: LinearModel, draw: int) -> LinearModel:
        """The model of one draw, from that of another."""
        changes: list[dict[str, Any]] = [
            {"state_var": self.W[draw, states]}
            | ({} if block.prior_var is None else {"prior_var": self.prior_var[draw, states]})
            for block, states in zip(like.blocks, like.slices, strict=True)
        ]
        changes[0]["damping"], changes[1]["coef"] = float(self.damping[draw]), self.ar_coef[[draw]]
        blocks = tuple(replace(block, **changed) for block, changed in zip(like.blocks, changes, strict=True))
        V, discount, recurring = self.settings[draw].tolist()
        return replace(like, blocks=blocks, obs_var=V, variance_discount=discount, recurring_error=recurring)


@value("draw_stack")
class DrawStack(Wrapper):
    """The same as its `unstacked` form, in a fraction of the time and memory."""

    inner: LinearFilter  # the model, regressors and settings of any one draw. Its state is only a placeholder
    table: DrawTable
    average: Average  # with no members
    means: Array  # (draws, states)
    covs: Array | None  # (draws, states, states), or None before any row
    scalars: Array
    shares: Array  # (draws,) of recent outliers

    def _states(self) -> tuple[Array, Array, Array]:
        covs = self.table.first_states(self.means, 0.0, 0.0)[1] if self.covs is None else self.covs.copy()
        return self.means.copy(), covs, self.scalars.copy()

    def unstacked(self) -> Average:
        """A linear filter for each draw."""
        members: dict[str, Filter] = {}
        for draw, (m, C, scalars) in enumerate(zip(*self._states(), strict=True)):
            model, state = self.table.model(self.inner.model, draw), State(m, C, np.empty((0, 0)), np.empty(0), scalars)
            members[f"draw {draw}"] = replace(self.inner, model=model, state=state, recent_outliers=self.shares[draw])
        return replace(self.average, members=members)

    @property
    def outlier_share(self) -> float:
        return float(np.median(self.shares))

    @property
    def variance_memory(self) -> float:
        return float(1 / (1 - self.table.settings[:, 1].min()))

    def jumps_in_X(self, rows: Rows) -> Mask:
        return self.inner.jumps_in_X(rows)

    def _is_plain(self, rows: Rows) -> bool:
        """Whether the rows are few enough for one call, and have no jump in X for each draw to judge."""
        return len(rows) * self.means.size < 2**22 and not self.inner.jumps_in_X(rows).any()

    def _run(self, rows: Rows) -> tuple[Self, Array]:
        (regressors, times, F, y, _), (means, covs, scalars) = self.inner.inputs(rows), self._states()
        forecasts = self.table.run(self.inner.model, times, F, y, (means, covs, scalars))
        flags = forecasts[:, ~np.isnan(y), 3] < 1
        shares = np.array([fade_share(*pair) for pair in zip(self.shares.tolist(), flags, strict=True)])
        inner = self.inner if regressors is None else replace(self.inner, regressors=regressors)
        return replace(self, inner=inner, means=means, covs=covs, scalars=scalars, shares=shares), forecasts

    def advance(self, rows: Rows) -> tuple[Self, TMixture]:
        if not self._is_plain(rows):
            after, forecast = self.unstacked().advance(rows)
            members: list[Any] = list(after.members.values())
            means, covs, _, _, scalars = map(np.array, zip(*(member.state for member in members), strict=True))
            shares = np.array([member.recent_outliers for member in members])
            inner = replace(self.inner, regressors=members[0].regressors)
            return replace(self, inner=inner, means=means, covs=covs, scalars=scalars, shares=shares), forecast
        stack, forecasts = self._run(rows)
        loc, scale, dof, _ = forecasts.T
        loc = np.where(self.inner.has_no_forecast(rows.times)[:, None], np.nan, loc + self.inner.model.offset)
        return stack, student_like(TMixture.of(loc, scale, dof, self.average.weights), self.average.weights)

    def outliers(self, rows: Rows) -> Outliers:
        if not self._is_plain(rows):
            return self.unstacked().outliers(rows)
        is_fault = np.isin(rows.times, self.inner.ignored) & ~np.isnan(rows.values)
        return Outliers(
            is_fault | (np.mean(self._run(rows)[1][..., 3] < 1, axis=0) >= 0.5), np.zeros(rows.X.shape, bool)
        )

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> Distribution:
        return self.unstacked().rolling_forecast(rows, known, targets)

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        return self.unstacked().sample(rows, n_paths, rng)

    def as_prior_at(self, time: float) -> Filter:
        return self.unstacked().as_prior_at(time)

    def smoothed(self, rows: Rows) -> Distribution:
        return self.unstacked().smoothed(rows)

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        return self.unstacked().decompose(rows, x_labels)

    def coefficients(self, rows: Rows, shifts: Array) -> Array:
        return self.unstacked().coefficients(rows, shifts)

    def describe(self) -> dict[str, Any]:
        return self.unstacked().describe()
