"""Adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert 2012) for a standard normal prior."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Integers

# Sampling stops once the weights are worth this many independent draws.
_ENOUGH_DRAWS = 16.0
# A proposal is fitted to weights that are flattened until they are worth this many draws.
_DRAWS_TO_ADAPT = 10.0
_POWERS = 0.8 ** np.arange(40)


class Proposal(NamedTuple):
    """Independent normal distributions from which to draw."""

    mean: Array
    std: Array

    def log_density(self, draws: Array) -> Array:
        """The log-density of each of (draws, parameters), up to a constant."""
        return -0.5 * (draws - self.mean) ** 2 @ self.std**-2.0 - np.log(self.std).sum()


class Posterior(NamedTuple):
    """Weighted draws."""

    draws: Array  # (draws, parameters)
    weights: Array
    log_weights: Array  # the logarithms of the weights, not normalised
    summaries: Array  # one number for each draw, by which representatives are chosen
    last: Proposal  # of the last round

    @property
    def mean(self) -> Array:
        """The posterior mean of each parameter."""
        return self.weights @ self.draws

    @property
    def proposal(self) -> Proposal:
        """The proposal from which further sampling should start."""
        return _adapted(self.last, self.draws, self.log_weights)

    @property
    def effective_size(self) -> float:
        """Kish's effective sample size."""
        return float(1 / np.sum(self.weights**2))

    def representatives(self, count: int) -> Integers:
        """The draws at evenly spaced quantiles of the summary, which stand for all with equal weights."""
        order = np.argsort(self.summaries)
        return order[np.searchsorted(np.cumsum(self.weights[order]), (np.arange(count) + 0.5) / count)]


def sample_posterior(evaluate: Callable[[Array], tuple[Array, Array]], points: Array, first: Proposal) -> Posterior:
    """Draw in rounds, moving the proposal towards the posterior until the effective sample is large enough.

    ``evaluate`` gives the log-likelihood and a summary of each of (draws, parameters). ``points`` holds standard
    normal points (most rounds, draws, parameters). Each draw is weighted against the mixture of all proposals.
    """
    proposals, rounds, posterior = [], [], None
    for standard in points:
        proposals.append(first if posterior is None else posterior.proposal)
        new = proposals[-1].mean + proposals[-1].std * standard
        rounds.append((new, *evaluate(new)))
        draws, log_likelihoods, summaries = map(np.concatenate, zip(*rounds, strict=True))
        log_proposal = np.logaddexp.reduce([proposal.log_density(draws) for proposal in proposals])
        log_weights = log_likelihoods - 0.5 * np.sum(draws**2, axis=1) - log_proposal
        posterior = Posterior(draws, _normalised(log_weights), log_weights, summaries, proposals[-1])
        if posterior.effective_size >= _ENOUGH_DRAWS:
            break
    assert posterior is not None
    return posterior


def _normalised(log_weights: Array) -> Array:
    """Weights that sum to one along the last axis. SciPy's softmax would spend most of its time on checks."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def _adapted(last: Proposal, draws: Array, log_weights: Array) -> Proposal:
    """A proposal with the moments of the weighted draws, shrunk against their Monte Carlo error."""
    flattened = _normalised(_POWERS[:, None] * log_weights)
    sizes = 1 / np.sum(flattened**2, axis=1)
    chosen = np.argmax(sizes >= _DRAWS_TO_ADAPT)
    mean = flattened[chosen] @ draws
    variance = flattened[chosen] @ (draws - mean) ** 2
    # The nonnegative garrote leaves a parameter at its prior mean unless the draws show that it has moved.
    mean *= np.maximum(1 - variance / sizes[chosen] / np.maximum(mean**2, 1e-12), 0)
    return Proposal(mean, np.sqrt(np.minimum((1.3 * variance + last.std**2) / 2, 1)))
