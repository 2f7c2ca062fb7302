"""A model whose one state follows any function: y = θ + v and θ = g(θ, t) + w."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array
from sktime_bdlm.components.events import Event
from sktime_bdlm.kernels.particles import follow_quadratic
from sktime_bdlm.kernels.steps import nearest_steps


@value("quadratic")
class Quadratic:
    """The state equation that carries h(t) = at² + bt + c to h(t + 1), with t eliminated."""

    a: float
    b: float
    c: float

    def __call__(self, states: Array, t: float) -> Array:
        points = np.array(states, dtype=float)
        return follow_quadratic(points.ravel(), self.a, self.b, self.c, float(t)).reshape(points.shape)


@value("nonlinear_model")
class NonlinearModel:
    """A nonlinear state-space model with one state. t counts steps, and is 1 at ``origin``."""

    transition: Callable[[Array, float], Array]
    origin: float
    obs_var: float
    state_var: float
    discount: float  # if below 1, it gives W, and state_var is zero
    damping: float  # the share of the change under g that survives each step without a reading
    outliers: str
    jumps: Array  # (step, variance) of interventions
    recurring_error: float = 0.0  # an error up to this size is no outlier

    def steps(self, times: Array) -> list[int]:
        """The t nearest to each time."""
        return (nearest_steps(times - self.origin) + 1).tolist()

    def move(self, states: Array, t: int, unread: int) -> Array:
        """The states one step after t, without noise, when the last reading was ``unread`` steps before t."""
        moved = np.array(self.transition(states, t), dtype=float)
        if moved.shape != states.shape:
            raise ValueError(f"transition must return one value for each state, but gave shape {moved.shape}.")
        if not np.isfinite(moved.sum()):
            raise ValueError(f"transition gave a value that is not finite at t={t}. It must hold for any state.")
        return states + self.damping**unread * (moved - states) if unread and self.damping < 1 else moved

    def damping_variance(self, centre: float, t: int, unread: int, dropped: float) -> tuple[float, float]:
        """The variance that damping adds to the step after t, and how far it has held the state back in all.

        The trend may just as well go on, so the whole of what was held back counts as one standard deviation.
        """
        if not unread or self.damping == 1:
            return 0.0, 0.0
        pull = abs(self.move(np.array([centre]), t, 0)[0] - centre)
        total = dropped + (1 - self.damping**unread) * pull
        return total**2 - dropped**2, total

    def with_jumps(self, events: Sequence[Event]) -> "NonlinearModel":
        """This model with a jump at the first step of each of some events, in place of any jump that it has there."""
        steps = np.ceil(np.array([event.start for event in events]) - self.origin + 1 - 1e-9)
        jumps = np.column_stack([steps, [event.late_std**2 for event in events]])
        return replace(self, jumps=np.vstack([self.jumps[~np.isin(self.jumps[:, 0], steps)], jumps]))

    def jump(self, t: int) -> float:
        """The variance of a jump declared for t."""
        return float(self.jumps[self.jumps[:, 0] == t, 1].sum()) if len(self.jumps) else 0.0
