"""Coefficients, detailed components and the summary."""

import re
from importlib.resources import files

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sktime.datasets import load_airline, load_uschange
from zoo import COUNTS, LINEAR, each, make, simulate

from sktime_bdlm import BDLM, AutoBDLM, CountBDLM, Fourier, Regression, SeasonalARBDLM, Trend, plotting

DAYS = pd.date_range("2022-01-01", periods=400)


def shop(level, seed=0):
    """Simulated sales, which a promotion doubles and each unit of price cuts by 30%."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"promo": rng.random(400) < 0.1, "price": rng.normal(5, 0.5, 400), "junk": rng.random(400)}, DAYS)
    return pd.Series(rng.poisson(level * 2.0 ** X["promo"] * np.exp(-0.3 * (X["price"] - 5))), DAYS), X


def test_fixed_coefficients_are_those_of_least_squares():
    y, X = load_uschange()
    table = BDLM([("mean", Trend())], state_var=0.0).fit(y, X=X).get_coefficients(0.9)
    peer = sm.OLS(y, sm.add_constant(X)).fit(use_t=False)
    expected = np.column_stack([peer.params, peer.bse, peer.conf_int(0.1)])[1:]
    assert (list(table.index), list(table)) == (list(X), ["estimate", "std", "lower", "upper"])
    np.testing.assert_allclose(table, expected, rtol=2e-3, atol=2e-5)


def test_the_seat_belt_law_has_the_effect_that_statsmodels_finds():
    table = pd.read_csv(files("sktime.datasets") / "data/seatbelts/seatbelts.csv", index_col=0, parse_dates=True)
    y, X = np.log(table["KSI"]), pd.DataFrame({"law": table.index >= "1983-02"}, table.index).astype(float)
    parts = [("level", Trend()), ("year", Fourier(12, 6, state_var=0.0)), ("x", Regression(state_var=0.0))]
    settings = {"seasonal": 12, "stochastic_seasonal": False, "mle_regression": False, "use_exact_diffuse": True}
    peer = sm.tsa.UnobservedComponents(y.to_numpy(), "llevel", exog=X.to_numpy(), **settings).fit(method="nm", disp=0)
    expected = np.column_stack([peer.filtered_state[-1:, -1], np.diag(peer.filtered_state_cov[..., -1])[-1:] ** 0.5])
    np.testing.assert_allclose(BDLM(parts).fit(y, X=X).get_coefficients()[["estimate", "std"]], expected, rtol=0.01)


def test_a_path_is_that_of_statsmodels_smoother():
    y, X = simulate()
    model = BDLM([("x", Regression(state_var=0.01))], obs_var=2.0, prior_mean=0.0, prior_cov=9.0).fit(y, X=X)
    peer = sm.tsa.statespace.MLEModel(
        y.to_numpy(), k_states=1, initialization="known", constant=[0], stationary_cov=[[9]]
    )
    peer["design"], peer["obs_cov"] = X.to_numpy().T[None].copy(), [[2.0]]
    peer["transition"], peer["selection"], peer["state_cov"] = [[1.0]], [[1.0]], [[0.01]]
    smoothed, path = peer.ssm.smooth(), model.get_coefficients(over_time=True).loc["temperature"]
    assert path.index.equals(y.index)
    np.testing.assert_allclose(path["estimate"], smoothed.smoothed_state[0], rtol=1e-8)
    np.testing.assert_allclose(path["std"] ** 2, smoothed.smoothed_state_cov[0, 0], rtol=1e-8)


@each({name: model for name, model in LINEAR.items() if name not in ("auto", "combined")})
def test_the_effect_is_how_far_the_forecast_settles(name):
    y, X = simulate()
    model = make(name).fit(y, X=X)
    future = pd.DataFrame({"temperature": 0.0}, pd.date_range(y.index[-1], periods=801, freq="h")[1:])
    change = (model.predict([800], X=future + 1) - model.predict([800], X=future)).iloc[0]
    assert model.get_coefficients().loc["temperature", "estimate"] == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize(("model", "level"), [(AutoBDLM(log=True), 500), (AutoBDLM(), 500), (CountBDLM(), 8)])
def test_effects_on_other_scales_come_in_the_data_s_units(model, level):
    table = model.clone().fit(*shop(level)).get_coefficients()
    np.testing.assert_allclose(table["estimate"][:2], [level, -0.3 * level], rtol=0.2)
    # Poisson noise alone leaves the best known effect, that of price, an error of 0.1 √level.
    assert ((table["std"] > 0.05 * level**0.5) & (table["std"] < 0.12 * level)).all()


def test_an_effect_that_was_shrunk_to_nothing_keeps_an_honest_interval():
    tables = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame({"x": rng.normal(size=100)})
        tables.append(SeasonalARBDLM(None, ar_order=0).fit(0.1 * X["x"] + rng.normal(size=100), X=X).get_coefficients())
    table = pd.concat(tables)
    assert (table["estimate"].abs() < 0.01).sum() > 5
    assert table["std"].min() > 0.05
    # An honest deviation is the size of the real error, which 30 runs give to well within a factor of two.
    assert table["std"].median() < 2 * np.sqrt(np.mean((table["estimate"] - 0.1) ** 2))
    assert ((table["lower"] < 0.1) & (table["upper"] > 0.1)).mean() >= 0.9


def test_regressions_on_their_own_columns():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=400), "b": rng.normal(size=400), "sky": list("xxy") * 133 + ["x"]}, DAYS)
    y = np.linspace(0, 4, 400) * X["a"] + 2 * X["b"].shift(2).fillna(0) + rng.normal(0, 0.1, 400)
    parts = [("level", Trend()), ("moving", Regression(columns="a")), ("late", Regression(columns=["b"], x_lags=[2]))]
    model = BDLM(parts).fit(y[:300], X=X).update(y[300:], X=X)
    paths = model.get_coefficients(over_time=True)["estimate"]
    assert list(model.get_coefficients().index) == ["a", "b"]
    np.testing.assert_allclose([paths["a"], paths["b"]], [np.linspace(0, 4, 400), np.full(400, 2)], atol=0.15)
    assert list(BDLM([("sky", Regression(columns="sky"))]).fit(y, X=X).get_coefficients().index) == ["sky=y"]
    for columns, message in (("c", "names the column 'c'"), ("a", "its own columns"), (None, "its own columns")):
        with pytest.raises(ValueError, match=message):
            model.clone().set_params(late__columns=columns).fit(y, X=X)


@each(LINEAR | COUNTS)
def test_detail_splits_the_same_signal(name):
    y, X = simulate()
    X = X.assign(wind=np.cos(np.arange(90.0) ** 2))
    model = make(name).fit(y[:80], X=X)
    plain, detailed = (model.predict_components(10, X, detail=flag) for flag in (False, True))
    np.testing.assert_allclose(detailed[["temperature", "wind"]].sum(axis=1), plain["regression"], atol=1e-8)
    np.testing.assert_allclose(detailed.sum(axis=1, skipna=False), plain.sum(axis=1))
    assert np.ptp(detailed["temperature"]) > 0.01, "zeros would add up too"


def test_each_period_gets_a_column():
    waves = np.sin(2 * np.pi * np.arange(110)[:, None] / [5, 12]) * [1, 3]
    y = pd.Series(waves.sum(axis=1) + np.random.default_rng(0).normal(0, 0.01, 110))
    table = BDLM([("wave", Fourier([5, 12], 1))]).fit(y[:100]).predict_components(10, detail=True)
    np.testing.assert_allclose(table[["wave 5", "wave 12"]], waves[100:], atol=0.02)


def test_one_series_of_a_panel_is_as_if_fitted_alone():
    (a, X), b = simulate(), simulate(seed=1)[0]
    panel, alone = (make("seasonal_ar").fit(y[:80], X=X) for y in (pd.DataFrame({"a": a, "b": b}), b))
    assert panel.summary(series="b") == alone.summary()
    assert panel.sample(3, X, 5, 0, series="b").equals(alone.sample(3, X, 5, 0))
    assert panel.predict_components(3, X, series="b").equals(alone.predict_components(3, X))
    assert panel.get_coefficients(series="b").equals(alone.get_coefficients())
    assert panel.get_coefficients().loc["b"].equals(alone.get_coefficients())
    with pytest.raises(ValueError, match="series='a'"):
        panel.summary()


def test_the_summary_opens_in_plain_words():
    model = AutoBDLM().fit(load_airline())
    opening = model.summary().split("\n\n")[0]
    stated = [float(bound) for pair in re.findall(r"([\d.]+) to ([\d.]+) \((?:80|95)%", opening) for bound in pair]
    np.testing.assert_allclose(
        stated, model.predict_interval([1, 12], coverage=[0.8, 0.95]).to_numpy().ravel(), atol=0.5
    )
    assert all(words in opening for words in ("144 readings", "expected to rise", "every year, from -"))
    y, X = shop(500)
    text = AutoBDLM().fit(y.mask(y.index == DAYS[390], -9999), X=X).summary()
    opening = text.split("\n\n")[0]
    assert len(opening.splitlines()) <= 14
    assert all(words in opening for words in ("promo raises y", "price lowers y", "No clear effect junk"))
    assert re.search(r"Outliers +1 set aside, the latest at 2023-01-26", opening)
    assert "Effects of one more unit" in text


@pytest.mark.parametrize(("sign", "settings"), [(1, {}), (-1, {"bounds": (None, 0)})], ids=["floor", "upper bound"])
def test_the_summary_s_trend_stops_where_the_forecasts_do(sign, settings):
    text = AutoBDLM(**settings).fit(sign * pd.Series(100 - 4.5 * np.arange(20))).summary()
    level, change = re.search(r"level is about (\S+), and is expected to \w+ by (\S+)", text).groups()
    assert 0 < float(change) <= abs(float(level))


def test_the_summary_s_level_is_that_of_the_next_reading_under_fast_growth():
    u = np.arange(60)
    y = pd.Series(np.exp(0.1 * u) * (1 + 0.3 * np.sin(u * np.pi / 6)), pd.period_range("2020", periods=60, freq="M"))
    level = re.search(r"level is about ([-\d.]+)", AutoBDLM().fit(y).summary())[1]
    # The level comes from a mean over the year, which the curvature raises by 6% and the season lowers by as much.
    assert float(level) == pytest.approx(np.exp(6), rel=0.1)


def test_the_level_in_the_summary_is_that_of_the_readings_with_X():
    rng, price = np.random.default_rng(0), np.where(np.arange(400) > 330, 12.0, 10.0)
    X = pd.DataFrame({"price": price + rng.normal(0, 0.2, 400)}, DAYS[:400])
    y = 761 - 87 * (X["price"] - 10) + rng.normal(0, 5, 400)
    text = AutoBDLM().fit(y, X=X).summary()
    assert float(re.search(r"level is about (\d+)", text)[1]) == pytest.approx(y[-12:].mean(), abs=5)
    assert "no clear rise or fall" in text


@pytest.mark.parametrize("model", [AutoBDLM, CountBDLM])
def test_the_level_in_the_summary_counts_closed_days(model):
    y = pd.Series(np.random.default_rng(0).poisson(np.where(DAYS[:300].dayofweek < 6, 100, 0)), DAYS[:300])
    assert float(re.search(r"level is about ([\d.]+)", model().fit(y).summary())[1]) == pytest.approx(600 / 7, rel=0.05)


def test_a_column_that_was_on_once_has_an_interval_on_the_scale_of_the_data():
    y = pd.Series(np.random.default_rng(0).lognormal(3, 1, 400), DAYS[:400])
    X = pd.DataFrame({"once": 1.0 * (np.arange(400) == 50)}, y.index)
    assert AutoBDLM().fit(y, X=X).get_coefficients().loc["once", "std"] < np.ptp(y)


def test_each_idea_has_a_panel_and_each_holiday_an_effect():
    days = pd.date_range("2021-01-01", periods=1100)
    fairs, strikes = days[20::97], days[60::131]
    week, year = np.where(days.dayofweek < 5, 0.9, 1.25), 1 + 0.3 * np.cos(2 * np.pi * days.dayofyear / 365.25)
    usual = pd.Series(2000 * week * year.to_numpy(), days)
    y = usual * np.where(days.isin(fairs), 1.8, np.where(days.isin(strikes), 0.5, 1))
    y *= np.random.default_rng(0).lognormal(0, 0.03, len(y))
    model = AutoBDLM(holidays=dict.fromkeys(fairs, "fair") | dict.fromkeys(strikes, "strike")).fit(y)
    effects = model.get_coefficients().loc[["holiday=fair", "holiday=strike"], "estimate"]
    # Eight days with noise of 3% leave an error of 1% of the reading.
    np.testing.assert_allclose(effects, [0.8 * usual[fairs[-1]], -0.5 * usual[strikes[-1]]], rtol=0.1)
    assert re.search(r"Holidays +fair \+(7|8)\d%, strike -(4|5)\d%", model.summary())
    own = plotting.plot_components(model)
    assert [ax.get_ylabel() for ax in own][:4] == ["level", "weekly pattern", "yearly pattern", "holidays"]
    weekly, yearly = (ax.lines[0].get_xydata() for ax in own[0].figure.axes[-2:])
    np.testing.assert_allclose(weekly[:, 1], [-10] * 5 + [25] * 2, atol=4)
    np.testing.assert_allclose(yearly[:, 1], 30 * np.cos(2 * np.pi * (yearly[:, 0] - 1) / 12), atol=5)
    plt.close("all")


def test_the_plots_show_the_paths_the_data_and_the_residuals():
    y, X = simulate()
    model = make("seasonal_ar").fit(y, X=X)
    (ax,) = plotting.plot_coefficients(model)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), model.get_coefficients(over_time=True)["estimate"])
    top, *_, bottom = plotting.plot_components(model)[0].figure.axes
    np.testing.assert_allclose(top.lines[0].get_ydata(), y)
    np.testing.assert_allclose(bottom.lines[0].get_ydata(), y - model.predict_components(range(-89, 1)).sum(axis=1))
    with pytest.raises(ValueError, match="Fit it with X"):
        plotting.plot_coefficients(model.clone().fit(y))
    plt.close("all")
