"""Input that would give a wrong answer gets a warning or an error, with a cure that works."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.theta import ThetaForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter
from zoo import make, quantiles, simulate

import sktime_bdlm as bdlm
from sktime_bdlm import BDLM, AutoBDLM, CombinedBDLM, Regression, Trend

y, X = simulate(90)
TAG = "capability:non_contiguous_X"


def test_the_tag_says_whether_x_may_have_gaps():
    plain = {"x_lags": 0, "x_halflives": ()}
    parts = BDLM([("level", Trend()), ("x", Regression())])
    assert all(model.get_tag(TAG) for model in (make("seasonal_ar", **plain), parts, make("mgpf"), make("sarima")))
    lagged = (
        make("seasonal_ar"),
        AutoBDLM(),
        CombinedBDLM(),
        make("regression"),
        parts.clone().set_params(x__x_lags=2),
    )
    assert not any(model.get_tag(TAG) for model in lagged)


def test_absent_rows_of_x_are_named_and_the_cure_works():
    def score(fh):
        cv = ExpandingWindowSplitter(fh, initial_window=80, step_length=20)
        return evaluate(make("seasonal_ar"), cv, y, X, scoring=MeanAbsoluteError(), error_score="raise").iloc[0, 0]

    with pytest.warns(UserWarning, match="no row for 2024-01-04 08:00:00.*fh with no gaps"):
        score([4])
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert score([1, 2, 3, 4]) == pytest.approx(
            (make("seasonal_ar").fit(y[:80], X=X).predict(4, X=X) - y[80:84]).abs().mean()
        )
        make("bdlm").fit(y[:80], X=X).predict([4], X=X[83:84])
        make("seasonal_ar", step="1h").fit(y[:81:3], X=X[::3]).predict([3], X=X[::3])


@pytest.mark.parametrize("method", ["predict", "predict_interval", "sample", "predict_components"])
def test_nan_in_future_x_is_named(method):
    model = make("bdlm").fit(y[:80], X=X)
    with pytest.warns(UserWarning, match="NaN in column 'temperature' of X.*Fill in a forecast"):
        getattr(model, method)(3, X=X.mask(X.iloc[81] == X))


def test_errors_name_the_cause_and_a_cure_that_works():
    logged = X.astype(str).mask(X.iloc[5] == X, "ERR")
    with pytest.raises(TypeError, match=r"pd\.to_numeric"):
        make("bdlm").fit(y, X=logged)
    assert make("bdlm").fit(y, X=logged.apply(pd.to_numeric, errors="coerce")).is_fitted
    with pytest.raises(ValueError, match="Column 'dead' of X is NaN"):
        make("bdlm").fit(y, X=X.assign(dead=np.nan))
    with pytest.raises(TypeError, match=r"ThetaForecaster.*EnsembleForecaster"):
        CombinedBDLM([("ours", make("bdlm")), ("theta", ThetaForecaster())]).fit(y)


def test_an_array_of_x_after_a_frame_is_matched_by_position():
    model = make("bdlm").fit(y[:80], X=X)
    assert_allclose(model.predict(3, X=X[80:83].to_numpy()), model.predict(3, X=X))
    with pytest.raises(ValueError, match="array of 2 column"):
        model.predict(3, X=np.ones((3, 2)))


def test_absurd_sizes_are_refused():
    model = make("bdlm").fit(y)
    with pytest.raises(ValueError, match="201,000,000 values"):
        model.predict_quantiles(10**6, alpha=np.linspace(0.001, 0.999, 201).tolist())
    with pytest.raises(ValueError, match="beyond the limit"):
        model.predict([10**30])
    for unit in (1e160, 1e-160):
        with pytest.raises(ValueError, match="Change its units"):
            make("bdlm").fit(unit * y)
    for unit in (1e68, 1e-68):
        assert_allclose(quantiles(make("bdlm").fit(unit * y)) / unit, quantiles(model), rtol=1e-4)


def test_an_average_of_models_has_no_aic():
    model = AutoBDLM(log=False).fit(simulate(120)[0])
    assert model.failed_candidates_ == {}
    assert np.isnan(model.aic_)


def test_threads_leave_the_warning_filters_alone():
    make("sarima").fit(y)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda shift: make("sarima").fit(y + shift).is_fitted, range(12)))
    assert warnings.filters == before


def test_the_lstm_trains_whatever_torch_is_set_to():
    torch = pytest.importorskip("torch")
    expected = quantiles(make("lstm").fit(y))
    torch.set_default_dtype(torch.float64)
    try:
        with torch.no_grad():
            assert_allclose(quantiles(make("lstm").fit(y)), expected, rtol=1e-5)
    finally:
        torch.set_default_dtype(torch.float32)


def test_a_distribution_gives_its_parameters_as_a_frame():
    model = make("seasonal_ar").fit(y)
    assert_allclose(model.predict_proba(3).to_df()["strain", "mu"], model.predict(3))
    table = make("mixture_errors").fit(y).predict_proba(3).to_df()["strain"]
    assert_allclose(table["weights_0"] + table["weights_1"], 1)


def test_dollar_signs_in_names_are_drawn_as_text():
    import matplotlib.pyplot as plt

    name, plotting = "$x_$", bdlm.plotting
    series = y.rename(name).rename_axis(name)
    model = BDLM([(name, Trend())]).fit(series[:80])
    drawn = [
        plotting.plot_forecast(model, 3),
        plotting.plot_components(model),
        plotting.plot_diagnostics(model),
        plotting.plot_monitoring(bdlm.monitor(model, series), y=series),
        plotting.plot_comparison({name: bdlm.backtest(model, series, fh=2)}, score="mae"),
        plotting.plot_weights(CombinedBDLM([(name, model), ("other", model)]).fit(series)),
        plotting.plot_reliability(bdlm.predict_reliability(model, 3, resistance=60, method="fosm")),
    ]
    for axes in drawn:
        np.ravel(axes)[0].figure.canvas.draw()
    assert drawn[0].get_ylabel() == r"\$x_\$"
    plt.close("all")


@pytest.mark.parametrize("method", ["predict", "predict_interval", "predict_components"])
def test_another_X_at_past_times_warns_that_it_is_not_used(method):
    y, X = simulate()
    ask = getattr(make("seasonal_ar").fit(y[:80], X=X), method)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        recorded = ask([-1, 0], X=X)
        ask([-1, 0], X=X.mask(X.index.to_series() != y.index[79], axis=0))
        ask([1], X=X + (X.index < y.index[80])[:, None])
    with pytest.warns(UserWarning, match="other values of X than it recorded"):
        assert ask([-1, 0], X=X + 1).equals(recorded)
