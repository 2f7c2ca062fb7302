"""Seasonal ARIMA with regressors: estimated by statsmodels, and run by our own Kalman filter."""

from itertools import product
from typing import Any

import numpy as np

from sktime_bdlm._checks import as_list, check_count
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.baselines.common import FEWEST_READINGS, periods_of
from sktime_bdlm.baselines.sarima_filter import start_sarima
from sktime_bdlm.baselines.sarima_training import Order, Training
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.series.clock import Clock

_ORDERS: list[Order] = [(2, 0, 1), (1, 1, 1)]
_SEASONAL_ORDERS: list[Order] = [(0, 1, 1), (1, 0, 1)]
_NO_SEASON: Order = (0, 0, 0, 0)
# statsmodels' time grows with the cube of the period. Longer ones are given harmonics, as is usual.
_LONGEST_SEASON, _MOST_HARMONICS = 36, 6


@with_shared_parameters
class SARIMABaseline(FilterForecaster):
    """A regression on the current X with seasonal ARIMA errors. Needs the ``compare`` extra.

    statsmodels maximises the likelihood of the standardised readings, gaps included. By default
    the orders (2, 0, 1) and (1, 1, 1) are each tried with the seasonal orders (0, 1, 1) and (1, 0, 1),
    and the lowest AIC wins. The AIC is computed on the readings that all candidates can forecast.

    With the backshift B and the period s::

        φ(B) Φ(Bˢ) (1 − B)ᵈ (1 − Bˢ)ᴰ (yₜ − β'xₜ) = θ(B) Θ(Bˢ) wₜ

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

    Attributes
    ----------
    order_, seasonal_order_ : tuple
        The chosen orders.
    coefficients_ : dict
        The fitted coefficients, under statsmodels' names.
    sp_ : number, list or None
        The periods, in steps.
    <common attributes>

    See Also
    --------
    sktime_bdlm.compare : Scores it beside other forecasters.

    References
    ----------
    Box and Jenkins (1970). Time series analysis: forecasting and control.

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
        training = Training(rows, self.estimation_window, period, harmonics)
        return start_sarima(training, training.best(list(product(orders, seasonal_orders))))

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
                return [(*order, int(period)) for order in _SEASONAL_ORDERS] + [_NO_SEASON] * is_guess, int(period)
        return [_NO_SEASON], next(iter(periods), None)

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        if len(rows.observed()) < FEWEST_READINGS:
            return start
        old = start.describe()
        training = Training(rows, self.estimation_window, old["sp"], old["n_harmonics"])
        first_guess = np.array(list(old["coefficients"].values()))
        return start_sarima(training, training.estimate(old["order"], old["seasonal_order"], first_guess))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{"order": (1, 0, 0)}, {"sp": 2, "order": (0, 1, 0), "seasonal_order": (0, 0, 1)}]


def _check_order(name: str, order: Any, *lengths: int) -> Order:
    if len(as_list(order)) not in lengths:
        raise ValueError(f"{name} must hold three whole numbers, such as (1, 0, 1), not {order!r:.60}.")
    return tuple(check_count(f"Each number in {name}", count, 0) for count in order)
