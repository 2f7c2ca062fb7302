"""The normal prior of a linear model's state."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sktime_bdlm._checks import check_covariance, check_vector
from sktime_bdlm._typing import Array
from sktime_bdlm.estimation.few_readings import steady_change
from sktime_bdlm.estimation.savitzky_golay import smooth
from sktime_bdlm.estimation.training_data import Regressed, Sample
from sktime_bdlm.filters.linear_model import LinearModel

# A vague prior has this many times the residual variance: enough to leave six digits of the result
# to the data, and few enough to leave ten to the arithmetic.
VAGUE = 1e6


@dataclass(frozen=True)
class StatePrior:
    """A mean and covariance, with the level counted from the model's offset."""

    mean: Array
    cov: Array
    given: bool = False  # if not, autoregressions and shrunk blocks have the priors that their parameters imply
    too_vague: float = np.inf  # a forecast with a larger variance still reflects the prior, not the data
    time: float = 0.0

    def cov_for(self, model: LinearModel) -> Array:
        """The covariance under a model's parameters."""
        cov = self.cov.copy()
        for block, states in zip(model.blocks, model.slices, strict=True):
            if not self.given and (implied := block.start_cov()) is not None:
                cov[states, states] = implied
        return cov

    def overridden(self, model: LinearModel, mean: Any, cov: Any) -> "StatePrior":
        """This prior with whatever the user gave in its place."""
        prior, visible = self, model.stated
        if mean is not None:
            stated = self.mean.copy()
            stated[visible] = check_vector("prior_mean", mean, len(visible)) - model.offset * model.level[visible]
            prior = replace(prior, mean=stated)
        if cov is not None:
            stated = np.zeros_like(self.cov)
            stated[np.ix_(visible, visible)] = check_covariance("prior_cov", cov, len(visible))
            prior = replace(prior, cov=stated, given=True, too_vague=np.inf, time=0.0)
        return prior


def vague_prior(model: LinearModel, regressed: Regressed, sample: Sample, caution: float = 0.0) -> StatePrior:
    """An approximately diffuse prior, centred on the least-squares state.

    With ``caution`` up to 1, a slope and a curvature start from the readings' steady changes instead.
    """
    scale = max(regressed.residual_var, model.obs_var)
    mean, variances = regressed.state.copy(), VAGUE * scale * regressed.units
    for block, states in zip(model.blocks, model.slices, strict=True):
        if block.is_stationary or block.prior_var is not None:
            mean[states] = variances[states] = 0.0
        for position, constant in block.known_states().items():
            mean[states.start + position], variances[states.start + position] = constant, 0.0
        for position, order in block.differences().items() if caution else ():
            state, steady = states.start + position, steady_change(sample.times, sample.values, order) * (order == 1)
            mean[state] += caution * (steady - mean[state])
            variances[state] = min(variances[state], regressed.noise * 0.05**order / caution**4)
    return StatePrior(mean, np.diag(variances), too_vague=np.sqrt(VAGUE) * max(scale, regressed.variance / VAGUE**0.5))


def level_history(model: LinearModel, sample: Sample, F: Array, regressed: Regressed) -> Array:
    """The smoothed readings, less the offset and the least-squares fit of all but the level's block."""
    others = regressed.state.copy()
    for states in model.slices:
        if model.level[states].any():
            others[states] = 0.0
    return smooth(sample.values - model.offset - F @ others)


def smoothed_prior(
    model: LinearModel, regressed: Regressed, history: Array, mean: float, variance: float
) -> StatePrior:
    """The papers' prior, which holds one step before the first filtered reading.

    The level, or each cyclical factor, has the given moments. A trend's differences have those of
    the differences of the smoothed ``history``. All other
    coefficients are fixed at their least-squares values.
    """
    state, cov = regressed.state.copy(), np.zeros((model.size, model.size))
    for block, states in zip(model.blocks, model.slices, strict=True):
        if (moments := block.moments_from(history, variance)) is not None:
            state[states], cov[states, states] = moments
        elif block.prior_var is not None:
            state[states] = 0.0
    level = np.flatnonzero(model.level)
    state[level], cov[level, level] = mean, variance
    return StatePrior(state, cov, time=-1.0)


def ceilings(model: LinearModel, regressed: Regressed, prior: StatePrior) -> Array:
    """The variance of each state beyond which a discount no longer raises it.

    A regression coefficient stops where it could explain a hundred times the readings' variance.
    Other states stop only to keep the arithmetic sound.
    """
    result = 100 * np.maximum(VAGUE * regressed.residual_var, np.diag(prior.cov))
    for block, states in zip(model.blocks, model.slices, strict=True):
        if block.reads_X:
            stated = 100 * np.diag(prior.cov)[states] if prior.given else 0.0
            result[states] = np.maximum(100 * regressed.variance * regressed.units[states], stated)
    return result
