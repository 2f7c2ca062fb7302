"""Evolution noise from discount factors, in a form that cannot diverge.

With one factor δ for all states this is the textbook W = (1/δ − 1) G C G'. With several, the
textbook inflates each diagonal block alone. That turns uncertainty which cancels between blocks
into noise which does not, and Q can grow without bound. Here a block is discounted *given* the
states that forget more slowly, so W never exceeds that of the smallest factor applied to all.

A state that the data say nothing about, such as the coefficient of a stuck regressor, stops
being discounted once its variance reaches a ceiling.
"""

from typing import NamedTuple

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.kernels.jit import step
from sktime_bdlm.kernels.steps import add_outer, assign, nearest


class Discounts(NamedTuple):
    """Which states are discounted, and how fast."""

    rates: Array  # 1/δ − 1 for each state
    ceilings: Array  # for each state, the variance beyond which it is not discounted
    order: Integers  # the states that are discounted every step or conditioned on, slowest first
    cycles: Integers  # (first state, period) of each cycle, whose factors are discounted once a cycle
    paces: Array  # the phases that each cycle passes in a step


@step
def _condition(P: Array, state: int, column: Array) -> None:
    """Replace P by the covariance given one of its states."""
    if P[state, state] > 0.0:
        assign(column, P[state])
        add_outer(P, column, -1.0 / column[state])
    for j in range(len(P)):
        P[state, j] = P[j, state] = 0.0


@step
def hold_noise(discounts: Discounts, P: Array, W: Array, column: Array) -> None:
    """Set W, the noise of each step until the next reading, from P = G C G'. Overwrites P."""
    rates, ceilings, order = discounts.rates, discounts.ceilings, discounts.order
    for i in order:
        for j in order:
            W[i, j] = 0.0
    for i in order[::-1]:
        if P[i, i] > ceilings[i]:
            _condition(P, i, column)
    applied = 0.0
    for state in order:
        if rates[state] > applied:
            for i in order:
                for j in order:
                    W[i, j] += (rates[state] - applied) * P[i, j]
            applied = rates[state]
        if applied == rates[order[-1]]:
            break
        _condition(P, state, column)


@step
def hold_factor_noise(discounts: Discounts, time: float, F: Array, C: Array, factor_noise: Array) -> None:
    """Set the noise that each factor just read will take when its phase comes round again."""
    for cycle in range(len(discounts.cycles)):
        first, period = discounts.cycles[cycle, 0], discounts.cycles[cycle, 1]
        variance = 0.0
        for i in range(first, first + period):
            if F[i] != 0.0:
                for j in range(first, first + period):
                    variance += F[i] * C[i, j] * F[j]
        state = first + nearest(time * discounts.paces[cycle]) % period
        factor_noise[state] = discounts.rates[state] * min(variance, discounts.ceilings[state])


@step
def add_held_noise(discounts: Discounts, now: int, W: Array, factor_noise: Array, C: Array) -> None:
    """Add the discount noise of the step that ends at ``now``."""
    for i in discounts.order:
        for j in discounts.order:
            C[i, j] += W[i, j]
    for cycle in range(len(discounts.cycles)):
        pace = discounts.paces[cycle]
        for phase in range(nearest((now - 1) * pace), nearest(now * pace)):
            state = discounts.cycles[cycle, 0] + (phase + 1) % discounts.cycles[cycle, 1]
            C[state, state] += factor_noise[state]
