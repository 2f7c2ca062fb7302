"""Forecasting metrics that sktime lacks."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sktime_bdlm._sktime import BaseForecastingErrorMetric
from sktime_bdlm._typing import Array

__all__ = ["NRMSD"]


class NRMSD(BaseForecastingErrorMetric):
    """Normalised root mean squared deviation: the RMSE divided by the range of the true values.

    Times at which ``y_true`` is NaN are left out. A NaN forecast of a known value makes the result
    NaN, so a model gains nothing by not answering. If the true values are all equal they have no
    range, and the result is NaN unless the forecast is exact. Each fold of a cross-validation
    therefore needs at least two readings.

    Parameters
    ----------
    multioutput : "uniform_average", "raw_values" or array of weights, default="uniform_average"
        How the scores of several columns are combined. Each column has its own range.
    multilevel : "uniform_average", "uniform_average_time" or "raw_values", default="uniform_average"
        How the scores of the series in a panel are combined.
    by_index : bool, default=False
        Whether a call returns a jackknife pseudo-value for each time, with the range held fixed.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_bdlm import NRMSD
    >>> float(NRMSD()(pd.Series([0.0, 4.0, 10.0]), pd.Series([1.0, 3.0, 11.0])))
    0.1
    """

    _tags = {"authors": "sktime_bdlm developers", "maintainers": "sktime_bdlm developers"}

    def _squares(self, y_true: pd.DataFrame, y_pred: pd.DataFrame, **kwargs: Any) -> tuple[Array, Array, Array]:
        """Weighted squared errors and their weights, both zero where y_true is NaN, and each column's range."""
        truth = y_true.to_numpy(dtype=float, na_value=np.nan)
        weights = self._get_weighted_df(y_true.notna().astype(float), **kwargs).to_numpy()
        errors = np.where(weights > 0, truth - y_pred.to_numpy(dtype=float, na_value=np.nan), 0.0)
        return weights * errors**2, weights, np.fmax.reduce(truth) - np.fmin.reduce(truth)

    def _evaluate(self, y_true: pd.DataFrame, y_pred: pd.DataFrame, **kwargs: Any) -> Any:
        squares, weights, span = self._squares(y_true, y_pred, **kwargs)
        scores = _nrmsd(squares.sum(axis=0), weights.sum(axis=0), span)
        return self._handle_multioutput(pd.Series(scores, y_true.columns), self.multioutput)

    def _handle_multioutput(self, df: Any, multioutput: Any) -> Any:
        """Combine the columns' scores. sktime's mean would pass over one that is NaN."""
        if isinstance(multioutput, str) and multioutput == "uniform_average":
            return df.mean(axis=df.ndim - 1, skipna=False)
        return super()._handle_multioutput(df, multioutput)

    def _evaluate_vectorized(self, y_true: Any, y_pred: Any, **kwargs: Any) -> Any:
        """The same for the series of a panel."""
        scores = BaseForecastingErrorMetric._evaluate_vectorized(
            self.clone().set_params(multilevel="raw_values"), y_true, y_pred, **kwargs
        )
        return scores.mean(axis=0, skipna=False) if self.multilevel == "uniform_average" else scores

    def _evaluate_by_index(self, y_true: pd.DataFrame, y_pred: pd.DataFrame, **kwargs: Any) -> Any:
        squares, weights, span = self._squares(y_true, y_pred, **kwargs)
        total, weight, n = squares.sum(axis=0), weights.sum(axis=0), y_true.count().to_numpy()
        pseudo = n * _nrmsd(total, weight, span) - (n - 1) * _nrmsd(total - squares, weight - weights, span)
        scores = pd.DataFrame(pseudo, y_true.index, y_true.columns).where(y_true.notna())
        if isinstance(self.multioutput, str) and self.multioutput == "uniform_average":
            return scores.mean(axis=1).mask((scores.isna() & y_true.notna()).any(axis=1))
        return self._handle_multioutput(scores, self.multioutput)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's estimator checks."""
        return [{}, {"multilevel": "uniform_average_time"}]


def over_range(rmse: ArrayLike, span: ArrayLike) -> Array:
    """An error as a share of a range. With no range it is NaN, unless there is no error either."""
    return np.where(np.equal(rmse, 0), 0.0, rmse / np.where(np.greater(span, 0), span, np.nan))


def _nrmsd(total: Array, weight: Array, span: Array) -> Array:
    return over_range(np.sqrt(total / np.where(weight > 0, weight, np.nan)), span)
