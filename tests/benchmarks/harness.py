"""What the benchmarks share: one thread, a timer, and the reference models."""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import time  # noqa: E402

REFERENCE_MODELS = [(2, 2), (2, 10), (11, 2)]  # (harmonics, AR order), with 8, 16 and 26 states


def best_time(work, setup=lambda: None, repeats=5, budget=6.0, clock=time.process_time):
    """The least CPU time of some runs of ``work(setup())``, and the last result. Slow work runs fewer times."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        prepared = setup()
        start = clock()
        result = work(prepared)
        times.append(clock() - start)
    return min(times), result


def reference_model(harmonics, order, **settings):
    """Level + harmonics + one regressor + AR, as statsmodels' UnobservedComponents has it."""
    from sktime_bdlm import BDLM, Autoregressive, Fourier, Regression, Trend

    components = [
        ("level", Trend()),
        ("daily", Fourier(24, harmonics)),
        ("noise", Autoregressive(order)),
        ("regression", Regression(state_var=0)),
    ]
    return BDLM(components, **settings)


def peer_settings(harmonics, order):
    return {
        "level": "llevel",
        "freq_seasonal": [{"period": 24, "harmonics": harmonics}],
        "autoregressive": order,
        "mle_regression": False,
    }


def simulate(n, seed=0):
    """Hourly readings from the smallest reference model, which the others contain, and their regressor."""
    import numpy as np
    import pandas as pd
    from scipy.signal import lfilter

    from sktime_bdlm.datasets import make_bridge_strain

    rng, X = np.random.default_rng(seed), make_bridge_strain(n, random_state=seed + 1)[1]
    angles = 2 * np.pi * np.outer(np.arange(n), [1, 2]) / 24
    amplitudes = rng.normal(0, 3, 4) + np.cumsum(rng.normal(0, 0.05, (n, 4)), axis=0)
    daily = np.sum(amplitudes * np.hstack([np.cos(angles), np.sin(angles)]), axis=1)
    noise = lfilter([1], [1, -1.1, 0.4], rng.normal(0, 1, n)) + rng.normal(0, 0.5, n)
    return pd.Series(np.cumsum(rng.normal(0, 0.3, n)) + daily + 2 * X["temperature"] + noise, name="strain"), X
