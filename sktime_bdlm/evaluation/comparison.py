"""A fair table of several forecasters on one series or panel."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._checks import check_choice, check_count
from sktime_bdlm._quiet import quiet
from sktime_bdlm._typing import Integers
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.evaluation.backtesting import backtest, forecast_plan
from sktime_bdlm.evaluation.ranking import rank_over_series
from sktime_bdlm.evaluation.score_table import LATER_COLUMNS, score_series
from sktime_bdlm.evaluation.scores import CRPS_LEVELS, LEVELS, NO_SCORES
from sktime_bdlm.evaluation.sktime_metrics import levels_of, named_metrics
from sktime_bdlm.rolling.checks import check_frames
from sktime_bdlm.rolling.plan import make_plan, steps_of
from sktime_bdlm.rolling.regular_grid import BEGINNING, Feed, ticks_in
from sktime_bdlm.rolling.update_loop import fit_copy
from sktime_bdlm.series.clock import Clock, tick_unit, ticks_of
from sktime_bdlm.series.frames import Frame, relabel, split, time_labels
from sktime_bdlm.series.labels import key_columns
from sktime_bdlm.series.layout import Layout
from sktime_bdlm.series.notices import warn_of

_WARM_UP_READINGS = 40
_ENDS_EARLY = "has no row after initial_window, and is left out of the comparison."


def compare(
    forecasters: Mapping[Any, BaseForecaster],
    y: Frame,
    X: Frame | None = None,
    *,
    initial_window: int,
    fh: Any,
    step_length: int = 1,
    progress: bool = True,
    scoring: Any = None,
    sp: int = 1,
    by_series: bool = True,
) -> pd.DataFrame:
    """Fit each forecaster to the start of y, backtest it on the rest, and score all on the same targets.

    A forecaster whose ``update`` ignores new observations is refitted at each origin. A forecaster that cannot
    handle missing values is trained on linearly interpolated data, and each later missing value is replaced by its
    forecast. A warning names the forecaster in either case.

    Parameters
    ----------
    forecasters : dict
        Any sktime forecasters by name. Clones are fitted, so they are not changed.
    y : pandas.Series or pandas.DataFrame
        A series or a panel.
    X : pandas.DataFrame, optional
        The regressors, which are taken as known in advance.
    initial_window : int
        How many rows to train on. With a MultiIndex, how many distinct times.
    fh : int, list, duration or relative ForecastingHorizon
        The steps ahead, in the step of y's index. A whole number n means steps 1 to n.
    step_length : int, default=1
        With a value n, only every nth origin is used. Avoid a multiple of the seasonal period, which would put all
        origins at the same phase of the season.
    progress : bool, default=True
        Whether to show a progress bar, if tqdm is installed and stderr is a terminal.
    scoring : sktime metric or list of them, optional
        Each adds a column under its name, over all the forecasts together. A scaled metric gets the training
        readings as ``y_train``, and a relative metric gets the naive forecast (the last reading) as its benchmark.
    sp : int, default=1
        The seasonal period of ``mase``, in steps: errors are scaled by the in-sample error of the naive forecast at
        this lag. It does not affect the forecasters.
    by_series : bool, default=True
        With False, the result ranks the forecasters over all the series of a panel.

    Returns
    -------
    pandas.DataFrame
        A row for each name, and on a panel for each series and name. The columns are ``mae``,
        ``rmse``, ``nrmsd`` (the RMSE divided by the range of the targets), ``pinball`` (the mean loss over the nine
        deciles), ``coverage`` (the observed share of readings inside the 95% interval), ``width`` (the mean width
        of that interval), ``n`` (the number of forecasts scored), ``fit_seconds`` and ``predict_seconds``. Scores
        of intervals are NaN for a forecaster without any. A panel's seconds are shared equally among its series.

        Then come ``mase``, ``crps``, and how far each forecaster is behind the best: ``mae_diff`` and
        ``pinball_diff``, each with the ends ``_lower`` and ``_upper`` of a 95% interval that allows for
        overlapping forecasts. The interval is that of a Diebold–Mariano test. If its lower end is not above zero,
        the difference is not significant. If the test period is shorter than twice ``fh``, the interval is
        unbounded.

        With ``by_series=False`` there is one row for each name, best first: by pinball loss if all forecasters
        have intervals, or else by MAE. Each series counts equally, whatever its size. ``mae_rank`` and
        ``pinball_rank`` are mean ranks, from 1 for the best. ``mae_ratio`` and ``pinball_ratio`` are geometric
        means, across series, of the loss divided by the loss of the forecaster that is best overall. In these
        ratios, a loss is raised to at least a hundredth of the worst loss on the same series. The ratios' 95%
        intervals, ``_lower`` and ``_upper``, take the series to be independent. ``mase`` and the columns of
        ``scoring`` are means over the series, ``n_series`` counts the series, ``coverage`` is over all ``n``
        forecasts, and the seconds are totals.

    Examples
    --------
    >>> from sktime_bdlm import CyclicalBDLM, compare
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, X = make_bridge_strain(400)
    >>> models = {"default": CyclicalBDLM(sp=24), "published": CyclicalBDLM.as_published(sp=24)}
    >>> table = compare(models, y, X, initial_window=300, fh=6)
    >>> table["pinball"].idxmin()
    'default'
    """
    _check_forecasters(forecasters)
    check_frames(y, X)
    metrics, sp = named_metrics(scoring), check_count("sp", sp, 1)
    check_choice("by_series", by_series, (True, False))
    levels = np.unique(np.concatenate([LEVELS, CRPS_LEVELS, *map(levels_of, metrics.values())]))
    layout = _layout(y, initial_window)
    y, steps = _trained_series(y, layout), steps_of(fh, layout.clock)
    if not all(isinstance(forecaster, FilterForecaster) for forecaster in forecasters.values()):
        y, X = _as_periods(layout.clock, y, X)
        layout = _layout(y, initial_window)
    plan = make_plan(layout, y, steps, step_length)
    if all(np.isnan(pairs.truth).all() for pairs in plan.values()):
        raise ValueError("No reading lies within fh of an origin. Shorten initial_window, or change fh.")
    warn_of((layout.name_of(key), _ENDS_EARLY) for key in layout.cutoffs if key not in plan)
    training = y[ticks_in(layout.clock, y) <= layout.cutoff]

    results, seconds = {}, {}
    for name in _with_progress(list(forecasters), progress):
        _warm_up(forecasters[name], training, X)
        with _blamed_on(name):
            started = perf_counter()
            fitted = _fit(forecasters[name], layout.clock, training, X, steps)
            middle = perf_counter()
            results[name] = forecast_plan(name, fitted, layout, y, X, plan, levels, may_refit=True)
        spent = {"fit_seconds": middle - started, "predict_seconds": perf_counter() - middle}
        seconds[name] = {column: total / len(plan) for column, total in spent.items()}

    rows, series = [], dict(layout.series_in(y))
    for key, pairs in plan.items():
        forecasts = {name: by_series[key] for name, by_series in results.items()}
        scores = score_series(forecasts, pairs, series[key], layout.cutoff, layout.clock, sp, metrics)
        rows += [scores[name] | seconds[name] for name in forecasters]
    labels = key_columns(layout, [key for key in plan for _ in forecasters])
    labels["forecaster"] = list(forecasters) * len(plan)
    columns = [*NO_SCORES, *spent, *LATER_COLUMNS, *metrics]
    table = pd.DataFrame(rows, labels.set_index(list(labels)).index, columns)
    return table if by_series else rank_over_series(table, list(forecasters), list(metrics))


def _check_forecasters(forecasters: Any) -> None:
    if not isinstance(forecasters, Mapping) or not forecasters:
        raise TypeError("forecasters must be a dict of sktime forecasters by name, with at least one entry.")
    for name, forecaster in forecasters.items():
        if not isinstance(forecaster, BaseForecaster):
            raise TypeError(f"forecasters[{name!r}] must be an instance of an sktime forecaster: {forecaster!r:.60}.")


def _layout(y: Frame, initial_window: int) -> Layout:
    """The layout in which every series has the end of the training window as its cutoff."""
    split(y, "y")
    ticks = ticks_of(labels := y.index.get_level_values(-1), tick_unit(labels))
    times = ticks if y.index.nlevels == 1 else np.unique(ticks)
    if check_count("initial_window", initial_window, 1) >= len(times):
        raise ValueError(f"initial_window={initial_window} leaves none of the {len(times)} times to test. Shorten it.")
    training = y.iloc[:initial_window] if y.index.nlevels == 1 else y[ticks <= times[initial_window - 1]]
    layout = Layout.before(training, None)
    return replace(layout, cutoffs=dict.fromkeys(layout.cutoffs, int(ticks_in(layout.clock, training).max())))


def _trained_series(y: Frame, layout: Layout) -> Frame:
    """The series of a panel that begin within the training window, with a warning of any others."""
    late = {key: None for key, _ in layout.series_in(y, may_be_new=True) if key not in layout.cutoffs}
    warn_of((layout.name_of(key), "begins after initial_window, and is left out of the comparison.") for key in late)
    return y[~pd.MultiIndex.from_frame(y.index.to_frame().iloc[:, :-1]).isin([key[0] for key in late])] if late else y


def _as_periods(clock: Clock, y: Frame, X: Frame | None) -> tuple[Frame, Frame | None]:
    """Monthly, quarterly or yearly dates as periods, since sktime's seasonal forecasters fail on most such dates."""
    if not (clock.on_calendar and clock.duration is not None and getattr(clock.labels, "tz", None) is None):
        return y, X
    freq = {1: "M", 3: "Q", 12: "Y"}.get(round(clock.duration.days / 30.44))
    labels = [time_labels(frame) for frame in (y, X) if frame is not None]
    if freq is None or not all(isinstance(own, pd.DatetimeIndex) and own.to_period(freq).is_unique for own in labels):
        return y, X
    return relabel(y, labels[0].to_period(freq)), None if X is None else relabel(X, labels[1].to_period(freq))


def _fit(forecaster: BaseForecaster, clock: Clock, y: Frame, X: Frame | None, steps: Integers) -> BaseForecaster:
    if isinstance(forecaster, FilterForecaster):
        return forecaster.clone().fit(y, X=X)
    feed = Feed.of(clock, y, X if forecaster.get_tag("capability:exogenous") else None)
    return fit_copy(forecaster, *feed.between(BEGINNING, ticks_in(clock, y).max()), steps)


def _warm_up(forecaster: BaseForecaster, y: Frame, X: Frame | None) -> None:
    """Run our models on a few readings, so that compiling kernels and importing torch are not timed."""
    parts = (forecaster, *forecaster.get_params().values())
    first = y if y.ndim == 1 else y.iloc[:, 0]
    few = first.dropna().iloc[:_WARM_UP_READINGS]
    for part in (part for part in parts if isinstance(part, FilterForecaster)):
        # Whatever is wrong with the model or the data, the real fit will say.
        with quiet(), suppress(ValueError, TypeError):
            backtest(part.clone().fit(few.iloc[:-1], X=X), few, X)


@contextmanager
def _blamed_on(name: Any) -> Iterator[None]:
    """Say which forecaster an error came from."""
    try:
        yield
    except Exception as error:
        if type(error) in (ValueError, TypeError):
            raise type(error)(f"{name} failed: {error}") from error
        error.add_note(f"This came from the forecaster {name}.")
        raise


def _with_progress(names: list[Any], shown: bool) -> Iterator[Any]:
    try:
        from tqdm import tqdm
    except ModuleNotFoundError:
        yield from names
        return
    with tqdm(names, unit="model", leave=False, disable=None if shown else True) as bar:
        for name in bar:
            bar.set_description(str(name))
            yield name
