"""Declared events, against closed forms and the truth of simulated series."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.structural import UnobservedComponents

import sktime_bdlm as bdlm
from sktime_bdlm import BDLM, AutoBDLM, CountBDLM, Intervention, JointBDLM, SeasonalARBDLM, Trend, monitor

DAYS = pd.date_range("2023-01-02", periods=260, freq="D")
WEEK = np.array([-6, -2, 0, 2, 4, 10, -8.0])[DAYS.dayofweek]
NOISE = np.random.default_rng(0).normal(0, 2, (260, 3))
Y = pd.Series(np.round(100 + WEEK + NOISE[:, 0]), DAYS, name="y")
MODELS = {
    "auto": AutoBDLM(),
    "counts": CountBDLM(),
    "seasonal AR": SeasonalARBDLM(sp=7, n_harmonics=3),
    "discounted": bdlm.FourierBDLM(sp=7, discount=0.99),
    "cyclical": bdlm.CyclicalBDLM(sp=7),
    "mixture": bdlm.GaussianMixtureBDLM(sp=7),
    "combined": bdlm.CombinedBDLM(),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def level(**settings):
    return BDLM([("level", Trend())], obs_var=4.0, state_var=0.1, **settings)


def between(first, last=np.inf):
    return (np.arange(len(DAYS)) >= first) & (np.arange(len(DAYS)) <= last)


def band(model, fh=14):
    return model.predict_quantiles(fh, alpha=[0.1, 0.5, 0.9]).to_numpy()


@pytest.mark.parametrize("end", [None, 129])
def test_a_size_is_the_coefficient_of_a_dummy_in_statsmodels(end):
    dummy = between(100, end or np.inf) * 1.0
    y = pd.Series(50 + NOISE[:, 1] + 9 * dummy)
    peer = UnobservedComponents(y, "llevel", exog=dummy, mle_regression=False, use_exact_diffuse=True).filter([4, 0.1])
    model = level(interventions=[Intervention(100, end)]).fit(y)
    (row,) = model.get_interventions().itertuples()
    # Our prior of ten standard deviations shrinks the estimate by about a thousandth.
    assert row.size == pytest.approx(peer.filtered_state[1, -1], rel=3e-3)
    assert (row.upper - row.size) / 1.96 == pytest.approx(np.sqrt(peer.filtered_state_cov[1, 1, -1]), rel=3e-3)
    assert_allclose(model.predict(1), peer.forecast(1, exog=dummy[-1:]), atol=0.02)


def test_a_stated_size_adds_its_mean_and_variance_to_forecasts_and_paths():
    plain = level().fit(Y)
    told = level().fit(Y).intervene(Intervention(DAYS[-1] + pd.Timedelta("2D"), "2023-09-21", size=(30, 5)))
    during = np.array([0, 1, 1, 0, 0])
    assert_allclose(told.predict(5) - plain.predict(5), 30 * during, atol=1e-9)
    extra = told.predict_var(5, cov=True).to_numpy() - plain.predict_var(5, cov=True).to_numpy()
    assert_allclose(extra, 25 * np.outer(during, during), atol=1e-9)
    paths = told.sample(5, n_paths=20_000, random_state=0)
    assert_allclose(paths.mean(axis=1), told.predict(5), atol=4 * 5.5 / 20_000**0.5)
    assert_allclose(np.cov(paths), told.predict_var(5, cov=True), atol=4 * 30 * (2 / 20_000) ** 0.5)


@each_model
@pytest.mark.parametrize("size", [40, -40])
def test_a_future_size_is_in_the_units_of_y(model, size):
    model = model.clone().fit(Y[:200])
    before = model.predict(21)
    change = (model.intervene(Intervention(DAYS[207], DAYS[213], size=size)).predict(21) - before).to_numpy()
    assert change[7:14].mean() == pytest.approx(size, rel=0.03)
    assert_allclose(np.delete(change, range(7, 14)), 0, atol=1e-6)


@each_model
def test_a_temporary_effect_is_learned_while_it_lasts_and_then_ends(model):
    y = Y + 50 * between(200, 213)
    model = model.clone().fit(y[:195]).intervene(Intervention(DAYS[200], DAYS[213]))
    forecast = model.update(y[195:207], update_params=False).predict(14)
    assert_allclose((forecast - y[207:221]).to_numpy().reshape(2, 7).mean(axis=1), 0, atol=5)
    assert model.get_interventions()["size"].item() == pytest.approx(50, abs=5)


@each_model
@pytest.mark.parametrize("when", ["in fit", "before", "after"])
def test_a_lasting_jump_is_followed_from_its_first_reading(model, when):
    y, event, model = Y + 300 * between(200), Intervention(DAYS[200]), model.clone()
    if when == "in fit" and "interventions" in model.get_params():
        model.set_params(interventions=[event]).fit(y[:201])
    elif when == "before":
        model.fit(y[:190]).intervene(event).update(y[190:201], update_params=False)
    else:
        model.fit(y[:190]).update(y[190:201], update_params=False).intervene(event)
    # One reading cannot say whether the weekly pattern has grown with the level.
    assert model.predict(7).mean() == pytest.approx(400, rel=0.06)


@each_model
def test_ignored_readings_equal_missing_ones(model):
    wild, missing = Y.mask(between(210, 219), -7.5), Y.mask(between(210, 219))
    told = model.clone().fit(Y[:200]).intervene(Intervention(DAYS[210], DAYS[219], kind="ignore"))
    plain = model.clone().fit(Y[:200])
    assert not monitor(told, wild[200:220], false_alarm_rate=0.001)["alarm"].any()
    for update_params, rows in ((False, slice(200, 230)), (True, slice(230, 240))):
        told.update(wild[rows], update_params=update_params)
        assert_allclose(band(told), band(plain.update(missing[rows], update_params=update_params)), rtol=1e-6)


@each_model
def test_a_new_seasonal_pattern_is_learned_in_two_cycles(model):
    y = Y - 4 * WEEK * between(200)
    model = model.clone().fit(y[:195]).intervene(Intervention(DAYS[200], kind="season"))
    # The pattern has changed by up to 40, and two cycles leave an error of 1.4 in each phase.
    assert_allclose(model.update(y[195:214], update_params=False).predict(7), (100 - 3 * WEEK)[214:221], atol=9)


@pytest.mark.parametrize("name", ["auto", "seasonal AR", "combined"])
def test_events_survive_saving_chunking_and_learning_again(name):
    y, events = Y + 50 * between(200, 213), [Intervention(DAYS[200], DAYS[213]), Intervention("2023-09-01", size=9)]
    whole = MODELS[name].clone().fit(y[:195]).intervene(*events)
    pieces = pickle.loads(pickle.dumps(whole))
    for first in range(195, 225, 5):
        pieces.update(y[first : first + 5], update_params=False)
    assert_allclose(band(pieces, 30), band(whole.update(y[195:225], update_params=False), 30), rtol=1e-9)
    forecast = whole.update(y[225:230]).predict(28)
    assert_allclose([forecast[:7].mean(), forecast[-7:].mean()], [100, 109], atol=2)
    assert whole.get_interventions()["declared"].tolist() == [True, True]


def test_an_event_holds_when_few_rows_are_kept():
    y = Y + 50 * between(100, 229)
    for model in (SeasonalARBDLM(sp=7, max_history=110), AutoBDLM(max_history=110)):
        model.set_params(interventions=[Intervention(DAYS[100], DAYS[229], size=50)])
        model.fit(y[:220]).update(y[220:223])
        assert_allclose(model.predict(14).to_numpy().reshape(2, 7).mean(axis=1), [150, 100], atol=4)
    with pytest.raises(ValueError, match="before the rows that max_history keeps"):
        level(max_history=5).fit(y).intervene(DAYS[100])


def test_text_ends_with_its_period_and_a_second_size_replaces_the_first():
    model = level().fit(Y).intervene(Intervention("2023-10", "2023-10", size=5))
    forecast = model.intervene(Intervention("2023-10", "2023-10", size=8)).predict(50)
    assert_allclose(forecast - forecast.iloc[0], 8 * (forecast.index.month == 10), atol=1e-9)
    (row,) = model.get_interventions().itertuples()
    assert (row.start, row.end, row.size) == (pd.Timestamp("2023-10-01"), pd.Timestamp("2023-10-31"), 8)


@pytest.mark.parametrize("model", [SeasonalARBDLM(sp=7, outliers="downweight"), AutoBDLM(), JointBDLM()])
def test_a_replaced_gauge_raises_no_alarm_and_hides_no_step_of_its_neighbour(model):
    y = pd.DataFrame(100 + WEEK[:, None] + NOISE + 2 * NOISE[::-1, :1], DAYS, ["a", "b", "c"])
    y += np.outer(between(230), [-3000, 60, 0])
    model = model.clone().fit(y[:220]).intervene(Intervention(DAYS[230], kind="datum", series="a"))
    alarms = monitor(model, y[220:240], false_alarm_rate=0.001)["alarm"].groupby(level=0).any()
    assert alarms.tolist() == [False, True, False]
    assert model.update(y[220:240], update_params=False).predict(7)["a"].mean() == pytest.approx(-2900, abs=8)
    assert model.get_interventions().index.tolist() == [("a", 0)]
    assert model.update(y[240:]).predict(7)["a"].mean() == pytest.approx(-2900, abs=8)


def test_a_network_follows_a_dark_sensor_after_a_declared_jump():
    y = pd.DataFrame(100 + 0.3 * NOISE + 5 * NOISE[::-1, :1], DAYS, ["a", "b", "c"]) + np.outer(
        between(220), [80, 0, 0]
    )
    model = JointBDLM().fit(y[:210]).update(y[210:240], update_params=False)
    later = y[240:].assign(a=np.nan)
    filled = bdlm.fill_gaps(model.intervene(Intervention(DAYS[220], series="a")), later)
    # Alone, the sensor would err by 8 on average.
    assert np.abs(filled["y_pred"].to_numpy() - y["a"][240:]).mean() < 2


@pytest.mark.parametrize("model", [SeasonalARBDLM(sp=7), AutoBDLM(log=False, nonnegative=False)])
@pytest.mark.parametrize("size", [None, -80])
def test_reliability_keeps_the_old_zero(model, size):
    event, limit = Intervention(DAYS[200], kind="datum", size=size), {"resistance": (130, 8), "method": "fosm"}
    plain, told = model.clone().fit(Y[:195]), model.clone().fit(Y[:195]).intervene(event)
    assert_allclose(bdlm.predict_reliability(told, 14, **limit), bdlm.predict_reliability(plain, 14, **limit))
    plain.update(Y[195:], update_params=False)
    told.update((Y - 80 * between(200))[195:], update_params=False)
    # The size has a standard error of about 0.5, against a spread of 8.
    assert_allclose(*(bdlm.predict_reliability(own, 7, **limit)["beta"] for own in (told, plain)), atol=0.2)
    crossings = (bdlm.predict_first_crossing(own, 7, resistance=(130, 8), random_state=0) for own in (told, plain))
    assert_allclose(*(table["beta"] for table in crossings), atol=0.2)


def test_a_datum_may_be_declared_before_the_fit():
    model = AutoBDLM(interventions=[Intervention(DAYS[200], kind="datum")]).fit(Y + 900 * between(200))
    assert_allclose(model.predict(7), 1000 + WEEK[1:8], atol=3)


@pytest.mark.parametrize("name", ["auto", "counts"])
def test_a_size_that_is_stated_again_counts_once(name):
    model, event = MODELS[name].clone().fit(Y), Intervention("2023-09-19", size=30)
    assert_allclose(
        band(pickle.loads(pickle.dumps(model)).intervene(event)), band(model.intervene(event).intervene(event))
    )


def test_a_size_below_the_floor_warns():
    with pytest.warns(UserWarning, match="falls only to that bound"):
        assert AutoBDLM().fit(Y).intervene(Intervention("2023-09-19", size=-1000)).predict(7).max() < 12


@pytest.mark.parametrize("in_fit", [True, False])
@pytest.mark.parametrize(("first", "last", "size"), [(120, 139, 40), (235, 266, 40), (240, 266, -100)])
@pytest.mark.filterwarnings("ignore:Series .* has been zero")
def test_a_declared_event_takes_the_place_of_the_detected_one(in_fit, first, last, size):
    y = (Y + size * between(first, last)).mask(between(first, last) & (size < 0), 0)
    event = Intervention(DAYS[first], DAYS[0] + pd.Timedelta(days=last))
    model = AutoBDLM(interventions=[event]).fit(y) if in_fit else AutoBDLM().fit(y).intervene(event)
    (row,) = model.get_interventions().itertuples()
    assert row.declared
    assert row.size == pytest.approx(size, rel=0.1)
    assert model.predict(range(8, 15)).mean() == pytest.approx(100, abs=5)


@pytest.mark.filterwarnings("ignore:Series .* has been zero")
def test_a_stop_ends_with_a_declared_relaunch_or_when_its_zeros_are_ignored():
    y = Y * ~between(230)
    forecast = AutoBDLM().fit(y).intervene("2023-09-26").predict(14).to_numpy().reshape(2, 7).mean(axis=1)
    assert_allclose(forecast, [0, 100], atol=5)
    model = AutoBDLM().fit(y)
    with pytest.raises(ValueError, match="no level for a size"):
        model.intervene(Intervention("2023-09-26", size=50))
    assert model.intervene(Intervention(DAYS[230], DAYS[-1], kind="ignore")).get_interventions()["declared"].all()
    assert model.predict(7).mean() == pytest.approx(100, abs=2)


def test_a_detector_is_told_of_an_event():
    y = Y + 60 * between(230)
    detector = bdlm.BayesFactorDetector(SeasonalARBDLM(sp=7), false_alarm_rate=0.001).fit(y[:220])
    assert 10 in detector.predict(y[220:])["ilocs"].tolist()
    assert detector.intervene(DAYS[230]).predict(y[220:]).empty


@pytest.mark.parametrize("size", [3.0, -1.0])
def test_a_size_holds_for_intermittent_counts(size):
    rng = np.random.default_rng(0)
    y = pd.Series((rng.random(260) < 0.3) * rng.poisson(6, 260), DAYS, float)
    model = CountBDLM(sp=None).fit(y)
    before = model.predict(5)
    assert_allclose(model.intervene(Intervention("2023-09-19", size=size)).predict(5) - before, size, rtol=0.1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Intervention("2023-03", kind="holiday"), "kind must be"),
        (lambda: Intervention(["2023-03", "2023-04"]), "one start"),
        (lambda: Intervention("2023-03", kind="ignore", size=2), "has no size"),
        (lambda: Intervention("2023-03", size=(1, -1)), "std at least 0"),
        (lambda: Intervention("2023-04", "2023-03"), "before its start"),
        (lambda: Intervention(5), "must hold"),
        (lambda: ("2023-03-01", "2023-03-09"), "one start"),
        (lambda: Intervention("2023-03", series=[]), "series is empty"),
        (lambda: Intervention("2020", "2030", kind="ignore"), "Every reading"),
        (lambda: Intervention("2023-03", series="z"), "names the series 'z'"),
        (lambda: Intervention("2023-03", kind="season"), "needs a model with a season"),
    ],
)
def test_a_bad_intervention_is_refused_and_changes_nothing(make, message):
    model = level().fit(Y)
    with pytest.raises(ValueError, match=message):
        model.intervene(Intervention("2023-02"), make())
    assert model.get_interventions().empty


def test_a_particle_filter_takes_jumps_and_refuses_sizes():
    y = pd.Series(50 + NOISE[:60, 0] + 40 * (np.arange(60) >= 58))
    model = bdlm.MGPFForecaster(random_state=0).fit(y[:50]).intervene(58)
    assert model.update(y[50:59], update_params=False).predict(1).item() == pytest.approx(90, abs=8)
    with pytest.raises(ValueError, match="use a linear model"):
        model.intervene(Intervention(70, size=3))
