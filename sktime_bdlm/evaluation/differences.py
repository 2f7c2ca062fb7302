"""Whether a lead in a backtest is more than luck."""

import numpy as np
from scipy import fft, special

from sktime_bdlm._typing import Array, Integers


def mean_with_interval(differences: Array, origins: Integers, overlap: float) -> tuple[float, float, float]:
    """The mean of some differences in loss, and its 95% interval, as in the test of Diebold and Mariano (1995).

    ``origins`` numbers the origin of each, and ``overlap`` origins in a row share targets. The variance comes from
    the slowest cosines of the sums by origin, which gives a Student-t with as many degrees of freedom (Lazarus,
    Lewis, Stock and Watson, 2018). A backtest too short for one of them leaves the interval unbounded.
    """
    mean = float(differences.mean())
    if np.isnan(mean) or not differences.any():
        return mean, mean, mean
    sums = np.bincount(np.unique(origins, return_inverse=True)[1], differences - mean)
    count = int(min(0.4 * len(sums) ** (2 / 3) + 1, len(sums) / (2 * max(overlap, 1))))
    if count < 1:
        return mean, -np.inf, np.inf
    variance = np.mean(fft.dct(sums, norm="ortho")[1 : count + 1] ** 2) * len(sums) / len(differences) ** 2
    reach = float(special.stdtrit(count, 0.975) * np.sqrt(variance))
    return mean, mean - reach, mean + reach
