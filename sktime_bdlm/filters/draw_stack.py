"""An `Average` of the draws of one model, held in arrays and filtered in one compiled call."""

from collections.abc import Sequence
from dataclasses import field, fields, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from sktime_bdlm._plain import register, value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.events import Event
from sktime_bdlm.components.regressors import Regressors
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.filters.average import Average
from sktime_bdlm.filters.base import Filter, Labels, Outliers, Parts, Rows, Sizes, fade_share
from sktime_bdlm.filters.linear import LinearFilter, all_scalars
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.filters.transformed import Wrapper
from sktime_bdlm.kernels.draws import DEGREES, KEPT, NO_GAINS, NO_LEADS, Draws, Inputs, filter_draws, roll_draws
from sktime_bdlm.kernels.filtering import State, System
from sktime_bdlm.kernels.observation import TIME


@lru_cache(64)
def _lower_triangle(n: int) -> tuple[Integers, Integers]:
    """The flat positions of a matrix's lower triangle, and (n, n) the position of each entry within that triangle."""
    rows, columns = np.tril_indices(n)
    positions = np.empty((n, n), int)
    positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
    return rows * n + columns, positions


def _packed(covs: Array) -> Array:
    """The lower triangles of (draws, n, n) covariances."""
    return covs.reshape(len(covs), -1).take(_lower_triangle(covs.shape[1])[0], axis=1)


def _unpacked(covs: Array, n: int) -> Array:
    """(draws, n, n) covariances, from their lower triangles."""
    return covs.take(_lower_triangle(n)[1], axis=1)


def n_moving(model: LinearModel) -> int:
    """The number of states that G moves: those of the trend, the autoregression and any deviation."""
    return model.slices[1 + (len(model.blocks) > 2 and model.blocks[2].is_stationary)].stop


@value("draw_table")
class DrawTable:
    """What differs between the draws of a model, one a row.

    The model starts with a `DriftBlock`, an AR(1) or AR(2), and any `DeviationBlock`.
    """

    damping: Array
    ar_coef: Array  # (draws, 2), or (draws,) for the AR(1) of earlier releases
    W: Array  # (draws, states)
    prior_var: Array  # (draws, states)
    settings: Array  # (draws, 3) V, the variance discount and the recurring error
    persistence: Array = field(default_factory=lambda: np.empty(0))  # of the deviation

    def __post_init__(self) -> None:
        if not len(self.persistence):  # as in the tables of earlier releases
            object.__setattr__(self, "persistence", np.zeros(len(self.W)))

    def of_states(self, states: Integers) -> "DrawTable":
        """The table of some of the states. Only its W and prior variances are copies."""
        W, prior_var = self.W.take(states, axis=1), self.prior_var.take(states, axis=1)
        return DrawTable(self.damping, self.ar_coef, W, prior_var, self.settings, self.persistence)

    def averaged(self, weights: Array) -> "DrawTable":
        """A table with one draw: the weighted mean of these."""
        return DrawTable(*((weights @ getattr(self, column.name))[None] for column in fields(self)))

    @property
    def _lags(self) -> Array:
        return self.ar_coef.reshape(len(self.W), -1)

    def first_covs(self) -> Array:
        """The lower triangles of the covariances before any reading."""
        n = self.W.shape[1]
        covs, diagonal = np.zeros((len(self.W), n * (n + 1) // 2)), _lower_triangle(n)[1].diagonal()
        covs[:, diagonal] = self.prior_var
        if self._lags.shape[1] == 2:
            covs[:, diagonal[4] - 1] = self.prior_var[:, 3] * self.ar_coef[:, 0] / (1 - self.ar_coef[:, 1])
        return covs

    def draws(self, means: Array, covs: Array, scalars: Array) -> Draws:
        """These draws with some states, as the kernels take them."""
        G = np.empty((len(means), 4))
        G[:, 0], G[:, 1:3], G[:, 3] = self.damping, self.ar_coef, self.persistence
        return Draws(G, self.W, self.settings, means, covs, scalars)

    def model(self, like: LinearModel, draw: int) -> LinearModel:
        """The model of one draw, from that of another."""
        changes: list[dict[str, Any]] = [
            {"state_var": self.W[draw, states]}
            | ({} if block.prior_var is None else {"prior_var": self.prior_var[draw, states]})
            for block, states in zip(like.blocks, like.slices, strict=True)
        ]
        changes[0]["damping"], changes[1]["coef"] = float(self.damping[draw]), self._lags[draw]
        if len(like.blocks) > 2 and like.blocks[2].is_stationary:
            changes[2]["persistence"] = float(self.persistence[draw])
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
    covs: Array | None  # None before any row. Given as (draws, states, states), they are kept as lower triangles
    scalars: Array
    shares: Array  # (draws,) of recent outliers
    # Whether components and coefficients are those of one model at the posterior means, which costs one smoothing
    # pass. Earlier releases averaged them over the draws.
    explains_at_mean: bool = False

    def __post_init__(self) -> None:
        if self.covs is not None and self.covs.ndim == 3:
            object.__setattr__(self, "covs", _packed(self.covs))

    def _saved(self) -> dict[str, Any]:
        """The fields as the saved format has them, with whole covariances."""
        saved = {own.name: getattr(self, own.name) for own in fields(self)}
        return saved if self.covs is None else saved | {"covs": _unpacked(self.covs, self.means.shape[1])}

    def _draws(self) -> Draws:
        """The draws with copies of their states."""
        covs = self.table.first_covs() if self.covs is None else self.covs.copy()
        return self.table.draws(self.means.copy(), covs, self.scalars.copy())

    def _states(self) -> tuple[Array, Array, Array]:
        """Copies of the means, the whole covariances and the scalars."""
        covs = self.table.first_covs() if self.covs is None else self.covs
        return self.means.copy(), _unpacked(covs, self.means.shape[1]), self.scalars.copy()

    def unstacked(self) -> Average:
        """A linear filter for each draw."""
        members: dict[str, Filter] = {}
        for draw, (m, C, scalars) in enumerate(zip(*self._states(), strict=True)):
            model, state = self.table.model(self.inner.model, draw), State(m, C, np.empty((0, 0)), np.empty(0), scalars)
            members[f"draw {draw}"] = replace(self.inner, model=model, state=state, recent_outliers=self.shares[draw])
        return replace(self.average, members=members)

    def _explainer(self) -> Filter:
        if not self.explains_at_mean:
            return self.unstacked()
        weights = self.average.weights
        m, C, scalars = (np.tensordot(weights, part, 1) for part in self._states())
        scalars[TIME] = self.scalars[0, TIME]
        model = self.table.averaged(weights).model(self.inner.model, 0)
        return replace(self.inner, model=model, state=State(m, C, np.empty((0, 0)), np.empty(0), scalars))

    @property
    def outlier_share(self) -> float:
        return float(np.median(self.shares))

    @property
    def variance_memory(self) -> float:
        discount = self.table.settings[:, 1].min()
        return float(1 / (1 - discount)) if discount < 1 else np.inf

    def jumps_in_X(self, rows: Rows) -> Mask:
        return self.inner.jumps_in_X(rows)

    def _is_plain(self, rows: Rows) -> bool:
        """Whether the kernel takes the model and the rows, which must be few enough and have no jump in X to judge."""
        is_current = self.table.ar_coef.ndim == 2 and not len(self.inner.model.jumps)
        return is_current and len(rows) * self.means.size < 2**22 and not self.inner.jumps_in_X(rows).any()

    def _inputs(self, rows: Rows) -> tuple[Regressors | None, tuple[System, int, Inputs]]:
        """The regressors after some rows, and the first arguments of the kernels."""
        model, (regressors, times, F, y, _) = self.inner.model, self.inner.inputs(rows)
        return regressors, (
            model.shared_system(),
            n_moving(model),
            Inputs(times, F, y, model.noise_factors(times) ** 2),
        )

    def _run(self, rows: Rows) -> tuple[Self, Array]:
        """The stack after some rows, and the results of `filter_draws`."""
        (regressors, arguments), draws = self._inputs(rows), self._draws()
        results = filter_draws(*arguments, NO_LEADS, NO_GAINS, draws)
        shares = fade_share(self.shares, results[KEPT][~np.isnan(arguments[2].y)].T < 1)
        inner = self.inner if regressors is None else replace(self.inner, regressors=regressors)
        return replace(self, inner=inner, means=draws.m, covs=draws.C, scalars=draws.scalars, shares=shares), results

    def _forecast(self, results: Array, times: Array) -> TMixture:
        loc, scale, dof = results[: DEGREES + 1]
        loc = np.where(self.inner.has_no_forecast(times)[:, None], np.nan, loc + self.inner.model.offset)
        return self.average.collapse(TMixture.of(loc, scale, dof, self.average.weights))

    def advance(self, rows: Rows) -> tuple[Self, TMixture]:
        if not self._is_plain(rows):
            after, forecast = self.unstacked().advance(rows)
            members: list[Any] = list(after.members.values())
            means, covs, _, _, scalars = map(np.array, zip(*(member.state for member in members), strict=True))
            shares = np.array([member.recent_outliers for member in members])
            inner = replace(self.inner, regressors=members[0].regressors)
            return replace(self, inner=inner, means=means, covs=covs, scalars=scalars, shares=shares), forecast
        stack, results = self._run(rows)
        return stack, self._forecast(results, rows.times)

    def absorb(self, rows: Rows) -> Self:
        return self._run(rows)[0] if len(rows) and self._is_plain(rows) else super().absorb(rows)

    def outliers(self, rows: Rows) -> Outliers:
        return self.absorb_with_outliers(rows)[1] if self._is_plain(rows) else self.unstacked().outliers(rows)

    def absorb_with_outliers(self, rows: Rows) -> tuple[Self, Outliers]:
        if not self._is_plain(rows):
            return super().absorb_with_outliers(rows)
        after, results = self._run(rows)
        is_outlier = 2 * (results[KEPT] < 1).sum(axis=1) >= len(self.means)
        if len(self.inner.ignored):
            is_outlier |= np.isin(rows.times, self.inner.ignored) & ~np.isnan(rows.values)
        return after, Outliers(is_outlier, np.zeros(rows.X.shape, bool))

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> Distribution:
        if rows.scenarios is not None or not self._is_plain(rows):
            return self.unstacked().rolling_forecast(rows, known, targets)
        return self._forecast(roll_draws(*self._inputs(rows)[1], known, targets, self._draws()), rows.times[targets])

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        return self.unstacked().sample(rows, n_paths, rng)

    def as_prior_at(self, time: float) -> Filter:
        return self.unstacked().as_prior_at(time)

    def with_events(self, events: Sequence[Event]) -> Self:
        inner = self.inner.with_events(events)
        more = (0, inner.model.size - self.inner.model.size)
        W, prior_var, means = (
            np.pad(part, ((0, 0), more)) for part in (self.table.W, self.table.prior_var, self.means)
        )
        covs = None if self.covs is None else np.pad(self._states()[1], ((0, 0), more, more))
        table, scalars = replace(self.table, W=W, prior_var=prior_var), np.array(list(map(all_scalars, self.scalars)))
        return replace(self, inner=inner, table=table, means=means, covs=covs, scalars=scalars)

    def event_sizes(self) -> Sizes:
        return self.unstacked().event_sizes()

    def smoothed(self, rows: Rows) -> Distribution:
        return self.unstacked().smoothed(rows)

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        return self._explainer().decompose(rows, x_labels)

    def coefficients(self, rows: Rows, shifts: Array, over_time: bool) -> Array:
        return self._explainer().coefficients(rows, shifts, over_time)

    def describe(self) -> dict[str, Any]:
        return self.unstacked().describe()


# This replaces the writer of `value`, which would save the lower triangles.
register("draw_stack", DrawStack, DrawStack._saved, DrawStack)
