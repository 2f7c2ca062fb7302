"""`ReconciledBDLM` on simulated hierarchies: coherence, honest spreads, and a catalogue that changes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.hierarchical.aggregate import Aggregator
from zoo import make, quantiles

from sktime_bdlm import (
    BDLM,
    AutoBDLM,
    CombinedBDLM,
    ExtrapolationWarning,
    Intervention,
    JointBDLM,
    ReconciledBDLM,
    Trend,
    backtest,
    compare,
    monitor,
    predict_first_crossing,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
T, GRAND = "__total", ("__total", "__total")
NAMES = pd.MultiIndex.from_product([["north", "south"], ["bread", "milk", "tea"]], names=["store", "item"])
DAYS = pd.date_range("2024-01-01", periods=130, name="time")


def simulate(correlation=0.4, seed=0):
    """Simulated sales about constant levels, with a noise of 5 that has one correlation between all pairs."""
    cov = 25 * (correlation + (1 - correlation) * np.eye(6))
    return pd.DataFrame(np.random.default_rng(seed).multivariate_normal(100 + 20 * np.arange(6), cov, 130), DAYS, NAMES)


def long(wide):
    return wide.unstack().dropna().to_frame("y")


def assert_coherent(table):
    """Each total of a forecast or of paths is the sum of the bottom series that its labels cover."""
    labels = table.index.to_frame()[["store", "item"]]
    is_bottom = (labels != T).all(axis=1)
    assert not is_bottom.all()
    for total in labels[~is_bottom].drop_duplicates().itertuples(index=False):
        is_part = is_bottom & ((labels == total) | (np.array(total) == T)).all(axis=1)
        own = table[(labels == total).all(axis=1)]
        assert_allclose(own, table[is_part].groupby(level=-1).sum(), rtol=1e-10, equal_nan=False)


WIDE = simulate()


@pytest.fixture(scope="module")
def saved():
    return pickle.dumps(ReconciledBDLM().fit(long(WIDE[:100])))


@pytest.fixture
def model(saved):
    return pickle.loads(saved)


def test_means_and_paths_add_up_with_sktimes_labels(model):
    forecast = model.predict([-1, 1, 5])
    assert_coherent(forecast)
    assert forecast.index.equals(Aggregator().fit_transform(long(WIDE.iloc[[98, 100, 104]])).index)
    paths = model.sample([1, 5], n_paths=3, random_state=0)
    assert_coherent(paths)
    assert model.sample([1, 5], n_paths=3, random_state=0, series=GRAND).equals(paths.loc[GRAND])
    assert ReconciledBDLM().fit(Aggregator().fit_transform(long(WIDE[:100]))).predict([-1, 1, 5]).equals(forecast)


@pytest.mark.parametrize("correlation", [-0.18, 0.0, 0.8])
def test_spreads_of_totals_follow_the_correlation_in_forecasts_and_in_paths(correlation):
    model = ReconciledBDLM(BDLM([("level", Trend())])).fit(long(simulate(correlation)))
    std = np.sqrt(model.predict_var([1])["y"].droplevel(-1))
    n_parts = np.array([(2 if store == T else 1) * (3 if item == T else 1) for store, item in std.index])
    # A standard deviation from 130 readings is within 20%, and the model also allows for a level that might move.
    assert (std / np.sqrt(25 * n_parts * (1 + (n_parts - 1) * correlation))).between(0.8, 1.4).all()
    paths = model.sample([1], n_paths=4000, random_state=0)
    expected = model.predict_quantiles([1], alpha=[0.05, 0.5, 0.95])
    misses = (paths.quantile([0.05, 0.5, 0.95], axis=1).T - expected.to_numpy()).abs().div(std.to_numpy(), axis=0)
    assert misses.max(axis=None) < 0.25  # a 5% quantile of 4,000 draws has a standard error of about 0.05


def test_a_sum_over_time_is_as_uncertain_as_the_totals_own_model_says():
    # Only the grand total shows clearly that all the series share a random walk.
    walk = np.cumsum(np.random.default_rng(1).normal(0, 1.5, 130))
    wide = simulate(0.0).add(walk, axis=0)
    own = AutoBDLM().fit(wide.sum(axis=1)).sample(10, n_paths=2000, random_state=0).sum().std()
    paths = ReconciledBDLM().fit(long(wide)).sample(10, n_paths=2000, random_state=0, series=GRAND)
    assert paths.sum().std() == pytest.approx(own, rel=0.15)


def test_sparse_counts_stay_whole_and_keep_their_means():
    rates = np.array([0.02, 0.1, 0.3, 1, 2, 5]) * np.random.default_rng(0).gamma(4, 0.25, (130, 1))
    wide = pd.DataFrame(np.random.default_rng(1).poisson(rates), DAYS, NAMES, dtype=float)
    model = ReconciledBDLM().fit(long(wide))
    forecast, paths = model.predict(2), model.sample(2, n_paths=4000, random_state=0)
    for values in (paths, model.predict_quantiles(2, alpha=[0.01, 0.5, 0.99])):
        assert ((values >= 0) & (values % 1 == 0)).all(axis=None)
    assert_coherent(forecast)
    assert_coherent(paths)
    assert (np.abs(paths.mean(axis=1) - forecast["y"]) < 4 * paths.std(axis=1) / np.sqrt(4000)).all()


def test_bounds_hold_for_the_parts_and_their_sums_for_the_totals():
    wide = simulate().sub(20 * np.arange(6) + 4).clip(upper=100)
    model = ReconciledBDLM(AutoBDLM(bounds=(0, 100))).fit(long(wide))
    highest = model.predict_quantiles(3, alpha=0.999).iloc[:, 0].groupby(level=[0, 1]).max()
    assert (highest <= [600, *[300, 100, 100, 100] * 2]).all()
    assert highest[GRAND] > 590
    assert_coherent(model.predict(3))


def test_crossed_totals_and_totals_of_one_part():
    y = long(WIDE.drop(columns=[("south", "milk"), ("south", "tea")]))
    by_item = pd.concat({T: y.groupby(level=["item", "time"]).sum()}, names=["store"])
    y = pd.concat([Aggregator(flatten_single_levels=False).fit_transform(y), by_item]).sort_index()
    model = ReconciledBDLM(make("bdlm")).fit(y)
    intervals = model.predict_interval(2)
    assert intervals.droplevel(-1).index.unique().equals(y.droplevel(-1).index.unique())
    assert intervals.loc["south", T].equals(intervals.loc["south", "bread"])
    assert_coherent(model.predict(2))
    assert_coherent(model.sample(2, n_paths=5))


def test_several_columns_and_numbers_for_labels():
    y = long(WIDE["north"].set_axis([10, 2, 3], axis=1)).assign(twice=lambda own: 2 * own["y"])
    model = ReconciledBDLM(make("bdlm")).fit(y)
    forecast = model.predict([1]).droplevel(-1)
    assert list(forecast.index) == [2, 3, 10, T]
    assert_allclose(forecast.loc[T], forecast.drop(T).sum())
    assert_allclose(forecast["twice"], 2 * forecast["y"], rtol=1e-4)
    assert list(model.drop_series("twice").drop_series(2).predict([1]).droplevel(-1)["y"].index) == [3, 10, T]


def test_any_order_of_arrival_gives_the_same_forecast(model, saved):
    expected = quantiles(pickle.loads(saved).update(long(WIDE[100:110]), update_params=False))
    y, rng = long(WIDE[100:110]), np.random.default_rng(0)
    model.update(y.sample(30, random_state=0).sort_index() + 9, update_params=False)
    for rows in np.array_split(rng.permutation(len(y)), 4):
        model.update(y.iloc[np.sort(rows)], update_params=False)
    assert_allclose(quantiles(model), expected, rtol=1e-8)


def test_a_gap_in_a_part_is_no_fall_in_the_total(model):
    later = WIDE[100:110].copy()
    later.iloc[4:, [0, 5]] = np.nan
    with pytest.warns(UserWarning, match="still counts in the totals"):
        forecast = model.update(long(later), update_params=False).predict([1])
    assert forecast.loc[GRAND].iloc[0, 0] == pytest.approx(900, abs=15)


def test_a_launch_and_an_end_move_the_totals_at_once(model):
    new = pd.concat({("east", "cake"): 3 * WIDE["north", "bread"][97:104]}, names=NAMES.names).to_frame("y")
    with pytest.warns(UserWarning, match="'cake'\\) is new"):
        model.update(pd.concat([long(WIDE[100:104]), new]), update_params=False)
    assert model.predict([1]).loc[GRAND].iloc[0, 0] == pytest.approx(1200, abs=30)
    model.update(long(WIDE[104:]), update_params=False)
    assert model.get_ended_series() == [("east", "cake")]
    with pytest.warns(UserWarning, match="totals leave it out.*approximate intervals"):
        forecast = model.predict([1])
    assert forecast.loc["east"].isna().all(axis=None)
    assert forecast.loc[GRAND].iloc[0, 0] == pytest.approx(900, abs=15)
    assert_allclose(model.drop_series("east").predict([1]), forecast.dropna(), rtol=0.01)


def test_a_launch_that_arrives_one_reading_at_a_time(model):
    later = WIDE[100:110].copy()
    later["north", "cake"] = 500 + np.random.default_rng(1).normal(0, 20, 10)
    with pytest.warns(UserWarning, match="is new|could not be fitted"):
        model.update(long(later[:1]), update_params=False)
    with pytest.warns(UserWarning, match="no forecast, so the totals leave it out"):
        model.predict([1])
    for row in range(1, 10):
        model.update(long(later[row : row + 1]), update_params=False)
    low, high = model.predict_interval([1], coverage=0.99).loc[GRAND].iloc[0]
    assert 1250 < low < 1400 < high < 1550


def test_series_that_seem_to_have_ended_only_until_their_turn_comes(model, saved):
    for name in NAMES:
        model.update(long(WIDE.loc[DAYS[100] :, [name]]), update_params=False)
    assert_allclose(quantiles(model), quantiles(pickle.loads(saved).update(long(WIDE[100:]), update_params=False)))


def test_a_fixed_variance_is_that_of_a_part():
    model = ReconciledBDLM(BDLM([("level", Trend())], obs_var=25.0, state_var=0.0)).fit(long(simulate(0.0)))
    assert model.predict_var([1]).loc[GRAND].iloc[0, 0] == pytest.approx(6 * 25, rel=0.4)  # three standard errors


@pytest.mark.parametrize("kind", ["substitutes", "skewed"])
def test_paths_follow_the_total_where_the_own_forecasts_conflict(kind):
    rng = np.random.default_rng(1)
    first = rng.binomial(total := rng.poisson(1000, 130), rng.beta(5, 5, 130))
    values = np.column_stack([first, total - first]) if kind == "substitutes" else rng.gamma(0.3, [10, 1], (130, 2))
    model = ReconciledBDLM().fit(long(pd.DataFrame(values, DAYS, ["a", "b"], dtype=float)))
    paths, expected = model.sample([1], n_paths=4000, random_state=0), model.predict_interval([1]).loc[T].iloc[0]
    assert_allclose(paths.loc[T].iloc[0].quantile([0.05, 0.95]), expected, atol=0.15 * np.ptp(expected))
    assert paths.min(axis=None) >= 0


def test_parts_that_never_report_together_are_added_up_with_a_warning():
    wide = WIDE["north"].mask(np.add.outer(np.arange(130), np.arange(3)) % 3 == 0)
    with pytest.warns(UserWarning, match="'__total' is a total that could not be fitted"):
        model = ReconciledBDLM(make("bdlm")).fit(long(wide))
    own = make("bdlm").fit(long(wide))
    assert model.predict([1]).loc[T].iloc[0, 0] == pytest.approx(own.predict([1])["y"].sum())
    stds = np.sqrt(own.predict_var([1])["y"].to_numpy())
    variance = stds @ (0.5 + 0.5 * np.eye(3)) @ stds
    assert model.predict_var([1]).loc[T].iloc[0, 0] == pytest.approx(variance, rel=0.02)
    assert model.sample([1], n_paths=4000, random_state=0).loc[T].var(axis=1).iloc[0] == pytest.approx(
        variance, rel=0.15
    )


def test_a_stated_event_in_one_part_reaches_its_totals_in_full(model):
    before = model.predict([3])["y"].droplevel(-1)
    model.intervene(Intervention(DAYS[101], series=("north", "tea"), size=60))
    change = model.predict([3])["y"].droplevel(-1) - before
    is_moved = change.index.isin([GRAND, ("north", T), ("north", "tea")])
    assert_allclose(change, 60 * is_moved, atol=2)


def test_a_promotion_in_one_part_reaches_its_totals():
    on = pd.DataFrame(1.0 * (np.random.default_rng(2).random((130, 6)) < 0.1), DAYS, NAMES)
    on.iloc[120:], on.iloc[121, 0] = 0.0, 1.0
    effects = [200, 10, 10, 10, 10, 10]
    model = ReconciledBDLM().fit(long((WIDE + on * effects)[:120]), X=long(on).set_axis(["promotion"], axis=1))
    forecast = model.predict(2, X=long(on).set_axis(["promotion"], axis=1))["y"].unstack()
    change = forecast.iloc[:, 1] - forecast.iloc[:, 0]
    assert_allclose(change, 200 * change.index.isin([GRAND, ("north", T), ("north", "bread")]), atol=20)


def test_a_backtest_equals_a_loop_of_updates(model):
    later = Aggregator().fit_transform(long(WIDE[100:104]))
    table = backtest(model, later, fh=2, alpha=0.9).set_index(["cutoff", "store", "item", "time"]).sort_index()
    model.update(long(WIDE[100:102]), update_params=False)
    assert_allclose(table.loc[DAYS[101], "y_pred"], model.predict(2)["y"])
    assert_allclose(table.loc[DAYS[101], "q0.9"], model.predict_quantiles(2, alpha=0.9).iloc[:, 0])


def test_other_tools_take_it(model):
    y, quick = Aggregator().fit_transform(long(WIDE)), ReconciledBDLM(make("bdlm"))
    assert compare({"a": quick}, y, initial_window=126, fh=2)["coverage"].mean() > 0.8
    cv = ExpandingWindowSplitter(fh=[1], initial_window=128)
    assert (evaluate(quick, cv, y, strategy="update", error_score="raise").iloc[:, 0] < 0.1).all()
    alarms = monitor(model, long(WIDE[100:103] + 80 * np.eye(3, 6)[::-1] * [1, 0, 0, 0, 0, 0]), false_alarm_rate=1e-4)
    assert list(alarms.index[alarms["alarm"]]) == [("north", "bread", DAYS[102])]
    with pytest.warns(ExtrapolationWarning):  # for the parts, which lie far below the limit
        risk = predict_first_crossing(model, 1, resistance=model.predict_quantiles(1, alpha=0.9).loc[GRAND].iloc[0, 0])
    assert risk.loc[GRAND]["failure_probability"].iloc[0] == pytest.approx(0.1, abs=0.01)


def test_a_short_memory_changes_nothing_until_parameters_are_learned():
    whole, short = (ReconciledBDLM(make("bdlm", max_history=kept)).fit(long(WIDE[:110])) for kept in (None, 100))
    for model in (whole, short):
        model.update(long(WIDE[110:120] + 3), update_params=False).update(long(WIDE[115:]), update_params=False)
    assert_allclose(quantiles(short), quantiles(whole), rtol=1e-8)
    assert len(pickle.dumps(short)) < len(pickle.dumps(whole))


def test_what_is_not_used_or_cannot_be_is_said():
    y, quick = Aggregator().fit_transform(long(WIDE)), ReconciledBDLM(make("bdlm"))
    with pytest.warns(UserWarning, match="3 total.*differ from the sum"):
        quick.fit(y + 1)
    with pytest.warns(UserWarning, match="rows of X for totals"):
        quick.fit(y, X=y.set_axis(["x"], axis=1).sample(frac=1, random_state=0).set_axis(y.index))
    with pytest.warns(UserWarning, match="no totals"):
        quick.fit(WIDE["north"])
    with pytest.raises(ValueError, match="only totals"):
        quick.fit(y.loc[[T]])
    with pytest.raises(ValueError, match="max_history"):
        ReconciledBDLM(AutoBDLM(max_history=10)).fit(y)
    for nested in (ReconciledBDLM(JointBDLM()), JointBDLM(quick), CombinedBDLM([("a", quick), ("b", AutoBDLM())])):
        with pytest.raises(TypeError, match="model of one series"):
            nested.fit(y)


def test_a_part_that_has_fallen_silent_is_named_before_it_counts_as_ended():
    model = ReconciledBDLM(BDLM([("level", Trend())], obs_var=25, state_var=0.1)).fit(long(WIDE[:100]))
    others = WIDE.drop(columns=[("north", "bread")])
    model.update(long(others[100:103]), update_params=False).predict(1)
    with pytest.warns(UserWarning, match=r"\('north', 'bread'\) is over 3 steps behind .* still counts in the totals"):
        model.update(long(others[103:104]), update_params=False).predict(1)


def test_a_zero_from_a_closed_day_does_not_stand_in_for_a_late_report():
    wide = WIDE.mul(DAYS.dayofweek != 6, axis=0)
    model = ReconciledBDLM(BDLM([("level", Trend())], obs_var=25, state_var=0)).fit(long(wide[:98]))  # to a Sunday
    before = model.predict_components([1], series=GRAND)
    model.update(long(wide[98:99][[("north", "tea")]]), update_params=False)
    assert_allclose(model.predict_components([1], series=GRAND), before)


@pytest.mark.parametrize("names", [("north", T), [("north", "tea"), GRAND]])
def test_a_total_cannot_be_dropped(saved, names):
    with pytest.raises(ValueError, match="is a total"):
        pickle.loads(saved).drop_series(names)


def test_a_large_part_that_opens_with_a_zero_makes_no_jump_in_its_total():
    wide = WIDE["north"].assign(cake=np.r_[[np.nan] * 80, 0.0, WIDE["south", "tea"][81:]])
    model = ReconciledBDLM(BDLM([("level", Trend())], obs_var=25, state_var=0)).fit(long(wide))
    assert_allclose(model._panel.tracks[(T,), "y"].rows.observed().values, wide[80:].sum(axis=1))
