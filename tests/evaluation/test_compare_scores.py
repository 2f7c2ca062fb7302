"""The scaled, probabilistic and relative columns of `compare`."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sktime.datasets import load_airline
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.performance_metrics import forecasting as point
from sktime.performance_metrics.forecasting import probabilistic
from zoo import make, simulate

from sktime_bdlm import backtest, compare
from sktime_bdlm.evaluation.differences import mean_with_interval


def test_scores_are_those_of_their_definitions():
    y, models = simulate()[0], {"ours": make("bdlm"), "naive": NaiveForecaster()}
    metrics = [
        point.MeanAbsoluteScaledError(sp=6),
        point.MeanSquaredError(),
        point.RelativeLoss(),
        probabilistic.CRPS(),
    ]
    metrics += [probabilistic.PinballLoss(alpha=[0.1, 0.7]), probabilistic.EmpiricalCoverage(coverage=0.95)]
    table = compare(models, y, initial_window=70, fh=2, scoring=metrics, sp=6)
    for name, model in models.items():
        row, made = table.loc[name], backtest(model.fit(y[:70]), y, fh=2, alpha=[0.1, 0.7])
        miss, std = made["y_true"] - made["y_pred"], made["variance"] ** 0.5
        z, misses = miss / std, made[["y_true"]].to_numpy() - made[["q0.1", "q0.7"]].to_numpy()
        crps = np.mean(std * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5))
        np.testing.assert_allclose(row[["crps", "CRPS"]], crps, rtol=2e-3)
        np.testing.assert_allclose(row[["mase", "MeanAbsoluteScaledError"]], row["mae"] / y[:70].diff(6).abs().mean())
        assert row["MeanSquaredError"] == pytest.approx(np.mean(miss**2))
        assert row["PinballLoss"] == pytest.approx(np.maximum(misses * [0.1, 0.7], misses * [-0.9, -0.3]).mean())
        assert row["EmpiricalCoverage"] == pytest.approx(row["coverage"])
        assert row["RelativeLoss"] == pytest.approx(row["mae"] / table.loc["naive", "mae"])
    for loss in ("mae", "pinball"):
        np.testing.assert_allclose(table[f"{loss}_diff"], table[loss] - table[loss].min(), atol=1e-12)
        assert (table[f"{loss}_diff_lower"] <= table[f"{loss}_diff"]).all()
        low, middle, high = table.loc[table[loss].idxmax(), [f"{loss}_diff{end}" for end in ("_lower", "", "_upper")]]
        assert -np.inf < low < middle < high < np.inf
    with pytest.raises(TypeError, match="make_forecasting_scorer"):
        compare(models, y, initial_window=70, fh=2, scoring="mae")


@pytest.mark.parametrize(("n_origins", "horizon"), [(30, 1), (100, 12), (500, 24)])
def test_the_interval_on_a_difference_covers_under_overlap(n_origins, horizon):
    rng, covered = np.random.default_rng(0), []
    origins, ends = np.arange(n_origins).repeat(horizon), np.tile(np.arange(1, horizon + 1), n_origins)
    for walks in np.cumsum(rng.normal(size=(600, 2, n_origins + horizon)), axis=2):
        first, second = np.abs(walks[:, origins + ends] - walks[:, origins])
        _, low, high = mean_with_interval(first - second, origins, horizon)
        covered.append(low < 0 < high)
    assert 0.92 < np.mean(covered) < 0.98
    assert mean_with_interval(first[:horizon] - 1, origins[:horizon], horizon)[1:] == (-np.inf, np.inf)


def test_theta_and_the_seasonal_naive_are_not_handicapped_on_month_starts():
    y = load_airline()
    with pytest.warns(UserWarning, match="refitted"):
        table = compare(
            {"theta": ThetaForecaster(sp=12), "naive": NaiveForecaster(sp=12)},
            y.set_axis(pd.DatetimeIndex(y.index.to_timestamp().to_numpy())),
            initial_window=138,
            fh=1,
        )
    theta = [ThetaForecaster(sp=12).fit(y[:end]).predict(1).iloc[0] for end in range(138, 144)]
    np.testing.assert_allclose(table["mae"], [np.abs(y[138:] - theta).mean(), y.diff(12)[138:].abs().mean()])
