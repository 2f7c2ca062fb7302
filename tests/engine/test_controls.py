"""The prior scales, bounds and monotonic constraints."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from zoo import quantiles, simulate_sales

from sktime_bdlm import AutoBDLM, CountBDLM, JointBDLM
from sktime_bdlm.estimation.effects import Effects, restricted

RNG = np.random.default_rng
both = pytest.mark.parametrize("kind", [AutoBDLM, CountBDLM])
LEVELS = [1e-6, 0.05, 0.5, 0.95, 1 - 1e-6]


def weekly(values):
    return pd.Series(values, pd.date_range("2022-01-02", periods=len(values), freq="W"), dtype=float)


@both
def test_the_seasonal_scale_shrinks_the_season(kind):
    y, _ = simulate_sales(70)
    parts = [kind(seasonal_prior_scale=scale).fit(y).predict_components(7) for scale in (1e-4, 0.03, 1)]
    swings = [np.ptp(part["seasonal"]) for part in parts]
    assert swings[0] < 0.1 * swings[2]
    assert swings[0] < swings[1] < swings[2]
    assert swings[2] == pytest.approx(0.7 * 200 * np.exp(0.07), rel=0.25)


@both
def test_the_regression_scale_shrinks_the_effect_of_X(kind):
    y, X = simulate_sales(120)
    models = [kind(regression_prior_scale=scale).fit(y[:-7], X=X) for scale in (1e-4, 0.03, 1)]
    drops = [np.log(model.predict(7, X=X).sum() / model.predict(7, X=X + 1).sum()) for model in models]
    assert drops[0] < 0.001 < drops[1] < drops[2]
    assert drops[2] == pytest.approx(0.1, abs=0.03)


@both
def test_the_level_scale_sets_how_closely_the_level_follows(kind):
    y = weekly(RNG(0).poisson(np.append(np.full(70, 100), np.full(6, 115))))
    stiff, usual, loose = (kind(None, level_prior_scale=scale).fit(y).predict([20]).iloc[0] for scale in (1e-3, 1, 30))
    assert stiff < usual < loose


@both
@pytest.mark.parametrize("name", ["level_prior_scale", "seasonal_prior_scale", "regression_prior_scale"])
@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "1", None, True])
def test_a_prior_scale_must_be_a_positive_number(kind, name, value):
    with pytest.raises(ValueError, match=f"{name} must be a number above 0"):
        kind(**{name: value}).fit(weekly([1, 2, 3]))


def test_restricted_ridge_regression_agrees_with_its_closed_form():
    X, prior = RNG(0).normal(size=(50, 3)), np.array([1.0, 2, 3])
    y, free = X @ [1, -2, 0.5] + RNG(1).normal(size=50), np.full(3, np.inf)
    effects = Effects(np.zeros(3), prior, np.zeros(3), 2.0)

    def ridge(columns):
        return np.linalg.solve(X[:, columns].T @ X[:, columns] + np.diag(2 / (0.1 * prior[columns])), y @ X[:, columns])

    assert_allclose(restricted(effects, y, X, np.full(3, 0.1), -free, free).coef, ridge([0, 1, 2]))
    found = restricted(effects, y, X, np.full(3, 0.1), np.array([-np.inf, 0, 0]), free).coef
    assert_allclose(found, np.insert(ridge([0, 2]), 1, 0), atol=1e-12)


def at_prices(model, X, prices):
    """(prices, 4) the mean and three quantiles of the next reading."""
    plans = [X.assign(price=X["price"].where(X.index <= model.cutoff[0], price)) for price in prices]
    return np.array([[model.predict(1, X=plan).iloc[0], *quantiles(model, [1], plan)[0]] for plan in plans])


@both
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_forecast_never_moves_against_the_sign_even_after_updates(kind, sign):
    y, X = simulate_sales(200, usual=20.0)
    model = kind(monotonic_cst={"price": sign}).fit(y[:60], X=X)
    for current in (model, model.clone().fit(y[:60], X=X).update(y[60:-1], X=X, update_params=False)):
        found = at_prices(current, X, [8, 9, 10, 11, 12])
        assert (sign * np.diff(found, axis=0) >= -1e-9).all()
        # The true effect is −10% for each unit, which the right sign keeps and the wrong sign sets to zero.
        assert np.log(found[-1, 0] / found[0, 0]) == pytest.approx(-0.4 * (sign < 0), abs=0.25)


@pytest.mark.filterwarnings("ignore:.*far from its past values")
@pytest.mark.parametrize("seed", range(6))
def test_the_sign_holds_near_the_floor_and_at_far_prices(seed):
    X = weekly(RNG(seed).uniform(8, 12, 110)).to_frame("price")
    y = (np.linspace(70, 12, 110) - 4 * (X["price"] - 10) + RNG(seed + 9).normal(0, 2, 110)).clip(0.5)[:80]
    model = AutoBDLM(monotonic_cst={"price": -1}).fit(y, X=X)
    plans = [X.assign(price=X["price"][:80].reindex(X.index, fill_value=p)) for p in (8, 10, 11, 11.5, 12, 15, 25, 40)]
    found = np.array([[model.predict([30], X=plan).iloc[0], *quantiles(model, [30], plan)[0]] for plan in plans])
    assert (np.diff(found, axis=0) <= 1e-6).all()


def test_the_interval_of_a_constrained_effect_keeps_its_sign():
    y, X = simulate_sales(60)
    estimate, _, lower, upper = AutoBDLM(monotonic_cst={"price": 1}).fit(y, X=X).get_coefficients().loc["price"]
    assert 0 == lower <= estimate < 0.2 < upper  # the true effect is about −20


def test_a_constrained_column_that_is_constant_warns():
    y, X = simulate_sales(30)
    with pytest.warns(UserWarning, match="'price' of X is constant in the estimation window"):
        AutoBDLM(monotonic_cst={"price": -1}).fit(y, X=X * 0 + 10)


def test_signs_refer_to_the_user_s_columns_beside_categories():
    y, X = simulate_sales(60)
    X = X.assign(store=np.resize(["a", "b", "c"], 60))[["store", "price"]]
    assert 0 <= AutoBDLM(monotonic_cst=[0, 1]).fit(y, X=X).get_coefficients().loc["price", "estimate"] < 0.2
    with pytest.raises(ValueError, match="holds categories"):
        AutoBDLM(monotonic_cst={"store": 1}).fit(y, X=X)


@pytest.mark.parametrize("asked", [{"monotonic_cst": {"price": -1}}, {"regression_prior_scale": 0.1}])
def test_a_network_refuses_the_controls_of_X(asked):
    y, X = simulate_sales(60)
    with pytest.raises(ValueError, match="regression on X of its own"):
        JointBDLM(AutoBDLM(**asked)).fit(y.to_frame("a").assign(b=2 * y), X=X)


def test_the_largest_scale_takes_collinear_columns_without_noise():
    X = weekly(RNG(0).normal(size=60)).to_frame("a").assign(b=lambda frame: 2 * frame["a"])
    found = AutoBDLM(regression_prior_scale=1000).fit(3 * X["a"][:50], X=X).predict(10, X=X)
    assert_allclose(found, 3 * X["a"][50:], atol=0.01)


def test_signs_may_be_listed_in_the_order_of_the_columns():
    y, X = simulate_sales(60)
    X = X.assign(other=RNG(0).normal(size=60))
    listed, named = (AutoBDLM(monotonic_cst=signs).fit(y[:50], X=X) for signs in ([1, 0], {"price": 1}))
    assert_allclose(quantiles(listed, X=X), quantiles(named, X=X))


@pytest.mark.parametrize(
    ("signs", "message"),
    [({"cost": -1}, "names the column 'cost'"), ({"price": 2}, "-1, 0 or 1"), ([1, 1], "each of X's 1 columns")],
)
def test_wrong_signs_are_refused(signs, message):
    y, X = simulate_sales(30)
    with pytest.raises(ValueError, match=message):
        AutoBDLM(monotonic_cst=signs).fit(y, X=X)


def shares(n=80):
    return special.expit((np.arange(n) - 45) / 12 + RNG(0).normal(0, 0.1, n))


@pytest.mark.parametrize(
    ("values", "bounds"),
    [
        (shares(), (0, 1)),
        (1 - shares(), (0, 1)),
        (shares(), (None, 1)),
        (shares() - 5, (None, -4)),
        (30 - 20 * shares(), (10, None)),
        (-20 * shares(), (-20, None)),
        (np.minimum(RNG(0).normal(95, 6, 200), 100), (0, 100)),
        (np.minimum(RNG(0).poisson(4, 80), 5), (0, 5)),
        (np.full(30, 100), (0, 100)),
    ],
)
def test_every_output_keeps_to_the_bounds(values, bounds):
    model = AutoBDLM(bounds=bounds).fit(weekly(values))
    fh, (lower, upper) = [*range(1 - len(values), 0), 1, 30, 300], np.array(bounds, dtype=float)
    outputs = [model.predict(fh), model.predict_quantiles(fh, alpha=LEVELS), model.sample([1, 30], random_state=0)]
    for output in map(np.asarray, outputs):
        assert np.isfinite(output).all()
        assert not ((output < lower) | (output > upper)).any()
    assert "Bounds" in model.summary()


def test_a_logistic_share_is_followed_to_its_bound():
    found = AutoBDLM(bounds=(0, 1)).fit(weekly(shares()[:60])).predict_quantiles(30, alpha=[0.5]).iloc[:, 0]
    assert_allclose(found, special.expit((np.arange(60, 90) - 45) / 12), atol=0.04)


def test_bounds_move_with_the_units():
    y = weekly(shares())
    plain, moved = AutoBDLM(bounds=(0, 1)).fit(y), AutoBDLM(bounds=(-3, 47)).fit(50 * y - 3)
    assert_allclose(quantiles(moved), 50 * quantiles(plain) - 3, rtol=1e-5)


@pytest.mark.parametrize(("mean", "std"), [(95, 6), (103, 3)])
def test_the_mass_at_an_upper_bound_is_that_of_the_censored_truth(mean, std):
    pytest.importorskip("skpro")
    model = AutoBDLM(bounds=(0, 100)).fit(weekly(np.minimum(RNG(0).normal(mean, std, 400), 100)))
    forecast = model.predict_proba([1])
    assert forecast.cdf(100).iloc[0, 0] == 1
    assert forecast.pmf(100).iloc[0, 0] == pytest.approx(special.ndtr((mean - 100) / std), abs=0.1)


def test_a_bound_that_would_spoil_the_arithmetic_is_refused():
    with pytest.raises(ValueError, match="For no bound, give None"):
        AutoBDLM(bounds=(-1e18, None)).fit(weekly(shares()))
    with pytest.raises(ValueError, match="below the upper bound"):
        AutoBDLM(bounds=(0, 100), log=True).fit(weekly([90, 100, 95]))


def test_a_network_keeps_to_its_sensors_bounds():
    y = weekly(shares()).to_frame("a").assign(b=lambda frame: frame["a"] ** 1.2 * RNG(1).uniform(0.98, 1, 80))
    found = JointBDLM(AutoBDLM(bounds=(0, 1))).fit(y).predict_quantiles([1, 50], alpha=LEVELS).to_numpy()
    assert found.min() >= 0
    assert found.max() <= 1


def test_a_reading_beyond_a_bound_is_refused_and_changes_nothing():
    y = weekly(shares())
    with pytest.raises(ValueError, match=r"outside the bounds \(0, 0.9\)"):
        AutoBDLM(bounds=(0, 0.9)).fit(y)
    model = AutoBDLM(bounds=(0, 0.9)).fit(y[:50])
    before = quantiles(model)
    with pytest.raises(ValueError, match="outside the bounds"):
        model.update(y[50:], update_params=False)
    assert_allclose(quantiles(model), before)


@pytest.mark.parametrize("bounds", [1, (1, 0), (1, 1), (0, np.nan), (0, 1, 2), ("0", "1"), "01"])
def test_wrong_bounds_are_refused(bounds):
    with pytest.raises(ValueError, match="bounds must be"):
        AutoBDLM(bounds=bounds).fit(weekly(shares()))
