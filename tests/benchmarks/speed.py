"""Speed as ratios to peers in the same run, on the same models and the same data.

    python tests/benchmarks/speed.py [--only fit filtering ...] [--peer-python PYTHON] [--strain FILE ...]

Each FILE holds hourly readings and temperature, and docs/speed.md names the real ones. With none, all data are
simulated. Run it on an idle machine. pydlm, pykalman and particles are installed into a temporary environment,
unless --peer-python names one that has them.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from copy import deepcopy
from functools import cache
from pathlib import Path

from harness import REFERENCE_MODELS, best_time, peer_settings, reference_model, simulate  # isort: skip

import numpy as np
import pandas as pd
import statsmodels.api as sm
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.structural import UnobservedComponents
from sktime.performance_metrics.forecasting.probabilistic import EmpiricalCoverage
from sktime.split import ExpandingWindowSplitter, SameLocSplitter

from sktime_bdlm import AutoBDLM, JointBDLM, MGPFForecaster, SeasonalARBDLM, backtest, read_series

N_TRAIN, N_LONG = 1104, 100_000
Y, X = simulate(N_TRAIN + N_LONG)
TRAIN = Y[:N_TRAIN]


@cache
def fitted(spec):
    return reference_model(*spec).fit(TRAIN, X=X[:N_TRAIN])


def statsmodels_model(spec, rows, **options):
    return sm.tsa.UnobservedComponents(Y[rows].to_numpy(), exog=X[rows].to_numpy(), **peer_settings(*spec), **options)


def as_statsmodels_parameters(model):
    W = model.state_var_
    return np.array([model.obs_var_, W["level"][0], W["daily"][0], W["noise"][0], *model.ar_coef_])


def isolated(peer, job):
    script = Path(__file__).with_name("isolated_peers.py")
    done = subprocess.run(
        [peer_python(), script, peer], input=json.dumps(job), stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


@cache
def peer_python():
    if OPTIONS.peer_python:
        return OPTIONS.peer_python
    subprocess.run([sys.executable, "-m", "venv", SCRATCH], check=True)
    python = Path(SCRATCH, "bin", "python")
    subprocess.run([python, "-m", "pip", "install", "-q", "pydlm", "pykalman", "particles"], check=True)
    return python


def matrices(spec, n_rows):
    """A fitted reference model as plain matrices, read off statsmodels."""
    model = statsmodels_model(spec, slice(n_rows))
    model.update(as_statsmodels_parameters(fitted(spec)))
    W = np.diag(model["selection"] @ model["state_cov"] @ model["selection"].T)
    lists = {"F": model["design"][0].T, "G": model["transition"], "W": W, "y": Y[:n_rows].to_numpy()}
    return {name: array.tolist() for name, array in lists.items()} | {"V": fitted(spec).obs_var_}


def over_models(measure):
    """The geometric means of our time and the peer's over the reference models, and the notes of each."""
    ours, theirs, notes = zip(*((*measure(spec), "")[:3] for spec in REFERENCE_MODELS), strict=True)
    each = ", ".join(f"{peer / own:.3g}" for own, peer in zip(ours, theirs, strict=True))
    return *np.exp(np.nanmean(np.log([ours, theirs]), axis=1)), f"each: {each}; {', '.join(filter(None, notes))}".strip(
        "; "
    )


def gauges(n_rows):
    """The first readings of each file, or simulated ones, and their temperature."""
    if not OPTIONS.strain:
        yield "simulated", Y[:n_rows], X[:n_rows]
    for path in OPTIONS.strain or ():
        y, temperature = read_series(path)
        yield path.stem, y[:n_rows], temperature[:n_rows].interpolate(limit_direction="both")


def fit():
    for name, y, x in gauges(N_TRAIN):

        def measure(spec, y=y, x=x):
            data = {"endog": y.to_numpy(), "exog": x.to_numpy(), **peer_settings(*spec)}
            ours, model = best_time(lambda _: reference_model(*spec).fit(y, X=x))
            try:
                theirs, peer = best_time(
                    lambda _: sm.tsa.UnobservedComponents(**data).fit(disp=0, cov_type="none", maxiter=1000), budget=2
                )
            except np.linalg.LinAlgError:
                return np.nan, np.nan, "the peer failed"
            judge = sm.tsa.UnobservedComponents(**data, use_exact_diffuse=True)
            gain = judge.loglike(as_statsmodels_parameters(model)) - judge.loglike(peer.params)
            return (
                ours,
                theirs,
                f"log-likelihood {gain:+.2f}{'' if peer.mle_retvals['converged'] else ' (peer stalled)'}",
            )

        yield f"Fit, 1,104 points, {name}", "statsmodels", 40, *over_models(measure)


@cache
def filtering_time(spec):
    later = Y[N_TRAIN:], X[N_TRAIN:]
    return best_time(lambda model: model.update(*later, update_params=False), lambda: deepcopy(fitted(spec)))[0]


def filtering():
    def measure(spec):
        peer, parameters = statsmodels_model(spec, slice(N_TRAIN, None)), as_statsmodels_parameters(fitted(spec))
        return filtering_time(spec), best_time(lambda _: peer.loglike(parameters))[0]

    yield "Filter 100,000 points", "statsmodels loglike", 8, *over_models(measure)


def python_filters():
    for peer in ("pydlm", "pykalman"):

        def measure(spec, peer=peer):
            return filtering_time(spec), isolated(f"{peer}_filter", matrices(spec, 5000)) * N_LONG / 5000

        yield "Filter 100,000 points", f"{peer} (5,000, scaled)", 100, *over_models(measure)

    def measure_em(spec):
        settings = {"n_harmonics": spec[0], "ar_order": spec[1], "max_iter": 100, "tol": 1e-12}
        seconds, model = best_time(lambda _: SeasonalARBDLM.as_published(sp=24, **settings).fit(TRAIN, X=X[:N_TRAIN]))
        return seconds / model.n_iter_, isolated("pykalman_em", matrices(spec, N_TRAIN))

    yield "EM, per iteration", "pykalman", 100, *over_models(measure_em)


def rolling():
    def measure(spec):
        later = slice(N_TRAIN, N_TRAIN + 1023)
        ours = best_time(lambda _: backtest(fitted(spec), Y[later], X=X[later], fh=24, alpha=[0.025, 0.975]))[0]

        def folds(count):
            rows, cv = slice(N_TRAIN + 23 + count), ExpandingWindowSplitter(range(1, 25), initial_window=N_TRAIN)
            peer = UnobservedComponents(**peer_settings(*spec), maxiter=1, disp=0)
            options = {
                "strategy": "no-update_params",
                "scoring": EmpiricalCoverage(coverage=0.95),
                "error_score": "raise",
            }
            return best_time(
                lambda _: evaluate(peer, cv, Y[rows], X=X[rows], cv_X=SameLocSplitter(cv, Y[rows]), **options),
                repeats=2,
            )[0]

        return ours, (folds(51) - folds(1)) * 1000 / 50

    yield "backtest, 1,000 × 24", "evaluate (50 folds, scaled; no fit)", 300, *over_models(measure)


def update_predict():
    def one_pass(spec, n):
        later = slice(N_TRAIN, N_TRAIN + n + 1)
        return best_time(lambda _: fitted(spec).update_predict(Y[later], X=X[later], update_params=False))

    def measure(spec):
        later, cv = slice(N_TRAIN, N_TRAIN + 401), ExpandingWindowSplitter(initial_window=1)
        (ours, result), longer = one_pass(spec, 400), one_pass(spec, 4000)[0]
        theirs, expected = best_time(
            lambda _: BaseForecaster._predict_moving_cutoff(fitted(spec), Y[later], cv, X[later], False), repeats=1
        )
        np.testing.assert_allclose(result, expected)
        return ours, theirs, f"4,000 steps take {longer / ours:.1f}× as long"

    yield "update_predict, 400 steps", "the inherited method", 100, *over_models(measure)


class DoNothing(BaseForecaster):
    _tags = {"requires-fh-in-fit": False, "capability:missing_values": True, "capability:update": True}  # noqa: RUF012

    def _fit(self, y, X, fh):
        return self

    def _update(self, y, X=None, update_params=True):
        return self

    def _predict(self, fh, X):
        return pd.Series(0.0, fh.to_absolute_index(self.cutoff))


def streaming():
    rows = [(Y[t : t + 1], X[t : t + 1], X[t + 1 : t + 2]) for t in range(N_TRAIN, N_TRAIN + 200)]

    def stream(model):
        for reading, now, ahead in rows:
            model.update(reading, X=now, update_params=False).predict(1, X=ahead)

    def measure(spec):
        setups = (lambda: deepcopy(fitted(spec)), lambda: DoNothing().fit(TRAIN, X=X[:N_TRAIN]))
        return [best_time(stream, setup, 3)[0] / len(rows) for setup in setups]

    yield "One-row update and predict", "a forecaster that does nothing", 1 / 1.5, *over_models(measure)


def panel():
    series = {k: pd.concat(simulate(744, k), axis=1) for k in range(1000)}
    whole = pd.concat(series, names=["sensor"])
    times = whole.index.get_level_values("time")
    past, future = whole[times < times[720]], whole[times >= times[720]]

    def run(model, count, cores):
        if cores > 1:
            model.set_config(
                **{
                    "backend:parallel": "multiprocessing",
                    "backend:parallel:params": {"n_jobs": cores, "max_nbytes": None},
                }
            )
        y, known, ahead = (
            past.loc[: count - 1, ["strain"]],
            past.loc[: count - 1, ["temperature"]],
            future.loc[: count - 1, ["temperature"]],
        )
        return (
            best_time(lambda _: model.fit(y, X=known).predict(24, X=ahead), repeats=1, clock=time.perf_counter)[0]
            * 1000
            / count
        )

    def measure(spec):
        one, two = (run(reference_model(*spec), 1000, cores) for cores in (1, 2))
        return (
            two,
            run(UnobservedComponents(**peer_settings(*spec), disp=0, cov_type="none"), 12, 2),
            f"two cores {one / two:.2f}×",
        )

    yield "1,000 series × 720, two cores", "vectorised statsmodels (12, scaled)", 30, *over_models(measure)


def particles():
    y = pd.Series(Y[:1000].to_numpy())
    learned = MGPFForecaster(random_state=0).fit(y)
    job = {"y": y.tolist(), "coef": learned.trend_coef_.tolist(), "runs": 8, "prior_mean": y[0], "prior_cov": y.var()}
    # The series is smooth, so the learned V is near zero, where a bootstrap filter fails. Both get an easier model.
    job |= {"V": learned.state_var_, "W": learned.state_var_}
    known = {"obs_var": job["V"], "state_var": job["W"], "prior_mean": job["prior_mean"], "prior_cov": job["prior_cov"]}

    def run(seed, n_particles=1000):
        model = MGPFForecaster(learned.transition_, n_particles=n_particles, random_state=seed, **known).fit(y[:1])
        seconds = best_time(lambda copy: copy.update(y, update_params=False), lambda: deepcopy(model), 2)[0]
        return seconds, model.update(y, update_params=False).predict(list(range(-998, 2))).to_numpy()

    exact = run(99, 200_000)[1]
    results = [[run(seed) for seed in range(job["runs"])], isolated("bootstrap_filter", job)]
    ours, theirs = (min(seconds for seconds, _ in runs) for runs in results)
    errors = [np.sqrt(np.mean([(np.array(forecasts) - exact) ** 2 for _, forecasts in runs])) for runs in results]
    yield (
        "MGPF, 1,000 particles and points",
        "particles",
        3,
        ours,
        theirs,
        "error {:.2g} against {:.2g}".format(*errors),
    )


def regressors():
    rng = np.random.default_rng(0)
    many = pd.DataFrame(rng.normal(size=(1000, 49)), Y.index[:1000]).add_prefix("x").join(X)
    y = Y[:1000] + many.iloc[:, :10] @ np.linspace(2, 0.2, 10)
    ours, theirs = (best_time(lambda _, x=x: AutoBDLM().fit(y, X=x))[0] for x in (many, X[:1000]))
    yield "AutoBDLM(), 50 regressors, simulated", "The same with 1", 0.1, ours, theirs, ""


def network():
    rng = np.random.default_rng(0)
    loads = np.column_stack([simulate(2000, seed)[0] for seed in range(5)])
    y = pd.DataFrame(loads @ rng.normal(size=(5, 100)) + rng.normal(size=(2000, 100)), Y.index[:2000])
    seconds = best_time(lambda _: JointBDLM().fit(y.mask(rng.random(y.shape) < 0.05)))[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    yield "JointBDLM(), 100 × 2,000, simulated", "One minute", 1, seconds, 60, f"the process peaked at {peak:.0f} MB"


BENCHMARKS = [
    network,
    regressors,
    fit,
    filtering,
    python_filters,
    rolling,
    update_predict,
    streaming,
    panel,
    particles,
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=[benchmark.__name__ for benchmark in BENCHMARKS])
    parser.add_argument("--peer-python", help="a Python that has pydlm, pykalman and particles")
    parser.add_argument("--strain", nargs="+", type=Path, help="files of real readings for fit")
    OPTIONS = parser.parse_args()
    warnings.simplefilter("ignore")
    fitted(REFERENCE_MODELS[0])  # compiles the kernels
    print("| Work | Peer | Ours | Peer's | Times faster | Target | Notes |\n|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as SCRATCH:
        for benchmark in BENCHMARKS:
            if not OPTIONS.only or benchmark.__name__ in OPTIONS.only:
                for work, peer, target, ours, theirs, notes in benchmark():
                    figures = f"{ours:.3g} s | {theirs:.3g} s | {theirs / ours:.3g} | {target:.3g}"
                    print(f"| {work} | {peer} | {figures} | {notes} |", flush=True)
