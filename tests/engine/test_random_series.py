"""Gross failures on random simulated series, whose futures can be drawn again and again from the true process."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sktime_bdlm import AutoBDLM

N_SERIES, N_FUTURES, HORIZON = 60, 300, 12
LEVELS = np.array([0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975])
PERIODS = {"QS": 4, "MS": 12, "D": 7, "B": 5, "h": 24, "30min": 48}


def draw(seed):
    """A series, its X, and (futures, horizon) draws of what follows."""
    rng = np.random.default_rng(seed)
    freq = rng.choice(list(PERIODS))
    n = PERIODS[freq] * rng.integers(4, 9) + rng.integers(20, 60)
    t, shape = np.arange(n + HORIZON), (N_FUTURES, n + HORIZON)
    steps = rng.normal(0, rng.choice([0, 0.01, 0.03]), shape)
    steps[:, :n] = steps[0, :n]
    profile = rng.normal(0, rng.choice([0, 0.3]), PERIODS[freq])
    if rng.random() < 0.5:
        profile = np.convolve(np.tile(profile, 3), np.hanning(PERIODS[freq] // 2 + 2), "same")[len(profile) :] / 3
    x = (rng.random(len(t)) < 0.2) * 1.0 if rng.random() < 0.5 else rng.uniform(-1, 1, len(t))
    effect = rng.choice([0, 0.4, -0.4]) * x ** rng.choice([1, 2])
    mean = np.exp(steps.cumsum(axis=1) + rng.uniform(-0.7, 0.7) * t / n + profile[t % PERIODS[freq]] + effect)
    spread = rng.choice([0.04, 0.15]) * (1 + rng.choice([0, 0.7]) * np.sin(2 * np.pi * t / PERIODS[freq]))
    paths = [
        lambda: 50 * mean * np.exp(spread * rng.normal(size=shape)),
        lambda: mean - 1 + spread * rng.standard_t(5, shape),
        lambda: rng.poisson(rng.choice([2, 60]) * mean).astype(float),
    ][rng.integers(3)]()
    index = pd.date_range("1995-01-02", periods=len(t), freq=freq)
    y = pd.Series(paths[0, :n], index[:n]).mask((rng.random(n) < rng.choice([0, 0.1])) & (t[:n] % (n - 1) > 0))
    return y, pd.DataFrame({"x": x}, index), paths[:, n:]


def pinball(futures, quantiles):
    misses = futures[..., None] - quantiles
    return np.maximum(LEVELS * misses, (LEVELS - 1) * misses).mean()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_few_random_series_fail_grossly_and_none_absurdly():
    failed, coverages = [], []
    for seed in range(N_SERIES):
        y, X, futures = draw(seed)
        found = AutoBDLM().fit(y, X=X).predict_quantiles(HORIZON, X=X, alpha=LEVELS.tolist()).to_numpy()
        low, high = min(y.min(), futures.min()), max(y.max(), futures.max())
        assert np.abs(found - (low + high) / 2).max() < 3 * (high - low), f"absurd at seed {seed}"
        assert (found[:, -1] > found[:, 0]).mean() > 0.5, f"collapsed at seed {seed}"
        coverages.append(np.mean((futures >= found[:, 0]) & (futures <= found[:, -1])))
        # The best possible forecast knows every parameter, and the true level.
        if coverages[-1] < 0.6 or pinball(futures, found) > 2.5 * pinball(
            futures, np.quantile(futures, LEVELS, axis=0).T
        ):
            failed.append(seed)
    # At a true rate of 2.5%, one run in a hundred would have more failures than this.
    assert len(failed) <= stats.binom.ppf(0.99, N_SERIES, 0.025), failed
    assert 0.92 < np.mean(coverages) < 0.98
