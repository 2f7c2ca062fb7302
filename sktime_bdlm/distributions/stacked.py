"""The rows of several forecast distributions, which may be of different kinds, as one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.distributions.base import Distribution, Selection


def join(parts: Sequence[Distribution]) -> Distribution:
    """The rows of several distributions, one after another."""
    if len(parts) == 1:
        return parts[0]
    if len(set(map(type, parts))) == 1 and (joined := parts[0].concatenate(parts)) is not None:
        return joined
    lengths = [len(part) for part in parts]
    return Stacked(tuple(parts), np.arange(len(parts)).repeat(lengths), np.concatenate([np.arange(n) for n in lengths]))


@dataclass(frozen=True, eq=False)
class Stacked(Distribution):
    """Each row is a row of one of some distributions."""

    parts: tuple[Distribution, ...]
    part_of: Integers  # (rows,)
    row_of: Integers  # (rows,) within that part

    def _gather(self, ask: Callable[[Distribution, Integers], Array]) -> Array:
        """Ask each part about its rows, given their positions here, and put the answers in order."""
        order = np.argsort(self.part_of, kind="stable")
        groups = np.split(order, np.searchsorted(self.part_of[order], np.arange(1, len(self.parts))))
        asked = [(part, rows) for part, rows in zip(self.parts, groups, strict=True) if len(rows)]
        answers = [ask(part[self.row_of[rows]], rows) for part, rows in asked or [(self.parts[0], order)]]
        return np.concatenate(answers)[np.argsort(order)]

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(self.parts, self.part_of[rows], self.row_of[rows])

    def __len__(self) -> int:
        return len(self.part_of)

    def mean(self) -> Array:
        return self._gather(lambda part, _: part.mean())

    def bounds(self) -> Array:
        return self._gather(lambda part, _: part.bounds())

    def discrete_rows(self) -> Any:
        return self._gather(lambda part, _: part.discrete_rows() * 1.0) > 0

    def variance(self) -> Array:
        return self._gather(lambda part, _: part.variance())

    def widened(self, variance: Array) -> Distribution:
        groups = [np.flatnonzero(self.part_of == position) for position in range(len(self.parts))]
        pairs = zip(self.parts, groups, strict=True)
        parts = [part[self.row_of[rows]].widened(variance[rows]) for part, rows in pairs if len(rows)]
        return join(parts)[np.argsort(np.concatenate(groups))]

    def quantiles(self, alpha: ArrayLike) -> Array:
        levels = np.asarray(alpha, dtype=float)
        return self._gather(lambda part, rows: part.quantiles(levels if levels.ndim == 1 else levels[rows]))

    def log_density(self, y: Array) -> Array:
        return self._gather(lambda part, rows: part.log_density(y[rows]))

    def normal_score(self, y: Array) -> Array:
        return self._gather(lambda part, rows: part.normal_score(y[rows]))

    def errors(self, y: Array) -> Array:
        return self._gather(lambda part, rows: part.errors(y[rows]))

    def log_bayes_factor(self, y: Array, k: float) -> Array:
        return self._gather(lambda part, rows: part.log_bayes_factor(y[rows], k))

    def log_tail(self, y: Array, upper: bool) -> Array:
        return self._gather(lambda part, rows: part.log_tail(y[rows], upper))
