"""A nightly job for two strain gauges: load, monitor, update, predict reliability, save.

    python docs/examples/nightly_job.py [FOLDER]

All readings are simulated, and the limit state is made up. The script fits once and then plays a week
of nights, in which the north gauge shifts. Its files go to FOLDER, or else to a temporary one.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from sktime.base import load

from sktime_bdlm import SeasonalARBDLM, monitor, predict_first_crossing, system_reliability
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
    return verdicts[verdicts["alarm"]], system_reliability(gauges)["beta"].iloc[-1]


def simulate():
    """Two gauges under the same weather, with a day to spare that stands in for a weather forecast."""
    strain, temperature = make_bridge_strain(24 * (TRAINING_DAYS + NIGHTS + 1), missing=0.02)
    gauges = pd.DataFrame({"north": strain, "south": 0.8 * strain + 15})
    gauges.loc[gauges.index[24 * (TRAINING_DAYS + 4) + 9] :, "north"] += 25
    return gauges, temperature


def run_nights(folder):
    if (folder / "model.zip").exists() or (folder / "verdicts.csv").exists():
        raise SystemExit(f"{folder} holds an earlier run. Give an empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    gauges, temperature = simulate()
    model = SeasonalARBDLM(sp="1D", outliers="downweight", max_history=24 * 90)
    model.fit(gauges[: 24 * TRAINING_DAYS], X=temperature).save(folder / "model").close()

    print("Simulated readings")
    for day in range(TRAINING_DAYS, TRAINING_DAYS + NIGHTS):
        readings = gauges[24 * day : 24 * (day + 1)]
        alarms, beta = run_night(folder, readings, temperature[24 * day : 24 * (day + 2)])
        print(f"{readings.index[0]:%Y-%m-%d}: {len(alarms)} alarms, index for the next 24 hours {beta:.2f}")
        for (gauge, time), alarm in alarms.iterrows():
            print(f"    {time:%H:%M} {gauge}: {alarm['kind']}, z = {alarm['z']:.1f}")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="where to keep the model (default: a temporary folder)")
    with TemporaryDirectory() as temporary:
        run_nights(parser.parse_args(arguments).folder or Path(temporary))


if __name__ == "__main__":
    main()
