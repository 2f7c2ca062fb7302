"""The seasonal model with a regression and an autoregression, of Wang et al. (2019)."""

from dataclasses import replace
from typing import Any

from sktime_bdlm._checks import check_choice, check_count, check_positive
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.forecaster import PublishedForecaster
from sktime_bdlm.base.linear import LinearForecaster
from sktime_bdlm.components.specs import Autoregressive, Component, Fourier, Regression, trend_named
from sktime_bdlm.estimation.optimisers import METHODS
from sktime_bdlm.estimation.training import FitSettings
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.series.clock import Clock


@with_shared_parameters
class SeasonalARBDLM(LinearForecaster, PublishedForecaster):
    """A dynamic linear model with a level, seasonal harmonics, a regression on X and a latent autoregression.

    It was published for temperature-driven strain, and is a good first choice for any smooth periodic series.

    With x the columns of X, their lags and their exponentially weighted moving averages::

        yₜ = μₜ + Σⱼ (aⱼₜ cos 2πjt/sp + bⱼₜ sin 2πjt/sp) + βₜ'xₜ + uₜ + vₜ
        uₜ = φ₁ uₜ₋₁ + … + φₚ uₜ₋ₚ + wₜ

    The level μ, the amplitudes a and b and the coefficients β follow random walks, and v ~ N(0, V).
    The variances and φ are learned by maximum likelihood, and the states by the Kalman filter.

    Parameters
    ----------
    method : "mle" or "em", default="mle"
        How the likelihood is maximised: by a quasi-Newton method on its exact gradient, or by EM.
    max_iter : int, default=1000
        The maximum number of iterations of either method.
    tol : float, default=1e-3
        Estimation stops when an iteration raises the log-likelihood by less than this.

    Attributes
    ----------
    sp_ : number, list or None
        The periods, in steps.
    n_harmonics_ : int or list
        The harmonics of each period.
    ar_order_, ar_coef_ : int, ndarray
        The order and coefficients of the autoregression.
    <linear attributes>

    See Also
    --------
    CyclicalBDLM : A free factor for each phase, for sharp shapes.
    AutoBDLM : Chooses and blends such models.

    References
    ----------
    Wang, Zhang, Mao, Wan, Tao and Zhu (2019). Modeling and forecasting of temperature-induced strain
    of a long-span bridge using an improved Bayesian dynamic linear model. Engineering Structures.

    Examples
    --------
    >>> from sktime_bdlm import SeasonalARBDLM
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, X = make_bridge_strain(500)
    >>> model = SeasonalARBDLM().fit(y[:-24], X=X)
    >>> model.sp_
    24
    >>> model.predict_interval(fh=24, X=X, coverage=0.95).shape
    (24, 2)
    """

    _published = {
        "n_harmonics": 2,
        "x_lags": 0,
        "x_halflives": (),
        "shrink": False,
        "method": "em",
        "tol": 1e-5,
        "obs_var": "mle",
    }

    def __init__(
        self,
        sp: Any = "auto",
        *,
        trend: str = "none",
        n_harmonics: Any = "aic",
        ar_order: int | str = "aic",
        x_lags: Any = 1,
        x_halflives: Any = (2, 8, 32),
        shrink: bool = True,
        method: str = "mle",
        max_iter: int = 1000,
        tol: float = 1e-3,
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
        self.n_harmonics = n_harmonics
        self.ar_order = ar_order
        self.x_lags = x_lags
        self.x_halflives = x_halflives
        self.shrink = shrink
        self.method = method
        self.max_iter = max_iter
        self.tol = tol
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
        return {
            "level": trend_named(self.trend),
            "seasonal": Fourier(self.sp, self.n_harmonics, shrink=self.shrink),
            "regression": Regression(x_lags=self.x_lags, x_halflives=self.x_halflives, shrink=self.shrink),
            "autoregression": Autoregressive(self.ar_order),
        }

    def _settings(self, rows: Rows, clock: Clock) -> FitSettings:
        return replace(
            super()._settings(rows, clock),
            method=check_choice("method", self.method, METHODS),
            max_iter=check_count("max_iter", self.max_iter, 1),
            tol=check_positive("tol", self.tol),
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [
            {"ar_order": 1, "x_lags": 0},
            {"sp": 4, "n_harmonics": 1, "ar_order": 1, "method": "em", "tol": 1e-5, "max_iter": 5, "obs_var": "mle"},
        ]
