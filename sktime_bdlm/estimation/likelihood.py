"""The Gaussian log-likelihood of a linear model, and its exact gradient."""

from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.components.autoregression import stationary_cov, stationary_cov_gradient
from sktime_bdlm.estimation.parameters import Parameters, Values
from sktime_bdlm.estimation.state_prior import StatePrior
from sktime_bdlm.filters.linear import initial_state
from sktime_bdlm.filters.linear_model import LinearModel
from sktime_bdlm.kernels.filtering import MEAN, N_OUTPUTS, NO_TAPE, SIGNAL_VAR, System, Tape, run_filter
from sktime_bdlm.kernels.smoothing import Gradient, run_gradient
from sktime_bdlm.kernels.steps import Transition, compress, nearest_steps


class Evaluation(NamedTuple):
    """The log-likelihood at some values, and its derivatives."""

    log_likelihood: float
    gradient: Values
    moments: Array  # as in `Gradient`, if they were asked for


class Likelihood:
    """The density of readings y with design F, under a prior at the first time. ``extra_var`` adds to each V."""

    def __init__(
        self, parameters: Parameters, prior: StatePrior, times: Array, y: Array, F: Array, extra_var: Array
    ) -> None:
        model = parameters.model
        self.parameters, self.prior, self.F = parameters, prior, F
        self.times, self.y, self.extra_var = times, y, extra_var
        self.n_steps = int(np.ptp(nearest_steps(times)))
        self._out = np.empty((len(y), N_OUTPUTS))
        self._scratch = np.empty((3, model.size, model.size))
        pairs = zip(model.blocks, model.slices, strict=True)
        self._stationary = [(block, states) for block, states in pairs if block.is_stationary]
        learned = [states for block, states in self._stationary if len(block.learned_lags())]
        self.leaders = np.array([s.start for s in learned for _ in range(s.start, s.stop)], dtype=int)
        watched = np.array([i for s in learned for i in range(s.start, s.stop)], dtype=int)
        shape = (self.n_steps, len(watched), model.size)
        self._tape = Tape(np.empty_like(F), NO_TAPE.means, NO_TAPE.covs, watched, np.empty(shape[:2]), np.empty(shape))
        self._G = model.G.copy()
        self._G[self.leaders, watched] = 0.5  # no coefficient may drop out of the sparse pattern
        self._patterns = compress(self._G), compress(self._G.T)
        self._is_moving = np.isin(np.arange(model.size), self._patterns[0].moving)

    @property
    def has_gradient(self) -> bool:
        """Whether `evaluate` applies. Discounts, free parameters of G and mixture errors need numerical derivatives."""
        model = self.parameters.model
        return model.discounts is None and not self.parameters.shaped and not len(model.mixture)

    def run(self, model: LinearModel) -> tuple[Array, Array]:
        """Filter the sample. Returns the kernel's output, which the next call overwrites, and each row's V."""
        V = 0.0 if len(model.mixture) else model.obs_var
        return self._run(model, model.system, self.prior.cov_for(model), V, NO_TAPE)

    def _run(self, model: LinearModel, system: System, cov: Array, V: float, tape: Tape) -> tuple[Array, Array]:
        state = initial_state(model, self.prior.mean.copy(), cov, self.times[0])
        noise = self.extra_var + V
        run_filter(system, model.discounts, state, self.times, self.F, self.y, noise, tape, self._out, self._scratch)
        return self._out, noise

    def terms(self, model: LinearModel) -> tuple[Array, Mask]:
        """Each reading's one-step log-density under a model, and whether the prior is still too vague there."""
        out, V = self.run(model)
        errors, Q = self.y - out[:, MEAN], out[:, SIGNAL_VAR] + V
        too_vague = out[:, SIGNAL_VAR] > self.prior.too_vague
        if not len(model.mixture):
            return _log_normal(errors, Q), too_vague
        weights, means, variances = model.system.mixture.T[..., None]
        return np.logaddexp.reduce(np.log(weights) + _log_normal(errors - means, Q + variances)), too_vague

    def evaluate(self, values: Values, with_moments: bool = False) -> Evaluation:
        """The log-likelihood and its gradient, by a Kalman filter and a disturbance smoother."""
        parameters, tape, model = self.parameters, self._tape, self.parameters.model
        n, n_coef = model.size, len(values.coef)
        V, W, prior_var = parameters.diagonals(values.variances)
        self._G[self.leaders, tape.watched] = values.coef
        cov, stationary = self.prior.cov.copy(), []
        if not self.prior.given:
            cov.flat[:: n + 1] += prior_var
            for block, states in self._stationary:
                is_learned = len(block.learned_lags())
                stationary.append(
                    (states, stationary_cov(self._G[states.start, states]) if is_learned else block.unit_cov())
                )
                cov[states, states] = W[states.start] * stationary[-1][1]
        G, G_transposed = _refill(self._patterns[0], self._G), _refill(self._patterns[1], self._G.T)
        system = model.system._replace(G=G, step_noise=W * self._is_moving, time_noise=W * ~self._is_moving)
        out, noise = self._run(model, system, cov, V, tape)

        r, N = np.zeros(n), np.zeros((n, n))
        moments = np.zeros((n_coef, n_coef) if with_moments else (0, 0))
        sums = Gradient(np.empty(len(self.y)), np.zeros(n), np.zeros(n), np.zeros(n_coef), moments)
        run_gradient(G_transposed, self.leaders, self.times, self.F, out, tape, r, N, sums, self._scratch)
        by_prior = 0.5 * (r[:, None] * r - N) * (not self.prior.given)
        by_W = np.where(self._is_moving, sums.step_noise, sums.time_noise)
        for states, unit_cov in stationary:
            by_W[states.start] += np.vdot(by_prior[states, states], unit_cov)
            if (lags := self.leaders == states.start).any():
                by_unit_cov = W[states.start] * by_prior[states, states]
                sums.coef[lags] += stationary_cov_gradient(values.coef[lags], unit_cov, by_unit_cov)
        by_variance = parameters.loadings @ np.concatenate([[sums.obs_var.sum()], by_W, by_prior.diagonal()])
        log_likelihood = float(_log_normal(self.y - out[:, MEAN], out[:, SIGNAL_VAR] + noise).sum())
        return Evaluation(log_likelihood, values._replace(variances=by_variance, coef=sums.coef), moments)

    def count_disturbances(self) -> Array:
        """How many independent normal terms of the complete data have each variance."""
        by_state = np.where(self._is_moving, self.n_steps, np.count_nonzero(np.diff(self.times)))
        for block, states in self._stationary:
            by_state[states.start] += block.size * (not self.prior.given)
        return (self.parameters.loadings > 0) @ np.concatenate([[len(self.y)], by_state, np.ones(len(by_state))])


def _log_normal(errors: Array, variances: Array) -> Array:
    return -0.5 * (np.log(2 * np.pi * variances) + errors**2 / variances)


def _refill(pattern: Transition, G: Array) -> Transition:
    moving, starts, columns, _ = pattern
    return Transition(moving, starts, columns, G[moving.repeat(starts[1:] - starts[:-1]), columns])
