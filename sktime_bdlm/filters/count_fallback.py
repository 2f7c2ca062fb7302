"""A model of counts beside a model of continuous readings, which takes over when a reading is not a count."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.components.events import DATUM, Event
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.rounded import RoundedMixture
from sktime_bdlm.distributions.stacked import join
from sktime_bdlm.filters.bank import Ensemble, average_components, mixture_moments
from sktime_bdlm.filters.base import Filter, Labels, Outliers, Parts, Rows, Sizes
from sktime_bdlm.filters.counts import is_not_count


@value("counts_or_else")
class CountsWithFallback(Ensemble):
    """A mixture of a model of counts and a continuous model whose forecasts are rounded.

    From the first reading that is not a count on, the continuous model stands alone, and is no longer rounded.
    """

    members: dict[str, Filter]  # "counts", until such a reading, and "any"
    count_share: float = 1.0

    def _shares(self, rows: Rows | None = None) -> dict[str, float]:
        """The weight of each member that is in use now, or after some rows."""
        if "counts" not in self.members or (rows is not None and self._n_counts(rows) < len(rows)):
            return {"any": 1.0}
        return {"counts": self.count_share} | ({"any": 1 - self.count_share} if self.count_share < 1 else {})

    def _mix(self, forecasts: list[Distribution]) -> Distribution:
        return forecasts[0] if len(forecasts) == 1 else RoundedMixture(forecasts[0], forecasts[1], self.count_share)

    def _leader(self, rows: Rows | None = None) -> Filter:
        shares = self._shares(rows)
        return self.members[max(shares, key=lambda name: shares[name])]

    @property
    def weighs_outliers(self) -> bool:
        return self.members["any"].weighs_outliers

    @property
    def outlier_share(self) -> float:
        return self._leader().outlier_share

    def outliers(self, rows: Rows) -> Outliers:
        return self._leader(rows).outliers(rows)

    def with_events(self, events: Sequence[Event]) -> Filter:
        has_datum = any(event.kind == DATUM for event in events)
        return Ensemble.with_events(replace(self, members={"any": self.members["any"]}) if has_datum else self, events)

    def event_sizes(self) -> Sizes:
        return self._leader().event_sizes()

    def check(self, rows: Rows) -> None:
        self.members["any"].check(rows)

    def _n_counts(self, rows: Rows) -> int:
        """How many of the first rows the model of counts takes."""
        faults = getattr(self.members["any"], "faults", ())
        wrong = is_not_count(rows.values) & ~np.isin(rows.times, faults)
        return int(np.argmax(np.append(wrong, True))) if "counts" in self.members else 0

    def advance(self, rows: Rows) -> tuple[Self, Distribution]:
        count, (other, forecast) = self._n_counts(rows), self.members["any"].advance(rows)
        if not count:
            return replace(self, members={"any": other}), forecast
        counts, of_counts = self.members["counts"].advance(rows[:count])
        first = self._mix([of_counts, forecast[:count]][: len(self._shares())])
        if count == len(rows):
            return replace(self, members={"counts": counts, "any": other}), first
        return replace(self, members={"any": other}), join([first, forecast[count:]])

    def forecast(self, rows: Rows) -> Distribution:
        return self._mix([self.members[name].forecast(rows) for name in self._shares()])

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> Distribution:
        split = int(np.searchsorted(known, self._n_counts(rows), side="right")) * ("counts" in self.members)
        parts = []
        for span, names in ((slice(split), list(self._shares())), (slice(split, None), ["any"])):
            if len(known[span]):
                is_origin = np.isin(np.unique(known), known[span])
                part = rows if rows.scenarios is None else replace(rows, scenarios=rows.scenarios[is_origin])
                pairs = known[span], targets[span]
                parts.append(self._mix([self.members[name].rolling_forecast(part, *pairs) for name in names]))
        return join(parts)

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        if len(shares := self._shares()) == 1:
            return self._leader().sample(rows, n_paths, rng)
        counts = zip(shares, rng.multinomial(n_paths, list(shares.values())), strict=True)
        paths = np.hstack([self.members[name].sample(rows, count, rng) for name, count in counts if count])
        return np.maximum(np.round(paths), 0)[:, rng.permutation(n_paths)]

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        shares = self._shares(rows)
        parts = [self.members[name].decompose(rows, x_labels) for name in shares]
        return average_components(parts, np.tile(list(shares.values()), (len(rows), 1)))

    def smoothed(self, rows: Rows) -> Distribution:
        return self._mix([self.members[name].smoothed(rows) for name in self._shares(rows)])

    def coefficients(self, rows: Rows, shifts: Array, over_time: bool) -> Array:
        shares = self._shares(rows)
        moments = np.stack([self.members[name].coefficients(rows, shifts, over_time) for name in shares], axis=-1)
        return mixture_moments(moments, np.array(list(shares.values())))

    def describe(self) -> dict[str, Any]:
        facts = self.members["any"].describe()
        if "counts" not in self.members:
            return facts
        counts = self.members["counts"].describe()
        if self.count_share == 1:
            facts = {name: fact for name, fact in facts.items() if name not in ("stretch", "dof")}
            facts |= {"horizons": np.ones(1), "weights": np.empty((1, 0)), "members": {}}
        members, weights = {"counts": counts} | facts["members"], (1 - self.count_share) * facts["weights"]
        return facts | {
            "weights": np.insert(weights, 0, self.count_share, axis=1),
            "members": members,
            "n_parameters": sum(member["n_parameters"] for member in members.values()),
            "converged": all(member["converged"] for member in members.values()),
        }
