"""Time and memory of forecast_frame on a local dask cluster: python tests/benchmarks/catalogue.py [SIZE ...]

Each simulated series has 24 monthly sales. The rows are shuffled over Parquet files of 5,000 series' worth each.
Two worker processes read them, forecast six months with two quantiles, and write Parquet. Each size gets new workers.
Their peak memory is read from /proc, so this needs Linux.
"""

import argparse
import re
import tempfile
import time
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster

from sktime_bdlm import forecast_frame

N_MONTHS, HORIZON, SERIES_PER_FILE = 24, 6, 5000


def simulate(n_series):
    rng = np.random.default_rng(0)
    season = rng.uniform(0, 0.3, (n_series, 1)) * np.sin(np.pi * np.arange(N_MONTHS) / 6)
    rates = np.exp(rng.normal(5, 1, (n_series, 1)) + season + rng.normal(0, 0.05, (n_series, N_MONTHS)).cumsum(axis=1))
    names, months = [f"item{k}" for k in range(n_series)], pd.date_range("2023", periods=N_MONTHS, freq="MS")
    index = pd.MultiIndex.from_product([names, months], names=["unique_id", "ds"])
    return pd.DataFrame({"y": rng.poisson(rates).ravel()}, index).reset_index().sample(frac=1, random_state=0)


def warm_up():
    forecast_frame(simulate(20), HORIZON, alpha=0.5)


def peak_megabytes():
    # getrusage would report the peak of the process that started this worker, if that was higher.
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def measure(n_series, folder):
    dd.from_pandas(simulate(n_series), -(-n_series // SERIES_PER_FILE), sort=False).to_parquet(
        folder / "sales", write_index=False
    )
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        client.run(warm_up)
        started = time.perf_counter()
        forecast_frame(dd.read_parquet(folder / "sales"), HORIZON, alpha=[0.1, 0.9]).to_parquet(folder / "forecasts")
        seconds, peak = time.perf_counter() - started, max(client.run(peak_megabytes).values())
    n_forecasts = pd.read_parquet(folder / "forecasts")["y_pred"].count()
    print(
        f"{n_series:,} series: {seconds:.0f} s, {1000 * seconds / n_series:.1f} ms each, "
        f"{peak:.0f} MB at most in a worker, {n_forecasts:,} of {n_series * HORIZON:,} forecasts",
        flush=True,
    )


if __name__ == "__main__":
    dask.config.set({"distributed.worker.profile.enabled": False})  # as in the manual
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", type=int, nargs="*", default=[5000, 50_000])
    for size in parser.parse_args().sizes:
        with tempfile.TemporaryDirectory() as name:
            measure(size, Path(name))
