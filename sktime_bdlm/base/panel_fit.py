"""Fitting and re-estimating the series of a panel."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sktime_bdlm._limits import MAX_VALUE, MIN_X
from sktime_bdlm.base.batches import map_series
from sktime_bdlm.components.events import STOP
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.interventions import with_declared
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.notices import MANY_OUTLIERS, warn_of
from sktime_bdlm.series.panel import Panel
from sktime_bdlm.series.track import FEWEST_TO_REFIT, Track
from sktime_bdlm.series.warm_up import opening_of


class Builder(NamedTuple):
    """How a forecaster makes the filter that stands before some rows."""

    build: Callable[[Rows, Clock], Filter]
    rebuild: Callable[[Filter, Rows, Clock], Filter]


def _fit_track(track: Track, builder: Builder, clock: Clock, labels: dict[str, Any]) -> Track:
    if track.start is not None:
        # Once older rows are gone, learning again from few readings would only lose what the fit knew.
        if np.isfinite(track.forgotten) and (count := len(track.rows.observed())) < FEWEST_TO_REFIT:
            raise ValueError(
                f"Estimating them again needs {FEWEST_TO_REFIT} readings, and max_history keeps {count}. Raise "
                "max_history, or pass update_params=False."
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
    sizes = np.nanmax(np.abs(rows.X), axis=0)
    if (is_tiny := (sizes > 0) & (sizes < MIN_X)).any():
        name, size = labels["x_names"][is_tiny.argmax()], sizes[is_tiny][0]
        raise ValueError(f"Column {name!r} of X reaches only {size:.3g}, too small to square. Change its units.")
    # A last blank row marks the cutoff, which is later than the last reading if the series ends in a gap.
    end = clock.times(np.array([track.cutoff]))
    closed = Rows.join([rows, Rows(end, np.full(1, np.nan), np.full((1, rows.X.shape[1]), np.nan))])
    start = with_declared(lambda usable: builder.build(usable, clock), replace(closed, **labels), track.events)
    return replace(track, history=(rows,), opening=opening_of(rows.observed())).started(start)


def _fitted_or_error(builder: Builder, clock: Clock, labels: dict[str, Any], track: Track) -> Track | ValueError:
    try:
        return replace(_fit_track(track, builder, clock, labels), has_news=False)
    except ValueError as error:
        return error


def fit_tracks(panel: Panel, keys: list[Key], builder: Builder, config: dict[str, Any]) -> Panel:
    """Fit some series, or re-estimate those already fitted. One that fails is named in a warning."""
    tracks = [panel.tracks[key] for key in keys]
    labels = {"x_names": panel.x_columns, "x_sources": panel.x_sources}
    results = list(map_series(partial(_fitted_or_error, builder, panel.clock, labels), tracks, len(keys), config))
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
            "has been zero for unusually long, so it is forecast to stay at zero, with a small chance of resuming "
            "(see get_interventions). If the zeros are temporary, as in a stock-out or an outage, declare them with "
            "Intervention(start, end, kind='ignore')."
        )
    values = after.rows.observed().values if before.filter is None else np.empty(0)
    if len(values) > 1 and np.ptp(values) == 0 and _learns_a_variance(after.filter.describe()):
        return "is constant, so its intervals may be far too narrow. Fit again once it has varied."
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
    advice = (
        "set aside as outliers (see outliers_). If they are real, add a column to X that marks them, or fit with "
        "outliers='keep'."
    )
    if track.filter is not None and not track.filter.weighs_outliers:
        return "has readings that look like faults, and they were set aside (see outliers_)."
    if is_outlier.sum() >= max(MANY_OUTLIERS * len(seen), 5):
        return f"had over {MANY_OUTLIERS:.0%} of its readings {advice}"
    excess = np.sum(seen.values[is_outlier] - np.median(seen.values))
    if seen.values.min() >= 0 and is_outlier.sum() >= 3 and excess > MANY_OUTLIERS * seen.values.sum():
        return f"had over {MANY_OUTLIERS:.0%} of its total {advice}"
    return ""
