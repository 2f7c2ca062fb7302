"""The prior variances of seasons, dates and regressors, by empirical Bayes.

Given the variances of the trend and the noise, these effects are a ridge regression on the Kalman
filter's innovations (de Jong 1991), whose penalties MacKay's (1992) fixed point finds.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import Block
from sktime_bdlm.filters.linear import initial_state
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.kernels.filtering import INFORMATION, N_OUTPUTS, NO_TAPE, SIGNAL_VAR, run_filter
from sktime_bdlm.kernels.observation import FULL_WEIGHT
from sktime_bdlm.kernels.order_statistics import quantile
from sktime_bdlm.kernels.shrinkage import learn_penalties, whiten

_ITERATIONS = 25
# A block is dropped if the data determine less than this many of its coefficients.
_LEAST_DETERMINED = 0.15
_ASKED_FOR = ("regression", "holidays")


def innovations(noise: LinearModel, times: Array, columns: Array, extra_var: Array) -> tuple[Array, Array]:
    """Each column's standardised one-step errors under a model, and their standard deviations."""
    F, V = noise.design(times, columns[:, :0]), noise.obs_var + extra_var
    cov = block_diag(*(block.start_cov() for block in noise.blocks))
    system = replace(noise, outliers="keep").system
    out, errors = np.empty((len(times), N_OUTPUTS)), np.empty_like(columns)
    tape, state = NO_TAPE._replace(gains=np.empty(F.shape)), initial_state(noise, np.zeros(len(cov)), cov, times[0])
    run_filter(system, None, state, times, F, np.zeros(len(times)), V, tape, out, np.empty((3, *cov.shape)))
    whiten(noise.G, times, F, tape.gains * out[:, [INFORMATION]], columns, errors)
    stds = np.sqrt(out[:, SIGNAL_VAR] + V)
    return errors / stds[:, None], stds


class Effects:
    """Some blocks fitted to readings whose remainder follows a model of noise."""

    coef: Array
    scale: float

    def __init__(self, blocks: list[Block], design: Array, times: Array, y: Array, noise: LinearModel, robust: bool):
        self._edges = np.cumsum([block.size for block in blocks])[:-1]
        # Each row of ``shapes`` is a group of coefficients, with the ratios of their prior variances.
        shapes = block_diag(*(block.prior_loadings() for block in blocks))
        sizes = np.mean(design**2, axis=0)
        reads_X = np.concatenate([[block.reads_X] * block.size for block in blocks])
        shapes = shapes / np.where(reads_X & (sizes > 0), sizes, 1.0)
        self.variances = np.full(len(shapes), np.var(y))
        extra_var: Array = np.zeros(len(y))
        for is_last in [False] * robust + [True]:
            white, stds = innovations(noise, times, np.column_stack([y, design]), extra_var)
            self._fit(white[:, 0], white[:, 1:], shapes)
            if not is_last:
                z = white[:, 0] - white[:, 1:] @ self.coef
                spread = max(quantile(np.abs(z), 0.8) / 1.28, 0.3 * np.sqrt(self.scale))
                extra_var = stds**2 * np.maximum((z / (FULL_WEIGHT * spread)) ** 2 - 1, 0)
        priors = self._by_block(self.variances @ shapes)
        self.blocks = [replace(block, prior_var=prior) for block, prior in zip(blocks, priors, strict=True)]

    def _fit(self, y: Array, X: Array, shapes: Array) -> None:
        X = X.copy()
        self.coef, self.determined, self.scale = learn_penalties(
            y.copy(),
            X,
            X.T @ X,
            shapes.argmax(axis=0),
            shapes.max(axis=0),
            np.ones(len(shapes)),
            self.variances,
            _ITERATIONS,
        )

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
