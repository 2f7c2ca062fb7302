"""The prior: one table, ``prior.csv``, which ``tests/benchmarks/refit_prior.py`` fits and docs/auto.md explains.

Each row is a normal variable, or a constant if its standard deviation is zero. Its mean is linear in four
`Covariates` of the series, so that the step, the length and the family inform the prior and choose nothing.
"""

import csv
from functools import cache
from operator import mul
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_bdlm._typing import Array

PATH = Path(__file__).with_name("prior.csv")
DRAWS_PER_ROUND, MOST_ROUNDS = 64, 8

with PATH.open(encoding="utf-8") as _file:
    # By name: the mean, its change with each covariate, and the standard deviation.
    TABLE = {name: list(map(float, numbers)) for name, *numbers in list(csv.reader(_file))[1:]}
SAMPLED = [name for name, row in TABLE.items() if row[-1] > 0]


class Covariates(NamedTuple):
    """The properties of a series on which the prior depends."""

    fineness: float  # about −0.8 for yearly readings, 0 for monthly ones and 1.1 for daily or finer ones
    within_day: float  # from 0 for daily readings to 1 for hourly or finer ones
    counts: float  # 1 for a family of counts, and otherwise 0
    sparsity: float  # from 0 to 1 with the share of zeros that come at random

    def mean(self, name: str) -> float:
        """The prior mean of a row of the table."""
        return TABLE[name][0] + sum(map(mul, TABLE[name][1:-1], self))

    def moments(self) -> tuple[Array, Array]:
        """The prior means and standard deviations of the `SAMPLED` rows."""
        stds = np.exp(self.mean("spread")) * np.array([TABLE[name][-1] for name in SAMPLED])
        return np.array([self.mean(name) for name in SAMPLED]), stds

    def tempering(self, n_readings: int) -> float:
        """The power of the likelihood. No model is right, and the future differs more than a long history suggests."""
        return float(np.exp(self.mean("tempering")) * (1 + n_readings / 30) ** -self.mean("tempering decay"))


def ramp(value: float, start: float, end: float) -> float:
    """0 up to ``start``, 1 from ``end`` on, and linear between them. It stands wherever a threshold would."""
    return min(max(float(value - start) / (end - start), 0.0), 1.0)


@cache
def standard_normals() -> Array:
    """(rounds, draws, sampled parameters) quasi-random points."""
    from scipy.stats import qmc  # slow to import

    points = qmc.Sobol(len(SAMPLED), seed=0).random(MOST_ROUNDS * DRAWS_PER_ROUND)
    return special.ndtri(points).reshape(MOST_ROUNDS, DRAWS_PER_ROUND, -1)
