"""An index of business days that leaves out holidays."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.tseries.holiday import USFederalHolidayCalendar

from sktime_bdlm import AutoBDLM, CountBDLM, CyclicalBDLM, FourierBDLM, SeasonalARBDLM, backtest, fill_gaps

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WEEK = np.array([260.0, 200, 190, 180, 130, 0, 150])
TRADING_DAY = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())


def trading(freq=TRADING_DAY):
    """Simulated readings by weekday with a noise of 6, and their true means."""
    index = pd.date_range("2023-01-03", "2024-12-20", freq=freq)
    truth = pd.Series(WEEK[index.dayofweek], index)
    return (truth + np.random.default_rng(0).normal(0, 6, len(index))).round(), truth


@pytest.mark.parametrize("model", [AutoBDLM(), CountBDLM(), CyclicalBDLM(5), SeasonalARBDLM("7D")], ids=repr)
@pytest.mark.parametrize("weekmask", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"])
def test_weekday_effects_follow_the_calendar(model, weekmask):
    y, truth = trading(pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar(), weekmask=weekmask))
    forecast = model.clone().fit(y[:-40]).predict(40)
    pd.testing.assert_index_equal(forecast.index, y.index[-40:])
    assert forecast.index.freq == y.index.freq
    assert (forecast - truth[-40:]).abs().mean() < 6  # the noise; a slipped weekday is off by 10 to 130


def test_horizons_and_gaps_count_only_open_days():
    y, _ = trading()
    X = pd.DataFrame({"x": np.sin(np.arange(len(y)))}, y.index)
    model = SeasonalARBDLM(5, x_lags=1).fit(y.mask(y.index == y.index[100])[:-40], X=X)
    table = backtest(model, y[-40:], X=X, fh=[2])
    assert list(zip(table["cutoff"], table["time"], strict=True)) == list(
        zip(y.index[-41:-2], y.index[-39:], strict=True)
    )
    assert_allclose(model.predict(40, X=X).iloc[1], table["y_pred"].iloc[0])
    assert list(fill_gaps(model).index) == [y.index[100]]


def test_a_year_in_trading_days_stays_a_year():
    index = pd.date_range("2015-01-02", "2024-12-20", freq=TRADING_DAY)
    truth = pd.Series(10 * np.sin(2 * np.pi * index.dayofyear / 365.25), index)
    y = truth + np.random.default_rng(0).normal(0, 1, len(index))
    forecast = FourierBDLM(251, n_harmonics=1).fit(y[:-250]).predict(250)
    assert (forecast - truth[-250:]).abs().mean() < 1


def test_without_a_calendar_season_lags_count_trading_days():
    y, _ = trading()
    X = pd.DataFrame({"x": np.random.default_rng(1).normal(size=len(y))}, y.index)
    truth = 5 * X["x"].shift(2).fillna(0)
    y = truth + np.random.default_rng(2).normal(0, 0.1, len(y))
    forecast = SeasonalARBDLM(None, x_lags=2).fit(y[:-60], X=X).predict(60, X=X)
    assert_allclose(forecast, truth[-60:], atol=0.3)
    with pytest.warns(UserWarning, match="x_lags=2 counts the holidays"):
        SeasonalARBDLM(5, x_lags=2).fit(y, X=X)
