"""Runs of one value that are too long for chance: the time before a launch, a stock-out, or a stuck sensor."""

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array

# Before other runs are seen, a run goes on as often as any reading repeats. That guess counts as this many readings.
_PRIOR_READINGS = 10.0
# A run is improbable if the logarithm of its chance, anywhere in the series, is below minus this number. In a
# continuous series that takes about six equal readings.
_RARITY = 12.0


def still_runs(values: Array) -> list[tuple[int, int]]:
    """The first position and the end of each run that the repeats elsewhere in the series cannot explain.

    A reading repeats the one before with a probability that depends on whether that one was a repeat, as in a
    two-state Markov chain. Both probabilities are learned from the other runs.
    """
    if not (values[1:] == values[:-1]).any():
        return []
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    repeats = np.diff(firsts, append=len(values)) - 1
    goes_on, is_run = np.maximum(repeats - 1, 0), repeats > 0
    n_others = len(values) - repeats
    rate = (repeats.sum() - repeats + 0.5) / (n_others + 1)
    a = goes_on.sum() - goes_on + _PRIOR_READINGS * rate
    b = is_run.sum() - is_run + _PRIOR_READINGS * (1 - rate)
    log_chances = (
        np.log((is_run.sum() - is_run + 0.5) / len(firsts)) + special.betaln(a + goes_on, b) - special.betaln(a, b)
    )
    is_rare = is_run & (log_chances + np.log(len(firsts)) < -_RARITY) & (len(firsts) > 1)
    return [
        (first, first + count + 1)
        for first, count in zip(firsts[is_rare].tolist(), repeats[is_rare].tolist(), strict=True)
    ]
