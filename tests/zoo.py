"""One quick instance of each kind of forecaster, and simulated series, for tests that run across them all."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

import sktime_bdlm as bdlm
from sktime_bdlm import BDLM, Autoregressive, Cycle, Fourier, Trend, baselines

PERIOD = 6

LINEAR = {
    "bdlm": BDLM([("trend", Trend(1)), ("wave", Fourier(PERIOD, 2)), ("noise", Autoregressive(1))]),
    "discounted": BDLM([("level", Trend()), ("cycle", Cycle(PERIOD))], discount=0.95, obs_var="track"),
    "seasonal_ar": bdlm.SeasonalARBDLM(PERIOD, n_harmonics=1, ar_order=1),
    "cyclical": bdlm.CyclicalBDLM(PERIOD, ar_order=1, outliers="downweight"),
    "cyclical_published": bdlm.CyclicalBDLM.as_published(sp=PERIOD),
    "mixture_errors": bdlm.GaussianMixtureBDLM(PERIOD, n_components=2, ar_order=0),
    "mixture_prior": bdlm.GaussianMixtureBDLM.as_published(sp=PERIOD, n_components=2, forgetting=0.9),
    "fourier": bdlm.FourierBDLM(PERIOD, n_harmonics=1),
    "cubic": bdlm.CubicBDLM(damping=0.5),
    "cubic_published": bdlm.CubicBDLM.as_published(),
    "linear_growth": bdlm.LinearGrowthBDLM(outliers="reject"),
    "combined": bdlm.CombinedBDLM([("growth", bdlm.LinearGrowthBDLM()), ("fourier", bdlm.FourierBDLM(PERIOD))]),
    "auto": bdlm.AutoBDLM(PERIOD, log=False, outliers="keep"),
}
PARTICLE = {
    "mgpf": bdlm.MGPFForecaster(n_particles=100, random_state=0),
    "mgpf_published": bdlm.MGPFForecaster.as_published(n_particles=100, random_state=0),
    "mcmc": bdlm.MCMCForecaster(n_particles=50, obs_var="smoothing", discount=0.9, random_state=0),
}
BASELINES = {"ar": baselines.ARBaseline(), "regression": baselines.RegressionBaseline()}
ALL = LINEAR | PARTICLE | BASELINES
# Counts have units of their own, so these stay out of the tests that rescale or spoil the readings.
COUNTS = {"count": bdlm.CountBDLM(PERIOD, family="hurdle", round_readings=True)}
# The default models as users call them, each on a kind of series that gives it other components.
DEFAULTS = {
    "auto_hourly": bdlm.AutoBDLM(),
    "auto_daily": bdlm.AutoBDLM(),
    "auto_counts": bdlm.AutoBDLM(),
    "joint_default": bdlm.JointBDLM(),
}
# These wrap other libraries, and are too slow for every test.
OPTIONAL = {"sarima": baselines.SARIMABaseline(None, order=(1, 0, 1))}
if find_spec("torch"):
    OPTIONAL["lstm"] = baselines.LSTMBaseline(
        PERIOD, window=6, horizon=3, n_units=4, n_seeds=1, max_epochs=2, random_state=0
    )


def each(zoo=ALL):
    """Run a test once for each name in a zoo."""
    return pytest.mark.parametrize("name", zoo)


def make(name, **params):
    return (ALL | COUNTS | DEFAULTS | OPTIONAL)[name].clone().set_params(**params)


def simulate(n=90, seed=0):
    """A simulated hourly series with a level, a cycle, one regressor and noise."""
    rng = np.random.default_rng(seed)
    index = pd.date_range("2024-01-01", periods=n, freq="h", name="time")
    x = np.cumsum(rng.normal(0, 0.5, n)) + rng.normal(0, 1, n)
    level = 50 + np.cumsum(rng.normal(0, 0.4, n))
    y = level + 3 * np.sin(2 * np.pi * np.arange(n) / PERIOD) + 0.8 * x + rng.standard_t(6, n)
    return pd.Series(y, index, name="strain"), pd.DataFrame({"temperature": x}, index)


def simulate_traffic(n, seed=0):
    """A simulated positive hourly series, whose daily shape differs at weekends, with one regressor."""
    rng = np.random.default_rng(seed)
    index = pd.date_range("2024-01-01", periods=n, freq="h", name="time")
    x = np.cumsum(rng.normal(0, 0.3, n)) + rng.normal(0, 1, n)
    shape = np.where(index.dayofweek < 5, 30, 10) * np.sin(2 * np.pi * index.hour / 24)
    y = (100 + shape + 2 * x + np.cumsum(rng.normal(0, 0.3, n))) * np.exp(rng.normal(0, 0.02, n))
    return pd.Series(y, index, name="vehicles"), pd.DataFrame({"temperature": x}, index)


def simulate_sales(n, seed=0, usual=200.0):
    """Simulated daily counts about a usual rate, with growth, a weekly shape, a Christmas dip and a price."""
    rng = np.random.default_rng(seed)
    index = pd.date_range("2022-01-03", periods=n, name="time")
    price = rng.normal(10, 1, n)
    weekly = np.array([0.8, 0.8, 0.9, 1.0, 1.2, 1.5, 0.8])[index.dayofweek]
    christmas = np.where((index.month == 12) & index.day.isin([24, 25, 26]), 0.3, 1.0)
    rate = usual * weekly * christmas * np.exp(np.arange(n) / 1000 - 0.1 * (price - 10))
    return pd.Series(rng.poisson(rate), index, float, "sales"), pd.DataFrame({"price": price}, index)


LOAD_HOLIDAYS = dict.fromkeys(["2024-01-10", "2024-01-19", "2024-02-07", "2024-02-28"], "holiday")


def true_load(index, temperature):
    """Office hours with sharp edges, an evening peak on holidays, and cooling above 20 degrees that peaks at 15:00."""
    hour, is_holiday = index.hour + index.minute / 60, index.normalize().isin(pd.to_datetime(list(LOAD_HOLIDAYS)))
    office = 40.0 * ((hour >= 8) & (hour < 18) & (index.dayofweek < 5) & ~is_holiday)
    cooling = 3 * np.maximum(temperature - 20, 0) * (1 + 0.6 * np.cos(2 * np.pi * (hour - 15) / 24))
    return np.asarray(100 + office + cooling + 8 * (1 + is_holiday) * np.cos(2 * np.pi * (hour - 19) / 24))


def simulate_load(n, freq="30min", seed=0):
    """Simulated `true_load` with noise of standard deviation 2, and its temperature."""
    rng = np.random.default_rng(seed)
    index = pd.date_range("2024-01-01", periods=n, freq=freq, name="time")
    days = np.asarray((index - index[0]) / pd.Timedelta("1D"))
    weather = np.interp(days, np.arange(0, days[-1] + 1, 0.5), rng.normal(0, 5, len(np.arange(0, days[-1] + 1, 0.5))))
    temperature = 19 + weather + 4 * np.cos(2 * np.pi * (days - 0.6))
    y = true_load(index, temperature) + rng.normal(0, 2, n)
    return pd.Series(y, index, name="load"), pd.DataFrame({"temperature": temperature}, index)


def simulate_totals(n, seed=0):
    """Simulated monthly totals of 100 a day with noise of 10 a month, and a column of noise."""
    rng, index = np.random.default_rng(seed), pd.date_range("2010-01-01", periods=n, freq="MS", name="time")
    y = 100.0 * index.days_in_month + rng.normal(0, 10, n)
    return pd.Series(y, index, name="total"), pd.DataFrame({"noise": rng.normal(size=n)}, index)


def simulate_for(name, seed=0, n=None):
    """The kind of series that a forecaster is tested on, by default long enough to reach all its components."""
    if name == "auto_hourly":
        return simulate_traffic(n or 400, seed)
    if name in ("auto_daily", "auto_counts"):
        return simulate_sales(n or 160, seed, usual=200.0 if name == "auto_daily" else 2.0)
    if name == "joint_default":
        (north, X), (other, _) = simulate_traffic(n or 150, seed), simulate_traffic(n or 150, seed + 10)
        return north.to_frame("north").assign(south=0.7 * north + 0.3 * other), X
    return simulate(n or 87, seed)


def quantiles(forecaster, fh=(1, 2, 7), X=None):
    """Enough of a forecast to tell two forecasters apart."""
    values = forecaster.predict_quantiles(fh=list(fh), X=X, alpha=[0.05, 0.5, 0.9]).to_numpy()
    assert np.isfinite(values[-1]).any()  # NumPy's comparisons would take NaN for equal to NaN
    return values


def one_step(forecaster, y, X=None):
    """One-step means and variances of later readings, by sktime's own methods."""
    updated = forecaster.update(y, X=X, update_params=False)
    fh = list(range(1 - len(y), 1))
    return updated.predict(fh).to_numpy(), updated.predict_var(fh).to_numpy().ravel()
