"""The model for counts, on simulated series."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sktime_bdlm import AutoBDLM, CountBDLM, backtest, monitor, plotting
from sktime_bdlm.distributions.counts import Counts
from sktime_bdlm.kernels.jit import kernel
from sktime_bdlm.kernels.observation import BERNOULLI, NEGATIVE_BINOMIAL, weigh_count

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
RNG = np.random.default_rng


def daily(values):
    return pd.Series(values, pd.date_range("2023-01-02", periods=len(values)), dtype=float)


def intermittent(n=400, seed=0):
    rng = RNG(seed)
    return daily((rng.random(n) < 0.15) * (4 + rng.poisson(2, n)))


@kernel
def updated(family, f, q, y, dispersion):
    score, information = weigh_count(family, f, q, y, dispersion)
    return f + q * score, q - q * q * information


@pytest.mark.parametrize(("dispersion", "in_mean", "in_variance"), [(0.0, 1e-4, 1e-3), (0.5, 0.06, 0.3)])
@pytest.mark.parametrize(("rate", "y"), [(0.2, 0), (0.2, 2), (3, 0), (3, 8), (200, 150), (200, 400)])
def test_the_update_agrees_with_quadrature(rate, y, dispersion, in_mean, in_variance):
    q, rates = 0.1, np.linspace(1e-4, 8, 40_000) * rate
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * rates)) if dispersion else stats.poisson(rates)
    weights = stats.gamma(1 / q, scale=rate * q).pdf(rates) * law.pmf(y)
    mean = np.average(rates, weights=weights)
    f, variance = updated(NEGATIVE_BINOMIAL, np.log(rate), q, float(y), dispersion)
    assert np.exp(f) == pytest.approx(mean, rel=in_mean)
    assert variance == pytest.approx(np.average((rates / mean - 1) ** 2, weights=weights), rel=in_variance)


def test_the_update_of_a_probability_is_a_betas():
    f, variance = updated(BERNOULLI, np.log(2 / 6), 1 / 2 + 1 / 6, 1.0, 0.0)
    assert (f, variance) == pytest.approx((np.log(3 / 6), 1 / 3 + 1 / 6))


def test_the_distribution_agrees_with_scipy():
    forecast = Counts(np.array([[0.3, 0.5, 0.2]]), np.array([[0.0, 4.0, 9.0]]), np.array([[0.0, 0.5, 0.0]]))
    counts = np.arange(200.0)
    masses = 0.3 * (counts == 0) + 0.5 * stats.nbinom(2, 1 / 3).pmf(counts) + 0.2 * stats.poisson(9).pmf(counts - 1)
    rows, levels = forecast[np.zeros(30, int)], [0.01, 0.35, 0.5, 0.9, 0.9999]
    assert_allclose(np.exp(rows.log_density(counts[:30])), masses[:30], rtol=1e-4)
    assert_allclose(rows.cdf(counts[:30]), masses.cumsum()[:30], rtol=1e-6)
    assert_allclose(forecast.quantiles(levels)[0], np.searchsorted(masses.cumsum(), levels))
    assert_allclose([forecast.mean(), forecast.variance()], [[4], [masses @ (counts - 4) ** 2]])


@pytest.mark.parametrize("model", [CountBDLM(), AutoBDLM()], ids=["count", "auto"])
def test_intermittent_demand_over_a_lead_time(model):
    model = model.clone().fit(intermittent(1500))
    assert_allclose(model.predict_quantiles(1, alpha=[0.5, 0.75, 0.95]), [[0, 0, 6]], atol=1)
    assert model.predict_quantiles(1, alpha=0.75).iloc[0, 0] == 0
    paths = model.sample(28, n_paths=5000, random_state=0)
    assert (paths % 1 == 0).all(axis=None)
    assert paths.sum().mean() == pytest.approx(model.predict(28).sum(), rel=0.03)
    assert model.predict(28).sum() == pytest.approx(28 * 0.9, rel=0.2)
    assert paths.sum().std() == pytest.approx(np.sqrt(28 * (0.15 * 38 - 0.81)), rel=0.25)
    proba = model.predict_proba(1)
    assert proba.get_tag("distr:measuretype") == "discrete"
    assert proba.iat[0, 0].pmf(0) == pytest.approx((paths.iloc[0] == 0).mean(), abs=0.02)
    assert_allclose(model.predict_components(3).sum(axis=1), model.predict(3))


def test_the_family_is_chosen_from_the_data():
    assert CountBDLM().fit(intermittent()).hurdle_share_ > 0.99
    dispersions = [
        CountBDLM().fit(daily(counts)).members_["rate"]["dispersion"]
        for counts in (RNG(0).poisson(20, 500), RNG(0).negative_binomial(2, 2 / 22, 500))
    ]
    assert dispersions[0] < 0.01
    assert dispersions[1] == pytest.approx(0.5, rel=0.3)


@pytest.mark.parametrize("family", ["poisson", "negative binomial", "hurdle"])
def test_seasons_regressors_holidays_and_gaps(family):
    rng, days = RNG(0), daily(np.zeros(614)).index
    X = pd.DataFrame({"deal": rng.random(614) < 0.2, "open": rng.random(614) < 0.9}, days)
    fairs = days[::29]
    rate = 12 * np.where(days.dayofweek == 5, 2, 1) * (1 + X["deal"]) * X["open"] * (1 + days.isin(fairs))
    y = daily(rng.poisson(rate)).mask(rng.random(614) < 0.1)
    forecast = CountBDLM(family=family, holidays=list(fairs)).fit(y[:600], X=X).predict(14, X=X)
    assert_allclose(forecast, rate[600:], rtol=0.2, atol=0.5)


def test_growth_in_the_millions():
    rate = 3e6 * 1.002 ** np.arange(330)
    model = CountBDLM().fit(daily(RNG(0).poisson(rate[:300] * np.exp(RNG(1).normal(0, 0.01, 300)))))
    low, high = model.predict_interval([30], coverage=0.9).iloc[0]
    assert 0.9 * rate[-1] < low < rate[-1] < high < 1.1 * rate[-1]


@pytest.mark.parametrize("family", ["auto", "hurdle"])
@pytest.mark.parametrize("values", [[0] * 40, [0] * 20 + [3] + [0] * 19, [2]], ids=["zeros", "one sale", "one reading"])
def test_next_to_no_data(values, family):
    model = CountBDLM(family=family).fit(daily(values))
    assert 0 < model.predict(5).max() < 1.5 * np.mean(values) + 0.1
    # A geometric law with the mean of 2, as wide as one reading suggests, has this quantile at 22.
    assert 1 <= model.predict_quantiles([5], alpha=0.9999).iloc[0, 0] < 100


@pytest.mark.parametrize("wrong", [-1.0, 0.5])
def test_other_readings_are_refused_by_one_model_and_taken_by_the_other(wrong):
    y = intermittent(110)
    spoiled = y.mask(np.arange(110) == 105, wrong)
    model = CountBDLM().fit(y[:100])
    for call in (CountBDLM().fit, model.update, lambda data: backtest(model, data)):
        with pytest.raises(ValueError, match=f"y holds {wrong:g}, but counts"):
            call(spoiled)
    assert model.cutoff[0] == y.index[99]
    auto = AutoBDLM().fit(y[:100])
    table = backtest(auto, spoiled, alpha=0.99)
    assert (table["q0.99"] % 1 == 0).tolist() == [True] * 6 + [False] * 4
    assert auto.predict_proba(1).get_tag("distr:measuretype") == "discrete"
    assert "counts" not in auto.update(spoiled, update_params=False).members_
    assert auto.predict_quantiles(1, alpha=0.99).iloc[0, 0] % 1 > 0


@pytest.mark.parametrize("model", [CountBDLM(), AutoBDLM()], ids=["count", "auto"])
def test_chunks_saving_and_a_backtest_agree(model):
    y = intermittent(130)
    model = model.clone().fit(y[:100])
    table = backtest(model, y, fh=[2], alpha=0.9)
    for end in (107, 108, 128):
        model = pickle.loads(pickle.dumps(model)).update(y[:end].dropna(), update_params=False)
    assert table["y_pred"].iloc[-1] == pytest.approx(model.predict([2]).iloc[0], rel=1e-9)
    assert model.update(y).predict(1).iloc[0] == pytest.approx(y.mean(), rel=0.5)
    assert "dispersion" in model.summary()
    plotting.plot_forecast(model, 5, y=y).figure.canvas.draw()
    plotting.plot_diagnostics(model)[0].figure.canvas.draw()
    plotting.plot_components(model)[0].figure.canvas.draw()
    plt.close("all")


def test_ordinary_sales_raise_no_alarm_and_a_run_on_the_stock_does():
    y = intermittent(1400)
    model = CountBDLM().fit(y[:400])
    assert monitor(model, y, false_alarm_rate=1e-3)["alarm"].sum() <= 4
    assert monitor(model, y.mask(np.arange(1400) == 500, 60), false_alarm_rate=1e-3)["alarm"].iloc[100]
