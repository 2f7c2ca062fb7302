"""What varies with the phase of a season beside its mean shape: passing deviations, and the noise."""

from typing import Any

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.components.blocks import FourierBlock, WallClock
from sktime_bdlm.kernels.design import fill_harmonics


@value("cycle_of_time")
class ClockedPeriod:
    """A period in elapsed time, or on a wall clock that changes."""

    period: float
    clock: WallClock | None = None

    def turns(self, times: Array) -> Array:
        """The number of periods since time 0."""
        return (times if self.clock is None else self.clock.on_the_wall(times)) / self.period

    def slots(self, times: Array, count: int) -> Integers:
        """The nearest of some evenly spaced phases."""
        return np.floor(self.turns(times) * count + 0.5).astype(int) % count

    def waves(self, times: Array, n_harmonics: int) -> Array:
        """(rows, 1 + 2 n_harmonics) a constant, and the cosine and sine of each harmonic."""
        waves = np.ones((len(times), 1 + 2 * n_harmonics))
        fill_harmonics(waves, 1, self.turns(times), 1.0, np.arange(1, n_harmonics + 1))
        return waves


def wave_variances(n_harmonics: int) -> Array:
    """The relative prior variances of `ClockedPeriod.waves`, which fall as 1/j² with the harmonic j."""
    return np.append(1.0, np.arange(1.0, n_harmonics + 1).repeat(2) ** -2)


@value("seasonal_deviation")
class DeviationBlock(FourierBlock):
    """Harmonics whose amplitudes are autoregressions, so that an unusual shape persists for a while and then fades."""

    is_stationary = True

    persistence: float = 0.5  # per step

    def transition(self) -> Array:
        return self.persistence * np.eye(self.size)

    def prior_loadings(self) -> Array:
        # The constant stands for a cosine and a sine.
        return self._by_period(1.0) * (1 + np.eye(1, self.size))

    def level(self) -> Array:
        return np.zeros(self.size)

    def describe(self) -> dict[str, Any]:
        return {"deviation_persistence": self.persistence}


@value("seasonal_noise")
class SeasonalNoise:
    """A factor on the standard deviation of the noise and the stationary blocks, at evenly spaced phases."""

    cycle: ClockedPeriod
    factors: Array

    def at(self, times: Array) -> Array:
        """The factor at some times."""
        count = len(self.factors)
        closed = np.concatenate([self.factors, self.factors[:1]])
        return np.asarray(np.interp(self.cycle.turns(times) % 1, np.arange(count + 1) / count, closed))
