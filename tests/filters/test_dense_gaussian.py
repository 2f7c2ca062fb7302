"""The network's filter, the smoothers and the variance from forecast X, each against one dense joint Gaussian."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktime_bdlm import BDLM, Autoregressive, Regression, Trend, fill_gaps
from sktime_bdlm.estimation.network import learn_network
from sktime_bdlm.filters import network
from sktime_bdlm.filters.network import NetworkFilter, NetworkModel

RNG = np.random.default_rng(0)


def given(cov, known, values):
    """The mean and covariance of a zero-mean Gaussian, given some of its cells."""
    gain = np.linalg.solve(cov[np.ix_(known, known)], cov[known]).T
    return gain @ values[known], cov - gain @ cov[known]


def dense_network(F, G, W, C, n_steps):
    """The covariance of all readings, by step and then by sensor, from the first state and each step's noise."""
    n = len(W) // len(F)
    H, T = np.kron(F, np.eye(n)), np.kron(G, np.eye(n))
    reach = np.block(
        [
            [H @ np.linalg.matrix_power(T, max(t - s, 0)) * (s <= t) for s in range(n_steps + 1)]
            for t in range(1, n_steps + 1)
        ]
    )
    noise = np.kron(np.eye(n_steps + 1), W)
    noise[: len(C), : len(C)] = C
    return reach @ noise @ reach.T


@pytest.fixture
def case():
    G = np.array([[0, 0, 0, 0], [0, 0.6, 0.5, 0], [0, -0.5, 0.6, 0], [0, 0, 0, 1.0]])
    F, (W, C) = np.array([1.0, 1, 0, 1]), (A @ A.T / 12 for A in RNG.normal(size=(2, 12, 12)))
    start = NetworkFilter(NetworkModel(F, G, W, is_robust=False), np.zeros(12), C, -1, np.ones(3), np.zeros(3))
    Y = RNG.normal(0, 2, (20, 3))
    Y[RNG.random(Y.shape) < 0.3] = Y[5:10] = Y[14:] = np.nan
    return start, Y, dense_network(F, G, W, C, 20), np.flatnonzero(~np.isnan(Y.ravel()))


def test_the_joint_filter_forecasts_and_samples(case):
    start, Y, cov, known = case
    mean, cov = given(cov, known, Y.ravel())
    steps, ahead = np.flatnonzero(~np.isnan(Y).all(axis=1)), np.array([14, 15, 19])
    cells, current = (3 * ahead[:, None] + np.arange(3)).ravel(), start.absorb(steps, Y[steps])
    assert_allclose(current.forecast(ahead).reshape(2, -1), [mean[cells], np.diag(cov)[cells]], rtol=1e-9)
    assert_allclose(current.of_sensors(np.array([2])).forecast(ahead)[..., 0], current.forecast(ahead)[..., 2])
    paths = current.sample(ahead, 200_000, RNG).reshape(9, -1)
    assert_allclose(np.cov(paths), cov[np.ix_(cells, cells)], atol=0.015 * np.diag(cov)[cells].max())


def test_each_reading_given_the_others_at_its_time(case):
    start, Y, cov, known = case
    for t, (_, step) in enumerate(start.walk(np.arange(20), Y)):
        for j in range(3):
            cell = 3 * t + j
            mean, rest = given(cov, known[(known < 3 * t + 3) & (known != cell)], Y.ravel())
            assert_allclose(step.given_others[:, j], [mean[cell], rest[cell, cell]], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("piece", [36 * 7, 2**23])
def test_the_joint_smoother(case, piece, monkeypatch):
    monkeypatch.setattr(network, "_PIECE", piece)
    start, Y, cov, known = case
    (mean, cov), missing = given(cov, known, Y.ravel()), np.isnan(Y)
    found = start.smooth(np.arange(20), Y)
    assert_allclose(found[:2, missing], [mean[missing.ravel()], np.diag(cov)[missing.ravel()]], rtol=1e-8)


def test_estimation_recovers_a_shared_process_and_a_lag_through_gaps():
    common = np.cumsum(RNG.normal(size=3001))
    Y = np.column_stack([common[1:], -2 * common[1:], common[:-1]]) + RNG.normal(0, 0.5, (3000, 3))
    Y[RNG.random(Y.shape) < 0.2] = np.nan
    model = learn_network(Y, [np.empty((3000, 0))] * 3, 24.0)[0]
    steps = list(NetworkFilter.before(model, -1, np.full(3, 50.0)).walk(np.arange(3000), Y))[100:]
    errors = Y[100:] - [step.given_others[0] for _, step in steps]
    spreads = np.nanstd(errors / np.sqrt([step.given_others[1] for _, step in steps]), axis=0)
    assert_allclose(spreads[:2], 1, atol=0.1)
    assert 0.75 < spreads[2] < 1  # the model has no pure delay, and errs on the wide side
    # From its own past alone, a sensor's error would have a standard deviation of 1.25.
    assert np.nanstd(errors[:, [0, 2]], axis=0).max() < 0.85


def walk_and_wave(n, level, step, phi, shock):
    """The covariance of a random walk from an uncertain start, plus a stationary AR(1)."""
    t = np.arange(n)
    return level + step * np.minimum.outer(t, t) + shock / (1 - phi**2) * phi ** np.abs(t[:, None] - t)


def known_model(*more, mean=(), cov=(), **settings):
    parts = [("level", Trend(state_var=0.2)), ("ar", Autoregressive(1, coef=[0.6], state_var=0.64)), *more]
    return BDLM(parts, obs_var=0.5, prior_mean=[0, 0, *mean], prior_cov=[4, 1, *cov], **settings)


def test_filled_gaps():
    y = pd.Series(RNG.normal(0, 2, 40)).mask(np.isin(np.arange(40), [3, 4, 20, 21, 22, 30, 39]))
    cov = walk_and_wave(40, 4, 0.2, 0.6, 0.64) + 0.5 * np.eye(40)
    mean, cov = given(cov, np.flatnonzero(y.notna()), y.to_numpy())
    expected = pd.DataFrame({"y_pred": mean, "variance": np.diag(cov)})[y.isna()]
    assert_allclose(fill_gaps(known_model().fit(y)), expected, rtol=1e-9)
    later = fill_gaps(known_model().fit(y[:20]), y[20:].drop([20, 30]))
    assert list(later.index) == [20, 21, 22, 30, 39]
    assert_allclose(later, expected.loc[20:], rtol=1e-9)


def test_the_errors_of_two_forecast_columns_pass_through_their_lags():
    y, X = pd.Series(RNG.normal(size=30)), pd.DataFrame(RNG.normal(size=(30, 2)))
    regression = Regression(x_lags=[2], x_halflives=[1], state_var=0.0)
    coef = [1.5, -0.5, 0.7, 0.0, 2.0, 1.0]  # now, two steps before, and the mean, each for both columns
    model = known_model(("x", regression), mean=coef, cov=[0] * 6, forecast_X=True).fit(y, X=X)
    # The columns get known models too.
    x_filters = {j: next(iter(known_model().fit(X[j])._panel.tracks.values())).filter for j in X}
    ((key, track),), rho = model._panel.tracks.items(), np.array([[1, 0.6], [0.6, 1]])
    current = replace(track.filter, x_filters=x_filters, settled=x_filters, correlation=rho)
    model._keep_only(key, replace(track, filter=current))

    own, past, lags = (
        walk_and_wave(36, 4, 0.2, 0.6, 0.64) + 0.5 * np.eye(36),
        np.arange(30),
        np.subtract.outer(*[np.arange(36)] * 2),
    )
    J = [
        (coef[j] * (lags == 0) + coef[2 + j] * (lags == 2) + coef[4 + j] * (lags >= 0) * 0.5 ** (lags + 1.0))[30:, 30:]
        for j in X
    ]
    ahead = given(own, past, np.zeros(36))[1][30:, 30:]
    expected = ahead + sum(rho[i, j] * J[i] @ ahead @ J[j].T for i in X for j in X)
    assert_allclose(model.predict_var(6, cov=True), expected, rtol=1e-7)
    assert_allclose(model.predict_var([2, 6]).squeeze(), np.diag(expected)[[1, 5]], rtol=1e-7)
    assert_allclose(np.cov(model.sample(6, n_paths=50_000, random_state=0)), expected, rtol=0.06)
    future = pd.DataFrame({j: np.append(X[j], given(own, past, X[j].to_numpy())[0][30:]) for j in X})
    assert_allclose(model.predict(6), model.clone().set_params(forecast_X=False).fit(y, X=X).predict(6, future))
