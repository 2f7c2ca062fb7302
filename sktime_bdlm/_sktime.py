"""The private names of sktime and skpro that this package rests on. A test names any that has moved."""

from sktime.base import _HeterogenousMetaEstimator as NamedPartsMixin
from sktime.forecasting.base._base import _format_moving_cutoff_predictions as format_moving_cutoff
from sktime.performance_metrics.forecasting._base import BaseForecastingErrorMetric

__all__ = ["ATTRIBUTES", "METHODS", "BaseForecastingErrorMetric", "NamedPartsMixin", "format_moving_cutoff"]

# The private methods that we call or override, by the class that has them.
METHODS = {
    "sktime.forecasting.base.BaseForecaster": (
        "_check_X _check_X_y _check_fh _fit _get_columns _get_fitted_params _get_varnames _predict "
        "_predict_moving_cutoff _predict_proba _predict_quantiles _predict_var _pretrain _reset_at "
        "_set_cutoff_from_y _update"
    ),
    "sktime.forecasting.compose.ForecastingPipeline": "_update",
    "sktime.forecasting.compose.TransformedTargetForecaster": "_update",
    "sktime.base._HeterogenousMetaEstimator": "_get_fitted_params _steps_attr",
    "sktime.detection.base.BaseDetector": "_check_X _fit _predict _predict_scores _transform_scores",
    "sktime.transformations.base.BaseTransformer": "_fit _transform _update",
    "sktime.performance_metrics.forecasting._base.BaseForecastingErrorMetric": (
        "_evaluate _evaluate_by_index _evaluate_vectorized _get_weighted_df _handle_multioutput"
    ),
    "skpro.distributions.base.BaseDistribution": (
        "_cdf _energy_self _energy_x _iat _iloc _log_pdf _log_pmf _mean _pdf _pmf _ppf _surv _var"
    ),
}
# The private attributes of a fitted forecaster that we read or write.
ATTRIBUTES = "_converter_store_y _cutoff _fh _is_vectorized _y_metadata"
