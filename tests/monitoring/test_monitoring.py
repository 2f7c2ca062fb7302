"""monitor against the papers' values, closed forms, and simulations with known faults."""

import io
import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.trend import PolynomialTrendForecaster
from sktime.split import SingleWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.compose import Id

import sktime_bdlm as bdlm
from sktime_bdlm import BDLM, Fourier, Regression, Trend, backtest, monitor
from sktime_bdlm.datasets import load_girder_inspections, load_i39_stress, make_bridge_strain


def level(**settings):
    return BDLM([("level", Trend())], **settings)


def strain_model(**settings):
    parts = [("level", Trend()), ("daily", Fourier(24, 2)), ("heat", Regression(x_lags=1, x_halflives=8))]
    return BDLM(parts, **{"obs_var": "track"} | settings)


def wandering(n, wander=0.1, seed=0, dof=np.inf):
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal(n) if np.isinf(dof) else rng.standard_t(dof, n)
    return pd.Series(np.cumsum(rng.normal(0, wander, n)) + noise)


def judged(errors, **settings):
    """The table for readings whose forecast is always N(0, 1)."""
    known = level(obs_var=1.0, state_var=0.0, prior_mean=0.0, prior_cov=0.0).fit(pd.Series([0.0, 1.0, -1.0]))
    return monitor(known, pd.Series(errors, index=3 + np.arange(len(errors)), dtype=float), **settings)


def through_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv()), index_col=list(range(table.index.nlevels)))


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, rtol=1e-7, atol=1e-9)


def test_the_cubic_papers_bayes_factors():
    y = load_i39_stress()
    table = monitor(bdlm.CubicBDLM.as_published().fit(y[:70]), y[70:])
    names = ["y_pred", "z", "bayes_factor", "cumulative_bayes_factor", "run_length", "alarm", "kind"]
    assert list(table)[:7] == names
    assert table.index.equals(y.index[70:])
    expected = [0.338, 0.202, 2.606, 2.642, 2.569, 2.525, 0.652, 2.090, 0.770, 2.699, 2.465, 2.646]
    np.testing.assert_allclose(table["bayes_factor"], expected, atol=0.001)


def test_the_girder_inspections_that_the_paper_rejects():
    girder = load_girder_inspections()
    model = bdlm.LinearGrowthBDLM.as_published(
        obs_cv=girder["cv"],
        prior_mean=(102.71, -0.261),
        prior_cov=((168.03, 1.146), (1.146, 0.00782)),
        state_var=(0.000425, 0.000127),
        step=1,
    )
    table = monitor(model.fit(girder["capacity"].iloc[:1]), girder["capacity"])
    np.testing.assert_allclose(table["y_pred"], [89.689, 94.818, 94.201, 91.811, 90.478, 92.497], atol=0.001)
    np.testing.assert_allclose(table["bayes_factor"], [1.514, 0.066, 2.786, 2.993, 2.169, 0.0], atol=0.001)
    assert table["kind"].tolist() == ["", "outlier", "", "", "", "outlier"]


def test_the_papers_threshold_is_2_596_standard_deviations():
    assert judged([2.595, 0, 0, -2.597])["alarm"].tolist() == [False, False, False, True]


def test_the_cumulative_factor_and_its_restart():
    z = np.array([0.0, 1.8, np.nan, -1.8, 2.1, 1.8, 0.0, 0.0])
    H = 3 * np.exp(-(z**2) * 4 / 9)
    table = judged(z, threshold=0.25)
    np.testing.assert_allclose(table["bayes_factor"], H)
    expected = [3, H[1], H[1], H[1] * H[3], H[1] * H[3] * H[4], H[5], 3 * H[5], 3]
    np.testing.assert_allclose(table["cumulative_bayes_factor"], expected)
    assert table["run_length"].tolist() == [1, 1, 1, 2, 3, 1, 2, 1]
    assert table["kind"].tolist() == ["", "", "", "", "change", "", "", ""]


def test_student_t_forecasts_use_their_own_density():
    y = wandering(12)
    model = level(obs_var="track", variance_discount=0.8).fit(y[:11])
    law = model.predict_proba(1)
    loc, scale, dof = (float(np.ravel(own)[0]) for own in (law.mu, law.sigma, law.df))
    row = monitor(model, pd.Series([loc + 4 * scale], [11]), k=2).iloc[0]
    assert row["bayes_factor"] == pytest.approx(2 * stats.t.pdf(4, dof) / stats.t.pdf(2, dof))
    assert row["z"] == pytest.approx(4 / stats.t.std(dof))


@pytest.mark.parametrize("coverage", [0.95, 0.997])
def test_alarms_from_coverage(coverage):
    y = wandering(3000, dof=4)
    model = level(obs_var="track").fit(y[:100])
    ends = backtest(model, y, alpha=[0.5 - coverage / 2, 0.5 + coverage / 2]).iloc[:, -2:].to_numpy()
    outside = (y[100:] < ends[:, 0]) | (y[100:] > ends[:, 1])
    table = monitor(model, y, coverage=coverage)
    assert outside.any()
    assert table["alarm"].tolist() == outside.tolist() == (table["kind"] != "").tolist()


@pytest.mark.parametrize(("obs_var", "dof"), [("mle", np.inf), ("track", np.inf), ("mle", 4), ("track", 4)])
def test_clean_data_give_the_alarm_rate_asked_for(obs_var, dof):
    series = [wandering(22_000, 0.3, seed, dof) for seed in range(6)]
    models = [level(obs_var=obs_var).fit(y[:2000]) for y in series]
    for rate in (1e-2, 1e-3):
        tables = [monitor(model, y, false_alarm_rate=rate) for model, y in zip(models, series, strict=True)]
        assert 0.5 < pd.concat(tables)["alarm"].mean() / rate < 2


@pytest.mark.parametrize("rate", [None, 1e-2, 1e-3])
def test_a_step_of_four_sigma_is_caught_within_three_readings(rate):
    y = wandering(1000)
    model = level().fit(y)
    start = monitor(model, pd.Series([np.nan], [1000]), false_alarm_rate=rate)
    paths = model.update(pd.Series([np.nan], [1000]), update_params=False).sample(3, n_paths=200, random_state=0)
    paths += 4 * np.sqrt(model.predict_var(1).iloc[0, 0]) * (-1) ** np.arange(200)
    caught = [monitor(model, paths[i], false_alarm_rate=rate, previous=start)["alarm"].any() for i in paths]
    assert np.mean(caught) >= 0.95
    # Without the step, three readings alarm at most about one time in twenty. Over 6 of 30 then has a chance of 0.06%.
    calm = model.sample(3, n_paths=30, random_state=1)
    assert sum(monitor(model, calm[i], false_alarm_rate=rate, previous=start)["alarm"].any() for i in calm) <= 6


@pytest.mark.parametrize("wander", [0.1, 1.0, 5.0])
@pytest.mark.parametrize("settings", [{}, {"obs_var": "track"}, {"outliers": "downweight"}, {"outliers": "reject"}])
def test_a_spike_is_an_outlier_and_a_step_a_change_however_fast_the_level_adapts(wander, settings):
    y = wandering(312, wander, seed=1)
    model = level(**settings).fit(y[:300])
    for size in np.array([12, -200]) * np.sqrt(model.predict_var(1).iloc[0, 0]):
        spike = monitor(model, y + size * (y.index == 302), false_alarm_rate=1e-3)["kind"]
        step = monitor(model, y + size * (y.index >= 302), false_alarm_rate=1e-3)["kind"]
        assert spike[302] == "outlier"
        assert "change" not in spike.tolist()
        assert step.loc[302:303].tolist() == ["outlier", "change"]


def test_a_drift_that_the_level_follows_is_a_change():
    y = wandering(1100)
    model = level().fit(y[:1000])
    table = monitor(model, y + 0.07 * np.maximum(y.index - 1000, 0), false_alarm_rate=1e-3)
    assert not monitor(model, y, false_alarm_rate=1e-3)["alarm"].any()
    assert (table["cumulative_bayes_factor"] > table["threshold"]).all()
    assert set(table["kind"]) == {"", "change"}


def faulty_strain():
    y, X = make_bridge_strain(420, missing=0.1)
    y.iloc[320] += 40
    y.iloc[350:] += 25 + 0.8 * np.arange(70)
    y.iloc[330:333] = np.nan
    return y, X


@pytest.mark.parametrize("settings", [{}, {"false_alarm_rate": 0.01}, {"coverage": 0.95}])
def test_one_call_equals_many_chained_through_files(settings):
    y, X = (own.tz_localize("UTC").tz_convert("Europe/Berlin") for own in faulty_strain())
    model = strain_model(max_history=200).fit(y[:300], X=X)
    whole, parts, previous = monitor(model, y, X, **settings), [], None
    assert set(whole["kind"]) == {"", "outlier", "change"}
    for end in [301, 321, 322, 330, 333, 351, 352, 380, 420]:
        parts.append(monitor(model, y[:end], X, previous=previous, **settings))
        previous = through_csv(parts[-1])
        model.update(y[:end], X=X, update_params=False)
    assert_same(pd.concat(parts), whole)


def test_a_new_rate_sets_a_new_threshold():
    y = wandering(220)
    model = level().fit(y[:200])
    first = monitor(model, y[:210], false_alarm_rate=1e-2)
    model.update(y[:210], update_params=False)
    chained, fresh = (monitor(model, y, false_alarm_rate=1e-4, previous=own) for own in (first, None))
    assert chained["threshold"].iloc[0] == pytest.approx(fresh["threshold"].iloc[0])
    assert chained["threshold"].iloc[0] < first["threshold"].iloc[0] / 20


def test_an_omitted_row_equals_a_gap_and_raises_no_alarm():
    y, X = faulty_strain()
    model = strain_model().fit(y[:300], X=X)
    table = monitor(model, y, X)
    assert not table["alarm"][y[300:].isna()].any()
    assert_same(monitor(model, y.dropna(), X), table[y[300:].notna()])


@pytest.mark.parametrize(("factor", "offset"), [(1e-6, 0), (-1e6, 0), (1, 1e9)])
def test_units_change_nothing(factor, offset):
    y, X = faulty_strain()
    first, second = (
        monitor(strain_model().fit(own[:300], X=X), own, X, false_alarm_rate=0.01) for own in (y, factor * y + offset)
    )
    assert set(first["kind"]) == {"", "outlier", "change"}
    assert first["kind"].equals(second["kind"])
    np.testing.assert_allclose(first["z"], np.sign(factor) * second["z"], atol=0.01)


@pytest.mark.parametrize(
    "model",
    [
        bdlm.CyclicalBDLM.as_published(sp=4),
        bdlm.GaussianMixtureBDLM(sp=4, n_components=2),
        bdlm.CombinedBDLM(),
        bdlm.MGPFForecaster(n_particles=100, random_state=0),
        bdlm.MCMCForecaster(n_particles=100, random_state=0),
        level(max_history=0),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_kind_of_filter(model):
    y = 50 + wandering(130)
    y[125] += 20
    before = pickle.dumps(model.fit(y[:120]))
    table = monitor(model, y, false_alarm_rate=0.01)
    np.testing.assert_allclose(table["y_pred"], backtest(model, y)["y_pred"])
    assert table.loc[125, "kind"] == "outlier"
    assert table.loc[:124, "alarm"].sum() <= 1  # two of five clean readings alarm once in a thousand runs
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("long", [False, True])
def test_a_panel_equals_its_series(long):
    series = {7: wandering(130, seed=1), 3: wandering(130, seed=2, dof=3) + 9 * (np.arange(130) > 109)}
    y = pd.concat(series, names=["gauge", "time"]).to_frame("y") if long else pd.DataFrame(series)
    early, middle = (y[y.index.get_level_values(-1) < end] for end in (100, 111))
    model = level().fit(early)
    first = monitor(model, middle, false_alarm_rate=0.01)
    second = monitor(model.update(middle, update_params=False), y, false_alarm_rate=0.01, previous=through_csv(first))
    assert first.index.names == (["gauge", "time"] if long else ["series", None])
    for name, own in series.items():
        alone = monitor(level().fit(own[:100]), own, false_alarm_rate=0.01)
        assert_same(pd.concat([first.loc[name], second.loc[name]]).rename_axis(None), alone)


def test_a_sensor_that_could_not_be_fitted_raises_no_alarm():
    y = pd.DataFrame({"live": wandering(60), "dead": wandering(60).where(np.arange(60) >= 50)})
    with pytest.warns(UserWarning, match="could not be fitted"):
        model = level().fit(y[:50])
    table = monitor(model, y, false_alarm_rate=0.01)
    assert table.loc["dead", "z"].isna().all()
    assert not table.loc["dead", "alarm"].any()
    assert table.loc["live", "z"].count() == 10


def test_a_search_equals_the_model_that_it_chose():
    y = wandering(80)
    search = ForecastingGridSearchCV(level(), SingleWindowSplitter(1), {"obs_var": ["mle", "track"]}, backend=None)
    search.fit(y[:60])
    assert_same(monitor(search, y), monitor(search.best_forecaster_, y))


@pytest.mark.parametrize("is_panel", [False, True])
def test_a_pipeline_that_changes_nothing_equals_its_forecaster(is_panel):
    y = wandering(110, 0.5) + 9 * (np.arange(110) > 105)
    y = y.drop(103).set_axis(pd.date_range("2024", periods=110, freq="h").delete(103))
    y = pd.DataFrame({"a": y, "b": -2 * y}) if is_panel else y
    pipeline = TransformedTargetForecaster([Id(), level(obs_var="track")]).fit(y[:100])
    table, expected = (monitor(own, y, false_alarm_rate=0.01) for own in (pipeline, deepcopy(pipeline.forecaster_)))
    assert pipeline.cutoff[0] == y.index[99]
    assert "change" in table["kind"].tolist()
    assert table["kind"].equals(expected["kind"])
    for name in ("z", "bayes_factor", "threshold"):
        np.testing.assert_allclose(table[name], expected[name], atol=1e-3)


def test_a_log_pipeline_is_judged_by_its_lognormal_density():
    y = np.exp(0.2 * wandering(61))
    inner = level().fit(np.log(y[:60]))
    law = stats.lognorm(np.sqrt(inner.predict_var(1).iloc[0, 0]), scale=np.exp(inner.predict(1).iloc[0]))
    reading = law.ppf(0.999)
    row = monitor((LogTransformer() * level()).fit(y[:60]), pd.Series([reading], [60])).iloc[0]
    expected = 3 * law.pdf(reading) / law.pdf(law.median() + (reading - law.median()) / 3)
    assert row["bayes_factor"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"k": 1}, "k must be a number above 1"),
        ({"threshold": 0}, "threshold must be"),
        ({"false_alarm_rate": 5}, "share of the readings"),
        ({"coverage": 95}, "coverage must be"),
        ({"coverage": 0.9, "false_alarm_rate": 0.01}, "Give only one"),
        ({"previous": pd.DataFrame({"z": [0.0]})}, "with all its columns"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        judged([0.0], **settings)


def test_calls_in_the_wrong_order_and_forecasters_without_intervals():
    y = wandering(40)
    model = level().fit(y[:30])
    with pytest.raises(ValueError, match="Update the forecaster"):
        monitor(model, y[35:], previous=monitor(model, y[:35]))
    with pytest.raises(ValueError, match="Monitor new readings first"):
        monitor(model, y[:30])
    with pytest.raises(TypeError, match="with intervals"):
        monitor(PolynomialTrendForecaster().fit(y[:30]), y)
