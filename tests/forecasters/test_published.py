"""The papers' recipes, against their printed values and against plain loops written from their equations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from sklearn.mixture import GaussianMixture
from zoo import one_step

import sktime_bdlm as bdlm
from sktime_bdlm import BDLM, Trend, priors
from sktime_bdlm.datasets import load_girder_inspections, load_i39_stress, make_bridge_strain

I39 = load_i39_stress()
HISTORY, LATER = I39.loc[:70], I39.loc[71:]


def bayes_factors(y, f, Q):
    return 3 * np.exp(-((y - f) ** 2) / Q * (1 - 1 / 9) / 2)


def smoothed(values):
    for _ in range(10):
        values = signal.savgol_filter(values, 5, 3)
    return values


def test_cubic_reproduces_the_printed_fit_and_prior():
    model = bdlm.CubicBDLM.as_published().fit(HISTORY)
    assert_allclose(model.trend_coef_, [-0.0001245, 0.01246, -0.2956, 24.06], rtol=1e-3)
    fits = [np.polyfit(HISTORY.index, HISTORY, 1), np.polyfit(HISTORY.index, HISTORY, 2), model.trend_coef_]
    rmse = [np.sqrt(np.sum((HISTORY - np.polyval(fit, HISTORY.index)) ** 2) / (70 - len(fit))) for fit in fits]
    assert_allclose(rmse, [2.305, 2.303, 2.167], atol=1e-3)
    assert model.obs_var_ == pytest.approx(2.4344, abs=1e-3)
    assert_allclose(model.state_mean_, [23.3750, -0.0519, -0.0078], atol=1e-3)
    assert_allclose(model.state_cov_[np.triu_indices(3)], [2.5043, 0.3506, -0.3820, 0.7124, 0.3206, 0.6383], atol=2e-3)
    assert model.predict([-5, 0]).isna().all()


def test_cubic_reproduces_the_forecasts_and_bayes_factors():
    f, Q = one_step(bdlm.CubicBDLM.as_published().fit(HISTORY), LATER)
    expected = np.array(
        [
            [23.315, 29.220, 21.078, 20.323, 19.495, 18.786, 18.167, 20.231, 21.175, 23.885, 25.280, 25.296],
            [6.956, 9.648, 10.708, 9.158, 7.750, 6.794, 6.142, 5.673, 5.320, 5.042, 4.816, 4.628],
            [0.338, 0.202, 2.606, 2.642, 2.569, 2.525, 0.652, 2.090, 0.770, 2.699, 2.465, 2.646],
        ]
    )
    assert_allclose([f, Q, bayes_factors(LATER, f, Q)], expected, atol=1e-3)
    assert np.sqrt(np.mean((LATER - f) ** 2)) == pytest.approx(3.543, abs=1e-3)


def test_cubic_follows_a_cubic_exactly_at_any_spacing():
    def cubic(days):
        return 0.01 * days**3 - 0.3 * days**2 + days + 5

    days = np.array([0, 0.4, 1.7, 2, 5.25, 9, 9.6, 14, 14.3, 17.8, 31.49])
    y = pd.Series(cubic(days), pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"))
    state = [cubic(0), cubic(0) - cubic(-1), cubic(0) - 2 * cubic(-1) + cubic(-2)]
    model = bdlm.CubicBDLM(damping=1, obs_var=1, state_var=0, prior_mean=state, prior_cov=0, step="1D").fit(y[:8])
    assert_allclose(model.predict(y.index), y, atol=1e-8)


@pytest.mark.parametrize("model", [bdlm.CubicBDLM(), bdlm.MGPFForecaster(random_state=0)], ids=["cubic", "mgpf"])
def test_defaults_are_useful_on_i39(model):
    model = model.clone().fit(HISTORY)
    assert model.predict(100).between(I39.min(), I39.max()).all()
    assert model.predict_interval([100], coverage=0.95).iloc[0].between(0, 2 * I39.max()).all()
    assert np.sqrt(np.mean((LATER - one_step(model, LATER)[0]) ** 2)) <= 3.0


def test_girder_rejects_the_two_inspections():
    girder = load_girder_inspections()
    model = bdlm.LinearGrowthBDLM.as_published(
        obs_cv=girder["cv"].to_dict(),
        prior_mean=[102.71, -0.261],
        prior_cov=[[168.03, 1.146], [1.146, 0.00782]],
        state_var=[0.000425, 0.000127],
    ).fit(girder["capacity"])
    (track,) = model._panel.tracks.values()
    forecast = track.start.advance(track.rows)[1]
    assert_allclose(forecast.mean(), [102.710, 89.689, 94.818, 94.201, 91.811, 90.478, 92.497], atol=1e-3)
    H = bayes_factors(girder["capacity"], forecast.mean(), forecast.variance())
    assert_allclose(H, [1.738, 1.514, 0.066, 2.786, 2.993, 2.169, 0.000], atol=1e-3)
    assert_allclose(model.state_mean_, [92.497, -0.2991], atol=1e-3)
    signal_var = model.predict_components(1, variance=True).iloc[0, 0]
    assert model.predict_var(1).iloc[0, 0] == pytest.approx(signal_var + (0.1 * model.predict(1).iloc[0]) ** 2)


def cyclical_by_hand(y, V, mean, variance):
    """The paper's recursion in units of V. Returns each reading's f and Q, and the final factors."""
    m, C, f, Q = np.full(24, mean), np.full(24, variance / V), [], []
    for t, reading in enumerate(y):
        R = C[t % 24] / 0.8
        f.append(m[t % 24])
        Q.append(V * (R + 1))
        C[t % 24] = R / (R + 1)
        m[t % 24] += C[t % 24] * (reading - f[-1])
    return np.array(f), np.array(Q), C


def test_cyclical_follows_the_paper():
    y = make_bridge_strain(1200)[0]
    V, history = y[:240].var(), smoothed(y[:240])
    f, Q, C = cyclical_by_hand(y, V, history.mean(), history.var(ddof=1))
    model = bdlm.CyclicalBDLM.as_published(sp=24).fit(y[:240]).update(y, update_params=False)
    assert_allclose(model.predict(y.index), f)
    assert_allclose(model.predict_var(y.index)["strain"], Q)
    assert_allclose(C, 1 - 0.8, atol=1e-4)
    cycles = np.arange(1, 4)
    assert_allclose(model.predict_var(list(24 * cycles - 5))["strain"], V * (1 + C[18] * (1 + cycles * (1 / 0.8 - 1))))


@pytest.mark.parametrize("forgetting", [1.0, 0.8])
def test_gaussian_mixture_follows_the_paper(forgetting):
    y = make_bridge_strain(240)[0]
    model = bdlm.GaussianMixtureBDLM.as_published(sp=24, n_components=2, forgetting=forgetting).fit(y)
    mixture = GaussianMixture(2, random_state=0).fit(smoothed(y)[:, None])
    order = np.argsort(mixture.means_[:, 0])
    assert_allclose(model.means_, mixture.means_[order, 0], rtol=0.01)
    members = [cyclical_by_hand(y, y.var(), *moments) for moments in zip(model.means_, model.variances_, strict=True)]
    f, Q = (np.column_stack([member[i] for member in members]) for i in (0, 1))
    (track,) = model._panel.tracks.values()
    weights = [np.exp(track.start.log_weights)]
    assert_allclose(weights[0], mixture.weights_[order], atol=0.05)
    for likelihood in stats.norm.pdf(y.to_numpy()[:, None], f, np.sqrt(Q)):
        powered = (weights[-1] * likelihood) ** forgetting
        weights.append(powered / powered.sum())
    assert_allclose(model.weights_, weights.pop(), atol=1e-9)
    assert_allclose(model.predict(y.index), (weights * f).sum(axis=1))
    upper = model.predict_quantiles(y.index, alpha=[0.9]).to_numpy()
    assert_allclose((weights * stats.norm.cdf(upper, f, np.sqrt(Q))).sum(axis=1), 0.9)


def test_mixture_errors_resist_spikes():
    rng = np.random.default_rng(0)
    spikes = (rng.random(900) < 0.05) * rng.normal(8, 4, 900)
    y = pd.Series(
        np.cumsum(rng.normal(0, 0.2, 900)) + np.sin(np.arange(900) * np.pi / 6) + rng.normal(0, 0.5, 900) + spikes
    )
    mixed, normal = (kind(12, ar_order=0).fit(y[:600]) for kind in (bdlm.GaussianMixtureBDLM, bdlm.CyclicalBDLM))
    assert mixed.weights_[mixed.means_ > 3].sum() == pytest.approx(0.05, abs=0.025)
    assert bdlm.backtest(mixed, y)["log_density"].mean() > bdlm.backtest(normal, y)["log_density"].mean() + 0.5
    before = [model.predict([2]).iloc[0] for model in (mixed, normal)]
    after = [model.update(y[600:601] + 15, update_params=False).predict(1).iloc[0] for model in (mixed, normal)]
    assert abs(after[0] - before[0]) < abs(after[1] - before[1]) / 4


def test_fourier_has_a_fixed_curve_and_a_discounted_level():
    y = make_bridge_strain(300)[0]
    angles = 2 * np.pi * np.outer(np.arange(300), [1, 2]) / 24
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    curve = waves @ np.linalg.lstsq(np.column_stack([waves, np.ones(300)])[:240], y[:240])[0][:4]
    model = bdlm.FourierBDLM.as_published(sp=24).fit(y[:240]).update(y, update_params=False)
    assert_allclose(model.predict_components(y.index)["seasonal"], curve, atol=1e-6)
    assert model.state_cov_[0, 0] == pytest.approx(0.2 * y[:240].var())


@pytest.mark.parametrize("rule", ["precision", "mean"])
def test_combined_follows_the_paper(rule):
    model = bdlm.CombinedBDLM.as_published(rule=rule)
    f, Q = np.stack([one_step(member.clone().fit(HISTORY), LATER) for _, member in model.forecasters], axis=1)
    if rule == "precision":
        expected = (f / Q).sum(axis=0) / (1 / Q).sum(axis=0), 1 / (1 / Q).sum(axis=0)
    else:
        expected = f.mean(axis=0), Q.sum(axis=0) / 4
    assert_allclose(one_step(model.fit(HISTORY), LATER), expected)


def test_only_the_posterior_rule_keeps_the_coverage_of_equal_members():
    member = BDLM([("level", Trend())], obs_var=4.0, state_var=0.5)
    own = member.clone().fit(I39).predict_proba(1)
    for rule, coverage in [("precision", 0.834), ("mean", 0.834), ("posterior", 0.95)]:
        band = bdlm.CombinedBDLM([("a", member), ("b", member)], rule=rule).fit(I39).predict_interval(1, coverage=0.95)
        low, high = (own.cdf(end).iloc[0, 0] for end in band.iloc[0])
        assert high - low == pytest.approx(coverage, abs=1e-3)


def test_the_choice_of_law_on_i39():
    history = priors.smooth(HISTORY)
    assert_allclose(history, smoothed(HISTORY))
    fits = priors.compare_laws(history)
    assert_allclose([fits["normal"].kl, fits["gamma"].kl], [0.055, 0.061], atol=5e-4)
    assert fits["normal"].ks == pytest.approx(stats.kstest(history, stats.norm(*stats.norm.fit(history)).cdf).statistic)
    assert priors.choose_law(history) == "normal"
    assert_allclose(priors.equivalent_normal(priors.fit_law(history, "lognormal")), [23.168, 1.758], atol=1e-3)
    model = BDLM([("level", Trend())], prior="lognormal", obs_var=1, state_var=0, filter_history=False).fit(HISTORY)
    assert_allclose([model.prior_mean_[0], model.prior_cov_[0, 0] ** 0.5], [23.168, 1.758], atol=1e-3)


def test_laws_from_zero_skip_values_that_are_not_positive():
    assert list(priors.compare_laws(HISTORY - 25)) == ["normal", "gumbel"]
    with pytest.raises(ValueError, match="positive values"):
        priors.fit_law(HISTORY - 25, "gamma")


def test_least_squares_recovers_a_mixture():
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.normal(1e6 - 3, 1, 30000), rng.normal(1e6 + 2, 0.5, 70000)])
    weights, means, variances = priors.least_squares_mixture(values, 2)
    assert_allclose([weights, means - 1e6, variances], [[0.3, 0.7], [-3, 2], [1, 0.25]], atol=0.03)


def test_a_skewed_history_starts_a_bank_with_a_skewed_forecast():
    y = pd.Series(np.repeat(np.random.default_rng(0).lognormal(0, 0.5, 60), 10))
    assert priors.choose_law(priors.smooth(y)) != "normal"
    model = BDLM([("level", Trend())], prior="kl", obs_var=1e-4, state_var=0, filter_history=False).fit(y)
    law = priors.fit_law(priors.smooth(y), priors.choose_law(priors.smooth(y)))
    assert_allclose(model.predict_quantiles(1, alpha=[0.1, 0.5, 0.9]).iloc[0], law.ppf([0.1, 0.5, 0.9]), rtol=0.03)


def test_overrides_replace_published_noise_and_share_nothing():
    assert bdlm.CyclicalBDLM.as_published(state_var=1.0).discount is None
    bdlm.CombinedBDLM.as_published().set_params(normal__discount=0.5)
    assert bdlm.CombinedBDLM.as_published().get_params()["normal__discount"] == 0.98


def test_normal_errors_get_no_mixture():
    assert bdlm.GaussianMixtureBDLM().fit(pd.Series(np.random.default_rng(1).normal(size=500))).n_components_ == 1
