"""What the particle and MCMC forecasters share: the step from their parameters to a `ParticleFilter`."""

from dataclasses import replace
from typing import Any

import numpy as np

from sktime_bdlm._checks import check_choice, check_count, check_numbers, check_positive, check_variances, check_vector
from sktime_bdlm._limits import MAX_PARTICLES
from sktime_bdlm._typing import Array
from sktime_bdlm.base.forecaster import PublishedForecaster
from sktime_bdlm.base.with_forecasts import generator
from sktime_bdlm.components.events import edges_of
from sktime_bdlm.components.specs import check_noise
from sktime_bdlm.estimation.few_readings import prior_share, steady_change
from sktime_bdlm.estimation.mixtures import fit_mixture
from sktime_bdlm.estimation.nonlinear import fit_polynomial, learn_variances
from sktime_bdlm.estimation.prior_families import least_squares_mixture
from sktime_bdlm.estimation.savitzky_golay import fixed_obs_var, smooth
from sktime_bdlm.estimation.screening import Screening, screen
from sktime_bdlm.estimation.training_data import SHORTEST_WINDOW, variance_of
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.nonlinear_model import NonlinearModel, Quadratic
from sktime_bdlm.filters.particle import ParticleFilter
from sktime_bdlm.filters.samplers import Belief, GaussianSumSampler, MetropolisSampler
from sktime_bdlm.kernels.observation import RULES
from sktime_bdlm.series.clock import Clock

_DEGREES = {"quadratic": 2, "linear": 1}


class NonlinearForecaster(PublishedForecaster):
    """A subclass gives its sampler, and takes the parameters below."""

    _tags = {"capability:exogenous": False, "capability:random_state": True, "property:randomness": "derandomized"}

    transition: Any
    damping: float
    n_particles: int
    n_components: int | str
    obs_var: float | str
    state_var: Any
    discount: float | None
    prior_mean: Any
    prior_cov: Any
    prior_weights: Any
    filter_history: bool
    outliers: str
    estimation_window: int
    random_state: Any

    def _sampler(self, n_particles: int) -> GaussianSumSampler | MetropolisSampler:
        raise NotImplementedError

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        sampler = self._sampler(check_count("n_particles", self.n_particles, 10, MAX_PARTICLES))
        screening = self._screen(rows)
        recent = self._recent(rows, screening)
        model, report = self._model(recent, float(rows.times[0]))
        model = model.with_jumps(edges_of(rows.events))
        model, learned = self._learn(replace(model, recurring_error=screening.recurring_error), recent)
        mixture = self._prior(recent.values)
        (last,) = model.steps(rows.times[-1:])
        if check_choice("filter_history", self.filter_history, (True, False)):
            now, begin = 1, model.origin
        else:
            now, begin = last + (self.prior_cov is not None), float(np.nextafter(rows.times[-1], np.inf))
        report |= learned | {"n_components": len(mixture)}
        report |= dict(zip(("prior_weights", "prior_mean", "prior_cov"), mixture.T, strict=True))
        state = dict(generator(self.random_state).spawn(1)[0].bit_generator.state)
        return ParticleFilter(
            model, sampler, Belief(mixture), now, state, begin, report, ignored=rows.times[screening.faults]
        )

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        assert isinstance(start, ParticleFilter)
        if not start.report["n_parameters"]:
            return start
        screening = self._screen(rows)
        model = replace(start.model, recurring_error=screening.recurring_error)
        model, learned = self._learn(model, self._recent(rows, screening))
        return replace(start, model=model, report=start.report | learned, ignored=rows.times[screening.faults])

    def _screen(self, rows: Rows) -> Screening:
        return Screening.clear(rows) if check_choice("outliers", self.outliers, RULES) == "keep" else screen(rows)

    def _recent(self, rows: Rows, screening: Screening) -> Rows:
        """The readings that estimation uses."""
        window = check_count("estimation_window", self.estimation_window, SHORTEST_WINDOW)
        return rows[~screening.faults].observed()[-window:]

    def _model(self, recent: Rows, origin: float) -> tuple[NonlinearModel, dict[str, Any]]:
        """The model with all but what the likelihood decides, and its polynomial if it has one."""
        check_noise(self.state_var, self.discount)
        t, values, transition, report = recent.times - origin + 1, recent.values, self.transition, {}
        if not callable(transition):
            report["trend_coef"] = fit_polynomial(t, values, _DEGREES[check_choice("transition", transition, _DEGREES)])
            if share := prior_share(len(values)) * (self.obs_var == "mle"):
                line = np.array([slope := steady_change(t, values), np.median(values - slope * t)])
                straight = np.pad(line, (len(report["trend_coef"]) - 2, 0))
                report["trend_coef"] += share * (straight - report["trend_coef"])
            transition = Quadratic(*np.pad(report["trend_coef"], (3 - len(report["trend_coef"]), 0)).tolist())
        if isinstance(self.state_var, str):
            check_choice("state_var, if not a number,", self.state_var, ["smoothing"])
            state_var = float(np.var(smooth(values) - np.polyval(fit_polynomial(t, values, 2), t), ddof=1))
        else:
            state_var = float(check_variances("state_var", 0.0 if self.state_var is None else self.state_var, 1)[0])
        obs_var = fixed_obs_var(check_positive("obs_var", self.obs_var, words=("mle", "sample", "smoothing")), values)
        discount = 1.0 if self.discount is None else check_positive("discount", self.discount, 1)
        damping = 1.0 if callable(self.transition) else check_positive("damping", self.damping, 1)
        return NonlinearModel(
            transition, origin, obs_var, state_var, discount, damping, self.outliers, np.empty((0, 2))
        ), report

    def _learn(self, model: NonlinearModel, recent: Rows) -> tuple[NonlinearModel, dict[str, Any]]:
        names = ["obs_var"] * (self.obs_var == "mle") + ["state_var"] * (
            self.state_var is None and self.discount is None
        )
        converged = True
        if names:
            if len(recent) < 4:
                raise ValueError(f"Learning the variances needs at least 4 readings, but there are {len(recent)}.")
            model, converged = learn_variances(model, recent.times, recent.values, names)
        return model, {"n_parameters": len(names), "converged": converged}

    def _prior(self, values: Array) -> Array:
        """A row (weight, mean, variance) for each component."""
        if (self.prior_mean is None) != (self.prior_cov is None):
            raise ValueError("Give both prior_mean and prior_cov, or neither.")
        if self.prior_mean is not None:
            means = check_numbers("prior_mean", self.prior_mean).ravel()
            weights = check_vector("prior_weights", 1 if self.prior_weights is None else self.prior_weights, len(means))
            if not len(means) or weights.min() <= 0:
                raise ValueError("prior_weights must be positive, one for each value of prior_mean.")
            return np.column_stack(
                [weights / weights.sum(), means, check_variances("prior_cov", self.prior_cov, len(means))]
            )
        history, count = smooth(values), self.n_components
        if isinstance(count, str):
            count = len(fit_mixture(history, count).weights)
        if check_count("n_components", count, 1, 20, ("aic", "bic")) > 1 and np.ptp(history) > 0:
            return np.column_stack(least_squares_mixture(history, count))
        return np.array([[1.0, history.mean(), variance_of(history)]])
