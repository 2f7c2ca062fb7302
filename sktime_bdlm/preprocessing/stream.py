"""The base of transformers that give the result of one pass, wherever a stream is cut."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.transformations.base import BaseTransformer

from sktime_bdlm.base.saving import load_state, save_state
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Instance, Stamped, split, time_labels


class StreamTransformer(BaseTransformer):
    """A transformer that looks back some steps, into the readings of the last ``fit`` or ``update`` if need be.

    A pipeline calls ``update`` and then ``transform`` on the same rows, so those rows are kept
    together with the ones that they look back to. Panels are handled here because sktime would pair
    their series by position and not by name.
    """

    _tags = {
        "authors": "sktime_bdlm developers",
        "maintainers": "sktime_bdlm developers",
        "X_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "fit_is_empty": False,
        "skip-inverse-transform": True,
        "capability:missing_values": True,
        "capability:categorical_in_X": False,
    }

    step: Any

    def __post_init__(self) -> None:
        self._seen: dict[Instance, Stamped] = {}

    def _configure(self) -> float:
        """Check the parameters against the clock, and return the most steps that a result looks back."""
        raise NotImplementedError

    def _apply(self, readings: Stamped, n_earlier: int) -> pd.DataFrame:
        """Transform one series, of which the first rows are only there to look back to."""
        raise NotImplementedError

    def _check_X_y(self, X: Any = None, y: Any = None, return_metadata: bool = False) -> Any:
        """Replace sktime's long refusal by one that names the cause."""
        if isinstance(X, pd.Series) and X.index.nlevels > 1:
            X = X.to_frame()
        try:
            if X is None:
                raise TypeError
            return super()._check_X_y(X=X, y=y, return_metadata=return_metadata)
        except TypeError:
            if isinstance(X, pd.Series | pd.DataFrame):
                split(X, "X")
            raise TypeError(
                f"X must be a pandas Series or DataFrame of numbers, or another of sktime's containers of time "
                f"series, and this {type(X).__name__} is not. In a panel, give each series and time one row."
            ) from None

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        if X.empty:
            raise ValueError("X is empty. Give at least one reading.")
        X = self._labelled(X)
        self._columns = X.columns
        self._clock = Clock.infer(time_labels(X), self.step, [series.ticks for series in split(X, "X").values()])
        self.step_ = self._clock.step
        self._reach = int(np.ceil(self._configure()))
        return self._update(X)

    def update(self, X: Any, y: Any = None, update_params: bool = True) -> Self:
        """Remember the rows of X that are later than those seen, so that the next ones can continue from them.

        Parameters
        ----------
        X : time series
            New readings. In a panel they may be of some series only.
        y : ignored
        update_params : ignored
            Nothing is estimated, and a stream needs the readings remembered either way.

        Returns
        -------
        self
        """
        return super().update(X, y, update_params=True)

    def _update(self, X: pd.DataFrame, y: Any = None) -> Self:
        seen = dict(self._seen)
        for key, given in self._split(X).items():
            old = seen.get(key, _rows(given, slice(0)))
            new = given.after(old.ticks[-1]) if len(old.ticks) else given
            if len(new.ticks):
                seen[key] = _joined(self._within_reach(old, given.ticks[0]), new)
        self._seen = seen
        return self

    def _transform(self, X: pd.DataFrame, y: Any = None) -> pd.DataFrame:
        results = {}
        for key, given in self._split(X).items():
            earlier = _rows(given, slice(0))
            if key in self._seen and len(given.ticks):
                old = self._within_reach(self._seen[key], given.ticks[0])
                earlier = _rows(old, slice(np.searchsorted(old.ticks, given.ticks[0])))
            results[key] = self._apply(_joined(earlier, given), len(earlier.ticks))
        if X.index.nlevels == 1:
            return results[()]
        return pd.concat(results, names=X.index.names) if results else X

    def _labelled(self, X: pd.DataFrame) -> pd.DataFrame:
        """X with the kind of time labels that the transformer works in."""
        return X

    def _split(self, X: pd.DataFrame) -> dict[Instance, Stamped]:
        if set(X.columns) != set(self._columns):
            raise ValueError(
                f"X has the columns {list(X.columns)!r:.80}, but fit saw {list(self._columns)!r:.80}. "
                "Use the same names, or fit again."
            )
        X = X if X.columns.equals(self._columns) else X[self._columns]
        return split(self._labelled(X), "X", self._clock)

    def _within_reach(self, readings: Stamped, tick: int) -> Stamped:
        """Drop what a result at ``tick`` cannot look back to, but for one row that shows where a gap began."""
        limit = self._clock.shift(np.array([tick]), np.array([-self._reach]))[0]
        return _rows(readings, slice(max(np.searchsorted(readings.ticks, limit) - 1, 0), None))

    def __getstate__(self) -> dict[str, Any]:
        return save_state(self.__dict__ | {"_seen": {key: tuple(series) for key, series in self._seen.items()}})

    def __setstate__(self, saved: dict[str, Any]) -> None:
        load_state(self, saved)
        self._seen = {key: Stamped(*fields) for key, fields in self._seen.items()}


def _rows(readings: Stamped, rows: slice) -> Stamped:
    return Stamped(readings.ticks[rows], readings.values[rows])


def _joined(first: Stamped, second: Stamped) -> Stamped:
    return Stamped(np.concatenate([first.ticks, second.ticks]), np.concatenate([first.values, second.values]))
