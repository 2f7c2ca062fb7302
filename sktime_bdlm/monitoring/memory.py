"""What one call of `monitor` leaves for the next, in columns of its table that a CSV file can hold."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_bdlm.monitoring.evidence import Account, Basis, Limits, Recent, Run
from sktime_bdlm.series.health import Habits, Pulse
from sktime_bdlm.series.labels import key_columns
from sktime_bdlm.series.layout import Key, Layout


class Declared(NamedTuple):
    """The user's events."""

    n_events: float = np.nan  # that have begun


class Memory(NamedTuple):
    """All that the next reading's verdict needs, besides its forecast."""

    recent: Recent = Recent()
    limits: Limits = Limits()
    run: Run = Run()
    account: Account = Account()
    basis: Basis = Basis()
    habits: Habits = Habits()
    pulse: Pulse = Pulse()
    declared: Declared = Declared()


_FRESH = {f"_{name}": number for part in Memory() for name, number in zip(part._fields, part, strict=True)}
COLUMNS = list(_FRESH)
# The columns that every release has written. Any other that a table lacks starts afresh.
_NEEDED = {"_error", "_std", "_echo", "_log_factor", "_length", "_rise", "_fall"}


class Verdicts(pd.DataFrame):
    """A DataFrame that is printed without the columns of `Memory`. Files and copies of it keep those columns."""

    @property
    def _constructor(self) -> type["Verdicts"]:
        return Verdicts

    def _shown(self) -> pd.DataFrame:
        """All but the memory. A part of the memory has been selected on purpose, and is shown."""
        is_whole = set(self.columns) > set(COLUMNS)
        return pd.DataFrame(self.drop(columns=COLUMNS) if is_whole else self)

    def __repr__(self) -> str:
        return repr(self._shown())

    def _repr_html_(self) -> str | None:
        return self._shown()._repr_html_()

    def to_string(self, *args: Any, **kwargs: Any) -> Any:
        """The table as text, without the memory unless ``columns`` asks for it."""
        return (pd.DataFrame(self) if "columns" in kwargs else self._shown()).to_string(*args, **kwargs)


def recall(previous: Any, layout: Layout, keys: list[Key]) -> dict[Key, Memory]:
    """The memory in the last row that an earlier table has for each of some series."""
    memories = dict.fromkeys(keys, Memory())
    if previous is None:
        return memories
    if not isinstance(previous, pd.DataFrame) or not set(previous) >= _NEEDED:
        raise ValueError("previous must be a table that monitor returned, with all its columns.")
    names = key_columns(layout, keys)
    depth = names.shape[1]
    if previous.index.nlevels != depth + 1:
        raise ValueError(
            f"The index of previous must have {depth + 1} level(s), as monitor gave it for these series. "
            f"Read a CSV file with index_col={list(range(depth + 1))}."
        )
    # Labels are compared as text, since a file does not keep their types.
    labels = previous.index.to_frame().iloc[:, :depth].astype(str).to_numpy()
    last = {tuple(label): row for row, label in enumerate(labels)}
    times = previous.index.get_level_values(-1)
    numbers = previous.reindex(columns=COLUMNS).astype(float).fillna(_FRESH).to_numpy()
    for key, name in zip(keys, names.astype(str).to_numpy(), strict=True):
        if (row := last.get(tuple(name))) is not None:
            _check_absorbed(layout, key, times[row])
            memories[key] = _unpack(iter(numbers[row].tolist()))
    return memories


def _unpack(numbers: Iterator[float]) -> Memory:
    parts: tuple[Any, ...] = Memory()
    return Memory(*(part._make(islice(numbers, len(part))) for part in parts))


def _check_absorbed(layout: Layout, key: Key, time: Any) -> None:
    cutoff = np.array([layout.cutoffs[key]])
    if layout.clock.times_of("The index of previous", [time])[0] > layout.clock.times(cutoff)[0]:
        raise ValueError(
            f"previous runs to {time}, but the forecaster only to {layout.clock.index(cutoff)[0]}. "
            "Update the forecaster with the readings that previous covers."
        )
