"""Gap filling as an sktime transformer."""

from typing import Any, Self
from warnings import warn

import numpy as np
import pandas as pd
from sktime.transformations.base import BaseTransformer

from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.base.saving import Saved
from sktime_bdlm.components.specs import Trend
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.forecasters.auto import AutoBDLM
from sktime_bdlm.forecasters.bdlm import BDLM
from sktime_bdlm.series.frames import columns_of
from sktime_bdlm.series.layout import Key


class BDLMImputer(Saved, BaseTransformer):
    """Replace each NaN by its mean given the readings before and after it, as `fill_gaps` does.

    ``transform`` uses the rows that it is given and the stored training rows, and adds no row. The rows may lie
    anywhere: before the training period, or among rows that ``max_history`` no longer keeps. It uses no regressors;
    for those, call `fill_gaps`. A filled value rests on later readings, so in a backtest impute the training data
    separately from the test data.

    Parameters
    ----------
    forecaster : linear forecaster of this package, optional
        A clone of it is fitted to the series. By default `AutoBDLM`, which fills each series separately.
        `JointBDLM` fills the columns of a frame from each other.

    Attributes
    ----------
    forecaster_ : forecaster
        The fitted clone.

    Examples
    --------
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> from sktime_bdlm.preprocessing import BDLMImputer
    >>> y, _ = make_bridge_strain(240, missing=0.1)
    >>> int(BDLMImputer().fit_transform(y).isna().sum())
    0
    """

    _tags = {
        "authors": "sktime_bdlm developers",
        "maintainers": "sktime_bdlm developers",
        "X_inner_mtype": ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"],
        "fit_is_empty": False,
        "skip-inverse-transform": True,
        "transform-returns-same-time-index": True,
        "capability:missing_values": True,
        "capability:missing_values:removes": True,
        "capability:categorical_in_X": False,
    }

    def __init__(self, forecaster: FilterForecaster | None = None) -> None:
        self.forecaster = forecaster
        super().__init__()

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        forecaster = AutoBDLM() if self.forecaster is None else self.forecaster
        if not isinstance(forecaster, FilterForecaster):
            raise TypeError(f"forecaster must be one of sktime_bdlm, not {type(forecaster).__name__}.")
        self.forecaster_ = forecaster.clone().fit(X)
        return self

    def _update(self, X: pd.DataFrame, y: Any = None) -> Self:
        if self.forecaster_._panel.layout.new_rows(X):
            self.forecaster_.update(X, update_params=False)
        return self

    def _transform(self, X: pd.DataFrame, y: Any = None) -> pd.DataFrame:
        if not X.isna().to_numpy().any():
            return X
        panel, rows, spans = self.forecaster_._panel, dict[Key, Rows](), {}
        for key, (ticks, values) in panel.layout.series_in(X):
            given, kept = Rows(panel.clock.times(ticks), values, np.empty((len(ticks), 0))), panel.tracks[key].rows
            if given.times[0] <= panel.tracks[key].forgotten and np.isnan(values).all():
                warn(
                    f"Series {panel.name_of(key)!r} has a gap among rows that max_history no longer keeps, so it is "
                    "filled from distant readings. Give transform the readings around the gap too.",
                    stacklevel=2,
                )
            before, after = kept[kept.times < given.times[0]], kept[kept.times > given.times[-1]]
            rows[key], spans[key] = Rows.join([before, given, after]), slice(len(before), len(before) + len(given))
        found, filled = panel.smoothed(rows, from_start=True), X.to_numpy(dtype=float, na_value=np.nan, copy=True)
        instances = X.index.droplevel(-1) if panel.levels else None
        for (instance, column), span in spans.items():
            where = (
                slice(None) if instances is None else instances.isin([instance if len(instance) > 1 else instance[0]])
            )
            j = columns_of(X).index(column) if X.shape[1] > 1 else 0
            filled[where, j] = np.where(
                np.isnan(filled[where, j]), found[instance, column][span].mean(), filled[where, j]
            )
        return pd.DataFrame(filled, X.index, X.columns)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{"forecaster": BDLM([("level", Trend())], obs_var=1.0, state_var=noise)} for noise in (0.1, 1.0)]
