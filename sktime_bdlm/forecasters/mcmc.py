"""A nonlinear model filtered by Markov chain Monte Carlo."""

from typing import Any

from sktime_bdlm._checks import check_choice, check_count
from sktime_bdlm._docs import with_nonlinear_parameters
from sktime_bdlm._limits import MAX_CELLS
from sktime_bdlm.base.particle import NonlinearForecaster
from sktime_bdlm.filters.samplers import MetropolisSampler

# A chain that starts from the prior needs more steps than a running one needs between two points.
_CHAIN_LENGTHS = {2: 40, 3: 8}


@with_nonlinear_parameters
class MCMCForecaster(NonlinearForecaster):
    """A nonlinear state-space model with one state, filtered by Metropolis–Hastings sampling.

    `MGPFForecaster` filters the same model faster and with less Monte Carlo error. The share of proposals accepted
    is ``acceptance_rate_``. X is not used.

    The transition function g by default moves the state θ along a fitted quadratic trend::

        yₜ = θₜ + vₜ        θₜ = g(θₜ₋₁, t − 1) + wₜ        vₜ ~ N(0, V)        wₜ ~ N(0, W)

    Parameters
    ----------
    algorithm : 2 or 3, default=3
        The sampler, numbered as in the paper. Algorithm 2 runs a short chain from each particle, and algorithm 3
        runs one long chain from the particles' mean.
    chain_length : int, optional
        The number of Metropolis–Hastings iterations for each particle. By default 40 for algorithm 2, and 8 for 3.
    proposal : "mixed" or "walk", default="mixed"
        The published ``"walk"`` is a random-walk proposal with the variance of the particles. It is seldom accepted
        when readings are precise. ``"mixed"`` alternates it with a proposal centred on the reading.

    Attributes
    ----------
    acceptance_rate_ : float
        The share of proposals accepted.
    <particle attributes>

    See Also
    --------
    MGPFForecaster : The same model, with a Gaussian-sum particle filter.

    References
    ----------
    Performance and reliability prediction of bridges based on inspection and monitoring data using
    Bayesian dynamic models, section 5.

    Examples
    --------
    >>> from sktime_bdlm import MCMCForecaster
    >>> from sktime_bdlm.datasets import load_i39_stress
    >>> model = MCMCForecaster(random_state=0).fit(load_i39_stress())
    >>> 0.2 < model.acceptance_rate_ < 0.8
    True
    """

    _published = {
        "damping": 1.0,
        "transition": "linear",
        "proposal": "walk",
        "obs_var": "smoothing",
        "discount": 0.98,
        "filter_history": False,
    }

    def __init__(
        self,
        transition: Any = "quadratic",
        *,
        damping: float = 0.95,
        n_particles: int = 1000,
        algorithm: int = 3,
        chain_length: int | None = None,
        proposal: str = "mixed",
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
        self.algorithm = algorithm
        self.chain_length = chain_length
        self.proposal = proposal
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

    def _sampler(self, n_particles: int) -> MetropolisSampler:
        algorithm = check_choice("algorithm", self.algorithm, _CHAIN_LENGTHS)
        length = _CHAIN_LENGTHS[algorithm] if self.chain_length is None else self.chain_length
        return MetropolisSampler(
            n_particles,
            single_chain=algorithm == 3,
            chain_length=check_count("chain_length", length, 1, MAX_CELLS // n_particles),
            from_reading=check_choice("proposal", self.proposal, ("mixed", "walk")) == "mixed",
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [
            {"n_particles": 20, "obs_var": 1.0, "state_var": 0.1},
            cls._published | {"n_particles": 20, "algorithm": 2, "filter_history": True},
        ]
