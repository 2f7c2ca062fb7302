"""The Fourier model that Qu, Sun and Huang (2023) compare theirs with."""

from typing import Any

from sktime_bdlm._checks import check_choice
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.forecaster import PublishedForecaster
from sktime_bdlm.base.linear import LinearForecaster
from sktime_bdlm.components.specs import Component, Fourier, Regression, trend_named
from sktime_bdlm.filters.base import Rows


@with_shared_parameters
class FourierBDLM(LinearForecaster, PublishedForecaster):
    """A dynamic harmonic regression: a local level plus Fourier terms, whose periods may be fractional.

    The paper describes this model in only one sentence, so the published form is a reconstruction: a Fourier curve
    fitted once to the training readings, plus a discounted local level. By default the amplitudes evolve.

    With x the columns of X, their lags and their exponentially weighted moving averages::

        yₜ = μₜ + Σⱼ (aⱼₜ cos 2πjt/sp + bⱼₜ sin 2πjt/sp) + βₜ'xₜ + vₜ

    The level μ, the amplitudes a and b and the coefficients β follow random walks, and v ~ N(0, V).

    Parameters
    ----------
    fixed_amplitude : bool, default=False
        Whether the amplitudes are constant over time, with no evolution noise.

    Attributes
    ----------
    sp_ : number, list or None
        The periods, in steps.
    n_harmonics_ : int or list
        The harmonics of each period.
    <linear attributes>

    See Also
    --------
    SeasonalARBDLM : Adds an autoregression, and usually forecasts better.

    References
    ----------
    Qu, Sun and Huang (2023). Bridge performance prediction based on a novel SHM-data assimilation
    approach considering cyclicity.

    Examples
    --------
    >>> from sktime_bdlm import FourierBDLM
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, _ = make_bridge_strain(240)
    >>> list(FourierBDLM(sp="1D", n_harmonics=3).fit(y).predict_components(fh=24))
    ['level', 'seasonal']
    """

    _published = {
        "n_harmonics": 2,
        "fixed_amplitude": True,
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
        n_harmonics: Any = "aic",
        fixed_amplitude: bool = False,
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
        self.n_harmonics = n_harmonics
        self.fixed_amplitude = fixed_amplitude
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
        state_var = 0.0 if check_choice("fixed_amplitude", self.fixed_amplitude, (False, True)) else None
        return {
            "level": trend_named(self.trend),
            "seasonal": Fourier(self.sp, self.n_harmonics, shrink=self.shrink, state_var=state_var),
            "regression": Regression(x_lags=self.x_lags, x_halflives=self.x_halflives, shrink=self.shrink),
        }

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{}, cls._published | {"sp": 4.5}]
