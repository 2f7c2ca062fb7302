"""Rolling forecasts of any sktime forecaster, by a loop of update and predict."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.distributions.tabulated import Tabulated
from sktime_bdlm.rolling.plan import Plan
from sktime_bdlm.rolling.regular_grid import BEGINNING, Feed, has_gaps, interpolate_gaps, ticks_in
from sktime_bdlm.rolling.unwrap import Member, inner_panel, members
from sktime_bdlm.series.frames import Frame, Instance, columns_of
from sktime_bdlm.series.layout import Key, Layout

_TAKES_GAPS = "capability:missing_values"
# Two threads that record warnings at once would leave them recorded, and so unseen, for good.
_RECORDING = threading.RLock()


def run_loops(
    name: Any,
    forecaster: BaseForecaster,
    layout: Layout,
    y: Frame,
    X: Frame | None,
    plan: Plan,
    levels: Array,
    *,
    may_refit: bool = False,
) -> dict[Key, Tabulated]:
    """Each planned forecast with its quantiles at some rising levels, and a warning for each handicap.

    ``may_refit`` needs y and X to begin with the training data.
    """
    tables = {key: np.full((len(pairs.rows), 1 + len(levels)), np.nan) for key, pairs in plan.items()}
    with each_warning_once():
        for member in members(forecaster, y, X):
            if not (share := _share_of(member, layout, plan)):
                continue
            loop = _Loop(member, layout, share, may_refit)
            if loop.fills_gaps:
                _warn(
                    f"{name} cannot take missing values. It is trained on straight lines across gaps, and given "
                    "its own forecast for each later gap."
                    if may_refit
                    else f"{name} cannot take missing values, so it is given its own forecast for each gap."
                )
            if ignores := loop.ignores_readings():
                _warn(
                    f"{name} ignores new observations in update, so "
                    + (
                        "it is refitted at each origin. That time counts in predict_seconds."
                        if may_refit
                        else "its forecasts rest on the training data alone. Use compare, which refits it."
                    )
                )
            for origin, current in loop.walk(refit=ignores and may_refit):
                loop.record(current, origin, levels, tables)
    return {key: Tabulated(table[:, 0], levels, table[:, 1:]) for key, table in tables.items()}


def fit_copy(forecaster: BaseForecaster, y: Frame, X: Frame | None, fh: Any) -> BaseForecaster:
    """A clone fitted to some data, whose gaps are bridged if it cannot take them."""
    fh = fh if forecaster.get_tag("requires-fh-in-fit") else None
    if forecaster.get_tag(_TAKES_GAPS):
        try:
            return forecaster.clone().fit(y, X=X, fh=fh)
        except ValueError:
            # A reduction claims to take gaps whether or not its regressor does.
            if not has_gaps(y, X):
                raise
    fitted = forecaster.clone().fit(interpolate_gaps(y), X=None if X is None else interpolate_gaps(X), fh=fh)
    return fitted.set_tags(**{_TAKES_GAPS: False})


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Hold warnings back and then give the distinct ones, since a loop would repeat them at every origin."""
    caught: list[warnings.WarningMessage] = []
    try:
        with _RECORDING, warnings.catch_warnings(record=True) as caught:
            yield
    finally:
        for warning in {str(warning.message): warning for warning in caught}.values():
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


def _share_of(member: Member, layout: Layout, plan: Plan) -> Plan:
    """The part of a plan that falls to one member."""
    columns = layout.columns if len(layout.columns) == 1 else columns_of(member.y)
    keys = [(member.prefix + instance, column) for instance in _instances(member.y) for column in columns]
    return {key: plan[key] for key in keys if key in plan and len(plan[key].rows)}


class _Loop:
    """One forecaster on its way through new data."""

    def __init__(self, member: Member, layout: Layout, plan: Plan, with_history: bool) -> None:
        self.forecaster, self.prefix, y, X = member
        self.clock, self.plan, tag = layout.clock, plan, member.forecaster.get_tag
        self.start = min(layout.cutoffs[key] for key in plan)
        self.origins = np.unique(np.concatenate([pairs.origins for pairs in plan.values()]))
        self.wraps_ours = inner_panel(self.forecaster) is not None
        self.fixed_steps = self._fixed_steps() if tag("requires-fh-in-fit") else None
        self.feed = Feed.of(
            self.clock,
            y,
            X if tag("capability:exogenous") else None,
            after=BEGINNING if with_history else self.start,
            beyond=0 if self.fixed_steps is None else int(self.fixed_steps[-1]),
        )
        data = self.feed.between(BEGINNING, ticks_in(self.clock, self.feed.y).max())
        self.fills_gaps = has_gaps(*data) and not (tag(_TAKES_GAPS) and self._survives_a_gap())
        if self.fills_gaps and self.feed.X is not None:
            self.feed = replace(self.feed, X=interpolate_gaps(self.feed.X))

    def _survives_a_gap(self) -> bool:
        """Whether there is still a forecast just after the first missing reading."""
        y = self.feed.between(self.start, self.origins[-1])[0]
        gaps = ticks_in(self.clock, y)[pd.DataFrame(y).isna().any(axis=1)]
        if self.wraps_ours or not len(gaps):
            return True
        ticks = ticks_in(self.clock, self.feed.y)
        question = self._question(gaps.min(), ticks[ticks > gaps.min()].min(keepdims=True))[0]
        try:
            copy = deepcopy(self.forecaster).update(*self.feed.between(self.start, gaps.min()), update_params=False)
            return not has_gaps(copy.predict(**question))
        except ValueError:
            return False

    def _fixed_steps(self) -> Integers:
        """The only horizon that the forecaster will accept."""
        steps = self.forecaster.fh.to_relative(self.forecaster.cutoff).to_numpy()
        if not all(np.isin(pairs.steps, steps).all() for pairs in self.plan.values()):
            raise ValueError(f"The forecaster was fitted for the steps {steps}, and fh has others. Fit it with fh.")
        return steps

    def _targets(self, origin: int) -> dict[Key, slice]:
        """The pairs of each series that have some origin."""
        spans = {key: np.searchsorted(pairs.origins, [origin, origin + 1]) for key, pairs in self.plan.items()}
        return {key: slice(*span) for key, span in spans.items() if span[1] > span[0]}

    def _question(self, origin: int, ticks: Integers | None = None) -> tuple[dict[str, Any], Integers]:
        """The arguments that ask for some rising ticks or else the planned ones, and the ticks of the answer."""
        clock = self.clock
        if ticks is None:
            ticks = np.unique(np.hstack([self.plan[key].targets[span] for key, span in self._targets(origin).items()]))
        if self.fixed_steps is not None:
            fh, ticks = None, clock.shift(origin, self.fixed_steps)
        elif self.feed.is_regular and clock.duration is not None and not self.wraps_ours:
            # sktime miscounts the steps to a date across a change of the clocks.
            fh = ForecastingHorizon(np.round(clock.positions(ticks) - clock.positions(np.array([origin]))).astype(int))
        else:
            fh = ForecastingHorizon(clock.index(ticks), is_relative=False)
        return {"fh": fh, "X": self.feed.between(origin, ticks[-1])[1]}, ticks

    def walk(self, refit: bool) -> Iterator[tuple[int, BaseForecaster]]:
        """Each origin, with a copy of the forecaster that knows the readings up to it."""
        current, after = deepcopy(self.forecaster), self.start
        for origin in self.origins:
            if origin > after and refit:
                current = fit_copy(current, *self.feed.between(BEGINNING, origin), self.fixed_steps)
            elif origin > after:
                self._absorb(current, after, origin)
            yield origin, current
            after = origin

    def _absorb(self, current: BaseForecaster, after: int, until: int) -> None:
        y, X = self.feed.between(after, until)
        if not (self.fills_gaps and has_gaps(y)):
            current.update(y, X=X, update_params=False)
            return
        for tick in np.unique(ticks_in(self.clock, y)):
            y, X = self.feed.between(after, tick)
            if has_gaps(y):
                question, ticks = self._question(after, np.array([tick]))
                guess, columns = current.predict(**question), columns_of(y)
                guesses = [
                    [_block(guess, instance, name, len(ticks))[0, 0] for name in columns] for instance in _instances(y)
                ]
                y = y.where(y.notna(), np.reshape(guesses, (-1, *y.shape[1:])))
            current.update(y, X=X, update_params=False)
            after = tick

    def ignores_readings(self) -> bool:
        """Whether the last origin's forecasts stay the same when the readings that lead up to it are changed."""
        y, X = self.feed.between(self.start, self.origins[-1])
        if self.wraps_ours or not y.notna().to_numpy().any():
            return False
        y = interpolate_gaps(y).fillna(0.0) if self.fills_gaps else y
        # Readings only rise, so that a model of positive data still takes them.
        size = np.nanmax(np.abs(y.to_numpy(dtype=float))) or 1.0
        changed = y + size * np.random.default_rng(0).uniform(0.1, 0.2, y.shape)
        question = self._question(self.origins[-1])[0]
        first, second = (
            deepcopy(self.forecaster).update(version, X=X, update_params=False).predict(**question)
            for version in (y, changed)
        )
        return bool(first.equals(second))

    def record(self, current: BaseForecaster, origin: int, levels: Array, tables: dict[Key, Array]) -> None:
        """Write an origin's point forecasts and quantiles into each series' table."""
        question, ticks = self._question(origin)
        answers = {0: current.predict(**question)}
        if len(levels) and current.get_tag("capability:pred_int"):
            answers[1] = current.predict_quantiles(**question, alpha=levels.tolist())
        for key, span in self._targets(origin).items():
            rows = np.searchsorted(ticks, self.plan[key].targets[span])
            for first, answer in answers.items():
                block = _block(answer, key[0][len(self.prefix) :], key[1], len(ticks))
                tables[key][span, first : first + block.shape[1]] = block[rows]


def _instances(frame: Frame) -> list[Instance]:
    if frame.index.nlevels == 1:
        return [()]
    return list(frame.index.droplevel(-1).unique().to_frame().itertuples(index=False, name=None))


def _block(answer: Frame, instance: Instance, column: Any, n_times: int) -> Array:
    """(times, outputs) one series' part of what a predict method returned."""
    if isinstance(answer, pd.DataFrame) and answer.columns.get_level_values(0).nunique() > 1:
        answer = answer[column]
    for label in instance:
        answer = answer.xs(label)
    return answer.to_numpy(dtype=float).reshape(n_times, -1)
