"""Small changes of the data have small effects on AutoBDLM's forecasts, at every length and step."""

import numpy as np
import pandas as pd
import pytest

from sktime_bdlm import AutoBDLM

PERIODS = {"h": 24, "D": 7, "W": 52, "MS": 12, None: 24}
# The lengths lie on both sides of the points where a block, a family or the backtest begins to count.
LENGTHS = [36, 52, 99, 130, 150, 199, 365]
each_series = pytest.mark.parametrize(("freq", "n"), [(freq, n) for freq in PERIODS for n in LENGTHS])


def simulate(freq, n, usual):
    """n + 1 readings of a season on a wandering level."""
    rng = np.random.default_rng(n)
    rate = usual * np.exp(
        0.25 * np.sin(2 * np.pi * np.arange(n + 1) / PERIODS[freq]) + rng.normal(0, 0.005, n + 1).cumsum()
    )
    values = rng.poisson(rate) if usual < 20 else rate * rng.lognormal(0, 0.05, n + 1)
    return pd.Series(values, pd.date_range("1990-01-01", periods=n + 1, freq=freq) if freq else None, dtype=float)


def assert_alike(before, after, X=None):
    """The means differ by under half a standard deviation, and the standard deviations by under a quarter.

    Eight draws stand for a posterior, so two fits differ by some tenths of its spread even on the same data. Widths
    are those of the 80% interval, with one count of slack for whole numbers.
    """
    widths = [np.diff(model.predict_interval(6, X=x, coverage=0.8)).mean() for model, x in ((before, None), (after, X))]
    assert np.abs(after.predict(6, X=X) - before.predict(6)).mean(skipna=False) < 0.5 * widths[0] / 2.56
    assert abs(widths[1] - widths[0]) < 0.25 * widths[0] + ("counts" in before.members_)


@each_series
@pytest.mark.parametrize("usual", [6, 500], ids=["counts", "amounts"])
def test_one_more_old_row_changes_little(freq, n, usual):
    y = simulate(freq, n, usual)
    assert_alike(AutoBDLM().fit(y.iloc[1:]), AutoBDLM().fit(y))


@each_series
def test_a_column_of_noise_changes_little(freq, n):
    y = simulate(freq, n, 500)
    index = pd.date_range(y.index[0], periods=n + 7, freq=freq) if freq else None
    X = pd.DataFrame({"noise": np.random.default_rng(0).normal(size=n + 7)}, index)
    assert_alike(AutoBDLM().fit(y), AutoBDLM().fit(y, X=X), X)
