"""A new kind of forecast needs only the six abstract methods to reach every output."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from sktime_bdlm import AutoBDLM, backtest, monitor, predict_reliability
from sktime_bdlm.base.forecaster import FilterForecaster
from sktime_bdlm.distributions.base import Distribution
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.distributions.stacked import join
from sktime_bdlm.filters.base import Filter

LAW = stats.gamma(3)


@dataclass
class Gamma(Distribution):
    ones: np.ndarray

    def __getitem__(self, rows):
        return Gamma(self.ones[rows])

    def mean(self):
        return LAW.mean() * self.ones

    def variance(self):
        return LAW.var() * self.ones

    def quantiles(self, alpha):
        return LAW.ppf(alpha) * self.ones[:, None]

    def log_density(self, y):
        return LAW.logpdf(y)

    def log_tail(self, y, upper):
        return LAW.logsf(y) if upper else LAW.logcdf(y)


class GammaFilter(Filter):
    def advance(self, rows):
        return self, Gamma(np.ones(len(rows)))

    def sample(self, rows, n_paths, rng):
        return LAW.rvs((len(rows), n_paths), rng)

    def describe(self):
        return {"n_parameters": 0}


class GammaForecaster(FilterForecaster):
    step = max_history = None

    def _build(self, rows, clock):
        return GammaFilter()


def test_a_skewed_forecast_reaches_every_output():
    y = pd.Series(LAW.rvs(120, np.random.default_rng(0)))
    model = GammaForecaster().fit(y[:100])
    assert_allclose(model.predict_interval([0, 1], coverage=0.9), [LAW.interval(0.9)] * 2)
    assert_allclose(backtest(model, y)["log_density"], LAW.logpdf(y[100:]))
    assert monitor(model, y.mask(y.index == 110, 25), coverage=0.99999)["alarm"].idxmax() == 110
    exact = integrate.quad(lambda r: stats.norm.pdf(r, 9, 1) * LAW.sf(r), 0, 20)[0]
    assert predict_reliability(model, 1, resistance=(9, 1))["failure_probability"].iloc[0] == pytest.approx(exact)
    proba = model.predict_proba(2)
    assert_allclose(proba.cdf(pd.DataFrame([1.0, 4.0], proba.index)).to_numpy().ravel(), LAW.cdf([1, 4]))
    assert proba.iat[1, 0].ppf(0.3) == pytest.approx(LAW.ppf(0.3))
    assert_allclose(proba.energy(), integrate.quad(lambda x: 2 * LAW.cdf(x) * LAW.sf(x), 0, 50)[0], rtol=1e-3)


def test_forecasts_of_different_kinds_are_joined_by_row():
    joined = join([TMixture.of(np.array([10.0, 20.0]), 1.0), Gamma(np.ones(1))])[np.array([2, 0, 2, 1])]
    assert_allclose(joined.mean(), [3, 10, 3, 20])
    assert_allclose(joined.cdf(np.array([2.0, 10, 4, 21])), [LAW.cdf(2), 0.5, LAW.cdf(4), stats.norm.cdf(1)])


def test_skpro_is_told_of_mass_at_zero():
    rng = np.random.default_rng(0)
    y = pd.DataFrame({"rain": rng.gamma(2, 2, 200) * (rng.random(200) < 0.5), "sold": rng.poisson(1, 200)})
    kinds = {"rain": y["rain"], "sold": y["sold"], "both": y, "signed": y["rain"] - 1}
    forecasts = {name: AutoBDLM().fit(series).predict_proba(1) for name, series in kinds.items()}
    measures = {name: forecast.get_tag("distr:measuretype") for name, forecast in forecasts.items()}
    assert measures == {"rain": "mixed", "sold": "discrete", "both": "mixed", "signed": "continuous"}
    at_zero = forecasts["both"].cdf(0.0).to_numpy()
    assert (at_zero > 0.1).all()
    assert_allclose(forecasts["both"].pmf(0.0), at_zero)
    rain, grid = forecasts["rain"], np.arange(-5.25, 50, 0.5)
    density = sum(rain.pdf(x).iloc[0, 0] for x in grid) * 0.5
    assert density + rain.pmf(0.0).iloc[0, 0] == pytest.approx(1, abs=0.01)
