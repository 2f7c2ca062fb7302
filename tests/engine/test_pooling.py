"""Priors that simulated series share."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_bdlm import AutoBDLM, CountBDLM, SeasonalARBDLM

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
each_model = pytest.mark.parametrize("kind", [AutoBDLM, CountBDLM])
SHAPE = np.array([0.7, 0.7, 0.8, 0.9, 1, 1, 1.1, 1, 1, 1.1, 1.3, 2])


def product(size, start, n, seed, shape=SHAPE):
    index = pd.date_range(start, periods=n, freq="MS")
    return pd.Series(np.random.default_rng(seed).poisson(size * shape[index.month - 1]), index, dtype=float)


def panel(count=12):
    """Series of very different sizes, which start in different months."""
    series = {f"p{i}": product(200 * 1.5**i, f"2018-{1 + i % 12}", 72 - i % 12, i) for i in range(count)}
    return pd.concat(series, names=["product", "time"]).to_frame("units")


@each_model
def test_a_new_product_gets_the_season_of_the_others(kind):
    model, new = kind().pretrain(panel()), product(500, "2024-03", 4, 99)
    assert model.state == "pretrained"
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        assert_allclose(copy.fit(new).predict(8), 500 * np.roll(SHAPE, -6)[:8], rtol=0.2)
    assert_allclose(copy.update(product(500, "2024-07", 1, 98)).predict([5]), 1000, rtol=0.2)
    assert np.ptp(kind().fit(new).predict(8)) < 200


@each_model
def test_a_long_series_overrules_the_pool(kind):
    odd = product(500, "2016-01", 96, 99, SHAPE[::-1])
    assert_allclose(kind().pretrain(panel()).fit(odd).predict(12), 500 * SHAPE[::-1], rtol=0.12)


@each_model
def test_pooling_within_a_panel_in_parallel(kind):
    y = pd.concat([panel(8), pd.concat({"new": product(500, "2023-09", 4, 99).to_frame("units")})])
    pooled = kind(pool=True).fit(y).predict(6)
    assert_allclose(pooled.loc["new", "units"], 500 * SHAPE[:6], rtol=0.25)
    assert_allclose(
        kind(pool=True).set_config(**{"backend:parallel": "threading"}).fit(y).predict(6), pooled, equal_nan=False
    )
    assert_allclose(kind().fit(y).predict(6).loc["p3"], kind().fit(y.loc["p3"]).predict(6), equal_nan=False)


@each_model
def test_the_effect_of_a_promotion_is_shared(kind):
    rng, index = np.random.default_rng(0), pd.date_range("2024-01-07", periods=40, freq="W")
    X = pd.concat({i: pd.DataFrame({"deal": rng.random(40) < 0.3}, index) for i in range(15)})
    y = (X * 1.0).assign(deal=rng.poisson(300 * (1 + X["deal"]))).rename(columns={"deal": "units"})
    plans = pd.DataFrame({"deal": np.arange(40) == 5}, index)
    new = pd.Series([98.0, 104, 101, 95, 100], index[:5])
    assert_allclose(kind().pretrain(y, X=X).fit(new, X=plans).predict(2, X=plans), [200, 100], rtol=0.2)


def test_what_cannot_be_pooled_warns():
    with pytest.warns(UserWarning, match="learns nothing from pretrain"):
        SeasonalARBDLM().pretrain(panel(2))
    with pytest.warns(UserWarning, match="steps of 30.4 days, and y has steps of 1 days"):
        AutoBDLM().pretrain(panel(2)).fit(pd.Series(np.arange(20.0) % 3 + 0.5, pd.date_range("2024", periods=20)))


@each_model
def test_pretraining_uses_X_after_a_fit_without_it(kind):
    rng, index = np.random.default_rng(0), pd.date_range("2024-01-07", periods=40, freq="W")
    X = pd.concat({i: pd.DataFrame({"deal": rng.random(40) < 0.3}, index) for i in range(6)})
    y = pd.DataFrame({"units": rng.poisson(300 * (1 + X["deal"]))}, X.index)
    new, plans = pd.Series([98.0, 104, 101, 95, 100], index[:5]), pd.DataFrame({"deal": np.arange(40) == 5}, index)
    used, fresh = (model.pretrain(y, X=X).fit(new, X=plans).predict(2, X=plans) for model in (kind().fit(new), kind()))
    assert_allclose(used, fresh)
    assert used.iloc[0] > 150


@each_model
def test_a_daily_reading_belongs_to_its_weekday_at_any_hour(kind):
    week, days = np.array([1, 1, 1, 1, 1, 2.0, 0.5]), pd.date_range("2024-01-01", periods=70)
    units = np.random.default_rng(0).poisson(500 * week[days.dayofweek], (8, 70))

    def forecast(taught_at, used_at):
        y = pd.concat({i: pd.Series(row, days + pd.Timedelta(hours=taught_at)) for i, row in enumerate(units)})
        new = pd.Series([498.0, 504, 501], pd.date_range(f"2024-06-03 {used_at}:00", periods=3))
        return kind().pretrain(y.to_frame("units")).fit(new).predict(7)

    at_midnight = forecast(0, 0)
    assert (at_midnight.idxmax().day_name(), at_midnight.idxmin().day_name()) == ("Saturday", "Sunday")
    assert_allclose([forecast(0, 18), forecast(18, 0)], [at_midnight] * 2)


@each_model
def test_pretrained_effects_are_matched_to_columns_by_name(kind):
    rng, index = np.random.default_rng(0), pd.date_range("2024-01-07", periods=40, freq="W")
    X = pd.concat({i: pd.DataFrame({"deal": rng.random(40) < 0.3, "rain": rng.random(40)}, index) for i in range(8)})
    model = kind().pretrain(pd.DataFrame({"units": rng.poisson(300 * (1 + X["deal"]))}, X.index), X=X)
    new = pd.Series([98.0, 104, 101, 95, 100], index[:5])
    plans = pd.DataFrame({"rain": 0.5, "deal": np.arange(40) == 5}, index)
    for given in (plans, plans[["deal"]]):
        assert_allclose(model.clone().fit(new, X=given).predict(2, X=given), [200, 100], rtol=0.2)
    with pytest.warns(UserWarning, match="not used, since X has the column 'wind'"):
        model.fit(new, X=plans.assign(wind=1.0))


DEALS = {
    "mostly off": lambda rng, series: rng.random(60) < 0.25,
    "mostly on": lambda rng, series: rng.random(60) < 0.75,
    "on in half of the series": lambda rng, series: rng.random(60) < 0.25 + 0.5 * (series % 2),
    "ended for good": lambda rng, series: np.arange(60) < 35,
}


@each_model
@pytest.mark.parametrize(("off", "on"), [(0, 1), (1, 1.2)])
@pytest.mark.parametrize("deals", DEALS)
def test_a_shared_switch_triples_sales_in_whichever_position_a_product_is_launched(kind, deals, off, on):
    rng, index = np.random.default_rng(0), pd.date_range("2024-01-07", periods=60, freq="W")
    is_on = pd.concat({i: pd.DataFrame({"deal": DEALS[deals](rng, i)}, index) for i in range(15)})
    y = pd.DataFrame({"units": rng.poisson(1000 * (1 + 2 * is_on["deal"]))}, is_on.index)
    model = pickle.loads(pickle.dumps(kind().pretrain(y, X=off + (on - off) * is_on)))
    for launch in (0, 1):
        plans = pd.DataFrame({"deal": [launch] * 6 + [1 - launch]}, index[:7])
        X, truth = off + (on - off) * plans, 500 * (1 + 2 * plans["deal"].iloc[5:])
        model.fit(pd.Series([490.0, 520, 505, 475, 500], index[:5]) * (1 + 2 * launch), X=X)
        assert_allclose(model.predict(2, X=X), truth, rtol=0.2)
        lower, upper = model.predict_interval(2, X=X, coverage=0.95).to_numpy().T
        assert ((lower < truth) & (truth < upper)).all()
