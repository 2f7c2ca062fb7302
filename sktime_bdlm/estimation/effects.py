"""The prior variances of seasons, dates and regressors, by empirical Bayes (automatic relevance determination).

Given the variances of the trend and the noise, these effects are a ridge regression on the Kalman filter's
innovations (de Jong 1991), whose penalties MacKay's (1992) fixed point finds. For counts and for downweighted
outliers the filter's gains depend on the readings, and the regression is then one step of iteratively reweighted
least squares.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.kernels.draws import (
    KEPT,
    LOC,
    NO_LEADS,
    OWN_INFORMATION,
    OWN_SCORE,
    TRACKED_SCALE,
    Draws,
    Inputs,
    filter_draws,
)
from sktime_bdlm.kernels.filtering import System
from sktime_bdlm.kernels.observation import BERNOULLI, KEEP, NORMAL
from sktime_bdlm.kernels.shrinkage import learn_penalties
from sktime_bdlm.kernels.whitening import whiten

_ITERATIONS = 25


class Effects(NamedTuple):
    """A fitted ridge regression."""

    coef: Array
    prior_var: Array
    determined: Array  # from 0, for a coefficient that is left at its prior, to 1, for one that the data determine
    scale: float  # the variance of the standardised residuals


def innovations(system: System, n_moving: int, inputs: Inputs, draw: Draws, design: Array) -> tuple[Array, Array]:
    """The standardised one-step errors of y under one draw, and of each column of a design under the same gains.

    The draw's states after the moving ones must be known exactly. Readings that are missing or rejected have no row.
    """
    out, gains = _filter(system, n_moving, inputs, draw)
    if system.family != NORMAL:
        # Fisher scoring: about its one-step forecast, a count is a normal reading of the link with a known variance.
        link = np.clip(out[LOC], -30, 30)
        mean = special.expit(link) if system.family == BERNOULLI else np.exp(link)
        slope, trust = mean * (1 - mean) if system.family == BERNOULLI else mean, np.maximum(out[KEPT], 1e-12)
        V = 1 / slope + draw.settings[0, 0] * out[TRACKED_SCALE]
        # The whole variance goes into the rows' noise factors, so the draw's own V becomes 1.
        linear = inputs._replace(y=link + trust * (inputs.y - mean) / slope, noise=V)
        draw = draw._replace(settings=np.array([[1.0, *draw.settings[0, 1:]]]))
        out, gains = _filter(system._replace(family=NORMAL, outliers=KEEP), n_moving, linear, draw)
    errors, roots = whiten(draw.G, n_moving, inputs.times, inputs.F, gains, design), np.sqrt(out[OWN_INFORMATION])
    used = roots > 0
    return out[OWN_SCORE, used] / roots[used], errors[used] * roots[used, None]


def _filter(system: System, n_moving: int, inputs: Inputs, draw: Draws) -> tuple[Array, Array]:
    """The results of a pass from a copy of one draw's state, and its Kalman gain at each row."""
    gains, copy = np.zeros(inputs.F.shape), draw._replace(m=draw.m.copy(), C=draw.C.copy(), scalars=draw.scalars.copy())
    return filter_draws(system, n_moving, inputs, NO_LEADS, gains, copy)[..., 0], gains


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
