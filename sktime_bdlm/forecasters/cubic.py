"""The cubic model of Liu, Xiao and Fan (2017)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.forecaster import PublishedForecaster
from sktime_bdlm.base.linear import LinearForecaster
from sktime_bdlm.components.blocks import TrendBlock
from sktime_bdlm.components.specs import Component, Context, Regression, Trend
from sktime_bdlm.estimation.model_search import Estimate
from sktime_bdlm.estimation.training import Training
from sktime_bdlm.filters.base import Rows


class _CubicTrend(Trend):
    """A trend of degree 2 whose second difference gains a fitted cubic's third difference each step."""

    def block(self, context: Context, counts: Sequence[int]) -> TrendBlock:
        block = super().block(context, counts)
        return replace(block, drift=6 * context.fit_polynomial(3)[0], state_var=np.append(block.state_var, 0.0))


@with_shared_parameters
class CubicBDLM(LinearForecaster, PublishedForecaster):
    """A dynamic linear model with a cubic trend, whose states are the level and its first two differences.

    In the published form, the training readings only set the prior, and forecasts extrapolate the fitted cubic
    without damping. By default the training readings are also filtered, and the variances and a damping factor are
    estimated.

    The model is meant for short series of extremes, such as daily maxima, with a curved trend. Below, φ is the
    damping factor and a is the leading coefficient of a cubic fitted to the training readings. Each state also has
    evolution noise, which is not shown::

        yₜ = μₜ + vₜ        μₜ = μₜ₋₁ + dₜ        dₜ = φ dₜ₋₁ + cₜ        cₜ = φ (cₜ₋₁ + 6a)

    Parameters
    ----------
    damping : float or "mle", default="mle"
        The damping factor φ, which multiplies the differences at each step. 1 is no damping.

    Attributes
    ----------
    trend_coef_ : ndarray of shape (4,)
        The fitted cubic, highest power first.
    damping_ : float
        The damping factor φ.
    <linear attributes>

    See Also
    --------
    LinearGrowthBDLM : A level and a slope only.

    References
    ----------
    Liu, Xiao and Fan (2017). Cubic function-based Bayesian dynamic linear prediction approach of
    bridge extreme stress.

    Examples
    --------
    >>> from sktime_bdlm import CubicBDLM
    >>> from sktime_bdlm.datasets import load_i39_stress
    >>> model = CubicBDLM.as_published().fit(load_i39_stress()[:70])
    >>> round(float(model.predict(fh=1).iloc[0]), 3)
    23.315
    """

    _published = {
        "damping": 1.0,
        "obs_var": "smoothing",
        "discount": 0.98,
        "filter_history": False,
        "outliers": "reject",
    }

    def __init__(
        self,
        *,
        damping: float | str = "mle",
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
        self.damping = damping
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
        return {"trend": _CubicTrend(2, damping=self.damping), "regression": Regression()}

    def _estimate(self, training: Training) -> Estimate:
        return replace(training.estimate(), facts={"trend_coef": training.fit_polynomial(3)})

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{"damping": 0.5}, cls._published | {"filter_history": True, "prior": "normal"}]
