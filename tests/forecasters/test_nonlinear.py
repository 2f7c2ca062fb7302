"""The particle and MCMC filters against the Kalman filter and against a filter on a dense grid."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from zoo import one_step

from sktime_bdlm import BDLM, MCMCForecaster, MGPFForecaster, Trend, backtest
from sktime_bdlm.datasets import load_i39_stress

I39 = load_i39_stress()
SAMPLERS = {
    "mgpf": MGPFForecaster,
    "mgpf_unregrouped": partial(MGPFForecaster, regroup=False),
    "short_chains": partial(MCMCForecaster, algorithm=2, proposal="walk"),
    "long_chain": partial(MCMCForecaster, algorithm=3, proposal="walk"),
    "mixed_proposals": MCMCForecaster,
}
every_sampler = pytest.mark.parametrize("sampler", SAMPLERS)


def grid_filter(g, y, V, W, weights, means, variances, first_t, grid):
    """Each reading's predictive mean, variance and log-density."""
    mass = np.dot(weights, stats.norm.pdf(grid, np.c_[means], np.sqrt(np.c_[variances])))
    results = []
    for t, reading in enumerate(y, first_t):
        mass /= mass.sum()
        likelihood, mean = np.nan_to_num(stats.norm.pdf(reading, grid, np.sqrt(V)), nan=1), mass @ grid
        results.append([mean, mass @ (grid - mean) ** 2 + V, np.log(mass @ likelihood)])
        mass = stats.norm.pdf(grid[:, None], g(grid, t), np.sqrt(W)) @ (mass * likelihood)
    return np.array(results).T


def test_the_published_recipe_on_i39():
    model = MGPFForecaster.as_published(n_components=1, random_state=0).fit(I39.loc[:70])
    assert_allclose(model.trend_coef_, [-0.000799743, 0.0837084, 21.73858], rtol=1e-6)
    assert_allclose([model.obs_var_, model.state_var_], [2.4347, 2.0847], atol=1e-4)
    assert_allclose([model.prior_mean_[0], model.prior_cov_[0]], [23.375, 2.502], atol=1e-3)


@pytest.mark.parametrize("t", [1, 30, 51, 53, 70, 200])
def test_the_state_equation_follows_the_quadratic_on_both_branches(t):
    model = MGPFForecaster.as_published().fit(I39.loc[:70])
    (a, *_), g, h = model.trend_coef_, model.transition_, np.poly1d(model.trend_coef_)
    assert g(np.array([h(t)]), t) == pytest.approx(h(t + 1), abs=1e-9)
    assert g(np.array([30.0]), t) == pytest.approx(30 + a), "beyond the vertex the root is clipped"


@every_sampler
def test_the_dense_grid_values_on_i39(sampler):
    known = {"obs_var": 2.4347, "state_var": 2.0847, "prior_mean": 23.334, "prior_cov": 4.698}
    model = SAMPLERS[sampler](**known, filter_history=False, n_particles=40_000, random_state=0).fit(I39.loc[:70])
    f = [23.334, 27.159, 23.766, 23.219, 22.390, 21.559, 20.775, 21.881, 22.107, 23.936, 24.547, 24.095]
    Q = [7.133, 6.109, 6.057, 6.056, 6.051, 6.036, 6.022, 6.038, 6.043, 6.042, 6.018, 6.031]
    y, grid = [np.nan, *I39.loc[71:]], np.linspace(8, 40, 801)
    exact = grid_filter(model.transition_, y, 2.4347, 2.0847, [1], [23.375], [2.502], 70, grid)
    assert_allclose(exact[:2, 1:], [f, Q], atol=3e-3)
    means, variances = one_step(model, I39.loc[71:])
    assert_allclose(means, f, atol=0.05)
    assert_allclose(variances, Q, atol=0.08)


@every_sampler
@pytest.mark.parametrize("noise", [{"state_var": 0.5}, {"discount": 0.7}], ids=["variance", "discount"])
def test_a_linear_transition_converges_to_the_kalman_filter(sampler, noise):
    y = I39.copy()
    y.iloc[[8, 9, 15]] = np.nan
    known = {"obs_var": 3.0, "prior_mean": 22.0, "prior_cov": 4.0, **noise}
    kalman = BDLM([("level", Trend())], **known).fit(y.loc[:1])
    exact = np.array(one_step(kalman, y.loc[2:20]))

    def error(n):
        model = SAMPLERS[sampler](lambda states, t: states, n_particles=n, random_state=0, **known).fit(y.loc[:1])
        return np.sqrt(np.mean((one_step(model, y.loc[2:20]) - exact) ** 2))

    few, many = error(200), error(20_000)
    assert many < 0.05
    assert 4 < few / many < 25, "a hundred times the sample should give about a tenth of the error"


@pytest.mark.parametrize("sampler", ["mgpf", "short_chains", "long_chain", "mixed_proposals"])
def test_a_strongly_nonlinear_model_matches_a_dense_grid(sampler):
    def g(states, t):
        return 0.5 * states + 25 * states / (1 + states**2) + 8 * np.cos(1.2 * t)

    rng, state, y = np.random.default_rng(2), 1.0, []
    for t in range(1, 16):
        y.append(state + rng.normal(0, 4))
        state = g(state, t) + rng.normal(0, 1)
    prior = {"prior_weights": [0.4, 0.6], "prior_mean": [-3, 2], "prior_cov": [0.5, 1]}
    f, Q, log_density = grid_filter(g, y, 16, 1, *prior.values(), 1, np.linspace(-30, 30, 1501))
    model = SAMPLERS[sampler](g, obs_var=16, state_var=1, n_particles=40_000, random_state=0, **prior)
    table = backtest(model.fit(pd.Series(y[:1])), pd.Series(y))
    assert_allclose(table["y_pred"], f[1:], atol=0.15)
    assert_allclose(table["variance"], Q[1:], rtol=0.04)
    assert_allclose(table["log_density"], log_density[1:], atol=0.03)
    assert np.abs(stats.norm.logpdf(y, f, np.sqrt(Q)) - log_density).max() > 0.15, "a normal would not do"


def test_fixed_components_carry_two_peaks_through_a_bent_transition():
    def g(states, t):
        return 4 * np.tanh(states / 2)

    y, prior = [0.5, -1.0, 2.0, 0.3], {"prior_weights": [0.4, 0.6], "prior_mean": [-3, 3], "prior_cov": [0.3, 0.3]}
    f, Q, _ = grid_filter(g, y, 16, 0.2, *prior.values(), 1, np.linspace(-10, 10, 801))
    model = MGPFForecaster(g, regroup=False, obs_var=16, state_var=0.2, n_particles=50_000, random_state=0, **prior)
    assert_allclose(one_step(model.fit(pd.Series(y[:1])), pd.Series(y)[1:]), [f[1:], Q[1:]], rtol=0.01, atol=0.03)


@every_sampler
def test_a_wild_reading_leaves_them_finite_and_they_recover(sampler):
    model = SAMPLERS[sampler](obs_var=2.4, state_var=2.1, n_particles=200, random_state=0).fit(I39.loc[:50])
    later = I39.loc[51:].copy()
    later.iloc[0] += 50 * np.sqrt(model.predict_var(1).iloc[0, 0])
    f, Q = one_step(model, later)
    assert np.isfinite([f, Q]).all()
    assert f[-1] == pytest.approx(24, abs=3)


def test_variances_are_learned():
    rng, states = np.random.default_rng(0), [0.0]

    def g(states, t):
        return 0.9 * states + np.sin(states)

    for t in range(999):
        states.append(g(states[-1], t) + rng.normal(0, 0.7))
    model = MGPFForecaster(g, n_particles=50, random_state=0).fit(pd.Series(states + rng.normal(0, 0.5, 1000)))
    assert_allclose([model.obs_var_, model.state_var_], [0.25, 0.49], rtol=0.25)


def test_the_acceptance_rate_is_that_of_a_normal_random_walk():
    """A walk of σ times the target's deviation is accepted at the rate (2/π) arctan(2/σ)."""
    known = {"obs_var": 1.0, "state_var": 0.0, "prior_mean": 0.0, "prior_cov": 3.0, "proposal": "walk"}
    model = MCMCForecaster(lambda states, t: states, n_particles=20_000, random_state=0, **known).fit(pd.Series([1.0]))
    assert model.acceptance_rate_ == pytest.approx(2 / np.pi * np.arctan(2 / 2), abs=0.01)


@pytest.mark.parametrize(
    ("transition", "message"), [(lambda states, t: 1.0, "one value for each"), (lambda s, t: s * np.nan, "not finite")]
)
def test_a_broken_transition_is_named(transition, message):
    with pytest.raises(ValueError, match=message):
        MGPFForecaster(transition).fit(I39)


def test_damping_widens_the_forecast_by_the_trend_that_it_holds_back():
    y = pd.Series(0.1 * np.arange(272) + np.random.default_rng(0).normal(0, 0.5, 272))
    low, high = MGPFForecaster(random_state=0).fit(y[:200]).predict_interval([72], coverage=0.95).iloc[0]
    assert y[271] - 30 < low < y[271] < high < y[271] + 15  # the centre may lag by the 7.2 that is held back
