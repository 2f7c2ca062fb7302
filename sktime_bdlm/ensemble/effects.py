"""The prior variances of seasons, dates and regressors, by empirical Bayes.

Given the variances of the trend and the noise, these effects are a ridge regression on the Kalman
filter's innovations (de Jong 1991), whose penalties MacKay's (1992) fixed point finds.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import Block
from sktime_bdlm.filters.linear import initial_state
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.kernels.filtering import MEAN, N_OUTPUTS, NO_TAPE, SIGNAL_VAR, run_filter
from sktime_bdlm.kernels.observation import FULL_WEIGHT

_ITERATIONS = 25
# A block is dropped if the data determine less than this many of its coefficients.
_LEAST_DETERMINED = 0.15
_ASKED_FOR = ("regression", "holidays")


def innovations(noise: LinearModel, times: Array, columns: Array, extra_var: Array) -> tuple[Array, Array]:
    """Each column's standardised one-step errors under a model, and their standard deviations."""
    F, V = noise.design(times, columns[:, :0]), noise.obs_var + extra_var
    cov = block_diag(*(block.start_cov() for block in noise.blocks))
    system = replace(noise, outliers="keep").system
    out, scratch, errors = np.empty((len(times), N_OUTPUTS)), np.empty((3, *cov.shape)), np.empty_like(columns)
    for j, column in enumerate(np.ascontiguousarray(columns.T)):
        state = initial_state(noise, np.zeros(len(cov)), cov.copy(), times[0])
        run_filter(system, None, state, times, F, column, V, NO_TAPE, out, scratch)
        errors[:, j] = column - out[:, MEAN]
    stds = np.sqrt(out[:, SIGNAL_VAR] + V)
    return errors / stds[:, None], stds


class Effects:
    """Some blocks fitted to readings whose remainder follows a model of noise."""

    def __init__(self, blocks: list[Block], design: Array, times: Array, y: Array, noise: LinearModel, robust: bool):
        self._edges = np.cumsum([block.size for block in blocks])[:-1]
        # Each row of ``shapes`` is a group of coefficients, with the ratios of their prior variances.
        shapes = block_diag(*(block.prior_loadings() for block in blocks))
        sizes = np.mean(design**2, axis=0)
        reads_X = np.concatenate([[block.reads_X] * block.size for block in blocks])
        shapes = shapes / np.where(reads_X & (sizes > 0), sizes, 1.0)
        self.variances, extra_var = np.full(len(shapes), np.var(y)), np.zeros(len(y))
        for is_last in [False] * robust + [True]:
            white, stds = innovations(noise, times, np.column_stack([y, design]), extra_var)
            self._fit(white[:, 0], white[:, 1:], shapes)
            if not is_last:
                z = white[:, 0] - white[:, 1:] @ self.coef
                spread = max(float(np.quantile(np.abs(z), 0.8)) / 1.28, 0.3 * np.sqrt(self.scale))
                extra_var = stds**2 * np.maximum((z / (FULL_WEIGHT * spread)) ** 2 - 1, 0)
        priors = self._by_block(self.variances @ shapes)
        self.blocks = [replace(block, prior_var=prior) for block, prior in zip(blocks, priors, strict=True)]

    def _fit(self, y: Array, X: Array, shapes: Array) -> None:
        gram, moment, groups = X.T @ X, X.T @ y, shapes > 0
        self.scale = scale = max(float(y @ y) / len(y) / 4, 1e-12)
        for _ in range(_ITERATIONS):
            root = np.sqrt(self.variances @ shapes / scale)
            inverse = cho_solve(cho_factor(np.eye(len(gram)) + root[:, None] * gram * root), np.eye(len(gram)))
            standard = inverse @ (root * moment)
            self.coef, self.determined = root * standard, np.maximum(1 - np.diag(inverse), 0)
            squares, counts = groups @ standard**2 / scale, groups @ self.determined
            # A group about which the data say nothing keeps the variance of the readings.
            self.variances = self.variances * np.where(
                groups @ np.diag(gram) > 0, (squares + 1e-9) / (counts + 1e-9), 1
            )
            residual = float(np.sum((y - X @ self.coef) ** 2)) / max(len(y) - 1 - self.determined.sum(), 1)
            self.scale = scale = max(residual, 1e-9 * float(y @ y) / len(y), 1e-12)

    def supported(self, first: int) -> list[Block]:
        """The blocks from some position on that the data support, or that a user asked for."""
        counts = self._by_block(self.determined)
        pairs = list(zip(self.blocks, counts, strict=True))[first:]
        return [block for block, count in pairs if count.sum() > _LEAST_DETERMINED or block.name in _ASKED_FOR]

    def clear_periods(self) -> list[float]:
        """The periods of blocks with at least one coefficient that the data nearly determine."""
        pairs = zip(self.blocks, self._by_block(self.determined), strict=True)
        return [period for block, count in pairs if count.max() > 0.8 for period in block.repeats_after()]

    def _by_block(self, values: Array) -> list[Array]:
        return np.split(values, self._edges)
