"""The prior for the variances of a structural model, and for how far its forecasts can be trusted.

The figures minimise the pinball loss on half of the series of twelve public collections, under a penalty that keeps
them near round first guesses. docs/accuracy.md has the check on the other half.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array

N_DRAWS = 128
# A diffuse state starts with this many times the variance of the noise.
DIFFUSE = 1e4

# Each parameter is a function of a normal variable: its mean for monthly readings, the change of that mean
# per unit of `fineness`, and its standard deviation.
_NORMALS = {
    "seen drift": (-2.9, 0.8, 1.9),
    "level": (-1.6, -1.85, 1.85),
    "autoregression": (0.25, 1.5, 1.65),
    "slope": (-7.5, 0.25, 2.1),
    "damping": (-1.3, 0.0, 0.9),
    "drift": (-3.2, -0.2, 1.6),
    "persistence": (1.1, 0.0, 1.35),
    "season": (-5.05, -1.65, 1.9),
    "season spread": (0.4, 0.4, 0.9),
    "memory": (0.3, 0.2, 0.95),
    "tolerance": (1.25, -0.45, 0.85),
    "season shape": (-0.17, -0.1, 0.8),
}


class Draws(NamedTuple):
    """Sets of parameters. Variances are ratios to that of the noise, which the filter tracks."""

    obs_var: Array
    level_var: Array
    slope_var: Array
    damping: Array
    drift_var: Array  # of its prior
    ar_var: Array
    ar_coef: Array
    season_var: Array
    season_spread: Array  # a factor on the prior variances of the season
    season_shape: Array  # from 0, if all harmonics change alike, to 1, if they change as their prior variances
    variance_discount: Array
    tolerance: Array  # errors up to this many standard deviations of the noise are no outliers


def fineness(readings_per_year: float) -> float:
    """About −0.8 for yearly readings, 0 for monthly ones and 1.1 for daily or finer ones."""
    return float(np.log(np.clip(readings_per_year, 1, 365) / 12) / 3)


@cache
def standard_normals() -> Array:
    """(parameters, draws) quasi-random points."""
    from scipy.stats import qmc  # slow to import

    return special.ndtri(qmc.Sobol(len(_NORMALS), seed=0).random(N_DRAWS).T)


@lru_cache
def _normals(readings_per_year: float) -> dict[str, Array]:
    rows, fine = zip(_NORMALS.items(), standard_normals(), strict=True), fineness(readings_per_year)
    return {name: mean + change * fine + std * standard for (name, (mean, change, std)), standard in rows}


def prior_draws(readings_per_year: float, gap: float, trend: str, seen_drift: float) -> Draws:
    """Draws for readings ``gap`` steps apart. ``seen_drift`` is their mean change per step, over the noise."""
    z = _normals(pace := min(max(readings_per_year, 1), 365))
    obs, level, ar = special.softmax([np.zeros(N_DRAWS), z["level"], z["autoregression"]], axis=0)
    damping, seen = 1 - 0.8 * special.expit(z["damping"]), (seen_drift * gap) ** 2
    slope, drift = np.exp(z["slope"]) * 12 / pace, np.exp(z["drift"]) / pace + seen * special.expit(z["seen drift"])
    slope = {"none": 0 * slope, "damped": slope + 0.1 * (1 - damping**2) * seen}.get(trend, slope)
    drift = {"auto": drift, "linear": drift + 100 * seen + 1}.get(trend, 0 * drift)
    return Draws(
        obs_var=obs,
        level_var=level / gap,
        slope_var=slope / gap**3,
        damping=damping ** (1 / gap),
        drift_var=drift / gap**2,
        ar_var=ar / gap,
        ar_coef=(0.99 * special.expit(z["persistence"])) ** (1 / gap),
        season_var=np.exp(z["season"]) / gap,
        season_spread=np.exp(z["season spread"]),
        season_shape=special.ndtr(z["season shape"]),
        variance_discount=1 - 1 / (5 + 30 * np.exp(z["memory"])),
        tolerance=np.minimum(np.exp(z["tolerance"]), 30),
    )


def tempering(n_readings: int) -> float:
    """The power of the likelihood. No model is right, and the future differs more than a long history suggests."""
    return 0.94 * (1 + n_readings / 30) ** -0.59


def scale_log_weights(
    readings_per_year: float, horizons: Array, n_readings: int, log_likelihoods: Array, kinds: list[int]
) -> Array:
    """(horizons, scales) the log-weights of some of the plain, square-root and log scales.

    The scales extrapolate a trend differently, so the evidence between them counts for more far ahead.
    """
    fine = fineness(readings_per_year)
    prior = np.array([0.1, 0.69, -0.47]) + fine * np.array([0.11, -0.24, 0.16])
    power = np.exp(-1.65 + 0.28 * fine) * tempering(n_readings) * np.maximum(horizons / 30, 1)
    return prior[kinds] + np.outer(power, log_likelihoods - log_likelihoods.max())


def calibration(readings_per_year: float, horizons: Array, errors: Array) -> tuple[Array, float]:
    """The factor on the members' scale at some horizons, counted in readings, and the degrees of freedom.

    Real forecasts err with very heavy tails. A long series whose own one-step ``errors`` are light-tailed gets
    lighter ones, with the same 80% interval.
    """
    fine, usual_tail, sizes = fineness(readings_per_year), 0.32, np.abs(errors)
    stretch, tail = np.exp(-0.23 - 0.2 * fine + (0.05 * fine - 0.06) * np.log(np.minimum(horizons, 64))), usual_tail
    stretch *= 1 + 6 / (1 + len(sizes)) ** 2
    if len(sizes) > 20 and (bulk := np.quantile(sizes, 0.8)) > 0:
        tails, trust = np.linspace(0.01, 0.3, 30), len(sizes) / (len(sizes) + 100)
        ratios = special.stdtrit(1 / tails, 0.9875) / special.stdtrit(1 / tails, 0.9)
        own_tail = min(np.interp(np.quantile(sizes, 0.975) / bulk, ratios, tails) + 0.06, usual_tail)
        tail = trust * own_tail + (1 - trust) * usual_tail
    return stretch * special.stdtrit(1 / usual_tail, 0.9) / special.stdtrit(1 / tail, 0.9), float(1 / tail)
