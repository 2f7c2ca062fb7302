"""The trend of the models whose variances are averaged over."""

from typing import Any

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import Block
from sktime_bdlm.kernels.steps import nearest_steps


@value("drifting_trend")
class DriftBlock(Block):
    """A level, a damped slope and a constant drift. Each step, the level gains the other two."""

    damping: float

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        F[:, column] = 1.0
        F[:, column + 1 : column + 3] = (times - nearest_steps(times))[:, None]

    def transition(self) -> Array:
        return np.array([[1.0, self.damping, 1.0], [0.0, self.damping, 0.0], [0.0, 0.0, 1.0]])

    def level(self) -> Array:
        return np.eye(3)[0]

    def describe(self) -> dict[str, Any]:
        return {"damping": self.damping}
