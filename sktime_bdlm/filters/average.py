"""Importance-sampling approximation to the posterior of a linear model's variances."""

from dataclasses import field, replace
from typing import Any, Self

import numpy as np
from scipy import special

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.filters.bank import Ensemble, average_components
from sktime_bdlm.filters.base import Filter, Labels, Parts, Rows


@value("average")
class Average(Ensemble):
    """Posterior draws of a model, with fixed weights. The forecast is the Student-t with their mixture's moments."""

    members: dict[str, Filter]
    weights: Array
    posterior: Array = field(default_factory=lambda: np.empty(0))  # only earlier releases filled this in
    unit: float = 1.0  # the size of the series on this scale, against which its effects are pooled
    n_columns: int = 0  # of the user's X
    n_readings: int = 0  # that it was fitted to
    standardised: dict[str, float] = field(default_factory=dict)  # posterior means, in prior standard deviations
    level_at_median_X: float | None = None  # `unit` without the effects of X, if `unit` is the series' level

    @property
    def present_weights(self) -> Array:
        return self.weights

    def collapse(self, mixture: TMixture) -> TMixture:
        """One Student-t for each row of the draws' mixture."""
        mean = mixture.mean()
        spread = np.sqrt(np.sum((mixture.scale**2 + (mixture.loc - mean[:, None]) ** 2) * self.weights, axis=1))
        return TMixture.of(mean, spread, np.sum(mixture.dof * self.weights, axis=1))

    def _combine(self, forecasts: list[Distribution]) -> TMixture:
        return self.collapse(TMixture.mix(forecasts, np.tile(self.weights, (len(forecasts[0]), 1))))

    def advance(self, rows: Rows) -> tuple[Self, TMixture]:
        advanced = {name: member.advance(rows) for name, member in self.members.items()}
        after = replace(self, members={name: member for name, (member, _) in advanced.items()})
        return after, self._combine([forecast for _, forecast in advanced.values()])

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> TMixture:
        return self._combine([member.rolling_forecast(rows, known, targets) for member in self.members.values()])

    def mixture_paths(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        """(rows, n_paths) paths, each from one member."""
        pairs = zip(self.members.values(), rng.multinomial(n_paths, self.weights), strict=True)
        return np.hstack([member.sample(rows, count, rng) for member, count in pairs])[:, rng.permutation(n_paths)]

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        """Paths of the mixture, each moved to its quantile of the Student-t."""
        forecasts = [member.forecast(rows) for member in self.members.values()]
        paths = self.mixture_paths(rows, n_paths, rng)
        levels = np.zeros(paths.shape)
        for weight, forecast in zip(self.weights, map(TMixture.like, forecasts), strict=True):
            levels += weight * special.stdtr(forecast.dof, (paths - forecast.loc) / forecast.scale)
        return Average({}, self.weights)._combine(forecasts).quantiles(levels.clip(1e-15, 1 - 1e-15))

    def smoothed(self, rows: Rows) -> TMixture:
        return self._combine([member.smoothed(rows) for member in self.members.values()])

    def weights_after(self, rows: Rows) -> Array:
        return self.weights

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        shares = np.tile(self.weights, (len(rows), 1))
        return average_components([member.decompose(rows, x_labels) for member in self.members.values()], shares)

    def describe(self) -> dict[str, Any]:
        """The posterior means of what the members learned."""
        described = [member.describe() for member in self.members.values()]

        def average(facts: list[Any]) -> Any:
            if isinstance(facts[0], dict):
                return {name: average([fact[name] for fact in facts]) for name in facts[0]}
            is_same = all(np.array_equal(fact, facts[0]) for fact in facts)
            return facts[0] if is_same else sum(weight * fact for weight, fact in zip(self.weights, facts, strict=True))

        return average(described) | {"n_draws": len(described)}
