"""`causal_impact`, against a closed form and the truth of simulated campaigns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from sktime.forecasting.naive import NaiveForecaster

from sktime_bdlm import BDLM, AutoBDLM, CountBDLM, Intervention, Trend, causal_impact, plotting

DAYS = pd.date_range("2023-01-02", periods=228, freq="D")
DURING = np.arange(228) >= 200
MEAN = BDLM([("level", Trend())], obs_var=4.0, state_var=0.0)


def noise(seed=0):
    return pd.Series(np.random.default_rng(seed).normal(size=228), DAYS)


def test_a_constant_mean_gives_the_two_sample_interval():
    y = (50 + 2 * noise() + 3 * DURING).mask(DAYS[210] == DAYS)
    impact = causal_impact(MEAN, y, start="2023-07-21", coverage=0.9, random_state=0)
    estimate, std = 27 * (y[200:].mean() - y[:200].mean()), 27 * 2 * np.sqrt(1 / 27 + 1 / 200)
    total, reach = impact.total, 1.645 * std * impact.interval_factor
    assert total["estimate"] == pytest.approx(estimate)
    assert total["relative"] == pytest.approx(y[200:].mean() / y[:200].mean() - 1)
    # A 5% quantile of 4,000 paths errs by 0.033 standard deviations.
    assert_allclose(
        total[["lower", "upper"]], [estimate - reach, estimate + reach], atol=0.13 * std * impact.interval_factor
    )
    assert_allclose(impact.table["cumulative_effect"], (y[200:] - y[:200].mean()).fillna(0).cumsum())
    for row in impact.placebo.itertuples():
        expected = y[row.start : row.end].sum() - 28 * y[: row.start][:-1].mean()
        assert row.estimate == pytest.approx(expected, abs=4 * std * 1.2 / 1000**0.5)
    assert impact.placebo["end"].max() < DAYS[200]
    assert not MEAN.is_fitted


def test_placebos_restore_the_coverage_of_a_model_that_misses_autocorrelation():
    impacts = [
        causal_impact(MEAN, pd.Series(lfilter([1.6], [1, -0.6], noise(seed)), DAYS), start=DAYS[214], random_state=0)
        for seed in range(40)
    ]
    # The model's standard deviation is half of the true one, so by itself it would cover 67%.
    assert np.median([impact.interval_factor for impact in impacts]) == pytest.approx(2, rel=0.25)
    assert sum(impact.total["p_value"] < 0.05 for impact in impacts) <= stats.binom.ppf(0.995, 40, 0.05)


@pytest.mark.parametrize("model", [AutoBDLM(), CountBDLM()])
def test_a_control_tells_a_campaign_from_a_market_that_rose(model):
    market = 500 + 10 * noise(1).cumsum() + 100 * DURING
    y = np.round(0.8 * market + 15 * noise() + 40 * DURING)
    impact = causal_impact(model, y, market.rename("market"), start=DAYS[200], random_state=0)
    assert 0 < impact.total["lower"] < 40 * 28 < impact.total["upper"]
    assert all(words in " ".join(impact.summary().split()) for words in ("excludes zero", "controls (market)"))


def test_a_window_ends_where_it_is_told_and_is_drawn():
    plt = pytest.importorskip("matplotlib.pyplot")
    impact = causal_impact(MEAN, 50 + noise(), start="2023-07-21", end="2023-07", random_state=0)
    assert impact.table.index.equals(DAYS[200:211])
    assert "do not show an effect" in " ".join(impact.summary().split())
    for ax, name in zip(plotting.plot_impact(impact), ["counterfactual", "effect", "cumulative_effect"], strict=True):
        assert_allclose(ax.lines[name == "counterfactual"].get_ydata(), impact.table[name])
    plt.close("all")


def test_ignored_readings_count_as_missing_ones():
    y, spans = 50 + 2 * noise() + 3 * DURING, [DAYS[100:120], DAYS[210:213]]
    told = MEAN.clone().set_params(interventions=[Intervention(span[0], span[-1], kind="ignore") for span in spans])
    is_ignored = DAYS.isin(spans[0].union(spans[1]))
    totals = [
        causal_impact(model, y.mask(is_ignored, other), start=DAYS[200], random_state=0).total
        for model, other in ((told, 0.0), (MEAN, np.nan))
    ]
    assert_allclose(*totals)


def test_doubtful_input_warns():
    with pytest.warns(UserWarning, match="only 0 placebo"):
        assert "unchecked" in causal_impact(MEAN, noise(), start=DAYS[60]).summary()
    with pytest.warns(UserWarning, match="If it marks the event itself"):
        causal_impact(AutoBDLM(None), noise(), pd.DataFrame({"on": DURING * 1.0}, DAYS), start=DAYS[200])
    with pytest.warns(UserWarning, match="the window ends there"):
        causal_impact(MEAN, noise(), start=DAYS[200], end="2024")


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"forecaster": NaiveForecaster()}, TypeError, "joint paths"),
        ({"y": noise().to_frame().assign(b=1.0)}, ValueError, "one series"),
        ({"forecaster": MEAN.clone().set_params(interventions=[DAYS[200]])}, ValueError, "an event at start"),
        ({"forecaster": AutoBDLM(), "X": noise(1)[:210]}, ValueError, "must cover the window"),
        ({"start": "2020"}, ValueError, "no readings before"),
        ({"start": "2030"}, ValueError, "no readings from"),
        ({"start": 200}, ValueError, "start must hold"),
        ({"coverage": 95}, ValueError, "probability"),
    ],
)
def test_bad_input_is_refused(changes, error, message):
    with pytest.raises(error, match=message):
        causal_impact(**{"forecaster": MEAN, "y": noise(), "start": DAYS[200]} | changes)
