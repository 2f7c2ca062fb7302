"""Estimates from a handful of readings, where the likelihood's maximum is far too sure of itself."""

from scipy import special

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.order_statistics import median

# Up to the first count, estimates are those of the prior. From the second on, they are the likelihood's.
_TOO_FEW, _ENOUGH = 12, 30


def prior_share(n_readings: int) -> float:
    """The weight that cautious guesses get against the likelihood's maximum."""
    return min(max((_ENOUGH - n_readings) / (_ENOUGH - _TOO_FEW), 0.0), 1.0)


def inflation(n_readings: int) -> float:
    """The factor on a variance that makes a normal 95% interval as wide as the Student-t's."""
    return float(special.stdtrit(max(n_readings - 2, 3), 0.975) / special.ndtri(0.975)) ** 2


def steady_change(times: Array, values: Array, order: int = 1) -> float:
    """The median difference of some order per step, which no single spike or shift can make large."""
    for _ in range(order):
        gaps, changes = times[1:] - times[:-1], values[1:] - values[:-1]
        times, values = times[1:][gaps > 0], changes[gaps > 0] / gaps[gaps > 0]
    return median(values) if len(values) else 0.0
