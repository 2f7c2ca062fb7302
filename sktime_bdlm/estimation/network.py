"""The covariances of a network's processes, and each sensor's regression, by Whittle's likelihood.

Each process is a first-order autoregression with a known pole, so the network's spectral matrix is a weighted sum of
their covariances. A complex pole is a damped cycle, whose covariance also holds the lags between the sensors. Gaps,
wild readings and a stretch that joins the end to the start are drawn anew in each round (Guinness, 2019).
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import fft
from scipy.linalg import block_diag
from scipy.ndimage import maximum_filter
from scipy.sparse.linalg import LinearOperator, cg

from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.filters.network import WILD, NetworkModel

# The half-lives of the plain processes in steps, and those of a period's first two harmonics in their own cycles.
_HALF_LIVES, _CYCLE_LIVES = (1, 6, 100), (0.15, 0.3)
_ROUNDS, _SETTLING_ROUNDS, _ITERATIONS = 6, 3, 12
# Lags between sensors are estimated less well than correlations, and count for this share.
_TRUST_IN_LAGS = 0.6
# The ridge on a regression, as a share of the information that the data hold on a typical coefficient.
_RIDGE = 0.01
# With fewer steps than this for each sensor, correlations are drawn towards a weaker power of themselves.
_STEPS_PER_SENSOR, _WEAKER = 40, 0.8

# From this many sensors on, frequencies are grouped more coarsely, to save time and memory.
_LARGE = 30

Complex = Any  # an array of complex numbers


def _poles(period: float | None) -> Complex:
    """White noise first, and the level last."""
    cycles = [(period / k, life) for k, life in enumerate(_CYCLE_LIVES, 1) if period and period > 2 * k]
    waves = [0.5 ** (1 / (life * length)) * np.exp(2j * np.pi / length) for length, life in cycles]
    return np.array([0, *(0.5 ** (1 / life) for life in _HALF_LIVES), *waves, 1], complex)


def _spectra(poles: Complex, length: int) -> Array:
    """(2, frequencies, processes) the weights of each covariance, and of its conjugate."""
    turns = np.exp(-2j * np.pi * np.maximum(fft.rfftfreq(length), 0.25 / length))[:, None]
    return 0.5 / np.abs(1 - np.array([poles, poles.conj()])[:, None] * turns) ** 2


def _weighted(weights: Array, matrices: Complex) -> Complex:
    """The sum of some Hermitian matrices under ``weights[0]``, and of their conjugates under ``weights[1]``."""
    real, imaginary = weights[0] + weights[1], weights[0] - weights[1]
    return np.tensordot(real, matrices.real, 1) + 1j * np.tensordot(imaginary, matrices.imag, 1)


def _edges(top: int, n_bands: int) -> Integers:
    """Bands of the frequencies from 1 to ``top``, which are narrow where those are low."""
    return np.unique(np.append(np.geomspace(1, top, n_bands), np.linspace(1, top, 13)).round()).astype(int)


def _nodes(top: int) -> Integers:
    """The frequencies from which the spectral matrices of a large network are taken to be constant."""
    return np.append(0, _edges(top, 120)[:-1])


def _filtered(matrices: Complex, Y: Array) -> Array:
    """(steps, sensors) values, times a matrix at each frequency or at each of the `_nodes`."""
    waves = fft.rfft(Y, axis=0)
    if len(matrices) == len(waves):
        return fft.irfft((matrices @ waves[..., None])[..., 0], len(Y), axis=0)
    parts = np.split(waves, _nodes(len(waves))[1:])
    return fft.irfft(np.vstack([part @ matrix.T for part, matrix in zip(parts, matrices, strict=True)]), len(Y), axis=0)


def _power(matrices: Complex, power: float) -> Complex:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 1e-12 * values[..., -1:])[..., None, :] ** power) @ vectors.conj().mT


def _stds(matrices: Complex) -> Array:
    return np.sqrt(np.einsum("...ii->...i", matrices).real)


def _completed(Y: Array, missing: Mask, S: Complex, precision: Complex, rng: np.random.Generator) -> Array:
    """Y with a joint draw at the missing cells given the others, under the spectral matrices S."""

    def on_missing(matrices: Complex) -> LinearOperator:
        def product(values: Array) -> Array:
            table = np.zeros(Y.shape)
            table[missing] = values
            return _filtered(matrices, table)[missing]

        return LinearOperator((missing.sum(),) * 2, product, dtype=float)

    draw = _filtered(np.linalg.cholesky(S), rng.standard_normal(Y.shape))
    rest = np.where(missing, 0.0, Y - draw)
    pull, guess = -_filtered(precision, rest)[missing], (Y - draw)[missing]
    rest[missing] = cg(on_missing(precision), pull, guess, M=on_missing(S), rtol=1e-4, maxiter=60)[0]
    return draw + rest


def _wild(Y: Array, absent: Mask, precision: Complex) -> Mask:
    """The readings that are far from what all others imply, and the furthest of those around their time."""
    z = np.abs(_filtered(precision, Y))
    z /= np.nanquantile(np.where(absent, np.nan, z), 0.8, axis=0) / 1.28
    return (z > WILD) & (z >= maximum_filter(z, (3, 2 * Y.shape[1] + 1)))


def _improved(W: Complex, shapes: Array, counts: Array, periodograms: Complex, prior_counts: float) -> Complex:
    """One step of the multiplicative update of Yoshii, Tomioka, Mochihashi and Goto (2013), on bands of frequencies."""
    S, weights = _weighted(shapes, W), (shapes * counts[:, None]).mT
    if prior_counts:
        stds = _stds(S)
        weaker = _power(S / stds[:, None] / stds[..., None], _WEAKER)
        factors, shares = stds / _stds(weaker), prior_counts / (prior_counts + counts[:, None, None])
        periodograms = periodograms + shares * (weaker * factors[:, None] * factors[..., None] - periodograms)
    inverse = np.linalg.inv(S)
    root = _power(_weighted(weights, inverse), 0.5)
    target, unroot = W @ _weighted(weights, inverse @ periodograms @ inverse) @ W, np.linalg.inv(root)
    return unroot @ _power(root @ target @ root, 0.5) @ unroot


def _closed(table: Array, length: int) -> Array:
    """Columns with a straight line from their end back to their start."""
    shares = np.linspace(0, 1, length - len(table) + 2)[1:-1, None]
    return np.vstack([table, table[-1] + shares * (table[0] - table[-1])])


def _regress(y: Array, design: Array, noise: Array, length: int) -> Array:
    """Ridge coefficients, for errors with a spectrum whose root is ``noise``."""
    waves = fft.rfft(_closed(np.column_stack([y, design]), length), axis=0)
    white = fft.irfft(waves / noise[:, None], length, axis=0)[2 : len(y) - 2]
    gram = white[:, 1:].T @ white[:, 1:]
    ridge = _RIDGE * np.mean(np.diag(gram)[:2]) + 1e-9 if len(gram) else 0.0
    return np.linalg.solve(gram + ridge * np.eye(len(gram)), white[:, 1:].T @ white[:, 0])


def _model(poles: Complex, W: Complex) -> NetworkModel:
    """The processes in real numbers, with two states for each cycle."""
    F, G, noise = [], [], []
    for pole, cov in zip(poles, W, strict=True):
        size = 2 if pole.imag else 1
        F += [1.0, 0.0][:size]
        G.append(np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])[:size, :size])
        noise.append(np.block([[cov.real, cov.imag], [-cov.imag, cov.real]]) if pole.imag else cov.real)
    whole = block_diag(*noise)
    return NetworkModel(np.array(F), block_diag(*G), (whole + whole.T) / 2)


def learn_network(Y: Array, designs: list[Array], period: float | None) -> tuple[NetworkModel, list[Array]]:
    """The model of (steps, sensors) readings that change by about 1 a step, and the coefficients of each design."""
    (count, n), rng, poles = Y.shape, np.random.default_rng(0), _poles(period)
    length = fft.next_fast_len(int(1.2 * count) + 4, real=True)
    spectra, top = _spectra(poles, length), length // 2 + 1
    edges, nodes = (_edges(top, 40), np.arange(top)) if n < _LARGE else (_edges(top, 12), _nodes(top))
    counts = np.diff(edges).astype(float)
    shapes = np.add.reduceat(spectra, edges[:-1], axis=1) / counts[:, None]
    prior_counts = max(_STEPS_PER_SENSOR * n / count - 1, 0) * n / 10
    absent = np.isnan(np.pad(Y, [(0, length - count), (0, 0)], constant_values=np.nan))
    rest = np.column_stack(
        [np.interp(np.arange(length), np.flatnonzero(~np.isnan(y)), y[~np.isnan(y)], period=length) for y in Y.T]
    )
    W = np.eye(n) * np.where(poles == 1, 0.001, 0.1).astype(complex)[:, None, None]
    missing, means, pooled = absent, np.zeros(Y.shape), 0.0
    for turn in range(_ROUNDS):
        S = _weighted(spectra[:, nodes], W)
        S[[0, -1]] = S[[0, -1]].real
        precision = np.linalg.inv(S)
        if turn:
            rest[:count] = np.where(absent[:count], rest[:count], Y - means)
            missing = missing | _wild(rest, absent, precision)
            rest = _completed(rest, missing, S, precision, rng)
        # All sensors are whitened alike, so that the errors of their coefficients cancel where they move together.
        noise, coefs = np.exp(-np.interp(np.arange(top), nodes, np.log(_stds(precision)).mean(axis=1))), []
        for j, design in enumerate(designs):
            coefs.append(_regress(rest[:count, j] + means[:, j], design, noise, length))
            rest[:, j] -= _closed((design @ coefs[j] - means[:, j])[:, None], length)[:, 0]
            means[:, j] = design @ coefs[j]
        waves = fft.rfft(rest, axis=0)
        bands = np.array([waves[a:b].T @ waves[a:b].conj() / (b - a) / length for a, b in pairwise(edges)])
        pooled = pooled + (bands.real + 1j * _TRUST_IN_LAGS * bands.imag - pooled) / max(turn - _SETTLING_ROUNDS + 2, 1)
        for _ in range(_ITERATIONS if n < _LARGE else _ITERATIONS // 2):
            W = _improved(W, shapes, counts, pooled, prior_counts)
            W[0] += 1e-7 * np.eye(n)  # so that two copies of one sensor leave no matrix singular
    return _model(poles, W), coefs
