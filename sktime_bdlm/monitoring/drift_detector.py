"""The detector of slow drifts and lasting steps."""

from typing import Any, Self
from warnings import warn

import numpy as np
import pandas as pd
from scipy import special

from sktime_bdlm._checks import check_choice, check_positive
from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.kernels.onsets import DEPARTURE, DRIFT, LOG_FACTOR, N_OUTPUTS, ONSET, SIZE, SLOPE_STD, STEP, YOUNGEST
from sktime_bdlm.monitoring.drift_watch import Watch
from sktime_bdlm.monitoring.frame_detector import FrameDetector
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import split

_DAYS = {"day": 1.0, "year": 365.25}
_FEWEST_READINGS, _ENOUGH_READINGS = 10, 100
# The odds, before any evidence, that one kind of change has begun within the detector's memory.
_PRIOR_ODDS = 0.05
_N_TRIALS = 20


class DriftDetector(FrameDetector):
    """Find a slow drift or a lasting step in one reading, against a reference period in which all was well.

    ``fit`` learns how the reading follows the seasons and the other columns, and how far the rest
    wanders. Later rows are held against that baseline, whose level does not follow them. A bank
    of onsets weighs "nothing has changed" against "a drift or a step began at some time".

    An alarm stands for as long as the evidence does. After a tenth of the reference period a step is
    taken into the baseline, and a drift that goes on stays in alarm.
    Times may be uneven, any column may have gaps, and no one reading can raise an alarm.

    Parameters
    ----------
    target : column name, optional
        The column that holds the reading; by default the first. The others are regressors,
        such as temperature, water level or neighbouring sensors.
    false_alarm_rate : float, default=0.01
        The share of clean readings that may be in alarm. They come in a few long runs, so this is far fewer
        alarms to look into than the same rate in `monitor`.
    slope_per : "auto", "step", "day" or "year", default="auto"
        The time that slopes are stated for. ``"auto"`` is a year for a reference period of over a
        year, and otherwise a day, or a step if there are no dates.

    Attributes
    ----------
    slope_per_ : str
        The time that slopes are stated for.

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

    def __init__(self, target: Any = None, *, false_alarm_rate: float = 0.01, slope_per: str = "auto") -> None:
        self.target = target
        self.false_alarm_rate = false_alarm_rate
        self.slope_per = slope_per
        super().__init__()

    def _rows(self, frame: pd.DataFrame) -> Rows:
        y, X = self._readings(frame)
        if missing := [name for name in self._x_columns if X is None or name not in X]:
            raise ValueError(f"X lacks the column {missing[0]!r}, which the detector was fitted with.")
        ticks, values = split(frame[self._x_columns].assign(**{"\0": y}), "X", self._clock)[()]
        return Rows(self._clock.times(ticks), values[:, -1].copy(), values[:, :-1].copy())

    def _fit(self, X: pd.DataFrame) -> Self:
        rate = check_positive("false_alarm_rate", self.false_alarm_rate, 0.2)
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
            warn(f"{count} reference readings hardly show how the series wanders. Expect false alarms.", stacklevel=2)
        self.slope_per_ = self._slope_per(float(np.ptp(rows.times)))
        self._reference, self._cutoff = rows, float(rows.times[-1])
        self._start = Watch.fitted(rows, self._clock, rate)
        self._watch = self._start.advance(rows)[0]
        if count >= _ENOUGH_READINGS and self._start.drifts_already:
            warn(
                "The reading drifts or wanders far within the reference period, so more of the same will raise "
                "alarms. Add a column that explains it, such as the time itself for a steady creep.",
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

    def _run(self, rows: Rows) -> tuple[Array, Mask]:
        """Rows up to the cutoff are judged again from the start of the reference period, and later ones go on."""
        out, alarms = np.full((len(rows), N_OUTPUTS), np.nan), np.zeros(len(rows), bool)
        is_new, is_early = rows.times > self._cutoff, rows.times < self._reference.times[0]
        if (is_old := ~is_new & ~is_early).any():
            before = self._reference[self._reference.times < rows.times[is_old][0]]
            _, out[is_old], alarms[is_old] = (self._start.advance(before)[0] if len(before) else self._start).advance(
                rows[is_old]
            )
        if is_new.any():
            _, out[is_new], alarms[is_new] = self._watch.advance(rows[is_new])
        if is_early.any():
            warn(
                f"The first {is_early.sum()} rows are older than the reference period, and get no alarm.", stacklevel=3
            )
        if len(rows) > 2 * YOUNGEST and (is_dark := np.isnan(rows.X[is_new]).all(axis=0) & is_new.any()).any():
            name = self._x_columns[is_dark.argmax()]
            warn(f"Column {name!r} has no new values, so a drift must be larger to be found.", stacklevel=3)
        return out, alarms

    def predict_drift(self, X: Any) -> pd.DataFrame:
        """The evidence of a change at each row, from the rows up to it. The detector is not changed.

        Parameters
        ----------
        X : pandas.DataFrame
            The columns that were fitted.

        Returns
        -------
        pandas.DataFrame
            With the index of X. Rows without a reading have NaN, and no alarm.

            - ``alarm``: True or False, as in ``predict``.
            - ``probability``: that a drift or a step has begun, from prior odds of one to ten.
            - ``kind``: the likelier of ``"drift"`` and ``"step"``.
            - ``onset``: its likeliest time.
            - ``slope``, ``slope_lower``, ``slope_upper``: if it is a drift, its slope and 95% interval, in the
              reading's units for each `slope_per_`.
            - ``step``: if it is a step, its size.
            - ``departure``: the reading less what the seasons and the other columns explain.
        """
        self.check_is_fitted()
        frame = self._check_X(X)
        out, alarms = self._run(self._rows(frame))
        factors, is_known = out[:, LOG_FACTOR : LOG_FACTOR + 2], ~np.isnan(out[:, LOG_FACTOR])
        is_step = factors[:, STEP] > factors[:, DRIFT]
        onsets = np.where(is_step, out[:, ONSET + STEP], out[:, ONSET + DRIFT]) + self._watch.model.origin
        labels = pd.Series(self._clock.labels_at(onsets[is_known]), np.flatnonzero(is_known)).reindex(range(len(out)))
        slope, reach = out[:, [SIZE + DRIFT, SLOPE_STD]].T * self._steps_per_unit * [[1], [special.ndtri(0.975)]]
        columns = {
            "alarm": alarms,
            "probability": special.expit(special.logsumexp(factors, axis=1) + np.log(_PRIOR_ODDS)),
            "kind": np.where(is_known, np.where(is_step, "step", "drift"), ""),
            "onset": labels.array,
            "slope": slope,
            "slope_lower": slope - reach,
            "slope_upper": slope + reach,
            "step": out[:, SIZE + STEP],
            "departure": out[:, DEPARTURE] - self._watch.bank.m[0],
        }
        return pd.DataFrame(columns, frame.index)

    def _judge(self, frame: pd.DataFrame) -> pd.DataFrame:
        table = self.predict_drift(frame)
        return pd.DataFrame({"alarm": table["alarm"].to_numpy(), "scores": table["probability"].to_numpy()})

    def update(self, X: Any, y: Any = None) -> Self:
        """Absorb the rows that are later than the cutoff, at a cost that does not grow with the history."""
        self.check_is_fitted()
        rows = self._rows(self._check_X(X))
        if len(rows := rows[rows.times > self._cutoff]):
            self._watch, self._cutoff = self._watch.advance(rows)[0], float(rows.times[-1])
        return self

    def detectable_drift(self, within: Any = None, probability: float = 0.8) -> float:
        """The slope that is found within some time, from adding drifts of both signs to the reference period.

        Parameters
        ----------
        within : duration such as "14D", or number of steps, optional
            By default a quarter of the reference period, and at most half of it.
        probability : float, default=0.8
            The share of the twenty onsets at which the slope is found.

        Returns
        -------
        float
            In the reading's units for each `slope_per_`. Infinite if the time holds too few readings.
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
    is_calm = ~watch.advance(rows)[2]
    slope, factor, found = np.sqrt(watch.model.obs_var) * direction, 1000.0, np.inf
    for _ in range(11):  # bisection on the logarithm, to within 1%
        is_found = (watch.advance(rows.with_values(rows.values + slope * (rows.times - onset)))[2] & is_calm).any()
        found, factor = min(found, abs(slope)) if is_found else found, np.sqrt(factor)
        slope = slope / factor if is_found else slope * factor
    return float(found)
