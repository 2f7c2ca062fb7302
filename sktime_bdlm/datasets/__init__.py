"""Two small tables from the papers, and a simulated series to try things on."""

from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from sktime_bdlm._checks import check_count

__all__ = ["load_girder_inspections", "load_i39_stress", "make_bridge_strain"]


def load_i39_stress() -> pd.Series:
    """Daily extreme stress in MPa at sensor CH15 of the I-39 Northbound Bridge, over 82 days.

    The figures are Table 1 of Liu, Xiao and Fan (2017), after Frangopol, Strauss and Kim (2008).

    Returns
    -------
    pandas.Series
        Indexed by day, from 1.

    Examples
    --------
    >>> from sktime_bdlm.datasets import load_i39_stress
    >>> float(load_i39_stress().loc[71])
    29.16
    """
    with files(__name__).joinpath("i39_daily_extreme_stress.csv").open() as table:
        return pd.read_csv(table, index_col="day")["stress_mpa"]


def load_girder_inspections() -> pd.DataFrame:
    """Seven inspections of a concrete girder's bending capacity in kN·m. Two of the years have two inspections.

    The figures are Table 1 of "Performance and reliability prediction of bridges based on inspection
    and monitoring data using Bayesian dynamic models".

    Returns
    -------
    pandas.DataFrame
        ``capacity`` and its coefficient of variation ``cv``, indexed by year of service.

    Examples
    --------
    >>> from sktime_bdlm.datasets import load_girder_inspections
    >>> load_girder_inspections().loc[15, "capacity"].tolist()
    [105.6, 68.2]
    """
    return pd.DataFrame(
        {"capacity": [85.5, 105.6, 68.2, 86.7, 92.6, 100.1, 56.8], "cv": [0.1, 0.1, 0.1, 0.2, 0.1, 0.1, 0.1]},
        index=pd.Index([12, 15, 15, 17, 22, 27, 27], name="year"),
    )


def make_bridge_strain(
    n_hours: int = 1200, *, missing: float = 0.0, random_state: Any = 0
) -> tuple[pd.Series, pd.DataFrame]:
    """Simulate hourly strain on a bridge, with the air temperature that drives it. All values are synthetic.

    Strain follows temperature with a delay. Traffic adds a daily pattern and now and then a heavy
    vehicle, and the gauge drifts.

    Parameters
    ----------
    n_hours : int, default=1200
    missing : float, default=0.0
        The share of strain readings that are NaN.
    random_state : int or Generator, default=0

    Returns
    -------
    y : pandas.Series
        Simulated strain in µε.
    X : pandas.DataFrame
        Simulated ``temperature`` in °C.

    Examples
    --------
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, X = make_bridge_strain(48)
    >>> y.shape, list(X)
    ((48,), ['temperature'])
    """
    n = check_count("n_hours", n_hours, 1)
    if not 0 <= missing < 1:
        raise ValueError(f"missing must be a share from 0 to below 1, not {missing!r}.")
    rng = np.random.default_rng(random_state)
    index = pd.date_range("2024-06-03", periods=n, freq="h", name="time")
    angle = 2 * np.pi * index.hour.to_numpy() / 24

    def lagging(values: Any, halflife: float) -> Any:
        return pd.Series(values).ewm(halflife=halflife, adjust=False).mean().to_numpy()

    def wandering(std: float, halflife: float) -> Any:
        shocks = rng.normal(0, std, n)
        shocks[1:] *= np.sqrt(2 / (1 - 0.5 ** (1 / halflife)) - 1)
        return lagging(shocks, halflife)

    sunshine = np.exp(wandering(0.3, 24))
    temperature = 22 + wandering(3, 72) - 5 * sunshine * np.cos(angle - 0.8) + wandering(0.5, 2)
    thermal = 2.0 * lagging(temperature, 2) + 4.0 * lagging(temperature, 9)
    traffic = 4 * np.cos(2 * angle - 4.2) + 2 * np.cos(3 * angle) + (rng.random(n) < 0.02) * rng.exponential(6, n)
    strain = thermal + traffic + np.cumsum(rng.normal(0, 0.15, n)) + wandering(1.5, 3) + rng.normal(0, 0.8, n)
    strain[rng.random(n) < missing] = np.nan
    return pd.Series(strain, index, name="strain"), pd.DataFrame({"temperature": temperature}, index)
