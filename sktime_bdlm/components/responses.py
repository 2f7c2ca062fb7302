"""Responses to X that bend, or that vary with the time of day."""

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.blocks import Block
from sktime_bdlm.components.profiles import ClockedPeriod, wave_variances


@value("response")
class ResponseBlock(Block):
    """Hinge functions of one centred feature of X, alone or times the harmonics of a cycle.

    A hinge is zero from its knot towards the centre, and follows the feature beyond the knot.
    """

    reads_X = True

    feature: int
    knots: Array  # NaN stands for the feature itself
    cycle: ClockedPeriod | None = None

    @property
    def _n_harmonics(self) -> int:
        return self.size // len(self.knots) // 2

    def _is_beyond(self, features: Array) -> Mask:
        x = features[:, self.feature, None]
        return np.isnan(self.knots) | np.where(self.knots < 0, x < self.knots, x > self.knots)

    def _by_phase(self, hinges: Array, times: Array) -> Array:
        if self.cycle is None:
            return hinges
        return (hinges[:, :, None] * self.cycle.waves(times, self._n_harmonics)[:, None, 1:]).reshape(len(times), -1)

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        hinges = self._is_beyond(features) * (features[:, self.feature, None] - np.nan_to_num(self.knots))
        F[:, column : column + self.size] = self._by_phase(hinges, times)

    def prior_loadings(self) -> Array:
        return np.resize(1.0 if self.cycle is None else wave_variances(self._n_harmonics)[1:], (1, self.size))

    def features_read(self) -> Integers:
        return np.full(self.size, self.feature)

    def mean_slopes(self, times: Array, features: Array, n_columns: int) -> Array:
        slopes = self._by_phase(self._is_beyond(features).astype(float), times).mean(axis=0)
        return slopes[:, None] * super().mean_slopes(times, features, n_columns)
