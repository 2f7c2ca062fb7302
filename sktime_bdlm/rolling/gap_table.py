"""The table of a fitted forecaster's estimates of missing readings."""

from typing import Any
from warnings import warn

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.rolling.checks import check_fitted, check_frames, check_levels
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.gaps import find_gaps
from sktime_bdlm.series.labels import keyed_table


def fill_gaps(
    forecaster: BaseForecaster, y: Frame | None = None, X: Frame | None = None, alpha: Any = None
) -> pd.DataFrame:
    """Impute missing readings by smoothing: the distribution of each, given all readings before and after it.

    A reading is missing where y is NaN, and at each step for which it has no row. `JointBDLM` also
    uses the other series.

    Parameters
    ----------
    forecaster : fitted linear forecaster of this package, `AutoBDLM`, `CountBDLM` or `JointBDLM`
        It is not changed.
    y : pandas.Series or pandas.DataFrame, optional
        Readings that continue the training series or panel. By default the gaps in the rows that the forecaster has
        stored are filled.
    X : pandas.DataFrame, optional
        The regressors at the times of y, its gaps included.
    alpha : float or list of float, optional
        The levels of the quantiles to report.

    Returns
    -------
    pandas.DataFrame
        A row for each missing reading, indexed by time, and on a panel first by the series' key. The columns
        are ``y_pred``, ``variance``, and one such as ``q0.05`` for each level.

    Examples
    --------
    >>> from sktime_bdlm import SeasonalARBDLM, fill_gaps
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, X = make_bridge_strain(300)
    >>> model = SeasonalARBDLM().fit(y.drop(y.index[200:224]), X=X)
    >>> table = fill_gaps(model, alpha=[0.05, 0.95])
    >>> list(table), len(table)
    (['y_pred', 'variance', 'q0.05', 'q0.95'], 24)
    """
    check_fitted(forecaster)
    forecaster, levels = getattr(forecaster, "best_forecaster_", forecaster), check_levels(alpha)
    if not isinstance(forecaster, FilterForecaster):
        raise TypeError(
            f"fill_gaps needs the smoother of an sktime_bdlm model, which {type(forecaster).__name__} lacks."
        )
    panel = forecaster._panel
    if y is not None:
        check_frames(y, X)
    if not (gaps := find_gaps(panel, y, X)):
        raise ValueError(
            "The forecaster keeps no rows. Pass later readings as y, or fit with a larger max_history."
            if y is None
            else f"y has no rows after the cutoff, {forecaster.cutoff[0]}. To fill the training rows, leave y unset."
        )
    if y is not None and (count := _gaps_skipped(forecaster, y)):
        warn(f"{count} gap(s) of y lie before the cutoff and are not filled. For those, leave y unset.", stacklevel=2)
    names = ["y_pred", "variance", *(f"q{level:g}" for level in levels)]
    parts: list[Any] = [
        [law.mean(), law.variance(), *(law.quantiles(levels).T if levels else ())] if len(times) else [[]] * len(names)
        for times, law in gaps.values()
    ]
    ticks = {key: panel.clock.ticks(panel.clock.labels_at(times), "y") for key, (times, _) in gaps.items()}
    return keyed_table(panel.layout, ticks, dict(zip(names, np.hstack(parts), strict=True)))


def _gaps_skipped(forecaster: FilterForecaster, y: Frame) -> int:
    layout = forecaster._panel.layout
    return sum(
        int(np.isnan(values[ticks <= layout.cutoffs[key]]).sum()) for key, (ticks, values) in layout.series_in(y)
    )
