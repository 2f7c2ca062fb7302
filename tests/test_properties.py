"""Promises that hold for every forecaster, on series with random gaps."""

import os
import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from zoo import ALL, COUNTS, LINEAR, OPTIONAL, PARTICLE, each, make, quantiles, simulate

from sktime_bdlm import backtest

N_TRAIN, N = 60, 80
EVERY = ALL | OPTIONAL
# Set BDLM_EFFORT=25, say, to try that many times the examples.
EFFORT = int(os.environ.get("BDLM_EFFORT", "1"))
quick = settings(
    max_examples=4 * EFFORT, deadline=None, derandomize=True, database=None, phases=[Phase.explicit, Phase.generate]
)
seeds = st.integers(0, 2)
gaps = st.frozensets(st.integers(0, N - 2), max_size=12)


def series(seed, missing):
    y, X = simulate(N + 7, seed)
    return y[:N].mask(np.isin(range(N), list(missing))), X


@cache
def _fitted(name, seed):
    y, X = series(seed, [7, 8, 30])
    return pickle.dumps(make(name).fit(y[:N_TRAIN], X=X))


def fitted(name, seed):
    return pickle.loads(_fitted(name, seed))


@each(EVERY | COUNTS)
@quick
@given(seeds, gaps, st.sets(st.integers(N_TRAIN + 1, N - 1), min_size=1, max_size=4), st.sampled_from([None, 0, 9]))
def test_chunking_pickling_and_predicting_between_updates_change_nothing(name, seed, missing, cuts, max_history):
    y, X = series(seed, missing)
    whole, chunked = fitted(name, seed).update(y, X=X, update_params=False), fitted(name, seed)
    chunked.max_history = max_history
    for end in [*sorted(cuts), N]:
        chunked.update(y[:end], X=X, update_params=False)
        chunked.predict(2, X=X)
        chunked.sample(2, X=X, n_paths=2)
        chunked = pickle.loads(pickle.dumps(chunked))
    assert_allclose(quantiles(chunked, X=X), quantiles(whole, X=X), rtol=1e-6 if name == "lstm" else 1e-12)


@each(EVERY | COUNTS)
@quick
@given(seeds, gaps)
def test_omitted_rows_equal_nan_rows(name, seed, missing):
    y, X = series(seed, missing - {N_TRAIN - 1})
    with_nan, omitted = (
        make(name).fit(rows(y[:N_TRAIN]), X=X).update(rows(y[N_TRAIN:]), X=X, update_params=False)
        for rows in (lambda part: part, lambda part: part.dropna())
    )
    assert_allclose(quantiles(omitted, X=X), quantiles(with_nan, X=X), rtol=1e-6 if name == "lstm" else 1e-9)


@each(EVERY)
@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e9)])
@settings(quick, max_examples=2 * EFFORT)
@given(seed=seeds, missing=gaps)
@example(seed=2, missing=frozenset({44, 71, 73}))  # a mixture's likelihood has a flat ridge here
@example(seed=2, missing=frozenset({0, 28, 52}))  # and so has that of a trend with a slope
def test_units_change_nothing(name, factor, shift, seed, missing):
    y, X = series(seed, missing)
    plain, changed = (
        quantiles(make(name).fit(data[:N_TRAIN], X=X).update(data, X=X, update_params=False), X=X)
        for data in (y, factor * y + shift)
    )
    # What is left is the tolerance of the optimisers, whose paths differ by rounding.
    # A shift by 1e9 rounds the readings, which is enough to give a sampler another Monte Carlo error.
    share = 0.2 if shift and name in PARTICLE else 0.005
    assert_allclose((changed - shift) / factor, plain, atol=share * np.ptp(plain[0]))


@each(EVERY | COUNTS)
@quick
@given(seeds, gaps, st.integers(N_TRAIN, N - 1))
def test_later_data_never_change_an_earlier_forecast(name, seed, missing, first):
    y, X = series(seed, missing)
    other = y + 25 * (np.arange(N) >= first)
    tables = [backtest(fitted(name, seed), data, X=X, fh=3, alpha=[0.9]) for data in (y, other)]
    earlier = tables[0]["cutoff"] < y.index[first]
    assert_array_equal(*(table.loc[earlier, ["y_pred", "q0.9"]] for table in tables))
    in_sample = [
        fitted(name, seed).update(data, X=X, update_params=False).predict(y.index[: first + 1]) for data in (y, other)
    ]
    assert_array_equal(*in_sample)


@each(EVERY)
@quick
@given(seeds, gaps)
def test_intervals_nest(name, seed, missing):
    y, X = series(seed, missing)
    model = fitted(name, seed).update(y, X=X, update_params=False)
    bands = model.predict_interval([-3, 0, 1, 7], X=X, coverage=[0.1, 0.5, 0.9, 0.999]).to_numpy()
    assert (np.diff(np.hstack([bands[:, -2::-2], bands[:, 1::2]])) > 0).all()


@each(LINEAR)
@quick
@given(seeds, gaps, st.floats(-1e4, 1e4))
def test_covariances_stay_positive_semidefinite(name, seed, missing, spike):
    y, X = series(seed, missing)
    y.iloc[N - 5] += spike
    facts = fitted(name, seed).update(y, X=X, update_params=False).get_fitted_params()
    for own in facts.get("members", {"": facts}).values():
        assert_array_equal(own["state_cov"], own["state_cov"].T)
        eigenvalues = np.linalg.eigvalsh(own["state_cov"])
        assert eigenvalues[0] >= -1e-12 * eigenvalues[-1]


@each()
def test_max_history_keeps_the_saved_size_flat_and_recent_output_right(name):
    y, _ = simulate(1500)
    bounded, whole = (make(name, max_history=limit).fit(y[:N_TRAIN]) for limit in (20, None))
    early = len(pickle.dumps(bounded.update(y[:100], update_params=False)))
    assert len(pickle.dumps(bounded.update(y, update_params=False))) < 1.05 * early
    assert_allclose(quantiles(bounded, [-19, 0, 1]), quantiles(whole.update(y, update_params=False), [-19, 0, 1]))
    assert bounded.predict([-20]).isna().all()
    with pytest.warns(UserWarning, match="kept its parameters"):
        bounded.update(simulate(1501)[0])
    assert_allclose(quantiles(bounded), quantiles(whole.update(simulate(1501)[0], update_params=False)))
