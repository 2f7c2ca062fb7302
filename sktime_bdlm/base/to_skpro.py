"""Predictive distributions as skpro objects. Importing this module needs skpro."""

from typing import Any

import numpy as np
import pandas as pd
from skpro.distributions import Normal
from skpro.distributions.base import BaseDistribution

from sktime_bdlm._typing import Array
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture


def to_skpro(predictive: Distribution, index: pd.Index, columns: pd.Index) -> BaseDistribution:
    """The distribution of rows that come by column and then by index."""
    if (fields := predictive.student_components()) is None:
        kind = CountForecast if predictive.discrete_rows().all() else Forecast
        return kind(predictive, np.arange(len(predictive)).reshape(len(columns), -1).T, index, columns)
    weights, mu, sigma, df = (field.reshape(len(columns), len(index), -1).swapaxes(0, 1) for field in fields)
    if mu.shape[-1] == 1 and np.isinf(df).all():
        return Normal(mu=mu[..., 0], sigma=sigma[..., 0], index=index, columns=columns)
    return StudentMixture(weights, mu, sigma, df, index=index, columns=columns)


class _Cells(BaseDistribution):
    """An skpro distribution whose cells, read row by row, are the rows of one of ours."""

    _tags = {
        "authors": "sktime_bdlm developers",
        "capabilities:approx": ["pdfnorm"],
        "capabilities:exact": ["mean", "var", "energy", "pdf", "log_pdf", "cdf", "ppf"],
        "distr:measuretype": "continuous",
        "distr:paramtype": "nonparametric",
        "broadcast_init": "off",
    }

    _cells: Any
    _cell_shape: Any

    def _select(self, cells: Any, index: Any = None, columns: Any = None) -> BaseDistribution:
        raise NotImplementedError

    def _shaped(self, values: Array) -> Array:
        return values.reshape(self._cell_shape)[()]

    def _flat(self, values: Any) -> Array:
        return np.broadcast_to(np.asarray(values, dtype=float), self._cell_shape).ravel()

    def _iloc(self, rowidx: Any = None, colidx: Any = None) -> BaseDistribution:
        if isinstance(rowidx, int | np.integer) and isinstance(colidx, int | np.integer):
            return self._iat(rowidx, colidx)
        rows, columns = (
            np.atleast_1d(np.arange(size)[slice(None) if wanted is None else wanted])
            for size, wanted in zip(self.shape, (rowidx, colidx), strict=True)
        )
        return self._select(np.ix_(rows, columns), self.index[rows], self.columns[columns])

    def _iat(self, rowidx: Any = None, colidx: Any = None) -> BaseDistribution:
        return self._select((rowidx, colidx))

    def _mean(self) -> Array:
        return self._shaped(self._cells.mean())

    def _var(self) -> Array:
        return self._shaped(self._cells.variance())

    def _log_pdf(self, x: Any) -> Array:
        return self._shaped(self._cells.log_density(self._flat(x)))

    def _pdf(self, x: Any) -> Array:
        return np.exp(self._log_pdf(x))

    def _cdf(self, x: Any) -> Array:
        return self._shaped(self._cells.cdf(self._flat(x)))

    def _surv(self, x: Any) -> Array:
        return self._shaped(np.exp(self._cells.log_survival(self._flat(x))))

    def _ppf(self, p: Any) -> Array:
        return self._shaped(self._cells.quantiles(self._flat(p)[:, None]))

    def _energy_x(self, x: Any) -> Array:
        return self._by_row(self._cells.distance_to(self._flat(x)))

    def _energy_self(self) -> Array:
        return self._by_row(self._cells.distance_within())

    def _by_row(self, values: Array) -> Array:
        return self._shaped(values).sum(axis=1) if self.ndim else self._shaped(values)


class Forecast(_Cells):
    """Any forecast of this package, such as a skewed one. With mass at zero, its measure type is "mixed".

    Parameters
    ----------
    forecast : Distribution
    rows : array of shape (rows, columns), or () for one cell
        The row of ``forecast`` that each cell holds.
    index, columns : pandas.Index, optional
    """

    def __init__(self, forecast: Distribution, rows: Any, index: Any = None, columns: Any = None):
        self.forecast = forecast
        self.rows = rows
        super().__init__(index=index, columns=columns)
        self._cells, self._cell_shape = forecast[np.ravel(rows)], np.shape(rows)
        is_discrete = self._cells.discrete_rows()
        if not is_discrete.all() and (is_discrete.any() or np.isfinite(self._log_masses_at_bounds()).any()):
            self.set_tags(**{"distr:measuretype": "mixed"})

    def _log_masses_at_bounds(self) -> Array:
        """(2, cells) the log-probability of the lower and of the upper bound."""
        masses = np.full((2, len(self._cells)), -np.inf)
        for side, bounds in enumerate(self._cells.bounds().T):
            if (held := np.isfinite(bounds)).any():
                inside = np.nextafter(bounds[held], -np.inf) if side else bounds[held]
                masses[side, held] = self._cells[held].log_tail(inside, upper=bool(side))
        return masses

    def _log_pdf(self, x: Any) -> Array:
        y, cells = self._flat(x), self._cells
        has_density = ~cells.discrete_rows() & ~((y < cells.bounds()[:, 0]) | (y > cells.bounds()[:, 1]))
        return self._shaped(np.where(has_density, cells.log_density(y), -np.inf))

    def _log_pmf(self, x: Any) -> Array:
        y, cells = self._flat(x), self._cells
        at_bound = np.where(y == cells.bounds().T, self._log_masses_at_bounds(), -np.inf).max(axis=0)
        return self._shaped(np.where(cells.discrete_rows(), cells.log_density(y), at_bound))

    def _pmf(self, x: Any) -> Array:
        return np.exp(self._log_pmf(x))

    def _select(self, cells: Any, index: Any = None, columns: Any = None) -> "Forecast":
        return type(self)(self.forecast, self.rows[cells], index, columns)


class CountForecast(Forecast):
    """A forecast of whole numbers."""

    _tags = {"distr:measuretype": "discrete", "capabilities:exact": ["mean", "var", "pmf", "log_pmf", "cdf", "ppf"]}


class StudentMixture(_Cells):
    """For each cell, a mixture of Student-t or normal components.

    skpro's own mixtures either share their weights between rows or get the CRPS wrong.

    Parameters
    ----------
    weights, mu, sigma, df : arrays of shape (rows, columns, components), or (components,) for one cell
        Each component's weight, location, scale and degrees of freedom, which are infinite for a normal.
    index, columns : pandas.Index, optional
    """

    _tags = {"distr:paramtype": "parametric"}

    def __init__(self, weights: Array, mu: Array, sigma: Array, df: Array, index: Any = None, columns: Any = None):
        self.weights = weights
        self.mu = mu
        self.sigma = sigma
        self.df = df
        super().__init__(index=index, columns=columns)

    @property
    def _fields(self) -> tuple[Array, ...]:
        return self.weights, self.mu, self.sigma, self.df

    @property
    def _cells(self) -> Distribution:
        return TMixture(*(field.reshape(-1, field.shape[-1]) for field in self._fields))

    @property
    def _cell_shape(self) -> tuple[int, ...]:
        return self.mu.shape[:-1]

    def _select(self, cells: Any, index: Any = None, columns: Any = None) -> "StudentMixture":
        weights, mu, sigma, df = (field[cells] for field in self._fields)
        return StudentMixture(weights, mu, sigma, df, index, columns)

    def get_params_df(self) -> dict[str, pd.DataFrame]:
        """A frame for each parameter. Those of a mixture are numbered by component, as in ``mu_0``."""
        count, shape = self.mu.shape[-1], self.mu.shape[:-1] or (1, 1)
        return {
            name if count == 1 else f"{name}_{k}": pd.DataFrame(field[..., k].reshape(shape), self.index, self.columns)
            for name, field in zip(("weights", "mu", "sigma", "df"), self._fields, strict=True)
            for k in range(count)
        }
