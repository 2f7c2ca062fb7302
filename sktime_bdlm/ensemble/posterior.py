"""A dynamic linear model averaged over its variances, by importance sampling from their prior."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.components.blocks import AutoregressiveBlock, Block
from sktime_bdlm.components.drift import DriftBlock
from sktime_bdlm.ensemble.draw_stack import DrawTable
from sktime_bdlm.ensemble.prior import DIFFUSE, Draws, tempering
from sktime_bdlm.estimation.training_data import usual_gap
from sktime_bdlm.filters.linear_model import LinearModel

# The tracked variance starts at a guess that counts for this many readings.
FIRST_DOF = 2.0
# Readings are scored under a Student-t with at most this many degrees of freedom, so that no few decide.
_SCORING_DOF = 7.0
# Draws are filtered in batches whose covariance matrices hold about this many numbers.
_COVARIANCES_AT_ONCE = 2**24


def run_draws(
    model: LinearModel,
    times: Array,
    features: Array,
    y: Array,
    damping: Array,
    ar_coef: Array,
    W: Array,
    means: Array,
    variances: Array,
    settings: Array,
    dof: float,
) -> tuple[Array, Array]:
    """The one-step means, scales and degrees of freedom, and the last states, of the draws in a `DrawTable`."""
    F, forecasts, ends = model.design(times, features), [], []
    size = max(_COVARIANCES_AT_ONCE // model.size**2, 1)
    for draws in (slice(first, first + size) for first in range(0, len(W), size)):
        table = DrawTable(damping[draws], ar_coef[draws], W[draws], variances[draws], settings[draws])
        states = table.first_states(means[draws], times[0], dof)
        forecasts.append(table.run(model, times, F, y, states)[..., :3])
        ends.append(states[0])
    return np.concatenate(forecasts), np.concatenate(ends)


@dataclass(frozen=True)
class Family:
    """The models that differ only by their draw: a trend, an autoregression, and perhaps an evolving season."""

    template: LinearModel  # with no blocks
    noise: float  # a first guess at the variance of one-step errors
    draws: Draws
    season: Block | None = None
    is_robust: bool = True  # whether a draw may be forgiven a few large errors
    share: Callable[[LinearModel, Array, Array], None] | None = None  # writes pooled priors into means and variances
    log_weights: Array | float = 0.0  # of the draws, before the readings

    def _diagonals(self) -> tuple[Array, Array]:
        """(draws, states) the evolution variances and the prior variances, before any pooling."""
        d, zero = self.draws, np.zeros(len(self.draws.obs_var))
        noise = [d.level_var, d.slope_var, zero, d.ar_var]
        prior = [DIFFUSE + zero, d.slope_var / (1 - d.damping**2), d.drift_var, d.ar_var / (1 - d.ar_coef**2)]
        W, C = self.noise * np.column_stack(noise), self.noise * np.column_stack(prior)
        if self.season is None or self.season.prior_var is None:
            return W, C
        shape = self.season.prior_loadings() ** d.season_shape[:, None]
        W_season = self.noise * d.season_var[:, None] * shape / shape.mean(axis=1, keepdims=True)
        return np.hstack([W, W_season]), np.hstack([C, np.outer(d.season_spread, self.season.prior_var) + 4 * W_season])

    @cached_property
    def tables(self) -> tuple[Array, Array, Array]:
        """(draws, states) the evolution variances, and the prior means and variances."""
        W, C = self._diagonals()
        means = np.zeros(C.shape)
        if self.share is not None:
            self.share(self._model(0, W, C), means, C)
        return W, means, C

    @property
    def settings(self) -> Array:
        """(draws, 3) V, the variance discount and the recurring error."""
        d = self.draws
        tolerated = np.maximum(self.template.recurring_error, d.tolerance * np.sqrt(self.noise))
        return np.column_stack([self.noise * d.obs_var, d.variance_discount, tolerated])

    def model(self, draw: int, others: tuple[Block, ...] = ()) -> LinearModel:
        """The model of one draw, with some further blocks."""
        return self._model(draw, self.tables[0], self.tables[2], others)

    def _model(self, draw: int, W: Array, C: Array, others: tuple[Block, ...] = ()) -> LinearModel:
        d, W, C = self.draws, W[draw], C[draw]
        trend = DriftBlock(float(d.damping[draw]), name="level", state_var=W[:3], prior_var=C[:3])
        ar = AutoregressiveBlock(d.ar_coef[[draw]], name="autoregression", state_var=W[3:4])
        season = () if self.season is None else (replace(self.season, state_var=W[4:], prior_var=C[4:]),)
        return replace(
            self.template,
            blocks=(trend, ar, *season, *others),
            obs_var=float(self.noise * d.obs_var[draw]),
            variance_discount=float(d.variance_discount[draw]),
            recurring_error=max(self.template.recurring_error, float(d.tolerance[draw] * np.sqrt(self.noise))),
        )

    def weigh(self, times: Array, y: Array) -> "Posterior":
        """Weight the draws by their tempered likelihood for some readings, less the template's offset."""
        d = self.draws
        features = np.empty((len(times), 0))
        forecasts, ends = run_draws(
            self.model(0), times, features, y, d.damping, d.ar_coef, *self.tables, self.settings, FIRST_DOF
        )
        # The first reading only settles the level.
        mean, scale, dof = np.moveaxis(forecasts[:, 1:], 2, 0)
        dof, z = np.minimum(dof[0], _SCORING_DOF if self.is_robust else np.inf), (y[1:] - mean) / scale
        log_likelihoods = np.sum(-np.log(scale) - (dof + 1) / 2 * np.log1p(z**2 / dof), axis=1)
        weights = special.softmax(tempering(len(y)) * log_likelihoods + self.log_weights)
        outlook = ends[:, 0] + 8 * usual_gap(times) * (ends[:, 1] * d.damping**4 + ends[:, 2])
        return Posterior(weights, outlook, float(weights @ log_likelihoods), z[weights.argmax()])


class Posterior(NamedTuple):
    """The draws of a family, weighted."""

    weights: Array
    outlook: Array  # each draw's forecast of the level some steps on
    log_likelihood: float  # its posterior mean, up to a constant
    errors: Array  # standardised one-step errors under the likeliest draw

    def representatives(self, count: int) -> Integers:
        """Draws at evenly spaced quantiles of the outlook, which stand for all with equal weights."""
        order = np.argsort(self.outlook)
        return order[np.searchsorted(np.cumsum(self.weights[order]), (np.arange(count) + 0.5) / count)]
