"""Times pydlm, pykalman and particles, whose requirements conflict with sktime's.

speed.py runs this in an environment of its own. It reads a job as JSON and prints the result as JSON.
"""

import json
import logging
import sys

import numpy as np
from harness import best_time


def pykalman_model(job):
    from pykalman import KalmanFilter

    F, G = np.array(job["F"]), np.array(job["G"])
    return KalmanFilter(
        transition_matrices=G,
        observation_matrices=F[:, None],
        transition_covariance=np.diag(job["W"]),
        observation_covariance=[[job["V"]]],
        initial_state_mean=np.zeros(len(G)),
        initial_state_covariance=1e4 * np.eye(len(G)),
        n_dim_obs=1,
    )


def pykalman_filter(job):
    return best_time(lambda model: model.filter(job["y"]), lambda: pykalman_model(job), 2)[0]


def pykalman_em(job):
    learned = ["transition_covariance", "observation_covariance"]
    return best_time(lambda model: model.em(job["y"], n_iter=2, em_vars=learned), lambda: pykalman_model(job), 2)[0] / 2


def pydlm_filter(job):
    """pydlm has no harmonics and no latent AR, so it gets as many states as regressors, which costs it less."""
    import pydlm

    def model():
        columns = np.random.default_rng(0).normal(size=np.shape(job["F"]))[:, 1:]
        built = pydlm.dlm(job["y"]) + pydlm.trend(degree=0) + pydlm.dynamic(columns.tolist())
        built.stableMode(False)
        logging.disable()
        return built

    return best_time(lambda built: built.fitForwardFilter(), model, 2)[0]


def bootstrap_filter(job):
    """The seconds and the one-step forecasts of each of some seeded runs."""
    import particles
    from particles import collectors, distributions, state_space_models

    a, b, c = job["coef"]

    def g(x, t):
        return x + a + np.sign(2 * a * t + b) * np.sqrt(np.maximum(b * b - 4 * a * (c - x), 0))

    class Model(state_space_models.StateSpaceModel):
        def PX0(self):
            return distributions.Normal(job["prior_mean"], np.sqrt(job["prior_cov"]))

        def PX(self, t, xp):
            return distributions.Normal(g(xp, t), np.sqrt(job["W"]))

        def PY(self, t, xp, x):
            return distributions.Normal(x, np.sqrt(job["V"]))

    class Forecast(collectors.Collector):
        def fetch(self, smc):
            return smc.W @ g(smc.X, smc.t + 1)

    def run(seed):
        np.random.seed(seed)  # noqa: NPY002 (the package draws from the global generator)
        smc = particles.SMC(fk=state_space_models.Bootstrap(Model(), job["y"]), N=1000, collect=[Forecast()])
        return best_time(lambda _: smc.run(), repeats=1)[0], smc.summaries.forecast

    return [run(seed) for seed in range(job["runs"])]


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](json.load(sys.stdin))))
