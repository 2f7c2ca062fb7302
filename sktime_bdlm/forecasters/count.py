"""The forecaster for counts."""

from typing import Any

from sktime_bdlm._checks import check_choice
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.pooling import PoolingForecaster
from sktime_bdlm.components.holiday_tables import safe_from_cloning
from sktime_bdlm.engine.pipeline import COUNT_FAMILIES, fit_counts
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.counts import check_counts, nearest_counts
from sktime_bdlm.series.clock import Clock


@with_shared_parameters
class CountBDLM(PoolingForecaster):
    """A dynamic generalised linear model for counts, from intermittent demand to millions.

    The logarithm of the mean is a dynamic linear model, and the reading is negative binomial::

        log μₜ = levelₜ + seasonsₜ + holidays + β'xₜ + autoregressionₜ
        yₜ ~ NB(mean μₜ, variance μₜ + dispersion × μₜ²)

    The hurdle model has two dynamic linear models: one for the log-odds that the count is positive, and one for a
    positive count minus one. Each has the components and the estimation method of `AutoBDLM`. Quantiles and sampled
    paths are whole numbers, and ``predict`` is the mean.

    Parameters
    ----------
    sp : float, str, list or None, default="auto"
        The seasonal period, in steps or as a duration such as ``"7D"``, or a list of periods. ``"auto"`` tries the
        day, the week and the year, and any significant peaks of the periodogram.
    family : "auto", "poisson", "negative binomial" or "hurdle", default="auto"
        The distribution of a reading. ``"auto"`` averages the negative binomial and the hurdle model, with weights
        that depend on their likelihoods. Both include the Poisson as the limit of no overdispersion.
    trend : "auto", "none", "damped" or "linear", default="auto"
        The form of the trend in the logarithm of the mean. As in `AutoBDLM`, ``"auto"`` fits one trend with both a
        damped slope and a long-run drift, and does not choose among the other three.
    holidays : str or table, optional
        A country code such as ``"US"``, or dates and names, as `Holidays` takes them.
    round_readings : bool, default=False
        Whether a fractional or negative reading is rounded to the nearest count. By default such a reading raises
        an error.
    estimation_window : int or "auto", default="auto"
        Parameters are estimated from at most this many of the latest readings. ``"auto"`` is 2,000 readings, or the
        number in ten weeks if that is more, up to 50,400. The effects are estimated from the whole window, and the
        variances from at most its last 4,032 readings.

    Attributes
    ----------
    sp_ : number, list or None
        The periods, in steps.
    hurdle_share_ : float
        The weight of the hurdle model in the average.
    members_ : dict
        The posterior means of the parameters, under ``"rate"`` for the model without a hurdle, and under
        ``"occurrence"`` and ``"size"`` for the two parts of the hurdle model.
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
        level_prior_scale: float = 1.0,
        seasonal_prior_scale: float = 1.0,
        regression_prior_scale: float = 1.0,
        monotonic_cst: Any = None,
        outliers: str = "keep",
        interventions: Any = None,
        detect_breaks: bool = True,
        forecast_X: Any = False,
        step: Any = None,
        estimation_window: int | str = "auto",
        max_history: int | None = None,
    ) -> None:
        self.sp = sp
        self.family = family
        self.trend = trend
        self.holidays = safe_from_cloning(holidays)
        self.pool = pool
        self.round_readings = round_readings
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

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        if check_choice("round_readings", self.round_readings, (False, True)):
            rows = nearest_counts(rows)
        check_counts(rows.values)
        family = check_choice("family", self.family, COUNT_FAMILIES)
        return fit_counts(*self._prepare(rows, clock), family, bool(self.round_readings))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [
            {"sp": None, "round_readings": True},
            {"sp": 3, "family": "poisson", "pool": True, "round_readings": True},
        ]
