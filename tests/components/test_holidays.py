"""Holidays fall in the right step, from any form of calendar."""

import pickle

import holidays
import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from numpy.testing import assert_allclose
from pandas.tseries.holiday import USFederalHolidayCalendar
from sktime.forecasting.compose import TransformedTargetForecaster

from sktime_bdlm import BDLM, AutoBDLM, CountBDLM, Holidays, Trend, backtest
from sktime_bdlm.components import holiday_tables

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAYS = pd.date_range("2021-01-01", "2024-12-31")


def simulate(effects, index=DAYS):
    """Simulated readings of 100 with some effects, and a noise of 1."""
    return pd.Series(100 + np.asarray(effects) + np.random.default_rng(0).normal(0, 1, len(index)), index)


def model_of(calendar):
    return BDLM([("level", Trend()), ("holidays", Holidays(calendar))])


def names_of(calendar):
    return model_of(calendar).fit(simulate(0)).holiday_names_


LABELS = {
    "as resampled": lambda index: index,
    "with no frequency": lambda index: pd.DatetimeIndex(list(index)),
    "as periods": lambda index: index.to_period(),
    "on the 15th": lambda index: index + pd.Timedelta(days=14),
    "in a zone": lambda index: pd.date_range(index[0], index[-1], freq=index.freq, tz="Europe/Berlin"),
}


@pytest.mark.parametrize(
    ("freq", "labels"),
    [
        *((freq, "as resampled") for freq in ("MS", "ME", "BME", "QS", "QE", "W", "W-WED", "7D")),
        *((freq, labels) for freq in ("ME", "W") for labels in ("with no frequency", "as periods", "in a zone")),
        ("MS", "on the 15th"),
    ],
)
def test_a_holiday_counts_in_the_period_that_contains_it(freq, labels):
    # Easter was on the last day of March in 2024, and the fair falls on every weekday in turn.
    dates = {pd.Timestamp(easter(year)): "Easter" for year in range(1990, 2026)}
    dates |= {pd.Timestamp(year, 9, 28) + pd.Timedelta(days=year % 5): "fair" for year in range(1990, 2026)}
    days = pd.date_range("1995-01-01", "2024-12-31")
    flags = pd.Series(days.isin(list(dates)), days).resample(freq).sum()
    y = simulate(40 * flags, LABELS[labels](flags.index))
    n_train = int(np.sum(flags.index.year < 2022))
    forecast = model_of(dates).fit(y.iloc[:n_train]).predict(len(y) - n_train)
    assert_allclose(forecast, 100 + 40 * flags.iloc[n_train:], atol=3)


@pytest.mark.parametrize("kind", [AutoBDLM, CountBDLM, model_of])
def test_a_forecast_beyond_the_known_dates_warns(kind):
    y, dates = simulate(0).round()[:400], list(DAYS[:361:60])  # the next would be due on day 420
    model = (kind(dates) if kind is model_of else kind(holidays=dates)).fit(y)
    model.predict(20)
    with pytest.warns(UserWarning, match="beyond 2022-02-24, where its known holidays end"):
        model.predict(21)
    with pytest.warns(UserWarning, match="known holidays end"):
        backtest(model, simulate(0).round()[400:430])


@pytest.mark.parametrize("calendar", [holidays.US(), holidays.US(years=2021), USFederalHolidayCalendar()], ids=type)
def test_a_calendar_object_is_asked_for_the_years_needed_even_in_a_clone(calendar):
    loaded = dict(calendar) if isinstance(calendar, dict) else None
    y = simulate(-40 * ((DAYS.month == 7) & (DAYS.day == 4) & (DAYS.dayofweek < 5)))["2022":]
    pipeline = TransformedTargetForecaster([AutoBDLM(holidays=calendar)])
    for model in (model_of(calendar).clone(), pickle.loads(pickle.dumps(pipeline)).clone()):
        assert_allclose(model.fit(y[:"2023-12-31"]).predict(366)["2024-07-03":"2024-07-05"], [100, 60, 100], atol=3)
    assert loaded is None or dict(calendar) == loaded


def test_a_calendar_keeps_the_user_s_changes():
    calendar = holidays.DE(years=range(2020, 2080), expand=False)
    calendar["2022-08-01"] = "Fair"
    calendar.pop_named(calendar["2022-10-03"])
    names = names_of(calendar)
    assert {"Fair", "Christmas Day"} <= set(names)
    assert len(names) == len(names_of("DE"))
    assert "German Unity Day" in set(names_of("DE")) - set(names)


def test_names_are_the_same_in_any_locale(monkeypatch):
    found = []
    for locale in ("C", "zh_CN", "en_US"):
        monkeypatch.setenv("LANGUAGE", locale)
        holiday_tables._country_holidays.cache_clear()
        found += [names_of("CN"), names_of(holidays.CN()), names_of(holidays.CN(years=2022))]
    assert all(names == found[0] for names in found)
    assert "National Day" in found[0]
    assert len(found[0]) < 15


def test_a_region_has_its_own_holidays():
    assert "Madrid Day" in set(names_of("ES-MD")) - set(names_of("ES"))


@pytest.mark.parametrize("kind", [AutoBDLM, CountBDLM, model_of])
def test_prophet_s_windows_are_honoured(kind):
    fairs = DAYS[50::97]
    shape = dict(zip(range(-4, 4), [10, 20, 30, 40, -50, 25, 35, 15], strict=True))
    effects = sum(effect * DAYS.isin(fairs + pd.Timedelta(days=offset)) for offset, effect in shape.items())
    future = fairs.append(pd.DatetimeIndex(["2025-06-01"]))
    table = pd.DataFrame({"lower_window": -4, "upper_window": 3, "ds": future, "holiday": "fair"})
    model = (kind(table) if kind is model_of else kind(holidays=table)).fit(simulate(effects).round()[:-100])
    # The prior of a count model shrinks more, since it expects a noise of 10.
    assert_allclose(model.predict(100), 100 + effects[-100:], atol=6 if kind is CountBDLM else 3)


def test_other_columns_and_wrong_windows_are_named():
    table = pd.DataFrame({"prior_scale": 10.0, "holiday": "fair", "ds": DAYS[::100]})
    with pytest.warns(UserWarning, match="prior_scale"):
        assert names_of(table) == ["fair"]
    with pytest.raises(ValueError, match="'lower_window' of holidays must hold whole days from 0 to -366"):
        names_of(table.assign(lower_window=2))


def test_each_recurring_holiday_must_reach_as_far_as_the_forecast():
    christmas = {f"{year}-12-{day}": "Christmas" for year in range(2021, 2027) for day in (25, 26)}
    model_of(christmas).fit(simulate(0)).predict(730)  # to the end of 2026
    fairs = {f"{year}-05-04": "fair" for year in range(2021, 2025)}
    model = model_of(christmas | fairs).fit(simulate(0))
    model.predict(100)
    with pytest.warns(UserWarning, match="beyond 2025-05-03"):
        model.predict(200)


def test_a_sum_of_calendars():
    assert set(names_of(holidays.DE() + holidays.AT())) == {*names_of("DE"), *names_of("AT")}


def test_written_dates_share_one_order_of_day_and_month():
    y = simulate(40 * DAYS.isin(pd.to_datetime(["2022-05-04", "2023-05-03", "2024-05-02"])))
    model = model_of(["04/05/2022", "03/05/2023", "02/05/2024", "13/05/2025"]).fit(y[:"2024-05-01"])
    assert_allclose(model.predict(1), 140, atol=3)
    with pytest.warns(UserWarning, match="04/05/2022 is read with its month first"):
        names_of(["04/05/2022", "03/05/2023"])


def test_a_country_s_calendar_is_complete_until_its_last_year():
    y = simulate(0)
    model_of("KR").fit(y).predict(2000)  # past the end of a holiday that was renamed
    last_year = max(holidays.LK(years=range(2024, 2080))).year
    model = model_of("LK").fit(y)
    model.predict(pd.DatetimeIndex([f"{last_year}-12-31"]))
    with pytest.warns(UserWarning, match=f"beyond {last_year}-12-31"):
        model.predict(pd.DatetimeIndex([f"{last_year + 1}-01-01"]))
