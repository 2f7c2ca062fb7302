"""Step 3: the estimator, which is the same for every family.

It alternates between the prior variances of the terms, by empirical Bayes, and the variances of the dynamics, by
importance sampling. The sampling filters only the states that change, and takes the fixed effects as an offset.
"""

from copy import copy
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.blocks import AutoregressiveBlock, RegressionBlock
from sktime_bdlm.components.drift import DriftBlock
from sktime_bdlm.components.events import LEVEL, SEASON
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.families import Family, recent_level
from sktime_bdlm.engine.pooling import PooledPrior
from sktime_bdlm.engine.prior import SAMPLED, standard_normals
from sktime_bdlm.engine.structure import Pilot
from sktime_bdlm.engine.terms import EVOLVING, NUISANCE, OPTIONAL, REGRESSION, LaterBlock, Structure, Term, shrunk
from sktime_bdlm.engine.variances import draw_table
from sktime_bdlm.estimation.effects import Effects, innovations, restricted, shrink
from sktime_bdlm.estimation.few_readings import prior_share, steady_change
from sktime_bdlm.estimation.importance import Posterior, Proposal, sample_posterior
from sktime_bdlm.estimation.seasonal_noise import seasonal_noise
from sktime_bdlm.filters.draw_stack import DrawStack, DrawTable, unpacked
from sktime_bdlm.filters.linear import LinearFilter, initial_state
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.kernels.draws import AHEAD, Inputs, filter_draws
from sktime_bdlm.kernels.filtering import State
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
_CORE = (
    DriftBlock(0.5, name="level", state_var=np.zeros(3), prior_var=np.zeros(3)),
    AutoregressiveBlock(np.full(2, 0.25), name="autoregression", state_var=np.zeros(2)),
)
_SLOPES = np.array([1, 2])  # the damped slope and the drift
_OFFSET = RegressionBlock(1, state_var=np.zeros(1))


class Fit(NamedTuple):
    """The estimated model of one family."""

    filter: DrawStack  # before the first row
    one_step: Array  # (3, sample) the location, scale and degrees of freedom of the one-step forecasts of `Family.y`
    periods: list[float]  # that the data bear out
    noise_factors: Array  # the seasonal noise of those forecasts


class _Round(NamedTuple):
    """The draws of one round of sampling."""

    table: DrawTable
    means: Array  # (draws, states) before the first row
    forecasts: Array  # (3, draws, sample) one-step locations, scales and degrees of freedom


def estimate(family: Family, structure: Structure, pooled: PooledPrior | None) -> Fit:
    """Estimate the model of some structure for one family."""
    estimation = _Estimation(family, structure, pooled)
    n_parameters = len(estimation.names)
    proposal = Proposal(np.zeros(n_parameters), np.ones(n_parameters))
    estimation.fit_effects(proposal.mean)
    estimation.fit_noise()
    if any(term.role != EVOLVING for term in compress(estimation.terms, estimation.is_kept)):
        posterior = estimation.sample(proposal, _FIRST_ROUNDS)
        estimation.fit_effects(posterior.mean)
        estimation.fit_noise()
        proposal = posterior.proposal
    return estimation.finish(estimation.sample(proposal))


def _at_prior_means(family: Family, structure: Structure) -> "_Estimation":
    """An estimation whose terms are fitted under the prior means of the variances."""
    estimation = _Estimation(family, structure, None)
    estimation.fit_effects(np.zeros(len(estimation.names)))
    return estimation


def fit_pilot(family: Family, structure: Structure) -> Pilot:
    """The terms fitted under the prior means of the variances."""
    estimation = _at_prior_means(family, structure)
    centre = np.zeros(len(estimation.names))
    errors, features = estimation.innovations(centre, family.data.sample.features, robust=True)
    coef = estimation.effects.coef
    return Pilot(family.y - estimation.design @ coef, errors, features, coef[estimation.roles == REGRESSION])


def pilot_effects(family: Family, structure: Structure, is_left_out: Mask) -> Array:
    """The summed effects of the terms at each reading, as the pilot fit to some of the readings finds them."""
    family = copy(family)
    family.y = np.where(is_left_out, np.nan, family.y)
    estimation = _at_prior_means(family, structure)
    return np.asarray(estimation.design @ (estimation.effects.coef * (estimation.roles != NUISANCE)))


def pilot_terms(family: Family, structure: Structure) -> list[Term]:
    """The terms that a pilot fit bears out, with their learned prior variances."""
    estimation = _at_prior_means(family, structure)
    return list(compress(estimation.terms, estimation.is_kept))


def _later_seasons(data: Data, terms: list[Term]) -> list[Term]:
    """For each change of the seasonal pattern within the sample, a copy of the terms that it concerns."""
    starts = [edge.start - data.training.origin for edge in data.edges if edge.kind == SEASON]
    blocks = [term.block for term in terms]
    return [
        Term(LaterBlock(block, start, **shrunk(NUISANCE, block.size)), NUISANCE)
        for start in starts
        if data.sample.times[0] < start <= data.sample.times[-1]
        for block in compress(blocks, LinearModel(tuple(blocks), 0.0).relearned_periods())
    ]


def _reduced(table: DrawTable, means: Array, is_state: Mask) -> tuple[DrawTable, Array]:
    """A table and prior means with only some of the terms' states. A last state, fixed at 1, replaces the rest."""
    if is_state.all():
        return table, means
    # The level's columns are copied to the end, and then overwritten.
    n_core = means.shape[1] - len(is_state)
    kept = np.concatenate([np.arange(n_core), n_core + np.flatnonzero(is_state), [0]])
    table, means = table.of_states(kept), means.take(kept, axis=1)
    table.W[:, -1], table.prior_var[:, -1], means[:, -1] = 0.0, 0.0, 1.0
    return table, means


def _lead_pairs(times: Array, y: Array, gap: float, usual_lead: float) -> tuple[Integers, Integers, Integers]:
    """The leads that the rows take in turn, and the origin and the target row of each forecast that can be scored."""
    leads = np.maximum(np.round(usual_lead * _LEADS), 1).astype(int)
    origins = np.arange(round(usual_lead), len(times))
    targets = origins + leads[origins % len(leads)]
    origins, targets = origins[targets < len(times)], targets[targets < len(times)]
    is_on_time = np.abs((times[targets] - times[origins]) / (gap * (targets - origins)) - 1) < 0.2
    is_scored = is_on_time & ~np.isnan(y[targets])
    return leads, origins[is_scored], targets[is_scored]


class _Estimation:
    """The state of one family's estimation."""

    def __init__(self, family: Family, structure: Structure, pooled: PooledPrior | None) -> None:
        data, (terms, self.deviation) = family.data, structure
        terms = terms + _later_seasons(data, terms)
        self.core_blocks = _CORE if self.deviation is None else (*_CORE, self.deviation.block)
        self.n_core, roles = sum(block.size for block in self.core_blocks), {term.role for term in terms}
        self.family, self.data, self.terms, self.pooled = family, data, terms, pooled
        self.residual_var = family.noise
        self.times, self.noise = data.sample.times, family.noise
        # Parameters that this model lacks stay at their prior means, where they cost the sampler nothing.
        needs = dict.fromkeys(("season", "season spread", "season shape"), EVOLVING in roles) | {
            "drift change": data.options.trend == "auto",
            "deviation": self.deviation is not None,
            "deviation life": self.deviation is not None,
            "coefficient drift": REGRESSION in roles,
            "curvature": not family.covariates.counts,
            "dispersion": bool(family.covariates.counts),
            "pooled share": pooled is not None,
        }
        self.names = [name for name in SAMPLED if needs.get(name, True)]
        self.columns = [SAMPLED.index(name) for name in self.names]
        self.prior_means, self.prior_stds = family.covariates.moments()
        self.pooled_shifts = np.array([0.0 if pooled is None else pooled.parameter(name) for name in SAMPLED])
        self.loadings = [term.block.prior_loadings() for term in terms]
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
        self.template = LinearModel(_CORE, 1.0, data.training.origin, family.offset, family=family.kernel, **settings)
        F = self._model().design(self.times, data.sample.features)
        self.core, self.design = F[:, : self.n_core], F[:, self.n_core :]
        self.roles = np.repeat([term.role for term in terms], [term.block.size for term in terms]).astype(str)
        self.is_dynamic, self.sizes = self.roles == EVOLVING, self._of_features(data.feature_sizes, 1.0)
        self.signs = self._of_features(data.options.signs[data.sources], 0.0)
        zeros = np.zeros(self.design.shape[1])
        self.effects, self.seen_drift = Effects(zeros, zeros, zeros, 1.0), 0.0
        # The effects of X are shrunk towards those of the pool.
        self.centres, self.unit, self.unit_of_X = zeros, family.unit, family.unit
        if pooled is not None:
            self.unit, self.unit_of_X = self._units_given(pooled)
            self.centres = self._pooled_means() * (self.roles == REGRESSION)
            self.effects = self.effects._replace(coef=self.centres)
        self._measure_drift()

    def _of_features(self, values: Array, other: float) -> Array:
        """For each state of the terms, the value that belongs to its feature of X, or else another."""
        blocks = [term.block for term in self.terms]
        parts = [values[block.features_read()] if block.reads_X else np.full(block.size, other) for block in blocks]
        return np.concatenate([np.empty(0), *parts])

    def _model(self) -> LinearModel:
        return replace(self.template, blocks=(*self.core_blocks, *(term.block for term in self.terms)))

    def _pooled_means(self) -> Array:
        """The pool's prior means of the terms' coefficients."""
        return self._tables(np.zeros((1, len(self.names))), ones=True)[1][0, self.n_core :]

    def _units_given(self, pooled: PooledPrior) -> tuple[float, float]:
        """The series' size without the pooled season, and that size with X at the pool's reference values."""
        family, regressors, means = self.family, self.data.regressors, self._pooled_means()
        unit = family.unit_given(self.design @ (means * self.is_dynamic))
        if regressors is None or pooled.reference is None:
            return unit, unit
        departures = pooled.reference.departures(regressors.centres)
        columns = np.flatnonzero(self.roles == REGRESSION)[: len(departures)]
        return unit, unit * family.unit_given((self.design[:, columns] + departures) @ means[columns]) / family.unit

    def _measure_drift(self) -> None:
        """The mean change per step of the readings without their effects, which widens the prior of the drift."""
        rest = self.data.without_jumps(self.family.linked - self.design @ self.effects.coef)
        third = max(len(self.times) // 3, 1)
        rise, run = (float(median(part[-third:]) - median(part[:third])) for part in (rest, self.times))
        self.seen_drift = abs(rise) / max(run, 1)
        if not self.is_dynamic.any():
            # Among few readings, one spike or shift would pass for a drift.
            steady = abs(steady_change(self.times, rest))
            self.seen_drift += prior_share(len(rest)) * min(steady - self.seen_drift, 0)

    def _standardised(self, draws: Array) -> Array:
        """(draws, all `SAMPLED` parameters) in prior standard deviations from the table's means, plus the pool's."""
        standardised = np.zeros((len(draws), len(SAMPLED)))
        standardised[:, self.columns] = draws
        return standardised + self.pooled_shifts

    def _tables(self, draws: Array, ones: bool = False) -> tuple[DrawTable, Array]:
        """The table of some draws and (draws, states) their prior means, for all states."""
        family, data, standardised = self.family, self.data, self._standardised(draws)
        z = dict(zip(SAMPLED, (self.prior_means + self.prior_stds * standardised).T, strict=True))
        states = self.terms, self.loadings, self.sizes, self.is_dynamic
        table = draw_table(z, family, self.noise, self.seen_drift, self.deviation, self.residual_var, *states)
        means = np.zeros(table.W.shape)
        means[:, 0] = family.first_level
        if self.pooled is not None:
            variances = np.ones(means.shape) if ones else table.prior_var
            about = self.unit, self.unit_of_X, data.rows.X.shape[1], data.phase, len(self.times)
            spread = standardised[:, SAMPLED.index("season spread")]
            self.pooled.apply(self._model(), means, variances, z["pooled share"], spread, *about)
        if not ones and len(signed := np.flatnonzero(self.signs)):
            # Any doubt about such a coefficient would let later readings, and one tail of a forecast, cross its sign.
            at = self.n_core + signed
            means[:, at], table.W[:, at], table.prior_var[:, at] = self.effects.coef[signed], 0.0, 0.0
        return table, means

    def _reduced_design(self, is_state: Mask) -> Array:
        """F with only some of the terms' states. The effect of any others is a last column, a known offset."""
        F = [self.core, self.design[:, is_state]]
        if not is_state.all():
            F.append((self.design @ (self.effects.coef * ~is_state))[:, None])
        return np.ascontiguousarray(np.hstack(F))

    def innovations(self, draw: Array, columns: Array, robust: bool) -> tuple[Array, Array]:
        """The standardised one-step errors of the residuals and of some columns, under the dynamics of one draw.

        Unless it is ``robust``, the filter applies the outlier rule only to errors far beyond the usual changes.
        """
        is_state = np.zeros_like(self.is_dynamic)
        F, (table, means) = self._reduced_design(is_state), _reduced(*self._tables(draw[None]), is_state)
        if not robust:
            table.settings[:, 2] = np.maximum(table.settings[:, 2], self.family.largest_usual_change)
        blocks = (*self.core_blocks, _OFFSET) if self.terms else self.core_blocks
        model = table.model(replace(self.template, blocks=blocks), 0)
        C = unpacked(table.first_covs(), model.size)[0]
        state = State(means[0], C, np.empty((0, 0)), np.empty(0), fresh_scalars(self.times[0], self.family.first_dof))
        return innovations(model, state, self.times, F, self.family.y, columns)

    def fit_effects(self, draw: Array) -> None:
        """Learn the terms' coefficients and prior variances, given the dynamics of one draw."""
        family, design, loadings = self.family, self.design, self.loadings
        if not self.terms:
            return
        firsts = np.cumsum([0, *map(len, loadings)])
        groups = np.concatenate([first + part.argmax(axis=0) for first, part in zip(firsts, loadings, strict=False)])
        ratios = np.concatenate([part.max(axis=0) for part in loadings]) / self.sizes
        hurdles = np.repeat([1 / term.weight for term in self.terms], list(map(len, loadings)))
        # The more columns there are, the larger is the best t-statistic of their derived features by chance.
        n_columns = max(self.data.rows.X.shape[1], 1)
        hurdles *= np.exp(family.covariates.mean("hurdle"))
        hurdles[groups[self._is_derived]] += np.exp(family.covariates.mean("feature hurdle")) + 2 * np.log(n_columns)
        first_variance = float(np.var(family.linked)) + family.covariates.counts
        # The variance of a count follows from its mean, so a perfect fit must not make every effect look significant.
        least_scale = 1e-12 if family.learns_noise else 1.0
        # A link can diverge, as when a closure stops all sales, and would take the priors of derived features with it.
        most = np.where(self._is_derived & bool(family.covariates.counts), first_variance * ratios, np.inf)
        # Before the effects are known, the readings that they explain would look like outliers. So pass 0 is not
        # robust, and a later turn, which starts from known effects, skips it unless it is the only pass.
        first_pass = int(self.effects.prior_var.any() and family.n_passes > 1)
        for count in range(first_pass, family.n_passes):
            errors, white = self.innovations(draw, design, robust=count > 0)
            if not len(errors):
                return
            target = errors + white @ (self.effects.coef - self.centres)
            found = shrink(target, white, groups, ratios, hurdles, first_variance, least_scale)
            found = self._restricted(found, target, white, most)
            change = found.coef + self.centres - self.effects.coef
            change /= max(np.abs(design @ change).max() / family.longest_step, 1)
            self.effects = found._replace(coef=self.effects.coef + change)
            if family.learns_noise:
                # Effects that all but interpolate a few readings leave no residuals to learn the noise from.
                dof = max(len(errors) - 1 - found.determined.sum(), 0)
                factor = (1 + dof * found.scale) / (1 + dof)
                self.noise = max(self.noise * factor, 1e-6 * family.noise)
        priors = self._by_term(self.effects.prior_var)
        self.terms = [term.with_prior(prior) for term, prior in zip(self.terms, priors, strict=True)]
        moves = (self.effects.coef**2 * np.mean(design**2, axis=0) + 1e-6 * self.noise * ~self._is_derived) * (
            self.roles == REGRESSION
        )
        moves[self.signs != 0] = 0.0
        self.is_dynamic = (self.roles == EVOLVING) | (moves > np.sort(moves)[:-_MOST_DRIFTING].max(initial=0))
        self._measure_drift()

    def _restricted(self, found: Effects, target: Array, white: Array, most: Array) -> Effects:
        """Effects whose prior variances are at most ``most`` times the user's factors, and have the user's signs."""
        scales, blocks = self.data.options.prior_scales, [term.block for term in self.terms]
        by_block = [
            scales.regression if b.reads_X else 1.0 if b.name == "holidays" else scales.seasonal for b in blocks
        ]
        factors = np.repeat(by_block, [block.size for block in blocks]) ** 2 / np.maximum(found.prior_var / most, 1)
        if (factors == 1).all() and not self.signs.any():
            return found
        lower, upper = np.where(self.signs > 0, -self.centres, -np.inf), np.where(self.signs < 0, -self.centres, np.inf)
        return restricted(found, target, white, factors, lower, upper)

    def fit_noise(self) -> None:
        """Learn the size of what the effects and the level leave, and how that size varies with the season."""
        gap, period = self.data.gap, next(iter(self.data.periods), 0.0)
        if not (period and self.family.learns_noise):
            return
        residuals = self.family.y - self.design @ self.effects.coef
        residuals -= median_filter(residuals, round(_CYCLES_OF_LEVEL * period / gap) | 1, mode="mirror")
        self.residual_var = max(float(np.mean(np.abs(residuals))) ** 2 * np.pi / 2, 1e-6 * self.noise)
        noise = seasonal_noise(self.data.cycle(period), self.times, residuals, gap)
        self.template = replace(self.template, seasonal_noise=noise)
        self.core = replace(self.template, blocks=self.core_blocks).design(self.times, self.data.sample.features)

    @property
    def is_kept(self) -> list[bool]:
        """For each term, whether the fitted model holds it."""
        pairs = zip(self.terms, self._by_term(self.effects.determined), strict=True)
        return [
            part.sum() > _LEAST_DETERMINED if term.role == OPTIONAL else term.role != NUISANCE for term, part in pairs
        ]

    @property
    def _is_derived(self) -> Mask:
        """Which coefficients are those of lags, moving averages and knots of X."""
        is_feature = self.roles == REGRESSION
        return is_feature & (np.cumsum(is_feature) > self.data.rows.X.shape[1])

    def _by_term(self, values: Array) -> list[Array]:
        return np.split(values, np.cumsum([term.block.size for term in self.terms]))[:-1]

    def sample(self, first: Proposal, most_rounds: int | None = None) -> Posterior:
        """The posterior of the dynamics' variances, given the effects. It leaves the `rounds` for `finish`."""
        family, searched, gap, self.rounds = self.family, self.data.searched, self.data.gap, list[_Round]()
        times, F, y = self.times[searched], self._reduced_design(self.is_dynamic)[searched], family.y[searched]
        power = family.covariates.tempering(len(times))
        # One-step errors hardly tell a wandering level from a slow autoregression. Errors further ahead do.
        leads, origins, targets = _lead_pairs(times, y, gap, np.exp(family.covariates.mean("lead")))
        is_usual = ~self.data.crosses_an_edge(*(times[ends] + self.template.origin for ends in (origins, targets)))
        origins, targets = origins[is_usual], targets[is_usual]
        lead_weight = np.exp(family.covariates.mean("lead weight"))
        # Quiet phases of the season add little to a forecast's loss, and must not decide the variances of the others.
        noise = self.template.noise_factors(times) ** 2
        weights, scalars = np.minimum(noise, 1), fresh_scalars(times[0], family.first_dof)[None]
        arguments = self.template.shared_system(), self.n_core, Inputs(times, F, y, noise)
        leads = np.column_stack([leads, np.round(leads * gap).astype(int)])

        def evaluate(draws: Array) -> tuple[Array, Array]:
            whole = self._tables(draws)
            table, means = _reduced(*whole, self.is_dynamic)
            ends = means.copy()
            forecasts = filter_draws(
                *arguments, leads, table.draws(ends, table.first_covs(), scalars.repeat(len(ends), 0))
            ).transpose(0, 2, 1)
            self.rounds.append(_Round(*whole, forecasts[:3]))
            scores = family.log_likelihoods(forecasts[:3], y, weights)
            if len(origins):
                losses = family.losses(forecasts[AHEAD][:, origins], y[targets]).mean(axis=1)
                scores -= lead_weight * len(origins) * np.log(losses + 1e-300)
            # Draws are summarised by the level that they expect eight readings after the last.
            outlook = ends[:, 0] + 8 * gap * (ends[:, 1] * table.damping**4 + ends[:, 2])
            return power * scores, outlook

        points = standard_normals()[:most_rounds, :, self.columns]
        return sample_posterior(evaluate, points, first)

    def finish(self, posterior: Posterior) -> Fit:
        """The filter of a few draws that stand for a posterior, with every effect as a state."""
        family, data = self.family, self.data
        shares, is_kept = self._by_term(self.effects.determined), self.is_kept
        blocks = [term.block for term in compress(self.terms, is_kept)]
        kept = np.flatnonzero(np.repeat([True, *is_kept], [self.n_core, *map(len, shares)]))
        n_draws = int(np.clip(_MOST_WORK / (len(self.times) * len(kept) ** 2), 2, _KEPT_DRAWS))
        chosen, counts = np.unique(posterior.representatives(n_draws), return_counts=True)
        weights = counts / counts.sum()
        tables, all_means, forecasts = zip(*self.rounds, strict=True)
        table, means = DrawTable.join(tables)[chosen].of_states(kept), np.vstack(all_means)[np.ix_(chosen, kept)]
        like = table.model(replace(self.template, blocks=(*self.core_blocks, *blocks), events=()), 0)
        n_penalties = sum(map(len, compress(self.loadings, is_kept)))
        report = {"n_parameters": len(self.names) + n_penalties, "converged": posterior.effective_size >= _KEPT_DRAWS}
        origin, state = data.training.origin, initial_state(like, means[0], np.empty((0, 0)), 0.0, family.first_dof)
        warmup = origin + data.training.sample.times[: int(not family.covariates.counts)]
        first = LinearFilter(like, state, data.regressors, origin, warmup, data.faults, report)
        first = replace(first, signed=np.flatnonzero(data.options.signs))
        standardised = self._standardised(posterior.mean[None])[0, self.columns]
        without_X = family.linked - self.design @ (self.effects.coef * (self.roles == REGRESSION))
        average = replace(
            family.average(weights),
            unit=self.unit,
            n_columns=data.rows.X.shape[1],
            n_readings=len(self.times),
            standardised=dict(zip(self.names, standardised.tolist(), strict=True)),
            level_at_median_X=recent_level(without_X) if family.unit_is_level else None,
        )
        scalars = np.tile(state.scalars, (len(chosen), 1))
        stack = DrawStack(first, table, average, means, None, scalars, np.zeros(len(chosen)), explains_at_mean=True)
        loc, scale, dof = np.concatenate(forecasts, axis=1)[:, chosen]
        one_step = average.collapse(TMixture.of(loc.T, scale.T, dof.T, weights))
        pairs = zip(self.terms, shares, strict=True)
        periods = [period for term, part in pairs if part.max() > 0.8 for period in term.block.repeats_after()]
        factors = self.template.noise_factors(self.times[data.searched])
        return Fit(stack, np.array([one_step.loc[:, 0], one_step.scale[:, 0], weights @ dof]), periods, factors)
