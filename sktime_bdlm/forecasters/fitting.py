"""Fitting and re-estimating the series of a panel, in batches on sktime's parallel backend."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple
from warnings import warn

import numpy as np
from sktime.utils.parallel import parallelize

from sktime_bdlm._plain import from_plain, to_plain
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.forecasters.clock import Clock
from sktime_bdlm.forecasters.panel import Key, Panel
from sktime_bdlm.forecasters.track import Track

# Batches are small enough to keep every worker busy to the end, and to lose little if one dies.
_BATCHES_PER_CORE, _LARGEST_BATCH = 4, 50
# Once older rows are gone, learning again from fewer readings than this would only lose what the fit knew.
_FEWEST_TO_REFIT = 100


class Builder(NamedTuple):
    """How a forecaster makes the filter that stands before some rows."""

    build: Callable[[Rows, Clock], Filter]
    rebuild: Callable[[Filter, Rows, Clock], Filter]


def _fit_track(track: Track, builder: Builder, clock: Clock) -> Track:
    if track.start is not None:
        if np.isfinite(track.forgotten) and (count := len(track.rows.observed())) < _FEWEST_TO_REFIT:
            raise ValueError(
                f"Learning them again needs {_FEWEST_TO_REFIT} readings, and max_history keeps {count}. "
                "Raise it, or pass update_params=False."
            )
        return track.refitted(lambda start, rows: builder.rebuild(start, rows, clock))
    rows = track.rows
    if np.isnan(rows.values).all():
        raise ValueError("y has no readings: every value is NaN.")
    rows = rows[int(np.argmax(~np.isnan(rows.values))) :]
    if np.isnan(rows.X).all(axis=0).any():
        raise ValueError("A column of X is NaN wherever y has readings. Drop it, or fit without X.")
    # A last blank row marks the cutoff, which is later than the last reading if the series ends in a gap.
    end = clock.times(np.array([track.cutoff]))
    closed = Rows.join([rows, Rows(end, np.full(1, np.nan), np.full((1, rows.X.shape[1]), np.nan))])
    return Track(track.cutoff, history=(rows,), forgotten=track.forgotten).started(builder.build(closed, clock))


def _fit_batch(batch: list[Any], meta: dict[str, Any]) -> list[Any]:
    """Each track fitted, or the error that stopped it."""
    results: list[Track | ValueError] = []
    for track in batch:
        try:
            results.append(_fit_track(track, meta["builder"], meta["clock"]))
        except ValueError as error:
            results.append(error)
    return results


def _fit_plain_batch(batch: list[Any], meta: dict[str, Any]) -> list[Any]:
    return list(to_plain(_fit_batch(from_plain(batch), meta)))


def fit_tracks(panel: Panel, keys: list[Key], builder: Builder, config: dict[str, Any]) -> Panel:
    """Fit some series, or re-estimate those already fitted. One that fails is named in a warning."""
    tracks, meta = [panel.tracks[key] for key in keys], {"builder": builder, "clock": panel.clock}
    backend = config.get("backend:parallel")
    if backend in (None, "None") or len(keys) < 2:
        results = _fit_batch(tracks, meta)
    else:
        size = min(-(-len(keys) // (_BATCHES_PER_CORE * (os.cpu_count() or 1))), _LARGEST_BATCH)
        batches = [to_plain(tracks[first : first + size]) for first in range(0, len(tracks), size)]
        backend = "dask" if backend == "dask_lazy" else backend
        done = parallelize(_fit_plain_batch, batches, meta, backend, config.get("backend:parallel:params"))
        results = [result for batch in done for result in from_plain(batch)]

    errors = {key: result for key, result in zip(keys, results, strict=True) if isinstance(result, ValueError)}
    panel = panel.with_tracks({key: result for key, result in zip(keys, results, strict=True) if key not in errors})
    if all(track.filter is None for track in panel.tracks.values()):
        raise next(iter(errors.values()))
    reports: dict[str, list[Key]] = {}
    for key, before in zip(keys, tracks, strict=True):
        if problem := _problem(before, panel.tracks[key], errors.get(key)):
            reports.setdefault(problem, []).append(key)
    for problem, series in reports.items():
        warn(f"Series {', '.join(repr(panel.name_of(key)) for key in series)} {problem}", stacklevel=2)
    return panel


def _problem(before: Track, after: Track, error: ValueError | None) -> str:
    """What a user should hear about the fit of one series, if anything."""
    if after.filter is None:
        return f"could not be fitted and will forecast NaN. {error}"
    if error:
        return f"kept its parameters. {error}"
    values = after.rows.observed().values if before.filter is None else np.empty(0)
    if len(values) > 1 and np.ptp(values) == 0 and after.filter.describe()["n_parameters"]:
        return "is constant, so its intervals have next to no width. If the sensor was stuck, fit again once it moves."
    return ""
