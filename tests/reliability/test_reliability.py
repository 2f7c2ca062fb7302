"""Reliability against the reference values, closed forms, quadrature and Monte Carlo."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from sktime.forecasting.compose import ForecastingPipeline, TransformedTargetForecaster
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import SingleWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.compose import Id

import sktime_bdlm as bdlm
from sktime_bdlm import BDLM, Trend, fosm_index, predict_first_crossing, predict_reliability, system_reliability
from sktime_bdlm.datasets import make_bridge_strain

NOISE = pd.Series(np.random.default_rng(0).standard_normal(300))


def level(**settings):
    return BDLM([("level", Trend())], **settings)


def known(mean=150.0, std=5.0, state_var=0.0):
    """A level that is known at the cutoff."""
    return level(obs_var=std**2, state_var=state_var, prior_mean=mean, prior_cov=0.0).fit(pd.Series([mean]))


@pytest.fixture(scope="module")
def student():
    """A model whose forecast has 10 degrees of freedom, and that law."""
    model = level(obs_var="track", variance_discount=10 / 11).fit(NOISE)
    return model, stats.t(10, model.predict(1).iloc[0], np.sqrt(0.8 * model.predict_var(1).iloc[0, 0]))


def beta(model, **settings):
    return predict_reliability(model, 1, **settings)["beta"].iloc[0]


def test_the_reference_index():
    settings = {"resistance": (345, 27.6), "load_factor": 1.15}
    assert fosm_index(150, 5, **settings) == pytest.approx(6.1186, abs=5e-5)
    for method in ("exact", "fosm"):
        table = predict_reliability(known(), 2, method=method, **settings)
        assert table.index.equals(known().predict(2).index)
        np.testing.assert_allclose(table["beta"], 6.1186, atol=5e-5)
        np.testing.assert_allclose(table["failure_probability"], stats.norm.sf(6.1186), rtol=1e-3)


def test_dead_loads_and_labels():
    mean = pd.Series([10.0, np.nan], index=["a", "b"])
    index = fosm_index(mean, 2, resistance=(100, 2), load_factor=2, dead_loads=[(20, 2), (10, 1)])
    pd.testing.assert_series_equal(index, pd.Series([10.0, np.nan], index=["a", "b"]))


def test_the_reference_index_of_a_student_t_forecast(student):
    model, law = student
    limit = law.args[1] + 3.8 * law.args[2]
    assert beta(model, resistance=limit) == pytest.approx(2.921, abs=5e-4)
    assert beta(model, resistance=(limit, 0), method="fosm") == pytest.approx(3.399, abs=5e-4)


@pytest.mark.parametrize(("mean", "std"), [(4, 0.01), (4, 1), (300, 0.5), (300, 30), (8000, 1000), (-300, 30)])
def test_student_t_tails_against_quadrature(student, mean, std):
    model, law = student
    tail = law.sf if mean > 0 else law.cdf
    points = np.clip(np.array([-30, -3, 0, 3, 30]) / std - mean / std, -11, 11)
    smaller = integrate.quad(lambda r: stats.norm.pdf(r) * tail(mean + std * r), -12, 12, points=points, epsabs=0)[0]
    assert beta(model, resistance=(mean, std)) == pytest.approx(np.sign(mean) * stats.norm.isf(smaller), abs=1e-4)


@pytest.mark.parametrize("index", [-9, 8, 50])
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-6, 0), (1, 1e9)])
def test_far_tails_keep_their_digits_in_any_units(index, unit, offset):
    resistance = (offset + 5 * unit * index, 4 * unit)
    assert beta(known(offset, 3 * unit), resistance=resistance) == pytest.approx(index, rel=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        level(),
        level(obs_var="track", variance_discount=0.8),
        bdlm.GaussianMixtureBDLM(sp=4, n_components=2),
        bdlm.CombinedBDLM(),
        bdlm.MGPFForecaster(n_particles=2000, random_state=0),
    ],
    ids=["normal", "student", "mixture", "bank", "particles"],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_exact_probability_agrees_with_monte_carlo(model, sign):
    y = 50 + NOISE + 4 * (NOISE.index % 17 == 0)
    # With no kept errors to hold against it, the forecast's own tail stands.
    model = model if model.is_fitted else model.set_params(max_history=0).fit(y)
    n, rng = 400_000, np.random.default_rng(1)
    loads = 1.2 * sign * model.sample(1, n_paths=n, random_state=0).to_numpy()[0] + rng.normal(3, 0.3, n)
    strength = np.quantile(loads, 0.99)
    share = np.mean(loads > rng.normal(strength, 0.5, n))
    table = predict_reliability(model, 1, resistance=(strength, 0.5), load_factor=1.2 * sign, dead_loads=[(3, 0.3)])
    assert table["failure_probability"].iloc[0] == pytest.approx(share, abs=4 * np.sqrt(share / n))


def test_compression_mirrors_tension():
    assert beta(known(-150.0), resistance=(345, 27.6), load_factor=-1.15) == pytest.approx(6.1186, abs=5e-5)


@pytest.mark.parametrize("score", [-3, 3, 8])
def test_a_log_pipeline_has_lognormal_tails(score):
    y = np.exp(0.3 * NOISE)
    inner, pipeline = level().fit(np.log(y)), (LogTransformer() * level()).fit(y)
    mean, std = inner.predict(1).iloc[0], np.sqrt(inner.predict_var(1).iloc[0, 0])
    law, limit = stats.lognorm(std, scale=np.exp(mean)), np.exp(mean + score * std)
    before = pickle.dumps(pipeline)
    assert beta(pipeline, resistance=limit) == pytest.approx(score, abs=2e-3)
    assert beta(pipeline, resistance=-limit, load_factor=-1) == pytest.approx(-score, abs=2e-3)
    assert beta(pipeline, resistance=limit, method="fosm") == pytest.approx((limit - law.mean()) / law.std(), rel=1e-3)
    tail = integrate.quad(lambda r: stats.norm.pdf(r) * law.sf(limit * (1 + 0.1 * r)), -12, 12, epsabs=0)[0]
    assert beta(pipeline, resistance=(limit, 0.1 * limit)) == pytest.approx(stats.norm.isf(tail), abs=2e-3)
    assert pickle.dumps(pipeline) == before


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model,
        lambda model: TransformedTargetForecaster([Id(), model]),
        lambda model: ForecastingPipeline([Id(), model]),
        lambda model: ForecastingGridSearchCV(model, SingleWindowSplitter(1), {"outliers": ["keep"]}, backend=None),
    ],
    ids=["bare", "target pipeline", "X pipeline", "search"],
)
def test_a_panel_equals_its_series(wrap, long):
    y, _ = make_bridge_strain(60)
    series, limits = {"south": y, "north": 2 * y}, {"north": (330, 10), "south": 150}
    panel = pd.concat(series, names=["gauge"]).to_frame() if long else pd.DataFrame(series)
    model = wrap(level()).fit(panel)
    table = predict_reliability(model, 3, resistance=limits)
    crossing = predict_first_crossing(model, 3, resistance=limits, random_state=0)
    assert table.index.names == ["gauge" if long else "series", "time"]
    for name, own in series.items():
        alone = level().fit(own)
        expected = predict_reliability(alone, 3, resistance=limits[name])
        pd.testing.assert_frame_equal(table.loc[name], expected, atol=1e-4)
        expected = predict_first_crossing(alone, 3, resistance=limits[name], random_state=1)
        np.testing.assert_allclose(crossing.loc[name, "beta"], expected["beta"], atol=0.15)


def test_series_systems():
    betas = pd.DataFrame({"a": [1.0, 8.0, 45.0, 2.0, -9.0], "b": [2.0, 8.0, 50.0, np.nan, 9.0]})
    members = betas.unstack().to_frame("beta")
    np.testing.assert_allclose(system_reliability(members, dependence="full")["beta"], [1, 8, 45, np.nan, -9])
    expected = [stats.norm.ppf(stats.norm.cdf(1) * stats.norm.cdf(2)), stats.norm.isf(2 * stats.norm.sf(8))]
    np.testing.assert_allclose(system_reliability(members)["beta"], [*expected, 45, np.nan, -9], rtol=1e-9)


def random_walk_crossing(limit, std, n):
    """The probability of passing a normal limit within n steps of a unit random walk seen through unit noise."""
    steps = np.arange(1, n + 1)
    cov = np.minimum.outer(steps, steps) + np.eye(n) + std**2
    return 1 - stats.multivariate_normal(cov=cov, seed=0).cdf(np.full(n, limit))


@pytest.mark.parametrize(("limit", "std"), [(1, 0), (5, 0), (8, 2)])
def test_first_crossing_against_the_joint_normal(limit, std):
    table = predict_first_crossing(known(0.0, 1.0, 1.0), 6, resistance=(limit, std), n_paths=200_000, random_state=0)
    for n in (3, 6):
        probability, error = table.iloc[n - 1][["failure_probability", "standard_error"]]
        assert probability == pytest.approx(random_walk_crossing(limit, std, n), abs=4 * error + 2e-5)
        assert error < 0.03 * probability


def test_first_crossing_through_a_log_pipeline():
    inner = level(obs_var=1.0, state_var=1.0, prior_mean=0.0, prior_cov=0.0, filter_history=False)
    pipeline = (LogTransformer() * inner).fit(np.exp(NOISE[:10]))
    table = predict_first_crossing(pipeline, 6, resistance=np.exp(3), n_paths=50_000, random_state=0)
    paths = pipeline.forecaster_.sample(6, n_paths=200_000, random_state=1)
    np.testing.assert_allclose(table["failure_probability"], (paths.cummax() > 3).mean(axis=1), atol=0.006)


def test_a_crossing_too_rare_for_the_paths_gets_its_upper_bound():
    table = predict_first_crossing(known(0.0, 1.0), 24, resistance=8, random_state=0)
    np.testing.assert_allclose(table["failure_probability"], np.arange(1, 25) * stats.norm.sf(8), rtol=1e-9)
    assert table["standard_error"].isna().all()


def test_a_heavy_tail_that_no_path_reaches_still_counts():
    model = level(obs_var="track", variance_discount=0.8, state_var=0.0).fit(NOISE)
    single = predict_reliability(model, 5, resistance=(400, 50))["failure_probability"]
    table = predict_first_crossing(model, 5, resistance=(400, 50), n_paths=1000, random_state=0)
    np.testing.assert_allclose(table["failure_probability"], single.cumsum(), rtol=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"resistance": (1, 2, 3)}, "pair or a fixed limit"),
        ({"resistance": (1, -2)}, "negative standard deviation"),
        ({"resistance": (np.nan, 1)}, "finite"),
        ({"resistance": {"other": 1}}, "no entry for the series 0"),
        ({"dead_loads": (1, 2)}, "list of"),
        ({"load_factor": 0}, "other than 0"),
        ({"method": "form"}, "'exact', 'fosm'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        predict_reliability(known(), 1, **{"resistance": 200} | settings)


def test_other_bad_input():
    with pytest.raises(ValueError, match="std must not be negative"):
        fosm_index(1, -1, resistance=2)
    with pytest.raises(ValueError, match="after the cutoff"):
        predict_first_crossing(known(), [0, 1], resistance=200)
    with pytest.raises(TypeError, match="joint paths"):
        predict_first_crossing(NaiveForecaster().fit(NOISE), 2, resistance=9)
    with pytest.raises(ValueError, match="indexed by member and time"):
        system_reliability(predict_reliability(known(), 1, resistance=200))
