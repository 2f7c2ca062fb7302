"""A model for counts, averaged over its variances and its dispersion."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import AutoregressiveBlock, Block, RegressionBlock, as_sp
from sktime_bdlm.components.drift import DriftBlock
from sktime_bdlm.components.specs import Regression, Trend
from sktime_bdlm.ensemble import structure
from sktime_bdlm.ensemble.average import Average
from sktime_bdlm.ensemble.bayesian import Plan
from sktime_bdlm.ensemble.count_blend import OCCURRENCE, RATE, SIZE, CountBlend, RateAverage, view_of
from sktime_bdlm.ensemble.posterior import Posterior, run_draws
from sktime_bdlm.ensemble.prior import N_DRAWS, fineness, standard_normals
from sktime_bdlm.estimation.training import Training
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.linear import LinearFilter, initial_state
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.kernels.observation import BERNOULLI, NEGATIVE_BINOMIAL

FAMILIES = ("auto", "poisson", "negative binomial", "hurdle")
_KEPT_DRAWS = 12
# The prior odds of a hurdle, for a series with many zeros.
_HURDLE_LOG_ODDS = 1.5
# The long periods of counts get only this many harmonics.
_MOST_HARMONICS = 12


class _Fit(NamedTuple):
    member: Filter
    log_likelihood: float


def fit_counts(rows: Rows, plan: Plan, family: str, faults: Array) -> CountBlend:
    """The model of some rows, in one of `FAMILIES`. It passes over the readings at the times of ``faults``."""
    has_zeros = bool(np.mean(rows.observed().values == 0) > 0.1 and np.sum(rows.values > 0) > 2)
    names = [RATE] * (family != "hurdle") + [OCCURRENCE, SIZE] * (
        family == "hurdle" or (family == "auto" and has_zeros)
    )
    settings = replace(plan.settings, components={"level": Trend(), "regression": Regression()}, outliers="keep")
    training = Training(settings, rows)
    fits = {name: _fit_member(name, training, plan, family, faults) for name in names}
    share = float(family == "hurdle")
    if len(fits) == 3:
        gain = fits[OCCURRENCE].log_likelihood + fits[SIZE].log_likelihood - fits[RATE].log_likelihood
        share = float(special.expit(_tempering(len(training.sample)) * gain + _HURDLE_LOG_ODDS))
    return CountBlend(
        {name: fit.member for name, fit in fits.items()}, share, {"sp": as_sp(plan.periods), "averaged": True}
    )


def _tempering(n_readings: int) -> float:
    return (1 + n_readings / 30) ** -0.15


def _effects(training: Training, plan: Plan, name: str) -> list[Block]:
    """The seasons, holidays and regression, with the shapes of their prior variances."""
    blocks: list[Block] = []
    for block in structure.seasonal_blocks(plan.periods, plan.gap, _MOST_HARMONICS):
        blocks.append(replace(block, prior_var=block.prior_loadings()[0]))
    if plan.holidays is not None and (days := plan.holidays.block(training.context(training.sample.times), [])):
        blocks.append(replace(days, name="holidays", prior_var=np.array([0.5, 0.5, 0.1, 0.1]) @ days.prior_loadings()))
    if n_columns := training.rows.X.shape[1]:
        # A switch may turn the counts off. Other columns share an effect of about a third for a standard deviation.
        X = training.sample.features
        is_switch, squares = np.array([len(np.unique(x)) <= 2 for x in X.T]), np.mean(X**2, axis=0)
        prior = np.where(
            is_switch, 4 / np.maximum(np.ptp(X, axis=0), 1) ** 2, 0.3 / np.sqrt(n_columns) / np.maximum(squares, 1e-300)
        )
        prior *= 6 if name == OCCURRENCE else 1  # log-odds move further than log-rates
        blocks.append(RegressionBlock(n_columns, name="regression", state_var=np.zeros(n_columns), prior_var=prior))
    return blocks


class _Draws(NamedTuple):
    """Sets of parameters of a model of a link."""

    dispersion: Array
    damping: Array
    ar_coef: Array
    noise: Array  # (draws, states) the diagonal of W
    prior: Array  # (draws, states) the prior variances


def _draws(y: Array, effects: list[Block], plan: Plan, family: str) -> _Draws:
    """Draws from the prior, whose figures were chosen on half of the series of three public collections."""
    z, gap, pace, trend = standard_normals(), plan.gap, np.clip(plan.readings_per_year, 1, 365), plan.trend
    # Variances are relative to the squared coefficient of variation of the noise, so they suit counts of any size.
    mean = (y.sum() + 0.5) / (len(y) + 1)
    relative = max(float(np.mean(np.diff(y) ** 2)) / 2 if len(y) > 1 else mean, 0.5 * mean) / mean**2
    dispersion, unit = min(relative, 20) * np.exp(z[0] - 0.6) * (family != "poisson"), min(relative, 2)
    if family == "auto":
        dispersion[::8] = 0.0
    damping = (1 - 0.8 * special.expit(0.9 * z[4] - 1.3)) ** (1 / gap)
    ar_coef = (0.99 * special.expit(1.1 + 1.35 * z[6])) ** (1 / gap)
    level, ar = unit * np.exp(2.1 * z[1] - 3.2 - 2.5 * fineness(pace)) / gap, unit * np.exp(2.1 * z[2] - 4) / gap
    slope = unit * np.exp(2 * z[3] - 8.5) * 12 / pace / gap**3 * {"none": 0, "damped": 30}.get(trend, 1)
    drift = {"auto": np.exp(2 * z[5] - 11), "linear": np.full(N_DRAWS, 0.01)}.get(trend, 0 * level) * (
        12 / pace / gap
    ) ** 2
    if trend == "auto" and relative < 0.01 and (third := len(y) // 3) > 3:
        # Where the noise is slight, some draws expect as much growth as there has been.
        growth = np.log((y[-third:].sum() + 1) / (y[:third].sum() + 1)) / ((len(y) - third) * gap)
        drift = drift + growth**2 * (z[5] > 0.7)
    noise = [np.column_stack([level, slope, 0 * level, ar])]
    prior = [np.column_stack([np.ones(N_DRAWS), slope / (1 - damping**2), drift, ar / (1 - ar_coef**2)])]
    for block in effects:
        assert block.prior_var is not None
        period = min(block.repeats_after(), default=0)
        is_short = 0 < period <= structure.LONGEST_EVOLVING * gap
        factor = np.exp(2 * z[8] - 4.2 if is_short else 2 * z[9] - 3.5) if period else np.ones(N_DRAWS)
        prior.append(np.outer(factor, block.prior_var))
        noise.append(np.outer(unit * np.exp(1.5 * z[7] - 10.5) * is_short / gap, np.ones(block.size)))
    return _Draws(dispersion, damping, ar_coef, np.hstack(noise), np.hstack(prior))


def _fit_member(name: str, training: Training, plan: Plan, family: str, faults: Array) -> _Fit:
    whole, effects = training.sample[-plan.settings.window :], _effects(training, plan, name)
    values = view_of(name, Rows(whole.times, whole.values, whole.features)).values
    y = values[~np.isnan(values)]
    first = (y[:12].sum() + 0.5) / (len(y[:12]) + 1)
    dispersion, damping, coef, noise_table, prior_table = _draws(
        y, effects, plan, "poisson" if name == OCCURRENCE else family
    )
    template = replace(
        training.template(),
        offset=0.0,
        least_obs_var=0.0,
        family=BERNOULLI if name == OCCURRENCE else NEGATIVE_BINOMIAL,
    )
    # At an intervention, the rate may change by a factor of some seven.
    template = replace(template, jumps=template.jumps * [1, 0] + [0, 4.0], variance_discount=1.0)

    def model(draw: int) -> LinearModel:
        blocks = [DriftBlock(float(damping[draw]), name="level", state_var=np.zeros(3), prior_var=np.zeros(3))]
        shaped = LinearModel(
            (*blocks, AutoregressiveBlock(coef[[draw]], name="autoregression", state_var=np.zeros(1)), *effects), 0.0
        )
        filled = (
            replace(
                block,
                state_var=noise_table[draw, states],
                prior_var=None if block.is_stationary else prior_table[draw, states],
            )
            for block, states in zip(shaped.blocks, shaped.slices, strict=True)
        )
        return replace(template, blocks=tuple(filled), obs_var=float(dispersion[draw]))

    means = np.zeros(prior_table.shape)
    means[:, 0] = special.logit(first) if name == OCCURRENCE else np.log(first)
    shared = plan.shared.get(name)
    if shared is None and name == RATE and "logged" in plan.shared:
        # The effects on the log of larger readings are those on a log-rate, though the draws are others.
        shared = replace(plan.shared["logged"], draws=np.ones(N_DRAWS))
    if shared is not None:
        shared.apply(model(0), means, prior_table, 1.0, training.rows.X.shape[1], plan.phase, len(whole))
    settings = np.column_stack([dispersion, np.ones(N_DRAWS), np.zeros(N_DRAWS)])
    forecasts, ends = run_draws(
        model(0), whole.times, whole.features, values, damping, coef, noise_table, means, prior_table, settings, np.inf
    )
    loc, scale = (forecasts[:, ~np.isnan(values), j] for j in (0, 1))
    log_likelihoods = _log_probabilities(name, loc, scale, y).sum(axis=1)
    scores = _tempering(len(whole)) * log_likelihoods + (0.0 if shared is None else shared.log_weights())
    weights = special.softmax(scores)
    posterior = Posterior(weights, ends[:, 0] + ends[:, 3], float(weights @ log_likelihoods), np.empty(0))
    draws, counts = np.unique(posterior.representatives(_KEPT_DRAWS), return_counts=True)
    report: dict[str, Any] = {"n_parameters": 10, "converged": True}
    members: dict[str, Filter] = {}
    for draw in draws:
        state = initial_state(drawn := model(draw), means[draw].copy(), np.diag(prior_table[draw]))
        members[f"draw {draw}"] = LinearFilter(
            drawn, state, training.regressors, training.origin, ignored=faults, report=report
        )
    kind = Average if name == OCCURRENCE else RateAverage
    return _Fit(
        kind(members, counts / counts.sum(), weights, 1.0, training.rows.X.shape[1], len(whole)),
        posterior.log_likelihood,
    )


def _log_probabilities(name: str, loc: Array, scale: Array, y: Array) -> Array:
    """(draws, readings) under one-step forecasts on the scale of the link."""
    if name == OCCURRENCE:
        return special.log_expit(np.where(y > 0, loc, -loc))
    size, rate = 1 / np.maximum(scale**2, 1e-14), np.exp(np.clip(loc, -36, 36))
    return -size * np.log1p(rate / size) - y * np.log1p(size / rate) - np.log(y + size) - special.betaln(size, y + 1)
