"""The saved form of a forecaster: its parameters, and its fitted state as plain arrays.

To change the form, raise `FORMAT`, add a function to `_MIGRATIONS` that turns the previous form
into the new one, and keep the fixtures in tests/saved. A new parameter needs no migration, since a
forecaster is opened through its constructor.
"""

import inspect
import os
from collections.abc import Callable
from datetime import timezone
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from sktime_bdlm._plain import from_plain, register, to_plain

FORMAT = 2
# From each old format to the next. Format 2 only added tags, and fields that have defaults.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: lambda saved: saved}


class Saved:
    """Gives an sktime estimator the saved form, and a ``save`` that cannot destroy an earlier file."""

    def save(self, path: str | Path | None = None, serialization_format: str = "pickle") -> Any:
        """Save to ``path`` with ".zip" added, or with no path to memory. A failure leaves an earlier file as it was.

        Parameters
        ----------
        path : str or Path, optional
        serialization_format : "pickle" or "cloudpickle", default="pickle"

        Returns
        -------
        zipfile.ZipFile, or without a path an in-memory object for ``sktime.base.load``
        """
        write = super().save  # type: ignore[misc]
        if not isinstance(path, str | Path):
            return write(path, serialization_format)
        target = Path(f"{path}.zip")
        with TemporaryDirectory(dir=target.parent, prefix=".unfinished-") as folder:
            write(Path(folder, "saved"), serialization_format).close()
            written = Path(folder, "saved.zip")
            with written.open("rb+") as file:
                os.fsync(file.fileno())
            written.replace(target)
        return ZipFile(target)

    def __getstate__(self) -> dict[str, Any]:
        return save_state(self.__dict__)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        # The first release saved a detector as its bare attributes.
        load_state(self, saved if "format" in saved else {"format": 1, "attributes": saved})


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
    # Tags that follow from the parameters are this release's, unless the file overrides them.
    tags = getattr(forecaster, "_tags_dynamic", {}) | attributes.get("_tags_dynamic", {})
    vars(forecaster).update(attributes, _tags_dynamic=tags)


# The pickles of pandas objects do not always open under another version of pandas.


def _name_zone(zone: Any) -> Any:
    """A time zone as text, or as the standard library's fixed offset, so that no other library need open it."""
    if isinstance(zone, str):
        return zone
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    offset = None if zone is None else zone.utcoffset(None)
    return zone if offset is None else timezone(offset)


def _write_times(index: pd.Index) -> dict[str, Any]:
    kind = "M8" if isinstance(index, pd.DatetimeIndex) else "m8"
    stamps = index.asi8.view(f"{kind}[{index.unit}]")
    return {"stamps": stamps, "zone": _name_zone(getattr(index, "tz", None)), "freq": index.freqstr, "name": index.name}


def _read_times(stamps: np.ndarray, zone: Any, freq: str | None, name: Any) -> pd.Index:
    index = pd.Index(stamps, name=name)
    if zone is not None:
        index = index.tz_localize("UTC").tz_convert(_name_zone(zone))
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


def _write_levels(index: pd.MultiIndex) -> dict[str, Any]:
    return {
        "levels": list(index.levels),
        "codes": [np.array(codes) for codes in index.codes],
        "names": list(index.names),
    }


def _write_series(series: pd.Series) -> dict[str, Any]:
    is_plain = isinstance(series.dtype, np.dtype)
    values = series.to_numpy() if is_plain else series.to_numpy(object, na_value=None)
    return {"values": values, "index": series.index, "dtype": str(series.dtype), "name": series.name}


def _read_series(values: np.ndarray, index: pd.Index, dtype: str, name: Any) -> pd.Series:
    return pd.Series(values, index, None if dtype == "str" else dtype, name)


def _write_frame(frame: pd.DataFrame) -> dict[str, Any]:
    data = [column.reset_index(drop=True) for _, column in frame.items()]
    return {"data": data, "index": frame.index, "columns": frame.columns}


def _read_frame(data: list[pd.Series], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(data)), range(len(index))).set_axis(index).set_axis(columns, axis=1)


for _tag, _kind in (("date", pd.Timestamp), ("duration", pd.Timedelta), ("period", pd.Period)):
    register(_tag, _kind, lambda label: {"index": pd.Index([label])}, lambda index: index[0])
register(
    "offset", pd.DateOffset, lambda offset: {"n": offset.n, "normalize": offset.normalize, **offset.kwds}, pd.DateOffset
)
register(
    "business_days",
    pd.offsets.CustomBusinessDay,
    lambda offset: (
        {"holidays": np.array(offset.holidays, "M8[D]")}
        | {name: getattr(offset, name) for name in ("n", "normalize", "weekmask", "offset")}
    ),
    lambda holidays, **settings: pd.offsets.CustomBusinessDay(holidays=list(holidays), **settings),
)
register("levels", pd.MultiIndex, _write_levels, pd.MultiIndex)
register("series", pd.Series, _write_series, _read_series)
register("frame", pd.DataFrame, _write_frame, _read_frame)
register("dates", pd.DatetimeIndex, _write_times, _read_times)
register("durations", pd.TimedeltaIndex, _write_times, _read_times)
register("periods", pd.PeriodIndex, _write_periods, pd.PeriodIndex.from_ordinals)
register("labels", pd.Index, _write_labels, pd.Index)
register("range", pd.RangeIndex, _write_labels, pd.Index)  # format 1 wrote every label
register(
    "steps",
    pd.RangeIndex,
    lambda own: {name: getattr(own, name) for name in ("start", "stop", "step", "name")},
    pd.RangeIndex,
)
register("horizon", ForecastingHorizon, _write_horizon, ForecastingHorizon)
