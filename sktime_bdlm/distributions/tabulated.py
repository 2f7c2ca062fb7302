"""Forecasts that are known by their quantiles.

Quantiles are the one thing that every sktime forecaster with intervals gets right: a pipeline
carries them through its transformers, whereas its variance and distribution may be those of a normal
stand-in. So variance and density are worked out from quantiles, at evenly spaced normal scores.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.interpolate import make_interp_spline

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution, Selection
from sktime_bdlm.distributions.curve import Curve

GRID = special.ndtr(np.linspace(-7, 7, 29))
_SCORES = special.ndtri(GRID)


@dataclass(frozen=True, eq=False)
class Tabulated(Distribution):
    """Point forecasts and (rows, levels) quantiles. Variance and density need `GRID` among the levels."""

    points: Array
    levels: Array  # rising
    table: Array

    def __getitem__(self, rows: Selection) -> "Tabulated":
        return Tabulated(self.points[rows], self.levels, self.table[rows])

    def mean(self) -> Array:
        return self.points

    def quantiles(self, alpha: ArrayLike) -> Array:
        """(rows, levels) quantiles, for some of the tabulated levels."""
        return self.table[:, np.searchsorted(self.levels, alpha)]

    def curve(self) -> Curve:
        """The straight lines through all the quantiles, which are rougher but bear missing and falling ones."""
        return Curve(special.ndtri(self.levels), self.table)

    def everywhere(self) -> Curve:
        return self.curve()

    def log_tail(self, y: Array, upper: bool) -> Array:
        return self.curve().log_tail(y, upper)

    def normal_score(self, y: Array) -> Array:
        return self.curve().normal_score(y)

    def std(self) -> Array:
        std = np.sqrt(self.variance())
        std[np.isnan(std)] = np.sqrt(self[np.isnan(std)].curve().variance())
        return std

    def log_bayes_factor(self, y: Array, k: float) -> Array:
        # Density needs a whole row of rising quantiles, which not every inverse transform gives.
        table = self.curve().at(np.broadcast_to(special.ndtri(self.levels), self.table.shape))
        return Distribution.log_bayes_factor(replace(self, table=np.sort(table, axis=1)), y, k)

    def _about_medians(self) -> tuple[Array, Array]:
        """Each row's median, and its quantiles on the grid less that. NaN unless all of them are finite."""
        curves = self.quantiles(GRID)
        curves = np.where(np.isfinite(curves).all(axis=1, keepdims=True), curves, np.nan)
        medians = curves[:, len(GRID) // 2]
        return medians, curves - medians[:, None]

    def variance(self) -> Array:
        """The variance of each row."""
        curves, weights = self._about_medians()[1], special.softmax(-(_SCORES**2) / 2)
        return (curves - (curves @ weights)[:, None]) ** 2 @ weights

    def log_density(self, y: Array) -> Array:
        """The log-density of one value for each row. Beyond the grid, the tails are taken to be normal."""
        medians, curves = self._about_medians()
        y, rows = y - medians, np.arange(len(y))
        left = np.clip((curves <= y[:, None]).sum(axis=1) - 1, 0, len(GRID) - 2)
        low, high = _SCORES[left], _SCORES[left + 1]
        basis = make_interp_spline(_SCORES, np.eye(len(GRID)), k=7)
        with np.errstate(divide="ignore", invalid="ignore"):
            chord = (curves[rows, left + 1] - curves[rows, left]) / (high - low)
            z = straight = low + (y - curves[rows, left]) / chord
            for _ in range(4):
                z = np.clip(z, low, high)
                slope = (basis(z, 1) * curves).sum(axis=1)
                z = z + (y - (basis(z) * curves).sum(axis=1)) / slope
            # The spline swings where quantiles rise in steps, as those of a sample do. The chord does not.
            is_smooth = (np.abs(np.log(slope / chord)) < 1) & (np.abs(z - straight) < 0.25) & (np.abs(z) <= _SCORES[-1])
            z, slope = np.where(is_smooth, z, straight), np.where(is_smooth, slope, chord)
            return -0.5 * (z**2 + np.log(2 * np.pi)) - np.log(slope)
