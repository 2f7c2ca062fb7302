"""The filter, smoother and forecasts against answers that share no code with them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg, stats

from sktime_bdlm import BDLM, Autoregressive, Cycle, Fourier, Regression, Trend
from sktime_bdlm.filters.base import Rows
from sktime_bdlm.filters.linear import LinearFilter, initial_state

LEVEL = [("level", Trend())]
KURIT = pd.Series([150.0, 136, 143, 154, 135, 148, 128, 149, 146])
NILE = pd.Series(sm.datasets.nile.load_pandas().data["volume"].to_numpy(), range(1871, 1971))


class Dense:
    """A model in its textbook form, with rotations and a cyclic shift, solved as one joint Gaussian."""

    T, N_TRAIN, V = 40, 32, 0.7

    def __init__(self):
        rng = np.random.default_rng(1)
        angles = 2 * np.pi / 7.3 * np.array([1, 2])
        rotations = [[[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in angles]
        shift = np.roll(np.eye(3), 1, axis=1)
        G = linalg.block_diag([[1, 0.9], [0, 0.9]], *rotations, shift, 1, [[0.5, -0.3], [1, 0]])
        W = np.diag([0.2, 0.01, *[0.05] * 4, *[0.03] * 3, 0.02, 0.6, 0])
        self.x = rng.normal(size=self.T)
        self.F = np.array([[1, 0, 1, 0, 1, 0, 2 / 3, -1 / 3, -1 / 3, x, 1, 0] for x in self.x])
        self.n = n = len(G)
        root = rng.normal(size=(n, n))
        self.a1, self.R1 = rng.normal(size=n), root @ root.T
        powers = [np.linalg.matrix_power(G, t) for t in range(self.T)]
        effect = np.block([[powers[t - s] * (s <= t) for s in range(self.T)] for t in range(self.T)])
        self.mean = effect[:, :n] @ self.a1
        self.cov = effect @ linalg.block_diag(self.R1, *[W] * (self.T - 1)) @ effect.T
        self.H = linalg.block_diag(*self.F)
        self.y = rng.multivariate_normal(self.H @ self.mean, self.H @ self.cov @ self.H.T + self.V * np.eye(self.T))
        self.y[[3, 10, 11, 12, 31]] = np.nan
        self.y[self.N_TRAIN :] = np.nan
        components = [
            ("trend", Trend(1, damping=0.9, state_var=[0.2, 0.01])),
            ("wave", Fourier(7.3, 2, state_var=0.05)),
            ("cycle", Cycle(3, state_var=0.03)),
            ("regression", Regression(state_var=0.02)),
            ("noise", Autoregressive(2, coef=[0.5, -0.3], state_var=0.6)),
        ]
        self.X = pd.DataFrame({"x": self.x})
        self.model = BDLM(components, obs_var=self.V, prior_mean=self.a1, prior_cov=self.R1)
        self.model.fit(pd.Series(self.y[: self.N_TRAIN]), X=self.X)

    def given(self, rows):
        """The mean and covariance of all states, given the readings among the first rows."""
        seen = np.flatnonzero(np.isfinite(self.y[:rows]))
        H = self.H[seen]
        gain = np.linalg.solve(H @ self.cov @ H.T + self.V * np.eye(len(seen)), H @ self.cov).T
        return self.mean + gain @ (self.y[seen] - H @ self.mean), self.cov - gain @ H @ self.cov


@pytest.fixture(scope="module")
def dense():
    return Dense()


def test_one_step_forecasts_match_the_joint_gaussian(dense):
    moments = [dense.given(t) for t in range(dense.N_TRAIN)]
    fh = list(range(1 - dense.N_TRAIN, 1))
    assert_allclose(dense.model.predict(fh), [H @ m for H, (m, _) in zip(dense.H, moments, strict=False)], rtol=1e-8)
    variances = [H @ C @ H + dense.V for H, (_, C) in zip(dense.H, moments, strict=False)]
    assert_allclose(dense.model.predict_var(fh)[0], variances, rtol=1e-8)


def test_likelihood_matches_the_joint_gaussian(dense):
    seen = np.isfinite(dense.y)
    H = dense.H[seen]
    joint = stats.multivariate_normal(H @ dense.mean, H @ dense.cov @ H.T + dense.V * np.eye(len(H)))
    assert dense.model.log_likelihood_ == pytest.approx(joint.logpdf(dense.y[seen]), abs=1e-8)


def test_joint_forecast_matches_the_joint_gaussian(dense):
    mean, cov = dense.given(dense.T)
    H = dense.H[dense.N_TRAIN :]
    assert_allclose(dense.model.predict(len(H), X=dense.X), H @ mean, rtol=1e-8)
    expected = H @ cov @ H.T + dense.V * np.eye(len(H))
    assert_allclose(dense.model.predict_var(len(H), X=dense.X, cov=True), expected, rtol=1e-8)


@pytest.mark.parametrize("piece", [2**18, 40])
def test_smoothed_components_match_the_joint_gaussian(dense, piece, monkeypatch):
    monkeypatch.setattr("sktime_bdlm.filters.linear._PIECE", piece)
    mean, cov = dense.given(dense.T)
    fh = list(range(1 - dense.N_TRAIN, dense.T - dense.N_TRAIN + 1))
    means, variances = (dense.model.predict_components(fh, X=dense.X, variance=flag) for flag in (False, True))
    for name, states in zip(means, np.split(np.arange(dense.n), [2, 6, 9, 10]), strict=True):
        H = linalg.block_diag(*(dense.F * np.isin(np.arange(dense.n), states)))
        assert_allclose(means[name], H @ mean, atol=1e-8)
        assert_allclose(variances[name], np.diag(H @ cov @ H.T), atol=1e-8)


def test_sample_paths_have_the_joint_distribution(dense):
    mean, cov = dense.given(dense.T)
    H = dense.H[dense.N_TRAIN :][[0, 1, 7]]
    paths = dense.model.sample([1, 2, 8], X=dense.X, n_paths=200_000, random_state=0).to_numpy()
    assert_allclose(paths.mean(axis=1), H @ mean, atol=0.04)
    assert_allclose(np.cov(paths), H @ cov @ H.T + dense.V * np.eye(3), rtol=0.015, atol=0.05)


def test_matches_statsmodels_with_gaps():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=224)})
    y = pd.Series(np.cumsum(rng.normal(size=200)) + 2 * X["x"][:200] + 5 * np.sin(np.arange(200) * np.pi / 12))
    y.name, y[50:70] = None, np.nan
    peer = sm.tsa.UnobservedComponents(
        y,
        "lltrend",
        freq_seasonal=[{"period": 24, "harmonics": 3}],
        autoregressive=2,
        exog=X[:200],
        mle_regression=False,
        use_exact_diffuse=True,
    ).smooth([0.5, 0.3, 0.001, 0.02, 0.8, 0.6, -0.2])
    components = [
        ("trend", Trend(1, state_var=[0.3, 0.001])),
        ("daily", Fourier(24, 3, state_var=0.02)),
        ("noise", Autoregressive(2, coef=[0.6, -0.2], state_var=0.8)),
        ("regression", Regression(state_var=0)),
    ]
    ours, expected = BDLM(components, obs_var=0.5).fit(y, X=X), peer.get_forecast(24, exog=X[200:])
    assert_allclose(ours.predict(24, X=X), expected.predicted_mean, atol=1e-5)
    assert_allclose(ours.predict_var(24, X=X)[0], expected.var_pred_mean, rtol=1e-6)
    # Our regression is counted from the median of X, and the level holds the rest.
    level = peer.states.smoothed["level"] + peer.states.smoothed["beta.x"] * X["x"][:200].median()
    assert_allclose(ours.predict_components(list(range(-199, 1)))["trend"], level, atol=1e-4)


def test_nile_maximum_likelihood():
    model = BDLM(LEVEL).fit(NILE)
    assert model.obs_var_ == pytest.approx(15099, rel=1e-3)
    assert model.state_var_["level"] == pytest.approx(1469.1, rel=1e-3)


def test_nile_at_the_textbook_variances():
    """Durbin and Koopman, chapter 2. The likelihood is given the first point."""
    model = BDLM(LEVEL, obs_var=15099, state_var=1469.1).fit(NILE)
    assert model.log_likelihood_ == pytest.approx(-632.545625, abs=2e-6)
    assert_allclose([model.state_mean_[0], model.state_cov_[0, 0]], [798.370293, 4032.157942], atol=1e-6)
    assert model.predict_components([1898 - 1970]).loc[1898, "level"] == pytest.approx(999.585219, abs=1e-6)
    assert_allclose(model.predict_var([1, 10, 30])[0], [20600.258, 33822.158, 63204.158], atol=1e-3)


def test_west_and_harrison_with_known_variances():
    model = BDLM(LEVEL, obs_var=100, state_var=5, prior_mean=130, prior_cov=405).fit(KURIT)
    assert_allclose([model.state_mean_[0], model.state_cov_[0, 0]], [143.052268, 20.736680], atol=1e-6)


def test_west_and_harrison_with_a_discount_and_a_learned_variance():
    fitted = BDLM(LEVEL, obs_var=100, discount=0.8, variance_discount=1, prior_mean=130, prior_cov=500).fit(KURIT)
    (track,) = fitted._panel.tracks.values()
    start = track.start
    after = LinearFilter(start.model, initial_state(start.model, start.state.m, start.state.C, dof=1.0)).absorb(
        track.rows
    )
    facts = after.describe()
    learned = [facts["state_mean"][0], facts["state_cov"][0, 0], facts["obs_var"]]
    assert_allclose(learned, [143.082034, 15.894443, 69.338963], atol=1e-6)
    forecast = after.forecast(Rows(8.0 + np.array([1, 10, 50]), np.zeros(3), np.empty((3, 0))))
    assert_allclose(forecast.dof, 10)
    assert_allclose(forecast.scale[:, 0] ** 2, [89.2070, 124.9695, 283.9139], atol=1e-4)
    assert_allclose(forecast.variance(), 10 / 8 * forecast.scale[:, 0] ** 2)


def test_one_reading_with_everything_known():
    model = BDLM(LEVEL, obs_var=1, state_var=0, prior_mean=0, prior_cov=2).fit(pd.Series([1.7]))
    assert_allclose([model.state_mean_[0], model.state_cov_[0, 0]], [17 / 15, 2 / 3])


def test_known_autoregression_decays_in_closed_form():
    model = BDLM([("noise", Autoregressive(1, coef=0.8, state_var=1))], obs_var=0).fit(pd.Series([0.5, 2.0]))
    k = np.arange(1, 21)
    assert_allclose(model.predict(20), 2 * 0.8**k)
    assert_allclose(model.predict_var(20)[0], (1 - 0.64**k) / 0.36)


def test_signal_variance_is_the_forecast_variance_less_v():
    model = BDLM(LEVEL, obs_var=4).fit(NILE / 50)
    assert_allclose(model.predict_var(3)[0] - model.predict_components(3, variance=True)["level"], 4)


def test_vague_prior_and_precise_readings_leave_covariances_positive():
    t = np.arange(200)
    y = pd.Series(1e-4 * t**3 + np.sin(2 * np.pi * t / 7) + np.random.default_rng(0).normal(0, 1e-6, 200))
    for prior in ({}, {"prior_mean": 0, "prior_cov": 1e7}):
        model = BDLM([("trend", Trend(3)), ("week", Cycle(7))], obs_var=1e-12, state_var=0, **prior).fit(y[:190])
        spread = np.sqrt(np.diag(model.state_cov_))
        assert np.linalg.eigvalsh(model.state_cov_ / np.outer(spread, spread)).min() > -1e-12
        assert (model.predict_components(list(range(-189, 1)), variance=True) >= 0).all(axis=None)
        assert_allclose(model.predict(10), y[190:], atol=1e-3)


def test_warm_up_is_marked_and_later_forecasts_are_tame():
    t = np.arange(120)
    y = pd.Series(1e6 + 5 * np.sin(t * np.pi / 6) + np.random.default_rng(0).normal(size=120))
    model = BDLM([("level", Trend()), ("year", Cycle(12))]).fit(y)
    residuals = model.predict_residuals(y)
    assert model.n_warmup_ == 12
    assert_allclose(residuals[1:12], y.diff()[1:12])
    assert (residuals[12:].abs() < 6).all()
