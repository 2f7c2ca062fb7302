"""A dynamic linear model with all its parameters, and its matrices in the kernels' form."""

from collections.abc import Iterator, Sequence
from dataclasses import field, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.components.blocks import Block
from sktime_bdlm.components.events import SEASON, Event, EventBlock
from sktime_bdlm.components.profiles import SeasonalNoise
from sktime_bdlm.kernels.discounting import Discounts
from sktime_bdlm.kernels.filtering import DIRECTION, System
from sktime_bdlm.kernels.observation import ALL_RULES, LEAST_SCALE, NORMAL
from sktime_bdlm.kernels.steps import compress

# A new seasonal pattern concerns the shortest period and its multiples up to this one: a week, but not a year.
_LONGEST_RELEARNED = 7
_NO_TRANSITION, _NOTHING = compress(np.eye(1)), np.empty(0)


@value("relative_error")
class RelativeError:
    """A standard deviation in proportion to the reading, whose ratio may depend on the time."""

    default: float
    times: Array
    ratios: Array

    def variance(self, times: Array, readings: Array) -> Array:
        """The variance of each reading."""
        ratios = np.full(len(times), self.default)
        for time, ratio in zip(self.times, self.ratios, strict=True):
            ratios[times == time] = ratio
        return (ratios * readings) ** 2


@value("linear_model")
class LinearModel:
    """y = offset + F'θ + v and θ = G θ + w, with time counted from ``origin``."""

    blocks: tuple[Block, ...]
    obs_var: float
    origin: float = 0.0
    offset: float = 0.0  # kept out of the state, so that a large one costs no digits
    relative_error: RelativeError | None = None  # adds to obs_var
    mixture: Array = field(default_factory=lambda: np.empty((0, 3)))  # as in `System`, for errors of variance 1
    jumps: Array = field(default_factory=lambda: np.empty((0, 2)))  # as in `System`
    outliers: str = "keep"
    variance_discount: float = 1.0
    least_obs_var: float = 0.0  # neither estimation nor tracking takes V below this
    ceilings: Array | None = None  # as in `Discounts`
    recurring_error: float = 0.0  # as in `System`
    explained: Array = field(default_factory=lambda: np.empty(0))  # as in `System`
    family: int = NORMAL  # as in `System`
    seasonal_noise: SeasonalNoise | None = None  # multiplies v and the stationary blocks
    reversion: float = np.inf  # as in `System`
    events: tuple[Event, ...] = ()  # on this model's scale, apart from the events that have an `EventBlock`
    slopes: Integers = field(default_factory=lambda: np.empty(0, int))  # as in `System`

    @cached_property
    def slices(self) -> list[slice]:
        """The states of each block."""
        edges = accumulate((block.size for block in self.blocks), initial=0)
        return [slice(*pair) for pair in pairwise(edges)]

    @property
    def size(self) -> int:
        """The number of states."""
        return self.slices[-1].stop

    def design(self, times: Array, features: Array) -> Array:
        """(rows, n) F, for times counted from the origin."""
        F = np.empty((len(times), self.size))
        for block, states in zip(self.blocks, self.slices, strict=True):
            block.fill(F, states.start, times, features)
            if block.is_stationary and self.seasonal_noise is not None:
                F[:, states] *= self.noise_factors(times)[:, None]
        return F

    def noise_factors(self, times: Array) -> Array:
        """The season's factor on the standard deviation of the noise, for times counted from the origin."""
        return np.ones(len(times)) if self.seasonal_noise is None else self.seasonal_noise.at(times)

    @property
    def stated(self) -> Integers:
        """The states that a user knows of and can give values for."""
        return np.concatenate([s.start + np.arange(b.n_stated) for b, s in zip(self.blocks, self.slices, strict=True)])

    def noise_of(self, times: Array, readings: Array) -> Array:
        """V at each row, apart from what a mixture holds."""
        V = (0.0 if len(self.mixture) else self.obs_var) * self.noise_factors(times - self.origin) ** 2
        return V if self.relative_error is None else V + self.relative_error.variance(times, readings)

    @cached_property
    def G(self) -> Array:
        """The whole transition matrix. The kernels only see `system`."""
        G = np.zeros((self.size, self.size))
        for block, states in zip(self.blocks, self.slices, strict=True):
            G[states, states] = block.transition()
        return G

    @cached_property
    def level(self) -> Array:
        """The change of state that raises the signal by one; zeros if the model has no level."""
        level = np.zeros(self.size)
        for block, states in zip(self.blocks, self.slices, strict=True):
            if not level.any():
                level[states] = block.level()
        return level

    @property
    def sized_events(self) -> dict[int, Event]:
        """The events that have a state for their size, by the position of that state."""
        pairs = zip(self.slices, self.blocks, strict=True)
        return {states.start: event for states, block in pairs if (event := block.sized_event()) is not None}

    def relearned_periods(self) -> list[bool]:
        """For each block, whether a new seasonal pattern concerns it."""
        periods = [0.0 if block.is_stationary else min(block.repeats_after(), default=0.0) for block in self.blocks]
        shortest = min(filter(None, periods), default=np.inf)
        return [round(period / shortest, 6) in range(1, _LONGEST_RELEARNED + 1) for period in periods]

    def with_events(self, events: Sequence[Event]) -> "LinearModel":
        """This model with further events, whose new states come last. An event replaces any with the same key."""
        plain, blocks = {event.key: event for event in self.events}, list(self.blocks)
        positions = {event.key: j for j, block in enumerate(blocks) if (event := block.sized_event()) is not None}
        for event in events:
            if event.moves_level and not (event.is_temporary or self.level.any()):
                raise ValueError("interventions let the level jump, but the model has none. Add a Trend.")
            if event.moves_level and event.is_declared:
                position = positions.setdefault(event.key, len(blocks))
                blocks[position : position + 1] = [EventBlock(event, self.origin, name="events", state_var=np.zeros(1))]
            else:
                plain[event.key] = event
        ceilings = self.ceilings
        if ceilings is not None:
            ceilings = np.append(ceilings, np.full(len(blocks) - len(self.blocks), np.inf))
        return replace(self, blocks=tuple(blocks), events=tuple(plain.values()), ceilings=ceilings)

    def _directions(self, event: Event) -> Iterator[Array]:
        """The independent moves of the state that an event without a state of its own brings, per unit of its size."""
        yield self.level
        for block, states, is_relearned in zip(self.blocks, self.slices, self.relearned_periods(), strict=True):
            # A change may be sharper than a pattern usually is, so its variances fall more slowly with the harmonic.
            if is_relearned and event.kind == SEASON:
                yield from np.eye(self.size)[states] * block.prior_loadings().max(axis=0)[:, None] ** 0.25

    @cached_property
    def shocks(self) -> Array:
        """The events as the kernels take them."""
        moves = [(event, direction) for event in self.events for direction in self._directions(event)]
        for state, event in self.sized_events.items():
            moves.append((event, np.eye(1, self.size, state)[0] + self.level * (not event.is_temporary)))
        rows = [
            [e.start - self.origin, e.mean, e.std**2, e.late_std**2, e.moves_level, *direction]
            for e, direction in moves
        ]
        return np.array(rows, dtype=float).reshape(-1, DIRECTION + self.size)

    def shared_system(self) -> System:
        """`system` without G, W and the level, for the kernels that get those from each draw of the variances."""
        least_scale = max(self.least_obs_var / self.obs_var, LEAST_SCALE) if self.obs_var else LEAST_SCALE
        return System(
            _NO_TRANSITION,
            _NOTHING,
            _NOTHING,
            _NOTHING,
            self.jumps - [self.origin, 0.0] if len(self.jumps) else self.jumps,
            self.shocks,
            self.mixture * [1.0, np.sqrt(self.obs_var), self.obs_var] if len(self.mixture) else self.mixture,
            ALL_RULES[self.outliers],
            self.recurring_error,
            self.explained - self.origin,
            self.variance_discount,
            least_scale,
            self.family,
            self.reversion,
            0.0 if self.seasonal_noise is None else self.obs_var,
            self.slopes,
        )

    @cached_property
    def system(self) -> System:
        """The model as the kernels take it."""
        G, W = compress(self.G), np.concatenate([block.state_var for block in self.blocks])
        time_noise = W.copy()
        time_noise[G.moving] = 0.0
        return self.shared_system()._replace(G=G, step_noise=W - time_noise, time_noise=time_noise, level=self.level)

    @cached_property
    def discounts(self) -> Discounts | None:
        """The discounts as the kernels take them, if there are any."""
        rates = np.concatenate([np.full(block.size, 1 / block.discount - 1) for block in self.blocks])
        if not rates.any():
            return None
        stepwise: list[int] = []
        cycles, paces = [], []
        for block, states in zip(self.blocks, self.slices, strict=True):
            if (pace := block.discounted_cycle()) is not None:
                if block.discount < 1:
                    cycles.append((states.start, block.size))
                    paces.append(pace)
            elif not block.is_stationary:
                stepwise += range(states.start, states.stop)
        order = np.array(stepwise, dtype=np.int64)[np.argsort(rates[stepwise], kind="stable")]
        ceilings = np.full(self.size, np.inf) if self.ceilings is None else self.ceilings
        return Discounts(rates, ceilings, order, np.array(cycles, dtype=int).reshape(-1, 2), np.array(paces))
