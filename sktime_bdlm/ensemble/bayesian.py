"""The members for series of days to years, and for short ones: one averaged model on each scale."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import Block, RegressionBlock, as_sp
from sktime_bdlm.components.specs import Component, Fourier, Regression, Trend
from sktime_bdlm.ensemble import structure
from sktime_bdlm.ensemble.average import Average
from sktime_bdlm.ensemble.effects import Effects
from sktime_bdlm.ensemble.posterior import FIRST_DOF, Family, Posterior
from sktime_bdlm.ensemble.prior import calibration, prior_draws, scale_log_weights
from sktime_bdlm.estimation.training import FitSettings, Training
from sktime_bdlm.estimation.training_data import usual_gap, variance_of
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.linear import LinearFilter, initial_state
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.filters.transformed import Transform, TransformedFilter

# This many draws from the posterior stand for it in each member.
_KEPT_DRAWS = 8
# Up to this many columns of X also get a lag, and from so many readings on, a bend.
_FEW_COLUMNS, _ENOUGH_TO_BEND = 12, 150
# Transforms are nearly straight, and so add nothing, unless the readings vary by this ratio.
_LEAST_RATIO = 1.15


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
    holidays: Component | None

    @classmethod
    def of(
        cls,
        seen: Rows,
        settings: FitSettings,
        periods: list[float],
        were_found: bool,
        calendar: list[float],
        trend: str,
        holidays: Component | None,
    ) -> Self:
        """The plan for some readings. To periods that were found, it adds the calendar's that the readings cover."""
        gap, span, tried = usual_gap(seen.times), np.ptp(seen.times) + 1, list[float]()
        if were_found:
            usual = [
                period for period in calendar if period >= 2 * gap and span >= (1.0 if period > 50 else 1.5) * period
            ]
            # Other periods must have many cycles to outweigh the calendar's, and must not be its harmonics.
            others = [period for period in periods if not any(abs(known / period % 1 - 0.5) > 0.45 for known in usual)]
            others = [period for period in others if not calendar or span > 6 * period]
            tried, periods = [period for period in usual if period not in periods], [*usual, *others]
        # Without dates, the shortest period is taken for a year, or a week if it is 7, and no period for quarters.
        year = calendar[-1] if calendar else {7.0: 365.0}.get(shortest := min(periods, default=4.0), shortest)
        is_daily = bool(calendar) and 0.5 < calendar[0] <= 1 and gap < 2 and settings.dated is not None
        return cls(settings, periods, tried, trend, gap, year / gap, is_daily, holidays)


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
    if np.ptp(seen.values) == 0:
        # Whatever comes after a constant would be an outlier.
        plan = replace(plan, settings=replace(plan.settings, outliers="keep"))
    transforms = _transforms(rows, seen.values, log)
    fitted = {name: _fit_scale(rows, transform, plan) for name, transform in transforms.items()}
    log_weights = scale_log_weights(
        plan.readings_per_year,
        min(len(seen), plan.settings.window),
        np.array([fit.log_likelihood for fit in fitted.values()]),
        [transform.kind for transform in transforms.values()],
    )
    leader, horizons = list(fitted.values())[log_weights.argmax()], 2.0 ** np.arange(7)
    stretch, dof = calibration(plan.readings_per_year, horizons, leader.errors)
    periods = [period for period in plan.periods if period not in plan.tried or period in leader.periods]
    return {name: fit.member for name, fit in fitted.items()}, {
        "horizons": plan.gap * horizons,
        "log_weights": np.tile(log_weights, (len(horizons), 1)),
        "stretch": stretch,
        "dof": dof,
        "report": {"sp": as_sp(periods), "averaged": True, "failed_candidates": {}},
    }


def _transforms(rows: Rows, values: Array, log: bool | str) -> dict[str, Transform]:
    """The scales that suit some readings, each with the bends that X may have."""
    plain = Transform()
    if len(values) > _ENOUGH_TO_BEND and 0 < rows.X.shape[1] <= _FEW_COLUMNS:
        bent = np.flatnonzero([len(np.unique(x[~np.isnan(x)])) > 10 for x in rows.X.T])
        plain = Transform(knots=np.nanquantile(rows.X[:, bent], 0.6, axis=0), bent=bent) if len(bent) else plain
    # Many zeros bias a forecast on any other scale.
    zeros = np.mean(values == 0)
    if log is not True and (log != "auto" or zeros > 0.2 or not 0 <= _LEAST_RATIO * values.min() < values.max()):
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
    changes = changes - np.median(changes) * (len(changes) > 3)
    spread = max(np.quantile(np.abs(changes), 0.8) / 1.28, 0.3 * np.std(changes)) if len(changes) else 0.0
    return max(float(0.7 * spread**2), 1e-6 * variance_of(y))


class _Model:
    """One scale's readings, and the steps that lead from them to a posterior."""

    def __init__(self, rows: Rows, plan: Plan) -> None:
        lags = [round(plan.gap)] if rows.X.shape[1] <= 2 * _FEW_COLUMNS else 0
        components = {"level": Trend(), "seasonal": Fourier(plan.periods), "regression": Regression(x_lags=lags)}
        self.plan, self.training = plan, Training(replace(plan.settings, components=components), rows)
        self.sample = sample = self.training.sample[-plan.settings.window :]
        self.template = replace(self.training.template(), offset=float(np.median(sample.values[:5])), least_obs_var=0.0)
        self.y, self.times = sample.values - self.template.offset, sample.times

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
        if plan.is_daily and plan.periods and clock is not None:
            blocks += structure.outstanding_dates(clock, self.times, residuals)
        for period in [period for period in plan.periods if period > 52 * plan.gap and period % 1 == 0][:1]:
            blocks += structure.outstanding_phases(period, self.times, residuals)
        return blocks

    def family(self, rest: Array, season: Block | None, noise: float) -> Family:
        """The models of what is left of the readings after their fixed effects."""
        plan, third = self.plan, max(len(rest) // 3, 1)
        rise, run = (float(np.median(part[-third:]) - np.median(part[:third])) for part in (rest, self.times))
        draws = prior_draws(plan.readings_per_year, plan.gap, plan.trend, abs(rise) / max(run, 1) / np.sqrt(noise))
        return Family(self.template, noise, draws, season)

    def learn(self) -> tuple[Family, Posterior, list[Block], list[float]]:
        """The family and its posterior, the fixed effects that the data support, and the periods that they show.

        The effects' prior variances and the family's are learned in turn, each given the other.
        """
        plan, y, blocks = self.plan, self.y, self.blocks()
        noise = _noise_of(self.sample.values, round(min(plan.periods, default=0) / plan.gap))
        family = self.family(y, None, noise)
        if not blocks or np.ptp(y) == 0:
            return family, family.weigh(self.times, y), [], []
        evolves = int(0 < min(plan.periods, default=0) <= structure.LONGEST_EVOLVING * plan.gap)
        # The first turn takes a draw with some of each kind of noise.
        draws = family.draws
        draw = int(np.argmin(np.abs(draws.obs_var - 0.6) + np.abs(draws.level_var * plan.gap - 0.2)))
        for is_last in [False] * (len(blocks) > evolves) + [True]:
            design = LinearModel(tuple(blocks), 0.0).design(self.times, self.sample.features)
            remainder = replace(family, season=None).model(draw)
            effects = Effects(blocks, design, self.times, y, remainder, robust=self.template.outliers != "keep")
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


def _fit_scale(rows: Rows, transform: Transform, plan: Plan) -> Fitted:
    model = _Model(transform(rows), plan)
    family, posterior, fixed, periods = model.learn()
    training, members = model.training, dict[str, Filter]()
    shared: dict[str, Any] = {
        "regressors": training.regressors,
        "begin": training.origin,
        "warmup": training.origin + training.sample.times[:1],
        "ignored": rows.times[training.screening.faults],
        "report": {"n_parameters": 0, "converged": True},
    }
    if training.regressors is not None and not fixed:
        shared["regressors"] = None
    draws, counts = np.unique(posterior.representatives(_KEPT_DRAWS), return_counts=True)
    for draw in draws:
        drawn = replace(family.model(draw, tuple(fixed)), offset=float(np.median(training.sample.values[:5])))
        cov = block_diag(*(block.start_cov() for block in drawn.blocks))
        members[f"draw {draw}"] = LinearFilter(
            drawn, initial_state(drawn, np.zeros(len(cov)), cov, 0.0, FIRST_DOF), **shared
        )
    log_likelihood = posterior.log_likelihood + float(transform.log_slope(model.sample.values[1:]).sum())
    member = TransformedFilter(Average(members, counts / counts.sum()), transform)
    return Fitted(member, log_likelihood, posterior.errors, periods)
