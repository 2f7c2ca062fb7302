"""A file of hourly sensors: a time column, a column for each sensor, and perhaps one named temperature."""

import pandas as pd


def read_network(path, n_hours=None):
    """The sensors, and the temperature without gaps or else None."""
    y = pd.read_csv(path, index_col=0, parse_dates=True).asfreq("h")[:n_hours]
    X = y.pop("temperature").interpolate(limit_direction="both").to_frame() if "temperature" in y else None
    return y, X
