"""Estimation of one linear model on one sample, and the search over the counts that decide its size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.components.specs import Choice
from sktime_bdlm.estimation.few_readings import inflation, prior_share
from sktime_bdlm.estimation.level_variance import level_variance, off_zero
from sktime_bdlm.estimation.likelihood import Likelihood
from sktime_bdlm.estimation.optimisers import METHODS
from sktime_bdlm.estimation.parameters import Parameters
from sktime_bdlm.estimation.screening import recurring_size
from sktime_bdlm.estimation.state_prior import ceilings, vague_prior
from sktime_bdlm.estimation.training_data import JUMP, Sample, regress, usual_gap, variance_of
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.kernels.filtering import INFORMATION, MEAN, SHIFT, SIGNAL_VAR

# A search over a count ends after this many counts in a row that are no better.
_PATIENCE = 2
# Outliers are found and the model is fitted again this many times.
_ROBUST_ROUNDS = 2
# An outage is a gap of more than this many usual gaps.
_OUTAGE = 1000


@dataclass(frozen=True)
class Estimate:
    """A model at its maximum likelihood."""

    model: LinearModel
    learner: "Learner"
    log_densities: Array  # of each reading, and NaN while the prior is too vague
    n_parameters: int
    converged: bool = True
    path: Array = field(default_factory=lambda: np.empty(0))
    facts: dict[str, Any] = field(default_factory=dict)  # whatever else a model wants to expose

    def report(self) -> dict[str, Any]:
        """The figures that a forecaster exposes."""
        return self.facts | {
            "log_likelihood": float(np.nansum(self.log_densities)),
            "n_parameters": self.n_parameters,
            "converged": self.converged,
            "n_iter": max(len(self.path) - 1, 0),
        }

    def gains(self, other: "Estimate") -> Array:
        """How much higher each reading's log-density is than under another estimate; NaN unless both forecast it."""
        return self.log_densities - other.log_densities

    def beats(self, other: "Estimate", criterion: str) -> bool:
        """Whether an information criterion prefers this to another."""
        gains = self.gains(other)
        penalty = 1.0 if criterion == "aic" else 0.5 * np.log(max(np.isfinite(gains).sum(), 1))
        return bool(np.nansum(gains) > penalty * (self.n_parameters - other.n_parameters))


@dataclass(frozen=True)
class Learner:
    """Maximum-likelihood estimator of linear models on one sample."""

    sample: Sample
    learn_obs_var: bool = True
    method: str = "mle"
    max_iter: int = 1000
    tol: float = 1e-3
    prior_mean: Any = None
    prior_cov: Any = None
    extra_var: Array | float = 0.0  # added to the V of each reading, to weigh outliers down
    shifts: Array = field(default_factory=lambda: np.empty((0, 2)))  # (time, variance) of jumps found in the data

    def likelihood(self, model: LinearModel) -> Likelihood:
        """The likelihood of a model's free parameters, with no outlier rule."""
        sample = self.sample
        times, jumps = _shorten_outages(sample, np.concatenate([model.jumps, self.shifts]) - [model.origin, 0])
        explained = model.origin + times[self._is_explained(model)]
        cuts = np.interp([event.start - model.origin for event in model.events], sample.times, sample.times - times)
        events = tuple(replace(event, start=event.start - cut) for event, cut in zip(model.events, cuts, strict=True))
        jumps += [model.origin, 0]
        model = replace(model, outliers="keep", jumps=jumps, explained=explained, events=events)
        F = model.design(sample.times, sample.features)
        regressed = regress(model, sample, F)
        prior = vague_prior(model, regressed, sample, self.prior_share(model))
        prior = prior.overridden(model, self.prior_mean, self.prior_cov)
        if model.discounts is not None:
            model = replace(model, ceilings=ceilings(model, regressed, prior))
        parameters = Parameters(model, regressed, self.learn_obs_var)
        extra_var = self.extra_var + replace(model, obs_var=0.0).noise_of(sample.times + model.origin, sample.values)
        return Likelihood(parameters, prior, times, sample.values - model.offset, F, extra_var)

    def prior_share(self, model: LinearModel) -> float:
        """The weight of cautious guesses, which apply only where the user has left all to the data."""
        is_free = self.learn_obs_var and self.prior_cov is None and model.relative_error is None
        return prior_share(len(self.sample)) * is_free

    def _is_explained(self, model: LinearModel) -> Mask:
        return np.isin(self.sample.times, model.explained - model.origin)

    def fit(self, model: LinearModel, previous: LinearModel | None = None) -> Estimate:
        """Estimate a model, starting from the parameters of a similar one if there is one."""
        likelihood = self.likelihood(model)
        parameters, fitted = likelihood.parameters, likelihood.parameters.model
        converged = True
        path: Array = np.empty(0)
        if len(parameters):
            start = parameters.start(previous)
            values, converged, path = METHODS[self.method](likelihood, start, self.max_iter, self.tol)
            if share := self.prior_share(model):
                values = parameters.cautious(values, share, inflation(len(self.sample)))
            fitted = parameters.apply(values)
        terms, too_vague = likelihood.terms(fitted)
        fitted = replace(
            fitted, outliers=model.outliers, jumps=model.jumps, explained=model.explained, events=model.events
        )
        return Estimate(fitted, self, np.where(too_vague, np.nan, terms), len(parameters), converged, path)

    def settled(self, estimate: Estimate) -> Estimate:
        """An estimate with its level's variance moved off zero. Its log-likelihood stays the maximum."""
        if level_variance(estimate.model) is None:
            return estimate
        likelihood, scored = estimate.learner.likelihood(estimate.model), ~np.isnan(estimate.log_densities)
        plain = likelihood.parameters.model
        if plain.discounts is not None or not scored.any():
            return estimate
        out, V = likelihood.run(plain)
        least = float(np.median((out[:, SIGNAL_VAR] + V)[scored])) / scored.sum() ** 2
        moved = off_zero(plain, lambda model: float(likelihood.terms(model)[0][scored].sum()), least)
        return replace(estimate, model=replace(estimate.model, blocks=moved.blocks))

    def errors(self, model: LinearModel) -> tuple[Array, Array]:
        """The one-step errors of a fitted model after its warm-up, and the part of their variance due to the state."""
        likelihood = self.likelihood(model)
        out, _ = likelihood.run(likelihood.parameters.model)
        settled = out[:, SIGNAL_VAR] <= likelihood.prior.too_vague
        return (likelihood.y - out[:, MEAN])[settled], out[settled, SIGNAL_VAR]

    def without_outliers(self, model: LinearModel) -> "Learner":
        """This learner with the outliers that a fitted model finds weighed down, and its shifts declared."""
        likelihood = replace(self, extra_var=0.0, shifts=np.empty((0, 2))).likelihood(model)
        out, V = likelihood.run(replace(likelihood.parameters.model, outliers="downweight", mixture=np.empty((0, 3))))
        shifted = out[:, SHIFT] > 0
        extra_var = np.where(shifted, 0.0, np.maximum(1 / out[:, INFORMATION] - out[:, SIGNAL_VAR] - V, 0.0))
        shifts = np.column_stack([self.sample.times[shifted] + model.origin, out[shifted, SHIFT]])
        return replace(self, extra_var=extra_var, shifts=shifts)

    def fit_robustly(self, model: LinearModel, previous: LinearModel | None = None) -> Estimate:
        """Estimate a model, and if it distrusts outliers, alternate between finding them and refitting."""
        estimate = self.fit(model, previous)
        if model.outliers == "follow":
            shifts = self.without_outliers(estimate.model).shifts
            return replace(self, shifts=shifts).fit(model, previous) if len(shifts) else estimate
        if model.outliers == "keep":
            return estimate
        model = replace(model, recurring_error=max(model.recurring_error, self._recurring_error(estimate.model)))
        estimate = replace(estimate, model=replace(estimate.model, recurring_error=model.recurring_error))
        for _ in range(_ROBUST_ROUNDS if estimate.n_parameters else 0):
            learner = self.without_outliers(estimate.model)
            if learner._weighs_as(estimate.learner, estimate.model.obs_var):
                break
            estimate = learner.fit(model)
        return estimate

    def _weighs_as(self, other: "Learner", obs_var: float) -> bool:
        """Whether another learner gives each reading the same weight, so that a fit by either is one by both."""
        is_alike = np.allclose(self.extra_var, other.extra_var, rtol=0, atol=1e-9 * obs_var)
        return is_alike and np.array_equal(self.shifts[:, 0], other.shifts[:, 0])

    def _recurring_error(self, model: LinearModel) -> float:
        """The size up to which a fitted model's large errors are too frequent to be outliers."""
        likelihood = self.likelihood(model)
        out, _ = likelihood.run(likelihood.parameters.model)
        counted = (out[:, SIGNAL_VAR] <= likelihood.prior.too_vague) & ~self._is_explained(model)
        return recurring_size((likelihood.y - out[:, MEAN])[counted], self.sample.values[counted])

    def search(self, build: Callable[[Sequence[int]], LinearModel], choices: Sequence[Choice]) -> Estimate:
        """The best model by each choice's criterion. Each count in turn walks up, or else down, from its start."""
        counts = [choice.start for choice in choices]
        best = self.fit_robustly(build(counts))
        for position, choice in enumerate(choices):
            for direction in (1, -1):
                trial, misses, latest = list(counts), 0, best
                while misses < _PATIENCE and trial[position] + direction in choice.counts:
                    trial[position] += direction
                    latest = best.learner.fit(
                        replace(build(trial), recurring_error=best.model.recurring_error), latest.model
                    )
                    misses += 1
                    if latest.beats(best, choice.criterion):
                        best, counts, misses = latest, list(trial), 0
                if counts[position] != choice.start:
                    break
        return self.settled(best)


def _shorten_outages(sample: Sample, jumps: Array) -> tuple[Array, Array]:
    """The sample's times with each outage cut short, and the jumps on that scale with one more for each outage.

    The gradient keeps a record of each step, and an outage must cost no memory. Little is lost: so
    long a gap says next to nothing about the parameters.
    """
    gaps = np.diff(sample.times, prepend=sample.times[0])
    cuts = np.maximum(np.floor(gaps - _OUTAGE * usual_gap(sample.times)), 0)
    if not cuts.any():
        return sample.times, jumps
    times = sample.times - np.cumsum(cuts)
    jumps = jumps[jumps[:, 0] <= sample.times[-1]]
    declared = np.column_stack([np.interp(jumps[:, 0], sample.times, times), jumps[:, 1]])
    return times, np.vstack([declared, [(time, JUMP * variance_of(sample.values)) for time in times[cuts > 0]]])
