"""A million simulated readings with every common fault, streamed in chunks through a bounded history.

    python tests/benchmarks/stream.py

A fifth of the readings are missing, a month is lost, the sensor sticks for a week, and one regressor
is constant throughout.
"""

import pickle
import time

import harness  # noqa: F401
import numpy as np
import pandas as pd

from sktime_bdlm import CyclicalBDLM, FourierBDLM, SeasonalARBDLM, backtest
from sktime_bdlm.datasets import make_bridge_strain

N_TRAIN, N, CHUNK = 1000, 1_000_000, 1000
OUTAGE, STUCK = slice(300_000, 300_720), slice(600_000, 600_168)
MODELS = {
    "SeasonalARBDLM": SeasonalARBDLM(24),
    "CyclicalBDLM, downweighting": CyclicalBDLM(24, outliers="downweight"),
    "FourierBDLM, discount 0.98": FourierBDLM(24, n_harmonics=3, discount=0.98),
}


def stream(model, y, X):
    model.set_params(max_history=500).fit(y[:N_TRAIN], X=X[:N_TRAIN])
    chunks = []
    for start in range(N_TRAIN, len(y), CHUNK):
        rows = slice(start, start + CHUNK)
        readings, regressors = y[rows], X[rows]
        table = backtest(model, readings, X=regressors, alpha=[0.025, 0.975])
        assert np.isfinite(table[["y_pred", "variance", "q0.025", "q0.975"]]).all(axis=None)
        inside = table["y_true"].between(table["q0.025"], table["q0.975"])[table["y_true"].notna()]
        started = time.perf_counter()
        model.update(readings, X=regressors, update_params=False)
        chunks.append((inside.mean(), 1e3 * (time.perf_counter() - started), len(pickle.dumps(model))))
    return pd.DataFrame(chunks, columns=["95% coverage", "ms per update", "bytes saved"])


if __name__ == "__main__":
    y, X = make_bridge_strain(N_TRAIN + N, missing=0.2)
    y.iloc[OUTAGE], y.iloc[STUCK], X["constant"] = np.nan, y[: STUCK.start].dropna().iloc[-1], 1.0
    after = {"after the outage": (OUTAGE.start - N_TRAIN) // CHUNK, "after sticking": (STUCK.start - N_TRAIN) // CHUNK}
    for name, model in MODELS.items():
        chunks = stream(model, y, X)
        parts = {"first 10,000": chunks[:10], **{label: chunks[k : k + 2] for label, k in after.items()}}
        parts |= {"last 10,000": chunks[-10:], "all": chunks}
        summary = {
            label: part.agg({"95% coverage": "mean", "ms per update": "median", "bytes saved": "max"})
            for label, part in parts.items()
        }
        print(f"\n{name}\n{pd.DataFrame(summary).T.round(3).to_string()}", flush=True)
