"""Training of a linear model: screening, estimation, and the filter at its prior."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any
from warnings import warn

import numpy as np

from sktime_bdlm._checks import check_variances
from sktime_bdlm._limits import MANY_STATES, MAX_STATES
from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import Block, WallClock
from sktime_bdlm.components.events import Event, edges_of, is_explained
from sktime_bdlm.components.regressors import Regressors
from sktime_bdlm.components.specs import Component, Context, Regression, Trend
from sktime_bdlm.estimation.model_search import Estimate, Learner
from sktime_bdlm.estimation.nonlinear import fit_polynomial
from sktime_bdlm.estimation.periods import find_periods, two_cycles
from sktime_bdlm.estimation.savitzky_golay import fixed_obs_var
from sktime_bdlm.estimation.screening import Screening, screen, without_faults
from sktime_bdlm.estimation.state_prior import StatePrior, ceilings, level_history, smoothed_prior, vague_prior
from sktime_bdlm.estimation.training_data import Sample, regress, rounding_variance, usual_gap
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.linear import LinearFilter, in_data_units, initial_state
from sktime_bdlm.filters.linear_model import LinearModel, RelativeError
from sktime_bdlm.kernels.filtering import SIGNAL_VAR
from sktime_bdlm.kernels.observation import FULL_WEIGHT, TIME
from sktime_bdlm.kernels.order_statistics import median

# A tracked variance starts at its estimate, with the weight of this many readings.
_FIRST_DOF = 10.0
# The gradient keeps a record of each step, so the readings used for estimation span about this many at most.
_MOST_STEPS = 100_000


@dataclass(frozen=True)
class FitSettings:
    """A linear forecaster's checked settings, with all times in steps."""

    components: Mapping[str, Component]
    to_steps: Callable[[str, Any], float]
    calendar: Sequence[float] = ()
    dated: Callable[[float], WallClock | None] | None = None  # the dates of times that count from an origin
    obs_var: float | str = "mle"
    variance_discount: float = 1.0
    relative_error: RelativeError | None = None
    state_var: Any = None  # these two apply to each component that has no noise of its own
    discount: float | None = None
    prior_mean: Any = None
    prior_cov: Any = None
    filter_history: bool = True
    outliers: str = "keep"
    always_screen: bool = False  # whether faults are set aside even if outliers are kept
    keeps_runs: bool = False  # whether a run of faults stays in the sample, for the search for breaks to judge
    events: tuple[Event, ...] = ()  # declared or detected
    method: str = "mle"
    max_iter: int = 1000
    tol: float = 1e-3
    window: int = 5000

    @property
    def screens(self) -> bool:
        """Whether the training rows are screened for faults."""
        return self.outliers != "keep" or self.always_screen


class Training:
    """One series' training rows, screened and ready for estimation."""

    def __init__(self, settings: FitSettings, rows: Rows, start: LinearFilter | None = None) -> None:
        self.settings, self.rows = settings, rows
        self._found_periods: list[float] | None = None
        if start is None:
            self.origin = float(rows.times[0] if settings.filter_history else rows.times[-1] + 1)
            self.regressors = self._start_regressors()
        else:
            self.origin, self.regressors = start.model.origin, start.regressors
        self.screening = self._screen(start) if settings.screens else Screening.clear(rows)
        used, features = ~np.isnan(rows.values) & ~self.screening.faults, rows.X
        self._held = rows  # with each jump in X passed over
        if self.regressors is not None:
            self.regressors = self.regressors.admitting(np.where(self.screening.confirmed_X, rows.X, np.nan))
            if settings.outliers in ("downweight", "reject"):
                self._held = rows.with_X(np.where(self.regressors.jumps(rows.times, rows.X), np.nan, rows.X))
            features = self.regressors.advance(rows.times, self._held.X)[1]
        self.sample = Sample(rows.times[used] - self.origin, rows.values[used], features[used])

    def _find_periods(self) -> list[float]:
        if self._found_periods is None:
            settings = self.settings
            seen = without_faults(self.rows, settings.calendar) if settings.screens else self.rows.observed()
            times = seen.times - self.origin
            self._found_periods = find_periods(times, seen.values, settings.calendar) or two_cycles(
                times, seen.values, settings.calendar
            )
        return self._found_periods

    def context(self, times: Array) -> Context:
        """What the components may know, given the times of the readings."""
        settings = self.settings
        return Context(
            n_readings=min(len(times), settings.window),
            span=np.inf if settings.prior_cov is not None else float(times[-1] - times[0] + 1),
            n_columns=self.rows.X.shape[1],
            has_trend=self._has_trend,
            to_steps=settings.to_steps,
            find_periods=self._find_periods,
            fit_polynomial=self.fit_polynomial,
            clock=self.wall_clock,
            last_time=float(self.rows.times[-1] - self.origin),
            x_names=self.rows.x_names or tuple(range(self.rows.X.shape[1])),
            x_sources=self.rows.x_sources,
            copies=self._copies() if self.regressors is not None else None,
        )

    def _screen(self, start: LinearFilter | None) -> Screening:
        """Screen the rows, for the periods and the lags of X that the model has."""
        rows, parts = self.rows, self.settings.components.values()
        if start is None:
            context = self.context(rows.observed().times)
            periods = [period for part in parts for period in part.periods(context)]
            marking = [block for part in parts if part.marks_readings and (block := part.block(context, []))]
        else:
            periods = [period for block in start.model.blocks for period in block.repeats_after()]
            marking = [block for block in start.model.blocks if block.marks_readings]
        marks = LinearModel(tuple(marking), 0.0).design(rows.times - self.origin, rows.X) if marking else None
        found = screen(rows, periods, () if self.regressors is None else [0.0, *self.regressors.lags], marks)
        is_cleared = is_explained(self.settings.events, rows.times) & ~np.isin(rows.values, found.codes)
        return replace(found, faults=found.faults & ~is_cleared & ~(found.sustained & self.settings.keeps_runs))

    @property
    def _regressions(self) -> list[Regression]:
        return [part for part in self.settings.components.values() if isinstance(part, Regression)]

    def _copies(self) -> tuple[Array, Array]:
        """The lags and the half-lives of all regressions."""
        asked = [part.copies(self.settings.to_steps) for part in self._regressions]
        lags, halflives = (np.concatenate([np.empty(0), *(copies[kind] for copies in asked)]) for kind in (0, 1))
        return np.unique(lags), halflives

    def _start_regressors(self) -> Regressors | None:
        settings = self.settings
        if not self._regressions or not self.rows.X.shape[1]:
            return None
        # Centring frees the model from the zero of X's scale. It would change the meaning of a stated
        # prior or evolution variance, and without a level nothing could take up the difference.
        has_noise = any(
            np.any(settings.state_var if part.state_var is None else part.state_var) for part in self._regressions
        )
        centred = self._has_trend and settings.prior_mean is None and settings.prior_cov is None and not has_noise
        return Regressors.start(self.rows.X, *self._copies(), centred=centred)

    @property
    def wall_clock(self) -> Any:
        """The dates of the model's times, if the series has any."""
        return self.settings.dated and self.settings.dated(self.origin)

    @property
    def _has_trend(self) -> bool:
        return any(isinstance(part, Trend) for part in self.settings.components.values())

    @property
    def _recurring_error(self) -> float:
        return 0.0 if self.settings.outliers == "keep" else self.screening.recurring_error

    @property
    def _edges(self) -> tuple[Event, ...]:
        """What stands for the events during estimation. The fitted filter is told of the events themselves."""
        return tuple(edge.announced() for edge in edges_of(self.settings.events))

    def learner(self) -> Learner:
        """The estimator for the latest readings, under the stated prior if that applies to them."""
        settings = self.settings
        recent = self.sample[-min(settings.window, max(int(_MOST_STEPS / usual_gap(self.sample.times)), 50)) :]
        learner = Learner(
            recent, settings.obs_var in ("mle", "track"), settings.method, settings.max_iter, settings.tol
        )
        return (
            replace(learner, prior_mean=settings.prior_mean, prior_cov=settings.prior_cov)
            if recent.times[0] == 0
            else learner
        )

    def estimate(self) -> Estimate:
        """Settle the model's structure and parameters."""
        settings, context = self.settings, self.context(self.sample.times)
        choices = {name: part.choices(context) for name, part in settings.components.items()}
        template = self.template()

        def build(counts: Sequence[int]) -> LinearModel:
            remaining = iter(counts)
            blocks = {
                name: part.block(context, list(islice(remaining, len(choices[name]))))
                for name, part in settings.components.items()
            }
            return self._assemble(template, [replace(block, name=name) for name, block in blocks.items() if block])

        return self.learner().search(build, [choice for listed in choices.values() for choice in listed])

    def fit_polynomial(self, degree: int) -> Array:
        """The coefficients of a polynomial through the latest readings, with t = 1 at the first of all."""
        recent = self.sample[-self.settings.window :]
        return fit_polynomial(recent.times - self.sample.times[0] + 1, recent.values, degree)

    def template(self) -> LinearModel:
        """A model with all settings filled in, and no blocks yet."""
        settings, values = self.settings, self.sample.values
        return LinearModel(
            blocks=(),
            obs_var=fixed_obs_var(settings.obs_var, values),
            origin=self.origin,
            offset=median(values[: settings.window]),
            relative_error=settings.relative_error,
            events=self._edges,
            outliers=settings.outliers,
            variance_discount=settings.variance_discount,
            recurring_error=self._recurring_error,
            explained=self.rows.times[self.screening.explained],
            # With outliers set aside, a coarse sensor's every flicker would be one, and no noise would be left.
            least_obs_var=0.0 if settings.outliers == "keep" else rounding_variance(values[-settings.window :]),
        )

    def _assemble(self, template: LinearModel, blocks: list[Block]) -> LinearModel:
        """Put blocks together, give them the forecaster's evolution noise, and check that the data can support them."""
        settings, size = self.settings, sum(block.size for block in blocks)
        if not 0 < size <= MAX_STATES:
            raise ValueError(f"The components have {size:,} states in all, but a model needs from 1 to {MAX_STATES:,}.")
        if size >= MANY_STATES:
            warn(f"A model with {size} states is slow. A few harmonics describe a long period faster.", stacklevel=2)
        model = replace(template, blocks=tuple(_share_noise(blocks, settings.state_var, settings.discount)))
        if not model.level.any():
            model = replace(model, offset=0.0)
        learns = settings.obs_var in ("mle", "track") or any(block.learned for block in model.blocks)
        needed = 1 + 2 * learns
        if settings.prior_cov is None:
            needed += sum(b.size for b in blocks if b.prior_var is None and not b.is_stationary) - 1
        if len(self.sample) < needed:
            raise ValueError(
                f"This model needs at least {needed} readings, but there are {len(self.sample)}. "
                "Give more data, a smaller model, or the prior and the variances."
            )
        return model

    def level_history(self, model: LinearModel) -> Array:
        """The smoothed history of the level, to which the papers fit their priors."""
        sample = self.sample[-self.settings.window :]
        F = model.design(sample.times, sample.features)
        return model.offset + level_history(model, sample, F, regress(model, sample, F))

    def start(self, estimate: Estimate, level: tuple[float, float] | None = None) -> LinearFilter:
        """The filter before the first row: with a vague prior, or the papers' for a level's mean and variance."""
        settings, model = self.settings, replace(estimate.model, events=())
        sample = self.sample[: settings.window] if level is None else self.sample[-settings.window :]
        F = model.design(sample.times, sample.features)
        regressed = regress(model, sample, F)
        if level is None:
            prior = vague_prior(model, regressed, sample, estimate.learner.prior_share(model))
        else:
            history = level_history(model, sample, F, regressed)
            prior = smoothed_prior(model, regressed, history, level[0] - model.offset, level[1])
        if settings.prior_mean is not None or settings.prior_cov is not None:
            prior = _one_step_on(model, prior).overridden(model, settings.prior_mean, settings.prior_cov)
        if model.discounts is not None:
            model = replace(model, ceilings=ceilings(model, regressed, prior))
        dof = _FIRST_DOF if settings.obs_var == "track" else np.inf
        state = initial_state(model, prior.mean, prior.cov_for(model), prior.time, dof)
        if prior.time == 0:
            # A prior for the time of a reading already holds one step's discount.
            state.held_noise[:] *= min(block.discount for block in model.blocks)
        begin = self.origin if settings.filter_history else float(np.nextafter(self.rows.times[-1], np.inf))
        start = self._ignoring_faults(LinearFilter(model, state, self.regressors, begin, report=estimate.report()))
        start = replace(start, report=start.report | _first_prior(start))
        if np.isinf(prior.too_vague):
            return start
        first = self._held[: settings.window]
        vague = first.times[start.run(first)[2][:, SIGNAL_VAR] > prior.too_vague]
        return replace(start, warmup=np.intersect1d(vague, first.observed().times))

    def _ignoring_faults(self, start: LinearFilter) -> LinearFilter:
        """A filter that passes over the faults, but for those that it turns out to forecast."""
        faults = self.screening.faults
        start = replace(start, ignored=self.rows.times[faults])
        if not faults.any():
            return start
        forecast = start.advance(self.rows)[1][faults]
        errors, sizes = (np.abs(self.rows.values[faults] - centre) for centre in (forecast.mean(), start.model.offset))
        is_forecast = (errors**2 < FULL_WEIGHT**2 * forecast.variance()) & (errors < sizes / 2)
        return replace(start, ignored=start.ignored[~is_forecast])

    def restart(self, start: LinearFilter) -> LinearFilter:
        """An earlier filter with its parameters learned again, and its structure kept."""
        explained = self.rows.times[self.screening.explained]
        n_own, learner = len(start.model.blocks) - len(start.model.sized_events), self.learner()
        model = replace(start.model, recurring_error=self._recurring_error, explained=explained)
        model = replace(model, blocks=model.blocks[:n_own], events=self._edges)
        estimate = learner.settled(learner.fit_robustly(model, model))
        blocks, state = estimate.model.blocks + start.model.blocks[n_own:], in_data_units(start.state)
        model = replace(estimate.model, blocks=blocks, events=start.model.events, ceilings=start.model.ceilings)
        if state.scalars[TIME] <= 0 and self.rows.times[0] <= self.origin:
            prior = StatePrior(state.m, state.C, given=self.settings.prior_cov is not None)
            state = state._replace(C=prior.cov_for(model))
        report = start.report | estimate.report()
        return self._ignoring_faults(
            replace(start, model=model, state=state, regressors=self.regressors, report=report)
        )


def _first_prior(start: LinearFilter) -> dict[str, Any]:
    """The prior (a₁, R₁), as ``prior_mean`` and ``prior_cov`` would state it."""
    if start.state.scalars[TIME] < 0:
        n_columns = 0 if start.regressors is None else len(start.regressors.centres)
        start = start.absorb(Rows(np.array([start.model.origin]), np.full(1, np.nan), np.full((1, n_columns), np.nan)))
    return dict(zip(("prior_mean", "prior_cov"), start.moments(), strict=True))


def _one_step_on(model: LinearModel, prior: StatePrior) -> StatePrior:
    """A prior moved, without noise, to the time of the first filtered reading."""
    if prior.time == 0:
        return prior
    return replace(prior, mean=model.G @ prior.mean, cov=model.G @ prior.cov @ model.G.T, time=0.0)


def _share_noise(blocks: list[Block], state_var: Any, discount: float | None) -> list[Block]:
    """Give a forecaster's evolution noise to the blocks that would otherwise learn theirs."""
    if state_var is None and discount is None:
        return blocks
    sizes = [block.n_stated for block in blocks]
    stated = check_variances("state_var", 0.0 if state_var is None else state_var, sum(sizes))
    shared = []
    for block, variances in zip(blocks, np.split(stated, np.cumsum(sizes)[:-1]), strict=True):
        if "state_var" in block.learned and not (block.is_stationary and discount):
            padded = np.pad(variances, (0, block.size - len(variances)))
            variances = variances[0] * block.loadings()[0] if block.is_stationary else padded
            learned = tuple(name for name in block.learned if name != "state_var")
            block = replace(block, state_var=variances, discount=discount or 1.0, learned=learned)
        shared.append(block)
    return shared
