"""The members for series of days to years, and for short ones: one averaged model on each scale."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import Block, RegressionBlock, as_sp
from sktime_bdlm.components.specs import Component, Fourier, Regression, Trend
from sktime_bdlm.ensemble import structure
from sktime_bdlm.ensemble.average import Average
from sktime_bdlm.ensemble.draw_stack import DrawStack, DrawTable
from sktime_bdlm.ensemble.effects import Effects
from sktime_bdlm.ensemble.pooling import SharedPrior, phase_in
from sktime_bdlm.ensemble.posterior import FIRST_DOF, Family, Posterior
from sktime_bdlm.ensemble.prior import N_DRAWS, calibration, prior_draws, scale_log_weights
from sktime_bdlm.estimation.few_readings import prior_share, steady_change
from sktime_bdlm.estimation.training import FitSettings, Training
from sktime_bdlm.estimation.training_data import usual_gap, variance_of
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.linear import LinearFilter, initial_state
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.filters.transformed import Transform, TransformedFilter
from sktime_bdlm.kernels.order_statistics import median, quantile
from sktime_bdlm.series.clock import Clock

# This many draws from the posterior stand for it in each member.
_KEPT_DRAWS = 8
# Up to this many columns of X also get a lag, and from so many readings on, a bend.
_FEW_COLUMNS, _ENOUGH_TO_BEND = 12, 150
# Transforms are nearly straight, and so add nothing, unless the readings vary by this ratio.
_LEAST_RATIO = 1.15
# With many zeros, all the spread lies on one side, and a symmetric forecast must be wider to reach it.
_SPARSE_STRETCH = 1.5


@dataclass(frozen=True)
class Plan:
    """What the models of all scales share."""

    settings: FitSettings
    periods: list[float]
    tried: list[float]  # those that only the calendar suggests
    trend: str
    gap: float  # the usual number of steps between readings
    readings_per_year: float
    is_daily: bool
    is_sparse: bool  # whether many readings are zero, which biases any robust or transformed estimate
    holidays: Component | None
    shared: dict[str, SharedPrior]  # pooled priors, by the name of the member
    phase: float  # the steps from the origin of those priors' seasons to time 0

    @classmethod
    def of(
        cls,
        seen: Rows,
        settings: FitSettings,
        periods: list[float],
        were_found: bool,
        clock: Clock,
        trend: str,
        holidays: Component | None,
        shared: dict[str, SharedPrior],
    ) -> Self:
        """The plan for some readings. To periods that were found, it adds the calendar's that the readings cover."""
        gap, span, tried = usual_gap(seen.times), np.ptp(seen.times) + 1, list[float]()
        calendar = clock.calendar()
        if were_found:
            usual = [
                period for period in calendar if period >= 2 * gap and span >= (1.0 if period > 50 else 1.5) * period
            ]
            usual += [
                period
                for period in calendar
                if period not in usual and any(prior.has_season(period) for prior in shared.values())
            ]
            # Other periods must have many cycles to outweigh the calendar's, and must not be its harmonics.
            others = [period for period in periods if not any(abs(known / period % 1 - 0.5) > 0.45 for known in usual)]
            others = [period for period in others if not calendar or span > 6 * period]
            tried, periods = [period for period in usual if period not in periods], [*usual, *others]
        # Without dates, the shortest period is taken for a year, or a week if it is 7, and no period for quarters.
        year = calendar[-1] if calendar else {7.0: 365.0}.get(shortest := min(periods, default=4.0), shortest)
        is_daily = bool(calendar) and 0.5 < calendar[0] <= 1 and gap < 2 and settings.dated is not None
        return cls(
            settings,
            periods,
            tried,
            trend,
            gap,
            year / gap,
            is_daily,
            0.2 < np.mean(seen.values == 0) < 1,
            holidays,
            shared,
            phase_in(shared, clock),
        )


class Fitted(NamedTuple):
    """The averaged model of one scale."""

    member: TransformedFilter
    log_likelihood: float  # of the readings themselves
    errors: Array  # standardised, one step ahead
    periods: list[float]  # that the data bear out


def average_over_variances(
    rows: Rows, seen: Rows, plan: Plan, log: bool | str
) -> tuple[dict[str, Filter], dict[str, Any]]:
    """A member for each scale, and the fields of their blend. ``seen`` are the readings without their faults."""
    if len(seen) < 2:
        raise ValueError("This model needs at least 2 readings, but there is 1. Give more data, or use CountBDLM.")
    if np.ptp(seen.values) == 0:
        # Whatever comes after a constant would be an outlier.
        plan = replace(plan, settings=replace(plan.settings, outliers="keep"))
    transforms = _transforms(rows, seen.values, log, plan.is_sparse)
    fitted = {name: _fit_scale(rows, transform, plan, plan.shared.get(name)) for name, transform in transforms.items()}
    horizons = 2.0 ** np.arange(10)
    log_weights = scale_log_weights(
        plan.readings_per_year,
        horizons,
        min(len(seen), plan.settings.window),
        np.array([fit.log_likelihood for fit in fitted.values()]),
        [transform.kind for transform in transforms.values()],
    )
    leader = list(fitted.values())[log_weights[0].argmax()]
    stretch, dof = calibration(plan.readings_per_year, horizons, leader.errors)
    periods = [period for period in plan.periods if period not in plan.tried or period in leader.periods]
    return {name: fit.member for name, fit in fitted.items()}, {
        "horizons": plan.gap * horizons,
        "log_weights": log_weights,
        "stretch": stretch * (_SPARSE_STRETCH if plan.is_sparse else 1.0),
        "dof": dof,
        "report": {"sp": as_sp(periods), "averaged": True, "failed_candidates": {}},
    }


def _transforms(rows: Rows, values: Array, log: bool | str, is_sparse: bool) -> dict[str, Transform]:
    """The scales that suit some readings, each with the bends that X may have."""
    plain = Transform()
    if len(values) > _ENOUGH_TO_BEND and 0 < rows.X.shape[1] <= _FEW_COLUMNS:
        bent = np.flatnonzero([len(np.unique(x[~np.isnan(x)])) > 10 for x in rows.X.T])
        plain = Transform(knots=np.nanquantile(rows.X[:, bent], 0.6, axis=0), bent=bent) if len(bent) else plain
    zeros = np.mean(values == 0)
    if log is not True and (log != "auto" or is_sparse or not 0 <= _LEAST_RATIO * values.min() < values.max()):
        return {"plain": plain}
    plain_and_root = {"plain": plain, "square root": replace(plain, root=True, least=values[values > 0].min() / 2)}
    logged = {"logged": replace(plain_and_root["square root"], root=False, log=True)}
    return logged if log is True else plain_and_root | (logged if zeros < 0.05 else {})


def _noise_of(y: Array, lag: int) -> float:
    """A robust first guess at the variance of one-step errors."""
    changes = np.diff(y)
    if 1 < lag < len(y) - 4:
        seasonal = changes[lag:] - changes[:-lag]
        changes = min(changes, seasonal / np.sqrt(2), key=np.var)
    changes = changes - median(changes) * (len(changes) > 3)
    spread = max(quantile(np.abs(changes), 0.8) / 1.28, 0.3 * np.std(changes)) if len(changes) else 0.0
    return max(float(0.7 * spread**2), 1e-6 * variance_of(y))


class _Model:
    """One scale's readings, and the steps that lead from them to a posterior."""

    def __init__(self, rows: Rows, plan: Plan, shared: SharedPrior | None, unit: float, n_columns: int) -> None:
        self.shared, self.unit, self.n_columns = shared, unit, n_columns
        lags = [round(plan.gap)] if rows.X.shape[1] <= 2 * _FEW_COLUMNS else 0
        # These components only tell the screening what may explain a reading. 52 weeks stand for a moving date.
        periods = plan.periods + [364.0] * (plan.is_daily and 365.25 in plan.periods)
        periods = [period for period in periods if period <= np.ptp(rows.observed().times) + 1]
        components = {"level": Trend(), "seasonal": Fourier(periods), "regression": Regression(x_lags=lags)}
        components |= {} if plan.holidays is None else {"holidays": plan.holidays}
        self.plan, self.training = plan, Training(replace(plan.settings, components=components), rows)
        self.sample = sample = self.training.sample[-plan.settings.window :]
        self.template = replace(self.training.template(), offset=median(sample.values[:5]), least_obs_var=0.0)
        self.y, self.times = sample.values - self.template.offset, sample.times
        # The pooled effects of X are taken out, so that shrinkage draws the series' own effects towards them.
        self.pooled_coef = np.zeros(n_features := sample.features.shape[1])
        if n_features:
            regression = RegressionBlock(n_columns, **structure.shrunk("regression", n_features))
            means = np.zeros((N_DRAWS, n_features))
            self.share(replace(self.template, blocks=(regression,)), means, np.ones(means.shape))
            self.pooled_coef = means.mean(axis=0)
            self.y = self.y - sample.features @ self.pooled_coef

    def share(self, model: LinearModel, means: Array, variances: Array) -> None:
        """Write any pooled priors into (draws, states) means and variances."""
        if self.shared is not None:
            self.shared.apply(model, means, variances, self.unit, self.n_columns, self.plan.phase, len(self.sample))

    def blocks(self) -> list[Block]:
        """All effects that the series may have, with its shortest season first."""
        plan, training, n_features = self.plan, self.training, self.sample.features.shape[1]
        blocks = structure.seasonal_blocks(plan.periods, plan.gap)
        if plan.is_daily and training.wall_clock is not None:
            blocks += structure.calendar_blocks(training.wall_clock, self.times, bool(plan.periods))
        if plan.holidays is not None and (block := plan.holidays.block(training.context(self.times), [])):
            blocks.append(replace(block, name="holidays"))
        if n_features:
            fields = structure.shrunk("regression", n_features)
            blocks.append(RegressionBlock(training.rows.X.shape[1], by_feature=True, **fields))
        return blocks

    def outstanding(self, residuals: Array) -> list[Block]:
        """Blocks for the dates and phases that the other effects miss."""
        plan, clock, blocks = self.plan, self.training.wall_clock, list[Block]()
        if plan.is_daily and plan.periods and not plan.is_sparse and clock is not None:
            blocks += structure.outstanding_dates(clock, self.times, residuals)
        for period in [period for period in plan.periods if period > 52 * plan.gap and period % 1 == 0][:1]:
            blocks += structure.outstanding_phases(period, self.times, residuals)
        return blocks

    def family(self, rest: Array, season: Block | None, noise: float) -> Family:
        """The models of what is left of the readings after their fixed effects."""
        plan, third = self.plan, max(len(rest) // 3, 1)
        rise, run = (float(median(part[-third:]) - median(part[:third])) for part in (rest, self.times))
        drift = abs(rise) / max(run, 1)
        if season is None:
            drift += prior_share(len(rest)) * min(abs(steady_change(self.times, rest)) - drift, 0)
        draws = prior_draws(plan.readings_per_year, plan.gap, plan.trend, drift / np.sqrt(noise))
        if plan.is_sparse:
            # Most of the variance lies in rare readings, so it takes many to learn, and much of it is noise.
            draws = draws._replace(
                variance_discount=1 - (1 - draws.variance_discount) / 4,
                slope_var=draws.slope_var / 100,
                drift_var=draws.drift_var / 10,
                obs_var=np.ones(N_DRAWS),
                ar_var=draws.ar_var**3 / 5,
                level_var=draws.level_var / 20,
            )
        return Family(
            self.template,
            noise,
            draws,
            season,
            not plan.is_sparse,
            self.share,
            0.0 if self.shared is None else self.shared.log_weights(),
        )

    def learn(self) -> tuple[Family, Posterior, list[Block], list[float]]:
        """The family and its posterior, the fixed effects that the data support, and the periods that they show.

        The effects' prior variances and the family's are learned in turn, each given the other.
        """
        plan, y, blocks = self.plan, self.y, self.blocks()
        noise = _noise_of(self.sample.values, round(min(plan.periods, default=0) / plan.gap))
        noise = max(noise, variance_of(y)) if plan.is_sparse else noise
        family = self.family(y, None, noise)
        if not blocks or np.ptp(y) == 0:
            return family, family.weigh(self.times, y), [], []
        evolves = int(0 < min(plan.periods, default=0) <= structure.LONGEST_EVOLVING * plan.gap)
        is_robust = self.template.outliers != "keep" and not plan.is_sparse
        # The first turn takes a draw with some of each kind of noise.
        draws = family.draws
        draw = int(np.argmin(np.abs(draws.obs_var - 0.6) + np.abs(draws.level_var * plan.gap - 0.2)))
        for is_last in [False] * (len(blocks) > evolves) + [True]:
            design = LinearModel(tuple(blocks), 0.0).design(self.times, self.sample.features)
            remainder = replace(family, season=None).model(draw)
            effects = Effects(blocks, design, self.times, y, remainder, robust=is_robust)
            first = blocks[0].size * evolves
            rest = y - design[:, first:] @ effects.coef[first:]
            season = effects.blocks[0] if evolves else None
            family = self.family(rest, season, max(family.noise * effects.scale, 1e-6 * noise))
            posterior = family.weigh(self.times, rest)
            draw, fixed = int(posterior.weights.argmax()), effects.supported(evolves)
            blocks = effects.blocks[:evolves] + fixed + ([] if is_last else self.outstanding(y - design @ effects.coef))
            if not blocks:
                break
        return family, posterior, fixed, effects.clear_periods()


def _fit_scale(rows: Rows, transform: Transform, plan: Plan, pooled: SharedPrior | None) -> Fitted:
    values = transform(rows).observed().values
    size = median(values[-24:]) if values.min() >= 0 else 0.0
    unit = 1.0 if transform.log else float(size or np.sqrt(variance_of(values)))
    model = _Model(transform(rows), plan, pooled, unit, rows.X.shape[1])
    family, posterior, fixed, periods = model.learn()
    training = model.training
    shared: dict[str, Any] = {
        "regressors": training.regressors,
        "begin": training.origin,
        "warmup": training.origin + training.sample.times[:1],
        "ignored": rows.times[training.screening.faults],
        "report": {"n_parameters": len(family.draws), "converged": True},
    }
    if not fixed:
        shared["regressors"] = None
    draws, counts = np.unique(posterior.representatives(_KEPT_DRAWS), return_counts=True)
    like = replace(family.model(draws[0], tuple(fixed)), offset=model.template.offset)
    (W, means, C), n = (table[draws] for table in family.tables), like.size
    W, means, C = (np.hstack([table, np.zeros((len(draws), n - table.shape[1]))]) for table in (W, means, C))
    for block, states in list(zip(like.blocks, like.slices, strict=True))[len(like.blocks) - len(fixed) :]:
        C[:, states], means[:, states] = block.prior_var, model.pooled_coef if block.reads_X else 0.0
    table = DrawTable(family.draws.damping[draws], family.draws.ar_coef[draws], W, C, family.settings[draws])
    average = Average({}, counts / counts.sum(), posterior.weights, unit, rows.X.shape[1], len(model.sample))
    first = LinearFilter(like, initial_state(like, means[0], np.empty((0, 0)), 0.0, FIRST_DOF), **shared)
    scalars = np.tile(first.state.scalars, (len(draws), 1))
    member = TransformedFilter(DrawStack(first, table, average, means, None, scalars, np.zeros(len(draws))), transform)
    log_likelihood = posterior.log_likelihood + float(transform.log_slope(model.sample.values[1:]).sum())
    return Fitted(member, log_likelihood, posterior.errors, periods)
