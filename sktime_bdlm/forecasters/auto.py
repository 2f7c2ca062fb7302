"""The forecaster that needs no tuning."""

from dataclasses import replace
from typing import Any

import numpy as np

from sktime_bdlm._checks import as_list, check_choice, check_count
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.components.blocks import as_sp
from sktime_bdlm.components.specs import check_periods
from sktime_bdlm.ensemble.blend import Blend
from sktime_bdlm.ensemble.candidates import Seasons, candidates, may_log
from sktime_bdlm.ensemble.weighting import blend
from sktime_bdlm.estimation.periods import find_periods
from sktime_bdlm.estimation.screening import without_faults
from sktime_bdlm.estimation.training import FitSettings, Training
from sktime_bdlm.estimation.training_data import SHORTEST_WINDOW, usual_gap
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.transformed import TransformedFilter
from sktime_bdlm.kernels.observation import RULES
from sktime_bdlm.series.clock import Clock

# The backtest reaches two of the strongest period, or this many readings if that is more.
_FEWEST_STEPS_TESTED = 48


@with_shared_parameters
class AutoBDLM(FilterForecaster):
    """Finds periods and structure in the training data, and blends the linear models that forecast best.

    The candidates differ in their trend, their seasonal detail, their response to X and their
    scale. A backtest on the training data sets their weights and the width of the intervals, horizon
    by horizon. After that, a member that starts to forecast worse than it did loses weight. The
    forecast is a Student-t. `summary` says what was chosen.

    Each candidate is a dynamic linear model, as in `SeasonalARBDLM`. The mean h steps ahead is::

        ŷₜ₊ₕ = Σₖ wₖ(h) fₖ,ₜ₊ₕ        wₖ(h) ∝ (member k's mean absolute error at h)⁻¹⁶

    Parameters
    ----------
    log : "auto", True or False, default="auto"
        Whether candidates model the logarithm of y. With ``"auto"`` some do, if the readings are
        positive and vary enough. Such a member passes over later readings that are not positive.
        The forecast stays symmetric. For intervals that are skewed and above zero, put sktime's
        ``LogTransformer`` before ``AutoBDLM(log=False)``.

    Attributes
    ----------
    sp_ : number, list or None
        The periods, in steps.
    members_ : dict
        What each candidate learned.
    weights_ : pandas.DataFrame
        Each member's weight, by horizon.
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
        log: bool | str = "auto",
        outliers: str = "downweight",
        interventions: Any = None,
        step: Any = None,
        estimation_window: int = 2000,
        max_history: int | None = None,
    ) -> None:
        self.sp = sp
        self.log = log
        self.outliers = outliers
        self.interventions = interventions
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
            obs_var="track",
            variance_discount=0.98,
            outliers=check_choice("outliers", self.outliers, RULES),
            interventions=clock.times_of("interventions", self.interventions),
            tol=0.02,  # of the log-likelihood; a finer one changes no forecast that matters, and takes twice as long
            window=check_count("estimation_window", self.estimation_window, SHORTEST_WINDOW),
        )

    def _scales(self, values: np.ndarray) -> list[bool]:
        if check_choice("log", self.log, ("auto", True, False)) == "auto":
            return [False, True] if may_log(values) else [False]
        if self.log and values.min() <= 0:
            raise ValueError(f"log=True needs positive readings, but the least is {values.min():g}. Use log='auto'.")
        return [bool(self.log)]

    def _seasons(self, seen: Rows, clock: Clock) -> tuple[list[float], Seasons]:
        """The periods that were given or found, and those that the candidates get."""
        span, gap = float(seen.times[-1] - seen.times[0] + 1), usual_gap(seen.times)
        calendar = clock.calendar()
        if not (isinstance(self.sp, str) and self.sp == "auto"):
            periods = check_periods(self.sp, clock.to_steps, span)
            days = [period for period in periods if 7 * period in periods]
            return periods, Seasons.of(seen, periods, days[0] if days else None, clock.until_saturday(seen.times[0]))
        found = find_periods(seen.times, seen.values, calendar)
        if not found:
            # The calendar's shortest period may hide in the spectrum. Shrunk and smooth, it costs little to try.
            tried = [period for period in calendar if 4 * gap <= period <= span / 2][:1]
            return [], Seasons(tried, is_guess=True)
        # Without dates, a day is a period whose week shows too, or else one of 24 steps.
        day = (
            calendar[0] if calendar else next((period for period in found if 7 * period in found or period == 24), None)
        )
        return found, Seasons.of(seen, found, day, clock.until_saturday(seen.times[0]))

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        settings, seen = self._settings(clock), without_faults(rows, clock.calendar())
        periods, seasons = self._seasons(seen, clock)
        members: dict[str, Any] = {}
        failed: dict[str, str] = {}
        for name, (components, transform) in candidates(rows, seasons, self._scales(seen.values)).items():
            try:
                training = Training(replace(settings, components=components), transform(rows))
                members[name] = TransformedFilter(training.start(training.estimate()), transform)
            except ValueError as error:
                # The first candidate is the plainest, so its error is the data's and not its own.
                if not members:
                    raise
                failed[name] = str(error)
        return self._blend(members, rows, {"sp": as_sp(periods), "failed_candidates": failed})

    def _blend(self, members: dict[str, Any], rows: Rows, report: dict[str, Any]) -> Blend:
        reach = max(
            [_FEWEST_STEPS_TESTED * usual_gap(rows.observed().times), *(2 * sp for sp in as_list(report["sp"])[:1])]
        )
        faults = next(iter(members.values())).inner.ignored
        return blend(members, rows, faults, reach, self.estimation_window, report)

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        assert isinstance(start, Blend)
        members: dict[str, Any] = dict(start.members)
        for name, member in members.items():
            training = Training(self._settings(clock), member.transform(rows), member.inner)
            members[name] = replace(member, inner=training.restart(member.inner))
        return replace(self._blend(members, rows, start.report), last=start.last)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{"sp": None, "log": False, "outliers": "keep", "estimation_window": window} for window in (10, 12)]
