"""One model for a network of correlated sensors."""

from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_bdlm._checks import as_list, check_count
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm._limits import MAX_SENSORS
from sktime_bdlm.base.forecaster import FilterForecaster, check_one_series_model
from sktime_bdlm.components.specs import Trend
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.forecasters.auto import AutoBDLM
from sktime_bdlm.forecasters.bdlm import BDLM
from sktime_bdlm.joint.panel import FEWEST_KEPT, FEWEST_READINGS, JointPanel, joined
from sktime_bdlm.series.clock import Clock
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.notices import warn_of
from sktime_bdlm.series.panel import Panel


def _check_sensors(panel: Panel) -> None:
    if (count := len(panel.tracks)) > MAX_SENSORS:
        raise ValueError(
            f"y has {count:,} series, and JointBDLM takes {MAX_SENSORS} at most, since its cost grows with the cube "
            "of their number. Fit one JointBDLM to each group of related series."
        )


@with_shared_parameters
class JointBDLM(FilterForecaster):
    """A multivariate model of correlated series, which infers a series' missing readings from the others.

    The series are typically the sensors of one network. Each series i has a separate level, seasonal cycle and
    regression on X. The remainder is a sum of AR(1) processes, whose coefficients φₖ range from 0 (white noise) to
    1 (a random walk). Each process has a covariance matrix Wₖ across the series::

        yᵢₜ = cycleᵢₜ + βᵢ'xₜ + Σₖ uᵢₖₜ        uₖₜ = φₖ uₖ,ₜ₋₁ + wₖₜ        wₖₜ ~ N(0, Wₖ)

    So series can be correlated in their slow movements and not in their noise, or the other way round. Each series
    also has a univariate model, set by ``forecaster``. Forecasts and filled gaps combine the multivariate and the
    univariate model, with more weight on the more precise. In-sample forecasts, components and coefficients come
    from the univariate model alone. ``sample`` draws the paths of all series jointly, so the paths give intervals
    for sums and differences of series. y is a wide frame or a panel of up to 150 series, and may have gaps
    anywhere.

    Parameters
    ----------
    forecaster : linear forecaster of this package, optional
        The univariate model of each series. By default `AutoBDLM`; `SeasonalARBDLM` is quicker. Leave its ``step``,
        ``max_history``, ``forecast_X`` and ``pool`` unset.
    estimation_window : int, default=2000
        The covariances between the series are estimated from at most this many of the latest time steps. Here the
        window counts steps, with or without readings. The univariate models use the ``estimation_window`` of
        ``forecaster``.

    Attributes
    ----------
    correlation_ : pandas.DataFrame
        The correlation matrix of the one-step errors. It leaves out any series that is modelled alone because it is
        constant or has too few recent readings.
    <common attributes>

    See Also
    --------
    fill_gaps : Estimates the missing readings of each series, using the other series too.
    monitor : Compares each reading with what the other series predict for it.

    References
    ----------
    Guinness (2019). Spectral density estimation for random fields via periodic embeddings. Biometrika.

    Examples
    --------
    >>> from sktime_bdlm import JointBDLM
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> strain, _ = make_bridge_strain(240)
    >>> other, _ = make_bridge_strain(240, random_state=1)
    >>> y = strain.to_frame("north").assign(south=0.8 * strain + 0.1 * other)
    >>> paths = JointBDLM().fit(y).sample(fh=6, n_paths=500, random_state=0)
    >>> bool(paths.loc["north"].iloc[-1].corr(paths.loc["south"].iloc[-1]) > 0.9)
    True
    """

    _models_one_series = False

    def __init__(
        self,
        forecaster: FilterForecaster | None = None,
        *,
        interventions: Any = None,
        step: Any = None,
        estimation_window: int = 2000,
        max_history: int | None = None,
    ) -> None:
        self.forecaster = forecaster
        self.interventions = interventions
        self.step = step
        self.estimation_window = estimation_window
        self.max_history = max_history
        super().__init__()

    def _interventions(self) -> Any:
        return as_list(self._own_model.interventions) + as_list(self.interventions)

    def _looks_back_at_X(self) -> bool:
        return True

    def _empty_panel(self, y: Frame, X: Frame | None) -> Panel:
        panel, own = super()._empty_panel(y, X), self.forecaster
        check_count("estimation_window", self.estimation_window, FEWEST_READINGS)
        _check_sensors(panel)
        self._own_model = own = AutoBDLM() if own is None else check_one_series_model("forecaster", own)
        if own.step is not None or own.max_history is not None or own.forecast_X or getattr(own, "pool", False):
            raise ValueError("Leave the forecaster's step, max_history, forecast_X and pool unset in a JointBDLM.")
        if getattr(own, "monotonic_cst", None) is not None or getattr(own, "regression_prior_scale", 1) != 1:
            raise ValueError(
                "Leave the forecaster's monotonic_cst and regression_prior_scale unset in a JointBDLM, "
                "since the network has a regression on X of its own."
            )
        return panel

    def _admitting(self, panel: Panel, y: Frame) -> Panel:
        _check_sensors(wider := super()._admitting(panel, y))
        return wider

    def _without_fitted_state(self) -> Self:
        copy = super()._without_fitted_state()
        copy._own_model = self._own_model
        return copy

    def _n_columns_read(self, panel: Panel) -> int:
        return self._own_model._n_columns_read(panel)

    def _build(self, rows: Rows, clock: Clock) -> Filter:
        return self._own_model._build(rows, clock)

    def _rebuild(self, start: Filter, rows: Rows, clock: Clock) -> Filter:
        return self._own_model._rebuild(start, rows, clock)

    def _joined(self, panel: Panel, rows: dict[Key, Rows], revised: list[Key], estimate: bool) -> Panel:
        is_learning = estimate and bool(rows or revised)
        if not isinstance(panel, JointPanel):
            return joined(panel, self.estimation_window) if is_learning else panel
        if is_learning and (self.max_history is None or self.max_history >= FEWEST_KEPT):
            return joined(panel, self.estimation_window)
        problem = f"is modelled alone, since learning the network again needs a max_history of at least {FEWEST_KEPT}."
        warn_of((panel.name_of(key), problem) for key in rows if is_learning and key not in panel.network.means)
        return panel.after(rows, revised)

    def _get_fitted_params(self, with_likelihood: bool = True) -> dict[str, Any]:
        panel, correlation = self._panel, pd.DataFrame()
        if isinstance(panel, JointPanel):
            keys = [key for key in panel.tracks if key in panel.network.means]
            positions, names = [panel.network.positions[key] for key in keys], pd.Index(map(panel.name_of, keys))
            correlation = pd.DataFrame(panel.network.correlation()[np.ix_(positions, positions)], names, names)
        return super()._get_fitted_params(with_likelihood) | {"correlation": correlation}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        level = BDLM([("level", Trend())], obs_var=1.0, state_var=0.1)
        return [{"forecaster": level, "estimation_window": window} for window in (30, 40)]
