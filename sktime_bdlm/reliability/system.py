"""Series systems, which fail when any of their members does."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sktime_bdlm._checks import check_choice
from sktime_bdlm._typing import Array
from sktime_bdlm.reliability.limit_state import LimitState, columns_of_index

# A share that rests on fewer failing paths than this is not used.
_FEWEST_PATHS = 30


def system_reliability(
    members: pd.DataFrame,
    *,
    dependence: Any = "independent",
    resistance: Any = None,
    load_factor: Any = 1,
    dead_loads: Any = (),
) -> pd.DataFrame:
    """The reliability of a series system: a structure that fails when any one of its monitored members fails.

    Parameters
    ----------
    members : pandas.DataFrame
        A panel's table from `predict_reliability` or `predict_first_crossing`. Join the tables of
        separate forecasters with ``pd.concat({"north": north, "south": south})``.
    dependence : "independent", "full" or pandas.DataFrame, default="independent"
        Independent members fail with probability 1 − Π(1 − pᵢ), and fully correlated ones with the
        largest pᵢ. Positively correlated members lie between the two, so independence is the conservative
        assumption. A DataFrame holds joint paths from ``JointBDLM.sample`` for the same times, from which the
        probability that members fail together is estimated. Where too few paths fail to show that, the members
        count as independent.
    resistance, load_factor, dead_loads
        With paths, the limit state that ``members`` was computed for. Members' resistances are independent.

    Returns
    -------
    pandas.DataFrame
        ``beta`` and ``failure_probability``, indexed by time. NaN where any member has no index.
        For first crossings, ``is_bound`` says whether the probability of any member is only an upper bound.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_bdlm import system_reliability
    >>> members = pd.concat({"north": pd.DataFrame({"beta": [8.0]}), "south": pd.DataFrame({"beta": [8.0]})})
    >>> system_reliability(members)["beta"].round(3).tolist()
    [7.914]
    """
    has_paths = isinstance(dependence, pd.DataFrame)
    if not has_paths:
        check_choice("dependence", dependence, ("independent", "full"))
    if has_paths == (resistance is None):
        raise ValueError(
            "Give resistance if dependence is a DataFrame of joint paths, and otherwise leave resistance unset."
        )
    if not isinstance(members, pd.DataFrame) or "beta" not in members or members.index.nlevels < 2:
        raise ValueError(
            "members must be a table with a column beta, indexed by member and time. "
            "Join single tables with pd.concat({name: table, ...})."
        )
    if not members.index.is_unique:
        raise ValueError("members has several rows for one member and time. Give each member its own name.")
    wide = members["beta"].unstack(list(range(members.index.nlevels - 1))).sort_index()
    betas = wide.to_numpy(dtype=float)
    beta = betas.min(axis=1)
    if has_paths or dependence == "independent":
        # The sum of the probabilities is exact to rounding long before 1 − p rounds to 1.
        with np.errstate(invalid="ignore"):
            rare = -special.ndtri_exp(np.logaddexp.reduce(special.log_ndtr(-betas), axis=1))
        beta = np.where(beta > 10, rare, special.ndtri_exp(special.log_ndtr(betas).sum(axis=1)))
    if has_paths:
        settings = {"resistance": resistance, "load_factor": load_factor, "dead_loads": dead_loads}
        share = _share_of_independent(dependence, wide, settings, is_cumulative="standard_error" in members)
        beta = np.minimum(
            -special.ndtri_exp(np.minimum(special.log_ndtr(-beta) + np.log(share), 0.0)), betas.min(axis=1)
        )
    table = pd.DataFrame(columns_of_index(beta), index=wide.index)
    if "is_bound" in members:
        table["is_bound"] = members["is_bound"].eq(True).groupby(level=-1).any()
    return table


def _share_of_independent(
    paths: pd.DataFrame, wide: pd.DataFrame, settings: dict[str, Any], is_cumulative: bool
) -> Array:
    """At each time, the paths' probability of any failure, over what it would be for independent members."""
    all_hold, all_hold_apart = np.ones((len(wide), paths.shape[1])), np.ones(len(wide))
    for name in wide:
        if name not in paths.index or not wide.index.isin(paths.loc[name].index).all():
            raise ValueError(f"dependence has no paths of {name!r} at some times of members. Sample with the same fh.")
        fails = LimitState.of_series(name, **settings).failure_given(paths.loc[name].loc[wide.index].to_numpy(float))
        fails = np.maximum.accumulate(fails) if is_cumulative else fails
        all_hold, all_hold_apart = all_hold * (1 - fails), all_hold_apart * (1 - fails.mean(axis=1))
    any_fails = 1 - all_hold
    with np.errstate(divide="ignore", invalid="ignore"):
        is_resolved = any_fails.sum(axis=1) ** 2 / (any_fails**2).sum(axis=1) >= _FEWEST_PATHS
        share = any_fails.mean(axis=1) / (1 - all_hold_apart)
    return np.where(is_resolved & (1 - all_hold_apart > 1e-12), share, 1.0)
