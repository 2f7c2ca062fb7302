"""The linear growth model, for sparse inspections."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sktime_bdlm._checks import check_positive
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.forecaster import PublishedForecaster
from sktime_bdlm.base.linear import LinearForecaster
from sktime_bdlm.components.specs import Component, Regression, Trend
from sktime_bdlm.estimation.training import FitSettings
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.linear_model import RelativeError
from sktime_bdlm.series.clock import Clock


@with_shared_parameters
class LinearGrowthBDLM(LinearForecaster, PublishedForecaster):
    """A local linear trend model, for a few unevenly spaced readings that may differ in accuracy.

    The prior and the variances in the paper are specific to the girder that it studies, so `as_published` does not
    set them.

    Below, μ is the level, d the slope and φ the damping factor. Each state also has evolution noise, which is not
    shown::

        yₜ = μₜ + vₜ        μₜ = μₜ₋₁ + dₜ        dₜ = φ dₜ₋₁

    Parameters
    ----------
    obs_cv : float, or mapping from time to float, optional
        The coefficient of variation of the observation error: its standard deviation divided by the reading, or in
        a forecast by the forecast. A time that is not in the mapping gets the median of the mapping's values. The
        resulting variance is added to a numeric ``obs_var``, and replaces an estimated one.
    damping : float or "mle", default=1.0
        The damping factor φ, which multiplies the slope at each step. 1 is no damping.

    Attributes
    ----------
    damping_ : float
        The share of each difference that survives a step.
    <linear attributes>

    See Also
    --------
    CubicBDLM : Adds a curvature.
    AutoBDLM : Also tries seasons and other trends.

    References
    ----------
    Performance and reliability prediction of bridges based on inspection and monitoring data using
    Bayesian dynamic models, section 3.

    Examples
    --------
    >>> from sktime_bdlm import LinearGrowthBDLM
    >>> from sktime_bdlm.datasets import load_girder_inspections
    >>> girder = load_girder_inspections()
    >>> model = LinearGrowthBDLM.as_published(
    ...     obs_cv=girder["cv"],
    ...     prior_mean=(102.71, -0.261),
    ...     prior_cov=((168.03, 1.146), (1.146, 0.00782)),
    ...     state_var=(0.000425, 0.000127),
    ... )
    >>> model.fit(girder["capacity"]).state_mean_.round(2)
    array([92.5, -0.3])
    """

    _published = {"obs_var": "mle", "outliers": "reject"}

    def __init__(
        self,
        *,
        obs_cv: Any = None,
        damping: float | str = 1.0,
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
        self.obs_cv = obs_cv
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
        return {"trend": Trend(1, damping=self.damping), "regression": Regression()}

    def _settings(self, rows: Rows, clock: Clock) -> FitSettings:
        settings = super()._settings(rows, clock)
        if self.obs_cv is None:
            return settings
        pairs = list(self.obs_cv.items()) if isinstance(self.obs_cv, Mapping | pd.Series) else []
        ratios = np.array([check_positive("obs_cv", cv) for _, cv in pairs or [(None, self.obs_cv)]])
        times = clock.times_of("obs_cv", [time for time, _ in pairs])
        if len(set(zip(times, ratios, strict=False))) > len(set(times)):
            raise ValueError("obs_cv gives two values for one time, but readings that share a time share their cv.")
        error = RelativeError(float(np.median(ratios)), times, ratios[: len(times)])
        return replace(
            settings, relative_error=error, obs_var=0.0 if isinstance(settings.obs_var, str) else settings.obs_var
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{}, cls._published | {"obs_cv": 0.1, "state_var": 0.01}]
