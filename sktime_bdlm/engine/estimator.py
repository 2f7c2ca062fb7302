"""Step 3: the estimator, which is the same for every family.

It alternates between the prior variances of the terms, by empirical Bayes, and the variances of the dynamics, by
importance sampling. The sampling filters only the states that change, and takes the fixed effects as an offset.
"""

from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.components.blocks import AutoregressiveBlock, RegressionBlock
from sktime_bdlm.components.drift import DriftBlock
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.engine.families import Family, recent_level
from sktime_bdlm.engine.pooling import PooledPrior
from sktime_bdlm.engine.prior import SAMPLED, standard_normals
from sktime_bdlm.engine.structure import EVOLVING, OPTIONAL, REGRESSION, Pilot, Term
from sktime_bdlm.engine.variances import N_CORE, draw_table
from sktime_bdlm.estimation.effects import Effects, innovations, shrink
from sktime_bdlm.estimation.few_readings import prior_share, steady_change
from sktime_bdlm.estimation.importance import Posterior, Proposal, sample_posterior
from sktime_bdlm.filters.draw_stack import DrawStack, DrawTable
from sktime_bdlm.filters.linear import LinearFilter, initial_state
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.kernels.filtering import State
from sktime_bdlm.kernels.order_statistics import median

# This many draws stand for the posterior in the fitted filter.
_KEPT_DRAWS = 8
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
_OFFSET = RegressionBlock(1, state_var=np.zeros(1))


class Fit(NamedTuple):
    """The estimated model of one family."""

    filter: DrawStack  # before the first row
    one_step: Array  # (3, sample) the location, scale and degrees of freedom of the one-step forecasts of `Family.y`
    periods: list[float]  # that the data bear out


class _Round(NamedTuple):
    """The draws of one round of sampling."""

    table: DrawTable
    means: Array  # (draws, states) before the first row
    forecasts: Array  # (3, draws, sample) one-step locations, scales and degrees of freedom


def estimate(family: Family, terms: list[Term], pooled: PooledPrior | None) -> Fit:
    """Estimate the model with some terms for one family."""
    estimation = _Estimation(family, terms, pooled)
    n_parameters = len(estimation.names)
    proposal = Proposal(np.zeros(n_parameters), np.ones(n_parameters))
    estimation.fit_effects(proposal.mean)
    if any(term.role != EVOLVING for term in terms):
        posterior = estimation.sample(proposal, _FIRST_ROUNDS)
        estimation.fit_effects(posterior.mean)
        proposal = posterior.proposal
    return estimation.finish(estimation.sample(proposal))


def fit_pilot(family: Family, terms: list[Term]) -> Pilot:
    """The terms fitted under the prior means of the variances."""
    estimation = _Estimation(family, terms, None)
    estimation.fit_effects(centre := np.zeros(len(estimation.names)))
    errors, features = estimation.innovations(centre, family.data.sample.features, robust=True)
    return Pilot(family.y - estimation.design @ estimation.effects.coef, errors, features)


def _reduced(table: DrawTable, means: Array, is_state: Mask) -> tuple[DrawTable, Array]:
    """A table and prior means with only some of the terms' states. A last state, fixed at 1, replaces the rest."""
    if is_state.all():
        return table, means
    # The level's columns are copied to the end, and then overwritten.
    kept = np.concatenate([np.arange(N_CORE), N_CORE + np.flatnonzero(is_state), [0]])
    table, means = table.of_states(kept), means.take(kept, axis=1)
    table.W[:, -1], table.prior_var[:, -1], means[:, -1] = 0.0, 0.0, 1.0
    return table, means


class _Estimation:
    """The state of one family's estimation."""

    def __init__(self, family: Family, terms: list[Term], pooled: PooledPrior | None) -> None:
        data, roles = family.data, {term.role for term in terms}
        self.family, self.data, self.terms, self.pooled = family, data, terms, pooled
        self.times, self.noise = data.sample.times, family.noise
        # Parameters that this model lacks stay at their prior means, where they cost the sampler nothing.
        needs = dict.fromkeys(("season", "season spread", "season shape"), EVOLVING in roles) | {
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
        last = data.rows.times[-1]
        jumps = np.array([(time, family.jump_var(time > last)) for time in data.options.interventions]).reshape(-1, 2)
        explained = data.rows.times[data.training.screening.explained]
        settings: dict[str, Any] = {"jumps": jumps, "outliers": data.training.settings.outliers, "explained": explained}
        self.template = LinearModel(_CORE, 1.0, data.training.origin, family.offset, family=family.kernel, **settings)
        F = self._model().design(self.times, data.sample.features)
        self.core, self.design = F[:, :N_CORE], F[:, N_CORE:]
        self.roles = np.repeat([term.role for term in terms], [term.block.size for term in terms]).astype(str)
        self.is_dynamic, self.sizes = self.roles == EVOLVING, np.ones(len(self.roles))
        if REGRESSION in roles:
            self.sizes = np.where(
                self.roles == REGRESSION,
                self._model().design(self.times[:1], data.feature_sizes[None])[0, N_CORE:],
                1.0,
            )
        zeros = np.zeros(self.design.shape[1])
        self.effects, self.seen_drift = Effects(zeros, zeros, zeros, 1.0), 0.0
        # The effects of X are shrunk towards those of the pool.
        self.centres, self.unit, self.unit_of_X = zeros, family.unit, family.unit
        if pooled is not None:
            self.unit, self.unit_of_X = self._units_given(pooled)
            self.centres = self._pooled_means() * (self.roles == REGRESSION)
            self.effects = self.effects._replace(coef=self.centres)
        self._measure_drift()

    def _model(self) -> LinearModel:
        return replace(self.template, blocks=(*_CORE, *(term.block for term in self.terms)))

    def _pooled_means(self) -> Array:
        """The pool's prior means of the terms' coefficients."""
        return self._tables(np.zeros((1, len(self.names))), ones=True)[1][0, N_CORE:]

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
        rest, third = self.family.linked - self.design @ self.effects.coef, max(len(self.times) // 3, 1)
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
        table = draw_table(z, family, self.noise, self.seen_drift, *states)
        means = np.zeros(table.W.shape)
        means[:, 0] = family.first_level
        if self.pooled is not None:
            variances = np.ones(means.shape) if ones else table.prior_var
            about = self.unit, self.unit_of_X, data.rows.X.shape[1], data.phase, len(self.times)
            spread = standardised[:, SAMPLED.index("season spread")]
            self.pooled.apply(self._model(), means, variances, z["pooled share"], spread, *about)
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
        blocks = (*_CORE, _OFFSET) if self.terms else _CORE
        model = table.model(replace(self.template, blocks=blocks), 0)
        m, C, scalars = table.first_states(means, self.times[0], self.family.first_dof)
        state = State(m[0], C[0], np.empty((0, 0)), np.empty(0), scalars[0])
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
        # Before the effects are known, the readings that they explain would look like outliers. So pass 0 is not
        # robust, and a later turn, which starts from known effects, skips it unless it is the only pass.
        first_pass = int(self.effects.prior_var.any() and family.n_passes > 1)
        for count in range(first_pass, family.n_passes):
            errors, white = self.innovations(draw, design, robust=count > 0)
            if not len(errors):
                return
            found = shrink(
                errors + white @ (self.effects.coef - self.centres),
                white,
                groups,
                ratios,
                hurdles,
                first_variance,
                least_scale,
            )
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
        self.is_dynamic = (self.roles == EVOLVING) | (moves > np.sort(moves)[:-_MOST_DRIFTING].max(initial=0))
        self._measure_drift()

    @property
    def _is_derived(self) -> Mask:
        """Which coefficients are those of lags, moving averages and knots of X."""
        is_feature = self.roles == REGRESSION
        return is_feature & (np.cumsum(is_feature) > self.data.rows.X.shape[1])

    def _by_term(self, values: Array) -> list[Array]:
        return np.split(values, np.cumsum([term.block.size for term in self.terms]))[:-1]

    def sample(self, first: Proposal, most_rounds: int | None = None) -> Posterior:
        """The posterior of the dynamics' variances, given the effects. It leaves the `rounds` for `finish`."""
        family, F, self.rounds = self.family, self._reduced_design(self.is_dynamic), list[_Round]()
        power, gap = family.covariates.tempering(len(self.times)), self.data.gap
        # One-step errors hardly tell a wandering level from a slow autoregression. Errors further ahead do.
        lead, lead_weight = round(np.exp(family.covariates.mean("lead"))), np.exp(family.covariates.mean("lead weight"))
        is_scored = np.abs(self.times[2 * lead :] - self.times[lead:-lead] - lead * gap) < 0.2 * lead * gap
        scored = 2 * lead + np.flatnonzero(is_scored & ~np.isnan(family.y[2 * lead :]))

        def evaluate(draws: Array) -> tuple[Array, Array]:
            whole = self._tables(draws)
            table, means = _reduced(*whole, self.is_dynamic)
            states = table.first_states(means, self.times[0], family.first_dof)
            forecasts, ends = table.search(self.template, self.times, F, family.y, states, lead, gap)
            self.rounds.append(_Round(*whole, forecasts[:3]))
            scores = family.log_likelihoods(forecasts[:3], family.y)
            if len(scored):
                losses = family.losses(forecasts[3][:, scored], family.y[scored]).mean(axis=1)
                scores -= lead_weight * len(scored) * np.log(losses + 1e-300)
            # Draws are summarised by the level that they expect eight readings after the last.
            outlook = ends[:, 0] + 8 * gap * (ends[:, 1] * table.damping**4 + ends[:, 2])
            return power * scores, outlook

        points = standard_normals()[:most_rounds, :, self.columns]
        return sample_posterior(evaluate, points, first)

    def finish(self, posterior: Posterior) -> Fit:
        """The filter of a few draws that stand for a posterior, with every effect as a state."""
        family, data = self.family, self.data
        chosen, counts = np.unique(posterior.representatives(_KEPT_DRAWS), return_counts=True)
        weights, shares = counts / counts.sum(), self._by_term(self.effects.determined)
        is_kept = [
            term.role != OPTIONAL or part.sum() > _LEAST_DETERMINED
            for term, part in zip(self.terms, shares, strict=True)
        ]
        blocks = [term.block for term in compress(self.terms, is_kept)]
        kept = np.flatnonzero(np.repeat([True, *is_kept], [N_CORE, *map(len, shares)]))
        tables, all_means, forecasts = zip(*self.rounds, strict=True)
        table, means = DrawTable.join(tables)[chosen].of_states(kept), np.vstack(all_means)[np.ix_(chosen, kept)]
        like = table.model(replace(self.template, blocks=(*_CORE, *blocks)), 0)
        n_penalties = sum(map(len, compress(self.loadings, is_kept)))
        report = {"n_parameters": len(self.names) + n_penalties, "converged": posterior.effective_size >= _KEPT_DRAWS}
        origin, state = data.training.origin, initial_state(like, means[0], np.empty((0, 0)), 0.0, family.first_dof)
        warmup = origin + data.training.sample.times[: int(not family.covariates.counts)]
        first = LinearFilter(like, state, data.regressors, origin, warmup, data.faults, report)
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
        return Fit(stack, np.array([one_step.loc[:, 0], one_step.scale[:, 0], weights @ dof]), periods)
