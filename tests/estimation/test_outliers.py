"""Faults do not wreck the state, and lasting shifts are followed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from zoo import ALL, LINEAR, PERIOD, each, make, one_step, quantiles, simulate

from sktime_bdlm import AutoBDLM, GaussianMixtureBDLM, SeasonalARBDLM, backtest

ROBUST = [name for name, model in ALL.items() if "outliers" in model.get_params(deep=False)]
# The published recipes take their variances from the raw history, and the particle models their trend.
ADAPTIVE = [name for name in ROBUST if name in LINEAR and "published" not in name and name != "mixture_prior"]
y, X = simulate(200)


def spread(bounds):
    """The width of a clean forecast, as a tolerance. One as wide as the whole series would let anything pass."""
    assert 0 < np.ptp(bounds) < np.ptp(y)
    return np.ptp(bounds)


def with_fault(frame, position):
    frame = frame.copy()
    frame.iloc[position] = -9999
    return frame


@each(ROBUST)
@pytest.mark.parametrize("position", [0, 60, 149, 170], ids=["first", "training", "last", "later"])
def test_a_fault_in_y_is_forgotten_within_a_cycle(name, position):
    clean, faulty = (make(name, outliers="downweight").fit(series[:150]) for series in (y, with_fault(y, position)))
    end = max(position + PERIOD, 151)
    expected = quantiles(clean.update(y[:end], update_params=False), [1])
    result = quantiles(faulty.update(with_fault(y, position)[:end], update_params=False), [1])
    assert_allclose(result, expected, atol=0.25 * spread(expected))


@pytest.mark.parametrize("name", ["bdlm", "seasonal_ar", "cyclical", "fourier", "mixture_errors"])
@pytest.mark.parametrize("position", [0, 60, 170], ids=["first", "training", "later"])
def test_a_fault_in_x_does_not_poison_the_regression(name, position):
    clean, faulty = (
        make(name, outliers="downweight").fit(y[:150], X=x).update(y[:176], X=x, update_params=False)
        for x in (X, with_fault(X, position))
    )
    expected = quantiles(clean, X=X)
    assert_allclose(quantiles(faulty, X=X), expected, atol=0.15 * spread(expected[0]))


@each(ROBUST)
@pytest.mark.parametrize("outliers", ["downweight", "reject"])
def test_a_dropout_is_passed_over_and_a_new_level_is_followed(name, outliers):
    later = y[150:].copy()
    later.iloc[5:8] = [-50, -150, -25]
    later.iloc[8:] += 60
    means, _ = one_step(make(name, outliers=outliers).fit(y[:150]), later)
    assert np.abs(means[5:9] - y.iloc[155:159]).max() < 20, "the readings were 80 to 200 out"
    assert np.abs(means[20:] - later[20:]).max() < 15


@each(ADAPTIVE)
def test_a_shift_in_training_does_not_inflate_the_forecast(name):
    shifted = y + 100 * (np.arange(len(y)) >= 100)
    expected = quantiles(make(name, outliers="downweight").fit(y), [1]) + 100
    assert_allclose(
        quantiles(make(name, outliers="downweight").fit(shifted), [1]), expected, atol=0.3 * spread(expected)
    )


@each(ROBUST)
def test_a_declared_jump_is_followed_at_once_and_changes_no_earlier_forecast(name):
    later = y[150:] + 40 * (np.arange(50) >= 20)
    declared, plain = (
        one_step(make(name, interventions=times).fit(y[:150]), later)[0] for times in ([str(y.index[170])], None)
    )
    assert_allclose(declared[:20], plain[:20], rtol=1e-6)
    assert np.abs(declared[21:] - later[21:]).max() < 15


def test_downweighting_leaves_clean_data_almost_alone():
    series = pd.Series(np.random.default_rng(0).normal(size=2000))
    kept, weighed = (make("linear_growth", outliers=rule).fit(series) for rule in ("keep", "downweight"))
    assert_allclose(quantiles(weighed), quantiles(kept), atol=0.03)


@pytest.mark.parametrize("model", [AutoBDLM(), SeasonalARBDLM(outliers="downweight")], ids=["auto", "seasonal"])
def test_a_long_dropout_in_training_changes_little(model):
    clean, faulty = (model.clone().fit(series) for series in (y, with_fault(y, slice(100, 112))))
    assert faulty.sp_ == PERIOD
    assert_allclose(quantiles(faulty), quantiles(clean), atol=0.15 * spread(quantiles(clean)[0]))


@pytest.mark.parametrize("model", [AutoBDLM(), SeasonalARBDLM(outliers="downweight")], ids=["auto", "seasonal"])
def test_a_coarse_quiet_sensor_keeps_a_variance(model):
    coarse = pd.Series((50 + 0.25 * np.random.default_rng(0).normal(size=500)).round())
    assert 0.5 < model.clone().fit(coarse).predict_var(1).iloc[0, 0] / coarse.var() < 6


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_mixture_errors_stay_bounded_on_pulses(seed, noise):
    rng = np.random.default_rng(seed)
    pulses = pd.Series(10.0 * (rng.random(500) < 0.05) + rng.normal(0, noise, 500))
    assert backtest(GaussianMixtureBDLM().fit(pulses[:300]), pulses)["y_pred"].between(-2, 3).all()


def test_a_constant_sensor_is_named():
    with pytest.warns(UserWarning, match="'stuck' is constant"):
        make("fourier").fit(pd.DataFrame({"live": y, "stuck": 3.0}))
