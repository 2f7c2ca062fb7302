"""The search for breaks, as an sktime detector."""

from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_bdlm._typing import Array
from sktime_bdlm.components.events import IGNORE
from sktime_bdlm.estimation.shock_search import MOST_SHOCKS
from sktime_bdlm.estimation.training_data import SHORTEST_WINDOW
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.forecasters.auto import AutoBDLM
from sktime_bdlm.kernels.observation import LASTING
from sktime_bdlm.monitoring.frame_detector import FrameDetector
from sktime_bdlm.series.clock import Clock

# An episode of fewer readings is a run of outliers, and no segment.
_SHORTEST_SEGMENT = 2 * LASTING
# In a series of this many readings, outliers and other changes may have crowded some changes out of the search.
_LONG_SERIES = 2000


class ChangePointDetector(FrameDetector):
    """An offline change point detector, which searches a whole series for the starts of new segments.

    A segment begins where the level shifts, the slope or the seasonal pattern changes, and at both ends of a
    temporary disturbance. The search is the one that `AutoBDLM` uses for breaks: it allows for seasons, regressors,
    outliers and autocorrelation, so a random walk or a smooth curve has no change points. It does not look for
    changes of variance alone.

    ``fit`` learns nothing, and ``predict`` searches the rows that it is given. Scores are the sizes of the changes
    in standard errors. For their kinds and sizes, see ``AutoBDLM().fit(y).get_interventions()``.

    Parameters
    ----------
    target : column name, optional
        The column that holds the reading; by default the first. The others are regressors.
    sp : float, str, list or None, default="auto"
        The periods, as in `AutoBDLM`.

    References
    ----------
    de Jong and Penzer (1998). Diagnosing shocks in time series. Journal of the American Statistical Association.

    Examples
    --------
    >>> from sktime_bdlm import ChangePointDetector
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, _ = make_bridge_strain(240)
    >>> y.iloc[150:] += 60
    >>> ChangePointDetector().fit_predict(y)["ilocs"].tolist()
    [150]
    """

    _tags = {"task": "change_point_detection", "capability:update": False}

    def __init__(self, target: Any = None, *, sp: Any = "auto") -> None:
        self.target = target
        self.sp = sp
        super().__init__()

    def _fit(self, X: pd.DataFrame) -> Self:
        self._target = self._separate(X, X.columns[0] if self.target is None else self.target)[0].name
        return self

    def _judge(self, frame: pd.DataFrame) -> pd.DataFrame:
        y, X = self._readings(frame)
        if y.isna().all():
            raise ValueError("X has no readings: every value is NaN.")
        if X is not None and (empty := X[y.notna()].isna().all()).any():
            raise ValueError(f"Column {empty.idxmax()!r} is NaN wherever there are readings. Drop it.")
        panel = AutoBDLM()._empty_panel(y, X)
        (arrival,) = panel.arrivals(y, X)
        rows = arrival.rows[arrival.positions]
        times, sizes = self._changes(rows, panel.clock).T
        readings, scores = len(y) - len(rows) + np.flatnonzero(~np.isnan(rows.values)), np.zeros(len(y))
        np.maximum.at(scores, readings[np.searchsorted(rows.observed().times, times)], sizes)
        return pd.DataFrame({"alarm": scores > 0, "scores": scores})

    def _changes(self, rows: Rows, clock: Clock) -> Array:
        """(changes, 2) the time and the score of each."""
        rows, changes = rows.from_first_reading(), []
        model, times = AutoBDLM(self.sp, estimation_window=max(len(rows), SHORTEST_WINDOW)), rows.observed().times
        for event in model._prepare(rows, clock)[0].breaks:
            edges = [event.start, event.after_end] if event.kind == IGNORE else [event.start]
            if event.kind != IGNORE or event.covers(times).sum() >= _SHORTEST_SEGMENT:
                score = abs(event.mean) / max(event.std, 1e-9 * abs(event.mean), np.finfo(float).tiny)
                changes += [(edge, max(score, 1e-9)) for edge in edges if times[0] < edge <= times[-1]]
        if 2 * len(changes) < MOST_SHOCKS and (len(changes) < 2 or len(times) < _LONG_SERIES):
            return np.reshape(sorted(changes), (-1, 2))
        # One search holds only so many shocks, so it is made again on either side of the middle segment's centre.
        cut = np.searchsorted(rows.times, np.median(np.sort(np.array(changes)[:, 0])[: len(changes) // 2 * 2]))
        return np.vstack([self._changes(rows[:cut], clock), self._changes(rows[cut:], clock)])

    def update(self, X: Any, y: Any = None) -> Self:
        """Check the rows and keep nothing, since each call of ``predict`` searches only the rows that it is given."""
        self.check_is_fitted()
        self._check_X(X)
        return self

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{}, {"sp": None}]
