"""The forecasters as a scikit-learn regressor, for tables with a row for each time."""

from sktime_bdlm.tabular.regressor import BDLMRegressor

__all__ = ["BDLMRegressor"]
