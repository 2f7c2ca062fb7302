"""sktime's labels for the totals of a hierarchy, in which ``"__total"`` stands for every label of its level."""

from collections.abc import Collection, Iterable
from warnings import warn

import numpy as np

from sktime_bdlm._typing import Mask
from sktime_bdlm.series.frames import Frame, Instance, split

TOTAL = "__total"


def is_total(instance: Instance) -> bool:
    """Whether some labels are those of a total."""
    return TOTAL in instance


def nested_totals(instances: Iterable[Instance]) -> set[Instance]:
    """The totals that sktime's ``Aggregator`` forms, by summing over the index levels from the innermost outwards."""
    return {(*own[:kept], *[TOTAL] * (len(own) - kept)) for own in instances for kept in range(len(own))}


def parts_of(totals: Collection[Instance], instances: Iterable[Instance]) -> dict[Instance, list[Instance]]:
    """The bottom series under each total."""
    found: dict[Instance, list[Instance]] = {total: [] for total in totals}
    patterns = {tuple(label == TOTAL for label in total) for total in totals}
    for instance in instances:
        for pattern in patterns:
            total = tuple(TOTAL if is_summed else label for label, is_summed in zip(instance, pattern, strict=True))
            found.get(total, []).append(instance)
    return found


def in_order(instances: Collection[Instance]) -> list[Instance]:
    """Some labels in the order of pandas' ``sort_index``, in which numbers come before text."""
    return sorted(instances, key=lambda instance: [(isinstance(label, str), label) for label in instance])


def total_rows_in(frame: Frame) -> Mask:
    """Which rows of a frame belong to totals."""
    levels = range(frame.index.nlevels - 1)
    return np.any([np.zeros(len(frame), bool), *(frame.index.isin([TOTAL], level) for level in levels)], axis=0)


def X_without_totals(X: Frame | None) -> Frame | None:
    """The rows of X for the bottom series, with a warning if X has others."""
    if X is None or not (is_given := total_rows_in(X)).any():
        return X
    warn("The rows of X for totals are not used. A total gets the mean of its parts' X.", stacklevel=2)
    return X[~is_given]


def without_totals(y: Frame) -> tuple[Frame, set[Instance]]:
    """The bottom series of y, and the labels of its totals. A total that is not the sum of its parts gets a warning."""
    if not (is_given := total_rows_in(y)).any():
        return y, set()
    if is_given.all():
        raise ValueError("y has only totals. Give the bottom series, from which the totals are worked out.")
    series = split(y, "y")
    totals = {instance: own for instance, own in series.items() if is_total(instance)}
    wrong = []
    for total, parts in parts_of(totals, series.keys() - totals.keys()).items():
        ticks, given = totals[total]
        sums, sizes = np.zeros((2, *given.shape))
        for own in map(series.__getitem__, parts):
            is_shared = np.isin(own.ticks, ticks)
            slots, values = np.searchsorted(ticks, own.ticks[is_shared]), np.nan_to_num(own.values[is_shared])
            sums[slots] += values
            sizes[slots] += np.abs(values)
        # The tolerance allows for sums in single precision.
        wrong += [total] * bool((np.abs(given - sums) > 1e-5 * sizes).any())
    if wrong:
        warn(
            f"{len(wrong)} total(s) in y, such as {wrong[0]!r}, differ from the sum of their parts in y. The sums are "
            "used in their place. If a part is missing, add the remainder as a series of its own.",
            stacklevel=2,
        )
    return y[~is_given], set(totals)
