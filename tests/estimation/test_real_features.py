"""Large readings that X or the season explains, or that are frequent, are no outliers. All series are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_bdlm import (
    AutoBDLM,
    CyclicalBDLM,
    GaussianMixtureBDLM,
    LinearGrowthBDLM,
    MGPFForecaster,
    SeasonalARBDLM,
    backtest,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
robust = pytest.mark.parametrize(
    "model",
    [AutoBDLM(), SeasonalARBDLM(outliers="downweight"), CyclicalBDLM(outliers="reject")],
    ids=["auto", "downweight", "reject"],
)


def series(values, freq="D"):
    return pd.Series(values, pd.date_range("2016-01-01", periods=len(values), freq=freq), dtype=float)


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def wave(n, period=24):
    return series(10 + 3 * np.sin(2 * np.pi * np.arange(n) / period) + 0.3 * noise(n), "h")


@robust
@pytest.mark.parametrize("cuts", [[90], [40, 41, 42, 200, 201, 202], list(range(11, 390, 23))], ids=len)
def test_a_price_cut_like_earlier_ones_moves_the_forecast(model, cuts):
    price = 5 + 0.05 * noise(403, 1)
    price[[*cuts, 401]] = 3
    y = series(80 - 40 * (price - 5) + 2 * noise(403))
    X = y.to_frame("price").assign(price=price)
    model = model.clone().fit(y[:400], X=X)
    assert_allclose(model.predict(3, X=X), [80, 160, 80], atol=8)
    assert not model.outliers_.isin(y.index[cuts]).any()


@robust
@pytest.mark.parametrize("effect", [900, -100], ids=["event", "closed"])
def test_a_reading_that_a_switch_marks_is_kept(model, effect):
    marked = np.isin(np.arange(502), [100, 230, 410, 500])
    y = series(np.where(marked, 100 + effect, 100 + 3 * noise(502)))
    X = pd.DataFrame({"marked": marked}, y.index)
    assert_allclose(model.clone().fit(y[:500], X=X).predict(2, X=X), [100 + effect, 100], atol=12)


@robust
@pytest.mark.parametrize("dated", [True, False])
def test_a_peak_in_every_december_is_kept(model, dated):
    y = series(50 + 40 * (np.arange(72) % 12 == 11) + noise(72), "MS")
    model = model.clone().fit(y if dated else y.reset_index(drop=True))
    assert_allclose(model.predict([11, 12]), [50, 90], atol=4)


@pytest.mark.parametrize(
    "model",
    [AutoBDLM(), LinearGrowthBDLM(outliers="reject"), MGPFForecaster(outliers="downweight", random_state=0)],
    ids=["auto", "reject", "particles"],
)
@pytest.mark.parametrize(("share", "floor"), [(0.04, 0.0), (0.2, 0.0), (0.06, 0.5)])
def test_frequent_bursts_are_in_the_total(model, share, floor):
    rng = np.random.default_rng(2)
    y = series((rng.random(1500) < share) * (5 + rng.poisson(5, 1500)) + rng.poisson(floor, 1500))
    trusting = model.clone().set_params(outliers="keep").fit(y[:700].mask(y.index[:700] == y.index[333]))
    y.iloc[333] = -9999
    total, expected = (backtest(own, y[700:])["y_pred"].sum() for own in (model.clone().fit(y[:700]), trusting))
    assert total == pytest.approx(expected, rel=0.15)
    # Both might leave the bursts out. Even the rarest are 32 here, so their total is known to within a fifth.
    assert total == pytest.approx(y[700:].sum(), rel=0.5)


@robust
@pytest.mark.parametrize("in_y", [-9999, 0])
def test_a_logger_that_fails_in_every_column_explains_nothing(model, in_y):
    X = series(noise(524, 1), "h").to_frame("x")
    y = wave(524) + 40 + 2 * X["x"]
    truth, faults = y[500:].copy(), [50, 51, 170, 320, 470]
    y.iloc[faults], X.iloc[faults] = in_y, -9999
    model = model.clone().fit(y[:450], X=X).update(y[:500], X=X, update_params=False)
    assert (model.predict(24, X=X) - truth).abs().mean() < 0.35
    assert y.index[faults].isin(model.outliers_).all()
    assert len(model.outliers_) < 25, "the papers' rule also rejects one or two sound readings in a hundred"
    assert f"outliers {len(model.outliers_)} " in " ".join(model.summary().split())


@robust
def test_a_far_scenario_is_used_as_given_with_a_warning(model):
    X = series(noise(303, 1), "h").to_frame("x")
    y = 2 * X["x"] + 0.1 * noise(303)
    X.iloc[300] = -40
    model = model.clone().fit(y[:300], X=X)
    with pytest.warns(UserWarning, match="-40 in column 'x' of X at 2016-01-13 12:00:00"):
        forecast, table = model.predict(3, X=X), backtest(model, y, X, fh=3, alpha=0.9)
    assert forecast.iloc[0] == pytest.approx(-80, abs=2)
    assert_allclose(table["y_pred"][:3], forecast)
    assert abs(table["y_pred"][3] - y.iloc[301]) < 0.5, "once it is past and y has denied it, it does no harm"


def test_a_first_jump_in_x_that_y_bears_out_is_learned_from():
    X = series(noise(340, 1), "h").to_frame("x")
    X.iloc[320:] += 30
    y = 20 + 2 * X["x"] + 0.1 * noise(340)
    model = SeasonalARBDLM(outliers="downweight").fit(y[:300], X=X).update(y[:330], X=X, update_params=False)
    assert_allclose(model.predict(10, X=X), y[330:], atol=0.5)
    assert not model.outliers_.isin(y.index[320:]).any()


def test_many_outliers_warn_in_fit_and_in_update():
    y = wave(800)
    faulty = y.mask(np.random.default_rng(0).random(800) < 0.12, -9999)
    with pytest.warns(UserWarning, match="over 7% of its readings set aside"):
        model = SeasonalARBDLM(outliers="downweight").fit(faulty[:776])
    assert (model.predict(24) - y[776:]).abs().mean() < 0.35
    with pytest.warns(UserWarning, match="over 7% of its recent readings"):
        SeasonalARBDLM(outliers="downweight").fit(y[:300]).update(faulty[300:], update_params=False)


def test_outliers_of_a_panel_and_of_rows_that_are_no_longer_kept():
    y = wave(200)
    frame = pd.DataFrame({"a": y.mask(np.arange(200) == 70, -500), "b": y.mask(np.arange(200) == 90, -500)})
    found = SeasonalARBDLM(outliers="downweight", max_history=10).fit(frame).outliers_
    assert {("a", y.index[70]), ("b", y.index[90])} <= set(found)
    assert ("b", y.index[70]) not in found
    assert not len(SeasonalARBDLM().fit(frame).outliers_)


@pytest.mark.parametrize("when", [120, 310], ids=["training", "later"])
def test_mixture_errors_follow_a_lasting_shift(when):
    y = wave(384) + 5 * (np.arange(384) % 29 == 0) + 40 * (np.arange(384) >= when)
    model = GaussianMixtureBDLM().fit(y[:300]).update(y[:360], update_params=False)
    assert (model.predict(24) - y[360:]).abs().median() < 0.6


def test_wild_training_values_do_not_move_a_mixture():
    y = wave(324)
    with pytest.warns(UserWarning, match="look like faults"):
        model = GaussianMixtureBDLM().fit(y[:300].mask(np.arange(300) % 25 == 7, -9999))
    assert (model.predict(24) - y[300:]).abs().mean() < 0.35


@pytest.mark.parametrize("model", [CyclicalBDLM(), CyclicalBDLM(level=False), CyclicalBDLM(discount=0.999)], ids=repr)
def test_a_long_cycle_is_kept(model):
    y = wave(2200, period=200).reset_index(drop=True)
    model = model.clone().fit(y[:2000])
    assert model.sp_ == 200
    assert (model.predict(200) - y[2000:]).abs().mean() < 0.4
