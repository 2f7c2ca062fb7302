"""How well `monitor` finds faults: on simulated data, injected into real strain, and in two real records.

    python tests/benchmarks/detection.py DATA [simulated] [underrated] [injected] [records]

DATA holds hourly/bridge_strain_*.csv, hourly/z24_frequency.csv and other/timber_bridge_joint.csv, each
with the columns time, y and, if it was measured, temperature. docs/accuracy.md names their sources.
"""

import argparse
import warnings
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sktime_bdlm import BDLM, Autoregressive, DriftDetector, Fourier, Regression, SeasonalARBDLM, Trend, monitor

TRAIN, TEST, ONSET_EVERY = 720, 552, 37  # hours; 37 moves the onsets through the day
RATES = (1e-2, 3e-3, 1e-3)
ALLOWANCES = (0.1, 0.25, 0.5, 1.0, 2.0)
# In one-step standard deviations, for each hour within which an alarm counts.
FAULTS = {
    **{f"step {size}σ": np.full(12, size) for size in (2, 4, 8)},
    **{f"drift {slope}σ/h": slope * np.arange(1, 49) for slope in (0.1, 0.2, 0.4)},
    "none, 12 h": np.zeros(12),
    "none, 48 h": np.zeros(48),
}


class Window(NamedTuple):
    """A fitted model and the untouched readings that follow its training data."""

    model: SeasonalARBDLM
    y: pd.Series
    X: pd.DataFrame


def read(path):
    frame = pd.read_csv(path, index_col="time")
    if frame.index.dtype.kind != "i":
        frame.index = pd.to_datetime(frame.index)
    return frame["y"], frame[["temperature"]] if "temperature" in frame else None


def sigma_rule(z, limit):
    return np.abs(z) > limit


def cusum(z, limit, allowance, clip=np.inf):
    """Page's two-sided cumulative sum, which restarts after an alarm."""
    alarms, rise, fall = np.zeros(len(z), dtype=bool), 0.0, 0.0
    for t, value in enumerate(np.clip(z, -clip, clip).tolist()):
        if value == value:
            rise, fall = max(rise + value - allowance, 0.0), max(fall - value - allowance, 0.0)
            if max(rise, fall) > limit:
                alarms[t], rise, fall = True, 0.0, 0.0
    return alarms


PEERS = {
    ("Shewhart chart", 0): sigma_rule,
    **{("CUSUM", allowance): partial(cusum, allowance=allowance) for allowance in ALLOWANCES},
    **{("clipped CUSUM", allowance): partial(cusum, allowance=allowance, clip=2.5) for allowance in ALLOWANCES},
}


def keenest(count_alarms, allowed, safe, eager):
    """The setting nearest to ``eager`` at which there are no more alarms than allowed, by bisection in logs."""
    for _ in range(13):
        middle = np.sqrt(safe * eager)
        safe, eager = (middle, eager) if count_alarms(middle) <= allowed else (safe, middle)
    return safe


def watch(window, rate):
    return monitor(window.model, window.y, window.X, false_alarm_rate=rate)


def trials(window, asked, limits):
    """Each method's delay in hours, or NaN, for each fault at each onset."""
    model, y, X = deepcopy(window.model), window.y, window.X
    clean = {rate: watch(window, asked[rate]) for rate in RATES}
    z = clean[RATES[0]]["z"].to_numpy()
    sigma = ((y - clean[RATES[0]]["y_pred"]) / z).median()
    observed = np.flatnonzero(y.notna())
    onsets = np.unique(observed[np.searchsorted(observed[:-1], np.arange(24, len(y), ONSET_EVERY))])
    for number, onset in enumerate(onsets[onsets <= len(y) - 48]):
        model.update(y[:onset], X=X, update_params=False)
        for fault, shape in FAULTS.items():
            faulty = y.iloc[onset : onset + len(shape)] + (-1) ** number * sigma * shape
            for rate in RATES:
                table = monitor(model, faulty, X, false_alarm_rate=asked[rate], previous=clean[rate][:onset])
                errors = np.concatenate([z[:onset], table["z"]])
                alarms = {peer: rule(errors, limits[peer, rate])[onset:] for peer, rule in PEERS.items()}
                for peer, own in (alarms | {("monitor", 0): table["alarm"].to_numpy()}).items():
                    yield rate, *peer, fault, own.argmax() if own.any() else np.nan


def one_gauge(path):
    """The trials of one file, with every method set by hindsight to the same false alarms on that file."""
    y, X = read(path)
    windows = [
        Window(SeasonalARBDLM().fit(y[start - TRAIN : start], X=X), y[start : start + TEST], X)
        for start in range(TRAIN, len(y) - TEST + 1, TEST)
    ]
    errors = [watch(window, None)["z"].to_numpy() for window in windows]
    n_readings = sum(np.isfinite(z).sum() for z in errors)

    def count_ours(rate):
        return sum(watch(window, rate)["alarm"].sum() for window in windows)

    def count_peer(peer, limit):
        return sum(PEERS[peer](z, limit).sum() for z in errors)

    allowed = {rate: round(rate * n_readings) for rate in RATES}
    asked = {rate: keenest(count_ours, allowed[rate], 1e-7, 0.1) for rate in RATES}
    limits = {
        (peer, rate): keenest(partial(count_peer, peer), allowed[rate], 300, 0.01) for peer in PEERS for rate in RATES
    }
    counts = {
        "readings": n_readings,
        "3-Shewhart chart": count_peer(("Shewhart chart", 0), 3),
        "defaults": count_ours(None),
    }
    counts |= {f"asked {rate:g}": count_ours(rate) for rate in RATES}
    tuned = [(rate, "monitor", 0, count_ours(asked[rate])) for rate in RATES]
    tuned += [(rate, *peer, count_peer(peer, limit)) for (peer, rate), limit in limits.items()]
    return counts, tuned, [trial for window in windows for trial in trials(window, asked, limits)]


def injected(folder):
    paths = sorted(folder.glob("hourly/bridge_strain_*.csv"))
    if not paths:
        raise SystemExit(f"There is no hourly/bridge_strain_*.csv in {folder}.")
    counts, tuned, results = zip(*map(one_gauge, paths), strict=True)
    counts = pd.DataFrame(counts, index=[path.stem for path in paths])
    counts.loc["all"] = counts.sum()
    print(f"Alarms on the untouched readings, with no hindsight\n{counts}\n")

    keys = ["rate", "method", "allowance"]
    false_alarms = pd.DataFrame([row for own in tuned for row in own], columns=[*keys, "n"]).groupby(keys)["n"].sum()
    delays = pd.DataFrame([row for own in results for row in own], columns=[*keys, "fault", "delay"])
    grouped = delays.groupby([*keys, "fault"])["delay"]
    found, delay = ((100 * grouped.count() / grouped.size()).unstack()[list(FAULTS)], grouped.mean().unstack())
    real = [fault for fault, shape in FAULTS.items() if shape.any()]
    mean = found[real].mean(axis=1)
    cells = found.map("{:.0f}".format) + delay[list(FAULTS)].map(" ({:.1f})".format)
    table = cells.assign(mean=mean.round(1), false_alarms=false_alarms)
    print(f"Per cent found (mean delay in hours) of {grouped.size().max()} faults of each kind, at equal false alarms.")
    print("Each CUSUM has the allowance that found most.")
    print(table.loc[mean.groupby(["rate", "method"]).idxmax()].to_string(), "\n")
    print("The same for CUSUM with the best allowance for each fault")
    print(found.xs("CUSUM", level="method")[real].groupby("rate").max().round().to_string(), "\n")


def simulated(_):
    """False alarms and 4-sigma steps on local levels, whose variances the model must learn."""
    rng, rows = np.random.default_rng(0), []
    for noise, drawn in {"normal": rng.standard_normal, "Student-t(4)": partial(rng.standard_t, 4)}.items():
        for wander in (0.1, 0.7):
            for _ in range(40):
                y = pd.Series(np.cumsum(rng.normal(0, wander, 21_000)) + drawn(21_000))
                model = BDLM([("level", Trend())], obs_var="track").fit(y[:1000])
                for rate in (None, 1e-2, 1e-3):
                    clean, later, caught = monitor(model, y, false_alarm_rate=rate), deepcopy(model), []
                    sigma = ((y - clean["y_pred"]) / clean["z"]).median()
                    for onset in range(1100, 2100, 100):
                        later.update(y[:onset], update_params=False)
                        faulty, before = y[onset : onset + 3] + 4 * sigma, clean.loc[onset - 1 : onset - 1]
                        caught.append(monitor(later, faulty, false_alarm_rate=rate, previous=before)["alarm"].any())
                    rows.append((noise, wander, str(rate), clean["alarm"].mean(), np.mean(caught)))
    table = pd.DataFrame(rows, columns=["noise", "level std", "asked", "rate", "caught"])
    summary = table.groupby(["noise", "level std", "asked"]).agg(
        rate=("rate", "mean"),
        lowest_tenth=("rate", lambda rates: rates.quantile(0.1)),
        highest_tenth=("rate", lambda rates: rates.quantile(0.9)),
        step_caught=("caught", "mean"),
    )
    print(f"40 simulated series each, with 1,000 readings to train and 20,000 to watch\n{summary.round(5)}\n")


def records(folder):
    y, _ = read(folder / "other/timber_bridge_joint.csv")
    for outliers in ("keep", "downweight"):
        table = monitor(SeasonalARBDLM(outliers=outliers).fit(y[:TRAIN]), y, false_alarm_rate=1e-3)
        print(f"Timber bridge, outliers={outliers!r}: alarms in {len(table)} readings")
        print(table.assign(y=y).loc[table["alarm"], ["y", "y_pred", "z", "kind"]].round(1), "\n")

    y, X = read(folder / "hourly/z24_frequency.csv")
    damaged = y.dropna().index[3462]
    start = y.dropna().index[3462 - TRAIN]
    level = BDLM([("level", Trend())], state_var=0.0)
    setups = {
        "SeasonalARBDLM, all history": (SeasonalARBDLM(), y.index[0]),
        "SeasonalARBDLM, 720 steps": (SeasonalARBDLM(), start - TRAIN),
        "constant level, 720 steps": (level, start - TRAIN),
    }
    print(f"Z24, trained up to step {start} and damaged from step {damaged}")
    for name, (model, first) in setups.items():
        table = monitor(model.fit(y.loc[first : start - 1], X=X), y, X, false_alarm_rate=1e-3).dropna(subset="z")
        for period, own in (("before", table.loc[: damaged - 1]), ("after", table.loc[damaged:])):
            changes = own.index[own["kind"] == "change"]
            print(
                f"  {name}, {period}: {len(own)} readings, {(own['kind'] == 'outlier').sum()} outliers, "
                f"{len(changes)} changes, the first at {changes[:4].tolist()}"
            )
    frame = X.assign(y=y)
    table = DriftDetector("y").fit(frame.loc[: start - 1]).predict_drift(frame.loc[start:]).dropna(subset="departure")
    alarms = np.flatnonzero(table["alarm"])
    runs = [
        (int(run[0]) - TRAIN, len(run)) for run in np.split(alarms, np.flatnonzero(np.diff(alarms) > 1) + 1) if len(run)
    ]
    print(f"  DriftDetector, all history: runs of alarms (first reading, counted from the damage, and length): {runs}")


def underrated(_):
    """The false alarm rate for 0.001 on series whose level's variance is hard to learn."""
    parts = [("level", Trend()), ("day", Fourier(24, 2)), ("x", Regression()), ("ar", Autoregressive(2))]
    rates, t = [], np.arange(21_000)
    for rng in map(np.random.default_rng, range(40)):
        x = 20 + 6 * np.sin(2 * np.pi * t / 24) + lfilter([1], [1, -0.97], rng.normal(0, 0.6, len(t)))
        y = (
            np.cumsum(rng.normal(0, 0.2, len(t)))
            + 8 * np.sin(2 * np.pi * t / 24 + 1)
            + 3 * np.cos(np.pi * t / 6)
            + 2 * x
        )
        y = pd.Series(y + lfilter([1], [1, -1.2, 0.45], rng.normal(0, 1, len(t))) + rng.normal(0, 0.3, len(t)))
        X = pd.DataFrame({"x": x})
        rates.append(monitor(BDLM(parts).fit(y[:1000], X=X), y[1000:], X, false_alarm_rate=1e-3)["alarm"].mean())
    print(f"40 simulated series with a slow level: mean rate {np.mean(rates):.5f}, highest {max(rates):.5f}\n")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulated, underrated, injected, records)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    warnings.filterwarnings("ignore", "X is NaN")
    pd.set_option("display.width", 200, "display.max_columns", 20)
    for name in arguments.parts or parts:
        parts[name](arguments.data)
