"""The Kalman filter of a `LinearModel`."""

from collections.abc import Iterator, Sequence
from dataclasses import field, replace
from typing import Any, Self

import numpy as np

from sktime_bdlm._plain import register, value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.events import Event, is_explained
from sktime_bdlm.components.regressors import Regressors
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.distributions.stacked import join
from sktime_bdlm.filters import smoother
from sktime_bdlm.filters.base import Filter, Labels, Outliers, Parts, Rows, Sizes, fade_share
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.kernels.filtering import (
    FORECAST_DOF,
    FORECAST_SCALE,
    MEAN,
    N_OUTPUTS,
    NO_TAPE,
    SIGNAL_VAR,
    TRUST,
    State,
    Tape,
    hold_discount_noise,
    run_filter,
    run_rolling,
)
from sktime_bdlm.kernels.observation import DOF, LAST_READING, LINK_SHIFT, NORMAL, SCALE, TIME, fresh_scalars
from sktime_bdlm.kernels.steps import nearest_steps

register("linear_state", State, State._asdict, State)

# Long series pass in pieces of about this many numbers, so that memory does not grow with them.
_PIECE = 2**18
# A jump in X is believed if the reading is then within this many standard deviations of its forecast,
# and its log-density at most this much lower than with X held at its last value.
_EXPLAINED, _BENEFIT_OF_DOUBT = 4.0, 2.0
# Jumps are tried in runs of this many rows, since all after a jump that is believed must be tried again.
_TRIED_AT_ONCE = 256
# A diffuse level has this many times the variance of one step's noise.
_DIFFUSE = 1e8


def initial_state(model: LinearModel, m: Array, C: Array, time: float = 0.0, dof: float = np.inf) -> State:
    """The state (m, C) at a time since the model's origin. A finite ``dof`` tracks the variance."""
    n, discounts = model.size, model.discounts
    scalars = fresh_scalars(time, dof)
    if discounts is None:
        return State(m, C, np.empty((0, 0)), np.empty(0), scalars)
    state = State(m, C, np.zeros((n, n)), discounts.rates * np.diag(C), scalars)
    hold_discount_noise(model.system, discounts, state, *np.empty((2, n, n)))
    return state


def in_data_units(state: State) -> State:
    """The same state with its tracked scale moved into its variances, to suit a V that is estimated anew."""
    m, C, held_noise, factor_noise, scalars = _copy(state)
    scale, scalars[SCALE] = scalars[SCALE], 1.0
    return State(m, scale * C, scale * held_noise, scale * factor_noise, scalars)


def all_scalars(scalars: Array) -> Array:
    """A state's scalars, with any that an earlier release lacked."""
    return np.append(scalars, fresh_scalars(scalars[TIME])[len(scalars) :])


def _copy(state: State) -> State:
    return State(*(array.copy() for array in state))


@value("linear_filter")
class LinearFilter(Filter):
    """A linear model and its current state."""

    model: LinearModel
    state: State
    regressors: Regressors | None = None
    begin: float = -np.inf  # rows before this time only feed the regressors
    warmup: Array = field(default_factory=lambda: np.empty(0))  # times that the prior is too vague to forecast
    ignored: Array = field(default_factory=lambda: np.empty(0))  # times of training readings that are faults
    report: dict[str, Any] = field(default_factory=dict)  # how estimation went
    recent_outliers: float = 0.0  # their share of the recent readings
    signed: Integers = field(default_factory=lambda: np.empty(0, int))  # the columns of X whose effect has a fixed sign

    @property
    def weighs_outliers(self) -> bool:
        return self.model.outliers in ("downweight", "reject")

    @property
    def skips_history(self) -> bool:
        return -np.inf < self.begin < self.model.origin

    @property
    def outlier_share(self) -> float:
        return self.recent_outliers

    @property
    def holidays_known_until(self) -> float:
        return min(block.known_until() for block in self.model.blocks)

    @property
    def looks_back_at_X(self) -> bool:
        return self.regressors is not None and len(self.regressors.lags) + len(self.regressors.decays) > 0

    @property
    def variance_memory(self) -> float:
        discount = self.model.variance_discount
        return 1 / (1 - discount) if discount < 1 and np.isfinite(self.state.scalars[DOF]) else np.inf

    @property
    def periods(self) -> set[float]:
        return {period for block in self.model.blocks for period in block.repeats_after()}

    @property
    def scale(self) -> float:
        """The tracked factor on all variances."""
        return float(self.state.scalars[SCALE])

    @property
    def _screens_X(self) -> bool:
        return self.regressors is not None and self.weighs_outliers

    def as_prior_at(self, time: float) -> Self:
        model, state = self.model, _copy(self.state)
        noise = model.obs_var + sum(block.state_var.sum() for block in model.blocks) or np.diag(state.C).max()
        variance = _DIFFUSE * noise if model.family == NORMAL else LINK_SHIFT / self.scale
        state.C[:] += variance * np.outer(model.level, model.level)
        state.scalars[TIME] = time - model.origin
        if len(model.shocks):
            sized = list(model.sized_events)
            state.m[sized], state.C[sized], state.C[:, sized] = 0.0, 0.0, 0.0
            state.scalars[LAST_READING] = state.scalars[TIME]
        return replace(self, state=state, begin=-np.inf, warmup=np.empty(0))

    def with_events(self, events: Sequence[Event]) -> Self:
        model, (*parts, scalars) = self.model.with_events(events), self.state
        padded = [np.pad(part, (0, model.size - self.model.size)) if part.size else part for part in parts]
        ignored = self.ignored[~is_explained(events, self.ignored)]
        return replace(self, model=model, state=State._make([*padded, all_scalars(scalars)]), ignored=ignored)

    def event_sizes(self) -> Sizes:
        m, C, now = self.state.m, self.state.C, self.state.scalars[TIME] + self.model.origin
        sized = self.model.sized_events.items()
        return {
            event.key: np.array([m[i], self.scale * C[i, i], event.base]) for i, event in sized if event.start <= now
        }

    def jumps_in_X(self, rows: Rows) -> Mask:
        return super().jumps_in_X(rows) if self.regressors is None else self.regressors.jumps(rows.times, rows.X)

    def outliers(self, rows: Rows) -> Outliers:
        found = super().outliers(rows)
        if not (self.weighs_outliers or len(self.ignored)):
            return found
        current, done = self, 0
        for piece in rows.pieces(_PIECE // self.model.size):
            span = slice(done, done := done + len(piece))
            faults = current._faults_in_X(piece)
            current, _, out = current._run(_without(piece, faults))
            found.X[span] = faults & (piece.times >= min(self.begin, self.model.origin))[:, None]
            found.y[span] = (out[:, TRUST] < 1) | (np.isin(piece.times, self.ignored) & ~np.isnan(piece.values))
        return found

    def _faults_in_X(self, rows: Rows) -> Mask:
        """(rows, columns) the jumps in past X that y does not bear out."""
        faults, current, done = np.zeros(rows.X.shape, bool), self, 0
        end = int(np.searchsorted(rows.times, rows.planned_from))
        while self._screens_X and done < end:
            jumps = current.jumps_in_X(rows[done:end])
            if not jumps.any():
                break
            jumps = jumps[: jumps.any(axis=1).argmax() + _TRIED_AT_ONCE]
            if len(believed := current._confirmed_jumps(rows[done : done + len(jumps)], jumps)):
                jumps = jumps[: believed[0] + 1]
                jumps[-1] = False
            span = slice(done, done := done + len(jumps))
            faults[span] = jumps
            current = current._run(_without(rows[span], jumps))[0]
        return faults

    def _confirmed_jumps(self, rows: Rows, jumps: Mask) -> Integers:
        """The rows whose jumps in X would explain their readings, if all earlier jumps are passed over."""
        assert self.regressors is not None
        model, held = self.model, _without(rows, jumps)
        _, times, F, y, V = self.inputs(held)
        features, tried = self.regressors.advance(held.times, held.X)[1], np.flatnonzero(jumps.any(axis=1))
        changes = (rows.X - self.regressors.centres - features[:, : jumps.shape[1]])[tried]
        features = features[tried] + self.regressors.effect_of(np.where(jumps[tried], changes, 0.0))
        # Each tried row gets a twin before it, with X as given and no reading, so one pass gives both forecasts.
        twins = (times[tried], model.design(times[tried], features), np.full(len(tried), np.nan), V[tried])
        times, F, readings, noise = (
            np.insert(original, tried, twin, axis=0) for original, twin in zip((times, F, y, V), twins, strict=True)
        )
        out, scratch = np.empty((len(rows) + len(tried), N_OUTPUTS)), np.empty((3, model.size, model.size))
        run_filter(model.system, model.discounts, _copy(self.state), times, F, readings, noise, NO_TAPE, out, scratch)
        pairs = out[tried + np.arange(len(tried)) + np.array([[0], [1]])]
        Q = (pairs[..., SIGNAL_VAR] + np.maximum(V[tried], model.obs_var)) * pairs[..., FORECAST_SCALE]
        z2 = (y[tried] - pairs[..., MEAN]) ** 2 / Q
        given, passed_over = -0.5 * (np.log(Q) + z2)
        # A logger that fails writes one code in every column, and that explains nothing.
        is_code = (jumps & (rows.values[:, None] == rows.X)).any(axis=1)[tried]
        is_telling = ~is_code & ~np.isin(rows.times[tried], self.warmup)
        return tried[is_telling & (z2[0] < _EXPLAINED**2) & (given > passed_over - _BENEFIT_OF_DOUBT)]

    def inputs(self, rows: Rows) -> tuple[Regressors | None, Array, Array, Array, Array]:
        """The regressors after some rows, and the rows as the kernels take them: times, F, y and V."""
        model, regressors, features = self.model, self.regressors, rows.X
        if regressors is not None:
            regressors, features = regressors.advance(rows.times, rows.X)
        times, y = rows.times - model.origin, rows.values - model.offset
        if rows.times[0] < self.begin:
            y[rows.times < self.begin] = np.nan
        if len(self.ignored) and rows.times[0] <= self.ignored[-1]:
            y[np.isin(rows.times, self.ignored)] = np.nan
        return regressors, times, model.design(times, features), y, model.noise_of(rows.times, rows.values)

    def run(self, rows: Rows, tape: Tape = NO_TAPE) -> tuple[Self, Array, Array]:
        """One pass over some rows: the filter after them, their F, and the kernel's output."""
        return self._run(_without(rows, self._faults_in_X(rows)), tape)

    def _run(self, rows: Rows, tape: Tape = NO_TAPE) -> tuple[Self, Array, Array]:
        """`run`, with X as it is given."""
        model, state = self.model, _copy(self.state)
        regressors, times, F, y, V = self.inputs(rows)
        out = np.empty((len(rows), N_OUTPUTS))
        scratch = np.empty((3, model.size, model.size))
        run_filter(model.system, model.discounts, state, times, F, y, V, tape, out, scratch)
        share = self.recent_outliers
        if self.weighs_outliers:
            share = float(fade_share(share, out[~np.isnan(y), TRUST] < 1))
        return replace(self, state=state, regressors=regressors, recent_outliers=share), F, out

    def has_no_forecast(self, times: Array) -> Mask:
        """Which times lie before the filter begins, or in its warm-up."""
        is_early = times < self.begin
        if len(self.warmup) and times.min() <= self.warmup[-1]:
            is_early |= times == self.warmup[0] if len(self.warmup) == 1 else np.isin(times, self.warmup)
        return is_early

    def _predictive(self, out: Array, rows: Rows) -> TMixture:
        model = self.model
        f, scale, dof = out[:, MEAN] + model.offset, out[:, FORECAST_SCALE], out[:, FORECAST_DOF]
        Q = out[:, SIGNAL_VAR] + model.noise_of(rows.times, np.where(np.isnan(rows.values), f, rows.values))
        f[self.has_no_forecast(rows.times)] = np.nan
        if not len(model.mixture):
            return TMixture.of(f, np.sqrt(Q * scale), dof)
        weights, means, variances = model.system.mixture.T
        unit = np.sqrt(scale)[:, None]
        return TMixture.of(f[:, None] + means, unit * np.sqrt(Q[:, None] + variances), dof[:, None], weights)

    def runs(self, rows: Rows) -> Iterator[tuple[Self, Array, Array]]:
        """`run` in pieces, so that memory does not grow with the rows."""
        current = self
        for piece in rows.pieces(_PIECE // self.model.size):
            current, F, out = current.run(piece)
            yield current, F, out

    def advance(self, rows: Rows) -> tuple[Self, TMixture]:
        current, forecasts = self, []
        for piece in rows.pieces(_PIECE // self.model.size):
            current, _, out = current.run(piece)
            forecasts.append(self._predictive(out, piece))
        forecast = forecasts[0] if len(forecasts) == 1 else TMixture.concatenate(forecasts)
        if (effect := self._jump_effect(rows)).any():
            forecast = replace(forecast, scale=np.hypot(forecast.scale, effect[:, None]))
        return current, forecast

    def _jump_effect(self, rows: Rows) -> Array:
        """How far jumps in planned X move each forecast. They may be faults, so that counts as a standard deviation."""
        if not (self._screens_X and np.isfinite(rows.planned_from) and (jumps := self.jumps_in_X(rows)).any()):
            return np.zeros(len(rows))
        jumps[:, self.signed] = False  # a wider forecast would move one tail against the sign
        given, held = (self._run(version)[2][:, MEAN] for version in (rows, _without(rows, jumps)))
        return given - held

    def absorb(self, rows: Rows) -> Self:
        current = self
        for piece in rows.pieces(_PIECE // self.model.size):
            current = current.run(piece)[0]
        return current

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> Distribution:
        model = self.model
        faults = self._faults_in_X(rows)
        _, times, F, y, V = self.inputs(_without(rows, faults))
        out = np.empty((len(known), N_OUTPUTS))
        scratch = np.empty((3, model.size, model.size))
        state = _copy(self.state)
        ahead = self._scenario_design(_without(rows, faults), known, targets)
        run_rolling(model.system, model.discounts, state, times, F, y, V, known, targets, ahead, NO_TAPE, out, scratch)
        forecast = self._predictive(out, rows[targets].blank())
        if rows.scenarios is not None:
            return forecast
        # A jump in X that lies between an origin and its target is still in the future, and is taken as given.
        n_faults = np.append(0, np.cumsum(faults.any(axis=1)))
        if (redone := n_faults[targets + 1] > n_faults[known]).any():
            again = Filter.rolling_forecast(self, rows, known[redone], targets[redone])
            order = np.argsort(np.argsort(redone, kind="stable"), kind="stable")
            return join([forecast[~redone], again])[order]
        return forecast

    def _scenario_design(self, rows: Rows, known: Integers, targets: Integers) -> Array:
        """Each pair's F under its origin's scenario for X, or no rows if there are no scenarios."""
        if rows.scenarios is None or self.regressors is None:
            return np.empty((0, self.model.size))
        features, (origins, origin) = (
            self.regressors.advance(rows.times, rows.X)[1],
            np.unique(known, return_inverse=True),
        )
        recorded = features[:, : rows.X.shape[1]] + self.regressors.centres
        changes = np.nan_to_num(rows.scenarios - recorded[origins[:, None] + np.arange(rows.scenarios.shape[1])])
        features = features[targets] + self.regressors.response_to(changes)[origin, targets - known]
        return self.model.design(rows.times[targets] - self.model.origin, features)

    def _steps(self, rows: Rows) -> Iterator[tuple[Array, Array, Array]]:
        """For each later row: F, and the G and W that lead to it from the row before."""
        model, n = self.model, self.model.size
        current = replace(self, state=_copy(self.state))
        for row in rows.blank().pieces(1):
            before = current.state.scalars[TIME]
            current.state.C[:] = 0.0
            current, F, _ = current.run(row)
            steps = nearest_steps(np.array([before, current.state.scalars[TIME]]))
            G = np.linalg.matrix_power(model.G, steps[1] - steps[0]) if len(model.system.G.moving) else np.eye(n)
            yield F[0], G, current.state.C.copy()

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        model, scalars = self.model, self.state.scalars
        deviation, out = _draw(self.state.C, n_paths, rng), self.run(rows.blank())[2]
        centre, scales, signal = model.offset + out[:, [MEAN]], out[:, [FORECAST_SCALE]], np.empty((len(rows), n_paths))
        for t, (F, G, W) in enumerate(self._steps(rows)):
            deviation = G @ deviation + _draw(W, n_paths, rng)
            signal[t] = F @ deviation
        V = model.noise_of(rows.times, centre[:, 0])[:, None]
        dof = scalars[DOF]
        if len(model.mixture):
            drawn = model.system.mixture[rng.choice(len(model.mixture), signal.shape, p=model.mixture[:, 0])]
            centre, V = centre + drawn[..., 1], V + drawn[..., 2]
        scale = scales * (1.0 if np.isinf(dof) else dof / rng.chisquare(dof, n_paths))
        if (effect := self._jump_effect(rows.blank())).any():
            signal += np.outer(effect / np.sqrt(scales[:, 0]), rng.standard_normal(n_paths))
        return centre + np.sqrt(scale) * (signal + np.sqrt(V) * rng.standard_normal(signal.shape))

    def covariance(self, rows: Rows) -> Array:
        # The covariance of two signals is the later one's F times G, once for each step, times the earlier one's R F.
        model, scalars, result = self.model, self.state.scalars, np.empty((len(rows), len(rows)))
        tape = NO_TAPE._replace(gains=np.empty((len(rows), model.size)))
        (_, F, out), gains = self.run(rows.blank(), tape), tape.gains
        for t, gap in enumerate(np.diff(nearest_steps(rows.times - model.origin), prepend=0)):
            if t and gap:
                gains[:t] = gains[:t] @ np.linalg.matrix_power(model.G, gap).T
            result[t, : t + 1] = result[: t + 1, t] = gains[: t + 1] @ F[t]
        effect, spreads = self._jump_effect(rows.blank()), np.sqrt(out[:, FORECAST_SCALE])
        result = result * np.outer(spreads, spreads) + np.outer(effect, effect)
        result *= TMixture.of(np.zeros(1), 1.0, scalars[DOF]).variance()
        np.fill_diagonal(result, self.forecast(rows).variance())
        return result

    def smoothed(self, rows: Rows) -> TMixture:
        return self._predictive(smoother.signal(self, rows), rows)

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        return smoother.components(self, rows, x_labels)

    def coefficients(self, rows: Rows, shifts: Array, over_time: bool) -> Array:
        return smoother.coefficients(self, rows, shifts, over_time)

    def moments(self) -> tuple[Array, Array]:
        """The mean and covariance of the states that a user would state, in the data's units."""
        model = self.model
        cov = self.state.scalars[SCALE] * self.state.C[np.ix_(model.stated, model.stated)]
        return (self.state.m + model.offset * model.level)[model.stated], cov

    def describe(self) -> dict[str, Any]:
        model, scale = self.model, float(self.state.scalars[SCALE])
        described: dict[str, Any] = {"sp": None, "n_harmonics": 0, "ar_order": 0}
        for block in model.blocks[::-1]:
            described |= block.describe()
        if len(model.mixture):
            weights, means, variances = (model.system.mixture * [1, 1, scale]).T
            described |= {"weights": weights, "means": means, "variances": variances}
        return described | {
            "obs_var": scale * model.obs_var,
            "state_var": {
                block.name: scale * block.state_var[: block.n_stated] for block in model.blocks if block.n_stated
            },
            **dict(zip(("state_mean", "state_cov"), self.moments(), strict=True)),
            "n_warmup": len(self.warmup),
            **self.report,
        }


def _without(rows: Rows, faults: Mask) -> Rows:
    """Some rows with their faults in X made gaps."""
    return rows.with_X(np.where(faults, np.nan, rows.X)) if faults.any() else rows


def _draw(C: Array, n_draws: int, rng: np.random.Generator) -> Array:
    """(n, n_draws) normal deviations with covariance C, whose states may differ widely in scale."""
    spread = np.sqrt(np.maximum(np.diag(C), 0.0))
    noise = rng.standard_normal((len(C), n_draws))
    if np.count_nonzero(C) > np.count_nonzero(spread):
        unit = np.where(spread > 0, spread, 1.0)
        values, vectors = np.linalg.eigh(C / np.outer(unit, unit))
        noise = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T @ noise
    return spread[:, None] * noise
