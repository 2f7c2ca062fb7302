"""The Kalman filter and smoother of what the sensors of a network share."""

from collections.abc import Iterator
from dataclasses import field, replace
from typing import NamedTuple, Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.kernels.observation import LASTING

# A reading this many standard deviations from what the others imply is weighed down.
WILD = 4.0
# The tracked scale of each sensor's errors remembers about a hundred readings.
_DECAY = 0.99
# The smoother works in pieces whose records hold about this many numbers.
_PIECE = 2**23


@value("network_model")
class NetworkModel:
    """Each sensor is a sum of processes from quick to slow, and each process is correlated across the sensors.

    With states θ of shape (parts, sensors): θₜ = G θₜ₋₁ + wₜ and yₜ = F'θₜ. The last part is the level.
    """

    F: Array  # (parts,)
    G: Array  # (parts, parts)
    W: Array  # (states, states), where the states run through the sensors for each part in turn
    is_robust: bool = True
    jumps: Array = field(default_factory=lambda: np.empty((0, 3)))  # (step, sensor, variance) of the levels' jumps

    @property
    def n_sensors(self) -> int:
        """The number of sensors."""
        return len(self.W) // len(self.F)

    def over(self, n_steps: int) -> tuple[Array, Array]:
        """G and the whole state's noise over some steps."""
        if n_steps == 1:
            return self.G, self.W
        half, noise = self.over(n_steps // 2)
        G, noise = half @ half, sandwich(half, noise) + noise
        return (self.G @ G, sandwich(self.G, noise) + self.W) if n_steps % 2 else (G, noise)

    def jump_variances(self, after: int, until: int) -> Array:
        """(sensors,) what declared events add to the variances of the levels between two steps."""
        _, sensors, variances = self.jumps[(after < self.jumps[:, 0]) & (self.jumps[:, 0] <= until)].T
        return np.bincount(sensors.astype(int), variances, self.n_sensors).astype(float)

    def read(self, states: Array) -> Array:
        """F' applied to the rows of a (states, ...) array."""
        return (self.F @ states.reshape(len(self.F), -1)).reshape(self.n_sensors, *states.shape[1:])


def move(G: Array, states: Array) -> Array:
    """G applied to the rows of a (states, ...) array."""
    return (G @ states.reshape(len(G), -1)).reshape(states.shape)


def sandwich(G: Array, C: Array) -> Array:
    """G C G'."""
    return np.matmul(G, move(G, C).reshape(len(C), len(G), -1)).reshape(C.shape)


class Step(NamedTuple):
    """The record of one step of the filter."""

    G: Array  # that led to it
    mean: Array  # (sensors,) from the steps before
    cov: Array  # (sensors, sensors) the same, after any shift of a level
    k: Array  # (states, sensors) R F
    precision: Array  # (sensors, sensors) of the readings as they were weighed, with zeros for the missing
    score: Array  # (sensors,) that times the errors
    given_others: Array  # (2, sensors) the mean and variance from the other sensors at this step too
    scales: Array  # (sensors,) tracked, before this step


@value("network_filter")
class NetworkFilter:
    """A network's model and its state at a whole step."""

    model: NetworkModel
    m: Array
    C: Array
    time: int
    scales: Array  # (sensors,) the recent mean of the squared standardised errors, given the others
    runs: Array  # (sensors,) the signed number of wild readings in a row

    @classmethod
    def before(cls, model: NetworkModel, time: int, spread: Array) -> Self:
        """The filter that knows nothing, but that the levels lie within ten times a (sensors,) spread of zero."""
        n, C = model.n_sensors, model.over(4096)[1]
        C[-n:, -n:] += np.diag(100 * spread**2)
        return cls(model, np.zeros(len(C)), C, time, np.ones(n), np.zeros(n))

    def of_sensors(self, sensors: Integers) -> Self:
        """The same filter for some of the sensors, which forecasts them as this one does."""
        states = np.add.outer(self.model.n_sensors * np.arange(len(self.model.F)), sensors).ravel()
        model, both = self.model, np.ix_(states, states)
        fields = {"m": self.m[states], "C": self.C[both], "scales": self.scales[sensors], "runs": self.runs[sensors]}
        rows, positions = np.nonzero(model.jumps[:, [1]] == sensors)
        jumps = np.column_stack([model.jumps[rows, 0], positions, model.jumps[rows, 2]])
        return replace(self, model=replace(model, W=model.W[both], jumps=jumps), **fields)

    def step(self, time: int, y: Array) -> tuple[Self, Step]:
        """The filter after the (sensors,) readings of a later step, of which any may be NaN."""
        model, n = self.model, self.model.n_sensors
        G, noise = model.over(time - self.time)
        a, R = move(G, self.m), sandwich(G, self.C) + noise
        if len(model.jumps):
            R[-n:, -n:] += np.diag(model.jump_variances(self.time, time))
        mean, k = model.read(a), model.read(R).T
        cov, errors, seen = model.read(k), np.nan_to_num(y - mean), ~np.isnan(y)
        precision, given, is_wild = _weighed(cov, errors, seen, self.scales, model.is_robust)
        signs = np.sign(errors - given[0]) * is_wild
        runs = np.where(seen, np.where(signs * self.runs > 0, self.runs, 0) + signs, self.runs)
        if len(shifted := np.flatnonzero(np.abs(runs) >= LASTING)):
            R[shifted - n, shifted - n] += (errors - given[0])[shifted] ** 2
            k, runs[shifted] = model.read(R).T, 0
            cov = model.read(k)
            precision = _weighed(cov, errors, seen, self.scales, True)[0]
        score = precision @ errors
        if seen.any():
            a, R = a + k @ score, R - k @ precision @ k.T
            R = (R + R.T) / 2
        squares = np.minimum((errors - given[0]) ** 2 / given[1], WILD**2 * self.scales)
        scales = np.where(seen, np.maximum(_DECAY * self.scales + (1 - _DECAY) * squares, 0.01), self.scales)
        given[0] += mean
        record = Step(G, mean, cov, k, precision, score, given, self.scales)
        return replace(self, m=a, C=R, time=time, scales=scales, runs=runs), record

    def walk(self, times: Integers, Y: Array) -> Iterator[tuple[Self, Step]]:
        """Each of some rising later steps, with (steps, sensors) readings."""
        current = self
        for time, y in zip(times.tolist(), Y, strict=True):
            current, record = current.step(time, y)
            yield current, record

    def absorb(self, times: Integers, Y: Array) -> Self:
        """The filter after some later steps."""
        current = self
        for time, y in zip(times.tolist(), Y, strict=True):
            current = current.step(time, y)[0]
        return current

    def forecast(self, times: Integers) -> Array:
        """(2, steps, sensors) the means and variances at some later steps, in any order."""
        model, n = self.model, self.model.n_sensors
        parts, (distinct, order) = len(model.F), np.unique(times, return_inverse=True)
        # A sensor's own variance needs only its own states.
        m, C = self.m.reshape(parts, n), np.einsum("aibi->iab", self.C.reshape(parts, n, parts, n))
        moments = np.empty((2, len(distinct), n))
        for t, gap in enumerate(np.diff(distinct, prepend=self.time).tolist()):
            if gap > 0:
                G, noise = model.over(gap)
                m, C = G @ m, G @ C @ G.T + np.einsum("aibi->iab", noise.reshape(parts, n, parts, n))
                C[:, -1, -1] += model.jump_variances(distinct[t] - gap, distinct[t])
            moments[:, t] = model.F @ m, C @ model.F @ model.F
        return moments[:, order]

    def sample(self, times: Integers, n_paths: int, rng: np.random.Generator) -> Array:
        """(steps, sensors, n_paths) joint draws at some rising later steps."""
        model, paths = self.model, []
        states = self.m[:, None] + _root(self.C) @ rng.standard_normal((len(self.m), n_paths))
        root = _root(model.W)
        for time, gap in zip(times.tolist(), np.diff(times, prepend=self.time).tolist(), strict=True):
            if gap > 0:
                G, noise = model.over(gap)
                states = move(G, states) + (root if gap == 1 else _root(noise)) @ rng.standard_normal(states.shape)
            if (jumps := model.jump_variances(time - gap, time)).any():
                states[-len(jumps) :] += np.sqrt(jumps)[:, None] * rng.standard_normal((len(jumps), n_paths))
            paths.append(model.read(states))
        return np.array(paths)

    def smooth(self, times: Integers, Y: Array) -> Array:
        """(3, steps, sensors) the means and variances of the missing readings given all others, and the scales."""
        model, size = self.model, len(self.m)
        length = max(_PIECE // (size * model.n_sensors), 1)
        pieces, starts = [slice(first, first + length) for first in range(0, len(times), length)], [self]
        for piece in pieces[:-1]:
            starts.append(starts[-1].absorb(times[piece], Y[piece]))
        r: Array = np.zeros(size)
        N: Array = np.zeros((size, size))
        found = []
        H = np.kron(model.F, np.eye(model.n_sensors))
        for start, piece in zip(starts[::-1], pieces[::-1], strict=True):
            for step in [record for _, record in start.walk(times[piece], Y[piece])][::-1]:
                # Durbin and Koopman's recursions, with L = I − K H for the gain K.
                K = step.k @ step.precision
                r = r + H.T @ (step.score - K.T @ r)
                NK = N @ K
                update = (NK - H.T @ (K.T @ NK + step.precision) / 2) @ H
                N = N - update - update.T
                variance = np.diag(step.cov) - np.sum(step.k * (N @ step.k), axis=0)
                found.append([step.mean + r @ step.k, np.maximum(variance, 0.0), step.scales])
                r, N = move(step.G.T, r), sandwich(step.G.T, N)
        return np.array(found[::-1]).transpose(1, 0, 2)


def _weighed(cov: Array, errors: Array, seen: Mask, scales: Array, is_robust: bool) -> tuple[Array, Array, Mask]:
    """The readings' precision, (2, sensors) each error's mean and variance given the others, and which are wild.

    The wildest is weighed down first, so that it does not make the others look wild too.
    """
    precision, extra, both = np.zeros(cov.shape), np.zeros(len(cov)), np.ix_(seen, seen)
    given = np.array([np.zeros(len(cov)), np.diag(cov)])
    for _ in range(int(seen.sum()) + 1 if seen.any() else 0):
        precision[both] = np.linalg.inv((cov + np.diag(extra))[both])
        weights, score = cov @ precision, precision @ errors
        given[:] = cov @ score, np.diag(cov) - np.sum(weights * cov, axis=1)
        totals = 1 / np.diag(precision)[seen]
        given[:, seen] = errors[seen] - score[seen] * totals, np.maximum(totals - extra[seen], 1e-9 * totals)
        misses = (errors - given[0]) ** 2 * seen * (extra == 0)
        squares = misses / (given[1] * np.maximum(scales, 1))
        if not is_robust or squares[worst := int(squares.argmax())] <= WILD**2:
            break
        extra[worst] = misses[worst] * (squares[worst] / WILD**2 - 1) + 1e-300
    return precision, given, extra > 0


def _root(C: Array) -> Array:
    values, vectors = np.linalg.eigh(C)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
