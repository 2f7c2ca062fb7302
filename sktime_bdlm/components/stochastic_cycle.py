"""The damped stochastic cycle of structural time series models."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.special import expit, logit

from sktime_bdlm._checks import check_positive
from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import Block, as_sp
from sktime_bdlm.components.specs import Component, Context


@value("stochastic_cycle")
class StochasticCycleBlock(Block):
    """Two states that rotate by 2π/period and shrink by ``damping`` each step."""

    first_guess, cautious_guess = 0.5, 0.2
    is_stationary = True
    free_bound = 8.0

    period: float
    damping: float

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        F[:, column : column + 2] = 1.0, 0.0

    def transition(self) -> Array:
        cos, sin = np.cos(2 * np.pi / self.period), np.sin(2 * np.pi / self.period)
        return self.damping * np.array([[cos, sin], [-sin, cos]])

    def unit_cov(self) -> Array:
        return np.eye(2) / (1 - self.damping**2)

    def free_parameters(self) -> Array:
        return logit([self.damping] if "damping" in self.learned else [])

    def with_free_parameters(self, values: Array) -> Self:
        return replace(self, damping=float(expit(values[0])))

    def describe(self) -> dict[str, Any]:
        return {"sp": as_sp([self.period]), "damping": self.damping, "cycle_damping": self.damping}


class StochasticCycle(Component):
    """A damped stochastic cycle, whose amplitude and phase vary over time, as in business cycles or sunspots.

    With λ = 2π/sp and damping ρ, the component has two states, of which c is added to y::

        c  ← ρ ( c cos λ + c* sin λ) + w
        c* ← ρ (−c sin λ + c* cos λ) + w*

    The cycle is stationary, so its forecasts die away. A fitted model gives ρ as ``cycle_damping_``.

    Parameters
    ----------
    sp : float or str, default="auto"
        The mean period, in steps or as a duration. ``"auto"`` takes the strongest peak of the periodogram, and
        leaves the component out if there is none.
    damping : float or "mle", default="mle"
        ρ, above 0 and below 1.
    state_var : float, optional
        The variance of w and of w*. By default it is learned by likelihood.

    References
    ----------
    Harvey (1989). Forecasting, structural time series models and the Kalman filter, section 2.3.3.

    Examples
    --------
    >>> from sktime_bdlm import BDLM, StochasticCycle, Trend
    >>> model = BDLM([("level", Trend()), ("sunspots", StochasticCycle(11))])
    """

    def __init__(self, sp: Any = "auto", *, damping: float | str = "mle", state_var: Any = None):
        self.sp = sp
        self.damping = damping
        self.state_var = state_var
        super().__init__()

    def block(self, context: Context, counts: Sequence[int]) -> StochasticCycleBlock | None:
        periods, damping = context.periods(self.sp), check_positive("damping", self.damping, 1, ["mle"])
        if damping == 1:
            raise ValueError("damping must be below 1. For a cycle that never dies away, use Fourier(sp, 1).")
        if len(periods) > 1 and not isinstance(self.sp, str):
            raise ValueError(f"A StochasticCycle has one period, not sp={self.sp!r}. Give a component for each.")
        if self.state_var is not None:
            check_positive("state_var", self.state_var)
        fields = self._fields(2, ["damping"] if damping == "mle" else [])
        return StochasticCycleBlock(periods[0], 0.9 if damping == "mle" else damping, **fields) if periods else None
