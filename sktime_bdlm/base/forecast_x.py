"""The parameter ``forecast_X``: a model for each regressor whose future is unknown."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sktime_bdlm._checks import as_list
from sktime_bdlm.base.panel_fit import Builder
from sktime_bdlm.components.specs import Autoregressive, Fourier, trend_named
from sktime_bdlm.estimation.training import FitSettings, Training
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.uncertain_x import UncertainX, column_rows, first_linear, with_gaps_forecast
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.panel import Panel


def unknown_columns(forecast_X: Any, panel: Panel) -> tuple[int, ...]:
    """The positions of the columns that ``forecast_X`` names."""
    if isinstance(forecast_X, bool | np.bool_):
        names = [*panel.categories, *panel.x_columns] if forecast_X else []
    else:
        names = as_list(forecast_X)
    for name in names:
        if name in panel.categories:
            raise ValueError(f"Column {name!r} of X holds categories, which cannot be forecast. List the others.")
        if name not in panel.x_columns:
            raise ValueError(f"forecast_X names {name!r:.60}, but the columns of X are {list(panel.x_columns)!r:.100}.")
    return tuple(column for column, name in enumerate(panel.x_columns) if name in names)


def regressor_filter(rows: Rows, clock: Clock) -> Filter:
    """One robust linear model, with whatever trend and seasons a regressor shows."""
    parts = {"level": trend_named("auto"), "seasonal": Fourier(shrink=True), "autoregression": Autoregressive(2)}
    settings = FitSettings(
        parts, clock.to_steps, clock.calendar(), obs_var="track", variance_discount=0.98, outliers="downweight"
    )
    training = Training(settings, rows)
    return training.start(training.estimate())


class WithForecastX:
    """Builds the filters of some columns of X, and around them the filter of y."""

    def __init__(self, of_y: Builder, of_x: Callable[[Rows, Clock], Filter], columns: tuple[int, ...]) -> None:
        self.of_y, self.of_x, self.columns = of_y, of_x, columns

    def _x_filters(self, rows: Rows, clock: Clock) -> dict[int, Filter]:
        filters = {}
        for column in self.columns:
            try:
                filters[column] = self.of_x(column_rows(rows, column).from_first_reading(), clock)
            except ValueError as error:
                raise ValueError(f"Column {rows.x_names[column]!r} of X cannot be forecast. {error}") from error
        return filters

    def _wrap(self, rows: Rows, clock: Clock, build: Callable[[Rows], Filter]) -> Filter:
        x_filters = self._x_filters(rows, clock)
        filled, after = with_gaps_forecast(rows, x_filters)
        settled = {column: first_linear(current) for column, current in after.items()}
        correlation = _correlation(rows, x_filters)
        return UncertainX(build(filled), x_filters, settled, correlation, rows.x_names, float(rows.times[0]) - 1)

    def build(self, rows: Rows, clock: Clock) -> Filter:
        """As `Builder.build`."""
        return self._wrap(rows, clock, lambda filled: self.of_y.build(filled, clock))

    def rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        """As `Builder.rebuild`."""
        assert isinstance(start, UncertainX)
        return self._wrap(rows, clock, lambda filled: self.of_y.rebuild(start.inner, filled, clock))


def _correlation(rows: Rows, x_filters: dict[int, Filter]) -> np.ndarray:
    """The correlation of the columns' one-step errors, drawn slightly towards none."""
    if len(x_filters) == 1:
        return np.ones((1, 1))
    scores = [own.advance(column_rows(rows, j))[1].normal_score(rows.X[:, j]) for j, own in x_filters.items()]
    z = np.nan_to_num(scores).clip(-3, 3)
    products = z @ z.T + 0.1 * np.eye(len(z))
    return products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
