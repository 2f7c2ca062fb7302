"""The joint model on a simulated network, and the filling of gaps."""

import copy

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sktime.utils.estimator_checks import check_estimator
from zoo import COUNTS, LINEAR, each, make, simulate

import sktime_bdlm as bdlm
from sktime_bdlm import AutoBDLM, JointBDLM, SeasonalARBDLM, backtest, fill_gaps, monitor
from sktime_bdlm.preprocessing import BDLMImputer

OWN = SeasonalARBDLM(24, n_harmonics=1, ar_order=1, outliers="downweight")
RNG, T = np.random.default_rng(0), np.arange(1000)
LOAD = lfilter([1], [1, -0.95], RNG.normal(size=1000))
Y = pd.DataFrame(
    {
        name: level + gain * LOAD + 3 * np.sin(2 * np.pi * T / 24 + level) + RNG.normal(0, 0.3, 1000)
        for name, level, gain in zip("abcd", (10, -20, 0, 5), (1, 1, -2, 0.7), strict=True)
    },
    pd.date_range("2024-01-01", periods=1000, freq="h", name="time"),
)


@pytest.fixture(scope="module")
def fitted():
    return JointBDLM(OWN).fit(Y[:600])


@pytest.fixture
def model(fitted):
    return copy.copy(fitted)


def test_a_dark_sensor_is_followed_through_its_neighbours(model):
    later = Y[600:768].assign(a=np.nan)
    table = fill_gaps(model, later, alpha=[0.025, 0.975]).loc["a"]
    assert (table["y_pred"] - Y["a"]).std() < 0.45 < 2 < Y["a"].std()
    assert abs((table["y_pred"] - Y["a"]).mean()) < 0.3  # the sensor's own noise
    # Three binomial errors above 0.95 are all 168, so the width is bounded too: that of an error of 0.45.
    assert 0.9 < Y["a"][600:768].between(table["q0.025"], table["q0.975"]).mean() < 1
    assert (table["q0.975"] - table["q0.025"]).mean() < 2 * 1.96 * 0.45
    live = copy.copy(model).update(Y[600:768], update_params=False)
    for dark in (later, later.drop(columns="a")):
        followed = copy.copy(model).update(dark, update_params=False)
        assert_allclose(
            followed.predict(1)["a"], live.predict(1)["a"], atol=live.predict_var(1)["a"].iloc[0] ** 0.5 / 2
        )
        assert 1 < (followed.predict_var(1) / live.predict_var(1))["a"].iloc[0] < 2
    assert_allclose(fill_gaps(model.update(later, update_params=False)).loc["a", "y_pred"], table["y_pred"], atol=1e-3)


def test_updates_in_any_order_equal_one_pass_and_the_backtest(model):
    table = backtest(model, Y[600:640], fh=[2], alpha=0.9, step_length=30)
    parts = copy.copy(model)
    for piece in (Y[600:610][["d", "a"]], Y[600:630][["b", "c"]], Y[610:630][["a", "d"]]):
        parts.update(piece, update_params=False)
    expected = model.update(Y[600:630], update_params=False).predict_quantiles([2], alpha=0.9)
    assert_allclose(parts.predict_quantiles([2], alpha=0.9), expected, rtol=1e-8)
    assert_allclose(table.loc[table["cutoff"] == Y.index[629], "q0.9"], expected.iloc[0], rtol=1e-8)


def test_a_panel_in_other_units_gives_the_same(model):
    long = (1000 * Y[:600][list("dcba")]).unstack().to_frame("strain")
    assert_allclose(JointBDLM(OWN).fit(long).predict(3)["strain"].unstack(0) / 1000, model.predict(3), atol=1e-3)
    assert model.correlation_.loc["a", "c"] < -0.8


def test_sums_and_differences_of_paths_cover(model):
    inside = []
    for end in range(600, 1000, 5):
        paths = model.sample([5], n_paths=400, random_state=end).droplevel(1).loc[list("abcd")].to_numpy()
        weights = np.array([[1, 1, 0, 1], [1, -1, 0, 0], [2, 0, 1, 0]])
        low, high = np.quantile(weights @ paths, [0.05, 0.95], axis=1)
        inside.append([(low < weights @ Y.iloc[end + 4]) & (weights @ Y.iloc[end + 4] < high), high - low])
        model.update(Y[end : end + 5], update_params=False)
    coverage, width = np.mean(inside, axis=0)
    assert ((coverage > 0.85) & (coverage < 0.99)).all()  # right intervals miss one of 80 in all but 0.02% of runs
    assert width[1] < width[0] / 8


@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.7])
def test_the_sum_of_many_short_series_is_as_uncertain_as_their_correlation_makes_it(correlation):
    rng, n, ratios = np.random.default_rng(0), 20, []
    for _ in range(4):
        noise = np.sqrt(correlation) * rng.normal(size=(36, 1)) + np.sqrt(1 - correlation) * rng.normal(size=(36, n))
        y = pd.DataFrame(100 + noise, pd.date_range("2020", periods=36, freq="MS"))
        paths = JointBDLM(AutoBDLM(sp=None, log=False)).fit(y).sample([1], random_state=0)
        ratios.append(paths.sum().var() / paths.var(axis=1).sum())
    implied = (np.mean(ratios) - 1) / (n - 1)
    # Four times 36 steps leave a standard error of under 0.04, and the prior adds about 0.1 (1 - correlation).
    assert correlation - 0.1 < implied < correlation + 0.25


def test_the_common_shock_does_not_make_the_paths_of_a_sensor_persistent():
    rng = np.random.default_rng(0)
    noise = np.sqrt(0.6) * rng.normal(size=(48, 1)) + np.sqrt(0.4) * rng.normal(size=(48, 20))
    model = JointBDLM(AutoBDLM(sp=None, log=False)).fit(pd.DataFrame(100 + 5 * noise))
    paths = model.sample(12, n_paths=4000, random_state=0, series=0).to_numpy()
    # The noise is white, so only doubt about the level links two times. A shock that lasted would add 0.4 or more.
    assert np.corrcoef(paths[0], paths[-1])[0, 1] < 0.35


def test_a_new_sensor_that_cannot_join_the_network_is_named():
    model = JointBDLM(OWN, max_history=200).fit(Y.iloc[:250, 1:])
    with pytest.warns(UserWarning, match="is new"), pytest.warns(UserWarning, match="alone, since .* max_history of"):
        model.update(Y[200:260])


def test_a_faulty_gauge_is_told_from_a_load_on_all(model):
    later = Y[600:700].copy()
    later.iloc[20, 0] += 500
    later.iloc[60:] += 8 * np.array([1, 1, -2, 0.7])
    table = monitor(model, later, false_alarm_rate=1e-4)
    assert list(table.index[table["alarm"]]) == [("a", later.index[20])]
    assert (table.xs(later.index[60], level=1)["z_alone"].abs() > 4).all()
    calm, wild = (copy.copy(model).update(y[:21], update_params=False).predict(1) for y in (Y[600:], later))
    assert_allclose(wild[list("bcd")], calm[list("bcd")], atol=0.3)


def test_a_system_of_sensors_that_move_together(model):
    limits = model.predict_quantiles([4], alpha=0.9).iloc[0].droplevel(1).to_dict() | {"c": 1e3}
    members = bdlm.predict_reliability(model, [4], resistance=limits)
    paths = model.sample([4], n_paths=20_000, random_state=0)
    apart, together = (
        bdlm.system_reliability(members, **settings)["failure_probability"].iloc[0]
        for settings in ({}, {"dependence": paths, "resistance": limits})
    )
    counted = paths.droplevel(1).gt(pd.Series(limits), axis=0).any().mean()
    assert together == pytest.approx(counted, rel=0.1)
    assert together < 0.6 * apart


def test_a_series_that_cannot_join_is_named_and_too_many_are_refused():
    with pytest.warns(UserWarning, match="'d' is modelled alone"):
        model = JointBDLM(make("bdlm")).fit(Y[:100].assign(d=Y["d"][80:]))
    assert list(model.correlation_) == list("abc")
    assert model.sample(2, n_paths=3).notna().all(axis=None)
    with pytest.raises(ValueError, match="takes 150"):
        JointBDLM().fit(pd.DataFrame(np.ones((50, 151))))


@each(LINEAR | COUNTS)
def test_every_linear_model_fills_a_gap_from_both_sides(name):
    y, X = simulate()
    y = y.mask((y.index.day == 3) & (y.index.hour < 8))
    model = make(name).fit(y[:45], X=X)
    plain, raised = (fill_gaps(model, y[45:] + rise * (np.arange(45) > 10), X, 0.9) for rise in (0, 2))
    assert plain.index.equals(y.index[y.isna()])
    assert (plain["q0.9"] > plain["y_pred"]).all()
    assert (raised["y_pred"] - plain["y_pred"]).iloc[-2:].mean() > 0.01


def test_the_imputer_and_the_plot(model):
    y = Y[:300].mask(np.outer((T[:300] < 20) | (T[:300] // 50 == 3), [1, 0, 0, 0]) > 0)
    filled = BDLMImputer(JointBDLM(OWN)).fit_transform(y)
    assert filled.where(y.notna()).equals(y)
    assert (filled - Y)["a"][:300][y["a"].isna()].std() < 0.5
    assert abs((filled - Y)["a"][:300][y["a"].isna()].mean(skipna=False)) < 0.3  # the sensor's own noise
    imputer = BDLMImputer(OWN).fit(y["a"][:140])
    table = fill_gaps(imputer.forecaster_, y["a"][140:])
    assert_allclose(imputer.transform(y["a"][140:])[table.index], table["y_pred"])
    ax = bdlm.plotting.plot_gaps(table, y["a"])
    assert_allclose(pd.Series(ax.lines[1].get_ydata()).dropna(), table["y_pred"])
    plt.close("all")
    with pytest.raises(TypeError, match="Only linear models"):
        fill_gaps(make("mgpf").fit(y["a"][100:]))
    check_estimator(BDLMImputer, raise_exceptions=True, verbose=False)
