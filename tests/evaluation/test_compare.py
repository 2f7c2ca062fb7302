"""compare: its scores by hand, and its fairness."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import TransformedTargetForecaster, make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import PolynomialTrendForecaster

from sktime_bdlm import BDLM, Trend, backtest, compare
from sktime_bdlm.datasets import make_bridge_strain

LEVEL = BDLM([("level", Trend())])
SCORES = ["mae", "rmse", "nrmsd", "pinball", "coverage", "width", "n"]


def test_scores_follow_from_the_backtest():
    y, X = make_bridge_strain(150, missing=0.2)
    table = compare({"level": LEVEL}, y, X, initial_window=50, fh=3, step_length=2)
    assert list(table)[:9] == [*SCORES, "fit_seconds", "predict_seconds"]
    assert not LEVEL.is_fitted

    deciles = [k / 10 for k in range(1, 10)]
    rows = backtest(LEVEL.clone().fit(y[:50], X=X), y, X, 3, [0.025, *deciles, 0.975], step_length=2).dropna()
    truth, error = rows["y_true"], rows["y_true"] - rows["y_pred"]
    rmse = np.sqrt((error**2).mean())
    pinball = np.mean([((truth < rows[f"q{a}"]) - a) * (rows[f"q{a}"] - truth) for a in deciles])
    coverage, width = truth.between(rows["q0.025"], rows["q0.975"]).mean(), (rows["q0.975"] - rows["q0.025"]).mean()
    expected = [error.abs().mean(), rmse, rmse / (truth.max() - truth.min()), pinball, coverage, width, len(rows)]
    np.testing.assert_allclose(table.loc["level", SCORES], expected)


def test_ours_scores_the_same_inside_a_pipeline_on_omitted_rows():
    y, X = make_bridge_strain(60, missing=0.2)
    models = {"bare": LEVEL, "wrapped": TransformedTargetForecaster([LEVEL])}
    table = compare(models, y.dropna(), X, initial_window=40, fh=2, step_length=2)[SCORES]
    np.testing.assert_allclose(table.loc["bare"], table.loc["wrapped"], equal_nan=False)


@pytest.mark.filterwarnings("ignore:NotImplementedWarning")
def test_a_forecaster_that_ignores_readings_is_refitted():
    y = pd.Series(np.arange(12.0) ** 2)
    with pytest.warns(UserWarning, match="line ignores new observations in update, so it is refitted"):
        table = compare({"line": PolynomialTrendForecaster()}, y, initial_window=8, fh=1)
    errors = [y[n] - np.polyval(np.polyfit(np.arange(n), y[:n], 1), n) for n in range(8, 12)]
    assert table.loc["line", "mae"] == pytest.approx(np.mean(np.abs(errors)))


@pytest.mark.parametrize("gaps", [[21], [5, 6, 21]])
def test_gaps_are_filled_without_looking_ahead(gaps):
    y = pd.Series(np.arange(23.0))
    y[gaps], y[22] = np.nan, 122.0
    reduction = make_reduction(LinearRegression(), strategy="direct", window_length=1)
    with pytest.warns(UserWarning, match="reduction cannot take missing values"):
        table = compare({"reduction": reduction}, y, initial_window=20, fh=1)
    # The line is learned exactly, so only the jump is missed, and by all of its height.
    assert table.loc["reduction", ["mae", "n"]].tolist() == pytest.approx([50, 2])
    assert table.loc["reduction", ["pinball", "coverage", "width"]].isna().all()


class Hesitant(NaiveForecaster):
    def _predict(self, fh=None, X=None):
        return super()._predict(fh, X).where(lambda forecast: forecast.index != 11)


def test_targets_that_one_forecaster_misses_are_left_out_for_all():
    y = pd.Series(np.arange(13.0) ** 2)
    with pytest.warns(UserWarning, match="hesitant has no forecast for 1 target"):
        table = compare({"naive": NaiveForecaster(), "hesitant": Hesitant()}, y, initial_window=10, fh=1)
    assert table[["mae", "n"]].to_numpy().tolist() == [[21, 2], [21, 2]]


@pytest.mark.parametrize("is_wide", [True, False])
def test_a_panel_has_the_rows_of_each_series(is_wide):
    y, X = make_bridge_strain(36)
    series = {"a": y, "b": y**2}
    panel = pd.DataFrame(series) if is_wide else pd.concat(series, names=["series"])
    models, settings = {"level": LEVEL, "naive": NaiveForecaster()}, {"initial_window": 30, "fh": 2, "step_length": 4}
    table = compare(models, panel, X, **settings)
    assert table.index.names == ["series", "forecaster"]
    pd.testing.assert_frame_equal(table.loc["b", SCORES], compare(models, y**2, X, **settings)[SCORES])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"forecasters": [LEVEL]}, "must be a dict"),
        ({"forecasters": {"a": BDLM}}, r"forecasters\['a'\] must be an instance"),
        ({"forecasters": {"odd": BDLM([("level", Trend())], discount=2)}}, "odd failed: discount must be"),
        ({"initial_window": 30}, "leaves none of the 30 times"),
        ({"initial_window": 0.5}, "initial_window must be a whole number"),
        ({"fh": [11]}, "No reading lies within fh"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    defaults = {"forecasters": {"level": LEVEL}, "y": make_bridge_strain(30)[0], "initial_window": 20, "fh": 1}
    with pytest.raises((ValueError, TypeError), match=message):
        compare(**defaults | arguments)


@pytest.mark.parametrize(("is_terminal", "progress"), [(True, True), (True, False), (False, True)])
def test_the_progress_bar_shows_only_on_a_terminal(monkeypatch, is_terminal, progress):
    pytest.importorskip("tqdm")
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    compare({"level": LEVEL}, make_bridge_strain(30)[0], initial_window=20, fh=1, progress=progress)
    assert ("level" in screen.getvalue()) == (is_terminal and progress)
