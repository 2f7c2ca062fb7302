"""From a user's CSV or logger file to y and X."""

from sktime_bdlm.reading.table import read_series

__all__ = ["read_series"]
