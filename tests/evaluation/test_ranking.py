"""`compare` over a whole panel."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import PolynomialTrendForecaster
from zoo import make, simulate

from sktime_bdlm import BDLM, CountBDLM, Trend, compare

pytestmark = pytest.mark.filterwarnings("ignore:.*ignores new observations")
WIDE = pd.DataFrame({f"s{seed}": 10.0**seed * simulate(seed=seed)[0] for seed in range(5)})
MODELS = {"level": BDLM([("level", Trend())]), "naive": NaiveForecaster(), "seasonal": make("bdlm")}
SPLIT = {"initial_window": 80, "fh": 3, "step_length": 3}


def test_the_ranking_follows_from_the_scores_of_the_series():
    table, ranking = compare(MODELS, WIDE, **SPLIT), compare(MODELS, WIDE, **SPLIT, by_series=False)
    assert ranking.index[0] == "seasonal"
    assert ranking["pinball_ratio"].is_monotonic_increasing
    losses = table["pinball"].unstack()[ranking.index]
    assert_allclose(ranking["pinball_rank"], stats.rankdata(losses, axis=1).mean(axis=0))
    assert_allclose(ranking["pinball_ratio"], stats.gmean(losses) / stats.gmean(losses["seasonal"]))
    interval = stats.ttest_rel(np.log(losses["naive"]), np.log(losses["seasonal"])).confidence_interval()
    assert_allclose(
        ranking.loc["naive", ["pinball_ratio_lower", "pinball_ratio_upper"]].astype(float), np.exp(interval)
    )
    assert_allclose(ranking["mase"], table["mase"].unstack().mean()[ranking.index])
    assert (ranking[["n_series", "n"]] == [5, 50]).all(axis=None)


def test_without_intervals_the_order_is_that_of_the_absolute_errors():
    models = {"level": MODELS["level"], "line": PolynomialTrendForecaster()}
    ranking = compare(models, WIDE + np.outer(5 * np.arange(90), WIDE.std()), **SPLIT, by_series=False)
    assert list(ranking.index) == ["line", "level"]
    assert ranking.loc["line", ["pinball_rank", "pinball_ratio", "coverage"]].isna().all()


def test_a_loss_of_zero_counts_and_a_missing_forecast_is_said():
    # Eight products have stopped selling, which only the last reading shows.
    y = pd.DataFrame({k: WIDE["s0"].where(np.arange(90) < (75 if k < 8 else 90), 0.0) for k in range(10)})
    models = {"mean": NaiveForecaster("mean"), "last": NaiveForecaster()}
    assert compare(models, y, **SPLIT, by_series=False)["mae_ratio"].idxmin() == "last"
    models = {"level": MODELS["level"], "counts": CountBDLM()}
    with pytest.warns(UserWarning, match="leaves out 1 series|could not be fitted|made no forecast") as caught:
        ranking = compare(models, y[[8, 9]].round() + np.array([0, 0.5]), **SPLIT, by_series=False)
    assert "leaves out 1 series" in str(caught[-1].message)
    assert (ranking["n_series"] == 1).all()


def test_a_series_that_begins_after_the_training_window_is_named():
    y = WIDE.assign(s4=WIDE["s4"][85:]).unstack().dropna().to_frame("y")
    with pytest.warns(UserWarning, match="'s4' begins after initial_window"):
        assert compare({"level": MODELS["level"]}, y, **SPLIT, by_series=False)["n_series"].item() == 4
