"""`monitor` as an sktime detector."""

from typing import Any, Self
from warnings import warn

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._checks import check_choice
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.components import Trend
from sktime_bdlm.forecasters.bdlm import BDLM
from sktime_bdlm.kernels.observation import THRESHOLD, WIDER
from sktime_bdlm.monitoring.calibration import Rule
from sktime_bdlm.monitoring.frame_detector import FrameDetector
from sktime_bdlm.monitoring.replay import rewound
from sktime_bdlm.monitoring.table import judge
from sktime_bdlm.rolling.checks import chosen


class BayesFactorDetector(FrameDetector):
    """An sktime anomaly detector for one series, which flags the readings that raise an alarm in `monitor`.

    Rows after the training data are treated as a continuation of the training series. Rows within the training
    period are filtered again with the fitted parameters, so ``fit_predict`` searches the training data. Times come
    from the index, and the rows of an array are numbered from 0. Scores are −log of the cumulative Bayes factor.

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
        All four as in `monitor`. So ``false_alarm_rate`` is the share of fault-free readings that raise an alarm,
        and ``coverage`` raises an alarm for each reading outside the central prediction interval of that
        probability.
    episodes : bool, default=False
        Whether to give only the first alarm of each episode, as `alarm_episodes` groups them.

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

    def __init__(
        self,
        forecaster: BaseForecaster,
        target: Any = None,
        *,
        k: float = WIDER,
        threshold: float = THRESHOLD,
        false_alarm_rate: float | None = None,
        coverage: float | None = None,
        episodes: bool = False,
    ) -> None:
        self.forecaster = forecaster
        self.target = target
        self.k = k
        self.threshold = threshold
        self.false_alarm_rate = false_alarm_rate
        self.coverage = coverage
        self.episodes = episodes
        super().__init__()

    def _rule(self) -> Rule:
        return Rule.checked(self.k, self.threshold, self.false_alarm_rate, self.coverage)

    def _fit(self, X: pd.DataFrame) -> Self:
        if not isinstance(self.forecaster, BaseForecaster):
            raise TypeError(f"forecaster must be an sktime forecaster, not {type(self.forecaster).__name__}.")
        self._rule()
        check_choice("episodes", self.episodes, (False, True))
        y, regressors = self._separate(X, X.columns[0] if self.target is None else self.target)
        self.forecaster_ = self.forecaster.clone().fit(y, X=regressors)
        chosen(self.forecaster_)
        self._target, self._last = y.name, None
        return self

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
            result.loc[skipped:, "alarm"] = table["new_episode" if self.episodes else "alarm"].to_numpy()
            result.loc[skipped:, "scores"] = -np.log(factors.where(table["z"].notna())).to_numpy()
        if y.iloc[:skipped].notna().any():
            warn(f"The first {skipped} rows are older than what the forecaster keeps, and get no alarm.", stacklevel=2)
        return result

    def update(self, X: Any, y: Any = None) -> Self:
        """Update the forecaster with the rows after the cutoff, and carry the test statistics on to the next call."""
        self.check_is_fitted()
        frame = self._check_X(X)
        frame = frame[frame.index > self.forecaster_.cutoff[0]]
        if len(frame):
            readings, regressors = self._readings(frame)
            trained = chosen(self.forecaster_)
            table = judge(trained, readings, regressors, self._rule(), self._last, trained)
            self.forecaster_.update(readings, X=regressors, update_params=False)
            self._last = pd.DataFrame(table.iloc[-1:]).copy()
        return self

    def intervene(self, *interventions: Any) -> Self:
        """Pass interventions to the forecaster's ``intervene``. An open alarm episode ends when an event begins."""
        self.check_is_fitted()
        if not isinstance(trained := chosen(self.forecaster_), FilterForecaster):
            raise TypeError(f"Only a forecaster of sktime_bdlm takes interventions, not {type(trained).__name__}.")
        trained.intervene(*interventions)
        return self

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        level = BDLM([("level", Trend())])
        return [{"forecaster": level}, {"forecaster": level.clone(), "k": 2.5, "false_alarm_rate": 0.05}]
