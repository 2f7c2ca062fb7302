"""The forecaster that needs no tuning."""

from typing import Any

from sktime_bdlm._checks import check_choice
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.pooling import PoolingForecaster
from sktime_bdlm.components.holiday_tables import safe_from_cloning
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.pipeline import fit_any
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.quantile_average import FIXED_FLOOR, FLOOR_UNTIL_NEGATIVE, NO_FLOOR
from sktime_bdlm.series.clock import Clock


@with_shared_parameters
class AutoBDLM(PoolingForecaster):
    """Finds the trend, seasons, calendar effects and scale of any series, and averages dynamic linear models of it.

    For each of the plain, square-root and log scales g, and with a log link for small counts, the model is::

        g(yₜ) = levelₜ + seasonsₜ + dates + holidays + βₜ'xₜ + autoregressionₜ + vₜ
        levelₜ = levelₜ₋₁ + damped slopeₜ + drift + wₜ

    Its effects are shrunk by empirical Bayes, and it is averaged over the posterior of its variances.
    The scales are weighted by their evidence, and their quantiles are averaged, so the forecast is
    skewed where they are. ``predict`` is the mean. `summary` says what was found, and the manual's
    page on the models gives the method in full.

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
        The posterior means of each family: ``"plain"``, ``"square root"``, ``"logged"`` or ``"counts"``.
    weights_ : pandas.DataFrame
        Each member's weight, by horizon. In a forecast, a member that leaves the data's range gets less.
    floor_ : float or None
        0 while forecasts are held at or above zero.
    failed_candidates_ : dict
        Empty, except in a forecaster that an earlier release saved.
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

    def _floor(self, data: Data, was_negative: bool) -> str:
        """The kind of floor at zero, once the readings are checked against ``log`` and ``nonnegative``."""
        least = data.training.sample.values.min()
        if check_choice("log", self.log, ("auto", True, False)) != "auto" and self.log and least <= 0:
            raise ValueError(f"log=True needs positive readings, but the least is {least:g}. Use log='auto'.")
        if check_choice("nonnegative", self.nonnegative, ("auto", True, False)) == "auto":
            return FLOOR_UNTIL_NEGATIVE if least >= 0 and not was_negative else NO_FLOOR
        if self.nonnegative and least < 0:
            raise ValueError(f"nonnegative=True, but the least reading is {least:g}. Use nonnegative='auto'.")
        return FIXED_FLOOR if self.nonnegative else NO_FLOOR

    def _build(self, rows: Rows, clock: Clock, was_negative: bool = False) -> Filter:
        data = self._prepare(rows, clock)
        floor = self._floor(data, was_negative)
        return fit_any(data, "auto" if self.log == "auto" else bool(self.log), floor, not was_negative)

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        # A negative reading lifts the floor for good, even once it is no longer kept.
        was_negative = self.nonnegative == "auto" and start.describe().get("floor", 0.0) is None
        return self._build(rows.from_first_reading(), clock, was_negative)

    def _build_regressor(self, rows: Rows, clock: Clock) -> Filter:
        return AutoBDLM(log=False, estimation_window=self.estimation_window)._build(rows, clock)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{"sp": None, "log": False, "outliers": "keep", "estimation_window": window} for window in (10, 12)]
