"""The forecaster for counts."""

from dataclasses import replace
from typing import Any

import numpy as np

from sktime_bdlm._checks import check_choice, check_count
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.pooling import PoolingForecaster
from sktime_bdlm.components.holiday_tables import safe_from_cloning
from sktime_bdlm.components.holidays import Holidays
from sktime_bdlm.components.specs import TRENDS, check_periods
from sktime_bdlm.ensemble.bayesian import Plan
from sktime_bdlm.ensemble.count_blend import check_counts, nearest_counts
from sktime_bdlm.ensemble.count_posterior import FAMILIES, fit_counts
from sktime_bdlm.estimation.periods import find_periods
from sktime_bdlm.estimation.training import FitSettings
from sktime_bdlm.estimation.training_data import SHORTEST_WINDOW
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.series.clock import Clock


@with_shared_parameters
class CountBDLM(PoolingForecaster):
    """A dynamic generalised linear model for counts, from intermittent demand to millions.

    The logarithm of the mean is a dynamic linear model, and the reading is negative binomial::

        log μₜ = levelₜ + seasonsₜ + holidays + β'xₜ + autoregressionₜ
        yₜ ~ NB(mean μₜ, variance μₜ + dispersion × μₜ²)

    The hurdle form has one such model for the log-odds of a count above zero, and one for how far
    it exceeds one. Each is averaged over a prior for its variances and dispersion. Quantiles and
    sampled paths are whole numbers, and ``predict`` is the mean.

    Parameters
    ----------
    sp : float, str, list or None, default="auto"
        The period, in steps or as a duration such as ``"7D"``, or a list of periods. ``"auto"``
        tries the calendar's, and those in the spectrum.
    family : "auto", "poisson", "negative binomial" or "hurdle", default="auto"
        The distribution of a reading. ``"auto"`` weights all three by their likelihood.
    trend : "auto", "none", "damped" or "linear", default="auto"
        As in `AutoBDLM`, for the logarithm of the mean.
    holidays : str or table, optional
        A country code such as ``"US"``, or dates and names, as `Holidays` takes them.
    round_readings : bool, default=False
        Whether a fractional or negative reading is taken for the nearest count. By default it is an error.

    Attributes
    ----------
    sp_ : number, list or None
        The periods, in steps.
    hurdle_share_ : float
        The weight of the hurdle form.
    members_ : dict
        The posterior means for the ``"rate"``, and for a hurdle's ``"occurrence"`` and ``"size"``.
    <common attributes>

    See Also
    --------
    AutoBDLM : Uses this model for small counts, and takes any other series too.

    References
    ----------
    West, Harrison and Migon (1985). Dynamic generalized linear models and Bayesian forecasting.

    Berry and West (2020). Bayesian forecasting of many count-valued time series.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_bdlm import CountBDLM
    >>> model = CountBDLM().fit(pd.Series([0, 0, 2, 0, 0, 0, 1, 0, 0, 3, 0, 0]))
    >>> float(model.predict_quantiles(1, alpha=0.5).iloc[0, 0])
    0.0
    """

    def __init__(
        self,
        sp: Any = "auto",
        *,
        family: str = "auto",
        trend: str = "auto",
        holidays: Any = None,
        pool: bool = False,
        round_readings: bool = False,
        interventions: Any = None,
        forecast_X: Any = False,
        step: Any = None,
        estimation_window: int = 2000,
        max_history: int | None = None,
    ) -> None:
        self.sp = sp
        self.family = family
        self.trend = trend
        self.holidays = safe_from_cloning(holidays)
        self.pool = pool
        self.round_readings = round_readings
        self.interventions = interventions
        self.forecast_X = forecast_X
        self.step = step
        self.estimation_window = estimation_window
        self.max_history = max_history
        super().__init__()

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        if check_choice("round_readings", self.round_readings, (False, True)):
            rows = nearest_counts(rows)
        check_counts(rows.values)
        settings = FitSettings(
            components={},
            to_steps=clock.to_steps,
            dated=clock.dated,
            interventions=clock.times_of("interventions", self.interventions),
            window=check_count("estimation_window", self.estimation_window, SHORTEST_WINDOW),
        )
        seen, finds_periods = rows.observed(), isinstance(self.sp, str) and self.sp == "auto"
        if finds_periods:
            periods = find_periods(seen.times, np.sqrt(seen.values), clock.calendar())
        else:
            periods = check_periods(self.sp, clock.to_steps, np.inf)
        holidays, trend = (
            None if self.holidays is None else Holidays(self.holidays),
            check_choice("trend", self.trend, TRENDS),
        )
        plan = Plan.of(seen, settings, periods, finds_periods, clock, trend, holidays, self._shared_priors(clock))
        blend = fit_counts(rows, plan, check_choice("family", self.family, FAMILIES), np.empty(0))
        return replace(blend, rounds=bool(self.round_readings))

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        return self._build(rows[int(np.argmax(~np.isnan(rows.values))) :], clock)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [
            {"sp": None, "round_readings": True},
            {"sp": 3, "family": "poisson", "pool": True, "round_readings": True},
        ]
