"""The forecasts of a dask DataFrame, as a graph in which the workers do all the work. Importing this needs dask."""

from typing import Any

import dask
import dask.dataframe as dd
import distributed
import pandas as pd

from sktime_bdlm.series.clock import Clock
from sktime_bdlm.tables.job import Job

# A small file can hold hours of fitting, so the series are spread over at least this many tasks.
_FEWEST_PARTITIONS = 64
_IS_FUTURE = "__is_future"


def forecast_lazily(job: Job, frame: dd.DataFrame, future: Any) -> dd.DataFrame:
    """A lazy frame of forecasts. ``future`` is None, or a dask or pandas frame."""
    series, time = job.columns[:2]
    keys = frame[[series, time]]
    samples = keys.map_partitions(job.columns.sample, meta=keys.dtypes.to_dict()).to_delayed()
    clock = dask.delayed(job.clock)(dask.delayed(pd.concat)(samples))
    types = {name: "category" if own == "category" else own for name, own in frame.dtypes.items() if name != time}
    table = frame.assign(**{_IS_FUTURE: False})
    if future is not None and series in future.columns:
        # One shuffle of both tables puts each series' regressors ahead in the partition of its history.
        future = future if isinstance(future, dd.DataFrame) else dd.from_pandas(future, npartitions=1, sort=False)
        table, future = dd.concat([_stackable(job, table), _stackable(job, future.assign(**{_IS_FUTURE: True}))]), None
    table = table.shuffle(series, npartitions=max(frame.npartitions, _FEWEST_PARTITIONS), ignore_index=True)
    work, shared = dask.delayed(_forecast_partition), dask.delayed(future)
    tasks = [work(job, partition, shared, clock, types) for partition in table.to_delayed()]
    return dd.from_delayed(tasks, meta=job.empty(types | {time: frame.dtypes[time]}), verify_meta=False)


def _stackable(job: Job, table: dd.DataFrame) -> dd.DataFrame:
    """A table with its times converted and no categorical column, so that dask can stack it on another."""
    table = table.astype({name: object for name, own in table.dtypes.items() if own == "category"})
    return table.map_partitions(job.columns.with_times, meta=job.columns.with_times(table._meta)).clear_divisions()


def _forecast_partition(job: Job, table: pd.DataFrame, shared: Any, clock: Clock, types: dict) -> pd.DataFrame:
    is_future = table[_IS_FUTURE].to_numpy(bool)
    result, texts = job.run(table[~is_future].astype(types), table[is_future] if shared is None else shared, clock)
    for text in texts:
        distributed.warn(text)  # which the client shows too
    return result
