"""A linear model put together from components."""

from typing import Any

from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.linear import LinearForecaster
from sktime_bdlm.base.nested_params import NamedParts
from sktime_bdlm.components.specs import Autoregressive, Component, Cycle, Fourier, Regression, Trend, asks_for_past_X
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.series.panel import Panel


@with_shared_parameters
class BDLM(NamedParts, LinearForecaster):
    """A Bayesian dynamic linear model: the sum of some components and an observation error.

    The forecaster's ``state_var`` and ``discount`` apply to each component that sets neither parameter itself. An
    autoregression is never discounted.

    Each component adds states to θ, and a block to the design vector F, the transition matrix G and the evolution
    covariance W::

        yₜ = Fₜ'θₜ + vₜ        θₜ = G θₜ₋₁ + wₜ        vₜ ~ N(0, V)        wₜ ~ N(0, W)

    Parameters that are not given are estimated by maximum likelihood, and the states by the Kalman filter.

    Parameters
    ----------
    components : list of (str, component)
        Named instances of `Trend`, `Fourier` and the other components. The names
        prefix their parameters in a grid search, and head the columns of `predict_components`. If X
        is given and no component is a regression, one named ``"regression"`` is added.

    Attributes
    ----------
    sp_, n_harmonics_, ar_order_, ar_coef_, damping_
        The periods, harmonics, autoregression and damping, each from the first component that has that setting.
    <linear attributes>

    See Also
    --------
    Trend, Cycle, Fourier, StochasticCycle, Regression, Autoregressive : The components.
    AutoBDLM : Chooses the components for you.

    References
    ----------
    West and Harrison (1997). Bayesian forecasting and dynamic models, second edition.

    Examples
    --------
    >>> from sktime_bdlm import BDLM, Autoregressive, Fourier, Trend
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, _ = make_bridge_strain(300)
    >>> model = BDLM([("level", Trend()), ("daily", Fourier("1D", 2)), ("noise", Autoregressive(1))])
    >>> list(model.fit(y).predict_components(fh=24))
    ['level', 'daily', 'noise']
    """

    _steps_attr = "components"

    def __init__(
        self,
        components: list[tuple[str, Component]],
        *,
        obs_var: float | str = "mle",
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
        self.components = components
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

    def _looks_back_at_X(self) -> bool:
        return any(asks_for_past_X(part) for part in self._listed())

    def _n_columns_read(self, panel: Panel) -> int:
        regressions = [part for part in self._listed() if isinstance(part, Regression)]
        n_named = sum(len(part.positions(panel.x_columns, panel.x_sources)) for part in regressions)
        return n_named or len(panel.x_columns)

    def _parts(self, rows: Rows) -> dict[str, Component]:
        parts = self._named(self.components, Component, "[('level', Trend())]")
        regressions = [part for part in parts.values() if isinstance(part, Regression)]
        if len(regressions) > 1:
            taken = [j for part in regressions for j in part.positions(rows.x_names, rows.x_sources)]
            if len(set(taken)) < len(taken) or any(part.columns is None for part in regressions):
                raise ValueError("components has more than one Regression on a column. Give each its own columns.")
        if not regressions and rows.X.shape[1]:
            if "regression" in parts:
                raise ValueError("The name 'regression' is needed for the regression on X. Rename that component.")
            parts["regression"] = Regression()
        return parts

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [
            {"components": [("level", Trend()), ("noise", Autoregressive(1))]},
            {
                "components": [("trend", Trend(1)), ("cycle", Cycle(2)), ("wave", Fourier(5.5, 1))],
                "discount": 0.95,
                "obs_var": 1.0,
            },
        ]
