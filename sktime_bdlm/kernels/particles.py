"""The loops of the particle and MCMC filters, for a state that is one number.

Belief about the state is a normal ``mixture``: a row (weight, mean, variance) for each component.
Random numbers are drawn by the caller, so that its generator alone decides the result.
"""

import math

import numpy as np

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.kernels.jit import allocating_kernel, kernel, step
from sktime_bdlm.kernels.observation import judge


@allocating_kernel
def follow_quadratic(states: Array, a: float, b: float, c: float, t: float) -> Array:
    """g(θ) = θ + a + s √max(b² − 4a(c − θ), 0), with s the sign of the slope at the time left behind."""
    sign = np.sign(2.0 * a * t + b)
    moved = np.empty_like(states)
    for i in range(len(states)):
        moved[i] = states[i] + a + sign * math.sqrt(max(b * b - 4.0 * a * (c - states[i]), 0.0))
    return moved


@kernel
def moments(mixture: Array) -> tuple[float, float]:
    """A mixture's mean and variance."""
    mean = variance = 0.0
    for k in range(len(mixture)):
        mean += mixture[k, 0] * (mixture[k, 1] - mixture[0, 1])
    mean += mixture[0, 1]
    for k in range(len(mixture)):
        variance += mixture[k, 0] * (mixture[k, 2] + (mixture[k, 1] - mean) ** 2)
    return mean, variance


@allocating_kernel
def draw(mixture: Array, normals: Array, evenly: bool) -> tuple[Array, Array, Integers]:
    """Particles in mirrored pairs, their weights, and the component of each.

    Components get the same number of pairs if ``evenly``, and else at least one and about their share.
    """
    size = len(mixture)
    points, weights = np.empty(2 * len(normals)), np.empty(2 * len(normals))
    labels = np.empty(2 * len(normals), dtype=np.int64)
    done, reached = 0, 0.0
    for k in range(size):
        reached += 1.0 / size if evenly else mixture[k, 0]
        end = k + 1 + int(min(reached, 1.0) * (len(normals) - size) + 0.5)
        spread, weight = math.sqrt(mixture[k, 2]), mixture[k, 0] / (2 * (end - done))
        for pair in range(done, end):
            points[2 * pair] = mixture[k, 1] + spread * normals[pair]
            points[2 * pair + 1] = mixture[k, 1] - spread * normals[pair]
            weights[2 * pair] = weights[2 * pair + 1] = weight
            labels[2 * pair] = labels[2 * pair + 1] = k
        done = end
    return points, weights, labels


@allocating_kernel
def label_by_value(points: Array, n_groups: int) -> Integers:
    """Which of some equal intervals of their range the points lie in. A point that is not finite gets −1."""
    low, high = math.inf, -math.inf
    for point in points:
        low, high = min(low, point), max(high, point)
    density = n_groups / (high - low) if high > low else 0.0
    labels = np.empty(len(points), dtype=np.int64)
    for i in range(len(points)):
        labels[i] = min(int((points[i] - low) * density), n_groups - 1) if math.isfinite(points[i]) else -1
    return labels


@allocating_kernel
def collapse(points: Array, weights: Array, labels: Integers, n_groups: int) -> Array:
    """The mixture with the weight, mean and variance of each group of particles that has any weight."""
    sums, origin = np.zeros((n_groups, 3)), points[0]
    for i in range(len(points)):
        k, offset = max(labels[i], 0), points[i] - origin
        sums[k, 0] += weights[i]
        sums[k, 1] += weights[i] * offset
        sums[k, 2] += weights[i] * offset * offset
    size = 0
    for k in range(n_groups):
        if sums[k, 0] > 1e-300:
            weight, mean, square = sums[k, 0], sums[k, 1] / sums[k, 0], sums[k, 2] / sums[k, 0]
            sums[size, 0], sums[size, 1], sums[size, 2] = weight, origin + mean, max(square - mean * mean, 0.0)
            size += 1
    return sums[:size]


@step
def _log_normal(deviation: float, variance: float) -> float:
    return -0.5 * (math.log(2.0 * math.pi * variance) + deviation * deviation / variance)


@step
def _normalise(log_weights: Array) -> float:
    """Turn log weights into weights that sum to one, in place. Returns the log of their first sum."""
    best, total = -math.inf, 0.0
    for weight in log_weights:
        best = max(best, weight)
    for i in range(len(log_weights)):
        log_weights[i] = math.exp(log_weights[i] - best)
        total += log_weights[i]
    for i in range(len(log_weights)):
        log_weights[i] /= total
    return best + math.log(total)


@kernel
def screen(mixture: Array, y: float, V: float, rule: int, scalars: Array, tolerated: float) -> tuple[float, float]:
    """The V with which a reading counts, infinite if rejected, and the variance of a lasting shift."""
    mean, variance = moments(mixture)
    trust, is_shift = judge(rule, scalars, y - mean, (y - mean) ** 2 / (variance + V), tolerated)
    return V + (variance + V) * (1.0 / trust - 1.0), (y - mean) ** 2 if is_shift else 0.0


@allocating_kernel
def observe_exactly(mixture: Array, y: float, V: float) -> Array:
    """The posterior of a mixture, by a Kalman step on each component and Bayes' rule on the weights."""
    posterior = np.empty_like(mixture)
    for k in range(len(mixture)):
        a, R = mixture[k, 1], mixture[k, 2]
        posterior[k, 0] = math.log(mixture[k, 0]) + _log_normal(y - a, R + V)
        posterior[k, 1], posterior[k, 2] = a + R / (R + V) * (y - a), R * V / (R + V)
    _normalise(posterior[:, 0])
    return posterior


@allocating_kernel
def observe_by_sampling(mixture: Array, proposals: Array, normals: Array, y: float, V: float) -> Array:
    """The posterior of a mixture, from weighted draws of each component's importance density.

    Where fewer than a tenth of the draws carry the weight, as after a wild reading, the component
    takes its exact Kalman step instead.
    """
    posterior, count = observe_exactly(mixture, y, V), len(normals) // len(mixture)
    points, weights = np.empty(count), np.empty(count)
    for k in range(len(mixture)):
        a, R, centre, spread = mixture[k, 1], mixture[k, 2], proposals[k, 1], math.sqrt(proposals[k, 2])
        for i in range(count):
            z = normals[k * count + i]
            points[i] = spread * z
            weights[i] = 0.5 * (z * z - (y - centre - points[i]) ** 2 / V - (centre + points[i] - a) ** 2 / R)
        evidence = _normalise(weights) - math.log(count) + math.log(spread) + _log_normal(0.0, V * R)
        mean = square = concentration = 0.0
        for i in range(count):
            mean += weights[i] * points[i]
            square += weights[i] * points[i] ** 2
            concentration += weights[i] ** 2
        if concentration * count < 10.0 and square > mean * mean:
            posterior[k, 1], posterior[k, 2] = centre + mean, square - mean * mean
        else:
            evidence = _log_normal(y - a, R + V)
        posterior[k, 0] = math.log(mixture[k, 0]) + evidence
    _normalise(posterior[:, 0])
    return posterior


@step
def _log_density(terms: Array, x: float) -> float:
    """Up to a constant, from a row (log weight − log deviation, mean, precision / 2) for each component."""
    best, total = -math.inf, 0.0
    for k in range(len(terms)):
        best = max(best, terms[k, 0] - terms[k, 2] * (x - terms[k, 1]) ** 2)
    for k in range(len(terms)):
        exponent = terms[k, 0] - terms[k, 2] * (x - terms[k, 1]) ** 2 - best
        if exponent > -20.0:
            total += math.exp(exponent)
    return best + math.log(total)


@allocating_kernel
def run_chains(
    mixture: Array, starts: Array, y: float, V: float, normals: Array, exponentials: Array, from_reading: bool
) -> tuple[Array, float]:
    """Metropolis–Hastings chains whose target is a reading's likelihood times a mixture.

    ``normals`` and ``exponentials`` are (chains, kept points, steps between them). Proposals walk with
    the mixture's variance. If ``from_reading``, every other one is drawn about the reading, which keeps
    a chain moving when V is small. Returns the kept points and the share of proposals accepted.
    """
    variance = moments(mixture)[1]
    terms = np.empty_like(mixture)
    for k in range(len(mixture)):
        component_var = max(mixture[k, 2], 1e-4 * variance)
        terms[k, 0], terms[k, 1], terms[k, 2] = (
            math.log(mixture[k, 0] / math.sqrt(component_var)),
            mixture[k, 1],
            0.5 / component_var,
        )
    chains, n_kept, thinning = normals.shape
    kept, accepted = np.empty((chains, n_kept)), 0
    for chain in range(chains):
        x = starts[chain]
        prior = _log_density(terms, x)
        for point in range(n_kept):
            for move in range(thinning):
                z, is_walk = normals[chain, point, move], not from_reading or (point * thinning + move) % 2 == 1
                proposal = x + math.sqrt(variance) * z if is_walk else y + math.sqrt(V) * z
                proposed = _log_density(terms, proposal)
                log_ratio = proposed - prior + (0.5 * ((y - x) ** 2 - (y - proposal) ** 2) / V if is_walk else 0.0)
                if log_ratio > -exponentials[chain, point, move]:
                    x, prior, accepted = proposal, proposed, accepted + 1
            kept[chain, point] = x
    return kept, accepted / normals.size
