"""The sensors of a panel in one network: what each explains by itself, and the filter of what remains."""

from collections.abc import Collection, Mapping
from dataclasses import field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers, Mask
from sktime_bdlm.components.blocks import FourierBlock
from sktime_bdlm.components.events import SEASON, Event, edges_of, is_ignored
from sktime_bdlm.components.regressors import Regressors
from sktime_bdlm.estimation.network import learn_network
from sktime_bdlm.estimation.training_data import usual_gap
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.network import NetworkFilter
from sktime_bdlm.kernels.design import fill_harmonics
from sktime_bdlm.kernels.steps import nearest_steps
from sktime_bdlm.series.layout import Key

_HARMONICS = 6
# X gets lags and means if there are this many steps for each of its columns.
_STEPS_PER_COLUMN = 100
# The filter waits this many steps for a sensor whose readings come later than the others'.
_LONGEST_WAIT = 200
# After estimation, the filter runs over at most this many readings in all, which settles it.
_MOST_FILTERED = 40_000
# At a declared event a sensor's level jumps by this many times its spread, so that its own model alone forecasts
# across the event, and so that no re-zeroing is a surprise.
_JUMP = 300.0


@value("sensor_mean")
class SensorMean:
    """One sensor's own cycle and response to X, and the unit in which the network sees the rest."""

    centre: float
    unit: float
    period: float | None
    n_harmonics: int
    regressors: Regressors | None
    sizes: Array  # of the features of X
    coef: Array

    @classmethod
    def of(cls, rows: Rows, period: float | None, stride: int) -> Self:
        """The mean of a sensor's training rows, with no coefficients yet."""
        values, regressors, sizes = rows.observed().values, None, np.empty(0)
        changes = np.abs(np.diff(values))
        if n_columns := rows.X.shape[1]:
            copies = stride * (len(values) > _STEPS_PER_COLUMN * n_columns) * np.array([1.0, 2, 8, 32])
            regressors = Regressors.start(rows.X, copies[:1][copies[:1] > 0], copies[1:][copies[1:] > 0], centred=True)
            spreads = np.nanstd(rows.X, axis=0)
            sizes = np.tile(np.where(spreads > 0, spreads, np.inf), 1 + np.count_nonzero(copies))
        count = min(_HARMONICS, int(period / stride // 2)) if period else 0
        unit = float(np.quantile(changes, 0.8) or changes.mean())
        return cls(float(np.median(values)), unit, period, count, regressors, sizes, np.empty(0))

    def design(self, rows: Rows) -> tuple[Self, Array]:
        """This mean after some later rows, and their (rows, coefficients) design."""
        multiples = np.arange(1, self.n_harmonics + 1)
        waves = np.empty((len(rows), FourierBlock.count_states(self.period or 1.0, multiples)))
        fill_harmonics(waves, 0, rows.times, self.period or 1.0, multiples)
        if self.regressors is None:
            return self, waves
        regressors, features = self.regressors.advance(rows.times, rows.X)
        return replace(self, regressors=regressors), np.hstack([waves, features / self.sizes])

    def at(self, rows: Rows) -> Array:
        """The mean at some later rows."""
        return self.centre + self.unit * (self.design(rows)[1] @ self.coef)


class Table(NamedTuple):
    """Residuals by the network's step."""

    steps: Integers
    values: Array  # (steps, sensors) the mean of a sensor's residuals in each, or NaN
    latest: Array  # (steps,) the time of the last reading in each


@value("network")
class Network:
    """The fitted state of a network. Readings wait in ``pending`` until every sensor has reached their time."""

    first_means: dict[Key, SensorMean]  # before any row
    means: dict[Key, SensorMean]  # after each sensor's latest
    stride: int  # the clock's steps in one of the network's
    spread: Array  # (sensors,) of the residuals
    inflation: float  # of the standard deviations, for what estimation from few steps gets wrong
    settled: NetworkFilter
    pending: Array  # (readings, 3) the sensor's position, the time and the residual
    scores: Array  # (steps, sensors) the standardised errors in training, given the other sensors
    events: dict[Key, tuple[Event, ...]] = field(default_factory=dict)  # that the user declared
    common: float = 0.0  # the share of the variance of sampled paths that comes from a shock to all sensors

    @classmethod
    def fitted(cls, rows: Mapping[Key, Rows], period: float | None, window: int) -> Self:
        """The network that is learned from the last ``window`` steps of some sensors' rows, before any row."""
        stride = round(np.median([usual_gap(own.observed().times) for own in rows.values()]))
        end = max(nearest_steps(own.observed().times[-1:] / stride)[0] for own in rows.values())
        first = max(min(nearest_steps(own.times[:1] / stride)[0] for own in rows.values()), end - window + 1)
        steps, means, designs = np.arange(first, end + 1), {}, []
        Y = np.empty((len(steps), len(rows)))
        for j, (key, own) in enumerate(rows.items()):
            means[key] = mean = SensorMean.of(own, period, stride)
            designs.append(_design_by_step(mean, own, steps * float(stride)))
            slots, seen = nearest_steps(own.times / stride) - first, ~np.isnan(own.values)
            seen &= slots >= 0
            counts = np.bincount(slots[seen], minlength=len(steps))
            sums = np.bincount(slots[seen], own.values[seen] - mean.centre, len(steps))
            Y[:, j] = sums / np.where(counts > 0, counts, np.nan) / mean.unit
        model, coefs = learn_network(Y, designs, period and period / stride)
        means = {key: replace(mean, coef=coef) for (key, mean), coef in zip(means.items(), coefs, strict=True)}
        spread = 3 * np.nanstd(Y, axis=0)
        start = NetworkFilter.before(model, int(steps[-_MOST_FILTERED // len(rows) :][0]) - 1, spread)
        return cls(means, means, stride, spread, 1 + 4 * len(rows) / len(steps), start, np.empty((0, 3)), Y[:0])

    def told(self, events: dict[Key, tuple[Event, ...]]) -> Self:
        """This network with the declared events of its sensors, in place of any that it had."""
        edges = [(edge.start, j) for key, j in self.positions.items() for edge in edges_of(events.get(key, ()))]
        times, sensors = np.reshape(edges, (-1, 2)).T
        steps = self.steps_of(np.ceil(times - 1e-10 * np.maximum(np.abs(times), 1)))
        jumps = np.column_stack([steps.astype(float), sensors, (_JUMP * self.spread[sensors.astype(int)]) ** 2])
        return replace(
            self, events=events, settled=replace(self.settled, model=replace(self.settled.model, jumps=jumps))
        )

    def again(self, rows: Mapping[Key, Rows], settled_time: float) -> Self:
        """This network with all the kept rows of its sensors filtered anew."""
        times = np.concatenate([own.times for own in rows.values()])
        first = max(times.min(), times.max() - _MOST_FILTERED // len(self.means) * self.stride)
        return self.anew(first).absorb(rows, settled_time, keeps_scores=True)

    def without(self, keys: Collection[Key]) -> Self:
        """This network without some sensors. The others keep what the readings of those sensors have taught them."""
        kept = [key for key in self.means if key not in keys]
        sensors = np.array([self.positions[key] for key in kept])
        rows, positions = np.nonzero(self.pending[:, [0]] == sensors)
        return replace(
            self,
            first_means={key: self.first_means[key] for key in kept},
            means={key: self.means[key] for key in kept},
            spread=self.spread[sensors],
            settled=self.settled.of_sensors(sensors),
            pending=np.column_stack([positions, self.pending[rows, 1:]]),
            scores=self.scores[:, sensors],
            events={key: own for key, own in self.events.items() if key not in keys},
        )

    def has_left(self, key: Key, times: Array) -> Mask:
        """Which times follow a new seasonal pattern of a sensor, which the network has yet to learn."""
        return times >= min((e.start for e in self.events.get(key, ()) if e.kind == SEASON), default=np.inf)

    @cached_property
    def positions(self) -> dict[Key, int]:
        """Each sensor's position in the filter."""
        return {key: j for j, key in enumerate(self.means)}

    def steps_of(self, times: Array) -> Integers:
        """The network's step for each of the clock's times."""
        return nearest_steps(times / self.stride)

    def anew(self, time: float) -> Self:
        """This network as it would stand just before a time, had it seen nothing."""
        start = NetworkFilter.before(self.settled.model, int(self.steps_of(np.array(time))) - 1, self.spread)
        return replace(self, means=self.first_means, settled=start, pending=self.pending[:0])

    def _readings(self, rows: Mapping[Key, Rows]) -> Array:
        """``pending`` with the readings of some later rows, but for any that come too late."""
        readings = [self.pending]
        for key in rows.keys() & self.means.keys():
            own, mean = rows[key], self.means[key]
            residuals = (own.values - mean.at(own)) / mean.unit
            residuals[is_ignored(self.events.get(key, ()), own.times) | self.has_left(key, own.times)] = np.nan
            readings.append(np.column_stack([np.full(len(own), self.positions[key]), own.times, residuals]))
        joined = np.vstack(readings)
        joined = joined[~np.isnan(joined[:, 2]) & (self.steps_of(joined[:, 1]) > self.settled.time)]
        return joined[np.lexsort(joined.T[:2])]

    def _table(self, readings: Array, more_times: Array) -> Table:
        own, extra = self.steps_of(readings[:, 1]), self.steps_of(more_times)
        steps = np.union1d(own, extra[extra > self.settled.time])
        cells = np.searchsorted(steps, own), readings[:, 0].astype(int)
        (sums, counts), latest = np.zeros((2, len(steps), len(self.means))), np.full(len(steps), -np.inf)
        np.add.at(sums, cells, readings[:, 2])
        np.add.at(counts, cells, 1)
        np.maximum.at(latest, cells[0], readings[:, 1])
        return Table(steps, sums / np.where(counts > 0, counts, np.nan), latest)

    def table(self, rows: Mapping[Key, Rows], with_gaps: bool = False) -> Table:
        """The pending readings and those of some later rows, and ``with_gaps`` a step for each of their other rows."""
        times = [own.times for key, own in rows.items() if with_gaps and key in self.means]
        return self._table(self._readings(rows), np.concatenate([np.empty(0), *times]))

    def absorb(self, rows: Mapping[Key, Rows], settled_time: float, keeps_scores: bool = False) -> Self:
        """The network after some later rows. No sensor will bring more readings from before ``settled_time``."""
        readings = self._readings(rows)
        steps = self.steps_of(readings[:, 1])
        waits = steps >= max(self.steps_of(np.array(settled_time)), steps.max(initial=0) - _LONGEST_WAIT)
        table, settled, scores = self._table(readings[~waits], np.empty(0)), self.settled, []
        for y, (settled, step) in zip(table.values, self.settled.walk(table.steps, table.values), strict=True):  # noqa: B007
            scores += [(y - step.given_others[0]) / np.sqrt(step.given_others[1] * step.scales)] * keeps_scores
        means = {key: mean.design(rows[key])[0] if key in rows else mean for key, mean in self.means.items()}
        kept = np.reshape(scores, (-1, len(means))) if keeps_scores else self.scores
        return replace(self, means=means, settled=settled, pending=readings[waits], scores=kept)

    @cached_property
    def current(self) -> NetworkFilter:
        """The filter after the pending readings too."""
        return self.settled.absorb(*self.table({})[:2])

    def correlation(self) -> Array:
        """(sensors, sensors) the correlation of the next one-step errors."""
        cov = self.current.step(self.current.time + 1, np.full(len(self.means), np.nan))[1].cov
        return cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))


def _design_by_step(mean: SensorMean, rows: Rows, times: Array) -> Array:
    """A sensor's design at some times, with X carried to those that it has no row for."""
    both = rows.with_gaps(times)
    return mean.design(both)[1][np.searchsorted(both.times, times)]
