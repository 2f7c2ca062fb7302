"""Series systems, which fail when any of their members does."""

import numpy as np
import pandas as pd
from scipy import special

from sktime_bdlm._checks import check_choice
from sktime_bdlm.reliability.limit_state import columns_of_index


def system_reliability(members: pd.DataFrame, *, dependence: str = "independent") -> pd.DataFrame:
    """The reliability of a structure that fails when any one of its monitored members does.

    Parameters
    ----------
    members : pandas.DataFrame
        A panel's table from `predict_reliability` or `predict_first_crossing`. Join the tables of
        separate forecasters with ``pd.concat({"north": north, "south": south})``.
    dependence : "independent" or "full", default="independent"
        Independent members fail with probability 1 − Π(1 − pᵢ), and fully correlated ones with the
        largest pᵢ. Positively correlated members lie between the two, and the first is the safe side.

    Returns
    -------
    pandas.DataFrame
        ``beta`` and ``failure_probability``, indexed by time. NaN where any member has no index.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_bdlm import system_reliability
    >>> members = pd.concat({"north": pd.DataFrame({"beta": [8.0]}), "south": pd.DataFrame({"beta": [8.0]})})
    >>> system_reliability(members)["beta"].round(3).tolist()
    [7.914]
    """
    check_choice("dependence", dependence, ("independent", "full"))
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
    if dependence == "independent":
        # The sum of the probabilities is exact to rounding long before 1 − p rounds to 1.
        with np.errstate(invalid="ignore"):
            rare = -special.ndtri_exp(np.logaddexp.reduce(special.log_ndtr(-betas), axis=1))
        beta = np.where(beta > 10, rare, special.ndtri_exp(special.log_ndtr(betas).sum(axis=1)))
    return pd.DataFrame(columns_of_index(beta), index=wide.index)
