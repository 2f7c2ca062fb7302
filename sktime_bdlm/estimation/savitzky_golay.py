"""The papers' five-point cubic smoothing. It looks ahead, so it only serves to set priors and variances."""

import numpy as np
from numpy.typing import ArrayLike

from sktime_bdlm._checks import check_count, check_numbers
from sktime_bdlm._typing import Array
from sktime_bdlm.estimation.training_data import variance_of

# The hat matrix of a cubic through five points. Their residuals are a multiple of the fourth difference.
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1])
_WEIGHTS = np.eye(5) - np.outer(_FOURTH_DIFFERENCE, _FOURTH_DIFFERENCE) / (_FOURTH_DIFFERENCE @ _FOURTH_DIFFERENCE)


def smooth(values: ArrayLike, passes: int = 10) -> Array:
    """Five-point cubic smoothing: a Savitzky–Golay filter of window 5 and degree 3, fitted at the ends.

    Parameters
    ----------
    values : array-like
        At least five readings, with no gaps.
    passes : int, default=10
        The papers do not give the number. Ten reproduces the prior printed in the cubic paper.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> from sktime_bdlm.priors import smooth
    >>> smooth([0, 0, 35, 0, 0], passes=1).round(6)
    array([-3., 12., 17., 12., -3.])
    """
    numbers = check_numbers("values", values)
    if numbers.ndim != 1 or len(numbers) < 5:
        raise ValueError(f"Smoothing needs a series of at least 5 readings, but there are {numbers.size}.")
    smoothed = numbers - numbers[0]
    for _ in range(check_count("passes", passes, 0)):
        smoothed = np.concatenate(
            [_WEIGHTS[:2] @ smoothed[:5], np.correlate(smoothed, _WEIGHTS[2]), _WEIGHTS[3:] @ smoothed[-5:]]
        )
    return smoothed + numbers[0]


def fixed_obs_var(obs_var: float | str, values: Array) -> float:
    """The V that a forecaster's ``obs_var`` fixes from some readings, or zero if it is left to the likelihood."""
    if obs_var == "smoothing":
        return max(float(np.var(values - smooth(values), ddof=1)), 1e-12 * variance_of(values))
    if obs_var == "sample":
        return variance_of(values)
    return 0.0 if isinstance(obs_var, str) else obs_var
