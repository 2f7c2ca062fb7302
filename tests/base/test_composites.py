"""One of our models inside each of sktime's forecasting composites, on a series whose future is known."""

import inspect

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sktime.forecasting import compose, model_selection, stream
from sktime.forecasting.boxcox_biasadj import BoxCoxBiasAdjustedForecaster
from sktime.forecasting.conformal import ConformalIntervals
from sktime.forecasting.mapa import MAPAForecaster
from sktime.forecasting.naive import NaiveForecaster, NaiveVariance
from sktime.forecasting.online_learning import OnlineEnsembleForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.forecasting.residual_booster import ResidualBoostingForecaster
from sktime.forecasting.squaring_residuals import SquaringResiduals
from sktime.forecasting.theta import ThetaModularForecaster
from sktime.forecasting.trend import STLForecaster
from sktime.param_est.fixed import FixedParams
from sktime.param_est.plugin import PluginParamsForecaster
from sktime.registry import all_estimators, craft
from sktime.split import SingleWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.detrend import Detrender
from sktime.transformations.hierarchical.aggregate import Aggregator
from sktime.transformations.impute import Imputer
from sktime.transformations.summarize import FittedParamExtractor
from zoo import ALL, each, make, simulate

import sktime_bdlm
from sktime_bdlm import BDLM, AutoBDLM, CombinedBDLM, Fourier, FourierBDLM, Trend

T = np.arange(52)
TRUTH = pd.Series(100 + T + 10 * np.sin(np.pi * T / 2), pd.period_range("2000Q1", periods=52, freq="Q"), name="y")
Y, FH = (TRUTH + np.random.default_rng(0).normal(0, 0.3, 52))[:48], [1, 2, 3, 4]
X = pd.DataFrame({"x": np.random.default_rng(1).normal(size=52)}, TRUTH.index)
CV = SingleWindowSplitter(FH)


def ours(sp=4):
    return FourierBDLM(sp, n_harmonics=1, trend="linear")


def pair():
    return [("a", ours()), ("b", BDLM([("trend", Trend(1)), ("wave", Fourier(4, 2))]))]


COMPOSITES = [
    compose.AutoEnsembleForecaster(pair(), method="inverse-variance"),
    compose.BaggingForecaster(forecaster=ours(), sp=4, random_state=0),
    BoxCoxBiasAdjustedForecaster(ours()),
    compose.ColumnEnsembleForecaster(ours()),
    ConformalIntervals(ours(), initial_window=40),
    stream.DontUpdate(ours()),
    compose.EnsembleForecaster(pair()),
    compose.FallbackForecaster([("fails", ours(400)), ("works", ours())]),
    compose.FhPlexForecaster(ours()),
    compose.ForecastByLevel(ours()),
    compose.ForecastX(ours(), BDLM([("level", Trend())])),
    model_selection.ForecastingGridSearchCV(ours(), CV, {"sp": [3, 4]}, backend=None),
    model_selection.ForecastingRandomizedSearchCV(ours(), CV, {"sp": [3, 4]}, n_iter=2, backend=None),
    compose.ForecastingPipeline([Imputer(), ours()]),
    compose.GroupbyCategoryForecaster({"smooth": ours()}),
    compose.HierarchyEnsembleForecaster(ours()),
    compose.IgnoreX(ours()),
    MAPAForecaster(aggregation_levels=[1], base_forecaster=ours(), sp=4, decompose_type="additive"),
    compose.MultiplexForecaster(pair(), "b"),
    NaiveVariance(ours(), initial_window=40),
    OnlineEnsembleForecaster(pair()),
    compose.Permute(LogTransformer() * AutoBDLM()),
    PluginParamsForecaster(FixedParams({"sp": 4}), ours(3)),
    ResidualBoostingForecaster(ours(), NaiveForecaster("mean")),
    STLForecaster(4, forecaster_trend=ours(), forecaster_seasonal=ours(), forecaster_resid=ours()),
    SquaringResiduals(ours(), initial_window=40),
    compose.StackingForecaster(pair()[:1], LinearRegression()),
    ThetaModularForecaster([("a", ours(), 0), ("b", ours(), 1)]),
    compose.TransformSelectForecaster({"smooth": ours()}),
    compose.TransformedTargetForecaster([Detrender(ours()), NaiveForecaster("mean")]),
    stream.UpdateEvery(ours()),
    stream.UpdateRefitsEvery(ours()),
]


@pytest.mark.parametrize("composite", COMPOSITES, ids=lambda composite: type(composite).__name__)
def test_a_composite_forecasts_the_known_future(composite):
    regressors = X if isinstance(composite, compose.ForecastX | compose.ForecastingPipeline) else None
    model = composite.clone().fit(Y, X=None if regressors is None else X[:48], fh=FH)
    forecast = model.predict(X=None if regressors is None else X[48:])
    # MAPA loses the season of this series, as it does with a seasonal naive forecaster.
    truth = 100.0 + T[48:] if isinstance(composite, MAPAForecaster) else TRUTH[48:]
    np.testing.assert_allclose(np.ravel(forecast), truth, atol=2.0)
    if isinstance(composite, ConformalIntervals | NaiveVariance | SquaringResiduals):
        low, high = model.predict_interval(coverage=0.9).to_numpy(float).T
        assert ((high - low > 0.05) & (high - low < 5)).all()


def test_no_composite_that_needs_no_further_package_is_left_out():
    wrappers = {
        name
        for name, cls in all_estimators("forecaster")
        if any("forecaster" in parameter for parameter in inspect.signature(cls).parameters)
        and cls.get_class_tag("python_dependencies") in (None, "statsmodels", ["statsmodels"], ["joblib"])
    }
    assert wrappers - {type(composite).__name__ for composite in COMPOSITES} == {"ReconcilerForecaster"}


def test_reconciliation_shrinks_and_adds_up():
    rng = np.random.default_rng(0)
    panel = pd.concat({k: Y * k + rng.normal(0, k, 48) for k in (1, 2, 3)}, names=["shop", "time"]).to_frame()
    panel = Aggregator().fit_transform(panel.rename(index=str, level=0))
    shrunk, plain = (ReconcilerForecaster(ours(), method).fit(panel, fh=FH) for method in ("mint_shrink", "mint_cov"))
    assert np.isfinite(shrunk.residuals_.to_numpy()).all()
    forecast = shrunk.predict()["y"]
    np.testing.assert_allclose(forecast["__total"], forecast["1"] + forecast["2"] + forecast["3"])
    np.testing.assert_allclose(forecast["__total"], 6 * TRUTH[48:], rtol=0.01)
    assert np.abs(forecast - plain.predict()["y"]).max() > 1e-3


def test_transformers_around_a_forecaster():
    filled = Imputer(method="forecaster", forecaster=ours()).fit_transform(Y.mask(np.isin(T[:48], [1, 30])))
    np.testing.assert_allclose(filled.iloc[30], TRUTH.iloc[30], atol=1.0)
    assert filled.iloc[1] == Y.iloc[0]  # in the warm-up
    assert FittedParamExtractor(ours(), ["sp"]).fit_transform(Y).squeeze() == 4


@each({name: model for name, model in ALL.items() if getattr(model, "filter_history", True)})
def test_the_warm_up_gets_finite_forecasts_that_cover_it(name):
    y, X = simulate()
    model = make(name).fit(y.mask(np.arange(90) == 1), X=X)
    low, high = model.predict_interval(range(-89, 1), coverage=0.99).to_numpy().T
    assert np.isfinite(high - low).all()
    assert ((low < y) & (y < high))[:8].all()
    assert np.median(high - low) < 2 * 2 * 2.576 * y.std(), "twice the width of a model that knows only the mean"
    if count := getattr(model, "n_warmup_", 0):
        assert (high - low)[0] > 5 * y.std()
        assert f"readings{' ' * 22}{89 - count}\n" in model.summary()


def test_craft_finds_our_models_when_told_of_them():
    model = craft("LogTransformer() * AutoBDLM(sp=4)", namespace_plugin=vars(sktime_bdlm))
    assert model.forecaster_.get_params()["sp"] == 4


def test_a_combination_says_why_it_takes_no_other_forecaster():
    with pytest.raises(TypeError, match=r"at every reading.*NaiveForecaster.*EnsembleForecaster"):
        CombinedBDLM([("ours", ours()), ("naive", NaiveForecaster())]).fit(Y)
