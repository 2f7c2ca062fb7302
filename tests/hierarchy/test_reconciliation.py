"""The arithmetic of reconciliation, against dense algebra and enumeration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from zoo import make, simulate_sales

from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.distributions.rescaled import Rescaling
from sktime_bdlm.distributions.skewed import student_t
from sktime_bdlm.hierarchy.coherent import Coherent
from sktime_bdlm.hierarchy.reconciliation import LEVEL_DISCOUNT, Sums, reconciled_means

A = np.array([[1.0, 1, 0, 0], [0, 0, 1, 1], [1, 1, 1, 1]])
SUMS = Sums(sparse.csr_array(A), np.array([1, 1, 2]))


def moments(means, stds, lower=-np.inf):
    return np.array([means, stds, np.full(len(means), lower), np.full(len(means), np.inf)], float)


def test_means_are_the_weighted_least_squares_projection():
    means, stds = np.array([10, 20, 30, 40, 30.1, 69.9, 100.2]), np.array([1, 2, 3, 4, 2.5, 5, 6])
    S = np.vstack([np.eye(4), A])
    precision = np.diag(S @ stds[:4] / stds**2 / LEVEL_DISCOUNT ** np.array([0, 0, 0, 0, 1, 1, 2]))
    expected = np.linalg.solve(S.T @ precision @ S, S.T @ precision @ means)
    found = reconciled_means(SUMS, moments(means[:4], stds[:4]), moments(means[4:], stds[4:]))
    assert_allclose(found, expected, atol=1e-6)  # so small an excess adds under 1e-5 to a weight


def test_a_series_with_no_group_moves_as_a_group_of_one_would():
    sums = Sums(sparse.csr_array([[1.0, 1, 0], [1, 1, 1]]), np.array([1, 2]))
    found = reconciled_means(sums, moments([10, 10, 20], [1, 1, 2]), moments([20, 40.1], [2, 4]))
    assert found[2] - 20 == pytest.approx(found[:2].sum() - 20, rel=0.3)  # a group also has its parts' forecasts


def test_totals_of_zero_leave_the_parts_above_their_floor():
    found = reconciled_means(SUMS, moments([0.1, 1, 1, 0], [5, 5, 5, 0], 0), moments([0, 0, 0], [0.1] * 3, 0))
    assert (found >= [0.01 - 1e-12, 0.1 - 1e-12, 0.1 - 1e-12, 0]).all()
    assert found.sum() < 0.5


def test_a_total_is_narrowed_to_what_its_parts_allow_unless_that_would_rule_out_zero():
    sums, floored = Sums(sparse.csr_array([[1.0, 1]]), np.array([1])), np.tile([0, np.inf], (3, 1))
    far, near = (
        Coherent.of(student_t(np.array([1, 1, 2.0]) * mean, [0.1, 0.1, 2], 8.0, floored), sums, np.zeros(1)).forecast()
        for mean in (100, 1)
    )
    assert far.std()[2] == pytest.approx(far.std()[:2].sum())
    assert near.quantiles([0.05])[2, 0] == 0


def test_a_rescaled_normal_is_normal():
    own = TMixture.of(np.array([3.0]), 2.0, np.inf)
    found = Rescaling.of(own, np.array([5.0])).stretched(np.array([5.0]), np.array([1.5])).of_forecast(own)
    expected, y = stats.norm(5, 3), np.array([1.0])
    assert_allclose([found.mean(), found.variance()], [[5], [9]])
    assert_allclose(found.quantiles([0.1, 0.9])[0], expected.ppf([0.1, 0.9]))
    assert_allclose([found.log_density(y), found.cdf(y)], [expected.logpdf(y), expected.cdf(y)])


@pytest.mark.parametrize("factor", [0.15, 0.9, 1.0, 1.02, 2.5])
def test_rescaled_counts_equal_an_enumeration(factor):
    panel = make("count").fit(simulate_sales(100, usual=3)[0])._panel
    own, counts = panel.forecast(np.array([panel.cutoff + panel.clock.length]), None), np.arange(400.0)
    masses, expected = np.exp(own[np.zeros(400, int)].log_density(counts)), np.zeros(1002)
    below, fraction = np.divmod(factor * counts, 1)
    np.add.at(expected, below.astype(int), masses * (1 - fraction))
    np.add.at(expected, below.astype(int) + 1, masses * fraction)
    found, levels = Rescaling.of(own, factor * own.mean()).of_forecast(own), np.linspace(0.01, 0.99, 50)
    assert_allclose(np.exp(found[np.zeros(30, int)].log_density(counts[:30])), expected[:30], atol=1e-9)
    assert_allclose(found.quantiles(levels)[0], np.searchsorted(np.cumsum(expected), levels))
    assert found.mean()[0] == pytest.approx(expected @ np.arange(1002))
