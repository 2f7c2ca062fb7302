"""From a raw Campbell TOA5 logger file to a forecast of the next day's hourly means.

    python logger_to_forecast.py CR6_table.dat Disp_100

With no arguments it writes a small simulated file to a temporary folder, and uses that.
For hourly maxima or minima in place of means, see sktime_bdlm.preprocessing.BlockExtremes.
"""

import argparse
import codecs
import csv
import io
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from sktime_bdlm import SeasonalARBDLM
from sktime_bdlm.datasets import make_bridge_strain

HEADER_LINES = 4  # the station, the columns' names, their units, and how each was processed
MISSING = ["", "NAN", "INF", "-INF"]
LEAST_HOURS = 48  # two days, to tell a daily cycle from a trend


def read_table(path: Path) -> tuple[pd.DataFrame, pd.Series]:
    """The cells of a TOA5 file as text, indexed by line number, and the unit of each column."""
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError:  # Windows software writes units such as °C in its own code page
        text = raw.decode("cp1252", errors="replace")
    start = re.match(r'"?TOA5"? *([,;\t])', text)
    if start is None:
        raise ValueError('it does not start with "TOA5", so give the file as the logger software wrote it')
    # Unlike read_csv, this keeps the length of each line, which shows one that was cut short.
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=start[1], skipinitialspace=True)
    lines = enumerate(([cell.strip() for cell in cells] for cells in reader), start=1)
    rows = {number: cells for number, cells in lines if any(cells)}
    if len(rows) <= HEADER_LINES:
        raise ValueError(f"it has no readings after its {HEADER_LINES} header lines")
    del rows[1]
    names = rows.pop(min(rows))
    if names[0].upper() != "TIMESTAMP":
        raise ValueError('its second line must name the columns, starting with "TIMESTAMP"')
    for number, cells in rows.items():
        if len(cells) != len(names):
            raise ValueError(f"line {number} has {len(cells)} fields and not {len(names)}, so mend or delete it")
    table = pd.DataFrame(rows.values(), index=list(rows), columns=names)
    if table.iloc[:2, 0].str.match(r"\d").any():
        raise ValueError(f"it has readings among its first {HEADER_LINES} lines, so restore the logger's header")
    return table.iloc[2:], table.iloc[0]


def refuse(cells: pd.Series, wrong: pd.Series, problem: str) -> None:
    """Name the first wrong cell, if there is one."""
    if wrong.any():
        line = wrong.idxmax()
        raise ValueError(f"{cells.name} on line {line} is {cells[line]!r:.40}, which {problem}")


def read_toa5(path: Path, column: str) -> tuple[pd.Series, str]:
    """One column of a TOA5 file by time, and its unit."""
    table, units = read_table(path)
    if list(table).count(column) != 1:
        raise ValueError(f"it needs one column named {column!r}, and its columns are {', '.join(table)}")
    stamps, cells = table.iloc[:, 0], table[column]

    # A logger's clock has no time zone, and may be set to write midnight as 24:00 of the day before.
    plain = stamps.where(stamps.str.fullmatch(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d+)?)?"), "")
    times = pd.to_datetime(plain.str.replace(" 24:", " 00:"), format="ISO8601", errors="coerce")
    times += pd.to_timedelta(plain.str.contains(" 24:").astype(int), unit="D")
    refuse(stamps, times.isna(), "is not a time like 2024-06-03 09:10:00")

    missing = cells.str.upper().isin(MISSING)
    values = pd.to_numeric(cells.mask(missing), errors="coerce")
    refuse(cells, ~missing & ~np.isfinite(values), "is neither a number like 52.7 nor NAN")

    # Collecting a table twice repeats its rows, which is harmless unless they disagree.
    rows = pd.DataFrame({"time": times, "value": values}).drop_duplicates()
    refuse(stamps, rows["time"].duplicated(), "came before with another reading, so check the logger's clock")
    return rows.set_index("time")["value"].sort_index().rename(column), units[column]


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
    readings, unit = read_toa5(path, column)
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
    parser.add_argument("file", nargs="?", type=Path, help="a TOA5 file")
    parser.add_argument("column", nargs="?", help="the column to forecast, as the file's second line names it")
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
        except (OSError, ValueError, csv.Error) as error:
            sys.exit(f"Cannot use {options.file}: {str(getattr(error, 'strerror', error)).rstrip('.')}.")


if __name__ == "__main__":
    main()
