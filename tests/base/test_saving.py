"""Forecasters saved by earlier releases open and continue."""

import io
import pickle
import pkgutil
from importlib import import_module
from importlib.util import find_spec
from unittest import mock

import numpy as np
import pytest
import pytz
from numpy.testing import assert_allclose
from saved.make import FOLDER, N_LATER, before, carry_on, data, kinds, read
from sktime.base import load
from sktime.detection.base import BaseDetector
from zoo import make, quantiles, simulate

import sktime_bdlm
from sktime_bdlm import _plain
from sktime_bdlm.base import saving

FILES = sorted(FOLDER.glob("format*/*.pickle.gz"))


class PlainUnpickler(pickle.Unpickler):
    """Opens only NumPy's arrays, the standard library's times, and this package's public classes."""

    def find_class(self, module, name):
        is_public = hasattr(sktime_bdlm, name) or hasattr(sktime_bdlm.baselines, name)
        assert module.split(".")[0] in ("numpy", "datetime", "zoneinfo", "builtins") or is_public, f"{module}.{name}"
        return super().find_class(module, name)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_saved_estimator_opens_and_continues(path):
    if path.name.startswith("lstm") and not find_spec("torch"):
        pytest.skip("needs torch")
    record = read(path)
    estimator, (y, X) = PlainUnpickler(io.BytesIO(record["saved"])).load(), data(*record["data"])
    is_forecaster = not isinstance(estimator, BaseDetector)
    if is_forecaster:
        assert list(estimator.predict(X=X).index.unique(-1)) == list(X.index[-N_LATER:][:2])
    assert np.isfinite(record["expected"]).mean() > 0.6
    assert_allclose(carry_on(estimator, y, X), record["expected"], rtol=1e-6)
    if is_forecaster:
        assert np.isfinite(quantiles(estimator.update(before(y, X, 1), X=X), [1], X)).all()


def values_in(saved):
    """The fields of each tagged value in a pickle, found without building any of them."""
    values = []

    def collect(item):
        if isinstance(item, dict) and _plain._TAG in item:
            values.append(item)
        for part in item.values() if isinstance(item, dict) else item if isinstance(item, list | tuple) else ():
            collect(part)

    with mock.patch.object(saving.Saved, "__setstate__", lambda _, state: collect(state)):
        pickle.loads(saved)
    return values


def tags_in(path):
    return {fields[_plain._TAG] for fields in values_in(read(path)["saved"])}


def test_the_covariances_of_draws_are_saved_whole():
    """A fitted forecaster holds only their lower triangles, which are not part of the format."""
    values = values_in(pickle.dumps(sktime_bdlm.AutoBDLM().fit(simulate(80)[0])))
    stacks = [fields for fields in values if fields[_plain._TAG] == "draw_stack" and fields["covs"] is not None]
    assert stacks
    for fields in stacks:
        n_draws, n_states = fields["means"].shape
        assert fields["covs"].shape == (n_draws, n_states, n_states)


def test_every_tag_and_every_kind_has_a_file_in_the_current_format():
    for module in pkgutil.walk_packages(sktime_bdlm.__path__, "sktime_bdlm."):
        if not module.name.endswith(("to_skpro", "lstm_training", "lazy")):  # these need extras, and define no tag
            import_module(module.name)
    current = [path for path in FILES if path.parent.name.startswith(f"format{saving.FORMAT}")]
    assert set().union(*map(tags_in, current)) >= {tag for tag, _ in _plain._writers.values()}
    assert set().union(*map(tags_in, FILES)) == set(_plain._readers)
    assert {path.name.split(".")[0] for path in current} >= set(kinds())


def test_a_newer_format_is_refused_and_an_older_one_migrated(monkeypatch):
    model = make("bdlm").fit(simulate()[0])
    now = pickle.dumps(model)
    with monkeypatch.context() as later:
        later.setattr(saving, "FORMAT", saving.FORMAT + 1)
        from_the_future = pickle.dumps(model)
        later.setitem(
            saving._MIGRATIONS, saving.FORMAT - 1, lambda old: {"attributes": old["attributes"] | {"step": "2h"}}
        )
        assert pickle.loads(now).step == "2h"
    with pytest.raises(ValueError, match="Upgrade sktime_bdlm"):
        pickle.loads(from_the_future)


def test_a_parameter_that_a_file_lacks_gets_its_default():
    model = make("bdlm").fit(simulate()[0])
    state = model.__getstate__()
    del state["attributes"]["estimation_window"]
    opened = type(model).__new__(type(model))
    opened.__setstate__(state)
    assert opened.estimation_window == 5000
    assert_allclose(quantiles(opened), quantiles(model))


def test_a_failed_save_leaves_the_earlier_file_and_no_litter(tmp_path, monkeypatch):
    y, _ = simulate()
    model = make("bdlm").fit(y[:60])
    model.save(tmp_path / "model").close()
    expected = quantiles(model)
    model.update(y, update_params=False)

    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("zipfile._ZipWriteFile.write", interrupted)
        with pytest.raises(KeyboardInterrupt):
            model.save(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model.zip"]
    assert_allclose(quantiles(load(tmp_path / "model.zip")), expected)
    model.save(tmp_path / "model").close()
    assert_allclose(quantiles(load(tmp_path / "model.zip")), quantiles(model))


@pytest.mark.parametrize(
    "zone",
    ["Europe/Berlin", pytz.timezone("Asia/Tokyo"), pytz.FixedOffset(90), "UTC"],
    ids=str,
)
def test_zones_and_frames_are_saved_without_other_libraries(zone):
    y, X = (frame.tz_localize(zone) for frame in simulate())
    model = make("seasonal_ar", interventions=[y.index[30]]).set_config(remember_data=True).fit(y[:80], X=X)
    opened = PlainUnpickler(io.BytesIO(pickle.dumps(model))).load()
    assert list(map(str, opened.predict(3, X=X).index)) == list(map(str, y.index[80:83]))
    assert_allclose(opened.predict_residuals(X=X), model.predict_residuals(X=X))

    frame = X.assign(strain=y + 30 * (np.arange(len(y)) == 85))
    detector = (
        sktime_bdlm.BayesFactorDetector(make("seasonal_ar"), target="strain").fit(frame[:70]).update(frame[70:80])
    )
    opened = PlainUnpickler(io.BytesIO(pickle.dumps(detector))).load()
    assert_allclose(opened.transform_scores(frame[80:]), detector.transform_scores(frame[80:]), rtol=0, equal_nan=False)
    assert opened.predict(frame[80:])["ilocs"].min() == 5


def test_a_detector_of_the_first_release_opens():
    y, _ = simulate()
    detector = sktime_bdlm.BayesFactorDetector(make("bdlm")).fit(y[:70])
    opened = object.__new__(type(detector))
    opened.__setstate__(dict(vars(detector)))
    assert_allclose(opened.transform_scores(y[70:]), detector.transform_scores(y[70:]), rtol=0, equal_nan=False)
