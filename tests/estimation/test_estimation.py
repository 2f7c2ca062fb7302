"""The gradient, EM, and the choice of periods and orders."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, signal
from zoo import PERIOD, each, make, quantiles, simulate

from sktime_bdlm import BDLM, Autoregressive, Cycle, CyclicalBDLM, Fourier, Regression, SeasonalARBDLM, Trend
from sktime_bdlm.components.autoregression import from_partial, stationary_cov, to_partial
from sktime_bdlm.components.events import edges_of
from sktime_bdlm.estimation.periods import find_periods
from sktime_bdlm.estimation.training import Training


def learner_and_model(forecaster, y, X=None):
    panel = forecaster.fit(y, X=X)._panel
    (track,) = panel.tracks.values()
    model, learner = track.start.model, Training(forecaster._settings(track.rows, panel.clock), track.rows).learner()
    # Estimation sees an event as a vague shock, without a state for its size.
    events = tuple(edge.announced() for edge in edges_of(model.sized_events.values()))
    return learner, replace(model, blocks=tuple(block for block in model.blocks if block.n_stated), events=events)


def autoregression(coef, n, seed=0):
    return signal.lfilter([1], [1, *-np.array(coef)], np.random.default_rng(seed).normal(size=n + 100))[100:]


@pytest.mark.parametrize("prior", [{}, {"prior_mean": 1.0, "prior_cov": 30.0}])
def test_gradient_matches_finite_differences(prior):
    y, X = simulate(80)
    offsets = pd.to_timedelta(np.random.default_rng(0).integers(-40, 40, 80), "min")
    kept = np.delete(np.argsort(y.index + offsets), [5, 20, 21, 22, 50])
    y, X = (frame.set_axis(y.index + offsets).iloc[kept] for frame in (y, X))
    components = [
        ("trend", Trend(1)),
        ("slow", Autoregressive(1)),
        ("wave", Fourier([PERIOD, 17.5], 2, shrink=True)),
        ("cycle", Cycle(4)),
        ("regression", Regression(x_lags=1, shrink=True)),
        ("fast", Autoregressive(3)),
    ]
    learner, model = learner_and_model(BDLM(components, step="1h", interventions=[y.index[40]], **prior), y, X)
    likelihood = learner.likelihood(model)
    parameters = likelihood.parameters
    x = parameters.start() + np.random.default_rng(1).normal(0, 0.2, len(parameters))

    def plain(x):
        return likelihood.terms(parameters.apply(parameters.decode(x)[0]))[0].sum()

    values, jacobian = parameters.decode(x)
    height, gradient, _ = likelihood.evaluate(values)
    assert height == pytest.approx(plain(x), abs=1e-6)
    numerical = [(plain(x + h) - plain(x - h)) / 2e-3 for h in 1e-3 * np.eye(len(x))]
    assert_allclose(np.concatenate([gradient.variances, gradient.coef]) @ jacobian, numerical, rtol=1e-3, atol=2e-4)


def test_partial_autocorrelations_and_stationary_covariance():
    partial = np.array([0.9, -0.5, 0.3, 0.7])
    coef, _ = from_partial(partial)
    assert_allclose(sm.tsa.ArmaProcess([1, *-coef]).pacf(5)[1:], partial)
    assert_allclose(to_partial(coef), partial)
    companion = np.vstack([coef, np.eye(4)[:3]])
    assert_allclose(stationary_cov(coef), linalg.solve_discrete_lyapunov(companion, np.diag([1.0, 0, 0, 0])))


def test_autoregression_matches_the_exact_likelihood_of_statsmodels():
    y = pd.Series(autoregression([1.1, -0.4], 150))
    ours, peer = BDLM([("noise", Autoregressive(2))], obs_var=0).fit(y), sm.tsa.SARIMAX(y, order=(2, 0, 0)).fit(disp=0)
    assert_allclose([*ours.ar_coef_, ours.state_var_["noise"][0]], peer.params, atol=2e-4)
    assert ours.log_likelihood_ == pytest.approx(peer.llf, abs=1e-5)


@pytest.fixture(scope="module")
def noisy():
    """A series whose variances are all well above zero, where EM converges in reasonable time."""
    rng, t = np.random.default_rng(3), np.arange(500)
    level, cosine, sine = np.cumsum(rng.normal(0, [[0.5], [0.3], [0.3]], (3, 500)), axis=1)
    y = level + cosine * np.cos(t * np.pi / 12) + sine * np.sin(t * np.pi / 12) + rng.normal(0, 1, 500)
    y += 1.5 * autoregression([0.9, -0.7], 500)
    y[rng.random(500) < 0.1] = np.nan
    return pd.Series(y)


def test_em_climbs_to_the_direct_maximum(noisy):
    learner, model = learner_and_model(SeasonalARBDLM(24, n_harmonics=1, ar_order=2, obs_var="mle"), noisy)
    direct, by_em = learner.fit(model), replace(learner, method="em", tol=1e-7, max_iter=5000).fit(model)
    assert by_em.converged
    assert np.diff(by_em.path).min() >= 0
    assert by_em.path[-1] > by_em.path[0] + 10
    assert by_em.path[-1] == pytest.approx(direct.path[-1], abs=1e-3)
    for ours, theirs in zip(by_em.model.blocks, direct.model.blocks, strict=True):
        assert_allclose(ours.state_var, theirs.state_var, rtol=0.02)
    assert_allclose(by_em.model.blocks[-1].coef, direct.model.blocks[-1].coef, atol=2e-3)


def test_an_em_step_is_the_mean_smoothed_square(noisy):
    """The M-step's closed form, against statsmodels' smoothed disturbances."""
    y = noisy.dropna().reset_index(drop=True)
    learner, model = learner_and_model(BDLM([("level", Trend())]), y)
    parameters = learner.likelihood(model).parameters
    smoothed = sm.tsa.UnobservedComponents(y, "llevel", use_exact_diffuse=True).smooth(
        parameters.decode(parameters.start())[0].variances
    )
    stepped = replace(learner, method="em", max_iter=1).fit(model).model
    V = np.mean(smoothed.smoothed_measurement_disturbance[0] ** 2 + smoothed.smoothed_measurement_disturbance_cov[0, 0])
    W = np.mean((smoothed.smoothed_state_disturbance[0] ** 2 + smoothed.smoothed_state_disturbance_cov[0, 0])[:-1])
    assert_allclose([stepped.obs_var, stepped.blocks[0].state_var[0]], [V, W], rtol=1e-5)


def test_em_reports_that_it_stopped_early(noisy):
    model = SeasonalARBDLM.as_published(sp=24, ar_order=1, max_iter=3).fit(noisy)
    assert (model.converged_, model.n_iter_) == (False, 3)


@pytest.mark.filterwarnings("ignore:.*is constant")
@pytest.mark.parametrize("method", ["mle", "em"])
@pytest.mark.parametrize("kind", ["constant", "zero", "line", "duplicated regressor"])
def test_degenerate_data_give_finite_forecasts(kind, method):
    y, X = simulate(70)
    X = X.assign(again=X["temperature"]) if kind == "duplicated regressor" else None
    y[:] = {"constant": 3.0, "zero": 0.0, "line": np.arange(70.0)}.get(kind, y)
    model = SeasonalARBDLM(method=method, max_iter=100).fit(y[:69], X=X)
    assert np.isfinite(quantiles(model, [1], X)).all()
    assert model.predict(1, X=X).iloc[0] == pytest.approx(y.iloc[-1], abs=5 if X is not None else 1.1)


@pytest.mark.filterwarnings("ignore:.*is constant")
@each()
def test_every_model_forecasts_a_constant(name):
    model = make(name).fit(pd.Series(np.full(40, 7.5)))
    assert_allclose(quantiles(model), 7.5, atol=0.01)


@pytest.mark.parametrize("periods", [[7], [6], [24], [24, 168], [168, 24], [12.42]])
def test_periods_are_found_beside_a_wandering_level_and_gaps(periods):
    rng = np.random.default_rng(0)
    t = np.flatnonzero(rng.random(1500) > 0.3).astype(float)
    y = np.cumsum(rng.normal(0, 0.1, len(t))) + rng.normal(0, 0.5, len(t))
    for rank, period in enumerate(periods):
        y += (np.sin(2 * np.pi * t / period) + 0.4 * np.cos(4 * np.pi * t / period)) * 3 / (1 + rank)
    for calendar in ([], [24, 168]):
        assert_allclose(find_periods(t, y, calendar), periods, rtol=2e-3)


def test_a_period_is_not_taken_for_its_stronger_harmonic():
    t = np.arange(600.0)
    y = np.sin(2 * np.pi * t / 20) + 3 * np.sin(2 * np.pi * t / 10) + np.random.default_rng(0).normal(0, 0.5, 600)
    assert find_periods(t, y) == [20]


@pytest.mark.parametrize("coef", [[0.0], [0.8], [1.0]])
def test_noise_rarely_has_a_period(coef):
    found = [find_periods(np.arange(400.0), autoregression(coef, 400, seed), [24, 168]) for seed in range(100)]
    assert sum(map(bool, found)) <= 4


def test_orders_are_chosen_by_the_criterion():
    t = np.arange(900)
    wave = sum(4 * np.sin(2 * np.pi * k * t / 24 + k) / k for k in (1, 2, 3, 4))
    y = pd.Series(wave + autoregression([0.3, -0.3, 0.6], 900))
    model = SeasonalARBDLM(n_harmonics="bic", ar_order="bic").fit(y)
    assert (model.sp_, model.n_harmonics_, model.ar_order_) == (24, 4, 3)
    assert_allclose(model.ar_coef_, [0.3, -0.3, 0.6], atol=0.08)
    assert model.aic_ < SeasonalARBDLM(n_harmonics=4, ar_order=2).fit(y).aic_


def test_a_long_period_takes_few_harmonics_and_many_factors_warn():
    index = pd.date_range("2010-01-01", periods=3650, freq="D")
    y = pd.Series(10 * np.sin(2 * np.pi * np.arange(3650) / 365.25) + autoregression([0.5], 3650), index)
    model = SeasonalARBDLM(ar_order=1).fit(y)
    assert model.sp_ == 365.25
    assert model.n_harmonics_ <= 3
    with pytest.warns(UserWarning, match="365 states"):
        CyclicalBDLM.as_published(sp=365).fit(y[:400])


def test_update_params_learns_again_and_keeps_the_structure():
    calm, wild = autoregression([0.5], 100), 5 * autoregression([-0.5], 500, seed=1)
    y, components = pd.Series(np.concatenate([calm, wild])), [("noise", Autoregressive(1))]
    kept = BDLM(components, obs_var=0).fit(y[:100]).update(y[100:], update_params=False)
    again = BDLM(components, obs_var=0).fit(y[:100]).update(y[100:])
    assert kept.ar_coef_ > 0
    assert_allclose(quantiles(again), quantiles(BDLM(components, obs_var=0).fit(y)), atol=1e-3)
    searched = SeasonalARBDLM().fit(y[:100])
    assert searched.ar_order_ == searched.update(y[100:]).ar_order_


def test_estimation_window_leaves_out_older_readings():
    y = pd.Series(np.concatenate([20 * autoregression([0], 300), autoregression([0], 300, seed=1)]))
    assert BDLM([("level", Trend())], estimation_window=300).fit(y).obs_var_ == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("max_history", [100, 200, None])
def test_learning_again_does_not_count_a_tracked_variance_twice(max_history):
    y = pd.Series(autoregression([0], 800) * np.where(np.arange(800) < 300, 1, 10))
    model = BDLM([("level", Trend())], obs_var="track", max_history=max_history).fit(y[:300])
    model.update(y[:790], update_params=False).update(y)
    assert np.sqrt(model.predict_var(1).iloc[0, 0]) == pytest.approx(10, rel=0.25)
