"""What the LSTM sees of a series: a window up to some reading, and the known future after it."""

from typing import NamedTuple

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.kernels.steps import nearest_steps


def without_blanks(rows: Rows) -> Rows:
    """The rows that hold a reading or a regressor. The others must count no more than omitted ones."""
    return rows[~np.isnan(np.column_stack([rows.values, rows.X])).all(axis=1)]


class Stepped(NamedTuple):
    """Standardised readings and regressors, each with its whole step. X has no gaps."""

    steps: Integers
    values: Array
    x_steps: Integers
    X: Array

    @classmethod
    def of(cls, rows: Rows) -> "Stepped":
        """From standardised rows. Where rows share a step, the first one's X counts."""
        seen = rows.observed()
        x_steps, first = np.unique(nearest_steps(rows.times), return_index=True)
        return cls(nearest_steps(seen.times), seen.values, x_steps, rows.X[first])

    def latest(self, steps: Integers, origins: Integers) -> tuple[Array, Array]:
        """The last reading by each of (origins, times) steps, as known at the origin, and whether it is fresh."""
        rows = np.clip(np.searchsorted(self.steps, steps, side="right") - 1, 0, origins[:, None])
        return self.values[rows], (self.steps[rows] == steps).astype(float)

    def regressors(self, steps: Integers) -> Array:
        """X as of some steps."""
        return self.X[np.maximum(np.searchsorted(self.x_steps, steps, side="right") - 1, 0)]


@value("lstm_inputs")
class Inputs:
    """The settings for the inputs. Origins are positions among the readings.

    Values are taken relative to the origin's, so that a drifting level stays within the range of training.
    """

    window: int
    periods: tuple[float, ...]

    def past(self, series: Stepped, origins: Integers) -> Array:
        """(origins, window, features) the encoder's inputs."""
        steps = series.steps[origins, None] + np.arange(1 - self.window, 1)
        return self._features(series, origins, steps, steps)

    def future(self, series: Stepped, origins: Integers, ahead: Integers) -> Array:
        """(origins, ahead, features) the decoder's inputs. Its readings are those of the last known cycle."""
        steps = series.steps[origins, None] + ahead
        cycle = next((period for period in self.periods if period <= self.window), 1.0)
        return self._features(series, origins, steps, steps - nearest_steps(cycle * np.ceil(ahead / cycle)))

    def _features(self, series: Stepped, origins: Integers, steps: Integers, read_at: Integers) -> Array:
        values, is_fresh = series.latest(read_at, origins)
        X, X_then, X_now = (series.regressors(part) for part in (steps, read_at, series.steps[origins, None]))
        angles = 2 * np.pi * steps[..., None] / np.array(self.periods)
        return np.dstack(
            [values - series.values[origins, None], is_fresh, X - X_now, X_then - X_now, np.cos(angles), np.sin(angles)]
        )
