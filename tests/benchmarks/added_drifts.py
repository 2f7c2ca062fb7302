"""DriftDetector against a regression control chart, on linear drifts added to real series.

    python tests/benchmarks/added_drifts.py FOLDER [--kinds NAME ...] [--every N]

FOLDER holds other/dam_pendulum_irregular.csv, with the columns time, y and water_level, and
networks/bridge_network.csv, as networks.py describes it. Every other gauge of the network is used.

Each method is fitted to a reference period. It then watches the rest of the series: once as recorded, and once for each
slope and onset of a drift, with alternating signs. A drift is detected if, before the deadline, there is an alarm that
is not close to an alarm on the series as recorded.
"""

from typing import NamedTuple

import harness  # noqa: F401
import numpy as np
import pandas as pd
from networks import read_network
from scoring import folder_parser

from sktime_bdlm import DriftDetector

KINDS = ["dam", "neighbours", "temperature"]


class Design(NamedTuple):
    """Durations and slopes are in the unit of time, which is also the period of the chart's harmonics."""

    unit: pd.Timedelta
    reference: float
    onsets: np.ndarray
    slopes: list[float]
    deadline: float
    close: float  # alarms within this time of each other belong to one episode


DAM = Design(pd.Timedelta(days=365.25), 5, np.linspace(5.5, 10.5, 12), [1, 2, 4], 2, 0.15)
STRAIN = Design(pd.Timedelta(days=1), 60, np.linspace(62, 106, 6), [1, 2, 5], 14, 1)


def read_series(folder, every):
    """The kind, design, target and regressors of each series."""
    dam = pd.read_csv(folder / "other/dam_pendulum_irregular.csv", index_col="time", parse_dates=True)
    yield "dam", DAM, dam["y"], dam[["water_level"]]
    gauges, X = read_network(folder / "networks/bridge_network.csv")
    for name in gauges.columns[:: 2 * every]:
        yield "neighbours", STRAIN, gauges[name], gauges.drop(columns=name).join(X)
        yield "temperature", STRAIN, gauges[name], X


def detector(design, y, X, times, n_train):
    """Fit DriftDetector. Return a function from a version of y to the rows in alarm after the reference period."""
    fitted = DriftDetector("y").fit(X.assign(y=y).iloc[:n_train])
    return lambda version: n_train + fitted.predict(X.assign(y=version).iloc[n_train:])["ilocs"].to_numpy(int)


def control_chart(design, y, X, times, n_train):
    """The same for a least-squares regression, with a limit on a moving average of its residuals."""
    columns = ((X - X.mean()) / X.std()).ffill().bfill().to_numpy()
    angles = 2 * np.pi * np.outer(times, [1, 2])
    powers = [columns**2, columns**3] if design is DAM else []
    terms = np.column_stack([np.ones(len(y)), np.cos(angles), np.sin(angles), columns, *powers])
    rows = np.flatnonzero(y.iloc[:n_train].notna())
    baseline = terms @ np.linalg.lstsq(terms[rows], y.iloc[rows], rcond=None)[0]

    def statistic(residuals):
        if design is DAM:  # the mean of half a year
            return residuals.rolling("182D", min_periods=20).mean().abs()
        medians = residuals.rolling(24, min_periods=6).median()  # of a day, against those of the week before last
        return (medians - medians.rolling(168, min_periods=24).mean().shift(168)).abs()

    limit = statistic(y - baseline).iloc[:n_train].max() * (1.25 if design is DAM else 2)
    return lambda version: n_train + np.flatnonzero(statistic(version - baseline).iloc[n_train:] > limit)


def scores(method, design, y, X, every):
    times = ((y.index - y.index[0]) / design.unit).to_numpy()
    n_train = np.searchsorted(times, design.reference)
    watch = method(design, y, X, times, n_train)
    recorded, detected = times[watch(y)], []
    for number, onset in list(enumerate(design.onsets))[::every]:
        for slope in design.slopes:
            alarms = times[watch(y + (-1) ** number * slope * np.maximum(times - onset, 0))]
            is_new = (np.abs(alarms[:, None] - recorded) > design.close).all(axis=1)
            detected.append(np.any(is_new & (alarms > onset) & (alarms <= onset + design.deadline)))
    return {
        "detected": np.mean(detected),
        "episodes as recorded": np.sum(np.diff(recorded, prepend=-np.inf) > design.close),
        "in alarm as recorded": len(recorded) / (len(y) - n_train),
    }


if __name__ == "__main__":
    parser = folder_parser(__doc__, "gauge and onset")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS, help="by default, all")
    options = parser.parse_args()
    for name, method in {"DriftDetector": detector, "Control chart": control_chart}.items():
        table = pd.DataFrame(
            {"kind": kind, **scores(method, *series, options.every)}
            for kind, *series in read_series(options.folder, options.every)
            if kind in options.kinds
        )
        table = table.groupby("kind").mean()
        table.loc["mean"] = table.mean()
        print(name, table.round(3).to_string(), "", sep="\n")
