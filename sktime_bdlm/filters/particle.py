"""The filter of a `NonlinearModel`. Its loop over time is Python, since g may be a user's function."""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.components.events import Event
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.filters.base import Filter, Outliers, Rows, fade_share
from sktime_bdlm.filters.nonlinear_model import NonlinearModel
from sktime_bdlm.filters.samplers import N_GROUPS, Belief, GaussianSumSampler, MetropolisSampler, sample_mixture
from sktime_bdlm.kernels.observation import RULES, fresh_scalars
from sktime_bdlm.kernels.particles import moments, screen


@value("particle_filter")
class ParticleFilter(Filter):
    """A nonlinear model, and a belief about its state at step ``now``.

    Random numbers are spent only on steps and on readings, in order, and the generator's state is
    part of the value. So any chunking gives one result, and a forecast uses up nothing.
    """

    model: NonlinearModel
    sampler: GaussianSumSampler | MetropolisSampler
    belief: Belief
    now: int
    random_state: dict[str, Any]  # of a PCG64 generator
    begin: float  # rows before this time are passed over
    report: dict[str, Any]
    unread: int = 0  # steps since the last reading
    dropped: float = 0.0  # how far damping has held the state back in those steps
    held_noise: float = 0.0  # W until the next reading, as the first of those steps fixed it
    scalars: Array = field(default_factory=fresh_scalars)
    acceptance: tuple[float, int] = (0.0, 0)  # the sum of the readings' rates, and their number
    ignored: Array = field(default_factory=lambda: np.empty(0))  # times of training readings that are faults
    recent_outliers: float = 0.0  # their share of the recent readings

    @property
    def weighs_outliers(self) -> bool:
        return self.model.outliers != "keep"

    @property
    def skips_history(self) -> bool:
        return True  # a particle filter has no warm-up, so no other reading lacks a forecast

    @property
    def outlier_share(self) -> float:
        return self.recent_outliers

    def with_events(self, events: Sequence[Event]) -> Self:
        if not all(event.moves_level and event.late_std and not event.is_temporary for event in events):
            raise ValueError(
                "A particle or MCMC forecaster takes lasting jumps of unknown size, and periods to ignore. "
                "For a size, an end or a new season, use a linear model."
            )
        return replace(self, model=self.model.with_jumps(events))

    def _noise(self, moved: Belief) -> float:
        model = self.model
        return model.state_var + ((1 / model.discount - 1) * moments(moved.mixture)[1] if model.discount < 1 else 0.0)

    def advance(self, rows: Rows) -> tuple[Self, TMixture]:
        return self._pass(rows)[:2]

    def outliers(self, rows: Rows) -> Outliers:
        found = super().outliers(rows)
        return found if self.model.outliers == "keep" else found._replace(y=self._pass(rows)[2])

    def _pass(self, rows: Rows) -> tuple[Self, TMixture, Mask]:
        """The filter after some rows, their forecasts, and which readings were outliers."""
        model, sampler, rng = self.model, self.sampler, np.random.Generator(np.random.PCG64(0))
        rng.bit_generator.state = self.random_state
        belief, now, unread, held, scalars = self.belief, self.now, self.unread, self.held_noise, self.scalars.copy()
        (accepted, n_rates), dropped = self.acceptance, self.dropped
        priors = np.full((len(rows), max(N_GROUPS, len(belief.mixture)), 3), np.nan)
        width, first = 1, int(np.searchsorted(rows.times, self.begin))
        is_outlier = np.isin(rows.times, self.ignored) & ~np.isnan(rows.values)
        values = np.where(is_outlier, np.nan, rows.values).tolist()
        for row, t in enumerate(model.steps(rows.times[first:]), first):
            prior, y = priors[row], values[row]
            while now < t:
                withheld_var, dropped = (
                    model.damping_variance(moments(belief.mixture)[0], now, unread, dropped) if unread else (0.0, 0.0)
                )
                belief = sampler.move(belief, partial(model.move, t=now, unread=unread), rng)
                held, now, unread = held if unread else self._noise(belief), now + 1, unread + 1
                belief = belief.widened(held + withheld_var + model.jump(now), rng)
            prior[: len(belief.mixture)] = belief.mixture
            width = max(width, len(belief.mixture))
            if math.isnan(y):
                continue
            V, shift = screen(belief.mixture, y, model.obs_var, RULES[model.outliers], scalars, model.recurring_error)
            is_outlier[row] = model.obs_var < V
            if math.isfinite(V):
                belief, rate = sampler.observe(belief.widened(shift, rng) if shift else belief, y, V, rng)
                unread = 0
                if not math.isnan(rate):
                    accepted, n_rates = accepted + rate, n_rates + 1
        after = replace(
            self,
            belief=belief,
            now=now,
            random_state=dict(rng.bit_generator.state),
            unread=unread,
            dropped=dropped,
            held_noise=held,
            scalars=scalars,
            acceptance=(accepted, n_rates),
            recent_outliers=float(fade_share(self.recent_outliers, is_outlier[~np.isnan(rows.values)])),
        )
        weights, means, variances = np.moveaxis(
            np.where(np.isnan(priors), priors[:, :1] * [0, 1, 1], priors)[:, :width], 2, 0
        )
        return after, TMixture.of(means, np.sqrt(variances + model.obs_var), weight=weights), is_outlier

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        model, now, W, dropped = self.model, self.now, self.held_noise, self.dropped
        if not self.unread:
            W = self._noise(self.sampler.move(self.belief, partial(model.move, t=now, unread=0), rng))
        states, paths = sample_mixture(self.belief.mixture, n_paths, rng), np.empty((len(rows), n_paths))
        for path, t in zip(paths, model.steps(rows.times), strict=True):
            while now < t:
                unread = self.unread + now - self.now
                withheld_var, dropped = model.damping_variance(states.mean(), now, unread, dropped)
                states = model.move(states, now, unread)
                states += np.sqrt(W + withheld_var + model.jump(now + 1)) * rng.standard_normal(n_paths)
                now += 1
            path[:] = states + np.sqrt(model.obs_var) * rng.standard_normal(n_paths)
        return paths

    def describe(self) -> dict[str, Any]:
        model, (accepted, n_rates) = self.model, self.acceptance
        mean, variance = moments(self.belief.mixture)
        facts = {"transition": model.transition, "obs_var": model.obs_var, "state_var": model.state_var}
        if isinstance(self.sampler, MetropolisSampler):
            facts["acceptance_rate"] = accepted / n_rates if n_rates else np.nan
        return facts | {"state_mean": np.array([mean]), "state_cov": np.array([[variance]]), **self.report}
