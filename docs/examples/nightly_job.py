"""A nightly job for three strain gauges: load, monitor, look for drift, update, predict reliability, save.

    python docs/examples/nightly_job.py [FOLDER]

All readings are simulated, and the limit state is made up. The script fits once and then plays a week
of nights, in which the north gauge shifts, the middle one drifts, and the south one freezes and then
falls silent. Its files go to FOLDER, or else to a temporary one.
"""

import argparse
import warnings
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from sktime.base import load

from sktime_bdlm import (
    DriftDetector,
    ExtrapolationWarning,
    SeasonalARBDLM,
    monitor,
    plotting,
    predict_first_crossing,
    system_reliability,
)
from sktime_bdlm.datasets import make_bridge_strain

# Stress in MPa, from strain in µε on steel of 206 GPa.
LIMIT_STATE = {"resistance": (345, 27.6), "load_factor": 0.206, "dead_loads": [(170, 12)]}
TRAINING_DAYS, NIGHTS = 30, 7


def run_night(folder, readings, temperature):
    """Judge a day's readings and assess the next day. ``temperature`` covers both days."""
    model, log = load(folder / "model.zip"), folder / "verdicts.csv"
    # The whole log serves as `previous`, so a gauge that was silent for a night keeps its evidence.
    previous = pd.read_csv(log, index_col=[0, 1]) if log.exists() else None

    verdicts = monitor(model, readings, temperature, false_alarm_rate=1e-3, previous=previous)
    model.update(readings, X=temperature, update_params=False)
    gauges = predict_first_crossing(model, 24, temperature, **LIMIT_STATE, random_state=0)

    # The model goes first. If the job dies in between, the next night only starts from older evidence.
    model.save(folder / "model").close()
    verdicts.to_csv(log, mode="a", header=previous is None)
    return verdicts, system_reliability(gauges)["beta"].iloc[-1]


def watch_for_drift(folder, readings, temperature):
    """The latest evidence for each gauge that is in alarm. The forecaster follows a slow drift, and these do not."""
    found = {}
    for gauge in readings:
        detector, frame = load(folder / f"drift_{gauge}.zip"), readings[[gauge]].join(temperature)
        table = detector.predict_drift(frame)
        detector.update(frame).save(folder / f"drift_{gauge}").close()
        if table["alarm"].any():
            found[gauge] = table[table["alarm"]].iloc[-1]
    return found


def report(verdicts, drifts):
    for (gauge, time), alarm in verdicts[verdicts["alarm"]].groupby(level=0).head(3).iterrows():
        print(f"    {time:%H:%M} {gauge}: {alarm['kind']}, z = {alarm['z']:.1f}")
    for (gauge, time), health in verdicts["health"][verdicts["health"] != "ok"].groupby(level=0).head(1).items():
        print(f"    {time:%H:%M} {gauge}: {health}")
    for gauge, row in drifts.items():
        size = f"{row['slope']:.1f} µε a day" if row["kind"] == "drift" else f"{row['step']:.1f} µε"
        print(f"    {gauge}: a {row['kind']} of {size}, since about {row['onset']:%d %b %H:%M}")


def save_chart(folder):
    from matplotlib.figure import Figure

    verdicts, figure = pd.read_csv(folder / "verdicts.csv", index_col=[0, 1], parse_dates=[1]), Figure((9, 3))
    plotting.plot_network(verdicts, ax=figure.subplots())
    figure.savefig(folder / "network.png", bbox_inches="tight")


def simulate():
    """Three gauges under the same weather, with a day to spare that stands in for a weather forecast."""
    strain, temperature = make_bridge_strain(24 * (TRAINING_DAYS + NIGHTS + 1), missing=0.02)
    days = np.arange(len(strain)) / 24 - TRAINING_DAYS
    south = (0.8 * strain + 15).mask((days > 2.2) & (days < 2.8)).ffill().mask((days > 5.5) | strain.isna())
    gauges = {"north": strain + 25 * (days > 4.35), "middle": strain - 4 * np.maximum(days - 1, 0), "south": south}
    return pd.DataFrame(gauges), temperature


def run_nights(folder):
    if (folder / "model.zip").exists() or (folder / "verdicts.csv").exists():
        raise SystemExit(f"{folder} holds an earlier run. Give an empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    gauges, temperature = simulate()
    model = SeasonalARBDLM(sp="1D", outliers="downweight", max_history=24 * 90)
    model.fit(gauges[: 24 * TRAINING_DAYS], X=temperature).save(folder / "model").close()

    for gauge in gauges:
        reference = gauges[[gauge]][: 24 * TRAINING_DAYS].join(temperature)
        DriftDetector(gauge).fit(reference).save(folder / f"drift_{gauge}").close()
    print("Simulated readings. An index above about 3.7 rests on the assumed shape of the tails.")
    for day in range(TRAINING_DAYS, TRAINING_DAYS + NIGHTS):
        readings = gauges[24 * day : 24 * (day + 1)]
        verdicts, beta = run_night(folder, readings, temperature[24 * day : 24 * (day + 2)])
        print(f"{readings.index[0]:%Y-%m-%d}: {verdicts['alarm'].sum()} alarms, index for the next 24 hours {beta:.2f}")
        report(verdicts, watch_for_drift(folder, readings, temperature))
    if find_spec("matplotlib"):
        save_chart(folder)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="where to keep the model (default: a temporary folder)")
    with TemporaryDirectory() as temporary, warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        run_nights(parser.parse_args(arguments).folder or Path(temporary))


if __name__ == "__main__":
    main()
