"""Breaks that the engine finds unaided, in simulated series whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from sktime_bdlm import AutoBDLM, CountBDLM, Intervention, backtest, fill_gaps

T = np.arange(200)
WAVE = np.sin(2 * np.pi * T / 12)
pytestmark = pytest.mark.filterwarnings("ignore:Series .* has been zero")


def noise(n=200, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def series(values, freq="MS"):
    return pd.Series(np.asarray(values, float), pd.date_range("2001-01-01", periods=len(values), freq=freq))


def width(model, fh):
    return np.diff(model.predict_interval(fh, coverage=0.95)).mean()


def found(model, y):
    """The kind of each event, and the positions of its start and its end."""
    table = model.get_interventions()
    assert not table["declared"].any()
    return list(zip(table["kind"], *(y.index.get_indexer(table[name]) for name in ("start", "end")), strict=True))


@pytest.mark.parametrize(
    ("change", "kind", "start", "end", "slack", "size"),
    [
        (8.0 * (T >= 120), "level", 120, -1, 0, 8),
        (-8.0 * ((T >= 120) & (T < 135)), "ignore", 120, 134, 0, None),
        (0.2 * np.maximum(T - 120, 0), "slope", 120, -1, 8, 0.2),
        (-10 * WAVE * (T >= 140), "season", 140, -1, 1, None),
    ],
    ids=["shift", "episode", "bend", "season"],
)
def test_each_kind_of_break_is_told_from_the_others_and_from_an_outlier(change, kind, start, end, slack, size):
    y = series(50 + 5 * WAVE + noise() + change + 12 * (T == 60))
    model = AutoBDLM().fit(y)
    assert found(model, y) == [(kind, pytest.approx(start, abs=slack), end)]
    assert y.index[60] in model.outliers_
    assert f"Detected break  the {'readings' if kind == 'ignore' else kind}" in model.summary()
    if size:
        (row,) = model.get_interventions(0.999).itertuples()
        assert row.lower < size < row.upper < 1.25 * size


@pytest.mark.parametrize(
    "make",
    [
        lambda e: 50 + e,
        lambda e: 50 + lfilter([1], [1, -0.7], e),
        lambda e: 100 + e.cumsum(),
        lambda e: 900 + 0.1 * e.cumsum().cumsum(),
        lambda e: 50 + np.sinh(e) ** 3 / 5 + e,
        lambda e: np.exp(T / 80 + 0.2 * WAVE + 0.03 * e),
        lambda e: np.floor(np.exp(e)) * (e > 0.8),
        lambda e: np.where(T % 12 < 4, 0, 50 + T / 2 + e),
    ],
    ids=["white", "AR", "walk", "smooth", "heavy tails", "growth", "intermittent", "closed each winter"],
)
def test_series_without_breaks_seldom_get_any(make):
    panel = pd.DataFrame({seed: series(make(noise(seed=seed))) for seed in range(8)})
    assert len(AutoBDLM().fit(panel).get_interventions()) <= 1


def test_a_shift_in_a_short_series_is_no_trend():
    truth = 50 + 5 * np.sin(2 * np.pi * T[:38] / 7) + 200 * (T[:38] >= 19)
    assert_allclose(AutoBDLM().fit(series(truth + noise(38), "D")[:24]).predict(14), truth[24:], atol=8)


@pytest.mark.parametrize("n", [12, 24, 200])
def test_a_spike_in_the_last_reading_does_not_grow(n):
    forecast = AutoBDLM().fit(series(100 + np.append(noise(n - 1), 10))).predict(12)
    assert forecast.max() < 105


def test_a_collapse_after_training_is_no_trend():
    y = series(200 + lfilter([1], [1, -1], lfilter([0.3], [1, -0.9], noise()) + noise(seed=1)))
    fall = y.iloc[-1] - np.array([8, 30, 30, 30])
    model = AutoBDLM().fit(y).update(series(np.append(y, fall))[200:], update_params=False)
    # The slope's own standard deviation is 0.7 a month.
    assert np.diff(model.predict([1, 12])).item() > -11 * 1.5


@pytest.mark.parametrize("model", [AutoBDLM, CountBDLM])
def test_weekends_that_halved_are_followed(model):
    t = np.arange(728)
    y = series(np.round(np.where(t % 7 < 5, 1000, np.where(t < 672, 800, 400)) + 25 * noise(728)), "D")
    assert_allclose(model().fit(y).predict(7), [1000] * 5 + [400] * 2, atol=50)


def test_a_collapse_that_has_ended_leaves_the_intervals_of_a_masked_one():
    y = series(1000 * (1 + 0.3 * WAVE[:144]) * np.exp(0.03 * noise(144)))
    y.iloc[98:126] *= np.r_[0.5, 0.03, 0.03, np.linspace(0.05, 0.3, 13), np.linspace(0.35, 0.95, 12)]
    told = AutoBDLM(interventions=[Intervention(y.index[98], y.index[125], kind="ignore")]).fit(y)
    unaided = AutoBDLM().fit(y)
    assert_allclose(unaided.predict(12), 1000 * (1 + 0.3 * WAVE[144:156]), rtol=0.04)
    assert width(unaided, 12) < 1.3 * width(told, 12)
    assert width(AutoBDLM(detect_breaks=False).fit(y), 12) > 2 * width(told, 12)


@pytest.mark.parametrize("model", [AutoBDLM, CountBDLM])
def test_a_stock_out_is_ignored_unless_X_marks_it(model):
    is_out = (T >= 170) & (T < 190)
    y = series(np.random.default_rng(0).poisson(20, 200) * ~is_out, "D")
    fitted = model().fit(y)
    assert found(fitted, y) == [("ignore", 170, 189)]
    assert_allclose(fitted.predict(7), model().fit(y.mask(is_out)).predict(7))
    assert model().fit(y, X=pd.DataFrame({"closed": is_out * 1.0}, y.index)).get_interventions().empty


@pytest.mark.parametrize(("model", "unit"), [(AutoBDLM, 1), (AutoBDLM, 0.37), (CountBDLM, 1)])
def test_a_product_that_stopped_is_forecast_at_zero_until_it_resumes(model, unit):
    rates = 200 + 100 * np.sin(2 * np.pi * T / 52.18)
    y = series(unit * np.random.default_rng(0).poisson(rates) * ((T < 130) | (T >= 160)), "W")
    with pytest.warns(UserWarning, match="zero for unusually long"):
        fitted = model().fit(y[:156])
    assert found(fitted, y) == [("stop", 130, -1)]
    forecast, paths = fitted.predict(26), fitted.sample(26, n_paths=20_000, random_state=0)
    assert forecast.mean() < 0.02 * 200 * unit
    assert paths.to_numpy().mean() == pytest.approx(forecast.mean(), rel=0.25)  # about 260 paths resume
    assert_allclose(fitted.predict_components(26).sum(axis=1), forecast)
    table = backtest(fitted, y, fh=1)
    assert_allclose(table["y_pred"][5:15], unit * rates[161:171], rtol=0.15)
    assert_allclose(fitted.update(y[156:165], update_params=False).predict(1), table["y_pred"][9])
    assert found(fitted, y) == [("ignore", 130, 159)]


def test_a_stray_sale_is_no_resumption():
    y = series(np.round(100 + 3 * noise()) * (T < 140) + (T == 185), "D")
    for model in (AutoBDLM().fit(y), AutoBDLM().fit(y[:180]).update(y[180:], update_params=False)):
        assert found(model, y) == [("stop", 140, -1)]
        assert model.predict(7).max() < 1
        assert "has stopped at zero" in model.summary()


def test_a_gap_within_an_episode_is_filled_from_the_episode():
    y = series(100 + 3 * noise() + 50 * ((T >= 100) & (T < 120))).mask(np.isin(T, [60, 110]))
    assert_allclose(fill_gaps(AutoBDLM().fit(y))["y_pred"], [100, 150], atol=5)


def test_a_partial_recovery_has_the_size_of_what_is_still_lost():
    y = series(1000 * (1 + 0.2 * WAVE) * np.exp(0.03 * noise()) * np.select([T < 150, T < 162], [1, 0.1], 0.7))
    assert_allclose(AutoBDLM().fit(y).get_interventions()["size"], [-900, -300], rtol=0.1)
    told = AutoBDLM(interventions=[Intervention(y.index[150], y.index[161], kind="ignore")]).fit(y)
    assert told.get_interventions()["size"].iloc[-1] == pytest.approx(-300, rel=0.1)


@pytest.mark.parametrize("n", [109, 112])
def test_a_recovery_that_still_goes_on_leaves_the_intervals_wide(n):
    y = series((1000 + 5 * T) * (1 + 0.2 * WAVE) * np.exp(0.03 * noise(seed=1)))
    y.iloc[99:] *= 1 - 0.92 * np.exp(-T[:101] / 10)
    lower, upper = AutoBDLM().fit(y[:n]).predict_interval(12, coverage=0.95).to_numpy().T
    assert np.mean((lower < y[n : n + 12]) & (y[n : n + 12] < upper)) > 0.75


def test_several_past_shifts_widen_far_intervals_and_one_does_not():
    t = np.arange(400)
    levels = [np.zeros(400), 10.0 * (t >= 200), np.array([0, 10, 21, 30, 18, 28, 39])[t // 60]]
    none, one, several = (AutoBDLM(None).fit(series(100 + own + noise(400), "D")) for own in levels)
    assert width(one, [60]) < 1.25 * width(none, [60])
    # A shift of about 10 comes with a probability of 60% in that time, and of 1.5% in one step.
    assert width(several, [60]) > 20
    assert width(several, [1]) < 1.25 * width(none, [1])
