"""Gaps are smoothed wherever they lie."""

import numpy as np
import pandas as pd
import pytest
from zoo import PERIOD, each, make

from sktime_bdlm.preprocessing import BDLMImputer

STEPS = np.arange(300)
TRUTH = pd.Series(100 + STEPS + 10 * np.sin(2 * np.pi * STEPS / PERIOD), pd.date_range("2022-01-03", periods=300))
Y = TRUTH + np.random.default_rng(0).normal(0, 1, 300)
# The limit on kept rows, the rows that are fitted, those that are transformed, and the gap.
PLACES = {
    "no longer kept": (50, slice(None), slice(None), slice(100, 120)),
    "no row is kept": (0, slice(None), slice(85, 135), slice(100, 120)),
    "partly kept": (50, slice(None), slice(None), slice(240, 260)),
    "before the training period": (None, slice(180, None), slice(150), slice(100, 120)),
    "before the first reading": (None, slice(None), slice(None), slice(10)),
}


@each(["bdlm", "auto_daily", "joint_default"])
@pytest.mark.parametrize("place", PLACES)
def test_a_gap_follows_the_trend_and_the_season(name, place):
    max_history, fitted, transformed, gap = PLACES[place]
    y = Y.to_frame("a").assign(b=2 * Y[::-1].to_numpy()) if "joint" in name else Y.to_frame("a")
    y.iloc[gap, 0] = np.nan
    filled = BDLMImputer(make(name, max_history=max_history)).fit(y.iloc[fitted]).transform(y.iloc[transformed])
    times = TRUTH.index[gap]
    # Within the noise of one reading. The nearest reading would be off by about 10.
    assert (filled.loc[times, "a"] - TRUTH[times]).abs().mean(skipna=False) < 1


def test_earlier_readings_may_lie_far_below_those_of_training():
    truth = pd.Series(100 * np.exp(0.005 * np.arange(900)), pd.date_range("2022-01-03", periods=900))
    y = (truth * np.random.default_rng(0).normal(1, 0.02, 900)).mask(np.isin(np.arange(900), [20, 100, 195]))
    filled = BDLMImputer().fit(y[500:]).transform(y[:200])
    np.testing.assert_allclose(filled[y[:200].isna()], truth[y.isna()], rtol=0.04)  # twice the noise


def test_a_gap_with_no_reading_near_it_warns():
    imputer = BDLMImputer(make("bdlm", max_history=50)).fit(Y)
    with pytest.warns(UserWarning, match="filled from distant readings"):
        imputer.transform(Y[100:103] * np.nan)
