"""The cyclical model of Qu, Sun and Huang (2023)."""

from typing import Any

from sktime_bdlm._checks import check_choice
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.forecaster import PublishedForecaster
from sktime_bdlm.base.linear import LinearForecaster
from sktime_bdlm.components.specs import Autoregressive, Component, Cycle, Regression, trend_named
from sktime_bdlm.filters.base import Rows


@with_shared_parameters
class CyclicalBDLM(LinearForecaster, PublishedForecaster):
    """A dynamic linear model with seasonal factors (dummies), for patterns too sharp for a few harmonics.

    There is one factor for each phase of the period, such as each hour of the day. In the published form, each
    phase is a separate local level model, discounted once a cycle. By default the phases share a level, and a short
    autoregression lets the last readings inform the next.

    With x the columns of X, their lags and their exponentially weighted moving averages::

        yₜ = μₜ + sₜ[t mod sp] + βₜ'xₜ + uₜ + vₜ

    The level μ, the seasonal factors s and the coefficients β follow random walks, u is a stationary
    autoregression, and v ~ N(0, V).

    Parameters
    ----------
    sp : int, str or None, default="auto"
        The period: a whole number of steps, or a duration such as ``"1D"``. ``"auto"`` takes the
        strongest period in the data, and leaves out the season if there is none.
    level : bool, default=True
        Whether all phases share a level. The factors then sum to zero.
    discount : float, optional
        A discount factor that sets the evolution variance. It applies to each factor once a cycle, and to a level
        and a regression once a step.

    Attributes
    ----------
    sp_ : number, list or None
        The periods, in steps.
    ar_order_, ar_coef_ : int, ndarray
        The order and coefficients of the autoregression.
    <linear attributes>

    See Also
    --------
    SeasonalARBDLM : Harmonics in place of factors.
    GaussianMixtureBDLM : The same model with errors that have spikes.

    References
    ----------
    Qu, Sun and Huang (2023). Bridge performance prediction based on a novel SHM-data assimilation
    approach considering cyclicity.

    Examples
    --------
    >>> from sktime_bdlm import CyclicalBDLM
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, _ = make_bridge_strain(240)
    >>> CyclicalBDLM(sp="1D").fit(y).predict(fh=24).shape
    (24,)
    >>> CyclicalBDLM.as_published(sp=24).discount
    0.8
    """

    _published = {
        "level": False,
        "ar_order": 0,
        "x_lags": 0,
        "x_halflives": (),
        "shrink": False,
        "obs_var": "sample",
        "discount": 0.8,
        "prior": "normal",
    }

    def __init__(
        self,
        sp: Any = "auto",
        *,
        trend: str = "none",
        level: bool = True,
        ar_order: int | str = 2,
        x_lags: Any = 1,
        x_halflives: Any = (2, 8, 32),
        shrink: bool = True,
        obs_var: float | str = "track",
        variance_discount: float = 0.98,
        state_var: Any = None,
        discount: float | None = None,
        prior: str = "auto",
        prior_mean: Any = None,
        prior_cov: Any = None,
        filter_history: bool = True,
        outliers: str = "keep",
        interventions: Any = None,
        forecast_X: Any = False,
        step: Any = None,
        estimation_window: int = 5000,
        max_history: int | None = None,
    ) -> None:
        self.sp = sp
        self.trend = trend
        self.level = level
        self.ar_order = ar_order
        self.x_lags = x_lags
        self.x_halflives = x_halflives
        self.shrink = shrink
        self.obs_var = obs_var
        self.variance_discount = variance_discount
        self.state_var = state_var
        self.discount = discount
        self.prior = prior
        self.prior_mean = prior_mean
        self.prior_cov = prior_cov
        self.filter_history = filter_history
        self.outliers = outliers
        self.interventions = interventions
        self.forecast_X = forecast_X
        self.step = step
        self.estimation_window = estimation_window
        self.max_history = max_history
        super().__init__()

    def _parts(self, rows: Rows) -> dict[str, Component]:
        if self.level is False and self.trend != "none":
            raise ValueError(f"trend={self.trend!r} is the slope of a level, so it needs level=True.")
        return {
            **({"level": trend_named(self.trend)} if check_choice("level", self.level, (True, False)) else {}),
            "cycle": Cycle(self.sp, shrink=self.shrink),
            "regression": Regression(x_lags=self.x_lags, x_halflives=self.x_halflives, shrink=self.shrink),
            "autoregression": Autoregressive(self.ar_order),
        }

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{"ar_order": 1}, cls._published | {"sp": 3}]
