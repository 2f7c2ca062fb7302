"""The forecasters inside sktime's own pipelines, searches, evaluations and ensembles."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.base import clone
from sktime.base import load
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import EnsembleForecaster, ForecastingPipeline, TransformedTargetForecaster
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.performance_metrics.forecasting.probabilistic import CRPS, EmpiricalCoverage, PinballLoss
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.exponent import ExponentTransformer
from zoo import PERIOD, each, make, quantiles, simulate

from sktime_bdlm import BDLM, CombinedBDLM, Fourier, Trend

y, X = simulate()
FOLDS = ExpandingWindowSplitter(fh=[1, 2], initial_window=70, step_length=9)


@each()
def test_target_pipeline(name):
    pipeline = TransformedTargetForecaster([LogTransformer(), make(name)]).fit(y[:80])
    by_hand = make(name).fit(np.log(y[:80]))
    pipeline.update(y[80:81], update_params=False)
    by_hand.update(np.log(y[80:81]), update_params=False)
    assert_allclose(quantiles(pipeline), np.exp(quantiles(by_hand)))


@each()
def test_regressor_pipeline(name):
    pipeline = ForecastingPipeline([ExponentTransformer(power=2, offset=0), make(name)]).fit(y[:80], X=X[:80])
    assert_allclose(quantiles(pipeline, X=X[80:]), quantiles(make(name).fit(y[:80], X=X**2), X=X**2))


@each()
@pytest.mark.parametrize("strategy", ["refit", "update", "no-update_params"])
def test_evaluate(name, strategy):
    scoring = [MeanAbsoluteError(), PinballLoss(), CRPS(), EmpiricalCoverage()]
    scores = evaluate(make(name), FOLDS, y, X=X, strategy=strategy, scoring=scoring, error_score="raise")
    assert np.isfinite(scores.filter(like="test_").to_numpy(float)).all()
    model = make(name).fit(y[: 79 if strategy == "refit" else 70], X=X)
    model.update(y[:79], X=X, update_params=strategy == "update")
    assert scores["test_MeanAbsoluteError"][1] == pytest.approx((model.predict(2, X=X) - y).abs().mean())


@each()
def test_grid_search_and_ensemble(name):
    search = ForecastingGridSearchCV(make(name), FOLDS, {"max_history": [5]}, error_score="raise", backend=None)
    ensemble = EnsembleForecaster([("searched", search), ("level", BDLM([("level", Trend())]))]).fit(y, fh=3)
    members = [model.fit(y).predict(3) for model in (make(name), BDLM([("level", Trend())]))]
    assert_allclose(ensemble.predict(), np.mean(members, axis=0))


def test_grid_search_reaches_nested_parameters():
    model = BDLM([("level", Trend()), ("wave", Fourier(4, 1))])
    options = {"error_score": "raise", "backend": None, "scoring": MeanAbsoluteError()}
    search = ForecastingGridSearchCV(model, FOLDS, {"wave__sp": [4, np.int64(PERIOD), 11]}, **options).fit(y, X=X)
    assert search.best_forecaster_.sp_ == PERIOD
    grid = {"a__wave__sp": [4, PERIOD]}
    assert ForecastingGridSearchCV(CombinedBDLM([("a", model)]), FOLDS, grid, **options).fit(y).best_params_ == {
        "a__wave__sp": PERIOD
    }
    assert model.get_params()["wave__sp"] == 4


@each()
def test_save_load_and_clone(name, tmp_path):
    model = make(name).fit(y[:80], X=X)
    model.save(tmp_path / "model")
    assert_allclose(quantiles(load(tmp_path / "model.zip"), X=X), quantiles(model, X=X), rtol=0)
    copy = clone(model)
    assert not copy.is_fitted
    assert_allclose(quantiles(copy.fit(y[:80], X=X), X=X), quantiles(model, X=X), rtol=0)


@pytest.mark.parametrize("name", ["seasonal_ar", "mgpf", "combined"])
@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize(
    "cv",
    [
        ExpandingWindowSplitter(initial_window=1),
        ExpandingWindowSplitter(fh=[1, 4], initial_window=3, step_length=2),
        SlidingWindowSplitter(fh=[2], window_length=3, step_length=3),
        SlidingWindowSplitter(fh=[1, 2], window_length=1, step_length=3),
    ],
    ids=["default", "two horizons", "sliding", "skipping"],
)
def test_update_predict_equals_the_inherited_method(name, as_frame, cv):
    data = y.to_frame() if as_frame else y
    ours, inherited = (make(name).fit(data[:75], X=X) for _ in range(2))
    expected = BaseForecaster._predict_moving_cutoff(inherited, data[75:], cv, X, False, reset_forecaster=False)
    for reset in (True, False):
        result = ours.update_predict(data[75:], cv, X=X, update_params=False, reset_forecaster=reset)
        same = assert_frame_equal if isinstance(expected, pd.DataFrame) else assert_series_equal
        same(result, expected, check_freq=False)
        assert ours.cutoff[0] == (y.index[74] if reset else inherited.cutoff[0])
    assert_allclose(quantiles(ours, [1], X), quantiles(inherited, [1], X))


def test_fitted_parameters_have_the_names_of_the_parameters():
    model = make("seasonal_ar").fit(y)
    fitted = model.get_fitted_params()
    assert (fitted["sp"], fitted["ar_order"], fitted["step"]) == (PERIOD, 1, pd.Timedelta("1h"))
    assert fitted["obs_var"] == model.obs_var_
    assert model.aic_ == pytest.approx(2 * model.n_parameters_ - 2 * model.log_likelihood_)
    assert not hasattr(model.clone(), "sp_")
