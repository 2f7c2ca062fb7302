"""Forward selection, for the dummies and features that are too many for a model to hold them all."""

import numpy as np
from scipy.ndimage import median_filter

from sktime_bdlm._typing import Array, Integers

_MOST_DUMMIES = 30
# There are some thousand dummies to try, so each needs this t-statistic.
_SIGNIFICANT = 4.0
# A residual is compared with the median of this many around it.
_NEIGHBOURS = 15


def select_dummies(keys: Integers, residuals: Array) -> Integers:
    """Forward selection of dummies by t-statistic. Each row has some (rows, kinds) keys; a negative key is none."""
    z = residuals - median_filter(residuals, _NEIGHBOURS, mode="mirror")
    z = z / max(float(np.quantile(np.abs(z), 0.8)) / 1.28, 1e-3 * float(np.std(z)), np.finfo(float).tiny)
    distinct, slots = np.unique(keys, return_inverse=True)
    slots, chosen = slots.reshape(keys.shape), []
    counts = np.bincount(slots.ravel())
    for _ in range(_MOST_DUMMIES):
        means, squares = (np.bincount(slots.ravel(), np.repeat(z**power, keys.shape[1])) / counts for power in (1, 2))
        # The spread among a key's rows counts against it, so that one wild reading proves nothing.
        spread = np.sqrt(np.maximum(squares - means**2, 0) * counts / np.maximum(counts - 1, 1) + 1)
        statistics = np.abs(means) * np.sqrt(counts) / spread * (counts > 1) * (distinct >= 0)
        if statistics[best := int(statistics.argmax())] < _SIGNIFICANT:
            break
        chosen.append(distinct[best])
        z = z - means[best] * (slots == best).any(axis=1)
    return np.unique(np.array(chosen, dtype=int))


def select_columns(y: Array, X: Array, count: int) -> Integers:
    """Forward stepwise regression: the positions of at most ``count`` columns of X, each the best given the earlier."""
    squares, products = np.sum(X**2, axis=0), y @ X
    basis, least, chosen = np.empty((0, len(y))), 1e-8 * squares, list[int]()
    while len(chosen) < count and (is_open := squares > least).any():
        chosen.append(int(np.argmax(np.where(is_open, products**2 / np.where(is_open, squares, 1), -1))))
        direction = X[:, chosen[-1]] - basis @ X[:, chosen[-1]] @ basis
        direction /= np.linalg.norm(direction)
        overlaps, basis = direction @ X, np.vstack([basis, direction])
        squares, products = squares - overlaps**2, products - overlaps * (direction @ y)
    return np.array(chosen, dtype=int)
