"""Components with every choice made: each block gives its part of F, G and W.

Times are in steps since the model's origin. Whatever can be written as a function of time is put
in F and not in G. A harmonic is a regression on a cosine and a sine, and a cycle picks its factor
by phase, so neither is ever rotated or shifted, and both are exact over gaps and off the grid.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import numpy as np
from scipy.special import binom, expit, logit

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.autoregression import stationary_cov
from sktime_bdlm.kernels.design import fill_harmonics
from sktime_bdlm.kernels.steps import nearest_steps

if TYPE_CHECKING:
    from sktime_bdlm.components.events import Event

# A learned damping stays below this, as in exponential smoothing, so that it does damp.
MOST_DAMPING = 0.98


def as_sp(periods: Sequence[float]) -> Any:
    """Periods as a user would give them: None, one number or a list, with whole ones as integers."""
    tidy = [int(period) if period.is_integer() else period for period in periods]
    return tidy[0] if len(tidy) == 1 else tidy or None


class WallClock(Protocol):
    """What blocks need to know of a series' dates. Times count from the model's origin."""

    def days_at(self, times: Array) -> Array:
        """The days since 1970 on the local wall clock."""

    def first_days(self, times: Array) -> Array:
        """The first day of each time's week, month or quarter, which pandas may label by its last."""

    def on_the_wall(self, times: Array) -> Array:
        """Times with the changes of the clocks since the origin added."""


@dataclass(frozen=True, eq=False)
class Block:
    """A group of states with its part of F, G and W. By default they follow random walks."""

    # Where the search for the evolution variance starts, as a share of the one-step noise.
    first_guess: ClassVar[float] = 1e-3
    # The same where there are too few readings to search.
    cautious_guess: ClassVar[float] = 1e-3
    # A stationary block starts from `unit_cov`, is left out of least-squares fits, and is never discounted.
    is_stationary: ClassVar[bool] = False
    # Whether F holds the user's regressors, whose units the states' variances must follow.
    reads_X: ClassVar[bool] = False
    # Whether each state is the slope in one feature of X.
    holds_slopes: ClassVar[bool] = False
    # Whether F holds switches that the user named, which explain large readings as X does.
    marks_readings: ClassVar[bool] = False
    # How far from zero a search may take `free_parameters`.
    free_bound: ClassVar[float] = 4.0

    _: KW_ONLY
    name: str = ""
    state_var: Array  # (size,) the diagonal of W
    discount: float = 1.0
    prior_var: Array | None = None  # (size,) variances about a mean of zero; None for a vague prior
    learned: tuple[str, ...] = ()  # the fields that are estimated by likelihood

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.state_var)

    @property
    def n_stated(self) -> int:
        """How many of the states a user knows of and can give values for."""
        return self.size

    @property
    def enters_signal(self) -> bool:
        """Whether this block has a part in F at any time."""
        return True

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        """Write this block's columns of F, from ``column`` on."""
        raise NotImplementedError

    def transition(self) -> Array:
        """This block of G."""
        return np.eye(self.size)

    def loadings(self) -> Array:
        """(variances, size): how each variance that can be learned is spread over the states."""
        return np.ones((1, self.size))

    def prior_loadings(self) -> Array:
        """The same for the prior variances of a shrunk block."""
        return np.ones((1, self.size))

    def level(self) -> Array:
        """The change of state that raises the signal by one at all times; zeros if there is none."""
        return np.zeros(self.size)

    def sized_event(self) -> "Event | None":
        """The event whose size is this block's one state, if there is one."""
        return None

    def free_parameters(self) -> Array:
        """The learned parameters of G, each on a scale on which any real number is valid."""
        return np.empty(0)

    def with_free_parameters(self, values: Array) -> Self:
        """This block with other `free_parameters`."""
        return self

    def learned_lags(self) -> Array:
        """The learned coefficients of a companion matrix, held in ``coef``. Only these have an exact gradient."""
        return np.empty(0)

    def unit_cov(self) -> Array:
        """The covariance of a stationary block when its first evolution variance is one."""
        raise NotImplementedError

    def start_cov(self) -> Array | None:
        """The starting covariance about a mean of zero that the parameters imply, or None for a diffuse start."""
        if self.is_stationary:
            return self.state_var[0] * self.unit_cov()
        return None if self.prior_var is None else np.diag(self.prior_var)

    def known_states(self) -> dict[int, float]:
        """The states that are constants, by position."""
        return {}

    def differences(self) -> dict[int, int]:
        """The order of each state that is a difference of the level, by position."""
        return {}

    def static_design(self, F: Array, times: Array) -> Array:
        """The columns that give the signal from the state at the first time, if there is no evolution noise."""
        return np.zeros_like(F) if self.is_stationary else F

    def moments_from(self, history: Array, variance: float) -> tuple[Array, Array] | None:
        """The papers' prior mean and covariance from a smoothed history of the level, if it says more than a level."""
        return None

    def following(self, clock: WallClock) -> Self:
        """This block with its periods on the wall clock, if it has a field ``clock`` for that."""
        changes: dict[str, Any] = {"clock": clock} if hasattr(self, "clock") else {}
        return replace(self, **changes)

    def discounted_cycle(self) -> float | None:
        """The phases per step, if a discount applies to each state once a cycle and not once a step."""
        return None

    def repeats_after(self) -> Sequence[float]:
        """This block's periods, in steps."""
        return ()

    def holidays_at(self, times: Array) -> dict[str, Mask]:
        """For each holiday that this block knows, which times lie in its own step."""
        return {}

    def known_until(self) -> float:
        """The last day, counted from 1970, up to which this block's table of dates is complete."""
        return np.inf

    def features_read(self) -> Integers:
        """For each state, the feature of X that it reads; nothing if the block reads none."""
        return np.empty(0, dtype=int)

    def columns_read(self, n_columns: int) -> Integers:
        """The same as columns of X, out of so many."""
        return self.features_read() % max(n_columns, 1)

    def mean_slopes(self, times: Array, features: Array, n_columns: int) -> Array:
        """(size, n_columns) the mean change over some rows of this block's part of F, per unit of each column of X."""
        columns, slopes = self.columns_read(n_columns), np.zeros((self.size, n_columns))
        slopes[np.arange(len(columns)), columns] = 1.0
        return slopes

    def state_labels(self, x_labels: Sequence[Any]) -> list[Any]:
        """For each state, the part of a detailed decomposition that it belongs to."""
        return [x_labels[j] for j in self.columns_read(len(x_labels))] or [self.name] * self.size

    def describe(self) -> dict[str, Any]:
        """The choices made, under the names of the parameters that ask for them."""
        return {}


@value("trend")
class TrendBlock(Block):
    """A level and its backward differences. The last difference grows by ``drift`` each step."""

    first_guess, cautious_guess = 0.05, 1.0

    degree: int = 0
    damping: float = 1.0
    drift: float | None = None  # carried as one more state, which is known and constant

    @property
    def n_stated(self) -> int:
        return self.degree + 1

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        # The state lives on whole steps. Newton's backward formula reaches the times between them.
        F[:, column] = 1.0
        for order in range(1, self.size):
            F[:, column + order] = binom(times - nearest_steps(times) + order - 1, order)

    def transition(self) -> Array:
        G = np.triu(np.ones((self.size, self.size)))
        G[: self.n_stated, 1:] *= self.damping
        return G

    def loadings(self) -> Array:
        # A difference of order j is summed j times on its way to the level, so its noise starts smaller.
        return np.diag(0.01 ** np.arange(self.size))[: self.degree + 1]

    def level(self) -> Array:
        return np.eye(self.size)[0]

    def free_parameters(self) -> Array:
        return logit([self.damping / MOST_DAMPING] if "damping" in self.learned else [])

    def with_free_parameters(self, values: Array) -> Self:
        return replace(self, damping=float(MOST_DAMPING * expit(values[0])))

    def known_states(self) -> dict[int, float]:
        return {} if self.drift is None else {self.size - 1: self.drift}

    def differences(self) -> dict[int, int]:
        return {order: order for order in range(1, self.size)}

    def static_design(self, F: Array, times: Array) -> Array:
        orders = np.arange(self.size)
        return np.where(
            orders <= self.degree, binom((times - times[0])[:, None] + np.maximum(orders - 1, 0), orders), 0.0
        )

    def moments_from(self, history: Array, variance: float) -> tuple[Array, Array]:
        """The moments of the history's differences, each padded with a leading zero, scaled to the level's variance."""
        series = [history]
        for _ in range(self.degree):
            series.append(np.diff(series[-1], prepend=series[-1][0]))
        mean, cov, stated = np.full(self.size, self.drift or 0.0), np.zeros((self.size, self.size)), slice(len(series))
        mean[stated], cov[stated, stated] = np.mean(series, axis=1), np.cov(series)
        stretch = np.sqrt(variance / cov[0, 0]) if cov[0, 0] else 0.0
        cov[0] *= stretch
        cov[:, 0] *= stretch
        return mean, cov

    def describe(self) -> dict[str, Any]:
        return {"damping": self.damping} if self.degree else {}


@value("cycle")
class CycleBlock(Block):
    """One factor for each phase. If ``centred``, their mean is taken out and left to a level."""

    centred: bool = False
    pace: float = 1.0  # phases per step, which is near 1 if the period is not a whole number of steps

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        F[:, column : column + self.size] = -1.0 / self.size if self.centred else 0.0
        F[np.arange(len(times)), column + nearest_steps(times * self.pace) % self.size] += 1.0

    def level(self) -> Array:
        return np.full(self.size, float(not self.centred))

    def repeats_after(self) -> Sequence[float]:
        return (self.size / self.pace,)

    def discounted_cycle(self) -> float:
        return self.pace

    def describe(self) -> dict[str, Any]:
        return {"sp": self.size if self.pace == 1 else self.size / self.pace}


@value("fourier")
class FourierBlock(Block):
    """The cosine and sine amplitudes of some harmonics of some periods."""

    periods: tuple[float, ...]
    multiples: tuple[Integers, ...]  # for each period, the harmonics that no shorter period has
    clock: WallClock | None = None  # if the periods follow the wall clock

    @staticmethod
    def count_states(period: float, multiples: Integers) -> int:
        """Two states a harmonic, but one for a constant (multiple 0) and for the harmonic of period 2."""
        return sum(1 if 2 * multiple in (0, period) else 2 for multiple in multiples.tolist())

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        times = times if self.clock is None else self.clock.on_the_wall(times)
        for period, multiples in zip(self.periods, self.multiples, strict=True):
            fill_harmonics(F, column, times, period, multiples)
            column += self.count_states(period, multiples)

    def _by_period(self, power: float) -> Array:
        """One variance for each period, falling with a power of the harmonic's number."""
        pairs = zip(self.periods, self.multiples, strict=True)
        parts = [
            np.repeat(m, 2).clip(1)[int(m[0] == 0) :][: self.count_states(period, m)] ** -power for period, m in pairs
        ]
        return np.eye(len(parts)).repeat(list(map(len, parts)), axis=1) * np.concatenate(parts)

    def loadings(self) -> Array:
        return self._by_period(0.0)

    def prior_loadings(self) -> Array:
        # Amplitudes that fall as 1/j allow a pattern with jumps, and yet favour a smooth one.
        return self._by_period(2.0)

    def level(self) -> Array:
        return np.eye(1, self.size)[0] * (self.multiples[0][0] == 0)

    def repeats_after(self) -> Sequence[float]:
        return self.periods

    def state_labels(self, x_labels: Sequence[Any]) -> list[Any]:
        names = [f"{self.name} {period:.4g}" for period in self.periods] if len(self.periods) > 1 else [self.name]
        return np.repeat(names, list(map(self.count_states, self.periods, self.multiples))).tolist()

    def describe(self) -> dict[str, Any]:
        counts = [int(multiples.max(initial=0)) for multiples in self.multiples]
        return {"sp": as_sp(self.periods), "n_harmonics": counts[0] if len(counts) == 1 else counts}


@value("regression")
class RegressionBlock(Block):
    """One coefficient for each feature. All columns of X come first, then their copies."""

    reads_X = holds_slopes = True

    n_columns: int
    by_feature: bool = False  # whether each lag of a column is shrunk by itself
    features: Integers | None = None  # the positions of its features, if it does not take all

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        F[:, column : column + self.size] = features if self.features is None else features[:, self.features]

    def features_read(self) -> Integers:
        return np.arange(self.size) if self.features is None else self.features

    def loadings(self) -> Array:
        return np.tile(np.eye(self.n_columns), self.size // self.n_columns)

    def prior_loadings(self) -> Array:
        return np.eye(self.size) if self.by_feature else self.loadings()


@value("autoregression")
class AutoregressiveBlock(Block):
    """A latent autoregression in companion form."""

    first_guess, cautious_guess = 0.5, 0.2
    is_stationary = True

    coef: Array

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        F[:, column : column + self.size] = np.eye(self.size)[0]

    def transition(self) -> Array:
        G = np.eye(self.size, k=-1)
        G[0] = self.coef
        return G

    def loadings(self) -> Array:
        return np.eye(self.size)[:1]

    def learned_lags(self) -> Array:
        return self.coef if "coef" in self.learned else np.empty(0)

    def unit_cov(self) -> Array:
        return stationary_cov(self.coef)

    def describe(self) -> dict[str, Any]:
        return {"ar_order": self.size, "ar_coef": self.coef.copy()}


@value("day_types")
class DayTypeBlock(Block):
    """For some consecutive days of each week, how that day departs from the usual: an offset and harmonics."""

    day: float  # its length in steps
    first: float  # a time at which the first of the days begins
    n_harmonics: int
    clock: WallClock | None = None  # if the days follow the wall clock

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        times = times if self.clock is None else self.clock.on_the_wall(times)
        shape = np.ones((len(times), 1 + 2 * self.n_harmonics))
        fill_harmonics(shape, 1, times, self.day, np.arange(1, self.n_harmonics + 1))
        weekday = np.floor((times - self.first) / self.day + 1e-9) % 7
        is_day = weekday[:, None] == np.arange(self.size // shape.shape[1])
        F[:, column : column + self.size] = (is_day[:, :, None] * shape[:, None]).reshape(len(times), -1)

    def prior_loadings(self) -> Array:
        shape = np.concatenate([[1.0], np.arange(1.0, self.n_harmonics + 1).repeat(2) ** -2])
        return np.resize(shape, (1, self.size))

    def loadings(self) -> Array:
        return self.prior_loadings()

    def repeats_after(self) -> Sequence[float]:
        return (7 * self.day,)
