"""Coherent forecasts of a hierarchy."""

from collections.abc import Collection
from typing import Any, Self
from warnings import warn

import numpy as np
from sktime.forecasting.base import ForecastingHorizon

from sktime_bdlm._checks import check_count, check_signs
from sktime_bdlm._docs import with_shared_parameters
from sktime_bdlm._quiet import quiet
from sktime_bdlm.base.forecaster import FilterForecaster, check_one_series_model
from sktime_bdlm.base.panel_fit import Builder, fit_tracks
from sktime_bdlm.components.specs import Trend
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.forecasters.auto import AutoBDLM
from sktime_bdlm.forecasters.bdlm import BDLM
from sktime_bdlm.hierarchy.labels import X_without_totals, without_totals
from sktime_bdlm.hierarchy.panel import HierarchyPanel
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.notices import warn_of
from sktime_bdlm.series.panel import Panel
from sktime_bdlm.series.track import FEWEST_TO_REFIT

_IN_UNITS_OF_Y = ("bounds", "obs_var", "state_var", "prior_mean", "prior_cov", "transition")
_NO_MODEL = (
    "is a total that could not be fitted, as happens if its parts seldom report together. It is forecast as the sum "
    "of its parts, with intervals that assume a correlation of 0.5 between them."
)


def _for_totals(model: FilterForecaster) -> FilterForecaster:
    """A model of the bottom series without its pooled priors, and with defaults for the settings in the units of y."""
    copy = model.clone().reset()
    for name, setting in copy.get_params().items():
        path, _, own = name.rpartition("__")
        if own in _IN_UNITS_OF_Y and setting is not None and not isinstance(setting, str):
            owner = copy.get_params()[path] if path else copy
            copy.set_params(**{name: owner.get_param_defaults()[own]})
    return copy


@with_shared_parameters
class ReconciledBDLM(FilterForecaster):
    """A hierarchical forecaster whose means and sampled paths are coherent, with intervals at every level.

    A separate model gives a base forecast for each bottom series and each total. The means are reconciled by
    weighted least squares, so that each total equals the sum of its parts. The weights favour the base forecast of
    a total over the sum of its parts' forecasts. Each series keeps the shape and the spread of its base forecast,
    so non-negative series stay non-negative, and the quantiles of `CountBDLM` stay whole numbers. ``sample``
    correlates the bottom series so that their sums match the forecast spreads of the totals. Quantiles do not add
    up, since the parts seldom all take extreme values at once.

    y has a MultiIndex whose last level is time. If y has no ``"__total"`` rows, the forecasts have all
    the totals of sktime's ``Aggregator(flatten_single_levels=False)``. If y has such rows, the forecasts
    have those totals, which may also cut across the hierarchy (a grouped series), as ``("__total", "bread")`` does.
    The values of the totals are always worked out from the bottom series, and their X is the mean of their parts'
    X.

    A series that has ended is left out of the totals. When a total gains or loses a part, or a part gets an
    intervention, the total's model is fitted again. Components, coefficients, summaries and filled gaps come from
    each series' base model, before reconciliation.

    Parameters
    ----------
    forecaster : forecaster of this package, optional
        The model of each series. By default `AutoBDLM`. Its ``pool``, its ``interventions`` and its
        settings in the units of y, such as ``bounds`` and a fixed ``obs_var``, apply to the bottom series alone.
        Its ``max_history`` must be at least 100.

    Attributes
    ----------
    <common attributes>

    See Also
    --------
    JointBDLM : Series that inform each other, with no totals.

    References
    ----------
    Wickramasuriya, Athanasopoulos and Hyndman (2019). Optimal forecast reconciliation for hierarchical
    and grouped time series through trace minimization. Journal of the American Statistical Association.

    Ben Taieb, Taylor and Hyndman (2017). Coherent probabilistic forecasts for hierarchical time series. ICML.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_bdlm import ReconciledBDLM
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y = pd.concat({name: make_bridge_strain(96, random_state=k)[0] for k, name in enumerate("ab")}).to_frame("y")
    >>> means = ReconciledBDLM().fit(y).predict(fh=[1])["y"].droplevel(-1)
    >>> list(means.index)
    ['__total', 'a', 'b']
    >>> bool(abs(means["__total"] - means["a"] - means["b"]) < 1e-9)
    True
    """

    _models_one_series = False
    _panel: HierarchyPanel

    def __init__(self, forecaster: FilterForecaster | None = None) -> None:
        self.forecaster = forecaster
        super().__init__()

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.forecaster, FilterForecaster):
            self.clone_tags(self.forecaster, ["capability:exogenous", "capability:non_contiguous_X"])

    def _looks_back_at_X(self) -> bool:
        return True

    @property
    def max_history(self) -> int | None:  # type: ignore[override]
        """The ``max_history`` of the wrapped forecaster."""
        return getattr(self.forecaster, "max_history", None)

    @property
    def step(self) -> Any:
        """The ``step`` of the wrapped forecaster."""
        return getattr(self.forecaster, "step", None)

    def _interventions(self) -> Any:
        return self._own_model._interventions()

    def _signs(self) -> Any:
        signs = getattr(self._own_model, "monotonic_cst", None)
        return check_signs(signs, self._panel.x_columns, self._panel.x_sources)

    def _n_columns_read(self, panel: Panel) -> int:
        return self._own_model._n_columns_read(panel)

    def _without_fitted_state(self) -> Self:
        return self  # its builder holds only the unfitted `_own_model`

    def _builder(self, panel: Panel) -> Builder:
        return self._own_model._builder(panel)

    def _empty_panel(self, y: Frame, X: Frame | None) -> Panel:
        return HierarchyPanel(**self._own_model._empty_panel(y, X).fields(), adds_totals=not self._given_totals)

    def _fit(self, y: Frame, X: Frame | None, fh: ForecastingHorizon | None) -> Self:
        own = AutoBDLM() if self.forecaster is None else check_one_series_model("forecaster", self.forecaster)
        if self.max_history is not None:
            check_count("In a ReconciledBDLM, max_history", self.max_history, FEWEST_TO_REFIT)
        if y.index.nlevels == 1:
            warn("y has no MultiIndex, so there are no totals. For a wide frame, give y.unstack().", stacklevel=2)
        (y, self._given_totals), X = without_totals(y), X_without_totals(X)
        self._own_model: FilterForecaster = own.clone().set_config(**self.get_config())
        self._own_model._learn_priors(y, X)
        return super()._fit(y, X, fh)

    def _update(self, y: Frame, X: Frame | None = None, update_params: bool = True) -> Self:
        y, self._given_totals = without_totals(y)
        return super()._update(y, X_without_totals(X), update_params)

    def _joined(self, panel: Any, rows: dict[Key, Rows], revised: list[Key], estimate: bool) -> Panel:
        # A revised first reading also stands in for the times before it.
        since = {key: float(own.times[0]) for key, own in rows.items()} | dict.fromkeys(revised, -np.inf)
        before = self._panel.tracks if self.is_fitted else {}
        refitted = {key for key in since if estimate or key not in before or before[key].is_young}
        return self._with_totals(panel.regrouped(self._given_totals, drops_ended=estimate), since, refitted)

    def _told(self, panel: Any, keys: Collection[Key]) -> Panel:
        return self._with_totals(panel, {}, keys)

    def _without(self, keys: set[Key]) -> Panel:
        panel: Any = super()._without(keys)
        return self._with_totals(panel.regrouped((), drops_ended=True), {}, ())

    def _with_totals(self, panel: HierarchyPanel, since: dict[Key, float], refitted: Collection[Key]) -> Panel:
        """A hierarchy whose totals have caught up with its bottom series."""
        summed, unfitted = panel.summed(since, refitted)
        fitted: Panel = summed
        if unfitted:
            with quiet(UserWarning):  # the bottom series have had the warnings about their readings
                fitted = fit_tracks(summed, unfitted, _for_totals(self._own_model)._builder(panel), self.get_config())
            warn_of((panel.name_of(key), _NO_MODEL) for key in unfitted if fitted.tracks[key].filter is None)
        return fitted.trimmed(panel.distinct_totals, self.max_history)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{"forecaster": BDLM([("level", Trend())], obs_var=1.0, state_var=var)} for var in (0.1, 0.2)]
