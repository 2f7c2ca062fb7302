"""The detector of slow drifts, lasting steps and changed gains."""

from dataclasses import replace
from typing import Any, Self
from warnings import warn

import numpy as np
import pandas as pd

from sktime_bdlm._checks import check_choice, check_positive
from sktime_bdlm.components.events import IGNORE
from sktime_bdlm.estimation.training_data import usual_gap
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.kernels.onsets import YOUNGEST
from sktime_bdlm.monitoring.drift_table import drift_columns
from sktime_bdlm.monitoring.drift_watch import Findings, Watch
from sktime_bdlm.monitoring.evidence import CALM
from sktime_bdlm.monitoring.frame_detector import FrameDetector
from sktime_bdlm.monitoring.history import WatchedRows
from sktime_bdlm.monitoring.reference import fit_watch
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import split
from sktime_bdlm.series.interventions import events_by_series, flattened

_DAYS = {"day": 1.0, "year": 365.25}
_FEWEST_READINGS, _ENOUGH_READINGS = 10, 100
_N_TRIALS = 20


class DriftDetector(FrameDetector):
    """Detect a slow drift, a level shift or a change of gain, relative to a fault-free reference period.

    ``fit`` takes the reference period. It estimates a baseline, which is the target's dependence on the seasons and
    the other columns, with the nonlinear and lagged terms of `AutoBDLM`. It also estimates the slow random
    variation of the residuals. Later rows are compared with the baseline, whose level does not adapt to them. For
    each of many candidate onset times, a Bayes factor compares "a drift or a step (level shift) began then" with
    "nothing has changed". The gain is the ratio of the target's response to the response that the baseline
    predicts.

    An alarm stays on while a drift continues or the gain remains changed. A step becomes part of the baseline after
    a tenth of the length of the reference period, and a drift that has stopped eventually does too. Times may be
    uneven, any column may have gaps, and no single reading can raise an alarm. A gross outlier in a regressor is
    treated as missing, with a warning.

    Parameters
    ----------
    target : column name, optional
        The column that holds the reading; by default the first. The others are regressors,
        such as temperature, water level or neighbouring sensors.
    false_alarm_rate : float, default=0.01
        The share of fault-free readings during which the alarm may be on, at most 0.2. An alarm here lasts for many
        readings, so a given rate means far fewer separate false alarms than it does in `monitor`.
    slope_per : "auto", "step", "day" or "year", default="auto"
        The unit of time in which slopes are reported. ``"auto"`` is a year for a reference period of over a year,
        and otherwise a day, or a step if there are no dates.
    episodes : bool, default=False
        Whether ``predict`` gives only the first alarm of each episode, as `alarm_episodes` groups them.

    Attributes
    ----------
    slope_per_ : str
        The unit of time in which slopes are reported.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_bdlm import DriftDetector
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, X = make_bridge_strain(24 * 50)
    >>> frame = X.assign(strain=y + 5 * np.maximum(np.arange(24 * 50) / 24 - 44, 0))  # 5 µε a day
    >>> detector = DriftDetector("strain").fit(frame[: 24 * 40])
    >>> bool(detector.predict_drift(frame[24 * 40 :])["alarm"].iloc[-1])
    True
    """

    _start: Watch  # before the reference period
    _watch: Watch  # at the cutoff
    _first_later = np.nan  # the time of the first row that followed the reference period

    def __init__(
        self, target: Any = None, *, false_alarm_rate: float = 0.01, slope_per: str = "auto", episodes: bool = False
    ) -> None:
        self.target = target
        self.false_alarm_rate = false_alarm_rate
        self.slope_per = slope_per
        self.episodes = episodes
        super().__init__()

    def __setstate__(self, saved: dict[str, Any]) -> None:
        super().__setstate__(saved)
        if self.is_fitted and "_recent" not in vars(self):  # earlier releases kept only the reference rows
            level = float(self._watch.bank.m[0])
            self._start = replace(self._start, level=level)
            self._watch = replace(self._watch, level=level, time=self._cutoff, calm=CALM * (not self._watch.in_alarm))
            self._recent = WatchedRows(self._watch, self._reference[:0])

    def _rows(self, frame: pd.DataFrame) -> Rows:
        y, X = self._readings(frame)
        if missing := [name for name in self._x_columns if X is None or name not in X]:
            raise ValueError(f"X lacks the column {missing[0]!r}, which the detector was fitted with.")
        ticks, values = split(frame[self._x_columns].assign(**{"\0": y}), "X", self._clock)[()]
        return Rows(self._clock.times(ticks), values[:, -1].copy(), values[:, :-1].copy())

    def _fit(self, X: pd.DataFrame) -> Self:
        rate = check_positive("false_alarm_rate", self.false_alarm_rate, 0.2)
        check_choice("episodes", self.episodes, (False, True))
        y, others = self._separate(X, X.columns[0] if self.target is None else self.target)
        split(X, "X")
        self._target, self._x_columns, self._clock = (
            y.name,
            [] if others is None else list(others),
            Clock.infer(X.index),
        )
        rows = self._rows(X)
        if (count := len(rows.observed())) < _FEWEST_READINGS:
            raise ValueError(f"The reference period has {count} readings, and needs at least {_FEWEST_READINGS}.")
        if (empty := np.isnan(rows.X).all(axis=0)).any():
            raise ValueError(
                f"Column {self._x_columns[empty.argmax()]!r} is NaN in the whole reference period. Drop it."
            )
        if count < _ENOUGH_READINGS:
            warn(
                f"{count} reference readings are too few to estimate the series' slow variation. Expect false alarms.",
                stacklevel=2,
            )
        elif (calendar := self._clock.calendar()) and calendar[0] > 1 and np.ptp(rows.times) + 1 < calendar[1]:
            warn(
                "A reference period of under a week is too short to estimate the series' slow variation. Expect "
                "false alarms.",
                stacklevel=2,
            )
        self.slope_per_ = self._slope_per(float(np.ptp(rows.times)))
        self._reference, self._cutoff = rows, float(rows.times[-1])
        self._start = fit_watch(rows, self._clock, rate)
        self._watch, self._recent = self._advanced(self._start, rows)[0], WatchedRows(self._start, rows)
        if count >= _ENOUGH_READINGS and self._start.drifts_already:
            warn(
                "The reading drifts or wanders far within the reference period, so more of the same will raise "
                "alarms. Add a column that explains it, such as the number of days so far for a steady creep.",
                stacklevel=2,
            )
        return self

    def _slope_per(self, span: float) -> str:
        unit, duration = check_choice("slope_per", self.slope_per, ("auto", "step", *_DAYS)), self._clock.duration
        if duration is None:
            if unit in _DAYS:
                raise ValueError(f"slope_per={unit!r} needs dates, but X is indexed by integers. Use 'step'.")
            return "step"
        return unit if unit != "auto" else "year" if span * (duration / pd.Timedelta(days=1)) > _DAYS["year"] else "day"

    @property
    def _steps_per_unit(self) -> float:
        return 1.0 if self.slope_per_ == "step" else pd.Timedelta(days=_DAYS[self.slope_per_]) / self._clock.duration

    def _advanced(self, watch: Watch, rows: Rows) -> tuple[Watch, Findings]:
        """`Watch.advance`, with warnings about the other columns."""
        watch, found = watch.advance(rows)
        if found.faults.any():
            row, column = np.argwhere(found.faults)[0]
            warn(
                f"{found.faults.sum()} value(s) of the other columns jump while the target does not, and are taken as "
                f"missing. The first is {rows.X[row, column]:g}, in {self._x_columns[column]!r} at "
                f"{self._clock.labels_at(rows.times[row : row + 1])[0]}.",
                stacklevel=4,
            )
        if len(rows) and (is_dark := found.n_dark.max(axis=0) > 2 * YOUNGEST).any():
            warn(
                f"Column {self._x_columns[is_dark.argmax()]!r} has a long gap. While the gap lasts, a change must be "
                "far larger to be found.",
                stacklevel=4,
            )
        return watch, found

    def _run(self, rows: Rows) -> Findings:
        """Rows up to the cutoff are judged again from the rows before them, and later ones go on."""
        first, last = self._reference.times[[0, -1]]
        if rows.times[-1] <= last:
            warn(
                "These rows all lie in the reference period, which DriftDetector takes to be clean, so it misses "
                "changes in them. Fit it to a period in which all was well, and give it later rows. To search one "
                "series for changes, use ChangePointDetector.",
                stacklevel=3,
            )
        is_new = rows.times > self._cutoff
        is_recent = ~is_new & (rows.times >= self._recent.rows.times.min(initial=np.inf))
        is_older = ~is_new & ~is_recent & (rows.times >= first)
        # The rows between the reference period and the recent ones are not kept, so X must lead up to them.
        if rows.times[0] > np.fmax(self._first_later, last + usual_gap(self._reference.times)):
            is_older[:] = False
        if (is_lost := ~(is_new | is_recent | is_older)).any():
            warn(
                f"The first {is_lost.sum()} rows get no verdict. They are older than the reference period, or follow "
                "rows that the detector no longer keeps. For the latter, give all rows since the reference period.",
                stacklevel=3,
            )
        parts = [WatchedRows(self._start, self._reference).judge(rows[is_older]), self._recent.judge(rows[is_recent])]
        return Findings.join([Findings.blank(rows[is_lost]), *parts, self._advanced(self._watch, rows[is_new])[1]])

    def predict_drift(self, X: Any) -> pd.DataFrame:
        """Tabulate the evidence of a change at each row, given the rows up to it. The detector is not changed.

        Parameters
        ----------
        X : pandas.DataFrame
            The columns that were fitted.

        Returns
        -------
        pandas.DataFrame
            With the index of X. Rows without a reading have NaN, and no alarm.

            - ``alarm``: True or False, as in ``predict``.
            - ``probability``: the posterior probability of a change, from prior odds of 1 to 20 for each kind.
            - ``kind``: ``"gain"`` if the gain has changed and can account for any move of the level, and otherwise
              the likelier of ``"drift"`` and ``"step"``.
            - ``onset``: the most probable time at which the change began. For a gain, the last time at which the
              gain looked usual.
            - ``slope``, ``slope_lower``, ``slope_upper``: if it is a drift, its slope and 95% interval, in the
              reading's units per `slope_per_`.
            - ``step``: if it is a step, its size.
            - ``departure``: the reading minus what the seasons and the other columns explain.
            - ``gain``: the ratio of the observed response to the baseline's response to the seasons and the other
              columns. It is 1 if nothing has changed.
            - ``size``: for a drift, how far the reading has moved. For a step or a gain, the value in the column
              ``step`` or ``gain``.
            - ``new_episode``: whether an alarm is the first of its episode. See `alarm_episodes`.
        """
        self.check_is_fitted()
        frame = self._check_X(X)
        rows = self._rows(frame)
        columns = drift_columns(self._run(rows), rows.times, self._start, self._clock, self._steps_per_unit)
        return pd.DataFrame(columns, frame.index)

    def _judge(self, frame: pd.DataFrame) -> pd.DataFrame:
        table = self.predict_drift(frame)
        alarms = table["new_episode" if self.episodes else "alarm"]
        return pd.DataFrame({"alarm": alarms.to_numpy(), "scores": table["probability"].to_numpy()})

    def update(self, X: Any, y: Any = None) -> Self:
        """Update the detector with the rows after the cutoff, at a cost that does not grow with the history."""
        self.check_is_fitted()
        rows = self._rows(self._check_X(X))
        if len(rows := rows[rows.times > self._cutoff]):
            watch, recent = self._advanced(self._watch, rows)[0], self._recent.extended(rows, len(self._reference))
            if self._cutoff == self._reference.times[-1]:
                self._first_later = float(rows.times[0])
            self._watch, self._recent, self._cutoff = watch, recent, float(rows.times[-1])
        return self

    def intervene(self, *interventions: Any) -> Self:
        """Declare known events, past or future. From each event on, the level and the gain are estimated again.

        An open alarm episode ends at the event, and a drift that continues afterwards starts a new episode. So to
        acknowledge a step or a change of gain, declare an event at the ``start`` of its episode. To acknowledge a
        drift, declare one at the ``end``. An event with a ``size`` only moves the level.

        Parameters
        ----------
        *interventions : Intervention, or a time
            As for a forecaster. The detector stores its latest rows, as many as the reference period had, and
            evaluates them again. An event before the stored rows takes effect at the first of them.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        events = events_by_series(flattened(interventions), self._clock, [self._target]).get(self._target, [])
        if not events:
            return self
        if any(event.kind == IGNORE and event.start <= self._recent.before.time for event in events):
            warn(
                "A period to ignore begins before the rows that the detector keeps, so its earlier part is not "
                "ignored.",
                stacklevel=2,
            )
        recent = self._recent.told(events)
        self._start, self._recent, self._watch = self._start.told(events), recent, recent.before.advance(recent.rows)[0]
        return self

    def detectable_drift(self, within: Any = None, probability: float = 0.8) -> float:
        """Estimate the smallest drift slope that is detected within a given time.

        Artificial drifts, upward and downward in turn, are added to the reference period at twenty onset times.

        Parameters
        ----------
        within : duration such as "14D", or number of steps, optional
            The time allowed from the onset to the alarm. By default it is a quarter of the reference period, and it
            may be at most half.
        probability : float, default=0.8
            The required power: the share of the twenty trials in which the drift must be detected.

        Returns
        -------
        float
            The slope, in the reading's units per `slope_per_`. Infinite if ``within`` spans too few readings.
        """
        self.check_is_fitted()
        rows, probability = self._reference, check_positive("probability", probability, 1)
        first, span = rows.times[0], float(np.ptp(rows.times))
        window = span / 4 if within is None else self._clock.to_steps("within", within)
        if window > span / 2:
            raise ValueError(
                f"within={within!r} is over half of the reference period. Give a shorter time or more data."
            )
        onsets = first + np.linspace(min(span / 2, 0.9 * span - window - span / 10), span - window, _N_TRIALS)
        watch, done, slopes = self._start, 0, []
        for trial, onset in enumerate(onsets):
            start, end = np.searchsorted(rows.times, [onset, onset + window], side="right")
            watch, done = watch.advance(rows[done:start])[0] if start > done else watch, start
            slopes.append(_least_slope(watch, rows[start:end], onset, (-1) ** trial / window))
        return float(np.quantile(slopes, probability, method="higher") * self._steps_per_unit)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{}, {"false_alarm_rate": 0.05, "slope_per": "step"}]


def _least_slope(watch: Watch, rows: Rows, onset: float, direction: float) -> float:
    """The least size of a slope that raises an alarm where the rows themselves raise none."""
    if not len(rows):
        return np.inf
    is_calm = ~watch.advance(rows)[1].alarms
    slope, factor, found = np.sqrt(watch.model.obs_var) * direction, 1000.0, np.inf
    for _ in range(11):  # bisection on the logarithm, to within 1%
        drifting = rows.with_values(rows.values + slope * (rows.times - onset))
        is_found = (watch.advance(drifting)[1].alarms & is_calm).any()
        found, factor = min(found, abs(slope)) if is_found else found, np.sqrt(factor)
        slope = slope / factor if is_found else slope * factor
    return float(found)
