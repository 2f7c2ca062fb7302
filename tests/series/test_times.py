"""Stray, mistyped, late and unusual times. All series are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.base import ForecastingHorizon
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from zoo import make, quantiles, simulate

from sktime_bdlm import CyclicalBDLM, backtest

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
y, X = simulate(90)


def fitted(index, **params):
    return make("bdlm", **params).fit(pd.Series(np.resize(y, len(index)), index))


@pytest.mark.parametrize(
    ("freq", "late"), [("h", "15min"), ("D", "3h"), ("W", "1D"), ("B", "2h"), ("MS", "9D"), ("ME", "-2D")]
)
def test_one_stray_stamp_does_not_change_the_step(freq, late):
    index = pd.date_range("2015-01-01", periods=63, freq=freq)
    stamps = list(index[:60])
    stamps[31] += pd.Timedelta(late)
    assert list(fitted(pd.DatetimeIndex(stamps)).predict(3).index) == list(index[60:])


@pytest.mark.parametrize("day", [2, 15, 28, 29, 30, 31])
@pytest.mark.parametrize("first", ["2015-01", "2015-02"])
def test_months_on_any_day(day, first):
    months = pd.date_range(first, periods=64, freq="MS")
    index = pd.DatetimeIndex([month.replace(day=min(day, month.days_in_month)) for month in months])
    forecast = fitted(index[:60]).predict(4)
    assert list(forecast.index) == list(index[60:])
    assert_allclose(forecast, fitted(months[:60]).predict(4))


@pytest.mark.parametrize(
    ("start", "freq", "count"), [("1700", "YS", 309), ("1749", "MS", 3300), ("1700", "400D", 290), ("2200", "YS", 60)]
)
def test_nanoseconds_give_what_microseconds_give(start, freq, count):
    index = pd.date_range(start, periods=count + 5, freq=freq, unit="us")
    fine, coarse = (fitted(index[:count].as_unit(unit)).predict(5) for unit in ("ns", "us"))
    assert list(fine.index) == list(index[count:])
    assert_allclose(fine, coarse)


@pytest.mark.parametrize("count", [54, 70])
def test_days_across_a_midnight_that_does_not_exist(count):
    index = pd.date_range("2024-03-01", periods=count + 5).tz_localize("Africa/Cairo", nonexistent="shift_forward")
    forecast = fitted(index[:count], interventions=["2024-04-26"]).predict(5)
    assert list(forecast.index) == list(index[count:])


def test_hours_are_elapsed_time_and_days_follow_the_wall_clock():
    index = pd.date_range("2024-02-01 12:00", "2024-03-30 12:00", freq="D", tz="Europe/Berlin")
    assert [fitted(index, step=step).predict(1).index[0].hour for step in ("24h", "1D")] == [13, 12]


@pytest.mark.parametrize("sp", ["1Y", "12M", "4Q"])
def test_a_period_in_months_or_years(sp):
    assert CyclicalBDLM(sp, ar_order=0).fit(y.set_axis(pd.date_range("2010", periods=90, freq="MS"))).sp_ == 12


def test_a_horizon_in_other_steps_is_not_taken_in_silence():
    model = make("bdlm").fit(y)
    with pytest.raises(ValueError, match="fh counts steps of D"):
        model.predict(ForecastingHorizon([1, 2], freq="D"))
    with pytest.warns(UserWarning, match="fh counts steps of min"):
        model.predict(ForecastingHorizon([1, 2], freq="min"))
    assert model.predict(ForecastingHorizon([1, 2], freq="h")).equals(model.predict(2))


def test_a_mistyped_year_warns_before_it_is_absorbed():
    model, stray = make("bdlm").fit(y[:80]), pd.Series([50.0], [pd.Timestamp("2025-01-04")])
    with pytest.raises(UserWarning, match="jumps from 2024-01-04 07:00:00 to 2025-01-04"):
        model.update(stray, update_params=False)
    assert model.cutoff[0] == y.index[79]
    with pytest.warns(UserWarning, match="jumps from"):
        model.update(stray, update_params=False)
    with pytest.warns(UserWarning, match="jumps from"):
        make("bdlm").fit(pd.concat([y, stray]))


def test_an_empty_backtest_says_why():
    with pytest.warns(UserWarning, match="The table is empty.*in steps of 0 days 00:15"):
        assert backtest(make("bdlm", step="15min").fit(y[:80]), y).empty


def test_update_predict_cannot_go_back():
    model = make("bdlm").fit(y[:85])
    with pytest.raises(ValueError, match="ends before the cutoff"):
        model.update_predict(y[80:])
    forecasts = model.update_predict(y, ExpandingWindowSplitter(initial_window=85), update_params=False)
    assert list(forecasts.index) == list(y.index[85:])


def test_arrays_are_absorbed_through_a_pipeline_and_in_three_dimensions():
    values = y.to_numpy()
    expected = (LogTransformer() * make("bdlm")).fit(y[:80]).update(y[80:], update_params=False).predict(2)
    pipeline = (LogTransformer() * make("bdlm")).fit(values[:80])
    with pytest.warns(UserWarning, match="taken to follow the cutoff"):
        pipeline.update(values[80:], update_params=False)
    assert_allclose(pipeline.predict(2).ravel(), expected)

    cube = np.stack([values, 2 * values])[:, None]
    model = make("bdlm").fit(cube[..., :80]).update(cube[..., 80:], update_params=False)
    assert_allclose(quantiles(model)[:3], quantiles(make("bdlm").fit(y[:80]).update(y, update_params=False)))


def test_residuals_of_readings_that_share_a_time():
    tied = pd.concat([y, y[[y.index[50]]] + 1]).sort_index(kind="stable")
    model = make("bdlm").fit(tied)
    forecast = model.predict(y.index[[50]]).iloc[0]
    assert_allclose(model.predict_residuals(tied).iloc[50:52], tied.iloc[50:52] - forecast)
