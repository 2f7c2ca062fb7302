"""The Gaussian mixture cyclical model of Qu, Sun and Huang (2023)."""

from dataclasses import replace
from typing import Any

from sktime_bdlm._checks import check_choice, check_positive
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.linear import start_from
from sktime_bdlm.base.with_forecasts import generator
from sktime_bdlm.estimation.mixtures import fit_mixture, with_mixture_errors
from sktime_bdlm.estimation.model_search import Estimate
from sktime_bdlm.estimation.training import FitSettings, Training
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.forecasters.cyclical import CyclicalBDLM
from sktime_bdlm.series.clock import Clock


@with_shared_parameters
class GaussianMixtureBDLM(CyclicalBDLM):
    """A seasonal dynamic linear model with Gaussian mixture errors, for series with occasional spikes.

    The model is that of `CyclicalBDLM`, except that the observation error is a mixture of normals::

        yₜ = μₜ + sₜ[t mod sp] + βₜ'xₜ + uₜ + vₜ        vₜ ~ Σₖ πₖ N(mₖ, Vₖ)

    After each reading the posterior is collapsed to one normal by matching moments.

    Parameters
    ----------
    sp : int, str or None, default="auto"
        The period, as in `CyclicalBDLM`.
    n_components : int, "aic" or "bic", default="bic"
        The number of components of the mixture. ``"aic"`` or ``"bic"`` chooses up to 4. Errors stay normal unless a
        likelihood-ratio test at 1% prefers the mixture.
    mixture : "errors" or "prior", default="errors"
        What the mixture describes. With ``"errors"`` it is the observation error, so a spike widens
        the tail and does not drag the state. A lasting shift is followed, and training readings that
        are gross errors are ignored with a warning, whatever ``outliers`` says. With ``"prior"``, as published, the
        mixture is the prior of the level. It is fitted to the smoothed training readings, and a separate filter
        runs from each component.
    forgetting : float, default=1.0
        With ``mixture="prior"``, the power to which the filters' weights are raised after each
        reading. At 1, one filter soon takes all the weight and keeps it.
    level : bool, default=True
        Whether all phases share a level.

    Attributes
    ----------
    n_components_ : int
        The number of normals.
    weights_, means_, variances_ : ndarray of shape (n_components,)
        The mixture, if there is more than one.
    sp_ : number, list or None
        The periods, in steps.
    ar_order_, ar_coef_ : int, ndarray
        The order and coefficients of the autoregression.
    <linear attributes>

    See Also
    --------
    CyclicalBDLM : The same model with normal errors.

    References
    ----------
    Qu, Sun and Huang (2023). Bridge performance prediction based on a novel SHM-data assimilation
    approach considering cyclicity.

    Examples
    --------
    >>> from sktime_bdlm import GaussianMixtureBDLM
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, _ = make_bridge_strain(240)
    >>> GaussianMixtureBDLM(sp=24, n_components=2).fit(y).weights_.shape
    (2,)
    """

    _tags = {"capability:random_state": True, "property:randomness": "derandomized"}
    _published = CyclicalBDLM._published | {"mixture": "prior"}

    def __init__(
        self,
        sp: Any = "auto",
        *,
        trend: str = "none",
        n_components: int | str = "bic",
        mixture: str = "errors",
        forgetting: float = 1.0,
        level: bool = True,
        ar_order: int | str = 2,
        x_lags: Any = 1,
        x_halflives: Any = (2, 8, 32),
        shrink: bool = True,
        random_state: Any = 0,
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
        self.n_components = n_components
        self.mixture = mixture
        self.forgetting = forgetting
        self.level = level
        self.ar_order = ar_order
        self.x_lags = x_lags
        self.x_halflives = x_halflives
        self.shrink = shrink
        self.random_state = random_state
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
        super(CyclicalBDLM, self).__init__()

    def _seed(self) -> int:
        return int(generator(self.random_state).integers(2**31))

    def _settings(self, rows: Rows, clock: Clock) -> FitSettings:
        # A fault would get a component of its own, whose mean would carry the forecast off.
        return replace(super()._settings(rows, clock), always_screen=self.mixture == "errors")

    def _estimate(self, training: Training) -> Estimate:
        estimate = with_mixture_errors(training.estimate(), self.n_components, self._seed())
        return replace(estimate, facts={"n_components": max(len(estimate.model.mixture), 1)})

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        forgetting = check_positive("forgetting", self.forgetting, 1)
        if check_choice("mixture", self.mixture, ("errors", "prior")) == "errors":
            return super()._build(rows, clock)
        training = Training(self._settings(rows, clock), rows)
        estimate = replace(training.estimate(), facts={"n_components": 1})
        levels = fit_mixture(training.level_history(estimate.model), self.n_components, self._seed())
        return start_from(training, estimate, levels, forgetting)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [
            {"n_components": 1, "ar_order": 0, "discount": 0.9, "shrink": False, "x_lags": 0, "x_halflives": ()},
            cls._published | {"sp": 3, "n_components": 2},
        ]
