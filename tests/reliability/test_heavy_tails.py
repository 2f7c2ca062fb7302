"""Alarms and reliability on simulated gauges that jump now and then."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sktime.transformations.boxcox import LogTransformer

from sktime_bdlm import (
    BDLM,
    AutoBDLM,
    ExtrapolationWarning,
    Trend,
    monitor,
    predict_first_crossing,
    predict_reliability,
)

rng = np.random.default_rng(0)
CALM = pd.Series(500 + rng.normal(size=2000))
# One reading in a hundred jumps upwards, by 10 or more with a Pareto tail.
JUMPY = CALM + (rng.random(2000) < 0.01) * 10 * (1 + rng.pareto(2, 2000))


def level(**settings):
    return BDLM([("level", Trend())], **{"obs_var": "track", "outliers": "downweight"} | settings)


@pytest.mark.parametrize("model", [level(), AutoBDLM()], ids=["level", "auto"])
@pytest.mark.parametrize(
    "rule", [{"false_alarm_rate": 1e-3}, {"false_alarm_rate": 1e-6}, {"threshold": 1e-40}], ids=str
)
def test_a_gross_reading_always_alarms(model, rule):
    later = pd.Series(500.0, range(2000, 2020)) + 1000 * (np.arange(20) == 9)
    assert np.flatnonzero(monitor(model.clone().fit(JUMPY), later, **rule)["alarm"]).tolist() == [9]


def test_steps_are_weighed_by_the_forecasters_own_variance_discount():
    later = pd.Series(512.0, range(2000, 2002))
    model = level(outliers="keep", variance_discount=0.8, state_var=0).fit(CALM)
    # The first reading inflates so short a memory that the second looks ordinary, unless that is allowed for.
    assert monitor(model, later, threshold=1e-3)["kind"].iloc[1] == "change"


@pytest.mark.filterwarnings("ignore::sktime_bdlm.ExtrapolationWarning")
@pytest.mark.parametrize("model", [level(), LogTransformer() * level()], ids=["plain", "pipeline"])
def test_the_index_answers_to_the_errors_that_were_weighed_down(model):
    model = model.clone().fit(JUMPY)
    truth = stats.norm.isf(0.01 * (10 / 40) ** 2)
    assert predict_reliability(model, 1, resistance=540)["beta"].iloc[0] == pytest.approx(truth, abs=0.35)
    # The limits are 40 and 10 deviations of the calm noise away, and a tracked deviation may be a quarter too small.
    assert 15 < predict_reliability(model, 1, resistance=540, method="fosm")["beta"].iloc[0] < 40 / 0.75
    downwards = predict_reliability(model, 1, resistance=-490, load_factor=-1)["beta"].iloc[0]
    assert 5 < downwards < 10 / 0.75, "it never jumps down"
    day = predict_first_crossing(model, 24, resistance=540, random_state=0)["failure_probability"].iloc[-1]
    assert 0.3 < day / (24 * stats.norm.sf(truth)) < 3


def test_an_index_beyond_the_record_warns():
    model = level(obs_var="mle").fit(CALM)
    with warnings.catch_warnings(action="error"):
        assert predict_reliability(model, 1, resistance=503)["beta"].iloc[0] == pytest.approx(3, abs=0.15)
    with pytest.warns(ExtrapolationWarning, match="above 3.9.*2,000 readings"):
        assert predict_reliability(model, 1, resistance=506)["beta"].iloc[0] == pytest.approx(6, abs=0.3)
