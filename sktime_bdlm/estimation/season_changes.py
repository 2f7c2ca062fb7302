"""An abrupt change of a seasonal pattern, found as a shift in the series of each cycle's shape."""

from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.estimation.shock_search import FEWEST_READINGS, explain
from sktime_bdlm.estimation.shocks import Series
from sktime_bdlm.kernels.auxiliary import SHIFT
from sktime_bdlm.kernels.order_statistics import median

# A cycle's shape is its means over at most this many phases, which is four for each day of a week.
_MOST_PHASES = 28


class SeasonChange(NamedTuple):
    """A change of the pattern."""

    first: int  # the position of the first reading with the new pattern
    effects: Array  # (readings,) what the change adds to each reading, about the mean of a cycle
    std: float  # of the effect on one phase


def season_change(turns: Array, residuals: Array, n_phases: int, least_variance: float) -> SeasonChange | None:
    """The clearest change in the pattern of some residuals, whose times are counted in cycles.

    A change that is smaller than the differences between one cycle and the next is left to the evolving season.
    """
    if (n_phases := min(n_phases, _MOST_PHASES)) < 2:
        return None
    # Cycles are counted back from the last reading, and an incomplete first one joins the second.
    back = turns[-1] - turns + 0.5 / n_phases / _MOST_PHASES
    ages, phases = np.minimum(back, np.floor(back[0] + 1 / n_phases) - 1) // 1, (back % 1 * n_phases).astype(int)
    times, cycles = np.unique(-ages, return_inverse=True)
    if len(times) < FEWEST_READINGS:
        return None
    residuals = residuals - (np.bincount(cycles, residuals) / np.bincount(cycles))[cycles]
    counts, sums = (np.bincount(cycles * n_phases + phases, own, len(times) * n_phases) for own in (None, residuals))
    shapes = (sums / np.maximum(counts, 1)).reshape(-1, n_phases)
    split = _clearest_split(shapes)
    before, after = np.median(shapes[:split], axis=0), np.median(shapes[split:], axis=0)
    if np.mean((after - before) ** 2) <= max(median(np.abs(np.diff(shapes, axis=0)).ravel()) ** 2, least_variance):
        return None
    nothing = np.zeros(len(times))
    found = explain(Series.of(times - times[0], _scores(shapes, split), nothing, nothing > 0, 0.0))
    shifts = [shock for shock in found.shocks if shock.kind == SHIFT and abs(shock.first - split) <= 1]
    if not shifts or (size := found.size(shifts[0]))[0] <= 0:
        return None
    effects = (after - before)[phases]
    first = _onset(effects, residuals - before[phases], np.flatnonzero((cycles == split - 1) | (cycles == split)))
    return SeasonChange(first, effects * (np.arange(len(turns)) >= first), float(size[1]))


def _clearest_split(shapes: Array) -> int:
    """The number of cycles before the largest standardised cumulative sum, with at least two on either side."""
    totals, n_before = np.cumsum(shapes - shapes.mean(axis=0), axis=0)[1:-2], np.arange(2, len(shapes) - 1)
    return int(n_before[np.argmax(np.sum(totals**2, axis=1) / (n_before * (len(shapes) - n_before)))])


def _scores(shapes: Array, split: int) -> Array:
    """Each shape measured along the change that the other cycles show, so that its own noise has no say in that."""
    is_after = np.arange(len(shapes))[:, None] >= split
    before, after = (
        ((shapes * side).sum(axis=0) - shapes * side) / (side.sum() - side) for side in (~is_after, is_after)
    )
    lengths = np.maximum(np.linalg.norm(after - before, axis=1), np.finfo(float).tiny)
    return np.asarray(np.sum((shapes - (before + after) / 2) * (after - before), axis=1) / lengths)


def _onset(effects: Array, residuals: Array, candidates: Integers) -> int:
    """The candidate from which on the effects fit the residuals best."""
    gains = (effects * (residuals - effects / 2))[candidates]
    return int(candidates[np.argmax(np.cumsum(gains[::-1])[::-1])])
