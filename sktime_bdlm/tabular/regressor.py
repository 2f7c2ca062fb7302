"""A scikit-learn regressor around a forecaster."""

from typing import Any, Self
from warnings import warn

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, column_or_1d, validate_data

from sktime_bdlm._checks import check_numbers
from sktime_bdlm._typing import Array, Integers
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.forecasters.auto import AutoBDLM
from sktime_bdlm.series.track import Track
from sktime_bdlm.tabular.row_times import dated_index, take_times

# Training rows with this share of their steps missing look like a shuffled fold.
_MANY_HOLES = 0.05


class BDLMRegressor(RegressorMixin, BaseEstimator):
    """A scikit-learn regressor around any forecaster of this package, for one series with a row for each time.

    A row's time comes from the column ``time``, or else from the index of X. The rows of a plain array are taken to
    be one step apart. An array given to ``predict`` is taken to follow the training rows, unless it equals them.
    Later rows are forecast from the end of training. Rows within the training period are forecast from the readings
    before them, with a warning if they were held out, as in shuffled folds.

    Parameters
    ----------
    forecaster : forecaster of this package, optional
        A clone of it is fitted. By default `AutoBDLM`. Its parameters can be set as ``forecaster__sp``.
    time : column name or position, optional
        The column of X that holds dates or whole numbers. It is not used as a regressor, and may be the only
        column.

    Attributes
    ----------
    forecaster_ : forecaster
        The fitted clone, with ``summary`` and ``get_coefficients``.
    coef_ : ndarray of shape (n_features,)
        The latest effect of one more unit of each column. NaN for the time column, and for a categorical column
        with three or more categories.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        If the columns of X have names.

    Examples
    --------
    >>> from sktime_bdlm import BDLMRegressor, SeasonalARBDLM
    >>> from sktime_bdlm.datasets import make_bridge_strain
    >>> y, X = make_bridge_strain(264)
    >>> model = BDLMRegressor(SeasonalARBDLM()).fit(X[:240], y[:240])
    >>> model.score(X[240:], y[240:]) > 0.9
    True
    """

    def __init__(self, forecaster: FilterForecaster | None = None, *, time: Any = None) -> None:
        self.forecaster = forecaster
        self.time = time

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``forecaster__name`` applies to `AutoBDLM` if no forecaster was given."""
        if params.get("forecaster", self.forecaster) is None and any("forecaster__" in name for name in params):
            params["forecaster"] = AutoBDLM()
        return super().set_params(**params)

    def _table(self, X: Any, reset: bool) -> tuple[pd.Index | None, pd.DataFrame]:
        """The times that X tells, and its regressors under the names that they had in training."""
        if has_index := isinstance(X, pd.DataFrame):
            if not len(X):
                raise ValueError("X has no rows. Give at least one.")
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            checks = {"dtype": np.float64 if self.time is None else None, "ensure_all_finite": "allow-nan"}
            X = validate_data(self, X, reset=reset, ensure_min_samples=1 + reset, **checks)
        table = X if has_index else pd.DataFrame(X).infer_objects()
        if reset:
            self._columns = list(table)
        return take_times(table.set_axis(self._columns, axis=1), self.time, has_index)

    def _readings(self, y: Any, table: pd.DataFrame) -> Array:
        if y is None:
            raise ValueError("BDLMRegressor requires y to be passed, but the target y is None.")
        values = check_array(y, dtype=np.float64, ensure_2d=False, ensure_all_finite="allow-nan", input_name="y")
        check_consistent_length(table, values)
        return column_or_1d(values, warn=True)

    def fit(self, X: Any, y: Any) -> Self:
        """Fit a clone of the forecaster. The rows may come in any order, and y may be NaN in gaps.

        Parameters
        ----------
        X : pandas.DataFrame or array of shape (n_rows, n_features)
        y : array of shape (n_rows,)
            If X carries no times and the index of y holds dates, those dates are the times.

        Returns
        -------
        self
        """
        forecaster = AutoBDLM() if self.forecaster is None else self.forecaster
        if not isinstance(forecaster, FilterForecaster):
            raise TypeError(
                f"forecaster must be one of sktime_bdlm, not {type(forecaster).__name__}. "
                "To transform y, put the regressor in a TransformedTargetRegressor."
            )
        self.__dict__.pop("forecaster_", None)
        times, table = self._table(X, reset=True)
        values = self._readings(y, table)
        if times is None and (times := dated_index(y)) is None:
            times = pd.RangeIndex(len(table))
        self.forecaster_ = forecaster.clone().fit(*_in_time_order(times, values, table))
        self._ticks = self.forecaster_._panel.clock.ticks(times, "X")
        return self

    def partial_fit(self, X: Any, y: Any, update_params: bool = False) -> Self:
        """Update the model with later rows, or fit it if this is the first call.

        Parameters
        ----------
        X, y
            As in `fit`.
        update_params : bool, default=False
            Whether to estimate the parameters again too, as the forecaster's ``update`` describes. The default
            `AutoBDLM` then repeats its whole fit. The cost grows with the history.

        Returns
        -------
        self
        """
        if not hasattr(self, "forecaster_"):
            return self.fit(X, y)
        times, table = self._locate(X, y, may_repeat=False)
        self.forecaster_.update(*_in_time_order(times, self._readings(y, table), table), update_params=update_params)
        return self

    @property
    def _track(self) -> Track:
        return next(iter(self.forecaster_._panel.tracks.values()))

    def _locate(self, X: Any, y: Any = None, may_repeat: bool = True) -> tuple[pd.Index, pd.DataFrame]:
        """The times and the regressors of rows given after `fit`."""
        check_is_fitted(self, "forecaster_")
        panel, (times, table) = self.forecaster_._panel, self._table(X, reset=False)
        clock = panel.clock
        if times is None and clock.duration is not None:
            times = dated_index(y)
        if times is None:
            if may_repeat and len(table) == len(self._ticks) and self._are_training_rows(self._ticks, table):
                return clock.index(self._ticks), table
            if np.mean(np.diff(clock.times(np.unique(self._ticks))) > 1.5) > _MANY_HOLES:
                warn(
                    "X has no times, so its rows are taken to follow the training rows, which have many gaps. Use "
                    "TimeSeriesSplit and not shuffled folds, and keep the times with set_output(transform='pandas').",
                    stacklevel=4,
                )
        elif self.time is None and times.equals(pd.RangeIndex(len(times))) and times[0] <= panel.cutoff:
            # A frame that was built anew counts from 0 whatever its times are.
            ticks = np.arange(len(times))
            if table.shape[1] and self._is_kept(ticks).all() and not self._are_training_rows(ticks, table):
                warn(
                    "X is numbered from 0 again with other values, so its rows are taken to follow the training "
                    "rows. Give it an index, or a column of times, to say otherwise.",
                    stacklevel=4,
                )
                times = None
        if times is None:
            times = clock.index(clock.shift(panel.cutoff, 1 + np.arange(len(table))))
        return times, table

    def _is_kept(self, ticks: Integers) -> np.ndarray:
        """Which times had a training row."""
        times = self.forecaster_._panel.clock.times(ticks)
        return np.isin(ticks, self._ticks) | np.isin(times, self._track.rows.times)

    def _encoded(self, ticks: Integers, table: pd.DataFrame) -> Array:
        """The regressors of rows in order of time, as the filter takes them."""
        panel = self.forecaster_._panel
        regressors = panel.regressors(table.set_axis(panel.clock.index(ticks)))
        return regressors[()].values if regressors else np.empty((len(ticks), 0))

    def _are_training_rows(self, ticks: Integers, table: pd.DataFrame) -> bool:
        """Whether the rows are the training rows at some times, but for one column that may be permuted."""
        order, kept = np.argsort(ticks, kind="stable"), self._track.rows
        given, times = self._encoded(ticks[order], table.iloc[order]), self.forecaster_._panel.clock.times(ticks[order])
        given, before = given[np.isin(times, kept.times)], kept.X[np.isin(kept.times, times)]
        return bool(before.size) and np.array_equal(np.sort(given, axis=0), np.sort(before, axis=0), equal_nan=True)

    def _forecast(self, X: Any, y: Any = None) -> Distribution:
        """The distribution of each row, in the order given."""
        times, table = self._locate(X, y)
        panel = self.forecaster_._panel
        ticks = panel.clock.ticks(times, "X")
        if held_out := int(np.sum((ticks <= panel.cutoff) & ~self._is_kept(ticks))):
            warn(
                f"{held_out} row(s) of X lie among or before the training rows but were held out of them, as in "
                "shuffled folds. The fit has seen later readings, so scores are too good. Use TimeSeriesSplit.",
                stacklevel=3,
            )
        order = np.argsort(ticks, kind="stable")
        ticks, table = ticks[order], table.iloc[order]
        forecast = panel.forecast(ticks, table.set_axis(times[order]), self._encoded(ticks, table))
        return forecast[np.argsort(order)]

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The predictive mean for each row of X, and with ``return_std`` also its standard deviation."""
        forecast = self._forecast(X)
        return (forecast.mean(), forecast.std()) if return_std else forecast.mean()

    def predict_quantiles(self, X: Any, alpha: Any = (0.05, 0.95)) -> Array:
        """Predictive quantiles, with a row for each row of X and a column for each level in ``alpha``."""
        return self._forecast(X).quantiles(_probabilities("alpha", alpha).ravel())

    def predict_interval(self, X: Any, coverage: Any = 0.9) -> Array:
        """Prediction intervals, of shape (n_rows, 2), or for a list of coverages (n_rows, n_coverages, 2)."""
        levels = 0.5 + np.multiply.outer(_probabilities("coverage", coverage), [-0.5, 0.5])
        return self._forecast(X).quantiles(levels.ravel()).reshape(-1, *levels.shape)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² on the rows at which y has a reading. The index of y gives the times, if X carries none."""
        means = self._forecast(X, y).mean()
        seen = ~np.isnan(values := self._readings(y, pd.DataFrame(means)))
        weights = None if sample_weight is None else np.asarray(sample_weight)[seen]
        return float(r2_score(values[seen], means[seen], sample_weight=weights))

    @property
    def coef_(self) -> Array:
        """The latest effect of one more unit of each column of X."""
        check_is_fitted(self, "forecaster_")
        panel = self.forecaster_._panel
        try:
            effects = dict.fromkeys(panel.x_columns, 0.0) | dict(self.forecaster_.get_coefficients()["estimate"])
        except TypeError as error:
            raise AttributeError(str(error)) from None
        effects |= {
            name: effects[panel.dummies[name][0]] for name, kinds in panel.categories.items() if len(kinds) == 2
        }
        return np.array([effects.get(name, np.nan) for name in self._columns])


def _in_time_order(times: pd.Index, values: Array, table: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame | None]:
    """y and X as a forecaster takes them."""
    y, X = pd.Series(values, times), table.set_axis(times)
    return y.sort_index(kind="stable"), X.sort_index(kind="stable") if X.shape[1] else None


def _probabilities(name: str, given: Any) -> Array:
    levels = check_numbers(name, given)
    if not levels.size or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"{name} must be a probability between 0 and 1, or a list of them, not {given!r:.60}.")
    return levels
