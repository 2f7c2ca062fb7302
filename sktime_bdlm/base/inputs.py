"""From the y, X and fh that sktime accepts to labelled frames and ticks."""

from typing import Any

import numpy as np
import pandas as pd
from narwhals.dependencies import is_dask_dataframe, is_polars_dataframe
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bdlm._checks import is_number
from sktime_bdlm._limits import MAX_HORIZON
from sktime_bdlm._typing import Integers
from sktime_bdlm.series.frames import LONG_TABLE, Frame, columns_of, relabel
from sktime_bdlm.series.panel import Panel


class LabelledInput(BaseForecaster):
    """A forecaster that gives arrays the labels that they lack, and reads horizons by its own clock."""

    step: Any
    _panel: Panel

    def _check_X_y(self, X: Any = None, y: Any = None, **options: Any) -> tuple[Any, Any, None, None]:
        """Let pandas objects through to our own checks, which are shorter-spoken than sktime's."""
        if y is not None:
            y = self._as_pandas(y)
        if X is not None and not _is_flat_pandas(X):
            unlabelled, X = isinstance(X, np.ndarray), super()._check_X_y(X=X)[0]
            if unlabelled and X is not None:
                is_beside_y = y is not None and len(X) == len(y) and X.index.nlevels == y.index.nlevels
                X = X.set_axis(y.index) if is_beside_y else X.copy()
                X.attrs = {"unlabelled": not is_beside_y, "by_position": self.is_fitted}
        return (X if self._uses_X() else None), y, None, None

    def _uses_X(self) -> bool:
        return bool(self._panel.x_columns if self.is_fitted else self.get_tag("capability:exogenous"))

    def _as_pandas(self, y: Any) -> Frame:
        """Convert y, and at fit note its form, which all forecasts then have."""
        if _is_flat_pandas(y):
            if not self.is_fitted:
                self._y_metadata = _metadata(y)
            return y
        if isinstance(y, list | tuple) and not (y and isinstance(y[0], pd.DataFrame)):
            raise TypeError(f"y has type {type(y).__name__}. Give a pandas Series or DataFrame, or a NumPy array.")
        kept = {name: vars(self)[name] for name in ("_y_metadata", "_converter_store_y") if self.is_fitted}
        self._converter_store_y: dict[str, Any] = {}
        try:
            frame = super()._check_X_y(y=y)[1]
            self._y_metadata = {name: self._y_metadata[name] for name in ("mtype", "scitype", "feature_names")}
        except TypeError as error:
            if is_polars_dataframe(y) or is_dask_dataframe(y):
                raise TypeError(f"sktime cannot read this polars or dask frame. {LONG_TABLE}") from error
            raise
        finally:
            self.__dict__.update(kept)
        return self._after_cutoff(frame) if self.is_fitted and isinstance(y, np.ndarray) else frame

    def _after_cutoff(self, frame: Frame) -> Frame:
        """Rows that came with no labels, taken to follow the cutoff."""
        clock, count = self._panel.clock, frame.index.get_level_values(-1).nunique()
        return relabel(frame, clock.index(clock.shift(self._panel.cutoff, 1 + np.arange(count))))

    def _check_fh(self, fh: Any, pred_int: bool = False) -> ForecastingHorizon:
        if (is_number(fh) and fh > MAX_HORIZON) or (isinstance(fh, range) and len(fh) > MAX_HORIZON):
            raise ValueError(f"fh={fh} is beyond the limit of {MAX_HORIZON:,} steps. Use a longer step.")
        if isinstance(fh, list | tuple) and any(is_number(step) and abs(step) >= 2**62 for step in fh):
            raise ValueError(f"fh is beyond the limit of {MAX_HORIZON:,} steps. Use a longer step.")
        if fh is None:
            return super()._check_fh(fh, pred_int)
        # sktime would tie the horizon to the cutoff's frequency, which a horizon of dates need not share.
        self._fh = fh if isinstance(fh, ForecastingHorizon) else ForecastingHorizon(fh)
        if not len(self._fh):
            raise ValueError("fh must not be empty.")
        return self._fh

    def _horizon(self, fh: ForecastingHorizon, X: Frame | None) -> tuple[Integers, pd.Index, Frame | None]:
        """The ticks and labels of a horizon, and X with those labels if it came with none."""
        panel, clock, labels = self._panel, self._panel.clock, fh.to_pandas()
        if not fh.is_relative:
            ticks = clock.ticks(labels, "fh")
            labels = labels.rename(clock.labels.name)
        elif isinstance(labels, pd.TimedeltaIndex):
            if clock.freq is None:
                raise TypeError("fh holds durations, but y is not indexed by dates. Give fh in steps.")
            labels = (self.cutoff[0] + labels).rename(clock.labels.name)
            ticks = clock.ticks(labels, "fh")
        else:
            steps = labels.to_numpy()
            clock.check_freq(fh.freq if self.step is None else None)
            if max(steps[-1], -steps[0]) > MAX_HORIZON:
                raise ValueError(f"fh is beyond the limit of {MAX_HORIZON:,} steps. Use a longer step.")
            ticks = clock.shift(panel.cutoff, steps)
            labels = clock.index(ticks, regular=steps[-1] - steps[0] == len(steps) - 1)
        if X is not None and X.attrs.get("unlabelled"):
            count = X.index.get_level_values(-1).nunique()
            ahead = labels if count == len(labels) else clock.index(clock.shift(panel.cutoff, 1 + np.arange(count)))
            if ahead[-1] != labels[-1]:
                raise ValueError(
                    f"X is an array of {count} rows, which cannot be matched by label. Give one row for each "
                    "time in fh, or for each step from the cutoff to its end."
                )
            X = relabel(X, ahead)
        return ticks, labels, X

    def _resolve_horizon(self, fh: Any, X: Any) -> tuple[Integers, pd.Index, Frame | None]:
        """`_horizon` for the methods that sktime does not know, which leave the stored horizon alone."""
        stored = self._fh
        try:
            return self._horizon(self._check_fh(fh), self._check_X(X)[0])
        finally:
            self._fh = stored


def _is_flat_pandas(data: Any) -> bool:
    """Whether data is a pandas object with one value to a cell, unlike sktime's nested frames."""
    if isinstance(data, pd.DataFrame):
        return data.empty or not isinstance(data.iat[0, 0], pd.Series | np.ndarray)
    return isinstance(data, pd.Series)


def _metadata(y: Frame) -> dict[str, Any]:
    """What sktime needs to know about the form of y."""
    scitype, mtype = [("Series", "pd.DataFrame"), ("Panel", "pd-multiindex"), ("Hierarchical", "pd_multiindex_hier")][
        min(y.index.nlevels, 3) - 1
    ]
    if y.ndim == 1 and scitype == "Series":
        return {"scitype": scitype, "mtype": "pd.Series", "feature_names": columns_of(y), "name": y.name}
    return {"scitype": scitype, "mtype": mtype, "feature_names": columns_of(y)}
