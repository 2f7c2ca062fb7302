"""Scores of several backtests by horizon."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktime_bdlm._checks import check_choice
from sktime_bdlm.evaluation.scores import LEVELS, score_together
from sktime_bdlm.plotting.canvas import GUIDE, Axes, add_legend, count_along, panels, style
from sktime_bdlm.plotting.selection import by_series, check_table
from sktime_bdlm.series.layout import choose

_TARGET = ["cutoff", "time", "step"]
# Each score's axis, and the levels of the quantiles that it needs.
_SCORES = {
    "mae": ("Mean absolute error", LEVELS[:0]),
    "rmse": ("Root mean squared error", LEVELS[:0]),
    "pinball": ("Pinball loss", LEVELS[1:-1]),
    "coverage": ("Coverage of the 95% interval", LEVELS[[0, -1]]),
    "width": ("Width of the 95% interval", LEVELS[[0, -1]]),
}


def plot_comparison(
    tables: Mapping[Any, pd.DataFrame], *, score: str = "rmse", series: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw a score against the horizon for several forecasters, on the targets that they all forecast.

    Parameters
    ----------
    tables : dict
        What `backtest` returned for each forecaster, by name.
    score : "mae", "rmse", "pinball", "coverage" or "width", default="rmse"
        As in `compare`. The pinball loss needs backtests whose ``alpha`` has the nine deciles, and ``"coverage"``
        and ``"width"``, which describe the 95% interval, need 0.025 and 0.975.
    series : label, optional
        The name of the series to draw from a panel.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sktime_bdlm import CyclicalBDLM, SeasonalARBDLM, backtest
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> from sktime_bdlm.plotting import plot_comparison
    >>> y, _ = make_bridge_strain(300)
    >>> models = {"cyclical": CyclicalBDLM(), "seasonal AR": SeasonalARBDLM()}
    >>> tables = {name: backtest(model.fit(y[:240]), y[240:], fh=12) for name, model in models.items()}
    >>> plot_comparison(tables, score="mae").get_ylabel()
    'Mean absolute error'
    """
    title, levels = _SCORES[check_choice("score", score, _SCORES)]
    if not isinstance(tables, Mapping) or not tables:
        raise TypeError("tables must be a dict of backtest's tables by name, with at least one entry.")
    scores = _by_step({name: _scorable(name, table, levels, series) for name, table in tables.items()}, score)

    (axes,) = panels(ax, 1)
    for number, (name, by_step) in enumerate(scores.items()):
        look = style(number, marked=True) | {"markevery": -(-len(by_step) // 30), "label": str(name)}
        axes.plot(list(by_step), list(by_step.values()), **look)
    if score == "coverage":
        axes.axhline(0.95, label="calibrated", **GUIDE)
    else:
        axes.update_datalim([(0, 0)], updatex=False)
    axes.set(xlabel="Horizon (steps)", ylabel=title)
    count_along(axes)
    add_legend(axes)
    return axes


def _columns(levels: Any) -> list[str]:
    return [f"q{level:g}" for level in levels]


def _scorable(name: Any, table: pd.DataFrame, levels: Any, series: Any) -> pd.DataFrame:
    """One series' rows that have a reading and a forecast, indexed by their target."""
    check_table(table, [*_TARGET, "y_true", "y_pred"], "backtest", f"tables[{name!r}]")
    if not set(_columns(levels)) <= set(table):
        raise ValueError(f"tables[{name!r}] lacks quantiles for this score. Backtest with alpha={levels.tolist()}.")
    keys = list(table.columns[: table.columns.get_loc("cutoff")])
    rows = choose(by_series(table.set_index([*keys, "cutoff"])), series).reset_index()
    # Readings that share a time are told apart by their order.
    rows = rows.set_index([*_TARGET, rows.groupby(_TARGET).cumcount()])
    return rows[np.isfinite(rows["y_true"] - rows["y_pred"])].reindex(columns=["y_true", "y_pred", *_columns(LEVELS)])


def _by_step(tables: dict[Any, pd.DataFrame], score: str) -> dict[Any, dict[int, float]]:
    joined = pd.concat(list(tables.values()), axis=1, join="inner")
    if joined.empty:
        raise ValueError("The tables share no forecast of a reading. Backtest all on the same y, from the same cutoff.")
    scores: dict[Any, dict[int, float]] = {name: {} for name in tables}
    for step, rows in joined.groupby("step"):
        parts = np.hsplit(rows.to_numpy(), len(tables))
        forecasts = {name: (part[:, 1], part[:, 2:]) for name, part in zip(tables, parts, strict=True)}
        for name, part in score_together(parts[0][:, 0], forecasts).items():
            scores[name][step] = part[score]
    return scores
