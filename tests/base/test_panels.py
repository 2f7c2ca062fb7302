"""Panels and hierarchies: matched by name, ragged, updated in part, and spread over workers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from zoo import each, make, quantiles, simulate

SERIES = {name: simulate(seed=seed)[0] for seed, name in enumerate(["west", "east", "mid"])}
X = simulate()[1]
WIDE = pd.DataFrame(SERIES)


def stacked(series):
    return pd.concat(series, names=["sensor"]).to_frame("strain")


@each()
def test_a_ragged_panel_updated_in_part_equals_its_series_alone(name):
    ends = {"west": 70, "east": 60, "mid": 66}
    panel = make(name).fit(stacked({key: SERIES[key][:end] for key, end in ends.items()}), X=X)
    panel.update(stacked({"mid": SERIES["mid"][60:75], "east": SERIES["east"][60:62]}), X=X, update_params=False)
    assert panel.cutoff[0] == WIDE.index[74]
    forecast, proba = panel.predict_quantiles([1, 3], X=X, alpha=[0.1]), panel.predict_proba([1, 3], X=X)
    for key, known in {"west": 70, "east": 62, "mid": 75}.items():
        alone = make(name).fit(SERIES[key][: ends[key]], X=X).update(SERIES[key][:known], X=X, update_params=False)
        assert_allclose(forecast.loc[key], alone.predict_quantiles(WIDE.index[[75, 77]], X=X, alpha=[0.1]))
    assert_allclose(proba.cdf(forecast.to_numpy()), 0.1)


@each()
def test_columns_are_matched_by_name(name):
    wide = make(name).fit(WIDE[:70], X=X).update(WIDE[70:75][["mid", "west"]], X=X, update_params=False)
    wide.update(WIDE["east"][70:75], X=X, update_params=False)
    forecast = wide.predict_interval(2, X=X)
    assert list(wide.predict(2, X=X)) == list(WIDE)
    alone = make(name).fit(WIDE["east"][:70], X=X).update(WIDE["east"][:75], X=X, update_params=False)
    assert_allclose(forecast["east"], alone.predict_interval(2, X=X), equal_nan=False)


def test_a_hierarchy_with_its_own_x_and_rows_in_order_of_time():
    y = pd.concat({"north": stacked(SERIES), "south": 2 * stacked(SERIES)}, names=["bridge"])
    own = pd.concat({key[:2]: X * (1 + k) for k, key in enumerate(y.index[:: len(X)])})
    training = y[y.index.get_level_values("time") < X.index[80]].sort_index(level="time", sort_remaining=False)
    model = make("seasonal_ar").fit(training, X=own)
    forecast = model.predict(2, X=own)
    assert forecast.index.names == ["bridge", "sensor", "time"]
    alone = make("seasonal_ar").fit(2 * SERIES["mid"][:80], X=6 * X)
    assert_allclose(forecast.sort_index().xs(("south", "mid"))["strain"], alone.predict(2, X=6 * X))
    assert model.obs_var_["south", "mid"] == pytest.approx(alone.obs_var_)


@each()
def test_a_dead_sensor_is_named_and_revived(name):
    dead = WIDE.assign(east=WIDE["east"].where(np.arange(len(WIDE)) >= 50))
    with pytest.warns(UserWarning, match="'east' could not be fitted"):
        model = make(name).fit(dead[:50])
    forecast = model.predict_interval(2)
    assert forecast["east"].isna().all(axis=None)
    assert_allclose(forecast["west"], make(name).fit(WIDE["west"][:50]).predict_interval(2))
    model.update(dead[50:70], update_params=False).update(dead[70:])
    assert_allclose(model.predict(2)["east"], make(name).fit(WIDE["east"][50:]).predict(2), equal_nan=False)


def test_a_bad_parameter_is_an_error_and_not_a_panel_of_dead_sensors():
    with pytest.raises(ValueError, match="discount"):
        make("bdlm", discount=2).fit(WIDE)


@pytest.mark.parametrize("name", ["seasonal_ar", "mgpf"])
@pytest.mark.parametrize("backend", ["threading", "dask"])
def test_parallel_backends_give_the_serial_result(name, backend):
    parallel = make(name).set_config(**{"backend:parallel": backend})
    assert_allclose(
        *(quantiles(model.fit(WIDE[:70], X=X).update(WIDE[:80], X=X), X=X) for model in (parallel, make(name))), rtol=0
    )
