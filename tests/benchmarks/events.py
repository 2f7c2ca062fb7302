"""The search for breaks and `causal_impact`, on simulated series whose truth is known.

    python tests/benchmarks/events.py breaks [--series 100]
    python tests/benchmarks/events.py impact [--series 100]

Run the first after changing a constant of the search, to see what it costs in false and in missed breaks.
"""

import argparse
import warnings

import harness  # noqa: F401
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sktime_bdlm import AutoBDLM, ChangePointDetector, causal_impact

T = np.arange(200)
WAVE, LATE = 5 * np.sin(2 * np.pi * T / 12), T >= 120
# Each kind of monthly series from its noise, and the positions at which its segments begin.
BREAKS = {
    "white noise": (lambda e: e, []),
    "AR(1) of 0.7": (lambda e: lfilter([1], [1, -0.7], e), []),
    "random walk": (np.cumsum, []),
    "smooth trend": (lambda e: 0.1 * e.cumsum().cumsum(), []),
    "heavy tails": (np.sinh, []),
    "shift of 2": (lambda e: e + WAVE + 2 * LATE, [120]),
    "shift of 5": (lambda e: e + WAVE + 5 * LATE, [120]),
    "shift of 15 in a random walk": (lambda e: e.cumsum() + 15 * LATE, [120]),
    "dip of 6 for 15 readings": (lambda e: e + WAVE - 6 * (LATE & (T < 135)), [120, 135]),
    "bend of 0.1 a step": (lambda e: e + 0.1 * (T - 120) * LATE, [120]),
    "season reversed": (lambda e: e + WAVE * (1 - 2 * LATE), [120]),
}
DAYS = pd.date_range("2023-01-02", periods=393, freq="D")
WINDOW, LIFT = 28, 0.1


def breaks(n_series):
    index, rows = pd.date_range("2001", periods=len(T), freq="MS"), {}
    for name, (make, truth) in BREAKS.items():
        noises = np.random.default_rng(0).normal(size=(n_series, len(T)))
        found = [ChangePointDetector().fit_predict(pd.Series(500 + make(e), index))["ilocs"] for e in noises]
        is_counted = [len(own) == len(truth) for own in found]
        is_placed = [len(own) == len(truth) and np.allclose(own, truth, rtol=0, atol=5) for own in found]
        rows[name] = {"right number": np.mean(is_counted), "and within 5 readings": np.mean(is_placed)}
    print(pd.DataFrame(rows).T.round(2))


def sales(kind, rng):
    """A year and four weeks of daily sales with noise of 5% and no campaign, and any control series."""
    level, X = np.zeros(len(DAYS)), None
    if kind == "wandering level":
        level = rng.normal(0, 0.004, len(DAYS)).cumsum()
    if kind == "autocorrelated":
        level = lfilter([0.02], [1, -0.8], rng.normal(size=len(DAYS)))
    if kind == "with a control":
        level = rng.normal(0, 0.01, len(DAYS)).cumsum()
        X = pd.DataFrame({"control": 300 * np.exp(level + rng.normal(0, 0.01, len(DAYS)))}, DAYS)
    week = 1 + 0.2 * (DAYS.dayofweek >= 5)
    return pd.Series(1000 * week * np.exp(level) * (1 + rng.normal(0, 0.05, len(DAYS))), DAYS), X


def impact(n_series):
    rows = {}
    for kind in ("steady", "wandering level", "autocorrelated", "with a control"):
        results = []
        for seed in range(n_series):
            y, X = sales(kind, np.random.default_rng(seed))
            effect = LIFT * y * (y.index >= DAYS[-WINDOW])
            found = causal_impact(AutoBDLM(), y + effect, X, start=DAYS[-WINDOW], random_state=seed)
            lower, upper = found.total[["lower", "upper"]]
            results.append([lower < effect.sum() < upper, lower > 0, found.interval_factor])
        rows[kind] = dict(zip(["covered", "found", "interval factor"], np.mean(results, axis=0), strict=True))
        print(kind, {name: round(float(figure), 3) for name, figure in rows[kind].items()}, flush=True)
    counts = n_series * pd.DataFrame(rows).sum(axis=1)
    print(f"Of {n_series * len(rows)} series, {counts['covered']:.0f} covered and {counts['found']:.0f} found")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=["breaks", "impact"])
    parser.add_argument("--series", type=int, default=100, help="of each kind")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    {"breaks": breaks, "impact": impact}[arguments.task](arguments.series)
