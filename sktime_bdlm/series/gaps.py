"""The gaps of a panel's series, and their smoothed distributions."""

from typing import NamedTuple

import numpy as np

from sktime_bdlm._checks import check_size
from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.kernels.steps import nearest_steps
from sktime_bdlm.series import notices
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.panel import Panel


class Gaps(NamedTuple):
    """The missing readings of one series."""

    times: Array
    distribution: Distribution


def _with_omitted(rows: Rows, after: float, until: float, panel: Panel) -> Rows:
    """Some rows with a NaN row for each step in a span that has none nearest to it."""
    first, last = nearest_steps(np.array([after, until]))
    check_size(int(last - first) * len(panel.tracks) * (4 + rows.X.shape[1]))
    omitted = np.setdiff1d(np.arange(first + 1, last + 1), nearest_steps(rows.times)).astype(float)
    return rows.with_gaps(omitted[~panel.clock.is_closed(omitted)])


def find_gaps(panel: Panel, y: Frame | None, X: Frame | None) -> dict[Key, Gaps]:
    """The gaps of the rows of y that follow the cutoff, or else of the kept rows."""
    rows, clock = {}, panel.clock
    cutoffs = {key: float(clock.times(np.array([track.cutoff]))[0]) for key, track in panel.tracks.items()}
    if y is None:
        for key, track in panel.tracks.items():
            if len(kept := track.rows):
                rows[key] = _with_omitted(kept, kept.times[0], cutoffs[key], panel)
    else:
        for new in panel.arrivals(y, X):
            rows[new.key] = _with_omitted(new.rows, cutoffs[new.key], new.rows.times[-1], panel)
    found = panel.smoothed(rows, from_start=y is None)
    missing = {key: np.isnan(own.values) for key, own in rows.items()}
    notices.warn_of(
        (
            panel.name_of(key),
            "has no X at some missing readings. The last value of X is carried forward, and the intervals do not "
            "allow for that. Give X there, or fit with forecast_X.",
        )
        for key, own in rows.items()
        if np.isnan(np.delete(own.X[missing[key]], panel.unknown_X, axis=1)).any()
    )
    return {key: Gaps(own.times[missing[key]], found[key][missing[key]]) for key, own in rows.items()}
