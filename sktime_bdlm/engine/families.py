"""The observation families: normal errors on three scales, negative binomial counts, and 0/1 occurrences.

A family says what its model sees of the readings, where the search starts, and how likely the readings are.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.components.events import Event
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.pooling import LEAST_LEVEL_SHARE
from sktime_bdlm.engine.scales import Support
from sktime_bdlm.estimation.training_data import variance_of
from sktime_bdlm.filters.average import Average
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.counts import OCCURRENCE, RateAverage, linked_event, view_of
from sktime_bdlm.kernels.observation import BERNOULLI, NEGATIVE_BINOMIAL, NORMAL
from sktime_bdlm.kernels.order_statistics import median, quantile

# Readings are scored under a Student-t with at most this many degrees of freedom, so that no few of them decide.
_SCORING_DOF = 7.0
# With this probability a reading is wild, and may lie anywhere in the series' range. So the few readings that it takes
# to confirm a shift of level cost little, and one shift does not pass for a level that always wanders.
_CHANCE_OF_WILD = 0.03
# With this dispersion, a count still exceeds its mean with a probability of about 6%.
_MOST_DISPERSION = 50.0
# A draw's dispersion is at most this many times the moment estimate. A run of zeros is likelier the larger the
# dispersion, and would otherwise select one that later readings take very long to correct.
_MOST_EXCESS = 2.0
# A series' level is taken from this many of its last readings, which are whole cycles of monthly and hourly data.
_RECENT_READINGS = 24


def recent_level(values: Array) -> float:
    """The median of a series' last readings."""
    return median(values[-_RECENT_READINGS:])


def chance_of_a_count(values: Array) -> float:
    """The share of a series' last readings that are above zero, drawn slightly towards a half."""
    recent = values[-4 * _RECENT_READINGS :]
    return float((np.count_nonzero(recent) + 0.5) / (len(recent) + 1))


class Family:
    """One view of a series' readings. The variances of its model are ratios to `noise`."""

    name: str
    kernel: int  # as in `System`
    y: Array  # the readings of the sample as the filter sees them, NaN where this family has none
    linked: Array  # a rough version of y on the scale of the states, for first guesses
    noise: float  # a first guess at the variance of one-step errors on that scale
    error_size: float  # the same as a standard deviation in the units of y, over the root of `noise`
    recurring_error: float  # as in `System`
    offset = 0.0  # as in `LinearModel`
    first_level = 0.0  # the prior mean of the level
    unit = 1.0  # the size of the series, against which its effects are pooled
    unit_is_level = False  # whether that size is the recent level, which holds the effects of the season and of X

    # The weight of the first guess at the tracked scale, in readings.
    first_dof: float
    # The passes of reweighted least squares that fit the effects.
    n_passes: int
    # How far one pass may move the signal. A link is only nearly linear, so a longer step would overshoot.
    longest_step: float
    # Whether the residuals of those passes correct `noise`.
    learns_noise: bool

    def __init__(self, name: str, data: Data) -> None:
        self.name, self.data, self.covariates = name, data, data.covariates

    @cached_property
    def largest_usual_change(self) -> float:
        """Three times the change between readings that one in fifty exceeds, which spares the edges of a season."""
        changes = np.abs(np.diff(self.y[~np.isnan(self.y)]))
        return 3 * quantile(changes, 0.98) if len(changes) else np.inf

    def level_var(self, noise: float) -> float:
        """The prior variance of the level."""
        raise NotImplementedError

    def event(self, event: Event) -> Event:
        """An event on the scale of the states."""
        raise NotImplementedError

    def unit_given(self, effects: Array) -> float:
        """`unit` for readings without some pooled effects, such as a seasonal peak, that would inflate it."""
        if not self.unit_is_level:
            return self.unit
        return recent_level(self.linked / np.maximum(1 + effects / self.unit, LEAST_LEVEL_SHARE))

    def obs_var(self, variance: Array, dispersion: Array) -> Array:
        """V, from the observation noise's part of the variance and the table's row "dispersion"."""
        return variance

    def log_likelihoods(self, forecasts: Array, y: Array, weights: Array) -> Array:
        """(draws,) of weighted readings, up to a constant, under (3, draws, rows) locations, scales and dofs."""
        raise NotImplementedError

    def losses(self, loc: Array, y: Array) -> Array:
        """(draws,) the mean size of the errors of some (draws, rows) forecasts on the scale of the states."""
        return np.abs(y - loc).sum(axis=1) / len(y)

    def average(self, weights: Array) -> Average:
        """An average of draws with some weights, as yet without members."""
        return Average({}, weights)


class Normal(Family):
    """Normal errors of a tracked variance, on the scale of a transform."""

    kernel, first_dof, longest_step, learns_noise = NORMAL, 2.0, np.inf, True

    def __init__(self, name: str, data: Data, support: Support) -> None:
        super().__init__(name, data)
        self.support, transform = support, support.transform(name, data.sample.values)
        self.transform, readings = replace(transform, knots=data.knots.knots, bent=data.knots.bent), data.sample.values
        self.linked = values = transform.apply(readings)
        self.offset, self.error_size = median(values[:5]), 1.0
        self.y, self.n_passes = values - self.offset, 1 + (data.training.settings.outliers != "keep")
        noise = _robust_noise(data.without_jumps(values), round(min(data.periods, default=0) / data.gap))
        # Most of a sparse series' variance lies in the rare readings that a robust guess ignores.
        self.noise = noise * max(variance_of(values) / noise, 1) ** data.covariates.sparsity
        usual = median(readings) + np.array([0.0, data.training.screening.recurring_error])
        self.recurring_error = float(np.ptp(transform.apply(usual)))
        size = recent_level(values) if values.min() >= 0 else 0.0
        self.unit = 1.0 if transform.log else float(size or np.sqrt(variance_of(values)))
        self.unit_is_level = not transform.log and size > 0

    def level_var(self, noise: float) -> float:
        return 1e4 * noise

    def event(self, event: Event) -> Event:
        return self.transform.event(event)

    def log_likelihoods(self, forecasts: Array, y: Array, weights: Array) -> Array:
        loc, scale, dof = forecasts
        # The first reading only settles the level.
        z, dof = ((y - loc) / scale)[:, 1:], self.scoring_dof(dof[0, 1:])
        usual = np.exp(np.log1p(z * z / dof) * (-0.5 * (dof + 1))) / scale[:, 1:]
        return np.log(usual + self._density_of_wild) @ weights[1:]

    @cached_property
    def _density_of_wild(self) -> float:
        # The constant is about that of a Student-t's density, which the density of usual readings leaves out.
        chance = _CHANCE_OF_WILD * max(1 - self.covariates.sparsity, 1e-9)
        return float(chance / (np.ptp(self.y) or 1.0) * np.sqrt(2 * np.pi))

    def scoring_dof(self, dof: Array) -> Array:
        """The degrees of freedom for scoring. A sparse series' large readings are its signal, and count in full."""
        return np.minimum(dof, _SCORING_DOF / max(1 - self.covariates.sparsity, 1e-3))


class Count(Family):
    """Counts with a log link, or for the name `OCCURRENCE`, whether they are above zero, with a logit link."""

    first_dof, n_passes, longest_step, learns_noise = 30.0, 3, 2.5, False

    def __init__(self, name: str, data: Data, is_poisson: bool) -> None:
        super().__init__(name, data)
        self.covariates, sample = data.covariates._replace(counts=1.0, sparsity=0.0), data.sample
        self.y = view_of(name, Rows(sample.times, sample.values, sample.features)).values
        self.kernel, y = BERNOULLI if name == OCCURRENCE else NEGATIVE_BINOMIAL, self.y[~np.isnan(self.y)]
        first, mean = ((part.sum() + 0.5) / (len(part) + 1) for part in (y[:12], y))
        self.first_level = float(special.logit(first) if name == OCCURRENCE else np.log(first))
        self.linked = np.log(np.nan_to_num(self.y, nan=mean) + 0.5)
        # The squared coefficient of variation of the noise, which suits counts of any size.
        relative = max(float(np.mean(np.diff(y) ** 2)) / 2 if len(y) > 1 else mean, 0.5 * mean) / mean**2
        self.noise, self.recurring_error = min(relative, 2), data.training.screening.recurring_error
        self.error_size = mean * np.sqrt(relative / self.noise)
        # The dispersion is expected above 1 only if the variance exceeds the Poisson's by that much.
        dispersion = min(max(relative - 1 / mean, min(relative, 1)), 20)
        self._dispersion = 0.0 if is_poisson or name == OCCURRENCE else dispersion / self.noise

    def level_var(self, noise: float) -> float:
        return 1.0

    def event(self, event: Event) -> Event:
        return linked_event(self.name, event, chance_of_a_count(self.data.sample.values))

    def obs_var(self, variance: Array, dispersion: Array) -> Array:
        return variance * self._dispersion * np.minimum(np.exp(dispersion), _MOST_EXCESS)

    def log_likelihoods(self, forecasts: Array, y: Array, weights: Array) -> Array:
        (loc, scale, _), seen = forecasts, ~np.isnan(y)
        y, loc = y[seen], loc[:, seen]
        if self.kernel == BERNOULLI:
            return special.log_expit(np.where(y > 0, loc, -loc)) @ weights[seen]
        size, rate = 1 / np.maximum(scale[:, seen] ** 2, 1e-14), np.exp(np.clip(loc, -36, 36))
        terms = (
            size * np.log1p(rate / size) + y * np.log1p(size / rate) + np.log(y + size) + special.betaln(size, y + 1)
        )
        return -terms @ weights[seen]

    def losses(self, loc: Array, y: Array) -> Array:
        # The root of the mean square, since absolute errors would favour the median, which is zero for rare counts.
        means = special.expit(loc) if self.kernel == BERNOULLI else np.exp(np.minimum(loc, 36))
        # One further error of 1 keeps a run of zeros from rewarding whichever draw sinks fastest.
        return np.sqrt((1 + np.sum((y - means) ** 2, axis=1)) / len(y))

    def average(self, weights: Array) -> Average:
        is_rate = self.kernel == NEGATIVE_BINOMIAL
        return RateAverage({}, weights, most_dispersion=_MOST_DISPERSION) if is_rate else Average({}, weights)


def _robust_noise(y: Array, lag: int) -> float:
    """A first guess at the variance of one-step errors, from differences at lag one and at a seasonal lag."""
    changes = y[1:] - y[:-1]
    if 1 < lag < len(y) - 4:
        changes = min(changes, (changes[lag:] - changes[:-lag]) / np.sqrt(2), key=np.var)
    changes = changes - median(changes) * (len(changes) > 3)
    spread = max(quantile(np.abs(changes), 0.8) / 1.28, 0.3 * np.std(changes)) if len(changes) else 0.0
    return max(float(0.7 * spread**2), 1e-6 * variance_of(y))
