"""The scikit-learn regressor, held against the forecaster inside it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted

from sktime_bdlm import BDLM, BDLMRegressor, Fourier, Trend

RNG, DAYS = np.random.default_rng(0), pd.date_range("2023-01-01", periods=160)
X = pd.DataFrame({"price": RNG.normal(5, 1, 160), "noise": RNG.normal(size=160)}, DAYS)
Y = pd.Series(60 + 6 * np.sin(2 * np.pi * np.arange(160) / 7) + RNG.normal(0, 0.5, 160), DAYS) - 3 * X["price"]
MODEL = BDLM([("level", Trend()), ("week", Fourier(7, 1))])
EXPECTED = MODEL.clone().fit(Y[:140], X=X).predict(20, X=X).to_numpy()
IN_TIME = "A row of a plain array takes its time from its position, so rows are not exchangeable."

pytestmark = pytest.mark.filterwarnings("error:.*TimeSeriesSplit")


@parametrize_with_checks(
    [BDLMRegressor(), BDLMRegressor(BDLM([("level", Trend())], state_var=0.0))],
    expected_failed_checks=lambda _: dict.fromkeys(
        ["check_methods_sample_order_invariance", "check_methods_subset_invariance"], IN_TIME
    ),
)
def test_scikit_learn_s_checks(estimator, check):
    check(estimator)


FORMS = {
    "index": (X, None),
    "periods": (X.to_period(), None),
    "integers": (X.reset_index(drop=True), None),
    "column": (X.reset_index(names="day"), "day"),
    "text": (X.assign(day=DAYS.astype(str)), "day"),
    "position": (np.column_stack([X, np.arange(160)]), 2),
    "array": (X.to_numpy(), None),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_source_of_time_gives_the_forecaster_s_forecast(form):
    table, time = FORMS[form]
    model = BDLMRegressor(MODEL, time=time).fit(table[:140], Y.to_numpy()[:140])
    np.testing.assert_allclose(model.predict(table[140:]), EXPECTED, rtol=1e-9)
    np.testing.assert_allclose(model.coef_[model.coef_ < -1], [-3], atol=0.15)
    assert len(model.coef_) == model.n_features_in_ == table.shape[1]
    if form != "array":
        np.testing.assert_allclose(model.predict(table[150:][::-1]), EXPECTED[10:][::-1], rtol=1e-9)
    in_sample = model.forecaster_.predict(range(-139, 1))
    np.testing.assert_allclose(model.predict(table[:140]), in_sample, rtol=1e-9)


def test_a_new_frame_that_counts_from_zero_follows_with_a_warning():
    model = BDLMRegressor(MODEL).fit(X[:140].reset_index(drop=True), Y[:140])
    with pytest.warns(UserWarning, match="numbered from 0 again"):
        np.testing.assert_allclose(model.predict(X[140:].reset_index(drop=True)), EXPECTED, rtol=1e-9)


def test_the_time_alone_is_enough():
    times = pd.DataFrame({"day": DAYS})
    expected = MODEL.clone().fit(Y[:140]).predict(20)
    np.testing.assert_allclose(
        BDLMRegressor(MODEL, time="day").fit(times[:140], Y[:140]).predict(times[140:]), expected
    )
    np.testing.assert_allclose(BDLMRegressor(MODEL).fit(X[[]][:140], Y[:140]).predict(X[[]][140:]), expected)


def test_intervals_and_partial_fit():
    model = BDLMRegressor(MODEL)
    with pytest.raises(NotFittedError):
        check_is_fitted(model)
    model = pickle.loads(pickle.dumps(model.partial_fit(X[:100], Y[:100]))).partial_fit(X[100:140], Y[100:140])
    inner = MODEL.clone().fit(Y[:100], X=X).update(Y[100:140], X=X, update_params=False)
    np.testing.assert_allclose(model.predict_interval(X[140:], 0.8), inner.predict_interval(20, X, 0.8))
    np.testing.assert_allclose(model.predict_quantiles(X[140:], [0.3]), inner.predict_quantiles(20, X, [0.3]))
    np.testing.assert_allclose(model.predict(X[140:], return_std=True)[1] ** 2, inner.predict_var(20, X).squeeze())
    assert list(model.feature_names_in_) == ["price", "noise"]


@pytest.mark.parametrize("table", [X, X.to_numpy()], ids=["frame", "array"])
def test_shuffled_folds_warn(table):
    with pytest.warns(UserWarning, match="TimeSeriesSplit"):
        cross_validate(BDLMRegressor(MODEL), table, Y, cv=KFold(3, shuffle=True, random_state=0), scoring="r2")


def test_rows_held_out_of_the_training_period_use_their_own_X():
    model = BDLMRegressor(MODEL).fit(X.drop(DAYS[[0, 80]]), Y.drop(DAYS[[0, 80]]))
    with pytest.warns(UserWarning, match="held out"):
        plain, dearer = (model.predict(X.iloc[[80, 0, 90]] + [rise, 0]) for rise in (0, 1))
    np.testing.assert_allclose((dearer - plain)[[0, 2]], -3, atol=0.25)
    assert np.isfinite(plain).all()


SCALED = ColumnTransformer(
    [("x", StandardScaler(), ["price"])], remainder="passthrough", verbose_feature_names_out=False
)


@pytest.mark.parametrize(
    ("model", "table"),
    [
        (BDLMRegressor(MODEL), X),
        (make_pipeline(StandardScaler(), BDLMRegressor(MODEL)), X),
        (make_pipeline(SCALED, BDLMRegressor(MODEL, time="day")).set_output(transform="pandas"), FORMS["column"][0]),
        (make_pipeline(SCALED, BDLMRegressor(MODEL, time=1)), FORMS["column"][0]),
        (TransformedTargetRegressor(BDLMRegressor(MODEL), func=np.log, inverse_func=np.exp), X),
    ],
)
def test_folds_with_a_gap_keep_the_season_in_phase(model, table):
    assert cross_val_score(model, table, Y, cv=TimeSeriesSplit(2, gap=3), error_score="raise").min() > 0.95


def test_a_parallel_search_finds_the_period_of_the_default_forecaster():
    search = GridSearchCV(BDLMRegressor(), {"forecaster__sp": [5, 7, None]}, cv=TimeSeriesSplit(2), n_jobs=2)
    assert search.fit(X, Y).best_params_ == {"forecaster__sp": 7}
    assert search.estimator.forecaster is None
    assert "BDLMRegressor" in search._repr_html_()


@pytest.mark.parametrize("rows", [slice(140), slice(140, None)], ids=["in sample", "ahead"])
def test_permutation_importance_finds_the_column_that_matters(rows):
    model = BDLMRegressor(MODEL).fit(X[:140], Y[:140])
    price, noise = permutation_importance(model, X[rows], Y[rows], n_repeats=3, random_state=0).importances_mean
    assert price > 0.2
    assert abs(noise) < 0.02


@pytest.mark.parametrize(
    ("settings", "table", "message"),
    [
        ({"time": "day"}, X, "not among the columns"),
        ({"time": "price"}, X, "dates or whole numbers"),
        ({}, X.set_axis(DAYS.astype(str)), "index of X"),
        ({"forecaster": StandardScaler()}, X, "one of sktime_bdlm"),
    ],
)
def test_bad_input(settings, table, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BDLMRegressor(**settings).fit(table, Y)
