"""The likelihood of seasonal ARIMA candidates, maximised by statsmodels, and the choice among them."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from sktime_bdlm._checks import check_count, require
from sktime_bdlm._quiet import quiet
from sktime_bdlm._typing import Array, Mask
from sktime_bdlm.baselines.common import FEWEST_READINGS, LEAST_NOISE, centred_regressors, on_steps, sizes_of
from sktime_bdlm.components.blocks import Block, FourierBlock, RegressionBlock
from sktime_bdlm.estimation.training_data import variance_of
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.linear_model import LinearModel

Order = tuple[int, ...]

# The estimation window spans at most this many steps for each reading that it may hold.
_STEPS_PER_READING = 10
# statsmodels starts differenced states with 1e6 times the innovation variance. Forecasts near that are no forecasts.
VAGUE = 1e5
# statsmodels swaps the global warning filters as it works, and two threads would restore each other's.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Estimate:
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
        return np.isfinite(self.filtered.forecasts_error[0]) & (self.filtered.forecasts_error_cov[0, 0] < VAGUE)

    def noise(self, steps: Mask) -> float:
        """The innovation variance that some steps show."""
        squares = self.filtered.forecasts_error[0, steps] ** 2 / self.filtered.forecasts_error_cov[0, 0, steps]
        return max(float(squares.mean()), LEAST_NOISE) if steps.any() else 1.0

    def aic(self, steps: Mask) -> float:
        """The AIC on some steps, less a constant."""
        variances = self.noise(steps) * self.filtered.forecasts_error_cov[0, 0, steps]
        return float(np.log(variances).sum()) + 2 * self.n_parameters


class Training:
    """The latest readings and their regressors, standardised and laid on whole steps."""

    def __init__(self, rows: Rows, window: int, period: float | None, harmonics: int) -> None:
        window = check_count("estimation_window", window, FEWEST_READINGS)
        self.rows, self.period, self.harmonics = rows, period, harmonics
        self.regressors, n_columns = centred_regressors(rows), rows.X.shape[1]
        kept = np.flatnonzero(~np.isnan(rows.values))[-window:]
        kept = kept[rows.times[kept] > rows.times[kept[-1]] - _STEPS_PER_READING * window]
        times, values = rows.times[kept], rows.values[kept]
        self.mean, self.variance = float(values.mean()), variance_of(values)
        self.series, self.within = on_steps(times, (values - self.mean) / np.sqrt(self.variance))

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

    def estimate(self, order: Order, seasonal_order: Order, first_guess: Array | None = None) -> Estimate:
        """Maximise the likelihood of one candidate."""
        sarimax = require("statsmodels.tsa.statespace.sarimax", "compare").SARIMAX
        structure = {"endog": self.series, "exog": self.exog, "order": order, "seasonal_order": seasonal_order}
        # statsmodels warns of each first guess that it mends, and of candidates that will lose anyway.
        with _ONE_AT_A_TIME, quiet():
            model = sarimax(**structure, concentrate_scale=True)
            found = np.zeros(model.k_params)
            if model.k_params and np.nanstd(self.series) > 0:
                if first_guess is None and np.isfinite(self.series).sum() < FEWEST_READINGS:
                    first_guess = found
                found = model.fit(first_guess, disp=False, return_params=True, factr=1e9, maxiter=100)
            filtered = sarimax(**structure).filter([*found, 1.0], return_ssm=True)
        if not (np.isfinite(found).all() and (filtered.forecasts_error_cov > 0).all()):
            raise ValueError("its likelihood has no finite maximum")
        return Estimate(order, seasonal_order, dict(zip(model.param_names, found.tolist(), strict=True)), filtered)

    def best(self, candidates: list[tuple[Order, Order]]) -> Estimate:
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
