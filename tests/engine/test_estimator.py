"""The engine's numerical parts, against independent answers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from zoo import simulate_sales

from sktime_bdlm import AutoBDLM, CountBDLM
from sktime_bdlm.components.events import Event
from sktime_bdlm.distributions.counts import Counts
from sktime_bdlm.distributions.mixture import TMixture
from sktime_bdlm.distributions.rounded import RoundedMixture
from sktime_bdlm.engine.prior import TABLE
from sktime_bdlm.estimation.effects import shrink
from sktime_bdlm.estimation.importance import Proposal, sample_posterior
from sktime_bdlm.estimation.selection import select_columns
from sktime_bdlm.kernels.draws import AHEAD, DEGREES, KEPT, LOC, NO_GAINS, SPREAD, filter_draws

RNG = np.random.default_rng


@pytest.fixture(scope="module", params=[(AutoBDLM, "plain"), (CountBDLM, "rate")], ids=["normal", "counts"])
def stack_and_rows(request):
    """Eleven draws, which fill one group of lanes and part of another, and rows with gaps, events and outliers."""
    kind, member = request.param
    y, X = simulate_sales(200)
    y = y.round().mask(np.arange(200) % 11 == 5).dropna()
    (track,) = kind(outliers="downweight").fit(y, X=X)._panel.tracks.values()
    scaled = track.start.members[member]
    values = track.rows.values * np.where(np.arange(len(track.rows)) >= 90, 4, 1)  # a lasting shift
    values[[40, 60]] = 50 * values[40], np.nan
    events = [Event("level", 33.0, std=2.0, is_declared=False), Event("level", 70.0, 75.0, 0.3, 0.1, late_std=1.0)]
    stack = scaled.inner.with_events(events)
    draws, factors = np.resize(np.arange(len(stack.means)), 11), np.linspace(0.5, 2, 11)[:, None]
    table = replace(stack.table, **{name: column[draws] for name, column in vars(stack.table).items()})
    table = replace(table, W=factors * table.W)
    states = {name: getattr(stack, name)[draws] for name in ("means", "scalars", "shares")}
    stack = replace(stack, table=table, average=replace(stack.average, weights=np.full(11, 1 / 11)), **states)
    assert any(block.name == "seasonal deviation" for block in stack.inner.model.blocks)
    return stack, scaled.transform(track.rows.with_values(values))


def test_each_lane_filters_as_the_filter_of_its_draw_does(stack_and_rows):
    stack, rows = stack_and_rows
    after, results = stack._run(rows)
    assert (results[KEPT] < 1).any()
    for draw, (start, end) in enumerate(zip(*(s.unstacked().members.values() for s in (stack, after)), strict=True)):
        expected, forecast = start.advance(rows)
        assert_allclose(results[LOC, 1:, draw] + start.model.offset, forecast.loc[1:, 0], rtol=1e-6, atol=1e-8)
        assert_allclose(results[SPREAD, :, draw], forecast.scale[:, 0], rtol=1e-6, atol=1e-8)
        assert_allclose(results[DEGREES, :, draw], forecast.dof[:, 0], rtol=1e-6)
        for found, wanted in zip(end.state, expected.state, strict=True):
            assert_allclose(found, wanted, rtol=1e-5, atol=1e-6)


def test_stacked_draws_forecast_from_many_origins_as_separate_ones_do(stack_and_rows):
    stack, rows = stack_and_rows
    known = np.arange(20, 110, 3).repeat(3)
    targets = known + np.resize([0, 4, 17], len(known))
    found, expected = (form.rolling_forecast(rows, known, targets) for form in (stack, stack.unstacked()))
    assert_allclose([found.loc, found.scale, found.dof], [expected.loc, expected.scale, expected.dof], rtol=1e-6)


@pytest.mark.parametrize("lead", [1, 5])
def test_the_mean_that_estimation_looks_ahead_to_is_the_forecast(stack_and_rows, lead):
    stack, rows = stack_and_rows
    origins = np.flatnonzero((rows.times[lead:] - rows.times[:-lead] == lead) & (rows.times[:-lead] > 80))
    found = filter_draws(*stack._inputs(rows)[1], np.array([[lead, lead]]), NO_GAINS, stack._draws())[AHEAD, origins]
    for draw, single in enumerate(stack.unstacked().members.values()):
        expected = single.rolling_forecast(rows, origins + 1, origins + lead).loc[:, 0]
        assert_allclose(found[:, draw] + single.model.offset, expected, rtol=1e-6, atol=1e-8)


def test_the_sampler_finds_a_posterior_far_from_the_prior():
    points = special.ndtri(stats.qmc.Sobol(6, seed=1).random(512)).reshape(8, 64, 6)

    def evaluate(draws):
        return -0.5 * np.sum((draws[:, :2] - [3, -2.5]) ** 2, axis=1) / 0.09, draws[:, 0]

    posterior = sample_posterior(evaluate, points, Proposal(np.zeros(6), np.ones(6)))
    std = np.sqrt([0.09 / 1.09] * 2 + [1] * 4)
    assert posterior.effective_size >= 16
    # Three standard errors of 16 independent draws.
    assert (np.abs(posterior.mean - np.array([3, -2.5, 0, 0, 0, 0]) / 1.09) < 3 * std / 4).all()


@pytest.mark.parametrize("hurdle", [1.0, 4.0])
def test_shrinkage_of_orthogonal_columns_is_the_nonnegative_garrote(hurdle):
    basis = np.linalg.qr(RNG(0).normal(size=(4000, 4)))[0]
    t = np.array([0.5, 3, 10])
    y = basis[:, :3] @ t + np.sqrt(4000) * basis[:, 3]
    found = shrink(y, basis[:, :3].copy(), np.arange(3), np.ones(3), np.full(3, hurdle), 100.0)
    assert_allclose(found.coef, t * np.maximum(1 - hurdle / t**2, 0), atol=0.01)


def test_forward_selection_passes_over_a_copy_of_a_chosen_column():
    X = RNG(0).normal(size=(200, 30))
    X[:, 9] = X[:, 4] + RNG(1).normal(0, 0.1, 200)
    assert select_columns(5 * X[:, 4] + X[:, 20], X, 2).tolist() == [4, 20]


def test_a_rounded_mixture_agrees_with_scipy():
    counts, levels = np.arange(60.0), [0.01, 0.3, 0.5, 0.9, 0.999]
    rounded = np.diff(stats.t(5, 9, 2).cdf(np.append(-np.inf, counts + 0.5)))
    masses = 0.6 * stats.poisson(3).pmf(counts) + 0.4 * rounded
    poisson = Counts(np.array([[0.0, 1, 0]]), np.array([[0.0, 3, 0]]), np.zeros((1, 3)))
    mixture = RoundedMixture(poisson, TMixture.of(np.array([9.0]), 2.0, 5.0), 0.6)
    rows = mixture[np.zeros(25, int)]
    assert_allclose(np.exp(rows.log_density(counts[:25])), masses[:25], rtol=1e-4)
    assert_allclose(rows.cdf(counts[:25]), masses.cumsum()[:25], rtol=1e-5)
    assert_allclose(mixture.quantiles(levels)[0], np.searchsorted(masses.cumsum(), levels))
    assert mixture.mean() == pytest.approx(0.6 * 3 + 0.4 * 9)


def test_the_manual_shows_the_table_of_the_prior():
    manual = (Path(__file__).parents[2] / "docs/auto.md").read_text("utf-8").replace("−", "-")
    lines = manual[manual.index("| Row | Mean |") :].split("\n\n")[0].splitlines()[2:]
    cells = [[cell.strip() for cell in line.split("|")[1:8]] for line in lines]
    assert {name: [float(cell or 0) for cell in numbers] for name, *numbers in cells} == TABLE
