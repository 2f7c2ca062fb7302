"""The structures that `AutoBDLM` blends. Each is here because the blend forecast worse without it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from sktime_bdlm.components.blocks import Block, DayTypeBlock
from sktime_bdlm.components.specs import (
    MOST_HARMONICS,
    Autoregressive,
    Component,
    Context,
    Fourier,
    Regression,
    Trend,
)
from sktime_bdlm.ensemble.many_regressors import MOST_SEARCHED, divide
from sktime_bdlm.ensemble.structure import sharp_phases
from sktime_bdlm.estimation.training_data import usual_gap
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.transformed import Transform

_FEW_HARMONICS = 3
# A daily shape needs this many steps a day, for the few harmonics of a day type.
_SHORTEST_DAY = 9
# The logarithm is nearly linear, and so adds nothing, unless the readings vary by this ratio.
_LEAST_RATIO = 1.5
# A slope that keeps this share of itself each step is straight over any tested horizon, and yet bounded.
_NEARLY_UNDAMPED = 0.995


class Candidate(NamedTuple):
    """A linear model, and what is done to the rows before it sees them."""

    components: dict[str, Component]
    transform: Transform


class DayTypes(Component):
    """How some consecutive days of the week depart from the usual day. ``first`` counts from the first reading."""

    state_var = None

    def __init__(self, day: float, first: float, n_days: int, n_harmonics: int) -> None:
        self.day = day
        self.first = first
        self.n_days = n_days
        self.n_harmonics = n_harmonics
        super().__init__()

    def periods(self, context: Context) -> list[float]:
        return [7 * self.day]

    def block(self, context: Context, counts: Sequence[int]) -> DayTypeBlock:
        fields = self._fields(self.n_days * (1 + 2 * self.n_harmonics), shrink=True)
        return DayTypeBlock(self.day, self.first, self.n_harmonics, **fields)


class Given(Component):
    """A block whose structure is settled, and whose prior variance is to be learned."""

    def __init__(self, settled: Block) -> None:
        self.settled = settled
        super().__init__()

    def block(self, context: Context, counts: Sequence[int]) -> Block:
        return replace(self.settled, learned=("prior_var",))


@dataclass(frozen=True)
class Seasons:
    """The periods that candidates get."""

    periods: list[float]  # as harmonics
    day: float | None = None  # if the series has a daily pattern, which may then differ between days
    saturday: float | None = None  # the steps from the first reading to the start of a weekend
    weeks: float = 0.0  # how many the readings cover
    is_guess: bool = False  # whether the periods are only the calendar's, and did not show in the data

    @classmethod
    def of(cls, seen: Rows, periods: list[float], day: float | None, saturday: float | None) -> "Seasons":
        """Replace the weekly period by weekday and weekend profiles. Two weeks of data overrule ``saturday``."""
        if day is None or day not in periods or day < _SHORTEST_DAY * usual_gap(seen.times):
            return cls(periods)
        weeks = float(seen.times[-1] - seen.times[0] + 1) / (7 * day)
        if weeks >= 2:
            saturday = _find_weekend(seen, day)
        if weeks < 1 or saturday is None:
            return cls(periods)
        return cls([period for period in periods if period != 7 * day], day, saturday, weeks)


def _find_weekend(seen: Rows, day: float) -> float:
    """When the two days begin whose own daily pattern explains the most, to a twenty-fourth of a day."""
    hours = np.floor((seen.times - seen.times[0]) / day * 24 + 1e-9).astype(int) % 168
    values = seen.values - seen.values[0]
    values = values - uniform_filter1d(values, int(7 * day / usual_gap(seen.times)), mode="reflect")
    sums, counts = np.bincount(hours, values, 168), np.bincount(hours, minlength=168)

    def explained(start: int) -> float:
        days = (np.roll(hourly, -start).reshape(7, 24) for hourly in (sums, counts))
        total, count = (np.add.reduceat(daily, [0, 2]) for daily in days)
        return float(np.sum(total**2 / np.maximum(count, 1)))

    return max(range(168), key=explained) * day / 24


def may_log(values: np.ndarray) -> bool:
    """Whether readings are positive and vary enough for their logarithm to differ from them in shape."""
    return bool(values.min() > 0 and np.quantile(values, 0.99) >= _LEAST_RATIO * np.quantile(values, 0.01))


def candidates(
    rows: Rows,
    seasons: Seasons,
    scales: Sequence[bool],
    trend: str,
    seen: Rows,
    holidays: Component | None,
    window: int = 2000,
) -> dict[str, Candidate]:
    """The candidates by name. ``scales`` holds False to allow the readings' own, and True for their logarithm.

    ``seen`` are the readings without their faults.
    """
    gap = usual_gap(seen.times)
    most_harmonics = _FEW_HARMONICS if seasons.is_guess else MOST_HARMONICS
    sharp = [
        block
        for period in seasons.periods[:1]
        if period > 2 * MOST_HARMONICS * gap and not seasons.is_guess
        for block in sharp_phases(period, seen.times - rows.times[0], seen.values, MOST_HARMONICS)
    ]

    # Half-lives a factor of four apart can mimic any thermal delay from one reading to a few dozen.
    lags, halflives, n_columns = [round(gap)], [2 * gap, 8 * gap, 32 * gap], rows.X.shape[1]
    # Day types and a bent response scale with the level in most series that can be logged.
    plain, preferred = (Transform(log, least=log * seen.values.min() / 2) for log in (scales[0], scales[-1]))
    copies = np.array(lags, float), np.array(halflives)
    divisions = {
        log: divide(transform(rows), seen, seasons.periods, gap, copies, window)
        for log, transform in {plain.log: plain, preferred.log: preferred}.items()
        if n_columns > MOST_SEARCHED
    }

    def candidate(transform: Transform, chosen: dict[str, Component], has_lags: bool = True) -> Candidate:
        columns, regression = None, {}
        if (division := divisions.get(transform.log)) is not None:
            bends = n_columns + np.arange(0 if transform.knots is None else len(transform.knots))
            columns, regression = [*division.leading, *bends], {"other regressors": division.others}
        past = {"x_lags": lags, "x_halflives": halflives} if has_lags else {}
        chosen = chosen | {"regression": Regression(columns=columns, shrink=True, **past)} | regression
        return Candidate(chosen | {"autoregression": Autoregressive(2)}, transform)

    def parts(damping: float | None = None, harmonics: int = most_harmonics, n_days: int = 2) -> dict[str, Component]:
        damping = {"none": None, "damped": damping or 0.95, "linear": 1.0}.get(trend, damping)
        chosen: dict[str, Component] = {"level": Trend() if damping is None else Trend(1, damping=damping ** (1 / gap))}
        if harmonics and seasons.periods:
            # The strongest period gets the detail. Further ones are usually slow and smooth.
            most = [harmonics] + [min(harmonics, 4)] * (len(seasons.periods) - 1)
            counts = [
                max(min(limit, int(period / gap // 2)), 1) for limit, period in zip(most, seasons.periods, strict=True)
            ]
            chosen["seasonal"] = Fourier(seasons.periods, counts, shrink=True)
            chosen |= {block.name: Given(block) for block in sharp}
        if n_days and seasons.day and seasons.saturday is not None:
            chosen["day_types"] = DayTypes(seasons.day, seasons.saturday, n_days, 4 if n_days == 2 else 3)
        if holidays is not None:
            chosen["holidays"] = holidays
        return chosen

    chosen = {}
    for transform in (plain, preferred):
        chosen["level", transform.log] = candidate(transform, parts())
        chosen["slope", transform.log] = candidate(transform, parts(_NEARLY_UNDAMPED, n_days=0))
    chosen["smooth", plain.log] = candidate(plain, parts(0.95, harmonics=_FEW_HARMONICS))
    if seasons.is_guess and seasons.periods:
        chosen["no season", plain.log] = candidate(plain, parts(harmonics=0))
    if seasons.weeks >= 2:
        chosen["every day its own", preferred.log] = candidate(preferred, parts(n_days=7))
    if n_columns:
        bent = divisions[plain.log].leading if divisions else None
        knots = np.nanmedian(rows.X if bent is None else rows.X[:, bent], axis=0)
        chosen["bent response", plain.log] = candidate(replace(plain, knots=knots, bent=bent), parts())
        chosen["no lags", plain.log] = candidate(plain, parts(), has_lags=False)
    if trend == "auto":
        chosen["drift", plain.log] = candidate(plain, parts(1.0, n_days=0))
    return {f"{name}, logged" if log else name: made for (name, log), made in chosen.items()}
