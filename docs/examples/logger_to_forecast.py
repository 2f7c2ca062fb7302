"""From a logger's file, such as Campbell's TOA5, to a forecast of the next day's hourly means.

    python logger_to_forecast.py CR6_table.dat Disp_100

With no arguments it writes a small simulated file to a temporary folder, and uses that.
For hourly maxima or minima in place of means, see sktime_bdlm.preprocessing.BlockExtremes.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from sktime_bdlm import SeasonalARBDLM, read_series
from sktime_bdlm.datasets import make_bridge_strain

LEAST_HOURS = 48  # two days, to tell a daily cycle from a trend


def hourly_means(readings: pd.Series) -> pd.Series:
    """The mean of each finished hour, or NaN if it has under half the usual number of readings."""
    # A logger stamps an interval with its end. So do we, and no value then depends on a later reading.
    hours = readings.resample("h", closed="right", label="right")
    counts = hours.count()
    return hours.mean().where(counts >= counts[counts > 0].median() / 2).loc[: readings.index.max()]


def write_simulated(path: Path) -> None:
    """Write ten days of simulated strain, every ten minutes, as a logger would."""
    strain = make_bridge_strain(240)[0].resample("10min").interpolate().round(2)
    strain.iloc[500:530] = np.nan
    table = pd.DataFrame({"record": range(len(strain)), "strain": strain})
    header = '"TOA5","Simulated"\n"TIMESTAMP","RECORD","Strain"\n"TS","RN","microstrain"\n"","","Smp"\n'
    path.write_text(header + table.to_csv(header=False, na_rep="NAN", lineterminator="\n"))


def report(path: Path, column: str) -> None:
    """Print the forecast of one column."""
    readings = read_series(path, column, regressors=[])[0]
    unit = readings.attrs.get("unit", "no unit")
    if not isinstance(readings.index, pd.DatetimeIndex):
        raise ValueError("it must hold one series, with dates and times of day")
    if readings.count() < LEAST_HOURS or (hourly := hourly_means(readings)).count() < LEAST_HOURS:
        raise ValueError(f"{column} has readings in fewer than {LEAST_HOURS} hours, too few to learn a daily cycle")
    model = SeasonalARBDLM(sp="1D", outliers="downweight").fit(hourly)
    forecast = model.predict_interval(fh=24, coverage=0.95).set_axis(["lower", "upper"], axis=1)
    forecast.insert(0, "forecast", model.predict(fh=24))

    print(f"{column} [{unit}]: {readings.count()} readings, {len(hourly)} hours, {hourly.isna().sum()} missing.")
    print("The mean of the hour that ends at each time, with its 95% interval:")
    print(forecast.to_string(float_format="{:#.7g}".format, index_names=False))


def main(arguments: list[str] | None = None) -> None:
    """Run from the command line."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", nargs="?", type=Path, help="a TOA5 or CSV file")
    parser.add_argument("column", nargs="?", help="the column to forecast, as the file's header names it")
    options = parser.parse_args(arguments)
    if options.file is None:
        print("No file was given, so these readings are simulated.")
        with tempfile.TemporaryDirectory() as folder:
            write_simulated(path := Path(folder, "simulated.dat"))
            report(path, "Strain")
    elif options.column is None:
        parser.error("give the column to forecast after the file")
    else:
        try:
            report(options.file, options.column)
        except (OSError, ValueError) as error:
            sys.exit(f"Cannot use {options.file}: {str(getattr(error, 'strerror', error)).rstrip('.')}.")


if __name__ == "__main__":
    main()
