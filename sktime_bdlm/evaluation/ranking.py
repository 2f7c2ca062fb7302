"""The ranking of forecasters over a panel, from their scores on each series."""

from typing import Any
from warnings import warn

import numpy as np
import pandas as pd
from scipy import special


def rank_over_series(table: pd.DataFrame, names: list[Any], metrics: list[str]) -> pd.DataFrame:
    """A row for each forecaster, best first. ``table`` has the rows of `compare`, with ``names`` in turn."""

    def by_series(column: str) -> pd.DataFrame:
        return pd.DataFrame(table[column].to_numpy(float).reshape(-1, len(names)))

    counts = by_series("n")
    # A forecaster that failed on a series must not be judged on easier series than the others.
    is_shared = (counts.loc[:, counts.any()] > 0).all(axis=1)
    if n_lost := int((counts.any(axis=1) & ~is_shared).sum()):
        warn(f"{n_lost} series lack forecasts from some forecaster, and are left out of the ranking.", stacklevel=3)
    counts, ranking = counts[is_shared], {}
    for loss in ("mae", "pinball"):
        losses = by_series(loss)[is_shared]
        ranking[f"{loss}_rank"] = losses.rank(axis=1).mean()
        ranking |= zip([f"{loss}_ratio{end}" for end in ("", "_lower", "_upper")], _ratios(losses), strict=True)
    ranking["coverage"] = (by_series("coverage")[is_shared] * counts).sum(min_count=1) / counts.sum()
    ranking |= {column: by_series(column)[is_shared].mean() for column in ("mase", *metrics)}
    ranking |= {"n_series": (counts > 0).sum(), "n": counts.sum().astype(int)}
    ranking |= {column: by_series(column).sum() for column in ("fit_seconds", "predict_seconds")}
    ranked = pd.DataFrame(ranking).set_axis(pd.Index(names, name="forecaster", tupleize_cols=False))
    has_intervals = ranked["pinball_rank"].count() == ranked["mae_rank"].count()
    return ranked.sort_values(["pinball_ratio", "pinball_rank"] if has_intervals else ["mae_ratio", "mae_rank"])


def _ratios(losses: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.Series]:
    """The geometric mean over the series of each loss over the best forecaster's, and its 95% Student-t interval."""
    logs = np.log(losses[~(losses == 0).any(axis=1)])
    gaps = logs.sub(logs[logs.mean().fillna(np.inf).idxmin()], axis=0)
    reach = special.stdtrit(len(gaps) - 1, 0.975) * gaps.sem()
    return np.exp(gaps.mean()), np.exp(gaps.mean() - reach), np.exp(gaps.mean() + reach)
