"""Components as users state them. Each turns into a `Block` once the data settle what it left open."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sktime.base import BaseObject

from sktime_bdlm._checks import (
    as_list,
    check_choice,
    check_count,
    check_numbers,
    check_positive,
    check_variances,
    is_number,
)
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm._limits import MAX_LAG, MAX_STATES
from sktime_bdlm._typing import Array
from sktime_bdlm.components.blocks import (
    AutoregressiveBlock,
    Block,
    CycleBlock,
    FourierBlock,
    RegressionBlock,
    TrendBlock,
    WallClock,
)

CRITERIA, TRENDS = ("aic", "bic"), ("auto", "none", "damped", "linear")
# Searches stop at these counts, and sooner on short series: each further state needs a few readings.
MOST_HARMONICS, MOST_AR_ORDER, READINGS_PER_STATE = 12, 12, 8
# A period found in the data becomes a cycle of factors only up to this length, a week of hours.
# A longer one becomes harmonics.
LONGEST_FOUND_CYCLE = 168


@dataclass(frozen=True)
class Context:
    """What components need to know about the series and about each other."""

    n_readings: int
    span: float  # the longest period that the data can show, in steps
    n_columns: int  # of X
    has_trend: bool
    to_steps: Callable[[str, Any], float]  # a named duration as the user wrote it, in steps
    find_periods: Callable[[], list[float]]  # strongest first
    fit_polynomial: Callable[[int], Array]  # of some degree, highest power first
    clock: WallClock | None = None  # if the series has dates
    last_time: float = 0.0  # of the readings
    x_names: tuple[Any, ...] = ()
    copies: tuple[Array, Array] | None = None  # the lags and half-lives of X that all regressions together ask for
    x_sources: tuple[Any, ...] = ()  # as in `Rows`

    def periods(self, sp: Any) -> list[float]:
        """The periods that ``sp`` asks for, in steps."""
        if _is_auto(sp):
            return self.find_periods()
        return check_periods(sp, self.to_steps, self.span)


def _is_auto(sp: Any) -> bool:
    return isinstance(sp, str) and sp == "auto"


def check_periods(sp: Any, to_steps: Callable[[str, Any], float], span: float) -> list[float]:
    """The distinct periods, in steps, that a user gave as ``sp``. As in sktime, a period of 1 is none."""
    periods = [to_steps("sp", period) for period in as_list(sp)]
    if any(period < 2 and period != 1 for period in periods):
        raise ValueError(f"sp={sp!r} is shorter than two steps. Give a longer period or a shorter step.")
    if any(period > span for period in periods):
        raise ValueError(
            f"sp={sp!r} is longer than the {span:g} steps that the readings cover. "
            "Give a shorter period, or at least one whole period of data."
        )
    return [period for period in dict.fromkeys(periods) if period != 1]


@dataclass(frozen=True)
class Choice:
    """A count that is given, or left to an information criterion."""

    counts: range
    criterion: str = "aic"

    @property
    def start(self) -> int:
        """Where a search begins: at 2, which is enough for most series to tell the other counts apart."""
        return min(max(2, self.counts[0]), self.counts[-1])

    @classmethod
    def of(cls, name: str, count: Any, most: int, limit: float) -> "Choice":
        """A given count may be up to ``limit``; a search goes up to ``most``."""
        count = check_count(name, count, 0, limit, CRITERIA)
        return cls(range(int(min(most, limit)) + 1), count) if count in CRITERIA else cls(range(count, count + 1))


class Component(BaseObject):
    """A part of a linear model."""

    state_var: Any
    discount: Any = None
    marks_readings = False  # as its block does

    def choices(self, context: Context) -> list[Choice]:
        """The counts that decide this component's size."""
        return []

    def periods(self, context: Context) -> list[float]:
        """The periods with which this component repeats, in steps."""
        return []

    def block(self, context: Context, counts: Sequence[int]) -> Block | None:
        """The component at one count for each of its choices, or None if that leaves no states."""
        raise NotImplementedError

    def _fields(self, size: int, learned: Sequence[str] = (), shrink: bool = False) -> dict[str, Any]:
        """The fields that all blocks have."""
        if size > MAX_STATES:
            raise ValueError(
                f"{type(self).__name__} would need {size:,} states, and the limit is {MAX_STATES:,}. "
                "Describe a long period by a few harmonics."
            )
        check_noise(self.state_var, self.discount)
        fields: dict[str, Any] = {"state_var": np.zeros(size), "learned": tuple(learned)}
        if self.state_var is not None:
            fields["state_var"] = check_variances("state_var", self.state_var, size)
        elif self.discount is not None:
            fields["discount"] = check_positive("discount", self.discount, 1)
        else:
            fields["learned"] += ("state_var",)
        if check_choice("shrink", shrink, (False, True)):
            fields |= {"prior_var": np.zeros(size), "learned": (*fields["learned"], "prior_var")}
        return fields


def asks_for_past_X(owner: Any) -> bool:
    """Whether a component or a forecaster has ``x_lags`` or ``x_halflives``, which may be unchecked."""
    lags, halflives = (as_list(getattr(owner, name, None)) for name in ("x_lags", "x_halflives"))
    return bool(halflives) or any(not is_number(lag) or lag != 0 for lag in lags)


def check_noise(state_var: Any, discount: Any) -> None:
    """Refuse evolution noise that is stated twice."""
    if state_var is not None and discount is not None:
        raise ValueError("state_var and discount both set the evolution noise. Give one, and None for the other.")


@with_shared_parameters
class Trend(Component):
    """A local polynomial trend: a level, and optionally a slope, a curvature and higher differences.

    The states are the level and its backward differences, so G is an upper triangle of ones.

    Parameters
    ----------
    degree : int, default=0
        0 is a local level, 1 adds a slope and 2 a curvature. At most 4.
    damping : float or "mle", default=1.0
        The damping factor, which multiplies the slope and the higher differences at each step. Below 1, forecasts
        level off.

    Examples
    --------
    >>> from sktime_bdlm import Trend
    >>> Trend(degree=1, damping=0.9)
    Trend(damping=0.9, degree=1)
    """

    def __init__(self, degree: int = 0, *, damping: float | str = 1.0, state_var: Any = None, discount: Any = None):
        self.degree = degree
        self.damping = damping
        self.state_var = state_var
        self.discount = discount
        super().__init__()

    def block(self, context: Context, counts: Sequence[int]) -> TrendBlock:
        degree = check_count("degree", self.degree, 0, 4)
        damping = check_positive("damping", self.damping, 1, ["mle"])
        learned = ["damping"] if damping == "mle" and degree else []
        return TrendBlock(degree, 0.8 if damping == "mle" else damping, **self._fields(degree + 1, learned))


class _ChosenTrend(Trend):
    """A level alone, a damped slope or an undamped one, whichever has the least AIC."""

    def choices(self, context: Context) -> list[Choice]:
        return [Choice(range(3), "aic")]

    def block(self, context: Context, counts: Sequence[int]) -> TrendBlock:
        return trend_named(("none", "damped", "linear")[counts[0]]).block(context, [])


def trend_named(trend: Any) -> Trend:
    """The component that a forecaster's ``trend`` stands for."""
    if check_choice("trend", trend, TRENDS) == "auto":
        return _ChosenTrend()
    return Trend() if trend == "none" else Trend(1, damping="mle" if trend == "damped" else 1.0)


@with_shared_parameters
class Cycle(Component):
    """Seasonal factors (dummies), one for each phase of a period. In a model with a `Trend` they sum to zero.

    A discount applies to each factor once a cycle. A duration that is not a whole number of steps is
    divided into phases of about a step each.

    Parameters
    ----------
    sp : int, str or None, default="auto"
        The period: a whole number of steps, or a duration such as ``"1D"``. ``"auto"`` takes the
        strongest period in the data, and leaves the component out if there is none. If the period found is longer
        than 168 steps, twelve harmonics replace the factors.

    Examples
    --------
    >>> from sktime_bdlm import Cycle
    >>> Cycle(sp=24, discount=0.8)
    Cycle(discount=0.8, sp=24)
    """

    def __init__(self, sp: Any = "auto", *, shrink: bool = False, state_var: Any = None, discount: Any = None):
        self.sp = sp
        self.shrink = shrink
        self.state_var = state_var
        self.discount = discount
        super().__init__()

    def periods(self, context: Context) -> list[float]:
        periods = context.periods(self.sp)
        return periods[:1] if _is_auto(self.sp) else periods

    def block(self, context: Context, counts: Sequence[int]) -> Block | None:
        periods = self.periods(context)
        if _is_auto(self.sp) and periods and periods[0] > LONGEST_FOUND_CYCLE:
            return self._as_harmonics(context, periods[0])
        if len(periods) > 1 or any(is_number(period) and period % 1 for period in as_list(self.sp)):
            raise ValueError(
                f"Cyclical factors need one period, as a whole number of steps or a duration, not sp={self.sp!r}. "
                "Use harmonics (Fourier) instead."
            )
        if not periods:
            return None if context.has_trend else CycleBlock(**self._fields(1))
        fields = self._fields(round(periods[0]), shrink=self.shrink and context.has_trend)
        return CycleBlock(centred=context.has_trend, pace=round(periods[0]) / periods[0], **fields)

    def _as_harmonics(self, context: Context, period: float) -> FourierBlock:
        """A period with too many phases for a factor each. Without a `Trend`, the harmonics bring a level."""
        multiples = np.arange(int(context.has_trend), MOST_HARMONICS + 1)
        size = FourierBlock.count_states(period, multiples)
        fields = self._fields(size, shrink=self.shrink and context.has_trend)
        if self.discount is not None:
            fields["discount"] **= 1 / period  # a factor is discounted once a cycle, and a harmonic each step
        return FourierBlock((period,), (multiples,), **fields)


@with_shared_parameters
class Fourier(Component):
    """Fourier terms for one or more periods. The states are the cosine and sine amplitudes of each harmonic.

    A harmonic that two periods share is kept once, with the shorter period.

    Examples
    --------
    >>> from sktime_bdlm import Fourier
    >>> Fourier(sp=["1D", "7D"], n_harmonics=[3, 2])
    Fourier(n_harmonics=[3, 2], sp=['1D', '7D'])
    """

    def __init__(
        self,
        sp: Any = "auto",
        n_harmonics: Any = "aic",
        *,
        shrink: bool = False,
        state_var: Any = None,
        discount: Any = None,
    ):
        self.sp = sp
        self.n_harmonics = n_harmonics
        self.shrink = shrink
        self.state_var = state_var
        self.discount = discount
        super().__init__()

    def periods(self, context: Context) -> list[float]:
        return context.periods(self.sp)

    def choices(self, context: Context) -> list[Choice]:
        periods, counts = context.periods(self.sp), as_list(self.n_harmonics) or [self.n_harmonics]
        if len(counts) not in (1, len(periods)):
            raise ValueError(f"n_harmonics has {len(counts)} counts, but there are {len(periods)} periods.")
        most = min(MOST_HARMONICS, max(1, context.n_readings // (2 * READINGS_PER_STATE)))
        choices = []
        for period, count in zip(periods, counts * len(periods), strict=False):
            limit = int(period // 2)
            if _is_auto(self.sp) and count not in CRITERIA:
                count = min(check_count("n_harmonics", count, 0, words=CRITERIA), limit)
            # Four cycles are enough to show each phase of a short period, and a sharp peak needs every harmonic.
            reach = max(most, limit) if 4 * period <= min(context.n_readings, 48) else most
            choice = Choice.of(f"n_harmonics for a period of {period:g} steps", count, reach, min(limit, MAX_STATES))
            choices.append(Choice(choice.counts[1:] or choice.counts, choice.criterion))
        return choices

    def block(self, context: Context, counts: Sequence[int]) -> FourierBlock | None:
        taken, kept = np.empty(0), {}
        for period, count in sorted(zip(context.periods(self.sp), counts, strict=True)):
            multiples = np.arange(1, count + 1)
            multiples = multiples[~np.isclose(multiples[:, None] / period, taken, rtol=1e-9, atol=0).any(axis=1)]
            if len(multiples):
                taken, kept[period] = np.append(taken, multiples / period), multiples
        kept = {period: kept[period] for period in context.periods(self.sp) if period in kept}
        size = sum(map(FourierBlock.count_states, kept, kept.values()))
        if not size:
            return None
        return FourierBlock(tuple(kept), tuple(kept.values()), **self._fields(size, shrink=self.shrink))


@with_shared_parameters
class Regression(Component):
    """A dynamic regression on the columns of X. Without X, the component is left out.

    The states are the coefficients of the columns, then of their lags, then of their moving averages. In a model
    with a `Trend`, each column is centred on its training median, unless ``prior_mean``, ``prior_cov`` or
    ``state_var`` is given.

    Parameters
    ----------
    columns : column name or list of them, optional
        The columns that this component takes; by default all. Several regressions on different columns
        can each have their own lags and noise. A column that none of them names has no effect.

    Examples
    --------
    >>> from sktime_bdlm import Regression
    >>> Regression(x_lags=1, x_halflives=(3, 12), shrink=True)
    Regression(shrink=True, x_halflives=(3, 12), x_lags=1)
    """

    def __init__(
        self,
        *,
        columns: Any = None,
        x_lags: Any = 0,
        x_halflives: Any = (),
        shrink: bool = False,
        state_var: Any = None,
        discount: Any = None,
    ):
        self.columns = columns
        self.x_lags = x_lags
        self.x_halflives = x_halflives
        self.shrink = shrink
        self.state_var = state_var
        self.discount = discount
        super().__init__()

    def copies(self, to_steps: Callable[[str, Any], float]) -> tuple[Array, Array]:
        """The lags and the half-lives, in steps."""
        lags = [check_count("x_lags", lag, 0, MAX_LAG) for lag in as_list(self.x_lags)]
        if lags and not np.iterable(self.x_lags):
            lags = list(range(lags[0] + 1))
        halflives = [to_steps("x_halflives", halflife) for halflife in as_list(self.x_halflives)]
        return np.array(sorted(set(lags) - {0}), dtype=float), np.array(halflives, dtype=float)

    def positions(self, x_names: Sequence[Any], x_sources: Sequence[Any]) -> list[int]:
        """The positions of ``columns`` among those of X. A column of categories has one for each."""
        found: list[int] = []
        for wanted in as_list(self.columns):
            same = [j for j, name in enumerate(x_names) if name == wanted]
            same = same or [j for j, source in enumerate(x_sources) if source == wanted]
            # Users may have made the dummies themselves.
            if not (same := same or [j for j, name in enumerate(x_names) if str(name).startswith(f"{wanted}=")]):
                raise ValueError(f"Regression names the column {wanted!r}, but X has {list(x_names)!r:.100}.")
            found += same
        return list(dict.fromkeys(found))

    def block(self, context: Context, counts: Sequence[int]) -> RegressionBlock | None:
        lags, halflives = self.copies(context.to_steps)
        if self.columns is None or context.copies is None:
            self.positions(context.x_names, context.x_sources)
            size = context.n_columns * (1 + len(lags) + len(halflives))
            return RegressionBlock(context.n_columns, **self._fields(size, shrink=self.shrink)) if size else None
        if not (columns := self.positions(context.x_names, context.x_sources)):
            return None
        all_lags, all_halflives = (copies.tolist() for copies in context.copies)
        copies = [0, *(1 + all_lags.index(lag) for lag in lags)]
        copies += [1 + len(all_lags) + all_halflives.index(halflife) for halflife in halflives]
        features = np.add.outer(context.n_columns * np.array(copies), columns).ravel()
        return RegressionBlock(len(columns), features=features, **self._fields(len(features), shrink=self.shrink))


class Autoregressive(Component):
    """A stationary autoregression, for the serial correlation that the other components leave.

    Parameters
    ----------
    order : int, "aic" or "bic", default=1
        The number of lags. ``"aic"`` or ``"bic"`` chooses from 0 to 12.
    coef : sequence of float, optional
        The coefficients, one for each lag. By default they are learned by likelihood.
    state_var : float, optional
        The variance of the innovations. By default it is learned by likelihood.

    Examples
    --------
    >>> from sktime_bdlm import Autoregressive
    >>> Autoregressive(order=2)
    Autoregressive(order=2)
    """

    def __init__(self, order: int | str = 1, *, coef: Any = None, state_var: Any = None):
        self.order = order
        self.coef = coef
        self.state_var = state_var
        super().__init__()

    def choices(self, context: Context) -> list[Choice]:
        most = min(MOST_AR_ORDER, context.n_readings // READINGS_PER_STATE)
        return [Choice.of("The autoregression's order", self.order, most, MAX_STATES)]

    def block(self, context: Context, counts: Sequence[int]) -> AutoregressiveBlock | None:
        (order,) = counts
        coef = np.zeros(order) if self.coef is None else check_numbers("coef", self.coef).ravel()
        if len(coef) != order:
            raise ValueError(f"coef has {len(coef)} values, so order must be {len(coef)}, not {self.order!r}.")
        if not order:
            return None
        if coef.any() and np.abs(np.roots([1.0, *-coef])).max() >= 1:
            raise ValueError(f"coef={self.coef!r} is not stationary. Leave a unit root to a Trend.")
        fields = self._fields(order, ["coef"] if self.coef is None else [])
        fields["state_var"][1:] = 0.0
        return AutoregressiveBlock(coef, **fields)
