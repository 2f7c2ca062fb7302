"""The components for load, solar power, finance and monthly totals, against the truth of simulated series."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from zoo import LOAD_HOLIDAYS, simulate_load, simulate_totals, true_load

from sktime_bdlm import AutoBDLM, backtest
from sktime_bdlm.engine.backtest import _pairs
from sktime_bdlm.filters.base import Rows

RNG = np.random.default_rng


def series(values, freq):
    return pd.Series(values, pd.date_range("2024-01-01", periods=len(values), freq=freq), dtype=float)


def widths(model, fh, X=None):
    return np.diff(model.predict_interval(fh, X=X, coverage=0.95))[:, 0]


def test_an_unusual_shape_persists_and_then_fades():
    hours, persistence = np.arange(24 * 61), np.exp(-1 / 36)
    waves = np.exp(2j * np.pi * np.outer(hours, [1, 2, 3]) / 24)
    shocks = RNG(0).normal(0, 0.4, (len(hours), 3, 2)) @ [1, 1j]
    shocks[-72:-24, 1] += 0.3  # an unusual last two days
    deviation = (signal.lfilter([1], [1, -persistence], shocks, axis=0) * waves).real.sum(axis=1)
    usual = 20 * waves[:, 0].real
    y = series(usual + deviation + RNG(1).normal(0, 1, len(hours)), "h")
    days = AutoBDLM().fit(y[:-24]).predict(24 * 10).to_numpy().reshape(10, 24) - usual[:24]
    # The best forecast, by Gaussian conditioning on the last ten days under the true covariance.
    lags = np.abs(np.subtract.outer(hours[:264], hours[:264]))
    cov = 0.4**2 / (1 - persistence**2) * persistence**lags * waves.real.sum(axis=1)[lags]
    best = cov[240:, :240] @ np.linalg.solve(cov[:240, :240] + np.eye(240), (y - usual)[-264:-24])
    # The first day should hold all of that deviation, and the tenth 0.2% of it.
    first, last = days[[0, -1]] @ best / (best @ best)
    assert first == pytest.approx(1, abs=0.4)
    assert abs(last) < 0.4


def test_solar_power_is_sure_at_night_and_unsure_by_day():
    hour = np.arange(96 * 25) / 4 % 24
    clear = 1000 * np.maximum(np.sin(np.pi * (hour - 6) / 12), 0).round(9)
    y = series(clear * RNG(0).normal(0.7, 0.15, len(hour)), "15min")
    found = widths(AutoBDLM().fit(y), 96)
    assert 1 / 1.5 < found[44:52].mean() / (2 * 1.96 * 150) < 1.5
    assert found[:16].max() < 0.1 * found[44:52].mean()


def test_even_noise_gets_even_intervals():
    y = series(10 * np.sin(2 * np.pi * np.arange(24 * 30) / 24) + RNG(0).normal(size=24 * 30), "h")
    found = widths(AutoBDLM().fit(y), 24)
    # Unshrunk, the sizes of 30 residuals at each of 24 hours would span a factor of 1.7.
    assert found.max() < 1.2 * found.min()


def test_volatility_clusters_and_then_reverts():
    spread = np.exp(signal.lfilter([1], [1, -0.97], RNG(0).normal(0, 0.1, 1230)))
    y = series(spread * RNG(1).normal(size=1230), "B")
    model = AutoBDLM().fit(y[:1200])
    calm, restless = (
        widths(model.clone().fit(y[:1200]).update(y[1200:] / spread[1200:] * size, update_params=False), [1, 250])
        for size in (0.5, 2.5)
    )
    assert restless[0] > 1.7 * calm[0]
    assert restless[1] / calm[1] < np.sqrt(restless[0] / calm[0])


def test_a_random_walk_gets_the_forecast_and_the_intervals_of_one():
    shifts, ratios = [], []
    for seed in range(16):
        y = series(200 + RNG(seed).normal(size=800).cumsum(), "B")
        low, middle, high = AutoBDLM().fit(y).predict_quantiles([20], alpha=[0.1, 0.5, 0.9]).iloc[0]
        shifts.append((middle - y.iloc[-1]) / np.sqrt(20))
        ratios.append((high - low) / (2 * stats.norm.ppf(0.9) * np.sqrt(20)))
    # A shift of a quarter of the standard deviation, or a width that is 15% off, costs about 3% in pinball loss.
    assert np.sqrt(np.mean(np.square(shifts))) < 0.25
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)


def test_skewed_errors_get_skewed_quantiles():
    levels, truth = [0.1, 0.5, 0.9], stats.gamma(2)
    y = series(-truth.rvs(2000, random_state=0), "D")
    low, middle, high = AutoBDLM().fit(y).predict_quantiles([5], alpha=levels).iloc[0]
    reaches = np.diff(truth.ppf(levels))
    assert (middle - low) / (high - middle) == pytest.approx(reaches[1] / reaches[0], rel=0.25)


@pytest.fixture(scope="module")
def load():
    y, X = simulate_load(48 * 60)
    return AutoBDLM(holidays=LOAD_HOLIDAYS, log=False).fit(y[: 48 * 57], X=X), y, X


@pytest.mark.parametrize("change", [-8, 0, 6])
def test_load_follows_a_bent_response_that_varies_over_the_day(load, change):
    model, y, X = load
    scenario = X + change * (X.index >= y.index[48 * 57])[:, None]
    found = model.predict(48, X=scenario)
    # The noise has a standard deviation of 2, and the cooling reaches 50.
    assert np.abs(found - true_load(found.index, scenario.loc[found.index, "temperature"])).mean() < 2


def test_a_holiday_has_the_shape_of_a_weekend_and_its_own(load):
    model, _, X = load
    found = model.predict(96, X=X)["2024-02-28"]
    assert np.abs(found - true_load(found.index, X.loc[found.index, "temperature"])).mean() < 2


def test_the_coefficient_of_a_curve_is_its_mean_slope(load):
    model, _, X = load
    x = X["temperature"][: 48 * 57]
    slope = np.mean(true_load(x.index, x + 0.01) - true_load(x.index, x)) / 0.01
    assert model.get_coefficients().loc["temperature", "estimate"] == pytest.approx(slope, rel=0.15)


def days_with_a_switch(factor, is_day_off, marked):
    index = pd.date_range("2024-01-01", periods=24 * 46, freq="h")
    is_on = np.isin(np.arange(len(index)) // 24, marked)
    is_off = (index.dayofweek >= 5) | (is_on & is_day_off)
    peak = 100 * np.exp(-((index.hour - np.where(is_off, 15, 8)) ** 2) / 8)
    truth = pd.Series((50 + peak) * np.where(is_on, factor, 1), index)
    return truth, truth * RNG(0).lognormal(0, 0.03, len(index)), pd.DataFrame({"switch": is_on * 1.0}, index)


@pytest.mark.parametrize(("factor", "is_day_off"), [(1, True), (1.5, False)], ids=["holiday", "promotion"])
@pytest.mark.parametrize("coding", [lambda X: X, lambda X: 3 - 2 * X], ids=["0 and 1", "3 and 1"])
def test_a_switch_in_X_takes_the_weekend_s_shape_only_if_its_days_do(factor, is_day_off, coding):
    truth, y, X = days_with_a_switch(factor, is_day_off, [9, 22, 45])
    found = AutoBDLM().fit(y[:-24], X=coding(X)).predict(24, X=coding(X))
    assert np.abs(found / truth[-24:] - 1).mean() < 0.05


def test_a_switch_that_has_only_marked_weekends_is_no_holiday():
    truth, y, X = days_with_a_switch(1.2, False, [5, 13, 26, 45])
    assert np.abs(AutoBDLM().fit(y[:-24], X=X).predict(24, X=X) / truth[-24:] - 1).mean() < 0.05


def test_a_holiday_before_the_estimation_window_is_remembered():
    truth, y, X = days_with_a_switch(1, True, [9, 45])
    found = AutoBDLM(estimation_window=24 * 28).fit(y[:-24], X=X).predict_quantiles(24, X=X, alpha=[0.5]).iloc[:, 0]
    assert np.abs(found / truth[-24:] - 1).mean() < 0.1


def test_a_price_that_may_turn_negative_does_so_with_the_wind():
    wind = series(np.append(RNG(0).uniform(0, 10, 600), np.full(24, 18)), "h")
    truth = 72 + 15 * np.sin(2 * np.pi * np.arange(624) / 24) - 5 * wind
    model = AutoBDLM(nonnegative=False).fit((truth + RNG(1).normal(0, 3, 624))[:600], X=wind.to_frame("wind"))
    assert_allclose(model.predict(24, X=wind.to_frame("wind")), truth[600:], atol=6)


@pytest.mark.parametrize("n", [400, 500, 1500])
def test_backtest_origins_visit_all_weekdays(n):
    times = np.arange(float(n))
    known, _, _ = _pairs(Rows(times, times, np.empty((n, 0))), times, 1.0, np.ones(1))
    assert_allclose(np.bincount(known % 5), min(n - 130, 300) / 5, rtol=0.15)


def test_the_first_holiday_starts_from_a_weekend():
    truth, y, _ = days_with_a_switch(1, True, [45])
    found = AutoBDLM(holidays={"2024-02-15": "fair"}).fit(y[:-24]).predict_quantiles(24, alpha=[0.5]).iloc[:, 0]
    assert np.abs(found / truth[-24:] - 1).mean() < 0.05


def test_steps_of_five_minutes_learn_the_week_and_its_sharp_edges():
    y, X = simulate_load(288 * 28, "5min")
    truth = true_load(y.index, 0)
    y += truth - true_load(y.index, X["temperature"])
    model = AutoBDLM(holidays=LOAD_HOLIDAYS, log=False).fit(y[: 288 * 21])
    assert model.sp_ == [288, 2016]
    # Harmonics alone would miss each edge of 40 by about 20.
    assert np.abs(model.predict(288 * 7) - truth[288 * 21 :]).max() < 6


def test_a_monthly_total_knows_the_length_of_the_month():
    y, _ = simulate_totals(74)
    # The forecast month is a February of 29 days, and the training data hold one such.
    assert AutoBDLM().fit(y[:73]).predict(1).iloc[0] == pytest.approx(2900, abs=30)


def test_a_season_in_proportion_to_the_distance_from_a_negative_level_grows():
    t = np.arange(132)
    truth = np.exp(t / 60) * (1 + 0.4 * np.sin(2 * np.pi * t / 12)) - 2
    y = series(truth + RNG(0).normal(0, 0.03, 132), "MS")
    model = AutoBDLM().fit(y[:120])
    assert np.ptp(model.predict(12)) == pytest.approx(np.ptp(truth[120:]), rel=0.08)
    assert model.floor_ is None
    # The estimated origin is no floor.
    assert_allclose(model.update(y[120:] - 20, update_params=False).predict(1), truth[-1] - 20, atol=5)


def test_promotions_do_not_hide_the_season_of_a_series_without_dates():
    X = pd.DataFrame({"promotion": RNG(0).random(96) < 0.2}, dtype=float)
    y = 10 + np.sin(2 * np.pi * np.arange(96) / 12) + 8 * X["promotion"] + RNG(1).normal(0, 0.5, 96)
    assert AutoBDLM().fit(y, X=X).sp_ == 12


def test_a_precise_long_period_is_not_rounded_to_whole_weeks():
    t = np.arange(340)
    y = series(np.sin(2 * np.pi * t / 7) + 3 * np.sin(2 * np.pi * t / 51) + RNG(0).normal(0, 0.1, 340), "D")
    assert_allclose(AutoBDLM().fit(y).sp_, [7, 51], atol=0.2)


def test_a_backtest_with_a_reverting_variance_equals_updates():
    y, X = simulate_load(24 * 16, "h")
    model = AutoBDLM().fit(y[:-30], X=X)
    last = backtest(model, y[-30:], X=X, fh=[6], alpha=[0.9])["q0.9"].iloc[-1]
    updated = model.update(y[-30:-6], X=X, update_params=False)
    assert last == pytest.approx(updated.predict_quantiles([6], X=X, alpha=[0.9]).iloc[0, 0], rel=1e-8)
