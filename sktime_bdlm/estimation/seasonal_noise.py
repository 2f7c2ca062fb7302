"""How the size of the residuals varies with the phase of a season."""

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.components.profiles import ClockedPeriod, SeasonalNoise
from sktime_bdlm.kernels.order_statistics import quantile

_MOST_PHASES = 48
# The sampling variance comes from leaving out one cycle at a time, and its inverse has a mean from four cycles on.
_FEWEST_CYCLES = 4
# Each residual counts as larger by this share of their mean size, so that no phase is forecast without any doubt.
_LEAST_SIZE = 0.05
# The prior variance of the first harmonic of the log-sizes is one of these. Each higher harmonic's falls as 1/j².
_PRIOR_VARIANCES = np.append(0.0, 2.0 ** np.arange(-12, 2))
# Noise that is the same at all phases has this prior probability, and the other variances share the rest.
_CHANCE_OF_EVEN_NOISE = 0.8


def seasonal_noise(cycle: ClockedPeriod, times: Array, residuals: Array, gap: float) -> SeasonalNoise | None:
    """The mean absolute residual at each phase, shrunk towards a constant, or None if there is nothing to learn from.

    The harmonics of its logarithm have normal priors, so each keeps the share that its sampling variance allows.
    """
    if (count := min(round(cycle.period / gap), _MOST_PHASES)) < 2:
        return None
    distinct, cycles = np.unique(np.floor(cycle.turns(times) + 0.5 / count), return_inverse=True)
    sizes = np.minimum(np.abs(residuals), quantile(np.abs(residuals), 0.99))
    if len(distinct) < _FEWEST_CYCLES or not sizes.any():
        return None
    cells, shape = cycles * count + cycle.slots(times, count), (len(distinct) + 1, count)
    roots = np.sqrt(sizes)
    by_cycle = (np.bincount(cells, own, shape[0] * count).reshape(shape) for own in (roots / roots.mean(), None))
    # Each row leaves one cycle out, but for the last, which leaves out an empty one.
    sums, counts = (part.sum(axis=0) - part for part in by_cycle)
    # A phase without readings gets the mean size.
    harmonics = np.fft.rfft(np.log(((sums + 1e-9) / (counts + 1e-9)) ** 2 + _LEAST_SIZE))[:, 1:] / count
    amplitudes, jackknife = harmonics[-1], harmonics[:-1]
    doubt = np.var(jackknife, axis=0) * (len(distinct) - 1) ** 2 / (len(distinct) - 3) + 1e-12
    prior = np.outer(_PRIOR_VARIANCES, np.arange(1.0, len(amplitudes) + 1) ** -2)
    log_weights = -np.sum(np.log(prior + doubt) + np.abs(amplitudes) ** 2 / (prior + doubt), axis=1)
    log_weights[0] += special.logit(_CHANCE_OF_EVEN_NOISE) + np.log(len(prior) - 1)
    kept = special.softmax(log_weights) @ (prior / (prior + doubt))
    factors = np.exp(count * np.fft.irfft(np.append(0, kept * amplitudes), count))
    return SeasonalNoise(cycle, factors / np.sqrt(np.mean(factors**2)))
