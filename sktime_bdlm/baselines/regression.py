"""A static regression on lagged X."""

from dataclasses import replace
from typing import Any

import numpy as np

from sktime_bdlm._checks import check_count, is_number
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm._limits import MAX_LAG
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.baselines.common import LEAST_NOISE, centred_regressors, sizes_of, start_filter
from sktime_bdlm.components.blocks import Block, RegressionBlock
from sktime_bdlm.estimation.training_data import variance_of
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.filters.linear import LinearFilter
from sktime_bdlm.series.clock import Clock

# The prior variance of each term, as a multiple of the readings' variance.
_VAGUE = 1e4
# The weight, in readings, of the first guess at the error variance: the least that gives forecasts a variance.
_PRIOR_DOF = 3.0


@with_shared_parameters
class RegressionBaseline(FilterForecaster):
    """A linear regression on X at a single lag, such as the delay with which a structure follows temperature.

    The coefficients and the error variance are updated with each reading, as in recursive least
    squares, and forecasts are Student-t. Without X, the forecast is the mean of all readings.

    ::

        yₜ = α + β'xₜ₋ₗ + vₜ

    Parameters
    ----------
    lag : int or "auto", default="auto"
        The lag in steps, which is the same for every column of X. ``"auto"`` takes the lag with the least one-step
        forecast error in training.
    max_lag : int, default=4
        The longest lag that ``"auto"`` tries.

    Attributes
    ----------
    lag_ : int
        The lag l, in steps.
    <common attributes>

    See Also
    --------
    sktime_bdlm.SeasonalARBDLM : A dynamic regression, with a level and seasons.

    References
    ----------
    West and Harrison (1997). Bayesian forecasting and dynamic models, second edition.

    Examples
    --------
    >>> from sktime_bdlm.baselines import RegressionBaseline
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> _, X = make_bridge_strain(200)
    >>> y = 3 * X["temperature"].shift(2)
    >>> RegressionBaseline().fit(y, X=X).lag_
    2
    """

    def __init__(
        self, lag: int | str = "auto", *, max_lag: int = 4, step: Any = None, max_history: int | None = None
    ) -> None:
        self.lag = lag
        self.max_lag = max_lag
        self.step = step
        self.max_history = max_history
        super().__init__()

    def _looks_back_at_X(self) -> bool:
        return not (is_number(self.lag) and self.lag == 0)

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        lag = check_count("lag", self.lag, 0, MAX_LAG, ("auto",))
        most = check_count("max_lag", self.max_lag, 0, MAX_LAG)
        lags = [0] if not rows.X.shape[1] else range(most + 1) if lag == "auto" else [lag]
        candidates = [_start(rows, candidate) for candidate in lags]
        errors = np.array([rows.values - start.advance(rows)[1].mean() for start in candidates])
        # In the first half, errors owe more to the few readings behind them than to the lag.
        errors = errors[:, ~np.isnan(errors).any(axis=0)]
        return candidates[np.argmin(np.sum(errors[:, errors.shape[1] // 2 :] ** 2, axis=1))]

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{}, {"lag": 1}]


def _start(rows: Rows, lag: int) -> LinearFilter:
    seen, n_columns, regressors = rows.observed(), rows.X.shape[1], centred_regressors(rows, lag)
    mean, spread = float(seen.values.mean()), variance_of(seen.values)
    features = regressors.advance(rows.times, rows.X)[1][~np.isnan(rows.values)]
    sizes = sizes_of(features)
    if lag:
        sizes[:n_columns] = np.inf  # the current values come first, and get no weight
    design = np.column_stack([np.ones(len(seen)), features / sizes])
    coef, _, rank, _ = np.linalg.lstsq(design, seen.values - mean)
    squares = float(np.sum((seen.values - mean - design @ coef) ** 2))
    noise = max(squares / (len(seen) - int(rank)), LEAST_NOISE * spread) if len(seen) > rank else spread
    block: Block = RegressionBlock(name="regression", state_var=np.zeros(len(sizes)), n_columns=n_columns)
    start = start_filter(
        rows,
        mean,
        [block] if n_columns else [],
        np.zeros(1 + len(sizes)),
        np.diag(_VAGUE * spread / noise / np.array([1.0, *sizes]) ** 2),
        scale=noise,
        obs_var=1.0,
        dof=_PRIOR_DOF,
        regressors=regressors if n_columns else None,
    )
    return replace(start, warmup=seen.times[:rank], report={"lag": lag, "n_parameters": int(rank) + 1})
