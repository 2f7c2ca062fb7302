"""`forecast_frame`, which takes and returns a user's own kind of table."""

from typing import Any
from warnings import warn

import narwhals.stable.v2 as nw
import pandas as pd
from narwhals.dependencies import is_dask_dataframe
from sktime.forecasting.base import BaseForecaster

from sktime_bdlm._checks import as_list, require
from sktime_bdlm.base.forecaster import FilterForecaster, check_one_series_model
from sktime_bdlm.forecasters.auto import AutoBDLM
from sktime_bdlm.rolling.checks import check_levels
from sktime_bdlm.tables.columns import Columns
from sktime_bdlm.tables.job import Job


def forecast_frame(
    frame: Any,
    fh: Any,
    *,
    forecaster: BaseForecaster | None = None,
    series: str = "unique_id",
    time: str = "ds",
    target: str = "y",
    future: Any = None,
    alpha: Any = None,
) -> Any:
    """Fit and forecast each series of a long-format table, and return only the forecasts.

    A series that cannot be forecast is named in a warning and gets rows of NaN, and the other series are still
    forecast. All series share one step, which is inferred unless the forecaster has a ``step``.

    Parameters
    ----------
    frame : pandas, polars or dask DataFrame
        A row for each series and time, in any order. An omitted row is a gap, and not a zero.
    fh : int, list or duration
        The steps ahead of each series' own last row. A whole number n means steps 1 to n.
    forecaster : sktime forecaster, optional
        By default `AutoBDLM`. Each series is fitted alone, so ``pool=True`` is refused. To share priors, give a
        forecaster on which ``pretrain`` has been called. The forecaster's settings for ``backend:parallel`` and
        ``progress`` apply.
    series, time, target : str
        The names of the columns that hold the series identifier, the time and the reading. Here ``series`` names a
        column, and does not select a series. Times are dates, periods, whole numbers or ISO 8601 text.
    future : DataFrame, optional
        The regressors at the times to forecast. It has the ``time`` column, and the ``series`` column unless all
        series share the values. Each of its other columns, except ``target``, is a regressor, whose past values are
        in the column of ``frame`` with the same name.
    alpha : float or list of float, optional
        The levels of the quantiles to report.

    Returns
    -------
    DataFrame of the same kind as ``frame``
        The columns are ``series``, ``time``, ``y_pred`` (the mean), and one such as ``q0.05`` for each level. The rows
        of a series stand together, in order of time. A dask frame is lazy.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_bdlm import forecast_frame
    >>> days = pd.date_range("2024-01-01", periods=4)
    >>> frame = pd.DataFrame({"unique_id": ["a"] * 4 + ["b"] * 4, "ds": [*days, *days], "y": [5, 7, 6, 8, 1, 0, 2, 1]})
    >>> table = forecast_frame(frame, 2, alpha=0.9)
    >>> list(table), len(table)
    (['unique_id', 'ds', 'y_pred', 'q0.9'], 4)
    """
    forecaster, levels = AutoBDLM() if forecaster is None else forecaster, check_levels(alpha)
    _check_forecaster(forecaster, levels)
    is_lazy = is_dask_dataframe(frame)
    table = frame if is_lazy else _as_pandas("frame", frame)
    ahead = future if future is None or (is_lazy and is_dask_dataframe(future)) else _as_pandas("future", future)
    columns = Columns.of(table, ahead, series, time, target, getattr(forecaster, "forecast_X", False))
    if columns.regressors and not forecaster.get_tag("capability:exogenous"):
        raise ValueError(f"{type(forecaster).__name__} takes no regressors. Leave out future.")
    job = Job(forecaster, columns, fh, list(dict.fromkeys(levels)))
    if len({series, time, *job.outputs}) < 2 + len(job.outputs):
        raise ValueError(f"The result would have the columns {[series, time, *job.outputs]}. Make their names differ.")
    table = table[[series, time, target, *columns.regressors]]
    if ahead is not None:
        ahead = ahead[[name for name in (series, time, *columns.known_ahead) if name in ahead.columns]]
    if is_lazy:
        require("distributed", "dask")
        from sktime_bdlm.tables.lazy import forecast_lazily

        return forecast_lazily(job, table, ahead)
    result, texts = job.run(table, ahead, job.clock(table[[series, time]]))
    if result["y_pred"].isna().all():
        raise ValueError(f"No series could be forecast. {' '.join(texts):.1000}")
    for text in texts:
        warn(text, stacklevel=2)
    return result if isinstance(frame, pd.DataFrame) else _like(nw.from_native(frame), result, [series, time])


def _check_forecaster(forecaster: Any, levels: list[float]) -> None:
    if not isinstance(forecaster, BaseForecaster):
        raise TypeError(f"forecaster must be an instance of an sktime forecaster, not {forecaster!r:.60}.")
    if levels and not forecaster.get_tag("capability:pred_int"):
        raise TypeError(f"{type(forecaster).__name__} has no quantiles. Leave out alpha.")
    if not isinstance(forecaster, FilterForecaster):
        return
    check_one_series_model("forecaster", forecaster)
    if getattr(forecaster, "pool", False):
        raise ValueError(
            "forecast_frame fits each series alone, so pool=True would do nothing. "
            "Give it AutoBDLM().pretrain(y) for a panel y of some of the series."
        )
    if any(getattr(event, "series", None) is not None for event in as_list(forecaster.interventions)):
        raise ValueError(
            "forecast_frame takes only interventions that apply to all series. Mark any other event in a regressor."
        )


def _as_pandas(name: str, frame: Any) -> pd.DataFrame:
    if is_dask_dataframe(frame):
        return frame.compute()
    wrapped = nw.from_native(frame, pass_through=True)
    if not isinstance(wrapped, nw.DataFrame | nw.LazyFrame):
        raise TypeError(f"{name} must be a pandas, polars or dask DataFrame, not {type(frame).__name__}.")
    return (wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped).to_pandas()


def _like(given: Any, result: pd.DataFrame, keys: list[str]) -> Any:
    """A result as the kind of table that the user gave, with its types of labels and times."""
    schema, backend = given.collect_schema(), given.implementation
    converted = nw.from_arrow(nw.from_native(result).to_arrow(), backend=backend)
    # Times go back as times if they came as text, or if plain dates would lose their hours.
    kind, times = schema[keys[1]], result[keys[1]]
    is_kept = (times == times.dt.normalize()).all() if kind == nw.Date else kind.is_temporal() or kind.is_integer()
    converted = converted.with_columns(
        *(nw.col(name).cast(schema[name]) for name in (keys if is_kept else keys[:1])),
        *(nw.col(name).fill_null(float("nan")) for name in result.columns[len(keys) :]),
    )
    return (converted.lazy() if isinstance(given, nw.LazyFrame) else converted).to_native()
