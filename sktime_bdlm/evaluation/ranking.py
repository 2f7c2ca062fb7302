"""The ranking of forecasters over a panel, from their scores on each series."""

from typing import Any
from warnings import warn

import numpy as np
import pandas as pd
from scipy import special

# A loss counts as at least this share of the worst on its series, so that a loss of zero has a logarithm.
_LEAST_RATIO = 0.01


def rank_over_series(table: pd.DataFrame, names: list[Any], metrics: list[str]) -> pd.DataFrame:
    """A row for each forecaster, best first. ``table`` has the rows of `compare`, with ``names`` in turn."""

    def by_series(column: str) -> pd.DataFrame:
        return pd.DataFrame(table[column].to_numpy(float).reshape(-1, len(names)))

    counts = by_series("n")
    # A forecaster that failed on a series must not be judged on easier series than the others.
    is_shared = (counts.loc[:, counts.any()] > 0).all(axis=1)
    if n_lost := int((counts.any(axis=1) & ~is_shared).sum()):
        warn(f"The ranking leaves out {n_lost} series for which some forecaster has no forecast.", stacklevel=3)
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
    worst = losses.max(axis=1)
    logs = np.log(losses.div(worst.where(worst > 0, 1.0), axis=0).clip(lower=_LEAST_RATIO))
    gaps = logs.sub(logs[logs.mean().fillna(np.inf).idxmin()], axis=0)
    reach = special.stdtrit(len(gaps) - 1, 0.975) * gaps.sem()
    return np.exp(gaps.mean()), np.exp(gaps.mean() - reach), np.exp(gaps.mean() + reach)
