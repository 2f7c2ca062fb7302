"""A nightly job for a logger's strain gauges: episodes of alarms, gauge replacements and a reliability index.

    python docs/examples/nightly_job.py [FOLDER]
    python docs/examples/nightly_job.py FOLDER --logger FILE --gauges A B C --temperature T [--replaced B FAILED TIME]

With a logger's file, the first run fits the models to it, and each later run judges the rows that are new. FOLDER keeps
the models and the logs. Readings are taken as microstrain, and the limit state below is made up, so put in your own.

Without one, the script writes a simulated Campbell file and plays ten nights. In them the north gauge shifts, the
middle one drifts, and the south one sticks at zero and is replaced. FOLDER is then optional.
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
    Intervention,
    SeasonalARBDLM,
    alarm_episodes,
    monitor,
    plotting,
    predict_first_crossing,
    read_series,
    system_reliability,
)
from sktime_bdlm.datasets import make_bridge_strain

# Stress in MPa, from strain in µε on steel of 206 GPa.
LIMIT_STATE = {"resistance": (345, 27.6), "load_factor": 0.206, "dead_loads": [(170, 12)]}
# The false episodes that the whole network may raise in a week.
FALSE_EPISODES = 0.5
TRAINING_DAYS, NIGHTS = 30, 10


def fit(folder, readings, temperature):
    """Fit a forecaster to all gauges, and a drift detector to each. The forecaster also forecasts the temperature."""
    folder.mkdir(parents=True, exist_ok=True)
    for gauge in readings:
        DriftDetector(gauge).fit(temperature.assign(**{gauge: readings[gauge]})).save(folder / f"drift_{gauge}").close()
    model = SeasonalARBDLM(sp="1D", outliers="downweight", forecast_X=True, max_history=3 * len(readings))
    model.fit(readings, X=temperature).save(folder / "model").close()
    print(f"Fitted to {len(readings)} rows, up to {readings.index[-1]}.")


def replacement(gauge, failed, replaced):
    """The old gauge's last readings say nothing, and the new gauge has another zero."""
    last = pd.Timestamp(replaced) - pd.Timedelta("1s")
    ignored = [] if failed == replaced else [Intervention(failed, last, kind="ignore", series=gauge)]
    return [*ignored, Intervention(replaced, kind="datum", series=gauge)]


def read_log(path):
    return pd.read_csv(path, index_col=[0, 1], parse_dates=[1], dtype={"series": str}) if path.exists() else None


def run_night(folder, readings, temperature, events):
    """Judge the new rows, absorb them, and assess the next day. Returns the verdicts and the risks."""
    model = load(folder / "model.zip").intervene(events)
    new = readings[readings.index > model.cutoff[0]]
    per_day = round(pd.Timedelta("1D") / readings.index.diff().median())
    if new.empty:
        raise SystemExit(f"The logger's file has no rows after {model.cutoff[0]}.")
    rate = FALSE_EPISODES / (7 * per_day * readings.shape[1])
    # The whole log serves as `previous`, so a gauge that was silent for a night keeps its evidence.
    verdicts = monitor(model, new, temperature, false_alarm_rate=rate, previous=read_log(folder / "monitor.csv"))
    model.update(new, X=temperature, update_params=False)
    risks = predict_first_crossing(model, per_day, **LIMIT_STATE, random_state=0)

    # The forecaster follows a slow drift, and the detectors do not.
    detectors, drifts = {gauge: load(folder / f"drift_{gauge}.zip") for gauge in readings}, {}
    for gauge, detector in detectors.items():
        frame = temperature.loc[new.index].assign(**{gauge: new[gauge]})
        drifts[gauge] = detector.intervene([event for event in events if event.series == gauge]).predict_drift(frame)
        detector.update(frame)

    # The models go first. If the job dies in between, the next night only starts from older evidence.
    model.save(folder / "model").close()
    for gauge, detector in detectors.items():
        detector.save(folder / f"drift_{gauge}").close()
    for name, table in (("monitor", verdicts), ("drift", pd.concat(drifts, names=["series"]))):
        table.to_csv(folder / f"{name}.csv", mode="a", header=not (folder / f"{name}.csv").exists())
    return verdicts, risks


def report(folder, verdicts, risks):
    """Print the index, the episodes that had an alarm tonight, and the gauges that are silent or frozen."""
    times, system = verdicts.index.get_level_values(-1), system_reliability(risks).iloc[-1]
    index = "unknown" if np.isnan(system["beta"]) else f"{'at least ' * bool(system['is_bound'])}{system['beta']:.2f}"
    print(f"{times.max():%Y-%m-%d}: the reliability index for the next day is {index}")
    episodes = pd.concat([alarm_episodes(read_log(folder / f"{name}.csv")) for name in ("monitor", "drift")])
    episodes.to_csv(folder / "episodes.csv", index=False)
    for episode in episodes[episodes["end"] >= times.min()].itertuples():
        print(f"    {episode.series}: {episode.kind} of {episode.size:.3g}, in alarm since {episode.start:%d %b %H:%M}")
    for (gauge, time), health in verdicts["health"][verdicts["health"] != "ok"].groupby(level=0).head(1).items():
        print(f"    {gauge}: {health} at {time:%H:%M}")


def run(folder, logger, gauges, thermometer, replaced=()):
    """One night's work."""
    readings, temperature = read_series(logger, target=gauges, regressors=[thermometer])
    if readings.index.tz is not None:  # a log with several offsets would be read back as text
        readings, temperature = readings.tz_convert("UTC"), temperature.tz_convert("UTC")
    if (folder / "model.zip").exists():
        events = [event for entry in replaced for event in replacement(*entry)]
        report(folder, *run_night(folder, readings, temperature, events))
    elif replaced:
        raise SystemExit("The first run needs a file without a replacement, since it takes all rows to be clean.")
    else:
        fit(folder, readings, temperature)


def save_chart(folder):
    from matplotlib.figure import Figure

    figure = Figure((9, 3))
    plotting.plot_network(read_log(folder / "monitor.csv"), ax=figure.subplots())
    figure.savefig(folder / "network.png", bbox_inches="tight")


def simulate():
    """Three gauges under the same weather, and the times at which the south one fails and is replaced."""
    strain, temperature = make_bridge_strain(24 * (TRAINING_DAYS + NIGHTS), missing=0.02)
    days, noise = np.arange(len(strain)) / 24 - TRAINING_DAYS, np.random.default_rng(0).normal(size=(2, len(strain)))
    failed, replaced = strain.index[24 * TRAINING_DAYS + np.array([54, 106])]
    south = (0.8 * strain + noise[0] + 150).mask(strain.index >= failed, 0.0)
    gauges = {
        "north": strain + 25 * (days > 6.35),
        "middle": strain + noise[1] - 4 * np.maximum(days - 1, 0),
        "south": south.mask(strain.index >= replaced, 0.8 * strain + noise[0] - 300),
    }
    return pd.DataFrame(gauges).join(temperature.interpolate()), failed, replaced


def write_logger_file(path, channels):
    """Campbell's TOA5 format: four lines of header, and a time and a record number before the channels."""
    header = [
        ["TOA5", "Simulated bridge", "CR1000X", "1", "Std.05", "CPU:bridge.CR1X", "1", "Hourly"],
        ["TIMESTAMP", "RECORD", *channels],
        ["TS", "RN", "microstrain", "microstrain", "microstrain", "Deg C"],
        ["", "", *["Smp"] * channels.shape[1]],
    ]
    rows = channels.reset_index(drop=True).reset_index().set_axis(channels.index)
    lines = "".join(",".join(f'"{cell}"' for cell in line) + "\n" for line in header)
    path.write_text(lines + rows.to_csv(header=False, na_rep="NAN", float_format="%.2f", lineterminator="\n"))


def play(folder):
    if (folder / "model.zip").exists() or (folder / "monitor.csv").exists():
        raise SystemExit(f"{folder} holds an earlier run. Give an empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    print("Simulated readings. An index above about 3.7 rests on the assumed shape of the tails.")
    channels, failed, replaced = simulate()
    for day in range(TRAINING_DAYS, TRAINING_DAYS + NIGHTS + 1):
        write_logger_file(folder / "logger.dat", channels[: 24 * day])
        is_tonight = replaced in channels.index[24 * (day - 1) : 24 * day]
        entries = [("south", failed, replaced)] * is_tonight
        run(folder, folder / "logger.dat", ["north", "middle", "south"], "temperature", entries)
        if is_tonight:
            print(f"    south: declared as replaced at {replaced:%H:%M}")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, help="where to keep the models and the logs")
    parser.add_argument("--logger", type=Path, help="a file that read_series can read, with all rows so far")
    parser.add_argument("--gauges", nargs="+", help="its columns of strain, at least two")
    parser.add_argument("--temperature", help="its column of temperature")
    parser.add_argument(
        "--replaced",
        nargs=3,
        action="append",
        default=[],
        metavar=("GAUGE", "FAILED", "TIME"),
        help="a gauge, the time of its first bad reading, and the time of the new gauge's first reading. "
        "For a healthy gauge that was zeroed, give that time twice. Give an offset if the file's times have one",
    )
    options = parser.parse_args(arguments)
    is_real = options.logger or options.gauges or options.temperature or options.replaced
    if is_real and not (options.folder and options.logger and options.temperature and len(options.gauges or ()) > 1):
        parser.error("your own file needs FOLDER, --logger, --temperature and at least two --gauges")
    with TemporaryDirectory() as temporary, warnings.catch_warnings():
        folder = options.folder or Path(temporary)
        if is_real:
            run(folder, options.logger, options.gauges, options.temperature, options.replaced)
        else:
            warnings.simplefilter("ignore", ExtrapolationWarning)
            play(folder)
        if find_spec("matplotlib") and (folder / "monitor.csv").exists():
            save_chart(folder)


if __name__ == "__main__":
    main()
