"""Regressors whose future is unknown."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from zoo import COUNTS, LINEAR, each, make, quantiles, simulate

from sktime_bdlm import AutoBDLM, backtest, fill_gaps, monitor, predict_first_crossing, predict_reliability

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

Y, X = simulate(100)
X = X.assign(promo=np.arange(100) % 7 == 0)


@each(LINEAR | COUNTS)
def test_future_values_are_ignored_and_a_backtest_is_a_loop_of_updates(name):
    gappy = X.assign(temperature=X["temperature"].mask(np.isin(np.arange(100), [40, 41, 85])))
    model = make(name, forecast_X=["temperature"]).fit(Y[:80], X=gappy)
    assert_allclose(quantiles(model, X=X[["promo"]]), quantiles(model, X=X.assign(temperature=999.0)))
    table = backtest(model, Y[80:], gappy, fh=[1, 3], alpha=[0.05, 0.9], step_length=8).set_index("cutoff")
    for end in (80, 88, 96):
        model = model.update(Y[end - 8 : end], X=gappy, update_params=False) if end > 80 else model
        expected = model.predict_quantiles([1, 3], X[["promo"]], [0.05, 0.9])
        assert_allclose(table.loc[Y.index[end - 1], ["q0.05", "q0.9"]], expected, rtol=1e-7, equal_nan=False)


@pytest.mark.parametrize("freq", ["h", "D"])
def test_intervals_cover_where_plugged_in_forecasts_would_not(freq):
    rng, index = np.random.default_rng(0), pd.date_range("2020-01-01", periods=900, freq=freq)
    weather = pd.DataFrame({"heat": np.convolve(rng.normal(size=919), 0.8 ** np.arange(20), "valid")}, index)
    y = 100 + 2 * weather["heat"] + weather["heat"].shift(1).fillna(0) + rng.normal(0, 0.3, 900)
    model = AutoBDLM(forecast_X=True).fit(y[:300], X=weather)
    table = backtest(model, y[300:], weather, fh=5, alpha=[0.05, 0.95])
    assert 0.82 < table["y_true"].between(table["q0.05"], table["q0.95"]).mean() < 0.95
    assert model.forecast_X_ == ["heat"]
    assert_allclose(model.predict_components(3).sum(axis=1), model.predict(3), rtol=2e-3)
    limit = float(model.predict_quantiles([5], alpha=0.8).iloc[0, 0])
    assert predict_reliability(model, [5], resistance=limit)["failure_probability"].iloc[0] == pytest.approx(
        0.2, abs=0.03
    )
    assert (
        0.25 < predict_first_crossing(model, 5, resistance=limit, random_state=0)["failure_probability"].iloc[-1] < 0.6
    )
    # Readings that have come are judged with the heat that was recorded.
    errors = monitor(model, y[300:], weather)["y_pred"] - y[300:]
    assert errors.std() < 0.6
    assert abs(errors.mean(skipna=False)) < 0.1  # four standard errors of 600


def test_gaps_in_both_are_filled_more_widely_and_parameters_can_be_learned_again():
    hole = (np.arange(100) // 5 == 10)[:, None]
    y, model = Y.mask(hole[:, 0]), make("seasonal_ar", forecast_X=True)
    known, unknown = (fill_gaps(model.clone().fit(y, X=x)) for x in (X[["temperature"]], X[["temperature"]].mask(hole)))
    assert (unknown["variance"] > 1.2 * known["variance"]).all()
    assert np.isfinite(model.fit(Y[:60], X=X).update(Y[60:], X=X).predict(3)).all()


@pytest.mark.parametrize(("columns", "message"), [(["wind"], "names 'wind'"), (True, "holds categories")])
def test_columns_that_cannot_be_forecast(columns, message):
    with pytest.raises(ValueError, match=message):
        make("bdlm", forecast_X=columns).fit(Y, X=X.assign(sky=list("ab") * 50))


def test_components_add_up_to_a_skewed_forecast():
    rng, index = np.random.default_rng(0), pd.date_range("2024-01-01", periods=200)
    X = pd.DataFrame({"x": rng.normal(0, 1, 200)}, index)
    y = 100 * np.exp(0.4 * X["x"] + rng.normal(0, 0.05, 200))
    model = AutoBDLM(log=True, forecast_X=True).fit(y, X=X)
    medians = model.predict_quantiles(5, alpha=0.5).iloc[:, 0]
    assert (model.predict(5) / medians).min() > 1.04  # 1.08 for this lognormal
    assert_allclose(model.predict_components(5).sum(axis=1), model.predict(5))
