"""The forecasts of a fitted panel, as the tables that sktime expects: means, quantiles, variances and paths."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state
from sktime.forecasting.base import ForecastingHorizon

from sktime_bdlm._checks import check_count, check_size, require
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.base.inputs import LabelledInput
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.filters.base import Filter, Rows
from sktime_bdlm.series import notices
from sktime_bdlm.series.frames import Frame
from sktime_bdlm.series.labels import keyed_table
from sktime_bdlm.series.layout import Key
from sktime_bdlm.series.track import Track


class WithForecasts(LabelledInput):
    """A forecaster that reads all its forecasts from one predictive distribution of its panel."""

    def _distribution(self, fh: ForecastingHorizon, X: Frame | None) -> tuple[Distribution, pd.Index]:
        ticks, labels, X = self._horizon(fh, X)
        check_size(len(ticks) * len(self._panel.tracks))
        return self._panel.forecast(ticks, X), self._panel.index(labels)

    def _frame(self, values: Array, index: pd.Index, columns: Any) -> pd.DataFrame:
        """Lay out (series × times, outputs) values with one group of columns for each column of y."""
        by_column = values.reshape(len(self._panel.columns), len(index), -1)
        return pd.DataFrame(np.hstack(list(by_column)), index=index, columns=columns)

    def _predict(self, fh: ForecastingHorizon, X: Frame | None) -> Frame:
        predictive, index = self._distribution(fh, X)
        if self._y_metadata["mtype"] == "pd.Series":
            return pd.Series(predictive.mean(), index=index, name=self._y_metadata["name"])
        return self._frame(predictive.mean(), index, self._get_varnames())

    def _predict_quantiles(self, fh: ForecastingHorizon, X: Frame | None, alpha: list[float]) -> pd.DataFrame:
        check_size(len(fh) * len(self._panel.tracks) * len(alpha))
        predictive, index = self._distribution(fh, X)
        return self._frame(predictive.quantiles(alpha), index, self._get_columns("predict_quantiles", alpha=alpha))

    def _predict_var(self, fh: ForecastingHorizon, X: Frame | None = None, cov: bool = False) -> pd.DataFrame:
        if not cov:
            predictive, index = self._distribution(fh, X)
            return self._frame(predictive.variance(), index, self._get_varnames())
        current, rows, positions, labels = self._ahead("predict_var(cov=True)", fh, X)
        check_size(len(rows) ** 2)
        columns = pd.MultiIndex.from_product([self._get_varnames(), labels])
        return pd.DataFrame(current.covariance(rows)[np.ix_(positions, positions)], index=labels, columns=columns)

    def _predict_proba(self, fh: ForecastingHorizon, X: Frame | None, marginal: bool = True) -> Any:
        predictive, index = self._distribution(fh, X)
        from sktime_bdlm.base.to_skpro import to_skpro

        return to_skpro(predictive, index, pd.Index(self._get_varnames()))

    def predict_proba(self, fh: Any = None, X: Any = None, marginal: bool = True) -> Any:
        """The predictive distribution at each time, as an skpro object. Needs the ``proba`` extra.

        The distributions are marginal. For joint behaviour over time, use `sample`.
        """
        require("skpro", "proba")
        return super().predict_proba(fh=fh, X=X, marginal=marginal)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """The residuals, which are y minus its forecasts. Readings at the same time share one forecast."""
        if not isinstance(y, pd.Series | pd.DataFrame) or (y.index.nlevels == 1 and y.index.is_unique):
            return super().predict_residuals(y, X)
        stored, times = self._fh, y.index.get_level_values(-1).unique().sort_values()
        try:
            forecast = self.predict(ForecastingHorizon(times, is_relative=False), X).reindex(y.index)
        finally:
            self._fh = stored
        return y - (forecast if forecast.ndim == y.ndim == 2 else forecast.to_numpy().reshape(y.shape))

    def _single(self, method: str, series: Any = None) -> tuple[Key, Track, Filter]:
        self.check_is_fitted()
        if series is None and len(self._panel.tracks) > 1:
            cure = "Fit it alone." if "cov" in method else f"Pick one, as in series={self._panel.first_name!r}."
            raise ValueError(f"{method} needs a single series, and this forecaster has a panel. {cure}")
        track = self._panel.tracks[key := self._panel.key_of(series)]
        if track.filter is None:
            raise ValueError(f"The series {series!r} could not be fitted. Pick another.")
        return key, track, track.filter

    def _ahead(self, method: str, fh: Any, X: Any, series: Any = None) -> tuple[Filter, Rows, Integers, pd.Index]:
        key, track, current = self._single(method, series)
        ticks, labels, X = self._resolve_horizon(fh, X)
        if ticks[0] <= track.cutoff:
            raise ValueError(f"{method} needs times after the cutoff, but fh starts at {labels[0]}.")
        notices.warn_of([(series, self._panel.silence_of(key))])
        return current, *self._panel.future(key, ticks, self._panel.regressors(X, is_future=True)), labels

    def sample(
        self, fh: Any = None, X: Any = None, n_paths: int = 1000, random_state: Any = None, *, series: Any = None
    ) -> pd.DataFrame:
        """Draw joint paths of future readings.

        Parameters
        ----------
        fh : int, list or ForecastingHorizon
            The times, all after the cutoff.
        X : time series, optional
            The regressors at those times, if the model was fitted with any.
        n_paths : int, default=1000
        random_state : int, Generator or RandomState, optional
        series : label, optional
            The name of one series of a panel. By default all series are drawn.

        Returns
        -------
        pandas.DataFrame
            A column for each path, and a row for each time. With several series their names come first in the
            index. Only `JointBDLM` and `ReconciledBDLM` draw the series together. The paths of any other model are
            independent between series, so their sum is too narrow if the series move together.
        """
        self.check_is_fitted()
        panel, n_paths, rng = self._panel, check_count("n_paths", n_paths, 1), generator(random_state)
        is_one = series is not None or len(panel.tracks) == 1
        if is_one and not panel.couples_series:
            current, rows, positions, labels = self._ahead("sample", fh, X, series)
            check_size(len(rows) * n_paths)
            return pd.DataFrame(current.sample(rows, n_paths, rng)[positions], index=labels)
        keys, (ticks, labels, X) = [panel.key_of(series)] if is_one else panel.tracks, self._resolve_horizon(fh, X)
        if ticks[0] <= panel.cutoff:
            raise ValueError(f"sample needs times after the cutoff, but fh starts at {labels[0]}.")
        check_size(len(ticks) * n_paths * len(panel.tracks))
        unfitted = {key for key, track in panel.given_tracks.items() if track.filter is None}
        paths = panel.sample(panel.rows_ahead(ticks, panel.regressors(X, is_future=True)), n_paths, rng)
        notices.warn_of((panel.name_of(key), notices.UNFITTED) for key in keys if key in unfitted)
        values = np.vstack([paths[key] if key in paths else np.full((len(ticks), n_paths), np.nan) for key in keys])
        index = labels if is_one else keyed_table(panel.layout, dict.fromkeys(keys, ticks), {}).index
        return pd.DataFrame(values, index, copy=False)


def generator(random_state: Any) -> np.random.Generator:
    """A generator from a seed in any of the forms that NumPy or scikit-learn takes."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))
