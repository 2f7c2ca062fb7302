"""The range of a series, and which of the plain, square-root and log scales suit it."""

from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array
from sktime_bdlm.engine.data import Data
from sktime_bdlm.engine.prior import ramp
from sktime_bdlm.filters.quantile_average import NO_FLOOR
from sktime_bdlm.filters.transformed import Transform

PLAIN, ROOT, LOGGED = "plain", "square root", "logged"

# The spread of a series is compared with its level in at most this many parts, each of at least so many readings.
_MOST_PARTS, _SHORTEST_PART = 12, 4
# An estimated origin lies at least this share of the readings' range below them.
_LEAST_MARGIN = 0.05
# A logit from this many ranges below the readings is nearly the logarithm of the distance from the ceiling.
_FAR_BELOW = 10.0


class Support(NamedTuple):
    """Where a series' readings can lie."""

    floor: str = NO_FLOOR  # as in `QuantileAverage`
    origin: float = 0.0  # of the floor, and of the square root and the logarithm
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def transform(self, name: str, values: Array) -> Transform:
        """One of the scales, for a series with some readings."""
        if name == PLAIN:
            return Transform()
        sides = [values - self.origin] + [self.bounds[1] - values] * bool(self.bounds[1] < np.inf)
        least, width = min(_least_distance(side) for side in sides if side.any()), self.bounds[1] - self.origin
        return Transform(log=name == LOGGED, root=name == ROOT, least=least, origin=self.origin, width=width)


def suitable_scales(data: Data, log: bool | str, support: Support) -> tuple[Support, dict[str, float]]:
    """The support with the origin of the scales, and the scales to fit, each with a factor on its prior weight."""
    values, ceiling, evidence = data.sample.values, support.bounds[1], 1.0
    if log is True:
        return support, {LOGGED: 1.0}
    # Without a floor at zero, zero is no natural origin either.
    if support.floor == NO_FLOOR:
        if ceiling < np.inf:
            origin = values.min() - _FAR_BELOW * (ceiling - values.min() or 1.0)
        else:
            origin, evidence = _vanishing_point(values, round(min(data.periods, default=0) / data.gap))
        # The plain scale needs no origin, and one that is merely estimated would cost it digits.
        support = support._replace(origin=float(origin)) if evidence else support
    above = values - support.origin
    if log is False or not evidence or not above.any():
        return support, {PLAIN: 1.0}
    # A transform is nearly linear over a narrow range, and biased where many readings are at an end of it.
    sides = [above] + [ceiling - values] * bool(ceiling < np.inf and values.min() < ceiling)
    curved = [evidence * ramp(1 - side.min() / side.max(), 0.1, 0.6) * (1 - data.covariates.sparsity) for side in sides]
    at_an_end = np.mean((above == 0) | (values == ceiling))
    scales = {PLAIN: 1.0, ROOT: curved[0], LOGGED: max(curved) * (1 - ramp(at_an_end, 0.02, 0.08))}
    return support, {name: factor for name, factor in scales.items() if factor > 0}


def _vanishing_point(values: Array, cycle: int) -> tuple[float, float]:
    """The level at which a series' spread would be zero, and from 0 to 1 the evidence that its spread has such a level.

    This is Tukey's plot of spread against level. It finds the origin of a series such as net load or a margin, whose
    season and effects are in proportion to its distance from some negative value.
    """
    unit = max(cycle, 1) if 4 * cycle <= len(values) else 1
    length = unit * int(np.ceil(max(len(values) // _MOST_PARTS, _SHORTEST_PART) / unit))
    if (count := len(values) // length) < 4 or not np.ptp(values):
        return 0.0, 0.0
    parts = ((values - values.min()) / np.ptp(values))[-count * length :].reshape(count, length)
    levels = parts.mean(axis=1)
    spreads = np.abs(parts - levels[:, None]).mean(axis=1)
    if not (levels.std() > 1e-9 and spreads.std() > 1e-9) or (correlation := np.corrcoef(levels, spreads)[0, 1]) <= 0:
        return 0.0, 0.0
    t_statistic = correlation * np.sqrt((count - 2) / max(1 - correlation**2, 1e-12))
    margin = spreads.mean() * levels.std() / (correlation * spreads.std()) - levels.mean()
    return float(values.min() - max(margin, _LEAST_MARGIN) * np.ptp(values)), ramp(t_statistic, 2.5, 5)


def _least_distance(distances: Array) -> float:
    """What the logarithm takes a zero for: half the least positive distance, or less if there have been zeros."""
    positive = distances[distances > 0]
    if distances.all() or positive.min() == 1:
        return float(positive.min() / 2)
    return float(min(positive.min() / 2, float(np.median(positive)) / 100))
