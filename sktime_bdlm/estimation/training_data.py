"""The readings that a model is estimated from, and the scales that make estimation free of units."""

from dataclasses import dataclass

import numpy as np

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.kernels.order_statistics import median

# At an intervention the level may jump with this many times the readings' variance: ten deviations.
JUMP = 100.0
SHORTEST_WINDOW = 10


@dataclass(frozen=True)
class Sample:
    """Observed readings with their features. Times count from the model's origin."""

    times: Array
    values: Array
    features: Array

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: slice | Mask) -> "Sample":
        return Sample(self.times[rows], self.values[rows], self.features[rows])


def usual_gap(times: Array) -> float:
    """The median number of steps between readings, and at least one."""
    return max(median(np.diff(times)), 1.0) if len(times) > 1 else 1.0


@dataclass(frozen=True)
class Regressed:
    """A least-squares fit of a model with no evolution noise."""

    state: Array  # (n,) at the sample's first time
    residuals: Array
    units: Array  # (n,) the variance of each state that adds a variance of one to the signal
    variance: float  # the variance of the readings
    residual_var: float
    noise: float  # a first guess at the variance of one-step errors


def regress(model: LinearModel, sample: Sample, F: Array) -> Regressed:
    """Fit the states by least squares, where F is the sample's design."""
    y, design, units = sample.values - model.offset, F.copy(), np.ones(model.size)
    variance = variance_of(sample.values)
    for block, states in zip(model.blocks, model.slices, strict=True):
        design[:, states] = block.static_design(F[:, states], sample.times)
        if block.reads_X:
            squares = np.mean(F[:, states] ** 2, axis=0)
            units[states] = 1 / np.where(squares > 0, squares, 1.0)
    gram = design.T @ design
    norms = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    state, _, rank, _ = np.linalg.lstsq(gram / np.outer(norms, norms), y @ design / norms, rcond=1e-10)
    state /= norms
    residuals = y - design @ state
    if len(y) < rank + 3:
        return Regressed(state, residuals, units, variance, variance, variance)
    # Even an exact fit leaves rounding error, and no variance may be taken for less than that.
    least = max(1e-20 * variance, float(np.spacing(np.abs(sample.values).max())) ** 2)
    inflation = len(y) / (len(y) - int(rank))
    noise = max(inflation * float(np.mean(np.diff(residuals) ** 2)) / 2, least)
    return Regressed(state, residuals, units, variance, max(inflation * float(np.mean(residuals**2)), noise), noise)


def variance_of(values: Array) -> float:
    """The variance of some readings. Constant ones get the variance of their sixth digit."""
    if np.ptp(values) > 0:
        return float(np.var(values - values[0], ddof=1))
    return float(1e-6 * (values[0] or 1.0)) ** 2


def rounding_variance(values: Array) -> float:
    """The variance of a coarse sensor's rounding error, or zero unless most readings repeat the one before."""
    changes = np.abs(np.diff(values))
    is_coarse = 3 <= np.count_nonzero(changes) < len(changes) / 2
    return float(changes[changes > 0].min() ** 2 / 12) if is_coarse else 0.0
