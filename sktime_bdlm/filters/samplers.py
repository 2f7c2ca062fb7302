"""Two ways to carry a distribution through a nonlinear model: Gaussian-sum particles, and MCMC."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sktime_bdlm._plain import register, value
from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.particles import (
    collapse,
    draw,
    label_by_value,
    moments,
    observe_by_sampling,
    observe_exactly,
    run_chains,
)

# Moved particles are summarised by this many normals, each from one slice of their range.
N_GROUPS = 16
# A single chain drops this many kept points at its start.
_BURN_IN = 20
_NONE = np.empty(0)

Move = Callable[[Array], Array]


class Belief(NamedTuple):
    """The state's distribution as a normal mixture, and whatever else a sampler keeps of it."""

    mixture: Array
    points: Array = _NONE  # MCMC: the sample itself
    linearised: Array = _NONE  # particles: the mixture that an extended Kalman filter would have

    def widened(self, variance: float, rng: np.random.Generator) -> "Belief":
        """This belief after normal noise."""
        noise = np.array([0.0, 0.0, variance])
        points = self.points + np.sqrt(variance) * rng.standard_normal(len(self.points)) if len(self.points) else _NONE
        return Belief(self.mixture + noise, points, self.linearised + noise if len(self.linearised) else _NONE)


register("belief", Belief, Belief._asdict, Belief)


def _regroup(points: Array, weights: Array) -> Array:
    return collapse(points, weights, label_by_value(points, N_GROUPS), N_GROUPS)


@value("gaussian_sum_sampler")
class GaussianSumSampler:
    """The mixed Gaussian particle filter.

    As published, each component stays one normal for good. With ``regroup``, the moved particles
    are divided afresh by value, so that the mixture can take any shape that g gives it. Components
    are then narrow, and their Kalman step is exact and needs no importance sampling.
    """

    n_particles: int
    regroup: bool

    def move(self, belief: Belief, g: Move, rng: np.random.Generator) -> Belief:
        """The belief after a step of the state equation, without noise."""
        mixture = belief.mixture
        normals = rng.standard_normal(max(self.n_particles // 2, len(mixture)))
        points, weights, labels = draw(mixture, normals, not self.regroup)
        if self.regroup:
            return Belief(_regroup(g(points), weights))
        moved = collapse(g(points), weights, labels, len(mixture))
        if len(moved) < len(mixture):
            return Belief(moved)
        # A secant over two deviations stands for g's derivative, which is unbounded at a vertex.
        means, spreads = mixture[:, 1], np.sqrt(mixture[:, 2])
        low, centre, high = g(np.concatenate([means - spreads, means, means + spreads])).reshape(3, -1)
        return Belief(moved, linearised=np.column_stack([moved[:, 0], centre, ((high - low) / 2) ** 2]))

    def observe(self, belief: Belief, y: float, V: float, rng: np.random.Generator) -> tuple[Belief, float]:
        """The belief after a reading. Nothing is proposed, so the acceptance rate is NaN."""
        if not len(belief.linearised):
            return Belief(observe_exactly(belief.mixture, y, V)), np.nan
        proposals = observe_exactly(belief.linearised, y, V)
        return Belief(
            observe_by_sampling(belief.mixture, proposals, rng.standard_normal(self.n_particles), y, V)
        ), np.nan


@value("metropolis_sampler")
class MetropolisSampler:
    """A sample that is moved through g, and then towards each reading by Metropolis–Hastings."""

    n_particles: int
    single_chain: bool
    chain_length: int  # steps for each point of the sample
    from_reading: bool

    def _points(self, belief: Belief, rng: np.random.Generator) -> Array:
        return belief.points if len(belief.points) else sample_mixture(belief.mixture, self.n_particles, rng)

    def _belief(self, points: Array) -> Belief:
        return Belief(_regroup(points, np.full(len(points), 1 / len(points))), points)

    def move(self, belief: Belief, g: Move, rng: np.random.Generator) -> Belief:
        """The belief after a step of the state equation, without noise."""
        return self._belief(g(self._points(belief, rng).copy()))

    def observe(self, belief: Belief, y: float, V: float, rng: np.random.Generator) -> tuple[Belief, float]:
        """The belief after a reading, and the share of proposals accepted."""
        mean, variance = moments(belief.mixture)
        if variance == 0:
            return belief, np.nan
        if self.single_chain:
            starts, shape = np.array([mean]), (1, _BURN_IN + self.n_particles, self.chain_length)
        else:
            starts, shape = self._points(belief, rng), (self.n_particles, 1, self.chain_length)
        normals, exponentials = rng.standard_normal(shape), rng.standard_exponential(shape)
        kept, rate = run_chains(belief.mixture, starts, y, V, normals, exponentials, self.from_reading)
        return self._belief(kept.ravel()[-self.n_particles :]), rate


def sample_mixture(mixture: Array, size: int, rng: np.random.Generator) -> Array:
    """Independent draws from a normal mixture."""
    drawn = mixture[rng.choice(len(mixture), size, p=mixture[:, 0] / mixture[:, 0].sum())]
    return drawn[:, 1] + np.sqrt(drawn[:, 2]) * rng.standard_normal(size)
