"""The forecaster that needs no tuning."""

from typing import Any

import numpy as np

from sktime_bdlm._checks import check_bounds, check_choice
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.pooling import PoolingForecaster
from sktime_bdlm.components.events import DATUM
from sktime_bdlm.components.holiday_tables import safe_from_cloning
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.pipeline import fit_any
from sktime_bdlm.engine.scales import Support
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.quantile_average import FIXED_FLOOR, FLOOR_UNTIL_NEGATIVE, NO_FLOOR, check_within
from sktime_bdlm.series.clock import Clock

# Readings are measured from a bound, so a more distant one would cost them their digits.
_FARTHEST_BOUND = 1e9


@with_shared_parameters
class AutoBDLM(PoolingForecaster):
    """An automatic forecaster that averages Bayesian structural time series models of a series.

    It finds the trend, the seasons and the calendar effects itself. It fits the model below for each of three
    transformations g (the identity, the square root and the logarithm), and with a log link for small counts::

        g(yₜ) = levelₜ + seasonsₜ + dates + holidays + f(xₜ)
                + s(phase) × (autoregressionₜ + deviationₜ + vₜ)
        levelₜ = levelₜ₋₁ + damped slopeₜ + drift + wₜ

    The regression function f may be nonlinear in X and vary with the time of day. The deviation is a temporary
    change in the seasonal pattern, and the factor s lets the size of the noise vary with the phase of the season.
    The effects are shrunk by empirical Bayes, and forecasts are averaged over the posterior of the variances.

    The models for the transformations are weighted by their predictive likelihood and by a backtest. Their
    quantiles are averaged, so the forecast is skewed if theirs are. ``predict`` gives the mean. `summary` says what
    was found, and the manual's page "The method of AutoBDLM" gives every step.

    Parameters
    ----------
    sp : float, str, list or None, default="auto"
        The seasonal period, in steps or as a duration such as ``"1D"``, or a list of periods. ``"auto"`` tries the
        day, the week and the year, and any significant peaks of the periodogram.
    trend : "auto", "none", "damped" or "linear", default="auto"
        The form of the trend: no slope, a damped slope or an undamped slope. Here ``"auto"`` does not choose among
        those three. It fits one trend with both a damped slope, so that a recent rise or fall fades from the
        forecast, and a long-run drift, which continues.
    holidays : str or table, optional
        A country code such as ``"US"``, or dates and names, as `Holidays` takes them.
    nonnegative : "auto", True or False, default="auto"
        Whether forecasts stay at or above zero. With ``"auto"`` they do so as long as no reading, in training or
        later, has been negative. Use False for prices and other series that may yet turn negative.
    log : "auto", True or False, default="auto"
        True models only the logarithm of y, and False only the untransformed y. ``"auto"`` averages over the
        transformations that suit the readings.
    bounds : (lower, upper), optional
        Limits that the readings cannot pass, such as ``(0, 100)`` for a percentage. Either may be
        None. Forecasts approach a bound and never pass it, and a reading beyond a bound raises an error. The square
        root and the logarithm are applied to the distance from the lower bound. With an upper bound, the logit
        replaces the logarithm.
    estimation_window : int or "auto", default="auto"
        Parameters are estimated from at most this many of the latest readings. ``"auto"`` is 2,000 readings, or the
        number in ten weeks if that is more, up to 50,400. The effects are estimated from the whole window, and the
        variances from at most its last 4,032 readings.

    Attributes
    ----------
    sp_ : number, list or None
        The periods that the data clearly show, in steps. The model can also hold weaker seasonal patterns.
    members_ : dict
        The posterior means of the parameters of each member of the average. The keys are ``"plain"``,
        ``"square root"``, ``"logged"`` or ``"counts"``.
    weights_ : pandas.DataFrame
        Each member's weight, by horizon. In a particular forecast, a member gets less weight if its median passes a
        bound or its spread is far wider than that of the others.
    floor_ : float or None
        The value at or above which forecasts are held: 0, or the lower bound.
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
        bounds: Any = None,
        level_prior_scale: float = 1.0,
        seasonal_prior_scale: float = 1.0,
        regression_prior_scale: float = 1.0,
        monotonic_cst: Any = None,
        outliers: str = "downweight",
        interventions: Any = None,
        detect_breaks: bool = True,
        forecast_X: Any = False,
        step: Any = None,
        estimation_window: int | str = "auto",
        max_history: int | None = None,
    ) -> None:
        self.sp = sp
        self.trend = trend
        self.holidays = safe_from_cloning(holidays)
        self.nonnegative = nonnegative
        self.pool = pool
        self.log = log
        self.bounds = bounds
        self.level_prior_scale = level_prior_scale
        self.seasonal_prior_scale = seasonal_prior_scale
        self.regression_prior_scale = regression_prior_scale
        self.monotonic_cst = monotonic_cst
        self.outliers = outliers
        self.interventions = interventions
        self.detect_breaks = detect_breaks
        self.forecast_X = forecast_X
        self.step = step
        self.estimation_window = estimation_window
        self.max_history = max_history
        super().__init__()

    def _support(self, data: Data, was_negative: bool) -> Support:
        """The floor and the bounds, once the readings are checked against ``bounds``, ``log`` and ``nonnegative``."""
        bounds, least = check_bounds(self.bounds), data.training.sample.values.min()
        check_within(data.training.sample.values, bounds)
        size = np.abs(data.training.sample.values).max()
        if size and any(_FARTHEST_BOUND * size < abs(bound) < np.inf for bound in bounds):
            raise ValueError(f"bounds={self.bounds!r} is over a billion times the size of y. For no bound, give None.")
        is_auto = check_choice("nonnegative", self.nonnegative, ("auto", True, False)) == "auto"
        if not is_auto and self.nonnegative:
            if least < 0:
                raise ValueError(f"nonnegative=True, but the least reading is {least:g}. Use nonnegative='auto'.")
            support = Support(FIXED_FLOOR, max(bounds[0], 0.0), bounds)
        elif np.isfinite(bounds[0]):
            support = Support(FIXED_FLOOR, bounds[0], bounds)
        else:
            is_floored = is_auto and least >= 0 and not was_negative and bounds[1] > 0
            support = Support(FLOOR_UNTIL_NEGATIVE if is_floored else NO_FLOOR, 0.0, bounds)
        if check_choice("log", self.log, ("auto", True, False)) != "auto" and self.log and least <= support.origin:
            needed = f"readings above {support.origin:g}" if support.origin else "positive readings"
            raise ValueError(f"log=True needs {needed}, but the least is {least:g}. Use log='auto'.")
        if self.log != "auto" and self.log and data.training.sample.values.max() == bounds[1]:
            raise ValueError(f"log=True needs readings below the upper bound of {bounds[1]:g}. Use log='auto'.")
        return support

    def _build(self, rows: Rows, clock: Clock, was_negative: bool = False) -> Filter:
        data, structure = self._prepare(rows, clock)
        # A zero that moves is no floor, and no origin for counts, a root or a logarithm.
        has_datum = any(event.kind == DATUM for event in rows.events)
        was_negative, log = was_negative or has_datum, False if has_datum and self.log == "auto" else self.log
        support = self._support(data, was_negative)
        may_count = not was_negative and support.bounds[0] <= 0 and support.bounds[1] == np.inf
        return fit_any(data, structure, "auto" if log == "auto" else bool(log), support, may_count)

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
