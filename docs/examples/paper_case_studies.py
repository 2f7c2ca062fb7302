"""The five papers' case studies: each published recipe against our default and a naive forecast.

    python paper_case_studies.py [hourly.csv]

The I-39 and girder tables come with the package. The hourly data of two papers are not public, so
their protocols run on simulated strain, or on your CSV file of time, reading and any regressors.
Needs the "compare" extra.
"""

import argparse
import sys
import textwrap
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster
from sktime.param_est.stationarity import StationarityADF
from sktime.transformations.difference import Differencer

from sktime_bdlm import (
    NRMSD,
    CombinedBDLM,
    CubicBDLM,
    FourierBDLM,
    GaussianMixtureBDLM,
    LinearGrowthBDLM,
    MCMCForecaster,
    MGPFForecaster,
    SeasonalARBDLM,
    backtest,
    fosm_index,
    read_series,
)
from sktime_bdlm.baselines import ARBaseline, RegressionBaseline, SARIMABaseline
from sktime_bdlm.datasets import load_girder_inspections, load_i39_stress, make_bridge_strain

PUBLISHED, DEFAULT, LAST_VALUE = "published", "our default", "last value"
DAY = 24
CYCLICAL_TRAINING, CYCLICAL_HOURS = 240, 360
SEASONAL_TRAINING, SEASONAL_HOURS = 100, 1104
MOST_DIFFERENCES = 3
# Equation 37 of the cyclical paper: steel that yields at 345 MPa, and a factor of 1.15 on the sensor's stress.
STEEL = {"resistance": (345, 27.6), "load_factor": 1.15}
MPA_PER_MICROSTRAIN = 0.206
# The combined model's paper states equation 29, but none of its numbers. These dead loads are made up.
DEAD_LOADS = [(110, 5), (100, 5)]


def say(text: str) -> None:
    """Print a paragraph."""
    print(textwrap.fill(text, 100))


def heading(title: str, source: str) -> None:
    """Start a case study, and say what its data are."""
    print(f"\n{title}\n{'=' * len(title)}")
    say(source)


def both_faces(cls: Any, **settings: object) -> dict[str, BaseForecaster]:
    """A paper's model as published and with our defaults."""
    return {PUBLISHED: cls.as_published(**settings), DEFAULT: cls(**settings)}


def run(
    models: dict[str, BaseForecaster],
    y: pd.Series,
    n_training: int,
    X: pd.DataFrame | None = None,
    fh: int | list[int] = 1,
    yesterday: bool = False,
    limit_state: dict[str, Any] | None = None,
) -> None:
    """Fit to the first rows, forecast the rest as they arrive, and print the scores and who beat whom."""
    training, later = y.iloc[:n_training], y.iloc[n_training:]
    tables = {
        name: backtest(model.fit(training, X=X), later, X, fh, alpha=[0.025, 0.975]) for name, model in models.items()
    }
    targets = tables[PUBLISHED][["cutoff", "time", "step", "y_true"]]
    known = y.groupby(level=0).last()
    tables[LAST_VALUE] = targets.assign(y_pred=known.ffill().reindex(targets["cutoff"]).to_numpy())
    if yesterday:
        by_hour = known.groupby(np.arange(len(known)) % DAY).ffill().shift(DAY)
        tables["same hour yesterday"] = targets.assign(y_pred=by_hour.reindex(targets["time"]).to_numpy())

    shared = np.logical_and.reduce([table[["y_true", "y_pred"]].notna().all(axis=1) for table in tables.values()])
    scores = pd.DataFrame({name: score(table[shared]) for name, table in tables.items()}).T
    print(f"\n{scores.to_string(float_format='{:#.4g}'.format, na_rep='-')}\n")
    say(f"{shared.sum()} forecasts each. Coverage is that of the 95% interval.")
    for name, subject in ((PUBLISHED, "The published recipe"), (DEFAULT, "Our default")):
        say(f"{subject} {verdict(scores.filter(like='RMSE'), name)}.")
    if limit_state is not None:
        report_indices({name: tables[name] for name in (PUBLISHED, DEFAULT)}, later, limit_state)


def report_indices(tables: dict[str, pd.DataFrame], later: pd.Series, limit_state: dict[str, Any]) -> None:
    """Print the papers' first-order reliability index of each forecast, beside that of the monitored readings."""
    # The papers take each forecast to be normal, so its standard deviation is read from its 95% interval.
    indices = {
        name: fosm_index(table["y_pred"], (table["q0.975"] - table["q0.025"]) / (2 * 1.96), **limit_state)
        for name, table in tables.items()
    }
    indices["monitored"] = fosm_index(later, later.std(), **limit_state)
    summary = pd.DataFrame({name: beta.agg(["min", "mean", "max"]) for name, beta in indices.items()}).T
    print(f"\nFirst-order reliability index\n{summary.to_string(float_format='{:.2f}'.format)}")


def score(table: pd.DataFrame) -> dict[str, float]:
    """The RMSE at each horizon, and the NRMSD and coverage over all."""
    rmse = ((table["y_true"] - table["y_pred"]) ** 2).groupby(table["step"]).mean() ** 0.5
    scores = {"RMSE" if len(rmse) == 1 else f"RMSE {step}": value for step, value in rmse.items()}
    scores["NRMSD"] = NRMSD()(table["y_true"].to_numpy(), table["y_pred"].to_numpy())
    if "q0.025" in table:
        scores["coverage"] = table["y_true"].between(table["q0.025"], table["q0.975"]).mean()
    return scores


def verdict(rmse: pd.DataFrame, name: str) -> str:
    """Which rows of a table have a lower RMSE than the named one, and at which horizons."""
    losses = []
    for other, row in rmse.drop(name).iterrows():
        excess = (rmse.loc[name] / row - 1)[row < rmse.loc[name]]
        if len(excess):
            size = " to ".join(dict.fromkeys(f"{share:.1%}" for share in (excess.min(), excess.max())))
            steps = ", ".join(excess.index.str.removeprefix("RMSE "))
            losses.append(f"{other} (by {size}{f' at horizon {steps}' if len(excess) < len(row) else ''})")
    return f"loses in RMSE to: {'; '.join(losses)}" if losses else "loses to none of these"


def on_i39(title: str, source: str, models: dict[str, BaseForecaster], **settings: Any) -> None:
    """A study of the I-39 bridge's daily extreme stress."""
    heading(title, f"{source} Days 1 to 70 train, and days 71 to 82 are forecast one day ahead, in MPa.")
    run(models, load_i39_stress(), 70, **settings)


def girder() -> None:
    """The linear growth model, on inspections of a girder's bending capacity."""
    heading("3a. Linear growth model", "The paper's own data and prior: seven inspections of a girder, in kN m.")
    inspections = load_girder_inspections()
    y, cv = inspections["capacity"], inspections["cv"]
    published = LinearGrowthBDLM.as_published(
        obs_cv=cv,
        prior_mean=(102.71, -0.261),
        prior_cov=((168.03, 1.146), (1.146, 0.00782)),
        state_var=(0.000425, 0.000127),
    )
    state = published.fit(y).state_mean_
    # A rejected reading is one that the final state does not depend on.
    without = [published.fit(y.mask(np.arange(len(y)) == row)).state_mean_ for row in range(len(y))]
    rejected = ", ".join(f"{value} in year {year}" for year, value in y[np.isclose(without, state).all(axis=1)].items())
    say(f"The published recipe rejects {rejected}, and ends at {state[0]:.2f}, changing by {state[1]:.3f} a year.")
    say(
        "The paper scores no forecasts. Here four inspections train, and three are forecast five years ahead: "
        "far too few to rank models. Our default is given each reading's accuracy, but not the paper's prior."
    )
    run({PUBLISHED: published, DEFAULT: LinearGrowthBDLM(obs_cv=cv)}, y, 4, fh=[5])


def check_cyclicity(y: pd.Series) -> None:
    """Take differences a day apart until an augmented Dickey-Fuller test finds the series stationary."""
    for order in range(MOST_DIFFERENCES + 1):
        # statsmodels warns of a change that concerns only sktime's call to it.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            test = StationarityADF().fit(y.dropna().to_numpy())
        outcome = "stationary" if test.stationary_ else "not shown to be stationary"
        say(f"ADF test after {order} cyclical difference(s): p = {test.pvalue_:.2g}, {outcome}.")
        if test.stationary_:
            return
        y = Differencer(lags=DAY, na_handling="keep_na").fit_transform(y)


def cyclical(y: pd.Series, source: str) -> None:
    """The cyclical model with a Gaussian mixture, against two of its paper's comparators."""
    heading(
        "4. Cyclical model with a Gaussian mixture (Qu, Sun and Huang, 2023)",
        f"The paper's data are not public, so this is its protocol on {source}. {CYCLICAL_TRAINING} hours train, and "
        f"the next {CYCLICAL_HOURS - CYCLICAL_TRAINING} are forecast one hour ahead, with no regressors. The "
        "SARMA's orders are our choice, and the paper's LSTM is left out. The index is that of its equation 37, "
        "with the readings taken as microstrain in steel.",
    )
    check_cyclicity(y.iloc[:CYCLICAL_TRAINING])
    comparators = {
        "paper's Fourier model": FourierBDLM.as_published(sp=DAY),
        "SARMA(2,1)(1,1)": SARIMABaseline(DAY, order=(2, 0, 1), seasonal_order=(1, 0, 1)),
    }
    models = both_faces(GaussianMixtureBDLM, sp=DAY) | comparators
    limit_state = STEEL | {"load_factor": 1.15 * MPA_PER_MICROSTRAIN}
    run(models, y.iloc[:CYCLICAL_HOURS], CYCLICAL_TRAINING, yesterday=True, limit_state=limit_state)


def seasonal(y: pd.Series, X: pd.DataFrame | None, source: str) -> None:
    """The seasonal model with regression and autoregression, against its paper's three comparators."""
    y = y.iloc[:SEASONAL_HOURS]
    regressors = "There are no regressors." if X is None else f"Future {', '.join(X)} is taken as known."
    heading(
        "5. Seasonal model with autoregression (Wang and others, 2019)",
        f"The paper's data are not public, so this is its protocol on {source}. {SEASONAL_TRAINING} hours train, and "
        f"the next {len(y) - SEASONAL_TRAINING} are forecast 1 to 5 hours ahead. {regressors} The paper first smooths "
        "its strain by a moving average, which makes it easier to forecast; these readings are not smoothed.",
    )
    models = both_faces(SeasonalARBDLM, sp=DAY)
    models |= {"published, ar_order=0": SeasonalARBDLM.as_published(sp=DAY, ar_order=0), "AR": ARBaseline()}
    if X is not None:
        models["regression"] = RegressionBaseline()
    run(models, y, SEASONAL_TRAINING, X, fh=5)


def read_hourly(options: argparse.Namespace) -> tuple[pd.Series, pd.DataFrame | None]:
    """The hourly means of the user's file, from its first reading or from ``--start``."""
    y, X = read_series(options.csv, options.target, time_format=options.time_format, decimal=options.decimal)
    X = None if X is None else X.select_dtypes("number")
    if not isinstance(y.index, pd.DatetimeIndex):
        raise ValueError(f"{options.csv} must hold one series, and dates with times of day.")
    hours = pd.concat([y, X], axis=1).resample("h", closed="right", label="right").mean()
    y = hours.pop(y.name).iloc[options.start :]
    y = y.loc[y.first_valid_index() :]
    parts = y.iloc[:SEASONAL_TRAINING], y.iloc[:CYCLICAL_TRAINING], y.iloc[CYCLICAL_TRAINING:CYCLICAL_HOURS]
    if len(y) < CYCLICAL_HOURS or any(part.isna().mean() > 0.5 for part in parts):
        raise ValueError(
            f"The protocols need {CYCLICAL_HOURS} hours, with readings in most of those that train and of those that "
            "test, so give a longer file or another --start."
        )
    return y, None if X is None else hours


def main(arguments: list[str] | None = None) -> None:
    """Run from the command line."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("csv", nargs="?", type=Path, help="readings that are hourly or finer, for 15 days or more")
    parser.add_argument("--start", type=int, default=0, help="how many of the file's hours to skip")
    parser.add_argument("--target", help="the column of readings, if it is not the second")
    parser.add_argument("--time-format", help="how the times are written, such as '%%d/%%m/%%Y %%H:%%M'")
    parser.add_argument("--decimal", choices=".,", help="the decimal mark")
    options = parser.parse_args(arguments)
    try:
        y, X = make_bridge_strain(SEASONAL_HOURS) if options.csv is None else read_hourly(options)
    except (OSError, ValueError) as error:
        sys.exit(str(error))
    source = "simulated strain" if options.csv is None else f"hourly means of {options.csv.name} from {y.index[0]}"

    on_i39("1. Cubic model (Liu, Xiao and Fan, 2017)", "The paper's own data: the I-39 table.", both_faces(CubicBDLM))
    on_i39(
        "2. Mixed Gaussian particle filter",
        "The paper's sensor, but the cubic paper's table and split: we lack its own 90 days, and its equations "
        "are our reconstruction.",
        both_faces(MGPFForecaster, random_state=0),
    )
    girder()
    on_i39(
        "3b. Combined model",
        "The paper only plots its stresses, so this is its recipe on the I-39 table. The index is that of its "
        "equation 29, with the cyclical paper's steel and made-up dead loads.",
        both_faces(CombinedBDLM),
        limit_state=STEEL | {"dead_loads": DEAD_LOADS},
    )
    on_i39(
        "3c. Nonlinear model by MCMC",
        "The paper's deflections are not public, so this is its recipe on the I-39 table. The index is that of its "
        "equation 37, with a made-up limit of 45 MPa, give or take 3.",
        both_faces(MCMCForecaster, random_state=0),
        limit_state={"resistance": (45, 3)},
    )
    try:
        cyclical(y, source)
        seasonal(y, X, source)
    except ValueError as error:
        sys.exit(f"Cannot go on with {source}: {error}")


if __name__ == "__main__":
    main()
