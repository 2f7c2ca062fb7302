"""AutoBDLM finds the structure that a series was simulated with, and its intervals hold."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.datasets import load_airline

from sktime_bdlm import AutoBDLM, SeasonalARBDLM, backtest

RNG = np.random.default_rng


def hourly(values, start="2024-01-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq="h"))


def error(model, y, n_train, X=None, fh=24):
    table = backtest(model.fit(y[:n_train], X=X), y, X=X, fh=fh)
    return (table["y_true"] - table["y_pred"]).abs().mean(skipna=False)


def working_days(n, first_day_off):
    t = np.arange(n)
    is_working = (t // 24 - first_day_off) % 7 >= 2
    return np.where(is_working, 8, 2) * np.maximum(np.sin(np.pi * (t % 24 - 6) / 14), 0) + RNG(0).normal(0, 0.3, n)


def test_noise_has_no_period_and_is_forecast_by_its_mean():
    model = AutoBDLM().fit(hourly(RNG(0).normal(size=300)))
    assert model.sp_ is None
    assert_allclose(model.predict(48), 0, atol=0.35)


@pytest.mark.parametrize(("n_train", "first_day_off"), [(240, 5), (400, 4)], ids=["by the calendar", "from the data"])
def test_weekends_are_learned(n_train, first_day_off):
    y = hourly(working_days(n_train + 168, first_day_off))
    assert error(AutoBDLM(), y, n_train) < 0.55 * error(SeasonalARBDLM(24, n_harmonics=6, ar_order=2), y, n_train)


def test_a_bent_response_to_x_is_found():
    x = pd.DataFrame({"x": np.convolve(RNG(0).normal(size=404), np.ones(5), "valid")})
    model = AutoBDLM()
    assert error(model, x["x"].abs() + RNG(1).normal(0, 0.2, 400), 300, X=x) < 0.25
    # A straight response cannot rise on both sides. Each arm has 150 readings, so 0.3 is many standard errors.
    scenario = pd.DataFrame({"x": [-3.0, 3.0, -1.5, 1.5]}, range(300, 304))
    assert_allclose(model.predict(4, X=scenario), scenario["x"].abs(), atol=0.3)


def test_the_airline_series_is_transformed_and_forecast_within_four_per_cent():
    y = load_airline()
    model = AutoBDLM().fit(y[:132])
    assert model.sp_ == 12
    assert model.weights_["plain"].max() < 0.3
    assert ((model.predict(12) - y[132:]).abs() / y[132:]).mean(skipna=False) < 0.04
    assert_allclose(model.predict_components(12).sum(axis=1), model.predict(12))


def test_logged_members_step_back_when_readings_turn_negative():
    t = np.arange(500)
    y = pd.Series(np.exp(1 + np.sin(t * np.pi / 6) + RNG(0).normal(0, 0.15, 500)) - 30 * (t >= 300))
    model = AutoBDLM().fit(y[:300])
    assert model.weights_.filter(like="logged").sum(axis=1).min() > 0.4
    assert_allclose(model.update(y[:312], update_params=False).predict(12), y[312:324], atol=3)
    assert model.weights_.filter(like="logged").max(axis=None) < 0.01
    with pytest.raises(ValueError, match="positive readings"):
        AutoBDLM(log=True).fit(y)


@pytest.mark.parametrize(("freq", "period", "n"), [("MS", 12, 36), ("D", 7, 35), ("h", 24, 60)])
def test_a_few_dozen_readings_are_enough(freq, period, n):
    t = np.arange(n + period)
    truth = 10 + 0.05 * t + 2 * np.sin(2 * np.pi * t / period)
    y = pd.Series(truth + RNG(0).normal(0, 0.3, len(t)), pd.date_range("2020-01-01", periods=len(t), freq=freq))
    assert np.abs(AutoBDLM().fit(y[:n]).predict(period) - truth[n:]).mean(skipna=False) < 0.5


@pytest.mark.parametrize(
    "noise", [lambda rng: rng.normal(size=700), lambda rng: rng.standard_t(3, 700)], ids=["normal", "t"]
)
def test_intervals_hold_at_short_and_long_horizons(noise):
    tables = []
    for seed in range(8):
        rng = RNG(seed)
        y = pd.Series(np.cumsum(rng.normal(0, 0.3, 700)) + 3 * np.sin(np.arange(700) * np.pi / 6) + noise(rng))
        tables.append(backtest(AutoBDLM().fit(y[:300]), y, fh=[1, 24], alpha=[0.025, 0.1, 0.9, 0.975]))
    assert pd.concat(tables)["step"].value_counts().to_dict() == {1: 8 * 400, 24: 8 * 377}
    for _, table in pd.concat(tables).groupby("step"):
        assert table["y_true"].between(table["q0.025"], table["q0.975"]).mean() == pytest.approx(0.95, abs=0.025)
        assert table["y_true"].between(table["q0.1"], table["q0.9"]).mean() == pytest.approx(0.8, abs=0.05)


def test_of_many_regressors_none_is_lost_and_a_clear_lag_is_kept():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(424, 12)), pd.date_range("2024-01-01", periods=424, freq="h"))
    effects = np.array([5, -4, 2, 1.5, 0, 0, 0, 0, 0, 0, 0, 0.5])
    signal = X @ effects + 2 * X[4].shift(1).fillna(0) + 3 * np.sin(np.arange(424) * np.pi / 12)
    model = AutoBDLM().fit((signal + rng.normal(0, 0.5, 424))[:400], X=X)
    assert (model.predict(24, X) - signal[400:]).abs().mean(skipna=False) < 0.3
    table, settled = model.get_coefficients(), effects + 2 * (np.arange(12) == 4)
    np.testing.assert_allclose(table["estimate"][2:], settled[2:], atol=0.1)
    # The two leading columns keep their slow means, which white noise hardly moves. So their immediate
    # effects are sharp, and their settled effects are known only to within a wide interval.
    assert ((table["lower"] < settled) & (settled < table["upper"])).all()
    # Least squares gives a width of 2 * 1.96 * 0.5 / √400 = 0.1 for each copy of a column.
    assert (table["upper"] - table["lower"])[2:].between(0.05, 0.3).all()
    assert table["lower"][0] > 0 > table["upper"][1], "even the wide ones tell the sign"
    for column in (0, 1):
        raised = X.copy()
        raised.iloc[400, column] += 1
        assert (model.predict(1, raised) - model.predict(1, X)).item() == pytest.approx(effects[column], abs=0.2)


def test_stacked_draws_filter_as_separate_ones_do():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": rng.normal(size=60)}, pd.period_range("2015-01", periods=60, freq="M"))
    y = (50 + X["price"] + 4 * np.sin(np.arange(60) * np.pi / 6) + rng.standard_t(2, 60)).mask(rng.random(60) < 0.1)
    y.iloc[40] = 65  # an outlier for both forms to find
    (track,) = AutoBDLM(log=False).fit(y, X=X)._panel.tracks.values()
    stack, rows = track.start.members["plain"].inner, track.start.members["plain"].transform(track.rows)
    (after, stacked), (expected, separate) = (form.advance(rows) for form in (stack, stack.unstacked()))
    np.testing.assert_allclose(stacked.quantiles([0.1, 0.6]), separate.quantiles([0.1, 0.6]), rtol=1e-9)
    np.testing.assert_allclose(after.describe()["state_cov"], expected.describe()["state_cov"], rtol=1e-9, atol=1e-12)
    assert (stack.outliers(rows).y == stack.unstacked().outliers(rows).y).all()
    assert stack.outliers(rows).y[40]


def test_a_progress_bar_shows_only_on_request(capsys):
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)))
    AutoBDLM().fit(y)
    assert not capsys.readouterr().err
    AutoBDLM().set_config(progress=True).fit(y)
    assert "3/3" in capsys.readouterr().err
