"""Discount factors: the textbook recursion where that is safe, and no divergence where it is not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_bdlm import BDLM, CyclicalBDLM, Fourier, Regression, SeasonalARBDLM, Trend


def noise(n):
    return pd.Series(np.random.default_rng(0).normal(size=n))


def test_linear_trend_follows_the_textbook_with_noise_held_through_gaps():
    y = noise(30).cumsum()
    y[[7, 8, 9, 20]] = np.nan
    G, a, R, W = np.array([[1.0, 1], [0, 1]]), np.zeros(2), np.diag([9.0, 2]), None
    means, variances = [], []
    for reading in [*y, *[np.nan] * 10]:
        means.append(a[0])
        variances.append(R[0, 0] + 0.5)
        if np.isfinite(reading):
            gain = R[0] / variances[-1]
            a, R = a + gain * (reading - a[0]), R - np.outer(gain, gain) * variances[-1]
            W = (1 / 0.9 - 1) * G @ R @ G.T
        a, R = G @ a, G @ R @ G.T + W
    model = BDLM([("trend", Trend(1))], obs_var=0.5, discount=0.9, prior_mean=0, prior_cov=[9, 2]).fit(y)
    assert_allclose(model.predict(list(range(-29, 11))), means, atol=1e-10)
    assert_allclose(model.predict_var(list(range(-29, 11)))[0], variances)


def test_variance_grows_linearly_through_a_gap():
    model = BDLM([("level", Trend())], obs_var=1, discount=0.95).fit(noise(100))
    C, far = model.state_cov_[0, 0], model.predict_var([501]).iloc[0, 0]
    assert far == pytest.approx(1 + C * (1 + 501 * (1 / 0.95 - 1)))
    model.update(pd.Series(np.nan, range(100, 600)), update_params=False)
    assert model.predict_var(1).iloc[0, 0] == pytest.approx(far)


@pytest.mark.parametrize(
    ("degree", "period", "discounts", "n"),
    [
        (1, 12, (0.95, 0.95), 3000),
        (1, 52, (0.9, 0.9), 3000),
        (1, 365.25, (0.98, 0.98), 3000),
        (1, 365.25, (0.98, 0.99), 6000),
        (1, 365.25, (0.95, 0.999), 30000),
        (1, 365.25, (0.95, 1), 30000),
        (1, 8766, (0.999, 0.999), 60000),
        (1, 8766, (0.9, 0.9), 60000),
        (3, 365.25, (0.98, 0.999), 30000),
    ],
)
def test_slow_harmonics_do_not_blow_up(degree, period, discounts, n):
    components = [("trend", Trend(degree, discount=discounts[0])), ("wave", Fourier(period, 1, discount=discounts[1]))]
    model = BDLM(components, obs_var=1, prior_mean=0, prior_cov=1).fit(noise(n))
    # One discount on the whole matrix settles at Q / V = δ to the power of minus the number of states.
    assert 1 < model.predict_var(1).iloc[0, 0] < 1.01 * min(discounts) ** -(degree + 3)


@pytest.mark.parametrize("stuck_at", [0.0, 1.0])
@pytest.mark.parametrize("discounts", [(0.95, 0.95), (0.95, 0.99), (0.99, 0.95)])
def test_a_stuck_regressor_stays_bounded_and_works_when_it_moves(stuck_at, discounts):
    x = np.concatenate([noise(50), np.full(20000, stuck_at), np.full(5, stuck_at + 1)])
    y, X = 2 * x + noise(len(x))[::-1].to_numpy(), pd.DataFrame({"x": x})
    components = [("level", Trend(discount=discounts[0])), ("x", Regression(discount=discounts[1]))]
    model = BDLM(components, obs_var=1).fit(pd.Series(y)[:50], X=X)
    model.update(pd.Series(y)[50:-6], X=X, update_params=False)
    assert 1 < model.predict_var(1, X=X).iloc[0, 0] < 1.2  # V is 1
    assert 0 < model.state_cov_[1, 1] < 1e5
    model.update(pd.Series(y)[:-1], X=X, update_params=False)
    assert model.predict(1, X=X).iloc[0] == pytest.approx(2 * x[-1], abs=2)


@pytest.mark.parametrize("discount", [0.8, 0.95])
def test_a_discounted_level_beside_discounted_factors_stays_calibrated(discount):
    y = noise(30000) + np.sin(np.arange(30000) * np.pi / 12)
    model = CyclicalBDLM(24, ar_order=0, obs_var=1.0, discount=discount).fit(y[:240]).update(y, update_params=False)
    assert 1 < model.predict_var(1).iloc[0, 0] < 2


def test_defaults_stay_bounded_on_years_of_three_periods():
    t = np.arange(3 * 8766)
    y = noise(len(t)) + sum(np.sin(2 * np.pi * t / period) for period in (24, 168, 8766))
    model = SeasonalARBDLM([24, 168, 8766], n_harmonics=1, ar_order=1, estimation_window=2000).fit(y)
    assert model.predict_var(1).iloc[0, 0] == pytest.approx(1, rel=0.4)
