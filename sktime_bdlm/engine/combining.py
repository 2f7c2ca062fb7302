"""Step 4: the weights of the families, from a prior, their evidence, and their losses in a backtest."""

from dataclasses import replace

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.engine.backtest import Backtest, run_backtest
from sktime_bdlm.engine.calibration import HORIZONS, break_spread, calibrated, prior_calibration
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.estimator import Fit
from sktime_bdlm.engine.families import Count, Normal, chance_of_a_count
from sktime_bdlm.engine.prior import TABLE, ramp
from sktime_bdlm.engine.scales import Support
from sktime_bdlm.filters.counts import OCCURRENCE, RATE, SIZE, CountBlend, is_not_count
from sktime_bdlm.filters.quantile_average import QuantileAverage
from sktime_bdlm.filters.transformed import TransformedFilter

# A family with less than this weight is dropped, and the weights of the others grow smoothly from there.
_NEGLIGIBLE = 0.03
# The quantiles whose pinball loss in a backtest compares the scales.
_LEVELS = np.arange(0.1, 1, 0.2)
# Each scale enters that comparison with this much more than its weight by the evidence.
_SECOND_CHANCE = 0.2


def log_evidence(family: Normal, fit: Fit) -> float:
    """The log-probability that a normal family's one-step forecasts gave to the readings, as they were recorded.

    Each reading stands for an interval of its resolution, and a reading on the floor or the ceiling for all
    beyond it (a Tobit likelihood). So the scales can be compared with each other, and with the model of counts.
    """
    values, (loc, scale, dof) = family.data.sample.values[family.data.searched][1:], fit.one_step[:, 1:]
    spacings = np.diff(np.unique(values))
    resolution = max(spacings.min(initial=np.inf) if is_not_count(values).any() else 1.0, 1e-7 * np.ptp(values))
    edges = values + np.array([[-0.5], [0.5]]) * (resolution if np.isfinite(resolution) else 1.0)
    low, high = (family.transform.apply(edges) - family.offset - loc) / scale
    low[(values == family.support.origin) & (values.min() == family.support.origin)] = -np.inf
    high[values == family.support.bounds[1]] = np.inf
    # The lower tail keeps its precision.
    low, high, dof = np.where(low > 0, -high, low), np.where(low > 0, -low, high), family.scoring_dof(dof)
    return float(np.log(np.maximum(special.stdtr(dof, high) - special.stdtr(dof, low), 1e-300)).sum())


def _log_odds(data: Data, deficits: Array, factors: Array | float = 1.0) -> Array:
    """What some deficits in log-evidence cost in log-weight.

    The best family in the past is only somewhat likelier to be the best in the future, so slight evidence is
    discounted. The quadratic term lets clear evidence overrule the prior.
    """
    prior = data.covariates
    tempered = data.tempering * deficits
    return (
        -np.exp(prior.mean("evidence")) * tempered * factors - (tempered / np.exp(prior.mean("decisive evidence"))) ** 2
    )


def average_scales(
    data: Data, fits: dict[Normal, Fit], suitability: dict[str, float], support: Support
) -> QuantileAverage:
    """The normal families' filters, weighted and calibrated."""
    # A scale on which the noise is even is likelier to hold at other levels, so seasonal noise earns no evidence.
    evidence = np.array([log_evidence(family, fit) + np.log(fit.noise_factors).sum() for family, fit in fits.items()])
    names = [family.name for family in fits]
    prior = [np.log(suitability[name]) + (data.covariates.mean(name) if name in TABLE else 0.0) for name in names]
    # The scales extrapolate a trend differently, so the evidence between them counts for more far ahead.
    log_weights = prior + _log_odds(data, evidence.max() - evidence, np.maximum(HORIZONS / 30, 1)[:, None])
    errors = [((family.y[data.searched] - fit.one_step[0]) / fit.one_step[1])[1:] for family, fit in fits.items()]
    shares = special.softmax(log_weights[0])
    stretch, dof = prior_calibration(data, shares @ errors, shares @ [fit.noise_factors[1:] for fit in fits.values()])
    members = {family.name: TransformedFilter(fit.filter, family.transform) for family, fit in fits.items()}
    average = QuantileAverage(
        members, data.gap * HORIZONS, log_weights, stretch, dof, data.least_scale, support.floor, data.faults, {}
    )
    average = replace(
        average, origin=support.origin, bounds=support.bounds, is_monotonic=bool(data.options.signs.any())
    )
    if (test := run_backtest(average.with_events(data.edges) if data.edges else average, data)) is not None:
        average = calibrated(replace(average, log_weights=_weights_after(test, log_weights, data)), test, data)
    return replace(average, break_spread=break_spread(data, dof))


def _weights_after(test: Backtest, log_weights: Array, data: Data) -> Array:
    """Log-weights moved towards the scales whose quantiles had the least pinball loss in a backtest.

    The evidence alone would let easy readings, such as those of solar power at night, choose the scale of the others.
    """
    losses, tiny = np.zeros(len(test.forecasts)), np.finfo(float).tiny
    for position, (member, forecast) in enumerate(zip(test.start.members.values(), test.forecasts, strict=True)):
        loc, scale = member.transform.on_scale(TMixture.like(forecast))
        errors = (member.transform.apply(test.readings) - loc) / scale
        for is_there in test.by_horizon().values():
            if (chosen := is_there & np.isfinite(errors)).any():
                # Each scale is judged as if it were calibrated.
                quantiles = loc[chosen, None] + scale[chosen, None] * np.quantile(errors[chosen], _LEVELS)
                misses = test.readings[chosen, None] - member.transform.undo(quantiles)[0]
                losses[position] += np.maximum(misses * _LEVELS, misses * (_LEVELS - 1)).sum()
    weights, power = special.softmax(log_weights, axis=1), np.exp(data.covariates.mean("loss power"))
    by_loss = special.softmax(np.log(weights + _SECOND_CHANCE) - power * np.log(losses + tiny), axis=1)
    trust = test.n_readings / (test.n_readings + np.exp(data.covariates.mean("loss doubt")))
    return np.log((1 - trust) * weights + trust * by_loss + tiny)


def blend_counts(data: Data, fits: dict[Count, Fit], hurdle_suitability: float) -> tuple[CountBlend, float]:
    """The mixture of the rate model and the hurdle model, and its log-evidence for all readings but the first."""
    members, evidence = {family.name: fit.filter for family, fit in fits.items()}, {}
    for family, fit in fits.items():
        after_first = np.append(np.nan, family.y[data.searched][1:])
        evidence[family.name] = float(
            family.log_likelihoods(fit.one_step[:, None], after_first, np.ones(len(after_first)))[0]
        )
    of_rate = evidence.get(RATE, -np.inf)
    of_hurdle = evidence[OCCURRENCE] + evidence[SIZE] if SIZE in evidence else -np.inf
    share = float(RATE not in members)
    if len(members) == 3:
        prior = next(iter(fits)).covariates
        gain = prior.tempering(len(after_first)) * (of_hurdle - of_rate)
        share = float(special.expit(gain + prior.mean("hurdle form") + np.log(hurdle_suitability)))
    return CountBlend(dict(members), share, {}, chance=chance_of_a_count(data.sample.values)), max(of_rate, of_hurdle)


def count_share(data: Data, gain: float, suitability: float) -> float:
    """The weight of the model of counts, whose log-evidence exceeds that of the best normal family by ``gain``."""
    log_odds = data.covariates.mean("count model") - np.sign(gain) * _log_odds(data, np.array(abs(gain)))
    return ramp(suitability * special.expit(log_odds), _NEGLIGIBLE, 1 - _NEGLIGIBLE)
