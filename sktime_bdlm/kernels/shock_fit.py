"""The fit of all noise models to a series with some shocks, and the likeliest further shock."""

import math
from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.auxiliary import BEND, OUTLIER, SHIFT, auxiliary_residuals
from sktime_bdlm.kernels.jit import allocating_kernel, step
from sktime_bdlm.kernels.lanes import WIDTH
from sktime_bdlm.kernels.observation import LASTING

_MOST_RESCALINGS = 4


class ShockFit(NamedTuple):
    """The fit of each noise model. The first three are as `auxiliary_residuals` gives them."""

    sums: Array
    statistics: Array
    errors: Array
    shock_variances: Array  # (models, 3) the prior variance of each kind of shock, in units of the scales
    scales: Array  # (models,) the best factor on each model's variances
    log_likelihoods: Array


@step
def _log_likelihood(squares: float, log_determinant: float, n: int, least_scale: float) -> float:
    """The normal log-likelihood of n errors at the best scale."""
    scale = max(squares / n, least_scale)
    return -0.5 * (n * math.log(2 * math.pi * scale) + squares / scale + log_determinant)


@allocating_kernel
def fit_shocks(
    models: Array,
    least_scales: Array,
    first_scales: Array,
    bend_variance: float,
    times: Array,
    allowed: Array,
    columns: Array,
) -> ShockFit:
    """Fit each noise model to readings and a regressor, with shocks where ``allowed`` (readings, 3) is 1.

    An outlier and a shift have a prior variance of 1, and a bend has ``bend_variance``. The filter needs these in units
    of the scales, which are yet to be fitted, so the fit is repeated until the scales have settled.
    """
    n, scales = len(times), first_scales.copy()
    gaps, centred, variances = np.empty(n), np.empty((n, 2)), np.empty((len(models), 3))
    for t in range(n):
        gaps[t] = times[t] - times[max(t - 1, 0)]
        centred[t, 0], centred[t, 1] = columns[t, 0] - columns[0, 0], columns[t, 1] - columns[0, 1]
    for _ in range(1 + _MOST_RESCALINGS):
        for j in range(len(models)):
            variances[j, OUTLIER] = variances[j, SHIFT] = 1.0 / scales[j]
            variances[j, BEND] = bend_variance / scales[j]
        sums, statistics, errors = auxiliary_residuals(models, variances, gaps, allowed, centred)
        has_settled = True
        for j in range(len(models)):
            scales[j] = max(sums[j, 0] / n, least_scales[j])
            has_settled &= 0.5 < (scales[j] * variances[j, OUTLIER]) ** 2 < 2.0
        if has_settled:
            break
    log_likelihoods = np.empty(len(models))
    for j in range(len(models)):
        log_likelihoods[j] = _log_likelihood(sums[j, 0], sums[j, 1], n, least_scales[j])
    return ShockFit(sums, statistics, errors, variances, scales, log_likelihoods)


@step
def _effect(fit: ShockFit, allowed: Array, model: int, place: int, kind: int) -> tuple[float, float]:
    """The sum of squares that a further shock explains, and the information about that shock's size."""
    score = fit.statistics[model // WIDTH, 0, place, kind, model % WIDTH]
    information = max(fit.statistics[model // WIDTH, 1, place, kind, model % WIDTH], 0.0)
    # Fewer readings than it takes to confirm a shift, at either end of the series, are outliers.
    is_at_an_end = kind != OUTLIER and not LASTING <= place <= len(allowed) - LASTING - (kind == BEND)
    if is_at_an_end or allowed[place, kind]:
        return 0.0, information
    return score * score / (information + 1.0 / fit.shock_variances[model, kind]), information


@allocating_kernel
def likeliest_shock(fit: ShockFit, least_scales: Array, allowed: Array, log_priors: Array) -> tuple[int, int]:
    """The kind and the place of the likeliest further shock, given the prior log-probability of each kind.

    Each noise model proposes one place for each kind, and all of them judge each proposal.
    """
    n, best, chosen = len(allowed), -math.inf, (OUTLIER, 0)
    is_judged = np.zeros((n, 3), np.bool_)
    for proposer in range(len(fit.sums)):
        for kind in range(3):
            place, most = 0, 0.0
            for t in range(n):
                explained, _ = _effect(fit, allowed, proposer, t, kind)
                if explained > most:
                    place, most = t, explained
            if is_judged[place, kind]:
                continue
            is_judged[place, kind], total = True, -math.inf
            for j in range(len(fit.sums)):
                explained, information = _effect(fit, allowed, j, place, kind)
                own = _log_likelihood(max(fit.sums[j, 0] - explained, 0.0), fit.sums[j, 1], n, least_scales[j])
                total = np.logaddexp(total, own - 0.5 * math.log1p(fit.shock_variances[j, kind] * information))
            if total + log_priors[kind] > best:
                best, chosen = total + log_priors[kind], (kind, place)
    return chosen
