"""Compare Bayesian dynamic linear models with SARIMA, ETS, Theta, an LSTM and simpler baselines on one series.

Each model is fitted once to the start of the series. With its parameters fixed, it then takes in
the later readings and forecasts from a moving origin, with the regressors taken as known.
Prints a table of scores and saves a plot.
"""

import argparse
import math
import re
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.transformations.boxcox import LogTransformer

from sktime_bdlm import AutoBDLM, CyclicalBDLM, SeasonalARBDLM, compare, read_series
from sktime_bdlm.baselines import ARBaseline, LSTMBaseline, RegressionBaseline, SARIMABaseline
from sktime_bdlm.datasets import make_bridge_strain
from sktime_bdlm.plotting import plot_forecast

# From a step of so many days on: the horizon and the period, in steps. Finer steps get 24, and the period that shows.
BY_STEP = [(300, 6, 1), (80, 8, 4), (27, 12, 12), (6, 13, 52), (0.9, 14, None)]
# ETS and Theta are fitted again at each origin, so their series get fewer.
MOST_ORIGINS, MOST_REFITS = 150, 12
READING_OPTIONS = ("target", "time", "regressors", "time_format", "decimal", "encoding", "header_line", "sheet_name")
SHOWN = ["mae", "mase", "pinball", "crps", "coverage", "width", "n", "fit_seconds", "predict_seconds"]
LEAST_READINGS = 20
PLOTTED = "AutoBDLM"


def choose_forecasters(sp, horizon, is_regular, is_sensor, is_positive):
    """The models to compare, by name. Any sktime forecaster can be added."""
    forecasters = {
        "AutoBDLM": AutoBDLM(),
        "SeasonalARBDLM": SeasonalARBDLM(),
        "CyclicalBDLM": CyclicalBDLM(),
        "CyclicalBDLM, as published": CyclicalBDLM.as_published(),
        "SARIMA": SARIMABaseline(),
        "AR": ARBaseline(),
        "Regression": RegressionBaseline(),
    }
    if not is_sensor:
        del forecasters["CyclicalBDLM, as published"]
    if find_spec("torch"):
        forecasters["LSTM"] = LSTMBaseline(horizon=min(horizon, 96), random_state=0)
    else:
        print('The LSTM is left out, because torch is not installed. To add it, run pip install ".[lstm]".')
    if not is_regular:
        print("ETS, Theta and the naive forecast are left out, because they need times on a grid that do not repeat.")
        return forecasters
    forecasters["Seasonal naive" if sp > 1 else "Naive"] = NaiveForecaster(sp=sp)
    if not is_sensor:
        # sktime 1.3 gets no intervals from statsmodels 0.15 for multiplicative errors, so logarithms stand in.
        forecasters["ETS"] = AutoETS(auto=True, sp=sp if sp <= 24 else 1, additive_only=True)
        if is_positive:
            forecasters["ETS of logarithms"] = LogTransformer() * forecasters["ETS"]
        forecasters["Theta"] = ThetaForecaster(sp=sp, deseasonalize=sp > 1 and is_positive)
    return forecasters


def settings_for(y, step):
    """The usual horizon and period of a series' step, and how many rows to train on."""
    if isinstance(step, int):  # no dates
        days = 365 if y.index.min() >= 1700 and y.index.max() <= 2200 else 0
    else:
        days = (y.index[0] + 12 * step - y.index[0]) / pd.Timedelta(days=12)
    horizon, period = next((row[1:] for row in BY_STEP if days >= row[0]), (24, None))
    # A sensor shows its habits in a month. Slower series need all the years that they have.
    train = min(720, len(y) * 3 // 5) if days < 0.9 else len(y) * 3 // 4
    return max(min(horizon, (len(y) - train) // 2), 1), period, train


def one_series(y, X, name):
    """The series that was asked for, if the file holds several."""
    if y.index.nlevels == 1:
        return y, X
    keys = {"/".join(map(str, key[:-1])): key[:-1] for key in y.index}
    if name not in keys:
        raise ValueError(f"The file holds {len(keys)} series, so pick one, as in --series {next(iter(keys))}.")
    return y.loc[keys[name]], None if X is None else X.loc[keys[name]]


def save_plot(path, scores, fitted, y, X, horizon, title):
    """One model's forecast of the first test readings, above the pinball loss of all."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7), layout="constrained")
    above, below = figure.subplots(2, height_ratios=[3, 2])
    later = y[y.index > fitted.cutoff[0]]
    fh = ForecastingHorizon(later.loc[later.first_valid_index() :].index.unique()[:horizon], is_relative=False)
    plot_forecast(fitted, fh, X, y=y.loc[: fh[-1]].tail(max(4 * horizon, 50)), ax=above).set_title(
        title, parse_math=False
    )
    losses = scores["pinball"].dropna()[::-1]
    bars = below.barh(losses.index, losses, color=["C0" if "BDLM" in name else "0.65" for name in losses.index])
    below.bar_label(bars, fmt="%.3g", padding=3)
    below.set(xlabel="Pinball loss over the whole test (lower is better)", xmargin=0.08)
    figure.savefig(path, dpi=120)


def run(options):
    if missing := [name for name in ("matplotlib", "statsmodels") if not find_spec(name)]:
        raise ValueError(f'This needs {" and ".join(missing)}, so run pip install ".[compare]".')
    if not options.output.parent.is_dir():
        raise ValueError(f"There is no folder {options.output.parent} for the plot, so change --output.")
    if options.csv is None:
        (y, X), source = make_bridge_strain(), "Simulated bridge strain"
    else:
        settings = {name: getattr(options, name) for name in READING_OPTIONS}
        y, X = one_series(*read_series(options.csv, **settings), options.series)
        source = options.csv.name
    if y.count() < LEAST_READINGS:
        raise ValueError(f"The file must hold {LEAST_READINGS} readings, and it has {y.count()}.")
    step = ARBaseline().fit(y).step_
    horizon, period, train = settings_for(y, step)
    train, horizon = options.train or train, options.horizon or horizon
    if y.iloc[:train].count() < LEAST_READINGS // 2 or not y.iloc[train:].count():
        raise ValueError(
            f"The first {train} of {len(y)} rows must hold {LEAST_READINGS // 2} readings to train on and leave some "
            "to test on, so give more data or change --train."
        )
    regressors = "none" if X is None else ", ".join(X)
    print(f"{source}: {y.count()} readings of {y.name} in {len(y)} rows. Regressors: {regressors}.")

    is_sensor = period is None and not (isinstance(step, pd.Timedelta) and step.days)
    sp = round(period if period and train >= 2 * period else CyclicalBDLM().fit(y.iloc[:train]).sp_ or 1)
    # Origins that share no factor with the period fall on all its phases.
    stride = math.ceil((len(y) - train) / (MOST_ORIGINS if is_sensor else MOST_REFITS))
    while math.gcd(stride, sp) > 1:
        stride += 1
    is_regular = y.index.is_unique and (
        not isinstance(step, pd.Timedelta) or ((y.index - y.index[0]) % step == pd.Timedelta(0)).all()
    )
    forecasters = choose_forecasters(sp, horizon, is_regular, is_sensor, bool(y.min() > 0))
    print(f"Training on {train} rows, then forecasting 1 to {horizon} steps ahead, from origins {stride} rows apart.")
    scores = compare(forecasters, y, X, initial_window=train, fh=horizon, step_length=stride, sp=sp)
    scores = scores.sort_values("pinball")
    seconds = dict.fromkeys(["fit_seconds", "predict_seconds"], "{:.2f}".format)
    text = scores[SHOWN].to_string(
        float_format=lambda x: f"{x:#.4g}".rstrip("."), formatters=seconds, index_names=False
    )
    print(f"\n{text}\n")
    print("Lower is better, except that coverage should be near 0.95. Width is that of the 95% interval.")
    if close := list(scores.index[1:][scores["pinball_diff_lower"].iloc[1:] <= 0]):
        print(f"The lead of {scores.index[0]} may be luck against: {'; '.join(close)}.")

    fitted = forecasters[PLOTTED].fit(y.iloc[:train], X=X)
    save_plot(options.output, scores, fitted, y, X, horizon, f"{source}: {PLOTTED} from the end of training")
    print(f"Saved the plot as {options.output}.")


def with_options(message):
    """A message of read_series, with its arguments spelled as this script's options."""
    pattern = rf"\b({'|'.join(READING_OPTIONS)})=(?=(')?)"
    return re.sub(pattern, lambda found: f"--{found[1].replace('_', '-')}{' ' * bool(found[2])}", message)


def count(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("csv", nargs="?", type=Path, help="a CSV or logger file with a header (default: simulated data)")
    add("--target", help="the column to forecast (default: the first with numbers)")
    add("--time", help="the column of times (default: found)")
    add("--regressors", nargs="*", help="the columns to forecast it from (default: all others)")
    add("--series", help="which series, if the file holds several")
    add("--horizon", type=count, help="how many steps ahead to forecast (default: by the step, such as 12 months)")
    add("--train", type=count, help="how many rows to train on (default: 75%%, or of a sensor 60%% up to 720)")
    add("--output", type=Path, default=Path("comparison.png"), help="where to save the plot (default: %(default)s)")
    add("--time-format", help="such as '%%d/%%m/%%Y %%H:%%M' (default: found)")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark (default: found)")
    add("--encoding", help="such as cp1251 (default: UTF-8, UTF-16 or Windows-1252)")
    add("--header-line", type=count, help="the number of the line that names the columns (default: found)")
    add("--sheet-name", help="the sheet of a workbook (default: the first)")
    options = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "NotImplementedWarning")  # compare says what it does about that
            warnings.showwarning = lambda message, *_: print(f"Warning: {with_options(str(message))}", file=sys.stderr)
            run(options)
    except (OSError, ValueError) as error:
        sys.exit(f"Error: {with_options(str(error))}")


if __name__ == "__main__":
    main()
