"""All of sktime's estimator checks, on every forecaster and baseline."""

import inspect
from importlib.util import find_spec

from sktime.forecasting.base import BaseForecaster
from sktime.utils.estimator_checks import check_estimator, parametrize_with_checks

import sktime_bdlm

FORECASTERS = [
    item
    for module in (sktime_bdlm, sktime_bdlm.baselines)
    for name, item in inspect.getmembers(module, inspect.isclass)
    if issubclass(item, BaseForecaster) and (name != "LSTMBaseline" or find_spec("torch"))
]


@parametrize_with_checks(FORECASTERS)
def test_sktime_check(obj, test_name):
    check_estimator(obj, tests_to_run=test_name, raise_exceptions=True, verbose=False)
