"""What the detectors share: one frame of a reading and its regressors, and sktime's forms of output."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.detection.base import BaseDetector

from sktime_bdlm.base.saving import Saved
from sktime_bdlm.series.frames import split


class FrameDetector(Saved, BaseDetector):
    """A subclass has the parameter ``target``, and writes `_fit`, `_judge` and `update`."""

    _tags = {
        "authors": "sktime_bdlm developers",
        "maintainers": "sktime_bdlm developers",
        "task": "anomaly_detection",
        "learning_type": "unsupervised",
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:update": True,
    }

    target: Any
    _target: Any  # the name of the reading in training

    def _judge(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Whether each row is an ``alarm``, and its ``scores``, by position."""
        raise NotImplementedError

    def _check_X(self, X: Any) -> pd.DataFrame:
        """Let pandas objects through to our own checks, which are shorter-spoken than sktime's."""
        frame = pd.DataFrame(X) if isinstance(X, pd.Series | pd.DataFrame) else super()._check_X(X)
        if frame.index.nlevels > 1:
            raise ValueError(f"{type(self).__name__} takes one series, and X is a panel. Use monitor for panels.")
        if frame.empty:
            raise ValueError("X is empty. Give at least one reading.")
        split(frame[[]], "X")
        return frame

    def _separate(self, frame: pd.DataFrame, target: Any) -> tuple[pd.Series, pd.DataFrame | None]:
        """The readings and the regressors."""
        if target not in frame:
            raise ValueError(f"X has no column {target!r}. Its columns are {list(frame)!r:.80}.")
        return frame[target], frame.drop(columns=target) if frame.shape[1] > 1 else None

    def _readings(self, frame: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame | None]:
        """`_separate` after fit. A lone column is the reading, whatever it is called."""
        is_lone = frame.shape[1] == 1 and self.target is None
        y, X = self._separate(frame, frame.columns[0] if is_lone else self._target)
        return y.rename(self._target), X

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"ilocs": np.flatnonzero(self._judge(X)["alarm"])})

    def _predict_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        table = self._judge(X)
        return table.loc[table["alarm"], ["scores"]].reset_index(drop=True)

    def _transform_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        return self._judge(X)[["scores"]].set_axis(X.index)

    def predict_points(self, X: Any) -> pd.DataFrame:
        """The positions of the alarms, as from `predict`."""
        return self.predict(X)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit, and label each row of X: 1 for an alarm and 0 otherwise."""
        return self.fit(X, y).transform(X)

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Detect alarms in the rows of X, and then update the detector with those rows."""
        alarms = self.predict(X)
        self.update(X)
        return alarms
