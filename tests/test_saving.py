"""Forecasters saved by earlier releases open and continue."""

import gzip
import io
import pickle
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose
from saved.make import FOLDER, carry_on, data
from zoo import ALL, OPTIONAL, make, quantiles, simulate

import sktime_bdlm
from sktime_bdlm.forecasters import saving

FILES = sorted(FOLDER.glob("format*/*.pickle.gz"))


class PlainUnpickler(pickle.Unpickler):
    """Opens only NumPy's arrays, the standard library's times, and this package's public classes."""

    def find_class(self, module, name):
        is_public = hasattr(sktime_bdlm, name) or hasattr(sktime_bdlm.baselines, name)
        assert module.split(".")[0] in ("numpy", "datetime", "zoneinfo", "builtins") or is_public, f"{module}.{name}"
        return super().find_class(module, name)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_saved_forecaster_opens_and_continues(path):
    if path.name.startswith("lstm") and not find_spec("torch"):
        pytest.skip("needs torch")
    record = pickle.loads(gzip.decompress(path.read_bytes()))
    forecaster, (y, X) = PlainUnpickler(io.BytesIO(record["saved"])).load(), data(*record["data"])
    assert list(forecaster.predict(X=X).index) == list(y.index[60:62])
    assert_allclose(carry_on(forecaster, y, X), record["expected"], rtol=1e-6)
    assert np.isfinite(quantiles(forecaster.update(y.iloc[:-1], X=X), [1], X)).all()


def test_every_kind_is_saved_in_the_current_format():
    names = {path.name.split(".")[0] for path in FILES if path.parent.name == f"format{saving.FORMAT}"}
    assert names >= set(ALL | OPTIONAL)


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
