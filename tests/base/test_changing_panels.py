"""Panels whose series come and go, and paths of whole panels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from zoo import ALL, COUNTS, each, make, quantiles, simulate, simulate_sales

from sktime_bdlm import BDLM, AutoBDLM, CountBDLM, Intervention, JointBDLM, Trend, backtest

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WIDE = pd.DataFrame({name: simulate(seed=seed)[0] for seed, name in enumerate(["west", "east", "mid"])})
X = simulate()[1]


def stacked(wide):
    return wide.rename_axis(columns="sensor").unstack().dropna().to_frame("strain")


@pytest.mark.filterwarnings("ignore:Series.*outliers")
@each(ALL | COUNTS)
def test_a_new_series_is_fitted_and_the_others_only_absorb(name):
    model = make(name).fit(stacked(WIDE[["west", "east"]][:70]), X=X)
    with pytest.warns(UserWarning, match="'mid' is new"):
        model.update(stacked(pd.concat([WIDE["west"][70:80], WIDE["mid"][10:80]], axis=1, sort=True)), X, False)
    forecast = model.predict_interval(2, X=X)
    west = make(name).fit(WIDE["west"][:70], X=X).update(WIDE["west"][70:80], X=X, update_params=False)
    assert_allclose(forecast.loc["west"], west.predict_interval(2, X=X), equal_nan=False)
    if name in ("auto", "bdlm", "count"):  # the others count time from the panel's first row
        alone = make(name).fit(WIDE["mid"][10:80], X=X)
        assert_allclose(forecast.loc["mid"], alone.predict_interval(2, X=X), rtol=1e-3)
    assert np.isfinite(forecast).all(axis=None)


def test_a_new_column_may_start_before_the_others():
    model = make("bdlm").fit(WIDE[["west", "east"]][30:70])
    with pytest.warns(UserWarning, match="'mid' is new"):
        model.update(WIDE[["mid"]][:70])
    assert list(model.predict(1)) == ["west", "east", "mid"]
    assert_allclose(model.predict_var(3)["mid"], make("bdlm").fit(WIDE["mid"][:70]).predict_var(3)["mid"], rtol=1e-3)


def test_a_new_product_borrows_the_pooled_weekly_shape():
    sales = pd.DataFrame({f"p{seed}": simulate_sales(101, seed)[0] for seed in range(8)})
    errors = {}
    for pool in (False, True):
        model = AutoBDLM(pool=pool).fit(sales.iloc[:90, 1:])
        with pytest.warns(UserWarning, match="'p0' is new"):
            model.update(sales[90:94], update_params=False)
        errors[pool] = (model.predict(7)["p0"] - sales["p0"][94:]).abs().mean()
    assert errors[True] < 0.7 * errors[False]  # the weekly shape is over twice the size of the rest


@pytest.mark.parametrize("n_in_training", [0, 1])
def test_a_launch_that_arrives_one_reading_at_a_time_equals_a_fit_to_them_all(n_in_training):
    y = WIDE.assign(mid=WIDE["mid"][60:])
    with pytest.warns(UserWarning, match="'mid' (is new|could not be fitted|is constant)"):
        model = AutoBDLM().fit(stacked(y[: 60 + n_in_training])).update(stacked(y[60:62]), update_params=False)
    for row in [*range(63, 75), 62]:
        model.update(stacked(y[row : row + 1]), update_params=False)
    assert_allclose(
        model.predict_interval(2).loc["mid"], AutoBDLM().fit(y["mid"][60:75]).predict_interval(2), rtol=1e-3
    )


def test_a_young_series_takes_its_earlier_rows_and_settles_at_100_readings():
    y = pd.DataFrame({name: simulate(130, seed)[0] for seed, name in enumerate(["a", "b", "new"])})
    model = make("bdlm").fit(y[["a", "b"]][:110])
    with pytest.warns(UserWarning, match="'new' is new"):
        model.update(y[["new"]][90:110], update_params=False)
    model.update(y[["new"]][:90], update_params=False).update(y[110:], update_params=False)
    expected = make("bdlm").fit(y["new"][:110]).update(y["new"][110:], update_params=False)
    assert_allclose(model.predict(2)["new"], expected.predict(2))


def test_a_series_with_no_readings_has_paths_of_nan_and_is_named():
    with pytest.warns(UserWarning, match="'mid' could not be fitted"):
        model = make("bdlm").fit(WIDE[:40].assign(mid=np.nan))
    model.update(WIDE[40:45].assign(mid=np.nan), update_params=False)
    with pytest.warns(UserWarning, match="'mid' could not be fitted, so its paths are NaN"):
        assert model.sample(2, n_paths=3).isna().all(axis=1).tolist() == [False] * 4 + [True] * 2


def test_a_short_memory_does_not_hide_an_end():
    model = make("bdlm", max_history=5).fit(WIDE[:40], X=X)
    for end in range(45, 90, 5):
        model.update(WIDE[end - 5 : end].assign(east=np.nan), X=X, update_params=False)
    assert model.get_ended_series() == ["east"]


def test_a_new_column_on_an_index_from_zero():
    y = WIDE.reset_index(drop=True)
    with pytest.warns(UserWarning, match="'mid' is new"):
        assert make("bdlm").fit(y[["west", "east"]]).update(y).predict(1).shape == (1, 3)


def test_a_failed_update_admits_nothing():
    model = make("bdlm").fit(WIDE[["west", "east"]][:70], X=X)
    with pytest.raises(ValueError, match="X has no row"):
        model.update(WIDE[60:], X=X[70:])
    assert list(model.predict(1, X=X)) == ["west", "east"]
    with pytest.raises(ValueError, match="DataFrame with named columns"):
        model.update(WIDE[70:].to_numpy()[:, :2], X=X)
    with pytest.raises(ValueError, match="DataFrame with named columns"):
        make("bdlm").fit(WIDE["west"][:70]).update(WIDE[70:])
    with pytest.raises(ValueError, match="'mid' that was not in training"):
        backtest(model, WIDE[70:], X)


@pytest.mark.parametrize("padded", [False, True], ids=["rows omitted", "rows of NaN"])
def test_an_ended_series_is_named_and_does_not_stop_the_others(padded):
    y = WIDE[:80].assign(east=WIDE["east"][:40], mid=WIDE["mid"][:75])
    y = y.rename_axis(columns="sensor").unstack().to_frame("strain") if padded else stacked(y)
    model = make("bdlm").fit(y, X=X)
    assert model.get_ended_series() == ["east"]
    with pytest.warns(UserWarning, match="'east' has had no reading for a long time"):
        whole = model.predict(2, X=X)
    future = pd.concat({"west": X, "mid": X})
    with pytest.warns(UserWarning, match="'east' is behind the other series"):
        forecast = model.predict(2, X=future)
    assert forecast.loc["east"].isna().all(axis=None)
    assert model.drop_series("east").predict(2, X=future).equals(whole.drop(index="east"))
    with pytest.raises(ValueError, match=r"X has no row .* of series 'west'"):
        model.predict(2, X=future.drop(index="west"))


@pytest.mark.parametrize(("freq", "late", "ended"), [("D", 20, 21), ("W", 3, 4), ("MS", 3, 4)])
def test_when_a_series_counts_as_ended(freq, late, ended):
    y = WIDE.set_axis(pd.date_range("2015-01-01", periods=90, freq=freq))
    rare = y["mid"][:-ended].drop(y.index[20:50])
    y = y.assign(late=y["east"][:-late], ended=y["east"][:-ended], rare=rare)
    assert make("bdlm").fit(y).get_ended_series() == ["ended"]


def test_a_dropped_series_leaves_no_trace_and_may_come_back():
    events = [Intervention(WIDE.index[30], series="east")]
    model = make("bdlm", interventions=events).fit(WIDE[:70]).update(WIDE[["east"]][70:75])
    model = pickle.loads(pickle.dumps(model.drop_series(["east", "mid"])))
    assert model.cutoff[0] == WIDE.index[69]
    alone = make("bdlm").fit(WIDE[["west"]][:70]).update(WIDE[["west"]][70:80])
    assert model.update(WIDE[["west"]][70:80]).predict_interval(2).equals(alone.predict_interval(2))
    with pytest.warns(UserWarning, match="'east' is new"):
        model.update(WIDE[["east"]][:80])
    assert len(model.get_interventions(series="east")) == 1


def test_what_drop_series_takes_in_a_hierarchy_of_two_columns():
    y = pd.concat({"north": stacked(WIDE), "south": stacked(WIDE)}).assign(twice=lambda own: 2 * own["strain"])
    model = make("bdlm").fit(y)
    for keys, message in [("west", "no series 'west'"), (("north", "mid", "twice"), "needs each column")]:
        with pytest.raises(ValueError, match=message):
            model.drop_series(keys)
    with pytest.raises(ValueError, match="every series"):
        model.drop_series(["strain", "twice"])
    forecast = model.drop_series([]).drop_series(("north", "mid")).drop_series("strain").predict(1)
    assert forecast.shape == (5, 1)
    assert len(model.drop_series("south").predict(1)) == 2
    assert ("north", "mid") not in forecast.droplevel(-1).index


def test_a_network_takes_and_drops_sensors():
    y = WIDE.add(3 * WIDE["west"], axis=0)
    model = JointBDLM(make("bdlm")).fit(y[:70]).update(y[["mid", "east"]][70:73], update_params=False)
    before = quantiles(model)
    assert_allclose(quantiles(model.drop_series("east")), before[:, [0, 1, 2, 6, 7, 8]], rtol=0.01)
    with pytest.warns(UserWarning, match="'east' is new"):
        model.update(y[:80], update_params=False)
    assert list(model.correlation_) == ["west", "mid"]
    assert list(model.update(y[80:]).correlation_) == ["west", "mid", "east"]
    assert model.drop_series(["east", "mid"]).sample(2, n_paths=3).shape == (2, 3)


@pytest.mark.parametrize("layout", [stacked, lambda wide: wide], ids=["stacked", "wide"])
def test_paths_of_a_whole_panel_follow_each_forecast(layout):
    y = WIDE[:80].assign(mid=100 + WIDE["mid"][:75])
    model, n_paths = make("bdlm").fit(layout(y), X=X), 4000
    paths = model.sample([1, 4], X=X, n_paths=n_paths, random_state=0)
    assert paths.index.tolist() == [(name, time) for name in y for time in X.index[[80, 83]]]
    mean, variance = (own.to_numpy().T.ravel() for own in (model.predict([1, 4], X), model.predict_var([1, 4], X)))
    assert (np.abs(paths.mean(axis=1) - mean) < 4 * np.sqrt(variance / n_paths)).all()
    assert_allclose(paths.var(axis=1), variance, rtol=4 * np.sqrt(2 / n_paths))
    with pytest.raises(ValueError, match="after the cutoff"):
        model.sample([0], X=X)


def test_one_warning_names_many_new_series_in_a_whole_sentence():
    y = pd.concat({k: pd.Series(np.arange(30.0) % 7 + k) for k in range(24)}).to_frame("y")
    model = BDLM([("level", Trend())], obs_var=1.0, state_var=0.1).fit(y.loc[[0]])
    with pytest.warns(UserWarning, match=r"^Series 1 \(and also 2, 3, .*, 20 and 3 more\) is new\."):
        model.update(y, update_params=False)


@pytest.mark.parametrize("max_history", [0, 7])
def test_a_young_series_is_fitted_from_all_its_rows_whatever_max_history_is(max_history):
    model = BDLM([("level", Trend())], max_history=max_history).fit(stacked(WIDE[["west"]][:30]))
    with pytest.warns(UserWarning, match="is new"):
        model.update(stacked(WIDE[["west", "east"]][30:40]), update_params=False)
    for start in range(40, 90, 10):
        model.update(stacked(WIDE[["west", "east"]][start : start + 10]), update_params=False)
    alone = BDLM([("level", Trend())]).fit(WIDE["east"][30:90])
    assert_allclose(model.predict_interval(1).loc["east"], alone.predict_interval(1))


@pytest.mark.parametrize("kind", [AutoBDLM, CountBDLM])
def test_a_new_series_may_be_read_less_often_than_once_in_the_pooled_period(kind):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=400)
    weekly = pd.DataFrame(rng.poisson(np.outer(1 + (days.dayofweek > 4), [20, 40, 60])), days)
    model = kind(pool=True).fit(stacked(weekly))
    with pytest.warns(UserWarning, match="is new"):
        model.update(stacked(pd.DataFrame({3: rng.poisson(15, 20)}, days[19::20])), update_params=False)
    lower, upper = model.predict_interval(1).loc[3].iloc[0]
    assert 0 < lower < 15 < upper < 45


@pytest.mark.parametrize("readings", [[0, 0], [1, 1], [3, 3, 3]])
def test_the_equal_first_readings_of_a_slow_seller_are_not_taken_for_certainty(readings):
    with pytest.warns(UserWarning, match="is constant"):
        model = AutoBDLM().fit(pd.Series(readings, pd.date_range("2024", periods=len(readings)), float))
    # Even with the rate known, a Poisson count would reach this quantile.
    assert model.predict_quantiles(1, alpha=0.95).iloc[0, 0] >= max(stats.poisson.ppf(0.95, readings[0]), 1)


@pytest.mark.parametrize("max_history", [None, 5, 0])
def test_one_mistyped_date_ends_no_series(max_history):
    model = BDLM([("level", Trend())], obs_var=1, state_var=1, max_history=max_history).fit(stacked(WIDE[:50]))
    model.update(stacked(WIDE[["mid"]][80:81]), update_params=False)
    assert model.get_ended_series() == []
    with pytest.warns(UserWarning, match=r"'west' \(and also 'east'\) is far behind.*mistyped"):
        model.predict(1)
    model.update(stacked(WIDE[["mid", "east"]][81:82]), update_params=False)
    assert model.get_ended_series() == ["west"]


@pytest.mark.parametrize("reading", [5.0, np.nan])
def test_a_series_that_could_not_be_fitted_can_end(reading):
    model = AutoBDLM().fit(stacked(WIDE[:50]))
    with pytest.warns(UserWarning, match="'lone' (is new|could not be fitted)"):
        model.update(pd.concat({"lone": pd.DataFrame({"strain": reading}, WIDE.index[49:50])}), update_params=False)
    assert model.update(stacked(WIDE[50:60]), update_params=False).get_ended_series() == []
    assert model.update(stacked(WIDE[60:80]), update_params=False).get_ended_series() == ["lone"]


def test_names_that_come_back_as_text_do_not_double_the_panel():
    model = BDLM([("level", Trend())]).fit(stacked(WIDE[:50].set_axis([1, 2, 3], axis=1)))
    with pytest.raises(ValueError, match="'1', where training had 1"):
        model.update(stacked(WIDE[50:51].set_axis(["1", "2", "3"], axis=1)))


def test_a_series_that_has_ended_in_one_column_alone_is_not_listed_for_dropping():
    y = stacked(WIDE[:80]).assign(other=lambda own: own["strain"].mask(own.index.isin(WIDE.index[40:], 1)))
    y.loc["west", "other"] = y.loc["west", "strain"].to_numpy()
    model = BDLM([("level", Trend())]).fit(y.drop([("mid", time) for time in WIDE.index[40:80]]))
    assert model.get_ended_series() == [("mid", "strain"), ("mid", "other")]
    model.drop_series(model.get_ended_series())


def test_the_first_reading_of_a_new_series_does_not_excuse_missing_X():
    model = AutoBDLM().fit(stacked(WIDE[:50]), X)
    with pytest.warns(UserWarning, match="'lone' (is new|could not be fitted)"):
        model.update(pd.concat({"lone": pd.DataFrame({"strain": 5.0}, WIDE.index[50:51])}), X, update_params=False)
    with pytest.raises(ValueError, match="Pass future X"):
        model.predict(1)
