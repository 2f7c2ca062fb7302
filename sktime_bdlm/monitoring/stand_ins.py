"""Stand-ins for missing regressors, which follow the columns that still report."""

from dataclasses import replace
from typing import Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array

# The columns' changes are compared over this many rows.
_LAG = 12


@value("stand_ins")
class StandIns:
    """How the columns of X change together, and where each last stood."""

    cov: Array  # of the changes in one row
    last: Array  # (columns,) recorded or not
    doubt: Array  # (columns,) the variance that each stand-in has gathered
    ceilings: Array  # (columns,) for that: the variances of the columns themselves
    n_dark: Array | float = 0.0  # (columns,) the rows for which each has been missing

    @classmethod
    def of(cls, X: Array) -> Self:
        """The stand-ins before some reference rows."""
        lag = max(min(_LAG, len(X) // 4), 1)
        changes = X[lag:] - X[:-lag]
        is_known, changes = ~np.isnan(changes), np.nan_to_num(changes)
        reach = 3 * np.quantile(np.abs(changes), 0.98, axis=0) if changes.size else 0.0
        changes = np.clip(changes, -reach, reach)
        stds = np.sqrt(np.sum(changes**2, axis=0) / np.maximum(is_known.sum(axis=0), 1) / lag)
        # Each pair's correlation is from the rows that both have, so the whole must be made positive again.
        squares = (changes**2).T @ is_known
        values, vectors = np.linalg.eigh(changes.T @ changes / np.maximum(np.sqrt(squares * squares.T), 1e-300))
        cov = (vectors * np.maximum(values, 0.01)) @ vectors.T * np.outer(stds, stds)
        first = X[np.argmax(~np.isnan(X), axis=0), np.arange(X.shape[1])]
        return cls(cov, first, np.zeros(len(first)), np.nanvar(X, axis=0))

    def advance(self, X: Array) -> tuple[Self, Array, Array, Array]:
        """The stand-ins after some rows, and for each value: itself or its stand-in, its variance, and its `n_dark`."""
        filled, noise, doubt, missing = X.copy(), np.zeros(X.shape), self.doubt.copy(), np.isnan(X)
        was_missing = np.vstack([doubt > 0, missing[:-1]])
        for t in np.flatnonzero((missing | was_missing).any(axis=1)):
            last, dark, steady = filled[t - 1] if t else self.last, missing[t], ~(missing[t] | was_missing[t])
            steady &= np.diag(self.cov) > 0
            gain = np.linalg.solve(self.cov[np.ix_(steady, steady)], self.cov[np.ix_(steady, dark)])
            filled[t, dark] = last[dark] + (X[t] - last)[steady] @ gain
            doubt[dark] += np.diag(self.cov)[dark] - np.sum(gain * self.cov[np.ix_(steady, dark)], axis=0)
            noise[t] = doubt = np.minimum(doubt, self.ceilings) * dark
        order = np.arange(1.0, len(X) + 1)[:, None]
        n_dark = order - np.maximum.accumulate(np.where(missing, -self.n_dark, order))
        return replace(self, last=filled[-1], doubt=doubt, n_dark=n_dark[-1]), filled, noise, n_dark
