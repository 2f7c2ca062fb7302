"""A faulty gauge must not make a structure look safe, and a healthy one must not make it look doomed."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from sktime_bdlm import (
    BDLM,
    AutoBDLM,
    Autoregressive,
    CountBDLM,
    ExtrapolationWarning,
    Fourier,
    Intervention,
    Trend,
    predict_first_crossing,
    predict_reliability,
    system_reliability,
)
from sktime_bdlm.reliability.crossing import _cross
from sktime_bdlm.reliability.limit_state import LimitState
from sktime_bdlm.reliability.shocks import extremal_index

pytestmark = pytest.mark.filterwarnings("ignore::sktime_bdlm.ExtrapolationWarning")

Y = pd.Series(450 + lfilter([1], [1, -0.7], np.random.default_rng(0).normal(0, 3, 700)))
LIMIT = {"resistance": (550, 40)}
HEALTHY = 100 / np.hypot(40, 3 / np.sqrt(0.51))


def level(**settings):
    return BDLM([("level", Trend()), ("ar", Autoregressive(1))], outliers="downweight", **settings)


def beta(model, **settings):
    return predict_reliability(model, [24], **LIMIT | settings)["beta"].iloc[0]


def quiet_beta(model, **settings):
    with warnings.catch_warnings(action="error", category=UserWarning):
        warnings.simplefilter("ignore", ExtrapolationWarning)
        return beta(model, **settings)


@pytest.mark.parametrize("model", [level(), level(max_history=100), AutoBDLM()], ids=["level", "short", "auto"])
@pytest.mark.parametrize("stuck_at", [0.0, Y[499]])
def test_a_frozen_gauge_has_no_index(model, stuck_at):
    model = model.clone().fit(Y[:500]).update(0 * Y[500:] + stuck_at, update_params=False)
    for method in ("exact", "fosm"):
        with pytest.warns(UserWarning, match="is frozen"):
            assert np.isnan(beta(model, method=method))
    with pytest.warns(UserWarning, match="is frozen"):
        table = predict_first_crossing(model, 3, **LIMIT)
    assert table["failure_probability"].isna().all()
    assert not table["is_bound"].any()


def test_a_gauge_whose_last_digit_flickers_is_frozen_too():
    model = level().fit(Y[:500]).update(0 * Y[500:] + 440 + 0.01 * (np.arange(200) % 2), update_params=False)
    with pytest.warns(UserWarning, match="is frozen"):
        assert np.isnan(beta(model))


def test_a_frozen_gauge_leaves_the_others_and_can_be_ignored():
    y = pd.DataFrame({"live": Y, "dead": Y.where(Y.index < 650, 0.0)})
    model = level().fit(y[:500]).update(y[500:], update_params=False)
    with pytest.warns(UserWarning, match="'dead' is frozen"):
        table = predict_reliability(model, 1, **LIMIT)
    assert table["beta"].isna().tolist() == [False, True]
    assert system_reliability(table)["beta"].isna().all()
    model.intervene(Intervention(650, 699, kind="ignore", series="dead"))
    with pytest.warns(UserWarning, match="'dead' is silent.*since 649"):
        table = predict_reliability(model, 1, **LIMIT)
    assert table["beta"].tolist() == pytest.approx([HEALTHY] * 2, abs=0.2)


def test_a_coarse_gauge_that_often_repeats_itself_is_not_frozen():
    coarse = (Y / 20).round() * 20
    coarse[-8:] = 460.0
    assert np.isfinite(quiet_beta(level().fit(coarse)))


@pytest.mark.parametrize("model", [level(), AutoBDLM()], ids=["level", "auto"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_new_zero_warns_until_it_is_declared_and_then_leaves_the_index(model, sign):
    y = sign * (Y - 450 * (Y.index >= 600))
    model = model.clone().fit(y[:500]).update(y[500:], update_params=False)
    with pytest.warns(UserWarning, match="jumped away from its limit at 600"):
        assert beta(model, load_factor=sign) > HEALTHY + 1
    # The size of the jump is known to about one error of 3, which is 0.075 of the index.
    declared = model.intervene(Intervention(600, kind="datum"))
    assert quiet_beta(declared, load_factor=sign) == pytest.approx(HEALTHY, abs=0.25)


@pytest.mark.parametrize(
    ("fall", "events"),
    [
        (np.where(Y.index == 600, 9999, 40 * (Y.index > 600)), []),
        (80 * np.clip((Y.index - 599) / 4, 0, 1), []),
        (90 * np.clip((Y.index - 599) / 2, 0, 1), [Intervention(600, kind="datum")]),
        (40 * (Y.index >= 600), [Intervention(590, kind="datum")]),
        (40 * (Y.index >= 600), [Intervention(610, kind="datum")]),
    ],
    ids=["with a dropout", "over four readings", "half declared", "declared early", "declared late"],
)
def test_a_new_zero_warns_also_if_it_is_smaller_than_the_daily_swing(fall, events):
    y = Y + 60 * np.sin(2 * np.pi * Y.index / 24) - fall
    model = BDLM([*level().components, ("day", Fourier(24, 1))], outliers="downweight").fit(y[:500])
    with pytest.warns(UserWarning, match="jumped away from its limit at 60[01]"):
        beta(model.update(y[500:], update_params=False).intervene(*events))


def test_a_new_zero_among_few_training_readings_warns():
    with pytest.warns(UserWarning, match="jumped away from its limit at 90"):
        beta(BDLM([("level", Trend())]).fit(Y[:120] - 300 * (Y.index[:120] >= 90)))


def test_a_first_quiet_weekend_is_not_frozen():
    assert np.isfinite(quiet_beta(level().fit(450 + (Y[:168] - 450) * np.where(Y.index[:168] < 120, 1, 0.01))))


def test_one_low_reading_is_no_jump():
    assert quiet_beta(level().fit(Y[:500]).update(Y[500:].mask(Y.index[500:] == 699, 0), update_params=False)) < 3


def test_a_burst_of_outliers_crosses_by_its_largest():
    rng = np.random.default_rng(0)
    is_hit = lfilter(np.arange(20.0) % 2, [1], rng.random(400_000) < 0.005) > 0
    y = rng.normal(size=len(is_hit)) + is_hit * (4 + rng.exponential(3, len(is_hit)))
    model = BDLM([("level", Trend())], state_var=0.0, outliers="downweight").fit(pd.Series(y[:10_000]))
    risk = predict_first_crossing(model, 50, resistance=15, random_state=0)["failure_probability"].iloc[-1]
    assert 0.5 < risk / np.mean(y.reshape(-1, 50).max(axis=1) > 15) < 2


def test_a_dropout_that_has_ended_and_a_declared_unloading_do_not_warn():
    model = level().fit(Y[:500])
    assert quiet_beta(model.update(Y[500:] - 450 * Y.index[500:].isin(range(600, 630)), update_params=False)) < 2.8
    unloaded = level(interventions=[600]).fit(Y - 200 * (Y.index >= 600))
    assert quiet_beta(unloaded) == pytest.approx(3 * HEALTHY, abs=0.25)


@pytest.mark.parametrize("length", [1, 4])
def test_the_extremal_index_is_one_over_the_size_of_a_cluster(length):
    starts = np.flatnonzero(np.random.default_rng(0).random(400_000) < 0.002)
    assert extremal_index(np.unique(starts[:, None] + np.arange(length))) == pytest.approx(1 / length, rel=0.15)


@pytest.mark.parametrize("length", [1, 2])
def test_crossings_of_a_spiky_wandering_gauge_agree_with_simulated_futures(length):
    def simulate(shape, rng):
        spikes = (rng.random(shape) < 0.01) * (8 + stats.genpareto(0.2, scale=6).rvs(shape, random_state=rng))
        walk = rng.normal(0, 0.2, shape).cumsum(axis=-1)
        return walk, walk + rng.normal(size=shape) + lfilter(np.ones(length), [1], spikes)

    walk, y = simulate(6000, rng := np.random.default_rng(1))
    model = BDLM([("level", Trend())], outliers="downweight").fit(pd.Series(y - walk[-1]))
    truth = np.maximum.accumulate(simulate((20_000, 168), rng)[1], axis=1) > 25
    table = predict_first_crossing(model, 168, resistance=25, random_state=0)
    ratios = table["failure_probability"].to_numpy()[[23, -1]] / truth.mean(axis=0)[[23, -1]]
    assert ((ratios > 0.5) & (ratios < 2)).all()
    assert not table["is_bound"].iloc[-1]


def test_a_bound_is_marked_and_is_no_higher_than_the_paths_allow():
    walk = BDLM([("level", Trend())], obs_var=1e-6, state_var=1.0).fit(pd.Series([0.0]))
    # By the reflection principle, a random walk passes a limit about twice as often as it ends beyond it.
    table = predict_first_crossing(walk, 400, resistance=75, random_state=0)
    assert table["is_bound"].all()
    assert 2 * stats.norm.sf(75.6 / 20) < table["failure_probability"].iloc[-1] < 0.002
    assert system_reliability(pd.concat({"a": table, "b": table}))["is_bound"].all()


@pytest.mark.parametrize(("shock", "heavier"), [(60.0, 1.0), (1000.0, 1.0), (60.0, 2.0)])
def test_one_path_with_a_rare_shock_does_not_bring_back_the_sum_over_single_times(shock, heavier):
    """Under a constant load, a capacity that fails does so at all 20 times. One more reading in a million fails."""
    paths, usual, rate = np.zeros((20, 10_000)), stats.norm.sf(165 / 40), 1e-6
    paths[3, :3] = shock, 110, 120
    single = (usual + rate) / heavier
    bound = np.exp(_cross(paths, LimitState(1.0, 165.0, 40.0), np.full(20, np.log(single)), True)[0][-1])
    # Ten paths in 10,000 are left out, and four standard errors are allowed. Each adds under 0.03 × usual.
    expected = usual + 20 * rate if heavier == 1 else 20 * single
    assert expected * (1 - 1e-9) <= bound <= expected + 0.06 * usual


def test_the_bound_for_counts_is_the_sum_over_single_times():
    rng = np.random.default_rng(2)
    rng.normal(size=400)  # the counts after these get a forecast whose paths have a very heavy tail
    model, times = CountBDLM().fit(pd.Series(rng.negative_binomial(2, 0.4, 100))), range(1, 101)
    table = predict_first_crossing(model, times, resistance=(1600, 320), random_state=0)
    singles = predict_reliability(model, times, resistance=(1600, 320))["failure_probability"]
    last = table[table["is_bound"]].index[-1]
    assert table["failure_probability"][last] == pytest.approx(singles.loc[:last].sum(), rel=1e-6)
