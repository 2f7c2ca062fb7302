"""An autoregression, fitted by Burg's method."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from sktime_bdlm._checks import check_count
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm._limits import MAX_LAG
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.baselines.common import FEWEST_READINGS, LEAST_NOISE, on_steps, start_filter
from sktime_bdlm.components.autoregression import from_partial, stationary_cov
from sktime_bdlm.components.blocks import AutoregressiveBlock
from sktime_bdlm.estimation.training_data import variance_of
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.series.clock import Clock

# Estimation looks back over at most this many steps.
_LONGEST = 1_000_000


@with_shared_parameters
class ARBaseline(FilterForecaster):
    """An autoregression about the mean, fitted by Burg's method. It ignores X.

    Estimation uses every unbroken run of readings, and a Kalman filter carries forecasts through gaps.

    ::

        yₜ − μ = φ₁ (yₜ₋₁ − μ) + … + φₚ (yₜ₋ₚ − μ) + wₜ

    Parameters
    ----------
    ar_order : int, "aic" or "bic", default="aic"
        The order, or the criterion that chooses it. It is lowered to what the readings can support.
    max_order : int, default=48
        The highest order that a criterion may choose.

    Attributes
    ----------
    ar_order_, ar_coef_ : int, ndarray
        The order and coefficients of the autoregression.
    <common attributes>

    See Also
    --------
    SARIMABaseline : Adds differences, moving averages, seasons and X.

    References
    ----------
    Burg (1975). Maximum entropy spectral analysis. Stanford University.

    Examples
    --------
    >>> from sktime_bdlm.baselines import ARBaseline
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, _ = make_bridge_strain(500)
    >>> model = ARBaseline(ar_order=2).fit(y)
    >>> model.ar_coef_.shape, model.predict_interval(fh=24).shape
    ((2,), (24, 2))
    """

    _tags = {"capability:exogenous": False}

    def __init__(
        self, ar_order: int | str = "aic", *, max_order: int = 48, step: Any = None, max_history: int | None = None
    ) -> None:
        self.ar_order = ar_order
        self.max_order = max_order
        self.step = step
        self.max_history = max_history
        super().__init__()

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        order = check_count("ar_order", self.ar_order, 0, MAX_LAG, ("aic", "bic"))
        most = check_count("max_order", self.max_order, 0, MAX_LAG)
        return _fit(rows, most, order) if isinstance(order, str) else _fit(rows, order)

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        if len(rows.observed()) < FEWEST_READINGS:
            return start
        return _fit(rows, start.describe()["ar_order"])

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{}, {"ar_order": 2}]


def _fit(rows: Rows, most: int, criterion: str | None = None) -> Filter:
    seen = rows.observed()
    seen = seen[seen.times > seen.times[-1] - _LONGEST]
    mean, spread = float(seen.values.mean()), variance_of(seen.values)
    series, within = on_steps(seen.times, (seen.values - mean) / np.sqrt(spread))
    partial, counts = burg(series, most)
    if criterion is not None:
        # The AIC is Hurvich and Tsai's, corrected for small samples, where the plain one overfits badly.
        orders = np.arange(1, len(partial) + 1)
        penalty = 2.0 * (counts / (counts - orders - 1)) ** 2 if criterion == "aic" else np.log(len(seen))
        partial = partial[: np.argmin(np.cumsum([0.0, *(counts * np.log1p(-(partial**2)) + penalty)]))]
    coef = from_partial(partial if len(partial) else np.zeros(1))[0]
    noise = max(float(np.nanmean(series**2) * np.prod(1 - partial**2)), LEAST_NOISE)
    block = AutoregressiveBlock(name="autoregression", state_var=np.eye(len(coef))[0], coef=coef)
    return start_filter(
        rows,
        mean,
        [block],
        np.zeros(1 + len(coef)),
        block_diag(0.0, stationary_cov(coef)),
        scale=noise * spread,
        obs_var=max(within / noise, LEAST_NOISE),
        report={"ar_order": len(partial), "ar_coef": coef[: len(partial)], "n_parameters": len(partial) + 2},
    )


def burg(series: Array, most: int) -> tuple[Array, Integers]:
    """The partial autocorrelations of a centred series with gaps, and how many readings stand behind each.

    An error that touches a gap is NaN and is left out. The recursion ends when few errors are left,
    or when they are as small as rounding.
    """
    forward, backward, unexplained = series, series, 1.0
    partial, counts = [], []
    for order in range(1, most + 1):
        forward, backward = forward[1:], backward[:-1]
        usable = ~np.isnan(forward + backward)
        ahead, behind = forward[usable], backward[usable]
        if len(ahead) < 2 * order + 2 or not (energy := ahead @ ahead + behind @ behind):
            break
        reflection = float(np.clip(2 * (ahead @ behind) / energy, LEAST_NOISE - 1, 1 - LEAST_NOISE))
        forward, backward = forward - reflection * backward, backward - reflection * forward
        partial.append(reflection)
        counts.append(len(ahead) + order)
        if (unexplained := unexplained * (1 - reflection**2)) < 10 * LEAST_NOISE:
            break
    return np.array(partial), np.array(counts, dtype=int)
