"""What the drift detector learns of X, what it reports, and how it is told of events. All readings are simulated."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from saved.make import FOLDER, N_LATER, data, read
from scipy.signal import lfilter

from sktime_bdlm import DriftDetector, Intervention, alarm_episodes
from sktime_bdlm.datasets import make_bridge_strain

T = np.arange(3000)
RNG = np.random.default_rng(0)
HEAT = 15 + 5 * np.sin(2 * np.pi * T / 24) + lfilter([1], [1, -0.98], RNG.normal(0, 0.5, len(T)))
NOISE = lfilter([1], [1, -0.6], RNG.normal(size=len(T)))
TIMES = pd.date_range("2024-01-01", periods=len(T), freq="h")


def frame(y=0.0, heat=HEAT, gain=1.0):
    return pd.DataFrame({"y": 100 + 3 * gain * (HEAT - 15) + NOISE + y, "heat": heat}, TIMES)


@cache
def saved():
    return pickle.dumps(DriftDetector("y").fit(frame()[:1000]))


@pytest.fixture
def detector():
    return pickle.loads(saved())


def test_a_curved_and_delayed_response_is_learned():
    response = 0.3 * np.maximum(HEAT - 12, 0) ** 2 + 2 * lfilter([0.1], [1, -0.9], HEAT - 15)
    clean = frame(response, gain=0.0)
    detector = DriftDetector("y").fit(clean[:1500])
    table = detector.predict_drift(clean[1500:])
    # A straight line in the temperature would leave a standard deviation of about 8. The noise has 1.25.
    assert table["departure"].std() < 2
    assert not table["alarm"].any()
    assert detector.predict_drift(frame(response + np.maximum(T - 1500, 0) / 48, gain=0.0)[1500:1800])["alarm"].iloc[-1]


@pytest.mark.parametrize("per_day", [0.2, -1, 20])
def test_an_alarm_stands_for_as_long_as_the_drift_goes_on(detector, per_day):
    table = detector.predict_drift(frame(per_day * np.maximum(T - 1100, 0) / 24)[1000:])
    assert table["alarm"][1000:].all()
    episode = alarm_episodes(table).iloc[-1]
    assert (episode["kind"], episode["end"]) == ("drift", TIMES[-1])
    assert episode["size"] == pytest.approx(per_day * 1899 / 24, rel=0.15)


@pytest.mark.parametrize("value", [85, 45, -9999, -15])
def test_a_bad_temperature_is_named_and_raises_no_alarm(detector, value):
    with pytest.warns(UserWarning, match=f"{value}, in 'heat' at 2024-02-15 20:00"):
        table = detector.predict_drift(frame(heat=np.where(T == 1100, value, HEAT))[1000:1500])
    assert not table["alarm"].any()


@pytest.mark.parametrize("end", [1172, 3000])
def test_a_long_gap_in_the_temperature_warns_and_is_no_step(detector, end):
    with pytest.warns(UserWarning, match="'heat' has a long gap"):
        table = detector.predict_drift(frame(heat=np.where((T >= 1100) & (end > T), np.nan, HEAT))[1000:])
    assert table["alarm"].mean() < detector.false_alarm_rate


def test_an_alarm_ends_soon_after_a_passing_disturbance(detector):
    alarms = detector.predict_drift(frame(15 * ((T >= 1100) & (T < 1124)))[1000:])["alarm"]
    assert alarms[110:124].all()
    assert alarms[300:].mean() < detector.false_alarm_rate


def test_a_large_burst_leaves_no_false_drift_and_ends_no_true_one(detector):
    assert detector.predict_drift(frame(200 * ((T >= 1100) & (T < 1112)))[1000:])["alarm"][500:].mean() < 0.01
    table = detector.predict_drift(frame(0.04 * np.maximum(T - 1050, 0) - 25 * ((T >= 1500) & (T < 1505)))[1000:1900])
    assert table["alarm"][300:].all()


def test_older_rows_have_their_verdicts_also_if_a_gap_follows_the_reference_period(detector):
    later = frame()[1005:]
    pd.testing.assert_frame_equal(detector.predict_drift(later), detector.update(later).predict_drift(later))


def test_a_large_step_is_not_hidden_behind_a_gain(detector):
    later = frame(300 * (T >= 1200), gain=np.where(T < 1200, 1, 0.4))[1000:1600]
    episodes = alarm_episodes(detector.predict_drift(later))
    assert episodes["kind"].tolist() == ["step", "gain"]
    assert episodes["size"].tolist() == pytest.approx([300, 0.4], rel=0.1)


def test_a_level_that_wandered_in_the_reference_period_may_go_on_wandering():
    shares = []
    for seed in range(12):
        y, X = make_bridge_strain(24 * 70, random_state=seed)
        shares.append(DriftDetector("y").fit(X.assign(y=y)[:960]).predict_drift(X.assign(y=y)[960:])["alarm"].mean())
    # A random walk leaves any fixed baseline in the end, so the rate of 1% cannot hold. The manual promises under 10%.
    assert np.mean(shares) < 0.1


def test_a_jump_of_X_that_the_reading_follows_is_believed(detector):
    jump = 20.0 * ((T >= 1100) & (T < 1110))
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert not detector.predict_drift(frame(3 * jump, HEAT + jump)[1000:1500])["alarm"].any()


@pytest.mark.parametrize("gain", [0.5, 2.0])
def test_a_changed_gain_is_reported_until_it_is_acknowledged(detector, gain):
    later = frame(gain=np.where(T < 1200, 1, gain))[1000:]
    table = detector.predict_drift(later)
    assert table["alarm"][400:].all()
    assert table["gain"][:200].tolist() == pytest.approx([1] * 200, abs=0.1)
    (episode,) = alarm_episodes(table).itertuples()
    assert (episode.kind, episode.size) == ("gain", pytest.approx(gain, rel=0.1))
    assert abs(table["onset"].iloc[-1] - TIMES[1200]) < pd.Timedelta("1D")
    detector.update(later[:500]).intervene(episode.start)
    assert detector.predict(later[500:]).empty


@pytest.mark.parametrize("step", [8, -3000])
def test_a_step_is_no_gain_and_is_one_episode(detector, step):
    later = frame(step * (T >= 1200))[1000:1600]
    (episode,) = alarm_episodes(detector.predict_drift(later)).itertuples()
    assert (episode.kind, episode.size) == ("step", pytest.approx(step, rel=0.15))
    detector.episodes = True
    assert later.index[detector.predict(later)["ilocs"]].tolist() == [episode.start]


@pytest.mark.parametrize("n_absorbed", [0, 230, 1400])
def test_a_replaced_gauge_raises_no_alarm_and_is_still_watched(detector, n_absorbed):
    y = np.where(T < 1200, 0, np.where(T < 1220, -100, 3000)) + np.maximum(T - 2600, 0) / 12
    later = frame(y, gain=np.where(T < 1200, 1, 0.7))[1000:]
    events = Intervention(TIMES[1200], TIMES[1219], kind="ignore"), Intervention(TIMES[1220], kind="datum", series="y")
    if n_absorbed:
        detector.update(later[:n_absorbed])
    with warnings.catch_warnings(action="ignore"):
        alarms = detector.intervene(*events).predict_drift(later[n_absorbed:])["alarm"]
    assert not alarms[: TIMES[1400]].any()
    assert alarms[: TIMES[2600]].mean() < detector.false_alarm_rate
    assert alarms[TIMES[2750] :].all()


def test_an_event_of_a_known_size_is_held_to_that_size(detector):
    detector.intervene(Intervention(TIMES[1200], TIMES[1299], size=20))
    load = (T >= 1200) & (T < 1300)
    assert detector.predict(frame(20 * load)[1000:1500]).empty
    assert not detector.predict(frame(30 * load)[1000:1500]).empty
    with pytest.raises(ValueError, match="names the series 'other'"):
        detector.intervene(Intervention(TIMES[1200], series="other"))


def test_a_row_has_one_verdict(detector):
    later = frame(np.maximum(T - 1300, 0) / 12)[1000:]
    whole = detector.predict_drift(later)
    detector.update(later[:700])
    for rows in (slice(400, 500), slice(650, 800), slice(0, 700, 7)):
        pd.testing.assert_frame_equal(detector.predict_drift(later[rows]), whole[rows])
    detector.update(later)
    pd.testing.assert_frame_equal(detector.predict_drift(later), whole)
    pd.testing.assert_frame_equal(detector.predict_drift(later[:500]), whole[:500])
    with pytest.warns(UserWarning, match="first 100 rows get no verdict"):
        table = detector.predict_drift(later[900:1100])
    assert table["probability"][:100].isna().all()
    pd.testing.assert_frame_equal(table[100:], whole[1000:1100])


def test_searching_the_reference_period_names_the_right_tool():
    with pytest.warns(UserWarning, match="clean.*ChangePointDetector"):
        DriftDetector().fit_predict(pd.Series(NOISE[:300] + 100 * (T[:300] >= 150)))


def test_a_detector_of_an_earlier_release_takes_events_and_gives_episodes():
    record = read(FOLDER / "format2_b671dd6/drift_detector.pickle.gz")
    detector, (y, X) = pickle.loads(record["saved"]), data(*record["data"])
    later = X.assign(strain=y + 500)[-N_LATER:]
    assert alarm_episodes(detector.predict_drift(later))["kind"].tolist() == ["step"]
    assert detector.update(later[:5]).intervene(later.index[0]).predict(later[5:]).empty
