"""The forecaster that needs no tuning."""

from dataclasses import replace
from typing import Any

import numpy as np

from sktime_bdlm._checks import as_list, check_choice, check_count
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.pooling import PoolingForecaster
from sktime_bdlm.components.blocks import as_sp
from sktime_bdlm.components.holiday_tables import safe_from_cloning
from sktime_bdlm.components.holidays import Holidays
from sktime_bdlm.components.specs import TRENDS, check_periods
from sktime_bdlm.ensemble.bayesian import Plan, average_over_variances
from sktime_bdlm.ensemble.blend import Blend
from sktime_bdlm.ensemble.candidates import Seasons, candidates, may_log
from sktime_bdlm.ensemble.count_blend import CountsOrElse, is_not_count
from sktime_bdlm.ensemble.count_posterior import fit_counts
from sktime_bdlm.ensemble.likeliest import fit_candidates
from sktime_bdlm.ensemble.quantile_blend import QuantileBlend
from sktime_bdlm.ensemble.weighting import neutral_blend, weigh_by_backtest
from sktime_bdlm.estimation.periods import find_periods
from sktime_bdlm.estimation.screening import without_faults
from sktime_bdlm.estimation.training import FitSettings, Training
from sktime_bdlm.estimation.training_data import SHORTEST_WINDOW, usual_gap
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.kernels.observation import RULES
from sktime_bdlm.series.clock import Clock

# The backtest reaches two of the strongest period, or this many readings if that is more.
_FEWEST_STEPS_TESTED = 48
# Maximum likelihood needs this many readings of hours or minutes, and twice as many of unknown steps.
_FEWEST_TO_MAXIMISE = 100
# Without dates, these periods tell of a business series.
_BUSINESS_PERIODS = {4, 7, 12, 52}
# One value that opens a series for this many readings is not yet the series, as with zeros before a launch.
_SHORTEST_LEAD_IN = 12
# Counts are small below the first median, or below the second if their variance is under so many times their mean.
_SMALL_COUNT, _LARGE_COUNT, _NEARLY_POISSON = 10, 100, 4.0


@with_shared_parameters
class AutoBDLM(PoolingForecaster):
    """Finds the trend, seasons, calendar effects and scale of any series, and blends dynamic linear models of it.

    On each of the plain, square-root and log scales g, the model is::

        g(yₜ) = levelₜ + seasonsₜ + dates + holidays + β'xₜ + autoregressionₜ + vₜ
        levelₜ = levelₜ₋₁ + damped slopeₜ + drift + wₜ

    For steps of a day or more, and for short series, it is averaged over a prior for its variances.
    Long series of hours or minutes get several candidates at their maximum likelihood, weighted
    by a backtest. The forecast averages the members' quantiles, so it is skewed where they are.
    Small counts get the model of `CountBDLM`. ``predict`` is the mean. `summary` says what was chosen.

    Parameters
    ----------
    sp : float, str, list or None, default="auto"
        The period, in steps or as a duration such as ``"1D"``, or a list of periods. ``"auto"``
        tries the calendar's, and those in the spectrum.
    trend : "auto", "none", "damped" or "linear", default="auto"
        Whether the level has a slope, and whether that dies away or goes on. With ``"auto"`` a
        recent slope dies away, and a drift that has held goes on.
    holidays : str or table, optional
        A country code such as ``"US"``, or dates and names, as `Holidays` takes them.
    nonnegative : "auto", True or False, default="auto"
        Whether forecasts stay at or above zero. With ``"auto"`` they do if the training readings
        do, until a later reading is negative.
    log : "auto", True or False, default="auto"
        Whether y is modelled by its logarithm alone, or on its own scale alone. With ``"auto"``
        the scales that suit the readings are weighted.

    Attributes
    ----------
    sp_ : number, list or None
        The periods, in steps.
    members_ : dict
        What each member learned; where variances are averaged over, their posterior means.
    weights_ : pandas.DataFrame
        Each member's weight, by horizon.
    floor_ : float or None
        0 while forecasts are held at or above zero.
    failed_candidates_ : dict
        Each candidate that could not be fitted, and why.
    <common attributes>

    See Also
    --------
    BDLM : One model, of components that you choose.

    References
    ----------
    West and Harrison (1997). Bayesian forecasting and dynamic models, second edition.

    Examples
    --------
    >>> from sktime_bdlm import AutoBDLM
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, X = make_bridge_strain(264)
    >>> model = AutoBDLM().fit(y[:240], X=X)
    >>> model.sp_
    24
    >>> bool((model.predict(fh=24, X=X) - y[240:]).abs().mean() < 3)
    True
    """

    def __init__(
        self,
        sp: Any = "auto",
        *,
        trend: str = "auto",
        holidays: Any = None,
        nonnegative: bool | str = "auto",
        pool: bool = False,
        log: bool | str = "auto",
        outliers: str = "downweight",
        interventions: Any = None,
        forecast_X: Any = False,
        step: Any = None,
        estimation_window: int = 2000,
        max_history: int | None = None,
    ) -> None:
        self.sp = sp
        self.trend = trend
        self.holidays = safe_from_cloning(holidays)
        self.nonnegative = nonnegative
        self.pool = pool
        self.log = log
        self.outliers = outliers
        self.interventions = interventions
        self.forecast_X = forecast_X
        self.step = step
        self.estimation_window = estimation_window
        self.max_history = max_history
        super().__init__()

    def _looks_back_at_X(self) -> bool:
        return True

    def _settings(self, clock: Clock) -> FitSettings:
        """All that the members share."""
        return FitSettings(
            components={},
            to_steps=clock.to_steps,
            dated=clock.dated,
            obs_var="track",
            variance_discount=0.96,
            outliers=check_choice("outliers", self.outliers, RULES),
            interventions=clock.times_of("interventions", self.interventions),
            tol=0.06,  # of the log-likelihood; a finer one changes no forecast that matters, and takes twice as long
            window=check_count("estimation_window", self.estimation_window, SHORTEST_WINDOW),
        )

    def _floor(self, values: np.ndarray) -> str:
        """The blend's floor, once the readings are checked against ``log`` and ``nonnegative``."""
        least = values.min()
        if check_choice("log", self.log, ("auto", True, False)) != "auto" and self.log and least <= 0:
            raise ValueError(f"log=True needs positive readings, but the least is {least:g}. Use log='auto'.")
        if check_choice("nonnegative", self.nonnegative, ("auto", True, False)) == "auto":
            return "until negative" if least >= 0 else "none"
        if self.nonnegative and least < 0:
            raise ValueError(f"nonnegative=True, but the least reading is {least:g}. Use nonnegative='auto'.")
        return "fixed" if self.nonnegative else "none"

    @property
    def _finds_periods(self) -> bool:
        return isinstance(self.sp, str) and self.sp == "auto"

    def _seasons(self, seen: Rows, periods: list[float], clock: Clock) -> Seasons:
        """The periods that the candidates get, from those that were given or found."""
        calendar, saturday = clock.calendar(), clock.until_saturday(seen.times[0])
        if not self._finds_periods:
            return Seasons.of(seen, periods, next((day for day in periods if 7 * day in periods), None), saturday)
        if not periods:
            # The calendar's shortest period may hide in the spectrum. Shrunk and smooth, it costs little to try.
            gap, span = usual_gap(seen.times), np.ptp(seen.times) + 1
            return Seasons([period for period in calendar if 4 * gap <= period <= span / 2][:1], is_guess=True)
        # Without dates, a day is a period whose week shows too, or else one of 24 steps.
        day = calendar[0] if calendar else next((day for day in periods if 7 * day in periods or day == 24), None)
        return Seasons.of(seen, periods, day, saturday)

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        settings, calendar, trend = self._settings(clock), clock.calendar(), check_choice("trend", self.trend, TRENDS)
        rows, report = _after_lead_in(rows)
        seen = without_faults(rows, calendar) if settings.screens else rows.observed()
        if self._finds_periods:
            periods = find_periods(seen.times, seen.values, calendar)
        else:
            periods = check_periods(self.sp, clock.to_steps, float(np.ptp(seen.times) + 1))
        holidays = None if self.holidays is None else Holidays(self.holidays)
        faults = np.setdiff1d(rows.observed().times, seen.times)
        fields: dict[str, Any] = {"floor": self._floor(seen.values), "faults": faults}
        plan = Plan.of(seen, settings, periods, self._finds_periods, clock, trend, holidays, self._shared_priors(clock))
        if is_sensor := _is_sensor(seen, periods, calendar):
            members, found = self._maximised(rows, seen, periods, clock, plan)
        else:
            members, found = average_over_variances(rows, seen, plan, self.log)
        found["report"] |= report
        blend = neutral_blend(QuantileBlend, members, seen.values, **fields | found)
        blend = self._weighted(blend, rows) if is_sensor else blend
        if self.log == "auto" and fields["floor"] != "none" and _are_small_counts(seen.values, is_sensor):
            sound = rows.with_values(np.where(np.isin(rows.times, faults), np.nan, rows.values))
            return CountsOrElse({"counts": fit_counts(sound, plan, "auto", faults), "any": blend})
        return blend

    def _build_regressor(self, rows: Rows, clock: Clock) -> Filter:
        if _is_sensor(rows.observed(), [], clock.calendar()):
            return super()._build_regressor(rows, clock)
        return AutoBDLM(log=False, estimation_window=self.estimation_window)._build(rows, clock)

    def _maximised(
        self, rows: Rows, seen: Rows, periods: list[float], clock: Clock, plan: Plan
    ) -> tuple[dict[str, Filter], dict[str, Any]]:
        """The candidates at their maximum likelihood, and the fields of their blend."""
        calendar, settings, trend, holidays = clock.calendar(), plan.settings, plan.trend, plan.holidays
        seasons = self._seasons(seen, periods, clock)
        scales = [bool(self.log)] if self.log != "auto" else [False, True][: 1 + may_log(seen.values)]
        chosen = candidates(rows, seasons, scales, trend, seen, holidays, settings.window)
        members, failed = fit_candidates(chosen, rows, settings, calendar[-1] if calendar and seasons.periods else None)
        return members, {"report": {"sp": as_sp(periods), "failed_candidates": failed}}

    def _weighted(self, neutral: Blend, rows: Rows) -> Blend:
        strongest = as_list(neutral.report["sp"])[:1]
        reach = max([_FEWEST_STEPS_TESTED * usual_gap(rows.observed().times), *(2 * sp for sp in strongest)])
        return weigh_by_backtest(neutral, rows, reach, self.estimation_window)

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        if not isinstance(start, Blend) or start.report.get("averaged"):
            built = self._build(rows[int(np.argmax(~np.isnan(rows.values))) :], clock)
            # A negative reading lifts the floor for good, even once it is no longer kept.
            if getattr(start, "was_negative", False) and isinstance(built, QuantileBlend):
                return replace(built, was_negative=True)
            return built
        members: dict[str, Any] = dict(start.members)
        rows = rows[rows.times >= next(iter(members.values())).inner.begin]
        for name, member in members.items():
            training = Training(self._settings(clock), member.transform(rows), member.inner)
            members[name] = replace(member, inner=training.restart(member.inner))
        kept = {name: getattr(start, name) for name in ("floor", "faults", "was_negative") if hasattr(start, name)}
        neutral = neutral_blend(type(start), members, rows.observed().values, report=start.report, **kept)
        return replace(self._weighted(neutral, rows), last=start.last)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{"sp": None, "log": False, "outliers": "keep", "estimation_window": window} for window in (10, 12)]


def _after_lead_in(rows: Rows) -> tuple[Rows, dict[str, Any]]:
    """The rows without a long opening run of one value that is rare afterwards, and a report of that."""
    seen = rows.observed()
    count = int(np.argmax(seen.values != seen.values[0]))
    later = seen.values[count:]
    if count < _SHORTEST_LEAD_IN or len(later) < 4 or np.mean(later == seen.values[0]) > 0.2:
        return rows, {}
    return rows[rows.times >= seen.times[count]], {"n_lead_in": count}


def _is_sensor(seen: Rows, periods: list[float], calendar: list[float]) -> bool:
    """Whether readings suit maximum likelihood and a backtest: many, and frequent or oscillating."""
    if np.ptp(seen.values) == 0:
        return False
    if calendar:
        is_frequent = calendar[0] > 1.5 * usual_gap(seen.times)
        is_seasonal = any(period in calendar for period in periods)
        return len(seen) >= _FEWEST_TO_MAXIMISE and (is_frequent or (not is_seasonal and _oscillates(seen.values)))
    return len(seen) >= 2 * _FEWEST_TO_MAXIMISE and not _BUSINESS_PERIODS & set(periods[:1])


def _are_small_counts(values: np.ndarray, is_sensor: bool) -> bool:
    """Whether readings are counts so small that their being whole matters, and as noisy as counts are."""
    if len(values) < 2 or is_not_count(values).any() or not values.any():
        return False
    # The variance of the noise over the mean, which is 1 for a Poisson.
    dispersion = np.mean(np.diff(values) ** 2) / 2 / values.mean()
    is_small = np.median(values) < _SMALL_COUNT or (dispersion < _NEARLY_POISSON and np.median(values) < _LARGE_COUNT)
    return bool(
        (np.mean(values == 0) > 0.2 or (is_small and not is_sensor)) and (dispersion >= 0.5 or values.max() == 1)
    )


def _oscillates(values: np.ndarray) -> bool:
    """Whether readings swing as sunspots do, which takes the candidates' AR(2). The lag-2 partial correlation tells."""
    centred = values - values.mean()
    first, second = (centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in (1, 2))
    return bool(second - first**2 < -0.35 * (1 - first**2))
