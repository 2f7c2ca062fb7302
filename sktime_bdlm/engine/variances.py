"""From the rows of the prior's table to the matrices of a model, for many draws at once."""

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.components.blocks import MOST_DAMPING
from sktime_bdlm.engine.families import Family
from sktime_bdlm.engine.terms import EVOLVING, REGRESSION, Term
from sktime_bdlm.filters.draw_stack import DrawTable

# The shape of a period of this many readings changes as the table says. A longer one changes as much per cycle.
_USUAL_PERIOD = 24
# The first partial autocorrelation would pass 1 in the prior's upper tail, and is held at this value. So a random walk
# has a prior probability of its own, which no evidence could otherwise give it against a slow autoregression.
_UNIT_ROOT = 0.999
# Over the sample, a coefficient drifts by at most this many times its prior variance.
_MOST_COEFFICIENT_DRIFT = 1.0
# With this many readings, a feature's least prior variance is half of its limit.
_READINGS_FOR_FEATURES = 100


def draw_table(
    z: dict[str, Array],
    family: Family,
    noise: float,
    seen_drift: float,
    deviation: Term | None,
    residual_var: float,
    terms: list[Term],
    loadings: list[Array],
    sizes: Array,
    is_dynamic: Mask,
) -> DrawTable:
    """The table for draws ``z`` of the parameters, which hold per reading and are converted to steps.

    ``seen_drift`` is the readings' mean change per step, and ``loadings`` holds each term's `prior_loadings`. For each
    state of the terms, ``sizes`` holds the squared size of its column of X, and ``is_dynamic`` whether it may change.
    The ``deviation`` from the season is sized against ``residual_var``, which the effects and the level leave.
    """
    data, zero = family.data, np.zeros(len(z["level"]))
    gap, pace, trend = data.gap, min(max(data.readings_per_year, 1), 365), data.options.trend
    scales = data.options.prior_scales
    level, ar = scales.level**2 * np.exp(z["level"]), np.exp(z["autoregression"])
    obs = 1 / (1 + level + ar)
    level, ar = obs * level, obs * ar
    damping, seen = np.minimum(1 - 0.8 * special.expit(z["damping"]), MOST_DAMPING), (seen_drift * gap) ** 2 / noise
    slope, drift = np.exp(z["slope"]) * 12 / pace, np.exp(z["drift"]) / pace + seen * special.expit(z["seen drift"])
    slope = {"none": zero, "damped": slope + 0.1 * (1 - damping**2) * seen}.get(trend, slope) * scales.level**2 / gap**3
    drift = {"auto": drift * scales.level**2, "linear": drift + 100 * seen + 1}.get(trend, zero) / gap**2
    # Over the sample, the drift changes by a share of its own variance. So a growth that has ended is not carried on.
    drift_change = (trend == "auto") * drift * np.exp(z["drift change"]) / (len(data.sample) * gap)
    damping = damping ** (1 / gap)
    # The two partial autocorrelations. The fifth power lets the second stay near zero, and yet reach a lasting cycle.
    reach = family.covariates.mean("persistence reach")
    first = np.minimum(reach * special.expit(z["persistence"]), _UNIT_ROOT) ** (1 / gap)
    second = 0.98 * np.tanh(z["curvature"] + 250 * z["curvature"] ** 5) / gap
    # Counts get an AR(1), because their approximate update takes a step in the rate for the start of a cycle.
    second *= 1 - family.covariates.counts
    second[second == 0] = 1e-12  # the draws must share the zeros of G
    ar_var = ar / gap / ((1 - first**2) * (1 - second**2))
    core_W = noise * np.array([level / gap, slope, drift_change, ar / gap, zero])
    core_C = noise * np.array([zero + family.level_var(noise) / noise, slope / (1 - damping**2), drift, ar_var, ar_var])
    W, C = np.empty((2, len(zero), len(sizes)))
    twins, states = sum(term.prior_var.sum() for term in terms if term.role == EVOLVING), slice(0)
    for term, loading in zip(terms, loadings, strict=True):
        states = slice(states.stop, states.stop + term.block.size)
        (block, role, weight), prior = term, term.prior_var
        if role == EVOLVING:
            shape = loading ** special.ndtr(z["season shape"])[:, None]
            share = prior.sum() / twins if twins else 1.0
            # A season in doubt hardly changes, since its changes alone would fit noise.
            rate = (
                scales.seasonal**2
                * weight**4
                * share
                * min(_USUAL_PERIOD * gap / block.repeats_after()[0], 1) ** 2
                / gap
            )
            W[:, states] = shape * (noise * rate * block.size * np.exp(z["season"]) / shape.sum(axis=1))[:, None]
            C[:, states] = np.exp(z["season spread"])[:, None] * prior + 4 * W[:, states]
        else:
            # However little the sample shows, a feature may come to matter. The columns share ``unit``, which is
            # smaller for a short series, whose forecasts would otherwise carry the doubt about every feature.
            share = len(data.sample) / (len(data.sample) + _READINGS_FOR_FEATURES) / max(data.rows.X.shape[1], 1) ** 2
            unit = (role == REGRESSION) * scales.regression**2 * share * noise / sizes[states]
            # The readings may say nothing of a coefficient's drift, so the prior bounds its sum over the sample.
            drift_rate = 1 / (np.exp(-z["coefficient drift"]) + len(data.sample) / _MOST_COEFFICIENT_DRIFT)
            W[:, states] = (drift_rate / gap)[:, None] * (prior + unit) / max(scales.regression, 1) ** 2
            C[:, states] = prior + np.exp(family.covariates.mean("least effect")) * unit
    tolerated = np.minimum(np.exp(z["tolerance"]), 30) * np.sqrt(noise) * family.error_size
    settings = [
        family.obs_var(noise * obs, z["dispersion"]),
        1 - 1 / (5 + 30 * np.exp(z["memory"])),
        np.maximum(family.recurring_error, tolerated),
    ]
    coef = np.column_stack([first * (1 - second), second])
    persistence, fading_C = zero, np.empty((len(zero), 0))
    if deviation is not None:
        block = deviation.block
        persistence = np.exp(-1 / (np.exp(z["deviation life"]) * block.repeats_after()[0]))
        shape = block.prior_loadings()[0]
        size = (deviation.weight * scales.seasonal) ** 2 * residual_var * np.exp(z["deviation"])
        fading_C = np.outer(size, 2 * shape / shape.sum())
    W = np.concatenate([core_W.T, fading_C * (1 - persistence**2)[:, None], W * is_dynamic], axis=1)
    C = np.concatenate([core_C.T, fading_C, C], axis=1)
    return DrawTable(damping, coef, W, C, np.column_stack(settings), persistence)
