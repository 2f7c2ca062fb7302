"""A panel with totals, whose forecasts add up."""

from collections.abc import Collection
from dataclasses import field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from sktime_bdlm._checks import as_list
from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.components.events import Event
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.distributions.stacked import join
from sktime_bdlm.hierarchy import labels
from sktime_bdlm.hierarchy.coherent import Coherent
from sktime_bdlm.hierarchy.reconciliation import Sums
from sktime_bdlm.hierarchy.totals import summed_events, summed_rows, with_mean_X
from sktime_bdlm.series import notices
from sktime_bdlm.series.catalogue import USUAL_DELAY
from sktime_bdlm.series.frames import Frame, Instance
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.panel import Ahead, Panel, XByInstance
from sktime_bdlm.series.step import DAY
from sktime_bdlm.series.track import Track

_ENDED = (
    "has had no reading for a long time, and is taken to have ended (see get_ended_series). Its forecast is NaN, and "
    "the totals leave it out. To remove it, use drop_series."
)
_NO_FORECAST = "has no forecast, so the totals leave it out."
_SILENT = (
    f"is over {USUAL_DELAY} steps behind the other series, and still counts in the totals as if it went on. If it has "
    "ended or was replaced, use drop_series. If its values were zero, pass the zeros to update."
)
_ROUGH = (
    " The models of its totals were fitted with it included, so for now those totals are forecast as the sums of "
    "their parts, with approximate intervals."
)
# Reordering needs at least this many paths, so fewer are taken from as many.
_FEWEST_PATHS = 200


@value("hierarchy_panel")
class HierarchyPanel(Panel):
    """A track for each bottom series and for each total. The rows of a total are worked out from those of its parts."""

    adds_totals: bool = True  # whether the totals are all nested ones, or only those that y has had
    parts: dict[Key, tuple[Key, ...]] = field(default_factory=dict)  # the bottom series that each total holds

    couples_series = True
    has_one_pass = False

    @cached_property
    def bottom(self) -> Panel:
        """The bottom series alone."""
        return self.plain().with_series({key: own for key, own in self.tracks.items() if not labels.is_total(key[0])})

    @cached_property
    def ended(self) -> list[Key]:
        return self.bottom.ended

    def events_in(self, interventions: Any, skips_unknown: bool = False) -> dict[Key, list[Event]]:
        return self.bottom.events_in(interventions, skips_unknown)

    @property
    def given_tracks(self) -> dict[Key, Track]:
        return self.bottom.tracks

    def regressors(self, X: Frame | None, is_future: bool = False) -> XByInstance:
        return super().regressors(labels.X_without_totals(X), is_future)

    def keys_of(self, names: Any) -> set[Key]:
        totals = [self.name_of(key) for key in self.parts]
        if named := [name for name in [names, *as_list(names)] if isinstance(name, str | tuple) and name in totals]:
            raise ValueError(f"{named[0]!r} is a total, which is dropped only when all its parts are. Name the parts.")
        return self.bottom.keys_of(names)

    def without(self, keys: Collection[Key]) -> Panel:
        columns = self.bottom.without(keys).columns
        return super().without({*keys, *(key for key in self.tracks if key[1] not in columns)})

    # Keeping the totals

    @cached_property
    def _members(self) -> list[Key]:
        """The bottom series that are running, and those that have ended since their totals were fitted."""
        left_out = set(self.ended).difference(*self.parts.values())
        return [key for key, track in self.bottom.tracks.items() if track.filter is not None and key not in left_out]

    @cached_property
    def _stand_ins(self) -> dict[Key, Key]:
        """For each total that holds anything, the lowest series that holds the same, which may be the total itself."""
        lowest: dict[tuple[Key, ...], Key] = {(key,): key for key in self._members}
        by_height = sorted(self.parts, key=lambda total: total[0].count(labels.TOTAL))
        return {total: lowest.setdefault(self.parts[total], total) for total in by_height if self.parts[total]}

    @cached_property
    def distinct_totals(self) -> list[Key]:
        """The totals that need a model of their own."""
        return [total for total, stand_in in self._stand_ins.items() if stand_in == total]

    def regrouped(self, given: Collection[Instance], drops_ended: bool) -> Self:
        """This panel with its totals and their parts brought up to date, given the totals that y has had just now.

        A total whose parts have changed gets a track with no rows. Unless ``drops_ended``, a part that seems to have
        ended stays in its totals, since its rows may only be on their way.
        """
        known = {*given, *filter(labels.is_total, self.instances)}
        totals = labels.nested_totals(self.bottom.instances) if self.adds_totals else set()
        running = set(self._members).difference(self.ended if drops_ended else ())
        tracks, parts = dict(self.bottom.tracks), {}
        for total, instances in labels.parts_of(totals | known, labels.in_order(self.bottom.instances)).items():
            for column in self.columns if instances else ():
                parts[key := (total, column)] = tuple((own, column) for own in instances if (own, column) in running)
                is_same = self.parts.get(key) == parts[key]
                tracks[key] = self.tracks[key] if is_same else Track.blank(self.bottom.cutoff, len(self.x_columns))
        instances = labels.in_order({instance for instance, _ in tracks})
        ordered = {(instance, column): tracks[instance, column] for column in self.columns for instance in instances}
        return replace(self.with_series(ordered), parts=parts)

    def summed(self, since: dict[Key, float], to_refit: Collection[Key]) -> tuple[Self, list[Key]]:
        """This panel with the rows of its totals brought up to date, and the totals that are now to be fitted.

        ``since`` has the earliest new or changed time of each bottom series that has any. A total is fitted anew if it
        has no model, or holds one of ``to_refit``.
        """
        tracks, unfitted = {}, []
        for total in self.distinct_totals:
            track, keys = self.tracks[total], self.parts[total]
            parts = [self.tracks[key] for key in keys]
            cutoff = max(part.cutoff for part in parts)
            all_kept = np.nextafter(max(part.forgotten for part in parts), np.inf)
            if track.start is None or any(key in to_refit for key in keys):
                blank = Track(cutoff, events=summed_events(parts))
                tracks[total] = blank.extended(summed_rows(parts, all_kept), cutoff)
                unfitted.append(total)
            elif (first := min(since.get(key, np.inf) for key in keys)) < np.inf:
                first = max(first, all_kept, track.history[0].times[0])
                rows = summed_rows(parts, first)
                is_later = first > self.time_of(track.cutoff)
                changed = track.extended(rows, cutoff) if is_later else track.rewritten(first, rows)
                tracks[total] = replace(changed, cutoff=cutoff)
        return self.with_tracks(tracks), unfitted

    # Forecasting

    def rows_ahead(self, ticks: Integers, regressors: XByInstance) -> Ahead:
        ended, members = set(self.ended), set(self._members)
        running = replace(self.bottom, tracks={key: own for key, own in self.bottom.tracks.items() if key not in ended})
        ahead = running.rows_ahead(ticks, regressors)
        absent = [key for key, own in self.bottom.tracks.items() if key not in ahead and ticks[-1] > own.cutoff]
        notices.warn_of(
            (self.name_of(key), (_ENDED if key in ended else _NO_FORECAST) + _ROUGH * (key in members))
            for key in absent
        )
        silent = [key for key in ahead if running.delays[key] > USUAL_DELAY and key not in running.overdue]
        notices.warn_of((self.name_of(key), _SILENT) for key in silent)
        for total in self.distinct_totals:
            track, parts = self.tracks[total], [ahead[key][0] for key in self.parts[total] if key in ahead]
            if track.filter is not None and parts and ticks[-1] > track.cutoff:
                rows = with_mean_X(parts)
                rows = rows[rows.times > self.time_of(track.cutoff)].blank()
                ahead[total] = rows, np.searchsorted(rows.times, self.clock.times(ticks[ticks > track.cutoff]))
        return ahead

    @cached_property
    def _sums(self) -> Sums:
        positions = {key: j for j, key in enumerate(self._members)}
        cells = [(i, positions[key]) for i, total in enumerate(self.distinct_totals) for key in self.parts[total]]
        shape = len(self.distinct_totals), len(positions)
        matrix = sparse.csr_array((np.ones(len(cells)), tuple(np.array(cells, int).reshape(-1, 2).T)), shape)
        return Sums(matrix, np.array([total[0].count(labels.TOTAL) for total in self.distinct_totals], int))

    def _positions(self) -> dict[Key, int]:
        """The position among the reconciled forecasts of each series that has one."""
        positions = {key: j for j, key in enumerate([*self._members, *self.distinct_totals])}
        return positions | {total: positions[stand_in] for total, stand_in in self._stand_ins.items()}

    def _reconciled(self, own: Distribution, times: Array) -> Coherent:
        """The reconciliation of the own forecasts of the members and the distinct totals."""
        years_per_step = (self.clock.duration or 0 * DAY) / (365.25 * DAY)
        return Coherent.of(own, self._sums, (times - self.time_of(self.cutoff) - 1) * years_per_step)

    def forecast_all(self, ticks: Integers, ahead: Ahead, past_X: Array | None = None) -> Distribution:
        modelled = replace(
            self.plain(), tracks={key: self.tracks[key] for key in [*self._members, *self.distinct_totals]}
        )
        coherent = self._reconciled(modelled.forecast_all(ticks, ahead, past_X), self.clock.times(ticks))
        positions = self._positions()
        # The series that have no forecast share the last run of rows.
        runs = np.array([positions.get(key, len(modelled.tracks)) for key in self.tracks])
        rows = np.add.outer(runs * len(ticks), np.arange(len(ticks))).ravel()
        return join([coherent.forecast(), TMixture.unknown(len(ticks))])[rows]

    def sample(self, ahead: Ahead, n_paths: int, rng: np.random.Generator) -> dict[Key, Array]:
        keys, (rows, asked) = [*self._members, *self.distinct_totals], next(iter(ahead.values()))
        forecasts: list[Distribution] = [TMixture.unknown(len(asked))] * len(keys)
        paths = np.zeros((len(keys), len(asked), max(n_paths, _FEWEST_PATHS)))
        for j, key in enumerate(keys):
            if key in ahead:
                forecasts[j] = self.forecast_rows(key, ahead[key][0])[ahead[key][1]]
                paths[j] = super().sample({key: ahead[key]}, paths.shape[2], rng)[key]
        self._reconciled(join(forecasts), rows.times[asked]).reconcile_paths(paths, rng)
        return {key: paths[j, :, :n_paths] for key, j in self._positions().items()}
