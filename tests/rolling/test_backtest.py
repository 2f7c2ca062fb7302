"""backtest against explicit loops of update and predict, for our forecasters and for others."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.compose import TransformedTargetForecaster, make_reduction
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import PolynomialTrendForecaster
from sktime.split import SingleWindowSplitter
from sktime.transformations.boxcox import LogTransformer

from sktime_bdlm import BDLM, Fourier, Regression, Trend, backtest
from sktime_bdlm.datasets import make_bridge_strain

TRAIN, ALPHA = 60, [0.9, 0.1]


def model(**settings):
    parts = [("level", Trend()), ("daily", Fourier(24, 1)), ("heat", Regression(x_lags=1, x_halflives=3))]
    return BDLM(parts, **{"obs_var": "track"} | settings)


def regular():
    y, X = make_bridge_strain(TRAIN + 7)
    y.iloc[TRAIN + 2] = np.nan
    return y, X


def omitted():
    y, X = regular()
    return y.drop(y.index[TRAIN + 4]), X.drop(X.index[TRAIN + 2])


def uneven():
    y, X = regular()
    minutes = np.random.default_rng(1).integers(-25, 25, len(y))
    minutes[TRAIN + 5] = minutes[TRAIN + 4] - 60
    times = y.index + pd.to_timedelta(minutes, "min")
    X = X.set_axis(times)
    return y.set_axis(times), X[~times.duplicated()]


def periods():
    return tuple(frame.to_period() for frame in regular())


def integers():
    return tuple(frame.reset_index(drop=True) for frame in regular())


def clock_change():
    times = pd.date_range(end="2024-10-27 05:00", periods=TRAIN + 7, freq="h", tz="Europe/Berlin")
    return tuple(frame.set_axis(times) for frame in regular())


def assert_same_forecasts(first, second, **tolerance):
    """Two tables agree, and not by being empty or NaN."""
    assert first["y_pred"].count() == len(first) > 0
    pd.testing.assert_frame_equal(first, second, **tolerance)


def ragged_panel():
    y, X = regular()
    training = pd.concat({"north": y[:TRAIN], "south": 2 * y[: TRAIN - 2]}, names=["gauge"]).to_frame()
    return training, pd.concat({"north": y, "south": 2 * y[:-1]}, names=["gauge"]).to_frame(), X


@pytest.mark.parametrize("data", [regular, omitted, uneven])
def test_one_pass_equals_a_loop_of_update_and_predict(data):
    y, X = data()
    fitted = model(step="1h").fit(y[:TRAIN], X=X)
    table = backtest(fitted, y[TRAIN:], X, fh=[1, 3], alpha=ALPHA)

    known_X, expected = X.reindex(X.index.union(y.index.unique())), []
    for origin in y.index[TRAIN - 1 :].unique():
        fitted.update(y[:origin], X=X, update_params=False)
        for time, reading in y[y.index > origin].items():
            if (step := max(int((time - origin) / pd.Timedelta("1h") + 0.5), 1)) in (1, 3):
                asked = {"fh": pd.DatetimeIndex([time]), "X": known_X}
                moments = fitted.predict(**asked).item(), fitted.predict_var(**asked).iat[0, 0]
                quantiles = fitted.predict_quantiles(**asked, alpha=ALPHA)[y.name].iloc[0]
                expected.append((origin, time, step, reading, *moments, quantiles[0.9], quantiles[0.1]))
    columns = ["cutoff", "time", "step", "y_true", "y_pred", "variance", "q0.9", "q0.1"]
    pd.testing.assert_frame_equal(table[columns], pd.DataFrame(expected, columns=columns), rtol=1e-9)


def test_log_density_is_that_of_the_forecast():
    y, X = regular()
    table = backtest(model(obs_var="mle").fit(y[:TRAIN], X=X), y, X, fh=2)
    expected = stats.norm.logpdf(table["y_true"], table["y_pred"], np.sqrt(table["variance"]))
    assert table["log_density"].count() == 11  # 13 forecasts, of which two are for the missing reading
    np.testing.assert_allclose(table["log_density"], expected)


@pytest.mark.parametrize("data", [regular, omitted, uneven, periods, integers, clock_change])
def test_a_pipeline_around_ours_agrees_with_the_one_pass(data):
    y, X = data()
    bare, wrapped = (own.fit(y[:TRAIN], X=X) for own in (model(), TransformedTargetForecaster([model()])))
    first, second = (backtest(own, y[TRAIN:], X, fh=2, alpha=ALPHA) for own in (bare, wrapped))
    assert_same_forecasts(first, second, rtol=1e-6)


def test_a_grid_search_agrees_with_its_winner():
    y, X = regular()
    search = ForecastingGridSearchCV(model(), SingleWindowSplitter(2), {"discount": [0.9, 0.99]}, backend=None)
    search.fit(y[:TRAIN], X=X[:TRAIN])
    first, second = (backtest(own, y, X, step_length=3) for own in (search, search.best_forecaster_))
    assert_same_forecasts(first, second, rtol=1e-6)


def test_a_log_pipeline_gets_the_lognormal_variance_and_density():
    y = np.exp(regular()[0] / 20)
    logged = backtest(model(obs_var="mle").fit(np.log(y[:TRAIN])), np.log(y), step_length=3)
    table = backtest((LogTransformer() * model(obs_var="mle")).fit(y[:TRAIN]), y, step_length=3)
    law = stats.lognorm(np.sqrt(logged["variance"]), scale=np.exp(logged["y_pred"]))
    np.testing.assert_allclose(table["variance"], law.var(), rtol=1e-5)
    np.testing.assert_allclose(table["log_density"], law.logpdf(table["y_true"]), rtol=1e-5)


@pytest.mark.parametrize("forecaster", [model(), NaiveForecaster()])
def test_the_forecaster_is_not_changed(forecaster):
    y, X = regular()
    fitted = deepcopy(forecaster).fit(y[:TRAIN], X=X[:TRAIN])
    before = fitted.predict(fh=[1, 4], X=X)
    backtest(fitted, y, X, fh=2, step_length=3)
    pd.testing.assert_series_equal(fitted.predict(X=X), before)


def test_step_length_thins_the_origins_but_not_the_readings():
    y, X = regular()
    fitted = model().fit(y[:TRAIN], X=X)
    every = backtest(fitted, y, X, fh=2)
    expected = every[every["cutoff"].isin(y.index[TRAIN - 1 :: 3])].reset_index(drop=True)
    assert_same_forecasts(backtest(fitted, y, X, fh=2, step_length=3), expected)


@pytest.mark.parametrize("fh", [[2, 1], range(1, 3), ForecastingHorizon([1, 2]), pd.to_timedelta(["1h", "2h"])])
def test_forms_of_the_horizon(fh):
    y, _ = regular()
    fitted = model().fit(y[:TRAIN])
    assert_same_forecasts(backtest(fitted, y, fh=fh), backtest(fitted, y[TRAIN:], fh=2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fh": 0}, "fh must be a whole number"),
        ({"fh": [-1, 1]}, "fh must be a number above 0"),
        ({"fh": None}, "fh must count from each origin"),
        ({"fh": pd.DatetimeIndex(["2024-07-01"])}, "fh must count from each origin"),
        ({"fh": "90min"}, "1.5 steps"),
        ({"alpha": 95}, "alpha must be a level"),
        ({"step_length": 0}, "step_length must be"),
        ({"y": np.ones(3)}, "y must be a pandas"),
        ({"y": regular()[0][:TRAIN]}, "no rows after the cutoff"),
        ({"X": regular()[1][:-1]}, "X has no row for 2024-06-05 18:00"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    y, X = regular()
    for forecaster in (model(), TransformedTargetForecaster([model()])):
        with pytest.raises((ValueError, TypeError), match=message):
            backtest(forecaster.fit(y[:TRAIN], X=X), **{"y": y, "X": X} | arguments)


def test_each_series_of_a_ragged_panel_starts_from_its_own_cutoff():
    training, panel, X = ragged_panel()
    table = backtest(model().fit(training, X=X), panel, X, fh=2)
    assert table.columns[0] == "gauge"
    assert set(table["gauge"]) == {"north", "south"}
    for gauge, rows in table.groupby("gauge"):
        alone = backtest(model().fit(training.loc[gauge], X=X), panel.loc[gauge], X, fh=2)
        pd.testing.assert_frame_equal(rows.drop(columns="gauge").reset_index(drop=True), alone)


def test_a_pipeline_agrees_on_a_ragged_panel():
    training, panel, X = ragged_panel()
    X = pd.concat({"north": X, "south": X}, names=["gauge"])
    bare, wrapped = (own.fit(training, X=X) for own in (model(), TransformedTargetForecaster([model()])))
    first, second = (backtest(own, panel, X, fh=2, step_length=3) for own in (bare, wrapped))
    assert_same_forecasts(first, second, rtol=1e-6)


def test_a_dead_sensor_gives_nan():
    y, _ = regular()
    wide = pd.DataFrame({"alive": y, "dead": y.where(y.index > y.index[TRAIN])})
    with pytest.warns(UserWarning, match="'dead' could not be fitted"):
        fitted = model().fit(wide[:TRAIN])
    counts = backtest(fitted, wide, alpha=0.5).groupby("series")[["step", "y_pred", "q0.5"]].count()
    assert counts.to_numpy().tolist() == [[7, 7, 7], [7, 0, 0]]


@pytest.mark.parametrize("data", [omitted, periods, integers, clock_change])
def test_another_forecaster_sees_each_reading(data):
    y, _ = data()
    table = backtest(NaiveForecaster().fit(y[:TRAIN]), y, fh=2, step_length=2)
    np.testing.assert_allclose(table["y_pred"], y.ffill().loc[table["cutoff"]])
    spread = np.sqrt(table["variance"])
    np.testing.assert_allclose(table["log_density"], stats.norm.logpdf(table["y_true"], table["y_pred"], spread), 1e-6)


def test_another_forecaster_is_matched_to_a_panel_by_name():
    y = regular()[0].ffill()
    panel = pd.concat({gauge: pd.DataFrame({"a": y + k, "b": y - 9 * k}) for k, gauge in enumerate("uv", 1)})
    fitted = NaiveForecaster().fit(panel[panel.index.get_level_values(1) < y.index[TRAIN]])
    table = backtest(fitted, panel.loc[["v", "u"], ["b", "a"]], step_length=4)
    expected = [panel.loc[(row.level_0, row.cutoff), row.variable] for row in table.itertuples()]
    assert len(table) == 8
    np.testing.assert_allclose(table["y_pred"], expected)


def test_a_horizon_fixed_at_fit_and_no_intervals():
    y = pd.Series(np.arange(30.0) ** 2)
    fitted = make_reduction(LinearRegression(), strategy="direct", window_length=3).fit(y[:25], fh=[1, 2])
    table = backtest(fitted, y, fh=2, alpha=0.5)
    np.testing.assert_allclose(table["y_pred"], table["y_true"])
    assert table[["variance", "log_density", "q0.5"]].isna().all(axis=None)
    with pytest.raises(ValueError, match="fitted for the steps"):
        backtest(fitted, y, fh=3)


def test_a_forecaster_that_ignores_readings_is_named():
    y = regular()[0].ffill()
    with pytest.warns(UserWarning, match="PolynomialTrendForecaster ignores new observations"):
        backtest(PolynomialTrendForecaster().fit(y[:TRAIN]), y, step_length=4)


def test_a_forecaster_that_cannot_take_gaps_gets_its_own_forecasts_for_them():
    sarimax = pytest.importorskip("sktime.forecasting.sarimax").SARIMAX
    pytest.importorskip("statsmodels")
    y, _ = omitted()
    fitted = sarimax(order=(1, 0, 0), trend="n", start_params=[0.9, 1.0]).fit(y[:TRAIN].asfreq("h"))
    with pytest.warns(UserWarning, match="SARIMAX cannot take missing values"):
        table = backtest(fitted, y)
    # An autoregression of order one decays from its last reading.
    last = y.index.to_series().where(y.notna()).ffill().loc[table["cutoff"]]
    hours = (table["time"].to_numpy() - last.to_numpy()) / np.timedelta64(1, "h")
    coef = fitted.predict(fh=1).item() / y.iloc[TRAIN - 1]
    np.testing.assert_allclose(table["y_pred"], y.loc[last] * coef**hours)
