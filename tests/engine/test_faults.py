"""Inputs on which AutoBDLM once gave confident wrong answers, with the right ones. All series are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sktime_bdlm import AutoBDLM, CountBDLM, JointBDLM, backtest

RNG = np.random.default_rng


def series(values, freq="D", start="2021-03-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=freq), dtype=float)


def band(model, fh, X=None):
    return model.predict_quantiles(fh, X=X, alpha=[0.025, 0.5, 0.975]).to_numpy()


def test_an_exact_repeat_is_forecast_exactly():
    assert_allclose(AutoBDLM().fit(pd.Series(np.tile([3.0, 0, 8, 2, 5], 9))).predict(5), [3, 0, 8, 2, 5], atol=0.05)


@pytest.mark.parametrize("period", [130, 200, 260])
def test_a_long_period_is_kept_and_refined(period):
    truth = series(50 + 10 * np.cos(2 * np.pi * np.arange(1950) / period))
    model = AutoBDLM().fit((truth + RNG(1).normal(size=1950))[:1850])
    assert period in np.atleast_1d(model.sp_)
    assert (model.predict(100) - truth[1850:]).abs().mean(skipna=False) < 1  # the noise's standard deviation


@pytest.mark.parametrize("seed", range(4))
def test_a_steady_decline_keeps_an_interval_about_the_truth(seed):
    truth = 800 * np.exp(-np.arange(58) / 13)
    low, _, high = band(AutoBDLM().fit(series((truth * RNG(seed).lognormal(0, 0.1, 58))[:40], "MS")), [18])[0]
    assert truth[-1] / 4 < low < truth[-1] < high < 4 * truth[-1]


def test_far_ahead_the_quantiles_of_counts_still_surround_their_mean():
    model = CountBDLM().fit(series(RNG(0).poisson(np.linspace(3, 30, 30)), "MS"))
    assert (band(model, [50, 500, 2000])[:, 2] > model.predict([50, 500, 2000])).all()


def test_a_flag_that_was_on_once_gives_no_absurd_quantile():
    hours = np.arange(24 * 60)
    truth = series(200 + 3000 * np.exp(-((hours % 24 - 12) ** 2) / 20), "h")
    X = pd.DataFrame({"fair": np.isin(hours // 24, [10, 59])}, truth.index, dtype=float)
    y = truth * (1 - X["fair"] * (hours % 24 < 12) / 2) * RNG(0).lognormal(0, 0.05, len(hours))
    assert band(AutoBDLM().fit(y[:-24], X=X), 24, X).max() < 3 * y.max()


@pytest.mark.parametrize("model", [AutoBDLM, CountBDLM])
def test_an_announced_change_of_unknown_size_widens_the_forecast_and_leaves_its_mean(model):
    y = series(np.round(400 * RNG(0).lognormal(0, 0.1, 100)), "MS")
    plain, told = (model(interventions=when).fit(y) for when in (None, ["2029-09-01"]))
    assert told.predict([6]).item() == pytest.approx(plain.predict([6]).item(), rel=0.15)
    assert np.ptp(band(told, [6])) > 1.5 * np.ptp(band(plain, [6]))


def test_a_new_price_that_has_not_varied_yet_may_vary():
    assert np.ptp(band(AutoBDLM().fit(series([4.5] * 200 + [3.9] * 5)), [30])) > 0.05


def test_a_closure_that_X_marks_is_forecast_as_one():
    is_shut = np.arange(600) % 41 == 40
    y = series(np.where(is_shut, 0, RNG(0).normal(250, 6, 600)))
    X = pd.DataFrame({"shut": is_shut}, y.index)
    assert_allclose(AutoBDLM().fit(y[:573], X=X).predict(2, X=X), [0, 250], atol=12)


@pytest.mark.parametrize("freq", ["h", "D", "W"])
@pytest.mark.parametrize("usual", [4, 400], ids=["counts", "amounts"])
@pytest.mark.parametrize("response", ["lag", "moving average", "knot"])
def test_every_response_to_X_is_found_at_every_step_and_in_every_family(freq, usual, response):
    X = pd.DataFrame(RNG(0).normal(size=(420, 5)), series(np.zeros(420), freq).index).add_prefix("x")
    x = X["x3"]
    feature = {"lag": x.shift(1).fillna(0), "moving average": x.ewm(halflife=8).mean(), "knot": x.abs()}[response]
    rate = usual * np.exp(0.5 * ((feature - feature.mean()) / feature.std()).clip(-3, 3))
    forecast = AutoBDLM().fit(series(RNG(1).poisson(rate), freq)[:380], X=X).predict(40, X=X)
    assert (forecast - rate[380:]).abs().mean(skipna=False) < 0.5 * (rate.mean() - rate[380:]).abs().mean()


@pytest.mark.parametrize("model", [AutoBDLM(), CountBDLM()], ids=["auto", "count"])
@pytest.mark.parametrize("usual", [3, 300], ids=["counts", "amounts"])
def test_weekends_on_the_wall_clock_in_every_family(model, usual):
    index = pd.date_range("2024-02-26", "2024-04-13 23:00", freq="h", tz="Europe/Berlin")
    rate = pd.Series(usual * np.where((index.dayofweek < 5) & (index.hour >= 8) & (index.hour < 18), 8.0, 1), index)
    forecast = model.clone().fit(pd.Series(RNG(0).poisson(rate), index, float)[:-48]).predict(48)
    # Ignoring the weekend, or the change of the clocks, would err by 7 × usual in 10, or in 2, of the 48 hours.
    assert (forecast - rate[-48:]).abs().mean(skipna=False) < 0.75 * usual


@pytest.mark.parametrize(("freq", "per_day", "usual"), [("D", 1, 5), ("6h", 4, 500)], ids=["counts", "within the day"])
def test_a_day_of_the_month_stands_out_at_every_step_and_in_every_family(freq, per_day, usual):
    index = series(np.zeros(per_day * 330), freq).index
    rate = pd.Series(usual * np.where(index.day == 20, 5.0, 1), index)
    forecast = AutoBDLM().fit(pd.Series(RNG(0).poisson(rate), index, float)[: -30 * per_day]).predict(30 * per_day)
    assert_allclose(forecast, rate[-30 * per_day :], rtol=0.35)


def test_hourly_series_are_pooled_and_get_the_square_root():
    shape = 1 + 0.8 * np.sin(2 * np.pi * np.arange(264) / 24)
    panel = pd.concat({i: series(RNG(i).poisson(500 * (1 + i) * shape[:240]), "h") for i in range(6)}).to_frame("y")
    assert AutoBDLM().fit(panel.loc[0]).weights_["square root"].min() > 0.5
    new = series(RNG(9).poisson(900 * shape[:5]), "h", "2021-04-01")
    assert_allclose(AutoBDLM().pretrain(panel).fit(new).predict(24), 900 * shape[5:29], rtol=0.25)


@pytest.mark.parametrize("model", [AutoBDLM, CountBDLM])
def test_counts_follow_the_outlier_rule(model):
    y = series(np.r_[RNG(0).poisson(4, 150), 5000])
    forecasts = {
        rule: model(outliers=rule).fit(y[:150]).update(y, update_params=False).predict([3]).item()
        for rule in ("downweight", "reject", "keep")
    }
    assert_allclose([forecasts["downweight"], forecasts["reject"]], 4, atol=1)
    assert forecasts["keep"] > 8


@pytest.mark.parametrize("seed", range(3))
def test_counts_that_outgrow_their_start_get_intervals_of_the_new_size(seed):
    y = series(np.r_[RNG(seed).poisson(0.6, 50), RNG(seed).poisson(150, 400)])
    low, _, high = band(AutoBDLM().fit(y[:50]).update(y, update_params=False), [1])[0]
    assert low < 150 < high < low + 2.5 * np.ptp(stats.poisson(150).interval(0.95))


@pytest.mark.parametrize("seed", range(4))
def test_counts_that_were_never_above_one_get_intervals_of_a_later_size(seed):
    y = series(np.r_[RNG(seed).integers(0, 2, 40), RNG(seed + 1).poisson(200, 400)])
    low, _, high = band(AutoBDLM().fit(y[:40]).update(y, update_params=False), [1])[0]
    assert low < 200 < high < low + 2.5 * np.ptp(stats.poisson(200).interval(0.95))


def test_counts_stay_counts_without_a_floor():
    assert "counts" in AutoBDLM(nonnegative=False).fit(series(RNG(0).poisson(1.5, 120))).members_


def test_a_backtest_with_forecast_X_survives_a_fraction_among_counts():
    y = series(RNG(0).poisson(2, 130))
    X = pd.DataFrame({"x": RNG(1).normal(size=130)}, y.index)
    y.iloc[115] = 1.5
    table = backtest(AutoBDLM(forecast_X=True).fit(y[:100], X=X), y, X=X, fh=2, alpha=0.9)
    assert table["y_pred"].mean(skipna=False) == pytest.approx(2, abs=0.45)  # three standard errors of 100 readings


def test_a_known_error_code_is_never_a_shift():
    truth = series(20 + 4 * np.sin(2 * np.pi * np.arange(330) / 24), "h")
    y = (truth + RNG(0).normal(0, 0.3, 330)).mask(np.isin(np.arange(330), [40, 41, 170, *range(296, 308)]), -999)
    model = AutoBDLM().fit(y[:300])
    assert model.error_codes_ == [-999]
    assert_allclose(model.predict(3), truth[300:303], atol=1)
    assert_allclose(model.update(y[:308], update_params=False).predict(3), truth[308:311], atol=1)
    assert set(y.index[y == -999]) <= set(model.outliers_)
    assert model.floor_ == 0


def test_the_order_of_periods_changes_nothing():
    y = pd.Series(np.sin(np.arange(300) * 2 * np.pi / 7) + RNG(0).normal(0, 0.3, 300))
    assert_allclose(*(band(AutoBDLM(sp).fit(y), 9) for sp in ([7, 24], [24, 7])))


def test_zeros_before_a_launch_are_no_outliers():
    y = series(np.r_[np.zeros(60), RNG(0).normal(80, 3, 90)])
    X = pd.DataFrame({"price": np.r_[np.zeros(60), RNG(1).normal(10, 0.2, 90)]}, y.index)
    model = AutoBDLM().fit(y, X=X)
    assert model.n_lead_in_ == 60
    assert not (model.outliers_ < y.index[60]).any()


def test_a_large_network_keeps_the_whole_model_of_each_sensor():
    y = pd.DataFrame(0.01 * np.arange(25_100)[:, None] + RNG(0).normal(0, 0.5, (25_100, 2)) + 5)
    model = JointBDLM(estimation_window=300).fit(y)
    assert (model.floor_ == 0).all()


@pytest.mark.parametrize("week", [[0, 0, 8, 8, 8, 8, 8], [0, 0, 500, 500, 500, 500, 500], [3, 3, 3, 3, 3, 25, 25]])
def test_a_series_that_switches_between_two_values_is_forecast_as_such(week):
    assert_allclose(AutoBDLM().fit(series(np.tile(week, 12))).predict(7), week, atol=0.02 * max(week))


@pytest.mark.parametrize("model", [AutoBDLM, CountBDLM])
@pytest.mark.parametrize(
    "past", [np.zeros(11), np.r_[RNG(1).poisson(20, 200), np.zeros(7)]], ids=["launch", "stockout"]
)
def test_a_step_in_counts_is_no_cycle(model, past):
    forecast = model().fit(series(np.r_[past, RNG(0).poisson(20, 20)])).predict(14)
    assert_allclose(forecast, 20, rtol=0.35)


def test_a_new_constant_after_a_lead_in_is_kept():
    assert_allclose(AutoBDLM().fit(series([0] * 40 + [100] * 6)).predict(7), 100, rtol=0.02)


def test_one_cycle_and_a_reading_leave_honest_intervals():
    y = pd.DataFrame(100 + 20 * np.sin(2 * np.pi * np.arange(15) / 7)[:, None] + RNG(0).normal(0, 3, (15, 20)))
    y.index = series(np.zeros(15)).index
    bounds = AutoBDLM(7).fit(y[:8]).predict_interval(7, coverage=0.9).to_numpy().reshape(7, 20, 2)
    assert np.mean((bounds[..., 0] < y[8:]) & (y[8:] < bounds[..., 1])) > 0.75


def test_a_period_longer_than_the_estimation_window_is_kept():
    y = series(np.sin(2 * np.pi * np.arange(300) / 24) + RNG(0).normal(0, 0.1, 300), "h")
    assert AutoBDLM(estimation_window=20).fit(y).sp_ == 24


def test_a_closure_has_a_clear_effect_on_counts():
    is_shut = RNG(0).random(350) < 0.12
    y = series(RNG(1).poisson(25 * ~is_shut))
    effect = CountBDLM().fit(y, X=pd.DataFrame({"shut": is_shut}, y.index)).get_coefficients().iloc[0]
    assert -30 < effect["lower"] < effect["upper"] < -20


def test_a_harmonic_that_two_fractional_periods_share_belongs_to_the_shorter():
    # In floating point, three times 3.3 is just under 9.9.
    angles = 2 * np.pi * np.arange(300) / 9.9
    y = pd.Series(np.cos(angles) + np.cos(3 * angles) + RNG(0).normal(0, 0.1, 300))
    parts = AutoBDLM(sp=[3.3, 9.9], log=False).fit(y).predict_components(range(1, 100), detail=True)
    amplitudes = 2 * np.abs(np.fft.rfft(parts.filter(like="9.9").sum(axis=1))) / 99
    assert amplitudes[10] == pytest.approx(1, abs=0.1)
    assert amplitudes[30] < 1e-9
