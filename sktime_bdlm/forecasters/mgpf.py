"""The mixed Gaussian particle filter."""

from typing import Any

from sktime_bdlm._checks import check_choice
from sktime_bdlm._docs import with_nonlinear_parameters
from sktime_bdlm.base.particle import NonlinearForecaster
from sktime_bdlm.filters.samplers import GaussianSumSampler


@with_nonlinear_parameters
class MGPFForecaster(NonlinearForecaster):
    """A nonlinear state-space model with one state, filtered by a Gaussian-sum particle filter.

    The available copy of the paper lacks its equations, so the published form is a reconstruction. The forecast is
    a mixture of normals. X is not used.

    The transition function g by default moves the state θ along a fitted quadratic trend::

        yₜ = θₜ + vₜ        θₜ = g(θₜ₋₁, t − 1) + wₜ        vₜ ~ N(0, V)        wₜ ~ N(0, W)

    Parameters
    ----------
    regroup : bool, default=True
        Whether the particles are divided into components afresh at each step, which lets the mixture
        take any shape. As published, each component of the prior stays one normal.

    Attributes
    ----------
    <particle attributes>

    See Also
    --------
    MCMCForecaster : The same model, filtered by Metropolis–Hastings.

    References
    ----------
    Kotecha and Djurić (2003). Gaussian sum particle filtering. IEEE Transactions on Signal
    Processing.

    Examples
    --------
    >>> from sktime_bdlm import MGPFForecaster
    >>> from sktime_bdlm.datasets import load_i39_stress
    >>> y = load_i39_stress()
    >>> model = MGPFForecaster(lambda states, t: 23 + 0.5 * (states - 23), random_state=0).fit(y)
    >>> round(float(model.predict(fh=[50]).iloc[0]))
    23
    """

    _published = {
        "damping": 1.0,
        "regroup": False,
        "n_components": 2,
        "obs_var": "smoothing",
        "state_var": "smoothing",
        "filter_history": False,
    }

    def __init__(
        self,
        transition: Any = "quadratic",
        *,
        damping: float = 0.95,
        n_particles: int = 1000,
        regroup: bool = True,
        n_components: int | str = 1,
        prior_weights: Any = None,
        random_state: Any = None,
        obs_var: float | str = "mle",
        state_var: Any = None,
        discount: float | None = None,
        prior_mean: Any = None,
        prior_cov: Any = None,
        filter_history: bool = True,
        outliers: str = "keep",
        interventions: Any = None,
        step: Any = None,
        estimation_window: int = 1000,
        max_history: int | None = None,
    ) -> None:
        self.transition = transition
        self.damping = damping
        self.n_particles = n_particles
        self.regroup = regroup
        self.n_components = n_components
        self.prior_weights = prior_weights
        self.random_state = random_state
        self.obs_var = obs_var
        self.state_var = state_var
        self.discount = discount
        self.prior_mean = prior_mean
        self.prior_cov = prior_cov
        self.filter_history = filter_history
        self.outliers = outliers
        self.interventions = interventions
        self.step = step
        self.estimation_window = estimation_window
        self.max_history = max_history
        super().__init__()

    def _sampler(self, n_particles: int) -> GaussianSumSampler:
        return GaussianSumSampler(n_particles, check_choice("regroup", self.regroup, (True, False)))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [
            {"n_particles": 50, "state_var": 0.1},
            cls._published | {"n_particles": 50, "n_components": 1, "filter_history": True},
        ]
