"""An estimated seasonal ARIMA as one of our own Kalman filters, which needs no statsmodels to run."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array
from sktime_bdlm.baselines.common import LEAST_NOISE, start_filter
from sktime_bdlm.baselines.sarima_training import VAGUE, Estimate, Training
from sktime_bdlm.components.blocks import Block
from sktime_bdlm.filters.base import Filter


@value("state_space")
class StateSpaceBlock(Block):
    """States with any constant F and G."""

    design: Array
    matrix: Array

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        F[:, column : column + self.size] = self.design

    def transition(self) -> Array:
        return self.matrix


def start_sarima(training: Training, estimate: Estimate) -> Filter:
    """The filter before the training rows."""
    rows, filtered, noise = training.rows, estimate.filtered, estimate.noise(estimate.usable)
    # Our W is diagonal, so the innovation becomes one more state, and is spread over the others by G and F.
    spreading = np.column_stack([np.eye(filtered.k_states), filtered.selection[:, 0, 0]])
    size = filtered.k_states + 1
    arima = StateSpaceBlock(
        filtered.design[0, :, 0] @ spreading,
        np.vstack([filtered.transition[..., 0] @ spreading, np.zeros(size)]),
        name="arima",
        state_var=np.eye(size)[-1],
    )
    standardised = np.array(list(estimate.coefficients.values()))[: len(training.sizes)]
    slopes = standardised * np.sqrt(training.variance) / training.sizes
    start = start_filter(
        rows,
        training.mean,
        [*training.blocks, arima],
        np.concatenate([[0.0], slopes, np.zeros(size)]),
        block_diag(np.zeros((1 + len(slopes),) * 2), filtered.initial_state_cov, 0.0),
        scale=noise * training.variance,
        obs_var=max(training.within / noise, LEAST_NOISE),
        regressors=training.regressors if rows.X.shape[1] else None,
    )
    is_vague = start.advance(rows)[1].variance() >= VAGUE * noise * training.variance
    report = {
        "sp": training.period if training.harmonics else estimate.seasonal_order[3] or None,
        "n_harmonics": training.harmonics,
        "order": estimate.order,
        "ar_order": estimate.order[0],
        "seasonal_order": estimate.seasonal_order,
        "coefficients": estimate.coefficients,
        "n_parameters": estimate.n_parameters,
    }
    return replace(start, warmup=rows.times[is_vague & ~np.isnan(rows.values)], report=report)
