"""The saved form of a forecaster: its parameters, and its fitted state as plain arrays.

To change the form, raise `FORMAT`, add a function to `_MIGRATIONS` that turns the previous form
into the new one, and keep the fixtures in tests/saved. A new parameter needs no migration, since a
forecaster is opened through its constructor.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_bdlm._plain import from_plain, register, to_plain

FORMAT = 1
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}  # from each old format to the next


def save_state(attributes: dict[str, Any]) -> dict[str, Any]:
    """A forecaster's attributes in the saved form."""
    return {"format": FORMAT, "attributes": to_plain(attributes)}


def load_state(forecaster: Any, saved: dict[str, Any]) -> None:
    """Give a blank forecaster the attributes of a saved one."""
    if saved["format"] > FORMAT:
        raise ValueError(
            f"This forecaster was saved in format {saved['format']}, and this sktime_bdlm reads up to "
            f"format {FORMAT}. Upgrade sktime_bdlm."
        )
    for version in range(saved["format"], FORMAT):
        saved = _MIGRATIONS[version](saved)
    attributes = from_plain(saved["attributes"])
    names = inspect.signature(type(forecaster)).parameters
    forecaster.__init__(**{name: attributes[name] for name in names if name in attributes})
    vars(forecaster).update(attributes)


# The pickles of pandas objects do not always open under another version of pandas.


def _write_times(index: pd.Index) -> dict[str, Any]:
    kind = "M8" if isinstance(index, pd.DatetimeIndex) else "m8"
    stamps = index.asi8.view(f"{kind}[{index.unit}]")
    return {"stamps": stamps, "zone": getattr(index, "tz", None), "freq": index.freqstr, "name": index.name}


def _read_times(stamps: np.ndarray, zone: Any, freq: str | None, name: Any) -> pd.Index:
    index = pd.Index(stamps, name=name)
    if zone is not None:
        index = index.tz_localize("UTC").tz_convert(zone)
    try:
        return type(index)(index, freq=freq)
    except ValueError:  # a frequency that text cannot hold
        return index


def _write_periods(index: pd.PeriodIndex) -> dict[str, Any]:
    return {"ordinals": index.asi8, "freq": index.freqstr, "name": index.name}


def _write_labels(index: pd.Index) -> dict[str, Any]:
    return {"data": index.to_numpy(), "name": index.name}


def _write_horizon(fh: ForecastingHorizon) -> dict[str, Any]:
    return {"values": fh.to_pandas(), "is_relative": fh.is_relative}


register("dates", pd.DatetimeIndex, _write_times, _read_times)
register("durations", pd.TimedeltaIndex, _write_times, _read_times)
register("periods", pd.PeriodIndex, _write_periods, pd.PeriodIndex.from_ordinals)
register("labels", pd.Index, _write_labels, pd.Index)
register("range", pd.RangeIndex, _write_labels, pd.Index)
register("horizon", ForecastingHorizon, _write_horizon, ForecastingHorizon)
