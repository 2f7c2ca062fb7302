"""From the rows of the prior's table to the matrices of a model, for many draws at once."""

import math
from typing import Any, NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.blocks import MOST_DAMPING
from sktime_bdlm.engine.design import Design
from sktime_bdlm.engine.families import Family
from sktime_bdlm.engine.prior import SAMPLED
from sktime_bdlm.engine.terms import EVOLVING
from sktime_bdlm.filters.draw_stack import DrawTable
from sktime_bdlm.kernels.draw_steps import N_CORE
from sktime_bdlm.kernels.jit import allocating_kernel, step

# The shape of a period of this many readings changes as the table says. A longer one changes as much per cycle.
_USUAL_PERIOD = 24
# The first partial autocorrelation would pass 1 in the prior's upper tail, and is held at this value. So a random walk
# has a prior probability of its own, which no evidence could otherwise give it against a slow autoregression.
_UNIT_ROOT = 0.999
# Over the sample, a coefficient drifts by at most this many times its prior variance.
_MOST_COEFFICIENT_DRIFT = 1.0
# With this many readings, a feature's least prior variance is half of its limit.
_READINGS_FOR_FEATURES = 100

# A draw of the table's rows, by name. They hold per reading, and are converted to steps here.
PARAMETERS = np.dtype([(name, float) for name in SAMPLED])
Parameters = Any
_NONE, _DAMPED, _LINEAR, _AUTO = range(4)
_TRENDS = {"none": _NONE, "damped": _DAMPED, "linear": _LINEAR, "auto": _AUTO}


class Estimates(NamedTuple):
    """What the variances depend on beside the draws, and what changes as estimation goes on."""

    noise: float  # the variance of one-step errors, of which all others are multiples
    level_var: float  # the prior variance of the level
    seen_drift: float  # the readings' mean change per step
    residual_var: float  # of what the effects and the level leave, against which the deviation is sized
    prior_var: Array  # of each coefficient of the terms
    is_dynamic: Mask  # which of those coefficients may change


class Constants(NamedTuple):
    """What the variances depend on, and stays the same throughout the estimation of one family."""

    gap: float
    pace: float  # readings per year, from 1 to 365
    n_readings: int
    trend: int
    level_scale: float  # the user's factor on the variances of the trend
    regression_scale: float  # and on those of the effects of X
    reach: float  # of the first partial autocorrelation
    is_count: bool
    error_size: float  # as in `Family`
    recurring_error: float
    least_effect: float
    deviation: Array  # the variance of each state of the deviation, as a share of `Estimates.residual_var`
    deviation_period: float
    loadings: Array  # as in `Design`
    units: Array  # for each coefficient of X, the least variance that it may come to need, as a share of the noise
    seasons: Integers  # (seasons that change, 2) the first state of each among those of the terms, and its end
    season_rates: Array  # for each of those, the sum of its W as a share of the noise

    @classmethod
    def of(cls, family: Family, design: Design) -> "Constants":
        """The constants of one family's model."""
        data, scales, prior, n = family.data, family.data.options.prior_scales, family.covariates, len(family.y)
        deviation, period = design.deviation_loadings, 1.0
        if (term := design.deviation) is not None:
            deviation = (term.weight * scales.seasonal) ** 2 * 2 * deviation / deviation.sum()
            period = term.block.repeats_after()[0]
        seasons, rates = [], []
        for (block, role, weight), states in zip(design.terms, design.slices, strict=True):
            if role == EVOLVING:
                seasons.append([states.start, states.stop])
                # A season in doubt hardly changes, since its changes alone would fit noise.
                slowness = min(_USUAL_PERIOD * data.gap / block.repeats_after()[0], 1)
                rates.append((scales.seasonal * weight**2 * slowness) ** 2 * block.size / data.gap)
        # However little the sample shows, a feature may come to matter. The columns share one variance, which is
        # smaller for a short series, whose forecasts would otherwise carry the doubt about every feature.
        share = n / (n + _READINGS_FOR_FEATURES) / max(data.rows.X.shape[1], 1) ** 2
        return cls(
            float(data.gap),
            float(min(max(data.readings_per_year, 1), 365)),
            n,
            _TRENDS[data.options.trend],
            float(scales.level**2),
            float(scales.regression**2),
            prior.mean("persistence reach"),
            bool(prior.counts),
            float(family.error_size),
            float(family.recurring_error),
            math.exp(prior.mean("least effect")),
            deviation,
            float(period),
            design.loadings,
            design.is_feature * (scales.regression**2 * share) / design.sizes,
            np.array(seasons, int).reshape(-1, 2),
            np.array(rates, float),
        )


def draw_table(z: Parameters, family: Family, constants: Constants, estimates: Estimates) -> DrawTable:
    """The table for some draws of `PARAMETERS`."""
    damping, coef, W, C, settings, persistence = _matrices(z, constants, estimates)
    settings[:, 0] = family.obs_var(settings[:, 0], z["dispersion"])
    return DrawTable(damping, coef, W, C, settings, persistence)


@step
def _expit(x: float) -> float:
    return 1.0 / (1.0 + math.exp(-x))


@step
def _trend(z: Parameters, known: Constants, estimates: Estimates, W: Array, C: Array) -> float:
    """Fill the variances of the slope and the drift, and return the damping per step."""
    gap, noise, unit = known.gap, estimates.noise, estimates.noise * known.level_scale
    damping, seen = min(1 - 0.8 * _expit(z["damping"]), MOST_DAMPING), (estimates.seen_drift * gap) ** 2 / noise
    slope = math.exp(z["slope"]) * 12 / known.pace + (known.trend == _DAMPED) * 0.1 * (1 - damping**2) * seen
    drift, damping = math.exp(z["drift"]) / known.pace + seen * _expit(z["seen drift"]), damping ** (1 / gap)
    W[1] = (known.trend != _NONE) * unit * slope / gap**3
    C[1] = W[1] / (1 - damping**2)
    if known.trend == _LINEAR:
        C[2] = noise * (drift + 100 * seen + 1) / gap**2
    elif known.trend == _AUTO:
        C[2] = unit * drift / gap**2
        # Over the sample, the drift changes by a share of its own variance, so that growth can come to an end.
        W[2] = C[2] * math.exp(z["drift change"]) / (known.n_readings * gap)
    return damping


@step
def _terms(z: Parameters, known: Constants, estimates: Estimates, W: Array, C: Array) -> None:
    """Fill the variances of the terms' coefficients."""
    prior, noise = estimates.prior_var, estimates.noise
    # The readings may say nothing of a coefficient's drift, so the prior bounds its sum over the sample.
    drift_rate = 1 / (math.exp(-z["coefficient drift"]) + known.n_readings / _MOST_COEFFICIENT_DRIFT)
    drift_rate /= known.gap * max(known.regression_scale, 1.0)
    for i in range(len(W)):
        W[i] = estimates.is_dynamic[i] * drift_rate * (prior[i] + noise * known.units[i])
        C[i] = prior[i] + known.least_effect * noise * known.units[i]
    # A season in elapsed time and its twin on the wall clock share their rate of change as they do their variance.
    of_twins, power = 0.0, 0.5 * math.erfc(-z["season shape"] / math.sqrt(2))
    for season in range(len(known.seasons)):
        for i in range(known.seasons[season, 0], known.seasons[season, 1]):
            of_twins += prior[i]
    for season in range(len(known.seasons)):
        own = total = 0.0
        for i in range(known.seasons[season, 0], known.seasons[season, 1]):
            W[i] = known.loadings[i] ** power
            own, total = own + prior[i], total + W[i]
        rate = noise * known.season_rates[season] * math.exp(z["season"]) * (own / of_twins if of_twins else 1.0)
        spread = math.exp(z["season spread"])
        for i in range(known.seasons[season, 0], known.seasons[season, 1]):
            W[i] *= rate / total
            C[i] = spread * prior[i] + 4 * W[i]


@allocating_kernel
def _matrices(draws: Parameters, known: Constants, estimates: Estimates) -> tuple[Array, ...]:
    """The fields of a `DrawTable`, with the observation noise's part of the variance in the place of V."""
    count, n_core, gap, noise = len(draws), N_CORE + len(known.deviation), known.gap, estimates.noise
    W, C = np.zeros((count, n_core + len(known.units))), np.zeros((count, n_core + len(known.units)))
    damping, coef, settings, persistence = np.empty(count), np.empty((count, 2)), np.empty((count, 3)), np.zeros(count)
    for d in range(count):
        z = draws[d]
        level, ar = known.level_scale * math.exp(z["level"]), math.exp(z["autoregression"])
        obs = noise / (1 + level + ar)
        W[d, 0], W[d, 3], C[d, 0] = obs * level / gap, obs * ar / gap, estimates.level_var
        damping[d] = _trend(z, known, estimates, W[d], C[d])
        # The partial autocorrelations. The fifth power lets the second stay near zero, and yet reach a lasting cycle.
        first = min(known.reach * _expit(z["persistence"]), _UNIT_ROOT) ** (1 / gap)
        # Counts get an AR(1), because their approximate update takes a step in the rate for the start of a cycle.
        second = 0.0 if known.is_count else 0.98 * math.tanh(z["curvature"] + 250 * z["curvature"] ** 5) / gap
        coef[d, 0], coef[d, 1] = first * (1 - second), second
        C[d, 3] = C[d, 4] = W[d, 3] / ((1 - first**2) * (1 - second**2))
        if len(known.deviation):
            persistence[d] = math.exp(-1 / (math.exp(z["deviation life"]) * known.deviation_period))
            size = estimates.residual_var * math.exp(z["deviation"])
            for i in range(N_CORE, n_core):
                C[d, i] = size * known.deviation[i - N_CORE]
                W[d, i] = C[d, i] * (1 - persistence[d] ** 2)
        _terms(z, known, estimates, W[d, n_core:], C[d, n_core:])
        tolerated = min(math.exp(z["tolerance"]), 30.0) * math.sqrt(noise) * known.error_size
        settings[d, 0], settings[d, 1] = obs, 1 - 1 / (5 + 30 * math.exp(z["memory"]))
        settings[d, 2] = max(known.recurring_error, tolerated)
    return damping, coef, W, C, settings, persistence
