"""The baselines against independent answers, and the behaviour that makes them fair rivals."""

import pickle
import subprocess
import sys
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

from sktime_bdlm import backtest
from sktime_bdlm.baselines import ARBaseline, LSTMBaseline, RegressionBaseline, SARIMABaseline
from sktime_bdlm.datasets import make_bridge_strain

TRAIN = 100
SMALL = {
    "ar": (ARBaseline(), "numpy"),
    "regression": (RegressionBaseline(), "numpy"),
    "sarima": (SARIMABaseline(sp=4, order=(1, 0, 0), seasonal_order=(0, 1, 0)), "statsmodels"),
    "lstm": (LSTMBaseline(24, window=30, horizon=4, n_units=4, n_seeds=2, max_epochs=3, random_state=0), "torch"),
}


@pytest.fixture(params=SMALL)
def baseline(request):
    forecaster, module = SMALL[request.param]
    pytest.importorskip(module)
    return forecaster.clone()


def awkward():
    """Readings with gaps, jittered stamps and a tie."""
    y, X = make_bridge_strain(TRAIN + 50, missing=0.2)
    minutes = np.random.default_rng(0).integers(-29, 29, len(y))
    minutes[[TRAIN + 5, TRAIN + 9]] = minutes[TRAIN + 4] - 60, -45
    minutes[TRAIN + 8] = 0
    times = y.index + pd.to_timedelta(minutes, "min")
    return y.set_axis(times), X.set_axis(times)[~times.duplicated()]


def moments(forecaster, X):
    fh = X.index[-3:]
    return np.array([forecaster.predict(fh, X), forecaster.predict_var(fh, X).iloc[:, 0]])


def test_updates_move_the_forecast(baseline):
    y, X = make_bridge_strain(TRAIN + 10)
    baseline.fit(y[:TRAIN], X=X)
    low, high = (deepcopy(baseline).update(y[:-3] + shift, X, update_params=False) for shift in (0, 20))
    assert moments(high, X)[0, 0] > moments(low, X)[0, 0] + 1


def test_chunks_and_omitted_rows_equal_one_pass(baseline):
    y, X = awkward()
    baseline.set_params(step="1h").fit(y[:TRAIN], X=X)
    whole = deepcopy(baseline).update(y[:-3], X, update_params=False)
    one_step = backtest(baseline, y, X).groupby("cutoff").first()
    assert y[TRAIN:-3].dropna().index.isin(one_step.index).mean() > 0.5, "the loop compares most of its forecasts"
    for time in y[TRAIN:-3].dropna().index.unique():
        baseline.update(y[:time].dropna(), X, update_params=False)
        if time in one_step.index:
            forecast = baseline.predict(pd.DatetimeIndex([one_step.at[time, "time"]]), X).item()
            assert forecast == pytest.approx(one_step.at[time, "y_pred"], rel=1e-9)
    np.testing.assert_allclose(moments(baseline, X), moments(whole, X), rtol=1e-9)


def test_forecasts_do_not_look_ahead(baseline):
    y, X = awkward()
    baseline.set_params(step="1h").fit(y[:TRAIN], X=X)
    for row in range(TRAIN + 6, TRAIN + 11):
        changed = y.where(y.index < y.index[row], 0.0)
        first, second = (backtest(baseline, own, X, 3) for own in (y, changed))
        is_earlier = first["cutoff"] < y.index[row]
        np.testing.assert_allclose(first["y_pred"][is_earlier], second["y_pred"][is_earlier], rtol=1e-12)
        assert first["y_pred"][is_earlier].count() > 0
        assert (first["y_pred"] - second["y_pred"])[~is_earlier].abs().max() > 1, "later forecasts do see the change"


@pytest.mark.parametrize(("unit", "offset"), [(1e-6, 0), (1, 1e9)])
def test_units_change_nothing(baseline, unit, offset):
    y, X = make_bridge_strain(TRAIN + 3, missing=0.1)
    expected = moments(baseline.fit(y[:TRAIN], X=X), X)
    mean, variance = moments(baseline.fit(unit * y[:TRAIN] + offset, X=X / unit), X / unit)
    np.testing.assert_allclose([(mean - offset) / unit, variance / unit**2], expected, rtol=1e-3)


def test_constant_data_give_that_constant(baseline):
    y, X = make_bridge_strain(TRAIN + 3)
    X = X * 0 + 0.1
    mean, variance = moments(baseline.fit(y[:TRAIN] * 0 + 7.3, X=X), X)
    np.testing.assert_allclose(mean, 7.3, rtol=1e-5)
    assert ((variance > 0) & (variance < 1e-6)).all()


def test_the_saved_state_needs_no_optional_package(baseline):
    y, X = make_bridge_strain(TRAIN + 3)
    saved = pickle.dumps(baseline.fit(y[:TRAIN], X=X))
    assert b"torch" not in saved
    assert b"statsmodels" not in saved
    np.testing.assert_array_equal(moments(pickle.loads(saved), X), moments(baseline, X))


def test_sampled_paths_have_the_forecast_quantiles(baseline):
    y, X = make_bridge_strain(TRAIN + 9)
    paths = baseline.fit(y[:TRAIN], X=X).sample(9, X, n_paths=20_000, random_state=0)
    upper = baseline.predict_quantiles(9, X, alpha=0.9).to_numpy()
    np.testing.assert_allclose((paths.to_numpy() < upper).mean(axis=1), 0.9, atol=0.01)


def test_importing_the_package_needs_no_optional_one():
    # sktime imports torch whenever it is installed, so both are barred only after that.
    code = "import sys, sktime.forecasting; sys.modules.update(torch=None, statsmodels=None); import sktime_bdlm"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("forecaster", "module", "extra"),
    [(SARIMABaseline(), "statsmodels.tsa.statespace.sarimax", "compare"), (LSTMBaseline(), "torch", "lstm")],
)
def test_a_missing_package_names_its_extra(monkeypatch, forecaster, module, extra):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, module, None)
        with pytest.raises(ModuleNotFoundError, match=f"'{extra}' extra"):
            forecaster.fit(make_bridge_strain(11)[0])


@pytest.mark.parametrize(
    ("forecaster", "message"),
    [
        (ARBaseline("best"), "ar_order must be"),
        (RegressionBaseline(-1), "lag must be"),
        (SARIMABaseline(order=1), "order must hold three"),
        (SARIMABaseline(sp=2.5, seasonal_order=(1, 0, 0)), "period of whole steps"),
        (SARIMABaseline(sp="7D"), "longer than the 30 steps"),
        (LSTMBaseline(n_seeds=0), "n_seeds must be"),
    ],
)
def test_bad_parameters_are_named(forecaster, message):
    with pytest.raises(ValueError, match=message):
        forecaster.fit(make_bridge_strain(30)[0])


@pytest.mark.parametrize(("order", "seasonal_order"), [((1, 0, 1), (1, 0, 0, 6)), ((1, 1, 0), (0, 1, 1, 6))])
def test_sarima_equals_statsmodels_after_new_readings(order, seasonal_order):
    sarimax = pytest.importorskip("statsmodels.tsa.statespace.sarimax").SARIMAX
    y, X = make_bridge_strain(223, missing=0.1)
    y[:13] = make_bridge_strain(223)[0][:13]
    ours = SARIMABaseline(order=order, seasonal_order=seasonal_order).fit(y[:200], X=X)
    ours.update(y[:-3], X, update_params=False)

    y, centred = y - (mean := y[:200].mean()), X - X[:200][y[:200].notna()].mean()
    theirs = sarimax(y[:200], centred[:200], order, seasonal_order).fit(disp=False, maxiter=200)
    forecast = theirs.append(y[200:-3], centred[200:-3]).get_forecast(3, exog=centred[-3:])
    np.testing.assert_allclose(moments(ours, X)[0] - mean, forecast.predicted_mean, atol=0.02)
    np.testing.assert_allclose(moments(ours, X)[1], forecast.var_pred_mean, rtol=0.01)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_sarima_finds_the_period_and_differences_a_wandering_season(unit):
    pytest.importorskip("statsmodels")
    rng = np.random.default_rng(0)
    y = pd.Series(unit * (np.array([30, 0, -20, -10]) + rng.normal(size=(40, 4)).cumsum(axis=0)).ravel())
    y[[1, 5, 9]] = np.nan
    fitted = SARIMABaseline().fit(y)
    assert fitted.seasonal_order_ == (0, 1, 1, 4)
    np.testing.assert_allclose(fitted.predict(4), y[-4:], atol=unit)


def test_sarima_gives_a_long_period_harmonics():
    pytest.importorskip("statsmodels")
    wave = pd.Series(np.sin(np.arange(300) * 2 * np.pi / 50.5))
    fitted = SARIMABaseline(50.5, order=(1, 0, 0)).fit(wave[:250] + np.random.default_rng(0).normal(0, 0.05, 250))
    np.testing.assert_allclose(fitted.predict(50), wave[250:], atol=0.05)


@pytest.mark.parametrize("name", ["ar", "sarima"])
def test_re_estimation_agrees_with_a_fresh_fit(name):
    pytest.importorskip(SMALL[name][1])
    forecaster = ARBaseline(2) if name == "ar" else SMALL[name][0].clone()
    y, X = make_bridge_strain(TRAIN + 3)
    updated = forecaster.clone().fit(y[:30], X=X).update(y[:TRAIN], X)
    np.testing.assert_allclose(moments(updated, X), moments(forecaster.fit(y[:TRAIN], X=X), X), rtol=1e-3)


def test_ar_has_burgs_coefficients_and_forecasts_by_them():
    burg = pytest.importorskip("statsmodels.regression.linear_model").burg
    y, _ = make_bridge_strain(200)
    fitted, coef = ARBaseline(5).fit(y), burg(y.to_numpy(), 5)[0]
    np.testing.assert_allclose(fitted.ar_coef_, coef, atol=1e-9)
    assert fitted.predict(1).item() == pytest.approx(y.mean() + coef @ (y - y.mean()).to_numpy()[:-6:-1])


def test_ar_recovers_a_process_through_gaps():
    rng, y = np.random.default_rng(0), np.zeros(5000)
    for t in range(2, len(y)):
        y[t] = 1.2 * y[t - 1] - 0.5 * y[t - 2] + rng.normal()
    y[rng.random(len(y)) < 0.3] = np.nan
    np.testing.assert_allclose(ARBaseline("bic").fit(pd.Series(y)).ar_coef_, [1.2, -0.5], atol=0.05)


def test_regression_finds_the_lag_and_equals_least_squares_on_all_readings():
    _, X = make_bridge_strain(203)
    lagged = X["temperature"].shift(3).fillna(X.iat[0, 0])
    y = 5 + 2 * lagged + np.random.default_rng(0).normal(0, 0.5, len(X))
    fitted = RegressionBaseline().fit(y[:TRAIN], X=X).update(y[:200], X, update_params=False)
    assert fitted.lag_ == 3
    np.testing.assert_allclose(fitted.predict(3, X), np.polyval(np.polyfit(lagged[:200], y[:200], 1), lagged[200:]))


def test_regression_without_x_is_the_mean():
    y, _ = make_bridge_strain(50, missing=0.2)
    np.testing.assert_allclose(RegressionBaseline().fit(y).predict([1, 9]), y.mean())


def test_the_lstm_learns_from_future_x_and_forecasts_beyond_its_horizon():
    torch = pytest.importorskip("torch")
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"load": rng.normal(size=600)})
    y = 3 * X["load"] + rng.normal(0, 0.3, len(X))
    state = torch.get_rng_state()
    fitted = LSTMBaseline(window=4, horizon=3, n_units=8, n_seeds=1, max_epochs=40, random_state=0).fit(y[:400], X=X)
    assert torch.equal(torch.get_rng_state(), state)
    table = backtest(fitted, y, X, fh=3, alpha=[0.1, 0.9])
    assert (table["y_true"] - table["y_pred"]).std() < 0.6
    assert 0.7 < table["y_true"].between(table["q0.1"], table["q0.9"]).mean() < 0.9
    assert np.corrcoef(fitted.predict(100, X), y[400:500])[0, 1] > 0.9
