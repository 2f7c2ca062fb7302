"""Late and revised readings give the forecasts that the right values in the right order would have given."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.compose import ForecastingPipeline
from sktime.transformations.series.func_transform import FunctionTransformer
from zoo import ALL, COUNTS, DEFAULTS, each, make, quantiles, simulate, simulate_for

from sktime_bdlm import BDLM, AutoBDLM, Intervention, JointBDLM, Regression, Trend

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
y, X = simulate()


def mean_model(**params):
    """With a prior of one reading of zero, the forecast is the sum of the readings over one more than their number."""
    return BDLM([("level", Trend())], obs_var=1, state_var=0, prior_mean=0, prior_cov=1, **params)


def test_revised_late_and_repeated_readings_by_hand():
    model = mean_model().fit(pd.Series([1.0, np.nan, 3.0], [0, 1, 2]))
    model.update(pd.Series([7.0, 1.0], [2, 5]), update_params=False)
    assert model.predict(1).iloc[0] == pytest.approx(9 / 4)
    model.update(pd.Series([np.nan, 2.0, 4.0, 5.0], [0, 1, 4, 4]), update_params=False)
    assert model.predict(1).iloc[0] == pytest.approx(20 / 7)
    assert model.cutoff[0] == 5


def test_a_small_revision_of_a_large_reading_counts():
    model = mean_model().fit(pd.Series([1e9, 1e9])).update(pd.Series([1e9 + 3], [1]), update_params=False)
    assert model.predict(1).iloc[0] - 2e9 / 3 == pytest.approx(1, abs=1e-4)


@pytest.mark.filterwarnings("ignore:Series.*outliers")
@each(ALL | COUNTS | DEFAULTS)
def test_revised_y_and_X_and_a_late_row_equal_the_right_values(name):
    y, X = simulate_for(name)
    end = len(y) - 7
    wrong_y, wrong_X = y[end - 12 : end].copy(), X.copy()
    wrong_y.iloc[3] += 4
    wrong_X.iloc[end - 10] += 0.5
    model = make(name).fit(y[: end - 12], X=X)
    expected = quantiles(model.clone().fit(y[: end - 12], X=X).update(y[:end], X=X, update_params=False), X=X)
    late = y.index[[end - 4]]
    model.update(wrong_y.drop(late), X=wrong_X.drop(late), update_params=False)
    model.update(y.iloc[[end - 9, end - 4]], X=X, update_params=False)
    assert_allclose(quantiles(model, X=X), expected, rtol=1e-8)


def test_parameters_are_learned_again_from_a_revision_alone():
    model = AutoBDLM().fit(y + 30 * (np.arange(90) > 70)).update(y[60:])
    assert_allclose(quantiles(model), quantiles(AutoBDLM().fit(y)), rtol=1e-8)


def test_readings_before_the_kept_rows_warn_and_the_others_count():
    model = mean_model(max_history=2).fit(pd.Series([1.0, 2, 3, 4], [1, 2, 3, 4]))
    with pytest.warns(UserWarning, match="from before its kept rows"):
        model.update(pd.Series([9.0, 5, 4, 6], [2, 3, 4, 5]), update_params=False)
    assert model.predict(1).iloc[0] == pytest.approx(18 / 6)
    with pytest.warns(UserWarning, match="from before its kept rows"):
        mean_model().fit(y[10:]).update(y[5:11])


def test_rows_that_are_only_sent_again_warn_if_there_is_nothing_else():
    model = make("bdlm").fit(y[:75]).update(y[:80])
    with pytest.warns(UserWarning, match="No row of y is later"):
        model.update(y[:80])


@pytest.mark.filterwarnings("ignore:Series.*look like faults")
@pytest.mark.parametrize("name", ["bdlm", "cubic_published"])
def test_a_revision_that_the_fit_passes_over_warns(name):
    wrong = y.mask(np.arange(90) == 40, 1e6 if name == "bdlm" else 60)
    model = make(name, **({"outliers": "downweight"} if name == "bdlm" else {})).fit(wrong)
    before = quantiles(model)
    with pytest.warns(UserWarning, match="no effect until"):
        model.update(y[40:41], update_params=False)
    assert_allclose(quantiles(model), before)


def test_rows_that_were_absorbed_earlier_can_still_be_learned_from():
    model = make("bdlm").fit(y[:40]).update(y[40:], update_params=False).update(y[-1:])
    assert_allclose(quantiles(model), quantiles(make("bdlm").fit(y[:40]).update(y[40:])))


def test_revised_shared_X_reaches_the_series_that_y_lacks():
    wide, wrong = pd.DataFrame({"a": y, "b": 2 * y})[:80], X + 3 * (np.arange(90) == 78)[:, None]
    model, right = (make("seasonal_ar").fit(wide[:70], X=X).update(wide, own, False) for own in (wrong, X))
    assert_allclose(quantiles(model.update(wide[["a"]][79:], X, False), X=X), quantiles(right, X=X))


@pytest.mark.parametrize(
    ("given", "message"),
    [(pd.Series([9.0], [1], name="b"), "another name"), (pd.Series([9.0], [2], name="a"), "several readings")],
)
def test_a_doubtful_revision_is_skipped_with_a_warning(given, message):
    model = mean_model().fit(pd.Series([1.0, 2, 3], [1, 2, 2], name="a"))
    with pytest.warns(UserWarning, match=message):
        model.update(given, update_params=False)
    assert model.update(pd.Series([3.0, 4], [2, 3]), update_params=False).predict(1).iloc[0] == pytest.approx(10 / 5)


def test_a_long_array_that_may_be_numbered_anew_warns():
    with pytest.warns(UserWarning, match="replaces most of them as a revision"):
        make("bdlm").fit(pd.Series(y.to_numpy()[:40])).update(pd.Series(y.to_numpy()[40:]), update_params=False)


def test_a_network_with_a_short_memory_keeps_its_state_and_says_so():
    wide = pd.DataFrame({"a": y, "b": y + simulate(seed=1)[0] / 10})
    model = JointBDLM(make("bdlm"), max_history=10).fit(wide[:60]).update(wide[["a"]][60:], update_params=False)
    with pytest.warns(UserWarning, match="may have ended"):
        before = quantiles(model)
    with pytest.warns(UserWarning, match="reach only its own model"):
        model.update(wide[["a"]][-1:] + 1e-9, update_params=False)
    with pytest.warns(UserWarning, match="may have ended"):
        assert_allclose(quantiles(model), before)


def test_learning_again_after_absorbing_is_no_revision_of_a_network():
    wide = pd.DataFrame({name: simulate(150, seed)[0] for seed, name in enumerate("ab")})
    model = JointBDLM(make("bdlm"), max_history=110).fit(wide[:120]).update(wide[120:140], update_params=False)
    assert model.update(wide[140:]).cutoff[0] == wide.index[-1]  # and gives no warning


def test_a_revision_of_an_ignored_reading_is_quiet():
    model = mean_model(interventions=[Intervention(1, 1, kind="ignore")]).fit(pd.Series([1.0, 2, 3]))
    assert model.update(pd.Series([9.0], [1]), update_params=False).predict(1).iloc[0] == pytest.approx(4 / 3)


def test_a_bad_revision_is_refused_and_changes_nothing():
    model = AutoBDLM(bounds=(0, 100)).fit(y.drop(y.index[70])[:79], X=X.drop(y.index[70]))
    before = quantiles(model, X=X)
    with pytest.raises(ValueError, match="outside the bounds"):
        model.update(y[75:] + 100 * (np.arange(15) == 0), X=X, update_params=False)
    with pytest.raises(ValueError, match="no row for the late reading"):
        model.update(y[70:71], X=X[75:], update_params=False)
    assert_allclose(quantiles(model, X=X), before, rtol=0)


def moving_mean():
    return FunctionTransformer(lambda own: own.rolling(5, min_periods=1).mean(), check_inverse=False)


@pytest.mark.parametrize("transformed", ["y", "X"])
def test_the_first_rows_from_a_transformer_do_not_replace_the_kept_rows(transformed):
    model = BDLM([("level", Trend()), ("x", Regression())], obs_var=1, state_var=0.1)
    smooth = moving_mean().fit_transform({"y": y, "X": X}[transformed][:60])
    whole = model.clone().fit(*((smooth, X[:60]) if transformed == "y" else (y[:60], smooth)))
    pipeline = moving_mean() * model if transformed == "y" else ForecastingPipeline([moving_mean(), model])
    pipeline.fit(y[:40], X[:40])
    for end in range(41, 61):
        with pytest.warns(UserWarning, match="by a pipeline's transformers. They are skipped"):
            pipeline.update(y[end - 10 : end], X[end - 10 : end], update_params=False)
    assert_allclose(pipeline.forecaster_.predict([1], X).iloc[0], whole.predict([1], X).iloc[0], rtol=1e-4)


def test_a_late_reading_that_a_transformer_saw_alone_fills_no_gap():
    pipeline = (moving_mean() * mean_model()).fit(pd.Series([1.0, 3.0, 8.0], [0, 1, 3]))
    with pytest.warns(UserWarning, match="by a pipeline's transformers. They are skipped"):
        pipeline.update(pd.Series([100.0], [2]), update_params=False)
    assert pipeline.forecaster_.predict(1).iloc[0, 0] == pytest.approx((1 + 2 + 4) / 4)


def test_a_revision_at_a_gap_in_X_does_not_depend_on_how_much_of_X_is_sent():
    holed = X.copy()
    holed.iloc[50] = np.nan
    model = BDLM([("level", Trend()), ("x", Regression())], obs_var=1, state_var=0.1)
    with pytest.warns(UserWarning, match="X is NaN at 1 reading"):
        first, second = (
            model.clone().fit(y[:60], holed[:60]).update(y[50:51] + 1, own, update_params=False)
            for own in (holed, holed[50:51])
        )
    assert first.predict(1, X).equals(second.predict(1, X))


def test_shared_X_from_before_a_launch_is_no_revision_of_the_new_series():
    panel = pd.concat({"old": y[:80], "new": y[60:80]}).to_frame("y")
    model = BDLM([("level", Trend()), ("x", Regression())], obs_var=1, state_var=0.1).fit(panel.loc[["old"]], X)
    with pytest.warns(UserWarning, match="is new"):
        model.update(panel, X, update_params=False)
    with pytest.warns(UserWarning, match="nothing changes"):
        model.update(panel, X, update_params=False)


def test_late_readings_numbered_from_zero_fill_their_gaps():
    readings = pd.Series(np.arange(1.0, 11))
    model = mean_model().fit(readings.where(readings.index < 3)).update(readings, update_params=False)
    assert model.cutoff[0] == 9
    assert model.predict(1).iloc[0] == pytest.approx(55 / 11)


def test_readings_numbered_from_zero_that_meet_only_gaps_follow_the_cutoff():
    model = mean_model().fit(pd.Series([1.0, np.nan, np.nan, 2.0]))
    with pytest.warns(UserWarning, match="numbered from 0 again"):
        model.update(pd.Series([np.nan, 3.0, 4.0]), update_params=False)
    assert model.cutoff[0] == 6
