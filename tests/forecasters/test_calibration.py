"""Intervals cover what they claim, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from zoo import simulate

import sktime_bdlm as bdlm

COVERAGES = np.array([0.5, 0.8, 0.95])
LEVELS = [*((1 - COVERAGES) / 2), *((1 + COVERAGES) / 2)]
DEFAULTS = [
    bdlm.SeasonalARBDLM(),
    bdlm.CyclicalBDLM(),
    bdlm.GaussianMixtureBDLM(),
    bdlm.FourierBDLM(),
    bdlm.CubicBDLM(),
    bdlm.LinearGrowthBDLM(),
    bdlm.CombinedBDLM(),
    bdlm.MGPFForecaster(random_state=0),
    bdlm.MCMCForecaster(random_state=0),
]


def assert_covers(truth, bounds):
    """Within the binomial error that one of the many checks here exceeds once in a hundred runs."""
    assert len(truth) >= 250, "fewer cases would let almost any coverage pass"
    inside = ((bounds[:, :3] <= truth[:, None]) & (truth[:, None] <= bounds[:, 3:])).sum(axis=0)
    low, high = stats.binom.interval(1 - 1e-4, len(truth), COVERAGES)
    assert ((low <= inside) & (inside <= high)).all(), inside / len(truth)


@pytest.mark.parametrize("model", DEFAULTS, ids=lambda model: type(model).__name__)
def test_intervals_agree_with_the_models_own_sampler(model):
    """Each simulated path is filtered for 12 steps, and then forecast 1 and 12 steps on."""
    y = simulate(200)[0].reset_index(drop=True)
    model = model.clone().fit(y)
    paths = model.sample(24, n_paths=600, random_state=1).to_numpy().T
    (track,) = model._panel.tracks.values()
    rows = type(track.rows)(np.arange(200.0, 224), np.zeros(24), np.empty((24, 0)))
    forecasts = [
        track.filter.rolling_forecast(rows.with_values(path.copy()), np.array([12, 12]), np.array([12, 23]))
        for path in paths
    ]
    bounds = type(forecasts[0]).concatenate(forecasts).quantiles(LEVELS)
    assert_covers(paths[:, 12], bounds[0::2])
    assert_covers(paths[:, 23], bounds[1::2])


@pytest.mark.parametrize("model", [*DEFAULTS[:4], DEFAULTS[6], bdlm.AutoBDLM()], ids=lambda model: type(model).__name__)
def test_default_models_cover_a_series_simulated_independently(model):
    rng, t = np.random.default_rng(3), np.arange(3000)
    y = pd.Series(np.cumsum(rng.normal(0, 0.3, 3000)) + 4 * np.sin(2 * np.pi * t / 12) + rng.normal(size=3000))
    table = bdlm.backtest(model.clone().fit(y[:1000]), y, fh=[1, 6], alpha=LEVELS, step_length=7)
    assert set(table["step"]) == {1, 6}
    for _, rows in table.groupby("step"):
        assert_covers(rows["y_true"].to_numpy(), rows.filter(like="q0").to_numpy())


@pytest.mark.parametrize("length", [12, 200])
def test_a_known_model_covers_series_simulated_by_hand(length):
    rng = np.random.default_rng(0)
    levels = np.cumsum(rng.normal(0, np.sqrt(0.3), (length + 12, 500)), axis=0)
    y = pd.DataFrame(levels + rng.normal(0, 1, levels.shape))
    model = bdlm.BDLM([("level", bdlm.Trend())], obs_var=1.0, state_var=0.3).fit(y[:length])
    for step in (1, 12):
        bounds = model.predict_quantiles([step], alpha=LEVELS).to_numpy().reshape(500, 6)
        assert_covers(y.iloc[length + step - 1].to_numpy(), bounds)


def test_a_tracked_variance_follows_a_change_of_noise():
    y = pd.Series(np.random.default_rng(0).normal(size=3000) * np.where(np.arange(3000) < 500, 1, 10))
    model = bdlm.BDLM([("level", bdlm.Trend())], obs_var="track").fit(y[:500]).update(y[:700], update_params=False)
    table = bdlm.backtest(model, y, alpha=LEVELS)
    assert_covers(table["y_true"].to_numpy(), table.filter(like="q0").to_numpy())
    assert model.obs_var_ == pytest.approx(100, rel=0.3)
