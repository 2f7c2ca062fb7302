"""Step 4: the weights of the families, from a prior and the probability that each gave to the readings."""

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.engine.calibration import HORIZONS, backtested, prior_calibration
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.estimator import Fit
from sktime_bdlm.engine.families import Count, Normal
from sktime_bdlm.engine.prior import TABLE, ramp
from sktime_bdlm.filters.counts import OCCURRENCE, RATE, SIZE, CountBlend, is_not_count
from sktime_bdlm.filters.quantile_average import QuantileAverage
from sktime_bdlm.filters.transformed import TransformedFilter

# A family with less than this weight is dropped, and the weights of the others grow smoothly from there.
_NEGLIGIBLE = 0.03


def log_evidence(family: Normal, fit: Fit) -> float:
    """The log-probability that a normal family's one-step forecasts gave to the readings, as they were recorded.

    Each reading stands for an interval of its resolution, and a zero in a series that is never negative for all
    below it (a Tobit likelihood). So the scales can be compared with each other, and with the model of counts.
    """
    values, (loc, scale, dof) = family.data.sample.values[1:], fit.one_step[:, 1:]
    spacings = np.diff(np.unique(values))
    resolution = max(spacings.min(initial=np.inf) if is_not_count(values).any() else 1.0, 1e-7 * np.ptp(values))
    edges = values + np.array([[-0.5], [0.5]]) * (resolution if np.isfinite(resolution) else 1.0)
    low, high = (family.transform.apply(edges) - family.offset - loc) / scale
    low[(values == 0) & (values.min() == 0)] = -np.inf
    # The lower tail keeps its precision.
    low, high, dof = np.where(low > 0, -high, low), np.where(low > 0, -low, high), family.scoring_dof(dof)
    return float(np.log(np.maximum(special.stdtr(dof, high) - special.stdtr(dof, low), 1e-300)).sum())


def _log_odds(data: Data, deficits: Array, factors: Array | float = 1.0) -> Array:
    """What some deficits in log-evidence cost in log-weight.

    The best family in the past is only somewhat likelier to be the best in the future, so slight evidence is
    discounted. The quadratic term lets clear evidence overrule the prior.
    """
    prior = data.covariates
    tempered = prior.tempering(len(data.sample)) * deficits
    return (
        -np.exp(prior.mean("evidence")) * tempered * factors - (tempered / np.exp(prior.mean("decisive evidence"))) ** 2
    )


def average_scales(data: Data, fits: dict[Normal, Fit], suitability: dict[str, float], floor: str) -> QuantileAverage:
    """The normal families' filters, weighted and calibrated."""
    evidence = np.array([log_evidence(family, fit) for family, fit in fits.items()])
    names = [family.name for family in fits]
    prior = [np.log(suitability[name]) + (data.covariates.mean(name) if name in TABLE else 0.0) for name in names]
    # The scales extrapolate a trend differently, so the evidence between them counts for more far ahead.
    log_weights = prior + _log_odds(data, evidence.max() - evidence, np.maximum(HORIZONS / 30, 1)[:, None])
    errors = [((family.y - fit.one_step[0]) / fit.one_step[1])[1:] for family, fit in fits.items()]
    stretch, dof = prior_calibration(data, special.softmax(log_weights[0]) @ errors)
    members = {family.name: TransformedFilter(fit.filter, family.transform) for family, fit in fits.items()}
    average = QuantileAverage(
        members, data.gap * HORIZONS, log_weights, stretch, dof, data.least_scale, floor, data.faults, {}
    )
    return backtested(average, data)


def blend_counts(data: Data, fits: dict[Count, Fit], hurdle_suitability: float) -> tuple[CountBlend, float]:
    """The mixture of the rate model and the hurdle model, and its log-evidence for all readings but the first."""
    members, evidence = {family.name: fit.filter for family, fit in fits.items()}, {}
    for family, fit in fits.items():
        after_first = np.append(np.nan, family.y[1:])
        evidence[family.name] = float(family.log_likelihoods(fit.one_step[:, None], after_first)[0])
    of_rate = evidence.get(RATE, -np.inf)
    of_hurdle = evidence[OCCURRENCE] + evidence[SIZE] if SIZE in evidence else -np.inf
    share = float(RATE not in members)
    if len(members) == 3:
        prior = next(iter(fits)).covariates
        gain = prior.tempering(len(data.sample)) * (of_hurdle - of_rate)
        share = float(special.expit(gain + prior.mean("hurdle form") + np.log(hurdle_suitability)))
    return CountBlend(dict(members), share, {}), max(of_rate, of_hurdle)


def count_share(data: Data, gain: float, suitability: float) -> float:
    """The weight of the model of counts, whose log-evidence exceeds that of the best normal family by ``gain``."""
    log_odds = data.covariates.mean("count model") - np.sign(gain) * _log_odds(data, np.array(abs(gain)))
    return ramp(suitability * special.expit(log_odds), _NEGLIGIBLE, 1 - _NEGLIGIBLE)
