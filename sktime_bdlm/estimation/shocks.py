"""A series with some outliers, shifts, bends and episodes, and the posterior probability of that explanation.

The probability is summed over noise models from white noise to a smooth trend. So a shift must beat the explanation
that the level always wanders, and a bend must beat the explanation that the slope always turns.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.kernels.auxiliary import BEND, SHIFT, auxiliary_residuals
from sktime_bdlm.kernels.observation import LASTING
from sktime_bdlm.kernels.order_statistics import median
from sktime_bdlm.kernels.robust_likelihood import robust_log_likelihood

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
_MOST_RESCALINGS = 4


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

    @classmethod
    def of(cls, times: Array, y: Array, effects: Array, is_known_shift: Mask, least_variance: float) -> "Series":
        """The series of some readings, with the fitted effects of the seasons and X as the regressor."""
        unit, known = float(np.std(y)) or 1.0, np.outer(is_known_shift, np.arange(3) == SHIFT).astype(float)
        return cls(times, np.column_stack([y, effects]) / unit, known, max(least_variance / unit**2, 1e-10), unit)


@dataclass(frozen=True)
class Explanation:
    """A series with some shocks. A shift or an outlier has a normal prior with the series' standard deviation."""

    series: Series
    shocks: tuple[Shock, ...]
    assumed_scales: Array  # (models,) the factor on each noise model's variances, as that prior assumes it

    @classmethod
    def of(cls, series: Series) -> "Explanation":
        """The explanation without any shocks."""
        return cls(series, (), np.full(len(_NOISE_MODELS), 0.1)).with_shocks(())

    def with_shocks(self, shocks: tuple[Shock, ...]) -> "Explanation":
        """The same series with other shocks."""
        other = replace(self, shocks=shocks, assumed_scales=self._scales)
        for _ in range(_MOST_RESCALINGS):
            if np.abs(np.log2(other._scales / other.assumed_scales)).max() < 0.5:
                break
            other = replace(other, assumed_scales=other._scales)
        return other

    def without(self, shock: Shock) -> "Explanation":
        """This explanation less one shock."""
        return self.with_shocks(tuple(other for other in self.shocks if other != shock))

    def extended(self) -> "Explanation":
        """This explanation with the likeliest further outlier, shift or bend."""
        sums, statistics, _ = self._pass
        scores, informations = statistics[:, 0], np.maximum(statistics[:, 1], 0)
        explained = scores**2 / (informations + 1 / self._shock_variances[:, None]) * (self._allowed == 0)
        # Fewer readings than it takes to confirm a shift, at either end of the series, are outliers.
        explained[:, :LASTING, SHIFT:] = explained[:, 1 - LASTING :, SHIFT] = explained[:, -LASTING:, BEND] = 0.0
        # Each noise model proposes one place for each kind, and all of them judge each proposal.
        places, kinds = explained.argmax(axis=1).ravel(), np.tile(np.arange(3), len(sums))
        likelihoods = self._fit(np.maximum(sums[:, :1] - explained[:, places, kinds], 0))[1]
        likelihoods -= 0.5 * np.log1p(self._shock_variances[:, kinds] * informations[:, places, kinds])
        best = int(np.argmax(np.logaddexp.reduce(likelihoods) + self._log_priors[kinds]))
        first = int(np.flatnonzero(self.is_used)[places[best]])
        return self.with_shocks((*self.shocks, Shock(int(kinds[best]), first, first + 1)))

    @cached_property
    def is_used(self) -> Mask:
        """Which readings lie outside the episodes."""
        is_used = np.ones(len(self.series.times), bool)
        for episode in self._episodes:
            is_used[episode.first : episode.end] = False
        return is_used

    @cached_property
    def adjusted(self) -> Array:
        """The readings less the regressor's effect."""
        return np.asarray(self.series.columns @ [1, -self._pass[0][self._leader, 2]])

    @cached_property
    def log_posterior(self) -> float:
        """The log-probability of these shocks and the readings, if the noise is normal."""
        return float(np.logaddexp.reduce(self._log_likelihoods) + self._log_prior + self._log_density_of_episodes)

    @cached_property
    def robust_log_posterior(self) -> float:
        """The same if the noise may have heavy tails and come in clusters."""
        sums, _, errors = self._pass
        likelihoods = np.array(list(map(_robust, errors, self._least_scales))) - sums[:, 1] / 2
        return float(np.logaddexp.reduce(likelihoods) + self._log_prior + self._log_density_of_episodes)

    def log_odds(self, shock: Shock) -> float:
        """The posterior log-odds of one shock, given the others."""
        return self.robust_log_posterior - self.without(shock).robust_log_posterior

    def size(self, shock: Shock) -> Array:
        """The posterior mean and standard deviation of a shift or a bend, under the likeliest noise model."""
        model, place = self._leader, int(self.is_used[: shock.first].sum())
        (score, information), prior = (
            self._pass[1][model, :, place, shock.kind],
            self._shock_variances[model, shock.kind],
        )
        variance = self._scales[model] * prior * max(1 - prior * information, 0)
        return self.series.unit * np.array([prior * score, np.sqrt(variance)])

    @property
    def _episodes(self) -> list[Shock]:
        return [shock for shock in self.shocks if shock.kind == EPISODE]

    @cached_property
    def _shock_variances(self) -> Array:
        """(models, 3) in units of the scales. A bend adds one standard deviation over a quarter of the series."""
        return np.outer(1 / self.assumed_scales, [1, 1, (4 / max(float(np.ptp(self.series.times)), 1)) ** 2])

    @cached_property
    def _allowed(self) -> Array:
        allowed = self.series.known.copy()
        for kind, first, _ in set(self.shocks) - set(self._episodes):
            allowed[first, kind] = 1.0
        return allowed[self.is_used]

    @cached_property
    def _pass(self) -> tuple[Array, Array, Array]:
        times, columns = self.series.times[self.is_used], self.series.columns[self.is_used]
        gaps = np.diff(times, prepend=times[0])
        return auxiliary_residuals(_NOISE_MODELS, self._shock_variances, gaps, self._allowed, columns - columns[0])

    @property
    def _least_scales(self) -> Array:
        return self.series.least_variance / _one_step_variances()

    def _fit(self, squares: Array) -> tuple[Array, Array]:
        """The best scales and the log-likelihoods, for (models, any number) sums of squares."""
        n = len(self._allowed)
        scales = np.maximum(squares / n, self._least_scales[:, None])
        return scales, -0.5 * (n * np.log(2 * np.pi * scales) + squares / scales + self._pass[0][:, 1:2])

    @cached_property
    def _scales(self) -> Array:
        return self._fit(self._pass[0][:, :1])[0][:, 0]

    @cached_property
    def _log_likelihoods(self) -> Array:
        return self._fit(self._pass[0][:, :1])[1][:, 0]

    @cached_property
    def _leader(self) -> int:
        return int(self._log_likelihoods.argmax())

    @property
    def _log_priors(self) -> Array:
        """The log-probability of each kind of shock at one reading."""
        shift = _EXPECTED_SHIFTS / (len(self.series.times) + _SHORT_SERIES)
        return np.log([1 / _READINGS_PER_OUTLIER, shift, _PLACES_OF_BEND * shift, shift])

    @property
    def _log_prior(self) -> float:
        # The length of an episode has a probability of about 2 / length².
        of_lengths = sum(np.log(2 / (end - first) ** 2) for _, first, end in self._episodes)
        return float(self._log_priors[[shock.kind for shock in self.shocks]].sum() + of_lengths)

    @cached_property
    def _log_density_of_episodes(self) -> float:
        """Within an episode the readings scatter about a level or wander, with the season or without it."""
        total, usual = 0.0, self._scales[self._leader] * _one_step_variances()[self._leader]
        for _, first, end in self._episodes:
            versions = self.adjusted[first:end], self.series.columns[first:end, 0]
            errors = [own for values in versions for own in (np.diff(values), values[1:] - values.mean())]
            # A stretch that is merely quiet is no episode, so its variance is held near the usual one or above.
            total += max(_robust(own, usual / 2) for own in errors)
            # The first reading has the series' own spread, and the variance is one more parameter.
            total -= 0.5 * np.log(2 * np.pi * np.e * max(1, float(np.var(versions[0]))) * (end - first))
        return total


def _robust(errors: Array, least_variance: float) -> float:
    usual = max((median(np.abs(errors)) / special.ndtri(0.75)) ** 2, least_variance)
    return float(robust_log_likelihood(errors, usual, least_variance))


@cache
def _one_step_variances() -> Array:
    """The variance of each noise model's one-step errors, in a long series."""
    n, count = 200, len(_NOISE_MODELS)
    sums = auxiliary_residuals(_NOISE_MODELS, np.zeros((count, 3)), np.ones(n), np.zeros((n, 3)), np.zeros((n, 2)))[0]
    return np.asarray(np.exp(sums[:, 1] / n))
