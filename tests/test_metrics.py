"""NRMSD by hand, and inside sktime."""

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import SingleWindowSplitter
from sktime.utils.estimator_checks import check_estimator

from sktime_bdlm import NRMSD

NAN = np.nan


@pytest.mark.parametrize(
    ("truth", "forecast", "expected"),
    [
        ([0, 10], [3, 6], np.sqrt(12.5) / 10),
        ([0, NAN, 10], [3, 99, 6], np.sqrt(12.5) / 10),
        ([0, 1e-20], [3e-21, 6e-21], np.sqrt(12.5) / 10),
        ([0, 5, 10], [0, NAN, 10], NAN),
        ([4, 4], [4, 5], NAN),
        ([4, 4], [4, 4], 0),
        ([NAN, NAN], [1, 2], NAN),
    ],
)
@pytest.mark.filterwarnings("error")
def test_values(truth, forecast, expected):
    np.testing.assert_allclose(NRMSD()(pd.Series(truth, dtype=float), pd.Series(forecast, dtype=float)), expected)


def test_each_column_has_its_own_range():
    truth = pd.DataFrame({"a": [0.0, 10.0], "b": [0.0, 100.0]})
    np.testing.assert_allclose(NRMSD(multioutput="raw_values")(truth, truth + 1), [0.1, 0.01])


def test_a_weight_counts_like_a_repeated_row():
    weighted = NRMSD()(pd.Series([0.0, 10.0]), pd.Series([3.0, 6.0]), sample_weight=[2, 1])
    assert weighted == pytest.approx(np.sqrt((9 + 9 + 16) / 3) / 10)


def test_pseudo_values():
    whole = np.sqrt(12.5) / 10
    pseudo = NRMSD(by_index=True)(pd.Series([0, NAN, 10]), pd.Series([3.0, 0.0, 6.0]))
    np.testing.assert_allclose(pseudo, [2 * whole - 0.4, NAN, 2 * whole - 0.3])


def test_in_evaluate_and_a_grid_search():
    y, cv = pd.Series(np.arange(12.0)), SingleWindowSplitter(fh=[1, 2])
    assert evaluate(NaiveForecaster(), cv, y, scoring=NRMSD())["test_NRMSD"].item() == pytest.approx(np.sqrt(2.5))
    grid = {"strategy": ["last", "drift", "mean"]}
    search = ForecastingGridSearchCV(NaiveForecaster(), cv, grid, scoring=NRMSD(), backend=None).fit(y)
    assert search.best_params_ == {"strategy": "drift"}


def test_sktime_checks():
    check_estimator(NRMSD, raise_exceptions=True, verbose=False)


def test_not_answering_for_one_column_or_series_gives_nan():
    truth = pd.DataFrame({"a": [0.0, 4.0, 10.0], "b": [0.0, 4.0, 10.0]})
    forecast = truth.add([1.0, np.nan])
    assert np.isnan(NRMSD()(truth, forecast))
    assert NRMSD(by_index=True)(truth, forecast).isna().all()
    panels = [pd.concat(dict(frame.items())).to_frame() for frame in (truth, forecast, truth + 1)]
    assert np.isnan(NRMSD()(panels[0], panels[1]))
    assert NRMSD()(panels[0], panels[2]) == pytest.approx(0.1)
