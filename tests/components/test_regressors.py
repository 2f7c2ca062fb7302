"""X is matched by label, and its lags and means carry across calls."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from zoo import LINEAR, each, make, quantiles, simulate

from sktime_bdlm import BDLM, Regression, Trend

y, X = simulate()


def test_lags_and_means_equal_those_made_with_pandas():
    x = X["temperature"]
    copies = pd.DataFrame({"now": x, "lag": x.shift(2).bfill(), "mean": x.ewm(halflife=3, adjust=False).mean()})
    known = {"obs_var": 1.0, "state_var": 0.01, "prior_mean": 0, "prior_cov": 100}
    ours = BDLM([("level", Trend()), ("x", Regression(x_lags=[2], x_halflives=["3h"]))], **known).fit(y[:70], X=X)
    for row in range(70, 80):
        ours.update(y[row : row + 1], X=X[row : row + 1], update_params=False)
    by_hand = BDLM([("level", Trend()), ("x", Regression())], **known).fit(y[:80], X=copies)
    assert_allclose(quantiles(ours, X=X[80:]), quantiles(by_hand, X=copies))


@each(LINEAR)
def test_x_is_used_and_matched_by_label(name):
    both = X.assign(wind=np.cos(np.arange(len(X)) / 3.7))
    model = make(name).fit(y[5:80], X=both[5:80])
    expected = quantiles(model, X=both[80:87])
    assert_allclose(
        quantiles(make(name).fit(y[5:80], X=both), X=both[["wind", "temperature"]].assign(spare=0)), expected
    )
    assert np.abs(quantiles(model, X=both + 3) - expected).max() > 0.01


def test_the_units_of_x_change_nothing():
    kelvin = 1000 * (X + 273.15)
    expected = quantiles(make("seasonal_ar").fit(y[:80], X=X), X=X)
    assert_allclose(quantiles(make("seasonal_ar").fit(y[:80], X=kelvin), X=kelvin), expected, atol=1e-3)


def test_nan_in_x_carries_the_last_value_with_one_warning():
    holed = X.mask(np.isin(np.arange(len(X)), [20, 21, 50])[:, None])
    with pytest.warns(UserWarning, match="NaN at 3 reading") as caught:
        model = BDLM([("level", Trend()), ("x", Regression(x_lags=1, x_halflives=[3], state_var=0))]).fit(
            y[:80], X=holed
        )
    assert len(caught) == 1
    assert_allclose(quantiles(model, X=X), quantiles(model.clone().fit(y[:80], X=holed.ffill()), X=X), rtol=1e-6)


@pytest.mark.filterwarnings("error")
def test_x_is_not_needed_where_y_is_missing():
    gappy = y[:80].mask(np.isin(range(80), [20, 21]))
    omitted = make("seasonal_ar").fit(gappy, X=X.drop(X.index[[20, 21]]))
    blank = make("seasonal_ar").fit(gappy, X=X.mask(np.isin(np.arange(len(X)), [20, 21])[:, None]))
    assert_allclose(quantiles(omitted, X=X), quantiles(blank, X=X))
    assert omitted.predict([-3, 0]).notna().all()


def test_absent_x_is_named():
    model = make("bdlm").fit(y[:80], X=X)
    with pytest.raises(ValueError, match=r"no row for 2024-01-04 10:00:00\. Pass future X, or fit without X"):
        model.predict(5, X=X[:82])
    with pytest.raises(ValueError, match="Pass future X"):
        model.predict(1)
    with pytest.raises(ValueError, match="no row for 2024-01-04 08:00"):
        model.update(y)
    with pytest.raises(ValueError, match="lacks the column 'temperature'"):
        model.predict(1, X=X.rename(columns=str.upper))


@pytest.mark.parametrize("order", [["p", "p=b"], ["p=b", "p"]])
def test_a_column_named_like_a_category_keeps_its_own_effect(order):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"p": rng.choice(["a", "b"], 300, p=[0.7, 0.3]), "p=b": rng.normal(size=300)})[order]
    y = 10 * (X["p"] == "b") + 3 * X["p=b"] + rng.normal(0, 0.1, 300)
    effects = BDLM([("level", Trend())]).fit(y, X=X).get_coefficients()["estimate"]
    assert effects.to_dict() == pytest.approx({"p=b′": 10, "p=b": 3}, abs=0.1)
    only_p = BDLM([("level", Trend()), ("p", Regression(columns="p"))]).fit(y, X=X)
    assert list(only_p.get_coefficients().index) == ["p=b′"]


def test_a_regression_finds_dummies_that_the_user_made():
    dummies = pd.get_dummies(pd.Series(np.resize(list("abc"), len(y)), y.index), "p", "=", drop_first=True)
    model = BDLM([("level", Trend()), ("p", Regression(columns="p"))]).fit(y, X=X.join(dummies))
    assert list(model.get_coefficients().index) == ["p=b", "p=c"]
