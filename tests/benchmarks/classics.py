"""AutoBDLM against AutoETS on the series that ship with sktime and statsmodels.

    python tests/benchmarks/classics.py

Each model is fitted afresh at eight origins in the last part of a series, and AutoETS is told the period.
"""

import warnings

import harness  # noqa: F401
import numpy as np
import pandas as pd
from scoring import ALPHA, quantile_scores
from sktime.datasets import load_airline
from sktime.forecasting.ets import AutoETS
from statsmodels import datasets

from sktime_bdlm import AutoBDLM


def yearly(table, column):
    return pd.Series(
        table[column].to_numpy(), pd.period_range(str(int(table.iloc[0, 0])), periods=len(table), freq="Y")
    )


def quantiles(fitted, horizon, alpha):
    if isinstance(fitted, AutoBDLM):
        return fitted.predict_quantiles(alpha=alpha).to_numpy()
    # sktime 1.3 cannot get intervals for multiplicative models from statsmodels 0.15, so this asks for paths.
    return np.quantile(fitted._fitted_forecaster.simulate(horizon, anchor="end", repetitions=20_000), alpha, axis=1).T


def score(model, y, horizon):
    rows = []
    for end in np.linspace(0.65 * len(y), len(y) - horizon, 8).astype(int):
        truth, fitted = y.to_numpy()[end : end + horizon], model.clone().fit(y.iloc[:end], fh=range(1, horizon + 1))
        means = quantile_scores(truth, quantiles(fitted, horizon, ALPHA)).mean()
        rows.append((np.abs(truth - fitted.predict()).mean(), means["pinball"], means["cover95"]))
    return pd.Series(np.mean(rows, axis=0), ["mae", "pinball", "95% coverage"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    series = {
        "airline": (load_airline(), 12, 12),
        "CO2, monthly": (
            datasets.co2.load_pandas().data["co2"].resample("MS").mean().interpolate().to_period(),
            12,
            24,
        ),
        "Nile": (yearly(datasets.nile.load_pandas().data, "volume"), 1, 10),
        "sunspots": (yearly(datasets.sunspots.load_pandas().data, "SUNACTIVITY"), 1, 10),
    }
    results = {
        (name, label): score(model, y, horizon)
        for name, (y, sp, horizon) in series.items()
        for label, model in {"AutoBDLM": AutoBDLM(), "AutoETS": AutoETS(auto=True, sp=sp)}.items()
    }
    print(pd.DataFrame(results).T.round(3).to_string())
