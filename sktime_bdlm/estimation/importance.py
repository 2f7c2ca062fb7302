"""Adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert 2012) for a standard normal prior."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.kernels.jit import allocating_kernel
from sktime_bdlm.kernels.steps import dot

# Sampling stops once the weights are worth this many independent draws.
_ENOUGH_DRAWS = 16.0
# A proposal is fitted to weights that are flattened until they are worth this many draws.
_DRAWS_TO_ADAPT = 10.0
_FLATTENING, _MOST_FLATTENINGS = 0.8, 40


class Proposal(NamedTuple):
    """Independent normal distributions from which to draw."""

    mean: Array
    std: Array


class Posterior(NamedTuple):
    """Weighted draws."""

    draws: Array  # (draws, parameters)
    weights: Array
    log_weights: Array  # the logarithms of the weights, not normalised
    summaries: Array  # one number for each draw, by which representatives are chosen
    last: Proposal  # of the last round
    effective_size: float  # Kish's effective sample size

    @property
    def mean(self) -> Array:
        """The posterior mean of each parameter."""
        return self.weights @ self.draws

    @property
    def proposal(self) -> Proposal:
        """The proposal from which further sampling should start."""
        return Proposal(*_adapted(self.last.std, self.draws, self.log_weights))

    def representatives(self, count: int) -> Integers:
        """The draws at evenly spaced quantiles of the summary, which stand for all with equal weights."""
        order = self.summaries.argsort()
        return order[self.weights[order].cumsum().searchsorted((np.arange(count) + 0.5) / count)]


def sample_posterior(evaluate: Callable[[Array], tuple[Array, Array]], points: Array, first: Proposal) -> Posterior:
    """Draw in rounds, moving the proposal towards the posterior until the effective sample is large enough.

    ``evaluate`` gives the log-likelihood and a summary of each of (draws, parameters). ``points`` holds standard
    normal points (most rounds, draws, parameters). Each draw is weighted against the mixture of all proposals.
    """
    (n_rounds, count, width), posterior = points.shape, None
    (means, stds), draws = np.empty((2, n_rounds, width)), np.empty((n_rounds * count, width))
    log_likelihoods, summaries = np.empty((2, n_rounds * count))
    for done, standard in enumerate(points):
        means[done], stds[done] = proposal = first if posterior is None else posterior.proposal
        new, drawn = slice(done * count, (done + 1) * count), slice((done + 1) * count)
        draws[new] = proposal.mean + proposal.std * standard
        log_likelihoods[new], summaries[new] = evaluate(draws[new])
        log_weights = _log_weights(draws[drawn], log_likelihoods, means[: done + 1], stds[: done + 1])
        weights, size = _normalised(log_weights, 1.0)
        posterior = Posterior(draws[drawn], weights, log_weights, summaries[drawn], proposal, size)
        if size >= _ENOUGH_DRAWS:
            break
    assert posterior is not None
    return posterior


@allocating_kernel
def _log_weights(draws: Array, log_likelihoods: Array, means: Array, stds: Array) -> Array:
    """The log-ratio of the posterior to the mixture of (proposals, parameters) normals, up to a constant."""
    log_weights, log_mixture = np.empty(len(draws)), np.full(len(draws), -math.inf)
    for proposal in range(len(means)):
        constant = 0.0
        for std in stds[proposal]:
            constant -= math.log(std)
        for d in range(len(draws)):
            log_density = constant
            for j in range(draws.shape[1]):
                log_density -= 0.5 * ((draws[d, j] - means[proposal, j]) / stds[proposal, j]) ** 2
            log_mixture[d] = np.logaddexp(log_mixture[d], log_density)
    for d in range(len(draws)):
        log_weights[d] = log_likelihoods[d] - 0.5 * dot(draws[d], draws[d]) - log_mixture[d]
    return log_weights


@allocating_kernel
def _normalised(log_weights: Array, power: float) -> tuple[Array, float]:
    """Some weights raised to a power and scaled to a sum of one, and their effective sample size."""
    weights, largest, total = np.empty(len(log_weights)), -math.inf, 0.0
    for log_weight in log_weights:
        largest = max(largest, log_weight)
    for d in range(len(weights)):
        weights[d] = math.exp(power * (log_weights[d] - largest))
        total += weights[d]
    for d in range(len(weights)):
        weights[d] /= total
    return weights, 1 / dot(weights, weights)


@allocating_kernel
def _adapted(last_std: Array, draws: Array, log_weights: Array) -> tuple[Array, Array]:
    """A proposal with the moments of the weighted draws, shrunk against their Monte Carlo error."""
    for count in range(_MOST_FLATTENINGS):
        weights, size = _normalised(log_weights, _FLATTENING**count)
        if size >= _DRAWS_TO_ADAPT:
            break
    means, stds = np.empty(len(last_std)), np.empty(len(last_std))
    for j in range(len(last_std)):
        mean, variance = dot(weights, draws[:, j]), 0.0
        for d in range(len(draws)):
            variance += weights[d] * (draws[d, j] - mean) ** 2
        # The nonnegative garrote leaves a parameter at its prior mean unless the draws show that it has moved.
        means[j] = mean * max(1 - variance / size / max(mean**2, 1e-12), 0.0)
        stds[j] = math.sqrt(min((1.3 * variance + last_std[j] ** 2) / 2, 1.0))
    return means, stds
