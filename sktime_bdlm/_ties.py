"""Matching rows by their rising times, where several rows may share a time. Such rows are matched in order."""

import numpy as np

from sktime_bdlm._typing import Array, Integers, Mask


def ranks_in_ties(times: Array | Integers) -> Integers:
    """The position of each row among the rows at its time."""
    return np.arange(len(times)) - np.searchsorted(times, times)


def counts_at(available: Array | Integers, times: Array | Integers) -> Integers:
    """The number of available rows at each of some times."""
    return np.searchsorted(available, times, side="right") - np.searchsorted(available, times)


def matching_rows(available: Array | Integers, times: Array | Integers) -> tuple[Integers, Mask]:
    """For each time, the position of its row among the available ones, and whether that row is at the time.

    If a time has too few available rows, its last one is repeated. If it has none, the row before it stands in.
    """
    first, end = (np.searchsorted(available, times, side=side) for side in ("left", "right"))
    return np.clip(first + ranks_in_ties(times), 0, np.maximum(end - 1, 0)), end > first
