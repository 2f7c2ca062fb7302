"""What the benchmarks share: one thread, a timer, and the reference models."""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import time  # noqa: E402

REFERENCE_MODELS = [(2, 2), (2, 10), (11, 2)]  # (harmonics, AR order), with 8, 16 and 26 states


def best_time(work, setup=lambda: None, repeats=5, budget=6.0):
    """The least time of some runs of ``work(setup())``, and the last result. Slow work runs fewer times."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        prepared = setup()
        start = time.perf_counter()
        result = work(prepared)
        times.append(time.perf_counter() - start)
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
