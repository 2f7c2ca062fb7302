"""Bad parameters and bad data get a short error that names the cause, and lose nothing."""

import pickle
import sys
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from zoo import LINEAR, PARTICLE, each, make, simulate

import sktime_bdlm as bdlm
from sktime_bdlm import BDLM, Autoregressive, Cycle, Fourier, Regression, Trend

y, X = simulate()
LEVEL = [("level", Trend())]


@contextmanager
def refused(cause):
    with pytest.raises((ValueError, TypeError), match=cause) as caught:
        yield
    assert len(str(caught.value)) < 260


def altered(series, position, value):
    series = series.astype(object) if isinstance(value, str) else series.copy()
    series.iloc[position] = value
    return series


BAD_SERIES = {
    "newest first": (lambda y: y[::-1], "not sorted"),
    "text index": (lambda y: y.set_axis(y.index.astype(str)), "to_datetime"),
    "float index": (lambda y: y.set_axis(np.arange(len(y)) / 2), "float64"),
    "NaT": (lambda y: y.set_axis(y.index.where(np.arange(len(y)) != 3)), "NaT"),
    "text value": (lambda y: altered(y, 3, "1,5"), "'1,5'"),
    "infinity": (lambda y: altered(y, -1, np.inf), "infinite at 2024-01-04 17:00"),
}


@each()
def test_bad_series_are_refused_in_fit_and_update_and_nothing_is_lost(name):
    model = make(name).fit(y[:80], X=X)
    before = pickle.dumps(model)
    for spoil, cause in BAD_SERIES.values():
        with refused(cause):
            make(name).fit(spoil(y))
        with refused(cause):
            model.update(spoil(y[80:]), X=X)
    with refused("same type of index"):
        model.update(y[80:].tz_localize("UTC"), X=X)
    with refused("fh is beyond the limit"):
        model.update_predict_single(y[80:], fh=[10**9], X=X, update_params=False)
    assert pickle.dumps(model) == before


@each()
def test_no_readings(name):
    with refused("every value is NaN"):
        make(name).fit(y * np.nan)
    with refused("empty"):
        make(name).fit(y[:0])


@each(LINEAR | PARTICLE)
def test_too_few_readings(name):
    with refused("longer than the 1 steps|readings at [34] times|readings, but there are 1"):
        make(name).fit(y[:1])


def test_a_failure_inside_the_filter_changes_nothing():
    def fails_later(states, t):
        return states if t < 85 else states * np.nan

    model = bdlm.MGPFForecaster(fails_later, n_particles=50).fit(y[:80])
    before = model.predict(3)
    with refused("not finite"):
        model.update(y[80:], update_params=False)
    assert model.cutoff[0] == y.index[79]
    assert model.predict(3).equals(before)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (BDLM([]), "list of"),
        (BDLM([Trend()]), "list of"),
        (BDLM([("a", Trend()), ("a", Cycle(6))]), "unique"),
        (BDLM([("step", Trend())]), "that of a parameter"),
        (BDLM([("a", Regression())]), "0 states"),
        (BDLM([("a", Trend(-1))]), "degree"),
        (BDLM([("a", Cycle(6.5))]), "whole number"),
        (BDLM([("a", Fourier(6, 4))]), "n_harmonics"),
        (BDLM([("a", Fourier(1.5))]), "shorter than two"),
        (BDLM([("a", Autoregressive(1, coef=1.2))]), "stationary"),
        (BDLM([("a", Autoregressive(1))], interventions=y.index[5]), "Add a Trend"),
        (BDLM(LEVEL, state_var=1, discount=0.9), "state_var and discount both"),
        (BDLM(LEVEL, state_var=-1), "negative"),
        (BDLM(LEVEL, discount=1.1), "discount"),
        (BDLM(LEVEL, obs_var=-1), "obs_var"),
        (BDLM(LEVEL, obs_var="guess"), "'mle'"),
        (BDLM(LEVEL, obs_var=np.nan), "obs_var"),
        (BDLM(LEVEL, variance_discount=0.5), "2/3"),
        (BDLM(LEVEL, prior_mean=[1, 2]), "prior_mean"),
        (BDLM([("a", Trend(1))], prior_cov=[[1, 2], [2, 1]]), "semidefinite"),
        (BDLM(LEVEL, outliers="drop"), "'downweight'"),
        (BDLM(LEVEL, interventions=["soon"]), "interventions"),
        (BDLM(LEVEL, step="fortnight"), "step must be .*fortnight"),
        (BDLM(LEVEL, step=2), "duration"),
        (BDLM(LEVEL, max_history=-1), "max_history"),
        (bdlm.SeasonalARBDLM(sp="7D"), "longer than"),
        (bdlm.SeasonalARBDLM(sp="daily"), "sp must"),
        (bdlm.SeasonalARBDLM(sp=-24), "sp must"),
        (bdlm.SeasonalARBDLM(ar_order=1.5), "order must be a whole number"),
        (bdlm.SeasonalARBDLM(method="bayes"), "method must be"),
        (bdlm.SeasonalARBDLM(x_halflives=[0]), "x_halflives"),
        (bdlm.SeasonalARBDLM.as_published(discount=0.9), "method='mle'"),
        (bdlm.GaussianMixtureBDLM(n_components=0), "n_components"),
        (bdlm.LinearGrowthBDLM(obs_cv=-0.1), "obs_cv"),
        (bdlm.CombinedBDLM(rule="vote"), "rule"),
        (bdlm.CombinedBDLM([("a", BDLM(LEVEL, step="2h"))]), "Set them on CombinedBDLM"),
        (bdlm.MGPFForecaster(n_particles=0), "n_particles"),
        (bdlm.MGPFForecaster(prior_mean=1), "both prior_mean and prior_cov"),
        (bdlm.MCMCForecaster(algorithm=1), "algorithm"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_bad_parameters(model, cause):
    with refused(cause):
        model.fit(y)


def test_absurd_sizes_are_refused_before_any_large_allocation():
    seconds = y.set_axis(pd.date_range("2024-01-01", periods=len(y), freq="s"))
    mistyped = seconds.rename({seconds.index[-1]: pd.Timestamp("2204-01-01")})
    model = make("bdlm").fit(seconds[:-1])
    attempts = [
        lambda: make("bdlm").fit(mistyped),
        lambda: model.update(mistyped),
        lambda: model.predict(10**9),
        lambda: model.predict(range(1, 10**9)),
        lambda: model.predict(mistyped.index[-1:]),
        lambda: model.sample(1000, n_paths=10**9),
        lambda: bdlm.CyclicalBDLM(10**6, prior_cov=1).fit(y),
    ]
    tracemalloc.start()
    for attempt in attempts:
        with refused("limit"):
            attempt()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_a_long_gap_costs_no_memory():
    gappy = y.set_axis(np.arange(len(y)) + 300_000 * (np.arange(len(y)) >= 60))
    model = bdlm.SeasonalARBDLM(n_harmonics=1, ar_order=1)
    model.fit(y)
    tracemalloc.start()
    model.fit(gappy)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e6
    assert model.predict(1).iloc[0] == pytest.approx(y.iloc[-1], abs=10)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "skpro", None)
    with pytest.raises(ModuleNotFoundError, match="'proba' extra"):
        BDLM(LEVEL).fit(y).predict_proba(1)


@pytest.mark.parametrize("size", [1e-160, 1e-200])
def test_a_column_of_X_that_is_too_small_to_square_is_refused(size):
    y, X = simulate()
    with pytest.raises(ValueError, match=r"'temperature' of X reaches only.*Change its units"):
        make("seasonal_ar").fit(y, X=size * X)
