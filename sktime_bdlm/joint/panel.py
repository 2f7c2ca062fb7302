"""A panel whose series inform each other."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from sktime_bdlm._checks import as_list
from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array
from sktime_bdlm.components.events import SEASON, Event, is_ignored
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.distributions.skewed import student_t
from sktime_bdlm.distributions.stacked import join
from sktime_bdlm.estimation.training_data import usual_gap
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.joint.common_shock import common_share
from sktime_bdlm.joint.network import Network
from sktime_bdlm.series import notices
from sktime_bdlm.series.interventions import merged
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.panel import Ahead, Panel, Rolled
from sktime_bdlm.series.track import Track

FEWEST_READINGS = 30
_DOF = 6.0
# In a gap the two models read different evidence, and together err less
# than each, by about this factor.
_GAIN = 0.9
# Ahead of all readings the network knows neither the weather nor the weekend, and errs by more than it expects.
_AHEAD = 1.35
# A model that is a fifth less sure counts half as much. So a dark sensor follows the network alone.
_POWER = 4.0
# With fewer rows kept, learning the network again would only lose what it knows.
FEWEST_KEPT = 10 * FEWEST_READINGS

_OWN_MODEL_ONLY = (
    "has late or revised readings, which reach only its own model. The joint model cannot filter them again, since "
    "max_history has discarded earlier rows. To use them there too, update with update_params=True, which needs a "
    f"max_history of at least {FEWEST_KEPT}."
)


def _settled_time(panel: Panel, keys: Any) -> float:
    return panel.time_of(min(panel.tracks[key].cutoff for key in keys))


def _without_events(track: Track) -> Rows:
    """A series' kept rows less the effects of its declared events, and with no readings of an earlier season."""
    rows, sizes = track.rows, track.filter.event_sizes() if track.events and track.filter is not None else {}
    values = rows.values - sum(sizes[e.key][0] * e.covers(rows.times) for e in track.events if e.key in sizes)
    is_old = rows.times < max((event.start for event in _past_seasons(track)), default=-np.inf)
    return rows.with_values(np.where(is_ignored(track.events, rows.times) | is_old, np.nan, values))


def _past_seasons(track: Track) -> list[Event]:
    """The declared changes of season that enough readings follow for the network to learn the new pattern."""
    times = track.rows.observed().times
    return [e for e in track.events if e.kind == SEASON and np.sum(times >= e.start) >= 10 * FEWEST_READINGS]


def joined(panel: Panel, window: int) -> Panel:
    """A panel with a network learned from its kept rows, if at least two of its series can join one."""
    times = [track.rows.observed().times for track in panel.tracks.values()]
    gaps = [usual_gap(own) for own in times]
    since = max(own.max(initial=-np.inf) for own in times) - (window - 1) * round(np.median(gaps))
    rows, periods = {}, []
    # The order of the columns must not change the draws of estimation.
    for key, track in sorted(panel.tracks.items(), key=lambda pair: str(pair[0])):
        own = _without_events(track)
        values = own[own.times >= since].observed().values
        if track.filter is not None and len(values) >= FEWEST_READINGS and np.ptp(values) > 0:
            rows[key] = own
            periods += as_list(track.filter.describe().get("sp"))[:1]
    if len(panel.tracks) > 1:
        problem = f"is modelled alone: the network needs two series with {FEWEST_READINGS} recent readings that vary."
        alone = [key for key in panel.tracks if key not in rows or len(rows) < 2]
        notices.warn_of((panel.name_of(key), problem) for key in alone if panel.tracks[key].filter is not None)
    if len(rows) < 2:
        return panel.plain()
    period = float(max(sorted(periods), key=periods.count)) if periods else None
    tracks = {key: panel.tracks[key] for key in rows}
    events = {key: tuple(e for e in own.events if e not in _past_seasons(own)) for key, own in tracks.items()}
    network = Network.fitted(rows, period, window).told(events)
    network = network.absorb(
        {key: own.rows for key, own in tracks.items()}, _settled_time(panel, rows), keeps_scores=True
    )
    network = replace(network, common=common_share(network, tracks.values(), since))
    return JointPanel(**panel.fields(), network=network)


@value("joint_panel")
class JointPanel(Panel):
    """Each series has its own filter, and most are in a network too. The two are weighed by how sure each is."""

    network: Any = None  # a Network

    couples_series = True

    def without(self, keys: Collection[Key]) -> Panel:
        panel = super().without(keys)
        if sum(key not in keys for key in self.network.means) < 2:
            return panel.plain()
        return JointPanel(**panel.fields(), network=self.network.without(keys))

    def after(self, rows: dict[Key, Rows], revised: list[Key]) -> "JointPanel":
        """This panel with its network brought up to the later rows and the revisions that its tracks have absorbed."""
        revised = [key for key in revised if key in self.network.means]
        if revised and all(np.isinf(self.tracks[key].forgotten) for key in self.network.means):
            return self.filtered_again()
        notices.warn_of((self.name_of(key), _OWN_MODEL_ONLY) for key in revised)
        return replace(self, network=self.network.absorb(rows, _settled_time(self, self.network.means)))

    def filtered_again(self) -> "JointPanel":
        """This panel with the kept rows of its tracks filtered anew by its network."""
        rows = {key: self.tracks[key].rows for key in self.network.means}
        return replace(self, network=self.network.again(rows, _settled_time(self, rows)))

    def told(self, events: dict[Key, list[Event]]) -> Any:
        panel, network = super().told(events), self.network
        shared = {key: own for key, own in events.items() if key in network.means}
        network = network.told(
            network.events | {key: merged(network.events.get(key, ()), shared[key]) for key in shared}
        )
        panel = replace(panel, network=network)
        is_past = any(e.start <= self.time_of(self.tracks[key].cutoff) for key, own in shared.items() for e in own)
        return panel.filtered_again() if is_past else panel

    def _in_units(
        self, network: Network, key: Key, centres: Array, moments: Any, stretch: float = 1.0
    ) -> tuple[Array, Array]:
        """The network's means and variances for a sensor, as means and scales of its readings."""
        unit = network.means[key].unit
        return centres + unit * moments[0], stretch * unit * network.inflation * np.sqrt(moments[1])

    def _blend(self, own: Distribution, mean: Array, scale: Array, gain: float = 1.0) -> Distribution:
        """One Student-t from a sensor's own distribution and the network's. Where that is NaN, the own counts alone."""
        if own.is_discrete:
            return own  # no Student-t suits small counts
        low, high = own.quantiles([0.1, 0.9]).T
        own_scale = np.maximum((high - low) / (2 * special.stdtrit(_DOF, 0.9)), 0.1 * own.std())
        is_known = np.isfinite(mean + scale)
        mean, scale = np.where(is_known, mean, own.mean()), np.where(is_known, scale, own_scale)
        share = special.expit(_POWER * (np.log(own_scale + 1e-300) - np.log(scale + 1e-300)))
        mean, scale = own.mean() + share * (mean - own.mean()), own_scale + share * (scale - own_scale)
        return student_t(mean, np.where(is_known, gain, 1.0) * scale, _DOF, own.bounds())

    def _ahead(self, key: Key, rows: Rows) -> tuple[Array, Array]:
        network, current = self.network, self.network.current
        alone = current.of_sensors(np.array([network.positions[key]]))
        moments = alone.forecast(np.maximum(network.steps_of(rows.times), current.time + 1))[..., 0]
        return self._in_units(network, key, network.means[key].at(rows), moments, _AHEAD)

    def forecast_rows(self, key: Key, rows: Rows) -> Distribution:
        own = super().forecast_rows(key, rows)
        return self._blend(own, *self._ahead(key, rows)) if key in self.network.means else own

    def rolling_forecasts(self, asked: dict[Key, Rolled]) -> dict[Key, Distribution]:
        forecasts, network = super().rolling_forecasts(asked), self.network
        table = network.table({key: rolled.rows for key, rolled in asked.items()})
        keys = [key for key in asked if key in network.means and len(asked[key].targets)]
        # For each pair: the number of the table's steps that its origin knows, its target's step, and its sensor.
        pairs = [
            [
                np.searchsorted(table.latest, asked[key].origins + 1e-6),
                network.steps_of(asked[key].rows.times[asked[key].targets]),
                np.full(len(asked[key].targets), network.positions[key]),
            ]
            for key in keys
        ]
        known, steps, sensors = np.hstack([np.empty((3, 0), int), *pairs])
        moments, current, done, order = np.empty((2, len(known))), network.settled, 0, np.argsort(known, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(known[order])) + 1) if len(known) else ():
            span = slice(done, done := known[chosen[0]])
            current = current.absorb(table.steps[span], table.values[span])
            distinct, position = np.unique(np.maximum(steps[chosen], current.time + 1), return_inverse=True)
            moments[:, chosen] = current.forecast(distinct)[:, position, sensors[chosen]]
        for key in keys:
            centres = network.means[key].at(asked[key].rows)[asked[key].targets]
            found = self._in_units(network, key, centres, moments[:, sensors == network.positions[key]], _AHEAD)
            forecasts[key] = self._blend(forecasts[key], *found)
        return forecasts

    def given_others(self, rows: dict[Key, Rows]) -> dict[Key, Distribution]:
        network, forecasts = self.network, self.one_step(rows)
        table = network.table(rows, with_gaps=True)
        walked = [[*step.given_others, step.scales] for _, step in network.settled.walk(table.steps, table.values)]
        for key in rows.keys() & network.means.keys() if walked else ():
            mean, variance, scales = np.array(walked)[:, :, network.positions[key]].T
            steps = network.steps_of(rows[key].times)
            slots, own = np.searchsorted(table.steps, steps), network.means[key]
            scale = network.inflation * own.unit * np.sqrt(variance * scales * (1 - 2 / _DOF))[slots]
            found = TMixture.of(own.at(rows[key]) + own.unit * mean[slots], scale, _DOF)
            is_alone = (steps <= network.settled.time) | network.has_left(key, rows[key].times)
            forecasts[key] = join([found, forecasts[key]])[np.arange(len(steps)) + len(steps) * is_alone]
        return forecasts

    def scored(self, key: Key) -> tuple[Distribution, Array]:
        if key not in self.network.means:
            return super().scored(key)
        z = self.network.scores[:, self.network.positions[key]]
        z = z[~np.isnan(z)][1:]
        return TMixture.of(np.zeros(len(z)), np.sqrt(1 - 2 / _DOF), _DOF), z

    def smoothed(self, rows: dict[Key, Rows], from_start: bool) -> dict[Key, Distribution]:
        found, network = super().smoothed(rows, from_start), self.network
        if not (keys := [key for key in rows if key in network.means and np.isnan(rows[key].values).any()]):
            return found
        network = network.anew(min(own.times[0] for own in rows.values())) if from_start else network
        if not len((table := network.table(rows, with_gaps=True)).steps):
            return found
        moments = network.settled.smooth(table.steps, table.values)
        for key in keys:
            steps, j = network.steps_of(rows[key].times), network.positions[key]
            slots = np.searchsorted(table.steps, steps)
            is_open = (table.steps[slots] == steps) & np.isnan(table.values[slots, j])
            own = np.where(is_open, moments[:2, slots, j], np.nan)
            found[key] = self._blend(
                found[key], *self._in_units(network, key, network.means[key].at(rows[key]), own), _GAIN
            )
        return found

    def sample(self, ahead: Ahead, n_paths: int, rng: np.random.Generator) -> dict[Key, Array]:
        """Paths with the network's correlations, and the margins of the forecasts."""
        network, shared = self.network, [key for key in ahead if key in self.network.means]
        paths = super().sample({key: own for key, own in ahead.items() if key not in shared}, n_paths, rng)
        if not shared:
            return paths
        rows, positions = ahead[shared[0]]
        current = network.current.of_sensors(np.array([network.positions[key] for key in shared]))
        steps = np.maximum(network.steps_of(rows.times[positions]), current.time + 1)
        means, variances = current.forecast(steps)[..., None]
        scores, spare = ((current.sample(steps, n_paths, rng) - means) / np.sqrt(variances) for _ in range(2))
        # The common shock is a further path of a random sensor, so it is as persistent as the sensors' errors are.
        shock = spare[:, rng.integers(len(shared), size=n_paths), np.arange(n_paths)]
        scores = np.sqrt(1 - network.common) * scores + np.sqrt(network.common) * shock[:, None]
        doubt, tails = rng.standard_normal(n_paths), np.sqrt(_DOF / rng.chisquare(_DOF, n_paths))
        for j, key in enumerate(shared):
            rows, positions = ahead[key]
            forecast, (mean, scale) = self.forecast_rows(key, rows)[positions], self._ahead(key, rows)
            # The sensors' own models move the forecasts from the network's, which may be wrong in all at once.
            moved = ((forecast.mean() - mean[positions]) / scale[positions])[:, None]
            z = (scores[:, j] + moved * doubt) / np.hypot(1, moved)
            paths[key] = forecast.quantiles(special.stdtr(_DOF, z * tails).clip(1e-15, 1 - 1e-15))
        return paths
