"""Start-up, and how time and memory grow. Each figure comes from a process of its own.

python tests/benchmarks/scale.py
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc

from harness import best_time, reference_model, simulate


def start_up(name):
    import numba  # noqa: F401
    import sktime.forecasting.base  # noqa: F401

    started = time.perf_counter()
    from sktime_bdlm import AutoBDLM, SeasonalARBDLM
    from sktime_bdlm.datasets import make_bridge_strain

    y, X = make_bridge_strain(224)
    model = AutoBDLM() if name == "AutoBDLM" else SeasonalARBDLM(24, n_harmonics=2, ar_order=1)
    model.fit(y[:200], X=X).predict_interval(24, X=X)
    return f"{time.perf_counter() - started:.2f} s"


def growth(n_series, n_points):
    import pandas as pd

    y, X = simulate(n_points)
    wide, model = pd.DataFrame({k: y + k for k in range(n_series)}), reference_model(11, 2)
    model.fit(y[:100], X=X)
    seconds = best_time(lambda _: model.fit(wide, X=X), repeats=2)[0]
    whole = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    tracemalloc.start()
    model.fit(wide, X=X)
    return (
        f"{seconds:.2f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB allocated, {whole:.0f} MB for the process"
    )


def in_a_process(*call, **variables):
    command = [sys.executable, __file__, json.dumps(call)]
    return subprocess.run(
        command, env=os.environ | variables, stdout=subprocess.PIPE, text=True, check=True
    ).stdout.strip()


if __name__ == "__main__" and len(sys.argv) > 1:
    name, *arguments = json.loads(sys.argv[1])
    print(globals()[name](*arguments))
elif __name__ == "__main__":
    for name in ("SeasonalARBDLM", "AutoBDLM"):
        with tempfile.TemporaryDirectory() as cache:
            first, later = (in_a_process("start_up", name, NUMBA_CACHE_DIR=cache) for _ in range(2))
        print(f"{name}, beyond importing sktime and numba: {first} with compiling, and {later} in a later process")
    for size in [(1, 10_000), (1, 100_000), (1, 1_000_000), (10, 720), (100, 720)]:
        print("{:,} series of {:,} points, 26 states:".format(*size), in_a_process("growth", *size), flush=True)
