"""The private names of sktime and skpro that we rest on are still there."""

import pytest
from sktime.forecasting.naive import NaiveForecaster
from zoo import simulate

from sktime_bdlm._sktime import ATTRIBUTES, METHODS


@pytest.mark.parametrize("owner", METHODS)
def test_a_class_still_has_its_private_methods(owner):
    module, _, name = owner.rpartition(".")
    kind = getattr(pytest.importorskip(module), name)
    assert [method for method in METHODS[owner].split() if not hasattr(kind, method)] == []


def test_a_fitted_forecaster_still_has_its_private_attributes():
    fitted = NaiveForecaster().fit(simulate()[0])
    assert [name for name in ATTRIBUTES.split() if not hasattr(fitted, name)] == []
