"""Episodes of alarms, their acknowledgement, and limits that go on learning. All readings are simulated."""

import io
import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from sktime_bdlm import BDLM, BayesFactorDetector, Intervention, Trend, alarm_episodes, monitor

RATE = {"false_alarm_rate": 1e-3}


def level(**settings):
    return BDLM([("level", Trend())], outliers="downweight", **settings)


def noise(n, seed=0):
    return pd.Series(np.random.default_rng(seed).normal(size=n))


def faulty():
    """Readings that stay within two standard deviations after training, but for a spike, a burst and a step."""
    y = noise(1300)
    y[1000:] = y[1000:].clip(-2, 2)
    y[1050] = -20
    y[[1120, 1126, 1140]] = [15, -25, 12]
    y[1200:] += 30
    return y


def test_each_event_has_one_row_with_its_start_end_kind_and_size():
    y = faulty()
    episodes = alarm_episodes(monitor(level().fit(y[:1000]), y[1000:], **RATE))
    assert list(episodes) == ["series", "start", "end", "kind", "size"]
    assert episodes["start"].tolist() == [1050, 1120, 1200]
    assert episodes["end"][:2].tolist() == [1050, 1140]
    assert episodes["kind"].tolist() == ["outlier", "outlier", "change"]
    assert episodes["size"].tolist() == pytest.approx([-20, -25, 30], abs=2.2)
    assert episodes["series"].isna().all()


def test_a_far_larger_error_is_not_hidden_in_an_open_episode():
    y = faulty()[:1100]
    y[1055] = 3000
    assert alarm_episodes(monitor(level().fit(y[:1000]), y[1000:], **RATE))["start"].tolist() == [1050, 1055]


def test_nights_of_a_panel_through_a_file_give_the_episodes_of_one_call():
    y = pd.DataFrame({"north": faulty(), "south": -faulty().shift(10, fill_value=0.0)})
    model, previous = level().fit(y[:1000]), None
    whole, log = alarm_episodes(monitor(model, y[1000:], **RATE)), io.StringIO()
    for start, end in pairwise([1000, 1123, 1133, 1201, 1300]):
        monitor(model, y[start:end], previous=previous, **RATE).to_csv(log, header=previous is None)
        previous = pd.read_csv(io.StringIO(log.getvalue()), index_col=[0, 1])
        model.update(y[start:end], update_params=False)
    assert whole["series"].tolist() == ["north"] * 3 + ["south"] * 3
    pd.testing.assert_frame_equal(alarm_episodes(previous), whole)
    assert alarm_episodes(previous.loc[["north"]][125:])["start"].tolist() == [1126, 1200]


def test_no_alarms_give_no_rows_and_another_table_an_error():
    y = faulty()[:1040]
    table = monitor(level().fit(y[:1000]), y[1000:], **RATE)
    assert alarm_episodes(table).shape == (0, 5)
    with pytest.raises(ValueError, match="must come from monitor"):
        alarm_episodes(table[["alarm", "z"]])
    for broken in (table[::-1], pd.concat([table, table]), pd.concat({"a": table[::-1]})):
        with pytest.raises(ValueError, match="go backwards"):
            alarm_episodes(broken)


@pytest.mark.parametrize("event", [Intervention(341, 343, kind="ignore"), Intervention(341, size=0.0)], ids=str)
def test_a_call_that_begins_at_an_event_equals_one_that_passes_it(event):
    y = noise(360) + 9 * (np.arange(360) >= 340)
    model = level().fit(y[:300]).intervene(event)
    whole, first = monitor(model, y[300:], **RATE), monitor(model, y[300:341], **RATE)
    second = monitor(model.update(y[300:341], update_params=False), y[341:], previous=first, **RATE)
    pd.testing.assert_frame_equal(pd.concat([first, second]), whole)


def test_a_clean_sensor_is_still_watched_at_a_very_low_rate():
    y = noise(1200)
    y[1050] = 12
    y[1150:] += 6
    table = monitor(level().fit(y[:1000]), y[1000:], false_alarm_rate=5e-6)
    assert alarm_episodes(table)["kind"].tolist() == ["outlier", "change"]


def test_the_detector_gives_the_first_row_of_each_episode_in_any_chunks():
    y = faulty()
    detector = BayesFactorDetector(level(), episodes=True, **RATE).fit(y[:1000])
    assert detector.predict(y[1000:])["ilocs"].tolist() == [50, 120, 200]
    assert len(detector.predict_scores(y[1000:])) == 3
    found = []
    for start, end in pairwise([1000, 1123, 1201, 1300]):
        found += (start + detector.update_predict(y[start:end])["ilocs"]).tolist()
        detector = pickle.loads(pickle.dumps(detector))
    assert found == [1050, 1120, 1200]
    with pytest.raises(ValueError, match="episodes"):
        detector.set_params(episodes="yes").fit(y)


def test_after_an_acknowledgement_the_monitor_goes_on_from_the_new_state():
    y = noise(1100).clip(-2.5, 2.5) + 6 * (np.arange(1100) >= 1020)
    y[1045] += 8
    model = BDLM([("level", Trend())], state_var=0.0).fit(y[:1000])
    first = monitor(model, y[1000:1030], **RATE)
    model.update(y[1000:1030], update_params=False)
    unacknowledged = monitor(model, y[1030:], previous=first, **RATE)
    assert unacknowledged["alarm"].mean() > 0.5
    assert not unacknowledged["new_episode"].any()
    assert not monitor(model.intervene(5000), y[1030:], previous=first, **RATE)["new_episode"].any()
    model.intervene(Intervention(alarm_episodes(first)["start"][0]))
    both = alarm_episodes(pd.concat([first, monitor(model, y[1030:], previous=first, **RATE)]))
    assert both[["start", "end"]].to_numpy().tolist() == [[1020, 1029], [1045, 1045]]


@pytest.mark.parametrize("rate", [1e-3, 1e-4])
def test_limits_learn_a_heavier_tail_than_training_had(rate):
    n, rng = round(100 / rate), np.random.default_rng(1)
    y = pd.concat([noise(1000), pd.Series(rng.standard_t(6, n))], ignore_index=True)
    with pytest.warns(UserWarning, match="its limits have risen"):
        table = monitor(level(state_var=0.0).fit(y[:1000]), y[1000:], false_alarm_rate=rate)
    # The first limit of a single error, about 4, would be passed by 0.7% of these readings.
    assert 50 < table["new_episode"].sum() < 150


def test_limits_that_a_rough_training_period_set_too_wide_come_down():
    y = pd.concat([pd.Series(np.random.default_rng(2).standard_t(2, 1000)), noise(60_000)], ignore_index=True)
    y[[1500, 60_000]] = 7.0
    table = monitor(level(obs_var="track").fit(y[:1000]), y[1000:], **RATE)
    assert table.loc[[1500, 60_000], "alarm"].tolist() == [False, True]


@pytest.mark.parametrize(
    "fault",
    [
        3000.0 * (np.arange(2000) % 100 == 50),
        10.0 * (np.arange(2000) == 50),
        12.0 * (np.arange(2000) % 30 == 5),
        np.append(8 * noise(200, 5), np.zeros(1800)),
        np.full(2000, 12.0),
    ],
    ids=["many gross spikes", "one spike", "a loose contact", "noisy spell", "step"],
)
def test_a_fault_does_not_widen_the_limits(fault):
    y = noise(3200).clip(-3, 3)
    y[1000:3000] += fault
    y[3000:] += fault[-1]
    y[3150] = fault[-1] + 6
    table = monitor(level().fit(y[:1000]), y[1000:], **RATE)
    assert table.loc[3150, "new_episode"]
    assert table["threshold"].iloc[-1] >= table["threshold"].iloc[0]


@pytest.mark.parametrize("faults", [{500: 60}, {500: -9999}, {200: -9999, 500: -9999, 800: 3000}], ids=str)
def test_faults_in_training_do_not_blind_the_monitor(faults):
    y = noise(1100).clip(-3, 3)
    y[[*faults, 1050]] = [*faults.values(), 20]
    assert monitor(level().fit(y[:1000]), y[1000:], false_alarm_rate=1e-4).loc[1050, "alarm"]


def test_errors_that_have_grown_for_good_do_not_alarm_for_ever():
    y = noise(9000) * np.where(np.arange(9000) < 1000, 1, 10)
    table = monitor(level(obs_var="track").fit(y[:1000]), y[1000:], **RATE)
    assert table["alarm"][:20].any()
    assert table["alarm"][2000:].mean() < 0.003


def test_a_printed_table_shows_no_memory_and_an_earlier_release_s_table_is_accepted():
    y = faulty()
    model = level().fit(y[:1000])
    table = monitor(model, y[1000:1100], **RATE)
    with pd.option_context("display.max_columns", None):
        for part in (table, table[table["alarm"]], pd.concat([table, table]).tail()):
            for text in (str(part), part.to_string(), part._repr_html_()):
                assert "new_episode" in text
                assert "_rise" not in text
    earlier = table[["_error", "_std", "_echo", "_log_factor", "_length", "_rise", "_fall", "_gain", "_k", "_rate"]]
    later = monitor(model.update(y[1000:1100], update_params=False), y[1100:], previous=earlier, **RATE)
    assert alarm_episodes(later)["start"].tolist() == [1120, 1200]
