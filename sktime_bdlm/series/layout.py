"""The times and names of some series, with nothing fitted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from sktime_bdlm._checks import as_list
from sktime_bdlm._limits import MAX_SPAN
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame, Instance, Stamped, columns_of, split, time_labels

Key = tuple[Instance, Any]  # a series: its instance and its column


Part = TypeVar("Part")


def series_name(key: Key, n_columns: int) -> Any:
    """A series as users know it: by its instance, by its column, or by both."""
    parts = (*key[0], *([key[1]] if n_columns > 1 or not key[0] else []))
    return parts[0] if len(parts) == 1 else parts


def before_first_reading(series: Stamped) -> int:
    """The tick before a series' first reading, or before its first row if it has no reading."""
    return int(series.ticks[np.argmax(~np.isnan(series.values))]) - 1


def choose(parts: Mapping[Any, Part], series: Any) -> Part:
    """The part that ``series`` names, which may go unsaid if there is only one."""
    names = list(parts)
    if series is None and len(names) == 1:
        return parts[names[0]]
    if series is not None and series in names:
        return parts[series]
    if names == [None]:
        raise ValueError("This is a single series, so leave series unset.")
    problem = f"This panel has {len(names)} series" if series is None else f"There is no series {series!r:.60}"
    raise ValueError(f"{problem}. Pick one by its name, as in series={names[0]!r}.")


@dataclass(frozen=True)
class Layout:
    """The clock of some series, their keys, and the tick up to which each is known."""

    clock: Clock
    levels: tuple[Any, ...]  # the names of the outer index levels
    columns: tuple[Any, ...]
    cutoffs: dict[Key, int]
    had_more_columns: bool = False  # if so, even a lone column is matched by its name

    @classmethod
    def before(cls, y: Frame, step: Any) -> Self:
        """The layout of some training data, with each cutoff just before its series' first reading."""
        if y.empty:
            raise ValueError("y is empty. Give at least one reading.")
        series, columns = split(y, "y"), columns_of(y)
        clock = Clock.infer(time_labels(y), step, [stamped.ticks for stamped in series.values()])
        cutoffs = {
            (instance, column): before_first_reading(Stamped(stamped.ticks, stamped.values[:, j]))
            for j, column in enumerate(columns)
            for instance, stamped in series.items()
        }
        return cls(clock, tuple(y.index.names[:-1]), tuple(columns), cutoffs)

    @cached_property
    def cutoff(self) -> int:
        """The latest tick of any series."""
        return max(self.cutoffs.values(), default=self.clock.origin)

    def name_of(self, key: Key) -> Any:
        """The name by which users know a series."""
        return series_name(key, len(self.columns))

    def keys_of(self, names: Any) -> set[Key]:
        """The keys of the series that a user names, singly or by a column or by their first labels."""
        known: dict[Any, list[Key]] = {}
        for key in self.cutoffs:
            outer = (series_name((key[0][:depth], None), 1) for depth in range(1, len(self.levels) + 1))
            for name in {self.name_of(key), *outer, *([key[1]] * (len(self.columns) > 1))}:
                known.setdefault(name, []).append(key)
        # A tuple is the name of one series of a hierarchy.
        listed = [names] if isinstance(names, tuple) and names in known else as_list(names)
        if unknown := [name for name in listed if name not in known]:
            example = self.name_of(next(iter(self.cutoffs)))
            raise ValueError(f"There is no series {unknown[0]!r:.60}. Series have names such as {example!r}.")
        return {key for name in listed for key in known[name]}

    def series_in(self, y: Frame, may_be_new: bool = False) -> Iterator[tuple[Key, Stamped]]:
        """The series of y by key. A lone column belongs to a lone column, whatever it is called."""
        is_lone = len(self.columns) == len(columns_of(y)) == 1 and not self.had_more_columns
        columns = list(self.columns) if is_lone else columns_of(y)
        if y.index.nlevels != len(self.levels) + 1:
            raise ValueError(f"The index of y must have {len(self.levels) + 1} level(s), as it had in training.")
        for instance, stamped in split(y, "y", self.clock).items():
            for j, column in enumerate(columns):
                if (key := (instance, column)) not in self.cutoffs and not may_be_new:
                    raise ValueError(
                        f"y has a series {self.name_of(key)!r} that was not in training. Leave it out, or first give "
                        "its earlier readings to the forecaster's update."
                    )
                yield key, Stamped(stamped.ticks, stamped.values[:, j])

    def new_rows(self, y: Frame) -> dict[Key, Stamped]:
        """The rows of y that are later than their series' cutoff, for each series that has any."""
        found = {}
        for key, series in self.series_in(y):
            if len((new := series.after(self.cutoffs[key])).ticks):
                self.clock.check_reach("y", self.cutoffs[key], int(new.ticks[-1]), MAX_SPAN)
                found[key] = new
        return found
