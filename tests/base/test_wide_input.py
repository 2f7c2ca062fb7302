"""More columns of X than a model can take."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from zoo import COUNTS, DEFAULTS, LINEAR, OPTIONAL, each, make, quantiles, simulate

from sktime_bdlm import BDLM, Regression, Trend

Y, X = simulate(60)
WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2500)), Y.index).add_prefix("x").join(X)


@each([*LINEAR, *COUNTS, *DEFAULTS, *OPTIONAL, "regression"])
def test_too_many_columns_are_refused(name):
    with pytest.raises(ValueError, match="X has 2,501 columns"):
        make(name).fit(Y, X=WIDE)


def test_columns_that_no_regression_names_do_not_count():
    model = BDLM([("level", Trend()), ("heat", Regression(columns="temperature"))])
    assert_allclose(*(quantiles(model.clone().fit(Y[:50], X=given), X=given) for given in (WIDE, X)))
