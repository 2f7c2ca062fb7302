"""Seasonal ARIMA with regressors: estimated by statsmodels, and run by our own Kalman filter."""

import warnings
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from sktime_bdlm._checks import as_list, check_count, require
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm._plain import value
from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.baselines.common import (
    FEWEST_READINGS,
    LEAST_NOISE,
    centred_regressors,
    on_steps,
    periods_of,
    sizes_of,
    start_filter,
)
from sktime_bdlm.components.blocks import Block, FourierBlock, RegressionBlock
from sktime_bdlm.estimation.sample import spread_of
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.model import LinearModel
from sktime_bdlm.forecasters.base import FilterForecaster
from sktime_bdlm.forecasters.clock import Clock

Order = tuple[int, ...]

_ORDERS: list[Order] = [(2, 0, 1), (1, 1, 1)]
_SEASONAL_ORDERS: list[Order] = [(0, 1, 1), (1, 0, 1)]
_NO_SEASON: Order = (0, 0, 0, 0)
# statsmodels' time grows with the cube of the period. Longer ones are given harmonics, as is usual.
_LONGEST_SEASON, _MOST_HARMONICS = 36, 6
# The estimation window spans at most this many steps for each reading that it may hold.
_STEPS_PER_READING = 10
# statsmodels starts differenced states with 1e6 times the innovation variance. Forecasts near that are no forecasts.
_VAGUE = 1e5


@with_shared_parameters
class SARIMABaseline(FilterForecaster):
    """A regression on the current X with seasonal ARIMA errors. Needs the ``compare`` extra.

    statsmodels maximises the likelihood of the standardised readings, gaps included. By default
    the orders (2, 0, 1) and (1, 1, 1) are each tried with the seasonal orders (0, 1, 1) and (1, 0, 1),
    and the least AIC wins, counted on the readings that all can forecast.

    Parameters
    ----------
    sp : float, str or None, default="auto"
        The period, in steps or as a duration such as ``"1D"``. ``"auto"`` finds it in the
        spectrum, and failing that lets the AIC decide between the calendar's period and none.
        Unless ``seasonal_order`` is given, a period that is fractional, longer than 36 steps or seen
        only about twice is modelled by up to six fixed harmonics.
    order : (p, d, q), optional
        By default chosen by AIC. Fewer than ten readings get a random walk.
    seasonal_order : (P, D, Q) or (P, D, Q, period), optional
        By default chosen by AIC. A period given here overrides ``sp``.

    Examples
    --------
    >>> from sktime_bdlm.baselines import SARIMABaseline
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, X = make_bridge_strain(224, missing=0.1)
    >>> model = SARIMABaseline(order=(1, 0, 0), seasonal_order=(1, 0, 0)).fit(y[:200], X=X)
    >>> model.seasonal_order_
    (1, 0, 0, 24)
    >>> model.predict_interval(fh=24, X=X).shape
    (24, 2)
    """

    def __init__(
        self,
        sp: Any = "auto",
        *,
        order: Any = None,
        seasonal_order: Any = None,
        step: Any = None,
        estimation_window: int = 2000,
        max_history: int | None = None,
    ) -> None:
        self.sp = sp
        self.order = order
        self.seasonal_order = seasonal_order
        self.step = step
        self.estimation_window = estimation_window
        self.max_history = max_history
        super().__init__()

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        count = len(rows.observed())
        if self.order is not None:
            orders = [_check_order("order", self.order, 3)]
        else:
            orders = _ORDERS if count >= FEWEST_READINGS else [(0, 1, 0)]
        seasonal_orders, period = self._seasons(rows, clock, count)
        needs_harmonics = self.seasonal_order is None and seasonal_orders == [_NO_SEASON]
        harmonics = min(_MOST_HARMONICS, int((period or 0) // 2), count // FEWEST_READINGS) if needs_harmonics else 0
        training = _Training(rows, self.estimation_window, period, harmonics)
        return training.start(training.best(list(product(orders, seasonal_orders))))

    def _seasons(self, rows: Rows, clock: Clock, count: int) -> tuple[list[Order], float | None]:
        """The seasonal orders to try, and the period."""
        given = None if self.seasonal_order is None else _check_order("seasonal_order", self.seasonal_order, 3, 4)
        if given is not None and len(given) == 4:
            return [given], given[3] or None
        periods = periods_of(self.sp, rows, clock)
        if given is not None and periods:
            if periods[0] % 1 and self.sp != "auto":
                raise ValueError(f"seasonal_order needs a period of whole steps, and sp gives {periods[0]:g}.")
            return [(*given, round(periods[0]))], round(periods[0])
        # A daily term may earn its place by AIC although the spectrum shows no peak.
        is_guess = not periods and given is None and isinstance(self.sp, str) and self.sp == "auto"
        for period in clock.calendar() if is_guess else periods:
            if period % 1 == 0 and 2 <= period <= min(_LONGEST_SEASON, (count - FEWEST_READINGS) / 2):
                return [(*own, int(period)) for own in _SEASONAL_ORDERS] + [_NO_SEASON] * is_guess, int(period)
        return [_NO_SEASON], next(iter(periods), None)

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        if len(rows.observed()) < FEWEST_READINGS:
            return start
        old = start.describe()
        training = _Training(rows, self.estimation_window, old["sp"], old["n_harmonics"])
        first_guess = np.array(list(old["coefficients"].values()))
        return training.start(training.estimate(old["order"], old["seasonal_order"], first_guess))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{"order": (1, 0, 0)}, {"sp": 2, "order": (0, 1, 0), "seasonal_order": (0, 0, 1)}]


def _check_order(name: str, order: Any, *lengths: int) -> Order:
    if len(as_list(order)) not in lengths:
        raise ValueError(f"{name} must hold three whole numbers, such as (1, 0, 1), not {order!r:.60}.")
    return tuple(check_count(f"Each number in {name}", count, 0) for count in order)


@value("state_space")
class StateSpaceBlock(Block):
    """States with any constant F and G."""

    design: Array
    matrix: Array

    def fill(self, F: Array, column: int, times: Array, features: Array) -> None:
        F[:, column : column + self.size] = self.design

    def transition(self) -> Array:
        return self.matrix


@dataclass(frozen=True)
class _Estimate:
    """One fitted candidate, in standardised units."""

    order: Order
    seasonal_order: Order
    coefficients: dict[str, float]  # those of the regression first
    filtered: Any  # statsmodels' matrices and one-step errors, for an innovation variance of one

    @property
    def n_parameters(self) -> int:
        """The coefficients, the innovation variance, and the mean unless differencing removes it."""
        return len(self.coefficients) + 1 + (self.order[1] + self.seasonal_order[1] == 0)

    @property
    def usable(self) -> Mask:
        """The steps that have both a reading and a forecast."""
        return np.isfinite(self.filtered.forecasts_error[0]) & (self.filtered.forecasts_error_cov[0, 0] < _VAGUE)

    def noise(self, steps: Mask) -> float:
        """The innovation variance that some steps show."""
        squares = self.filtered.forecasts_error[0, steps] ** 2 / self.filtered.forecasts_error_cov[0, 0, steps]
        return max(float(squares.mean()), LEAST_NOISE) if steps.any() else 1.0

    def aic(self, steps: Mask) -> float:
        """The AIC on some steps, less a constant."""
        variances = self.noise(steps) * self.filtered.forecasts_error_cov[0, 0, steps]
        return float(np.log(variances).sum()) + 2 * self.n_parameters


class _Training:
    """The latest readings and their regressors, standardised and laid on whole steps."""

    def __init__(self, rows: Rows, window: int, period: float | None, harmonics: int) -> None:
        window = check_count("estimation_window", window, FEWEST_READINGS)
        self.rows, self.period, self.harmonics = rows, period, harmonics
        self.regressors, n_columns = centred_regressors(rows), rows.X.shape[1]
        kept = np.flatnonzero(~np.isnan(rows.values))[-window:]
        kept = kept[rows.times[kept] > rows.times[kept[-1]] - _STEPS_PER_READING * window]
        times, values = rows.times[kept], rows.values[kept]
        self.mean, self.spread = float(values.mean()), spread_of(values)
        self.series, self.within = on_steps(times, (values - self.mean) / np.sqrt(self.spread))

        self.blocks: list[Block] = []
        if n_columns:
            self.blocks.append(RegressionBlock(name="regression", state_var=np.zeros(n_columns), n_columns=n_columns))
        if period and harmonics:
            multiples = np.arange(1, harmonics + 1)
            still = np.zeros(FourierBlock.count_states(period, multiples))
            self.blocks.append(FourierBlock((float(period),), (multiples,), name="seasonal", state_var=still))
        self.sizes: Array = np.empty(0)
        self.exog = None
        if self.blocks:
            features = self.regressors.advance(rows.times, rows.X)[1][kept]
            design = LinearModel(tuple(self.blocks), 0.0).design(times, features)
            self.sizes = sizes_of(design)
            self.exog = np.nan_to_num([on_steps(times, column)[0] for column in (design / self.sizes).T]).T

    def estimate(self, order: Order, seasonal_order: Order, first_guess: Array | None = None) -> _Estimate:
        """Maximise the likelihood of one candidate."""
        sarimax = require("statsmodels.tsa.statespace.sarimax", "compare").SARIMAX
        structure = {"endog": self.series, "exog": self.exog, "order": order, "seasonal_order": seasonal_order}
        # statsmodels warns of each first guess that it mends, and of candidates that will lose anyway.
        with warnings.catch_warnings(action="ignore"):
            model = sarimax(**structure, concentrate_scale=True)
            found = np.zeros(model.k_params)
            if model.k_params and np.nanstd(self.series) > 0:
                if first_guess is None and np.isfinite(self.series).sum() < FEWEST_READINGS:
                    first_guess = found
                found = model.fit(first_guess, disp=False, return_params=True, factr=1e9, maxiter=100)
            filtered = sarimax(**structure).filter([*found, 1.0], return_ssm=True)
        if not (np.isfinite(found).all() and (filtered.forecasts_error_cov > 0).all()):
            raise ValueError("its likelihood has no finite maximum")
        return _Estimate(order, seasonal_order, dict(zip(model.param_names, found.tolist(), strict=True)), filtered)

    def best(self, candidates: list[tuple[Order, Order]]) -> _Estimate:
        """The candidate with the least AIC, among those that can be fitted."""
        estimates, failure = [], ""
        for order, seasonal_order in candidates:
            try:
                estimates.append(self.estimate(order, seasonal_order))
            except (ValueError, IndexError) as error:
                failure = f"SARIMA{order}{seasonal_order} cannot be fitted: {str(error).rstrip('.')}."
        if not estimates:
            raise ValueError(f"{failure} Give other orders, or more readings.")
        shared = np.logical_and.reduce([estimate.usable for estimate in estimates])
        return min(estimates, key=lambda estimate: estimate.aic(shared))

    def start(self, estimate: _Estimate) -> Filter:
        """The filter before the rows."""
        filtered, noise = estimate.filtered, estimate.noise(estimate.usable)
        # Our W is diagonal, so the innovation becomes one more state, and is spread over the others by G and F.
        spreading = np.column_stack([np.eye(filtered.k_states), filtered.selection[:, 0, 0]])
        size = filtered.k_states + 1
        arima = StateSpaceBlock(
            filtered.design[0, :, 0] @ spreading,
            np.vstack([filtered.transition[..., 0] @ spreading, np.zeros(size)]),
            name="arima",
            state_var=np.eye(size)[-1],
        )
        slopes = np.array(list(estimate.coefficients.values()))[: len(self.sizes)] * np.sqrt(self.spread) / self.sizes
        start = start_filter(
            self.rows,
            self.mean,
            [*self.blocks, arima],
            np.concatenate([[0.0], slopes, np.zeros(size)]),
            block_diag(np.zeros((1 + len(slopes),) * 2), filtered.initial_state_cov, 0.0),
            scale=noise * self.spread,
            obs_var=max(self.within / noise, LEAST_NOISE),
            regressors=self.regressors if self.rows.X.shape[1] else None,
        )
        is_vague = start.advance(self.rows)[1].variance() >= _VAGUE * noise * self.spread
        report = {
            "sp": self.period if self.harmonics else estimate.seasonal_order[3] or None,
            "n_harmonics": self.harmonics,
            "order": estimate.order,
            "ar_order": estimate.order[0],
            "seasonal_order": estimate.seasonal_order,
            "coefficients": estimate.coefficients,
            "n_parameters": estimate.n_parameters,
        }
        return replace(start, warmup=self.rows.times[is_vague & ~np.isnan(self.rows.values)], report=report)
