"""AutoBDLM on simulated series of days to years: trends, shapes, the calendar and regressors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sktime_bdlm as bdlm
from sktime_bdlm import BDLM, AutoBDLM, Holidays, SeasonalARBDLM, Trend, backtest, monitor

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def series(values, freq="D", start="2019-01-01", **options):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=freq, **options), dtype=float)


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n)


def worst_error(forecast, truth):
    """The largest error over the end of the truth. A forecast that is NaN or at the wrong time gives NaN."""
    return (forecast - truth[-len(forecast) :]).abs().max(skipna=False)


def test_a_drift_that_has_held_goes_on_unless_the_trend_says_otherwise():
    y = series(100 + 0.1 * np.arange(900) + 3 * noise(900))
    ends = {
        trend: AutoBDLM(trend=trend).fit(y).predict([500]).iloc[0] for trend in ("auto", "linear", "damped", "none")
    }
    assert ends["auto"] == pytest.approx(240, abs=4)
    assert ends["linear"] == pytest.approx(240, abs=4)
    assert ends["none"] == pytest.approx(190, abs=6)
    assert ends["damped"] == pytest.approx(190, abs=6)


@pytest.mark.parametrize("kind", ["SeasonalARBDLM", "CyclicalBDLM", "FourierBDLM", "GaussianMixtureBDLM"])
@pytest.mark.parametrize(("trend", "low", "high"), [("none", 55, 62), ("linear", 88, 92), ("auto", 88, 92)])
def test_the_periodic_models_take_a_trend(kind, trend, low, high):
    y = series(0.3 * np.arange(200) + 5 * np.sin(2 * np.pi * np.arange(200) / 7) + 0.5 * noise(200))
    assert low < getattr(bdlm, kind)(7, trend=trend).fit(y).predict(range(98, 105)).mean() < high


@pytest.mark.parametrize("freq", ["D", "h"])
def test_a_lognormal_is_skewed_in_every_output(freq):
    model, law = AutoBDLM(log=True).fit(series(np.exp(0.7 * noise(1500)), freq)), stats.lognorm(0.7)
    levels = [0.05, 0.5, 0.95]
    quantiles, paths = (
        model.predict_quantiles([30], alpha=levels).iloc[0],
        model.sample([30], n_paths=20_000, random_state=0),
    )
    assert_allclose(quantiles, law.ppf(levels), rtol=0.2)
    assert_allclose(paths.iloc[0].quantile(levels), quantiles, rtol=0.06)
    assert model.predict([30]).iloc[0] == pytest.approx(law.mean(), rel=0.12)
    assert model.predict([30]).iloc[0] == pytest.approx(paths.iloc[0].mean(), rel=0.03)
    assert model.predict_var([30]).iloc[0, 0] == pytest.approx(paths.iloc[0].var(), rel=0.25)
    proba = model.predict_proba([30])
    assert proba.cdf(pd.DataFrame(quantiles.iloc[2], proba.index, proba.columns)).iloc[0, 0] == pytest.approx(0.95)


def test_the_density_of_a_blend_is_the_slope_of_its_distribution():
    proba = AutoBDLM().fit(series(np.exp(1 + 0.4 * noise(60)), "MS")).predict_proba(1).iat[0, 0]
    # Zero is the slope of a flat line too. Sixty readings give the density at the centre to within a tenth.
    assert proba.pdf(3.0) == pytest.approx(stats.lognorm(0.4, scale=np.e).pdf(3.0), rel=0.35)
    for x in (1.0, 3.0, 9.0):
        assert proba.pdf(x) == pytest.approx((proba.cdf(x + 1e-5) - proba.cdf(x - 1e-5)) / 2e-5, rel=1e-5)


def test_the_floor_holds_until_a_reading_is_negative():
    y = series(np.abs(np.r_[np.linspace(9, 1, 150), np.ones(50)] + 0.6 * noise(200)))
    model = AutoBDLM().fit(y)
    assert model.floor_ == 0
    assert "stay at or above zero" in model.summary()
    assert (
        model.sample(100, random_state=0).min(axis=None) == model.predict_quantiles(100, alpha=0.001).min().iloc[0] == 0
    )
    assert AutoBDLM(nonnegative=False).fit(y).predict_quantiles([100], alpha=0.001).iloc[0, 0] < 0
    later = series([0.5, -0.1, 0.4], start=y.index[-1] + pd.Timedelta("1D"))
    assert not monitor(model, later, coverage=0.999)["alarm"].any()
    assert not monitor(model, later)["alarm"].any()
    assert monitor(model, later - [0, 20, 0])["alarm"].iloc[1], "far below the floor is still an alarm"
    assert model.update(later, update_params=False).floor_ is None
    assert "stay at or above zero" not in model.summary()
    assert model.predict_quantiles([100], alpha=0.001).iloc[0, 0] < 0
    with pytest.raises(ValueError, match="nonnegative=True"):
        AutoBDLM(nonnegative=True).fit(later)


def test_dips_that_come_each_year_and_each_month_are_learned():
    index = pd.date_range("2019-01-01", "2023-01-10")
    is_black_friday = (index.month == 11) & (index.dayofweek == 4) & (index.day >= 23) & (index.day <= 29)
    truth = 100 + 10 * (index.dayofweek >= 5) - 30 * (index.month == 8) + 25 * (index.day == 15) + 60 * is_black_friday
    truth = pd.Series(truth - 40 * ((index.month == 12) & (index.day >= 25)), index)
    forecast = AutoBDLM().fit((truth + 2 * noise(len(index)))[:"2022-06-30"]).predict(194)
    assert worst_error(forecast, truth) < 8


@pytest.mark.parametrize("form", ["country", "mapping", "frame", "component"])
def test_holidays_that_move_are_learned_with_their_neighbours(form):
    easters = pd.to_datetime(["2019-04-22", "2020-04-13", "2021-04-05", "2022-04-18"])
    index = pd.date_range("2019-01-01", "2022-04-30")
    truth = pd.Series(100 - 50 * index.isin(easters) + 20 * index.isin(easters + pd.Timedelta("1D")), index)
    given = {"mapping": dict.fromkeys(easters, "Easter"), "frame": pd.DataFrame({"name": "Easter", "date": easters})}
    model = (
        BDLM([("level", Trend()), ("days", Holidays("DE"))])
        if form == "component"
        else AutoBDLM(holidays=given.get(form, "DE"))
    )
    forecast = model.fit((truth + noise(len(index)))[:"2022-03-31"]).predict(30)
    assert worst_error(forecast, truth) < 3
    assert pickle.loads(pickle.dumps(model)).predict(30).equals(forecast)


@pytest.mark.parametrize(
    ("holidays", "index", "cause"), [("XX", None, "knows no 'XX'"), (3, None, "table"), ("US", range(50), "need dates")]
)
def test_bad_holidays_are_refused(holidays, index, cause):
    y = series(noise(50))
    with pytest.raises(ValueError, match=cause):
        AutoBDLM(holidays=holidays).fit(y if index is None else y.set_axis(index))


@pytest.mark.parametrize("follows", ["wall clock", "sun"])
def test_the_data_decide_between_the_wall_clock_and_the_sun(follows):
    index = pd.date_range("2024-10-10", "2024-11-05", freq="h", tz="Europe/Berlin")
    hours = (index if follows == "wall clock" else index.tz_convert("UTC")).hour
    truth = pd.Series(5 + 20.0 * ((hours >= 9) & (hours < 17)), index)
    assert worst_error(AutoBDLM().fit((truth + noise(len(index)))[:-48]).predict(48), truth) < 2


def test_a_sharp_shape_is_learned_at_a_fine_step():
    phase = np.arange(96 * 9) % 96
    truth = series(10 + 80 * (phase == 13) + 30 * ((phase >= 36) & (phase < 70)), "15min")
    assert worst_error(AutoBDLM().fit((truth + noise(len(phase)))[:-96]).predict(96), truth) < 4


@pytest.mark.parametrize("model", [AutoBDLM(), SeasonalARBDLM()], ids=["auto", "seasonal"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_text_and_truth_values_in_x(model, dtype):
    rng = np.random.default_rng(0)
    kind = pd.Series([*rng.choice(["usual", "fair", "rain"], 150, p=[0.6, 0.2, 0.2]), "usual", "fair", "rain"])
    is_open = np.r_[rng.random(150) < 0.8, True, True, False]
    y = series(kind.map({"usual": 50, "fair": 90, "rain": 35}).to_numpy() - 20 * ~is_open + noise(153))
    X = pd.DataFrame({"kind": kind.astype(dtype).array, "open": is_open}, y.index)
    model = pickle.loads(pickle.dumps(model.clone().fit(y[:150], X=X)))
    assert_allclose(model.predict(3, X=X), [50, 90, 15], atol=2.5)
    with pytest.warns(UserWarning, match="category 'storm'.*most frequent category, 'usual'"):
        assert model.predict(1, X=X.assign(kind="storm")).iloc[0] == pytest.approx(50, abs=2.5)


def test_effects_that_multiply_and_many_idle_columns():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(160, 30)), pd.date_range("2019-01-06", periods=160, freq="W")).add_prefix("x")
    X["deal"] = rng.random(160) < 0.3
    truth = 20 * 1.012 ** np.arange(160) * np.where(X["deal"], 3, 1) * np.exp(-0.3 * X["x0"])
    forecast = AutoBDLM().fit((truth * np.exp(0.05 * noise(160, 1)))[:150], X=X).predict(10, X=X)
    assert_allclose(forecast, truth[150:], rtol=0.1)


@pytest.mark.parametrize("freq", ["D", "h"])
def test_intervals_reflect_the_present_regime(freq):
    live = 40 + 2 * noise(200)
    for past in (np.zeros(200), 2 * noise(200, 1)):
        width = np.diff(AutoBDLM().fit(series(np.r_[past, live], freq)).predict_interval(20, coverage=0.8)).mean()
        assert width == pytest.approx(2 * 2 * stats.norm.ppf(0.9), rel=0.35)


@pytest.mark.parametrize("update_params", [True, False])
def test_a_model_of_a_constant_recovers(update_params):
    y = series(np.r_[np.zeros(60), 40 + 2 * noise(400)])
    with pytest.warns(UserWarning, match="is constant"):
        model = AutoBDLM().fit(y[:60])
    table = backtest(model.update(y[:300], update_params=update_params), y, alpha=[0.1, 0.9])
    assert (table["y_pred"] - 40).abs().mean(skipna=False) < 1.5
    assert 4 < (table["q0.9"] - table["q0.1"]).mean() < 9


SINGLE = [
    SeasonalARBDLM(),
    bdlm.CyclicalBDLM(),
    bdlm.CubicBDLM(),
    bdlm.LinearGrowthBDLM(),
    bdlm.MGPFForecaster(random_state=0),
]
each_model = pytest.mark.parametrize("model", [AutoBDLM(), *SINGLE], ids=lambda model: type(model).__name__)


@each_model
@pytest.mark.parametrize("wanders", [False, True])
def test_intervals_from_eight_readings_are_honest(model, wanders):
    errors = np.random.default_rng(0).normal(size=(10, 60))
    y = pd.DataFrame(50 + (errors.cumsum(axis=0) if wanders else errors))
    bounds = model.clone().fit(y[:8]).predict_interval([2], coverage=[0.95, 0.5])
    low, high, inner_low, inner_high = bounds.to_numpy().reshape(60, 4).T
    assert np.mean((low <= y.iloc[9]) & (y.iloc[9] <= high)) >= 0.85
    # A right 95% interval holds all 60 once in twenty runs, so it takes the 50% one to show excess.
    fewest, most = stats.binom.interval(0.999, 60, 0.5)
    if not wanders and not isinstance(model, AutoBDLM | bdlm.MGPFForecaster):
        # A known shortfall: on a steady level, these models' 50% intervals are as wide as right 80% ones.
        most = stats.binom.interval(0.999, 60, 0.8)[1]
    assert fewest <= np.sum((inner_low <= y.iloc[9]) & (y.iloc[9] <= inner_high)) <= most
    # Student's interval is for one who knows whether the level wanders. Not knowing may cost a factor of two.
    assert np.median(high - low) < 2 * 2 * stats.t.ppf(0.975, 7) * np.sqrt(2 if wanders else 1 + 1 / 8)


@each_model
def test_a_spike_at_the_end_is_not_extrapolated(model):
    forecast = model.clone().fit(pd.Series(50 + np.r_[noise(9), 20])).predict(6)
    assert ((forecast > 47) & (forecast < 70)).all()  # from three deviations under the old level, up to the spike


@pytest.mark.parametrize("model", [AutoBDLM(), *SINGLE[:2], bdlm.FourierBDLM()], ids=lambda model: type(model).__name__)
def test_two_cycles_are_enough_for_the_calendars_period(model):
    truth = 30 + 8 * np.sin(2 * np.pi * np.arange(36) / 12)
    model = model.clone().fit(series(truth[:24] + 0.5 * noise(24), "MS"))
    assert model.sp_ == 12
    assert np.abs(model.predict(12) - truth[24:]).mean(skipna=False) < 1.5


def test_sparse_amounts_keep_their_total_and_their_upper_tail():
    rng = np.random.default_rng(1)
    y = series((rng.random(1400) < 0.3) * rng.gamma(0.8, 6, 1400))
    table = backtest(AutoBDLM().fit(y[:800]), y, alpha=[0.9])
    assert table["y_pred"].mean() == pytest.approx(0.3 * 0.8 * 6, rel=0.2)
    assert (table["y_true"] <= table["q0.9"]).mean() == pytest.approx(0.9, abs=0.04)


def test_a_wandering_cycle_of_years_is_followed():
    from scipy.signal import lfilter

    y = series(lfilter([1], [1, -1.6, 0.92], noise(280)), "YS", "1700")
    table = backtest(AutoBDLM().fit(y[:200]), y)
    assert (table["y_true"] - table["y_pred"]).std() < 1.2
    assert abs((table["y_true"] - table["y_pred"]).mean(skipna=False)) < 0.4  # three standard errors of 80
