"""A panel on a real local dask cluster gives the serial result, even if a worker dies."""

import os

import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_array_equal
from zoo import make, quantiles, simulate

from sktime_bdlm import MGPFForecaster

WIDE = pd.DataFrame({seed: simulate(seed=seed)[0] for seed in range(12)})
ON_DASK = {"backend:parallel": "dask"}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def test_a_cluster_fits_and_refits_as_one_process_does(client):
    X = simulate()[1]
    serial, spread = make("seasonal_ar"), make("seasonal_ar").set_config(**ON_DASK)
    for model in (serial, spread):
        model.fit(WIDE[:70], X=X).update(WIDE[:80], X=X)
    assert_array_equal(quantiles(spread, X=X), quantiles(serial, X=X))
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 2


def test_a_worker_that_dies_midway_loses_nothing(client, tmp_path):
    here, mark = os.getpid(), tmp_path / "died"

    def transition(states, t):
        if t == 40 and os.getpid() != here:
            try:
                mark.touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                os._exit(1)
        return states

    serial = MGPFForecaster(transition, n_particles=50, obs_var=4.0, state_var=1.0, random_state=0)
    spread = serial.clone().set_config(**ON_DASK).fit(WIDE)
    assert mark.exists()
    assert_array_equal(quantiles(spread), quantiles(serial.fit(WIDE)))
