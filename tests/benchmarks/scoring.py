"""What the accuracy benchmarks share: the quantile levels, their scores, and a command line that takes a folder."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

DECILES = np.arange(1, 10) / 10
ALPHA = [0.025, *DECILES.tolist(), 0.975]
QUANTILE_COLUMNS = [f"q{level:g}" for level in ALPHA]  # as backtest and fill_gaps name them


def quantile_scores(observed, quantiles):
    """For each observation, the pinball loss over the deciles and whether the central intervals contain it."""
    errors = np.asarray(observed, float)[:, None] - np.asarray(quantiles, float)
    if not np.isfinite(errors).all():
        raise ValueError("An observation or a quantile is missing, and a mean would skip it.")
    return pd.DataFrame(
        {
            "pinball": np.maximum(DECILES * errors[:, 1:-1], (DECILES - 1) * errors[:, 1:-1]).mean(axis=1),
            "cover95": (errors[:, 0] >= 0) & (errors[:, -1] <= 0),
            "cover80": (errors[:, 1] >= 0) & (errors[:, -2] <= 0),
        }
    )


def geometric_mean(ratios):
    return np.exp(np.log(ratios).mean())


def folder_parser(description, unit):
    """A parser of FOLDER and of --every, which selects a subset of the units. It also silences warnings."""
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1, metavar="N", help=f"use only every Nth {unit}")
    return parser
