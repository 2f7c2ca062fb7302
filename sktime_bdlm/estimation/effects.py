"""The prior variances of seasons, dates and regressors, by empirical Bayes (automatic relevance determination).

Given the variances of the trend and the noise, these effects are a ridge regression on the Kalman filter's
innovations (de Jong 1991), whose penalties MacKay's (1992) fixed point finds. For counts and for downweighted
outliers the filter's gains depend on the readings, and the regression is then one step of iteratively reweighted
least squares.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.kernels.filtering import (
    FORECAST_SCALE,
    INFORMATION,
    MEAN,
    N_OUTPUTS,
    NO_TAPE,
    SCORE,
    TRUST,
    State,
    run_filter,
)
from sktime_bdlm.kernels.observation import BERNOULLI, NORMAL
from sktime_bdlm.kernels.shrinkage import learn_penalties, whiten

_ITERATIONS = 25


class Effects(NamedTuple):
    """A fitted ridge regression."""

    coef: Array
    prior_var: Array
    determined: Array  # from 0, for a coefficient that is left at its prior, to 1, for one that the data determine
    scale: float  # the variance of the standardised residuals


def innovations(
    model: LinearModel, state: State, times: Array, F: Array, y: Array, design: Array
) -> tuple[Array, Array]:
    """The standardised one-step errors of y under a model, and of each column of a design under the same gains.

    Readings that are missing or rejected have no row.
    """
    out, gains = _filter(model, state, times, F, y, model.obs_var * model.noise_factors(times) ** 2)
    if model.family != NORMAL:
        # Fisher scoring: about its one-step forecast, a count is a normal reading of the link with a known variance.
        link = np.clip(out[:, MEAN], -30, 30)
        mean = special.expit(link) if model.family == BERNOULLI else np.exp(link)
        slope, trust = mean * (1 - mean) if model.family == BERNOULLI else mean, np.maximum(out[:, TRUST], 1e-12)
        model, V = replace(model, family=NORMAL, outliers="keep"), 1 / slope + model.obs_var * out[:, FORECAST_SCALE]
        out, gains = _filter(model, state, times, F, link + trust * (y - mean) / slope, V)
    errors, roots = np.empty(design.shape), np.sqrt(out[:, INFORMATION])
    whiten(model.G, times, F, gains * out[:, [INFORMATION]], np.ascontiguousarray(design), errors)
    used = roots > 0
    return out[used, SCORE] / roots[used], errors[used] * roots[used, None]


def _filter(model: LinearModel, state: State, times: Array, F: Array, y: Array, V: Array) -> tuple[Array, Array]:
    """The output of a pass from a copy of a state, and its R F at each row."""
    out, tape = np.empty((len(times), N_OUTPUTS)), NO_TAPE._replace(gains=np.empty(F.shape))
    state, scratch = State(*(array.copy() for array in state)), np.empty((3, model.size, model.size))
    run_filter(model.system, None, state, times, F, y, V, tape, out, scratch)
    return out, tape.gains


def shrink(
    y: Array,
    X: Array,
    groups: Integers,
    ratios: Array,
    hurdles: Array,
    first_variance: float,
    least_scale: float = 1e-12,
) -> Effects:
    """Regress y on X, with a learned prior variance for each group of coefficients, as in `learn_penalties`."""
    variances = np.full(len(hurdles), first_variance)
    coef, determined, scale = learn_penalties(
        y, X.T @ X, y @ X, groups, ratios, hurdles, variances, least_scale, _ITERATIONS
    )
    return Effects(coef, variances[groups] * ratios, determined, scale)


def restricted(effects: Effects, y: Array, X: Array, factors: Array, lower: Array, upper: Array) -> Effects:
    """A fitted ridge regression with factors on its prior variances, solved again within bounds on its coefficients."""
    prior_var = effects.prior_var * factors
    root = np.sqrt(prior_var / effects.scale)
    is_free = root * np.linalg.norm(X, axis=0) > 1e-6
    scaled, root = X[:, is_free] * root[is_free], root[is_free]
    Q, R = np.linalg.qr(np.vstack([scaled, np.eye(len(root))]))
    coef, determined = np.zeros((2, len(prior_var)))
    if is_free.any():
        target, bounds = (
            y @ Q[: len(y)],
            (lower[is_free] / root, upper[is_free] / root),
        )
        coef[is_free] = root * optimize.lsq_linear(R, target, bounds, method="bvls").x
        determined[is_free] = 1 - np.sum(Q[len(y) :] ** 2, axis=1)
    return Effects(np.clip(coef, lower, upper), prior_var, determined, effects.scale)
