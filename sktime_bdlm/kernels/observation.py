"""The observation update: mixture errors, outlier weights, level shifts and variance discounting."""

import math

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.jit import step

# The scalars that a filter carries from one reading to the next, as positions in one array.
# Only a variance that reverts and a model with events use the last three, which the states of earlier releases lack.
TIME, SCALE, DOF, RUN, STEADY_RUN, LAST_ERROR, USUAL_SPREAD, USUAL_DOF, LAST_READING = range(9)

KEEP, DOWNWEIGHT, REJECT, FOLLOW = range(4)
RULES = {"keep": KEEP, "downweight": DOWNWEIGHT, "reject": REJECT}
# Mixture errors weigh outliers themselves, and need only to be told of a lasting shift.
ALL_RULES = RULES | {"follow": FOLLOW}

NORMAL, NEGATIVE_BINOMIAL, BERNOULLI = range(3)

# The papers reject a reading whose Bayes factor against a three times wider forecast is below 0.15.
WIDER, THRESHOLD = 3.0, 0.15
# Downweighting starts at this many standard deviations, so it spares 99.7% of normal readings.
FULL_WEIGHT = 3.0
# A shift is lasting after this many outliers of about one size, or twice as many of any size.
LASTING = 3
# A stuck sensor may shrink the tracked variance to this share of the fitted one, and no further.
LEAST_SCALE = 1e-4
# The long-run scale remembers this many times as many readings as the tracked one.
LONG_RUN = 20.0
# The variance of a vague change of level on the scale of a link, which allows a factor of about seven. The update
# for counts is approximate, and would overshoot from a vaguer prior.
LINK_SHIFT = 4.0


def fresh_scalars(time: float = 0.0, dof: float = math.inf) -> Array:
    """The scalars of a filter that has seen nothing. A finite ``dof`` tracks the variance."""
    return np.array([time, 1.0, dof, 0.0, 0.0, 0.0, 1.0, 0.0, time])


@step
def _is_outlier(rule: int, z2: float, dof: float) -> bool:
    """Whether a squared standardised error is too large for the rule."""
    if rule != REJECT:
        return z2 > FULL_WEIGHT**2
    if math.isinf(dof):
        log_ratio = -0.5 * z2 * (1.0 - 1.0 / WIDER**2)
    else:
        log_ratio = 0.5 * (dof + 1.0) * math.log((dof + z2 / WIDER**2) / (dof + z2))
    return log_ratio < math.log(THRESHOLD / WIDER)


@step
def _is_lasting(scalars: Array, outlying: bool, error: float) -> bool:
    """Count the outliers in a row, and say whether they now amount to a shift of level."""
    steady = 0.5 < error / scalars[LAST_ERROR] < 2.0
    scalars[RUN] += 1.0
    scalars[STEADY_RUN] = scalars[STEADY_RUN] + 1.0 if steady else 1.0
    scalars[LAST_ERROR] = error
    lasting = outlying and (scalars[STEADY_RUN] >= LASTING or scalars[RUN] >= 2 * LASTING)
    if lasting or not outlying:
        scalars[RUN] = scalars[STEADY_RUN] = 0.0
    return lasting


@step
def judge(rule: int, scalars: Array, error: float, z2: float, tolerated: float) -> tuple[float, bool]:
    """The share of its information that a reading keeps, and whether it confirms a lasting shift.

    Downweighting divides by z², so the pull of a wild reading fades as under Student-t errors. An
    error no larger than ``tolerated`` is never an outlier.
    """
    if rule == KEEP:
        return 1.0, False
    outlying = _is_outlier(rule, z2, scalars[DOF]) and abs(error) > tolerated
    lasting = _is_lasting(scalars, outlying, error)
    if lasting or not outlying or rule == FOLLOW:
        return 1.0, lasting
    return FULL_WEIGHT**2 / z2 if rule == DOWNWEIGHT else 0.0, False


@step
def make_room(family: int, y: float, f: float, variance: float) -> tuple[float, float]:
    """The mean and the variance of a shock of unknown size, such that the first reading after it is no surprise.

    The update for counts would fall short of a distant reading, so their shock is centred on the reading.
    """
    if family == NORMAL:
        return 0.0, max(variance, (y - f) ** 2)
    if family == NEGATIVE_BINOMIAL and abs(y - math.exp(min(f, 36.0))) > 1.0:
        return math.log(max(y, 0.0) + 0.5) - f, LINK_SHIFT
    return 0.0, LINK_SHIFT


@step
def shock_share(error: float, variance: float) -> float:
    """How far an error is put down to a shock, from 0 up to `FULL_WEIGHT` standard deviations to 1 far beyond."""
    ratio = FULL_WEIGHT**2 * variance / (error * error + 1e-300)
    return max(1.0 - ratio * ratio, 0.0)


@step
def weigh_mixture(mixture: Array, error: float, Q: float, scale: float) -> tuple[float, float, float]:
    """Collapse a reading under normal mixture errors, by moments.

    ``mixture`` has a row (weight, mean, variance) per component, and Q is the variance that all
    share. Returns the score and information for `observe`, and the expected squared standardised
    error. The variances are in units of the tracked scale. The means are not: a larger scale
    would then move them, which would raise the errors and the scale again.
    """
    best, total, score, square, precision, z2 = -math.inf, 0.0, 0.0, 0.0, 0.0, 0.0
    for j in range(len(mixture)):
        variance = Q + mixture[j, 2]
        miss = error - mixture[j, 1]
        own_z2 = miss * miss / (variance * scale)
        log_weight = math.log(mixture[j, 0]) - 0.5 * (math.log(variance) + own_z2)
        fade = math.exp(min(best - log_weight, 0.0))
        best = max(best, log_weight)
        weight = math.exp(log_weight - best)
        total = fade * total + weight
        score = fade * score + weight * miss / variance
        square = fade * square + weight * (miss / variance) ** 2
        precision = fade * precision + weight / variance
        z2 = fade * z2 + weight * own_z2
    score /= total
    return score, precision / total - (square / total - score * score) / scale, z2 / total


@step
def weigh_count(family: int, f: float, q: float, y: float, dispersion: float) -> tuple[float, float]:
    """The score and information of a count or a 0/1 reading, whose link has the mean f and the variance q.

    The rate gets a gamma prior with mean exp(f) and squared coefficient of variation q, and a probability gets the
    like beta prior (West, Harrison and Migon 1985). Matching the mean itself, and not that of its logarithm, keeps
    forecasts unbiased. The update is exact for a Poisson or a Bernoulli reading, and linear Bayes otherwise.
    """
    f, q, y = min(max(f, -30.0), 36.0), max(q, 1e-300), max(y, 0.0)
    if family == BERNOULLI:
        ones, zeros = (1.0 + math.exp(f)) / q + y, (1.0 + math.exp(-f)) / q + 1.0 - y
        move, variance = math.log(ones / zeros) - f, 1.0 / ones + 1.0 / zeros
    else:
        rate = math.exp(f)
        weight = 1.0 / (1.0 + dispersion * rate * (1.0 + q))
        move = math.log1p(q * weight * y) - math.log1p(q * weight * rate)
        variance = 1.0 / (1.0 / q + y / (1.0 + dispersion * max(rate * math.exp(move), y * (1.0 - weight))))
    # A filter takes an information of zero for a missing reading.
    return move / q, max((q - variance) / q / q, 1e-300)


@step
def count_deviance(y: float, rate: float, dispersion: float) -> float:
    """The deviance of a negative binomial count, which plays the part of a squared standardised error."""
    size = 1.0 / max(dispersion, 1e-12)
    return 2.0 * (y * math.log(max(y, 1e-300) / rate) - (y + size) * math.log1p((y - rate) / (rate + size)))


@step
def track_variance(scalars: Array, z2: float, variance_discount: float, least_scale: float) -> None:
    """Learn the common scale of all variances from one error (West and Harrison, section 10.8)."""
    dof = scalars[DOF]
    if not math.isinf(dof):
        scalars[SCALE] = max(scalars[SCALE] * (dof + z2) / (dof + 1.0), least_scale)
        scalars[DOF] = variance_discount * (dof + 1.0)


@step
def track_usual_spread(scalars: Array, variance_discount: float) -> None:
    """Learn the long-run mean of the root of the tracked scale, after a reading."""
    dof = scalars[USUAL_DOF]
    scalars[USUAL_SPREAD] = (dof * scalars[USUAL_SPREAD] + math.sqrt(scalars[SCALE])) / (dof + 1.0)
    scalars[USUAL_DOF] = (1.0 - (1.0 - variance_discount) / LONG_RUN) * (dof + 1.0)


@step
def forecast_scale(scalars: Array, time: float, reversion: float) -> float:
    """The scale of a forecast. Its root goes halfway from the tracked one to the usual one in ``reversion`` steps."""
    if math.isinf(reversion):
        return scalars[SCALE]
    share = 1.0 / (1.0 + max(time - scalars[LAST_READING], 0.0) / reversion)
    # The usual spread only counts as far as it rests on readings that the tracked scale has forgotten.
    share += (1.0 - share) * min(scalars[DOF] / scalars[USUAL_DOF], 1.0)
    spread = share * math.sqrt(scalars[SCALE]) + (1.0 - share) * scalars[USUAL_SPREAD]
    return spread * spread
