"""Series as pandas really delivers them: each gives the clean series' result."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_index_equal
from zoo import PERIOD, each, make, quantiles, simulate

from sktime_bdlm import BDLM, CyclicalBDLM, Fourier, SeasonalARBDLM, Trend, backtest

y, _ = simulate(60)
N = len(y) + 7
INDEXES = {
    "15 minutes": pd.date_range("2024-01-01", periods=N, freq="15min"),
    "seconds": pd.date_range("2024-01-01", periods=N, freq="s", unit="s"),
    "nanoseconds": pd.date_range("2024-01-01", periods=N, freq="333333ns", unit="ns"),
    "spring": pd.date_range("2024-03-28 12:00", periods=N, freq="h", tz="Europe/Berlin"),
    "autumn": pd.date_range("2024-10-24 12:00", periods=N, freq="h", tz="Europe/Berlin"),
    "local days": pd.date_range("2024-02-01", periods=N, freq="D", tz="Europe/Berlin"),
    "business days": pd.date_range("2024-01-01", periods=N, freq="B"),
    "weeks": pd.date_range("2024-01-01", periods=N, freq="W"),
    "month starts": pd.date_range("2010-01-01", periods=N, freq="MS"),
    "month ends": pd.date_range("2010-01-31", periods=N, freq="ME"),
    "mid-months": pd.date_range("2010-01-01", periods=N, freq="MS") + pd.Timedelta(days=14),
    "business month ends": pd.date_range("2010-01-01", periods=N, freq="BME"),
    "quarters": pd.date_range("2000-01-01", periods=N, freq="QS"),
    "years": pd.date_range("1950-01-01", periods=N, freq="YS"),
    "periods": pd.period_range("2010-01", periods=N, freq="M"),
    "multiple periods": pd.period_range("2010-01-01", periods=N, freq="2h"),
    "durations": pd.timedelta_range("0s", periods=N, freq="10s"),
    "stepped integers": pd.RangeIndex(100, 100 + 5 * N, 5),
}


@pytest.fixture(scope="module")
def clean():
    return quantiles(make("bdlm").fit(y[:58].mask(np.isin(range(58), [9, 10, 30]))).update(y[58:], update_params=False))


@pytest.mark.parametrize("kind", INDEXES)
@pytest.mark.parametrize("omit", [False, True], ids=["NaN rows", "omitted rows and no freq"])
def test_every_kind_of_index_gives_the_same_forecast(clean, kind, omit):
    index = INDEXES[kind]
    if omit and kind == "business month ends":
        index, omit = pd.DatetimeIndex(list(index)), False  # with rows omitted, this one needs step="BME"
    series = y.set_axis(index[: len(y)])
    training = series.iloc[:58].mask(np.isin(range(58), [9, 10, 30]))
    model = make("bdlm").fit(training.dropna() if omit else training)
    for row in (58, 59):
        model.update(pd.Series([series.iloc[row]], index=[index[row]], name=y.name), update_params=False)
    assert_allclose(quantiles(model), clean, rtol=1e-9)
    assert_index_equal(model.predict(7).index, index[len(y) :], exact=False)
    if not isinstance(index, pd.RangeIndex | pd.TimedeltaIndex):
        assert_allclose(model.predict(index[[len(y), -1]]), clean[[0, 2], 1])


@each()
def test_every_container_gives_the_same_forecast(name):
    whole = (4 * y).round()
    expected = quantiles(make(name).fit(whole))
    for form in (whole.astype("Float64"), whole.astype("float32"), whole.astype(int), whole.to_frame()):
        assert_allclose(quantiles(make(name).fit(form)), expected)
    # An array has no dates, and AutoBDLM's prior depends on the step.
    assert_allclose(
        quantiles(make(name).fit(whole.to_numpy())), quantiles(make(name).fit(whole.reset_index(drop=True)))
    )


def test_nullable_gaps_and_arrays_in_updates():
    series, X = simulate()
    series.iloc[5] = np.nan
    expected = make("seasonal_ar").fit(series[:70], X=X).update(series[70:80], X=X, update_params=False).predict(3, X=X)
    nullable = make("seasonal_ar").fit(series[:70].astype("Float64"), X=X.astype("Float64"))
    assert_allclose(nullable.update(series[70:80], X=X, update_params=False).predict(3, X=X), expected)
    values, x = series.to_numpy(), X.to_numpy()
    arrays = make("seasonal_ar").fit(values[:70], X=x[:70]).update(values[70:80], X=x[70:80], update_params=False)
    assert_allclose(arrays.predict(3, X=x[80:83]).ravel(), expected)


@pytest.mark.parametrize(
    ("kind", "sp", "steps"),
    [("15 minutes", "90min", 6), ("business days", "7D", 5), ("month ends", "365.25D", 12), ("periods", "365D", 12)],
)
def test_a_period_can_be_a_duration(kind, sp, steps):
    assert CyclicalBDLM(sp, ar_order=0).fit(y.set_axis(INDEXES[kind][: len(y)])).sp_ == steps


def test_readings_that_share_a_time_are_all_absorbed():
    twice = pd.Series([1.0, 3.0, 8.0], pd.to_datetime(["2024-10-27 02:00", "2024-10-27 02:00", "2024-10-27 03:00"]))
    model = BDLM([("level", Trend())], obs_var=1, state_var=0, prior_mean=0, prior_cov=1).fit(twice)
    assert model.predict(1).iloc[0] == pytest.approx(12 / 4)


@each()
def test_a_jittering_clock_changes_little(name):
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-3, 4, len(y)), "s")
    model, expected = make(name).fit(y.set_axis(y.index + jitter)), quantiles(make(name).fit(y))
    assert model.step_ == pd.Timedelta("1h")
    assert_allclose(quantiles(model), expected, atol=0.1)
    assert_allclose(model.predict(pd.DatetimeIndex([y.index[-1] + pd.Timedelta("2h")])), model.predict([2]), atol=0.02)


def test_off_grid_times_use_the_real_elapsed_time():
    hours = np.sort(np.random.default_rng(0).uniform(0, 200, 120)).round(3)
    series = pd.Series(0.3 * hours + np.sin(2 * np.pi * hours / 24), pd.Timestamp("2024") + pd.to_timedelta(hours, "h"))
    model = BDLM([("trend", Trend(1)), ("day", Fourier("1D", 1))], obs_var=1e-6, state_var=0).fit(series[:100])
    assert_allclose(model.predict(series.index[100:]), series[100:], atol=1e-6)
    level = BDLM([("level", Trend())], obs_var=1, state_var=2, step="1h").fit(series)
    variances = level.predict_var([pd.Timedelta("15min"), pd.Timedelta("100min")])[0]
    assert_allclose(variances - 1 - level.state_cov_[0, 0], [2 * 15 / 60, 2 * 100 / 60])


def test_uneven_visits_beat_the_last_value():
    rng = np.random.default_rng(0)
    days = np.cumsum(rng.integers(4, 18, 250))
    index = pd.Timestamp("2010") + pd.to_timedelta(days, "D")
    series = pd.Series(10 * np.sin(2 * np.pi * days / 365.25) + rng.normal(0, 0.3, 250), index)
    model = SeasonalARBDLM("365.25D", ar_order=1).fit(series[:150])
    assert model.step_ == pd.Timedelta("1D")
    following = backtest(model, series, fh=20).groupby("cutoff").first()
    assert (following["y_true"] - following["y_pred"]).abs().mean() < 0.4 * series.diff().abs().mean()


def test_a_cycle_keeps_its_phase_over_an_omitted_stretch():
    pattern = pd.Series(np.tile(np.arange(PERIOD, dtype=float), 30))
    model = CyclicalBDLM(PERIOD, ar_order=0).fit(pattern[:60]).update(pattern[101:104], update_params=False)
    assert_allclose(model.predict(PERIOD), pattern[104:110], atol=1e-3)


@pytest.mark.parametrize(
    "model", [CyclicalBDLM("1D"), CyclicalBDLM.as_published(sp="1D")], ids=["default", "published"]
)
def test_a_day_that_is_no_whole_number_of_steps_keeps_its_phase(model):
    index = pd.date_range("2024-01-01", periods=4000, freq="37min")
    series = pd.Series(np.sin(2 * np.pi * (index.hour + index.minute / 60) / 24), index)
    series += np.random.default_rng(0).normal(0, 0.02, len(series))
    model = model.clone().fit(series[:800])
    assert model.sp_ == pytest.approx(24 * 60 / 37)
    assert (model.predict(series.index[-100:]) - series[-100:]).abs().max() < 0.2


def test_jittering_unix_seconds_take_the_median_gap():
    seconds = 1_700_000_000 + 3600 * np.arange(len(y)) + np.random.default_rng(0).integers(0, 3, len(y))
    assert make("bdlm").fit(y.set_axis(seconds)).step_ == 3600


def test_an_array_of_x_must_fit_the_horizon():
    series, X = simulate()
    model = make("bdlm").fit(series[:70].to_numpy(), X=X[:70].to_numpy())
    assert_allclose(model.predict([2, 3], X=X[70:73].to_numpy()), model.predict([2, 3], X=X[71:73].to_numpy()))
    with pytest.raises(ValueError, match="cannot be matched"):
        model.predict(2, X=X.to_numpy())
