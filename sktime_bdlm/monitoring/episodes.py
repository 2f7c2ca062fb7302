"""Alarms grouped into events."""

import numpy as np
import pandas as pd


def alarm_episodes(table: pd.DataFrame) -> pd.DataFrame:
    """Group into episodes the alarms in a table from `monitor` or ``DriftDetector.predict_drift``.

    An episode is a run of alarms that are close in time. It ends after 24 readings without an alarm, at a declared
    intervention, or when `DriftDetector` makes a step part of its baseline. In a table from `monitor`, an error
    also begins a new episode if it exceeds both 12 standard deviations and four times the largest error of the
    current episode.

    Parameters
    ----------
    table : pandas.DataFrame
        Such a table, or several joined in order, also from a CSV file. If it begins within an episode, that episode
        starts at the table's first alarm.

    Returns
    -------
    pandas.DataFrame
        A row for each episode, in order of series and time.

        - ``series``: the key of the series in a panel, and otherwise None.
        - ``start``, ``end``: the times of the first and the latest alarm.
        - ``kind``: for `monitor`, ``"change"`` if any alarm of the episode has that kind, and otherwise
          ``"outlier"``. For ``predict_drift``, the kind at the latest alarm: ``"drift"``, ``"step"`` or ``"gain"``.
        - ``size``: for `monitor`, the largest error with its sign. For ``predict_drift``, the table's ``size`` at
          the latest alarm.

    Examples
    --------
    >>> from sktime_bdlm import SeasonalARBDLM, alarm_episodes, monitor
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, X = make_bridge_strain(560)
    >>> y.iloc[510] += 40
    >>> y.iloc[540:] += 25
    >>> table = monitor(SeasonalARBDLM(outliers="downweight").fit(y[:500], X=X), y[500:], X, false_alarm_rate=0.001)
    >>> alarm_episodes(table)["kind"].tolist()
    ['outlier', 'change']
    """
    columns = set(table) if isinstance(table, pd.DataFrame) else set()
    if not (columns >= {"alarm", "kind", "new_episode"} and columns & {"error", "size"}):
        raise ValueError(
            "table must come from monitor or predict_drift, with its alarm, kind, new_episode and error or size."
        )
    if table["alarm"].isna().any() or table["new_episode"].isna().any():
        raise ValueError("table has rows without alarm or new_episode, as from an earlier release. Leave those out.")
    alarms = table[table["alarm"].to_numpy(bool)]
    depth, times = table.index.nlevels - 1, alarms.index.get_level_values(-1)
    names = alarms.index.droplevel(-1).to_flat_index() if depth else pd.Index([None] * len(alarms), dtype=object)
    series = pd.factorize(names, use_na_sentinel=False)[0]
    order = np.argsort(series, kind="stable")
    if not pd.api.types.is_string_dtype(times):  # text may not sort as its times do
        _check_order(table)
    begins = alarms["new_episode"].to_numpy(bool)[order] | (np.diff(series[order], prepend=-1) > 0)
    groups = np.split(order, np.flatnonzero(begins))[1:]
    firsts, lasts = (np.array([rows[end] for rows in groups], int) for end in (0, -1))
    kinds = alarms["kind"].to_numpy(str)
    if "size" in columns:
        kind, size = kinds[lasts], alarms["size"].to_numpy(float)[lasts]
    else:
        errors = alarms["error"].to_numpy(float)
        kind = np.array(["change" if "change" in kinds[rows] else "outlier" for rows in groups], str)
        size = np.array([max(errors[rows], key=abs) for rows in groups], float)
    return pd.DataFrame(
        {"series": names[firsts], "start": times[firsts], "end": times[lasts], "kind": kind, "size": size}
    )


def _check_order(table: pd.DataFrame) -> None:
    times, depth = pd.Series(table.index.get_level_values(-1), table.index), table.index.nlevels - 1
    if not np.all((times.groupby(level=list(range(depth))) if depth else times).is_monotonic_increasing):
        raise ValueError("The times of a series in table go backwards. Join the tables in order, and each only once.")
