"""Several filters of one series, combined."""

from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any, Self

import numpy as np
from scipy.special import softmax

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.events import Event
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.filters.base import Filter, Labels, Outliers, Parts, Rows, Sizes
from sktime_bdlm.kernels.fading import accumulate_fading

RULES = ("posterior", "precision", "mean")


def by_majority(votes: Sequence[Outliers]) -> Outliers:
    """What at least half of some filters take for outliers."""
    return Outliers(*(2 * np.sum(flags, axis=0) >= len(votes) for flags in zip(*votes, strict=True)))


class Ensemble(Filter):
    """A filter that combines several filters of one series."""

    members: dict[str, Filter]

    @property
    def looks_back_at_X(self) -> bool:
        return any(member.looks_back_at_X for member in self.members.values())

    @property
    def variance_memory(self) -> float:
        return min(member.variance_memory for member in self.members.values())

    @property
    def weighs_outliers(self) -> bool:
        return any(member.weighs_outliers for member in self.members.values())

    @property
    def skips_history(self) -> bool:
        return any(member.skips_history for member in self.members.values())

    @property
    def outlier_share(self) -> float:
        return float(np.median([member.outlier_share for member in self.members.values()]))

    @property
    def holidays_known_until(self) -> float:
        return min(member.holidays_known_until for member in self.members.values())

    def as_prior_at(self: Any, time: float) -> Filter:
        return replace(self, members={name: member.as_prior_at(time) for name, member in self.members.items()})

    @property
    def periods(self) -> set[float]:
        return {period for member in self.members.values() for period in member.periods}

    @property
    def breaks(self) -> tuple[Event, ...]:
        return tuple({event.key: event for member in self.members.values() for event in member.breaks}.values())

    @property
    def present_weights(self) -> Array:
        """(members,) each member's share of the next forecast. Unless a subclass knows better, they are equal."""
        return np.ones(len(self.members))

    def with_events(self: Any, events: Sequence[Event]) -> Filter:
        return replace(self, members={name: member.with_events(events) for name, member in self.members.items()})

    def without_breaks(self: Any, declared: Sequence[Event]) -> Filter:
        return replace(self, members={name: member.without_breaks(declared) for name, member in self.members.items()})

    def event_sizes(self) -> Sizes:
        found, weights = [member.event_sizes() for member in self.members.values()], self.present_weights
        shared = {key: np.array([own[key] for own in found]).T for key in found[0] if all(key in own for own in found)}
        return {
            key: np.append(mixture_moments(own[:2], weights / weights.sum()), own[2, 0]) for key, own in shared.items()
        }

    def ignores(self, rows: Rows) -> Mask:
        return np.all([member.ignores(rows) for member in self.members.values()], axis=0)

    def check(self, rows: Rows) -> None:
        for member in self.members.values():
            member.check(rows)

    def outliers(self, rows: Rows) -> Outliers:
        return by_majority([member.outliers(rows) for member in self.members.values()])

    def jumps_in_X(self, rows: Rows) -> Mask:
        return np.mean([member.jumps_in_X(rows) for member in self.members.values()], axis=0) >= 0.5

    def weights_after(self, rows: Rows) -> Array:
        """(members,) each member's share of the next forecast after some rows."""
        raise NotImplementedError

    def coefficients(self, rows: Rows, shifts: Array, over_time: bool) -> Array:
        members = [member.coefficients(rows, shifts, over_time) for member in self.members.values()]
        return mixture_moments(np.stack(members, axis=-1), self.weights_after(rows))


@value("bank")
class Bank(Ensemble):
    """A weighted combination of filters: by default, Bayesian model averaging.

    The other rules are the papers': they average the members as if their errors were independent,
    in proportion to their precisions or equally, and give a normal forecast.
    """

    members: dict[str, Filter]
    log_weights: Array  # for the next reading
    forgetting: float = 1.0  # after each reading the weights are raised to this power
    rule: str = "posterior"
    report: dict[str, Any] = field(default_factory=dict)

    @property
    def present_weights(self) -> Array:
        return np.asarray(softmax(self.log_weights))

    def _pass(self, rows: Rows) -> tuple[Self, list[Distribution], Array]:
        """The bank after some rows, its members' forecasts, and the weights before each row and after the last."""
        advanced = {name: member.advance(rows) for name, member in self.members.items()}
        forecasts = [forecast for _, forecast in advanced.values()]
        scores = np.column_stack([forecast.log_density(rows.values) for forecast in forecasts])
        counts = np.isfinite(scores).all(axis=1)
        gains = scores[counts] - scores[counts].max(axis=1, keepdims=True)
        path = accumulate_fading(np.vstack([self.log_weights, self.forgetting * gains]), self.forgetting)
        after = replace(
            self, members={name: passed[0] for name, passed in advanced.items()}, log_weights=path[-1] - path[-1].max()
        )
        return after, forecasts, softmax(path, axis=1)[np.concatenate([[0], np.cumsum(counts)])]

    def _shares(self, forecasts: list[Distribution], weights: Array) -> Array:
        """(rows, members) each member's share of the mean."""
        if self.rule == "posterior":
            return weights
        variances = np.column_stack([forecast.variance() for forecast in forecasts])
        shares = 1 / variances if self.rule == "precision" else np.ones_like(variances)
        return shares / shares.sum(axis=1, keepdims=True)

    def _combine(self, forecasts: list[Distribution], weights: Array) -> TMixture:
        if self.rule == "posterior":
            return TMixture.mix(forecasts, weights)
        shares = self._shares(forecasts, weights).T
        mean = sum(share * forecast.mean() for share, forecast in zip(shares, forecasts, strict=True))
        variance = sum(share**2 * forecast.variance() for share, forecast in zip(shares, forecasts, strict=True))
        return TMixture.of(np.asarray(mean), np.sqrt(variance))

    def advance(self, rows: Rows) -> tuple[Self, TMixture]:
        after, forecasts, weights = self._pass(rows)
        return after, self._combine(forecasts, weights[:-1])

    def weights_over(self, rows: Rows) -> Array:
        """(rows, members) the share that each member has in each row's forecast."""
        _, forecasts, weights = self._pass(rows)
        return self._shares(forecasts, weights[:-1])

    def smoothed(self, rows: Rows) -> TMixture:
        weights = np.tile(self._pass(rows)[2][-1], (len(rows), 1))
        return self._combine([member.smoothed(rows) for member in self.members.values()], weights)

    def weights_after(self, rows: Rows) -> Array:
        _, forecasts, weights = self._pass(rows)
        shares = self._shares([forecast[-1:] for forecast in forecasts], weights[-1:])[0]
        return np.nan_to_num(shares, nan=1 / len(forecasts))

    def rolling_forecast(self, rows: Rows, known: Integers, targets: Integers) -> TMixture:
        forecasts = [member.rolling_forecast(rows, known, targets) for member in self.members.values()]
        return self._combine(forecasts, self._pass(rows[: max(known[-1], 1)])[2][known])

    def sample(self, rows: Rows, n_paths: int, rng: np.random.Generator) -> Array:
        members = list(self.members.values())
        if self.rule != "posterior":
            shares = self.weights_over(rows.blank()).T[..., None]
            return np.sum(
                [share * member.sample(rows, n_paths, rng) for share, member in zip(shares, members, strict=True)], 0
            )
        counts = rng.multinomial(n_paths, softmax(self.log_weights))
        paths = np.hstack(
            [member.sample(rows, count, rng) for member, count in zip(members, counts, strict=True) if count]
        )
        return paths[:, rng.permutation(n_paths)]

    def decompose(self, rows: Rows, x_labels: Labels = None) -> Parts:
        _, forecasts, weights = self._pass(rows)
        shares = self._shares(forecasts, np.tile(weights[-1], (len(rows), 1)))
        return average_components(
            [member.decompose(rows, x_labels) for member in self.members.values()],
            np.nan_to_num(shares, nan=1 / len(forecasts)),
        )

    def describe(self) -> dict[str, Any]:
        weights = softmax(self.log_weights)
        members = {name: member.describe() for name, member in self.members.items()}
        facts: dict[str, Any] = {"n_parameters": sum(described["n_parameters"] for described in members.values())}
        if self.rule == "posterior":
            facts["weights"] = weights
        if not self.report:
            return facts | {"members": members, "aic": np.nan}  # no likelihood was maximised for the whole
        # The members are one model under several priors, so the likeliest speaks for all.
        leader = list(members.values())[np.argmax(weights)]
        return {name: fact for name, fact in leader.items() if name != "log_likelihood"} | {
            "weights": weights,
            **self.report,
        }


def mixture_moments(moments: Array, shares: Array) -> Array:
    """(2, ...) the mean and variance of a mixture, from (2, ..., members) those of its members."""
    means, variances = moments
    mean = (shares * means).sum(axis=-1)
    return np.array([mean, (shares * (variances + (means - mean[..., None]) ** 2)).sum(axis=-1)])


def average_components(members: list[Parts], shares: Array) -> Parts:
    """Each component's mean and variance under (rows, members) shares. A member that lacks one counts zero."""
    absent, averaged = np.zeros((2, len(shares))), {}
    for name in dict.fromkeys(name for parts in members for name in parts):
        mean, variance = mixture_moments(np.stack([parts.get(name, absent) for parts in members], axis=-1), shares)
        averaged[name] = mean, variance
    return averaged
