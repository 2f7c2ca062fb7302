"""`ChangePointDetector`, and the auxiliary residuals that it rests on."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.utils.estimator_checks import check_estimator
from statsmodels.datasets import nile

from sktime_bdlm import ChangePointDetector
from sktime_bdlm.kernels.auxiliary import auxiliary_residuals

T = np.arange(300)
NOISE = np.random.default_rng(0).normal(size=300)


def changes(data, **settings):
    return ChangePointDetector(**settings).fit_predict(data)["ilocs"].tolist()


def test_the_auxiliary_residuals_are_those_of_generalised_least_squares():
    rng, times = np.random.default_rng(1), np.array([0, 1, 2, 4, 5, 6, 9, 10, 11, 12.0])
    (white, level, slope, ar, coef), vague = model = np.array([0.5, 0.2, 0.03, 0.7, 0.6]), np.array([9.0, 4.0, 0.5])
    gaps, columns, shocks = np.diff(times, prepend=0), rng.normal(size=(10, 2)), np.zeros((10, 3))
    shocks[3, 0] = shocks[5, 1] = shocks[7, 2] = 1
    shapes = [np.eye(10), np.tri(10), np.tri(10) * (times[:, None] - times)]  # a column for each shock
    variances = shocks * vague + np.outer(gaps, [0, level, slope]) + [white, 0, 0]
    variances[0] += 100 * vague * [0, 1, 1]
    cov = sum(shape * own @ shape.T for shape, own in zip(shapes, variances.T, strict=True))
    precision = np.linalg.inv(cov + ar / (1 - coef**2) * coef ** np.abs(times[:, None] - times))
    y, x = columns.T
    beta = x @ precision @ y / (x @ precision @ x)
    residuals = y - beta * x
    sums, statistics, _ = auxiliary_residuals(np.array([model[0]]), vague[None], gaps, shocks, columns)
    assert_allclose(sums[0], [residuals @ precision @ residuals, -np.linalg.slogdet(precision)[1], beta])
    for kind, shape in enumerate(shapes):
        assert_allclose(statistics[0, 0, :, kind, 0], shape.T @ precision @ residuals, atol=1e-9)
        assert_allclose(statistics[0, 1, :, kind, 0], np.diag(shape.T @ precision @ shape), atol=1e-9)


def test_the_nile_changes_in_1899():
    flow = nile.load_pandas().data
    assert flow["year"][changes(flow["volume"])].tolist() == [1899]


@pytest.mark.parametrize("form", [np.asarray, pd.Series, lambda y: pd.Series(y, pd.period_range("2000", periods=300))])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1e6, -1e9)])
def test_positions_count_all_rows_in_any_units(form, scale, offset):
    y = NOISE + 8 * (T >= 100) + 9 * ((T >= 200) & (T < 230)) + 30 * (T == 50)
    y[[0, 1, 70, 71, 230]] = np.nan
    assert changes(form(offset + scale * y)) == [100, 200, 231]


def test_a_regressor_explains_a_step_away():
    frame = pd.DataFrame({"load": NOISE[::-1] + 10 * (T >= 100)}).assign(y=lambda own: own["load"] + NOISE / 4)
    assert changes(frame["y"]) == [100]
    assert changes(frame, target="y") == []


def test_a_long_staircase_is_found_whole():
    t = np.arange(5000)
    y = 12 * np.random.default_rng(0).choice([-1, 1, 2], 40).cumsum()[t // 125] + np.resize(NOISE, 5000)[::-1]
    assert changes(y, sp=None) == list(range(125, 5000, 125))


@pytest.mark.parametrize("y", [[5.0], [1.0, 2.0, 9.0], [3.0] * 50, T * 2.0])
def test_few_or_exact_readings_have_no_changes(y):
    assert changes(pd.Series(y)) == []


@pytest.mark.parametrize("levels", [[3, 5], [0, 1], [1, 2, 1], [9.99, 10.49, 8.99, 11.49]])
def test_steps_without_noise_are_found(levels):
    assert changes(pd.Series(np.repeat(levels, 100), dtype=float)) == [100, 200, 300][: len(levels) - 1]


def test_sktime_checks():
    check_estimator(ChangePointDetector, raise_exceptions=True, verbose=False)
