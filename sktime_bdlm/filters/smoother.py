"""What the Kalman smoother tells of a linear filter's states: its components, its coefficients and its signal."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.components.regressors import squared_sizes
from sktime_bdlm.filters.base import Labels, Parts, Rows
from sktime_bdlm.kernels.filtering import FORECAST_DOF, FORECAST_SCALE, MEAN, NO_TAPE, SIGNAL_VAR
from sktime_bdlm.kernels.observation import SCALE, TIME
from sktime_bdlm.kernels.smoothing import run_smoother
from sktime_bdlm.kernels.steps import compress

if TYPE_CHECKING:
    from sktime_bdlm.filters.linear import LinearFilter

# Long series pass in pieces whose covariances hold about this many numbers.
_PIECE = 2**22


def smooth(first: "LinearFilter", rows: Rows, loadings: Array, of_signal: bool, scale: float = 0.0) -> Array:
    """(2, rows, p) the means and variances, given all rows, of the p linear combinations in the rows of ``loadings``.

    They combine the terms of the signal F'θ if ``of_signal``, and otherwise the states. The variances are multiplied
    by ``scale``, or else by the last tracked scale. The model's offset is left out.
    """
    model, n = first.model, first.model.size
    pieces, starts = list(rows.pieces(_PIECE // (n * max(loadings.shape)))), [first]
    for piece in pieces[:-1]:
        starts.append(starts[-1].run(piece)[0])
    G_transposed, r, N, moments = compress(model.G.T), np.zeros(n), np.zeros((n, n)), []
    for start, piece in zip(starts[::-1], pieces[::-1], strict=True):
        size = len(piece)
        tape = NO_TAPE._replace(gains=np.empty((size, n)), means=np.empty((size, n)), covs=np.empty((size, n, n)))
        end, F, out = start.run(piece, tape)
        scale = scale or end.state.scalars[SCALE]
        weights = np.ascontiguousarray((F if of_signal else np.ones_like(F))[:, None] * loadings)
        times = piece.times - model.origin
        moments.append(run_smoother(G_transposed, start.state.scalars[TIME], times, F, out, tape, r, N, weights))
    means, variances = np.concatenate(moments[::-1], axis=1)
    return np.array([means, scale * np.maximum(variances, 0.0)])


def _from_begin(start: "LinearFilter", rows: Rows, moments: Array) -> Array:
    """Smoothed moments with NaN at the rows before the filter begins."""
    return np.where(rows.times[:, None] < start.begin, np.nan, moments)


def components(start: "LinearFilter", rows: Rows, x_labels: Labels) -> Parts:
    """`Filter.decompose` of a linear filter."""
    model = start.model
    groups: dict[Any, list[int]] = {}
    names = {block.name for block in model.blocks}
    for block, states in zip(model.blocks, model.slices, strict=True):
        labels = [block.name] * block.size if x_labels is None else block.state_labels(x_labels)
        for state, label in enumerate(labels * block.enters_signal, states.start):
            is_taken = x_labels is not None and block.reads_X and label in names
            groups.setdefault(f"{block.name}: {label}" if is_taken else label, []).append(state)
    loadings = np.array([np.isin(np.arange(model.size), states) for states in groups.values()], dtype=float)
    moments = _from_begin(start, rows, smooth(start, rows, loadings, of_signal=True))
    moments[0] += model.offset * (loadings @ model.level > 0)
    return {name: (moments[0, :, i], moments[1, :, i]) for i, name in enumerate(groups)}


def coefficients(start: "LinearFilter", rows: Rows, shifts: Array, over_time: bool) -> Array:
    """`Filter.coefficients` of a linear filter.

    A prior variance that was learned as zero would leave an effect of exactly zero, without any doubt. So the
    variance is the estimate's mean squared error under a prior that lets each column move y by its one-step noise.
    """
    model, n = start.model, start.model.size
    loadings, raised = np.zeros((n, shifts.shape[1])), np.zeros(n)
    end, F, out = start.run(rows)
    noise, squares = np.median(out[:, SIGNAL_VAR]) + model.obs_var, squared_sizes(F)
    features = rows.X if start.regressors is None else start.regressors.advance(rows.times, rows.X)[1]
    for block, states in zip(model.blocks, model.slices, strict=True):
        loadings[states] = block.mean_slopes(rows.times - model.origin, features, len(shifts)) @ shifts
        if block.holds_slopes and block.prior_var is not None:
            current = np.unique(block.columns_read(len(shifts)), return_index=True)[1]
            sizes, prior = squares[states][current], block.prior_var[current]
            least = noise / np.where(sizes > 0, sizes, np.inf)
            # Rows that are no longer kept may have settled a coefficient already.
            is_open = np.diag(start.state.C)[states][current] >= prior / 2
            raised[states][current] = np.maximum(least - prior, 0.0) * is_open

    def moments(first: "LinearFilter") -> Array:
        if over_time:
            return _from_begin(first, rows, smooth(first, rows, loadings.T, of_signal=False))
        # At the last row, the smoothed state is the filtered one.
        last = end if first is start else first.run(rows)[0]
        found = np.full((2, len(rows), shifts.shape[1]), np.nan)
        variances = np.sum(loadings * (last.state.C @ loadings), axis=0)
        found[:, -1] = last.state.m @ loadings, last.scale * np.maximum(variances, 0.0)
        return _from_begin(first, rows, found)

    found = moments(start)
    if raised.any():
        mean, variance = moments(replace(start, state=start.state._replace(C=start.state.C + np.diag(raised))))
        found[1] = np.maximum(found[1], variance + (mean - found[0]) ** 2)
    # A tracked variance that is low just now makes the earlier readings no more precise than they were.
    found[1] *= max(float(np.median(out[:, FORECAST_SCALE])) / end.scale, 1.0)
    return found


def signal(start: "LinearFilter", rows: Rows) -> Array:
    """A pass's output in which the signal's mean and variance are smoothed, and the scale is that around each row."""
    out = np.concatenate([passed[2] for passed in start.runs(rows)])
    whole = np.ones((1, start.model.size))
    out[:, MEAN], out[:, SIGNAL_VAR] = smooth(start, rows, whole, of_signal=True, scale=1.0)[..., 0]
    if np.isfinite(memory := start.variance_memory) and len(readings := np.flatnonzero(~np.isnan(rows.values))):
        later = readings[np.minimum(np.searchsorted(readings, np.arange(len(rows))) + int(memory), len(readings) - 1)]
        later = np.maximum(later, np.arange(len(rows)))
        out[:, FORECAST_SCALE] = (out[:, FORECAST_SCALE] + out[later, FORECAST_SCALE]) / 2
        out[:, FORECAST_DOF] = out[later, FORECAST_DOF]
    return out
