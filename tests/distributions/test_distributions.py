"""Every kind of output comes from one predictive distribution, and that distribution is right."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sktime.performance_metrics.forecasting.probabilistic import CRPS, LogLoss
from zoo import ALL, LINEAR, each, make, simulate

from sktime_bdlm import MGPFForecaster, backtest
from sktime_bdlm.base.to_skpro import to_skpro
from sktime_bdlm.distributions.mixture import TMixture

WEIGHT = np.array([[0.7, 0.3], [0.999, 0.001], [0.5, 0.5]])
LOC = np.array([[0.0, 3.0], [1.0, -40.0], [-5.0, 5.0]])
SCALE = np.array([[1.0, 2.0], [0.01, 10.0], [0.3, 0.3]])


@pytest.mark.parametrize("dof", [np.inf, 3.0])
def test_a_mixture_matches_numerical_integration(dof):
    ours = to_skpro(TMixture.of(LOC, SCALE, dof, WEIGHT), pd.RangeIndex(3), pd.Index(["y"]))
    y = pd.DataFrame({"y": [1.2, 1.03, 0.5]})
    crps = CRPS().evaluate_by_index(y, ours).to_numpy().ravel()
    for row, value in enumerate(y["y"]):
        parts = stats.t(dof, LOC[row], SCALE[row])

        def cdf(x, parts=parts, row=row):
            return WEIGHT[row] @ parts.cdf(x)

        edges = np.sort([-np.inf, *(LOC[row] + np.outer([-9, 0, 9], SCALE[row])).flat, value, np.inf])
        pieces = [integrate.quad(lambda x, v=value: (cdf(x) - (x > v)) ** 2, *ends)[0] for ends in pairwise(edges)]
        assert crps[row] == pytest.approx(sum(pieces), rel=1e-5)
        assert ours.pdf(y).iloc[row, 0] == pytest.approx(WEIGHT[row] @ parts.pdf(value))
        for level in (1e-6, 0.3, 0.975):
            assert cdf(ours.quantile([level]).iloc[row, 0]) == pytest.approx(level, rel=1e-8)
        mean = WEIGHT[row] @ LOC[row]
        assert ours.var().iloc[row, 0] == pytest.approx(WEIGHT[row] @ (parts.var() + (LOC[row] - mean) ** 2))
        assert ours.iloc[[row]].mean().iloc[0, 0] == pytest.approx(mean)
        assert ours.iat[row, 0].cdf(value) == pytest.approx(cdf(value))
    assert ours.sample(4).shape == (12, 1)


@each()
def test_all_outputs_agree(name):
    y, X = simulate()
    model, fh = make(name).fit(y[:80], X=X), [1, 2, 7]
    proba, interval = model.predict_proba(fh, X=X), model.predict_interval(fh, X=X, coverage=0.8)
    assert_allclose(proba.mean()["strain"], model.predict(fh, X=X), equal_nan=False)
    assert_allclose(proba.var(), model.predict_var(fh, X=X), equal_nan=False)
    assert_allclose(proba.cdf(interval.iloc[:, [1]].to_numpy()), 0.9)
    assert_allclose(model.predict_quantiles(fh, X=X, alpha=[0.1, 0.9]), interval)
    first = backtest(model, y, X=X, fh=fh).head(3)
    assert_allclose(first["y_pred"], model.predict(fh, X=X))
    assert LogLoss()(y.loc[proba.index].to_frame(), proba) == pytest.approx(-first["log_density"].mean())
    assert type(model).__name__ in model.summary()


# The published particle filter keeps each component normal, so its long forecasts are only approximate.
@each([name for name in ALL if name != "mgpf_published"])
def test_forecast_variances_match_simulated_paths(name):
    y, X = simulate(110)
    model = make(name)
    if "n_particles" in model.get_params():
        model.set_params(n_particles=20_000, filter_history=False)
    model.fit(y[:80], X=X)
    paths = model.sample(24, X=X, n_paths=40_000, random_state=0)
    spread = np.sqrt(model.predict_var(24, X=X)["strain"])
    assert_allclose((paths.mean(axis=1) - model.predict(24, X=X)) / spread, 0, atol=0.04)
    assert_allclose(paths.std(axis=1), spread, rtol=0.03)


@each(LINEAR)
def test_components_sum_to_the_forecast(name):
    y, X = simulate()
    model = make(name).fit(y[:78], X=X)
    assert_allclose(
        model.predict_components([-3, 1, 12], X=X).sum(axis=1)[1:], model.predict([1, 12], X=X), equal_nan=False
    )


def test_a_particle_model_has_no_components():
    with pytest.raises(TypeError, match="not linear"):
        MGPFForecaster().fit(simulate()[0]).predict_components(1)


def test_published_combination_samples_its_own_forecast():
    model = make("combined", rule="precision").fit(simulate()[0])
    assert_allclose(
        model.sample(3, n_paths=50_000, random_state=0).var(axis=1), model.predict_var(3)["strain"], rtol=0.04
    )


@each(ALL)
def test_a_seed_repeats_the_paths(name):
    model = make(name).fit(simulate()[0])
    first, again, other = (model.sample(3, n_paths=5, random_state=seed) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
