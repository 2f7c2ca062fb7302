"""Compare Bayesian dynamic linear models with SARIMA, an LSTM and simpler baselines on one series.

Each model is fitted once to the start of the series. With its parameters fixed, it then takes in
the later readings and forecasts from a moving origin, with the regressors taken as known.
Prints a table of scores and saves a plot.
"""

import argparse
import csv
import math
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.naive import NaiveForecaster

from sktime_bdlm import AutoBDLM, CyclicalBDLM, SeasonalARBDLM, compare
from sktime_bdlm.baselines import ARBaseline, LSTMBaseline, RegressionBaseline, SARIMABaseline
from sktime_bdlm.datasets import make_bridge_strain
from sktime_bdlm.plotting import plot_forecast

MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none"}
MOST_ORIGINS = 150
PLOTTED = "AutoBDLM"


def choose_forecasters(sp, horizon, is_regular):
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
    if find_spec("torch"):
        forecasters["LSTM"] = LSTMBaseline(horizon=min(horizon, 96), random_state=0)
    else:
        print('The LSTM is left out, because torch is not installed. To add it, run pip install ".[lstm]".')
    if is_regular:
        forecasters["Seasonal naive" if sp > 1 else "Naive"] = NaiveForecaster(sp=sp)
    else:
        print("The seasonal naive forecast is left out, because it needs times that lie on a grid and do not repeat.")
    return forecasters


def read_cells(path):
    """A CSV file's text, with its header as the columns and its line numbers as the index."""
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    lines = text.splitlines()
    # Commas come last, since they may be decimal marks between other separators.
    separator = next((mark for mark in "\t;|" if 2 * sum(mark in line for line in lines) > sum(map(bool, lines))), ",")
    rows = {}
    for number, line in enumerate(lines, start=1):
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
        # Above the header, a line with a single cell is a title.
        if sum(map(bool, cells)) > (0 if rows else 1) and not cells[0].startswith("#"):
            rows[number] = cells
    if len(rows) < 2:
        raise ValueError(f"{path} needs a header and rows with a time and a reading, separated by commas.")
    table = pd.DataFrame(list(rows.values()), index=list(rows)).fillna("")
    table = table.loc[:, table.ne("").any()]
    header, table = table.iloc[0], table.iloc[1:]
    if header.iloc[0][:1].isdigit():
        raise ValueError(f"Line {header.name} holds data, so add a header above it that names the columns.")
    if (unnamed := table.loc[:, header.eq("") & (header.index > 0)].ne("").any(axis=1)).any():
        raise ValueError(f"Line {unnamed.idxmax()} has more cells than the header on line {header.name} has names.")
    if header.duplicated().any():
        raise ValueError(f"Two columns are called {header[header.duplicated()].iloc[0]!r}, so rename one.")
    return table.set_axis(list(header), axis=1)


def refuse_first(cells, is_bad, problem):
    if is_bad.any():
        raise ValueError(f"Line {is_bad.idxmax()} has {cells[is_bad].iloc[0]!r} in column {cells.name!r}, {problem}.")


def parse_times(cells, time_format):
    """Whole numbers or dates. Only ISO dates are read without a format, since 01/02 could be either month."""
    if time_format is None and cells.str.fullmatch(r"-?\d{1,7}").all():
        return pd.Index(cells.astype(int))
    has_zone = cells.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d:?(?:\d\d)?)$")
    refuse_first(cells, has_zone != has_zone.iloc[0], "but all times must have a time zone, or none")
    times = pd.to_datetime(cells, format=time_format or "ISO8601", errors="coerce", utc=bool(has_zone.any()))
    expected = time_format or "2024-06-01 13:00"
    refuse_first(cells, times.isna(), f"not a time like {expected}: correct it, or set --time-format")
    return pd.DatetimeIndex(times)


def parse_numbers(cells, decimal):
    plain = cells.str.translate(str.maketrans(",.", ".,")) if decimal == "," else cells
    numbers = pd.to_numeric(plain.str.replace("−", "-"), errors="coerce").astype(float)
    is_bad = ~(numbers.abs() < math.inf) & ~cells.str.lower().isin(MISSING)
    refuse_first(cells, is_bad, "not a number: correct it, leave it empty, or set --decimal")
    return numbers


def read_series(path, target=None, time_format=None, decimal="."):
    """The reading and the regressors, if there are any, in order of time."""
    cells = read_cells(path)
    time, *names = cells
    if (target := target or names[0]) not in names:
        raise ValueError(f"{path} has no column {target!r}, so choose --target from {', '.join(names)}.")
    # A column without any number holds remarks. The regressors that remain are printed.
    names = [name for name in names if name == target or cells[name].str.match(r"[-+−]?[.,]?\d").any()]
    table = pd.DataFrame({name: parse_numbers(cells[name], decimal) for name in names})
    table = table.set_axis(parse_times(cells[time], time_format)).sort_index(kind="stable")
    y = table.pop(target)
    if y.isna().all():
        raise ValueError(f"Column {target!r} has no readings, so choose another with --target.")
    return y, table if table.shape[1] else None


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
        y, X = read_series(options.csv, options.target, options.time_format, options.decimal)
        source = options.csv.name
    train, horizon = options.train or min(720, len(y) * 3 // 5), options.horizon
    if y.iloc[:train].count() < 20 or not y.iloc[train:].count():
        raise ValueError(
            f"The first {train} of {len(y)} rows must hold 20 readings to train on and leave some to test on, "
            "so give more data or change --train."
        )
    regressors = "none" if X is None else ", ".join(X)
    print(f"{source}: {y.count()} readings of {y.name} in {len(y)} rows. Regressors: {regressors}.")

    cyclical = CyclicalBDLM().fit(y.iloc[:train])
    sp, step = cyclical.sp_ or 1, cyclical.step_
    # Origins that share no factor with the period fall on all its phases.
    stride = math.ceil((len(y) - train) / MOST_ORIGINS)
    while math.gcd(stride, sp) > 1:
        stride += 1
    is_regular = y.index.is_unique and (
        not isinstance(step, pd.Timedelta) or ((y.index - y.index[0]) % step == pd.Timedelta(0)).all()
    )
    forecasters = choose_forecasters(sp, horizon, is_regular)
    print(f"Training on {train} rows, then forecasting 1 to {horizon} steps ahead, from origins {stride} rows apart.")
    scores = compare(forecasters, y, X, initial_window=train, fh=horizon, step_length=stride).sort_values("pinball")
    seconds = dict.fromkeys(["fit_seconds", "predict_seconds"], "{:.2f}".format)
    text = scores.to_string(float_format=lambda x: f"{x:#.4g}".rstrip("."), formatters=seconds, index_names=False)
    print(f"\n{text}\n")
    print("Lower is better, except that coverage should be near 0.95. Width is that of the 95% interval.")

    fitted = forecasters[PLOTTED].fit(y.iloc[:train], X=X)
    save_plot(options.output, scores, fitted, y, X, horizon, f"{source}: {PLOTTED} from the end of training")
    print(f"Saved the plot as {options.output}.")


def count(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("csv", nargs="?", type=Path, help="a header, then time, reading and any regressors (default: simulated data)")
    add("--target", help="the column to forecast; all others are regressors (default: the second)")
    add("--horizon", type=count, default=24, help="how many steps ahead to forecast (default: 24)")
    add("--train", type=count, help="how many rows to train on (default: 720, or 60%% of a shorter series)")
    add("--output", type=Path, default=Path("comparison.png"), help="where to save the plot (default: %(default)s)")
    add("--time-format", help="such as '%%d/%%m/%%Y %%H:%%M' (default: ISO dates, or whole numbers)")
    add("--decimal", choices=[".", ","], default=".", metavar="MARK", help="the decimal mark (default: a point)")
    options = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
            run(options)
    except (OSError, ValueError, csv.Error) as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
