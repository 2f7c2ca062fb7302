"""The fitted state of a forecaster: one track for each series, matched to data by label."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from sktime_bdlm._limits import MAX_HORIZON
from sktime_bdlm._plain import value
from sktime_bdlm._ties import counts_at
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.components.events import Event
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.distributions.stacked import join
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.series import notices
from sktime_bdlm.series.catalogue import delays, has_ended
from sktime_bdlm.series.categories import Categories, categories_of, dummy_names, encode
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame, Instance, Stamped, at_each_time, columns_of, merge, split
from sktime_bdlm.series.interventions import events_by_series, merged
from sktime_bdlm.series.layout import Key, Layout, before_first_reading, choose, series_name
from sktime_bdlm.series.track import Track

XByInstance = dict[Instance, Stamped]
Ahead = dict[Key, tuple[Rows, Integers]]  # the rows to forecast of some series, and the positions of those asked for


def X_of(key: Key, regressors: XByInstance) -> Stamped | None:
    """A series' own X, or else the X that all series share."""
    return regressors.get(key[0]) or regressors.get(())


class Arrival(NamedTuple):
    """The rows of one series that are later than its cutoff."""

    key: Key
    ticks: Integers  # of the rows of y
    rows: Rows  # those, and a gap for each further row of X
    positions: Integers  # of the rows of y among them


class Rolled(NamedTuple):
    """The rolling forecasts that are asked of one series."""

    rows: Rows
    origins: Array  # the time of each
    known: Integers  # as in `Filter.rolling_forecast`
    targets: Integers


@value("panel")
class Panel:
    """Fitted state of a forecaster: a clock, and a track for each series. A single series is a panel of one."""

    clock: Clock
    levels: tuple[Any, ...]  # the names of the outer index levels
    instances: tuple[Instance, ...]
    columns: tuple[Any, ...]
    x_columns: tuple[Any, ...]
    tracks: dict[Key, Track]
    cutoff: int  # the latest tick of any series
    categories: Categories = field(default_factory=dict)  # of the columns of X that have any
    unknown_X: tuple[int, ...] = ()  # the columns of X that the model forecasts itself
    dummies: dict[Any, tuple[str, ...]] = field(default_factory=dict)  # their names, by categorical column
    had_more_columns: bool = False  # whether a column of y has been dropped

    couples_series: ClassVar[bool] = False  # whether the paths of one series depend on the other series
    has_one_pass: ClassVar[bool] = True  # whether `rolling_forecasts` and `one_step` give the panel's forecasts

    def __post_init__(self) -> None:
        if self.categories and not self.dummies:  # a file from before the names were saved
            object.__setattr__(self, "dummies", dummy_names((), self.categories))

    @classmethod
    def empty(cls, y: Frame, X: Frame | None, step: Any) -> Self:
        """A panel laid out for some training data, with each track just before its first reading."""
        layout = Layout.before(y, step)
        tracks = {key: Track(cutoff) for key, cutoff in layout.cutoffs.items()}
        categories = {} if X is None else categories_of(X)
        dummies = {} if X is None else dummy_names(columns_of(X), categories)
        X = None if X is None else encode(X, categories, dummies)
        instances, x_columns = tuple(dict.fromkeys(key[0] for key in tracks)), () if X is None else tuple(columns_of(X))
        clock, levels = layout.clock, layout.levels
        return cls(clock, levels, instances, layout.columns, x_columns, tracks, clock.origin, categories, (), dummies)

    @property
    def x_sources(self) -> tuple[Any, ...]:
        """For each of ``x_columns``, the user's column that it comes from."""
        sources = {dummy: column for column, names in self.dummies.items() for dummy in names}
        return tuple(sources.get(name, name) for name in self.x_columns)

    @cached_property
    def layout(self) -> Layout:
        """The times and keys of the series."""
        cutoffs = {key: track.cutoff for key, track in self.tracks.items()}
        return Layout(self.clock, self.levels, self.columns, cutoffs, self.had_more_columns)

    def name_of(self, key: Key) -> Any:
        """The name by which users know a series."""
        return series_name(key, len(self.columns))

    @property
    def first_name(self) -> Any:
        """The name of the first series."""
        return self.name_of(next(iter(self.tracks)))

    def time_of(self, tick: int) -> float:
        """The time of one tick."""
        return float(self.clock.times(np.array([tick]))[0])

    def key_of(self, series: Any) -> Key:
        """The key of the series that a user names, which may go unsaid if there is only one."""
        return choose({self.name_of(key): key for key in self.tracks}, series)

    @property
    def given_tracks(self) -> dict[Key, Track]:
        """The tracks of the series that the user gives, and not of any that are worked out from those."""
        return self.tracks

    def fields(self) -> dict[str, Any]:
        """The fields that every kind of panel has."""
        return {own.name: getattr(self, own.name) for own in fields(Panel)}

    def plain(self) -> "Panel":
        """These series with nothing shared between them."""
        return Panel(**self.fields())

    def only(self, key: Key, track: Track) -> "Panel":
        """A panel of one of these series, with some track."""
        cutoff = self.cutoff if track is self.tracks[key] else track.cutoff
        return replace(self.plain(), tracks={key: track}, cutoff=cutoff)

    def with_tracks(self, changed: dict[Key, Track]) -> Self:
        """This panel with some tracks replaced."""
        cutoff = max([self.cutoff, *(track.cutoff for track in changed.values())])
        return replace(self, tracks=self.tracks | changed, cutoff=cutoff)

    def trimmed(self, keys: Iterable[Key], max_history: int | None) -> Self:
        """This panel with no more than so many rows kept of some series."""
        if max_history is None:
            return self
        return self.with_tracks({key: self.tracks[key].trimmed(max_history) for key in keys})

    def with_series(self, tracks: dict[Key, Track]) -> Self:
        """A panel of some series in place of these, which are each of their instances in each of their columns."""
        instances, columns = (tuple(dict.fromkeys(labels)) for labels in zip(*tracks, strict=True))
        ordered = {(instance, column): tracks[instance, column] for column in columns for instance in instances}
        cutoff = max(track.cutoff for track in tracks.values())
        return replace(self, instances=instances, columns=columns, tracks=ordered, cutoff=cutoff)

    def admitting(self, y: Frame) -> Self:
        """This panel with an empty track for each series of y that it lacks."""
        given = self.layout.series_in(y, may_be_new=True)
        if not (new := {key: Track(before_first_reading(own)) for key, own in given if key not in self.tracks}):
            return self
        written = {(*map(str, key[0]), str(key[1])): key for key in self.tracks}
        for key in new:
            if twin := written.get((*map(str, key[0]), str(key[1]))):
                raise ValueError(
                    f"y has a series {self.name_of(key)!r}, where training had {self.name_of(twin)!r}. "
                    "Convert the names to the type that they had."
                )
        instances, columns = (dict.fromkeys(labels) for labels in zip(*self.tracks, *new, strict=True))
        absent = Track.blank(min(track.cutoff for track in new.values()), len(self.x_columns))
        return self.with_series({(i, column): absent for column in columns for i in instances} | self.tracks | new)

    def without(self, keys: Collection[Key]) -> "Panel":
        """This panel without some series."""
        if not (kept := {key: track for key, track in self.tracks.items() if key not in keys}):
            raise ValueError("That would drop every series. Keep at least one.")
        if len(kept) != len({instance for instance, _ in kept}) * len({column for _, column in kept}):
            raise ValueError(
                "Each series in the index of y needs each column of y. Drop a series in all its columns, by its "
                "labels in the index alone, or drop a whole column by its name."
            )
        panel = self.with_series(kept)
        return replace(panel, had_more_columns=self.had_more_columns or panel.columns != self.columns)

    def keys_of(self, names: Any) -> set[Key]:
        """`Layout.keys_of`, for the series that a user can drop."""
        return self.layout.keys_of(names)

    @cached_property
    def delays(self) -> dict[Key, float]:
        """The steps by which each series is behind the latest reading of any."""
        return delays(self.tracks, self.clock)

    @cached_property
    def ended(self) -> list[Key]:
        """The series that seem to have ended."""
        behind = delays(self.tracks, self.clock, confirmed=True) if self.overdue else {}
        return [key for key, delay in behind.items() if has_ended(self.tracks[key], delay, self.clock)]

    @cached_property
    def overdue(self) -> set[Key]:
        """The series that have ended, or would have if the date of the latest reading could be trusted."""
        return {key for key, delay in self.delays.items() if has_ended(self.tracks[key], delay, self.clock)}

    def silence_of(self, key: Key) -> str:
        """The warning for a forecast of a series that is overdue."""
        return "" if key not in self.overdue else notices.ENDED if key in self.ended else notices.FAR_BEHIND

    def events_in(self, interventions: Any, skips_unknown: bool = False) -> dict[Key, list[Event]]:
        """The events of each series that has any among a user's interventions."""
        if interventions is None:
            return {}
        keys = {self.name_of(key): key for key in self.tracks}
        events = events_by_series(interventions, self.clock, keys.keys(), skips_unknown)
        return {keys[name]: own for name, own in events.items()}

    def declaring(self, events: dict[Key, list[Event]]) -> Self:
        """This panel with some events on record for the next estimation. Those that it has already take precedence."""
        tracks = self.tracks
        return self.with_tracks(
            {key: replace(tracks[key], events=merged(own, tracks[key].events)) for key, own in events.items()}
        )

    def told(self, events: dict[Key, list[Event]]) -> Self:
        """This panel with its filters told of further events."""
        changed = {}
        for key, own in events.items():
            track, first = self.tracks[key], min(event.start for event in own)
            if first <= track.forgotten:
                raise ValueError(
                    f"An intervention starts at {self.clock.labels_at(np.array([first]))[0]}, before the rows that "
                    "max_history keeps. Start it later, or fit again with it among the interventions."
                )
            changed[key] = track.told(own, self.time_of(track.cutoff))
        return self.with_tracks(changed)

    def regressors(self, X: Frame | None, is_future: bool = False) -> XByInstance:
        """X by instance, with its columns as in training. One without outer levels serves all instances."""
        if X is None or not self.x_columns:
            return {}
        X = encode(X, self.categories, self.dummies)
        if X.attrs.get("by_position"):
            if X.shape[1] != len(self.x_columns):
                raise ValueError(
                    f"X is an array of {X.shape[1]} column(s), but the model was fitted with {len(self.x_columns)}. "
                    "Give the same columns in the same order."
                )
            X = X.set_axis(list(self.x_columns), axis=1)
        if is_future and (unknown := [self.x_columns[column] for column in self.unknown_X]):
            X = pd.DataFrame(X)
            X = X.drop(columns=unknown, errors="ignore").reindex(columns=[*X.columns.difference(unknown), *unknown])
        if X.ndim == 2 or len(self.x_columns) > 1 or X.name is not None:
            given = set(columns_of(X))
            if missing := [column for column in self.x_columns if column not in given]:
                raise ValueError(f"X lacks the column {missing[0]!r}, which the model was fitted with.")
            if tuple(columns_of(X)) != self.x_columns:
                X = X[list(self.x_columns)]
        if X.index.nlevels not in (1, len(self.levels) + 1):
            raise ValueError("The index of X must have the same levels as that of y, or only its times.")
        return split(X, "X", self.clock)

    def align(self, key: Key, readings: Stamped, regressors: XByInstance, needed: Integers) -> tuple[Rows, Integers]:
        """Rows after a series' cutoff with X beside them, which must have a row at each ``needed`` tick."""
        if not self.x_columns:
            count = len(readings.ticks)
            return Rows(self.clock.times(readings.ticks), readings.values, np.empty((count, 0))), np.arange(count)
        nothing = Stamped(np.empty(0, dtype=int), np.empty((0, len(self.x_columns))))
        X = X_of(key, regressors) or nothing
        if len(self.unknown_X) == len(self.x_columns):
            needed = np.intersect1d(needed, readings.ticks[~np.isnan(readings.values)])
        absent = needed[counts_at(X.ticks, needed) == 0]
        if len(absent) and (self.tracks[key].filter is not None or not self.tracks[key].history):
            series = f" of series {self.name_of(key)!r}" if len(self.tracks) > 1 else ""
            is_forecast = np.isnan(readings.values).all()
            cure = "Pass future X, or fit without X." if is_forecast else "Pass X for each reading, or fit without X."
            if is_forecast and len(X.ticks) and X.ticks[-1] > absent[0]:
                cure += " If its times are uneven, give those as fh."
            raise ValueError(f"X has no row for {self.clock.index(absent[:1])[0]}{series}. {cure}")
        merged, values, positions = merge(readings, X, self.tracks[key].cutoff)
        return Rows(self.clock.times(merged.ticks), merged.values, values), positions

    def arrivals(self, y: Frame, X: Frame | None) -> list[Arrival]:
        """What is new in y, series by series."""
        regressors, arrivals, carried, jumps = self.regressors(X), [], 0, []
        for key, new in self.layout.new_rows(y).items():
            jumps.append((self.name_of(key), notices.time_jump(self.clock, self.tracks[key], new.ticks)))
            observed = ~np.isnan(new.values)
            rows, positions = self.align(key, Stamped(new.ticks, new.values.copy()), regressors, new.ticks[observed])
            carried += self.count_carried(rows.X[positions[observed]])
            if (current := self.tracks[key].filter) is not None:
                current.check(rows)
            arrivals.append(Arrival(key, new.ticks, rows, positions))
        notices.warn_of(jumps)
        notices.warn_of_carried_X(carried)
        return arrivals

    def count_carried(self, X: Array) -> int:
        """How many of some rows of X lack a value that the model does not forecast itself."""
        return int(np.isnan(np.delete(X, self.unknown_X, axis=1)).any(axis=1).sum()) if self.x_columns else 0

    def outliers(self) -> pd.Index:
        """The labels of the outliers, after their series' names if there are several."""
        times = {self.name_of(key): track.outlier_times() for key, track in self.tracks.items()}
        labels = self.clock.labels_at(np.concatenate(list(times.values())))
        if len(times) == 1:
            return labels
        names = pd.Index(list(times)).repeat([len(found) for found in times.values()])
        return pd.MultiIndex.from_arrays([*map(names.get_level_values, range(names.nlevels)), labels])

    def future(self, key: Key, ticks: Integers, regressors: XByInstance, warn: bool = True) -> tuple[Rows, Integers]:
        """Blank rows for some ticks after a series' cutoff, and their positions among the rows of X."""
        self.clock.check_reach("fh", self.cutoff, int(ticks[-1]), MAX_HORIZON)
        rows, positions = self.align(key, Stamped(ticks, np.full(len(ticks), np.nan)), regressors, ticks)
        if warn:
            self.check_future(key, rows)
        return rows.blank(), positions

    def _doubts(self, key: Key, rows: Rows, is_backtest: bool = False) -> list[str]:
        """What is doubtful in the holidays and the regressors of rows to forecast."""
        problems = [notices.holidays_run_out(self.clock, self.tracks[key], rows)]
        if len(self.unknown_X) == len(self.x_columns):
            return problems
        known = rows.with_X(np.where(np.isin(np.arange(len(self.x_columns)), self.unknown_X), 0.0, rows.X))
        return problems + notices.future_X(self.clock, self.x_columns, self.tracks[key], known, is_backtest)

    def check_future(self, key: Key, rows: Rows, is_backtest: bool = False) -> None:
        """Warn of what is doubtful in rows to forecast."""
        problems = self._doubts(key, rows, is_backtest)
        notices.warn_of((self.name_of(key), problem) for problem in problems)

    def past_X_problem(self, key: Key, ticks: Integers, regressors: XByInstance) -> tuple[Any, str]:
        """A series' name, and a warning's text if X at some in-sample ticks is not the X that was recorded."""
        X = X_of(key, regressors)
        if X is None:
            return self.name_of(key), ""
        asked = np.isin(X.ticks, ticks)
        return self.name_of(key), notices.other_past_X(
            self.tracks[key], self.clock.times(X.ticks[asked]), X.values[asked]
        )

    def rows_ahead(self, ticks: Integers, regressors: XByInstance) -> Ahead:
        """`future` for each fitted series, at those of some rising ticks that follow its cutoff.

        A series that has fallen behind, and lacks X, is left out with a warning. Any other that lacks X is an error.
        """
        found, problems = {}, []
        for key, track in self.tracks.items():
            if track.filter is None or ticks[-1] <= track.cutoff:
                continue
            try:
                found[key] = self.future(key, ticks[ticks > track.cutoff], regressors, warn=False)
            except ValueError:  # X has no row for one of the ticks
                if not self.delays[key]:
                    raise
                problems.append((self.name_of(key), notices.BEHIND_WITHOUT_X))
            else:
                doubts = [self.silence_of(key), *self._doubts(key, found[key][0])]
                problems += [(self.name_of(key), problem) for problem in doubts]
        notices.warn_of(problems)
        return found

    def forecast(self, ticks: Integers, X: Frame | None, past_X: Array | None = None) -> Distribution:
        """The distribution at some rising ticks, by column, then by instance, then by time.

        ``past_X`` has a row for each tick, and is what `Track.in_sample` takes.
        """
        regressors = self.regressors(X, is_future=True)
        ahead = self.rows_ahead(ticks, regressors)
        if past_X is None:
            past = {key: ticks[ticks <= own.cutoff] for key, own in self.tracks.items() if own.filter is not None}
            notices.warn_of(self.past_X_problem(key, own, regressors) for key, own in past.items() if len(own))
        return self.forecast_all(ticks, ahead, past_X)

    def forecast_all(self, ticks: Integers, ahead: Ahead, past_X: Array | None = None) -> Distribution:
        """`forecast`, given what `rows_ahead` returned."""
        parts: list[Distribution] = []
        for key, track in self.tracks.items():
            if past := int(np.searchsorted(ticks, track.cutoff, side="right")):
                parts.append(track.in_sample(self.clock.times(ticks[:past]), None if past_X is None else past_X[:past]))
            if key in ahead:
                parts.append(self.forecast_rows(key, ahead[key][0])[ahead[key][1]])
            elif past < len(ticks):
                parts.append(TMixture.unknown(len(ticks) - past))
        return join(parts)

    def forecast_rows(self, key: Key, rows: Rows) -> Distribution:
        """The forecast of some rows after a series' cutoff."""
        current = self.tracks[key].filter
        return TMixture.unknown(len(rows)) if current is None else current.forecast(rows)

    def rolling_forecasts(self, asked: dict[Key, Rolled]) -> dict[Key, Distribution]:
        """`Filter.rolling_forecast` for some series."""
        return {
            key: TMixture.unknown(len(targets))
            if (current := self.tracks[key].filter) is None or not len(targets)
            else current.rolling_forecast(rows, known, targets)
            for key, (rows, _, known, targets) in asked.items()
        }

    def one_step(self, rows: dict[Key, Rows]) -> dict[Key, Distribution]:
        """The forecast of each of some later rows from its series' rows before it."""
        return {
            key: TMixture.unknown(len(own)) if (current := self.tracks[key].filter) is None else current.advance(own)[1]
            for key, own in rows.items()
        }

    def given_others(self, rows: dict[Key, Rows]) -> dict[Key, Distribution] | None:
        """The same from the other series' readings up to that time too, if they tell anything."""
        return None

    def scored(self, key: Key) -> tuple[Distribution, Array]:
        """`Track.scored`, for the forecasts that a series is monitored by."""
        return self.tracks[key].scored()

    def sample(self, ahead: Ahead, n_paths: int, rng: np.random.Generator) -> dict[Key, Array]:
        """(times, n_paths) paths of some series, which here are independent of each other."""
        filters = {key: current for key in ahead if (current := self.tracks[key].filter) is not None}
        return {key: current.sample(ahead[key][0], n_paths, rng)[ahead[key][1]] for key, current in filters.items()}

    def smoothed(self, rows: dict[Key, Rows], from_start: bool) -> dict[Key, Distribution]:
        """`Track.smoothed` for some series."""
        return {key: self.tracks[key].smoothed(own, from_start) for key, own in rows.items()}

    def index(self, times: pd.Index) -> pd.Index:
        """The rows of a forecast: each instance at each time."""
        if not self.levels:
            return times
        return at_each_time(pd.MultiIndex.from_tuples(self.instances, names=self.levels), times)

    def collect(self, describe: Callable[[Track], dict[str, Any]]) -> dict[str, Any]:
        """Facts about each fitted series. With several series, each fact is a Series over their names."""
        facts = {self.name_of(key): describe(track) for key, track in self.tracks.items() if track.filter is not None}
        if len(self.tracks) == 1:
            return next(iter(facts.values()))
        table = pd.DataFrame(list(facts.values()), index=pd.Index(list(facts)))
        return dict(table.items())
