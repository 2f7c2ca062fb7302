"""The forecast of each series, in the two forms that reliability needs: distributions and joint paths."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.components.events import DATUM, Event
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.curve import Curve
from sktime_bdlm.estimation.training_data import usual_gap
from sktime_bdlm.rolling.checks import chosen
from sktime_bdlm.rolling.sources import Source, sources
from sktime_bdlm.rolling.unwrap import layout_of, one_pass_panel
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import split
from sktime_bdlm.series.layout import Key, Layout
from sktime_bdlm.series.panel import Panel, XByInstance
from sktime_bdlm.series.track import Track

# Levels come no closer to 1 than about Φ(8.2), and there they are coarse, so scores are taken from them.
_UPPER = np.unique(special.ndtr(np.linspace(0, 8.2, 83)))
_LEVELS = np.union1d(1 - _UPPER, _UPPER)


class Outlook(NamedTuple):
    """One series over a horizon."""

    ticks: Integers
    law: Distribution
    sample: Callable[[int, np.random.Generator], Array]  # (times, paths), given their number and a generator
    track: Track | None  # if a forecaster of ours is behind the series
    convert: Callable[[Array], Array] | None = None  # `in_own_units`, if a pipeline stands around the track

    def in_own_units(self, errors: Array) -> Array:
        """Errors of the track's forecasts, as departures from the first forecast of this outlook."""
        return errors if self.convert is None else self.convert(errors)

    def is_unbroken(self, clock: Clock) -> bool:
        """Whether the horizon holds about every reading, so that a cluster of outliers falls within it as a whole."""
        times = np.empty(0) if self.track is None else self.track.rows.observed().times
        return len(self.ticks) > 1 and usual_gap(clock.times(self.ticks)) < 1.5 * usual_gap(times)

    def datum(self, clock: Clock) -> tuple[float, float]:
        """The mean and the variance of what the declared changes of datum add to the readings over the horizon."""
        if self.track is None or self.track.filter is None:
            return 0.0, 0.0
        events = [event for event in self.track.events if event.kind == DATUM]
        sizes, times = self.track.filter.event_sizes() if events else {}, clock.times(self.ticks)
        moments = [sizes[event.key][:2] for event in events if event.key in sizes and event.covers(times).any()]
        is_partial = any(event.key in sizes and np.ptp(1 * event.covers(times)) for event in events)
        if is_partial or (moments and self.convert is not None):
            raise ValueError(
                "The reliability index cannot be corrected for an intervention of the kind 'datum' through a "
                "pipeline, or if fh holds times both before and after a past change of datum. Use the forecaster "
                "itself, with times on one side of the change."
            )
        mean, variance = sum(moments, np.zeros(2))
        return float(mean), float(variance)


def look_ahead(forecaster: BaseForecaster, fh: Any, X: Any) -> tuple[Layout, dict[Key, Outlook]]:
    """The layout of a forecaster's series, and the outlook of each."""
    forecaster = chosen(forecaster)
    if one_pass_panel(forecaster) is not None:
        return forecaster._panel.layout, dict(_from_filters(forecaster, fh, X))
    # sktime's predict methods store their horizon, hence the copy.
    answer = deepcopy(forecaster).predict_quantiles(fh=fh, X=X, alpha=_LEVELS.tolist())
    answer = answer.where(np.isfinite(answer))
    medians = answer.xs(0.5, axis=1, level=-1)
    layout, behind, outlooks = layout_of(forecaster, medians), sources(forecaster, medians), {}
    for column in layout.columns:
        for instance, (ticks, table) in split(answer[column], "The forecast", layout.clock).items():
            curve = Curve(special.ndtri(_LEVELS), table)
            source = behind.get((instance, column))
            sample = partial(_transformed_paths, source, ticks, curve)
            convert = partial(_transformed_errors, source, ticks[:1], curve[:1])
            outlooks[instance, column] = Outlook(ticks, curve, sample, source and source.track, convert)
    return layout, outlooks


def _from_filters(forecaster: FilterForecaster, fh: Any, X: Any) -> Iterator[tuple[Key, Outlook]]:
    panel = forecaster._panel
    panel = panel.told({key: own for key, track in panel.tracks.items() if (own := _cancelled(track, panel.clock))})
    ticks, _, X = forecaster._resolve_horizon(fh, X)
    law, regressors = panel.forecast(ticks, X), panel.regressors(X, is_future=True)
    for i, key in enumerate(panel.tracks):
        marginals = law[i * len(ticks) : (i + 1) * len(ticks)]
        yield key, Outlook(ticks, marginals, partial(_paths, panel, key, ticks, regressors), panel.tracks[key])


def _cancelled(track: Track, clock: Clock) -> list[Event]:
    """The changes of datum that have yet to happen, with a size of zero. They would say nothing of the structure."""
    now = clock.times(np.array([track.cutoff]))[0]
    return [replace(event, mean=0.0, std=0.0) for event in track.events if event.kind == DATUM and event.start > now]


def _paths(
    panel: Panel, key: Key, ticks: Integers, regressors: XByInstance, n_paths: int, rng: np.random.Generator
) -> Array:
    paths = panel.sample({key: panel.future(key, ticks, regressors, warn=False)}, n_paths, rng)
    return paths.get(key, np.full((len(ticks), n_paths), np.nan))


def _transformed_paths(
    source: Source | None, ticks: Integers, curve: Curve, n_paths: int, rng: np.random.Generator
) -> Array:
    """Paths with the ranks of the inner forecaster's, and the quantiles of the pipeline around it."""
    if source is None:
        raise TypeError("A first crossing needs joint paths. Use a forecaster of sktime_bdlm, or a pipeline of one.")
    if (current := source.track.filter) is None:
        return np.full((len(ticks), n_paths), np.nan)
    rows = source.blank(ticks)
    law, paths = current.forecast(rows), current.sample(rows, n_paths, rng)
    return curve.at(np.array([law[np.full(n_paths, t)].normal_score(draws) for t, draws in enumerate(paths)]))


def _transformed_errors(source: Source | None, tick: Integers, curve: Curve, errors: Array) -> Array:
    """How far some errors of the inner forecaster would move the pipeline's forecast of one time."""
    if source is None or source.track.filter is None:
        return errors
    law = source.track.filter.forecast(source.blank(tick))
    scores = Curve(curve.scores, law.quantiles(_LEVELS) - law.mean()).normal_score(np.append(0.0, errors)[None])
    values = curve.at(scores)[0]
    return np.asarray(values[1:] - values[0])
