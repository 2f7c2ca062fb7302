"""The effect of an event, against a forecast of what would have happened without it."""

import textwrap
from dataclasses import dataclass
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd

from sktime_bdlm._checks import check_probability, check_size
from sktime_bdlm._typing import Array
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.base.overview import number
from sktime_bdlm.base.with_forecasts import generator
from sktime_bdlm.components.events import IGNORE, STOP, is_ignored
from sktime_bdlm.evaluation.placebos import horizon_of, interval_factor, placebo_table
from sktime_bdlm.rolling.checks import check_frames
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.layout import Layout

_N_PATHS = 4000
# With fewer placebo windows than this, the interval rests mostly on the model.
_FEW_PLACEBOS = 3


@dataclass(frozen=True, eq=False, repr=False)
class CausalImpact:
    """The result of `causal_impact`.

    Attributes
    ----------
    table : pandas.DataFrame
        For each time of the window: ``observed``, and ``counterfactual``, ``effect`` and ``cumulative_effect``, each
        with its ``_lower`` and ``_upper``. At a missing reading the effect is undefined, and adds nothing to the
        cumulative effect.
    total : pandas.Series
        The summed effect's ``estimate``, ``lower`` and ``upper``; ``relative``, which is the estimate as a share of
        the counterfactual total if y is never negative; and the two-sided ``p_value``.
    placebo : pandas.DataFrame
        The placebo tests, which repeat the analysis before the event. For each earlier window of the same length:
        ``start``, ``end``, the summed effect's ``estimate``, ``lower`` and ``upper`` before any adjustment by
        ``interval_factor``, the estimate in standard deviations as ``z``, and ``shows_effect``.
    interval_factor : float
        The factor by which the model's interval for the total effect was widened or narrowed, to match the errors
        in the placebo tests.
    coverage : float
    before : pandas.Series
        The readings before the window.
    controls : list
        The names of the columns of X.
    forecaster : forecaster
        The clone that was fitted to the readings before the window.
    """

    table: pd.DataFrame
    total: pd.Series
    placebo: pd.DataFrame
    interval_factor: float
    coverage: float
    before: pd.Series
    controls: list[Any]
    forecaster: FilterForecaster

    def __repr__(self) -> str:
        return f"CausalImpact({', '.join(f'{name}={figure:.4g}' for name, figure in self.total.items())})"

    def summary(self) -> str:
        """The result in a few sentences, with the assumptions that it rests on."""
        paragraphs = self._finding(), self._placebo_check(), self._assumptions()
        return "\n\n".join(textwrap.fill(paragraph, 100, break_on_hyphens=False) for paragraph in paragraphs)

    def _finding(self) -> str:
        (estimate, lower, upper, relative, p_value), readings = self.total, self.table["observed"].dropna()
        (first, last), observed = self.table.index[[0, -1]].astype(str), readings.sum()
        share = ""
        if np.isfinite(relative):
            bounds = [observed / (observed - bound) - 1 for bound in (lower, upper) if observed > bound]
            share = f" That is {relative:+.1%}" + (f" ({bounds[0]:+.1%} to {bounds[1]:+.1%})." if bounds[1:] else ".")
        verdict = (
            "The interval holds zero, so these data do not show an effect. Nor do they rule out one within it."
            if lower <= 0 <= upper
            else f"The interval excludes zero, so chance is an unlikely cause of the {'rise' if lower > 0 else 'fall'}."
        )
        return (
            f"From {first} to {last}, the {len(readings):,} readings total {number(observed)}. Without the event they "
            f"would have totalled about {number(observed - estimate)}. The effect is {number(estimate)}, with a "
            f"{100 * self.coverage:g}% interval from {number(lower)} to {number(upper)}.{share} {verdict} "
            f"The p-value is {'below 0.001' if p_value < 0.001 else f'{p_value:.2g}'}."
        )

    def _placebo_check(self) -> str:
        if self.placebo.empty:
            return "The earlier data hold no window of this length for a placebo test, so the interval is unchecked."
        return (
            f"The model alone showed an effect in {self.placebo['shows_effect'].sum()} of {len(self.placebo)} earlier "
            f"windows without the event. To match its errors there, the interval was made {self.interval_factor:.2f} "
            "times as wide."
        )

    def _assumptions(self) -> str:
        if not self.controls:
            return (
                "This assumes that the series would have gone on as before, and that nothing else changed at the same "
                "time. There are no control series, so any other change counts as part of the effect."
            )
        names = ", ".join(map(str, self.controls[:8])) + ", and others" * (len(self.controls) > 8)
        return (
            f"This assumes that the event did not affect the controls ({names}), that the series would have gone on "
            "following them as before, and that nothing else changed the series alone at the same time."
        )


def causal_impact(
    forecaster: FilterForecaster,
    y: Frame,
    X: Frame | None = None,
    *,
    start: Any,
    end: Any = None,
    coverage: float = 0.95,
    random_state: Any = None,
) -> CausalImpact:
    """Estimate the causal effect of an event, as the readings minus a counterfactual forecast from before it.

    As a placebo test, the analysis is repeated in up to twenty earlier windows of the same length. The intervals
    are widened if the forecast errors in those windows are larger than the model expects, and narrowed if they are
    smaller.

    Parameters
    ----------
    forecaster : forecaster of this package
        It is not changed. A clone is fitted to the rows before ``start``.
    y : pandas.Series or pandas.DataFrame with one column
        The readings, before and after the event.
    X : pandas.DataFrame, optional
        Control series and other regressors, over the whole of y. The event must not affect them.
    start : time label
        The first time that the event may affect.
    end : time label, optional
        The last time of the window in which the effect is measured, written as in `Intervention`. By default it is
        the last time of y.
    coverage : float, default=0.95
        The probability of the intervals for the counterfactual and the effects.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    CausalImpact

    References
    ----------
    Brodersen, Gallusser, Koehler, Remy and Scott (2015). Inferring causal impact using Bayesian structural time-series
    models. Annals of Applied Statistics.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sktime_bdlm import AutoBDLM, causal_impact
    >>> y = pd.Series(np.random.default_rng(0).normal(100, 2, 120)) + 10 * (np.arange(120) >= 110)
    >>> total = causal_impact(AutoBDLM(), y, start=110, random_state=0).total
    >>> bool(0 < total["lower"] < 100 < total["upper"])
    True
    """
    if not isinstance(forecaster, FilterForecaster):
        raise TypeError(f"causal_impact needs the joint paths of a forecaster of sktime_bdlm, not {forecaster!r:.60}.")
    check_frames(y, X)
    levels, rng = 0.5 + check_probability("coverage", coverage) * np.array([-0.5, 0.5]), generator(random_state)
    before, window = _split(y, start, end, forecaster.step)
    X = None if X is None else pd.DataFrame(X)
    _check_controls(X, before, window, forecaster)
    check_size(len(window) * _N_PATHS)
    model = forecaster.clone().fit(before, X=X)
    before, window = _without_events(model, before, window)
    expected, paths = (
        model.predict(horizon_of(window), X),
        model.sample(horizon_of(window), X, _N_PATHS, rng).to_numpy(),
    )
    placebo = placebo_table(forecaster, before, X, len(window), levels, rng)
    if len(placebo) < _FEW_PLACEBOS:
        warn(
            f"The rows before start hold only {len(placebo)} placebo window(s) of {len(window):,} rows, so the "
            "interval is hardly checked and may be too narrow. Give a longer history, or an earlier end.",
            stacklevel=2,
        )
    factor, is_read = interval_factor(placebo, before, len(window), levels), window.notna().to_numpy()
    # The errors that last are the ones that a model misjudges, so only each path's mean error is rescaled.
    means = paths[is_read].mean(axis=0)
    paths = np.maximum(paths + (factor - 1) * (means - means.mean()), 0.0 if paths.min() >= 0 else -np.inf)
    table, total = _effects(window, expected.to_numpy(), paths, levels)
    if before.min() < 0 or not before.any():
        total["relative"] = np.nan
    return CausalImpact(table, total, placebo, factor, coverage, before, [] if X is None else list(X), model)


def _split(y: Frame, start: Any, end: Any, step: Any) -> tuple[pd.Series, pd.Series]:
    """The readings before the window, and those within it."""
    layout = Layout.before(y, step)
    if y.index.nlevels > 1 or len(layout.columns) > 1:
        raise ValueError("causal_impact takes one series as y. Give the control series as the columns of X.")
    if not y.index.is_unique:
        raise ValueError("y has several readings at one time. Sum or average them first.")
    readings, clock = (y.iloc[:, 0] if y.ndim == 2 else y).astype(float), layout.clock
    if np.ndim(start) or np.ndim(end) or start is None:
        raise ValueError("start and end are each one time, like those in the index of y.")
    times, (first,) = clock.times(clock.ticks(readings.index, "y")), clock.times_of("start", start)
    last = np.inf if end is None else clock.end_of("end", end)
    before, window = readings[times < first], readings[(times >= first) & (times <= last)]
    for part, where in ((before, f"before start={start!r}"), (window, f"from start={start!r} to end={end!r}")):
        if not part.count():
            raise ValueError(f"y has no readings {where}. It runs from {y.index[0]} to {y.index[-1]}.")
    if times[-1] + 1 <= last < np.inf:
        warn(f"y ends at {y.index[-1]}, before end={end!r}, so the window ends there too.", stacklevel=3)
    return before, window


def _without_events(model: FilterForecaster, before: pd.Series, window: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The readings with NaN where the fitted model ignores them. No other event may stand for the one under study."""
    (track,), clock = model._panel.tracks.values(), model._panel.clock
    earlier, times = (clock.times(clock.ticks(part.index, "y")) for part in (before, window))
    starts = [event.start for event in track.events if event.kind != IGNORE and earlier[-1] < event.start <= times[-1]]
    if starts and starts[0] <= times[0]:
        raise ValueError("The forecaster declares an event at start, which would become the counterfactual. Drop it.")
    if starts:
        warn(
            "The forecaster declares an event within the window, which counts as part of the counterfactual.",
            stacklevel=3,
        )
    if any(event.kind == STOP for event in track.breaks):
        raise ValueError(
            "y has stood at zero just before start. If that was a stock-out or an outage, declare it with "
            "Intervention(start, end, kind='ignore')."
        )
    window = window.mask(is_ignored(track.events, times))
    if not window.count():
        raise ValueError("Every reading from start to end lies in a period to ignore. Shorten that intervention.")
    return before.mask(is_ignored([*track.events, *track.breaks], earlier)), window


def _check_controls(X: pd.DataFrame | None, before: pd.Series, window: pd.Series, forecaster: FilterForecaster) -> None:
    if X is None:
        return
    if not forecaster.get_tag("capability:exogenous"):
        raise ValueError(f"{type(forecaster).__name__} takes no X, so it cannot use controls. Use AutoBDLM.")
    if X.index.dtype == window.index.dtype and not window.index.isin(X.index).all():
        raise ValueError(f"X has no row for {window.index.difference(X.index)[0]}. The controls must cover the window.")
    if (is_new := (X[X.index.isin(before.index)].nunique() == 1) & (X.nunique() > 1)).any():
        warn(
            f"Column {is_new.idxmax()!r} of X is constant before start, so its effect is unknown and blurs that of the "
            "event. If it marks the event itself, drop it.",
            stacklevel=3,
        )


def _effects(window: pd.Series, expected: Array, paths: Array, levels: Array) -> tuple[pd.DataFrame, pd.Series]:
    """The table and the total of a `CausalImpact`, from the mean and (times, paths) draws of the counterfactual."""
    observed = window.to_numpy()
    effects, columns = observed[:, None] - paths, {"observed": observed}
    sums = np.nancumsum(effects, axis=0)
    for name, estimate, draws in (
        ("counterfactual", expected, paths),
        ("effect", observed - expected, effects),
        ("cumulative_effect", np.nancumsum(observed - expected), sums),
    ):
        lower, upper = np.quantile(draws, levels, axis=1)
        columns |= {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}
    estimate, lower, upper = (columns[f"cumulative_effect{side}"][-1] for side in ("", "_lower", "_upper"))
    usual, tail = np.nansum(observed) - estimate, min(np.sum(sums[-1] <= 0), np.sum(sums[-1] >= 0))
    total = {
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
        "relative": estimate / usual if usual > 0 else np.nan,
    }
    return pd.DataFrame(columns, window.index), pd.Series(
        total | {"p_value": min(2 * (tail + 1) / (_N_PATHS + 1), 1.0)}
    )
