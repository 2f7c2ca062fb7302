"""Promises that hold for every forecaster, on series with random gaps."""

import os
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from zoo import ALL, COUNTS, DEFAULTS, LINEAR, OPTIONAL, PARTICLE, each, make, quantiles, simulate_for

from sktime_bdlm import backtest

# Gaps, cuts and changes fall in the last N rows of a series. Training ends after N_TRAIN of those rows.
N_TRAIN, N = 60, 80
END_OF_TRAINING = N_TRAIN - N  # as a position from the end
EVERY = ALL | OPTIONAL | DEFAULTS
# Set BDLM_EFFORT=25, say, to try that many times the examples.
EFFORT = int(os.environ.get("BDLM_EFFORT", "1"))
quick = settings(
    max_examples=4 * EFFORT, deadline=None, derandomize=True, database=None, phases=[Phase.explicit, Phase.generate]
)
seeds = st.integers(0, 2)
gaps = st.frozensets(st.integers(0, N - 2), max_size=12)


def series(name, seed, missing):
    """A forecaster's y with some gaps, and an X that goes on for seven more rows."""
    y, X = simulate_for(name, seed)
    y = y.iloc[:-7].copy()
    y.iloc[[row - N for row in missing]] = np.nan
    return y, X


@cache
def _fitted(name, seed):
    y, X = series(name, seed, [7, 8, 30])
    return pickle.dumps(make(name).fit(y.iloc[:END_OF_TRAINING], X=X))


def fitted(name, seed):
    return pickle.loads(_fitted(name, seed))


def linear_members(facts):
    """The fitted parameters of each linear model inside a forecaster, at any depth."""
    if "members" not in facts:
        return [facts]
    by_series = facts["members"] if isinstance(facts["members"], pd.Series) else [facts["members"]]
    return [linear for members in by_series for member in members.values() for linear in linear_members(member)]


@pytest.mark.parametrize(
    ("name", "parts"),
    [("auto_hourly", {"seasonal", "regression"}), ("auto_daily", {"seasonal", "regression"}), ("auto_counts", set())],
)
def test_the_defaults_reach_seasons_regressors_and_counts(name, parts):
    model, (_, X) = fitted(name, 0), series(name, 0, [])
    components = model.predict_components(7, X=X)
    assert {part for part in parts if np.ptp(components[part]) > 1} == parts
    assert (quantiles(model, X=X) % 1 == 0).all() == (name == "auto_counts")


@each(EVERY | COUNTS)
@quick
@given(seeds, gaps, st.sets(st.integers(N_TRAIN + 1, N - 1), min_size=1, max_size=4), st.sampled_from([None, 0, 9]))
def test_chunking_pickling_and_predicting_between_updates_change_nothing(name, seed, missing, cuts, max_history):
    y, X = series(name, seed, missing)
    whole, chunked = fitted(name, seed).update(y, X=X, update_params=False), fitted(name, seed)
    chunked.max_history = max_history
    for end in [*sorted(cuts), N]:
        chunked.update(y.iloc[: len(y) - N + end], X=X, update_params=False)
        chunked.predict(2, X=X)
        chunked.sample(2, X=X, n_paths=2)
        chunked = pickle.loads(pickle.dumps(chunked))
    assert_allclose(quantiles(chunked, X=X), quantiles(whole, X=X), rtol=1e-6 if name == "lstm" else 1e-12)


@each(EVERY | COUNTS)
@quick
@given(seeds, gaps)
def test_omitted_rows_equal_nan_rows(name, seed, missing):
    y, X = series(name, seed, missing - {N_TRAIN - 1})
    train, later = y.iloc[:END_OF_TRAINING], y.iloc[END_OF_TRAINING:]
    with_nan, omitted = (
        make(name).fit(rows(train), X=X).update(rows(later), X=X, update_params=False)
        for rows in (lambda part: part, lambda part: part.dropna())
    )
    assert_allclose(quantiles(omitted, X=X), quantiles(with_nan, X=X), rtol=1e-6 if name == "lstm" else 1e-9)


# A default model may take logarithms, which a shift changes. Counts have no other units at all.
@pytest.mark.parametrize(
    ("name", "factor", "shift"),
    [
        (name, factor, shift)
        for name in EVERY
        for factor, shift in [(1e-6, 0), (1e6, 0), (1, 1e9)]
        if name != "auto_counts" and not (shift and name in DEFAULTS)
    ],
)
@settings(quick, max_examples=2 * EFFORT)
@given(seed=seeds, missing=gaps)
@example(seed=2, missing=frozenset({44, 71, 73}))  # a mixture's likelihood has a flat ridge here
@example(seed=2, missing=frozenset({0, 28, 52}))  # and so has that of a trend with a slope
def test_units_change_nothing(name, factor, shift, seed, missing):
    y, X = series(name, seed, missing)
    plain, changed = (
        quantiles(make(name).fit(data.iloc[:END_OF_TRAINING], X=X).update(data, X=X, update_params=False), X=X)
        for data in (y, factor * y + shift)
    )
    # What is left is the tolerance of the optimisers, whose paths differ by rounding.
    # A shift by 1e9 rounds the readings, which is enough to give a sampler another Monte Carlo error.
    share, width = 0.2 if shift and name in PARTICLE else 0.005, np.ptp(plain[0, :3])
    assert width < 2 * np.nanmax(y) - 2 * np.nanmin(y)  # so that the tolerance cannot grow without bound
    assert_allclose((changed - shift) / factor, plain, atol=share * width)


@each(EVERY | COUNTS)
@quick
@given(seeds, gaps, st.integers(N_TRAIN, N - 1))
def test_later_data_never_change_an_earlier_forecast(name, seed, missing, first):
    y, X = series(name, seed, missing)
    other, changed_at = y.copy(), y.index[first - N]
    other.loc[changed_at:] += 25
    tables = [backtest(fitted(name, seed), data, X=X, fh=3, alpha=[0.9]) for data in (y, other)]
    earlier = tables[0]["cutoff"] < changed_at
    assert np.isfinite(tables[0].loc[earlier, "y_pred"]).sum() == earlier.sum() > 0
    assert_array_equal(*(table.loc[earlier, ["y_pred", "q0.9"]] for table in tables))
    updated = [fitted(name, seed).update(data, X=X, update_params=False) for data in (y, other)]
    assert_array_equal(*(model.predict(y.loc[:changed_at].index) for model in updated))
    # The change does reach later forecasts, unless it is so short that it passes for outliers.
    if y.loc[changed_at:].notna().to_numpy().sum() > 10:
        assert (quantiles(updated[0], X=X) != quantiles(updated[1], X=X)).any()


@each(EVERY)
@quick
@given(seeds, gaps)
def test_intervals_nest(name, seed, missing):
    y, X = series(name, seed, missing)
    model = fitted(name, seed).update(y, X=X, update_params=False)
    bands = model.predict_interval([-3, 0, 1, 7], X=X, coverage=[0.1, 0.5, 0.9, 0.999]).to_numpy().reshape(-1, 8)
    rises = np.diff(np.hstack([bands[:, -2::-2], bands[:, 1::2]]))
    # Quantiles of counts are whole numbers, so close ones may be equal.
    assert (rises >= 0).all() if name == "auto_counts" else (rises > 0).all()
    assert (rises.sum(axis=1) > 0).all()


@each(LINEAR | DEFAULTS)
@quick
@given(seeds, gaps, st.floats(-1e4, 1e4))
def test_covariances_stay_positive_semidefinite(name, seed, missing, spike):
    y, X = series(name, seed, missing)
    y.iloc[-5] += abs(round(spike)) if name == "auto_counts" else spike
    members = linear_members(fitted(name, seed).update(y, X=X, update_params=False).get_fitted_params())
    assert members
    for own in members:
        assert_array_equal(own["state_cov"], own["state_cov"].T)
        eigenvalues = np.linalg.eigvalsh(own["state_cov"])
        assert eigenvalues[0] >= -1e-12 * eigenvalues[-1]
        assert eigenvalues[-1] > 0


@each(ALL | DEFAULTS)
def test_max_history_keeps_the_saved_size_flat_and_recent_output_right(name):
    later = simulate_for(name, n=1501)[0]
    y, n_train = later.iloc[:1500], len(simulate_for(name)[0]) - 7 + END_OF_TRAINING
    bounded, whole = (make(name, max_history=limit).fit(y.iloc[:n_train]) for limit in (20, None))
    early = len(pickle.dumps(bounded.update(y.iloc[: n_train + 40], update_params=False)))
    assert len(pickle.dumps(bounded.update(y, update_params=False))) < 1.05 * early
    assert_allclose(quantiles(bounded, [-19, 0, 1]), quantiles(whole.update(y, update_params=False), [-19, 0, 1]))
    assert bounded.predict([-20]).isna().to_numpy().all()
    with pytest.warns(UserWarning, match="kept its parameters"):
        bounded.update(later)
    assert_allclose(quantiles(bounded), quantiles(whole.update(later, update_params=False)))


@each(ALL | COUNTS | DEFAULTS)
@quick
@given(seeds, gaps, st.permutations(range(END_OF_TRAINING, 0)), st.integers(1, 4), st.sampled_from([None, 20]))
def test_any_order_of_arrival_of_the_same_final_readings_gives_the_same_forecast(
    name, seed, missing, order, n_deliveries, max_history
):
    """Each delivery holds some final readings, and provisional values of those in the next delivery."""
    y, X = series(name, seed, missing)
    in_order, shuffled = fitted(name, seed).update(y[END_OF_TRAINING:], X=X, update_params=False), fitted(name, seed)
    # The network of a `JointBDLM` takes revisions only while all rows are kept, and otherwise warns.
    shuffled.max_history = None if name == "joint_default" else max_history
    deliveries = [y.iloc[np.sort(rows)] for rows in np.array_split(order, n_deliveries)]
    for final, following in zip(deliveries, [*deliveries[1:], y[:0]], strict=True):
        shuffled.update(pd.concat([final, following[::2] + 1]).sort_index(), X=X, update_params=False)
    assert shuffled.cutoff == in_order.cutoff
    assert_allclose(quantiles(shuffled, X=X), quantiles(in_order, X=X), rtol=1e-8)
