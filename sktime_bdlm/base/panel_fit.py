"""Fitting and re-estimating the series of a panel, in batches on sktime's parallel backend."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sktime.utils.parallel import parallelize

from sktime_bdlm._checks import require
from sktime_bdlm._limits import MAX_VALUE
from sktime_bdlm._plain import from_plain, to_plain
from sktime_bdlm.components.events import STOP
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.interventions import with_declared
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.notices import MANY_OUTLIERS, warn_of
from sktime_bdlm.series.panel import Panel
from sktime_bdlm.series.track import Track
from sktime_bdlm.series.warm_up import opening_of

# Batches are small enough to keep every worker busy to the end, and to lose little if one dies.
_BATCHES_PER_CORE, _LARGEST_BATCH = 4, 50
# Once older rows are gone, learning again from fewer readings than this would only lose what the fit knew.
FEWEST_TO_REFIT = 100


class Builder(NamedTuple):
    """How a forecaster makes the filter that stands before some rows."""

    build: Callable[[Rows, Clock], Filter]
    rebuild: Callable[[Filter, Rows, Clock], Filter]


def _fit_track(track: Track, builder: Builder, clock: Clock, labels: dict[str, Any]) -> Track:
    if track.start is not None:
        if np.isfinite(track.forgotten) and (count := len(track.rows.observed())) < FEWEST_TO_REFIT:
            raise ValueError(
                f"Learning them again needs {FEWEST_TO_REFIT} readings, and max_history keeps {count}. "
                "Raise it, or pass update_params=False."
            )
        return track.refitted(lambda start, rows: builder.rebuild(start, replace(rows, **labels), clock))
    rows = track.rows
    if np.isnan(rows.values).all():
        raise ValueError("y has no readings: every value is NaN.")
    rows = rows[int(np.argmax(~np.isnan(rows.values))) :]
    if (empty := np.isnan(rows.X).all(axis=0)).any():
        name = labels["x_names"][empty.argmax()]
        raise ValueError(f"Column {name!r} of X is NaN wherever y has readings. Drop it, or fit without X.")
    if 0 < (largest := np.nanmax(np.abs(rows.values))) < 1 / MAX_VALUE:
        raise ValueError(f"y reaches only {largest:.3g}, so its variances would be lost in rounding. Change its units.")
    # A last blank row marks the cutoff, which is later than the last reading if the series ends in a gap.
    end = clock.times(np.array([track.cutoff]))
    closed = Rows.join([rows, Rows(end, np.full(1, np.nan), np.full((1, rows.X.shape[1]), np.nan))])
    start = with_declared(lambda usable: builder.build(usable, clock), replace(closed, **labels), track.events)
    return replace(track, history=(rows,), opening=opening_of(rows.observed())).started(start)


def _fit_batch(batch: list[Any], meta: dict[str, Any]) -> list[Any]:
    """Each track fitted, or the error that stopped it."""
    results: list[Track | ValueError] = []
    for track in batch:
        try:
            results.append(_fit_track(track, meta["builder"], meta["clock"], meta["labels"]))
        except ValueError as error:
            results.append(error)
    return results


def _fit_plain_batch(batch: list[Any], meta: dict[str, Any]) -> list[Any]:
    return list(to_plain(_fit_batch(from_plain(batch), meta)))


@contextmanager
def _progress(total: int, is_shown: bool) -> Iterator[Callable[[int], Any]]:
    """A function that counts fitted series, on a bar if one was asked for."""
    if not is_shown:
        yield int
        return
    with require("tqdm", "compare").tqdm(total=total, unit="series") as bar:
        yield bar.update


def fit_tracks(panel: Panel, keys: list[Key], builder: Builder, config: dict[str, Any]) -> Panel:
    """Fit some series, or re-estimate those already fitted. One that fails is named in a warning."""
    tracks = [panel.tracks[key] for key in keys]
    labels = {"x_names": panel.x_columns, "x_sources": panel.x_sources}
    meta = {"builder": builder, "clock": panel.clock, "labels": labels}
    backend = config.get("backend:parallel")
    is_serial, results = backend in (None, "None") or len(keys) < 2, list[Any]()
    count = _BATCHES_PER_CORE * (os.cpu_count() or 1)
    size = min(-(-len(keys) // count), _LARGEST_BATCH)
    # Series go to the workers in waves, so that few are in transit at once.
    wave = 1 if is_serial else count * size
    with _progress(len(keys), bool(config.get("progress"))) as advance:
        for first in range(0, len(tracks), wave):
            part = tracks[first : first + wave]
            if is_serial:
                results += _fit_batch(part, meta)
            else:
                batches = [to_plain(part[start : start + size]) for start in range(0, len(part), size)]
                name, settings = "dask" if backend == "dask_lazy" else backend, config.get("backend:parallel:params")
                results += [
                    own
                    for batch in parallelize(_fit_plain_batch, batches, meta, name, settings)
                    for own in from_plain(batch)
                ]
            advance(len(part))
    errors = {key: result for key, result in zip(keys, results, strict=True) if isinstance(result, ValueError)}
    panel = panel.with_tracks({key: result for key, result in zip(keys, results, strict=True) if key not in errors})
    if all(track.filter is None for track in panel.tracks.values()):
        raise next(iter(errors.values()))
    warn_of(
        (panel.name_of(key), _problem(before, panel.tracks[key], errors.get(key)))
        for key, before in zip(keys, tracks, strict=True)
    )
    return panel


def _problem(before: Track, after: Track, error: ValueError | None) -> str:
    """What a user should hear about the fit of one series, if anything."""
    if after.filter is None:
        return f"could not be fitted and will forecast NaN. {error}"
    if error:
        return f"kept its parameters. {error}"
    if any(event.kind == STOP for event in after.breaks):
        return (
            "has been zero for unusually long, so it is forecast to stay there, with a small chance of resuming (see "
            "get_interventions). If it is only out of stock or out of order, declare those readings to be ignored."
        )
    values = after.rows.observed().values if before.filter is None else np.empty(0)
    if len(values) > 1 and np.ptp(values) == 0 and _learns_a_variance(after.filter.describe()):
        return "is constant, so its intervals have next to no width. Fit again once it has varied."
    return _outlier_problem(after)


def _learns_a_variance(facts: dict[str, Any]) -> bool:
    """Whether a model has a variance that a constant takes to zero. That of a count follows its mean."""
    return facts["n_parameters"] > 0 and "hurdle_share" not in facts


def _outlier_problem(track: Track) -> str:
    """Whether so much was set aside that the forecasts may miss something real."""
    if not len(track.outliers):
        return ""
    seen = track.rows.observed()
    is_outlier = np.isin(seen.times, track.outliers)
    advice = "set aside as outliers (see outliers_). If they are real, mark them in X, or fit with outliers='keep'."
    if track.filter is not None and not track.filter.weighs_outliers:
        return "has readings that look like faults, and they were set aside (see outliers_)."
    if is_outlier.sum() >= max(MANY_OUTLIERS * len(seen), 5):
        return f"had over {MANY_OUTLIERS:.0%} of its readings {advice}"
    excess = np.sum(seen.values[is_outlier] - np.median(seen.values))
    if seen.values.min() >= 0 and is_outlier.sum() >= 3 and excess > MANY_OUTLIERS * seen.values.sum():
        return f"had over {MANY_OUTLIERS:.0%} of its total {advice}"
    return ""
