"""A series with some outliers, shifts, bends and episodes, and the posterior probability of that explanation.

The probability is summed over noise models from white noise to a smooth trend. So a shift must beat the explanation
that the level always wanders, and a bend must beat the explanation that the slope always turns.
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.kernels.auxiliary import SHIFT, auxiliary_residuals
from sktime_bdlm.kernels.lanes import WIDTH
from sktime_bdlm.kernels.robust_likelihood import robust_log_likelihoods
from sktime_bdlm.kernels.shock_fit import fit_shocks, likeliest_shock

EPISODE = 3  # the kind of shock after those of `auxiliary_residuals`
# The variances of white noise, the level, the slope and an AR(1), and the coefficient of that AR(1).
_NOISE_MODELS = np.array(
    [
        *([1, level, 0, 0, 0] for level in (0, 0.003, 0.03, 0.3)),
        *([white, 1, 0, 0, 0] for white in (0.5, 0.01)),
        *([0.01, 0, 0, 1, coef] for coef in (0.4, 0.7, 0.9)),
        *([white, 0.03, 0, 1, coef] for white, coef in ((0.01, 0.5), (0.01, 0.8), (3, 0.9))),
        *([1, 0, slope, 0, 0] for slope in (1e-4, 0.01)),
        *([0.01, 1, slope, 0, 0] for slope in (0.01, 0.2, 5)),
    ],
    dtype=float,
)
# The prior expects one outlier in this many readings.
_READINGS_PER_OUTLIER = 100
# It expects this many shifts in a long series, and half as many in one of this many readings.
_EXPECTED_SHIFTS, _SHORT_SERIES = 2.0, 60
# The place of a bend is uncertain by several readings. Its probability at the best place stands for so many places.
_PLACES_OF_BEND = 7.0
_FIRST_SCALES = np.full(len(_NOISE_MODELS), 0.1)


class Shock(NamedTuple):
    """An `OUTLIER`, `SHIFT`, `BEND` or `EPISODE`, by the positions of the readings."""

    kind: int
    first: int
    end: int  # after an episode's last reading, and otherwise after ``first``


class Series(NamedTuple):
    """Readings in units of their standard deviation, with a regressor and the shocks that are known."""

    times: Array  # in usual gaps between readings
    columns: Array  # (readings, 2) the readings and the regressor
    known: Array  # (readings, 3) 1 where a shock of each kind was declared
    least_variance: float  # of a one-step error
    unit: float
    bend_variance: float  # of the prior, by which a bend adds one standard deviation over a quarter of the series
    log_priors: Array  # the log-probability of each kind of shock at one reading

    @classmethod
    def of(cls, times: Array, y: Array, effects: Array, is_known_shift: Mask, least_variance: float) -> "Series":
        """The series of some readings, with the fitted effects of the seasons and X as the regressor."""
        unit, known = float(np.std(y)) or 1.0, np.outer(is_known_shift, np.arange(3) == SHIFT).astype(float)
        columns, least = np.column_stack([y, effects]) / unit, max(least_variance / unit**2, 1e-10)
        shift = _EXPECTED_SHIFTS / (len(times) + _SHORT_SERIES)
        log_priors = np.log([1 / _READINGS_PER_OUTLIER, shift, _PLACES_OF_BEND * shift, shift])
        return cls(times, columns, known, least, unit, (4 / max(float(times[-1] - times[0]), 1)) ** 2, log_priors)


class Explanation:
    """A series with some shocks. A shift or an outlier has a normal prior with the series' standard deviation."""

    def __init__(self, series: Series, shocks: tuple[Shock, ...] = (), scales: Array = _FIRST_SCALES) -> None:
        """``scales`` are first guesses at the factor on each noise model's variances."""
        self.series, self.shocks, self._least_scales = series, shocks, series.least_variance / _one_step_variances()
        self._episodes = [shock for shock in shocks if shock.kind == EPISODE]
        self.is_used = np.ones(len(series.times), bool)  # which readings lie outside the episodes
        times, self._allowed, columns = series.times, series.known.copy(), series.columns
        for kind, first, end in shocks:
            if kind == EPISODE:
                self.is_used[first:end] = False
            else:
                self._allowed[first, kind] = 1.0
        if self._episodes:
            times, self._allowed, columns = (part[self.is_used] for part in (times, self._allowed, columns))
        self._fit = fit_shocks(
            _NOISE_MODELS, self._least_scales, scales, series.bend_variance, times, self._allowed, columns
        )
        self._leader = int(self._fit.log_likelihoods.argmax())

    def with_shocks(self, shocks: tuple[Shock, ...]) -> "Explanation":
        """The same series with other shocks."""
        return Explanation(self.series, shocks, self._fit.scales)

    def without(self, shock: Shock) -> "Explanation":
        """This explanation less one shock."""
        return self.with_shocks(tuple(other for other in self.shocks if other != shock))

    def extended(self) -> "Explanation":
        """This explanation with the likeliest further outlier, shift or bend."""
        kind, place = likeliest_shock(self._fit, self._least_scales, self._allowed, self.series.log_priors)
        first = int(self.is_used.nonzero()[0][place])
        return self.with_shocks((*self.shocks, Shock(kind, first, first + 1)))

    @cached_property
    def adjusted(self) -> Array:
        """The readings less the regressor's effect."""
        return np.asarray(self.series.columns @ [1, -self._fit.sums[self._leader, 2]])

    @cached_property
    def log_posterior(self) -> float:
        """The log-probability of these shocks and the readings, if the noise is normal."""
        return float(np.logaddexp.reduce(self._fit.log_likelihoods) + self._log_prior + self._log_density_of_episodes)

    @cached_property
    def robust_log_posterior(self) -> float:
        """The same if the noise may have heavy tails and come in clusters."""
        errors = self._fit.errors.transpose(0, 2, 1).reshape(-1, len(self._allowed))[: len(_NOISE_MODELS)]
        likelihoods = _robust(errors, self._least_scales) - self._fit.sums[:, 1] / 2
        return float(np.logaddexp.reduce(likelihoods) + self._log_prior + self._log_density_of_episodes)

    def log_odds(self, shock: Shock) -> float:
        """The posterior log-odds of one shock, given the others."""
        return self.robust_log_posterior - self.without(shock).robust_log_posterior

    def size(self, shock: Shock) -> Array:
        """The posterior mean and standard deviation of a shift or a bend, under the likeliest noise model."""
        fit, model, place = self._fit, self._leader, int(self.is_used[: shock.first].sum())
        score, information = fit.statistics[model // WIDTH, :, place, shock.kind, model % WIDTH]
        prior = fit.shock_variances[model, shock.kind]
        variance = fit.scales[model] * prior * max(1 - prior * information, 0)
        return self.series.unit * np.array([prior * score, np.sqrt(variance)])

    @property
    def _log_prior(self) -> float:
        # The length of an episode has a probability of about 2 / length².
        of_lengths = sum(np.log(2 / (end - first) ** 2) for _, first, end in self._episodes)
        return float(sum(self.series.log_priors[shock.kind] for shock in self.shocks) + of_lengths)

    @cached_property
    def _log_density_of_episodes(self) -> float:
        """Within an episode the readings scatter about a level or wander, with the season or without it."""
        total, usual = 0.0, self._fit.scales[self._leader] * _one_step_variances()[self._leader]
        for _, first, end in self._episodes:
            versions = self.adjusted[first:end], self.series.columns[first:end, 0]
            errors = [own for values in versions for own in (np.diff(values), values[1:] - values.mean())]
            # A stretch that is merely quiet is no episode, so its variance is held near the usual one or above.
            total += _robust(np.array(errors), np.full(len(errors), usual / 2)).max()
            # The first reading has the series' own spread, and the variance is one more parameter.
            total -= 0.5 * np.log(2 * np.pi * np.e * max(1, float(np.var(versions[0]))) * (end - first))
        return total


def _robust(errors: Array, least_variances: Array) -> Array:
    """The log-likelihood of each row of errors, if they may have heavy tails and come in clusters."""
    sizes, n = np.sort(np.abs(errors)), errors.shape[1]
    usual = ((sizes[:, (n - 1) // 2] + sizes[:, n // 2]) / (2 * special.ndtri(0.75))) ** 2
    return robust_log_likelihoods(errors, np.column_stack([np.maximum(usual, least_variances), least_variances]))


@cache
def _one_step_variances() -> Array:
    """The variance of each noise model's one-step errors, in a long series."""
    n, count = 200, len(_NOISE_MODELS)
    sums = auxiliary_residuals(_NOISE_MODELS, np.zeros((count, 3)), np.ones(n), np.zeros((n, 3)), np.zeros((n, 2)))[0]
    return np.asarray(np.exp(sums[:, 1] / n))
