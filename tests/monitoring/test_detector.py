"""BayesFactorDetector against sktime's checks and against monitor."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from sktime.transformations.boxcox import LogTransformer
from sktime.utils.estimator_checks import check_estimator, parametrize_with_checks

from sktime_bdlm import BDLM, BayesFactorDetector, Fourier, Regression, Trend, monitor
from sktime_bdlm.datasets import make_bridge_strain

TRAIN = 300


def model(**settings):
    parts = [("level", Trend()), ("daily", Fourier(24, 2)), ("heat", Regression(x_lags=1, x_halflives=8))]
    return BDLM(parts, outliers="downweight", **settings)


@pytest.fixture
def frame():
    y, X = make_bridge_strain(360)
    y.iloc[[150, 310]] += 60
    y.iloc[340:] += 40
    y.iloc[320] = np.nan
    return X.assign(strain=y)


@pytest.fixture
def detector(frame):
    return BayesFactorDetector(model(), "strain", false_alarm_rate=0.01).fit(frame[:TRAIN])


@parametrize_with_checks(BayesFactorDetector)
def test_sktime_checks(obj, test_name):

    check_estimator(obj, tests_to_run=test_name, raise_exceptions=True, verbose=False)


def test_every_output_agrees_with_monitor(frame, detector):
    y, X, later = frame["strain"], frame[["temperature"]], frame[TRAIN:]
    table = monitor(model().fit(y[:TRAIN], X=X), y, X, false_alarm_rate=0.01)
    alarms, scores = np.flatnonzero(table["alarm"]), -np.log(table["cumulative_bayes_factor"].where(y.notna()))
    assert {10, 40, 41} <= set(alarms)
    assert detector.predict(later)["ilocs"].tolist() == alarms.tolist()
    assert detector.predict_points(later)["ilocs"].tolist() == alarms.tolist()
    assert detector.transform(later)["labels"].tolist() == table["alarm"].tolist()
    pd.testing.assert_series_equal(
        detector.transform_scores(later)["scores"], scores.rename("scores"), check_freq=False
    )
    np.testing.assert_allclose(detector.predict_scores(later)["scores"], scores.iloc[alarms])
    assert not detector.forecaster.is_fitted


def test_the_training_period_is_searched_too(frame, detector):
    labels = detector.clone().fit_transform(frame[:TRAIN])["labels"]
    assert len(labels) == TRAIN
    assert labels[150] == 1
    assert labels.sum() < 10
    whole, part = (detector.transform_scores(frame[start:])["scores"] for start in (0, 140))
    np.testing.assert_allclose(part[10:], whole[150:], rtol=1e-6)
    np.testing.assert_allclose(whole[310:], detector.transform_scores(frame[TRAIN:])["scores"][10:], rtol=1e-6)


def test_updates_carry_the_evidence(frame, detector):
    expected = TRAIN + detector.predict(frame[TRAIN:])["ilocs"]
    cuts = [TRAIN, 311, 341, 342, 360]
    found = [start + detector.update_predict(frame[start:end])["ilocs"] for start, end in pairwise(cuts)]
    assert pd.concat(found).tolist() == expected.tolist()
    assert detector.update(frame).forecaster_.cutoff[0] == frame.index[-1]


@pytest.mark.parametrize("form", [lambda y: y, lambda y: y.to_period(), lambda y: y.to_numpy()])
def test_a_lone_series(frame, form):
    detector = BayesFactorDetector(model(), threshold=1e-3)
    alarms = detector.fit_predict(form(frame["strain"][:TRAIN]))["ilocs"].tolist()
    assert 150 in alarms
    assert len(alarms) < 10  # so low a threshold flags under one clean reading in a hundred
    before = detector.forecaster_.cutoff[0]
    assert detector.update(form(frame["strain"])) is detector
    assert detector.forecaster_.cutoff[0] > before


def test_a_pipeline_within_and_after_its_training_period(frame):
    y = frame["strain"]
    detector = BayesFactorDetector(LogTransformer() * model(), threshold=1e-3).fit(y[:TRAIN])
    assert detector.predict(y[147:153])["ilocs"].tolist() == [3]
    assert detector.predict(y[TRAIN:312])["ilocs"].tolist() == [10]


def test_rows_that_are_no_longer_kept_are_named_in_a_warning(frame):
    detector = BayesFactorDetector(model(max_history=200), "strain")
    with pytest.warns(UserWarning, match="first 100 rows"):
        alarms = detector.fit_predict(frame[:TRAIN])["ilocs"].tolist()
    assert 150 in alarms
    assert min(alarms) >= 100
    assert len(alarms) < 12  # the papers' threshold flags one or two clean readings in a hundred


def test_bad_input(frame, detector):
    with pytest.raises(ValueError, match="no column 'stress'"):
        BayesFactorDetector(model(), "stress").fit(frame)
    with pytest.raises(ValueError, match="Use monitor for panels"):
        detector.predict(pd.concat({"a": frame}))
    with pytest.raises(ValueError, match="not sorted"):
        detector.predict(frame[::-1])
    with pytest.raises(TypeError, match="must be an sktime forecaster"):
        BayesFactorDetector("level").fit(frame)
