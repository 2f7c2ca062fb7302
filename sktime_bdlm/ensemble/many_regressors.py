"""For many columns of X: which few get changing coefficients at every lag, and fixed ones for the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.components.blocks import AutoregressiveBlock, RegressionBlock, TrendBlock
from sktime_bdlm.components.regressors import Regressors
from sktime_bdlm.components.specs import Component, Context
from sktime_bdlm.ensemble import structure
from sktime_bdlm.ensemble.effects import Effects
from sktime_bdlm.estimation.training_data import variance_of
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.linear_model import LinearModel

# With more columns than this, only the leading ones are searched in full.
MOST_SEARCHED, _N_LEADING = 4, 2
# Another column keeps a lag or a mean only if the data determine this share of its coefficient.
_CLEAR = 0.9


class FixedEffects(Component):
    """Coefficients that never change, with known prior variances. ``prior_var`` is (copies, columns), 0 for none."""

    def __init__(self, prior_var: Array) -> None:
        self.prior_var = prior_var
        super().__init__()

    def block(self, context: Context, counts: Sequence[int]) -> RegressionBlock:
        n_copies = 1 + sum(map(len, context.copies or ()))
        copies, columns = np.nonzero(self.prior_var[:n_copies])
        fields = {"state_var": np.zeros(len(copies)), "prior_var": self.prior_var[copies, columns]}
        return RegressionBlock(len(copies), features=copies * context.n_columns + columns, **fields)  # type: ignore[arg-type]


class Division(NamedTuple):
    """The leading columns, and a component for the others."""

    leading: Integers
    others: FixedEffects


def divide(
    rows: Rows, seen: Rows, periods: list[float], gap: float, copies: tuple[Array, Array], window: int
) -> Division:
    """Rank the columns by one ridge regression, whose errors are a wandering level and an autoregression."""
    is_used, n_columns = np.isin(rows.times, seen.times) & ~np.isnan(rows.values), rows.X.shape[1]
    features = Regressors.start(rows.X, *copies, centred=True).advance(rows.times, rows.X)[1][is_used][-window:]
    times, y = rows.times[is_used][-window:], rows.values[is_used][-window:]
    regression = RegressionBlock(n_columns, by_feature=True, **structure.shrunk("regression", features.shape[1]))
    blocks, noise = [*structure.seasonal_blocks(periods, gap, 6), regression], variance_of(np.diff(y)) / 2
    level = TrendBlock(state_var=np.full(1, 0.05 * noise / gap), prior_var=np.full(1, 1e4 * noise))
    slow = AutoregressiveBlock(np.full(1, 0.8 ** (1 / gap)), state_var=np.full(1, 0.5 * noise / gap))
    design = LinearModel(tuple(blocks), 0.0).design(times, features)
    effects = Effects(blocks, design, times, y - y[0], LinearModel((level, slow), 0.5 * noise), robust=False)
    coef, determined = (
        values[-regression.size :].reshape(-1, n_columns) for values in (effects.coef, effects.determined)
    )
    by_copy = features.reshape(len(y), -1, n_columns)
    leading = np.sort(np.argsort(-np.var(np.sum(by_copy * coef, axis=1), axis=0))[:_N_LEADING])
    # No column is left out: each may move y by at least its own standard error.
    squares = np.mean(by_copy**2, axis=0)
    least = effects.scale * noise / len(y) / np.where(squares > 0, squares, 1.0)
    learned = np.array(effects.blocks[-1].prior_var).reshape(coef.shape)
    prior_var = np.where(determined > _CLEAR, learned, 0.0)
    prior_var[0] = np.maximum(learned[0], least[0])
    prior_var[:, leading] = 0.0
    return Division(leading, FixedEffects(prior_var))
