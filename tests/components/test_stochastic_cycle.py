"""The damped stochastic cycle, on simulated series."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from statsmodels.tsa.statespace.structural import UnobservedComponents

from sktime_bdlm import BDLM, StochasticCycle, Trend


def simulate(n, damping=0.95, period=11.0):
    rng, state, values = np.random.default_rng(0), 0j, []
    for _ in range(n):
        state = damping * np.exp(2j * np.pi / period) * state + complex(*rng.normal(size=2))
        values.append(state.real)
    return pd.Series(values + 0.5 * rng.normal(size=n))


@pytest.mark.parametrize("damping", [0.8, 0.95, 0.99])
def test_the_damping_is_recovered(damping):
    model = BDLM([("level", Trend()), ("cycle", StochasticCycle(11))]).fit(50 + simulate(3000, damping))
    assert model.cycle_damping_ == pytest.approx(damping, abs=0.25 * (1 - damping))
    assert model.state_var_["cycle"] == pytest.approx(1, rel=0.2)
    assert pickle.loads(pickle.dumps(model)).predict(3).equals(model.predict(3))


def test_statsmodels_agrees_at_equal_parameters_and_on_the_variances():
    y = simulate(300).mask(np.arange(300) % 37 == 5)
    peer = UnobservedComponents(y, irregular=True, cycle=True, damped_cycle=True, stochastic_cycle=True)
    peer.ssm.initialize_stationary()
    peer.ssm.loglikelihood_burn = 0
    expected = peer.filter([0.25, 1.0, 2 * np.pi / 11, 0.95])
    model = BDLM([("cycle", StochasticCycle(11, damping=0.95, state_var=1.0))], obs_var=0.25).fit(y)
    assert_allclose(model.predict(20), expected.get_forecast(20).predicted_mean, atol=1e-8)
    assert_allclose(model.predict_var(20)[0], expected.get_forecast(20).var_pred_mean, rtol=1e-8)
    assert model.log_likelihood_ == pytest.approx(expected.llf)

    learned = BDLM([("cycle", StochasticCycle(11, damping=0.95))]).fit(y)
    best = minimize(lambda logs: -peer.loglike([*np.exp(logs), 2 * np.pi / 11, 0.95]), [0.0, 0.0])
    assert learned.log_likelihood_ == pytest.approx(-best.fun, abs=0.01)


@pytest.mark.parametrize(
    ("cycle", "cause"),
    [(StochasticCycle(5, damping=1), "must be below 1"), (StochasticCycle([5, 7]), "has one period")],
)
def test_bad_settings_are_refused(cycle, cause):
    with pytest.raises(ValueError, match=cause):
        BDLM([("cycle", cycle)]).fit(simulate(50))
