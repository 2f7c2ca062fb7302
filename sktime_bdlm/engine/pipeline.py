"""The four steps in order, and the families that suit a series."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import as_sp
from sktime_bdlm.components.events import STOP, edges_of
from sktime_bdlm.engine.combining import average_scales, blend_counts, count_share, log_evidence
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.design import Design
from sktime_bdlm.engine.estimator import Fit, estimate
from sktime_bdlm.engine.families import Count, Family, Normal, recent_level
from sktime_bdlm.engine.prior import ramp
from sktime_bdlm.engine.scales import LOGGED, Support, suitable_scales
from sktime_bdlm.engine.terms import Structure
from sktime_bdlm.filters.base import Filter
from sktime_bdlm.filters.count_fallback import CountsWithFallback
from sktime_bdlm.filters.counts import OCCURRENCE, RATE, SIZE, CountBlend, is_not_count
from sktime_bdlm.filters.masking import Ignoring, WithoutCodes
from sktime_bdlm.filters.stopped import Stopped
from sktime_bdlm.filters.transformed import TransformedFilter

COUNT_FAMILIES = ("auto", "poisson", "negative binomial", "hurdle")
# The prior probability that a series of whole numbers never changes. It takes about four threes or ten zeros in a row
# to make that likelier than chance.
_PRIOR_OF_CONSTANT = 0.01

Kind = TypeVar("Kind", bound=Family)


def fit_any(data: Data, structure: Structure, log: bool | str, support: Support, may_count: bool) -> Filter:
    """The combination of all families that suit a series, before its first row."""
    values = data.sample.values
    if len(values) < 2:
        raise ValueError("This model needs at least 2 readings, but there is 1. Give more data, or use CountBDLM.")
    support, scales = suitable_scales(data, log, support)
    design = Design(data, structure)
    fits = _estimate([Normal(name, data, support) for name in scales], design)
    average = average_scales(data, fits, scales, support)
    leader = list(fits.values())[average.log_weights[0].argmax()]
    combined: Filter = replace(average, report=_report(data, leader) | {"failed_candidates": {}})
    suitability = _suitability_of_counts(values) if log == "auto" and may_count else 0.0
    if suitability:
        counts, evidence = _fit_counts(data, design, "auto")
        gain = evidence - max(log_evidence(family, fit) for family, fit in fits.items())
        # A normal family fits a constant perfectly, so its evidence says nothing there.
        if share := count_share(data, gain if np.ptp(values) else 0.0, suitability):
            combined = CountsWithFallback({"counts": counts, "any": combined}, share)
    return _with_breaks(combined, data)


def fit_counts(data: Data, structure: Structure, family: str, rounds: bool) -> Filter:
    """The model of counts in one of `COUNT_FAMILIES`, before the first row."""
    return _with_breaks(replace(_fit_counts(data, Design(data, structure), family)[0], rounds=rounds), data)


def _estimate(families: list[Kind], design: Design) -> dict[Kind, Fit]:
    fits = {}
    for family in families:
        pooled = family.data.options.pooled
        prior = pooled.get(family.name)
        if prior is None and family.name == RATE and LOGGED in pooled:
            # The effects on the logarithm of larger readings are those on a log-rate.
            prior = pooled[LOGGED].without_parameters()
        fits[family] = estimate(family, design, prior)
    return fits


def _suitability_of_counts(values: Array) -> float:
    """A factor from 0 to 1 on the weight of the model of counts. Being whole ceases to matter as counts grow."""
    if is_not_count(values).any():
        return 0.0
    factor = 1 - ramp(np.log1p(max(recent_level(values), values.mean())), np.log(10), np.log(100))
    return factor if np.ptp(values) else factor * _chance_of_coincidence(float(values[0]), len(values))


def _chance_of_coincidence(value: float, n_readings: int) -> float:
    """The probability that equal readings are Poisson counts, as a slow seller's first ones are, and not a constant."""
    rate = max(value, 0.5)
    log_likelihood = (n_readings - 1) * (value * np.log(rate) - rate - special.gammaln(value + 1))
    chance = special.expit(log_likelihood - special.logit(_PRIOR_OF_CONSTANT))
    return ramp(float(chance), 0.05, 0.95)


def _fit_counts(data: Data, design: Design, family: str) -> tuple[CountBlend, float]:
    values = data.sample.values
    # A hurdle takes some zeros to explain, and some sales to learn their size from.
    hurdle = ramp(np.mean(values == 0), 0.05, 0.15) * ramp(int(np.count_nonzero(values)), 1, 4)
    names = [RATE] * (family != "hurdle") + [OCCURRENCE, SIZE] * (
        family == "hurdle" or (family == "auto" and hurdle > 0)
    )
    fits = _estimate([Count(name, data, is_poisson=family == "poisson") for name in names], design)
    blend, evidence = blend_counts(data, fits, hurdle)
    members: dict[str, Filter] = {name: TransformedFilter(member, data.knots) for name, member in blend.members.items()}
    return replace(blend, members=members, report=_report(data, next(iter(fits.values())))), evidence


def _report(data: Data, leader: Fit) -> dict[str, Any]:
    """The periods that were given or found, the calendar's other ones that a fit bears out, and any lead-in."""
    harmonics = [period for period in data.found if period not in data.periods]
    borne_out = [p for p in leader.periods if p in data.periods and all(p % harmonic for harmonic in harmonics)]
    periods = sorted({*data.found, *borne_out}) if data.options.finds_periods else data.found
    return {"sp": as_sp(periods)} | ({"n_lead_in": data.n_lead_in} if data.n_lead_in else {})


def _with_breaks(combined: Filter, data: Data) -> Filter:
    """A filter that is told of the detected breaks, and passes over episodes and error codes."""
    if edges := edges_of(data.breaks):
        combined = combined.with_events(edges)
    if others := tuple(event for event in data.breaks if event.kind != STOP):
        combined = Ignoring(combined, others)
    for stop in (event for event in data.breaks if event.kind == STOP):
        combined = Stopped(combined, stop, data.gap)
    codes = np.array(data.training.screening.codes)
    return WithoutCodes(combined, codes) if len(codes) else combined
