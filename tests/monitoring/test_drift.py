"""The drift detector, the health of sensors, and the rate when the level's variance is hard to learn."""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sktime.utils.estimator_checks import check_estimator

from sktime_bdlm import BDLM, Autoregressive, DriftDetector, Fourier, Regression, Trend, monitor, plotting
from sktime_bdlm.kernels import onsets
from sktime_bdlm.kernels.steps import compress

T = np.arange(1500)
DAYS_ON = np.maximum(T - 1200, 0) / 24


def gauge(seed=0):
    """Simulated hourly strain that follows the temperature, which a neighbour also feels."""
    rng = np.random.default_rng(seed)
    heat = 5 * np.sin(2 * np.pi * T / 24) + lfilter([1], [1, -0.99], rng.normal(0, 0.5, 1500))
    y = 100 + 3 * heat + lfilter([1], [1, -0.6], rng.normal(size=1500))
    columns = {"y": y, "heat": heat, "neighbour": -2 * heat + rng.normal(size=1500)}
    return pd.DataFrame(columns, pd.date_range("2024-01-01", periods=1500, freq="h"))


FRAME = gauge()


@pytest.fixture
def detector():
    return DriftDetector("y").fit(FRAME[:1000])


def test_the_bank_s_sums_are_those_of_generalised_least_squares():
    n, y = 40, np.random.default_rng(0).normal(0, 0.5, 40)
    empty = np.full(96, -1), np.zeros(96), np.zeros((96, 2, 2)), np.zeros((96, 2, 2))
    bank, t = (
        onsets.Onsets(np.zeros(2), np.diag([9.0, 1.0]), np.zeros(5), np.zeros(7), *empty),
        np.arange(n, dtype=float),
    )
    G, noise = compress(np.diag([1.0, 0.6])), np.array([0.0, 0.64])
    onsets.run_onsets(G, noise, bank, t, np.ones((n, 2)), y, np.ones(n), np.ones(2), 100, np.inf, 100)
    precision = np.linalg.inv(9 + 0.6 ** np.abs(t[:, None] - t) + np.eye(n))
    kept = np.flatnonzero(bank.births > 0)
    assert 16 < len(kept) < 30
    for i in kept:
        shapes = np.array([np.maximum(t - bank.onsets[i], 0), t > bank.onsets[i]])
        assert_allclose(bank.sums[i].T, [shapes @ precision @ y, np.diag(shapes @ precision @ shapes.T)], rtol=1e-8)


@pytest.mark.parametrize("kept", [T >= 0, np.random.default_rng(1).random(1500) < 0.5], ids=["even", "uneven"])
def test_a_drift_is_found_with_its_onset_and_slope_and_stays_in_alarm(kept):
    frame = FRAME.assign(y=FRAME["y"] - 3 * DAYS_ON)[kept]
    detector = DriftDetector("y").fit(frame[: FRAME.index[999]])
    table = detector.predict_drift(frame[FRAME.index[1000] :])
    assert not table["alarm"][: FRAME.index[1200]].any()
    assert table["alarm"][FRAME.index[1260] :].all()
    row = table[FRAME.index[1265] :].iloc[0]
    assert (row["kind"], detector.slope_per_) == ("drift", "day")
    assert row["probability"] > 0.99
    assert -5 < row["slope_lower"] < -3 < row["slope_upper"] < -1.5
    assert table["slope"].iloc[-1] == pytest.approx(-3, abs=0.3)
    assert abs(row["onset"] - FRAME.index[1200]) < pd.Timedelta("20h")


def test_a_step_is_found_and_later_taken_into_the_baseline(detector):
    table = detector.predict_drift(FRAME.assign(y=FRAME["y"] + 6 * (T >= 1100))[1000:])
    assert table.iloc[160][["alarm", "kind"]].tolist() == [True, "step"]
    assert table["step"].iloc[160] == pytest.approx(6, abs=1.2)
    assert not table["alarm"].iloc[400:].any()


def test_spikes_and_dark_regressors_raise_no_alarm(detector):
    frame = FRAME.assign(y=FRAME["y"] + 500 * np.isin(T, [1050, 1100, 1101, 1102, 1300]))
    frame.loc[(T > 1150) & (T < 1400), "heat"] = frame.loc[(T > 1350) & (T < 1450), "neighbour"] = np.nan
    assert detector.predict(frame[1000:]).empty
    drifting = frame.assign(y=frame["y"] - 3 * DAYS_ON)
    assert detector.predict_drift(drifting[1000:])["alarm"].iloc[-1], "they have not left it blind"


def test_clean_series_keep_to_the_rate():
    shares = [len(DriftDetector().fit((frame := gauge(seed))[:1000]).predict(frame[1000:])) / 500 for seed in range(20)]
    assert np.mean(shares) < 0.03
    # Alarms come in long runs, so at 1% there may be none. At 20% these readings hold 2,000, in dozens of runs.
    loose = DriftDetector(false_alarm_rate=0.2)
    shares = [len(loose.fit((frame := gauge(seed))[:1000]).predict(frame[1000:])) / 500 for seed in range(20)]
    assert 0.2 / 3 < np.mean(shares) < 0.2 * 2


def test_nights_with_a_saved_detector_equal_one_pass(detector):
    frame = FRAME.assign(y=FRAME["y"] + 2 * DAYS_ON, heat=FRAME["heat"].mask((T > 1090) & (T < 1110)))[1000:]
    whole, nights, sizes = detector.predict_drift(frame), [], set()
    for first in range(0, 500, 100):
        nights.append(detector.predict_drift(frame[first : first + 100]))
        sizes.add(len(saved := pickle.dumps(detector.update(frame[first : first + 100]))))
        detector = pickle.loads(saved)
    pd.testing.assert_frame_equal(pd.concat(nights), whole)
    assert max(sizes) - min(sizes) < 500
    assert whole["alarm"].iloc[[0, -1]].tolist() == [False, True]


def test_the_detectable_drift_is_found_and_a_fifth_of_it_is_not():
    found = {1: [], 1 / 5: []}
    # The trials of one gauge overlap, and are worth about four independent ones. So several gauges are pooled.
    for frame in map(gauge, range(4)):
        detector = DriftDetector("y").fit(frame[:1000])
        slope = detector.detectable_drift("4D", 0.8)
        for share, trials in found.items():
            drifts = [(-1) ** i * share * slope * np.maximum(T - 1000 - 25 * i, 0) / 24 for i in range(16)]
            frames = [frame.assign(y=frame["y"] + drift)[1000 : 1096 + 25 * i] for i, drift in enumerate(drifts)]
            trials += [len(detector.predict(frame)) > 0 for frame in frames]
    assert detector.detectable_drift("10D") < slope / 1.5
    assert np.mean(found[1]) >= 0.6 > 0.3 > np.mean(found[1 / 5])


def test_sktime_s_checks_and_bad_input(detector):
    check_estimator(DriftDetector, raise_exceptions=True, verbose=False)
    with pytest.raises(ValueError, match="lacks the column 'heat'"):
        detector.predict(FRAME.drop(columns="heat"))
    with pytest.warns(UserWarning, match="within the reference period"):
        detector.clone().fit(FRAME.assign(y=FRAME["y"] + T / 2)[["y"]])
    with pytest.raises(ValueError, match="over half"):
        detector.detectable_drift("30D")


def test_a_level_whose_variance_peaks_at_zero_keeps_near_the_rate():
    rng, t = np.random.default_rng(6), np.arange(21_000)
    x = 20 + 6 * np.sin(2 * np.pi * t / 24) + lfilter([1], [1, -0.97], rng.normal(0, 0.6, len(t)))
    y = np.cumsum(rng.normal(0, 0.2, len(t))) + 8 * np.sin(2 * np.pi * t / 24 + 1) + 3 * np.cos(np.pi * t / 6) + 2 * x
    y, X = (
        pd.Series(y + lfilter([1], [1, -1.2, 0.45], rng.normal(0, 1, len(t))) + rng.normal(0, 0.3, len(t))),
        pd.DataFrame(x),
    )
    model = BDLM([("level", Trend()), ("day", Fourier(24, 2)), ("x", Regression()), ("ar", Autoregressive(2))])
    share = monitor(model.fit(y[:1000], X=X), y[1000:], X, false_alarm_rate=1e-3)["alarm"].mean()
    assert 0.00025 < share < 0.004  # of 20 expected alarms, 5 or fewer come once in 10,000 runs


def test_health_goes_by_each_sensor_s_own_habits():
    y, stuck, dark = FRAME["y"], (T >= 1100) & (T < 1112), T >= 1300
    sensors = {"fine": y, "coarse": (y / 40).round(), "by day": y.where(T % 24 < 10)}
    sensors = pd.DataFrame({name: own.mask(stuck).ffill().where(own.notna() & ~dark) for name, own in sensors.items()})
    model = BDLM([("level", Trend())]).fit(sensors[:1000])
    table = monitor(model, sensors[1000:])
    health = table["health"].unstack(0).reset_index(drop=True)
    assert set(health[:100].stack()) == set(health[112:300].stack()) == {"ok"}
    assert (health["fine"][105:112] == "frozen").all()
    assert (health["coarse"][:300] == "ok").all()
    assert (health["fine"][306:] == "silent").all()
    assert (health["by day"][300:308] == "ok").all()
    assert (health.iloc[-1] == "silent").all()

    first = monitor(model, sensors[1000:1102])
    previous = pd.read_csv(io.StringIO(first.to_csv()), index_col=[0, 1])
    second = monitor(model.update(sensors[1000:1102], update_params=False), sensors[1102:], previous=previous)
    assert second["health"].equals(table["health"].loc[second.index])
    with pytest.warns(UserWarning, match="'fine'.* is silent"):
        monitor(model, sensors[["coarse"]][1102:1200])
    after_omitted_rows = monitor(model.clone().fit(y[:1000]), y[1200:])["health"]
    assert after_omitted_rows[:2].tolist() == ["silent", "ok"]

    marks = [line for line in plotting.plot_network(table).lines if line.get_label() == "frozen"]
    assert sum(len(line.get_xdata()) for line in marks) == (table["health"] == "frozen").sum()
    plt.close("all")


def test_the_plot_shows_the_table(detector):
    table = detector.predict_drift(FRAME[1000:])
    for ax, column in zip(plotting.plot_drift(table), ["departure", "probability", "slope"], strict=True):
        assert_allclose(ax.lines[0].get_ydata(), table[column])
    plt.close("all")
