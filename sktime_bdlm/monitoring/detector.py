"""`monitor` as an sktime detector."""

from typing import Any, Self
from warnings import warn

import numpy as np
import pandas as pd
from sktime.detection.base import BaseDetector
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm.base.saving import Saved
from sktime_bdlm.components import Trend
from sktime_bdlm.forecasters.bdlm import BDLM
from sktime_bdlm.kernels.observation import THRESHOLD, WIDER
from sktime_bdlm.monitoring.calibration import Rule
from sktime_bdlm.monitoring.replay import rewound
from sktime_bdlm.monitoring.table import judge
from sktime_bdlm.rolling.checks import chosen
from sktime_bdlm.series.frames import split


class BayesFactorDetector(Saved, BaseDetector):
    """Find the readings that `monitor` raises an alarm for, in one series.

    Rows after the training data are judged as its continuation. Rows within the training period are
    filtered again with the fitted parameters, so ``fit_predict`` searches a history. Time comes from
    the index; that of an array counts from 0. Scores are −log of the cumulative Bayes factor.

    Parameters
    ----------
    forecaster : sktime forecaster with intervals
        A clone of it is fitted.
    target : column name, optional
        The column that holds the reading; by default the first. The others are regressors.
    k : float, default=3
    threshold : float, default=0.15
    false_alarm_rate : float, optional
    coverage : float, optional
        All four as in `monitor`.

    Attributes
    ----------
    forecaster_ : sktime forecaster
        The fitted clone. ``update`` gives it new readings and keeps its parameters.

    Examples
    --------
    >>> from sktime_bdlm import BayesFactorDetector, SeasonalARBDLM
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, X = make_bridge_strain(524)
    >>> y.iloc[510] += 40
    >>> frame = X.assign(strain=y)
    >>> detector = BayesFactorDetector(SeasonalARBDLM(outliers="downweight"), "strain", false_alarm_rate=0.003)
    >>> detector.fit(frame[:500]).predict(frame[500:])["ilocs"].tolist()
    [10]
    """

    _tags = {
        "authors": "sktime_bdlm developers",
        "maintainers": "sktime_bdlm developers",
        "task": "anomaly_detection",
        "learning_type": "unsupervised",
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:update": True,
    }

    def __init__(
        self,
        forecaster: BaseForecaster,
        target: Any = None,
        *,
        k: float = WIDER,
        threshold: float = THRESHOLD,
        false_alarm_rate: float | None = None,
        coverage: float | None = None,
    ) -> None:
        self.forecaster = forecaster
        self.target = target
        self.k = k
        self.threshold = threshold
        self.false_alarm_rate = false_alarm_rate
        self.coverage = coverage
        super().__init__()

    def _check_X(self, X: Any) -> pd.DataFrame:
        """Let pandas objects through to our own checks, which are shorter-spoken than sktime's."""
        frame = pd.DataFrame(X) if isinstance(X, pd.Series | pd.DataFrame) else super()._check_X(X)
        if frame.index.nlevels > 1:
            raise ValueError("BayesFactorDetector takes one series, and X is a panel. Use monitor for panels.")
        if frame.empty:
            raise ValueError("X is empty. Give at least one reading.")
        split(frame[[]], "X")
        return frame

    def _separate(self, frame: pd.DataFrame, target: Any) -> tuple[pd.Series, pd.DataFrame | None]:
        """The readings and the regressors."""
        if target not in frame:
            raise ValueError(f"X has no column {target!r}. Its columns are {list(frame)!r:.80}.")
        return frame[target], frame.drop(columns=target) if frame.shape[1] > 1 else None

    def _rule(self) -> Rule:
        return Rule.checked(self.k, self.threshold, self.false_alarm_rate, self.coverage)

    def _fit(self, X: pd.DataFrame) -> Self:
        if not isinstance(self.forecaster, BaseForecaster):
            raise TypeError(f"forecaster must be an sktime forecaster, not {type(self.forecaster).__name__}.")
        self._rule()
        y, regressors = self._separate(X, X.columns[0] if self.target is None else self.target)
        self.forecaster_ = self.forecaster.clone().fit(y, X=regressors)
        chosen(self.forecaster_)
        self._target, self._last = y.name, None
        return self

    def _readings(self, frame: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame | None]:
        """`_separate` after fit. A lone column is the reading, whatever it is called."""
        is_lone = frame.shape[1] == 1 and self.target is None
        y, X = self._separate(frame, frame.columns[0] if is_lone else self._target)
        return y.rename(self._target), X

    def _judge(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Whether each row is an alarm, and its score, by position."""
        y, X = self._readings(frame)
        trained = chosen(self.forecaster_)
        forecaster = rewound(trained, y.index)
        result = pd.DataFrame({"alarm": np.zeros(len(y), dtype=bool), "scores": np.nan})
        skipped = len(y)
        if forecaster is not trained or y.index[-1] > trained.cutoff[0]:
            table = judge(forecaster, y, X, self._rule(), self._last if forecaster is trained else None, trained)
            skipped -= len(table)
            factors = np.maximum(table["cumulative_bayes_factor"], np.finfo(float).tiny)
            result.loc[skipped:, "alarm"] = table["alarm"].to_numpy()
            result.loc[skipped:, "scores"] = -np.log(factors.where(table["z"].notna())).to_numpy()
        if y.iloc[:skipped].notna().any():
            warn(f"The first {skipped} rows are older than what the forecaster keeps, and get no alarm.", stacklevel=2)
        return result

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

    def update(self, X: Any, y: Any = None) -> Self:
        """Absorb the rows that are later than the cutoff, and carry their evidence on to the next call."""
        self.check_is_fitted()
        frame = self._check_X(X)
        frame = frame[frame.index > self.forecaster_.cutoff[0]]
        if len(frame):
            readings, regressors = self._readings(frame)
            trained = chosen(self.forecaster_)
            table = judge(trained, readings, regressors, self._rule(), self._last, trained)
            self.forecaster_.update(readings, X=regressors, update_params=False)
            self._last = table.iloc[-1:].copy()
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Judge the rows of X, and only then absorb them."""
        alarms = self.predict(X)
        self.update(X)
        return alarms

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        level = BDLM([("level", Trend())])
        return [{"forecaster": level}, {"forecaster": level.clone(), "k": 2.5, "false_alarm_rate": 0.05}]
