"""Step 3: the estimator, which is the same for every family.

It alternates between the prior variances of the terms, by empirical Bayes, and the variances of the dynamics, by
importance sampling. The sampling filters only the states that change, and takes the fixed effects as an offset.
"""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.events import LEVEL, SEASON
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.engine.design import N_TREND, TREND_AND_AUTOREGRESSION, Design
from sktime_bdlm.engine.families import Family, recent_level
from sktime_bdlm.engine.pooling import PooledPrior
from sktime_bdlm.engine.prior import DRAWS_PER_ROUND, SAMPLED, standard_normals
from sktime_bdlm.engine.structure import Pilot
from sktime_bdlm.engine.terms import EVOLVING, NUISANCE, OPTIONAL, Structure, Term
from sktime_bdlm.engine.variances import PARAMETERS, Constants, Estimates, draw_table
from sktime_bdlm.estimation.effects import Effects, innovations, restricted, shrink
from sktime_bdlm.estimation.few_readings import prior_share, steady_change
from sktime_bdlm.estimation.importance import Posterior, Proposal, sample_posterior
from sktime_bdlm.estimation.seasonal_noise import seasonal_noise
from sktime_bdlm.filters.draw_stack import DrawStack, DrawTable
from sktime_bdlm.filters.linear import LinearFilter, initial_state
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.kernels.draws import AHEAD, DEGREES, NO_GAINS, Draws, Inputs, filter_draws
from sktime_bdlm.kernels.observation import fresh_scalars
from sktime_bdlm.kernels.order_statistics import median

# This many draws stand for the posterior in the fitted filter. A large model of a long series keeps as few as two,
# so that its draws × readings × states² stay below a limit. Its posterior is narrow anyway.
_KEPT_DRAWS, _MOST_WORK = 8, 2e8
# Forecasts are scored at these multiples of the prior's lead. Five turns visit all phases of the usual periods.
_LEADS = np.array([0.25, 0.5, 1, 1.4, 2])
# Residuals are measured from their running median over this many cycles.
_CYCLES_OF_LEVEL = 3
# For the sake of speed, only this many coefficients of X may drift: those that move the readings most.
_MOST_DRIFTING = 6
# An optional block is dropped if the data determine less than this many of its coefficients.
_LEAST_DETERMINED = 0.05
# The first turn only prepares the second, and takes this many rounds of sampling.
_FIRST_ROUNDS = 2
_SLOPES = np.array([1, 2])  # the damped slope and the drift
_NO_STATES = np.empty(0, int)


class Fit(NamedTuple):
    """The estimated model of one family."""

    filter: DrawStack  # before the first row
    one_step: Array  # (3, sample) the location, scale and degrees of freedom of the one-step forecasts of `Family.y`
    periods: list[float]  # that the data bear out
    noise_factors: Array  # the seasonal noise of those forecasts


def estimate(family: Family, design: Design, pooled: PooledPrior | None) -> Fit:
    """Estimate the model of some structure for one family."""
    estimation = _Estimation(family, design, pooled)
    n_parameters = len(estimation.names)
    proposal = Proposal(np.zeros(n_parameters), np.ones(n_parameters))
    estimation.fit_effects(proposal.mean)
    estimation.fit_noise()
    if any(term.role != EVOLVING for term in compress(design.terms, estimation.is_kept)):
        posterior = estimation.sample(proposal, _FIRST_ROUNDS)
        estimation.fit_effects(posterior.mean)
        estimation.fit_noise()
        proposal = posterior.proposal
    return estimation.finish(estimation.sample(proposal))


def _at_prior_means(family: Family, structure: Structure) -> "_Estimation":
    """An estimation whose terms are fitted under the prior means of the variances."""
    estimation = _Estimation(family, Design(family.data, structure), None)
    estimation.fit_effects(np.zeros(len(estimation.names)))
    return estimation


def fit_pilot(family: Family, structure: Structure) -> Pilot:
    """The terms fitted under the prior means of the variances."""
    estimation = _at_prior_means(family, structure)
    centre = np.zeros(len(estimation.names))
    errors, features = estimation.innovations(centre, family.data.sample.features, robust=True)
    design, coef = estimation.design, estimation.effects.coef
    return Pilot(family.y - design.columns @ coef, errors, features, coef[design.is_feature])


def pilot_effects(family: Family, structure: Structure, is_left_out: Mask) -> Array:
    """The summed effects of the terms at each reading, as the pilot fit to some of the readings finds them."""
    if not structure.terms:
        return np.zeros(len(family.y))
    family = copy(family)
    family.y = np.where(is_left_out, np.nan, family.y)
    estimation = _at_prior_means(family, structure)
    return np.asarray(estimation.design.columns @ (estimation.effects.coef * (estimation.design.roles != NUISANCE)))


def pilot_terms(family: Family, structure: Structure) -> list[Term]:
    """The terms that a pilot fit bears out, with their learned prior variances."""
    estimation = _at_prior_means(family, structure)
    kept = compress(zip(estimation.design.terms, estimation.design.slices, strict=True), estimation.is_kept)
    return [term.with_prior(estimation.effects.prior_var[states]) for term, states in kept]


def _lead_pairs(times: Array, y: Array, gap: float, usual_lead: float) -> tuple[Integers, Integers, Integers]:
    """The leads as `filter_draws` takes them, and the origin and the target row of each forecast that can be scored."""
    leads = np.maximum(np.round(usual_lead * _LEADS), 1).astype(int)
    origins = np.arange(round(usual_lead), len(times))
    targets = origins + leads[origins % len(leads)]
    origins, targets = origins[targets < len(times)], targets[targets < len(times)]
    is_on_time = np.abs((times[targets] - times[origins]) / (gap * (targets - origins)) - 1) < 0.2
    is_scored = is_on_time & ~np.isnan(y[targets])
    return np.column_stack([leads, (leads * gap).round().astype(int)]), origins[is_scored], targets[is_scored]


class _Estimation:
    """The state of one family's estimation."""

    def __init__(self, family: Family, design: Design, pooled: PooledPrior | None) -> None:
        self.family, self.data, self.design, self.pooled = family, (data := family.data), design, pooled
        self.times, self.noise, self.residual_var = data.sample.times, family.noise, family.noise
        # Parameters that this model lacks stay at their prior means, where they cost the sampler nothing.
        needs = dict.fromkeys(("season", "season spread", "season shape"), design.is_evolving.any()) | {
            "drift change": data.options.trend == "auto",
            "deviation": design.deviation is not None,
            "deviation life": design.deviation is not None,
            "coefficient drift": design.is_feature.any(),
            "curvature": not family.covariates.counts,
            "dispersion": bool(family.covariates.counts),
            "pooled share": pooled is not None,
        }
        self.names = [name for name in SAMPLED if needs.get(name, True)]
        self.columns = np.array([SAMPLED.index(name) for name in self.names])
        self.prior_means, self.prior_stds = family.covariates.moments()
        self.pooled_shifts = np.array([0.0 if pooled is None else pooled.parameter(name) for name in SAMPLED])
        # A new seasonal pattern has its own terms here, so that only the level is left to jump.
        events = tuple(family.event(replace(e, kind=LEVEL) if e.kind == SEASON else e) for e in data.edges)
        explained = data.rows.times[data.training.screening.explained]
        settings: dict[str, Any] = {
            "events": events,
            "outliers": data.training.settings.outliers,
            "explained": explained,
        }
        if family.learns_noise:
            # Where large errors are frequent and one-sided, a slope that hardly learned from them would be biased.
            if data.options.outliers != "keep" and not (family.recurring_error or family.covariates.sparsity):
                settings["slopes"] = _SLOPES
            settings["reversion"] = data.gap * np.exp(family.covariates.mean("reversion"))
        self.template = LinearModel(
            TREND_AND_AUTOREGRESSION, 1.0, data.training.origin, family.offset, family=family.kernel, **settings
        )
        self.system, self.constants = self.template.shared_system(), Constants.of(family, design)
        self.noise_factors: Array = np.ones(len(self.times))
        self.is_dynamic = design.is_evolving
        zeros = np.zeros(len(design.roles))
        self.effects, self.seen_drift = Effects(zeros, zeros, zeros, 1.0), 0.0
        # The effects of X are shrunk towards those of the pool.
        self.centres, self.unit, self.unit_of_X = zeros, family.unit, family.unit
        if pooled is not None:
            self.unit, self.unit_of_X = self._units_given(pooled)
            self.centres = self._pooled_means() * design.is_feature
            self.effects = self.effects._replace(coef=self.centres)
        self._measure_drift()

    def _model(self, terms: Iterable[Term]) -> LinearModel:
        return replace(self.template, blocks=(*self.design.core_blocks, *(term.block for term in terms)), events=())

    def _pooled_means(self) -> Array:
        """The pool's prior means of the terms' coefficients."""
        return self._tables(np.zeros((1, len(self.names))), ones=True)[1][0, self.design.n_core :]

    def _units_given(self, pooled: PooledPrior) -> tuple[float, float]:
        """The series' size without the pooled season, and that size with X at the pool's reference values."""
        family, design, regressors, means = self.family, self.design, self.data.regressors, self._pooled_means()
        unit = family.unit_given(design.columns @ (means * self.is_dynamic))
        if regressors is None or pooled.reference is None:
            return unit, unit
        departures = pooled.reference.departures(regressors.centres)
        columns = np.flatnonzero(design.is_feature)[: len(departures)]
        return unit, unit * family.unit_given((design.columns[:, columns] + departures) @ means[columns]) / family.unit

    def _measure_drift(self) -> None:
        """The mean change per step of the readings without their effects, which widens the prior of the drift."""
        rest = self.data.without_jumps(self.family.linked - self.design.columns @ self.effects.coef)
        third = max(len(self.times) // 3, 1)
        rise, run = (float(median(part[-third:]) - median(part[:third])) for part in (rest, self.times))
        self.seen_drift = abs(rise) / max(run, 1)
        if (share := prior_share(len(rest))) and not self.is_dynamic.any():
            # Among few readings, one spike or shift would pass for a drift.
            self.seen_drift += share * min(abs(steady_change(self.times, rest)) - self.seen_drift, 0)

    def _standardised(self, draws: Array) -> Array:
        """(draws, all `SAMPLED` parameters) in prior standard deviations from the table's means, plus the pool's."""
        standardised = np.zeros((len(draws), len(SAMPLED)))
        standardised[:, self.columns] = draws
        return standardised + self.pooled_shifts

    def _tables(self, draws: Array, ones: bool = False) -> tuple[DrawTable, Array]:
        """The table of some draws and (draws, states) their prior means, for all states."""
        family, data, design, standardised = self.family, self.data, self.design, self._standardised(draws)
        z = np.frombuffer(self.prior_means + self.prior_stds * standardised, PARAMETERS)
        noise, level_var = float(self.noise), float(family.level_var(self.noise))
        estimates = Estimates(
            noise, level_var, float(self.seen_drift), float(self.residual_var), self.effects.prior_var, self.is_dynamic
        )
        table = draw_table(z, family, self.constants, estimates)
        means = np.zeros(table.W.shape)
        means[:, 0] = family.first_level
        if self.pooled is not None:
            prior_var = np.ones(means.shape) if ones else table.prior_var
            about = self.unit, self.unit_of_X, data.rows.X.shape[1], data.phase, len(self.times)
            spread = standardised[:, SAMPLED.index("season spread")]
            self.pooled.apply(self._model(design.terms), means, prior_var, z["pooled share"], spread, *about)
        if not ones and len(signed := design.signs.nonzero()[0]):
            # Any doubt about such a coefficient would let later readings, and one tail of a forecast, cross its sign.
            at = design.n_core + signed
            means[:, at], table.W[:, at], table.prior_var[:, at] = self.effects.coef[signed], 0.0, 0.0
        return table, means

    def _inputs(self, dynamic: Integers, rows: slice) -> Inputs:
        """Some rows, with F for the core and some of the terms' states. The others' effect is a last column."""
        design, factors, fixed = self.design, self.noise_factors[rows], self.effects.coef.copy()
        fixed[dynamic] = 0.0
        columns = design.columns[rows]
        F = np.concatenate([design.core[rows], columns.take(dynamic, axis=1), columns @ fixed[:, None]], axis=1)
        F[:, N_TREND : design.n_core] *= factors[:, None]
        return Inputs(self.times[rows], F, self.family.y[rows], factors**2)

    def _first_states(self, table: DrawTable, means: Array, dynamic: Integers, time: float) -> Draws:
        """Some draws before the first row, with the states that `_inputs` has. The last state is fixed at 1."""
        # The level's columns are copied to the end, and then overwritten.
        kept = np.concatenate([np.arange(self.design.n_core), self.design.n_core + dynamic, [0]])
        table, means = table.of_states(kept), means.take(kept, axis=1)
        table.W[:, -1], table.prior_var[:, -1], means[:, -1] = 0.0, 0.0, 1.0
        scalars = fresh_scalars(time, self.family.first_dof)[None].repeat(len(means), axis=0)
        return table.draws(means, table.first_covs(), scalars)

    def innovations(self, draw: Array, columns: Array, robust: bool) -> tuple[Array, Array]:
        """The standardised one-step errors of the residuals and of some columns, under the dynamics of one draw.

        Unless it is ``robust``, the filter applies the outlier rule only to errors far beyond the usual changes.
        """
        first = self._first_states(*self._tables(draw[None]), _NO_STATES, self.times[0])
        if not robust:
            first.settings[0, 2] = max(first.settings[0, 2], self.family.largest_usual_change)
        inputs = self._inputs(_NO_STATES, slice(None))
        return innovations(self.system, self.design.n_core, inputs, first, np.ascontiguousarray(columns))

    def fit_effects(self, draw: Array) -> None:
        """Learn the terms' coefficients and prior variances, given the dynamics of one draw."""
        family, design, prior = self.family, self.design, self.family.covariates
        if not design.terms:
            return
        hurdles = np.repeat([np.exp(prior.mean("hurdle")) / term.weight for term in design.terms], design.group_counts)
        # The more columns there are, the larger is the best t-statistic of their derived features by chance.
        n_columns = max(self.data.rows.X.shape[1], 1)
        hurdles[design.groups[design.is_derived]] += np.exp(prior.mean("feature hurdle")) + 2 * np.log(n_columns)
        first_variance, ratios = float(np.var(family.linked)) + prior.counts, design.loadings / design.sizes
        # The variance of a count follows from its mean, so a perfect fit must not make every effect look significant.
        least_scale = 1e-12 if family.learns_noise else 1.0
        # A link can diverge, as when a closure stops all sales, and would take the priors of derived features with it.
        most = np.where(design.is_derived & bool(prior.counts), first_variance * ratios, np.inf)
        # Before the effects are known, the readings that they explain would look like outliers. So pass 0 is not
        # robust, and a later turn, which starts from known effects, skips it unless it is the only pass.
        first_pass = int(self.effects.prior_var.any() and family.n_passes > 1)
        for count in range(first_pass, family.n_passes):
            errors, white = self.innovations(draw, design.columns, robust=count > 0)
            if not len(errors):
                return
            target = errors + white @ (self.effects.coef - self.centres)
            found = shrink(target, white, design.groups, ratios, hurdles, first_variance, least_scale)
            found = self._restricted(found, target, white, most)
            change = found.coef + self.centres - self.effects.coef
            if family.longest_step < np.inf:
                change /= max(np.abs(design.columns @ change).max() / family.longest_step, 1)
            self.effects = found._replace(coef=self.effects.coef + change)
            if family.learns_noise:
                # Effects that all but interpolate a few readings leave no residuals to learn the noise from.
                dof = max(len(errors) - 1 - found.determined.sum(), 0)
                factor = (1 + dof * found.scale) / (1 + dof)
                self.noise = max(self.noise * factor, 1e-6 * family.noise)
        if design.is_feature.any():
            moves = self.effects.coef**2 * np.mean(design.columns**2, axis=0) + 1e-6 * self.noise * ~design.is_derived
            moves *= design.is_feature & (design.signs == 0)
            self.is_dynamic = design.is_evolving | (moves > np.sort(moves)[:-_MOST_DRIFTING].max(initial=0))
        self._measure_drift()

    def _restricted(self, found: Effects, target: Array, white: Array, most: Array) -> Effects:
        """Effects whose prior variances are at most ``most`` times the user's factors, and have the user's signs."""
        scales, design = self.data.options.prior_scales, self.design
        by_term = [
            scales.regression if block.reads_X else 1.0 if block.name == "holidays" else scales.seasonal
            for block, _, _ in design.terms
        ]
        factors = design.by_state(by_term) ** 2 / np.maximum(found.prior_var / most, 1)
        if (factors == 1).all() and not design.signs.any():
            return found
        lower = np.where(design.signs > 0, -self.centres, -np.inf)
        return restricted(found, target, white, factors, lower, np.where(design.signs < 0, -self.centres, np.inf))

    def fit_noise(self) -> None:
        """Learn the size of what the effects and the level leave, and how that size varies with the season."""
        gap, period = self.data.gap, next(iter(self.data.periods), 0.0)
        if not (period and self.family.learns_noise):
            return
        residuals = self.family.y - self.design.columns @ self.effects.coef
        residuals -= median_filter(residuals, round(_CYCLES_OF_LEVEL * period / gap) | 1, mode="mirror")
        self.residual_var = max(float(np.abs(residuals).mean()) ** 2 * np.pi / 2, 1e-6 * self.noise)
        noise = seasonal_noise(self.data.cycle(period), self.times, residuals, gap)
        self.template = replace(self.template, seasonal_noise=noise)
        self.system, self.noise_factors = self.template.shared_system(), self.template.noise_factors(self.times)

    @property
    def is_kept(self) -> list[bool]:
        """For each term, whether the fitted model holds it."""
        return [
            self.effects.determined[states].sum() > _LEAST_DETERMINED
            if term.role == OPTIONAL
            else term.role != NUISANCE
            for term, states in zip(self.design.terms, self.design.slices, strict=True)
        ]

    def sample(self, first: Proposal, most_rounds: int | None = None) -> Posterior:
        """The posterior of the dynamics' variances, given the effects. Each round's forecasts stay for `finish`."""
        family, gap, dynamic, self.rounds = self.family, self.data.gap, self.is_dynamic.nonzero()[0], list[Array]()
        times, _, y, noise = inputs = self._inputs(dynamic, self.data.searched)
        # One-step errors hardly tell a wandering level from a slow autoregression. Errors further ahead do.
        leads, origins, targets = _lead_pairs(times, y, gap, np.exp(family.covariates.mean("lead")))
        if self.data.edges:
            is_usual = ~self.data.crosses_an_edge(*(times[ends] + self.template.origin for ends in (origins, targets)))
            origins, targets = origins[is_usual], targets[is_usual]
        power, lead_weight = family.covariates.tempering(len(times)), np.exp(family.covariates.mean("lead weight"))
        # Quiet phases of the season add little to a forecast's loss, and must not decide the variances of the others.
        weights = np.minimum(noise, 1)

        def evaluate(draws: Array) -> tuple[Array, Array]:
            table, means = self._tables(draws)
            states = self._first_states(table, means, dynamic, times[0])
            results = filter_draws(self.system, self.design.n_core, inputs, leads, NO_GAINS, states).transpose(0, 2, 1)
            self.rounds.append(results[: DEGREES + 1].copy("K"))
            scores = family.log_likelihoods(self.rounds[-1], y, weights)
            if len(origins):
                losses = family.losses(results[AHEAD][:, origins], y[targets])
                scores -= lead_weight * len(origins) * np.log(losses + 1e-300)
            # Draws are summarised by the level that they expect eight readings after the last.
            outlook = states.m[:, 0] + 8 * gap * (states.m[:, 1] * table.damping**4 + states.m[:, 2])
            return power * scores, outlook

        return sample_posterior(evaluate, standard_normals()[:most_rounds, :, self.columns], first)

    def finish(self, posterior: Posterior) -> Fit:
        """The filter of a few draws that stand for a posterior, with every effect as a state."""
        family, data, design, is_kept = self.family, self.data, self.design, self.is_kept
        kept = np.concatenate([np.arange(design.n_core), design.n_core + design.by_state(is_kept).nonzero()[0]])
        n_draws = int(min(max(_MOST_WORK / (len(self.times) * len(kept) ** 2), 2), _KEPT_DRAWS))
        counts = np.bincount(posterior.representatives(n_draws))
        chosen = counts.nonzero()[0]
        weights = counts[chosen] / n_draws
        table, means = self._tables(posterior.draws[chosen])
        table, means = table.of_states(kept), means.take(kept, axis=1)
        like = table.model(self._model(compress(design.terms, is_kept)), 0)
        n_penalties = sum(compress(design.group_counts, is_kept))
        report = {"n_parameters": len(self.names) + n_penalties, "converged": posterior.effective_size >= _KEPT_DRAWS}
        origin, state = data.training.origin, initial_state(like, means[0], np.empty((0, 0)), 0.0, family.first_dof)
        warmup = origin + data.training.sample.times[: int(not family.covariates.counts)]
        signed = data.options.signs.nonzero()[0]
        first = LinearFilter(like, state, data.regressors, origin, warmup, data.faults, report, signed=signed)
        without_X = family.linked - design.columns @ (self.effects.coef * design.is_feature)
        standardised = posterior.mean + self.pooled_shifts[self.columns]
        average = replace(
            family.average(weights),
            unit=self.unit,
            n_columns=data.rows.X.shape[1],
            n_readings=len(self.times),
            standardised=dict(zip(self.names, standardised.tolist(), strict=True)),
            level_at_median_X=recent_level(without_X) if family.unit_is_level else None,
        )
        scalars = state.scalars[None].repeat(len(chosen), axis=0)
        stack = DrawStack(first, table, average, means, None, scalars, np.zeros(len(chosen)), explains_at_mean=True)
        forecasts = [self.rounds[draw // DRAWS_PER_ROUND][:, draw % DRAWS_PER_ROUND] for draw in chosen.tolist()]
        loc, scale, dof = np.array(forecasts).transpose(1, 2, 0)
        one_step = average.collapse(TMixture.of(loc, scale, dof, weights))
        periods = [
            period
            for term, states in zip(design.terms, design.slices, strict=True)
            if self.effects.determined[states].max() > 0.8
            for period in term.block.repeats_after()
        ]
        moments = np.array([one_step.loc[:, 0], one_step.scale[:, 0], dof @ weights])
        return Fit(stack, moments, periods, self.noise_factors[data.searched])
