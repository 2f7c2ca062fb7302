"""The filters of a dynamic generalised linear model for counts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import special

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.events import Event
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.counts import Counts
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.filters.average import Average
from sktime_bdlm.filters.bank import Ensemble, mixture_moments
from sktime_bdlm.filters.base import Filter, Labels, Parts, Rows, Sizes
from sktime_bdlm.filters.transformed import Transform, TransformedFilter, coefficients_through

RATE, OCCURRENCE, SIZE = "rate", "occurrence", "size"
_LARGEST_LOG = 36.0  # of a count that floating point holds exactly
_LOGISTIC_STD = 1.7
# The scale of a rate, on which an event that stops all counts leaves one in a thousand readings.
_LINK = Transform(log=True, least=1e-3)


def is_not_count(values: Array) -> Mask:
    """Which readings are negative or fractional."""
    return (values < 0) | (values % 1 > 0)


def nearest_counts(rows: Rows) -> Rows:
    """Some rows with each reading replaced by the nearest count."""
    return rows.with_values(np.maximum(np.round(rows.values), 0))


def view_of(name: str, rows: Rows) -> Rows:
    """The readings that a member sees: the counts, whether they are above zero, or by how much they exceed one."""
    if name == OCCURRENCE:
        return rows.with_values(np.sign(np.maximum(rows.values, 0)))
    return rows if name == RATE else rows.with_values(np.where(rows.values >= 1, rows.values - 1, np.nan))


def linked_event(name: str, event: Event, chance: float) -> Event:
    """An event on the scale of one member, for a series whose counts are above zero with some usual chance.

    In a hurdle model, a fall thins out the occurrences, and a rise enlarges their sizes.
    """
    linked = _LINK.event(event)
    ratio, size = np.exp(linked.mean), max(event.base / chance, 1.05)
    if name == OCCURRENCE:
        return replace(linked, mean=float(special.logit(chance * min(ratio, 1)) - special.logit(chance)))
    return replace(linked, mean=float(np.log((max(ratio, 1) * size - 1) / (size - 1)))) if name == SIZE else linked


@value("rate_average")
class RateAverage(Average):
    """An `Average` of log-rates. Its forecast holds the log of their mean rate, and the root of its dispersion."""

    # A gamma rate with a larger dispersion has all its usual quantiles at zero, however large its mean.
    most_dispersion: float = np.inf

    def collapse(self, mixture: TMixture) -> TMixture:
        rates = np.exp(np.clip(mixture.loc, -_LARGEST_LOG, _LARGEST_LOG))
        ratios = rates / (rates @ self.weights)[:, None]
        dispersion = (ratios**2 * mixture.scale**2 + (ratios - 1) ** 2) @ self.weights
        return TMixture.of(np.log(rates @ self.weights), np.sqrt(np.minimum(dispersion, self.most_dispersion)))


@value("count_blend")
class CountBlend(Ensemble):
    """A negative binomial model of the rate, a hurdle model of occurrence and size, or a mixture of the two.

    The members are linear filters on the scale of the link, with the dispersion in the place of V.
    """

    members: dict[str, Filter]
    hurdle_share: float
    report: dict[str, Any]
    rounds: bool = False  # whether it takes any reading for the nearest count
    chance: float = 0.5  # the share of the recent training readings that were above zero

    def with_events(self, events: Sequence[Event]) -> Filter:
        members = {
            name: member.with_events([linked_event(name, event, self.chance) for event in events])
            for name, member in self.members.items()
        }
        return replace(self, members=members)

    def event_sizes(self) -> Sizes:
        if RATE in self.members:
            return _LINK.sizes(self.members[RATE].event_sizes())
        # The logarithm of a hurdle's mean, which is the chance times one more than the size, is nearly linear in both.
        on_chance, on_size, sizes = self.members[OCCURRENCE].event_sizes(), self.members[SIZE].event_sizes(), {}
        for key, (mean, variance, base) in on_size.items():
            chance, share = (
                special.expit(special.logit(self.chance) + on_chance[key][0]),
                max(1 - self.chance / np.exp(base), 0),
            )
            change = np.log(chance / self.chance) + np.log1p(share * np.expm1(mean))
            sizes[key] = np.array([change, (1 - chance) ** 2 * on_chance[key][1] + share**2 * variance, base])
        return _LINK.sizes(sizes)

    def check(self, rows: Rows) -> None:
        if not self.rounds:
            check_counts(rows.values)

    def _combine(self, linked: dict[str, Distribution]) -> Counts:
        forecasts = {name: TMixture.like(forecast) for name, forecast in linked.items()}
        weight, rate, dispersion = np.zeros((3, len(next(iter(linked.values()))), 3))
        weight[:, 1] = 1 - self.hurdle_share
        if OCCURRENCE in forecasts:
            weight[:, 0::2] = self.hurdle_share * special.expit(forecasts[OCCURRENCE].loc * [-1, 1])
        for position, name in ((1, RATE), (2, SIZE)):
            if name in forecasts:
                rate[:, position], dispersion[:, position] = (
                    np.exp(forecasts[name].loc[:, 0]),
                    forecasts[name].scale[:, 0] ** 2,
                )
        return Counts(weight, rate, dispersion)

    def advance(self, rows: Rows) -> tuple[Self, Counts]:
        rows = nearest_counts(rows) if self.rounds else rows
        advanced = {name: member.advance(view_of(name, rows)) for name, member in self.members.items()}
        after = replace(self, members={name: member for name, (member, _) in advanced.items()})
        return after, self._combine({name: forecast for name, (_, forecast) in advanced.items()})

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> Counts:
        members, rows = self.members.items(), nearest_counts(rows) if self.rounds else rows
        return self._combine(
            {name: member.rolling_forecast(view_of(name, rows), known, targets) for name, member in members}
        )

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        """Poisson counts about gamma rates, whose ranks are those of the members' own paths."""
        forecast, counts = self.advance(rows.blank())[1], np.zeros((len(rows), n_paths))
        is_hurdle = rng.random(n_paths) < self.hurdle_share

        def levels(name: str, count: int, noise: float = 0.0) -> Array:
            member, seen = self.members[name], rows
            if isinstance(member, TransformedFilter):
                seen, member = member.transform(rows), member.inner.unstacked()
            assert isinstance(member, Average)
            linked = TMixture.like(Average(member.members, member.weights).forecast(seen))
            paths = (
                member.mixture_paths(seen, count, rng) - linked.loc + noise * rng.standard_normal((len(rows), count))
            )
            return special.ndtr(paths / np.hypot(linked.scale, noise)).clip(1e-15, 1 - 1e-15)

        for position, name, chosen in ((1, RATE, ~is_hurdle), (2, SIZE, is_hurdle)):
            if chosen.any():
                size = 1 / np.maximum(forecast.dispersion[:, [position]], 1e-12)
                rates = special.gammaincinv(size, levels(name, chosen.sum())) / size * forecast.rate[:, [position]]
                counts[:, chosen] = position - 1 + rng.poisson(np.minimum(rates, np.exp(_LARGEST_LOG)))
        if is_hurdle.any():
            chances = forecast.weight[:, [2]] / self.hurdle_share
            counts[:, is_hurdle] *= levels(OCCURRENCE, is_hurdle.sum(), _LOGISTIC_STD) > 1 - chances
        return counts

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        """The components of the rate, or of a hurdle's occurrences. In forecasts they are scaled to the mean."""
        name = RATE if RATE in self.members else OCCURRENCE
        parts = Transform(log=True).share_out(self.members[name].decompose(view_of(name, rows), x_labels))
        total = sum(mean for mean, _ in parts.values())
        factor = np.where((rows.times >= rows.planned_from) | (name != RATE), self.advance(rows)[1].mean() / total, 1.0)
        return {label: (factor * mean, factor**2 * variance) for label, (mean, variance) in parts.items()}

    def smoothed(self, rows: Rows) -> Counts:
        rows = nearest_counts(rows) if self.rounds else rows
        return self._combine({name: member.smoothed(view_of(name, rows)) for name, member in self.members.items()})

    def coefficients(self, rows: Rows, shifts: Array, over_time: bool) -> Array:
        forms, found = np.zeros((2, len(rows), shifts.shape[1], 2)), {}
        for name, member in self.members.items():
            undo = _logistic if name == OCCURRENCE else Transform(log=True).undo
            found[name] = coefficients_through(undo, member, view_of(name, rows), shifts, over_time)
        if RATE in found:
            forms[..., 0] = found[RATE][0]
        if OCCURRENCE in found:
            # The mean is the chance times one more than the size.
            (on_chance, chance), (on_size, size) = found[OCCURRENCE], found[SIZE]
            # A switch changes the size only as far as it leaves a chance of a sale, which a closure does not.
            is_switch = [len(np.unique(x[~np.isnan(x)])) == 2 for x in rows.X[:, np.abs(shifts).argmax(axis=0)].T]
            chance = np.clip(chance + is_switch * np.minimum(on_chance[0], 0), 0, 1)
            forms[..., 1] = on_chance * [1 + size, (1 + size) ** 2] + on_size * [chance, chance**2]
        return mixture_moments(forms, np.array([1 - self.hurdle_share, self.hurdle_share]))

    def describe(self) -> dict[str, Any]:
        members = {name: member.describe() for name, member in self.members.items()}
        for facts in members.values():
            facts["dispersion"] = facts.pop("obs_var")
            facts.pop("log", None)
        count = sum(facts["n_parameters"] for facts in members.values())
        return self.report | {
            "hurdle_share": self.hurdle_share,
            "members": members,
            "n_parameters": count,
            "converged": all(facts["converged"] for facts in members.values()),
            "aic": np.nan,
        }


def _logistic(log_odds: Array) -> tuple[Array, Array]:
    chance = special.expit(log_odds)
    return chance, chance * (1 - chance)


def check_counts(values: Array) -> None:
    """Refuse readings that are not counts."""
    if (wrong := is_not_count(values)).any():
        raise ValueError(
            f"y holds {values[wrong][0]:g}, but counts are whole numbers from 0. Make faults NaN, or use AutoBDLM."
        )
